"""The higher moments of laws by name, as queueing formulas have them."""

from __future__ import annotations

from fractions import Fraction
from math import factorial

from derive.model.display_operators import LawMoment
from derive.model.expression import ZERO, Expr, Factor, FactorKind, Integral, Num, Sym, integral
from derive.model.traversal import rewrite


def with_named_moments(value: Expr) -> Expr:
    """A value to print, with moment(G, 2) in the place of the derivative G~''(0)."""

    def rule(node: Expr) -> Expr | None:
        if not (
            isinstance(node, Integral) and set(node.rates) == {ZERO} and len(node.factors) == 1
        ):
            return None
        law, kind, _ = node.factors[0]
        order = len(node.rates) - (kind == FactorKind.DENSITY)
        if order < 2 or kind not in (FactorKind.DENSITY, FactorKind.SURVIVAL):
            return None
        return Fraction(1, factorial(order)) * LawMoment(Sym(law), Num(order))

    return rewrite(value, rule)


def without_named_moments(value: Expr) -> Expr:
    """The inverse of `with_named_moments`: a value that can be evaluated."""

    def rule(node: Expr) -> Expr | None:
        if not isinstance(node, LawMoment):
            return None
        law, order = repr(node.args[0]), int(repr(node.args[1]))
        return factorial(order) * integral([ZERO] * order, [Factor(law, FactorKind.SURVIVAL)])

    return rewrite(value, rule)
