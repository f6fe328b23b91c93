"""What a limit may need beyond averages: signs, deviations and rates of decay."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NoReturn

import numpy as np

from derive.runtime.core.arrays import Values
from derive.runtime.core.balance import solve_balance, sparse_order
from derive.runtime.core.error_propagation import Uncertain, with_relative_error
from derive.runtime.core.errors import UnresolvedLimitError
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.periods import Move
from derive.runtime.distributions.tails import diverges
from derive.runtime.transforms.quantities import IMAGINARY_S, Quantity, accumulated, average

# The relative error allowed for in a solved value, and that asked of an extrapolated one.
SOLVED_ERROR, EXTRAPOLATED_ERROR = 1e-11, 1e-8
# Richardson extrapolation to s = 0 halves s this many times, and removes this many powers of s.
HALVINGS, EXTRAPOLATIONS = 32, 7
HEAVY_TAIL = (
    "a time has an infinite mean or variance, so the limit turns on the shape of its tail, "
    "and is not resolved"
)


def unresolved_limit() -> NoReturn:
    raise UnresolvedLimitError(
        "at these values its limit is of the form inf - inf, 0 inf or 0 / 0, which is not resolved"
    )


def heavy_tail_limit() -> NoReturn:
    raise UnresolvedLimitError(HEAVY_TAIL)


def uncertain_limit(value: float) -> Uncertain:
    """A solved long-run value, for further arithmetic."""
    return with_relative_error(value, SOLVED_ERROR)


def sign_of_sum(*terms: float, vanishes: bool = False) -> int:
    """The sign of a sum of solved values.

    A sum within rounding of 0 is refused, unless algebra has shown that it `vanishes`.
    """
    total, scale = sum(terms), sum(map(abs, terms))
    is_tied = 0 < scale < math.inf and abs(total) <= SOLVED_ERROR * scale
    if math.isnan(total) or (is_tied and not vanishes):
        unresolved_limit()
    return 0 if is_tied else int(np.sign(total))


def has_deviation(quantity: Quantity) -> bool:
    """Whether the integral over all time of a quantity less its average is sure to be finite."""
    if not quantity.laws:
        return True
    if not average(quantity):
        return math.isfinite(accumulated(quantity))
    if quantity.deviation:
        return math.isfinite(quantity.deviation())
    return not any(diverges(law.tail_index() - 2) for law in quantity.laws)


def deviation_of(quantity: Quantity) -> float:
    """The integral over all time of a quantity less its average a: F(s) = a / s + this + o(1)."""
    if quantity.unsettled:
        raise UnresolvedLimitError(quantity.unsettled)
    if not quantity.laws:
        return float(np.real(quantity.transform(np.array([IMAGINARY_S])))[0])
    if quantity.deviation:
        return quantity.deviation()
    mean = average(quantity)

    def excess(s: float) -> float:
        return s * float(quantity.transform(s)) - mean

    # Find the least s at which s F(s) differs from the average by more than its error. That is the
    # scale of the slowest transient, and an extrapolated value must agree with the value there.
    s = 2.0**-200
    while abs(excess(s)) < 1e-10 * abs(mean):
        s *= 16
        if s > 2.0**200:
            return 0.0
    first, best, least = excess(s) / s, math.nan, math.inf
    row: list[float] = []
    for step in s * 2.0 ** np.arange(HALVINGS, -1, -1):
        above, row = row, [excess(step) / step]
        for k, earlier in enumerate(above[:EXTRAPOLATIONS], 1):
            row.append(row[-1] + (row[-1] - earlier) / (2**k - 1))
            error = abs(row[-1] - earlier) + 1e-14 * abs(mean) / step
            if error < least and abs(row[-1] - first) < 1e-3 * abs(first):
                best, least = row[-1], error
    if not least <= EXTRAPOLATED_ERROR * abs(best):
        raise UnresolvedLimitError(
            "its limit needs the constant term of a total, which does not settle to 8 digits"
        )
    return float(best)


def decay_rate(
    moves: Sequence[Move],
    start: Collection[str],
    marked: Collection[str],
    absorbing: Collection[str] = (),
    bits: int = 53,
) -> Values:
    """The limit of -log(p) / t, where p is the probability of the `marked` states.

    It is the largest x at which the transform at s = -x is still positive in every state that
    bears on p, and is found by bisection. The rates may be numbers of any type.
    """
    if any(m.weight < 0 for m in moves):
        raise UnresolvedLimitError("its limit needs a rate of decay, but probability is gained")
    moves = [m for m in moves if m.weight > 0 and m.source not in absorbing]
    after: dict[str, list[str]] = {}
    before: dict[str, list[str]] = {}
    for move in moves:
        after.setdefault(move.source, []).append(move.target)
        before.setdefault(move.target, []).append(move.source)
    useful = reached_from(before, marked)
    flows: dict[str, dict[str, Values]] = {i: {} for i in reached_from(after, start) if i in useful}
    if not flows:
        return math.inf
    exits: dict[str, Values] = dict.fromkeys(flows, 0)
    for move in (m for m in moves if m.source in flows):
        if move.clock:
            raise UnresolvedLimitError(
                "its limit needs a rate of decay, which is found only for exponential laws"
            )
        row = flows[move.source]
        if move.target in flows:
            row[move.target] = row.get(move.target, 0) + move.weight
        else:
            exits[move.source] += move.weight
    if len(reached_from(before, [i for i in flows if exits[i]]).keys() & flows) < len(flows):
        return 0.0
    order = sparse_order(flows)

    def converges(x: Values) -> bool:
        losses = {i: rate - x for i, rate in exits.items()}
        try:
            solution = solve_balance(flows, losses, dict.fromkeys(flows, 1), order)
        except ZeroDivisionError:
            return False
        return all(0 < value < math.inf for value in solution.values())

    high = max(exits.values())
    while high and not converges(high / 2):
        high /= 2
    low = high / 2
    for _ in range(bits):
        middle = (low + high) / 2
        low, high = (middle, high) if converges(middle) else (low, middle)
    return high


def decay_per_step(rate: float) -> float:
    """The `decay_rate` of the generator P - I, as that of P: -log(1 - rate)."""
    return -math.log1p(-rate) if rate < 1 else math.inf
