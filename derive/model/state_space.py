"""A generated state space as a diagram."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from derive.model.expression import Expr
from derive.model.systems import Diagram, Transition
from derive.runtime.core.state_space import State, StateMove, StateSpace


def diagram_of(
    space: StateSpace[State],
    names: Sequence[str],
    start: Mapping[State, Expr],
    order: Iterable[State] | None = None,
    is_merged: bool = False,
    keeps_loops: bool = False,
) -> Diagram:
    """The diagram with these names by number, and with its states in `order` if that is given.

    If it `is_merged`, parallel moves are added up, and those that change nothing are left out
    unless it `keeps_loops`.
    """
    moves = _merged(space.moves, keeps_loops) if is_merged else space.moves
    return Diagram(
        tuple(names if order is None else (names[space.number(state)] for state in order)),
        {names[space.number(state)]: weight for state, weight in start.items()},
        tuple(
            Transition(
                names[m.source], names[m.target], m.weight, m.clock, m.restart, m.location, m.pause
            )
            for m in moves
        ),
    )


def _merged(moves: Iterable[StateMove[int]], keeps_loops: bool) -> Iterable[StateMove[int]]:
    found: dict[object, StateMove[int]] = {}
    for move in moves:
        if keeps_loops or move.source != move.target or move.clock or move.restart:
            key = move.source, move.target, move.clock, move.restart, move.pause
            earlier = found.get(key)
            found[key] = earlier._replace(weight=earlier.weight + move.weight) if earlier else move
    return found.values()
