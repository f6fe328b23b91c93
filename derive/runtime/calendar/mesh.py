"""The times that no step may pass over, so that the solver sees all that the rates do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from derive.runtime.calendar.rates import CalendarRate, RateFault, probe_times
from derive.runtime.core.arrays import Array
from derive.runtime.core.errors import DomainError

# The first interval has at most this share of each integrated rate, and so an error of its square.
OPENING_SHARE = 1e-8


class RateMesh:
    """Each rate is integrated between all its probe times, up to the first `fault` of any.

    Neighbouring intervals are then joined wherever one Gauss rule gives the sum of theirs.
    """

    def __init__(self, rates: Sequence[CalendarRate]):
        self.rates = rates
        self.fault: RateFault = min(rate.fault for rate in rates)
        end = self.fault.time
        if end <= 0:
            raise DomainError(self.fault.message)
        marks = np.unique(np.concatenate([np.append(rate.marks, rate.turns) for rate in rates]))
        self.marks = np.append(marks[marks < end], end)
        self.frequency = max(rate.frequency for rate in rates)
        times = np.unique(np.concatenate([probe_times([end]), *(rate.probes for rate in rates)]))
        times = np.append(times[times < end], end)
        self._rule = np.polynomial.legendre.leggauss(7 if self.frequency else 5)
        integrals = self._integrals(times[:-1], times[1:])
        is_early = (times[:-1] < 1e-20) & ~np.isfinite(integrals).all(axis=0)
        first = int(np.flatnonzero(is_early).max(initial=-1)) + 1
        self.times, self._pieces = times[first:], np.nan_to_num(integrals[:, first:])
        with np.errstate(over="ignore"):
            self._integrated = np.cumsum(np.column_stack([self._head(), self._pieces]), axis=1)

    @cached_property
    def _noise(self) -> Array:
        """By rate and time: the error of its arithmetic, beyond what any product has."""
        with np.errstate(all="ignore"):
            errors = [rate.rounding(self.times) - 1e-13 * rate(self.times) for rate in self.rates]
        return np.fmax(errors, 0)

    def noise(self, low: float, high: float) -> Array:
        """For each rate, its mean between two times."""
        first, last = np.searchsorted(self.times, [low, high], "right")
        return np.asarray(self._noise[:, max(first - 1, 0) : last + 1].mean(axis=1))

    @cached_property
    def _poles(self) -> dict[tuple[float, int], tuple[Array, Array]]:
        """By mark and side, where some rate grows towards it: c and p such that the integral of
        each rate within x of the mark is c x^p."""
        found, gap = {}, 2.0**8 * np.spacing(self.marks)
        for side in (1, -1):
            near, far = (
                np.array([rate(self.marks + side * k * gap) for rate in self.rates])
                for k in (1, 2.0**8)
            )
            with np.errstate(all="ignore"):
                powers = np.fmax(1 + np.log2(far / near) / 8, 1e-3)
                is_pole = (far > 0) & (near > 1.005 * far) & np.isfinite(near)
                sizes = np.where(is_pole, near * gap ** (1 - powers) / powers, 0)
            for i in np.flatnonzero(is_pole.any(axis=0)):
                found[float(self.marks[i]), side] = sizes[:, i], np.fmin(powers[:, i], 1)
        return found

    def unseen(self, low: float, high: float) -> Array:
        """For each rate, a bound on what a step misses of its integral beside a pole at either end.

        That is the part before the first node, where halving the step shows little of it.
        """
        reach, missed = max((high - low) / 32, math.ulp(high)), np.zeros(len(self.rates))
        for key in self._poles.keys() & {(low, 1), (high, -1)}:
            sizes, powers = self._poles[key]
            missed += sizes * reach**powers
        return missed

    def is_ever_positive(self) -> Array:
        """For each rate, 1 unless it is 0 throughout."""
        return np.where(self._integrated[:, -1] > 0, 1.0, 0.0)

    def _integrals(self, low: Array, high: Array) -> Array:
        nodes, weights = self._rule
        times = low[:, None] + np.outer(high - low, (nodes + 1) / 2)
        with np.errstate(all="ignore"):
            return np.array([rate(times) @ weights * (high - low) / 2 for rate in self.rates])

    def _head(self) -> Array:
        """The integrals up to the first time, as those of the powers of t that fit there."""
        first = self.times[:1]
        found = []
        for rate in self.rates:
            near, far = np.nan_to_num(rate(first * [1, 2.0**20]))
            power = 1 + np.log2(far / near) / 20 if near and far else 1.0
            if not power > 1e-6:
                raise DomainError(
                    f"the rate {rate.name} grows so fast towards t = 0 that its integral is infinite"
                )
            found.append(near * first[0] / power)
        return np.array(found)

    def opening(self, earliest: float, fastest: float) -> tuple[float, Array]:
        """A time that is negligible beside `earliest`, and the mean of each rate up to it.

        A rate may be infinite at 0, where no polynomial fits it. `fastest` bounds the constant rates.
        """
        then = self._integrated[:, np.searchsorted(self.times[1:], earliest, "right")]
        is_small = (self._integrated <= OPENING_SHARE * np.minimum(then, 1)[:, None]).all(axis=0)
        is_small &= self.times <= OPENING_SHARE * earliest / max(1, fastest * earliest)
        if not is_small[0]:
            raise DomainError(
                f"the rates cannot be followed up to t = {earliest:g}: too much happens before "
                f"t = {self.times[0]:.0e}"
            )
        at = np.count_nonzero(is_small) - 1
        return float(self.times[at]), self._integrated[:, at] / self.times[at]

    def next_cut(self, time: float) -> float:
        """The end of the longest interval from this time on that hides nothing from a Gauss rule."""
        at = int(np.searchsorted(self.times, time, "right")) - 1
        ends = np.minimum(
            at + np.array([1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128]), len(self.times) - 1
        )
        mark = self.marks[np.searchsorted(self.marks[:-1], time, "right")]
        ends = np.minimum(ends, np.searchsorted(self.times, mark))
        with np.errstate(all="ignore"):
            sums = np.cumsum(self._pieces[:, at : ends[-1]], axis=1)[:, ends - at - 1]
            whole = self._integrals(np.full(len(ends), self.times[at]), self.times[ends])
            is_plain = (abs(whole - sums) <= (1e-11 + 1e-15 * self.frequency * time) * sums).all(
                axis=0
            )
        return float(self.times[ends[max(int(np.argmin(np.append(is_plain, False))) - 1, 0)]])

    def time_scales(self) -> list[float]:
        """When the integral of each rate reaches 1, or half of its last value if that is less."""
        return [
            float(self.times[np.searchsorted(integrated, min(1, integrated[-1] / 2))])
            for integrated in self._integrated
            if integrated[-1]
        ]
