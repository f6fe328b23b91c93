"""The derivation of a model in discrete time: by difference equations or sums, and in z."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from derive.emit.latex.derivation import notation
from derive.emit.latex.derivation.discrete_chain import ChainText
from derive.emit.latex.derivation.discrete_ranged import ranged_statements
from derive.emit.latex.derivation.discrete_renewal import RenewalText
from derive.emit.latex.derivation.every_size import every_size_section
from derive.emit.latex.derivation.levels import levels_section
from derive.emit.latex.derivation.numerical import numerical_text
from derive.emit.latex.derivation.opening import with_opening
from derive.emit.latex.derivation.ranged import measure_definitions
from derive.emit.latex.derivation.results import MeasureText, ResultsText
from derive.emit.latex.derivation.sections import MOST_DRAWN, is_too_long, planned_terms
from derive.emit.latex.derivation.wording import in_sentence
from derive.emit.latex.displays import Display, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.writers import Writer
from derive.emit.pictures.state_graph import chart_of
from derive.emit.templating import Raw, render
from derive.errors import DeriveError, NotApplicableError, UnsuitableError
from derive.methods.derivation import Derivation
from derive.methods.forms.cofactor_forms import CofactorForms
from derive.methods.forms.generating import GeneratingFunctions
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.planning import is_timed, symbol_of
from derive.methods.techniques.worked_steps import long_run_blocks
from derive.model.display_operators import Kronecker, RootSummation
from derive.model.expression import Term
from derive.model.records import Measure
from derive.model.traversal import nodes
from derive.studies.step_illustrations import step_results

# A ranged model is worked through state by state only up to this size.
_MOST_UNROLLED = 12


class _DiscreteResults(ResultsText):
    """With a generating function in the place of each transform."""

    def __init__(self, derivation: Derivation, displays: Displays, measures: Sequence[Measure]):
        super().__init__(derivation, displays, measures)
        self.functions = GeneratingFunctions(derivation, is_restated=True)
        self.in_z = TexPrinter(self.model, "s")

    def add_transform(self, text: MeasureText, measure: Measure) -> None:
        if not (measure.is_primary and is_timed(measure.expression)):
            return
        try:
            function = self.functions.in_steps(measure.expression)
        except NotApplicableError:
            return  # A nonlinear measure has a limit and values, but no generating function.
        text.transform = self.displays.display([(self.name(measure), function)], self.in_z)
        text.transform_where = self.displays.where(function)

    def special(self, writer: Writer, cofactors: CofactorForms) -> dict[str, object]:
        """With the probability generating function of each law."""
        transforms = self.displays.display(self.functions.of_default_laws(), packed=True)
        return super().special(writer, cofactors) | {"transforms": transforms}


def discrete_body(derivation: Derivation, measures: Sequence[Measure], writer: Writer) -> str:
    model, printer = derivation.model, TexPrinter(derivation.model)
    _require_discrete_steps(derivation)
    results = _DiscreteResults(derivation, Displays(printer), measures)
    context: dict[str, Any] = {
        "out": writer,
        "model": model,
        "z": Raw(printer(results.functions.z)),
        "remainder": None,
        "figure": None,
        "parameters": notation.parameter_table(model, printer),
        "laws": notation.discrete_law_table(model, printer),
        "states": notation.family_table(model, writer),
        "sizes": listed([math(f"{printer.symbol(n)} = {v}") for n, v in model.sizes.items()]),
        "ranged": model.ranged and ranged_statements(model, writer),
        "over_time": None,
    }
    if model.ranged and model.ranged.is_infinite:
        template, context["definitions"] = "infinite", measure_definitions(model, measures)
    else:
        template = _add_finite(context, results, writer)
    parts = [render(f"derivation/discrete/{template}.j2", writer.escape, **context)]
    for section in (every_size_section, levels_section) if model.ranged else ():
        parts.append(section(model, measures, writer, results.found, derivation.guard))
    values = numerical_text(model, measures, writer, over_time=template == "main")
    results.found.values = values["limits"]
    parts.append(render("derivation/values.j2", writer.escape, values=values, **context))
    return with_opening("\n\n".join(parts), model, measures, results.found, writer)


def _add_finite(context: dict[str, Any], results: _DiscreteResults, writer: Writer) -> str:
    """Add the sections of a model with finitely many states, and name their template."""
    derivation, model, measures = results.derivation, results.model, results.measures
    context["chart"] = chart = chart_of(model)
    context["states"] = notation.state_table(model, results.displays.printer, chart)
    if len(chart.states) <= MOST_DRAWN:
        context["figure"] = writer.diagram(chart)
    terms = planned_terms(derivation, measures)
    if model.ranged and model.system.size > _MOST_UNROLLED:
        context["definitions"] = measure_definitions(model, measures)
        return "summary"
    if is_too_long(derivation, chart, terms):
        named = [(results.name(measure), measure.expression) for measure in measures]
        context["definitions"] = results.displays.display(named)
        return "summary"
    try:
        context |= _worked_steps(results, terms, writer)
    except ZeroDivisionError:
        hint = "Do the probabilities out of some state cancel?"
        raise DeriveError("the solution divides by zero", hint=hint) from None
    return "main"


def _require_discrete_steps(derivation: Derivation) -> None:
    model = derivation.model
    if model.system.states and derivation.solver.method == "regenerative":
        raise UnsuitableError(
            "the derivation of a discrete diagram is written by difference equations only",
            hint="Leave out --method, or give the system as [renewal] equations.",
        )
    if is_as_printed(model):
        raise UnsuitableError(
            "no derivation is written of discrete equations that do not conserve probability",
            hint="derive show gives their formulas as printed.",
        )


def _worked_steps(results: _DiscreteResults, terms: list[Term], writer: Writer) -> dict[str, Any]:
    """The sections in the order of the page, so that each name is defined where it first appears."""
    derivation, displays, model = results.derivation, results.displays, results.model
    solver, limits = derivation.solver, []
    if model.system.states:
        chain = ChainText(results.functions, displays)
        context: dict[str, Any] = {"steps": chain.context()}
        limits = [(name, solver.average(term).value) for name, term in chain.limits()]
        terms = [term for _, term in chain.limits()]
    else:
        text = RenewalText(results.functions, displays, terms)
        context = {"steps": text.context(results.measures, writer)}
    context["blocks"] = results.new_blocks(long_run_blocks(solver, terms))
    context["probabilities"] = displays.display(limits, packed=True)
    context["probabilities_where"] = displays.where(*(value for _, value in limits))
    context["measures"] = [results.measure(measure, writer) for measure in results.measures]
    context["special"] = None
    if model.default_laws:
        context["special"] = results.special(writer, CofactorForms(derivation))
    return context | {"over_time": _over_time(results, writer)}


def _over_time(results: _DiscreteResults, writer: Writer) -> dict[str, object]:
    """The displays of templates/derivation/discrete/over_time.j2."""
    displays, found = results.displays, step_results(results.derivation, results.measures)
    fractions = displays.display([(symbol_of(m), x) for m, x in found.fractions], results.in_z)
    functions = []
    for measure, function in found.functions:
        display = displays.display([(symbol_of(measure), function)])
        results.found.over_time[measure.name] = display
        words = in_sentence([measure], writer)
        functions.append({"words": words, "value": display, "where": displays.where(function)})
    rounded = displays.display([(symbol_of(measure), value) for measure, value in found.rounded])
    for (measure, _), line in zip(found.rounded, rounded.lines, strict=True):
        results.found.over_time.setdefault(measure.name, Display([line]))
    shown = list(nodes(*(value for _, value in (*found.functions, *found.rounded))))
    return {
        "fractions": fractions,
        "functions": functions,
        "rounded": rounded,
        "has_roots": any(isinstance(node, RootSummation) for node in shown),
        "has_first_steps": any(isinstance(node, Kronecker) for node in shown),
    }
