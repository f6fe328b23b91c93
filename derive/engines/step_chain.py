"""A large chain in discrete time."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from derive.runtime.core.arrays import Array, Mask, Values, require_rate
from derive.runtime.core.errors import DomainError
from derive.runtime.markov.sparse_chain import SparseChain
from derive.runtime.markov.state_reduction import ProgressReport, SparseRates
from derive.runtime.markov.stationary import Bounded
from derive.runtime.markov.steps import (
    MOST_STEP_WORK,
    SQUARING_ERROR,
    STEP_OVERHEAD,
    WALKING_ERROR,
    require_steps,
    rewards_at_steps,
)

# Past this rate of discount, all steps after the first count for less than floats can hold.
_STEEPEST = 700.0


class StepChain(SparseChain):
    """`matrix` is P, with its diagonal. Averages and totals over all time are those of P - I."""

    def __init__(
        self, matrix: SparseRates, start: Array | Mask, progress: ProgressReport | None = None
    ):
        super().__init__(matrix, start, progress)
        self.matrix = matrix

    def stopped(self, mask: Mask) -> StepChain:
        ends = np.asarray(mask, dtype=float)
        matrix = (sparse.diags_array(1 - ends) @ self.matrix + sparse.diags_array(ends)).tocsr()
        matrix.eliminate_zeros()
        return StepChain(matrix, self.start, self.progress)

    @cached_property
    def _matrix(self) -> SparseRates:
        is_whole = len(self._live) == len(self.start)
        return self.matrix if is_whole else self.matrix[self._live][:, self._live]

    def estimate(self, reward: Values, times: Values, discount: float | None) -> Array:
        """start P^t reward, or with a discount r its sum with the weights exp(-r u) over u < t."""
        steps, order = np.ravel(times).astype(float), int(discount == 0)
        own = self._on_live(reward)
        return rewards_at_steps(self._matrix, self._start, own, steps, order, discount or None)

    def discounted(self, reward: Values, discount: float) -> tuple[float, float, bool]:
        """start (I - z P)^-1 reward for z = exp(-discount): the transform at 1 / z - 1, over z."""
        require_rate("a rate of discount", discount)
        rate = math.expm1(min(discount, _STEEPEST))
        value, error, is_sure = super().discounted(reward, rate)
        return value * (1 + rate), error * (1 + rate), is_sure

    @cached_property
    def is_periodic(self) -> bool:
        """Whether some closed class that can be reached has a period above 1.

        That is the greatest common divisor of d(i) + 1 - d(j) over its links from i to j, where d is
        the distance from one of its states.
        """
        (labels, closed), links = self._classes, self._matrix.tocoo()
        roots = np.flatnonzero(closed)[np.unique(labels[closed], return_index=True)[1]]
        depths = dijkstra(self._rates, indices=roots, unweighted=True, min_only=True)
        sources, targets = links.row[closed[links.row]], links.col[closed[links.row]]
        periods = np.zeros(len(labels), dtype=int)
        np.gcd.at(periods, labels[sources], (depths[sources] + 1 - depths[targets]).astype(int))
        return bool(periods.max() > 1)

    def from_each(self, reward: Array | Mask, steps: float, is_total: bool) -> Bounded:
        """P^t reward, or its sum over the steps before t."""
        require_steps(np.float64(steps))
        own = np.asarray(reward, dtype=float)
        values = self._walked(own, int(steps), is_total)
        sizes = values if own.min() >= 0 else self._walked(abs(own), int(steps), is_total)
        return Bounded(values, (SQUARING_ERROR + WALKING_ERROR * steps) * sizes)

    def _walked(self, reward: Array, steps: int, is_total: bool) -> Array:
        values = 0 * reward if is_total else reward
        for step in range(steps):
            self._require_few(step, steps)
            last, values = values, self.matrix @ values + (reward if is_total else 0)
            if np.array_equal(last, values):
                break
        return values

    def may_be_in(self, mask: Mask, steps: float, is_total: bool = False) -> Mask:
        """The states with a path to the mask of just so many steps, or for a total of fewer.

        The sets come round in a cycle, which is found against a mark that moves at each power of 2.
        """
        require_steps(np.float64(steps))
        found = mark = np.zeros_like(mask) if is_total else mask
        step, marked, last = 0, 0, int(steps)
        while step < last:
            self._require_few(step, int(steps))
            found, step = (self.matrix @ found.astype(float) > 0) | (mask & is_total), step + 1
            if np.array_equal(found, mark):
                last = step + (last - step) % (step - marked)
            if step >= 2 * marked:
                mark, marked = found, step
        return found

    def _require_few(self, step: int, steps: int) -> None:
        size = len(self.start)
        self._report(f"step {step:,} of {steps:,}")
        if step * (STEP_OVERHEAD + self.matrix.nnz + 4 * size) > MOST_STEP_WORK:
            raise DomainError(f"{steps:,} steps of a chain of {size:,} states are too many to take")
