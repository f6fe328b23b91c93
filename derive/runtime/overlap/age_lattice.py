"""The process with every time rounded up to a multiple of a step, which divides the fixed times.

Its results differ from the true ones by a series in powers of the step, even where fixed times leave
jumps and kinks. Each clock has cells of age over its sharp span, then the states of a realisation,
and one last place where it waits once it is due.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.distributions.laws import Law
from derive.runtime.overlap.blocks import AgeBlock, AgeTensors, BlockTensors, ClockAxis, StateValues
from derive.runtime.overlap.krylov import looped_state
from derive.runtime.overlap.realisations import Realisation

# With more places than this a clock's matrix is sparse, and with more cells a step is a shift.
MOST_DENSE_PLACES, MOST_UNSHIFTED_CELLS = 100, 16
# Powers of the step without an event are added up until they fall below this.
NEGLIGIBLE_POWER = 1e-18


class TickingClock(NamedTuple):
    """`tick` is the matrix of one step. The `ending` of the axis is the chance to end in the next."""

    axis: ClockAxis
    tick: Values
    cells: int
    # The columns of `tick` after the cells. Those before only shift.
    after_cells: Array

    def ticked(self, tensor: Array, axis: int) -> Array:
        if self.cells <= MOST_UNSHIFTED_CELLS:
            return advanced(tensor, axis, self.tick)
        old = tensor.reshape(-1, tensor.shape[axis], math.prod(tensor.shape[axis + 1 :]))
        new = np.empty_like(old)
        new[:, 0], new[:, 1 : self.cells] = 0, old[:, : self.cells - 1]
        new[:, self.cells :] = advanced(old, 1, self.after_cells)
        return new.reshape(tensor.shape)


def ticking_clock(law: Law, step: float, cells: int, tail: Realisation) -> TickingClock:
    """The `tail` is one that was fitted to this step."""
    from scipy import sparse

    ages: Values = step * np.arange(cells + 1)
    for corner in law.corners():
        if corner < ages[-1] + step / 2:
            ages[round(corner / step)] = corner
    above, below = law.sf(ages), law.cdf(ages)
    masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    size, count = cells + len(tail.start) + 1, len(tail.start)
    whole = np.eye(count + 1)
    whole[:-1] += step * np.column_stack([tail.generator, tail.ending])
    tick = sparse.lil_array((size, size))
    tick[cells:, cells:] = whole
    if cells:
        tick[np.arange(cells - 1), np.arange(1, cells)] = 1
        tick[[cells - 1], cells:-1] = above[-1] * tail.start
        tick[:cells, [size - 1]] = masses[:, None]
    start = np.eye(1, size)[0] if cells else np.append(tail.start, 0)
    survival = np.concatenate([above[:-1], tail.survival, [1]])
    ending = np.concatenate([masses, whole[:-1, -1], [0]]) / step
    matrix = tick.toarray() if size <= MOST_DENSE_PLACES else sparse.csr_array(tick)
    return TickingClock(
        ClockAxis(start, survival, ending), matrix, cells, tick[:, cells:].toarray()
    )


def advanced(tensor: Array, axis: int, matrix: Values) -> Array:
    """The tensor times a matrix, along one axis."""
    size, after = tensor.shape[axis], math.prod(tensor.shape[axis + 1 :])
    shape = (*tensor.shape[:axis], -1, *tensor.shape[axis + 1 :])
    if size == 1:
        return tensor * matrix[0, 0]
    if after == 1:
        return np.ascontiguousarray(tensor.reshape(-1, size) @ matrix).reshape(shape)
    if isinstance(matrix, np.ndarray):
        return (matrix.T @ tensor.reshape(-1, size, after)).reshape(shape)
    turned = np.moveaxis(tensor, axis, 0)
    moved = (matrix.T @ turned.reshape(size, -1)).reshape(turned.shape)
    return np.ascontiguousarray(np.moveaxis(moved, 0, axis))


def step_work(blocks: Sequence[AgeBlock], sizes: Mapping[str, int]) -> float:
    """The work of one step, in the units of `AgeEquations.work`."""
    return sum(
        (math.prod(sizes[clock] for clock in block.clocks) * len(block.states) / 20 + 400)
        * (1 + len(block.running) + len(block.links))
        for block in blocks
    )


class AgeLattice:
    """Clocks that are due in the same step end in the order of `clocks`, after any move by a rate."""

    def __init__(self, blocks: Sequence[AgeBlock], clocks: Mapping[str, TickingClock], step: float):
        from scipy import linalg

        self.blocks, self.clocks, self.step, self.work = blocks, clocks, step, 0.0
        axes = {name: clock.axis for name, clock in clocks.items()}
        self.tensors = AgeTensors(blocks, axes)
        self._step_work = step_work(blocks, {name: len(own.start) for name, own in axes.items()})
        # By block, the chances of its states after a step, and the mean time in each during it.
        self._within: list[list[Array]] = []
        for block in blocks:
            k = len(block.states)
            both = np.block([[block.generator, np.eye(k)], [np.zeros((k, 2 * k))]])
            self._within.append(np.hsplit(linalg.expm(step * both)[:k], 2))
        self._running = [
            [(axis, name) for axis, name in enumerate(names) if name in block.running]
            for block, names in zip(blocks, self.tensors.clocks, strict=True)
        ]

    def stepped(self, before: Mapping[int, Array]) -> BlockTensors:
        self.work += self._step_work
        tensors, after, flows = self.tensors, {}, []
        for b, tensor in before.items():
            for axis, own in self._running[b]:
                tensor = self.clocks[own].ticked(tensor, axis)
            staying, spent = self._within[b]
            is_same = bool(self._running[b]) and staying.size == 1 and staying[0, 0] == 1
            after[b] = tensor if is_same else advanced(tensor, tensor.ndim - 1, staying)
            for link in self.blocks[b].links:
                if link.clock is None:
                    over_step = link._replace(weights=spent @ link.weights)
                    flows.append((link, tensors.flow(b, over_step, tensor)))
        for name in (None, *self.clocks):
            for b, tensor in after.items() if name else ():
                if name in self.blocks[b].running:
                    place = (slice(None),) * tensors.clocks[b].index(name) + (-1,)
                    others = [clock for clock in tensors.clocks[b] if clock != name]
                    flows += [
                        (link, tensors.reduced(tensor[place], others, link.kept) @ link.weights)
                        for link in self.blocks[b].links
                        if link.clock == name
                    ]
                    tensor[place] = 0
            for link, flow in flows:
                tensors.add_inflow(after, link.target, link.kept, flow)
            flows = []
        return after

    def course(self, last: int) -> Iterator[StateValues]:
        """The values at the steps from 0 to `last`."""
        tensors = self.tensors.starts()
        for _ in range(last + 1):
            yield self.tensors.values(tensors)
            tensors = self.stepped(tensors)

    def _waiting(self, b: int, discount: float) -> Callable[[Array], Array]:
        """The sum over all steps of what stays in a block with no event, by repeated squaring."""
        matrices = {len(self.tensors.clocks[b]): discount * self._within[b][0]}
        for axis, name in self._running[b]:
            undue = np.append(np.ones(len(self.clocks[name].axis.start) - 1), 0)
            tick = self.clocks[name].tick * undue
            matrices[axis] = tick if isinstance(tick, np.ndarray) else tick.tocsr()
        powers: list[dict[int, Values]] = []
        while (
            len(powers) < 70
            and math.prod(abs(m).max() for m in matrices.values()) > NEGLIGIBLE_POWER
        ):
            powers.append(matrices)
            matrices = {axis: matrix @ matrix for axis, matrix in matrices.items()}

        def total(tensor: Array) -> Array:
            self.work += len(powers) * len(matrices) * (tensor.size / 6 + 300)
            for power in powers:
                tensor = tensor + reduce(lambda x, item: advanced(x, *item), power.items(), tensor)
            return tensor

        return total

    def onward(self, found: Mapping[int, Array]) -> BlockTensors:
        """What flows from the solved blocks into the others."""
        return {b: own / self.step for b, own in self.stepped(found).items() if b not in found}

    def solve(
        self,
        members: Sequence[int],
        source: Mapping[int, Array],
        s: complex,
        is_closed: bool = False,
    ) -> BlockTensors:
        """As `AgeEquations.solve`, for a real s. The unknowns are what events bring in a step."""
        tensors, discount = self.tensors, math.exp(-s.real * self.step)
        waiting = {b: self._waiting(b, discount) for b in members}
        ends = np.cumsum([0, *(math.prod(tensors.shape(b)) for b in members)])
        parts = {b: slice(ends[i], ends[i + 1]) for i, b in enumerate(members)}
        total = tensors.mass(source)

        def looped(x: Array) -> tuple[Array, BlockTensors]:
            inflows = {
                b: x[part].reshape(tensors.shape(b)) + x[-1] / total * source.get(b, 0)
                for b, part in parts.items()
            }
            found = {b: waiting[b](inflow) for b, inflow in inflows.items()}
            after = self.stepped(found)
            events = [(discount * after.pop(b) - found[b] + inflows[b]).ravel() for b in members]
            lost = -math.expm1(-s.real * self.step) * tensors.mass(found)
            return np.concatenate([*events, [discount * tensors.mass(after) + lost]]), found

        masses = np.concatenate([tensors.masses(b) for b in members])
        flows, found = looped(looped_state(lambda x: looped(x)[0], masses, list(parts.values())))
        scale = 1 / tensors.mass(found) if is_closed else self.step * total / flows[-1]
        return {b: scale * own for b, own in found.items()}
