"""What the functions of a kernel are in a claim about discrete time."""

from __future__ import annotations

from derive.algebra import time_functions
from derive.algebra.calculus import differentiate
from derive.algebra.identity import shortest
from derive.model.expression import Expr, Num, S, Sym, T, add
from derive.model.generating import at_z
from derive.model.operators import Binomial
from derive.model.systems import TimeFunction
from derive.model.traversal import inline, substitute

_Z = Sym("(z)")


def generating_at(function: TimeFunction, derivatives: int, z: Expr) -> Expr:
    """The sum of f(t) z^t, or a derivative of it. Reducing it first gives it a value at z = 0."""
    value = shortest(at_z(time_functions.transform(function, S), _Z) / _Z)
    for _ in range(derivatives):
        value = inline(differentiate(value, _Z))
    return substitute(value, {_Z: z})


def in_powers(function: TimeFunction) -> Expr | None:
    """f(t), if it is a sum of terms binomial(t, k) b^(t - k)."""
    terms = []
    for coefficient, rates, factors in function:
        if factors or len(set(rates)) != 1:
            return None
        k = len(rates) - 1
        terms.append(coefficient * Binomial.of(T, Num(k)) * shortest(1 - rates[0]) ** (T - k))
    return add(*terms)
