"""A polynomial in z and transforms, grouped by the differences that such formulas are made of."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from derive.algebra.identity import field_for
from derive.algebra.rational import Budget, Polynomial
from derive.model.expression import Expr, add, looks_negative, mul, negated, terms_of
from derive.model.traversal import size

# A longer polynomial is left as it is. Of the ways to split one, so many are followed up.
_MOST_TERMS, _FOLLOWED = 60, 3


def grouped(polynomial: Expr, variables: Collection[Expr], budget: Budget) -> Expr:
    """The shortest form found by writing P(x) as P(c) + (x - c) Q(x), with c = 0, 1 or z."""
    field, (ratio,) = field_for(polynomial, budget=budget)
    if not ratio.bottom.is_one() or not 3 < len(ratio.top) <= _MOST_TERMS:
        return polynomial
    generators = field.context.gens()
    points = [field.context.constant(0), field.context.constant(1)]
    points += [x for x, v in zip(generators, field.variables, strict=True) if v in variables]
    known: dict[tuple[str, int], Expr] = {}

    def splits(whole: Polynomial) -> Iterator[tuple[Polynomial, Polynomial]]:
        for x, degree in zip(generators, whole.degrees(), strict=True):
            for point in points if degree else ():
                part = whole.compose(*(point if y == x else y for y in generators))
                if not part.is_zero() and part != whole:
                    yield part, whole - part

    def product(whole: Polynomial, depth: int) -> Expr:
        content, factors = field.factor(whole)
        parts = []
        for factor, n in factors:
            if _is_backwards(factor):
                factor, content = -factor, content * (-1) ** n
            parts.append(total(factor, depth) ** n)
        return mul(content, *parts)

    def total(whole: Polynomial, depth: int) -> Expr:
        if (key := (str(whole), depth)) not in known:
            forms = [field.expanded(whole)]
            if depth and len(whole) > 2:
                ranked = sorted(splits(whole), key=lambda pair: size(joined(pair, 0)))
                forms += [joined(pair, depth - 1) for pair in ranked[:_FOLLOWED]]
            known[key] = min(forms, key=size)
        return known[key]

    def joined(pair: tuple[Polynomial, Polynomial], depth: int) -> Expr:
        terms = [term for part in pair for term in _spread(product(part, depth))]
        return add(*sorted(terms, key=looks_negative))

    return min(polynomial, total(ratio.top, 3), key=size)


def _is_backwards(factor: Polynomial) -> bool:
    """Whether its term of the lowest degree is negative, as in z - 1."""
    return bool(min(factor.terms(), key=lambda term: (sum(term[0]), term[0]))[1] < 0)


def _spread(value: Expr) -> tuple[Expr, ...]:
    """The terms of a value, with a minus sign in front of a sum taken into it."""
    return terms_of(negated(-value) if len(terms_of(-value)) > 1 else value)
