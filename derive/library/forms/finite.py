"""The forms of a diagram, or of differential or renewal equations.

Each method imports what it needs, so that a formula does not wait for the printers of documents.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from derive.algebra.rational import Budget
from derive.errors import TooLargeError
from derive.library.base import Laws, ModelBase
from derive.library.forms.base import Forms, ModelWithForms
from derive.library.formula import Formula
from derive.library.particular_cases import with_fixed
from derive.methods.derivation import MOST_WORKED_STATES, Derivation, about
from derive.methods.forms.expansion import Expansion, expand, shorter
from derive.methods.forms.readable_forms import ReadableForms
from derive.methods.preparation.switches import switches
from derive.model.expression import INFINITY, ZERO, Expr, Named, Role, Sym
from derive.model.operators import Laplace
from derive.model.records import Measure, ModelRecord

if TYPE_CHECKING:
    from derive.emit.latex.writers import HtmlWriter, Writer
    from derive.methods.forms.generating import GeneratingFunctions


class FiniteForms(Forms):
    def __init__(self, model: ModelBase):
        super().__init__(model)
        self._readable_forms: dict[Derivation, ReadableForms] = {}
        self._generating_functions: dict[Derivation, GeneratingFunctions] = {}

    def formula(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        derivation = self.model._derivation(laws, method)
        if expansion:
            with about(measure):
                pacing = derivation.pacing(measure.expression)
                tails = derivation.tails(measure.expression)
            found = _expanded(derivation, measure, measure.expression, expansion)
            return Formula(
                self.record, measure.name, found.growth, found, found.conditions, pacing, tails
            )
        if (switched := self._switched) is not None:
            formula = switched._forms.formula(switched._measure(measure.name), laws, method, None)
            formula._switches = switches(self.record)
            return formula
        result, forms = derivation.result(measure), self._readable(derivation)
        formula = Formula(
            self.record,
            measure.name,
            result.growth,
            derivation.confirm(measure.expression, forms.limit(measure)),
            forms.conditions(measure),
            result.pacing,
            result.tails,
        )
        formula._all_conditions = result.conditions
        return formula

    @cached_property
    def _switched(self) -> ModelWithForms | None:
        """The particular case without the transitions that a threshold turns off, if there are any.

        The steps of a limit may divide by any rate, so they must not have one that is 0.
        """
        values = switches(self.record)
        return ModelWithForms(with_fixed(self.model._setting, values)) if values else None

    def _readable(self, derivation: Derivation) -> ReadableForms:
        if derivation not in self._readable_forms:
            self._readable_forms[derivation] = ReadableForms(derivation)
        return self._readable_forms[derivation]

    def transform(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        derivation, question = self.model._derivation(laws, method), Laplace(measure.expression)
        if self.record.is_discrete:
            return Formula(
                self.record, measure.name, "s", self._generating(derivation, measure, expansion)
            )
        with about(measure):
            value = derivation.transform(measure.expression).value
        form = (
            _expanded(derivation, measure, question, expansion)
            if expansion
            else derivation.confirm(question, self._readable(derivation).transform(value))
        )
        return Formula(self.record, measure.name, "s", form)

    def _generating(
        self, derivation: Derivation, measure: Measure, expansion: Budget | None
    ) -> Expr | Expansion:
        from derive.methods.forms.generating import GeneratingFunctions

        if derivation not in self._generating_functions:
            self._generating_functions[derivation] = GeneratingFunctions(derivation)
        functions = self._generating_functions[derivation]
        if expansion:
            with _within_budget(measure):
                return functions.expanded(measure.expression, expansion)
        with about(measure):
            return self._readable(derivation).transform(functions.readable(measure.expression))

    def inverse(self, measure: Measure, laws: Laws, budget: Budget) -> Formula:
        from derive.library.time_formula import TimeFormula
        from derive.methods.forms.time_domain import TimeForms

        forms = TimeForms(self.model._derivation(laws))
        try:
            with about(measure):
                inverse = forms.symbolic(measure.expression, budget)
        except TooLargeError as error:
            hint = "Raise --max-terms or --max-seconds, or get numbers with derive eval --at."
            cause = error.cause.removeprefix(f"{measure.name}: ")
            raise TooLargeError(f"{measure.name}: {cause}", hint=hint) from None
        return TimeFormula(self.model._setting, measure, inverse, forms)

    def derivative(self, measure: Measure, parameter: str, laws: Laws) -> Formula:
        from derive.engines.exact_slopes import exact_derivative
        from derive.methods.preparation.step_rows import tie_of

        if tie := tie_of(self.record, parameter):
            raise tie
        derivation = self.model._derivation(laws)
        slope = shorter(exact_derivative(derivation, measure, parameter))
        result = derivation.result(measure)
        provisos = result.conditions, result.pacing, result.tails
        derivation.guard.derivative(
            measure.expression, parameter, slope, derivation.laws, result.conditions
        )
        return Formula(self.record, measure.name, Sym(parameter), slope, *provisos)

    def derivation(self, measures: Sequence[Measure], method: str | None, writer: Writer) -> str:
        from derive.emit.latex.derivation.phases import overlap_body
        from derive.emit.latex.derivation.sections import derivation_body

        fresh = Derivation(self.record, method, guard=self.model._guard)
        if self.record.is_discrete:
            from derive.emit.latex.derivation.discrete import discrete_body

            return discrete_body(fresh, measures, writer)
        if fresh.phases.overlap(frozenset()):
            return overlap_body(fresh, measures, writer)
        return derivation_body(fresh, measures, writer)

    def picture(self, form: str) -> bytes:
        from derive.emit.latex.tikz import tikz_file
        from derive.emit.pictures.state_diagrams import draw
        from derive.emit.pictures.state_graph import chart_of

        chart = chart_of(self._drawn())
        return tikz_file(chart).encode() if form == "tikz" else draw(chart, form)

    def _drawn(self) -> ModelRecord:
        return self.record

    def summary(self, writer: HtmlWriter) -> tuple[str, str]:
        return self._figure(), self._definitions(writer)

    def _figure(self) -> str:
        from derive.emit.latex.derivation.sections import MOST_DRAWN
        from derive.emit.pictures.state_diagrams import svg_figure
        from derive.emit.pictures.state_graph import chart_of

        chart = chart_of(self.record)
        return svg_figure(chart) if len(chart.states) <= MOST_DRAWN else ""

    def _definitions(self, writer: HtmlWriter) -> str:
        from derive.emit.latex.displays import Displays
        from derive.emit.latex.math_printer import TexPrinter

        measures = self.record.measures.values()
        named = ((Named(m.name, "", ZERO, Role.MEASURE), m.expression) for m in measures)
        return writer.equations(Displays(TexPrinter(self.record)).display(named))

    def has_quick_curves(self) -> bool:
        from derive.emit.pictures.state_graph import chart_of

        return len(chart_of(self.record).states) <= MOST_WORKED_STATES


@contextmanager
def _within_budget(measure: Measure) -> Iterator[None]:
    try:
        with about(measure):
            yield
    except TooLargeError as error:
        hint = "Use the compact form (leave out --expand), or raise --max-terms or --max-seconds."
        raise TooLargeError(f"{measure.name}: {error.cause}", hint=hint) from None


def _expanded(
    derivation: Derivation, measure: Measure, expression: Expr, budget: Budget
) -> Expansion:
    with _within_budget(measure):
        found = expand(derivation, expression, budget)
    formula = INFINITY if found.ratio is None else found.ratio
    derivation.guard.limit(expression, formula, derivation.laws, found.conditions)
    return found
