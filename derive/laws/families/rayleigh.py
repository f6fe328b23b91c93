"""The Rayleigh law, with the survival function exp(-t^2 / (2 sigma^2))."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from derive.laws.family import Family, ManyDigits, Number, PowerHazard
from derive.model.expression import (
    Expr,
    Num,
    power,
)
from derive.model.operators import GammaFunction
from derive.runtime.core.arrays import (
    Array,
    Values,
    require_positive,
)
from derive.runtime.distributions.laws import (
    Exponential,
    Law,
)


class Rayleigh(Law):
    family = "rayleigh"

    def check(self) -> None:
        require_positive("sigma", self.args[0])

    def mean(self) -> Values:
        return self.args[0] * math.sqrt(math.pi / 2)

    def pdf(self, t: Array) -> Array:
        return self.sf(t) * t / self.args[0] / self.args[0]

    def hazard(self, t: Array) -> Array:
        return t / self.args[0] / self.args[0]

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-((t / self.args[0]) ** 2) / 2)

    def sf(self, t: Array) -> Array:
        return np.exp(-((t / self.args[0]) ** 2) / 2)

    def quantiles(self, below: Array, above: Array) -> Array:
        return self.args[0] * np.sqrt(2 * Exponential(1.0).quantiles(below, above))


class RayleighFamily(Family):
    """Survival exp(-t^2 / (2 sigma^2)), moments sigma^n 2^(n/2) gamma(1 + n/2) (Johnson et al. 1994).

    The transform is not elementary.
    """

    parameters = ("sigma",)
    law = Rayleigh

    def transform(self, z: Expr) -> None:
        return None

    def moment(self, n: int) -> Expr:
        half = Fraction(n, 2)
        gamma = GammaFunction(Num(1 + half)) if n % 2 else Num(math.factorial(n // 2))
        return self.args[0] ** n * power(2, half) * gamma

    def power_hazard(self) -> PowerHazard:
        return PowerHazard(1 / (2 * self.args[0] ** 2), Num(2))

    def many_digits(self, number: Number) -> ManyDigits:
        sigma = number(self.args[0])
        return ManyDigits.of_hazard(
            hazard=lambda t: t / sigma**2, cumulative=lambda t: (t / sigma) ** 2 / 2
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        return rng.rayleigh(number(self.args[0]), count)
