"""A time of another law, times a positive factor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from derive.laws.declared import GeneralFamily
from derive.laws.family import Family, ManyDigits, Number, Phases, PowerHazard, Slot
from derive.laws.registry import family_of, part_of, simplest
from derive.model.expression import ONE, Expr, Num
from derive.model.law_members import DeclaredLaw
from derive.model.records import Distribution
from derive.model.systems import Piece
from derive.runtime.core.arrays import Array, Values, require
from derive.runtime.core.clock_states import is_nil
from derive.runtime.core.phases import MarkovForm
from derive.runtime.distributions.laws import Deterministic, Exponential, Function, Law


def slowed_phases(form: MarkovForm | None, factor: Values) -> MarkovForm | None:
    """The same phases, with every rate divided by the factor."""
    if form is None:
        return None
    onward = [{j: rate / factor for j, rate in row.items()} for row in form.onward]
    return MarkovForm(form.start, onward, [r if is_nil(r) else r / factor for r in form.ending])


class Scaled(Law):
    family = "scaled"

    def check(self) -> None:
        factor = self.args[1]
        require((factor > 0) & (factor < np.inf), "the factor", factor, "positive")

    def simplest(self) -> Law:
        law, factor = self.args[0].simplest(), self.args[1]
        if isinstance(law, Exponential):
            return Exponential(law.args[0] / factor)
        if isinstance(law, Deterministic):
            return Deterministic(self._stretched(law.args)[0])
        return law if factor == 1 else Scaled(law, factor)

    def components(self) -> list[tuple[float, Law]]:
        law, factor = self.args
        parts = law.components()
        if len(parts) == 1:
            return [(1.0, self)]
        return [(weight, Scaled(part, factor).simplest()) for weight, part in parts]

    def ends(self) -> Values:
        return self.args[0].ends()

    def mean(self) -> Values:
        return self.args[0].mean() * self.args[1]

    def tail_index(self) -> float:
        return float(self.args[0].tail_index())

    def moment(self, n: int) -> float | None:
        own = self.args[0].moment(n)
        return None if own is None else own * self.args[1] ** n

    def _stretched(self, times: Sequence[float]) -> list[float]:
        """The times times the factor, in decimals so that 3 times 0.1 coincides with 0.3."""
        factor = Fraction(repr(float(self.args[1])))
        return [float(Fraction(repr(float(time))) * factor) for time in times]

    def _at(self, function: Function, t: Array) -> Array:
        law, factor = self.args
        if not (corners := sorted(law.corners())):
            return np.asarray(function(t / factor))
        # Rounding in t / factor must not move a time across a jump.
        at = np.searchsorted(self._stretched(corners), t, side="right")
        low = np.array([-np.inf, *corners])[at]
        high = np.nextafter(np.array([*corners, np.inf]), -np.inf)[at]
        return np.asarray(function(np.clip(t / factor, low, high)))

    def pdf(self, t: Array) -> Array:
        return np.asarray(self._at(self.args[0].pdf, t) / self.args[1])

    def cdf(self, t: Array) -> Array:
        return self._at(self.args[0].cdf, t)

    def sf(self, t: Array) -> Array:
        return self._at(self.args[0].sf, t)

    def hazard(self, t: Array) -> Array:
        return np.asarray(self._at(self.args[0].hazard, t) / self.args[1])

    def quantiles(self, below: Array, above: Array) -> Array:
        times = self.args[0].quantiles(below, above)
        return np.array(self._stretched(times)) if self.masses() else times * self.args[1]

    def corners(self) -> list[float]:
        return self._stretched(self.args[0].corners())

    def masses(self) -> list[float]:
        return list(self.args[0].masses())

    def mixture(self) -> list[tuple[float, float]]:
        return [(weight, rate / self.args[1]) for weight, rate in self.args[0].mixture()]

    def erlang_branches(self) -> list[tuple[float, int, float]]:
        return [(w, k, rate / self.args[1]) for w, k, rate in self.args[0].erlang_branches()]

    def markov_form(self) -> MarkovForm | None:
        return slowed_phases(self.args[0].markov_form(), self.args[1])

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        law, factor = self.args
        own = law.closed_form(survival, n, z * factor)
        return None if own is None else own * factor ** (n + survival)


class ScaledFamily(Family):
    """c X, where X has the distribution G: cdf G(t / c), transform G~(c z), moments c^n E[X^n]."""

    parameters = ("law", "factor")
    slots = (Slot.ANY_LAW, Slot.NUMBER)
    law = Scaled

    def _inner(self, simplify: Callable[[Distribution], Distribution]) -> Family:
        law = self.args[0]
        if isinstance(law, DeclaredLaw):
            return GeneralFamily(law)
        return family_of(simplify(part_of(law)))

    @property
    def _part(self) -> Family:
        return self._inner(simplest)

    @property
    def has_smooth_transform(self) -> bool:  # type: ignore[override]  # It is that of the part.
        return self._part.has_smooth_transform

    def misshapen(self) -> str | None:
        factor = self.args[1]
        is_wrong = isinstance(factor, Num) and factor.value <= 0
        return f"the factor is {factor!r}, but must be positive" if is_wrong else None

    def reduced(self) -> Distribution | None:
        part, factor = self._part, self.args[1]
        if isinstance(part, GeneralFamily) or (isinstance(factor, Num) and factor.value <= 0):
            return None
        if part.law is Exponential:
            return Distribution(Exponential.family, (part.args[0] / factor,))
        if part.law is Deterministic:
            return Distribution(Deterministic.family, (part.args[0] * factor,))
        return part.distribution if factor == ONE else None

    def is_discrete(self) -> bool:
        return self._part.is_discrete()

    def may_be_discrete(self) -> bool:
        return self._part.may_be_discrete()

    def may_start_late(self) -> bool:
        return self._part.may_start_late()

    def numeric(self, number: Number) -> Law:
        return Scaled(self._inner(lambda law: law).numeric(number), number(self.args[1]))

    def source(self, printed: Callable[[Expr], str]) -> str:
        return f"_Scaled({self._inner(lambda law: law).source(printed)}, {printed(self.args[1])})"

    def transform(self, z: Expr) -> Expr | None:
        return self._part.transform(self.args[1] * z)

    def moment(self, n: int) -> Expr | None:
        own = self._part.moment(n)
        return None if own is None else self.args[1] ** n * own

    def phases(self) -> Phases | None:
        """The convolution of k exponentials at t / c is c^(1 - k) times that with the rates over c."""
        own, factor = self._part.phases(), self.args[1]
        if own is None:
            return None
        return tuple(
            Piece(c * factor ** (1 - len(rates)), tuple(rate / factor for rate in rates))
            for c, rates, _ in own
        )

    def markov_form(self) -> MarkovForm | None:
        return slowed_phases(self._part.markov_form(), self.args[1])

    def power_hazard(self) -> PowerHazard | None:
        own = self._part.power_hazard()
        return own and PowerHazard(own.coefficient / self.args[1] ** own.shape, own.shape)

    def many_digits(self, number: Number) -> ManyDigits:
        part, factor = self._part.many_digits(number), number(self.args[1])
        atoms = [(time * factor, mass) for time, mass in part.atoms]
        if (density := part.density) is None:
            return ManyDigits.of_atoms(atoms)
        return ManyDigits(
            density=lambda t: density(t / factor) / factor,
            survival=lambda t: part.survival(t / factor),
            cdf=lambda t: part.cdf(t / factor),
            corners=[corner * factor for corner in part.corners],
            atoms=atoms,
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        return self._part.sample(rng, count, number) * number(self.args[1])
