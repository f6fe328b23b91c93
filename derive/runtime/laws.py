"""What the solver needs to know of a law, and the laws that it treats specially."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.runtime.arrays import Array, Values, require_rate


class Law:
    """The law of a time. Its `args` may be arrays until `like` has picked one point of them."""

    def __init__(self, *args: Values):
        self.args = args
        self.check()

    def check(self) -> None:
        """Refuse arguments for which there is no such law."""

    def like(self, args: Sequence[Values]) -> Law:
        """The law of this family with other arguments."""
        return type(self)(*args)

    def simplest(self) -> Law:
        """The same law in the family that is solved most exactly."""
        return self

    def ends(self) -> Values:
        """Whether the time is sure to end."""
        return True

    def mean(self) -> Values:
        raise NotImplementedError

    def pdf(self, t: Array) -> Array:
        raise NotImplementedError

    def cdf(self, t: Array) -> Array:
        raise NotImplementedError

    def sf(self, t: Array) -> Array:
        raise NotImplementedError

    def quantiles(self, below: Array, above: Array) -> Array:
        """The times with these probabilities below them, then those with these above them."""
        raise NotImplementedError

    def corners(self) -> list[float]:
        """The times where the law has a mass, or its density begins or ends."""
        return []

    def masses(self) -> list[float]:
        """The mass at each corner, for a law without a density."""
        return []

    def mixture(self) -> list[tuple[float, float]]:
        """The weights and rates of a mixture of exponential laws."""
        return []

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        """The transform of t^n / n! times the density or the survival function, if elementary."""
        return None


class Exponential(Law):
    """With a rate of 0, the time never ends."""

    def check(self) -> None:
        require_rate("the rate", self.args[0])

    def ends(self) -> Values:
        return self.args[0] > 0

    def mean(self) -> Values:
        return np.divide(1.0, self.args[0])

    def pdf(self, t: Array) -> Array:
        return self.args[0] * self.sf(t)

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self.args[0] * t)

    def sf(self, t: Array) -> Array:
        return np.exp(-self.args[0] * t)

    def quantiles(self, below: Array, above: Array) -> Array:
        return np.concatenate([-np.log1p(-below), -np.log(above)]) / self.args[0]

    def mixture(self) -> list[tuple[float, float]]:
        return [(1.0, self.args[0])]


class Deterministic(Law):
    """A fixed time."""

    def check(self) -> None:
        require_rate("the time", self.args[0])

    def mean(self) -> Values:
        return self.args[0]

    def cdf(self, t: Array) -> Array:
        return (t >= self.args[0]).astype(float)

    def sf(self, t: Array) -> Array:
        return 1 - self.cdf(t)

    def quantiles(self, below: Array, above: Array) -> Array:
        return np.full(len(below) + len(above), self.args[0])

    def corners(self) -> list[float]:
        return [self.args[0]]

    def masses(self) -> list[float]:
        return [1.0]

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        time = self.args[0]
        if survival:
            return None if n else -np.expm1(-z * time) / z
        return np.exp(-z * time) * math.prod(time / k for k in range(1, n + 1))
