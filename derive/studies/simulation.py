"""A discrete-event simulation of a diagram.

It shares no mathematics with the solver: no transforms, no regeneration points, and its own
samplers. Many runs advance together, one event each in every pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from derive.errors import TooLargeError
from derive.runtime.core.arrays import Array, Integers, Mask

Sampler = Callable[[np.random.Generator, int], Array]


class TopReachedError(Exception):
    """A run has entered a state at which an infinite model is cut off."""


class Arc(NamedTuple):
    source: int
    target: int
    weight: float
    clock: str | None
    restart: frozenset[str]
    pause: frozenset[str] = frozenset()


class Timers(NamedTuple):
    """By run: when each cause is `due`, and the time `left` on each clock, NaN unless it is paused."""

    due: Array
    left: Array

    def only(self, runs: Integers | Mask) -> Timers:
        return Timers(self.due[runs], self.left[runs])


class Watch(NamedTuple):
    """What to measure: 1 in each of `states`, and the number of times that `arcs` are taken."""

    states: Sequence[int] = ()
    arcs: Sequence[int] = ()


@dataclass
class Observed:
    """For each watch and run: its value at the end, and its integral over the time observed.

    The value of a count at the end is the rate at which its arcs of constant rate then happen.
    `early` is the part of the integral that falls in the first half of that time.
    """

    final: Array
    integral: Array
    early: Array
    unfinished: int


class Runner(Protocol):
    """Whatever can be run many times. Its states and its arcs are known by their numbers."""

    def run(
        self,
        rng: np.random.Generator,
        runs: int,
        watches: Sequence[Watch],
        absorbing: Sequence[int],
        span: tuple[float, float],
        most_events: int,
        report: Callable[[float], None] = ...,
    ) -> Observed:
        """Observe each run over `span`, or until it is absorbed if the span has no end.

        `report` is told now and then how many runs' worth of the work is done.
        """


class Choices(NamedTuple):
    """By state and cause: the arcs, their cumulative shares, and their total weight."""

    arcs: Integers
    thresholds: Array
    totals: Array


def too_many_events(most_events: int) -> TooLargeError:
    return TooLargeError(
        f"a run takes over {most_events:,} events", hint="Simulate a shorter time."
    )


class Simulator:
    def __init__(
        self,
        count: int,
        arcs: Sequence[Arc],
        start: Mapping[int, float],
        samplers: Mapping[str, Sampler],
        top: Sequence[int] = (),
    ):
        self.is_top = np.isin(np.arange(count), top)
        self.count, self.arcs, self.start = count, arcs, start
        self.samplers = list(samplers.values())
        clocks = {name: i for i, name in enumerate(samplers)}
        self.targets = np.array([arc.target for arc in arcs])
        self.restarts = np.array(
            [[name in arc.restart for name in clocks] for arc in arcs], dtype=bool
        )
        self.pauses = np.array([[name in arc.pause for name in clocks] for arc in arcs], dtype=bool)
        self.has_pauses = bool(self.pauses.any())
        # The last cause of a transition, after the clocks, is the race of the constant rates.
        self.causes = [clocks[arc.clock] if arc.clock else len(clocks) for arc in arcs]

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
        begin, end = span
        choices = self.choices(absorbing)
        in_state, on_arc = (
            np.zeros((len(watches), self.count)),
            np.zeros((len(watches), len(self.arcs))),
        )
        rate_in = np.zeros_like(in_state)
        for w, watch in enumerate(watches):
            in_state[w, list(watch.states)], on_arc[w, list(watch.arcs)] = 1, 1
            for i in watch.arcs:
                rate_in[w, self.arcs[i].source] += self.rate_at(i, end)
        state, timers = self.started(rng, runs, choices)
        due = timers.due
        now, alive = np.zeros(runs), np.arange(runs)
        integral, early = np.zeros((2, len(watches), runs))
        middle = (begin + end) / 2
        for event in range(most_events):
            if event % 16 == 0:
                report(runs - len(alive) + (now[alive].sum() / end if end else 0))
            here = state[alive]
            if self.is_top[here].any():
                raise TopReachedError
            self.race(rng, choices, state, due, alive, now)
            cause = due[alive].argmin(axis=1)
            when = due[alive, cause]
            spent = np.clip(when, begin, end) - np.clip(now[alive], begin, end)
            integral[:, alive] += np.where(in_state[:, here] > 0, spent, 0)
            spent = np.clip(when, begin, middle) - np.clip(now[alive], begin, middle)
            early[:, alive] += np.where(in_state[:, here] > 0, spent, 0)
            goes_on = (when <= end * (1 + 1e-13)) & (when < math.inf)
            alive, cause, when = alive[goes_on], cause[goes_on], when[goes_on]
            if not len(alive):
                break
            now[alive] = when
            taken = self.move(rng, choices, state, timers, alive, cause, now)
            counted = on_arc[:, taken] * (when > begin if begin else 1)
            integral[:, alive] += counted
            early[:, alive] += counted * (when <= middle)
        if len(alive) and end < math.inf:
            raise too_many_events(most_events)
        return Observed((in_state + rate_in)[:, state], integral, early, len(alive))

    def started(
        self, rng: np.random.Generator, runs: int, choices: Choices
    ) -> tuple[Integers, Timers]:
        """The state of each run at the time 0, and when each of its causes is due."""
        state = rng.choice(list(self.start), runs, p=list(self.start.values()))
        due = np.full((runs, len(self.samplers) + 1), math.inf)
        self._wind(rng, due, np.arange(runs), choices.totals[state, :-1] > 0, np.zeros(runs))
        return state, Timers(due, np.full((runs, len(self.samplers)), math.nan))

    def race(
        self,
        rng: np.random.Generator,
        choices: Choices,
        state: Integers,
        due: Array,
        runs: Integers,
        now: Array,
    ) -> None:
        """Draw, for these runs, when the first of the constant rates is due."""
        with np.errstate(divide="ignore"):
            waits = rng.standard_exponential(len(runs)) / choices.totals[state[runs], -1]
        due[runs, -1] = now[runs] + waits

    def rate_at(self, arc: int, time: float) -> float:
        """That of an arc without a clock, and 0 for any other."""
        return 0 if self.arcs[arc].clock else self.arcs[arc].weight

    def pick(
        self,
        rng: np.random.Generator,
        choices: Choices,
        here: Integers,
        runs: Integers,
        cause: Integers,
    ) -> Integers:
        """Draw an arc of its cause for each of these runs, which are in the states `here`."""
        places = (choices.thresholds[here, cause] <= rng.random(len(runs))[:, None]).sum(axis=1)
        arcs: Integers = choices.arcs[here, cause, places]
        return arcs

    def move(
        self,
        rng: np.random.Generator,
        choices: Choices,
        state: Integers,
        timers: Timers,
        runs: Integers,
        cause: Integers,
        now: Array,
    ) -> Integers:
        """Take an arc of its cause in each of these runs, and return those arcs."""
        arc, due = self.pick(rng, choices, state[runs], runs, cause), timers.due
        state[runs] = self.targets[arc]
        running = choices.totals[state[runs], :-1] > 0
        due[runs, cause] = math.inf
        remaining = due[runs, :-1]
        if self.has_pauses:
            left, clock_time = timers.left[runs], now[runs, None]
            left = np.where(self.pauses[arc] & np.isfinite(remaining), remaining - clock_time, left)
            left[self.restarts[arc]] = math.nan
            remaining = np.where(running & ~np.isnan(left), clock_time + left, remaining)
            timers.left[runs] = np.where(running, math.nan, left)
        remaining[self.restarts[arc] | ~running] = math.inf
        due[runs, :-1] = remaining
        self._wind(rng, due, runs, running & np.isinf(remaining), now)
        return arc

    def _wind(
        self, rng: np.random.Generator, due: Array, runs: Integers, fresh: Mask, now: Array
    ) -> None:
        for clock, sample in enumerate(self.samplers):
            which = runs[fresh[:, clock]]
            with np.errstate(divide="ignore"):
                due[which, clock] = now[which] + sample(rng, len(which))

    def choices(self, absorbing: Iterable[int] = ()) -> Choices:
        stopped = set(absorbing)
        groups: dict[tuple[int, int], list[int]] = {}
        for i, arc in enumerate(self.arcs):
            if arc.weight > 0 and arc.source not in stopped:
                groups.setdefault((arc.source, self.causes[i]), []).append(i)
        shape = self.count, len(self.samplers) + 1, max(map(len, groups.values()), default=1)
        choices, thresholds, totals = (
            np.zeros(shape, dtype=int),
            np.full(shape, 2.0),
            np.zeros(shape[:2]),
        )
        for key, members in groups.items():
            cumulative = np.cumsum([self.arcs[i].weight for i in members])
            totals[key] = cumulative[-1]
            choices[key][: len(members)] = members
            thresholds[key][: len(members) - 1] = cumulative[:-1] / cumulative[-1]
        return Choices(choices, thresholds, totals)
