"""What an expression in an index n comes to for all large n: a sum of terms c n^p z^n."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import NamedTuple

from derive.errors import NotApplicableError
from derive.runtime.core.arrays import Values

# A sum is not multiplied out to a higher power.
_HIGHEST_POWER = 40


class OutOfReachError(NotApplicableError):
    """The matrix-geometric solution does not apply. Another method may."""


class Shape(NamedTuple):
    """n^power ratio^n, times the probability that `state` stands for if there is one."""

    power: int = 0
    ratio: Fraction = Fraction(1)
    state: Hashable = None


CONSTANT, LINEAR = Shape(), Shape(1)


class Far:
    """The coefficient of each shape. Arithmetic gives a plain number where n drops out."""

    def __init__(self, terms: Mapping[Shape, Values]):
        self.terms = terms

    def __add__(self, other: Values) -> Values:
        terms = dict(self.terms)
        for shape, c in terms_of(other).items():
            terms[shape] = terms[shape] + c if shape in terms else c
        return _simplest(terms)

    def __mul__(self, other: Values) -> Values:
        terms: dict[Shape, Values] = {}
        for a, c in self.terms.items():
            for b, d in terms_of(other).items():
                if a.state and b.state:
                    raise OutOfReachError("a term of the sum is a product of probabilities")
                shape = Shape(a.power + b.power, a.ratio * b.ratio, a.state or b.state)
                terms[shape] = terms[shape] + c * d if shape in terms else c * d
        return _simplest(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, exponent: int) -> Values:
        (shape, c), *others = self.terms.items()
        if not others and not shape.power and not shape.state:
            return _simplest({Shape(0, shape.ratio**exponent): exact(c) ** exponent})
        if not 0 <= exponent <= _HIGHEST_POWER:
            raise OutOfReachError("a value is not a polynomial in the level")
        return math.prod([self] * exponent)

    def line(self) -> tuple[Values, Values]:
        """The slope and the intercept."""
        if not self.terms.keys() <= {CONSTANT, LINEAR}:
            raise OutOfReachError("an index or an exponent is not linear in the level")
        return self.terms[LINEAR], self.terms.get(CONSTANT, 0)

    def offset(self) -> int:
        """The k of n + k."""
        slope, intercept = self.line()
        if slope != 1:
            raise OutOfReachError("a jump grows with the level")
        return whole(intercept)

    def sign(self) -> tuple[int, int]:
        """The sign of a polynomial at large n, and an n from which it never has the other one.

        No root is above twice the greatest |c_k / c_d|^(1 / (d - k)) with c_k of the other sign.
        """
        if any(shape.ratio != 1 or shape.state for shape in self.terms):
            raise OutOfReachError("min or max is taken of more than polynomials in the level")
        by_power = {shape.power: exact(c) for shape, c in self.terms.items()}
        degree = max(by_power)
        lead = by_power.pop(degree)
        if degree == 1:
            since = math.ceil(-by_power.get(0, 0) / lead)
        else:
            sizes = [(-c / lead) ** (1 / (degree - k)) for k, c in by_power.items() if c / lead < 0]
            since = math.ceil(2 * max(sizes, default=0))
        return (1 if lead > 0 else -1), since


INDEX = Far({LINEAR: 1})


def terms_of(value: Values) -> Mapping[Shape, Values]:
    return value.terms if isinstance(value, Far) else {CONSTANT: value}


def _simplest(terms: Mapping[Shape, Values]) -> Values:
    kept = {shape: c for shape, c in terms.items() if c != 0}
    return Far(kept) if kept.keys() - {CONSTANT} else kept.get(CONSTANT, 0)


def series_from(first: int, shape: Shape) -> Fraction:
    """S_p, the sum of n^p z^n from n = first on.

    (1 - z) S_p = first^p z^first + z times the sum over k < p of binomial(p, k) S_k.
    """
    z, sums = shape.ratio, list[Fraction]()
    if shape.state or not abs(z) < 1:
        raise OutOfReachError("a term of the sum is no multiple of a probability, and is not small")
    for p in range(shape.power + 1):
        lower = sum(math.comb(p, k) * s for k, s in enumerate(sums))
        sums.append((first**p * z**first + z * lower) / (1 - z))
    return sums[-1]


def exact(value: Values) -> Values:
    """A whole number as a fraction, so that it divides exactly."""
    return Fraction(value) if isinstance(value, int) else value


def whole(value: Values) -> int:
    if isinstance(value, int):
        return value
    if isinstance(value, Far):
        raise OutOfReachError("a range of phases grows with the level")
    if not isinstance(value, Fraction | float) or value % 1 != 0:
        raise OutOfReachError("an index is not a whole number")
    return int(value)
