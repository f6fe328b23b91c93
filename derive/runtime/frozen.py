"""Laws given as frozen scipy.stats distributions, or as numbers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from derive.runtime.arrays import Array, Values, require
from derive.runtime.faults import DomainError
from derive.runtime.laws import Deterministic, Exponential, Law


class Frozen(Law):
    """A continuous or discrete distribution of scipy.stats."""

    def __init__(self, distribution: Any):
        self.distribution = distribution
        self.keywords = dict(getattr(distribution, "kwds", {}))
        super().__init__(*getattr(distribution, "args", ()), *self.keywords.values())

    def check(self) -> None:
        negative = self.distribution.cdf(-1e-300)
        if np.any(np.isnan(negative)):
            raise DomainError("the distribution has invalid arguments")
        require(negative <= 1e-13, "the probability of a negative time", negative, "0")

    def like(self, args: Sequence[Values]) -> Law:
        if all(np.ndim(arg) == 0 for arg in self.args):
            return self
        count = len(args) - len(self.keywords)
        named = dict(zip(self.keywords, args[count:], strict=True))
        return Frozen(self.distribution.dist(*args[:count], **named))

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
            ended = left <= 1e-100
            if hasattr(self.distribution, "pdf"):
                ended |= (left < 1e-6) & (self.pdf(part) * part < 1e-6 * left)
            if ended.any():
                return float(min(part[ended][0], self.distribution.support()[1]))
        return float(times[-1])

    def quantiles(self, below: Array, above: Array) -> Array:
        lower = self._safely("ppf", np.maximum(below, 1e-12), 0)
        upper = self._safely("isf", np.maximum(above, 1e-12), self._last)
        return np.concatenate([np.maximum(lower, 0), np.where(above < 1e-30, self._last, upper)])

    @cached_property
    def _corners(self) -> list[float]:
        low, high = map(float, self.distribution.support())
        if hasattr(self.distribution, "pdf"):
            return [end for end in (low, high) if 0 < end < np.inf]
        listed = getattr(getattr(self.distribution, "dist", self.distribution), "xk", None)
        if listed is not None:
            return [float(x - listed[0] + low) for x in listed]
        if self._last - low > 20_000:
            raise DomainError("a discrete law may take at most 20,000 values")
        return [float(x) for x in np.arange(low, self._last + 0.5)]

    def corners(self) -> list[float]:
        return self._corners

    def masses(self) -> list[float]:
        return (
            [] if hasattr(self.distribution, "pdf") else list(self.distribution.pmf(self._corners))
        )


def as_law(value: Any) -> Law:
    """The law that a caller means."""
    if isinstance(value, Law):
        return value
    if all(hasattr(value, method) for method in ("cdf", "sf", "ppf", "support")):
        return Frozen(value)
    try:
        return Deterministic(np.asarray(value, dtype=float)[()])
    except (TypeError, ValueError) as error:
        if isinstance(error, DomainError):
            raise
        raise DomainError("a law is a frozen scipy.stats distribution, or a number") from None
