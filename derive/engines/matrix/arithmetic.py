"""The numbers in which a chain is solved, and numbers that carry a bound on their error."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from derive.engines.matrix.far_values import Far
from derive.runtime.core.arrays import Array, Values


class Arithmetic(NamedTuple):
    """`unit` is the relative error of one operation."""

    number: Callable[[Values], Values]
    dtype: type
    unit: Values

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.number(0), dtype=self.dtype)

    def rounded(self, value: Values, operations: Values = 1) -> Rounded:
        number = self.number(value)
        return Rounded(number, abs(number) * self.unit * operations, self)


FLOATS = Arithmetic(np.float64, float, 2.0**-53)
FRACTIONS = Arithmetic(Fraction, object, 0)


def many_digits() -> Arithmetic:
    """At the precision that mpmath has now."""
    import mpmath as mp

    def number(value: Values) -> Values:
        is_ratio = isinstance(value, Fraction)
        return mp.mpf(value.numerator) / value.denominator if is_ratio else mp.mpf(value)

    return Arithmetic(number, object, +mp.eps)


class Rounded:
    """A value with its absolute error, to first order."""

    __slots__ = ("arithmetic", "error", "value")
    __array_ufunc__ = None

    def __init__(self, value: Values, error: Values, arithmetic: Arithmetic):
        self.value, self.error, self.arithmetic = value, error, arithmetic

    def _like(self, other: Values) -> Rounded:
        return other if isinstance(other, Rounded) else self.arithmetic.rounded(other)

    def __add__(self, other: Values) -> Values:
        if isinstance(other, Far):
            return NotImplemented
        other = self._like(other)
        return Rounded(self.value + other.value, self.error + other.error, self.arithmetic)

    def __mul__(self, other: Values) -> Values:
        if isinstance(other, Far):
            return NotImplemented
        other = self._like(other)
        error = abs(self.value) * other.error + (abs(other.value) + other.error) * self.error
        return Rounded(self.value * other.value, error, self.arithmetic)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, exponent: int) -> Rounded:
        if not self.value and exponent < 0:
            raise ZeroDivisionError
        value = self.value**exponent
        error = abs(exponent * value / self.value) * self.error if self.value else self.error
        return Rounded(value, error, self.arithmetic)

    def __ge__(self, other: Values) -> bool:
        return bool(self.value >= self._like(other).value)

    def __le__(self, other: Values) -> bool:
        return bool(self.value <= self._like(other).value)

    def __float__(self) -> float:
        return float(self.value)
