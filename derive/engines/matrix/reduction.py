"""Linear algebra of Markov chains with no subtraction, so that small entries keep their digits.

A diagonal is never read: it is what the rest of its row and the row's way out add up to.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from derive.engines.matrix.arithmetic import Arithmetic
from derive.engines.matrix.far_values import OutOfReachError
from derive.runtime.core.arrays import Array, Values

# The most multiplications that the elimination of a boundary may take.
_MOST_WORK = 3e10
# In a front of more states, only the rows that change are touched.
_SMALL_FRONT = 24
# Entries below this are dropped from powers of a matrix of floats, where they would be slow.
_NEGLIGIBLE = 1e-290


def sojourns(rates: Array, out: Array) -> Array:
    """The inverse of diag(rates 1 + out) - rates: the mean times in each state before leaving.

    By halves: the second half, with the first censored out, is a chain of the same kind.
    """
    if len(out) == 1:
        if not out[0] > 0:
            raise OutOfReachError("some high levels are never left")
        return 1 / out.reshape(1, 1)
    k = len(out) // 2
    first = sojourns(rates[:k, :k], out[:k] + rates[:k, k:].sum(axis=1))
    across, back = first @ rates[:k, k:], rates[k:, :k] @ first
    second = sojourns(rates[k:, k:] + rates[k:, :k] @ across, out[k:] + back @ out[:k])
    found = np.empty_like(rates)
    found[k:, k:], found[:k, k:], found[k:, :k] = second, across @ second, second @ back
    found[:k, :k] = first + across @ found[k:, :k]
    return found


def first_passages(
    up: Array, local: Array, down: Array, exits: Array, unit: Values
) -> tuple[Array, Array]:
    """Where a level is first left for the one below, G, or by one of the `exits`.

    G is the least solution of down + local G + up G^2 = 0. Logarithmic reduction watches the
    chain on every second level, then every fourth, and so on, and adds up the ways down.
    """
    times = sojourns(local, up.sum(axis=1) + down.sum(axis=1) + exits.sum(axis=1))
    rise, fall, leave = times @ up, times @ down, times @ exits
    passages, ends, climb = fall, leave, rise
    for _ in range(_doublings(unit) + 16):
        if climb.sum(axis=1).max() <= unit * unit:
            return passages, ends
        returns = rise @ fall + fall @ rise
        rise, fall, leave = rise @ rise, fall @ fall, leave + (rise + fall) @ leave
        times = sojourns(returns, rise.sum(axis=1) + fall.sum(axis=1) + leave.sum(axis=1))
        rise, fall, leave = _flushed(times @ rise), _flushed(times @ fall), times @ leave
        passages, ends = passages + climb @ fall, ends + climb @ leave
        climb = _flushed(climb @ rise)
    raise OutOfReachError("the high levels are not sure to be left")


def power_sum(matrix: Array, unit: Values) -> Array | None:
    """I + M + M^2 + ... = (I + M)(I + M^2)(I + M^4)..., or None if that is not seen to converge."""
    total = np.identity(len(matrix), dtype=matrix.dtype) + matrix
    for _ in range(_doublings(unit)):
        matrix = _flushed(matrix @ matrix)
        size = abs(matrix).sum(axis=1).max(initial=0)
        if size <= unit * unit:
            return total
        if not size < 1e150:
            break
        total = total + total @ matrix
    return None


def _doublings(unit: Values) -> int:
    """So many that rounding could not yet have turned a ratio of 1 into one that dies away."""
    return int(1 / unit).bit_length()


def _flushed(matrix: Array) -> Array:
    if matrix.dtype != object:
        matrix[abs(matrix) < _NEGLIGIBLE] = 0
    return matrix


def stationary(rows: Sequence[Mapping[int, Values]], arithmetic: Arithmetic) -> Array:
    """A multiple of the stationary vector of an irreducible chain, from each state's rates.

    States are censored out from the last to the first. Only the front, the states that neighbour
    those that are gone, is held as a matrix, so the work is linear in the number of levels.
    """
    count = len(rows)
    edges: list[list[tuple[int, int, Values]]] = [[] for _ in rows]
    entry = list(range(count))  # A state joins the front when this one is censored.
    for i, row in enumerate(rows):
        for j, rate in row.items():
            low, high = (i, j) if i < j else (j, i)
            if low < high:
                edges[high].append((i, j, rate))
                entry[low] = max(entry[low], high)
    joined = np.bincount(entry, minlength=count)[::-1].cumsum()
    size = int((joined - np.arange(count)).max())
    if count * size**2 > _MOST_WORK:
        raise OutOfReachError("the low levels have too many states")
    front, held = arithmetic.zeros(size, size), np.zeros(size, dtype=int)
    slots: dict[int, int] = {}
    free, columns = list(range(size)), []
    for k in range(count - 1, 0, -1):
        for i, j, rate in edges[k]:
            for state in (i, j):
                if state not in slots:
                    slots[state] = free.pop()
                    held[slots[state]] = state
            front[slots[i], slots[j]] += rate
        at = slots.pop(k)
        front[at, at] = 0
        total = front[at].sum()
        if not total > 0:
            raise OutOfReachError("a rate of the low levels underflows")
        column = front[:, at] / total
        (feeding,) = column.nonzero()
        shares = column[feeding]
        if size > _SMALL_FRONT:
            front[feeding] += shares[:, None] * front[at]
        else:
            front += column[:, None] * front[at]
        front[at] = front[:, at] = 0
        free.append(at)
        columns.append((held[feeding], shares))
    return _substituted(columns[::-1], arithmetic)


def _substituted(
    columns: Sequence[tuple[NDArray[np.int_], Array]], arithmetic: Arithmetic
) -> Array:
    """x_k = sum of x_i column_k[i] from x_0 = 1. Floats have their exponents kept apart."""
    found = arithmetic.zeros(len(columns) + 1)
    found[0] = arithmetic.number(1)
    if arithmetic.dtype is object:
        for k, (states, shares) in enumerate(columns, 1):
            found[k] = found[states] @ shares
        return found
    exponents = np.zeros(len(found), dtype=int)
    for k, (states, shares) in enumerate(columns, 1):
        if not len(states):
            raise OutOfReachError("a rate of the low levels underflows")
        own = exponents[states]
        top = own.max()
        found[k], exponent = math.frexp(np.ldexp(found[states], own - top) @ shares)
        exponents[k] = top + exponent
    return np.ldexp(found, exponents - exponents.max())
