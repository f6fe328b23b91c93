"""The groups that are solved as processes, and the choice of a method for each group."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from derive.runtime.components.decision_diagram import Chances
from derive.runtime.components.idle_series import IdleSeries
from derive.runtime.components.layout import Layout
from derive.runtime.components.multiphase import MultiphaseChain
from derive.runtime.components.rules import JointState, Rules, UnsolvedError
from derive.runtime.components.units import (
    AgeingUnit,
    Flows,
    Group,
    LikeUnits,
    MarkovUnit,
    ProofTestedUnit,
    RepairedTestedUnit,
    When,
)
from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.periods import Move
from derive.runtime.distributions.laws import Law
from derive.runtime.systems.process import Process
from derive.runtime.transforms.quantities import Quantity, average
from derive.runtime.transient.inversion import invert

GroupKey = TypeVar("GroupKey", bound=Hashable)
MOST_DESCRIBED_STATES = 1_000


def solved_at(quantities: Mapping[GroupKey, Quantity], when: When) -> dict[GroupKey, Values]:
    if when.is_settled:
        return {key: average(quantity) for key, quantity in quantities.items()}
    found = {key: invert(quantity, when.times) for key, quantity in quantities.items()}
    return {
        key: np.maximum([estimate.values, estimate.values + estimate.errors], 0)
        for key, estimate in found.items()
    }


class SolvedUnit(Group):
    """One whose availability and unavailability another model gives."""

    def __init__(self, name: str, up: Quantity, down: Quantity):
        self.name, self.quantities = name, {0: up, 1: down}

    def chances(self, when: When) -> Chances:
        return solved_at(self.quantities, when)

    def flows(self, when: When) -> Flows:
        raise UnsolvedError(
            f"{self.name} is given by renewal equations, which have its availability alone"
        )

    def cycling_units(self) -> int:
        return int(self.quantities[0].is_periodic())


class JointChain(Group):
    """Components that share a crew, spares, a cause or idle time, by the process of their joint states."""

    def __init__(self, rules: Rules, laws: Mapping[str, Law]):
        self.rules, self._laws = rules, laws
        self.space, self._start = rules.explore()

    @cached_property
    def _names(self) -> list[str]:
        """The numbers of the states, with their meanings where a message about clocks may need them."""
        states = self.space.states
        if not self.rules.clocks or len(states) > MOST_DESCRIBED_STATES:
            return list(map(str, range(len(states))))
        return [f"{i} ({self.rules.described(state)})" for i, state in enumerate(states)]

    def _among(self, numbers: Iterable[int]) -> Quantity:
        return self.process.probability(*(self._names[i] for i in numbers))

    @cached_property
    def process(self) -> Process:
        """Where there are no tests."""
        names = self._names
        moves = [
            Move(names[m.source], names[m.target], m.weight, m.clock, m.restart, m.pause)
            for m in self.space.moves
        ]
        start = {names[self.space.number(state)]: p for state, p in self._start.items()}
        return Process(moves, start, {c: self._laws[law] for c, law in self.rules.clocks.items()})

    def approximation_error(self) -> float:
        return self.process.approximation_error() if self.rules.clocks else 0.0

    @cached_property
    def tested(self) -> MultiphaseChain:
        pairs = zip(self.rules.members, self.rules.parts, strict=True)
        return MultiphaseChain(self.space, self._start, {i: p.tests for i, p in pairs if p.tests})

    def probability(self, holds: Callable[[JointState], bool]) -> Quantity:
        return self._among(self.space.labelled(holds))

    def frequency(self, source: Callable[[JointState], bool]) -> Quantity:
        """The rate of leaving the states of a label."""
        inside = self.space.labelled(source)
        moves = enumerate(self.space.moves)
        picked = [i for i, m in moves if m.source in inside and m.target not in inside]
        return self.process.frequency(*picked)

    @cached_property
    def _classes(self) -> tuple[dict[int, list[int]], dict[tuple[int, int], list[int]]]:
        """The states of each pattern, and the moves between two."""
        patterns = list(map(self.rules.pattern, self.space.states))
        states: dict[int, list[int]] = {}
        moves: dict[tuple[int, int], list[int]] = {}
        for number, pattern in enumerate(patterns):
            states.setdefault(pattern, []).append(number)
        for number, move in enumerate(self.space.moves):
            if not move.action and patterns[move.source] != patterns[move.target]:
                moves.setdefault((patterns[move.source], patterns[move.target]), []).append(number)
        return states, moves

    @cached_property
    def _chances(self) -> dict[int, Quantity]:
        return {x: self._among(own) for x, own in self._classes[0].items()}

    @cached_property
    def _flows(self) -> dict[tuple[int, int], Quantity]:
        return {x: self.process.frequency(*own) for x, own in self._classes[1].items()}

    def _distribution(self, when: When) -> Array:
        return (self.tested.settled if when.is_settled else self.tested.at)(when.times)

    def chances(self, when: When) -> Chances:
        if not self.rules.is_tested:
            return solved_at(self._chances, when)
        rows = self._distribution(when)
        return {pattern: rows[:, own].sum(axis=1) for pattern, own in self._classes[0].items()}

    def flows(self, when: When) -> Flows:
        if not self.rules.is_tested:
            return solved_at(self._flows, when)
        rows, moves = self._distribution(when), self.space.moves
        return {
            way: sum(moves[i].weight * rows[:, moves[i].source] for i in own)
            for way, own in self._classes[1].items()
        }

    def cycling_units(self) -> int:
        return int(bool(self.rules.clocks) and next(iter(self._chances.values())).is_periodic())


class AlternatingUnit(JointChain):
    """An alternating renewal process: in the long run q = MTTR / (MTTF + MTTR), whatever the laws."""

    def __init__(self, rules: Rules, laws: Mapping[str, Law]):
        super().__init__(rules, laws)
        times = rules.parts[0].life, rules.parts[0].repair
        means = (laws[x].mean() if isinstance(x, str) else np.divide(1.0, x) for x in times)
        self.mttf, self.mttr = map(float, means)
        self._has_cycle = 0 < self.mttf + self.mttr < math.inf

    def chances(self, when: When) -> Chances:
        if not (when.is_settled and self._has_cycle):
            return super().chances(when)
        return {0: self.mttf / (self.mttf + self.mttr), 1: self.mttr / (self.mttf + self.mttr)}

    def flows(self, when: When) -> Flows:
        if not (when.is_settled and self._has_cycle):
            return super().flows(when)
        return dict.fromkeys([(0, 1), (1, 0)], 1 / (self.mttf + self.mttr))

    def cycling_units(self) -> int:
        has_masses = any(self._laws[law].masses() for law in self.rules.clocks.values())
        return super().cycling_units() if has_masses else 0


def group_of(
    layout: Layout,
    members: Sequence[int],
    laws: Mapping[str, Law],
    apart: Mapping[str, Sequence[Quantity]],
) -> Group:
    """`apart` has the availability and the unavailability of each component that is solved apart."""
    part = layout.components[members[0]]
    if part.is_solved_apart:
        return SolvedUnit(part.name, *apart[part.name])
    if layout.is_idle_series:
        series = IdleSeries(layout, laws, lambda: JointChain(Rules(layout, members), laws))
        if series.applies:
            return series
    if len(members) > 1 or part.diagram or not layout.has_independent_units(members[0]):
        return JointChain(Rules(layout, members), laws)
    is_general = isinstance(part.life, str) or isinstance(part.repair, str)
    unit: Group
    if part.repair is None and isinstance(part.life, str):
        if part.tests and part.tests.partial is not None:
            raise UnsolvedError(f"a coverage needs a failure rate, and {part.life} has none")
        unit = AgeingUnit(laws[part.life], part.tests)
    elif part.repair is None and part.tests:
        unit = ProofTestedUnit(part.life, part.tests)
    elif part.tests and isinstance(part.repair, str) and not isinstance(part.life, str):
        unit = RepairedTestedUnit(part.name, part.life, laws[part.repair], part.tests)
    elif not is_general and not part.tests:
        given = part.life, part.repair, part.probability
        unit = MarkovUnit(*(0.0 if value is None else value for value in given))
    else:
        single = part._replace(units=1, needed=1, standby=None, crew=None)
        rules = Rules(Layout((single,), ()), [0])
        unit = JointChain(rules, laws) if part.tests else AlternatingUnit(rules, laws)
    return unit if part.units == 1 else LikeUnits(unit, part.units, part.needed)
