"""The gamma law."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.laws.family import Family, ManyDigits, Number, Phases
from derive.model.expression import (
    Expr,
    Num,
    mul,
    power,
)
from derive.model.systems import Piece
from derive.runtime.core.arrays import (
    Array,
    Values,
    require_positive,
    require_rate,
)
from derive.runtime.core.phases import MarkovForm, in_series
from derive.runtime.distributions.laws import (
    Exponential,
    Function,
    Law,
    SpecialCase,
)

# A whole shape up to this is written as a series of exponential phases.
MOST_PHASES = 50


class Gamma(Law):
    family = "gamma"

    def check(self) -> None:
        require_positive("the shape", self.args[0])
        require_rate("the rate", self.args[1])

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        shape, rate = args
        return [(shape - 1, Exponential, [rate]), (rate, Exponential, [rate])]

    def ends(self) -> Values:
        return self.args[1] > 0

    def mean(self) -> Values:
        return np.divide(*self.args)

    def erlang_branches(self) -> list[tuple[float, int, float]]:
        shape, rate = self.args
        return [(1.0, int(shape), rate)] if shape == int(shape) else []

    def pdf(self, t: Array) -> Array:
        shape, rate = self.args
        return np.exp(shape * np.log(rate * t) - rate * t - math.lgamma(shape)) / t

    def cdf(self, t: Array) -> Array:
        from scipy import special

        return special.gammainc(self.args[0], self.args[1] * t)

    def sf(self, t: Array) -> Array:
        from scipy import special

        return special.gammaincc(self.args[0], self.args[1] * t)

    def hazard(self, t: Array) -> Array:
        """In the tail, t h = x + 1 - a - 1 (1 - a) / (x + 3 - a - 2 (2 - a) / ...), with x = rate t
        and the shape a: Legendre's continued fraction."""
        shape, rate = self.args
        x, survival, rest = rate * t, self.sf(t), 0.0
        is_far = (survival < 1e-20) & (x > shape + 10)
        for k in range(40 if is_far.any() else 0, 0, -1):
            rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
        return np.where(is_far, (x + 1 - shape - rest) / t, self.pdf(t) / survival)

    def quantiles(self, below: Array, above: Array) -> Array:
        from scipy import special

        shape, rate = self.args
        return (
            np.concatenate([special.gammaincinv(shape, below), special.gammainccinv(shape, above)])
            / rate
        )

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        shape, rate = self.args
        w = z / rate
        if np.iscomplexobj(w):  # NumPy's complex log1p loses digits near 0.
            logarithm = np.log1p(w.real * (2 + w.real) + w.imag**2) / 2 + 1j * np.angle(1 + w)
        else:
            logarithm = np.log1p(w)
        if survival:
            return None if n else -np.expm1(-shape * logarithm) / z
        return np.exp(-shape * logarithm) * math.prod(
            (shape + k) / (k + 1) / (rate + z) for k in range(n)
        )


class GammaFamily(Family):
    """Density rate^shape t^(shape - 1) exp(-rate t) / gamma(shape) (Johnson et al. 1994).

    The transform is (rate / (z + rate))^shape, and the moments are
    shape (shape + 1) ... (shape + n - 1) / rate^n.
    """

    parameters = ("shape", "rate")
    law = Gamma
    has_smooth_transform = True

    def transform(self, z: Expr) -> Expr:
        shape, rate = self.args
        return power(rate / (z + rate), shape)

    def moment(self, n: int) -> Expr:
        shape, rate = self.args
        return mul(*((shape + k) / rate for k in range(n)))

    def phases(self) -> Phases | None:
        match self.args:
            case (Num(value=int(k)), rate) if k <= MOST_PHASES:
                return tuple(Piece(rate**n, (rate,) * (n + 1)) for n in range(k))
        return None

    def markov_form(self) -> MarkovForm | None:
        match self.args:
            case (Num(value=int(k)), rate) if k <= MOST_PHASES:
                return in_series([rate] * k)
        return None

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        shape, rate = map(number, self.args)
        return ManyDigits(
            density=lambda t: mp.exp(shape * mp.log(rate * t) - rate * t - mp.loggamma(shape)) / t,
            survival=lambda t: mp.gammainc(shape, rate * t, mp.inf, regularized=True),
            cdf=lambda t: mp.gammainc(shape, 0, rate * t, regularized=True),
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        shape, rate = map(number, self.args)
        return rng.standard_gamma(shape, count) / rate
