"""Exact reduction of expressions, and proofs of identities.

When `is_zero` is true, that is a proof. When it is false, that is a proof for rational functions of
parameters and of integrals of general laws; it may miss a relation among square roots, logarithms
or the entries of a period that has no closed form.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from derive.algebra.elimination import draft_step
from derive.algebra.rational import DEFAULT_BUDGET, Budget, Field, Ratio, atoms
from derive.errors import TooLargeError
from derive.model.expression import (
    ONE,
    ZERO,
    Call,
    Exp,
    Expr,
    Integral,
    Num,
    Sym,
    add,
    exp,
    integral,
    magnitude,
    mul,
    split_coefficient,
    terms_of,
)
from derive.model.generating_functions import Pgf, PgfDifference, pgf
from derive.model.integrals import basic_form
from derive.model.operators import Cdf, Survival
from derive.model.traversal import nodes, rewrite_all, size, without_dependents

# For tidying, which must be quick and give the same result on every machine.
SMALL_BUDGET = Budget(terms=20_000, seconds=None)
# exp(n x) becomes exp(x)^n up to this n. Higher powers would make polynomials of huge degree.
_HIGHEST_POWER = 64


def prepare(values: Sequence[Expr], budget: Budget = DEFAULT_BUDGET) -> tuple[Field, list[Expr]]:
    """The values in terms of parameters and independent atoms, and the field of those."""
    prepared = list(values)
    if any(isinstance(node, Call | Integral) for node in nodes(*values)):
        prepared = rewrite_all(values, _independent)
    return Field(sorted(atoms(*prepared), key=_rank), budget), prepared


def field_for(*values: Expr, budget: Budget = DEFAULT_BUDGET) -> tuple[Field, list[Ratio]]:
    """The values as rational functions."""
    field, prepared = prepare(values, budget)
    return field, [field(value) for value in prepared]


def _rank(atom: Expr) -> tuple[int, str]:
    if isinstance(atom, Sym):
        return (0 if atom.name == "s" else 1), atom.name
    return 2, repr(atom)


def _independent(node: Expr) -> Expr | None:
    """A rewriting rule that gives equal integrals and function calls one canonical form."""
    if isinstance(node, Integral):
        canonical = integral(map(normal, node.rates), node.factors)
        return basic_form(canonical, draft_step) if isinstance(canonical, Integral) else canonical
    if isinstance(node, Exp):
        return _exponentials(normal(node.argument))
    if isinstance(node, Cdf):
        return 1 - Survival(*map(normal, node.args))
    if isinstance(node, PgfDifference):
        canonical = node.rebuild([normal(child) for child in node.children])
        basic = canonical.quotient() if isinstance(canonical, PgfDifference) else canonical
        return rewrite_all([basic], _independent)[0]
    if isinstance(node, Pgf) and (z := normal(node.argument)) == ONE:
        return rewrite_all([pgf(node.law, z, node.order)], _independent)[0]
    if isinstance(node, Call):
        return node.rebuild([normal(child) for child in node.children])
    return None


def _exponentials(argument: Expr) -> Expr:
    """exp(a + 2 b) as exp(-a)^-1 exp(-b)^-2, so that products of exponentials can cancel."""
    factors = []
    for term in terms_of(argument):
        coefficient, rest = split_coefficient(term)
        if abs(coefficient.numerator) <= _HIGHEST_POWER:
            factors.append(exp(-rest / coefficient.denominator) ** -coefficient.numerator)
        else:
            factors.append(exp(-rest * magnitude(coefficient)) ** (-1 if coefficient > 0 else 1))
    return mul(*factors)


@lru_cache(maxsize=4096)
def normal(value: Expr) -> Expr:
    """One canonical form for all expressions that are equal as rational functions."""
    if isinstance(value, Num | Sym):
        return value
    field, (ratio,) = field_for(value, budget=SMALL_BUDGET)
    if ratio.bottom.is_constant():
        divisor = field.expanded(ratio.bottom)
        return add(*(term / divisor for term in terms_of(field.expanded(ratio.top))))
    return field.expression(ratio, tidy=False)


def is_zero(value: Expr, budget: Budget = DEFAULT_BUDGET) -> bool:
    value = without_dependents(value)
    if isinstance(value, Num | Sym):
        return value == ZERO
    return not _is_sum_of_distinct_names(value) and not field_for(value, budget=budget)[1][0]


def _is_sum_of_distinct_names(value: Expr) -> bool:
    """Such as K1 - 2 K2 + 1, in which nothing can cancel. Telling so needs no FLINT."""
    parts = [split_coefficient(term) for term in terms_of(value)]
    is_linear = all(c != 0 and (type(rest) is Sym or rest == ONE) for c, rest in parts)
    return is_linear and len({rest for _, rest in parts}) == len(parts)


def reduced(value: Expr, budget: Budget = DEFAULT_BUDGET, tidy: bool = True) -> Expr:
    """The value as one fraction in lowest terms. Raises TooLargeError past the budget."""
    field, (ratio,) = field_for(value, budget=budget)
    return field.expression(ratio, tidy)


def shortest(value: Expr) -> Expr:
    """A small expression as it is, or reduced if that is shorter."""
    if isinstance(value, Num | Sym):
        return value
    try:
        other = reduced(value, SMALL_BUDGET)
    except TooLargeError:
        return value
    return other if size(other) < size(value) or other == ZERO else value
