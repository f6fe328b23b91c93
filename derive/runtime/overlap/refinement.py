"""Results from approximations that are refined until they agree, with estimates of their errors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.distributions.laws import Law
from derive.runtime.overlap.realisations import quartiles_of

# The relative error that is promised, that which is aimed at, and that which is if it comes cheaply.
OVERLAP_TARGET, OVERLAP_AIM, OVERLAP_IDEAL = 1e-6, 6e-7, 1e-10
# The work that a method may do for the ideal, and in all. A unit takes about 20 nanoseconds.
IDEAL_WORK, MOST_OVERLAP_WORK = 1e7, 4e8
# Rounding leaves at least this relative error.
OVERLAP_NOISE = 1e-11
# Levels may agree by chance, so an error below the target is stated up to this many times larger.
# One that misses it converges slowly, and is stated the second number of times larger.
SPARE_MARGIN, MISSED_MARGIN = 20, 3
# An extrapolation uses this many lattices at most.
MOST_EXTRAPOLATED = 9


class Approximation(NamedTuple):
    values: Array
    errors: Array

    def within(self, share: float) -> Values:
        return self.errors <= share * abs(self.values)

    def or_better(self, other: Approximation) -> Approximation:
        is_better = other.errors < self.errors
        return Approximation(
            *(np.where(is_better, new, old) for old, new in zip(self, other, strict=True))
        )


def unknown_values(count: int) -> Approximation:
    return Approximation(np.full(count, math.nan), np.full(count, math.inf))


def refined(
    count: int,
    attempt: Callable[[int, float], tuple[Array, float] | None],
    judge: Callable[[Sequence[Array]], Approximation],
    floor: Callable[[], float] = float,
) -> Approximation:
    """The best that `judge` makes of the results of the levels 0, 1, 2, ....

    `attempt(level, allowed)` gives `count` values and the work that they took, or None if there is no
    such level or it would take more than is allowed. An error below `floor()` is small enough.
    """
    results: list[Array] = []
    judged: list[Array] = []
    best, spent = unknown_values(count), 0.0
    for level in itertools.count():
        is_enough = best.within(OVERLAP_AIM) | (best.errors < floor())
        allowed = IDEAL_WORK if is_enough.all() else MOST_OVERLAP_WORK
        found = None if best.within(OVERLAP_IDEAL).all() else attempt(level, allowed - spent)
        if found is None:
            break
        results.append(found[0])
        spent += found[1]
        if len(results) >= 3:
            values, errors = judge(results)
            for weight, earlier in zip((1.5, 0.05), reversed(judged), strict=False):
                errors = np.fmax(errors, weight * abs(values - earlier))
            judged.append(values)
            errors = np.nan_to_num(
                errors + OVERLAP_NOISE * abs(values), nan=math.inf, posinf=math.inf
            )
            # Where the levels are far apart, none may be near the truth.
            errors = np.where(errors > 0.01 * abs(values), 10 * errors, errors)
            # An earlier estimate that a finer level contradicts is not believed.
            doubt = abs(best.values - values) - errors
            best = best._replace(
                errors=np.where(doubt > best.errors, 2 * doubt + errors, best.errors)
            )
            best = best.or_better(Approximation(values, errors))
    room = np.fmax(best.errors, 0.99 * OVERLAP_TARGET * abs(best.values))
    room = np.where(best.within(OVERLAP_TARGET), room, MISSED_MARGIN * best.errors)
    return best._replace(errors=np.minimum(SPARE_MARGIN * best.errors, room))


def by_differences(results: Sequence[Array], is_rough: bool) -> Approximation:
    """Of realisations. Exponentials gain a factor of 10 or more at each level; polynomials that meet
    a kink gain little, and erratically."""
    changes = abs(np.diff(results[-4:], axis=0))[::-1]
    weights = np.array([4, 0.7, 0.1] if is_rough else [3, 0.05, 0])[: len(changes), None]
    return Approximation(results[-1], (weights * changes).max(axis=0))


def onset_powers(law: Law) -> list[float]:
    """The a with which the cdf grows as x^a just after 0 and after each corner, if a is not whole."""
    found = []
    for _, part in law.components():
        if part.masses() or part.mixture():
            continue
        for age in (0.0, *part.corners()):
            spans = 1e-8 * (quartiles_of(part)[1] + age) * np.array([1, 2])
            ratio = np.divide(*part.pdf(age + spans)[::-1])
            power = 1 + math.log2(ratio) if 0 < ratio < math.inf else 1.0
            if abs(power - round(power)) > 0.005:
                found.append(power)
    return found


def error_powers(onsets: Sequence[float], racing: Collection[float]) -> list[float]:
    """The powers of the step in a lattice's error, the lowest first.

    Rounding a time whose cdf begins as x^a adds the powers a + 1, a + 2, .... Two times that are
    `racing` from one instant end in its first step with a chance of the sum of their powers.
    """
    bases = [1.0, *racing, *(1 + a for a in onsets)]
    bases += [1 + a + b for a, b in itertools.combinations_with_replacement(onsets, 2)]
    powers: list[float] = []
    for power in sorted(base + k for base in bases for k in range(MOST_EXTRAPOLATED)):
        if not powers or power > powers[-1] + 0.02:
            powers.append(round(power) if abs(power - round(power)) < 0.02 else power)
    return powers


def richardson_limit(
    results: Sequence[Array], steps: Sequence[float], powers: Sequence[float]
) -> Approximation:
    """Richardson's limit of the results for these steps. Its error is judged from the
    limits without the finest result, without the two finest, and without the coarsest."""

    def limit(first: int, end: int) -> Array:
        shares = np.array(steps[first:end]) / steps[end - 1]
        terms = shares ** np.array([0, *powers[: end - first - 1]])[:, None]
        return np.linalg.solve(terms, np.eye(end - first)[0]) @ np.array(results[first:end])

    best, end = unknown_values(len(results[0])), len(results)
    for first in range(max(end - MOST_EXTRAPOLATED, 0), end - 3):
        values = limit(first, end)
        changes = [
            3 * abs(values - limit(first, end - 1)),
            0.25 * abs(values - limit(first, end - 2)),
            1.5 * abs(values - limit(first + 1, end)),
        ]
        best = best.or_better(Approximation(values, np.max(changes, axis=0)))
    return best
