"""One step of the Radau IIA method for the forward equations p'(t) = p(t) Q(t).

The method is L-stable, so a step may be far longer than the fastest sojourn. The equations are
linear, so a step is one linear system and needs no Newton iteration.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array, Integers

# The order is twice the stages, less 1. Above so many states the linear system is sparse.
RADAU_STAGES, MOST_DENSE_RADAU = 7, 16


class RadauRule(NamedTuple):
    """A polynomial with y(0) = 0 has y' = `slopes` y and y = `integrals` y' at the `nodes`."""

    nodes: Array
    slopes: Array
    integrals: Array


@cache
def radau_rule() -> RadauRule:
    """The nodes are the zeros of P_s - P_(s-1), for Legendre's polynomials on (0, 1)."""
    polynomial = np.polynomial.Legendre([*[0] * (RADAU_STAGES - 1), -1, 1], domain=[0, 1])
    inner = np.sort(polynomial.roots().real)[:-1]
    points = np.array([0, *(inner - polynomial(inner) / polynomial.deriv()(inner)), 1])
    gaps = points[:, None] - points + np.eye(len(points))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps
    np.fill_diagonal(slopes, (1 / gaps).sum(axis=1) - 1)
    return RadauRule(points[1:], slopes[1:, 1:], np.linalg.inv(slopes[1:, 1:]))


class RadauSystem:
    """The collocation equations D (Y - p) = h Y Q of a chain, for its probabilities Y at the nodes."""

    def __init__(self, count: int, sources: Integers, targets: Integers):
        self.count, self.sources, self.size = count, sources, RADAU_STAGES * count
        self.slopes = radau_rule().slopes
        offsets = count * np.arange(RADAU_STAGES)[:, None]
        # A move is entered twice at each node: for the state that gains, and for that which loses.
        self._owners = (offsets + np.concatenate([targets, sources])).ravel()
        payers = (offsets + np.concatenate([sources, sources])).ravel()
        i, j, state = np.indices((RADAU_STAGES, RADAU_STAGES, count)).reshape(3, -1)
        self._rows = np.concatenate([i * count + state, self._owners])
        self._columns = np.concatenate([j * count + state, payers])
        self._fixed = self.slopes[i, j]

    def _solver(self, jumps: Array) -> Callable[[Array], Array]:
        """No equation of one state is the pivot for another, whose digits it could swamp."""
        entries = np.concatenate([self._fixed, np.hstack([-jumps, jumps]).ravel()])
        if self.count <= MOST_DENSE_RADAU:
            flat = np.bincount(self._rows * self.size + self._columns, entries, self.size**2)
            # The equations go state by state, and later ones are scaled down so as not to be pivots.
            order = np.arange(self.size).reshape(RADAU_STAGES, -1).T.ravel()
            scales = 2.0 ** (-12 * (order % self.count))
            matrix = flat.reshape(self.size, self.size)[np.ix_(order, order)] * scales[:, None]
            inverse = np.linalg.inv(matrix) * scales
            return lambda right: (inverse @ right.T.ravel()).reshape(-1, RADAU_STAGES).T
        from scipy import sparse
        from scipy.sparse import linalg

        whole = sparse.csc_array((entries, (self._rows, self._columns)), (self.size, self.size))
        factors = linalg.splu(whole, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return lambda right: factors.solve(right.ravel()).reshape(right.shape)

    def _net(self, flows: Array) -> Array:
        """Inflow less outflow. Leading parts on a common grid add up without rounding."""
        terms = np.hstack([flows, -flows]).ravel()
        grid = 4 * np.bincount(self._owners, abs(terms), self.size)[self._owners]
        leading = (terms + grid) - grid
        net = np.bincount(self._owners, leading, self.size).astype(float)
        return (net + np.bincount(self._owners, terms - leading, self.size)).reshape(-1, self.count)

    def step(self, jumps: Array, start: Array, errors: Array, floor: float) -> tuple[Array, Array]:
        """The probabilities at the nodes, and what has become there of the `errors` of the start.

        `jumps` has each rate at each node, times the step. Rounding a diagonal entry would swamp a
        slow rate beside a fast one, so the solution is refined against the flows themselves.
        """
        solve, totals = self._solver(jumps), self.slopes.sum(axis=1)[:, None]
        values = solve(totals * start)
        for _ in range(8):
            net = self._net(jumps * values[:, self.sources])
            change = solve(net - self.slopes @ (values - start))
            values = values + change
            if (abs(change) <= 1e-13 * (abs(values) + floor)).all():
                return values, abs(solve(totals * errors))
        return values * np.nan, values * np.nan
