"""The states of a process in blocks, each with a tensor that has an axis for every clock's age.

The last axis is for the states of the block. They have the same clocks, and lead to each other by
rates that leave every age as it is.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.clock_states import ClockGraph, ClockMove, ClockState
from derive.runtime.core.graphs import ordered_classes
from derive.runtime.core.periods import Move

BlockTensors: TypeAlias = dict[int, Array]
# By state, its probability; by state and clock, the rate at which the clock ends there.
StateValues: TypeAlias = dict[tuple[str, str | None], Values]


class BlockLink(NamedTuple):
    """Moves to the block `target`, with their weights by source state and target state."""

    target: int
    clock: str | None
    kept: frozenset[str]
    weights: Array


class AgeBlock(NamedTuple):
    """`generator` has the rates within the block, and on its diagonal loses all the others too."""

    states: list[str]
    running: frozenset[str]
    clocks: tuple[str, ...]
    start: Array
    generator: Array
    links: list[BlockLink]


def age_blocks(
    graph: ClockGraph, moves: Sequence[Move], start: Mapping[str, float]
) -> list[AgeBlock]:
    """In the order in which the start reaches them."""

    def is_inner(source: ClockState, way: ClockMove) -> bool:
        is_alike = bool(source.running) and source[1:] == way.target[1:]
        return is_alike and way.kept == set(source.clocks)

    nodes = list(graph.leaving)
    numbers = {node: str(i) for i, node in enumerate(nodes)}
    inner = {
        numbers[node]: [numbers[way.target] for way in ways if is_inner(node, way)]
        for node, ways in graph.leaving.items()
    }
    classes = sorted(sorted(map(int, own)) for own in ordered_classes(inner, inner))
    places = {nodes[i]: (b, k) for b, own in enumerate(classes) for k, i in enumerate(own)}
    blocks = []
    for b, own in enumerate(classes):
        members, generator = [nodes[i] for i in own], np.zeros((len(own),) * 2)
        links: dict[tuple[int, str | None, frozenset[str]], Array] = {}
        for k, node in enumerate(members):
            for way in graph.leaving[node]:
                move, (target, place) = moves[way.number], places[way.target]
                if is_inner(node, way) and way.target == node:
                    continue
                generator[k, k] -= 0 if move.clock else move.weight
                if is_inner(node, way) and target == b:
                    generator[k, place] += move.weight
                else:
                    empty = np.zeros((len(own), len(classes[target])))
                    links.setdefault((target, move.clock, way.kept), empty)[k, place] += move.weight
        first = [start[n.state] if graph.starts.get(n.state) == n else 0.0 for n in members]
        blocks.append(
            AgeBlock(
                [node.state for node in members],
                members[0].running,
                members[0].clocks,
                np.array(first),
                generator,
                [BlockLink(*key, weights) for key, weights in links.items()],
            )
        )
    return blocks


class ClockAxis(NamedTuple):
    """How a clock begins, and the functionals for its running on and for its ending."""

    start: Array
    survival: Array
    ending: Array


class Entrance(NamedTuple):
    """An inflow in this `shape`, times the starts of the `fresh` clocks, fills a `region` of a tensor."""

    shape: list[int]
    fresh: Array
    region: tuple[slice, ...]


def summed_along(tensor: Array, axis: int, vector: Array) -> Array:
    shape = tensor.shape
    after = math.prod(shape[axis + 1 :])
    if after == 1:
        flat = tensor.reshape(-1, len(vector)) @ vector
    else:
        flat = vector @ tensor.reshape(-1, len(vector), after)
    return flat.reshape(shape[:axis] + shape[axis + 1 :])


class AgeTensors:
    """The flows between the tensors of blocks. Their axes come in the order of `axes`."""

    def __init__(self, blocks: Sequence[AgeBlock], axes: Mapping[str, ClockAxis]):
        self.blocks, self.axes = blocks, axes
        self.clocks = [[clock for clock in axes if clock in block.clocks] for block in blocks]
        self._entrances: dict[tuple[int, frozenset[str]], Entrance] = {}
        self._dtype = np.result_type(float, *(axis.start for axis in axes.values()))

    def shape(self, b: int, kept: frozenset[str] | None = None) -> tuple[int, ...]:
        clocks = [clock for clock in self.clocks[b] if kept is None or clock in kept]
        return (*(len(self.axes[clock].start) for clock in clocks), len(self.blocks[b].states))

    def reduced(
        self, tensor: Array, clocks: Sequence[str], kept: frozenset[str], ending: str | None = None
    ) -> Array:
        """Summed over the ages of the clocks that are not kept; with the hazard of `ending`."""
        axis = 0
        for clock in clocks:
            if clock in kept:
                axis += 1
            else:
                own = self.axes[clock]
                tensor = summed_along(tensor, axis, own.ending if clock == ending else own.survival)
        return tensor

    def flow(self, b: int, link: BlockLink, tensor: Array) -> Array:
        """What a link brings to its target, by the ages that it keeps."""
        left = self.reduced(tensor, self.clocks[b], link.kept, link.clock)
        return left * link.weights[0, 0] if link.weights.size == 1 else left @ link.weights

    def _entrance(self, b: int, kept: frozenset[str]) -> Entrance:
        if (b, kept) not in self._entrances:
            fresh, sizes, region = np.ones(()), [], []
            for clock in self.clocks[b]:
                start = self.axes[clock].start
                used = np.ones(1) if clock in kept else np.trim_zeros(start, "b")
                fresh = np.multiply.outer(fresh, used)
                sizes.append(len(start) if clock in kept else 1)
                region.append(slice(None if clock in kept else len(used)))
            self._entrances[b, kept] = Entrance([*sizes, -1], fresh[..., None], tuple(region))
        return self._entrances[b, kept]

    def add_inflow(self, tensors: BlockTensors, b: int, kept: frozenset[str], flow: Array) -> None:
        """The clocks that are not kept are at their start."""
        sizes, fresh, region = self._entrance(b, kept)
        entered = flow.reshape(sizes) * fresh
        if b not in tensors:
            tensors[b] = np.zeros(self.shape(b), dtype=self._dtype)
        tensors[b][region] += entered

    def masses(self, b: int, kept: frozenset[str] | None = None) -> Array:
        """The functional that adds up a flattened tensor, or an inflow that keeps these ages."""
        found: Values = np.ones(len(self.blocks[b].states))
        for clock in reversed(self.clocks[b]):
            if kept is None or clock in kept:
                found = np.kron(self.axes[clock].survival, found)
        return found

    def starts(self) -> dict[int, Array]:
        found: BlockTensors = {}
        for b, block in enumerate(self.blocks):
            if block.start.any():
                self.add_inflow(found, b, frozenset(), block.start)
        return found

    def by_state(self, b: int, tensor: Array, ending: str | None = None) -> Array:
        """The probability of each state of a block, or the rate at which a clock ends in it."""
        return self.reduced(tensor, self.clocks[b], frozenset(), ending)

    def mass(self, tensors: Mapping[int, Array]) -> Values:
        return sum(self.by_state(b, own).sum() for b, own in tensors.items())

    def values(self, tensors: Mapping[int, Array]) -> StateValues:
        found: StateValues = {}
        for b, tensor in tensors.items():
            block = self.blocks[b]
            for clock in (None, *block.running):
                for state, value in zip(block.states, self.by_state(b, tensor, clock), strict=True):
                    found[state, clock] = found.get((state, clock), 0) + value
        return found
