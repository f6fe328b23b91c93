"""Races among Weibull laws of one shape k, whose survival functions are exp(-a t^k).

The first of them to end has the same form, with the sum of the a's. So each wins with the
probability a / (a + b + ...), and the moments of the race come from the gamma function.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import factorial

from derive.algebra import time_functions
from derive.algebra.identity import is_zero, shortest
from derive.algebra.radicals import sign_of
from derive.laws import family_of
from derive.laws.family import PowerHazard
from derive.model.expression import ONE, ZERO, Expr, Factor, FactorKind, Integral, Num, Pow, add
from derive.model.operators import GammaFunction
from derive.model.records import Distribution
from derive.model.systems import Piece


def closed_race(node: Integral, laws: Mapping[str, Distribution]) -> Expr | None:
    """The integral of a power of t times functions of such laws, or None for any other."""
    kinds = [factor.kind for factor in node.factors]
    converges = set(kinds) != {FactorKind.CDF}
    if set(node.rates) != {ZERO} or kinds.count(FactorKind.DENSITY) > 1 or not converges:
        return None
    hazards: dict[str, PowerHazard] = {}
    for name, _, _ in node.factors:
        hazard = family_of(laws[name]).power_hazard() if name in laws else None
        if hazard is None:
            return None
        hazards[name] = hazard
    shape, *others = (hazard.shape for hazard in hazards.values())
    if sign_of(shape) != 1 or not all(is_zero(other - shape) for other in others):
        return None
    pieces = time_functions.without_cdfs([Piece(ONE, node.rates, node.factors)])
    n = len(node.rates) - 1
    return add(*(c * _race(n, factors, hazards, shape) for c, _, factors in pieces))


def _race(
    n: int, factors: Sequence[Factor], hazards: Mapping[str, PowerHazard], shape: Expr
) -> Expr:
    """The integral of t^n / n! times survival functions and at most one density."""
    total = add(*(hazards[factor.name].coefficient for factor in factors))
    for factor in factors:
        if factor.kind == FactorKind.DENSITY:
            return hazards[factor.name].coefficient / total * _moment(n, total, shape)
    return _moment(n + 1, total, shape)


def _moment(n: int, coefficient: Expr, shape: Expr) -> Expr:
    """The mean of X^n / n!, where X has the survival function exp(-coefficient t^shape).

    It is gamma(1 + n / shape) / (coefficient^(n / shape) n!) (Johnson et al. 1994).
    """
    order = shortest(n / shape)
    if isinstance(order, Num) and isinstance(order.value, int) and 0 <= order.value <= n:
        return factorial(order.value) / coefficient**order / factorial(n)
    divisor = coefficient**order
    if isinstance(coefficient, Pow):
        divisor = coefficient.base ** shortest(coefficient.exponent * order)
    return GammaFunction(1 + order) / divisor / factorial(n)
