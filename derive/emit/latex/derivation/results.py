"""The measures of a derivation: in general, in the special case, over time, and as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from derive.emit.latex.derivation.blocks import BlockText, block_text
from derive.emit.latex.displays import Display, DisplayGrid, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed, number, symbol, verbatim
from derive.emit.templating import Raw
from derive.errors import DeriveError
from derive.methods.derivation import Derivation, Result
from derive.methods.planning import is_timed, symbol_of
from derive.methods.solver import Block
from derive.methods.solver_inputs import terms_in
from derive.methods.stated_results import (
    StatedLimit,
    growth_rate,
    special_case,
    stated_limit,
    stated_transform,
)
from derive.model.display_operators import OfTime, Summation
from derive.model.expression import (
    INFINITY,
    Expr,
    Probability,
    S,
    Sym,
    T,
    add,
    exp,
)
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import rewrite, size
from derive.numeric.illustrations import SymbolicInverse, inverses_over_time, value_table

# A probability of more states than this is not written as the sum of theirs.
_MOST_STATES_SUMMED = 8
# A condition of this many symbols or more is described in words.
_LONG_CONDITION = 15
# Significant digits in the table of values.
_DIGITS = 6


@dataclass
class MeasureText:
    """What templates/derivation/measure.j2 prints about one measure."""

    name: str
    definition: Display
    transform: Display = field(default_factory=Display)
    transform_where: Display = field(default_factory=Display)
    blocks: list[BlockText] = field(default_factory=list)
    earlier: list[BlockText] = field(default_factory=list)
    result: Display = field(default_factory=Display)
    where: Display = field(default_factory=Display)
    absorbing: Raw | None = None
    conditions: Raw | None = None
    assumed: Raw | None = None
    pacing: Raw | None = None
    refusal: str | None = None
    timed: bool = True
    growth: int = 0
    infinite: bool = False


class ResultsText:
    """Turns the computed results into displays, in the order of the page."""

    def __init__(self, derivation: Derivation, displays: Displays, measures: Sequence[Measure]):
        self.derivation, self.displays, self.measures = derivation, displays, measures
        self.model = derivation.model
        self.in_limit = TexPrinter(self.model, r"\infty")
        self.results: dict[str, Result] = {}
        self._blocks: dict[int, BlockText] = {}

    def name(self, measure: Measure) -> Expr:
        return symbol_of(measure)

    def new_blocks(self, blocks: Sequence[Block]) -> list[BlockText]:
        fresh = [block for block in blocks if id(block) not in self._blocks]
        self._blocks |= {
            id(block): block_text(block, self.derivation.solver, self.displays) for block in fresh
        }
        return [self._blocks[id(block)] for block in fresh]

    def _as_sum(self, node: Expr) -> Expr | None:
        solver = self.derivation.solver
        if (
            not isinstance(node, Probability)
            or node.absorbing
            or len(node.targets) > _MOST_STATES_SUMMED
        ):
            return None
        names = [
            indexed(solver.namer.state_letter, solver.namer.labels[state]) for state in node.states
        ]
        return (
            add(*(OfTime(Sym(name)) for name in names))
            if solver.method == "supplementary"
            else None
        )

    def measure(self, measure: Measure) -> MeasureText:
        displays, derivation, name = self.displays, self.derivation, self.name(measure)
        text = MeasureText(
            measure.name,
            displays.display([(name, rewrite(measure.expression, self._as_sum))]),
            timed=is_timed(measure.expression),
        )
        absorbing = next(
            (term.absorbing for term in terms_in(measure.expression) if term.absorbing), None
        )
        if absorbing and measure.is_primary:
            text.absorbing = math(
                displays.printer.states(
                    [s for s in displays.printer.namer.labels if s in absorbing]
                )
            )
        transform = stated_transform(derivation, measure)
        if transform is not None:
            text.transform = displays.display([(name, transform)], TexPrinter(self.model, "s"))
            text.transform_where = displays.where(transform)
        limit = stated_limit(derivation, measure)
        if isinstance(limit, StatedLimit):
            self._add_limit(text, measure, limit)
        else:
            text.refusal = limit.cause
        return text

    def _add_limit(self, text: MeasureText, measure: Measure, limit: StatedLimit) -> None:
        displays, result = self.displays, limit.result
        self.results[measure.name] = result
        text.growth, text.infinite = result.growth, result.value == INFINITY
        if measure.is_primary:
            text.earlier = [self._blocks[id(b)] for b in result.blocks if id(b) in self._blocks]
        text.blocks = self.new_blocks(result.blocks)
        left, value = self.name(measure), result.value
        if result.growth:
            left = verbatim(f"\\lim_{{t \\to \\infty}} {displays.printer(left / T**result.growth)}")
            value = growth_rate(
                self.model, measure, self.results, lambda other: verbatim(self.in_limit(other))
            )
        forms = [value] if limit.fraction is None else [value, limit.fraction]
        text.result = displays.display([(left, *forms)], self.in_limit)
        short = [c for c in limit.conditions if size(c) < _LONG_CONDITION]
        text.assumed = self._positive(limit.assumed)
        if limit.conditions:
            text.conditions = self._positive(short) or Raw("the transient states can be left")
        text.pacing = listed([math(symbol(law)) for law in result.pacing])
        text.where = displays.where(value, *limit.assumed, *short)

    def _positive(self, values: Sequence[Expr]) -> Raw:
        return listed([math(f"{self.displays.printer.small(value)} > 0") for value in values])

    def special(self) -> dict[str, Any]:
        """The section on the default laws."""
        case = special_case(self.derivation, self.measures, self.results)
        transforms = [(symbol(law, "tilde") + "(s)", form) for law, form in case.transforms]
        fractions = [(self.name(measure), form) for measure, form in case.fractions]
        return {
            "transforms": self.displays.display(transforms, packed=True),
            "parts": self.displays.display(case.parts, packed=True),
            "fractions": self.displays.display(fractions, self.in_limit),
            "rest": listed([math(self.in_limit(self.name(m))) for m in case.too_long]),
        }

    def inverses(self) -> dict[str, Any]:
        """The section on the measures as functions of t."""
        found = inverses_over_time(self.derivation, self.measures)
        rounded = [(self.name(measure), value) for measure, value in found.rounded]
        return {
            "symbolic": [self._inverse(inverse) for inverse in found.symbolic],
            "numeric": self.displays.display(rounded),
        }

    def _inverse(self, found: SymbolicInverse) -> dict[str, Display]:
        taken = self.derivation.solver.namer.user_names
        root = next(letter for letter in "zrwy" if letter not in taken)
        printer, inverse = TexPrinter(self.model, renamed={"s": root}), found.inverse
        terms = [inverse.explicit]
        roots: list[tuple[str, Expr]] = []
        for part in inverse.sums:
            condition = f"{printer(part.polynomial)} = 0"
            if part.polynomial in found.quadratic_roots:
                name = f"{root}_{{{part.polynomial.index}}}"
                condition = f"{root} = {name}^\\pm"
                if part.polynomial not in self.displays.defined:
                    plus, minus = found.quadratic_roots[part.polynomial]
                    roots += [(f"{name}^+", plus), (f"{name}^-", minus)]
            terms.append(Summation(Sym(condition), part.weight * exp(S * T)))
        value, polynomials = add(*terms), [part.polynomial for part in inverse.sums]
        return {
            "value": self.displays.display([(self.name(found.measure), value)], printer),
            "where": self.displays.where(value, *polynomials, printer=printer),
            "roots": self.displays.display(roots, printer),
        }

    def values(self, over_time: bool = True) -> dict[str, Any]:
        """The table of numbers at the defaults, or the reason why there is none."""
        return values_text(self.model, self.measures, self.displays.printer, over_time)


def values_text(
    model: ModelRecord, measures: Sequence[Measure], printer: TexPrinter, over_time: bool
) -> dict[str, Any]:
    """What templates/derivation/values.j2 prints."""
    try:
        table = value_table(model, measures, over_time)
    except DeriveError as error:
        return {"table": None, "reason": error.cause}
    body = []
    for name in (measure.name for measure in measures):
        cells = [""] * len(table.times)
        if name in table.over_time:
            cells = [math(_rounded(value, error)) for value, error in table.over_time[name]]
        last = math(number(table.limits[name], _DIGITS)) if name in table.limits else ""
        body.append([math(printer.measure(name)), *cells, last])
    head = ["Measure", *(math(f"t = {number(t, _DIGITS)}") for t in table.times), "Long run"]
    return {"table": DisplayGrid("l" + "r" * (len(head) - 1), head, body), "reason": None}


def _rounded(value: float, error: float) -> str:
    """A value with only the digits that its error leaves correct."""
    for digits in range(_DIGITS, 0, -1):
        if error <= abs(value) * 10.0**-digits:
            return number(value, digits)
    return r"\approx 0" if error else "0"
