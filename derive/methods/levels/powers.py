"""Weights that hold a power of the level, such as n z^(n - 1), and the series that they make."""

from __future__ import annotations

from math import comb
from typing import NamedTuple

from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import normal, reduced
from derive.methods.levels.process import refusal
from derive.model.expression import ONE, ZERO, Exp, Expr, Mul, Num, Pow, Sym, add, exp, mul
from derive.model.traversal import nodes, rewrite, substitute

# The highest moment of the level that is derived.
_HIGHEST_POWER = 6


class Argument(Sym):
    """Stands for the `value` at which a generating function is taken, while that is simplified."""

    def __init__(self, value: Expr):
        self.value, self.name = value, f"variable {value!r}"
        self._identify("argument of a series", value)


class Series(NamedTuple):
    """A generating `function` in Z, which a measure takes at `argument`.

    It converges wherever |argument| <= 1, and beyond that up to its first singularity.
    """

    argument: Expr
    function: Expr


def geometric_parts(weight: Expr, index: Expr) -> dict[Expr, Expr]:
    """A weight as the sum of f(n) x^n: the f of each x. What holds no such power is under 1."""

    def is_power(node: Expr) -> bool:
        return isinstance(node, Pow | Exp) and index in nodes(node.args[-1])

    def above(node: Expr) -> Expr | None:
        if not isinstance(node, Mul):
            return None
        powers = (
            b.rebuild([*b.children[:-1], n * b.children[-1]]) if is_power(b) else b**n
            for b, n in node.powers
        )
        return mul(node.coefficient, *powers)

    try:
        monomials = collect(rewrite(weight, above), is_power)
    except NotPolynomialError:
        return {ONE: weight}
    parts: dict[Expr, Expr] = {}
    spellings: dict[Expr, Expr] = {ONE: ONE, ZERO: ZERO}
    for monomial, coefficient in monomials.items():
        pairs = [_ratio_and_first(power, index) for power in factors_of(monomial)]
        ratio = mul(*(ratio for ratio, _ in pairs))
        ratio = spellings.setdefault(normal(ratio), ratio)
        parts[ratio] = add(parts.get(ratio, 0), mul(coefficient, *(first for _, first in pairs)))
    return parts


def _ratio_and_first(power: Expr, index: Expr) -> tuple[Expr, Expr]:
    """x^a and x^b, of x^(a n + b)."""
    *base, exponent = power.children
    try:
        line = collect(exponent, lambda node: node == index)
    except NotPolynomialError:
        line = {exponent: ONE}
    if not line.keys() <= {index, ONE} or index in nodes(*base):
        raise refusal("a power in the sum is not of the form z^(a n + b)")
    slope, constant = line.get(index, ZERO), line.get(ONE, ZERO)
    if not base:
        return exp(slope), exp(constant)
    return base[0] ** slope, base[0] ** constant


def binomial_coefficients(polynomial: Expr, index: Expr) -> list[Expr]:
    """The coefficients of binomial(index, k), whose mean is that of (z - 1)^k in the series.

    They are the forward differences at 0: the sum of (-1)^(k - n) binomial(k, n) f(n) (Graham et
    al. 1994).
    """
    try:
        powers = collect(polynomial, lambda node: node == index)
    except NotPolynomialError:
        raise refusal(
            "the weight of a level or of a batch size is not a polynomial in it, nor one times z^n"
        ) from None
    if not powers.keys() <= {index**k for k in range(_HIGHEST_POWER + 1)}:
        raise refusal(f"moments of the level are derived up to the order {_HIGHEST_POWER}")
    degree = max((k for k in range(_HIGHEST_POWER + 1) if index**k in powers), default=0)
    values = [substitute(polynomial, {index: Num(n)}) for n in range(degree + 1)]
    return [
        reduced(add(*((-1) ** (k - n) * comb(k, n) * values[n] for n in range(k + 1))))
        for k in range(degree + 1)
    ]
