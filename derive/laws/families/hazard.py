"""A law given by its hazard h(x): the survival function is exp(-H), with H the integral of h."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from derive.errors import NotApplicableError
from derive.laws.age_functions import AtAge, ages_in, power_of_age, switches_in
from derive.laws.family import Family, ManyDigits, MpNumber, Number, PowerHazard, Slot
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Sym,
    add,
    terms_of,
)
from derive.model.records import Distribution
from derive.model.traversal import nodes, substitute
from derive.runtime.core.arrays import (
    Array,
    Values,
)
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.laws import (
    Exponential,
    Law,
)
from derive.runtime.distributions.tails import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    STEEPEST_POWER,
    UNCONVERGED,
    diverges,
    remainder_beyond,
    settled_index,
)

# Beyond this cumulative hazard the survival function is under 1e-100, and nothing is asked of h.
LAST_CUMULATIVE_HAZARD = 235
# The power as which a tail falls is read no earlier than at these ages.
INDEX_AGES = (1e14, 1e18)
MOST_PIECES = 1000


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
    def _doublings(self) -> Array:
        """Ages that double. They stop early where they can, as a factorial of the age overflows."""
        for last in (3, 7, 899):
            ages: Values = 2.0 ** np.arange(-900, last + 1)
            if last == 899 or self._between(ages[-2], ages[-1]) > 2 * LAST_CUMULATIVE_HAZARD:
                break
        return ages

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The edges of panels on which the hazard is smooth, and the cumulative hazard at each."""
        edges: Values = np.union1d(self._doublings, self.corners())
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
        if index > STEEPEST_POWER:
            return math.inf
        earlier = edges[np.searchsorted(totals, 0.75 * totals[-1], side="right") - 1]
        ages = np.maximum([earlier, edges[-1]], INDEX_AGES)
        before, last = (ages * self._hazard(ages)).tolist()
        return settled_index(before, last) if index / 2 < last < 2 * index else math.inf

    def _cumulative_hazard(self, t: Array) -> Array:
        edges, totals = self._table
        within = np.clip(t, edges[0], edges[-1])
        at = np.searchsorted(edges, within, side="right") - 1
        return np.where(t > edges[-1], np.inf, totals[at] + self._between(edges[at], within))

    def mean(self) -> Values:
        if any(map(np.ndim, self.args)):
            return np.vectorize(lambda *point: self.like(point).mean())(*self.args)
        return self._mean

    @cached_property
    def _mean(self) -> Values:
        if diverges(self.tail_index() - 1):
            return np.float64(np.inf)
        edges = self._table[0]
        first = self.quantiles(np.array([1e-3]), np.zeros(0))[0] * 1e-18
        marks = self.quantiles(np.exp(-np.arange(1.0, 35, 2)), np.exp(-np.arange(1.0, 60)))
        edges = np.unique([0, *edges[edges > first], *marks])
        half = np.diff(edges)[:, None] / 2
        body = np.sum(half * self.sf(edges[:-1, None] + half * (1 + GAUSS_NODES)) * GAUSS_WEIGHTS)
        ends = edges[-1] * np.array([0.5, 1])
        heights = np.log(ends) - self._cumulative_hazard(ends)
        if (rest := remainder_beyond(heights, math.log(2), self.tail_index() - 1, body)) is None:
            raise DomainError(UNCONVERGED)
        return body + rest

    def hazard(self, t: Array) -> Array:
        return self._hazard(t)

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


class PiecewiseHazardLaw(HazardLaw):
    """Its last argument is a function like the first, whose values change sign where pieces meet."""

    def _hazard(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.args[0](t, *self.args[1:-1]) + np.zeros(np.shape(t))

    def _sides(self, t: Array) -> Values:
        with np.errstate(all="ignore"):
            return np.array(self.args[-1](t, *self.args[1:-1])) > 0

    @cached_property
    def _corners(self) -> list[float]:
        """By bisection. Each corner that is found may show a narrow piece around it."""
        ages = np.linspace(self._doublings[:-1], self._doublings[1:], 16).T.ravel()
        found = np.zeros(0)
        while True:
            sides = self._sides(ages)
            which, at = np.nonzero(sides[:, 1:] != sides[:, :-1])
            if len(at) > MOST_PIECES:
                raise DomainError(f"the hazard has over {MOST_PIECES:,} pieces")
            low, high = ages[at], ages[at + 1]
            for _ in range(52):
                middle = (low + high) / 2
                is_early = self._sides(middle)[which, np.arange(len(at))] == sides[which, at]
                low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
            # In fewer digits, a corner at 0.3 coincides with a fixed time of 0.3.
            corners = np.unique([float(f"{age:.14g}") for age in high])
            if len(corners) <= len(found):
                return list(found.tolist())
            ages, found = np.union1d(ages, corners), corners

    def corners(self) -> list[float]:
        return self._corners


class HazardFamily(Family):
    """Survival exp(-H(t)) and density h(t) exp(-H(t)), where H' = h (Barlow and Proschan 1975).

    The transform and the moments are found by quadrature.
    """

    parameters = ("rate",)
    slots = (Slot.FUNCTION_OF_AGE,)
    law = HazardLaw
    _numeric: Law | None = None

    def reduced(self) -> Distribution | None:
        return None if ages_in(self.args[0]) else Distribution(Exponential.family, self.args)

    def numeric(self, number: Number) -> Law:
        if not ages_in(self.args[0]):
            return Exponential(number(self.args[0]))

        def at(value: Expr, age: Values) -> Values:
            return AtAge(age, lambda x: np.float64(number(x)), np).value(value)

        hazard = partial(at, self.args[0])
        if switches := switches_in(self.args[0]):
            return PiecewiseHazardLaw(hazard, lambda age: [at(switch, age) for switch in switches])
        return HazardLaw(hazard)

    def source(self, printed: Callable[[Expr], str]) -> str:
        (rate,) = self.args
        if not ages_in(rate):
            return f"_Exponential({printed(rate)})"
        names = [printed(n) for n in nodes(rate) if type(n) is Sym]
        age = "age"
        while age in names:
            age += "_"

        def body(value: Expr) -> str:
            # The printer would look an age up among the parameters, so it gets a name that none can have.
            named = substitute(value, dict.fromkeys(ages_in(rate), Sym("@")))
            return printed(named).replace("@", age)

        head = f"lambda {', '.join([age, *names])}:"
        arguments = ", ".join([f"{head} {body(rate)}", *names])
        if switches := switches_in(rate):
            return f"_PiecewiseHazardLaw({arguments}, {head} [{', '.join(map(body, switches))}])"
        return f"_HazardLaw({arguments})"

    def may_start_late(self) -> bool:
        return bool(switches_in(self.args[0]))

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

        def at(value: Expr, age: MpNumber) -> MpNumber:
            return AtAge(age, number, mp).value(value)

        terms = [(term, power_of_age(term)) for term in terms_of(self.args[0])]
        powers = [(at(term, mp.mpf(1)), number(k) + 1) for term, k in terms if k is not None]
        rest = add(*(term for term, k in terms if k is None))
        ages, totals = [mp.mpf(0)], [mp.mpf(0)]

        def integral_of_rest(t: MpNumber) -> MpNumber:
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

        def cumulative(t: MpNumber) -> MpNumber:
            exact = sum(c * t**k / k for c, k in powers if c)
            if rest == ZERO:
                return exact
            for corner in corners[: bisect.bisect_left(corners, t)]:
                integral_of_rest(corner)
            return exact + integral_of_rest(t)

        corners = self._precise_corners(number, at)
        law = ManyDigits.of_hazard(lambda t: at(self.args[0], t), cumulative)
        return law._replace(corners=corners)

    def _precise_corners(
        self, number: Number, at: Callable[[Expr, MpNumber], MpNumber]
    ) -> list[MpNumber]:
        """The corners in floating point, bisected to the working precision."""
        import mpmath as mp

        switches, corners = switches_in(self.args[0]), set()
        for rough in self.numeric(lambda x: float(number(x))).corners() if switches else ():
            for switch in switches:
                low, high = (mp.mpf(rough) * (1 + k * mp.mpf(1e-11)) for k in (-1, 1))
                side = at(switch, low) > 0
                if side != (at(switch, high) > 0):
                    while low < (middle := (low + high) / 2) < high:
                        is_early = (at(switch, middle) > 0) == side
                        low, high = (middle, high) if is_early else (low, middle)
                    corners.add(high)
        return sorted(corners)

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        """The age at which the cumulative hazard reaches an exponential time of mean 1."""
        if self._numeric is None:
            self._numeric = self.numeric(number)
        return self._numeric.quantiles(np.zeros(0), 1 - rng.random(count))
