"""A law given by its hazard h(x): the survival function is exp(-H), with H the integral of h."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from derive.errors import NotApplicableError
from derive.laws.family import Age, Family, ManyDigits, Number, PowerHazard, Slot
from derive.model.expression import (
    ONE,
    ZERO,
    Exp,
    Expr,
    Mul,
    Num,
    Pow,
    Rational,
    Sym,
    add,
    terms_of,
)
from derive.model.operators import Log
from derive.model.records import Distribution
from derive.model.traversal import Evaluator, nodes, substitute
from derive.runtime.arrays import (
    Array,
    Values,
)
from derive.runtime.errors import DomainError
from derive.runtime.laws import (
    Exponential,
    Law,
)
from derive.runtime.quadrature import GAUSS_NODES, GAUSS_WEIGHTS

# Beyond this cumulative hazard the survival function is under 1e-100, and nothing is asked of h.
LAST_CUMULATIVE_HAZARD = 235


class HazardLaw(Law):
    """Its arguments are the hazard, as a function of the age and of parameters, and then those."""

    family = "hazard"

    def check(self) -> None:
        if not any(map(np.ndim, self.args)):
            self.tail_index()

    def _hazard(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.args[0](t, *self.args[1:]) + np.zeros(np.shape(t))

    def _between(self, low: Array, high: Array) -> Array:
        """The integral of the hazard over each panel, by Gauss's rule."""
        half = np.asarray(high - low)[..., None] / 2
        ages = np.asarray(low)[..., None] + half * (1 + GAUSS_NODES)
        with np.errstate(all="ignore"):
            return (half * self._hazard(ages)) @ GAUSS_WEIGHTS

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The edges of panels on which the hazard is smooth, and the cumulative hazard at each."""
        edges: Values = 2.0 ** np.arange(-900, 900)
        while True:
            middles = (edges[:-1] + edges[1:]) / 2
            with np.errstate(all="ignore"):
                steps = self._between(edges[:-1], middles) + self._between(middles, edges[1:])
                totals = np.append(0, np.cumsum(steps))
                count = int(np.argmin(np.append(totals[:-1] < LAST_CUMULATIVE_HAZARD, False)))
                error = abs(steps - self._between(edges[:-1], edges[1:]))[:count]
            edges, totals = edges[: count + 1], totals[: count + 1]
            # A panel is halved while its halves disagree with it, down to the rounding of an age.
            rough = ~(error <= 1e-14 * np.maximum(abs(totals[1:]), 1e-3))
            rough[-1] |= not totals[-1] < 2 * LAST_CUMULATIVE_HAZARD
            rough &= np.diff(edges) > 1e-12 * edges[1:]
            self._require_valid(edges[:-1])
            if not rough.any():
                break
            if len(edges) > 20_000:
                raise DomainError("the hazard varies too quickly to be integrated")
            edges = np.union1d(edges, middles[:count][rough])
        # A smooth hazard can dip below 0 between the edges of a panel.
        self._require_valid(np.linspace(edges[:-1], edges[1:], 128, endpoint=False).T.ravel())
        if not totals[1] < 1e-16:
            raise DomainError("the hazard grows too fast towards the age 0 to be integrated")
        if not error.sum() < 1e-10:
            age = edges[np.argmax(np.nan_to_num(error, nan=np.inf))]
            raise DomainError(f"the hazard cannot be integrated near the age {age:.6g}")
        return edges, totals

    def _require_valid(self, ages: Array) -> None:
        wrong = ~(self._hazard(ages) >= 0)
        if wrong.any():
            raise DomainError(
                f"the hazard is negative or undefined at the age {ages[wrong][0]:.6g}"
            )

    def tail_index(self) -> float:
        """Where the survival function falls as t^-a, the hazard is a / t."""
        edges, totals = self._table
        index = float(edges[-1] * self._hazard(edges[-1:])[0])
        if totals[-1] < LAST_CUMULATIVE_HAZARD and not index > 0.01:
            raise DomainError(
                f"the hazard dies away, so with probability {math.exp(-totals[-1]):.3g} the time "
                "never ends; give that case a state of its own"
            )
        # A light tail has an index that grows with the age, and is far above this by now.
        return round(index, 9) if index < 20 else math.inf

    def _cumulative_hazard(self, t: Array) -> Array:
        edges, totals = self._table
        within = np.clip(t, edges[0], edges[-1])
        at = np.searchsorted(edges, within, side="right") - 1
        return np.where(t > edges[-1], np.inf, totals[at] + self._between(edges[at], within))

    def mean(self) -> Values:
        if any(map(np.ndim, self.args)):
            return np.vectorize(lambda *point: HazardLaw(*point).mean())(*self.args)
        return self._mean

    @cached_property
    def _mean(self) -> Values:
        if self.tail_index() <= 1:
            return np.float64(np.inf)
        edges = self._table[0]
        first = self.quantiles(np.array([1e-3]), np.zeros(0))[0] * 1e-18
        marks = self.quantiles(np.exp(-np.arange(1.0, 35, 2)), np.exp(-np.arange(1.0, 60)))
        edges = np.unique([0, *edges[edges > first], *marks])
        half = np.diff(edges)[:, None] / 2
        body = np.sum(half * self.sf(edges[:-1, None] + half * (1 + GAUSS_NODES)) * GAUSS_WEIGHTS)
        return body + edges[-1] * self.sf(edges[-1:])[0] / (self.tail_index() - 1)

    def pdf(self, t: Array) -> Array:
        alive = self.sf(t)
        return np.where(alive > 0, self._hazard(t), 0) * alive

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self._cumulative_hazard(t))

    def sf(self, t: Array) -> Array:
        return np.exp(-self._cumulative_hazard(t))

    def quantiles(self, below: Array, above: Array) -> Array:
        """By Newton's method on the cumulative hazard, kept within a bracket that shrinks."""
        edges, totals = self._table
        goals = np.minimum(Exponential(1.0).quantiles(below, above), totals[-1])
        at = np.clip(np.searchsorted(totals, goals), 1, len(edges) - 1)
        low, high = edges[at - 1], edges[at]
        t = (low + high) / 2
        for _ in range(50):
            excess = self._cumulative_hazard(t) - goals
            if np.all(abs(excess) <= 1e-10 * goals):
                break
            low, high = np.where(excess < 0, t, low), np.where(excess > 0, t, high)
            with np.errstate(all="ignore"):
                newton = t - excess / self._hazard(t)
            t = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        return t


class AtAge(Evaluator[Any]):
    """An expression at an age, with the functions of `library`, which is NumPy or mpmath."""

    def __init__(self, age: Any, constant: Number, library: Any):
        super().__init__()
        self.age, self.constant, self.library = age, constant, library

    def number(self, value: Rational) -> Any:
        return self.constant(Num(value))

    def atom(self, node: Expr) -> Any:
        match node:
            case Age():
                return self.age
            case Exp(x):
                return self.library.exp(self.value(x))
            case Log(x):
                return self.library.log(self.value(x))
            case Pow(base, exponent):
                return self.value(base) ** self.value(exponent)
        return self.constant(node)


def ages_in(value: Expr) -> list[Expr]:
    return [node for node in nodes(value) if isinstance(node, Age)]


def power_of_age(term: Expr) -> Expr | None:
    """The k of a term c x^k, or None for a term of another form."""
    if not ages_in(term):
        return ZERO
    match term:
        case Age():
            return ONE
        case Pow(base, exponent) if not ages_in(exponent):
            factors = [(base, exponent)]
        case Mul(powers=powers):
            factors = [(base, Num(n)) for base, n in powers]
        case _:
            return None
    total: Expr = ZERO
    for base, exponent in factors:
        if (k := power_of_age(base)) is None:
            return None
        total += k * exponent
    return total


class HazardFamily(Family):
    parameters = ("rate",)
    slots = (Slot.FUNCTION_OF_AGE,)
    law = HazardLaw
    _numeric: Law | None = None

    def reduced(self) -> Distribution | None:
        return None if ages_in(self.args[0]) else Distribution(Exponential.family, self.args)

    def numeric(self, number: Number) -> Law:
        if not ages_in(self.args[0]):
            return Exponential(number(self.args[0]))
        return HazardLaw(
            lambda age: AtAge(age, lambda x: np.float64(number(x)), np).value(self.args[0])
        )

    def source(self, printed: Callable[[Expr], str]) -> str:
        (rate,) = self.args
        if not ages_in(rate):
            return f"_Exponential({printed(rate)})"
        names = [printed(n) for n in nodes(rate) if type(n) is Sym]
        age = "age"
        while age in names:
            age += "_"
        # The printer would look an age up among the parameters, so it gets a name that none can have.
        body = printed(substitute(rate, dict.fromkeys(ages_in(rate), Sym("@")))).replace("@", age)
        function = f"lambda {', '.join([age, *names])}: {body}"
        return f"_HazardLaw({', '.join([function, *names])})"

    def transform(self, z: Expr) -> None:
        return None

    def moment(self, n: int) -> None:
        return None

    def power_hazard(self) -> PowerHazard | None:
        (rate,) = self.args
        if (k := power_of_age(rate)) is None:
            return None
        return PowerHazard(substitute(rate, dict.fromkeys(ages_in(rate), ONE)) / (k + 1), k + 1)

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        def at(value: Expr, age: Any) -> Any:
            return AtAge(age, number, mp).value(value)

        terms = [(term, power_of_age(term)) for term in terms_of(self.args[0])]
        powers = [(at(term, mp.mpf(1)), number(k) + 1) for term, k in terms if k is not None]
        rest = add(*(term for term, k in terms if k is None))
        ages, totals = [mp.mpf(0)], [mp.mpf(0)]

        def integral_of_rest(t: Any) -> Any:
            """By quadrature from the nearest earlier age at which it is known."""
            i = bisect.bisect_right(ages, t)
            start = ages[i - 1]
            if start < t:
                near = t < 2 * start
                value, error = mp.quad(
                    lambda u: at(rest, mp.exp(u)) * mp.exp(u),
                    [mp.log(start), mp.log(t)],
                    method="gauss-legendre" if near else "tanh-sinh",
                    error=True,
                )
                if not error < mp.mpf(10) ** (8 - mp.mp.dps) * max(1, abs(value)):
                    raise NotApplicableError(
                        "the hazard's integral does not reach the digits asked for"
                    )
                ages.insert(i, t)
                totals.insert(i, totals[i - 1] + value)
                return totals[i]
            return totals[i - 1]

        def cumulative(t: Any) -> Any:
            exact = sum(c * t**k / k for c, k in powers if c)
            return exact if rest == ZERO else exact + integral_of_rest(t)

        return ManyDigits.of_hazard(lambda t: at(self.args[0], t), cumulative)

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        """The age at which the cumulative hazard reaches an exponential time of mean 1."""
        if self._numeric is None:
            self._numeric = self.numeric(number)
        return self._numeric.quantiles(np.zeros(0), 1 - rng.random(count))
