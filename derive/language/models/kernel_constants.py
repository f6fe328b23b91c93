"""The constants of the regenerative-point technique, by the names that a derivation gives them.

p01 is the probability of a passage, and m01 its share of the mean time. mu1 is the mean sojourn in
state 1, and nu1 the mean time from there to the next regeneration.
"""

from __future__ import annotations

import re

from derive.algebra import time_functions
from derive.algebra.cycle import Cycle
from derive.algebra.identity import is_zero
from derive.errors import NotApplicableError, UnsuitableError
from derive.language.models.kernel import passage_of
from derive.language.text.spelling import key_of
from derive.model.expression import ZERO, Entry, Expr, Factor, add
from derive.model.state_labels import state_labels
from derive.model.systems import Components, Diagram, Renewal, System
from derive.runtime.core.periods import Move, OverlapError, PauseError, find_periods

# A derivation writes tau and eta where the model has a mu or a nu of its own.
_MEAN_TIME = re.compile(r"(?:(?P<sojourn>mu|tau)|nu|eta)(?P<state>\d+)")


def kernel_constant(name: str, system: System, absorbing: frozenset[str]) -> Expr | None:
    """The value of such a name, if the system has it. In a diagram, some states may be `absorbing`."""
    mean_time = _MEAN_TIME.fullmatch(key_of(name))
    if isinstance(system, Components):
        return None
    if not system.states:
        if mean_time is None:
            return None
        return _given_mean(system.as_renewal(), mean_time["state"], bool(mean_time["sojourn"]))
    diagram = system.as_diagram()
    if mean_time:
        cycle = _cycle(diagram, mean_time["state"], absorbing)
        if cycle is None:
            return None
        if mean_time["sojourn"]:
            cycle = _alone(diagram, cycle.origin)
        return time_functions.transform(cycle.presence(cycle.period.states), ZERO)
    passage = passage_of(name, "pm")
    cycle = _cycle(diagram, passage[0], absorbing) if passage else None
    if passage is None or cycle is None:
        return None
    labels, (_, target, via) = state_labels(diagram.states), passage
    if not via:
        cycle = _alone(diagram, cycle.origin)
    last = via[-1] if via else labels[cycle.origin]
    moves = [
        m for m in cycle.period.leaving if (labels[m.source], labels[m.target]) == (last, target)
    ]
    if not moves or len(via) > 1:
        return None
    density = cycle.flow(moves)
    if name[0] == "p":
        return time_functions.transform(density, ZERO)
    return time_functions.first_moment(density)


def doubt_in_steps(name: str, system: System) -> str | None:
    """Why such a name has no one meaning in a discrete diagram, where a step may lead nowhere."""
    if not system.states:
        return None
    mean_time = _MEAN_TIME.fullmatch(key_of(name))
    if mean_time is None:
        return f"{name} may be of one step, or of the passage to the next other state"
    labels = state_labels(system.states)
    loops = {labels[move.source] for move in system.transitions if move.source == move.target}
    if mean_time["state"] in loops:
        return f"{name} may or may not end with the arrow from its state to itself"
    return None


def _given_mean(renewal: Renewal, state: str, is_direct: bool) -> Expr | None:
    """The mean time in a state's equations: by its direct steps, or else with its via-states."""
    means = []
    for equation in renewal.equations.values():
        names = {q for _, q, _ in equation.edges} | {q for _, q in equation.exits if q}
        ways = [renewal.kernel[q] for q in sorted(names)]
        if equation.state != state or not ways or any(q.via for q in ways) == is_direct:
            continue
        if equation.sojourn is None:
            means.append(add(*(time_functions.first_moment(q.function) for q in ways)))
        else:
            means.append(time_functions.transform(equation.sojourn, ZERO))
    if not all(is_zero(mean - means[0]) for mean in means[1:]):
        raise UnsuitableError(
            f"the equations of state {state} have different mean times",
            hint="Write the sum of the m's that is meant, as in m10 + m12.",
        )
    return means[0] if means else None


def _moves(diagram: Diagram) -> list[Move]:
    happening = (m for m in diagram.transitions if m.weight != ZERO)
    return [m.as_move(m.weight) for m in happening]


def _no_closed_form(entry: Entry) -> Factor:
    raise NotApplicableError(f"the passages from the state {entry.origin} have no closed form")


def _cycle(diagram: Diagram, label: str, absorbing: frozenset[str]) -> Cycle | None:
    """The period that begins in the state with this subscript, if that is a regeneration point."""
    origin = next((s for s, own in state_labels(diagram.states).items() if own == label), None)
    try:
        periods = find_periods(_moves(diagram), diagram.start, absorbing)
    except PauseError as error:
        if origin is None:
            return None
        raise UnsuitableError(
            f"{error}, and constants such as p01, m01 and mu1 are not defined across a pause",
            hint="Write the constant out in the transforms of the laws.",
        ) from None
    except OverlapError:
        return None
    if origin not in periods or not periods[origin].leaving:
        return None
    return Cycle(origin, periods[origin], absorbing, _no_closed_form)


def _alone(diagram: Diagram, origin: str) -> Cycle:
    """The stay in one state, up to its first transition."""
    others = frozenset(diagram.states) - {origin}
    period = find_periods(_moves(diagram), [origin], others)[origin]
    return Cycle(origin, period, others, _no_closed_form)
