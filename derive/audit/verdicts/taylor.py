"""Identities among products of functions with rational transforms, by derivatives at t = 0.

Such a function solves a linear differential equation with constant coefficients, whose order is the
degree of the transform's denominator. So does any polynomial in them, with an order that can be
bounded, and it is 0 at all times if that many of its derivatives are 0 at t = 0.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from math import comb, prod

from derive.algebra.collecting import factors_of
from derive.algebra.equations import all_vanish
from derive.algebra.identity import field_for
from derive.algebra.radicals import has_radicals, standard_radicals
from derive.algebra.rational import Budget
from derive.errors import TooLargeError
from derive.model.expression import ONE, ZERO, Call, Expr, Named, Role, S, add
from derive.model.systems import Piece, TimeFunction
from derive.model.traversal import nodes

_HIGHEST_ORDER = 80  # Products of series take work quadratic in the number of derivatives.
_Fraction = tuple[list[Expr], list[Expr]]


def vanishes_by_derivatives(
    polynomial: Mapping[Expr, TimeFunction], transforms: Mapping[Expr, Expr], budget: Budget
) -> bool:
    """Whether the sum of each known function times its product of `transforms`' keys is 0.

    False also where some transform is not rational.
    """
    fractions = {}
    for part, transform in transforms.items():
        if (fraction := _proper_fraction(transform, budget)) is None:
            return False
        fractions[part] = fraction
    if any(piece.factors for function in polynomial.values() for piece in function):
        return False
    order = 0
    for key, function in polynomial.items():
        repeats = {piece.rates[0]: len(piece.rates) for piece in sorted(function, key=_length)}
        degrees = [(len(fractions[f][1]) - 1, n) for f, n in Counter(factors_of(key)).items()]
        order += sum(repeats.values()) * prod(comb(degree + n - 1, n) for degree, n in degrees)
    if order > _HIGHEST_ORDER:
        raise TooLargeError(f"it would take {order} derivatives, and the limit is {_HIGHEST_ORDER}")
    series = {part: _derivatives(fraction, order) for part, fraction in fractions.items()}
    summands = []
    for key, function in polynomial.items():
        product = _known_derivatives(function, order)
        for part in factors_of(key):
            product = _leibniz(product, series[part])
        summands.append(product)
    values = [add(*column) for column in zip(*summands, strict=True)]
    if all_vanish(values, budget):
        return True
    whole = _Derivatives(*values)
    return has_radicals(whole) and all_vanish(standard_radicals(whole).children, budget)


class _Derivatives(Call):
    """Several values as one expression, so that their radicals are respelt alike."""

    spelling = "derivatives"


def _length(piece: Piece) -> int:
    return len(piece.rates)


def _proper_fraction(transform: Expr, budget: Budget) -> _Fraction | None:
    """The coefficients of numerator and denominator, from s^0, if it is rational and proper."""
    field, (ratio,) = field_for(transform, budget=budget)
    if not ratio:
        return [], [ZERO, ONE]
    if S not in field.variables or any(v != S and S in nodes(v) for v in field.variables):
        return None
    top, bottom = (
        [field.expanded(c) for c in field.coefficients(polynomial, S)]
        for polynomial in (ratio.top, ratio.bottom)
    )
    return (top, bottom) if len(top) < len(bottom) else None


def _step(value: Expr) -> Expr:
    """A name, so that later derivatives share the earlier ones."""
    return Named("d", "", value, Role.STEP)


def _derivatives(fraction: _Fraction, count: int) -> list[Expr]:
    """f(0), f'(0), ...: the coefficients of 1/s, 1/s^2, ... in the transform, by long division."""
    top, bottom = fraction
    degree = len(bottom) - 1
    found: list[Expr] = []
    for k in range(count):
        given = top[degree - 1 - k] if 0 <= degree - 1 - k < len(top) else ZERO
        known = (bottom[degree - j] * found[k - j] for j in range(1, min(k, degree) + 1))
        found.append(_step((given - add(*known)) / bottom[degree]))
    return found


def _known_derivatives(function: TimeFunction, count: int) -> list[Expr]:
    """The derivatives at 0 of a sum of c t^n exp(-a t) / n!."""
    return [
        _step(
            add(
                *(
                    c * comb(k, n) * (-rates[0]) ** (k - n)
                    for c, rates, _ in function
                    if (n := len(rates) - 1) <= k
                )
            )
        )
        for k in range(count)
    ]


def _leibniz(first: list[Expr], second: list[Expr]) -> list[Expr]:
    return [
        _step(add(*(comb(k, j) * first[j] * second[k - j] for j in range(k + 1))))
        for k in range(len(first))
    ]
