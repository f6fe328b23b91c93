"""Functions of time known by their transforms, and their limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.errors import DomainError, UnresolvedLimitError
from derive.runtime.core.periodicity import CYCLING
from derive.runtime.distributions.laws import Law
from derive.runtime.transforms.kernels import RenewalKernel

# Solutions are cached for this many values, or lines of values, of s.
CACHED_POINTS = 64
# At this s, a / s has no real part, so that of a transform is its constant term.
IMAGINARY_S = 2.0**-300 * 1j
# Two values of s that stand for 0, and two for infinity. Powers of 2 scale without rounding.
NEAR_ZERO, NEAR_INFINITY = (2.0**-830, 2.0**-860), (2.0**430, 2.0**460)


class Quantity(NamedTuple):
    """A function of time: its Laplace transform, the laws behind it, and perhaps its values.

    `is_periodic` tells whether its system can go on for ever by fixed times alone. `kernel` gives
    the system in the time domain, where it can, and `fastest` bounds its exponential rates.
    `moments(r, n)` lists its integrals with the weights exp(-r t) t^k / k!, for k up to n.
    Where probability is not conserved, the transform exists only for s above `growth`, and
    `unsettled` may say why there is no long-run value. `limit(n)` is that of s^n F(s) at s = 0,
    where a large system can give it directly. `over_time(times, order, discount)` may give what
    `invert` seeks, as rows of values, errors, and 1 where the target is met. `deviation()` may give
    the integral over all time of the function less its average, or nan where a sojourn has no
    finite variance.
    """

    transform: Callable[[Values], Values]
    laws: Sequence[Law]
    is_periodic: Callable[[], bool]
    direct: Callable[[Array], Array] | None = None
    kernel: Callable[[], RenewalKernel | None] | None = None
    fastest: float = 0.0
    moments: Callable[[float, int], list[float]] | None = None
    growth: float = 0.0
    unsettled: str = ""
    limit: Callable[[int], float | None] | None = None
    over_time: Callable[[Array, int, float | None], Array | None] | None = None
    deviation: Callable[[], float] | None = None
    # The times before a given one at which a quadrature must be cut, so that it misses no pulse.
    cuts: Callable[[float], Array] | None = None


def point_key(s: Values) -> Hashable:
    """A cache key for a real s, or for evenly spaced complex ones."""
    return (s[0], s[-1], len(s)) if isinstance(s, np.ndarray) else s


def power_limit(quantity: Quantity, power: int, near: float, nearer: float, strict: bool) -> float:
    """The limit of s^power F(s), from two extreme values of s.

    They give the exponent g in s^power F(s) ~ s^g. The limit is finite where g is 0, and else 0 or
    infinite. If `strict`, g must be a multiple of 1/2: any other value means an underflow.

    The balance equations are solved without subtraction, so s = 1e-260 costs no precision, and the
    limit needs no case for rates of zero, transient states or several closed classes.
    """
    with np.errstate(all="ignore"):
        first, second = float(quantity.transform(near)), float(quantity.transform(nearer))
    if first == 0 or second == 0:
        return 0.0
    growth = math.log(abs(second / first)) / math.log(nearer / near) + power
    if abs(growth) < (1e-12 if strict else 1e-7):
        return second * nearer**power if power >= 0 else second / nearer / nearer ** (-1 - power)
    is_unclear = math.isnan(growth) or abs(growth) < 1e-3
    if is_unclear or (strict and abs(2 * growth - round(2 * growth)) > 1e-9):
        raise DomainError("the limit is beyond the range of floating-point numbers")
    return 0.0 if (growth > 0) == (nearer < near) else math.copysign(math.inf, second)


def limit_at_zero(quantity: Quantity, power: int) -> float:
    """The limit of s^power F(s) as s falls to 0. It is NumPy's float, so 1 over 0 is infinite."""
    known = quantity.limit(power) if quantity.limit else None
    if known is None:
        known = power_limit(quantity, power, *NEAR_ZERO, strict=True)
    return np.float64(known)


def average(quantity: Quantity) -> float:
    """The steady-state value, or long-run average, as the Abel limit of s F(s) at s = 0 (Feller 1971)."""
    endless = [law for law in quantity.laws if not law.mixture() and law.mean() == math.inf]
    if quantity.unsettled:
        raise UnresolvedLimitError(quantity.unsettled)
    if len(endless) > 1:
        raise DomainError("two laws have no finite mean, so the long run depends on their tails")
    return limit_at_zero(quantity, 1)


def require_settling(quantity: Quantity) -> None:
    """Refuse a quantity whose average need not be its limit."""
    if quantity.is_periodic():
        raise DomainError(CYCLING)


def accumulated(quantity: Quantity, discount: float = 0.0, order: int = 0) -> float:
    """The integral over all time of exp(-discount t) times the quantity integrated `order` times.

    It is F(discount) / discount^order. For a reliability, F(0) is the mean time to failure.
    """
    if discount < 0:
        raise DomainError(f"a rate of discount is {discount:.12g}, but must not be negative")
    if quantity.unsettled and discount <= quantity.growth:
        raise UnresolvedLimitError(quantity.unsettled)
    if discount:
        with np.errstate(all="ignore"):
            return float(quantity.transform(float(discount))) / discount**order
    return limit_at_zero(quantity, -order)


def initial(quantity: Quantity, order: int) -> float:
    """The value at t = 0: the limit of s^(1 - order) F(s) as s grows (Doetsch 1974)."""
    return float(f"{power_limit(quantity, 1 - order, *NEAR_INFINITY, strict=False):.14g}")
