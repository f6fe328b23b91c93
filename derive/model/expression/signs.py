"""The signs of terms and exponents, as they are written."""

from __future__ import annotations

from derive.model.expression.arithmetic import (
    ZERO,
    Add,
    Exp,
    Expr,
    Mul,
    add,
    exp,
    mul,
    split_coefficient,
)


def terms_of(value: Expr) -> tuple[Expr, ...]:
    """The terms of a sum; 0 has none, and anything else is its own one term."""
    if isinstance(value, Add):
        return value.terms
    return () if value == ZERO else (value,)


def looks_negative(value: Expr) -> bool:
    """Whether every term carries a minus sign."""
    return value != ZERO and all(split_coefficient(term)[0] < 0 for term in terms_of(value))


def negated(value: Expr) -> Expr:
    """Minus an expression, with the sign taken into each term."""
    return add(*(-term for term in terms_of(value)))


def exponentials_above(node: Expr) -> Expr | None:
    """A rule that writes each power of an exponential, such as 1 / exp(x), as one exponential."""
    if not isinstance(node, Mul):
        return None
    powers = [
        exp(n * base.args[0]) if isinstance(base, Exp) and n != 1 else base**n
        for base, n in node.powers
    ]
    return mul(node.coefficient, *powers)
