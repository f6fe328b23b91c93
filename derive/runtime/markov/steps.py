"""The values of a discrete-time Markov chain at given steps, with no subtraction."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from derive.runtime.core.arrays import Array, Values, require
from derive.runtime.core.errors import DomainError

# Floats hold every whole number up to this one.
LAST_STEP = 2**53 - 1
# A product of a sparse matrix and a vector takes as long as this many more entries would.
STEP_OVERHEAD = 10_000
# A dense product does this many multiplications in the time that a sparse one does one.
DENSE_ADVANTAGE = 20
# The most work, in entries of a sparse matrix: about a minute. And the largest matrix to be squared.
MOST_STEP_WORK, LARGEST_SQUARED = 4e10, 3_000
# The relative error of squaring, and what each step of a walk may add.
SQUARING_ERROR, WALKING_ERROR = 1e-12, 4e-16


def require_steps(t: Values) -> None:
    require((t >= 0) & (t == np.floor(t)), "t", t, "a whole number of steps: 0, 1, 2, ...")
    require(t <= LAST_STEP, "t", t, "below 2^53, from which on a step cannot be told from the next")


def walk_steps(matrix: Values, vector: Values, steps: int) -> Iterator[Values]:
    """vector, matrix @ vector, and so on up to the power `steps`. The matrix may be sparse.

    With P this gives the expected value of the vector from each state; with the transpose of P,
    the distribution from a start.
    """
    yield vector
    for _ in range(steps):
        vector = matrix @ vector
        yield vector


def rewards_by_walking(
    matrix: Values,
    start: Values,
    reward: Values,
    steps: Sequence[int],
    order: int = 0,
    weight: Callable[[int], Values] | None = None,
) -> list[Values]:
    """The reward start P^t reward at each step t, summed `order` times over the steps before t.

    With a `weight`, it is the sum of weight(u) times that over the steps u before t.
    """
    found: dict[int, Values] = dict.fromkeys(steps)
    sums, total = [0] * (order + 1), 0
    for t, distribution in enumerate(walk_steps(matrix.T, start, max(steps, default=0))):
        sums[0] = distribution @ reward
        if t in found:
            found[t] = total if weight else sums[-1]
        if weight and sums[-1]:
            total += weight(t) * sums[-1]
        for k in range(order, 0, -1):
            sums[k] += sums[k - 1]
    return [found[t] for t in steps]


def rewards_by_squaring(
    matrix: Values,
    start: Values,
    reward: Values,
    steps: Values,
    order: int = 0,
    weight: Callable[[Values], Values] | None = None,
    groups: Values = None,
) -> Values:
    """As `rewards_by_walking`, for a dense matrix and a weight with w(a + b) = w(a) w(b).

    The sums are further coordinates of the state. The rows of each power of P are rescaled to add
    up to 1, so that a probability of 1e-15 per step keeps its digits through 1e15 steps. The
    numbers may be of any type. With `groups`, a row adds up to 1 over the states of its own group.
    """
    n, size = len(start), len(start) + order
    power = np.zeros((size, size), dtype=matrix.dtype)
    power[:n, :n] = matrix
    observed = np.append(reward, np.zeros(order, dtype=matrix.dtype))
    for k in range(n, size):
        power[:, k], power[k, k] = observed, 1
        observed = 0 * observed
        observed[k] = 1
    rows = np.tile(np.append(start, np.zeros(order, dtype=matrix.dtype)), (len(steps), 1))
    totals = np.zeros(len(steps), dtype=matrix.dtype)
    gathered, span = observed, 1  # The weighted sum over `span` steps, from each coordinate.
    while True:
        if groups is None:
            power[:n, :n] /= power[:n, :n].sum(axis=1, keepdims=True)
        else:
            own = groups[:, None] == groups
            power[:n, :n] /= np.where(own, power[:n, :n].sum(axis=1, keepdims=True, where=own), 1)
        odd = np.flatnonzero(steps // span % 2 == 1)
        if weight:
            totals[odd] += _weighted_by(weight(steps[odd] % span), rows[odd] @ gathered)
            gathered = gathered + _weighted_by(weight(span), power @ gathered)
        rows[odd] = rows[odd] @ power
        span *= 2
        if not np.any(steps >= span):
            return totals if weight else rows @ observed
        power = power @ power


def _weighted_by(weight: Values, values: Values) -> Values:
    """A weight that overflows counts for nothing where there is nothing to weigh."""
    return np.where(values == 0, values, weight * values)


def rewards_at_steps(
    matrix: Values,
    start: Array,
    reward: Array,
    times: Array,
    order: int,
    discount: float | None,
    groups: Values = None,
) -> Array:
    """The rows of `Quantity.over_time`, by the quicker method, for a dense or a sparse P.

    With a `discount` r, the value is the sum of exp(-r u) times the reward over the steps u before t.
    """
    require_steps(times)
    n, steps = len(start), times.astype(np.int64)
    last, is_dense = int(steps.max(initial=0)), isinstance(matrix, np.ndarray)
    walking = last * (STEP_OVERHEAD + (n * n / 4 if is_dense else matrix.nnz + 2 * n))
    squaring = last.bit_length() * (STEP_OVERHEAD + n * n * (n + len(steps)) / DENSE_ADVANTAGE)
    squaring = squaring if n <= LARGEST_SQUARED else math.inf
    if min(walking, squaring) > MOST_STEP_WORK:
        raise DomainError(f"{last:,} steps of a chain of {n:,} states are too many to take")

    def discounted(t: Values) -> Values:
        return np.exp(-(discount or 0.0) * t)

    weight = None if discount is None else discounted
    if walking < squaring:
        values = np.array(rewards_by_walking(matrix, start, reward, steps.tolist(), order, weight))
        errors = SQUARING_ERROR + WALKING_ERROR * times
    else:
        dense = matrix if is_dense else matrix.toarray()
        values = rewards_by_squaring(dense, start, reward, steps, order, weight, groups)
        errors = SQUARING_ERROR + 0 * times
    if not np.isfinite(values).all():
        raise DomainError("a weighted total is beyond the range of floating-point numbers")
    return np.array([values, errors * abs(values), np.ones(len(times))], dtype=float)
