"""What the solver needs to know of a law, and the laws that it treats specially."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from derive.runtime.core.arrays import Array, Values, require_rate
from derive.runtime.core.phases import MarkovForm, in_parallel, in_series

MOST_LISTED_PHASES = 10_000
Function: TypeAlias = Callable[[Values], Values]


def gamma_function(x: Values) -> Values:
    if isinstance(x, float) and 1 <= x < 171:  # Beyond 171 it overflows.
        return np.float64(math.gamma(x))  # Importing SciPy takes as long as a whole command.
    from scipy import special

    return special.gamma(x)


class Law:
    """The distribution of a time. Its `args` may be arrays until `like` has picked one point of them."""

    family: ClassVar[str]

    def __init__(self, *args: Values):
        self.args = args
        self.check()

    def check(self) -> None:
        """Refuse arguments for which there is no such law."""

    def like(self, args: Sequence[Values]) -> Law:
        """The law of this family with other arguments."""
        return type(self)(*args)

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        """When the law is of a simpler family. `args` are numbers, or the expressions of a formula."""
        return []

    def simplest(self) -> Law:
        """The same law in the family that is solved most exactly."""
        for vanishing, simpler, values in self.special_cases(self.args, math.exp):
            if vanishing == 0:
                return simpler(*values)
        return self

    def components(self) -> list[tuple[float, Law]]:
        """The law as a mixture of laws that each have either a density or masses, with weights."""
        return [(1.0, self)]

    def tail_index(self) -> float:
        """The order from which the moments are infinite; inf if none is known to be."""
        return math.inf

    def moment(self, n: int) -> float | None:
        """The mean of the n-th power, if the law has a way to it that reaches all of its tail."""
        return None if n > 1 else float(self.mean()) if n else float(self.ends())

    def ends(self) -> Values:
        """Whether the time is sure to end."""
        return True

    def mean(self) -> Values:
        raise NotImplementedError

    def pdf(self, t: Array) -> Array:
        raise NotImplementedError

    def cdf(self, t: Array) -> Array:
        raise NotImplementedError

    def sf(self, t: Array) -> Array:
        raise NotImplementedError

    def hazard(self, t: Array) -> Array:
        """pdf / sf. A law that has it in closed form gives it also where those underflow."""
        survival = self.sf(t)
        return np.where((survival > 0) & (survival < 1e-300), np.nan, self.pdf(t) / survival)

    def quantiles(self, below: Array, above: Array) -> Array:
        """The times with these probabilities below them, then those with these above them."""
        raise NotImplementedError

    def corners(self) -> list[float]:
        """The times where the law has a mass, or its density begins or ends."""
        return []

    def masses(self) -> list[float]:
        """The mass at each corner, for a law without a density."""
        return []

    def mixture(self) -> list[tuple[float, float]]:
        """The weights and rates of a mixture of exponential laws."""
        return []

    def erlang_branches(self) -> list[tuple[float, int, float]]:
        """The weights, numbers of phases and rates of a mixture of Erlang laws."""
        return [(weight, 1, rate) for weight, rate in self.mixture()]

    def markov_form(self) -> MarkovForm | None:
        """The phases of a phase-type distribution, unless they are too many to list."""
        branches = self.erlang_branches()
        if not 0 < sum(count for _, count, _ in branches) <= MOST_LISTED_PHASES:
            return None
        return in_parallel(
            [(weight, in_series([rate] * count)) for weight, count, rate in branches]
        )

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        """The transform of t^n / n! times the density or the survival function, if elementary."""
        return None


# Where the first item is 0, a law is that of the simpler class with these arguments.
SpecialCase: TypeAlias = tuple[Values, type[Law], Sequence[Values]]


class Exponential(Law):
    """Survival exp(-rate t). With a rate of 0, the time never ends."""

    family = "exponential"

    def check(self) -> None:
        require_rate("the rate", self.args[0])

    def ends(self) -> Values:
        return self.args[0] > 0

    def mean(self) -> Values:
        return np.divide(1.0, self.args[0])

    def pdf(self, t: Array) -> Array:
        return self.args[0] * self.sf(t)

    def hazard(self, t: Array) -> Array:
        return self.args[0] + np.zeros_like(t)

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self.args[0] * t)

    def sf(self, t: Array) -> Array:
        return np.exp(-self.args[0] * t)

    def quantiles(self, below: Array, above: Array) -> Array:
        return np.concatenate([-np.log1p(-below), -np.log(above)]) / self.args[0]

    def mixture(self) -> list[tuple[float, float]]:
        return [(1.0, self.args[0])]


class Deterministic(Law):
    """A fixed time, with the transform exp(-z time)."""

    family = "deterministic"

    def check(self) -> None:
        require_rate("the time", self.args[0])

    def mean(self) -> Values:
        return self.args[0]

    def cdf(self, t: Array) -> Array:
        return (t >= self.args[0]).astype(float)

    def sf(self, t: Array) -> Array:
        return 1 - self.cdf(t)

    def quantiles(self, below: Array, above: Array) -> Array:
        return np.full(len(below) + len(above), self.args[0])

    def corners(self) -> list[float]:
        return [self.args[0]]

    def masses(self) -> list[float]:
        return [1.0]

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        time = self.args[0]
        if survival:
            return None if n else -np.expm1(-z * time) / z
        return np.exp(-z * time) * math.prod(time / k for k in range(1, n + 1))


class FixedTimes(Law):
    """A law that takes one of several fixed times."""

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The times in order, and their probabilities."""
        raise NotImplementedError

    def simplest(self) -> Law:
        times = self._table[0]
        return Deterministic(times[0]) if len(times) == 1 else self

    def _below(self) -> Array:
        """The mass of the first k times, for each k from 0."""
        return np.minimum(np.append(0, np.cumsum(self._table[1])), 1)

    def _above(self) -> Array:
        """The mass of all but the first k times, for each k from 0."""
        return np.minimum(np.append(np.cumsum(self._table[1][::-1])[::-1], 0), 1)

    def cdf(self, t: Array) -> Array:
        return self._below()[np.searchsorted(self._table[0], t, side="right")]

    def sf(self, t: Array) -> Array:
        return self._above()[np.searchsorted(self._table[0], t, side="right")]

    def quantiles(self, below: Array, above: Array) -> Array:
        lower = np.searchsorted(self._below()[1:-1], below)
        upper = np.searchsorted(-self._above()[1:-1], -above)
        return self._table[0][np.concatenate([lower, upper])]

    def corners(self) -> list[float]:
        return list(self._table[0].tolist())

    def masses(self) -> list[float]:
        return list(self._table[1].tolist())


def components_of(laws: Sequence[Law]) -> list[Law]:
    return [part for law in laws for _, part in law.components()]


def solve_quantiles(law: Law, below: Array, above: Array) -> Array:
    """`Law.quantiles` by bisection in the logarithm of time, over all floating-point numbers."""
    count = len(below)
    low, high = np.full(count + len(above), -640.0), np.full(count + len(above), 640.0)
    with np.errstate(all="ignore"):
        for _ in range(56):
            middle = (low + high) / 2
            t = np.exp(middle)
            is_early = np.concatenate([law.cdf(t[:count]) < below, law.sf(t[count:]) > above])
            low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return np.exp(high)
