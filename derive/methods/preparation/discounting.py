"""Totals of measures that are weighted by a function of time."""

from __future__ import annotations

from typing import NamedTuple

from derive.algebra.weights import weights_of, with_exponentials
from derive.methods.preparation.planning import forcing_of, linear_form
from derive.model.expression import (
    Expr,
    FactorKind,
    Frequency,
    RenewalTerm,
    T,
    Term,
)
from derive.model.records import ModelRecord
from derive.model.systems import Components
from derive.model.traversal import nodes


class Discounted(NamedTuple):
    """`coefficient` exp(-`rate` t) times a term, or times 1."""

    coefficient: Expr
    rate: Expr
    term: Term | None


def discounted_parts(integrand: Expr) -> list[Discounted] | None:
    """An integrand as a sum of discounted terms, if it is one."""
    parts = parts_with_powers(integrand)
    if parts is None or any(power for _, power in parts):
        return None
    return [part for part, _ in parts]


def parts_with_powers(integrand: Expr) -> list[tuple[Discounted, int]] | None:
    """An integrand as a sum of discounted terms, each times a power of t, if it is one."""
    form = linear_form(with_exponentials(integrand))
    weighted = None if form is None else weights_of(form, T)
    if weighted is None:
        return None
    parts = []
    for coefficient, power, rate, functions in weighted:
        terms = [f for f in functions if isinstance(f, Term)]
        if len(functions) > min(len(terms), 1):
            return None
        parts.append((Discounted(coefficient, rate, terms[0] if terms else None), power))
    return parts


def impulsive_laws(model: ModelRecord, integrand: Expr) -> list[str]:
    """The laws whose fixed times would put impulses in an integrand, which quadrature misses."""
    system = model.system
    found: set[str | None] = set()
    for term in (n for n in nodes(integrand) if isinstance(n, Term) and n.order <= 0):
        if isinstance(system, Components):
            if isinstance(term, Frequency):
                found |= {law for part in system.layout.components for law in part.failure_laws}
        elif not isinstance(term, RenewalTerm):
            found |= {system.transitions[i].clock for i in term.transitions}
        elif term.order < 0:
            found |= set(model.laws)
        else:
            forcings = [f for row in forcing_of(system.as_renewal(), term).values() for f in row]
            factors = [factor for f in forcings for piece in f.function for factor in piece.factors]
            found |= {factor.name for factor in factors if factor.kind == FactorKind.DENSITY}
    return [name for name in model.laws if name in found]
