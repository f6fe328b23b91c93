"""The measures of a derivation: for general laws, and in the special case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from derive.emit.latex.derivation.blocks import BlockText, block_text
from derive.emit.latex.derivation.opening import Findings
from derive.emit.latex.derivation.wording import heading, in_sentence
from derive.emit.latex.displays import Display, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed, symbol, verbatim
from derive.emit.latex.writers import Writer
from derive.emit.templating import Raw
from derive.methods.derivation import Derivation, Result
from derive.methods.forms.cofactor_forms import CofactorForms
from derive.methods.forms.quotient_forms import Quotient, Quotients
from derive.methods.forms.stated_results import (
    SpecialCase,
    StatedLimit,
    growth_rate,
    special_case,
    stated_limit,
    stated_transform,
)
from derive.methods.preparation.planning import is_timed, symbol_of
from derive.methods.preparation.solver_inputs import terms_in
from derive.methods.techniques.solver import Block
from derive.model.display_operators import OfTime
from derive.model.expression import (
    INFINITY,
    Expr,
    Probability,
    Sym,
    T,
    add,
)
from derive.model.records import Measure
from derive.model.traversal import rewrite, size

# A probability of more states than this is not written as the sum of theirs.
_MOST_STATES_SUMMED = 8
# A condition of this many symbols or more is described in words.
_LONG_CONDITION = 15


@dataclass
class MeasureText:
    """What templates/derivation/measure.j2 prints about one measure."""

    heading: str
    words: Raw
    definition: Display
    ratios: Display = field(default_factory=Display)
    ratios_where: Display = field(default_factory=Display)
    start: Raw | None = None
    abel: Raw | None = None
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
    tails: Raw | None = None
    refusal: str | None = None
    number: Raw | None = None
    timed: bool = True
    is_average: bool = False
    growth: int = 0
    infinite: bool = False
    over_time: Display = field(default_factory=Display)
    over_time_where: Display = field(default_factory=Display)


class ResultsText:
    """Turns the computed results into displays, in the order of the page."""

    def __init__(self, derivation: Derivation, displays: Displays, measures: Sequence[Measure]):
        self.derivation, self.displays, self.measures = derivation, displays, measures
        self.model = derivation.model
        self.in_limit = TexPrinter(self.model, r"\infty")
        self.results: dict[str, Result] = {}
        self._blocks: dict[int, BlockText] = {}
        self.found, self._quotients = Findings(), Quotients(derivation)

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

    def measure(self, measure: Measure, writer: Writer) -> MeasureText:
        displays, derivation, name = self.displays, self.derivation, self.name(measure)
        text = MeasureText(
            heading(measure),
            in_sentence([measure], writer),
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
        quotient = self.add_transform(text, measure)
        limit = stated_limit(derivation, measure)
        if isinstance(limit, StatedLimit):
            self._add_limit(text, measure, limit, quotient)
        else:
            text.refusal = limit.cause
        return text

    def add_transform(self, text: MeasureText, measure: Measure) -> Quotient | None:
        """Gives the quotient N(s) / D(s), if the transform is stated as one."""
        transform = stated_transform(self.derivation, measure)
        quotient = None if transform is None else self._quotients.of(measure)
        if quotient is not None:
            self._add_quotient(text, measure, quotient)
        elif transform is not None:
            in_s = TexPrinter(self.model, "s")
            text.transform = self.displays.display([(self.name(measure), transform)], in_s)
            text.transform_where = self.displays.where(transform)
        return quotient

    def _add_quotient(self, text: MeasureText, measure: Measure, quotient: Quotient) -> None:
        displays, top, bottom = self.displays, quotient.numerator, quotient.denominator
        in_s = TexPrinter(self.model, "s")
        text.transform = displays.display([(self.name(measure), top / bottom)], in_s)
        text.transform_where = displays.define([top, bottom])
        text.ratios = displays.define(quotient.ratios, packed=True)
        text.start = math(displays.printer(quotient.start))
        text.ratios_where = displays.where(top.definition, bottom.definition)

    def _abel(self, text: MeasureText, quotient: Quotient) -> list[Expr]:
        """The limit of s N(s)/D(s), and then N(0)/D'(0)."""
        top, bottom = quotient.numerator, quotient.denominator
        n, d = indexed(top.letter, top.index), indexed(bottom.letter, bottom.index)
        text.abel = math(f"{d}(0) = 0")
        slope = indexed(bottom.letter + "'", bottom.index)
        return [
            verbatim(f"\\lim_{{s \\to 0}} \\frac{{s {n}(s)}}{{{d}(s)}}"),
            verbatim(f"\\frac{{{n}(0)}}{{{slope}(0)}}"),
        ]

    def _add_limit(
        self, text: MeasureText, measure: Measure, limit: StatedLimit, quotient: Quotient | None
    ) -> None:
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
        if quotient and quotient.has_pole:
            forms = [*self._abel(text, quotient), *forms]
        text.result = displays.display([(left, *forms)], self.in_limit)
        self.found.general[measure.name] = text.result
        short = [c for c in limit.conditions if size(c) < _LONG_CONDITION]
        text.assumed = self._positive(limit.assumed)
        if limit.conditions:
            text.conditions = self._positive(short) or Raw("the transient states can be left")
        text.pacing = listed([math(symbol(law)) for law in result.pacing])
        if result.tails:
            laws = listed([math(symbol(law)) for law in result.tails.laws])
            text.tails = Raw(f"{laws} {result.tails.need}")
        text.where = displays.where(value, *limit.assumed, *short)

    def _positive(self, values: Sequence[Expr]) -> Raw:
        return listed([math(f"{self.displays.printer.small(value)} > 0") for value in values])

    def special(self, writer: Writer, cofactors: CofactorForms) -> dict[str, object]:
        """The section on the default laws."""
        case = special_case(self.derivation, self.measures, self.results, cofactors)
        return self._special(case, writer)

    def _special(self, case: SpecialCase, writer: Writer) -> dict[str, object]:
        transforms = [(symbol(law, "tilde") + "(s)", form) for law, form in case.transforms]
        for measure, form in case.fractions:
            display = self.displays.display([(self.name(measure), form)], self.in_limit)
            self.found.special[measure.name] = display
        return {
            "transforms": self.displays.display(transforms, packed=True),
            "parts": self.displays.display(case.parts, packed=True),
            "fractions": [
                {"words": in_sentence([measure], writer), "value": self.found.special[measure.name]}
                for measure, _ in case.fractions
            ],
            "where": self.displays.where(*(form for _, form in case.fractions)),
            "rest": [
                {"words": in_sentence([measure], writer), "value": self.found.general[measure.name]}
                for measure in case.too_long
            ],
        }
