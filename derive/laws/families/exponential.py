"""The exponential law. Its `Law` is in the runtime, where it becomes a rate."""

from __future__ import annotations

import math

import numpy as np

from derive.laws.family import Family, ManyDigits, Number, Phases
from derive.model.expression import (
    ONE,
    Expr,
)
from derive.model.systems import Piece
from derive.runtime.core.arrays import (
    Values,
)
from derive.runtime.core.phases import MarkovForm, in_series
from derive.runtime.distributions.laws import (
    Exponential,
)


class ExponentialFamily(Family):
    """Survival exp(-rate t), transform rate / (z + rate), moments n! / rate^n (Johnson et al. 1994)."""

    parameters = ("rate",)
    aliases = ("exp",)
    law = Exponential
    has_smooth_transform = True

    def transform(self, z: Expr) -> Expr:
        (rate,) = self.args
        return rate / (z + rate)

    def moment(self, n: int) -> Expr:
        return math.factorial(n) / self.args[0] ** n

    def phases(self) -> Phases:
        return (Piece(ONE, self.args),)

    def markov_form(self) -> MarkovForm:
        return in_series(self.args)

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        (rate,) = map(number, self.args)
        return ManyDigits(
            density=lambda t: rate * mp.exp(-rate * t),
            survival=lambda t: mp.exp(-rate * t),
            cdf=lambda t: -mp.expm1(-rate * t),
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        return rng.standard_exponential(count) / number(self.args[0])
