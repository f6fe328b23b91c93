"""A fixed delay, followed by a time of another law."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from derive.laws.family import Family, ManyDigits, MpNumber, Number, Slot
from derive.laws.registry import family_of, part_of, simplest
from derive.model.expression import (
    ZERO,
    Expr,
    exp,
)
from derive.model.records import Distribution
from derive.runtime.core.arrays import (
    Array,
    Values,
    require,
    require_rate,
)
from derive.runtime.distributions.laws import (
    Deterministic,
    Function,
    Law,
)


class Shifted(Law):
    family = "shifted"

    def check(self) -> None:
        require_rate("the delay", self.args[1])
        require(self.args[0].ends(), "the rate of the shifted law", 0, "positive")

    def simplest(self) -> Law:
        law, delay = self.args[0].simplest(), self.args[1]
        return Shifted(law, delay) if delay else law

    def components(self) -> list[tuple[float, Law]]:
        law, delay = self.args
        return [(weight, Shifted(part, delay)) for weight, part in law.components()]

    def mean(self) -> Values:
        return self.args[0].mean() + self.args[1]

    def tail_index(self) -> float:
        return float(self.args[0].tail_index())

    def moment(self, n: int) -> float | None:
        (law, delay), total = self.args, 0.0
        for k in range(n + 1):
            if (own := law.moment(k)) is None or own == math.inf:
                return None if own is None else math.inf
            total += math.comb(n, k) * delay ** (n - k) * own
        return total

    def _later(self, times: Sequence[float]) -> list[float]:
        """The times plus the delay, added in decimals so that 0.1 + 0.2 coincides with 0.3."""
        delay = Fraction(repr(float(self.args[1])))
        return [float(Fraction(repr(float(time))) + delay) for time in times]

    def _since_delay(self, function: Function, t: Array, before: float) -> Array:
        law, delay = self.args
        # Rounding in t - delay must not move a time across a jump.
        own, moved = np.array([0, *law.corners()]), np.array(self._later([0, *law.corners()]))
        at = np.maximum(np.searchsorted(moved, t, side="right") - 1, 0)
        return np.where(t >= delay, function(own[at] + np.maximum(t - moved[at], 0)), before)

    def pdf(self, t: Array) -> Array:
        with np.errstate(all="ignore"):  # A density need not be defined at 0.
            return np.where(t > self.args[1], self._since_delay(self.args[0].pdf, t, 0), 0)

    def cdf(self, t: Array) -> Array:
        return self._since_delay(self.args[0].cdf, t, 0)

    def sf(self, t: Array) -> Array:
        return self._since_delay(self.args[0].sf, t, 1)

    def hazard(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(t > self.args[1], self._since_delay(self.args[0].hazard, t, 0), 0)

    def quantiles(self, below: Array, above: Array) -> Array:
        times = self.args[0].quantiles(below, above)
        return np.array(self._later(times)) if self.masses() else times + self.args[1]

    def corners(self) -> list[float]:
        own = self.args[0].corners()
        return self._later(own if self.masses() else sorted({0, *own}))

    def masses(self) -> list[float]:
        return list(self.args[0].masses())

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        law, delay = self.args
        if n:
            return None
        if law.mixture():
            rest = sum(w * (1 if survival else rate) / (z + rate) for w, rate in law.mixture())
        elif (rest := law.closed_form(survival, 0, z)) is None:
            return None
        return np.exp(-z * delay) * rest - (np.expm1(-z * delay) / z if survival else 0)


class ShiftedFamily(Family):
    """delay + X, where X has the distribution G: cdf G(t - delay), transform exp(-z delay) G~(z).

    The moments are the sum over k of binomial(n, k) delay^(n - k) E[X^k].
    """

    parameters = ("law", "delay")
    slots = (Slot.LAW, Slot.NUMBER)
    law = Shifted

    @property
    def _part(self) -> Family:
        return family_of(simplest(part_of(self.args[0])))

    def reduced(self) -> Distribution | None:
        part, delay = self._part, self.args[1]
        if delay == ZERO:
            return part.distribution
        if part.law is Deterministic:
            return Distribution(Deterministic.family, (part.args[0] + delay,))
        return None

    def is_discrete(self) -> bool:
        return self._part.is_discrete()

    def may_be_discrete(self) -> bool:
        return self._part.may_be_discrete()

    def may_start_late(self) -> bool:
        return not self.is_discrete()

    def numeric(self, number: Number) -> Law:
        return Shifted(family_of(part_of(self.args[0])).numeric(number), number(self.args[1]))

    def source(self, printed: Callable[[Expr], str]) -> str:
        return (
            f"_Shifted({family_of(part_of(self.args[0])).source(printed)}, {printed(self.args[1])})"
        )

    def transform(self, z: Expr) -> Expr | None:
        rest = self._part.transform(z)
        return None if rest is None else exp(-z * self.args[1]) * rest

    def moment(self, n: int) -> Expr | None:
        total = self.args[1] ** n
        for k in range(1, n + 1):
            if (moment := self._part.moment(k)) is None:
                return None
            total += math.comb(n, k) * self.args[1] ** (n - k) * moment
        return total

    def many_digits(self, number: Number) -> ManyDigits:
        part, delay = self._part.many_digits(number), number(self.args[1])
        atoms = [(time + delay, mass) for time, mass in part.atoms]
        if part.density is None:
            return ManyDigits.of_atoms(atoms)
        density, at_delay = part.density, sum(mass for time, mass in part.atoms if not time)

        def cdf(t: MpNumber) -> MpNumber:
            return part.cdf(t - delay) if t > delay else at_delay * (t == delay)

        return ManyDigits(
            density=lambda t: density(t - delay) if t > delay else 0,
            survival=lambda t: part.survival(t - delay) if t > delay else 1 - cdf(t),
            cdf=cdf,
            corners=[delay, *(corner + delay for corner in part.corners)],
            atoms=atoms,
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        return self._part.sample(rng, count, number) + number(self.args[1])
