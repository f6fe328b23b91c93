"""The Pareto law, with the survival function (scale / t)^shape from t = scale on."""

from __future__ import annotations

import numpy as np

from derive.laws.family import Family, ManyDigits, Number
from derive.model.expression import (
    Expr,
    Num,
)
from derive.runtime.core.arrays import (
    Array,
    Values,
    require_positive,
)
from derive.runtime.distributions.laws import (
    Exponential,
    Law,
)


class Pareto(Law):
    family = "pareto"

    def check(self) -> None:
        require_positive("the shape", self.args[0])
        require_positive("the scale", self.args[1])

    def mean(self) -> Values:
        shape, scale = self.args
        with np.errstate(divide="ignore"):
            return np.divide(shape * scale, np.maximum(shape - 1, 0))

    def tail_index(self) -> float:
        return float(self.args[0])

    def moment(self, n: int) -> float:
        shape, scale = self.args
        return float(shape * scale**n / (shape - n) if shape > n else np.inf)

    def _cumulative_hazard(self, t: Array) -> Array:
        shape, scale = self.args
        return shape * np.log1p(np.maximum(t - scale, 0) / scale)

    def pdf(self, t: Array) -> Array:
        return np.where(t >= self.args[1], self.args[0] * self.sf(t) / t, 0)

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self._cumulative_hazard(t))

    def sf(self, t: Array) -> Array:
        return np.exp(-self._cumulative_hazard(t))

    def hazard(self, t: Array) -> Array:
        return np.where(t >= self.args[1], self.args[0] / t, 0)

    def quantiles(self, below: Array, above: Array) -> Array:
        return self.args[1] * np.exp(Exponential(self.args[0]).quantiles(below, above))

    def corners(self) -> list[float]:
        return [self.args[1]]


class ParetoFamily(Family):
    """Survival (scale / t)^shape from t = scale on (Johnson et al. 1994).

    The moments are shape scale^n / (shape - n) for n < shape, and infinite from there on. The
    transform is not elementary.
    """

    parameters = ("shape", "scale")
    law = Pareto

    def may_start_late(self) -> bool:
        return True

    def transform(self, z: Expr) -> None:
        return None

    def moment(self, n: int) -> Expr | None:
        """The formula holds only for a shape above n, so a symbolic shape has none."""
        shape, scale = self.args
        if isinstance(shape, Num) and shape.value > n:
            return shape * scale**n / (shape - n)
        return None

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        shape, scale = map(number, self.args)
        return ManyDigits.of_hazard(
            hazard=lambda t: shape / t if t >= scale else 0,
            cumulative=lambda t: shape * mp.log(max(t / scale, 1)),
        )._replace(corners=[scale])

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        shape, scale = map(number, self.args)
        return scale * (1 + rng.pareto(shape, count))
