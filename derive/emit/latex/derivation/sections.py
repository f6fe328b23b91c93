"""A whole derivation, as LaTeX or as the body of a web page."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from derive.emit.latex import latex_escape
from derive.emit.latex.derivation import notation
from derive.emit.latex.derivation.blocks import entry_table
from derive.emit.latex.derivation.interrupted import InterruptedText
from derive.emit.latex.derivation.numerical import numerical_text
from derive.emit.latex.derivation.opening import with_opening
from derive.emit.latex.derivation.over_time import OverTimeText
from derive.emit.latex.derivation.regenerative import RegenerativeText
from derive.emit.latex.derivation.results import ResultsText
from derive.emit.latex.derivation.supplementary import SupplementaryText
from derive.emit.latex.displays import DisplayGrid, Displays
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.scripts import Scripts, self_contained
from derive.emit.latex.writers import LatexWriter, Writer
from derive.emit.pictures.state_graph import Chart, chart_of
from derive.emit.templating import render
from derive.errors import DeriveError
from derive.methods.derivation import MOST_WORKED_STATES, Derivation, about
from derive.methods.forms.cofactor_forms import CofactorForms
from derive.methods.preparation.as_printed import is_as_printed, remainder_of
from derive.methods.preparation.solver_inputs import terms_in
from derive.methods.techniques.interrupted import Interrupted
from derive.methods.techniques.regenerative import Regenerative
from derive.methods.techniques.renewal_equations import WrittenEquations
from derive.methods.techniques.solver import Solver
from derive.methods.techniques.supplementary import Supplementary
from derive.methods.techniques.worked_steps import long_run_blocks
from derive.model.expression import ZERO, Term
from derive.model.records import Measure

# Past these sizes a derivation is summarised, and a diagram is left out.
MOST_STATES, MOST_STEPS, MOST_DRAWN = MOST_WORKED_STATES, 600, 30
# The width of a formula in ems: on our own page, and in a document whose margins are unknown.
PAGE_ROOM, FRAGMENT_ROOM = 37.5, 30.0


def latex_writer(name: str, fragment: bool) -> LatexWriter:
    return LatexWriter(name, FRAGMENT_ROOM if fragment else PAGE_ROOM)


def latex_file(title: str, body: str, fragment: bool = False) -> str:
    body = re.sub(r"\n{3,}", "\n\n", re.sub(r"^%\n", "", body, flags=re.M)).strip()
    if fragment:
        return render("fragment.tex.j2", body=self_contained(body))
    scripts = Scripts(is_fragment=False)
    title, body = scripts.typeset(latex_escape.escape(title)), scripts.typeset(body)
    return render("document.tex.j2", title=title, body=body, fonts=scripts.preamble())


def derivation_body(derivation: Derivation, measures: Sequence[Measure], writer: Writer) -> str:
    model, solver = derivation.model, derivation.solver
    printer, chart = TexPrinter(model), chart_of(model)
    displays = Displays(printer)
    results = ResultsText(derivation, displays, measures)
    terms = planned_terms(derivation, measures)
    nodes = max((len(solver.network(term, ZERO).flows) for term in terms), default=0)
    figure = None
    if len(chart.states) <= MOST_DRAWN:
        figure = writer.diagram(chart)
    context: dict[str, Any] = {
        "out": writer,
        "model": model,
        "as_printed": is_as_printed(model),
        "remainder": remainder_of(model),
        "method": solver.method,
        "figure": figure,
        "chart": chart,
        "parameters": notation.parameter_table(model, printer),
        "laws": notation.law_table(model, printer, solver.method == "supplementary"),
        "states": notation.state_table(model, printer, chart),
    }
    if is_too_long(derivation, chart, terms):
        definitions = displays.display([(results.name(m), m.expression) for m in measures])
        context |= {"nodes": nodes, "definitions": definitions, "over_time": None}
        template = "summary"
    else:
        template = "main"
        try:
            context |= worked_steps(derivation, results, terms, writer)
        except ZeroDivisionError:
            raise DeriveError(
                "the solution divides by zero", hint="Do the rates out of some state cancel?"
            ) from None
    context["values"] = numerical_text(model, measures, writer, over_time=template == "main")
    results.found.values = context["values"]["limits"]
    body = render(f"derivation/{template}.j2", writer.escape, **context)
    return with_opening(body, model, measures, results.found, writer)


def planned_terms(derivation: Derivation, measures: Sequence[Measure]) -> list[Term]:
    terms: list[Term] = []
    for measure in measures:
        with about(measure):
            terms += terms_in(derivation.planner.plan(measure.expression))
    return terms


def is_too_long(derivation: Derivation, chart: Chart, terms: Sequence[Term]) -> bool:
    """Whether a derivation must be summarised."""
    networks = (derivation.solver.network(term, ZERO) for term in terms[:1])
    flows = sum(len(row) for network in networks for row in network.flows.values())
    return len(chart.states) > MOST_STATES or flows > MOST_STEPS


def _text_by_ages(solver: Solver, displays: Displays) -> SupplementaryText | InterruptedText:
    is_interrupted = isinstance(solver.technique, Interrupted)
    return (InterruptedText if is_interrupted else SupplementaryText)(solver, displays)


def worked_steps(
    derivation: Derivation,
    results: ResultsText,
    terms: list[Term],
    writer: Writer,
    has_long_run: bool = True,
) -> dict[str, Any]:
    """The sections in the order of the page, so that each name is defined where it first appears."""
    model, solver, displays = derivation.model, derivation.solver, results.displays
    technique = solver.technique
    context: dict[str, Any] = {"has_long_run": has_long_run}
    limits = []
    if isinstance(technique, Supplementary):
        text = _text_by_ages(solver, displays)
        context["steps"] = text.context()
        # As printed, a state may have no limit, so each measure solves only what it needs.
        named = [] if remainder_of(model) or not has_long_run else text.limits()
        limits = [(name, solver.average(term)) for name, term in named]
        if solver.method == "supplementary":
            terms = [term for _, term in named]
    else:
        context["steps"] = RegenerativeText(model, solver, displays, terms).context(
            results.measures, writer
        )
    context["blocks"] = results.new_blocks(long_run_blocks(solver, terms if has_long_run else []))
    context["probabilities"] = displays.display(
        [(name, limit.value) for name, limit in limits], packed=True
    )
    context["probabilities_where"] = displays.where(*(limit.value for _, limit in limits))
    context["measures"] = [results.measure(measure, writer) for measure in results.measures]
    context |= {"special": None, "over_time": None}
    if results.measures or model.measures:
        cofactors = CofactorForms(derivation)
        context["special"] = results.special(writer, cofactors) if model.default_laws else None
        over_time = OverTimeText(derivation, displays, results.found)
        context["over_time"] = over_time.context(results.measures, writer, cofactors)
    context["entries"] = DisplayGrid("", [], [])
    if model.system.states:
        source = technique.source if isinstance(technique, Regenerative) else technique
        assert isinstance(source, Supplementary | WrittenEquations)
        context["entries"] = entry_table(source.cycles, displays.printer)
    context["differences"] = displays.mentions("[")
    return context
