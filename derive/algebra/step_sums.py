"""Sums of n^k x^n over a range of steps n, in closed form."""

from __future__ import annotations

from math import factorial

from derive.algebra.identity import is_zero, shortest
from derive.algebra.step_weights import growth_factor, sum_of_power, surjections
from derive.algebra.weights import weighted_parts
from derive.model.expression import INFINITY, ZERO, Exp, Expr, Sym, T, Term, add, mul, negated
from derive.model.traversal import nodes, rewrite, substitute


def closed_sum(summand: Expr, step: Sym, low: Expr, end: Expr) -> Expr | None:
    """The sum from `low` to `end` - 1, if the summand is made of powers of the step and of x^step.

    It holds for x other than 1, and up to infinity for |x| < 1.
    """
    parts = (
        None if any(isinstance(n, Term) for n in nodes(summand)) else weighted_parts(summand, step)
    )
    if parts is None or any(part.functions for part in parts):
        return None
    sums = []
    for coefficient, power, rate, _ in parts:
        x = growth_factor(negated(rate))
        scale = rewrite(coefficient, _as_power)
        if not is_zero(x - 1):
            sums.append(scale * (_tail(power, x, low) - _tail(power, x, end)))
        elif end == INFINITY:
            return None
        else:
            before = sum_of_power(power)
            sums.append(scale * (substitute(before, {T: end}) - substitute(before, {T: low})))
    return add(*sums)


def _as_power(node: Expr) -> Expr | None:
    return growth_factor(node.argument) if isinstance(node, Exp) else None


def _tail(power: int, x: Expr, first: Expr) -> Expr:
    """The sum of n^power x^n from n = first on.

    That of binomial(n, k) x^n is the sum over j <= k of
    binomial(first, j) x^(first + k - j) / (1 - x)^(k + 1 - j).
    """
    if first == INFINITY:
        return ZERO
    rest = shortest(1 - x)
    terms = (
        surjections(power, k)
        * mul(*(first - i for i in range(j)))
        / factorial(j)
        * x ** (k - j)
        / rest ** (k + 1 - j)
        for k in range(power + 1)
        for j in range(k + 1)
    )
    return x**first * add(*terms)
