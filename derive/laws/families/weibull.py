"""The Weibull law, with the survival function exp(-(t / scale)^shape)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.laws.family import Family, ManyDigits, Number, PowerHazard
from derive.model.expression import (
    Expr,
    Pow,
    looks_negative,
)
from derive.model.operators import GammaFunction
from derive.runtime.core.arrays import (
    Array,
    Values,
    require_positive,
)
from derive.runtime.distributions.laws import (
    Exponential,
    Function,
    Law,
    SpecialCase,
    gamma_function,
)
from derive.runtime.distributions.tails import finite_moment


class Weibull(Law):
    family = "weibull"

    def check(self) -> None:
        require_positive("the shape", self.args[0])
        require_positive("the scale", self.args[1])

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        shape, scale = args
        return [(shape - 1, Exponential, [1 / scale])]

    def mean(self) -> Values:
        return self.args[1] * gamma_function(1 + 1 / self.args[0])

    def moment(self, n: int) -> float:
        shape, scale = self.args
        return finite_moment(n, n * math.log(scale) + math.lgamma(1 + n / shape))

    def _cumulative_hazard(self, t: Array) -> Array:
        """Capped where exp(-it) has long been 0, so that the density is never inf times 0."""
        return np.minimum((t / self.args[1]) ** self.args[0], 1e4)

    def pdf(self, t: Array) -> Array:
        return self.args[0] * self._cumulative_hazard(t) * self.sf(t) / t

    def hazard(self, t: Array) -> Array:
        shape, scale = self.args
        return shape / scale * (t / scale) ** (shape - 1)

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self._cumulative_hazard(t))

    def sf(self, t: Array) -> Array:
        return np.exp(-self._cumulative_hazard(t))

    def quantiles(self, below: Array, above: Array) -> Array:
        return self.args[1] * Exponential(1.0).quantiles(below, above) ** (1 / self.args[0])


class WeibullFamily(Family):
    """Survival exp(-(t / scale)^shape), moments scale^n gamma(1 + n / shape) (Johnson et al. 1994).

    The transform is not elementary.
    """

    parameters = ("shape", "scale")
    law = Weibull

    def transform(self, z: Expr) -> None:
        return None

    def moment(self, n: int) -> Expr:
        shape, scale = self.args
        if isinstance(scale, Pow) and looks_negative(scale.exponent):
            scale = 1 / scale.base**-scale.exponent  # As a race writes it, so that the two cancel.
        return scale**n * GammaFunction(1 + n / shape)

    def power_hazard(self) -> PowerHazard:
        shape, scale = self.args
        # Papers write exp(-a t^shape), so the scale is often typed as a^(-1/shape) or 1/a^(1/shape).
        for sign in (1, -1):
            if isinstance(root := scale**sign, Pow):
                return PowerHazard(root.base ** (-sign * root.exponent * shape), shape)
        return PowerHazard(1 / scale**shape, shape)

    def many_digits(self, number: Number) -> ManyDigits:
        shape, scale = map(number, self.args)
        return ManyDigits.of_hazard(
            hazard=lambda t: shape * (t / scale) ** shape / t,
            cumulative=lambda t: (t / scale) ** shape,
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        shape, scale = map(number, self.args)
        return scale * rng.weibull(shape, count)
