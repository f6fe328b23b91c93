"""The verdict on a table: each cell beside its derived value."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from derive.audit.findings import VERDICTS, Cell, Finding, Verdict
from derive.audit.verdicts.accuracy import overlap_error
from derive.audit.verdicts.claimed_quantity import is_other
from derive.engines.base import Evaluation
from derive.engines.kinds import engine_for, evaluation_for
from derive.errors import DeriveError
from derive.language.claims.records import Column, TableClaim
from derive.model.expression import Call, Expr, Named, Num, Rational, Sym
from derive.model.records import ModelRecord
from derive.model.traversal import Evaluator, nodes, substitute
from derive.numeric.point import FUNCTIONS
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import AccuracyWarning


class Combined(Evaluator[Values]):
    """Evaluates an expression whose parts, each of one model, are already in `known`."""

    def number(self, value: Rational) -> Values:
        return np.float64(value)

    def atom(self, node: Expr) -> Values:
        assert isinstance(node, Call)
        return FUNCTIONS[type(node)](*map(self, node.args))


class ColumnModel:
    """The measure of a column, ready to be evaluated at the printed inputs or at others."""

    def __init__(self, claim: TableClaim, column: Column, of: Expr | None = None):
        self.claim, self.column, self.of = claim, column, of or column.of
        self.parts: dict[Expr, tuple[ModelRecord, Evaluation]] = {}
        self._split(self.of)
        self.defaults: dict[str, Fraction] = {}
        for model in (*claim.others.values(), claim.model):
            self.defaults |= Setting.defaults(model).values

    @cached_property
    def error(self) -> float:
        """The relative error of the values, beyond rounding."""
        values = {**self.defaults, **self.column.values}
        return max(
            (
                overlap_error(model, {**model.default_laws, **self.claim.laws}, values)
                for model, _ in self.parts.values()
            ),
            default=0.0,
        )

    def _split(self, node: Expr) -> None:
        """Find the largest subexpressions that involve one model each, and prepare them."""
        claim = self.claim
        if is_other(node):
            model = claim.others[repr(node.children[0])]
            measure = model.measures[repr(node.children[1])]
            self.parts[node] = model, evaluation_for(model, [measure])
            return
        if not any(map(is_other, nodes(node))):
            rows = (name for row, _ in self.column.cells for name in row)
            varied = {*claim.values, *self.column.values, *rows}
            text = claim.of_text if node == claim.of else None
            if evaluation := engine_for(claim.model).evaluation_of_part(node, text, varied):
                self.parts[node] = claim.model, evaluation
                return
        for child in (node.definition,) if isinstance(node, Named) else node.children:
            self._split(child)

    def stated(self, inputs: Mapping[str, Fraction]) -> dict[str, Fraction]:
        """All the values that the paper states for a row, with t if it has one."""
        numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in inputs.items()}
        values = dict(self.defaults)
        for name, expression in self.claim.values.items():
            value = substitute(expression, numbers)
            if not isinstance(value, Num):
                raise DeriveError(f"the value that set gives to {name} is not a rational number")
            values[name] = Fraction(value.value)
        return values | dict(self.column.values) | dict(inputs)

    def values(self, rows: Sequence[Mapping[str, Fraction]]) -> list[float]:
        """The measure at each set of values. Rows that differ only in t are solved together."""
        groups: dict[tuple[tuple[str, Fraction], ...], list[int]] = {}
        for at, row in enumerate(rows):
            groups.setdefault(tuple(item for item in row.items() if item[0] != "t"), []).append(at)
        found = [math.nan] * len(rows)
        for items, places in groups.items():
            combined = Combined()
            for part, (model, evaluation) in self.parts.items():
                setting = Setting(model, dict(items), {**model.default_laws, **self.claim.laws})
                if "t" in rows[places[0]]:
                    results = evaluation.at(setting, [float(rows[at]["t"]) for at in places])
                else:
                    results = [evaluation.long_run(setting)] * len(places)
                combined.known[part] = np.array([next(iter(result.values())) for result in results])
            with np.errstate(all="ignore"):
                for at, value in zip(places, combined(self.of), strict=True):
                    found[at] = float(value)
        if any(map(math.isnan, found)):
            raise DeriveError("the measure is undefined in some row")
        return found

    def cells(self, rows: Sequence[Mapping[str, Fraction]] | None = None) -> list[Cell]:
        printed = self.column.cells
        derived = self.values(rows or [self.stated(inputs) for inputs, _ in printed])
        return [
            Cell(self.column.name, inputs, cell, value, self.error)
            for (inputs, cell), value in zip(printed, derived, strict=True)
        ]


def verdict_of(cells: Sequence[Cell]) -> Verdict:
    return max((cell.verdict for cell in cells), key=VERDICTS.index)


def judge_table(claim: TableClaim) -> Finding:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            cells = [
                cell for column in claim.columns for cell in ColumnModel(claim, column).cells()
            ]
    except (DeriveError, ZeroDivisionError) as error:
        return Finding(claim, Verdict.UNDECIDED, getattr(error, "cause", "a value divides by zero"))
    doubts = [str(w.message) for w in caught if issubclass(w.category, AccuracyWarning)]
    if doubts and verdict_of(cells) != Verdict.HOLDS:
        return Finding(claim, Verdict.UNDECIDED, doubts[0], cells=cells)
    return Finding(claim, verdict_of(cells), cells=cells)
