"""What proofs know of root(f, x, a, b): equivalent equations have one root, and f is 0 there.

Both take for granted that the root exists. Evaluating it at a point tells whether it does.
"""

from __future__ import annotations

from fractions import Fraction

from derive.algebra.identity import field_for, normal, reduced
from derive.algebra.radicals import sign_of
from derive.algebra.rational import Budget, Field, Polynomial
from derive.errors import NotApplicableError
from derive.model.expression import INFINITY, ZERO, Expr, mul
from derive.model.operators import Bound
from derive.model.traversal import inline, nodes, rewrite, without_dependents
from derive.model.zeros import RealRoot, ZeroOf, with_value


def depth_of(node: Expr) -> int:
    """How deeply zeros are nested in an expression."""
    return isinstance(node, ZeroOf) + max(map(depth_of, node.children), default=0)


def standard_zeros(value: Expr, budget: Budget) -> Expr:
    """The value with one form for the roots of equivalent equations, and radicals for quadratics."""

    def rule(node: Expr) -> Expr | None:
        return _standard(node, budget) if isinstance(node, RealRoot) else None

    return rewrite(without_dependents(inline(value)), rule)


def _standard(root: RealRoot, budget: Budget) -> Expr:
    """The equation keeps, once each, those factors of its numerator that may vanish inside."""
    x = Bound(f"variable {depth_of(root)}")
    low, high = normal(root.low), root.high if root.high == INFINITY else normal(root.high)
    field, (ratio, _) = field_for(root.at(x), x, budget=budget)
    factors = [
        factor
        for factor, _ in (field.factor(ratio.top)[1] if ratio else [])
        if _may_vanish(field, factor, x, low, high)
    ]
    if not factors:
        raise NotApplicableError(f"{root!r} has no value: it has no single zero between its ends")
    function = normal(mul(*map(field.expanded, factors)))
    if len(factors) == 1 and (parts := _coefficients(field, factors[0], x)):
        if len(parts) == 2:
            return -parts[0] / parts[1]
        if len(parts) == 3 and (slope := _slope_at_root(function, x, low, high)):
            c, b, a = parts
            return (slope * (b**2 - 4 * a * c) ** Fraction(1, 2) - b) / (2 * a)
    return RealRoot(min(function, normal(-function), key=repr), x, low, high)


def _coefficients(field: Field, factor: Polynomial, x: Expr) -> list[Expr]:
    """Those of the powers of x, or none if the factor is not a polynomial in it."""
    parts = [field.expanded(part) for part in field.coefficients(factor, x)]
    return [] if x in nodes(*parts) else parts


def _may_vanish(field: Field, factor: Polynomial, x: Expr, low: Expr, high: Expr) -> bool:
    written, parts = field.expanded(factor), _coefficients(field, factor, x)
    if len(parts) == 1 or (_is_at_most(ZERO, low) and parts and sign_of(written)):
        return False
    if len(parts) != 2:
        return True
    zero = -parts[0] / parts[1]
    return not (_is_at_most(zero, low) or (high != INFINITY and _is_at_most(high, zero)))


def _is_at_most(small: Expr, large: Expr) -> bool:
    gap = reduced(large - small)
    return gap == ZERO or sign_of(gap) == 1


def _slope_at_root(function: Expr, x: Expr, low: Expr, high: Expr) -> int | None:
    """The sign of f' at the only root, which is that of f at the upper end or of -f at the lower."""
    for end, side in (low, -1), (high, 1):
        if end != INFINITY and (sign := sign_of(reduced(with_value(function, x, end)))):
            return side * sign
    return None
