"""A discrete-event simulation of a system of components, unit by unit and with no joint chain.

Many runs advance together, one instant each in every pass. Observers see the states 0 (up) and
1 (down), and the arcs 0 (a failure) and 1 (a restoration), by what holds once an instant is over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from derive.errors import NotApplicableError, TooLargeError
from derive.language.models.components.gates import GateTable
from derive.runtime.components.layout import Gate, Layout, Subdiagram
from derive.runtime.core.arrays import Array, Integers, Mask
from derive.studies.simulation import (
    Arc,
    Observed,
    Sampler,
    Simulator,
    Timers,
    Watch,
    too_many_events,
)
from derive.studies.units import INSTANT, Modes, Units

MOST_UNITS = 5000
# Of the runs that so many events do not absorb, a few are copied to find out whether they will end.
_PATIENCE, _SCOUTS = 1000, 8


class _Structure:
    """Gates over `count` events. Those of one depth and width are evaluated together."""

    def __init__(self, count: int, gates: Sequence[Gate]):
        depths, layers = [0] * count, dict[tuple[int, int], list[int]]()
        for j, gate in enumerate(gates):
            depths.append(1 + max((depths[event] for event in gate.inputs), default=0))
            layers.setdefault((depths[-1], len(gate.inputs)), []).append(j)
        self.size = len(depths)
        self._layers = [
            (
                count + np.array(own),
                np.array([gates[j].inputs for j in own], dtype=int),
                np.array([[gates[j].least] for j in own]),
                np.array([[gates[j].is_negated] for j in own]),
            )
            for _, own in sorted(layers.items())
        ]

    def is_down(self, failed: Mask) -> Mask:
        events = np.empty((self.size, failed.shape[1]), dtype=bool)
        events[: len(failed)] = failed
        for own, inputs, least, is_negated in self._layers:
            events[own] = (events[inputs].sum(axis=1, dtype=np.int32) >= least) != is_negated
        down: Mask = events[-1]
        return down


class _Submodel:
    """A diagram that serves as a component."""

    def __init__(self, diagram: Subdiagram, samplers: Mapping[str, Sampler]):
        named = [*dict(diagram.start), *(state for move in diagram.moves for state in move[:2])]
        index = {state: i for i, state in enumerate(dict.fromkeys(named))}
        self.arcs = [
            Arc(
                index[m.source],
                index[m.target],
                m.weight,
                m.clock,
                frozenset(m.restart),
                frozenset(m.pause),
            )
            for m in diagram.moves
        ]
        start = {index[state]: p for state, p in diagram.start}
        self.simulator = Simulator(len(index), self.arcs, start, samplers)
        self.choices = self.simulator.choices()
        self.is_down = np.array([state not in diagram.up for state in index])


class _Runs(NamedTuple):
    """The units, and for each submodel its states and when its causes are due."""

    units: Units
    diagrams: list[tuple[Integers, Timers]]

    def only(self, runs: Integers) -> _Runs:
        return _Runs(self.units.only(runs), [(x[runs], own.only(runs)) for x, own in self.diagrams])


class _Tally:
    """The time up, the time down, the failures and the restorations of each run.

    `totals` has them before the beginning, the middle and the end of the span, and `states` the
    last states, for the runs that are no longer kept. `down` is of those that are.
    """

    def __init__(self, span: tuple[float, float], down: Mask):
        self.down, self._marks = down, np.array([[span[0]], [sum(span) / 2], [span[1]]])
        self._counted = self._marks * [[1 - INSTANT], [1 - INSTANT], [1]] + [[0], [0], [math.inf]]
        self.totals, self._sums = np.zeros((2, 4, 3, len(down)))
        self.states, self._kept = np.zeros(len(down), dtype=int), np.arange(len(down))

    def add(self, now: Array, then: Array, down: Mask) -> None:
        """Time passes from `now`, and `then` the system is found `down` or not."""
        lapse = np.minimum(then, self._marks) - np.minimum(now, self._marks)
        self._sums[0] += lapse * ~self.down
        self._sums[1] += lapse * self.down
        if (down != self.down).any():
            is_before = then < self._counted
            self._sums[2] += is_before & (down > self.down)
            self._sums[3] += is_before & (down < self.down)
        self.down = down

    def keep(self, runs: Integers) -> None:
        self.totals[..., self._kept], self.states[self._kept] = self._sums, self.down
        self._sums = self._sums.take(runs, axis=-1)
        self._kept, self.down = self._kept[runs], self.down[runs]


class SystemSimulator:
    """The layout is in numbers, with rates for its exponential laws."""

    def __init__(self, layout: Layout, samplers: Mapping[str, Sampler]):
        for part in layout.components:
            if part.is_solved_apart:
                raise NotApplicableError(
                    f"{part.name} is given by renewal equations, which do not say what the states "
                    "are, so it cannot be simulated",
                    hint="Give its model as a [diagram]; standby_inspection_diagram is an example.",
                )
        if (units := sum(part.units for part in layout.components)) > MOST_UNITS:
            raise TooLargeError(f"there are {units:,} units, and {MOST_UNITS:,} can be simulated")
        self.layout, self.modes = layout, Modes(layout, samplers)
        self.submodels = [
            _Submodel(part.diagram, {law: samplers[law] for law in part.laws})
            for part in layout.components
            if part.diagram
        ]
        table = GateTable(self.modes.count + len(self.submodels))
        wholes = iter(range(self.modes.count, table.count))
        failures = [
            next(wholes)
            if part.diagram
            else table.add(part.units - part.needed + 1, map(table.any_of, rows.T.tolist()))
            for part, rows in zip(layout.components, self.modes.rows, strict=True)
        ]
        top = table.include(layout.gates, failures, "")
        self.structure = _Structure(table.count, table.below(top))

    def fastest_rate(self) -> float:
        """No state has constant rates that add up to more."""
        modes = self.modes
        own = sum(times.rates.sum() for times in (modes.lives, modes.waits, modes.repairs))
        return float(own + sum(part.choices.totals[:, -1].max() for part in self.submodels))

    @np.errstate(divide="ignore")
    def events(self, rng: np.random.Generator, end: float, most: int) -> int:
        """How many the busiest of a few runs has by the time `end`, counted up to `most`."""
        return self._events(self._started(rng, _SCOUTS), np.zeros(2, dtype=bool), end, most)

    def _events(self, runs: _Runs, stops: Mask, end: float, most: int) -> int:
        for event in range(most):
            down = self._is_down(runs)
            when = self._next_time(runs, down, stops)
            if not (acts := when < end).any():
                return event
            then = np.where(acts, when, runs.units.now)
            self._advance(runs, then, acts, self._is_paused(down), acts)
        return most

    @np.errstate(divide="ignore")
    def run(
        self,
        rng: np.random.Generator,
        runs: int,
        watches: Sequence[Watch],
        absorbing: Sequence[int],
        span: tuple[float, float],
        most_events: int,
        report: Callable[[float], None] = lambda _: None,
    ) -> Observed:
        """Tests at the very end of the span are not made.

        A span that begins later than 0 counts the arcs at its beginning, and none at its end.
        """
        begin, end = span
        in_state = np.array([[i in watch.states for i in (0, 1)] for watch in watches])
        on_arc = np.array([[i in watch.arcs for i in (0, 1)] for watch in watches])
        is_endless, stops = end == math.inf, np.isin([0, 1], absorbing)
        has_rates = on_arc.any() and not (begin or is_endless or self.layout.laws)
        live = self._started(rng, runs)
        tally = _Tally(span, self._is_down(live))
        for event in range(most_events + 1):
            now, is_paused = live.units.now, self._is_paused(tally.down)
            if event % 16 == 0:
                report(runs - len(now) + (now.sum() / end if end else 0))
            when = self._next_time(live, tally.down, stops)
            acts = inside = when < end * (1 - INSTANT)
            if not (begin or is_endless):
                acts = inside | (when <= end * (1 + INSTANT))
            then = np.where(inside, when, now if is_endless else end)
            self._advance(live, then, acts, is_paused, inside)
            tally.add(now, then, self._is_down(live))
            if not (unfinished := np.count_nonzero(inside)):
                break
            if is_endless and event == _PATIENCE and unfinished > _SCOUTS:
                scouts, left = live.only(np.flatnonzero(inside)[:_SCOUTS]), most_events - event
                if self._events(scouts, stops, end, left) == left:
                    break
            if unfinished < 0.8 * len(now) and not has_rates:
                live = live.only(going := np.flatnonzero(inside))
                tally.keep(going)
        if unfinished and not is_endless:
            raise too_many_events(most_events)
        rates = self._rate_of_change(live, tally.down) if has_rates else 0
        tally.keep(np.arange(0))
        state = tally.states
        final = in_state[:, state] + on_arc[:, state] * ~stops[state] * rates
        before = np.tensordot(np.hstack([in_state, on_arc]), tally.totals, 1)
        integral = before[:, 2] - before[:, 0]
        integral[in_state[:, state] & is_endless] = math.inf
        early = before[:, 1] - before[:, 0]
        return Observed(final.astype(float), integral, early, int(unfinished))

    def _started(self, rng: np.random.Generator, count: int) -> _Runs:
        runs = _Runs(Units(self.modes, rng, count), [])
        for part in self.submodels:
            state, timers = part.simulator.started(rng, count, part.choices)
            part.simulator.race(
                rng, part.choices, state, timers.due, np.arange(count), runs.units.now
            )
            runs.diagrams.append((state, timers))
        return runs

    def _is_down(self, runs: _Runs) -> Mask:
        failed = runs.units.failed
        if self.submodels:
            pairs = zip(self.submodels, runs.diagrams, strict=True)
            failed = np.vstack([failed, *(part.is_down[state] for part, (state, _) in pairs)])
        return self.structure.is_down(failed)

    def _is_paused(self, down: Mask) -> Mask:
        return down & self.layout.is_idle_when_down

    def _next_time(self, runs: _Runs, down: Mask, stops: Mask) -> Array:
        """Nothing more happens to a run in a state that `stops` it."""
        when = runs.units.next_time(self._is_paused(down))
        for _, (due, _) in runs.diagrams:
            when = np.minimum(when, due.min(axis=1))
        return np.where(stops[down.astype(int)], math.inf, when)

    def _advance(
        self, runs: _Runs, now: Array, acts: Mask, is_paused: Mask, has_tests: Mask
    ) -> None:
        runs.units.advance(now, acts, is_paused, has_tests)
        rng = runs.units.rng
        for part, (state, timers) in zip(self.submodels, runs.diagrams, strict=True):
            due = timers.due
            if len(moving := np.flatnonzero(acts & (due.min(axis=1) <= now * (1 + INSTANT)))):
                cause = due[moving].argmin(axis=1)
                part.simulator.move(rng, part.choices, state, timers, moving, cause, now)
                part.simulator.race(rng, part.choices, state, due, moving, now)

    def _rate_of_change(self, runs: _Runs, down: Mask) -> Array:
        """The sum of the constant rates whose events would now fail the system, or restore it.

        Each event is tried on a copy of the runs.
        """
        is_paused, total = self._is_paused(down), np.zeros(len(down))
        own = runs.units.rates(is_paused)
        pairs = zip(self.submodels, runs.diagrams, strict=True)
        for row, rates in enumerate([*own, *(x.choices.totals[s, -1] for x, (s, _) in pairs)]):
            if not len(which := np.flatnonzero(rates)):
                continue
            trial, everywhere = runs.only(which), np.ones(len(which), dtype=bool)
            if row < len(own):
                trial.units.hasten(row)
            else:
                trial.diagrams[row - len(own)][1].due[:, -1] = -math.inf
            self._advance(trial, trial.units.now, everywhere, is_paused[which], ~everywhere)
            total[which] += rates[which] * (self._is_down(trial) != down[which])
        return total
