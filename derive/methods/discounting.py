"""Totals of measures that are weighted by a function of time."""

from __future__ import annotations

from typing import NamedTuple

from derive.algebra.collecting import factors_of
from derive.methods.planning import forcing_of, linear_form
from derive.model.expression import (
    ONE,
    ZERO,
    Exp,
    Expr,
    FactorKind,
    Pow,
    RenewalTerm,
    T,
    Term,
    add,
    exp,
    exponentials_above,
    negated,
)
from derive.model.operators import Log
from derive.model.records import ModelRecord
from derive.model.traversal import nodes, rewrite


class Discounted(NamedTuple):
    """`coefficient` exp(-`rate` t) times a term, or times 1."""

    coefficient: Expr
    rate: Expr
    term: Term | None


def discounted_parts(integrand: Expr) -> list[Discounted] | None:
    """An integrand as a sum of discounted terms, if it is one."""
    form = linear_form(rewrite(integrand, _as_exponential))
    if form is None:
        return None
    parts = []
    for key, coefficient in form.items():
        factors = factors_of(key)
        decays = [f for f in factors if isinstance(f, Exp)]
        terms = [f for f in factors if isinstance(f, Term)]
        exponent = linear_form(add(*(f.args[0] for f in decays)))
        if exponent is None or set(exponent) - {ONE, T}:
            return None
        if len(terms) > 1 or len(terms) + len(decays) < len(factors):
            return None
        scale, rate = exp(exponent.get(ONE, ZERO)), negated(exponent.get(T, ZERO))
        parts.append(Discounted(coefficient * scale, rate, terms[0] if terms else None))
    return parts


def _as_exponential(node: Expr) -> Expr | None:
    """(1 + i)^(-t) and 1 / exp(r t), as exponentials in the numerator."""
    if isinstance(node, Pow) and T in nodes(node.exponent):
        return exp(node.exponent * Log(node.base))
    return exponentials_above(node)


def impulsive_laws(model: ModelRecord, integrand: Expr) -> list[str]:
    """The laws whose fixed times would put impulses in an integrand, which quadrature misses."""
    system, found = model.system, set()
    for term in (n for n in nodes(integrand) if isinstance(n, Term) and n.order <= 0):
        if not isinstance(term, RenewalTerm):
            found |= {system.transitions[i].clock for i in term.transitions}
        elif term.order < 0:
            found |= set(model.laws)
        else:
            forcings = [f for row in forcing_of(system.as_renewal(), term).values() for f in row]
            factors = [factor for f in forcings for piece in f.function for factor in piece.factors]
            found |= {factor.name for factor in factors if factor.kind == FactorKind.DENSITY}
    return [name for name in model.laws if name in found]
