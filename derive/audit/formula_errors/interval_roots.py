"""The zero in an interval of each of many candidate functions, from their values at shared points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from derive.runtime.core.arrays import Values

_POINTS, _SECANT_STEPS = 48, 7
_ANGLES = np.pi * (np.arange(_POINTS) + 0.5) / _POINTS
_WEIGHTS = (-1.0) ** np.arange(_POINTS) * np.sin(_ANGLES)


def only_zeros(f: Callable[[Values], Values], low: float, high: float) -> Values:
    """For each function that `f` gives at once, its zero; NaN unless it changes sign just once.

    Each is replaced by its interpolant at the Chebyshev points x_k, which lie strictly inside:
    p(x) = sum(w_k f(x_k) / (x - x_k)) / sum(w_k / (x - x_k)).
    """
    xs = low + (high - low) * (1 - np.cos(_ANGLES)) / 2
    table = np.stack(np.broadcast_arrays(*(f(np.complex128(x)) for x in xs)), axis=-1).real
    rows = table.reshape(-1, _POINTS)
    changes = rows[:, 1:] * rows[:, :-1] < 0
    kept = np.flatnonzero(changes.sum(axis=1) == 1)
    ys, at = rows[kept], changes[kept].argmax(axis=1)
    x0, x1, each = xs[at], xs[at + 1], np.arange(len(kept))
    y0, y1 = ys[each, at], ys[each, at + 1]
    with np.errstate(all="ignore"):
        for _ in range(_SECANT_STEPS):
            step = y1 * (x1 - x0) / (y1 - y0)
            x0, y0, x1 = x1, y1, np.where(np.isfinite(step), x1 - step, x1)
            weights = _WEIGHTS / (x1[:, None] - xs)
            y1 = (weights * ys).sum(axis=1) / weights.sum(axis=1)
    zeros = np.full(len(rows), np.nan, dtype=complex)
    zeros[kept] = x1
    return zeros.reshape(table.shape[:-1])[()]
