"""The number of trials up to a given count of successes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.laws.family import MpNumber, Number
from derive.laws.whole import WholeFamily
from derive.model.expression import ZERO, Expr, Num, add, mul
from derive.model.operators import whole_number
from derive.runtime.core.arrays import Array, Values, require
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.laws import Deterministic, Function, SpecialCase
from derive.runtime.distributions.whole_laws import WholeLaw


def trial_differences(p: float, knots: Sequence[float]) -> Array:
    """The divided differences of p z / (1 - q z), from each knot to each later one.

    At several knots that is p q^(k - 2) over the product of the k values of 1 - q z.
    """
    below = np.array([1 - z + p * z for z in knots])
    if (1 - p) * max(map(abs, knots)) >= 1 and max(map(abs, knots)) > 1:
        raise DomainError(f"the generating function diverges at {max(knots, key=abs):g}")
    table = np.diag(p * np.array(knots) / below)
    for i, j in zip(*np.triu_indices(len(knots), 1), strict=True):
        table[i, j] = p * (1 - p) ** (j - i - 1) / below[i : j + 1].prod()
    return table


class NegativeBinomial(WholeLaw):
    family = "negative_binomial"

    def check(self) -> None:
        count, p = self.args
        require((count >= 1) & (count % 1 == 0), "the count", count, "a whole number from 1 on")
        require((p > 0) & (p <= 1), "the probability", p, "above 0 and at most 1")

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        return [(args[1] - 1, Deterministic, args[:1])]

    def mean(self) -> Values:
        return self.args[0] / self.args[1]

    def mass(self, k: Array) -> Array:
        from scipy import stats

        return np.asarray(stats.nbinom.pmf(k - self.args[0], *self.args))

    def beyond(self, k: Array) -> Array:
        from scipy import stats

        return np.asarray(stats.nbinom.sf(k - self.args[0], *self.args))

    def up_to(self, k: Array) -> Array:
        from scipy import stats

        return np.asarray(stats.nbinom.cdf(k - self.args[0], *self.args))

    def pgf_difference(self, knots: Sequence[float]) -> float:
        count, p = self.args
        return float(np.linalg.matrix_power(trial_differences(p, knots), int(count))[0, -1])


class NegativeBinomialFamily(WholeFamily):
    """The mass binomial(k - 1, count - 1) p^count (1 - p)^(k - count), from k = count on.

    The generating function is (p z / (1 - (1 - p) z))^count.
    """

    parameters = ("count", "p")
    law = NegativeBinomial

    def pgf(self, z: Expr) -> Expr:
        count, p = self.args
        return (p * z / (1 - (1 - p) * z)) ** count

    def mass(self, k: int) -> Expr | None:
        count, p = whole_number(self.args[0]), self.args[1]
        if not k or (count and k < count):
            return ZERO
        return math.comb(k - 1, count - 1) * p**count * (1 - p) ** (k - count) if count else None

    def precise_mass(self, k: int, arguments: list[MpNumber]) -> MpNumber:
        count, p = int(arguments[0]), arguments[1]
        return math.comb(k - 1, count - 1) * p**count * (1 - p) ** (k - count) if k >= count else 0

    def binomial_moment(self, k: int) -> Expr:
        """The coefficient of u^k in (1 + u)^count / (1 - u (1 - p) / p)^count."""
        count, p = self.args
        if k == 1:
            return count / p
        return add(
            *(
                mul(*(count - i for i in range(k - j)), *(count + i for i in range(j)))
                * ((1 - p) / p) ** j
                / Num(math.factorial(j) * math.factorial(k - j))
                for j in range(k + 1)
            )
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        successes, p = map(number, self.args)
        return successes + rng.negative_binomial(successes, p, count).astype(float)
