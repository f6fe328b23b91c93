"""Sums over the roots of polynomials, compared without finding the roots."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from derive.algebra.equations import pseudo_remainder
from derive.algebra.identity import field_for, is_zero
from derive.algebra.rational import Budget
from derive.model.expression import ZERO, Expr, S, add, power
from derive.model.traversal import substitute


def without_root_sums(sums: Iterable[tuple[Expr, Expr]], budget: Budget) -> Expr | None:
    """The total of sums, each a polynomial in s and a summand, where no root above a square root is left.

    The summands over each irreducible factor are added up. None means that some do not cancel.
    """
    groups: list[tuple[list[Expr], Expr]] = []
    for polynomial, summand in sums:
        field, (ratio, _) = field_for(polynomial, S, budget=budget)
        for factor, multiplicity in field.factor(ratio.top)[1]:
            parts = field.coefficients(factor, S)
            own = [ZERO if part.is_zero() else field.expanded(part) for part in parts]
            for at, (other, total) in enumerate(groups):
                if _are_proportional(own, other):
                    groups[at] = other, total + multiplicity * summand
                    break
            else:
                groups.append((own, multiplicity * summand))
    terms = []
    for coefficients, summand in groups:
        match coefficients:
            case [_]:
                continue
            case [b, a]:
                roots = [-b / a]
            case _ if _vanishes_at_roots(summand, coefficients, budget):
                continue
            case [c, b, a]:
                radical = power(b**2 - 4 * a * c, Fraction(1, 2))
                roots = [(sign * radical - b) / (2 * a) for sign in (1, -1)]
            case _:
                return None
        terms += [substitute(summand, {S: root}) for root in roots]
    return add(*terms)


def _are_proportional(first: list[Expr], second: list[Expr]) -> bool:
    return len(first) == len(second) and all(
        is_zero(a * second[-1] - b * first[-1]) for a, b in zip(first, second, strict=True)
    )


def _vanishes_at_roots(summand: Expr, coefficients: list[Expr], budget: Budget) -> bool:
    polynomial = add(*(c * S**k for k, c in enumerate(coefficients)))
    field, (ratio, divisor) = field_for(summand, polynomial, budget=budget)
    parts = field.coefficients(divisor.top, S)
    return not ratio or bool(pseudo_remainder(field, ratio.top, S, parts).is_zero())
