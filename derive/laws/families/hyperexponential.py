"""An exponential law of rate1 with probability p, and else of rate2."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.laws.family import Family, ManyDigits, Number, Phases
from derive.model.expression import (
    Expr,
)
from derive.model.systems import Piece
from derive.runtime.core.arrays import (
    Array,
    Values,
    require_positive,
    require_probability,
)
from derive.runtime.core.phases import MarkovForm, in_parallel, in_series
from derive.runtime.distributions.laws import (
    Exponential,
    Function,
    Law,
    SpecialCase,
)


class Hyperexponential(Law):
    family = "hyperexponential"

    def check(self) -> None:
        require_probability("p", self.args[0])
        require_positive("rate1", self.args[1])
        require_positive("rate2", self.args[2])

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        p, first, second = args
        return [
            (p, Exponential, [second]),
            (p - 1, Exponential, [first]),
            (first - second, Exponential, [first]),
        ]

    def mixture(self) -> list[tuple[float, float]]:
        p, first, second = self.args
        return [(p, first), (1 - p, second)]

    def mean(self) -> Values:
        return sum(weight / rate for weight, rate in self.mixture())

    def pdf(self, t: Array) -> Array:
        return np.sum(
            [weight * Exponential(rate).pdf(t) for weight, rate in self.mixture()], axis=0
        )

    def cdf(self, t: Array) -> Array:
        return np.sum(
            [weight * Exponential(rate).cdf(t) for weight, rate in self.mixture()], axis=0
        )

    def sf(self, t: Array) -> Array:
        return np.sum([weight * Exponential(rate).sf(t) for weight, rate in self.mixture()], axis=0)

    def hazard(self, t: Array) -> Array:
        slow = min(rate for weight, rate in self.mixture() if weight)
        left = [(w * np.exp((slow - rate) * t), rate) for w, rate in self.mixture() if w]
        return np.asarray(sum(w * rate for w, rate in left) / sum(w for w, _ in left))

    def quantiles(self, below: Array, above: Array) -> Array:
        """Bounds on the quantiles, which is all that placing the panels needs."""
        slow, fast = sorted(self.args[1:])
        standard = Exponential(1.0).quantiles(below, above)
        return np.concatenate([standard[: len(below)] / fast, standard[len(below) :] / slow])


class HyperexponentialFamily(Family):
    """The phase-type distribution of two exponential stages in parallel (Kleinrock 1975).

    survival    p exp(-rate1 t) + (1 - p) exp(-rate2 t)
    transform   p rate1 / (z + rate1) + (1 - p) rate2 / (z + rate2)
    moments     n! (p / rate1^n + (1 - p) / rate2^n)
    """

    parameters = ("p", "rate1", "rate2")
    law = Hyperexponential
    has_smooth_transform = True

    def transform(self, z: Expr) -> Expr:
        p, first, second = self.args
        return p * first / (z + first) + (1 - p) * second / (z + second)

    def moment(self, n: int) -> Expr:
        p, first, second = self.args
        return p * math.factorial(n) / first**n + (1 - p) * math.factorial(n) / second**n

    def phases(self) -> Phases:
        p, first, second = self.args
        return (Piece(p, (first,)), Piece(1 - p, (second,)))

    def markov_form(self) -> MarkovForm:
        p, first, second = self.args
        return in_parallel([(p, in_series([first])), (1 - p, in_series([second]))])

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        p, first, second = map(number, self.args)
        parts = ((p, first), (1 - p, second))
        return ManyDigits(
            density=lambda t: sum(w * rate * mp.exp(-rate * t) for w, rate in parts),
            survival=lambda t: sum(w * mp.exp(-rate * t) for w, rate in parts),
            cdf=lambda t: -sum(w * mp.expm1(-rate * t) for w, rate in parts),
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        p, first, second = map(number, self.args)
        return rng.standard_exponential(count) / np.where(rng.random(count) < p, first, second)
