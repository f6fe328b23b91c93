"""An expression as a polynomial in some of its nodes, the rest being kept whole."""

from __future__ import annotations

from collections.abc import Callable

from derive.errors import TooLargeError
from derive.model.expression import ONE, ZERO, Add, Expr, Mul, add, mul

# The most products of terms that multiplying out one product may take.
MOST_TERMS = 20_000


class NotPolynomialError(Exception):
    """A variable stands in a denominator or inside a function."""

    def __init__(self, node: Expr):
        self.node = node


def collect(value: Expr, is_variable: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """The coefficient of each monomial: a (x + 1) + b in x gives {x: a, 1: a + b}."""

    def varies(node: Expr) -> bool:
        return is_variable(node) or any(map(varies, node.children))

    def visit(node: Expr) -> dict[Expr, Expr]:
        if is_variable(node):
            return {node: ONE}
        if not varies(node):
            return {ONE: node}
        if isinstance(node, Add):
            return _gather([pair for term in node.terms for pair in visit(term).items()])
        if not isinstance(node, Mul):
            raise NotPolynomialError(node)
        result: dict[Expr, Expr] = {ONE: mul(node.coefficient)}
        work = 0
        for base, n in node.powers:
            if not varies(base):
                result = {key: mul(c, base**n) for key, c in result.items()}
                continue
            if n < 0:
                raise NotPolynomialError(base**n)
            factor = visit(base)
            for _ in range(n):
                work += len(result) * len(factor)
                if work > MOST_TERMS:
                    raise TooLargeError(f"multiplied out, this has over {MOST_TERMS:,} terms")
                result = _gather(
                    [(a * b, c * d) for a, c in result.items() for b, d in factor.items()]
                )
        return result

    return {key: c for key, c in visit(value).items() if c != ZERO}


def _gather(pairs: list[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    parts: dict[Expr, list[Expr]] = {}
    for key, coefficient in pairs:
        parts.setdefault(key, []).append(coefficient)
    return {key: add(*coefficients) for key, coefficients in parts.items()}


def factors_of(monomial: Expr) -> list[Expr]:
    """The variables of a key from `collect`, each as often as its power says."""
    if isinstance(monomial, Mul):
        return [base for base, n in monomial.powers for _ in range(n)]
    return [] if monomial == ONE else [monomial]
