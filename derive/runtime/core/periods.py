"""Regeneration points of a process with clocks, and the periods between them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from derive.runtime.core.errors import DomainError


class Move(NamedTuple):
    """A transition at the rate `weight`, or with probability `weight` when `clock` ends.

    The clocks of `restart` lose their ages. Those of `pause` keep theirs until they next run.
    """

    source: str
    target: str
    weight: Any
    clock: str | None = None
    restart: Collection[str] = ()
    pause: Collection[str] = ()


class Period(NamedTuple):
    """The states passed from one regeneration to the next, the first being where it begins.

    `inner` moves leave a clock running with its age; `leaving` moves end the period.
    """

    states: list[str]
    clocks: dict[str, frozenset[str]]
    inner: list[Move]
    leaving: list[Move]


class OverlapError(DomainError):
    """Two general clocks run with different ages, so the process does not regenerate."""

    def __init__(self, move: Move, old: Iterable[str], new: Iterable[str]):
        super().__init__(
            f"in state {move.target} the general clocks {', '.join(sorted(old))} (running on from "
            f"{move.source}) and {', '.join(sorted(new))} (just begun) overlap with different ages"
        )
        self.move = move


class PauseError(OverlapError):
    """A general clock keeps its age while it is paused, so the process does not regenerate."""

    def __init__(self, move: Move, paused: Iterable[str]):
        names = ", ".join(sorted(paused))
        DomainError.__init__(self, f"in state {move.target} the general clock {names} is paused")
        self.move = move


def find_periods(
    moves: Sequence[Move], start: Iterable[str], absorbing: Collection[str] = ()
) -> dict[str, Period]:
    """The period that begins at each regeneration point that can be reached from the start.

    These points are the embedded Markov renewal sequence of a Markov regenerative process (Kulkarni
    1995).
    """
    outgoing: dict[str, list[Move]] = {}
    for move in moves:
        if move.source not in absorbing:
            outgoing.setdefault(move.source, []).append(move)

    def running(state: str) -> frozenset[str]:
        return frozenset(move.clock for move in outgoing.get(state, ()) if move.clock)

    periods: dict[str, Period] = {}
    origins = list(start)
    for origin in origins:
        if origin in periods:
            continue
        period = periods[origin] = Period([origin], {origin: running(origin)}, [], [])
        for state in period.states:
            for move in outgoing.get(state, ()):
                stopped = {move.clock, *move.restart}
                carried = period.clocks[state] - stopped
                if paused := carried.intersection(move.pause):
                    raise PauseError(move, paused)
                if carried:
                    carried &= running(move.target)
                if not carried:
                    period.leaving.append(move)
                    origins.append(move.target)
                elif carried != running(move.target):
                    raise OverlapError(move, carried, running(move.target) - carried)
                elif move.target != state:
                    period.inner.append(move)
                    if move.target not in period.clocks:
                        period.states.append(move.target)
                        period.clocks[move.target] = carried
    return periods
