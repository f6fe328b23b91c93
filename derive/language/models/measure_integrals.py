"""What int(f, x, a, b) means in a measure."""

from __future__ import annotations

from math import factorial

from derive.algebra.weights import elementary, weighted_parts
from derive.model.expression import (
    INFINITY,
    ZERO,
    Add,
    Expr,
    Factor,
    FactorKind,
    Named,
    Sym,
    T,
    Term,
    add,
    integral,
    looks_negative,
    negated,
)
from derive.model.operators import (
    Accumulated,
    AtTime,
    Bound,
    Cdf,
    Definite,
    LawFunction,
    Rate,
    Survival,
    Total,
)
from derive.model.ranged_terms import RangedTerm
from derive.model.timing import is_timed
from derive.model.traversal import inline, nodes, rewrite


class IntegralError(Exception):
    """An integral that a measure cannot have. The message says why."""


def definite_integral(
    integrand: Expr, variable: Bound, low: Expr, high: Expr, is_discrete: bool = False
) -> Expr:
    """The integral of a measure, or of functions of laws, with `variable` for the time.

    In discrete time, that of a measure, or any over t, is the sum over the steps low to high - 1.
    """
    if is_timed(integrand):
        raise IntegralError(
            f"in an integral over {variable.name}, write each function of time at {variable.name}"
        )
    if low == INFINITY:
        raise IntegralError("an integral cannot begin at inf")
    varying = [n for n in nodes(integrand) if isinstance(n, AtTime) and variable in nodes(n.time)]
    if any(isinstance(n, Definite) and variable in nodes(n) for n in nodes(integrand)):
        raise IntegralError("an inner integral may not depend on the variable of an outer one")
    if any(node.time != variable for node in varying):
        raise IntegralError(f"a measure is integrated only at {variable.name} itself")
    if not varying and not (is_discrete and variable.name == T.name):
        return _of_laws(rewrite(integrand, _as_survival), variable, low, high)
    if any(isinstance(n, LawFunction) and variable in nodes(n) for n in nodes(integrand)):
        raise IntegralError(
            "a function of a law cannot be summed over the steps"
            if is_discrete
            else "a measure times a function of a law cannot be integrated"
        )

    def in_time(node: Expr) -> Expr | None:
        if isinstance(node, AtTime) and node.time == T:
            return node.argument
        return T if node == variable else None

    measure = rewrite(integrand, in_time)
    return _up_to(measure, high) - _up_to(measure, low)


def _up_to(measure: Expr, end: Expr) -> Expr:
    if end == ZERO:
        return ZERO
    return Accumulated(measure, ZERO) if end == INFINITY else at_time(Total(measure), end)


def at_time(measure: Expr, time: Expr) -> Expr:
    if time == T or not is_timed(measure):
        return measure
    if is_timed(time):
        raise IntegralError("a measure is taken at t itself, or at a time that does not vary")
    return AtTime(inline(measure), time)


def at_bound(integrand: Expr, variable: Bound) -> Expr:
    """In an integral over t, a measure written with no time is taken at that variable."""
    if not is_timed(integrand):
        return integrand
    if isinstance(integrand, Named | Term | RangedTerm | Total | Rate):
        return at_time(integrand, variable)
    return integrand.rebuild([at_bound(child, variable) for child in integrand.children])


def _as_survival(node: Expr) -> Expr | None:
    rest = 1 + negated(node) if isinstance(node, Add) else None
    return Survival(*rest.args) if isinstance(rest, Cdf) else None


def _of_laws(integrand: Expr, variable: Sym, low: Expr, high: Expr) -> Expr:
    """Over all time, transforms and moments of the laws where the integrand has that form."""
    general = Definite(inline(integrand), variable, low, high)
    parts = weighted_parts(integrand, variable)
    if parts is None or (low, high) != (ZERO, INFINITY):
        return elementary(general)
    terms = []
    for coefficient, power, rate, functions in parts:
        factors = [
            Factor(f.law, f.kind)
            for f in functions
            if isinstance(f, LawFunction) and f.argument == variable and f.kind != FactorKind.HAZARD
        ]
        lasts = rate == ZERO and all(factor.kind == FactorKind.CDF for factor in factors)
        if len(factors) < len(functions) or lasts or looks_negative(rate):
            return general
        terms.append(coefficient * factorial(power) * integral([rate] * (power + 1), factors))
    return add(*terms)
