"""The Poisson law, on 0, 1, 2, ... ."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.laws.family import MpNumber, Number
from derive.laws.whole import WholeFamily
from derive.model.expression import Expr, exp
from derive.runtime.core.arrays import Array, Values, require_rate
from derive.runtime.distributions.laws import Deterministic, Function, SpecialCase
from derive.runtime.distributions.whole_laws import WholeLaw


class Poisson(WholeLaw):
    family = "poisson"

    def check(self) -> None:
        require_rate("the mean", self.args[0])

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        return [(args[0], Deterministic, args[:1])]

    def mean(self) -> Values:
        return self.args[0]

    def mass(self, k: Array) -> Array:
        from scipy import special

        return np.exp(special.xlogy(k, self.args[0]) - self.args[0] - special.gammaln(k + 1))

    def beyond(self, k: Array) -> Array:
        from scipy import special

        return np.asarray(special.pdtrc(k, self.args[0]))

    def up_to(self, k: Array) -> Array:
        from scipy import special

        return np.asarray(special.pdtr(k, self.args[0]))

    def pgf_difference(self, knots: Sequence[float]) -> float:
        mean, n = self.args[0], len(knots) - 1
        if min(knots) < max(knots):
            return super().pgf_difference(knots)
        return float(mean**n * np.exp(mean * (knots[0] - 1)) / math.factorial(n))


class PoissonFamily(WholeFamily):
    """The mass exp(-mean) mean^k / k!, and the generating function exp(-mean (1 - z))."""

    parameters = ("mean",)
    law = Poisson

    def pgf(self, z: Expr) -> Expr:
        return exp(-self.args[0] * (1 - z))

    def mass(self, k: int) -> Expr:
        return exp(-self.args[0]) * self.binomial_moment(k)

    def precise_mass(self, k: int, arguments: list[MpNumber]) -> MpNumber:
        import mpmath as mp

        return mp.exp(-arguments[0]) * arguments[0] ** k / mp.factorial(k)

    def binomial_moment(self, k: int) -> Expr:
        return self.args[0] ** k / math.factorial(k)

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        return rng.poisson(number(self.args[0]), count).astype(float)
