"""A time that follows one of several laws, each with its probability."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from derive.laws.family import Family, ManyDigits, Number, Phases, Slot
from derive.laws.registry import family_of, part_of, simplest
from derive.model.expression import (
    ZERO,
    Expr,
    Num,
)
from derive.model.records import Distribution
from derive.model.systems import Piece
from derive.runtime.core.arrays import (
    Array,
    Values,
    require,
    require_one,
    require_probability,
)
from derive.runtime.core.phases import MarkovForm, in_parallel
from derive.runtime.distributions.laws import (
    FixedTimes,
    Law,
    solve_quantiles,
)


class Mixture(Law):
    """Its arguments are probabilities and laws in turn."""

    family = "mixture"

    def check(self) -> None:
        for weight, law in self._pairs():
            require_probability("a probability of the mixture", weight)
            require(law.ends() | (weight == 0), "the rate of a law in a mixture", 0, "positive")
        require_one("the sum of the mixture's probabilities", sum(self.args[::2]))

    def _pairs(self) -> list[tuple[Values, Law]]:
        return list(zip(self.args[::2], self.args[1::2], strict=True))

    def simplest(self) -> Law:
        pairs = [(weight, law.simplest()) for weight, law in self._pairs() if weight > 0]
        if len(pairs) == 1:
            return pairs[0][1]
        kind = MixtureOfTimes if all(law.masses() for _, law in pairs) else Mixture
        return kind(*(item for pair in pairs for item in pair))

    def components(self) -> list[tuple[float, Law]]:
        return [(w * share, part) for w, law in self._pairs() for share, part in law.components()]

    def markov_form(self) -> MarkovForm | None:
        forms = [(weight, form) for weight, law in self._pairs() if (form := law.markov_form())]
        return in_parallel(forms) if len(forms) == len(self._pairs()) else None

    def mean(self) -> Values:
        return sum(weight * np.where(weight > 0, law.mean(), 0) for weight, law in self._pairs())

    def tail_index(self) -> float:
        return min(law.tail_index() for _, law in self._pairs())

    def moment(self, n: int) -> float | None:
        parts = [(weight, law.moment(n)) for weight, law in self._pairs() if weight > 0]
        return None if any(own is None for _, own in parts) else sum(w * own for w, own in parts)

    def pdf(self, t: Array) -> Array:
        """The density of the part that is continuous."""
        return sum((w * law.pdf(t) for w, law in self.components() if not law.masses()), 0 * t)

    def cdf(self, t: Array) -> Array:
        return sum((weight * law.cdf(t) for weight, law in self._pairs()), 0 * t)

    def sf(self, t: Array) -> Array:
        return sum((weight * law.sf(t) for weight, law in self._pairs()), 0 * t)

    def quantiles(self, below: Array, above: Array) -> Array:
        return solve_quantiles(self, below, above)

    def corners(self) -> list[float]:
        return sorted({corner for _, law in self._pairs() for corner in law.corners()})


class MixtureOfTimes(FixedTimes, Mixture):
    """A mixture whose laws are all made of fixed times."""

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        every_time = np.concatenate([law.corners() for _, law in self._pairs()])
        masses = np.concatenate([w * np.array(law.masses()) for w, law in self._pairs()])
        times, places = np.unique(every_time, return_inverse=True)
        return times, np.bincount(places, masses).astype(float)

    def components(self) -> list[tuple[float, Law]]:
        return [(1.0, self)]


class MixtureFamily(Family):
    """The cdf is the sum of p_i G_i(t), and so are the transform and the moments (Feller 1971)."""

    parameters = ("p", "law")
    slots = (Slot.NUMBER, Slot.LAW)
    repeats = True
    law = Mixture

    def _pairs(self) -> list[tuple[Expr, Distribution]]:
        return list(zip(self.args[::2], map(part_of, self.args[1::2]), strict=True))

    def _parts(self) -> list[tuple[Expr, Family]]:
        """The laws that can occur, each in its simplest family."""
        return [(p, family_of(simplest(law))) for p, law in self._pairs() if p != ZERO]

    def _average(self, function: Callable[[Family], Expr | None]) -> Expr | None:
        total: Expr = ZERO
        for p, part in self._parts():
            if (value := function(part)) is None:
                return None
            total += p * value
        return total

    def reduced(self) -> Distribution | None:
        laws = {part.distribution for _, part in self._parts()}
        return laws.pop() if len(laws) == 1 else None

    def is_discrete(self) -> bool:
        return all(part.is_discrete() for _, part in self._parts())

    def may_be_discrete(self) -> bool:
        possible = [(p, part.is_discrete() or part.may_be_discrete()) for p, part in self._parts()]
        return any(can for _, can in possible) and all(
            can or not isinstance(p, Num) for p, can in possible
        )

    def may_start_late(self) -> bool:
        late = all(part.is_discrete() or part.may_start_late() for _, part in self._parts())
        return late and not self.is_discrete()

    def numeric(self, number: Number) -> Law:
        pairs = [(number(p), family_of(law).numeric(number)) for p, law in self._pairs()]
        return Mixture(*(item for pair in pairs for item in pair))

    def source(self, printed: Callable[[Expr], str]) -> str:
        pairs = (f"{printed(p)}, {family_of(law).source(printed)}" for p, law in self._pairs())
        return f"_Mixture({', '.join(pairs)})"

    def transform(self, z: Expr) -> Expr | None:
        return self._average(lambda part: part.transform(z))

    def moment(self, n: int) -> Expr | None:
        return self._average(lambda part: part.moment(n))

    def phases(self) -> Phases | None:
        pieces: list[Piece] = []
        for p, part in self._parts():
            if (phases := part.phases()) is None:
                return None
            pieces += [Piece(p * coefficient, rates) for coefficient, rates, _ in phases]
        return tuple(pieces)

    def markov_form(self) -> MarkovForm | None:
        forms = [(p, form) for p, part in self._parts() if (form := part.markov_form())]
        return in_parallel(forms) if len(forms) == len(self._parts()) else None

    def many_digits(self, number: Number) -> ManyDigits:
        parts = [(number(p), part.many_digits(number)) for p, part in self._parts()]
        atoms = [(time, p * mass) for p, part in parts for time, mass in part.atoms]
        densities = [(p, part.density) for p, part in parts if part.density]
        if not densities:
            return ManyDigits.of_atoms(atoms)
        return ManyDigits(
            density=lambda t: sum(p * density(t) for p, density in densities),
            survival=lambda t: sum(p * part.survival(t) for p, part in parts),
            cdf=lambda t: sum(p * part.cdf(t) for p, part in parts),
            corners=[corner for _, part in parts for corner in part.corners],
            atoms=atoms,
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        parts, times = self._parts(), np.zeros(count)
        picked = rng.choice(len(parts), count, p=[max(number(p), 0) for p, _ in parts])
        for i, (_, part) in enumerate(parts):
            times[picked == i] = part.sample(rng, int(np.sum(picked == i)), number)
        return times
