"""Renewal equations in discrete time as one recursion of first order, x(t + 1) = x(t) R.

The coordinates of x are the stages of the passage under way, which form a Markov chain, and stages
that play out each known function from every entrance so far. A function with no finite recursion
of its own is played out by a line of coordinates that count down to 0.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import SUM_SLACK, Array, Values
from derive.runtime.core.errors import DomainError
from derive.runtime.markov.steps import LARGEST_SQUARED, rewards_at_steps
from derive.runtime.systems.sparse_route import LARGEST_DENSE, has_scipy


class StepStages(NamedTuple):
    """A coefficient times the divided difference of x^t at the ratios. Each rate is 1 less its ratio."""

    coefficient: float
    rates: Sequence[float]
    ratios: Sequence[float]


class StepFunction(NamedTuple):
    """A sum of `chains`, and of values that are `listed` from the step 0 on."""

    chains: Sequence[StepStages]
    listed: Array


class StepRecursion:
    """`ways` has each unknown's q's with their targets, and `known` its known functions.

    The recursion holds up to the step `last`. Each coordinate belongs to a group, within which its
    row adds up to 1.
    """

    def __init__(
        self,
        ways: Mapping[str, Sequence[tuple[StepFunction, str | None]]],
        known: Mapping[str, Sequence[StepFunction]],
        last: int,
    ):
        self.last = last
        self.index: dict[Hashable, int] = {}
        self.groups: list[int] = []
        self.links: list[tuple[int, int, float]] = []
        self.rates: dict[int, float] = {}  # Of leaving, where that is not 1.
        self.rewarded: list[int] = []
        self.entrances: dict[str, dict[int, float]] = {node: {} for node in ways}
        self.arrivals: list[tuple[int, str, float]] = []
        self.end = self._sink(0)
        for node, own in ways.items():
            for function, target in own:
                self._add_passage(node, function, target)
            if (staying := 1 - sum(self.entrances[node].values())) > SUM_SLACK:
                self._enter(node, self.end, staying)
            for function in known.get(node, ()):
                self._add_known(node, function)
        for i, node, rate in self.arrivals:
            self.links += [(i, j, rate * share) for j, share in self.entrances[node].items()]

    def _new(self, group: int | None = None) -> int:
        self.groups.append(len(self.groups) if group is None else group)
        return len(self.groups) - 1

    def _sink(self, group: int | None = None) -> int:
        i = self._new(group)
        self.links.append((i, i, 1.0))
        self.rates[i] = 0.0
        return i

    def _stage(self, rate: float, ratio: float, group: int | None = None) -> int:
        i = self._new(group)
        self.links.append((i, i, ratio))
        self.rates[i] = rate
        return i

    def _enter(self, node: str, i: int, share: float) -> None:
        self.entrances[node][i] = self.entrances[node].get(i, 0.0) + share

    def _count_down(self, node: str, line: Hashable, values: Array) -> None:
        """Enter a line, whose coordinate 0 exists, at u with the share values[u]."""
        group = self.groups[self.index[line, 0]]
        for u, share in enumerate(values[: self.last + 1].tolist()):
            if (line, u) not in self.index:
                self.index[line, u] = self._new(group)
                self.links.append((self.index[line, u], self.index[line, u - 1], 1.0))
            if share:
                self._enter(node, self.index[line, u], share)

    def _add_passage(self, node: str, function: StepFunction, target: str | None) -> None:
        for coefficient, rates, ratios in function.chains:
            share = coefficient / math.prod(rates)
            if target is None:
                self._enter(node, self.end, share)
                continue
            key = target, tuple(rates)
            if key not in self.index:
                stages = [self._stage(*pair, 0) for pair in zip(rates, ratios, strict=True)]
                self.links += zip(stages, stages[1:], rates, strict=False)
                self.arrivals.append((stages[-1], target, rates[-1]))
                self.index[key] = stages[0]
            self._enter(node, self.index[key], share)
        kept = 0 if target is None else self.last + 1
        self._enter(node, self.end, float(function.listed[kept:].sum()))
        if target is not None and len(function.listed):
            if (target, 0) not in self.index:
                self.index[target, 0] = self._new(0)
                self.arrivals.append((self.index[target, 0], target, 1.0))
            self._count_down(node, target, function.listed)

    def _add_known(self, node: str, function: StepFunction) -> None:
        for coefficient, rates, ratios in function.chains:
            key = None, tuple(rates)
            if key not in self.index:
                stages = [self._stage(*pair) for pair in zip(rates, ratios, strict=True)]
                for i, rate in zip(stages, rates, strict=True):
                    self.links.append((i, self._sink(i), rate))
                self.links += [(i, i + 1, 1.0) for i in stages[:-1]]
                self.index[key] = stages[0]
                self.rewarded.append(stages[-1])
            self._enter(node, self.index[key], coefficient)
        if len(function.listed):
            if (None, 0) not in self.index:
                first = self.index[None, 0] = self._new()
                self.links.append((first, self._sink(first), 1.0))
                self.rewarded.append(first)
            self._count_down(node, None, function.listed)

    def _matrix(self, links: Sequence[tuple[int, int, float]]) -> Values:
        size = len(self.groups)
        sources, targets, weights = zip(*links, strict=True)
        if size > LARGEST_DENSE and has_scipy():
            from scipy import sparse

            return sparse.csc_array((weights, (sources, targets)), shape=(size, size))
        if size > LARGEST_SQUARED:
            raise DomainError(f"a recursion of {size:,} coordinates needs SciPy")
        matrix = np.zeros((size, size))
        np.add.at(matrix, (sources, targets), weights)
        return matrix

    def _change(self) -> Values:
        """R - I, without a subtraction from what stays."""
        first_stays: dict[int, int] = {}
        for at, (i, j, _) in enumerate(self.links):
            if i == j and i in self.rates:
                first_stays.setdefault(i, at)
        stays = set(first_stays.values())
        moves = [link for at, link in enumerate(self.links) if at not in stays]
        return self._matrix(
            [*moves, *((i, i, -self.rates.get(i, 1.0)) for i in range(len(self.groups)))]
        )

    def values(self, unknown: str, times: Array, order: int, discount: float | None) -> Array:
        """The rows of `Quantity.over_time`. A negative order takes forward differences."""
        start, reward = np.zeros((2, len(self.groups)))
        start[list(self.entrances[unknown])] = list(self.entrances[unknown].values())
        reward[self.rewarded] = 1
        for _ in range(-order):
            reward = self._change() @ reward
        matrix, groups = self._matrix(self.links), np.array(self.groups)
        rows = rewards_at_steps(matrix, start, reward, times, max(order, 0), discount, groups)
        if min(start.min(), reward.min(), *(weight for _, _, weight in self.links)) < 0:
            # Terms cancel, so the error is a share of their sizes.
            sizes = np.abs(start), np.abs(reward), times, max(order, 0), discount, groups
            is_signed_chain = any(w < 0 and self.groups[j] == 0 for _, j, w in self.links)
            bound = rewards_at_steps(matrix if is_signed_chain else abs(matrix), *sizes)
            rows[1] = np.maximum(rows[1], bound[1])
        return rows
