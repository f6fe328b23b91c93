"""The two ways to approximate a process whose clocks overlap, each at a series of levels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from derive.runtime.core.arrays import Array
from derive.runtime.distributions.laws import Law
from derive.runtime.overlap.age_equations import AgeEquations
from derive.runtime.overlap.age_lattice import AgeLattice, step_work, ticking_clock
from derive.runtime.overlap.blocks import AgeBlock
from derive.runtime.overlap.realisations import (
    AGE_POLYNOMIALS,
    NO_TAIL,
    Realisation,
    exact_realisation,
    quartiles_of,
    realisation_of,
    sharp_span,
    tail_realisation,
)
from derive.runtime.overlap.refinement import (
    Approximation,
    error_powers,
    onset_powers,
    richardson_limit,
)

# The entries of all the tensors of one approximation.
MOST_AGE_ENTRIES = 3_000_000
# There are so many lattices, each with about this many times the steps of the one before.
LATTICE_LEVELS, LATTICE_GROWTH = 20, 1.27
# A clock that ends by the horizon with a smaller chance than this has cells alone.
UNFITTED_ENDING = 1e-5


class Approximations:
    """`bounds` has the ages that some clocks cannot pass."""

    def __init__(
        self, blocks: Sequence[AgeBlock], laws: Mapping[str, Law], bounds: Mapping[str, float]
    ):
        self._bounds = bounds
        # A fixed time falls at the very end of its step, so it comes after the random ones.
        self.laws = dict(sorted(laws.items(), key=lambda item: bool(item[1].masses())))
        self.blocks = blocks
        self.spans = {
            name: 0.0 if exact_realisation(law) else sharp_span(law) for name, law in laws.items()
        }
        self.is_sharp = any(self.spans.values())
        self.has_sharp_pairs = any(sum(self.spans[c] > 0 for c in x.clocks) > 1 for x in blocks)
        self._tails: dict[tuple[str, float, float], Realisation] = {}

    def entries(self, sizes: Mapping[str, int]) -> int:
        return sum(
            math.prod(sizes[clock] for clock in block.clocks) * len(block.states)
            for block in self.blocks
        )

    def equations(self, level: int, horizon: float = math.inf) -> AgeEquations | None:
        """Unless there is no such level, or they are too large."""
        if level >= len(AGE_POLYNOMIALS):
            return None
        forms = {
            name: realisation_of(law, level, min(horizon, self._bounds.get(name, math.inf)))
            for name, law in self.laws.items()
        }
        sizes = {name: len(form.start) for name, form in forms.items()}
        return AgeEquations(self.blocks, forms) if self.entries(sizes) <= MOST_AGE_ENTRIES else None

    @cached_property
    def shortest_span(self) -> float:
        """The least time in which chance can change the state by much."""
        rates = [
            sum(link.weights.sum(axis=1) for link in block.links if not link.clock)
            for block in self.blocks
        ]
        fastest = max(float(np.max(rate)) for rate in rates)
        parts = [part for law in self.laws.values() for _, part in law.components()]
        quartiles = [quartiles_of(part) for part in parts if not part.masses()]
        spans = [float(min(middle, high - low)) for low, middle, high in quartiles]
        return min([1 / fastest if fastest else math.inf, *spans])

    def steps(self, unit: float, fewest: int = 2) -> list[float]:
        """Those of the lattices: whole parts of a unit, from the longest that chance allows."""
        counts = [max(math.ceil(1.5 * unit / self.shortest_span - 1e-9), fewest)]
        while len(counts) < LATTICE_LEVELS:
            counts.append(round(counts[-1] * LATTICE_GROWTH))
        return [unit / count for count in counts]

    def _parts(self, step: float, last: float) -> dict[str, tuple[int, Realisation]]:
        """By clock, its cells and its tail. Cells alone serve where few reach the horizon."""
        found = {}
        for name, law in self.laws.items():
            horizon = min(last, self._bounds.get(name, math.inf) + 2 * step)
            span, most = self.spans[name] and sharp_span(law, horizon), horizon / step + 1
            cells = math.ceil(min(span / step, most) - 1e-6)
            age = span if math.isclose(cells * step, span) else cells * step
            # A tail's error is a share of 1, and would drown a small chance of ending at all.
            if span > horizon or law.cdf(np.array([min(horizon, 1e300)]))[0] < UNFITTED_ENDING:
                found[name] = math.ceil(most), NO_TAIL
                continue
            key = name, step, horizon
            if key not in self._tails:
                finest = len(AGE_POLYNOMIALS) - 1
                self._tails[key] = tail_realisation(law, age, finest, horizon, step)
            tail = self._tails[key]
            if len(tail.start) and most < 1.5 * (cells + len(tail.start)):
                cells, tail = math.ceil(most), NO_TAIL
            found[name] = cells, tail
        return found

    def work_of_step(self, step: float, horizon: float = math.inf) -> float:
        """That of one step of a lattice; inf if it is too large."""
        parts = self._parts(step, horizon)
        sizes = {name: cells + len(tail.start) + 1 for name, (cells, tail) in parts.items()}
        return (
            step_work(self.blocks, sizes) if self.entries(sizes) <= MOST_AGE_ENTRIES else math.inf
        )

    def lattice(self, step: float, horizon: float = math.inf) -> AgeLattice:
        parts = self._parts(step, horizon)
        clocks = {name: ticking_clock(self.laws[name], step, *own) for name, own in parts.items()}
        return AgeLattice(self.blocks, clocks, step)

    @cached_property
    def _error_powers(self) -> list[float]:
        onsets = {name: onset_powers(law) for name, law in self.laws.items()}
        begun = [block.running for block in self.blocks if block.start.any()]
        begun += [
            self.blocks[link.target].running - link.kept
            for block in self.blocks
            for link in block.links
        ]
        racing = [
            a + b
            for clocks in set(begun)
            for first, second in itertools.combinations(clocks, 2)
            for a in onsets[first]
            for b in onsets[second]
        ]
        return error_powers([a for own in onsets.values() for a in own], racing)

    def extrapolate(self, steps: Sequence[float], results: Sequence[Array]) -> Approximation:
        return richardson_limit(results, steps, self._error_powers)
