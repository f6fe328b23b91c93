"""A Markov chain in discrete time, solved numerically."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from derive.runtime.core.arrays import Array, Values, require, require_one, sum_or_zero
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.periodicity import class_periods
from derive.runtime.core.periods import Move
from derive.runtime.distributions.laws import Law
from derive.runtime.markov.steps import rewards_at_steps
from derive.runtime.systems.process import Process
from derive.runtime.systems.ranged_process import RangedProcess
from derive.runtime.systems.sparse_route import LARGEST_DENSE, has_scipy
from derive.runtime.transforms.quantities import Quantity


class StepProcess(Process):
    """The weights of the moves are probabilities per step, and what is left of a state's stays.

    Its transforms and limits are those of the generator P - I, so only the values at a step and
    periodicity are its own. `stays` may give what is left to more digits than a subtraction would.
    """

    def __init__(
        self,
        moves: Sequence[Move],
        start: Mapping[str, float],
        laws: Mapping[str, Law],
        stays: Mapping[str, float] | None = None,
    ):
        super().__init__(moves, start, laws)
        self._given_stays = stays or {}
        self._matrices: dict[frozenset[str], tuple[dict[str, int], Values]] = {}

    @cached_property
    def steps(self) -> dict[str, dict[str, float]]:
        """The positive entries of P, by row."""
        rows: dict[str, dict[str, float]] = {state: {} for state in self.start}
        for move in self.moves:
            row = rows.setdefault(move.source, {})
            row[move.target] = row.get(move.target, 0.0) + move.weight
            rows.setdefault(move.target, {})
        for state, row in rows.items():
            if state in row:
                require_one(f"the total probability out of {state}", sum(row.values()))
                continue
            stay = self._given_stays.get(state)
            row[state] = sum_or_zero(1.0, *(-p for p in row.values())) if stay is None else stay
            what = f"the total probability out of {state}"
            require(row[state] >= -1e-15, what, 1 - row[state], "at most 1")
        return {i: {j: p for j, p in row.items() if p > 0} for i, row in rows.items()}

    def _quantity(
        self, rewards: list[tuple[tuple[str, str | None], float]], absorbing: frozenset[str]
    ) -> Quantity:
        return (
            super()
            ._quantity(rewards, absorbing)
            ._replace(
                is_periodic=lambda: bool(class_periods(self._rows(absorbing), self.start)),
                direct=None,
                kernel=None,
                over_time=partial(self._at_steps, rewards, absorbing),
            )
        )

    def _rows(self, absorbing: frozenset[str]) -> dict[str, dict[str, float]]:
        return self.steps | {state: {state: 1.0} for state in absorbing}

    def _matrix(self, absorbing: frozenset[str]) -> tuple[dict[str, int], Values]:
        """The numbers of the states that can be reached, and P among them."""
        if absorbing not in self._matrices:
            rows = self._rows(absorbing)
            index = {state: i for i, state in enumerate(reached_from(rows, self.start))}
            links = [(i, index[j], p) for state, i in index.items() for j, p in rows[state].items()]
            sources, targets, weights = zip(*links, strict=True)
            if len(index) > LARGEST_DENSE and has_scipy():
                from scipy import sparse

                matrix = sparse.csc_array((weights, (sources, targets)), shape=(len(index),) * 2)
            else:
                matrix = np.zeros((len(index), len(index)))
                matrix[sources, targets] = weights
            self._matrices[absorbing] = index, matrix
        return self._matrices[absorbing]

    def _at_steps(
        self,
        rewards: list[tuple[tuple[str, str | None], float]],
        absorbing: frozenset[str],
        times: Array,
        order: int,
        discount: float | None,
    ) -> Array:
        index, matrix = self._matrix(absorbing)
        start, reward = np.array([self.start.get(i, 0.0) for i in index]), np.zeros(len(index))
        for (state, _), weight in rewards:
            if state in index:
                reward[index[state]] += weight
        return rewards_at_steps(matrix, start, reward, times, order, discount)


class RangedStepProcess(RangedProcess, StepProcess):
    """A chain that a generated module builds with loops. Its rows are checked at once."""

    def __init__(self, moves: Iterable[Move], start: Mapping[str, float], laws: Mapping[str, Law]):
        super().__init__(moves, start, laws)
        self._matrix(frozenset())
