"""What int(f, x, a, b) means in a measure."""

from __future__ import annotations

from math import factorial

from derive.algebra.radicals import sign_of
from derive.algebra.step_sums import closed_sum
from derive.algebra.step_weights import growth_factor, sign_of_rate
from derive.algebra.weights import elementary, weighted_parts
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Add,
    Expr,
    Factor,
    FactorKind,
    Named,
    Num,
    Sym,
    T,
    Term,
    add,
    exp,
    integral,
    looks_negative,
    negated,
)
from derive.model.operators import (
    Accumulated,
    AtTime,
    Binomial,
    Bound,
    Cdf,
    Definite,
    LawFunction,
    Rate,
    Sum,
    Survival,
    Total,
)
from derive.model.ranged_terms import RangedTerm
from derive.model.timing import is_timed
from derive.model.traversal import inline, nodes, rewrite, substitute


class IntegralError(Exception):
    """An integral that a measure cannot have. The message says why."""


def definite_integral(integrand: Expr, variable: Bound, low: Expr, high: Expr) -> Expr:
    """The integral of a measure, or of functions of laws, with `variable` for the time."""
    if not _measures_at(integrand, variable, low, "an integral"):
        return _of_laws(rewrite(integrand, _as_survival), variable, low, high)
    if _has_law(integrand, variable):
        raise IntegralError("a measure times a function of a law cannot be integrated")
    measure = _in_time(integrand, variable)
    return _up_to(measure, high) - _up_to(measure, low)


def sum_over_steps(summand: Expr, variable: Bound, low: Expr, end: Expr) -> Expr:
    """The sum for `variable` from `low` to `end` - 1, which is what discrete time has for an integral."""
    has_measures = _measures_at(summand, variable, low, "a sum")
    inner = (n.argument for n in nodes(summand) if isinstance(n, AtTime | Accumulated))
    if variable in nodes(*inner):
        raise IntegralError("an inner sum may not depend on the variable of an outer one")
    if _has_law(summand, variable):
        if has_measures or is_timed(low) or is_timed(end):
            raise IntegralError(
                "a function of a law is summed only between constant limits, and with no measure"
            )
        if any(isinstance(limit, Num) and limit.value % 1 for limit in (low, end)):
            raise IntegralError("the limits of a sum are whole numbers")
        index = (
            Bound("n") if variable.name == T.name and Bound("n") not in nodes(summand) else variable
        )
        whole = Sum(
            substitute(summand, {variable: index}), index, low, end if end == INFINITY else end - 1
        )
        return whole.rebuild(whole.args)
    at_first_step = Binomial.of(ZERO, variable)
    if at_first_step in nodes(summand) and isinstance(low, Num) and end == INFINITY:
        first = substitute(summand, {variable: ZERO}) if low == ZERO else ZERO
        rest = substitute(summand, {at_first_step: ZERO})
        return first + sum_over_steps(rest, variable, Num(max(low.value, 1)), end)
    if not has_measures and low == ONE and end in (T + 1, INFINITY):
        # It may have no value at 0, as 1 / n has not.
        summand = substitute(summand, {variable: variable + 1})
        low, end = ZERO, end if end == INFINITY else T
    measure = _in_time(summand, variable)
    return _before(measure, end) - _before(measure, low)


def summed_series(series: Sum) -> Expr | None:
    """A sum to infinity of terms n^k x^n in closed form, unless an x is plainly negative or above 1."""
    if series.high != INFINITY or is_timed(series):
        return None
    parts = weighted_parts(series.body, series.index)
    if parts is None or any(
        looks_negative(growth_factor(part.rate)) or looks_negative(sign_of_rate(part.rate))
        for part in parts
    ):
        return None
    return closed_sum(series.body, series.index, series.low, INFINITY)


def _measures_at(integrand: Expr, variable: Bound, low: Expr, what: str) -> bool:
    """Whether any measure is taken at the variable. Raises if `what` cannot be taken at all."""
    if is_timed(integrand):
        raise IntegralError(
            f"in {what} over {variable.name}, write each function of time at {variable.name}"
        )
    if low == INFINITY:
        raise IntegralError(f"{what} cannot begin at inf")
    varying = [n for n in nodes(integrand) if isinstance(n, AtTime) and variable in nodes(n.time)]
    if any(isinstance(n, Definite) and variable in nodes(n) for n in nodes(integrand)):
        raise IntegralError("an inner integral may not depend on the variable of an outer one")
    if any(node.time != variable for node in varying):
        raise IntegralError(f"a measure is integrated only at {variable.name} itself")
    return bool(varying)


def _has_law(integrand: Expr, variable: Bound) -> bool:
    return any(isinstance(n, LawFunction) and variable in nodes(n) for n in nodes(integrand))


def _in_time(integrand: Expr, variable: Bound) -> Expr:
    def rule(node: Expr) -> Expr | None:
        if isinstance(node, AtTime) and node.time == T:
            return node.argument
        return T if node == variable else None

    return rewrite(integrand, rule)


def _up_to(measure: Expr, end: Expr) -> Expr:
    if end == ZERO:
        return ZERO
    return Accumulated(measure, ZERO) if end == INFINITY else at_time(Total(measure), end)


def _before(measure: Expr, end: Expr) -> Expr:
    """The sum over the steps before `end`, which may be t or t + 1."""
    if end == T + 1:
        return Total(measure) + measure
    if end != T and is_timed(end):
        raise IntegralError(
            "a sum that varies begins at t or t + 1, or its last step is t - 1 or t"
        )
    return _up_to(measure, end)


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
        if not factors and sign_of(rate) != 1:  # It diverges at some values, which a plan states.
            terms.append(coefficient * Accumulated(T**power * exp(-rate * T), ZERO))
            continue
        terms.append(coefficient * factorial(power) * integral([rate] * (power + 1), factors))
    return add(*terms)
