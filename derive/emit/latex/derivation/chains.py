"""A part of a system that has states of its own, worked by the sections of a diagram's derivation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from derive.emit.latex.derivation import notation
from derive.emit.latex.derivation.opening import Findings
from derive.emit.latex.derivation.results import ResultsText
from derive.emit.latex.derivation.sections import (
    MOST_DRAWN,
    is_too_long,
    planned_terms,
    worked_steps,
)
from derive.emit.latex.displays import Display, DisplayGrid, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed, symbol, verbatim
from derive.emit.latex.writers import Writer
from derive.emit.pictures.state_graph import State, chart_of
from derive.emit.templating import Raw, render
from derive.errors import NotApplicableError
from derive.methods.derivation import Derivation
from derive.methods.preparation.joint_models import JointModel
from derive.model.expression import Expr, Named, Probability, Term, add
from derive.model.records import Measure, ModelRecord
from derive.studies.system_illustrations import part_derivation

# A part is one of several in its document, so it is worked only as long as it can be drawn.
# With general clocks, each state takes several times as much room.
_MOST_STATES, _MOST_WITH_CLOCKS = MOST_DRAWN, 15
# A probability of more states than this is not written as the sum of theirs.
_MOST_STATES_SUMMED = 12


@dataclass
class ChainText:
    """Without a `context`, the part is too large to be worked, and is only summarised.

    `quantities` defines the names by which the rest of the document knows its results.
    """

    states: int
    context: dict[str, Any] | None = None
    found: Findings = field(default_factory=Findings)
    quantities: Display = field(default_factory=Display)
    where: Display = field(default_factory=Display)
    phase_states: int = 0  # Their number, where clocks overlap. Such a part is only summarised.

    def body(self, writer: Writer, symbols: DisplayGrid | None = None) -> Raw:
        """Its equations take their numbers when this is called. `symbols` explains the quantities."""
        assert self.context is not None
        with writer.nested():
            return Raw(
                render(
                    "derivation/chain.j2",
                    writer.escape,
                    chain=self,
                    symbols=symbols,
                    **self.context,
                )
            )


def chain_text(
    system: Derivation,
    part: JointModel | ModelRecord,
    wanted: Mapping[Named, Term],
    measures: Sequence[Measure],
    writer: Writer,
) -> ChainText:
    """The solution of a part as far as the `wanted` terms of its own, and some `measures` of the system."""
    joint = part if isinstance(part, JointModel) else None
    model = part.model if isinstance(part, JointModel) else part
    if _is_large(model):
        return ChainText(len(model.system.states))
    measures = _translated(joint, measures) if joint else []
    derivation = part_derivation(system, model, measures)
    model, solver = derivation.model, derivation.solver
    if written := derivation.phases.needed():
        return ChainText(len(model.system.states), phase_states=len(written.states))
    chart = chart_of(model)
    if joint:
        chart = replace(chart, states=_marked(chart.states, joint, bool(measures)))
    terms = [*wanted.values(), *planned_terms(derivation, measures)]
    text = ChainText(len(chart.states))
    if is_too_long(derivation, chart, terms):
        return text
    printer = TexPrinter(model)
    results = ResultsText(derivation, Displays(printer), measures)
    stops = bool(joint and joint.rules.stops)
    steps = worked_steps(derivation, results, terms, writer, has_long_run=not stops)
    for own in steps["measures"] if stops else ():
        own.absorbing = None  # There is no way out to remove.
    values = {name: derivation.limit(term).value for name, term in wanted.items()}
    text.found = results.found
    text.quantities = results.displays.display(
        (name, *_as_sum(derivation, wanted[name]), value) for name, value in values.items()
    )
    text.where = results.displays.where(*values.values())
    clocks = joint.rules.clocks if joint else {}
    text.context = steps | {
        "out": writer,
        "model": model,
        "as_printed": False,
        "remainder": None,
        "method": solver.method,
        "chart": chart,
        "figure": writer.diagram(chart),
        "states": notation.state_table(model, printer, chart),
        "copies": listed(
            [math(f"{symbol(own)} = {symbol(law)}") for own, law in clocks.items() if own != law]
        ),
        "hazards": notation.hazard_list(model, printer) if solver.method == "supplementary" else "",
    }
    return text


def is_workable(system: Derivation, joint: JointModel, measures: Sequence[Measure]) -> bool:
    """Whether some measures of a system can be derived in full on one of its joint chains."""
    if _is_large(joint.model) or not joint.model.system.transitions:
        return False
    try:
        measures = _translated(joint, measures)
        derivation = part_derivation(system, joint.model, measures)
        terms = [Probability(tuple(joint.names)), *planned_terms(derivation, measures)]
        return not is_too_long(derivation, chart_of(derivation.model), terms)
    except NotApplicableError:
        return False


def _is_large(part: ModelRecord) -> bool:
    general = part.laws.keys() - part.stated_laws.keys()
    has_clocks = any(move.clock in general for move in part.system.transitions)
    return len(part.system.states) > (_MOST_WITH_CLOCKS if has_clocks else _MOST_STATES)


def _translated(joint: JointModel, measures: Sequence[Measure]) -> list[Measure]:
    return [replace(m, expression=joint.translated(m.expression)) for m in measures]


def _marked(states: Sequence[State], joint: JointModel, is_whole: bool) -> list[State]:
    """Up and down are those of the system, which a chain knows only if it has the whole of that."""
    down = joint.states(joint.rules.is_down)
    return [replace(state, up=state.name not in down if is_whole else None) for state in states]


def _as_sum(derivation: Derivation, term: Term) -> list[Expr]:
    """A probability as the sum of those of its states, where they have been given."""
    namer = derivation.solver.namer
    is_short = isinstance(term, Probability) and len(term.states) <= _MOST_STATES_SUMMED
    if not is_short or derivation.solver.method != "supplementary":
        return []
    return [add(*(verbatim(indexed(namer.state_letter, namer.labels[s])) for s in term.states))]
