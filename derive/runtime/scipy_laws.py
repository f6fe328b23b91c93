"""Laws given as scipy.stats distributions, or as numbers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from derive.runtime.arrays import Array, Values, require
from derive.runtime.errors import DomainError
from derive.runtime.laws import Deterministic, Exponential, FixedTimes, Law
from derive.runtime.scipy_variables import Variable

MOST_VALUES = 20_000
# Quadrature follows no law further into its tail than this.
NEGLIGIBLE_MASS = 1e-100


class Frozen(Law):
    """A continuous distribution of scipy.stats."""

    def __init__(self, distribution: Any):
        self.distribution = distribution
        self.keywords = dict(getattr(distribution, "kwds", {}))
        super().__init__(*getattr(distribution, "args", ()), *self.keywords.values())

    def check(self) -> None:
        negative = self.distribution.cdf(-1e-300)
        if np.any(np.isnan(negative)):
            raise DomainError("the distribution has invalid arguments")
        require_no_negative_time(negative)

    def like(self, args: Sequence[Values]) -> Law:
        if all(np.ndim(arg) == 0 for arg in self.args):
            return self
        count = len(args) - len(self.keywords)
        named = dict(zip(self.keywords, args[count:], strict=True))
        return type(self)(self.distribution.dist(*args[:count], **named))

    def simplest(self) -> Law:
        family = getattr(getattr(self.distribution, "dist", None), "name", None)
        if family == "expon" and self.distribution.support()[0] == 0:
            return Exponential(1 / float(self.mean()))
        return self

    @cached_property
    def _mean(self) -> Values:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = self.distribution.mean()
        return np.where(value >= 0, value, np.inf)[()]

    def mean(self) -> Values:
        return self._mean

    def _safely(self, method: str, points: Array, limit: float) -> Array:
        # Far in a tail many distributions warn, or give nan for what is all but their limit.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = getattr(self.distribution, method)(points)
        return np.where(np.isfinite(values), values, limit)

    def pdf(self, t: Array) -> Array:
        return self._safely("pdf", t, 0)

    def cdf(self, t: Array) -> Array:
        return np.where(t > self._last, 1, self._safely("cdf", np.minimum(t, self._last), 0))

    def sf(self, t: Array) -> Array:
        return np.where(t > self._last, 0, self._safely("sf", np.minimum(t, self._last), 1))

    @cached_property
    def _last(self) -> float:
        """Where the law has ended: its own sf may be no more than 1 - cdf, all noise out there."""
        middle = float(self.distribution.median())
        times = (middle or 1.0) * 2.0 ** np.arange(1, 200)
        for part in np.split(times, [4, 8, 16, 64]):
            left = self._safely("sf", part, 0)
            ended = left <= NEGLIGIBLE_MASS
            ended |= (left < 1e-6) & (self.pdf(part) * part < 1e-6 * left)
            if ended.any():
                return float(min(part[ended][0], self.distribution.support()[1]))
        return float(times[-1])

    def quantiles(self, below: Array, above: Array) -> Array:
        lower = self._safely("ppf", np.maximum(below, 1e-12), 0)
        upper = self._safely("isf", np.maximum(above, 1e-12), self._last)
        return np.concatenate([np.maximum(lower, 0), np.where(above < 1e-30, self._last, upper)])

    def corners(self) -> list[float]:
        return [end for end in map(float, self.distribution.support()) if 0 < end < np.inf]

    def sample(self, rng: np.random.Generator, count: int) -> Values:
        return self.distribution.rvs(size=count, random_state=rng)


class Mixed(Frozen):
    """A scipy.stats.Mixture, whose density may begin and end with each of its components."""

    @cached_property
    def _components(self) -> list[Frozen]:
        return [Frozen(Variable(part)) for part in self.distribution.variable.components]

    @cached_property
    def _last(self) -> float:
        return max(part._last for part in self._components)

    def corners(self) -> list[float]:
        return sorted({corner for part in self._components for corner in part.corners()})


class Discrete(FixedTimes, Frozen):
    """A discrete distribution of scipy.stats, as a table of times and their masses.

    SciPy finds a mass by subtracting `loc` from a time and testing for equality, which rounding
    defeats. So the masses are read before the shift, and the shift is added in decimals.
    """

    def _unshifted(self) -> tuple[Any, Values]:
        """The distribution without its `loc`, and that `loc`."""
        family = getattr(self.distribution, "dist", None)
        if family is None or not hasattr(family, "numargs"):
            return self.distribution, 0.0
        count, named = family.numargs, dict(self.keywords)
        shapes, shift = self.distribution.args[:count], self.distribution.args[count:]
        loc = shift[0] if shift else named.pop("loc", 0.0)
        return (family if hasattr(family, "xk") else family(*shapes, **named)), loc

    def check(self) -> None:
        low = np.asarray(self.distribution.support()[0])
        if np.isnan(low).any() or not np.isfinite(self._unshifted()[1]).all():
            raise DomainError("the distribution has invalid arguments")
        if low.ndim:
            for at in np.flatnonzero(low < 0):
                self.like([np.broadcast_to(arg, low.shape).flat[at] for arg in self.args])
        elif low < 0:
            self.masses()

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        base, loc = self._unshifted()
        points, masses = (base.xk, base.pk) if hasattr(base, "xk") else lattice_masses(base)
        kept = masses > NEGLIGIBLE_MASS
        shift = Fraction(repr(float(loc)))
        shifted = [float(Fraction(repr(float(point))) + shift) for point in points[kept]]
        times, places = np.unique(shifted, return_inverse=True)
        masses = np.bincount(places, masses[kept])
        require_no_negative_time(masses[times < 0].sum())
        return times[times >= 0], masses[times >= 0] / masses[times >= 0].sum()

    def mean(self) -> Values:
        base, loc = self._unshifted()
        if hasattr(base, "xk"):
            return np.add(loc, np.average(base.xk, weights=base.pk))
        return self._mean

    def sample(self, rng: np.random.Generator, count: int) -> Values:
        return rng.choice(self._table[0], count, p=self._table[1])


def lattice_masses(distribution: Any) -> tuple[Array, Array]:
    """The values and masses of a distribution on whole numbers."""
    low, high = map(float, distribution.support())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = max(low, np.floor(distribution.median()) - MOST_VALUES // 2)
        points = np.arange(first, min(high + 1, first + MOST_VALUES))
        masses = np.nan_to_num(distribution.pmf(points))
        beyond = distribution.sf(points[-1]) if masses[-1] > NEGLIGIBLE_MASS else 0.0
    # The masses and the tail are allowed the rounding errors of SciPy's formulas.
    if not (abs(masses.sum() - 1) <= 1e-9 and beyond <= 1e-15):
        raise DomainError(f"a discrete law may take at most {MOST_VALUES:,} values")
    return points, masses


def require_no_negative_time(mass: Values) -> None:
    require(mass <= 1e-13, "the probability of a negative time", mass, "0")


def is_family(value: Any) -> bool:
    """Whether this is a family of scipy.stats whose arguments are yet to be given."""
    if not hasattr(value, "numargs"):
        return False
    from scipy import stats

    return bool(value.numargs) or getattr(stats, str(value.name), None) is value


def as_law(value: Any) -> Law:
    """The law that a caller means."""
    if isinstance(value, Law):
        return value
    if isinstance(value, type) or is_family(value):
        raise DomainError(
            "a family of distributions is not a law until it is frozen with its arguments, "
            "as in stats.gamma(2, scale=5) or stats.Uniform(a=1, b=3)"
        )
    if all(hasattr(value, method) for method in ("cdf", "ccdf", "icdf", "support")):
        if hasattr(value, "components"):
            return Mixed(Variable(value))
        discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(value).__mro__)
        return Discrete(Variable(value)) if discrete else Frozen(Variable(value))
    if all(hasattr(value, method) for method in ("cdf", "sf", "ppf", "support")):
        return Frozen(value) if hasattr(value, "pdf") else Discrete(value)
    try:
        # NumPy would read text, truth values and None as numbers.
        is_number = value is not None and np.asarray(value).dtype.kind in "iufO"
        times = np.asarray(value, dtype=float)[()] if is_number else None
    except (TypeError, ValueError):
        times = None
    if times is None:
        raise DomainError(
            "a law is a frozen scipy.stats distribution of one variable, or a number, "
            f"not {type(value).__name__}"
        )
    return Deterministic(times)
