"""The states and arrows of a model of any form, for drawing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import assert_never

from derive.errors import NotApplicableError
from derive.methods.preparation.planning import Planner, forcing_of
from derive.methods.preparation.refusals import excursions_of, periods_of
from derive.methods.preparation.solver_inputs import terms_in
from derive.methods.techniques.naming import Namer
from derive.model.expression import STEP_KINDS, ZERO, Expr, FactorKind, Frequency, Sym, Term
from derive.model.records import ModelRecord
from derive.model.systems import Components, Diagram, Kernel, Renewal


@dataclass(frozen=True)
class State:
    """`up` and `regenerative` are None where the model does not tell."""

    name: str
    up: bool | None
    regenerative: bool | None
    start: bool


@dataclass(frozen=True)
class Arrow:
    """A rate, or a law's name and the probability of the branch."""

    source: str
    target: str
    weight: Expr
    law: str | None = None
    restart: bool = False
    pause: tuple[str, ...] = ()


@dataclass(frozen=True)
class Chart:
    """The state-transition graph of a model."""

    model: ModelRecord
    states: list[State]
    arrows: list[Arrow]

    @property
    def has_down(self) -> bool:
        return any(state.up is False for state in self.states)

    @property
    def has_pauses(self) -> bool:
        return any(arrow.pause for arrow in self.arrows)

    @property
    def has_passing(self) -> bool:
        """Whether some state is not regenerative."""
        return any(state.regenerative is False for state in self.states)


def state_names(chart: Chart) -> dict[str, str]:
    """What each state is called in a picture: p2 is 2, as in the subscripts of the formulas."""
    labels = Namer(chart.model).labels
    names = {state.name: state.name for state in chart.states}
    if all(name.endswith(label) for name, label in labels.items()):
        names |= labels
    return names | dict(chart.model.system.labels)


def chart_of(model: ModelRecord) -> Chart:
    model.require_states()
    match model.system:
        case Diagram() | Components():
            return _of_diagram(model, model.system.as_diagram())
        case Renewal() as renewal:
            return _of_renewal(model, renewal)
        case other:
            assert_never(other)


def _planned(model: ModelRecord, name: str) -> Term | None:
    """The measure of this name, if it is a single term."""
    measure = next((m for m in model.measures.values() if m.name.lower() == name), None)
    try:
        terms = terms_in(Planner(model).plan(measure.expression)) if measure else []
    except NotApplicableError:
        return None
    return terms[0] if len(terms) == 1 and not isinstance(terms[0], Frequency) else None


def _of_diagram(model: ModelRecord, diagram: Diagram) -> Chart:
    """Up states are those of the measure availability; failing that, those that reliability allows."""
    up: set[str] | None = None
    cut = next(
        (t for m in model.measures.values() for t in terms_in(m.expression) if t.absorbing), None
    )
    if term := _planned(model, "availability"):
        up = set(term.states)
    elif term := _planned(model, "unavailability"):
        up = set(diagram.states) - set(term.states)
    elif cut:
        up = set(diagram.states) - cut.absorbing
    try:
        origins: set[str] | None = (
            {origin.state for origin in excursions_of(diagram, frozenset()).periods}
            if diagram.has_pauses
            else set(periods_of(diagram, frozenset()))
        )
    except NotApplicableError:
        origins = None
    states = [
        State(
            name,
            None if up is None else name in up and name != diagram.remainder,
            None if origins is None else name in origins,
            name in diagram.start and diagram.notation.has_start,
        )
        for name in diagram.states
    ]
    arrows = [
        Arrow(
            m.source,
            m.target,
            m.weight,
            m.clock,
            bool(diagram.restarted(m)),
            tuple(sorted(m.pause)),
        )
        for m in diagram.transitions
    ]
    return Chart(model, states, arrows)


def _of_renewal(model: ModelRecord, renewal: Renewal) -> Chart:
    kernels = list(renewal.kernel.values())
    names = sorted({state for k in kernels for state in (k.source, *k.via, k.target)}, key=int)
    term = _planned(model, "availability")
    up = (
        {renewal.equations[u].state for u, forcing in forcing_of(renewal, term).items() if forcing}
        if term
        else None
    )
    first = next(iter(terms_in(*(m.expression for m in model.measures.values()))), None)
    start = renewal.equations[str(first.targets[0])].state if first else ""
    passed = {state for k in kernels for state in k.via} - {k.source for k in kernels}
    arrows: dict[tuple[str, str], Arrow] = {}
    for kernel in sorted(kernels, key=lambda k: len(k.via)):
        path = (kernel.source, *kernel.via, kernel.target)
        arrows.setdefault((path[-2], path[-1]), Arrow(path[-2], path[-1], *_cause(kernel)))
    for kernel in kernels:
        for pair in zip((kernel.source, *kernel.via), kernel.via, strict=False):
            arrows.setdefault(pair, Arrow(*pair, ZERO))
    states = [
        State(name, None if up is None else name in up, name not in passed, name == start)
        for name in names
    ]
    return Chart(model, states, list(arrows.values()))


def _cause(kernel: Kernel) -> tuple[Expr, str | None]:
    """The weight and law that label a kernel's arrow: its one rate or law, or else its name q_ij."""
    if len(kernel.function) == 1 and kernel.written is not None:
        coefficient, rates, factors = kernel.function[0]
        ending = [factor.name for factor in factors if factor.kind == FactorKind.DENSITY]
        if any(factor.kind in STEP_KINDS for factor in factors):
            return Sym(kernel.name), None
        if len(rates) == 1 and len(ending) <= 1:
            return coefficient, ending[0] if ending else None
    return Sym(kernel.name), None
