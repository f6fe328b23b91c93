"""The number of trials up to the first success: 1, 2, ... ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from derive.laws.families.negative_binomial import trial_differences
from derive.laws.family import MpNumber, Number
from derive.laws.whole import WholeFamily
from derive.model.expression import ZERO, Expr
from derive.runtime.core.arrays import Array, Values, require
from derive.runtime.distributions.laws import Deterministic, Function, SpecialCase
from derive.runtime.distributions.whole_laws import WholeLaw


class Geometric(WholeLaw):
    family = "geometric"

    def check(self) -> None:
        p = self.args[0]
        require((p > 0) & (p <= 1), "the probability", p, "above 0 and at most 1")

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        return [(args[0] - 1, Deterministic, args[:1])]

    def mean(self) -> Values:
        return 1 / self.args[0]

    def mass(self, k: Array) -> Array:
        return np.where(k > 0, self.args[0] * self.beyond(k - 1), 0.0)

    def beyond(self, k: Array) -> Array:
        return np.where(k > 0, np.exp(k * np.log1p(-self.args[0])), 1.0)

    def up_to(self, k: Array) -> Array:
        return np.where(k > 0, -np.expm1(k * np.log1p(-self.args[0])), 0.0)

    def pgf_difference(self, knots: Sequence[float]) -> float:
        return float(trial_differences(self.args[0], knots)[0, -1])

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        p, gap = self.args[0], -np.expm1(-z)
        return None if n else (gap / z if survival else p * np.exp(-z)) / (gap + p * np.exp(-z))


class GeometricFamily(WholeFamily):
    """The mass p (1 - p)^(k - 1) from k = 1 on, and the generating function p z / (1 - (1 - p) z)."""

    parameters = ("p",)
    law = Geometric

    def pgf(self, z: Expr) -> Expr:
        return self.args[0] * z / (1 - (1 - self.args[0]) * z)

    def mass(self, k: int) -> Expr:
        return self.args[0] * (1 - self.args[0]) ** (k - 1) if k else ZERO

    def precise_mass(self, k: int, arguments: list[MpNumber]) -> MpNumber:
        return arguments[0] * (1 - arguments[0]) ** (k - 1) if k else 0

    def binomial_moment(self, k: int) -> Expr:
        return (1 - self.args[0]) ** (k - 1) / self.args[0] ** k

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        return rng.geometric(number(self.args[0]), count).astype(float)
