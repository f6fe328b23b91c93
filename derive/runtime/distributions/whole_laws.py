"""Laws on the whole numbers: their masses, and divided differences of their generating functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.law_arrays import shape_of, spread_over
from derive.runtime.distributions.laws import FixedTimes, Law

# A law with no last value is listed until this much of it is left, in at most so many values.
UNLISTED_TAIL, MOST_LISTED_VALUES = 1e-25, 2**22
# The families that list all their values.
LISTED_FAMILIES = ("deterministic", "discrete", "empirical")


def power_differences(knots: Sequence[Values], powers: Array) -> Values:
    """The divided differences of x^n at the first knot, the first two, and so on: a row for each n.

    They are the first row of J^n, where J has the knots on its diagonal and ones above it.
    """
    size = len(knots)
    square = np.diag(np.array(knots) + 0.0) + np.eye(size, k=1)
    rows = np.zeros((len(powers), size), dtype=square.dtype)
    rows[:, 0], left = 1, powers.astype(np.int64)
    while left.any():
        odd = left % 2 == 1
        rows[odd] = rows[odd] @ square
        square, left = square @ square, left // 2
    return rows


class WholeLaw(FixedTimes):
    """A law on the whole numbers with no last value. As a list of fixed times, it is cut short."""

    def mass(self, k: Array) -> Array:
        """P(X = k), for whole numbers k >= 0."""
        raise NotImplementedError

    def beyond(self, k: Array) -> Array:
        """P(X > k), for whole numbers k >= 0."""
        raise NotImplementedError

    def up_to(self, k: Array) -> Array:
        """P(X <= k), for whole numbers k >= 0."""
        raise NotImplementedError

    def simplest(self) -> Law:
        return Law.simplest(self)

    def cdf(self, t: Array) -> Array:
        return np.where(t < 0, 0.0, self.up_to(np.floor(np.maximum(t, 0))))

    def sf(self, t: Array) -> Array:
        return np.where(t < 0, 1.0, self.beyond(np.floor(np.maximum(t, 0))))

    def listed_values(self) -> Array:
        """0, 1, 2, ..., as far as the tail counts."""
        count = 16
        while self.beyond(np.array([count - 1.0]))[0] > UNLISTED_TAIL:
            count = require_listable(count + count // 4)
        return np.arange(float(count))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        values = self.listed_values()
        masses = self.mass(values)
        return values[masses > 0], masses[masses > 0]

    def pgf_difference(self, knots: Sequence[float]) -> float:
        """The divided difference of E[z^X] at the knots, as the sum of its series."""
        count = len(self.listed_values())
        while True:
            values = np.arange(float(count))
            masses = self.mass(values)
            terms = masses[masses > 0] * power_differences(knots, values[masses > 0])[:, -1]
            if not np.isfinite(terms).all():
                raise DomainError(f"the generating function diverges at {max(knots, key=abs):g}")
            if not len(terms) or abs(terms[-1]) * count <= 1e-18 * abs(terms).sum():
                return float(terms.sum())
            count = require_listable(2 * count)

    def moment(self, n: int) -> float:
        """X^n is a sum of the binomial(X, k), whose means are the divided differences at 1."""
        onto = (
            sum((-1) ** (k - j) * math.comb(k, j) * j**n for j in range(k + 1))
            for k in range(n + 1)
        )
        return float(sum(c * self.pgf_difference([1.0] * (k + 1)) for k, c in enumerate(onto) if c))


def require_listable(count: int) -> int:
    if count > MOST_LISTED_VALUES:
        raise DomainError(f"a law would have to be listed in over {MOST_LISTED_VALUES:,} values")
    return count


def whole_parts(law: Law) -> list[tuple[float, int, Law]]:
    """A law as a mixture of delayed laws that are endless or listed: weights, delays and laws."""
    family = getattr(law, "family", "")
    if family == "mixture":
        pairs = zip(law.args[::2], law.args[1::2], strict=True)
        return [(p * w, d, part) for p, own in pairs if p for w, d, part in whole_parts(own)]
    if family == "shifted" and law.args[1] % 1 == 0:
        return [(w, d + int(law.args[1]), part) for w, d, part in whole_parts(law.args[0])]
    law = law.simplest()
    if isinstance(law, WholeLaw) or (law.masses() and all(x % 1 == 0 for x in law.corners())):
        return [(1.0, 0, law)]
    raise DomainError("a law on the whole numbers is needed, and this one has other values")


def masses_at(law: Law, values: Array) -> Array:
    """P(X = k) for each k of the values. It is 0 unless k is a whole number."""
    total = np.zeros(values.shape)
    for weight, delay, part in whole_parts(law):
        k = values - delay
        if isinstance(part, WholeLaw):
            own = np.where((k >= 0) & (k % 1 == 0), part.mass(np.floor(np.maximum(k, 0))), 0.0)
        else:
            listed = np.array(part.corners())
            at = np.minimum(np.searchsorted(listed, k), len(listed) - 1)
            own = np.where(listed[at] == k, np.array(part.masses())[at], 0.0)
        total += weight * own
    return total


def last_listed(law: Law) -> int:
    """The last value of a law, or one past which its tail does not count."""
    return max(
        delay + int(part.listed_values()[-1] if isinstance(part, WholeLaw) else max(part.corners()))
        for _, delay, part in whole_parts(law)
    )


def difference_at_knots(law: Law, knots: Sequence[float]) -> float:
    """A divided difference of E[z^X]. A delay d is the factor z^d, by Leibniz's rule."""
    total = 0.0
    for weight, delay, part in whole_parts(law):
        for first, share in enumerate(power_differences(knots, np.array([delay]))[0]):
            if not share:
                continue
            if isinstance(part, WholeLaw):
                own = part.pgf_difference(knots[first:])
            elif max(map(abs, knots)) > 1 and getattr(part, "family", "") not in LISTED_FAMILIES:
                raise DomainError("this law has its generating function only from -1 to 1")
            else:
                own = (
                    power_differences(knots[first:], np.array(part.corners()))[:, -1]
                    @ part.masses()
                )
            total += weight * share * own
    return total


def law_mass(law: Law, k: Values) -> Values:
    """P(X = k). The arguments of the law and k may be arrays."""
    if shape_of(law):
        return at_each_point(law_mass, law, k)
    with np.errstate(all="ignore"):
        return masses_at(law, np.atleast_1d(np.asarray(k, float))).reshape(np.shape(k))[()]


def law_pgf(law: Law, *knots: Values) -> Values:
    """E[z^X] at one knot, and its divided difference at several. All may be arrays."""
    if any(map(shape_of, (law, *knots))):
        return at_each_point(law_pgf, law, *knots)
    with np.errstate(all="ignore"):
        return np.float64(difference_at_knots(law, list(map(float, knots))))


def at_each_point(function: Callable[..., Values], *arguments: Values) -> Values:
    shape = np.broadcast_shapes(*map(shape_of, arguments))
    parts = [spread_over(argument, shape) for argument in arguments]
    each = [function(*(part(at) for part in parts)) for at in range(math.prod(shape))]
    return np.reshape(each, shape)
