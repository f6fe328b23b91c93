"""The transformed supplementary-variable equations, with a linear system in the place of each age.

In a block, the transform X of the densities solves X (s - G1 (+) G2 (+) ... (+) Q) = the inflow,
where (+) is the Kronecker sum. With each G triangular that takes one pass. A sweep solves the blocks
in turn, and GMRES finds the flows that go back to earlier blocks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array
from derive.runtime.overlap.blocks import AgeBlock, AgeTensors, BlockTensors, ClockAxis
from derive.runtime.overlap.krylov import LinearMap, looped_state, scaled_solution
from derive.runtime.overlap.realisations import Realisation

# A generator is made diagonal only if the condition number of its eigenvectors is below this.
DIAGONAL_CONDITION = 3e3
# A pass of more steps than this through triangular axes has one of them inverted beforehand.
LONGEST_PASS = 100


class TriangularClock(NamedTuple):
    """`upper` is the generator, unless that is `diagonal` alone."""

    axis: ClockAxis
    diagonal: Array
    upper: Array | None


def triangular_clock(form: Realisation) -> TriangularClock:
    from scipy import linalg

    values, vectors = np.linalg.eig(form.generator)
    upper = None
    if np.linalg.cond(vectors) > DIAGONAL_CONDITION:
        upper, vectors = linalg.schur(form.generator, output="complex")
        values = np.diag(upper)
    survival = np.linalg.solve(vectors, form.survival)
    ending = -values * survival if upper is None else -upper @ survival
    axis = ClockAxis(*np.array([form.start @ vectors, survival, ending], dtype=complex))
    return TriangularClock(axis, values, upper)


def triangular_pass(inverses: Array, uppers: Sequence[Array], inflow: Array) -> Array:
    """Substitution along the first axes, where `inverses` solve the last for every other index."""
    if not uppers:
        if inflow.shape[-1] == 1:
            return inflow * inverses[..., 0]
        return (inflow[..., None, :] @ inverses)[..., 0, :]
    found = np.empty(inflow.shape, dtype=complex)
    rows = found.reshape(len(found), -1)
    for j, column in enumerate(uppers[0].T):
        known = inflow[j] + (column[:j] @ rows[:j]).reshape(inflow.shape[1:])
        found[j] = triangular_pass(inverses[j], uppers[1:], known)
    return found


class AgeEquations:
    """`work` counts the entries of the tensors that have been solved, and a share for each step."""

    def __init__(self, blocks: Sequence[AgeBlock], forms: Mapping[str, Realisation]):
        clocks = {name: triangular_clock(form) for name, form in forms.items()}
        self.clocks = dict(sorted(clocks.items(), key=lambda item: item[1].upper is None))
        self.blocks, self.work = blocks, 0.0
        self.tensors = AgeTensors(blocks, {name: own.axis for name, own in self.clocks.items()})

    def _block_solver(self, b: int, s: complex) -> LinearMap:
        block, shape = self.blocks[b], self.tensors.shape(b)
        running = {
            axis: self.clocks[name]
            for axis, name in enumerate(self.tensors.clocks[b])
            if name in block.running
        }
        uppers = {axis: own.upper for axis, own in running.items() if own.upper is not None}
        inner, last = block.generator, []
        if len(uppers) > 1 and math.prod(map(len, uppers.values())) > LONGEST_PASS:
            last = [max(uppers, key=lambda axis: shape[axis])]
            upper = uppers.pop(last[0])
            inner = np.kron(upper, np.eye(len(inner))) + np.kron(np.eye(len(upper)), inner)
        outer = [*uppers, *(a for a in range(len(shape) - 1) if a not in [*uppers, *last])]
        shifts = [-running[a].diagonal if a in running else np.zeros(1) for a in outer]
        matrices = reduce(np.add.outer, shifts, np.array(s))[..., None, None] * np.eye(len(inner))
        matrices = matrices - inner
        inverses = 1 / matrices if len(inner) == 1 else np.linalg.inv(matrices)
        order = [*outer, *last, len(shape) - 1]
        back, listed = np.argsort(order), list(uppers.values())
        cost = math.prod(shape) * (1 + len(inner) / 8) + 1000 * (
            3 + math.prod(map(len, listed)) / 3
        )
        self.work += matrices.size * (1 + len(inner) / 8)

        def solve(inflow: Array) -> Array:
            self.work += cost
            turned = inflow.transpose(order)
            flat = turned.reshape(*turned.shape[: len(outer)], len(inner))
            found = triangular_pass(inverses, listed, flat)
            return np.ascontiguousarray(found.reshape(turned.shape).transpose(back))

        return solve

    def onward(self, found: Mapping[int, Array]) -> BlockTensors:
        """What flows from the solved blocks into the others."""
        inflows: BlockTensors = {}
        for b, tensor in found.items():
            for link in self.blocks[b].links:
                if link.target not in found:
                    flow = self.tensors.flow(b, link, tensor)
                    self.tensors.add_inflow(inflows, link.target, link.kept, flow)
        return inflows

    def solve(
        self,
        members: Sequence[int],
        source: Mapping[int, Array],
        s: complex,
        is_closed: bool = False,
    ) -> BlockTensors:
        """The transforms of these blocks, where `source` flows in. Of a closed class at s = 0, the
        densities in the steady state."""
        sweep = BlockSweep(self, members, {b: self._block_solver(b, s) for b in members})
        places, mass = list(sweep.places.values()), self.tensors.mass
        if s.imag:
            fed = sweep(np.zeros(sweep.size, dtype=complex), source)[0]
            flows = scaled_solution(lambda x: x - sweep(x, {})[0], fed, fed, places)
            return sweep(flows, source)[1]
        total = mass(source)
        shares = {b: own / total for b, own in source.items()}

        def looped(x: Array) -> tuple[Array, BlockTensors]:
            back, found, leaving = sweep(x[:-1], {b: x[-1] * own for b, own in shares.items()})
            return np.append(back, leaving + (s * mass(found) if s else 0)), found

        masses = np.concatenate([np.zeros(0), *(self.tensors.masses(*key) for key in sweep.places)])
        flows, found = looped(looped_state(lambda x: looped(x)[0], masses + 0j, places))
        scale = 1 / mass(found) if is_closed else total / flows[-1]
        return {b: scale * own for b, own in found.items()}


class BlockSweep:
    """One pass through some blocks. Its unknowns are the flows back to a block, in one vector."""

    def __init__(
        self, equations: AgeEquations, members: Sequence[int], solvers: Mapping[int, LinearMap]
    ):
        self.tensors, self.members, self.solvers = equations.tensors, members, solvers
        self.places: dict[tuple[int, frozenset[str]], slice] = {}
        self.size = 0
        for b in members:
            for link in equations.blocks[b].links:
                key = link.target, link.kept
                if link.target <= b and link.target in solvers and key not in self.places:
                    count = math.prod(self.tensors.shape(*key))
                    self.places[key] = slice(self.size, self.size + count)
                    self.size += count

    def __call__(
        self, flows: Array, source: Mapping[int, Array]
    ) -> tuple[Array, BlockTensors, complex]:
        """The new flows back, the tensors, and the total flow to other blocks."""
        tensors, back, leaving = self.tensors, np.zeros(self.size, dtype=complex), 0j
        inflows: dict[int, dict[frozenset[str], Array]] = {b: {} for b in self.members}
        for (b, kept), place in self.places.items():
            inflows[b][kept] = flows[place].reshape(tensors.shape(b, kept))
        found: BlockTensors = {}
        for b in self.members:
            found[b] = np.zeros(tensors.shape(b), dtype=complex) + source.get(b, 0)
            for kept, own in inflows[b].items():
                tensors.add_inflow(found, b, kept, own)
            found[b] = self.solvers[b](found[b])
            for link in tensors.blocks[b].links:
                if link.target not in inflows:
                    leaving += tensors.by_state(b, found[b], link.clock) @ link.weights.sum(axis=1)
                elif link.target <= b:
                    back[self.places[link.target, link.kept]] += tensors.flow(
                        b, link, found[b]
                    ).ravel()
                else:
                    later = inflows[link.target]
                    later[link.kept] = tensors.flow(b, link, found[b]) + later.get(link.kept, 0)
        return back, found, leaving
