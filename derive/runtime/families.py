"""The other families of laws that a model file can name."""

from __future__ import annotations

import math

import numpy as np

from derive.runtime.arrays import (
    Array,
    Values,
    require,
    require_positive,
    require_probability,
    require_rate,
)
from derive.runtime.laws import Deterministic, Exponential, Law


def gamma_function(x: Values) -> Values:
    if isinstance(x, float) and 1 <= x < 171:
        return np.float64(math.gamma(x))  # Importing SciPy takes as long as a whole command.
    from scipy import special

    return special.gamma(x)


class Gamma(Law):
    def check(self) -> None:
        require_positive("the shape", self.args[0])
        require_rate("the rate", self.args[1])

    def simplest(self) -> Law:
        shape, rate = self.args
        return Exponential(rate) if shape == 1 or rate == 0 else self

    def ends(self) -> Values:
        return self.args[1] > 0

    def mean(self) -> Values:
        return np.divide(*self.args)

    def pdf(self, t: Array) -> Array:
        shape, rate = self.args
        return np.exp(shape * np.log(rate * t) - rate * t - math.lgamma(shape)) / t

    def cdf(self, t: Array) -> Array:
        from scipy import special

        return special.gammainc(self.args[0], self.args[1] * t)

    def sf(self, t: Array) -> Array:
        from scipy import special

        return special.gammaincc(self.args[0], self.args[1] * t)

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


class Erlang(Gamma):
    def check(self) -> None:
        k = self.args[0]
        require((k >= 1) & (k % 1 == 0), "k", k, "a whole number from 1 (gamma takes any shape)")
        super().check()


class Uniform(Law):
    def check(self) -> None:
        low, high = self.args
        require_rate("low", low)
        require((high >= low) & (high < np.inf), "high", high, "finite and at least low")

    def simplest(self) -> Law:
        return Deterministic(self.args[0]) if self.args[0] == self.args[1] else self

    def mean(self) -> Values:
        return (self.args[0] + self.args[1]) / 2

    def pdf(self, t: Array) -> Array:
        low, high = self.args
        return ((low <= t) & (t <= high)) / (high - low)

    def cdf(self, t: Array) -> Array:
        low, high = self.args
        return np.clip((t - low) / (high - low), 0, 1)

    def sf(self, t: Array) -> Array:
        low, high = self.args
        return np.clip((high - t) / (high - low), 0, 1)

    def quantiles(self, below: Array, above: Array) -> Array:
        low, high = self.args
        return np.concatenate([low + below * (high - low), high - above * (high - low)])

    def corners(self) -> list[float]:
        return list(self.args)

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        low, high = self.args
        if survival or n:
            return None
        return -np.exp(-z * low) * np.expm1(-z * (high - low)) / (z * (high - low))


class Weibull(Law):
    def check(self) -> None:
        require_positive("the shape", self.args[0])
        require_positive("the scale", self.args[1])

    def simplest(self) -> Law:
        return Exponential(1 / self.args[1]) if self.args[0] == 1 else self

    def mean(self) -> Values:
        return self.args[1] * gamma_function(1 + 1 / self.args[0])

    def _exposure(self, t: Array) -> Array:
        return np.minimum((t / self.args[1]) ** self.args[0], 1e4)

    def pdf(self, t: Array) -> Array:
        return self.args[0] * self._exposure(t) * self.sf(t) / t

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self._exposure(t))

    def sf(self, t: Array) -> Array:
        return np.exp(-self._exposure(t))

    def quantiles(self, below: Array, above: Array) -> Array:
        return self.args[1] * Exponential(1.0).quantiles(below, above) ** (1 / self.args[0])


class Lognormal(Law):
    def check(self) -> None:
        require(abs(self.args[0]) < 600, "mu", self.args[0], "between -600 and 600")
        require_rate("sigma", self.args[1])

    def simplest(self) -> Law:
        return Deterministic(math.exp(self.args[0])) if self.args[1] == 0 else self

    def mean(self) -> Values:
        return np.exp(self.args[0] + self.args[1] ** 2 / 2)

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

    def quantiles(self, below: Array, above: Array) -> Array:
        from scipy import special

        scores = np.concatenate([special.ndtri(below), -special.ndtri(above)])
        return np.exp(self.args[0] + self.args[1] * scores)


class Hyperexponential(Law):
    def check(self) -> None:
        require_probability("p", self.args[0])
        require_positive("rate1", self.args[1])
        require_positive("rate2", self.args[2])

    def simplest(self) -> Law:
        p, first, second = self.args
        return Exponential(first if p else second) if p in (0, 1) or first == second else self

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

    def quantiles(self, below: Array, above: Array) -> Array:
        """Bounds on the quantiles, which is all that placing the panels needs."""
        slow, fast = sorted(self.args[1:])
        standard = Exponential(1.0).quantiles(below, above)
        return np.concatenate([standard[: len(below)] / fast, standard[len(below) :] / slow])
