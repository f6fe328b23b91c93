"""The long run, and integrals over all time, of a process whose clocks overlap."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from derive.runtime.core.arrays import Array
from derive.runtime.core.graphs import ordered_classes
from derive.runtime.overlap.age_equations import AgeEquations
from derive.runtime.overlap.age_lattice import AgeLattice
from derive.runtime.overlap.approximations import Approximations
from derive.runtime.overlap.blocks import AgeBlock, BlockTensors, StateValues
from derive.runtime.overlap.refinement import (
    OVERLAP_TARGET,
    Approximation,
    by_differences,
    refined,
    unknown_values,
)
from derive.runtime.transient.lattice import Lattice, delays_of

AgeSolver: TypeAlias = AgeEquations | AgeLattice
# The key of the mean time before a closed class is entered.
PASSING_TIME = "", None
# A solution on a lattice takes about the work of this many of its steps.
STEPS_PER_SOLUTION = 150
# A level takes up to this many times the work of the one before.
LEVEL_GROWTH = 2.5


def closed_blocks(blocks: Sequence[AgeBlock]) -> list[list[int]]:
    """The closed classes."""
    links = {str(b): [str(link.target) for link in own.links] for b, own in enumerate(blocks)}
    return [
        sorted(map(int, members))
        for members in ordered_classes(links, links)
        if set(members).issuperset(target for b in members for target in links[b])
    ]


class SettledValues:
    """Each solution serves every measure. With `only_lattices`, the realisations are not believed."""

    def __init__(self, ways: Approximations, only_lattices: Callable[[], bool]):
        self.ways, self._only_lattices = ways, only_lattices
        self.classes = closed_blocks(ways.blocks)
        closed = {b for members in self.classes for b in members}
        self.passing = [b for b in range(len(ways.blocks)) if b not in closed]
        self._solved: dict[Hashable, tuple[list[StateValues], float]] = {}

    def _averages(self, solver: AgeSolver) -> list[StateValues]:
        tensors = solver.tensors
        inflows, values = tensors.starts(), {PASSING_TIME: 1.0}
        if first := {b: inflows.pop(b) for b in self.passing if b in inflows}:
            before = solver.solve(self.passing, first, 0j)
            values[PASSING_TIME] = tensors.mass(before)
            inflows |= {b: own + inflows.get(b, 0) for b, own in solver.onward(before).items()}
        found: BlockTensors = {}
        for members in self.classes:
            source = {b: inflows[b] for b in members if b in inflows}
            chance = tensors.mass(source)
            if not self.ways.blocks[members[0]].links or not chance:
                found |= source
            else:
                found |= {b: chance * x for b, x in solver.solve(members, source, 0j, True).items()}
        return [tensors.values(found) | values]

    def _moments(self, discount: float, power: int, solver: AgeSolver) -> list[StateValues]:
        members = list(range(len(self.ways.blocks))) if discount else self.passing
        found = {b: own for b, own in solver.tensors.starts().items() if b in members}
        values = []
        for _ in range(power + 1):
            found = solver.solve(members, found, complex(discount)) if found else {}
            values.append(solver.tensors.values(found))
        return values

    def average(self, read: Callable[[StateValues], float]) -> Approximation:
        """The long-run value, and then the mean time that it takes to reach a closed class."""

        def both(found: list[StateValues]) -> list[float]:
            return [read(found[0]), found[0][PASSING_TIME]]

        return self._best(2, "average", self._averages, both)

    def moments(
        self, read: Callable[[StateValues], float], discount: float, power: int
    ) -> Approximation:
        """The integrals with the weights exp(-discount t) t^k / k!, for k up to `power`. With no
        discount, they leave out the closed classes."""
        question = partial(self._moments, discount, power)
        horizon = (1 + len(self.ways.laws)) * 4 / discount if discount else math.inf
        key = discount, power
        return self._best(power + 1, key, question, lambda found: list(map(read, found)), horizon)

    @cached_property
    def _steps(self) -> list[float]:
        delays = delays_of(list(self.ways.laws.values())) or [max(self.ways.spans.values())]
        return self.ways.steps(Lattice(delays, delays[-1]).step)

    def _best(
        self,
        count: int,
        key: Hashable,
        question: Callable[[AgeSolver], list[StateValues]],
        read: Callable[[list[StateValues]], list[float]],
        horizon: float = math.inf,
    ) -> Approximation:
        def attempt(is_lattice: bool, level: int, allowed: float) -> tuple[Array, float] | None:
            work = LEVEL_GROWTH * self._solved[key, is_lattice, level - 1][1] if level else 0
            if is_lattice and level == len(self._steps):
                return None
            if is_lattice:
                work = max(work, STEPS_PER_SOLUTION * self.ways.work_of_step(self._steps[level]))
            if work > allowed:
                return None
            if (key, is_lattice, level) not in self._solved:
                ways = self.ways
                solver = (
                    ways.lattice(self._steps[level])
                    if is_lattice
                    else ways.equations(level, horizon)
                )
                if solver is None:
                    return None
                self._solved[key, is_lattice, level] = question(solver), solver.work
            found, work = self._solved[key, is_lattice, level]
            return np.real(read(found)), work

        best, is_sharp = unknown_values(count), self.ways.is_sharp
        if not self._only_lattices():
            best = refined(
                count,
                partial(attempt, False),
                partial(by_differences, is_rough=self.ways.has_sharp_pairs),
            )
        if is_sharp and not best.within(OVERLAP_TARGET).all():
            best = best.or_better(
                refined(count, partial(attempt, True), partial(self.ways.extrapolate, self._steps))
            )
        return best
