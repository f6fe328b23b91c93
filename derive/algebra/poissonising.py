"""A sequence as the function of continuous time that stands for it; see `sequences`.

The map is linear and one to one. So two sequences are equal at every whole t >= 0 exactly if their
images are equal, which the proofs for continuous time can decide.
"""

from __future__ import annotations

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import normal
from derive.algebra.step_sums import closed_sum
from derive.algebra.step_weights import surjections
from derive.errors import NotApplicableError
from derive.model.display_operators import Kronecker, RootSummation
from derive.model.expression import ONE, ZERO, Exp, Expr, Mul, Num, Pow, T, add, exp, mul, power
from derive.model.operators import Binomial, Total, whole_number
from derive.model.traversal import nodes, rewrite, substitute

_HIGHEST_BINOMIAL = 60
_NOT_POWERS = "it is not a sum of terms t^n b^t and of constant multiples of the model's terms"


class _Geometric(NamedTuple):
    """scale * base^t."""

    scale: Expr
    base: Expr


def poissonised(sequence: Expr, stands_for_itself: Callable[[Expr], bool]) -> Expr:
    """The sum over n of the sequence at n times exp(-t) t^n / n!.

    t^n b^t gives the sum over k of S(n, k) (b t)^k exp((b - 1) t), with Stirling numbers S of the
    second kind. Terms of the model, which stand for themselves, may have constant weights only.
    """

    def is_basic(node: Expr) -> bool:
        is_function = isinstance(node, Pow | Exp | Kronecker | RootSummation) and T in nodes(node)
        return node == T or is_function or stands_for_itself(node)

    try:
        form = collect(rewrite(sequence, _in_basic_functions), is_basic)
    except NotPolynomialError:
        raise NotApplicableError(_NOT_POWERS) from None
    parts = []
    for key, coefficient in form.items():
        if stands_for_itself(key):
            parts.append(coefficient * key)
        elif any(map(stands_for_itself, nodes(key))):
            raise NotApplicableError(_NOT_POWERS)
        else:
            parts.append(coefficient * _image(key, stands_for_itself))
    return add(*parts)


def _in_basic_functions(node: Expr) -> Expr | None:
    """A rule that multiplies out binomials, sums powers, and lifts b^t out of denominators."""
    if T not in nodes(node):
        return None
    if isinstance(node, Total):
        return closed_sum(node.argument, T, ZERO, T)
    if isinstance(node, Binomial):
        if node.upper == ZERO and (k := whole_number(normal(T - node.lower))) is not None:
            return Kronecker(T, Num(k)) if k >= 0 else ZERO
        if (k := whole_number(node.lower)) is not None and k <= _HIGHEST_BINOMIAL:
            return mul(*(node.upper - j for j in range(k))) / factorial(k)
    if isinstance(node, Mul):
        return mul(node.coefficient, *(_raised(base, n) for base, n in node.powers))
    return None


def _raised(base: Expr, n: int) -> Expr:
    if n < 0 and T in nodes(base):
        if isinstance(base, Pow):
            return power(base.base, n * base.exponent)
        if isinstance(base, Exp):
            return exp(n * base.argument)
    return base**n


def _image(product: Expr, stands_for_itself: Callable[[Expr], bool]) -> Expr:
    factors = factors_of(product)
    for factor in factors:
        if isinstance(factor, RootSummation):
            polynomial, summand = factor.args
            whole = poissonised(summand * (product / factor), stands_for_itself)
            if any(isinstance(node, RootSummation) for node in nodes(whole)):
                raise NotApplicableError("it multiplies two sums over roots")
            return RootSummation(polynomial, whole)
    for factor in factors:
        if isinstance(factor, Kronecker) and (k := whole_number(factor.args[1])) is not None:
            at_step = rewrite(substitute(product, {T: Num(k)}), _decided)
            return at_step * T**k * exp(-T) / factorial(k)
    powers = [_geometric(factor) for factor in factors if factor != T]
    n, base = factors.count(T), mul(*(part.base for part in powers))
    polynomial = add(*((surjections(n, k) // factorial(k)) * (base * T) ** k for k in range(n + 1)))
    return mul(*(part.scale for part in powers), polynomial, exp(normal(base - 1) * T))


def _decided(node: Expr) -> Expr | None:
    return Num(int(node.args[0] == node.args[1])) if isinstance(node, Kronecker) else None


def _geometric(function: Expr) -> _Geometric:
    """b^(a t + c) is b^c (b^a)^t at every whole t."""
    if not isinstance(function, Pow | Exp) or any(T in nodes(b) for b in function.args[:-1]):
        raise NotApplicableError(_NOT_POWERS)
    try:
        parts = collect(function.args[-1], T.__eq__)
    except NotPolynomialError:
        raise NotApplicableError(_NOT_POWERS) from None
    if parts.keys() - {ONE, T}:
        raise NotApplicableError(_NOT_POWERS)
    exponents = parts.get(ONE, ZERO), parts.get(T, ZERO)
    return _Geometric(*(function.rebuild([*function.args[:-1], x]) for x in exponents))
