"""Dividing a known zero out of a function, so that a zero next to it keeps its digits."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from derive.algebra.identity import SMALL_BUDGET, is_zero
from derive.errors import TooLargeError
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Add,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Integral,
    Mul,
    Pow,
    add,
    integral,
    mul,
)
from derive.model.traversal import inline, nodes
from derive.model.zeros import RealRoot, with_value


class Search(NamedTuple):
    """What to solve in each half of the interval. Both have the sign of the function.

    `underflows` says that the value at a lower end of 0 may be too small for a float.
    """

    lower: Expr
    upper: Expr
    underflows: bool


@lru_cache(maxsize=256)
def search_for(root: RealRoot) -> Search:
    """Where f(e) = 0 at an end e, the half next to it has f(x) / |x - e| in the place of f."""
    function, x = inline(root.function), root.variable

    def vanishes_at(end: Expr) -> bool:
        try:
            return end != INFINITY and is_zero(with_value(function, x, end), SMALL_BUDGET)
        except (ZeroDivisionError, TooLargeError):
            return False

    def near(end: Expr, sign: int) -> Expr:
        slope = divided_difference(function, x, end) if vanishes_at(end) else None
        return function if slope is None else sign * slope

    decays = any(isinstance(node, Exp | Integral | Pow) for node in nodes(function))
    underflows = root.low == ZERO and decays and not vanishes_at(ZERO)
    return Search(near(root.low, 1), near(root.high, -1), underflows)


def divided_difference(function: Expr, x: Expr, end: Expr) -> Expr | None:
    """(f(x) - f(end)) / (x - end) without that subtraction, if f is rational in x and transforms.

    For a product it is Leibniz's rule, (f g)[x, e] = f[x, e] g(e) + f(x) g[x, e]. A transform gains
    a rate (de Boor 2005).
    """

    def at_end(node: Expr) -> Expr:
        return with_value(node, x, end)

    def of_power(base: Expr, n: int) -> Expr:
        m, fixed = abs(n), at_end(base)
        slope = visit(base) * add(*(base**k * fixed ** (m - 1 - k) for k in range(m)))
        return slope if n > 0 else -slope / (base * fixed) ** m

    def visit(node: Expr) -> Expr:
        if node == x:
            return ONE
        if x not in nodes(node):
            return ZERO
        if isinstance(node, Add):
            return add(*map(visit, node.terms))
        if isinstance(node, Mul):
            parts = [base**n for base, n in node.powers]
            terms = (
                mul(*parts[:i], of_power(*pair), *map(at_end, parts[i + 1 :]))
                for i, pair in enumerate(node.powers)
            )
            return node.coefficient * add(*terms)
        if isinstance(node, Integral) and not node.factors[0].entry:
            rates, fixed = node.rates, list(map(at_end, node.rates))
            terms = (
                -visit(rate) * _transform([*rates[: i + 1], *fixed[i:]], node.factors)
                for i, rate in enumerate(rates)
            )
            return add(*terms)
        raise LookupError

    try:
        return visit(function)
    except (LookupError, ZeroDivisionError):
        return None


def _transform(rates: list[Expr], factors: tuple[Factor, ...]) -> Expr:
    """A rate of 0 with a density is the survival function, whose transform has closed forms."""
    if ZERO in rates and [factor.kind for factor in factors] == [FactorKind.DENSITY]:
        rates.remove(ZERO)
        return integral(rates, [Factor(factors[0].name, FactorKind.SURVIVAL)])
    return integral(rates, factors)
