"""Values over time of a process whose clocks overlap: from its transform, or on lattices."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.overlap.approximations import Approximations
from derive.runtime.overlap.blocks import StateValues
from derive.runtime.overlap.oscillations import Oscillations
from derive.runtime.overlap.refinement import (
    MOST_OVERLAP_WORK,
    OVERLAP_TARGET,
    Approximation,
    by_differences,
    refined,
    unknown_values,
)
from derive.runtime.transient.lattice import Lattice, delays_of, lattice_up_to

# One series serves the times within this factor of the latest, and its period is that many times it.
SERIES_SPAN, SERIES_PERIOD = 3, 3
# At the first level a series has these terms beyond those that oscillations need, and the aliasing
# error exp(-FIRST_ALIASING). Each level adds to both, so that its errors are its own.
FIRST_TERMS, FIRST_ALIASING = 28, 21
# No value is sought below the first share of a function's earlier size, nor on a curve below the second.
SERIES_NOISE, CURVE_NOISE = 2e-11, 1e-8
# More times than this are a curve.
MOST_SINGLE_TIMES = 12
# Times within this many of the longest delay are early.
EARLY_DELAYS = 8
# A series follows oscillations of up to this many waves in its period.
MOST_WAVES = 2_000
# A time between the steps of a lattice is interpolated from up to this many of them, and then a cell
# between corners has at least that many.
STENCIL, FEWEST_BETWEEN = 8, 5


class Course(NamedTuple):
    """What `read` makes of the states' values, integrated `order` times. With a `discount` r, the
    integral of exp(-r t) times that."""

    read: Callable[[StateValues], Values]
    order: int
    discount: float | None


def accelerated(terms: Array) -> Array:
    """The sums of series along the first axis, by Wynn's epsilon algorithm on their last terms."""
    column = np.cumsum(terms, axis=0)[-(FIRST_TERMS - 3) :]
    best, least, before = column[-1], abs(terms[-1]), np.zeros((len(column) + 1, 1))
    for k in range(1, len(column) - 1):
        before, column = column, before[1:-1] + 1 / np.diff(column, axis=0)
        if k % 2 == 0:
            change = abs(column[-1] - column[-2])
            best, least = np.where(change < least, column[-1], best), np.fmin(change, least)
    return best


class TimeCourses:
    """Each solution serves every measure."""

    def __init__(self, ways: Approximations):
        self.ways, self._oscillations = ways, Oscillations(ways.blocks, ways.laws)
        self._solved: dict[Hashable, tuple[StateValues, float]] = {}

    def at(self, course: Course, times: Array) -> Approximation:
        """For positive times. Each method, the better first, is tried where the other has missed."""
        best, floors = unknown_values(len(times)), np.zeros(len(times))
        by_series = [True, False]
        if self.ways.is_sharp and self._is_quick_on_lattices(times):
            by_series.reverse()
        # Many times share their series with any that are asked for later, as by a quadrature.
        is_curve = len(times) > MOST_SINGLE_TIMES
        for is_series in by_series:
            untried = np.ones(len(times), dtype=bool)
            while (
                waiting := untried & ~best.within(OVERLAP_TARGET) & (best.errors > floors)
            ).any():
                top = float(times[waiting].max())
                if is_curve and is_series:
                    top = SERIES_SPAN ** math.ceil(math.log(top, SERIES_SPAN))
                untried &= times < min(top / SERIES_SPAN, times[waiting].max())
                group = np.flatnonzero(waiting & ~(untried & is_series))
                if is_series:
                    first = top / SERIES_SPAN if is_curve else times[group].min()
                    found, floors[group] = self._by_series(
                        course, times[group], first, top, is_curve
                    )
                else:
                    found = self._on_lattices(course, times[group])
                known = Approximation(best.values[group], best.errors[group])
                best.values[group], best.errors[group] = known.or_better(found)
                if is_curve:
                    largest = abs(best.values[best.within(OVERLAP_TARGET)]).max(initial=0)
                    floors = np.maximum(floors, CURVE_NOISE * largest)
        return best

    def _by_series(
        self, course: Course, times: Array, first: float, top: float, is_curve: bool
    ) -> tuple[Approximation, float]:
        """The accelerated Fourier series of the transform on a vertical line, for times from `first`
        to `top`. Also the error that no method would better, if the function has died away."""
        rate, period, works, sizes = course.discount or 0.0, SERIES_PERIOD * top, [0.0], [0.0]
        noise = CURVE_NOISE if is_curve else SERIES_NOISE
        waves = self._oscillations.highest_frequency(first, top) * period / (2 * math.pi)
        if waves > MOST_WAVES:
            return unknown_values(len(times)), 0.0

        def attempt(level: int, allowed: float) -> tuple[Array, float] | None:
            count = math.ceil(waves) + FIRST_TERMS + 4 * level
            damping = (FIRST_ALIASING + 2 * level) / period + max(-rate, 0)
            s = damping + 2j * math.pi / period * np.arange(count)
            s[0] += 1e-100j
            key = top, count, rate, level
            if key not in self._solved and 1.5 * works[-1] <= allowed:
                self._sample(key, s + rate, self.ways.equations(level, top), allowed)
            if key not in self._solved or self._solved[key][1] > allowed:
                return None
            values, work = self._solved[key]
            works.append(work)
            samples = course.read(values) / (s + rate) ** course.order
            samples = samples if course.discount is None else samples / s
            sizes.append(noise * damping * abs(samples[0]))
            samples[0] /= 2
            total = accelerated(samples[:, None] * np.exp(1j * np.outer(s.imag, times)))
            return 2 / period * np.exp(damping * times) * total.real, work

        is_rough = self.ways.has_sharp_pairs or self._is_early(first)
        judge = partial(by_differences, is_rough=is_rough)
        return refined(len(times), attempt, judge, lambda: sizes[-1] / 5), sizes[-1]

    def _sample(self, key: Hashable, points: Array, equations: Values, allowed: float) -> None:
        rows = []
        for s in points if equations else ():
            found = equations.solve(range(len(equations.blocks)), equations.tensors.starts(), s)
            rows.append(equations.tensors.values(found))
            if equations.work * len(points) / len(rows) > 1.5 * allowed:
                return
        if rows:
            self._solved[key] = by_key(rows), min(equations.work, allowed)

    def _lattices(self, times: Array) -> tuple[Lattice, list[float], bool]:
        """The cells between corners, the steps, and whether every time is on a step."""
        top = float(times.max())
        cells = lattice_up_to(delays_of(list(self.ways.laws.values())) or [top], top)
        between = self.ways.steps(cells.step, max(FEWEST_BETWEEN, math.ceil(8 * cells.step / top)))
        joint = Lattice([cells.step, *times], top)
        aligned = self.ways.steps(joint.step, max(2, math.ceil(8 * joint.step / top)))
        is_aligned = not joint.is_rounded and aligned[5] > 0.7 * between[5]
        return cells, aligned if is_aligned else between, is_aligned

    def _lattice_work(self, step: float, top: float) -> float:
        if top / step > MOST_OVERLAP_WORK / 1000:
            return math.inf
        return 1.3 * top / step * self.ways.work_of_step(step, top + (STENCIL + 1) * step)

    def _is_early(self, time: float) -> bool:
        """Whether the kinks of the first few delays are near, for which polynomials converge slowly."""
        return time < EARLY_DELAYS * max(self.ways.spans.values(), default=0)

    def _is_quick_on_lattices(self, times: Array) -> bool:
        work = self._lattice_work(self._lattices(times)[1][6], times.max())
        return work < MOST_OVERLAP_WORK / (3 if self._is_early(times.max()) else 16)

    def _on_lattices(self, course: Course, times: Array) -> Approximation:
        top, (cells, steps, is_aligned) = float(times.max()), self._lattices(times)
        if self._lattice_work(steps[3], top) > MOST_OVERLAP_WORK / 2:
            return unknown_values(len(times))

        def attempt(level: int, allowed: float) -> tuple[Array, float] | None:
            if level == len(steps) or (work := self._lattice_work(steps[level], top)) > allowed:
                return None
            step = steps[level]
            last = math.ceil(top / step) + (1 if is_aligned else STENCIL)
            if (key := (top, step, last)) not in self._solved:
                lattice = self.ways.lattice(step, top + (STENCIL + 1) * step)
                self._solved[key] = by_key(list(lattice.course(last))), work
            series = integrated(
                course.read(self._solved[key][0]) + np.zeros(last + 1), step, course
            )
            if is_aligned:
                return series[np.rint(times / step).astype(int)], work
            count = round(cells.step / step)
            return interpolated(series, times / step, cells.split(times)[0], count), work

        return refined(len(times), attempt, partial(self.ways.extrapolate, steps))


def by_key(rows: list[StateValues]) -> StateValues:
    return {key: np.array([row.get(key, 0) for row in rows]) for key in set().union(*rows)}


def integrated(series: Array, step: float, course: Course) -> Array:
    """Sums up to the step before each, or forward differences, so that a jump counts where it is."""
    for _ in range(-course.order):
        series = np.append(np.diff(series), 0) / step
    for _ in range(course.order):
        series = step * np.append(0, np.cumsum(series[:-1]))
    if course.discount is None:
        return series
    weights = np.exp(-course.discount * step * np.arange(len(series) - 1))
    return step * np.append(0, np.cumsum(series[:-1] * weights))


def interpolated(series: Array, places: Array, cells: Array, steps_in_cell: int) -> Array:
    """Polynomials through the steps around each place, which lie in its own cell between corners."""
    # A frequency at a cell's last step has the events of the next corner.
    count, low = min(STENCIL, steps_in_cell - 1), cells * steps_in_cell
    high = low + steps_in_cell - 1 - count
    first = np.clip(np.floor(places).astype(int) - count // 2 + 1, low, high)
    offsets, total = places - first, np.zeros(len(places))
    for j in range(count):
        weight = math.prod((offsets - k) / (j - k) for k in range(count) if k != j)
        total += weight * series[first + j]
    return total
