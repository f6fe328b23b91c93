"""Weights that hold a power of the level, such as n z^(n - 1), and the series that they make."""

from __future__ import annotations

from typing import NamedTuple

from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import normal
from derive.methods.levels.process import refusal
from derive.model.expression import ONE, ZERO, Exp, Expr, Mul, Pow, Sym, add, exp, mul
from derive.model.traversal import nodes, rewrite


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
