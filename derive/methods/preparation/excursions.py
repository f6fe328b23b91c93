"""Regeneration periods with paused clocks: each pause begins an excursion within the period.

While a clock is paused its age has no bearing on what happens, so the excursion is itself a Markov
regenerative process. Its own clocks may be paused in turn, if the last to pause is the first to go on.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from derive.algebra.cycle import Cycle
from derive.model.expression import ONE, Entry, Expr, Factor
from derive.model.systems import Diagram
from derive.runtime.core.clock_states import ClockState, clock_graph
from derive.runtime.core.errors import DomainError
from derive.runtime.core.periods import Move, OverlapError, Period


class NestingError(OverlapError):
    """A pause that cannot be folded into the period of its clock."""

    def __init__(self, move: Move, cause: str):
        DomainError.__init__(self, cause)
        self.move = move


class Arrival(NamedTuple):
    """Coming to a state, where the clocks of `resumed` go on from their ages."""

    target: ClockState
    resumed: frozenset[str] = frozenset()


class Crossing(NamedTuple):
    """The diagram's transition of this `number`, from a state with its clocks."""

    number: int
    move: Move
    source: ClockState
    arrival: Arrival


@dataclass(eq=False)
class PausedPeriod:
    """A `Period` that also has `pausing` transitions, each with the excursion that it begins."""

    states: list[ClockState]
    inner: list[Crossing] = field(default_factory=list)
    leaving: list[Crossing] = field(default_factory=list)
    pausing: list[tuple[Crossing, Excursion]] = field(default_factory=list)

    @property
    def origin(self) -> ClockState:
        return self.states[0]

    def endings(self) -> Iterator[tuple[Crossing, Arrival]]:
        """Each way in which the period ends, with the transition that leaves its states."""
        yield from ((crossing, crossing.arrival) for crossing in self.leaving)
        for crossing, excursion in self.pausing:
            yield from ((crossing, end) for end in excursion.ends if not excursion.resumes(end))

    def name(self, state: ClockState) -> str:
        return str(self.states.index(state))

    def move(self, crossing: Crossing, weight: Expr, target: ClockState | None = None) -> Move:
        """A move between the states by their `name`, or with no target out of the period."""
        to = "" if target is None else self.name(target)
        return Move(self.name(crossing.source), to, weight, crossing.move.clock)

    def cycle(self, inner: Sequence[Move] = (), leaving: Sequence[Move] = ()) -> Cycle:
        """The period with the given moves in the place of its excursions."""
        within = [self.move(c, c.move.weight, c.arrival.target) for c in self.inner]
        period = Period(
            [self.name(state) for state in self.states],
            {self.name(state): state.running for state in self.states},
            [move for move in (*within, *inner) if move.source != move.target],
            [*(self.move(c, c.move.weight) for c in self.leaving), *leaving],
        )
        return Cycle(period.states[0], period, frozenset(), _no_entry)


def _no_entry(entry: Entry) -> Factor:
    raise AssertionError(f"the period has no closed form: {entry}")


@dataclass(eq=False)
class Excursion:
    """What happens while the `clocks` are paused, from the first of its periods to one of its `ends`.

    With no clocks, it is the whole process.
    """

    clocks: frozenset[str]
    periods: dict[ClockState, PausedPeriod] = field(default_factory=dict)
    ends: list[Arrival] = field(default_factory=list)

    @property
    def entry(self) -> ClockState:
        return next(iter(self.periods))

    def resumes(self, end: Arrival) -> bool:
        return end.resumed == self.clocks

    def within(self) -> list[Excursion]:
        """The excursions that this one holds, each after those that it holds itself."""
        own = (inner for period in self.periods.values() for _, inner in period.pausing)
        return list(dict.fromkeys(each for inner in own for each in (*inner.within(), inner)))


def _names(clocks: frozenset[str]) -> str:
    return ", ".join(sorted(clocks))


class _Search:
    def __init__(self, diagram: Diagram, absorbing: frozenset[str]):
        self.moves = [move.as_move(move.weight) for move in diagram.transitions]
        self.graph = clock_graph(self.moves, diagram.start, absorbing)
        self._periods: dict[ClockState, PausedPeriod] = {}
        self._excursions: dict[tuple[frozenset[str], ClockState], Excursion | None] = {}

    def explored(self, clocks: frozenset[str], origins: list[ClockState]) -> Excursion:
        found = Excursion(clocks)
        for origin in origins:
            if origin in found.periods:
                continue
            found.periods[origin] = period = self._period(origin)
            for crossing, end in period.endings():
                if clocks <= end.target.paused and not end.resumed:
                    origins.append(end.target)
                elif not found.resumes(end) and clocks & (end.target.paused | end.resumed):
                    raise _out_of_turn(crossing.move, clocks, end)
                elif end not in found.ends:
                    found.ends.append(end)
        return found

    def _period(self, origin: ClockState) -> PausedPeriod:
        if origin not in self._periods:
            period = PausedPeriod([origin])
            for state in period.states:
                for number, target, kept in self.graph.leaving[state]:
                    arrival = Arrival(target, kept & state.paused & target.running)
                    crossing = Crossing(number, self.moves[number], state, arrival)
                    onward = self._add(period, crossing, kept)
                    period.states += [each for each in onward if each not in period.states]
            _require_paths(period)
            self._periods[origin] = period
        return self._periods[origin]

    def _add(
        self, period: PausedPeriod, crossing: Crossing, kept: frozenset[str]
    ) -> list[ClockState]:
        """File a transition under its kind, and return the states in which the period goes on."""
        _, move, source, (target, resumed) = crossing
        carried, paused = kept & source.running & target.running, source.running & target.paused
        old = carried or resumed
        if old and old != target.running:
            if carried and not resumed:
                raise OverlapError(move, old, target.running - old)
            raise NestingError(
                move,
                f"in state {move.target} the general clocks {_names(target.running)} overlap with "
                f"different ages, since {_names(resumed)} goes on after a pause",
            )
        if paused:
            excursion = self._excursion(crossing, paused)
            period.pausing.append((crossing, excursion))
            ends = [end.target for end in excursion.ends if excursion.resumes(end)]
            return list(dict.fromkeys(ends))
        (period.inner if carried else period.leaving).append(crossing)
        return [target] if carried else []

    def _excursion(self, crossing: Crossing, clocks: frozenset[str]) -> Excursion:
        _, move, source, arrival = crossing
        if others := source.running - clocks:
            verb = (
                "ends" if move.clock else "runs on" if others & arrival.target.running else "stops"
            )
            raise NestingError(
                move,
                f"on leaving {move.source} the general clock {_names(clocks)} is paused "
                f"while {move.clock or _names(others)}, which is general too, {verb}",
            )
        key = clocks, arrival.target
        if arrival.resumed:
            raise _out_of_turn(move, clocks, arrival)
        if key not in self._excursions:
            self._excursions[key] = None
            self._excursions[key] = self.explored(clocks, [arrival.target])
        if (found := self._excursions[key]) is None:
            raise NestingError(move, f"the pauses of {_names(clocks)} nest without end")
        return found


def _out_of_turn(move: Move, clocks: frozenset[str], end: Arrival) -> NestingError:
    where = f"in state {end.target.state} the general clock"
    if end.resumed.isdisjoint(clocks) and clocks <= end.target.paused:
        cause = (
            f"{_names(end.resumed)} goes on while {_names(clocks)}, paused after it, still waits"
        )
        return NestingError(move, f"{where} {cause}")
    return NestingError(move, f"{where}s {_names(clocks)}, paused together, do not go on together")


def _require_paths(period: PausedPeriod) -> None:
    """The probability of each state must be a sum over paths, since its rates will depend on s."""
    returns = [
        period.move(crossing, ONE, end.target)
        for crossing, excursion in period.pausing
        for end in excursion.ends
        if excursion.resumes(end)
    ]
    drops_a_clock = any(state.running != period.origin.running for state in period.states)
    if (period.pausing and drops_a_clock) or period.cycle(returns).paths is None:
        first = [*(crossing for crossing, _ in period.pausing), *period.inner][0]
        raise NestingError(
            first.move,
            f"clocks are paused, and what happens while {_names(period.origin.running)} runs "
            f"from state {period.origin.state} has no closed form",
        )


def find_excursions(diagram: Diagram, absorbing: frozenset[str]) -> Excursion:
    """The whole process, with its periods in the order of the states. Raises an `OverlapError`."""
    search = _Search(diagram, absorbing)
    whole = search.explored(frozenset(), list(search.graph.starts.values()))
    place = {state: number for number, state in enumerate(diagram.states)}
    whole.periods = dict(sorted(whole.periods.items(), key=lambda pair: place[pair[0].state]))
    return whole
