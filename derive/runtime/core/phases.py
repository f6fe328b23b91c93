"""The method of stages: a process with the phases of its phase-type clocks written out.

Weights and rates may be numbers of any type, or the expressions of a formula.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from derive.runtime.core.arrays import Values
from derive.runtime.core.clock_states import ClockMove, ClockState, clock_graph, is_nil
from derive.runtime.core.periods import Move


class MarkovForm(NamedTuple):
    """A time as that until a Markov chain ends (Neuts 1981). Its phases are numbered from 0.

    By phase, `start` has the probability of beginning there, `onward` the rates to other phases,
    and `ending` the rate at which the time ends.
    """

    start: Sequence[Values]
    onward: Sequence[Mapping[int, Values]]
    ending: Sequence[Values]


def in_series(rates: Sequence[Values]) -> MarkovForm:
    """The sum of exponential times."""
    rest = [0] * (len(rates) - 1)
    onward = [{i + 1: rate} for i, rate in enumerate(rates[:-1])]
    return MarkovForm([1, *rest], [*onward, {}], [*rest, rates[-1]])


def in_parallel(branches: Sequence[tuple[Values, MarkovForm]]) -> MarkovForm:
    """A mixture, from the probability and the form of each branch."""
    start: list[Values] = []
    onward: list[Mapping[int, Values]] = []
    for share, form in branches:
        onward += [{len(start) + j: rate for j, rate in row.items()} for row in form.onward]
        start += [share * p for p in form.start]
    return MarkovForm(start, onward, [rate for _, form in branches for rate in form.ending])


class PhaseState(NamedTuple):
    """A state, with the phase of each clock that is written out and runs or is paused there."""

    clocked: ClockState
    phases: tuple[tuple[str, int], ...]


class WrittenPhases:
    """The process whose states are `PhaseState`s. The clocks without a form stay clocks.

    `states` is by the names in `moves` and `start`, and is made by `write`. `origins` gives, for
    each move, the number of the model's move that it is; None for a step from phase to phase.
    """

    def __init__(
        self,
        moves: Sequence[Move],
        start: Mapping[str, Values],
        forms: Mapping[str, MarkovForm],
        absorbing: Collection[str] = (),
    ):
        self._given, self._start, self._forms = moves, start, forms
        self._graph = clock_graph(moves, start, absorbing)
        self.states: dict[str, PhaseState] = {}
        self.start: dict[str, Values] = {}
        self.moves: list[Move] = []
        self.origins: list[int | None] = []
        self._names: dict[PhaseState, str] = {}
        self._waiting: list[PhaseState] = []

    @property
    def most_states(self) -> int:
        """A bound that is known before they are written."""
        return sum(
            math.prod(len(self._forms[c].start) for c in clocked.clocks if c in self._forms)
            for clocked in self._graph.leaving
        )

    def write(self) -> WrittenPhases:
        for state, p in self._start.items():
            for name, share in self._entered(self._graph.starts[state], {}):
                self.start[name] = p * share
        for source in self._waiting:
            self._add_steps(source)
            for way in self._graph.leaving[source.clocked]:
                self._add_moves(source, way)
        return self

    def rewards(
        self, given: Iterable[tuple[tuple[str, str | None], Values]]
    ) -> list[tuple[tuple[str, str | None], Values]]:
        """Weights of the model's states, and of the endings of clocks there, as those of these states."""
        names: dict[str, list[str]] = {}
        for name, own in self.states.items():
            names.setdefault(own.clocked.state, []).append(name)
        found: list[tuple[tuple[str, str | None], Values]] = []
        for (state, clock), weight in given:
            for name in names.get(state, ()):
                if clock is None or clock not in self._forms:
                    found.append(((name, clock), weight))
                elif clock in self.states[name].clocked.running:
                    rate = self._forms[clock].ending[dict(self.states[name].phases)[clock]]
                    found.append(((name, None), weight * rate))
        return found

    def _name(self, state: PhaseState) -> str:
        if state not in self._names:
            self._names[state] = f"{state.clocked.state}#{len(self._names)}"
            self.states[self._names[state]] = state
            self._waiting.append(state)
        return self._names[state]

    def _entered(self, target: ClockState, kept: Mapping[str, int]) -> Iterator[tuple[str, Values]]:
        """The states in which fresh clocks may begin, with their probabilities."""
        clocks = [clock for clock in target.clocks if clock in self._forms]
        choices = [
            [(kept[clock], 1)]
            if clock in kept
            else [(i, p) for i, p in enumerate(self._forms[clock].start) if not is_nil(p)]
            for clock in clocks
        ]
        for chosen in itertools.product(*choices):
            phases = tuple(zip(clocks, (i for i, _ in chosen), strict=True))
            yield self._name(PhaseState(target, phases)), math.prod(p for _, p in chosen)

    def _add_steps(self, source: PhaseState) -> None:
        for k, (clock, phase) in enumerate(source.phases):
            steps = self._forms[clock].onward[phase] if clock in source.clocked.running else {}
            for onward, rate in steps.items():
                if not is_nil(rate):
                    phases = (*source.phases[:k], (clock, onward), *source.phases[k + 1 :])
                    target = self._name(source._replace(phases=phases))
                    self.moves.append(Move(self._names[source], target, rate))
                    self.origins.append(None)

    def _add_moves(self, source: PhaseState, way: ClockMove) -> None:
        move, phases = self._given[way.number], dict(source.phases)
        weight, clock = move.weight, move.clock
        if clock and clock in self._forms:
            weight, clock = weight * self._forms[clock].ending[phases[clock]], None
        if is_nil(weight):
            return
        restart, pause = (
            frozenset(own).difference(self._forms) for own in (move.restart, move.pause)
        )
        kept = {own: phase for own, phase in phases.items() if own in way.kept}
        for target, share in self._entered(way.target, kept):
            self.moves.append(
                Move(self._names[source], target, weight * share, clock, restart, pause)
            )
            self.origins.append(way.number)
