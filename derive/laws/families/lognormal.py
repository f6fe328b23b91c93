"""The lognormal law; mu and sigma are those of the logarithm."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.laws.family import Family, ManyDigits, Number
from derive.model.expression import (
    Expr,
    exp,
)
from derive.runtime.core.arrays import (
    Array,
    Values,
    require,
    require_rate,
)
from derive.runtime.distributions.laws import (
    Deterministic,
    Function,
    Law,
    SpecialCase,
)
from derive.runtime.distributions.tails import finite_moment


class Lognormal(Law):
    family = "lognormal"

    def check(self) -> None:
        require(abs(self.args[0]) < 600, "mu", self.args[0], "between -600 and 600")
        require_rate("sigma", self.args[1])

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        mu, sigma = args
        return [(sigma, Deterministic, [exp_of(mu)])]

    def mean(self) -> Values:
        return np.exp(self.args[0] + self.args[1] ** 2 / 2)

    def moment(self, n: int) -> float:
        return finite_moment(n, n * self.args[0] + (n * self.args[1]) ** 2 / 2)

    def _score(self, t: Array) -> Array:
        return np.log(t / math.exp(self.args[0])) / self.args[1]

    def pdf(self, t: Array) -> Array:
        return np.exp(-(self._score(t) ** 2) / 2) / (t * self.args[1] * math.sqrt(2 * math.pi))

    def cdf(self, t: Array) -> Array:
        from scipy import special

        return special.ndtr(self._score(t))

    def sf(self, t: Array) -> Array:
        from scipy import special

        return special.ndtr(-self._score(t))

    def hazard(self, t: Array) -> Array:
        """sqrt(2 / pi) / (sigma t erfcx(z / sqrt(2))), for the standard score z of log t."""
        from scipy import special

        scaled = special.erfcx(self._score(t) / math.sqrt(2))
        return math.sqrt(2 / math.pi) / (self.args[1] * t * scaled)

    def quantiles(self, below: Array, above: Array) -> Array:
        from scipy import special

        scores = np.concatenate([special.ndtri(below), -special.ndtri(above)])
        return np.exp(self.args[0] + self.args[1] * scores)


class LognormalFamily(Family):
    """Survival Phi((mu - log t) / sigma), moments exp(n mu + n^2 sigma^2 / 2) (Johnson et al. 1994).

    Phi is the standard normal cdf. The transform is not elementary.
    """

    parameters = ("mu", "sigma")
    law = Lognormal

    def transform(self, z: Expr) -> None:
        return None

    def moment(self, n: int) -> Expr:
        mu, sigma = self.args
        return exp(n * mu + n * n * sigma**2 / 2)

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        mu, sigma = map(number, self.args)
        return ManyDigits(
            density=lambda t: mp.npdf(mp.log(t), mu, sigma) / t,
            survival=lambda t: mp.ncdf((mu - mp.log(t)) / sigma),
            cdf=lambda t: mp.ncdf((mp.log(t) - mu) / sigma),
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        mu, sigma = map(number, self.args)
        return rng.lognormal(mu, sigma, count)
