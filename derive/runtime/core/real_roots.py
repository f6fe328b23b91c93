"""The only zero of a function between two ends."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.errors import DomainError

# The shares of each half of the interval at which signs are compared, from its end inwards.
ROOT_GRID = np.concatenate([[0.0], 10.0 ** np.arange(-12, -1), np.arange(1, 17) / 32])
# Next to an end at which the function vanishes, a value this far below the typical is rounding.
ROOT_NOISE = 1e-13


def root_between(
    function: Callable[[Values], Values],
    low: Values,
    high: Values,
    upper: Callable[[Values], Values] | None = None,
    underflows: bool = False,
) -> Values:
    """The one point strictly between the ends at which a function changes sign through 0.

    In the upper half, `upper` stands for the function. With `underflows`, a value of 0 at the
    lower end may hide a root too near it for a float. Arrays are solved entry by entry, at once.
    """
    if not np.all(np.isfinite(low) & (low < high)):
        raise DomainError("the ends of a root's interval must be in order, and the lower finite")
    width = np.where(np.isinf(high), 1.0, high - low)
    middle = low + width / 2

    def f(x: Values) -> Array:
        is_upper = x > middle
        if upper is None or not np.any(is_upper):
            return np.asarray(function(x[()]), float)
        found = upper(x[()])
        return np.asarray(found if np.all(is_upper) else np.where(is_upper, found, function(x)))

    with np.errstate(all="ignore"):
        grid = [low + width * u for u in ROOT_GRID]
        grid += [
            np.where(np.isinf(high), low + 0.25 / max(u * u, 1e-100), high - width * u)
            for u in ROOT_GRID[-2::-1]
        ]
        columns = np.broadcast_arrays(*grid, *map(f, grid))
        xs, ys = np.array(columns[: len(grid)]), np.array(columns[len(grid) :])
        found, counts = sign_changes(f, xs, without_end_noise(xs, ys))
    hidden = underflows & (counts == 0) & (ys[0] == 0) & (ys[1] != 0)
    if np.any(counts > 1):
        raise DomainError("the function of a root has several zeros between its ends")
    if np.any((counts == 0) & ~hidden):
        raise DomainError(
            "the function of a root has no zero between its ends where it changes sign"
        )
    return np.where(hidden, xs[0], found)[()]


def without_end_noise(xs: Array, ys: Array) -> Array:
    """The values, with NaN for those that are only the rounding of a zero at an end."""
    typical = np.median(np.where(np.isfinite(ys), abs(ys), 0), axis=0)
    is_small = ~(abs(ys) > ROOT_NOISE * typical)
    for way in (slice(None), slice(None, None, -1)):
        # At 0 floats are dense, so a tiny value there is a true one.
        vanishes = (xs[way][0] != 0) | (ys[way][0] == 0)
        ys = np.where((np.logical_and.accumulate(is_small[way]) & vanishes)[way], np.nan, ys)
    return ys


def sign_changes(f: Callable[[Values], Array], xs: Array, ys: Array) -> tuple[Array, Array]:
    """A zero for each column of samples, and how many it has. A pole or a jump is no zero."""
    found, counts = np.where(ys == 0, xs, 0).sum(axis=0), (ys == 0).sum(axis=0)
    changes = np.sign(ys[:-1]) * np.sign(ys[1:]) < 0
    order = changes.cumsum(axis=0) * changes
    for k in range(1, min(order.max(), 8) + 1):
        at, is_open = (order == k).argmax(axis=0)[None], (order == k).any(axis=0)
        a, b, fa, fb = (np.take_along_axis(v, at + i, 0)[0] for v in (xs, ys) for i in (0, 1))
        x = false_position(f, a, np.where(is_open, b, a), fa, fb)
        scale = np.fmax(*(np.where(np.isfinite(y), abs(y), np.nan) for y in (fa, fb)))
        is_zero = is_open & (
            abs(f(x)) <= np.maximum(1e-3 * scale, np.median(np.nan_to_num(abs(ys)), 0) * 1e-9)
        )
        found, counts = np.where(is_zero, x, found), counts + is_zero
    return found, counts


def false_position(f: Callable[[Values], Array], a: Array, b: Array, fa: Array, fb: Array) -> Array:
    """A change of sign between a and b, by the Illinois rule, with every fourth step a bisection."""
    for step in range(1, 4400):
        is_nearer = abs(fa) < abs(fb)
        x, other = np.where(is_nearer, a, b), np.where(is_nearer, b, a)
        least = 2 * np.spacing(abs(x))
        is_done = (abs(a - b) <= 2 * least) | (fb == 0)
        if np.all(is_done):
            break
        share = np.nan_to_num(np.minimum(abs(fa), abs(fb)) / (abs(fa) + abs(fb)), nan=0.5)
        move = np.maximum(abs(a - b) * (share if step % 4 else 0.5), least)
        x = np.where(is_done, b, x + np.sign(other - x) * move)
        y = np.where(is_done, fb, f(x))
        has_crossed = np.sign(y) != np.sign(fb)
        a, fa = np.where(has_crossed, b, a), np.where(has_crossed, fb, fa / 2)
        b, fb = x, y
    return np.asarray(b)
