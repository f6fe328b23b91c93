"""The discrete Weibull law on 1, 2, ..., with P(X > k) = q^(k^shape)."""

from __future__ import annotations

import numpy as np

from derive.laws.family import MpNumber, Number
from derive.laws.whole import WholeFamily
from derive.model.expression import ONE, ZERO, Expr, Num
from derive.runtime.core.arrays import Array, Values, require, require_positive
from derive.runtime.distributions.whole_laws import WholeLaw, law_pgf


class DiscreteWeibull(WholeLaw):
    family = "discrete_weibull"

    def check(self) -> None:
        q, shape = self.args
        require((q > 0) & (q < 1), "q", q, "above 0 and below 1")
        require_positive("the shape", shape)

    def mean(self) -> Values:
        return law_pgf(self, 1.0, 1.0)

    def mass(self, k: Array) -> Array:
        (q, shape), before = self.args, np.maximum(k - 1, 0)
        growth = np.expm1(shape * np.log1p(1 / np.maximum(before, 1)))
        rise = np.where(before > 0, before**shape * growth, k)  # k^shape - (k - 1)^shape
        return -self.beyond(before) * np.expm1(rise * np.log(q))

    def beyond(self, k: Array) -> Array:
        return np.exp(k ** self.args[1] * np.log(self.args[0]))

    def up_to(self, k: Array) -> Array:
        return -np.expm1(k ** self.args[1] * np.log(self.args[0]))


class DiscreteWeibullFamily(WholeFamily):
    """The mass q^((k - 1)^shape) - q^(k^shape). Neither its moments nor its pgf are elementary."""

    parameters = ("q", "shape")
    law = DiscreteWeibull

    def pgf(self, z: Expr) -> Expr | None:
        q, shape = self.args
        return (1 - q) * z / (1 - q * z) if shape == ONE else None

    def mass(self, k: int) -> Expr:
        q, shape = self.args
        if k < 2:
            return 1 - q if k else ZERO
        return q ** (Num(k - 1) ** shape) - q ** (Num(k) ** shape)

    def precise_mass(self, k: int, arguments: list[MpNumber]) -> MpNumber:
        q, shape = arguments
        return q ** ((k - 1) ** shape) - q ** (k**shape) if k else 0

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        q, shape = map(number, self.args)
        return np.ceil((rng.standard_exponential(count) / -np.log(q)) ** (1 / shape))
