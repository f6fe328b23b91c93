"""The probability generating function of a law on the whole numbers, and its divided differences."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import factorial

from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Num,
    Sym,
    add,
    integral,
    negated,
)
from derive.model.operators import LawFunction, Mass


class Pgf(LawFunction):
    """Pgf(law, z, n): the n-th derivative of E[z^X]. Build it with `pgf`."""

    spelling = "pgf"
    kind = FactorKind.GENERATING

    @property
    def order(self) -> int:
        return int(repr(self.args[2]))

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return pgf(repr(children[0]), children[1], self.order)


class PgfDifference(LawFunction):
    """PgfDifference(law, z1, z2, ...): a divided difference of E[z^X]. Build it with `pgf_difference`.

    At 1 and z it is (1 - E[z^X]) / (1 - z), the sum of P(X > t) z^t. It has a value where knots meet,
    and that value comes from no subtraction.
    """

    spelling = "pgf difference"
    kind = FactorKind.GENERATING

    @property
    def knots(self) -> tuple[Expr, ...]:
        return self.args[1:]

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return pgf_difference(repr(children[0]), children[1:])

    def quotient(self) -> Expr:
        """The same in the generating function and its derivatives."""

        @cache
        def over(knots: tuple[Expr, ...]) -> Expr:
            if knots[0] == knots[-1]:
                return pgf_difference(self.law, knots)
            return (over(knots[:-1]) - over(knots[1:])) / (knots[0] + negated(knots[-1]))

        return over(tuple(sorted(self.knots, key=lambda z: (z != ONE, self.knots.index(z)))))


def pgf(law: str, z: Expr, order: int = 0) -> Expr:
    """A derivative of E[z^X]. At 1 it is a factorial moment, and at 0 it is n! P(X = n)."""
    if z == ZERO:
        return factorial(order) * Mass(Sym(law), Num(order))
    if z != ONE:
        return Pgf(Sym(law), z, Num(order))
    powers = [1]  # The coefficients of X (X - 1) ... (X - order + 1).
    for k in range(order):
        powers = [a - k * b for a, b in zip([0, *powers], [*powers, 0], strict=True)]
    survival = [Factor(law, FactorKind.SURVIVAL)]
    moments = [ONE, *(factorial(n) * integral([ZERO] * n, survival) for n in range(1, order + 1))]
    return add(*(c * moment for c, moment in zip(powers[::-1], moments[::-1], strict=True)))


def pgf_difference(law: str, knots: Sequence[Expr]) -> Expr:
    if len(set(knots)) > 1:
        return PgfDifference(Sym(law), *knots)
    order = len(knots) - 1
    return Fraction(1, factorial(order)) * pgf(law, knots[0], order)


def knots_of(node: Pgf | PgfDifference) -> tuple[int, tuple[Expr, ...]]:
    """The node as a whole number times the divided difference at some knots."""
    if isinstance(node, PgfDifference):
        return 1, node.knots
    return factorial(node.order), (node.argument,) * (node.order + 1)
