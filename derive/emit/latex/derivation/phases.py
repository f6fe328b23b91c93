"""The derivation of a diagram whose clocks overlap: by its phases, or as far as it goes without."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from derive.emit.latex.derivation import notation
from derive.emit.latex.derivation.numerical import numerical_text
from derive.emit.latex.derivation.opening import Findings, with_opening
from derive.emit.latex.derivation.results import ResultsText
from derive.emit.latex.derivation.sections import (
    MOST_DRAWN,
    MOST_STATES,
    is_too_long,
    planned_terms,
    worked_steps,
)
from derive.emit.latex.derivation.wording import in_sentence
from derive.emit.latex.displays import Display, DisplayGrid, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed, symbol, verbatim
from derive.emit.latex.writers import Writer
from derive.emit.pictures.state_graph import chart_of
from derive.emit.templating import Raw, render
from derive.errors import NotApplicableError, TooLargeError
from derive.laws.declared import all_resolved
from derive.methods.derivation import Derivation
from derive.methods.preparation.phase_models import PhaseModel, as_expression
from derive.methods.preparation.planning import symbol_of
from derive.methods.techniques.phases import OverlappingClocksError
from derive.model.expression import ZERO, Expr, Probability, add
from derive.model.records import Measure
from derive.model.traversal import entries_in
from derive.studies.system_illustrations import part_derivation

# The rates of a law with more phases are not listed.
_MOST_PHASES = 12


def overlap_body(derivation: Derivation, measures: Sequence[Measure], writer: Writer) -> str:
    model = derivation.model
    printer, chart = TexPrinter(model), chart_of(model)
    overlap = derivation.phases.overlap(frozenset())
    context: dict[str, Any] = {
        "out": writer,
        "model": model,
        "as_printed": False,
        "remainder": None,
        "figure": writer.diagram(chart) if len(chart.states) <= MOST_DRAWN else None,
        "chart": chart,
        "parameters": notation.parameter_table(model, printer),
        "laws": notation.law_table(model, printer, hazards=True),
        "states": notation.state_table(model, printer, chart),
        "overlap": overlap and overlap.cause,
        "definitions": Displays(printer).display((symbol_of(m), m.expression) for m in measures),
        "over_time": None,
    }
    try:
        written = derivation.phases.with_defaults()
    except OverlappingClocksError as error:
        found, template = Findings(), "no_phases"
        context |= {"overlap": error.cause, "lacks_phases": not error.obstacle}
        context |= _before_overlap(derivation, measures, writer, found)
    else:
        assert written is not None
        found, steps = _by_phases(derivation, written, measures, writer)
        context, template = context | steps, "phases"
    context["values"] = numerical_text(model, measures, writer, len(chart.states) <= MOST_STATES)
    found.values = context["values"]["limits"]
    body = render(f"derivation/{template}.j2", writer.escape, **context)
    return with_opening(body, model, measures, found, writer)


def _before_overlap(
    derivation: Derivation, measures: Sequence[Measure], writer: Writer, found: Findings
) -> dict[str, object]:
    """The formulas of measures that end before the clocks overlap, as a time to failure may."""
    displays, results = Displays(TexPrinter(derivation.model, r"\infty")), []
    for measure in measures if derivation.model.system.size <= MOST_STATES else ():
        try:
            result = derivation.result(measure)
        except (NotApplicableError, TooLargeError):
            continue
        provisos = result.conditions or result.pacing or result.tails
        if not (result.growth or provisos or entries_in(result.value)):
            found.general[measure.name] = displays.display([(symbol_of(measure), result.value)])
            where = displays.where(result.value)
            results.append((in_sentence([measure], writer), found.general[measure.name], where))
    return {"results": results}


def _by_phases(
    whole: Derivation, written: PhaseModel, measures: Sequence[Measure], writer: Writer
) -> tuple[Findings, dict[str, Any]]:
    source = TexPrinter(whole.model)
    laws = all_resolved({**written.source.stated_laws, **whole.laws})
    model = written.with_measures([*whole.model.measures.values(), *measures])
    own = [model.measures[measure.name] for measure in measures]
    method = whole.method or "supplementary"
    derivation = part_derivation(whole, model, list(model.measures.values()), method)
    printer = TexPrinter(derivation.model)
    results = ResultsText(derivation, Displays(printer), own)
    general = [math(symbol(name)) for name in model.laws if name not in model.stated_laws]
    results.found.laws = notation.law_list(whole.model, laws)
    has_phases = any(len(form.start) > 1 for form in written.forms.values())
    context: dict[str, Any] = {
        "method": method,
        "written": notation.law_list(whole.model, written.laws, with_others=False),
        "general": listed(general),
        "is_one_general": len(general) == 1,
        "count": len(model.system.states),
        "rates": _rate_table(written, source) if has_phases else None,
        "phase_states": None,
        "sums": Display(),
        "steps": None,
    }
    terms = [Probability(model.system.states), *planned_terms(derivation, own)]
    if is_too_long(derivation, chart_of(derivation.model), terms):
        return results.found, context
    if has_phases:
        context["phase_states"] = _state_table(written, source, printer)
    if has_phases and method == "supplementary":
        context["sums"] = results.displays.display(_sums(written, source, printer), packed=True)
    context |= worked_steps(derivation, results, terms[1:], writer)
    for text, measure in zip(context["measures"], measures, strict=True):
        text.definition = Displays(source).display([(symbol_of(measure), measure.expression)])
        if result := results.results.get(measure.name):
            whole.guard.limit(measure.expression, result.value, laws, result.conditions)
    return results.found, context


def _rate_table(written: PhaseModel, printer: TexPrinter) -> DisplayGrid:
    """Where each clock begins, and how it leaves each phase."""

    def shown(value: Expr | int) -> str:
        return "" if as_expression(value) == ZERO else math(printer.small(as_expression(value)))

    rows = [
        [
            "" if phase else math(symbol(name)),
            str(phase + 1),
            shown(form.start[phase]),
            listed([f"{shown(r)} to {j + 1}" for j, r in form.onward[phase].items() if shown(r)]),
            shown(form.ending[phase]),
        ]
        for name, form in written.forms.items()
        if len(form.start) <= _MOST_PHASES
        for phase in range(len(form.start))
    ]
    head = ["Law", "Phase", "Chance to begin", "Rate onward", "Rate of ending"]
    return DisplayGrid("lrlll", head, rows).without_blanks()


def _state_table(written: PhaseModel, source: TexPrinter, printer: TexPrinter) -> DisplayGrid:
    """The phase of each clock in each part of each of the model's states."""
    rows = []
    for state, parts in written.parts.items():
        name = f"{source.namer.labels[state]} ({written.source.system.labels.get(state, state)})"
        for part in parts:
            own = written.states[part]
            phases = {
                clock: f"{phase + 1}{', paused' * (clock in own.clocked.paused)}"
                for clock, phase in own.phases
            }
            cells = (phases.get(clock, "") for clock in written.forms)
            rows.append([name * (part == parts[0]), math(printer.namer.labels[part]), *cells])
    head = ["State", "Part", *(Raw(f"Phase of {math(symbol(law))}") for law in written.forms)]
    return DisplayGrid("l" * len(head), head, rows)


def _sums(written: PhaseModel, source: TexPrinter, printer: TexPrinter) -> list[tuple[Expr, Expr]]:
    def chance(label: str) -> Expr:
        return verbatim(indexed(printer.namer.state_letter, label))

    return [
        (chance(source.namer.labels[state]), add(*(chance(printer.namer.labels[p]) for p in parts)))
        for state, parts in written.parts.items()
        if len(parts) > 1
    ]
