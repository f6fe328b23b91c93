"""The states of a process together with the clocks that have an age in them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from derive.runtime.core.arrays import Values
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.periods import Move


class ClockState(NamedTuple):
    """One state of a model may be several of these, since what is paused depends on the path."""

    state: str
    running: frozenset[str]
    paused: frozenset[str] = frozenset()

    @property
    def clocks(self) -> tuple[str, ...]:
        return tuple(sorted(self.running | self.paused))


class ClockMove(NamedTuple):
    """The move of this `number`. The clocks in `kept` keep their ages, and the others begin at 0."""

    number: int
    target: ClockState
    kept: frozenset[str]


class ClockGraph(NamedTuple):
    """`starts` is by the model's state, and `leaving` has every state that can be reached."""

    starts: dict[str, ClockState]
    leaving: dict[ClockState, list[ClockMove]]


def is_nil(weight: Values) -> bool:
    """Whether a number, or an expression, is 0."""
    return bool(weight == 0 * weight)


def clock_graph(
    moves: Sequence[Move], start: Iterable[str], absorbing: Collection[str] = ()
) -> ClockGraph:
    """A paused clock is forgotten once every way to a state where it runs would restart it."""
    outgoing: dict[str, list[int]] = {}
    for number, move in enumerate(moves):
        if move.source not in absorbing and not is_nil(move.weight):
            outgoing.setdefault(move.source, []).append(number)
    running = {
        state: frozenset(filter(None, (moves[i].clock for i in own)))
        for state, own in outgoing.items()
    }
    resumable: dict[str, Collection[str]] = {}
    for clock in {clock for move in moves for clock in move.pause}:
        before: dict[str, list[str]] = {}
        for move in (moves[i] for own in outgoing.values() for i in own):
            if clock not in move.restart:
                before.setdefault(move.target, []).append(move.source)
        resumable[clock] = reached_from(before, [i for i in running if clock in running[i]])

    starts = {state: ClockState(state, running.get(state, frozenset())) for state in start}
    waiting = list(starts.values())
    leaving: dict[ClockState, list[ClockMove]] = {source: [] for source in waiting}
    for source in waiting:
        for number in outgoing.get(source.state, ()):
            move = moves[number]
            there = running.get(move.target, frozenset())
            aged = (source.running | source.paused) - {move.clock, *move.restart}
            held = (aged - there) & {*source.paused, *move.pause}
            paused = frozenset(clock for clock in held if move.target in resumable[clock])
            target = ClockState(move.target, there, paused)
            leaving[source].append(ClockMove(number, target, aged & there | paused))
            if target not in leaving:
                leaving[target] = []
                waiting.append(target)
    return ClockGraph(starts, leaving)
