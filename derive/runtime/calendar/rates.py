"""A rate that is a function of t: where it changes abruptly, and up to when it is a rate at all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array, Mask
from derive.runtime.core.error_propagation import UNDERFLOW_ERROR, Uncertain
from derive.runtime.distributions.law_values import law_landmarks
from derive.runtime.distributions.laws import Function, Law

# A rate is examined between these powers of 2, at so many times in each octave.
FIRST_OCTAVE, LAST_OCTAVE, PROBES_PER_OCTAVE = -960, 200, 8
# A part of a rate that changes sign or direction more often than this does so by rounding.
MOST_TURNS = 16
# A rate that oscillates is followed for so many of its shortest periods, with so many probes in each.
MOST_PERIODS, PROBES_PER_PERIOD = 10_000, 11
sin, cos = np.sin, np.cos  # For the rates of generated modules.


class RateFault(NamedTuple):
    """The rate is none after `time`. One that `overflows` only leaves the range of floats."""

    time: float
    message: str
    overflows: bool = False


def rate_values(function: Function, times: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(function(times) + np.zeros(times.shape), dtype=float)


def probe_times(marks: Sequence[float]) -> Array:
    """Times in geometric progression from 0, and from both sides of each mark."""
    powers = np.arange(FIRST_OCTAVE * PROBES_PER_OCTAVE, LAST_OCTAVE * PROBES_PER_OCTAVE + 1)
    offsets = 2.0 ** -np.arange(3, 50.5, 0.5)
    near = np.outer(marks, np.concatenate([1 - offsets, [1], 1 + offsets]))
    return np.unique(np.concatenate([2.0 ** (powers / PROBES_PER_OCTAVE), near.ravel()]))


def earliest_where(holds: Callable[[Array], Mask], low: float, high: float) -> float:
    """The earliest float at which something holds that does so at `high`, and not at `low`."""
    while np.nextafter(low, high) < high:
        times = np.linspace(low, high, 65)
        at = 1 + int(np.argmax(np.append(holds(times[1:-1]), True)))
        low, high = times[at - 1], times[at]
    return float(high)


def turning_times(part: Function, times: Array) -> list[float]:
    """The zeros and the local extremes of a function, as far as these times bracket them."""
    values = rate_values(part, times)
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]

    def changes(series: Array) -> list[tuple[int, int]]:
        signed = np.flatnonzero(series)
        at = np.flatnonzero(np.diff(np.sign(series[signed])))
        pairs = zip(signed[at].tolist(), signed[at + 1].tolist(), strict=True)
        return sorted(pairs, key=lambda pair: -abs(series[pair[1]]))[:MOST_TURNS]

    def zero(i: int, j: int) -> float:
        return earliest_where(
            lambda t: rate_values(part, t) * np.sign(values[i]) <= 0, times[i], times[j]
        )

    def extreme(i: int, j: int) -> float:
        low, high = times[i], times[j + 1]
        for _ in range(11):
            finer = np.linspace(low, high, 65)
            best = int(np.argmax(np.sign(slopes[i]) * rate_values(part, finer)))
            low, high = finer[max(best - 1, 0)], finer[min(best + 1, 64)]
        return float(finer[best])

    with np.errstate(all="ignore"):
        slopes = np.diff(values)
        slopes[abs(slopes) <= 1e-13 * abs(values[1:])] = 0
    return [*(zero(*at) for at in changes(values)), *(extreme(*at) for at in changes(slopes))]


def wave_turns(wave: Function, times: Array, known: Array) -> Array:
    """The `known` turns, and all the extremes and zeros of a function that has thousands of them."""
    times = np.union1d(times[1:], known)
    times = times[np.append(True, np.diff(times) > 1e-10 * times[1:])]
    values = rate_values(wave, times)
    with np.errstate(all="ignore"):
        signs = np.sign(np.diff(values)) * (abs(np.diff(values)) > 1e-13 * abs(values[1:]))
    moving = np.flatnonzero(np.nan_to_num(signs))
    at = np.flatnonzero(np.diff(signs[moving]))
    low, high, sign = times[moving[at]], times[moving[at + 1] + 1], signs[moving[at]]
    widths = high - low
    for _ in range(30):
        left, right = low + 0.49 * (high - low), low + 0.51 * (high - low)
        rises = sign * rate_values(wave, left) < sign * rate_values(wave, right)
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    after = np.append(known, math.inf)[np.searchsorted(known, low - 1e-6 * widths)]
    known = np.union1d(known, low[after > low + 1e-6 * widths])
    times = np.union1d(times, known)
    is_above = rate_values(wave, times) > 0
    at = np.flatnonzero(np.diff(is_above))
    at = at[times[at] > 1e-100]
    low, high = times[at], times[at + 1]
    for _ in range(55):
        middle = (low + high) / 2
        stays = (rate_values(wave, middle) > 0) == is_above[at]
        low, high = np.where(stays, middle, low), np.where(stays, high, middle)
    return np.union1d(known, high)


class CalendarRate:
    """A function of an array of times, under the `name` that errors give it.

    Sampling cannot find a short pulse. But a pulse, a step or a kink lies at a zero or an extreme
    of some smoother expression inside the rate, such as t - 50. Those are its `parts`, the
    innermost first. It may also have the functions of `laws`. Parts with a sine or a cosine are its
    `waves`, and the angles of those grow at the `frequencies`.
    """

    def __init__(
        self,
        name: str,
        function: Function,
        parts: Sequence[Function] = (),
        laws: Sequence[Law] = (),
        waves: Sequence[Function] = (),
        frequencies: Sequence[float] = (),
    ):
        self.name, self.function, self.laws = name, function, laws
        self.frequency, self._wave_count = max(map(abs, frequencies), default=0), len(frequencies)
        self.waves, self.parts = (waves, parts) if self.frequency else ((), [*parts, *waves])

    def __call__(self, times: Array) -> Array:
        """Its values, of which rounding may not make one negative."""
        return np.maximum(rate_values(self.function, times), 0)

    @cached_property
    def marks(self) -> list[float]:
        """The times near which it may change on any scale."""
        found = [float(mark) for mark in law_landmarks(self.laws)]
        for part in self.parts:
            found += turning_times(part, probe_times(found))
        return sorted(set(found))

    @cached_property
    def _grid(self) -> Array:
        """Geometric probes, and even ones as well if it oscillates."""
        times = probe_times(self.marks)
        if not self.frequency:
            return times
        end = min(2 * math.pi * MOST_PERIODS / self.frequency, times[-1])
        even = np.linspace(0, end, MOST_PERIODS * PROBES_PER_PERIOD * self._wave_count + 1)
        return np.union1d(times[times < end], even[1:])

    @cached_property
    def turns(self) -> Array:
        """The zeros and extremes of its waves."""
        found = np.zeros(0)
        for wave in self.waves:
            found = wave_turns(wave, self._grid, found)
        return found

    @cached_property
    def probes(self) -> Array:
        """Times between which it hides nothing."""
        return np.union1d(self._grid, self.turns)

    @cached_property
    def fault(self) -> RateFault:
        """When it first is negative, infinite or undefined. It may be undefined at a step."""
        times = self.probes
        values = rate_values(self.function, times)
        faulty = self._is_faulty(times) & ~(
            np.isnan(values) & np.isin(times, [*self.marks, *self.turns])
        )
        # Close to 0, a product such as exp(-1 / t) / t^2 is lost to overflow.
        first = int(np.argmax(np.isfinite(values) | (times > 1e-20)))
        if not faulty[first:].any():
            cause = "rates in t are followed only up to t = 1e60"
            if self.frequency:
                cause = (
                    f"the rate {self.name} is followed only for {MOST_PERIODS:,} periods, "
                    f"up to t = {times[-1]:.6g}"
                )
            return RateFault(times[-1], cause, True)
        at = first + int(np.argmax(faulty[first:]))
        time = earliest_where(self._is_faulty, times[at - 1], times[at]) if at > first else 0.0
        if -math.inf < values[at] < 0:
            time = time if time > 1e-100 else 0.0
            return RateFault(time, f"the rate {self.name} is negative after t = {time:.6g}")
        if not np.isfinite(values[at + 1 :][:1]).any() and time and not self._is_marked(time):
            if any(rate_values(law.sf, times[at : at + 1])[0] < 1e-290 for law in self.laws):
                reason = "the survival function of its law underflows"
            else:
                reason = "it, or a part of it, is beyond floating-point numbers"
            cause = f"the rate {self.name} cannot be computed after t = {time:.6g}, where {reason}"
            return RateFault(time, cause, True)
        what = "undefined after" if np.isnan(values[at]) else "infinite at"
        return RateFault(np.nextafter(time, 0), f"the rate {self.name} is {what} t = {time:.6g}")

    def _is_marked(self, time: float) -> bool:
        return bool(np.isclose(time, np.append(self.marks, self.turns), 1e-12, 0).any())

    def _is_faulty(self, times: Array) -> Mask:
        values = rate_values(self.function, times)
        faulty, below = ~np.isfinite(values), np.flatnonzero(values < 0)
        if len(below):
            faulty[below] |= -values[below] > self.rounding(times[below])
        return faulty

    def rounding(self, times: Array) -> Array:
        """The error of its own arithmetic, which is large where terms cancel."""
        if self.laws:  # Their functions carry no errors.
            return 1e-14 * np.nan_to_num(self(times / 2), posinf=0)
        with np.errstate(all="ignore"):
            found = self.function(Uncertain(times, UNDERFLOW_ERROR))
        return np.nan_to_num(found.error + 0 * times, posinf=0)
