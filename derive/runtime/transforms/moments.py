"""Integrals over all time of a quantity times a power of t, solved without a subtraction."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from derive.runtime.core.balance import solve_balance, sparse_order
from derive.runtime.core.errors import AccuracyWarning, DomainError
from derive.runtime.core.graphs import reached_from
from derive.runtime.transforms.long_run import SOLVED_ERROR
from derive.runtime.transforms.quantities import Quantity, accumulated

# A variance that is known to fewer digits than this relative error gives is reported.
VARIANCE_ERROR = 1e-6


class PeriodMoments(NamedTuple):
    """Integrals over one period, with the weight exp(-r t) t^k / k!.

    They are of the densities of passage to other nodes, of the rate at which probability is lost
    (only for k = 0, and with r times the sojourn), and of the quantity itself.
    """

    flows: Mapping[str, float]
    loss: float
    reward: float


def solve_moments(
    links: Mapping[str, Collection[str]],
    start: Mapping[str, float],
    rewarded: Collection[str],
    period: Callable[[str, int], PeriodMoments],
    power: int,
) -> list[float]:
    """The integrals with the weights exp(-r t) t^k / k!, for k up to `power`.

    Each order solves the same balance equations, fed by the orders below it: u_k is the sum of
    u_j flows_(k - j) for j <= k, plus the start if k = 0. The integral is that of u_j reward_(k - j).
    """
    before: dict[str, list[str]] = {}
    for node in reached_from(links, start):
        for target in links.get(node, ()):
            before.setdefault(target, []).append(node)
    useful = [i for i in reached_from(before, rewarded) if i in before or i in start]
    orders = [{i: period(i, k) for i in useful} for k in range(power + 1)]
    first = orders[0]
    flows = {i: {j: q for j, q in first[i].flows.items() if j in first} for i in useful}
    losses = {
        i: first[i].loss + sum(q for j, q in first[i].flows.items() if j not in first)
        for i in useful
    }
    order = sparse_order(flows)
    totals: list[float] = []
    entries: list[dict[str, float]] = []
    for k in range(power + 1):
        source = {i: 0.0 if k else start.get(i, 0.0) for i in useful}
        for lower, entered in enumerate(entries):
            for i, part in orders[k - lower].items():
                for j in part.flows.keys() & source.keys() if entered[i] else ():
                    source[j] += entered[i] * part.flows[j]
        if math.inf in source.values():
            return totals + [math.inf] * (power + 1 - k)
        entries.append(solve_balance(flows, losses, source, order))
        totals.append(
            sum(
                entered[i] * orders[k - lower][i].reward
                for lower, entered in enumerate(entries)
                for i in useful
                if entered[i]
            )
        )
    return totals


def time_moment(quantity: Quantity, power: int, discount: float = 0.0, order: int = 0) -> float:
    """The integral over all time of t^power exp(-discount t) times the quantity integrated `order` times."""
    if quantity.moments is None:
        raise DomainError("a moment has a formula, but no number, where probability is gained")
    if order < 0:
        raise DomainError("this function cannot be weighted by a power of t")
    plain = accumulated(quantity, discount, order)
    if math.isinf(plain) or (order and not discount):
        return plain
    moments = quantity.moments(float(discount), power)
    for _ in range(order):
        moments = [
            sum(moments[j] / discount ** (k - j + 1) for j in range(k + 1))
            for k in range(power + 1)
        ]
    return float(math.factorial(power) * moments[power])


def time_variance(survival: Quantity, in_steps: bool = False) -> float:
    """The variance of the time with the survival function R: 2 int(t R) - int(R)^2.

    A transform lets each step take a time of variance 1, so a number of steps has its mean less.
    """
    second = 2 * time_moment(survival, 1)
    if math.isinf(second):
        return second
    mean = accumulated(survival)
    value, error = second - mean**2 - in_steps * mean, SOLVED_ERROR * second
    if error > VARIANCE_ERROR * value:
        message = f"the time is nearly fixed, so its variance is known only to within {error:.1e}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return value if value > error else 0.0
