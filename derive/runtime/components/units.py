"""What a group of components offers, and the groups that are one unit, or several like ones."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from derive.runtime.components.decision_diagram import Chances
from derive.runtime.components.layout import ProofTests
from derive.runtime.components.rules import UnsolvedError
from derive.runtime.components.schedules import ages_at
from derive.runtime.components.tested_repair import RepairAfterTests
from derive.runtime.core.arrays import Array, Values
from derive.runtime.distributions.law_values import law_value
from derive.runtime.distributions.laws import Law

# The rate of the moves from one pattern to another.
Flows: TypeAlias = Mapping[tuple[int, int], Values]
# Up to this many like units, a binomial sum is added up term by term.
MOST_SUMMED_UNITS = 60


class When(NamedTuple):
    """Some times. Once the system `is_settled`, they matter only as places in the cycle of its tests."""

    times: Array
    is_settled: bool = False
    is_after_tests: bool = False  # If not, a test at one of the times has not yet happened.


class Group:
    """Its values may have a margin, as `with_margin` says."""

    def chances(self, when: When) -> Chances:
        raise NotImplementedError

    def flows(self, when: When) -> Flows:
        """Without the restorations that a test makes at once."""
        raise NotImplementedError

    def cycling_units(self) -> int:
        """How many independent parts go round for ever by fixed times, tests aside."""
        return 0

    def approximation_error(self) -> float:
        """As that of a `Process`."""
        return 0.0


class MarkovUnit(Group):
    """q(t) = q0 e + failure (1 - e) / (failure + repair), with e = exp(-(failure + repair) t)."""

    def __init__(self, failure: float, repair: float, q0: float):
        self.failure, self.repair, self.start = failure, repair, {0: 1 - q0, 1: q0}

    def chances(self, when: When) -> Chances:
        total = self.failure + self.repair
        if not np.any(total):
            return self.start
        x = np.where(total > 0, math.inf, 0.0) if when.is_settled else total * when.times
        kept, mixed = np.exp(-x), -np.expm1(-x) / np.where(total > 0, total, 1.0)
        return {
            0: self.start[0] * kept + self.repair * mixed,
            1: self.start[1] * kept + self.failure * mixed,
        }

    def flows(self, when: When) -> Flows:
        chances = self.chances(when)
        return {(0, 1): self.failure * chances[0], (1, 0): self.repair * chances[1]}


class AgeingUnit(Group):
    """q = F(age), for a unit that is never repaired, or is renewed by each proof test."""

    def __init__(self, life: Law, tests: ProofTests | None):
        self.life, self.tests = life, tests

    def _age(self, when: When) -> Array:
        if self.tests:
            age = ages_at(self.tests, when.times, when.is_after_tests)[0]
            # A life that ends at the very time of a test has not ended just before it.
            is_tied = np.isclose(age, self.tests.interval, 1e-12, 0) & bool(self.life.masses())
            return np.where(is_tied, age * (1 - 1e-12), age)
        return np.full(1, 1e300) if when.is_settled else when.times

    def chances(self, when: When) -> Chances:
        if when.is_settled and not self.tests and self.life.ends():
            return {1: 1.0}
        age = self._age(when)
        return {0: self.life.sf(age), 1: self.life.cdf(age)}

    def flows(self, when: When) -> Flows:
        if when.is_settled and not self.tests:
            return {}
        return {(0, 1): law_value(self.life, "density", self._age(when))}


class ProofTestedUnit(Group):
    """q = 1 - exp(-failure ((1 - c) x + c y)), where x and y are the times since the last proof test
    and the last test of either kind, and c is the coverage.
    """

    def __init__(self, failure: float, tests: ProofTests):
        self.failure, self.tests = failure, tests

    def chances(self, when: When) -> Chances:
        full, partial = ages_at(self.tests, when.times, when.is_after_tests)
        coverage = 0.0 if self.tests.coverage is None else self.tests.coverage
        exposure = self.failure * ((1 - coverage) * full + coverage * partial)
        return {0: np.exp(-exposure), 1: -np.expm1(-exposure)}

    def flows(self, when: When) -> Flows:
        return {(0, 1): self.failure * self.chances(when)[0]}


class RepairedTestedUnit(Group):
    """With partial tests, the two kinds of failure are two such units in series."""

    def __init__(self, name: str, failure: float, repair: Law, tests: ProofTests):
        self.failure, kinds = failure, [(failure, tests)]
        if tests.partial is not None:
            counts = np.array([tests.interval, tests.first]) / tests.partial
            if not np.allclose(counts, np.round(counts), rtol=1e-12, atol=0):
                raise UnsolvedError(
                    f"with a general repair, the proof tests of {name} must fall on its partial tests"
                )
            kinds = [
                (failure * (1 - tests.coverage), ProofTests(tests.interval, tests.first)),
                (failure * tests.coverage, ProofTests(tests.partial, tests.partial)),
            ]
        self._kinds = [RepairAfterTests(rate, repair, own) for rate, own in kinds]

    def _solved(self, when: When) -> tuple[Values, Values, Values]:
        up, down, ending = self._kinds[0].at(when.times, when.is_settled)
        for kind in self._kinds[1:]:
            a, q, rate = kind.at(when.times, when.is_settled)
            up, down, ending = up * a, down + up * q, ending * a + up * rate
        return up, down, ending

    def chances(self, when: When) -> Chances:
        return dict(enumerate(self._solved(when)[:2]))

    def flows(self, when: When) -> Flows:
        up, _, ending = self._solved(when)
        return {(0, 1): self.failure * up, (1, 0): ending}


class LikeUnits(Group):
    """k out of n independent units: up with the probability sum(C(n, j) a^j q^(n - j), j >= k).

    It fails at n C(n - 1, k - 1) a^(k - 1) q^(n - k) times the rate of one unit.
    """

    def __init__(self, unit: Group, units: int, needed: int):
        self.unit, self.units, self.needed = unit, units, needed

    def _at_least(self, least: int, p: Values, other: Values) -> Values:
        n = self.units
        if n <= MOST_SUMMED_UNITS:
            return sum(math.comb(n, j) * p**j * other ** (n - j) for j in range(least, n + 1))
        from scipy import special

        rest, p, other = n - least + 1, np.clip(p, 0, 1), np.clip(other, 0, 1)
        return np.where(
            p < 0.5, special.betainc(least, rest, p), special.betaincc(rest, least, other)
        )

    def chances(self, when: When) -> Chances:
        a, q = (self.unit.chances(when).get(pattern, 0.0) for pattern in (0, 1))
        spare = self.units - self.needed
        return {0: self._at_least(self.needed, a, q), 1: self._at_least(spare + 1, q, a)}

    def flows(self, when: When) -> Flows:
        a, q = (self.unit.chances(when).get(pattern, 0.0) for pattern in (0, 1))
        n, k = self.units, self.needed
        if n <= MOST_SUMMED_UNITS:
            critical = math.comb(n - 1, k - 1) * a ** (k - 1) * q ** (n - k)
        else:
            from scipy.stats import binom

            critical = np.where(q < 0.5, binom.pmf(n - k, n - 1, q), binom.pmf(k - 1, n - 1, a))
        return {way: n * critical * rate for way, rate in self.unit.flows(when).items()}

    def cycling_units(self) -> int:
        return self.units * self.unit.cycling_units()
