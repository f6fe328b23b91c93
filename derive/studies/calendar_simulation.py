"""A simulation of rates in t, by thinning."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from derive.errors import DeriveError
from derive.runtime.calendar.rates import CalendarRate
from derive.runtime.core.arrays import Array, Integers
from derive.studies.simulation import Arc, Choices, Observed, Sampler, Simulator, Watch

# The envelope is this many times the greatest of so many values in each interval.
_MARGIN, _SAMPLES = 1.1, 9


class Thinning:
    """Candidates come at a piecewise constant rate above the true one, and each is kept with the
    ratio of the two."""

    def __init__(self, rate: CalendarRate):
        self.rate, end = rate, rate.fault.time
        times = np.append(rate.probes[rate.probes < end], end)
        inside = times[:-1, None] + np.outer(np.diff(times), np.linspace(1e-3, 0.999, _SAMPLES))
        self.heights = _MARGIN * np.nan_to_num(rate(inside), posinf=0).max(axis=1, initial=0)
        peaks = _MARGIN * np.nan_to_num(rate(times), posinf=0) * np.isin(times, rate.turns)
        self.heights = np.maximum(self.heights, np.maximum(peaks[:-1], peaks[1:]))
        with np.errstate(over="ignore"):
            self.areas = np.cumsum([0, *(self.heights * np.diff(times))])
        self.times = times

    def next_events(self, rng: np.random.Generator, now: Array) -> Array:
        times, waiting = now.copy(), np.arange(len(now))
        while len(waiting):
            area = np.interp(times[waiting], self.times, self.areas)
            area += rng.standard_exponential(len(waiting))
            at = np.searchsorted(self.areas, area, "right") - 1
            ends = at >= len(self.heights)
            times[waiting[ends]] = math.inf
            waiting, area, at = waiting[~ends], area[~ends], at[~ends]
            due = self.times[at] + (area - self.areas[at]) / self.heights[at]
            times[waiting] = due = np.maximum(due, times[waiting])
            waiting = waiting[rng.random(len(waiting)) * self.heights[at] > self.rate(due)]
        return times


class CalendarSimulator(Simulator):
    """The arcs that are `timed` have the weight 0, and join the race of the constant rates."""

    def __init__(
        self,
        count: int,
        arcs: Sequence[Arc],
        start: Mapping[int, float],
        samplers: Mapping[str, Sampler],
        timed: Mapping[int, CalendarRate],
    ):
        super().__init__(count, arcs, start, samplers)
        thinnings = {rate: Thinning(rate) for rate in set(timed.values())}
        self.timed = {arc: thinnings[rate] for arc, rate in timed.items()}
        self._open: dict[int, list[int]] = {}  # The timed arcs out of each state.
        self._end = math.inf
        self._winners = np.zeros(
            0, dtype=int
        )  # For each run, the timed arc that is due first, or -1.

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
        self._open, self._winners, self._end = {}, np.full(runs, -1), span[1]
        for arc, thinning in self.timed.items():
            if self.arcs[arc].source not in absorbing:
                self._open.setdefault(self.arcs[arc].source, []).append(arc)
                fault = thinning.rate.fault
                is_far = fault.overflows and span[1] == math.inf
                if span[1] > fault.time * (1 + 1e-13) and not is_far:
                    raise DeriveError(fault.message)
        return super().run(rng, runs, watches, absorbing, span, most_events, report)

    def rate_at(self, arc: int, time: float) -> float:
        if arc not in self.timed:
            return super().rate_at(arc, time)
        return float(self.timed[arc].rate(np.array([time]))[0]) if time < math.inf else 0.0

    def race(
        self,
        rng: np.random.Generator,
        choices: Choices,
        state: Integers,
        due: Array,
        runs: Integers,
        now: Array,
    ) -> None:
        super().race(rng, choices, state, due, runs, now)
        self._winners[runs] = -1
        for source in np.unique(state[runs]).tolist():
            here = runs[state[runs] == source]
            for arc in self._open.get(source, ()):
                times = self.timed[arc].next_events(rng, now[here])
                wins = times < due[here, -1]
                due[here[wins], -1], self._winners[here[wins]] = times[wins], arc
            for arc in self._open.get(source, ()):
                fault = self.timed[arc].rate.fault
                is_passed = (due[here].min(axis=1) > fault.time).any()
                if is_passed and self._end == math.inf and fault.time < 1e60:
                    raise DeriveError(f"{fault.message}, and a run lasts longer")

    def pick(
        self,
        rng: np.random.Generator,
        choices: Choices,
        here: Integers,
        runs: Integers,
        cause: Integers,
    ) -> Integers:
        is_timed = (cause == len(self.samplers)) & (self._winners[runs] >= 0)
        return np.where(
            is_timed, self._winners[runs], super().pick(rng, choices, here, runs, cause)
        )
