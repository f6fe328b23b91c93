"""Why a column of a table fails: the other values, in round numbers, that it was computed with."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TypeAlias

from derive.audit.failing_column import FailingColumn
from derive.audit.findings import Cell, Deadline, Explanation, ExplanationKind, Verdict
from derive.audit.tables import ColumnModel, verdict_of
from derive.errors import DeriveError
from derive.model.printing import decimal
from derive.model.traversal import symbols

Row: TypeAlias = dict[str, Fraction]
Change: TypeAlias = Callable[[Row], Row]
# A fit means something only if the printed digits outnumber, by this many, those that were chosen.
_SPARE_DIGITS = 3
_ONE_CELL_DIGITS = 4  # The digits that a single cell needs for a match not to be chance.
# Multiples of a stated value, between which a value that fits is bracketed.
_SEARCH_FACTORS = (1e-3, 0.03, 0.3, 1, 3, 30, 1e3)


def spelt(value: Fraction) -> str:
    return decimal(value) or f"{float(value):.6g}"


def json_number(value: Fraction) -> float | int:
    return int(value) if value.denominator == 1 else float(value)


def place(cell: Cell) -> str:
    return (
        ", ".join(f"{name} = {spelt(value)}" for name, value in cell.inputs.items())
        or "the only row"
    )


def _digits(cell: Cell) -> float:
    """About how many significant digits a cell has."""
    return math.log10(abs(cell.printed.value) / cell.printed.unit) if cell.printed.value else 0.0


def _setting(values: Row) -> Change:
    return lambda row: row | values


class _Refitter:
    """Searches for a change of the stated values under which a column matches.

    `varied` parameters differ from row to row, and `free` ones are the others that matter.
    `probes` are two wrong cells with many digits, on which a change is tried first.
    """

    def __init__(self, model: ColumnModel, cells: Sequence[Cell], deadline: Deadline):
        self.model, self.cells, self.deadline = model, cells, deadline
        self.rows = [model.stated(cell.inputs) for cell in cells]
        self.varied = [
            name
            for name in self.rows[0]
            if name in cells[0].inputs or len({row[name] for row in self.rows}) > 1
        ]
        used = {
            name
            for _, evaluation in model.parts.values()
            for name in evaluation.blueprint.parameters
        }
        for own, evaluation in model.parts.values():
            laws = {**own.default_laws, **model.claim.laws}
            used |= set(
                symbols(
                    *evaluation.planned.values(),
                    *(a for law in laws.values() for a in law.arguments),
                )
            )
        self.free = [
            name for name in self.rows[0] if name in used and name not in ("t", *self.varied)
        ]
        finite = [i for i, cell in enumerate(cells) if cell.printed.value and cell.is_wrong]
        middle = len(cells) // 2
        self.probes = sorted(finite, key=lambda i: (-round(_digits(cells[i])), abs(i - middle)))[:2]

    def probe(self, change: Change, at: int) -> Cell | None:
        try:
            return replace(
                self.cells[at], derived=self.model.values([change(dict(self.rows[at]))])[0]
            )
        except (DeriveError, ZeroDivisionError):
            return None

    def fit(self, change: Change) -> list[Cell] | None:
        """The cells with a change made, if nearly all then match."""
        if self.deadline.passed or not any(
            (cell := self.probe(change, at)) and not cell.is_wrong for at in self.probes
        ):
            return None
        try:
            cells = self.model.cells([change(dict(row)) for row in self.rows])
        except (DeriveError, ZeroDivisionError):
            return None
        return cells if is_mostly_right(cells) else None

    def round_values(self, name: str) -> Iterator[Fraction]:
        """0, and the roundings of each value at which the first probe is matched."""
        from scipy.optimize import brentq

        at, stated = self.probes[0], float(self.rows[0][name]) or 0.1

        def gap(x: float) -> float:
            cell = self.probe(_setting({name: Fraction(x)}), at)
            return (
                math.nan
                if cell is None or math.isinf(cell.derived)
                else cell.derived - float(cell.printed.value or 0)
            )

        yield Fraction(0)
        grid = sorted({stated * k for k in _SEARCH_FACTORS} | ({1.0} if 0 < stated < 1 else set()))
        gaps = [gap(x) for x in grid]
        for low, high, first, second in zip(grid, grid[1:], gaps, gaps[1:], strict=False):
            if first * second <= 0 and first != second and not self.deadline.passed:
                try:
                    x = brentq(gap, low, high, rtol=1e-5, maxiter=40)
                except (ValueError, RuntimeError):
                    continue
                evidence = sum(map(_digits, self.cells)) - _SPARE_DIGITS
                yield from dict.fromkeys(Fraction(f"{x:.{n}g}") for n in (1, 2, 3) if n <= evidence)

    def explanations(self, hints: Sequence[tuple[str, Fraction]]) -> list[Explanation]:
        if not self.probes or sum(map(_digits, self.cells)) < _SPARE_DIGITS - 1:
            return []
        stated = self.rows[0]

        def changed(name: str, value: Fraction) -> Explanation | None:
            cells = self.fit(_setting({name: value})) if value != stated[name] else None
            sentence = f"{name} = {spelt(value)} in place of {spelt(stated[name])}"
            return (
                _matching(
                    ExplanationKind.PARAMETER, sentence, {"set": {name: json_number(value)}}, cells
                )
                if cells
                else None
            )

        found = [e for name, value in hints if name in self.free and (e := changed(name, value))]
        if found:
            return found
        for a, b in itertools.combinations(self.free, 2):
            values = {a: stated[b], b: stated[a]}
            if stated[a] != stated[b] and (cells := self.fit(_setting(values))):
                details = {
                    "swap": [a, b],
                    "set": {name: json_number(value) for name, value in values.items()},
                }
                found.append(
                    _matching(ExplanationKind.SWAP, f"{a} and {b} swapped", details, cells)
                )
        single = [
            e
            for name in self.free
            if (e := next(filter(None, (changed(name, v) for v in self.round_values(name))), None))
        ]
        # A swap in which only one of the two matters is just a changed parameter.
        found = [
            e
            for e in found
            if not any(s.details["set"].items() <= e.details["set"].items() for s in single)
        ]
        found += sorted(
            single,
            key=lambda e: (len(e.details.get("except", ())), len(str(*e.details["set"].values()))),
        )[:3]
        return found or self._mislabelled() or self._one_cell()

    def _read_as(self, printed: str, meant: str, row: Row) -> Row:
        return row | {meant: row[printed], printed: self.model.defaults[printed]}

    def _mislabelled(self) -> list[Explanation]:
        """An input column that is really another parameter, or values of another measure."""
        claim, found = self.model.claim, []
        for a, b in itertools.product(
            (n for n in self.varied if n in self.model.defaults), self.free
        ):
            if cells := self.fit(partial(self._read_as, a, b)):
                found.append(
                    _matching(
                        ExplanationKind.COLUMN,
                        f"the column {a} read as {b}",
                        {"read": {a: b}},
                        cells,
                    )
                )
        for name, measure in claim.model.measures.items():
            try:
                other = ColumnModel(claim, self.model.column, measure.expression)
            except DeriveError:
                continue
            if cells := _Refitter(other, self.cells, self.deadline).fit(_setting({})):
                found.append(
                    _matching(
                        ExplanationKind.MEASURE, f"the measure {name}", {"measure": name}, cells
                    )
                )
        return found

    def _one_cell(self) -> list[Explanation]:
        """A wrong cell at the model's default values that is right with one parameter at 0.

        Papers often copy that row from one table to the next.
        """
        defaults = self.model.defaults
        for at, (cell, row) in enumerate(zip(self.cells, self.rows, strict=True)):
            if (
                cell.is_wrong
                and _digits(cell) >= _ONE_CELL_DIGITS
                and all(row[name] == defaults.get(name) for name in self.varied)
            ):
                for name in (*self.free, *self.varied):
                    moved = self.probe(_setting({name: Fraction(0)}), at)
                    if moved and moved.verdict == Verdict.HOLDS:
                        sentence = (
                            f"the cell {cell.printed.text} at {place(cell)} is the value "
                            f"with {name} = 0, though the column as a whole is not"
                        )
                        return [
                            Explanation(
                                ExplanationKind.CELL,
                                sentence,
                                {"printed": cell.printed.text, "set": {name: 0}},
                            )
                        ]
        return []


def is_mostly_right(cells: Sequence[Cell]) -> bool:
    """Whether no cell is wrong or, of three or more, only one or at most a quarter."""
    wrong = sum(cell.is_wrong for cell in cells)
    return wrong == 0 or (len(cells) >= 3 and wrong <= max(1, len(cells) // 4))


def _matching(
    kind: ExplanationKind, what: str, details: Mapping[str, object], cells: Sequence[Cell]
) -> Explanation:
    wrong = [cell for cell in cells if cell.is_wrong]
    if not wrong:
        outcome = "holds" if verdict_of(cells) == Verdict.HOLDS else "is close"
        return Explanation(kind, f"it {outcome} with {what}", details)
    strays = "; ".join(
        f"{cell.printed.text} at {place(cell)}, which would be {cell.derived:.6g}" for cell in wrong
    )
    return Explanation(
        kind,
        f"it matches with {what}, except for {strays}",
        {**details, "except": [c.printed.text for c in wrong]},
    )


def other_values(column: FailingColumn) -> list[Explanation]:
    hints = [item for setting in column.leads.settings for item in setting.items()]
    found = _Refitter(column.model, column.cells, column.deadline).explanations(hints)
    for explanation in found:
        if explanation.kind == ExplanationKind.PARAMETER:
            setting = {name: Fraction(str(v)) for name, v in explanation.details["set"].items()}
            if setting not in column.leads.settings:
                column.leads.settings.append(setting)
    return found
