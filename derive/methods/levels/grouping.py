"""A polynomial in z and transforms, grouped by the differences that such formulas are made of."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from fractions import Fraction

from derive.algebra.identity import field_for
from derive.algebra.rational import Budget, Polynomial, Ratio
from derive.model.expression import Expr, add, looks_negative, mul, negated, terms_of
from derive.model.traversal import symbols

# A longer polynomial is left as it is. Of the ways to split one, so many are followed, so deep.
_MOST_TERMS, _FOLLOWED, _DEPTH = 60, 3, 3


def grouped(
    polynomial: Expr,
    variables: Collection[Expr],
    typical: Mapping[Expr, Fraction],
    length: Callable[[Expr], int],
    budget: Budget,
) -> Expr:
    """The shortest form found by writing P(x) as P(c) + (x - c) Q(x), with c = 0, 1 or z.

    The result, and each factor within it, has the sign that makes it positive at `typical` values.
    """
    field, (ratio,) = field_for(polynomial, budget=budget)
    if not ratio.bottom.is_one() or not 1 < len(ratio.top) <= _MOST_TERMS:
        return polynomial
    values = [typical[atom] for atom in field.variables]
    generators = field.context.gens()
    points = [field.context.constant(0), field.context.constant(1)]
    points += [x for x, v in zip(generators, field.variables, strict=True) if v in variables]
    known: dict[tuple[str, int], Expr] = {}

    def is_negative(whole: Polynomial) -> bool:
        return Ratio(field, whole, ratio.bottom).at(values)[0] < 0

    def in_order(terms: Iterable[Expr]) -> Expr:
        """As in 1 - p + p G~: the shortest first, but never a minus sign in front."""
        ordered = sorted(terms, key=lambda term: (len(symbols(term)), looks_negative(term)))
        return add(*sorted(ordered, key=lambda t: t is not min(ordered, key=looks_negative)))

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
            if is_negative(factor):
                factor, content = -factor, content * (-1) ** n
            parts.append(total(factor, depth) ** n)
        return mul(content, *parts)

    def total(whole: Polynomial, depth: int) -> Expr:
        if (key := (str(whole), depth)) not in known:
            forms = [in_order(terms_of(field.expanded(whole)))]
            if depth and len(whole) > 2:
                ranked = sorted(splits(whole), key=lambda pair: length(joined(pair, 0)))
                forms += [joined(pair, depth - 1) for pair in ranked[:_FOLLOWED]]
            known[key] = min(forms, key=length)
        return known[key]

    def joined(pair: tuple[Polynomial, Polynomial], depth: int) -> Expr:
        terms = [term for part in pair for term in _spread(product(part, depth))]
        return in_order(terms)

    return total(-ratio.top if is_negative(ratio.top) else ratio.top, _DEPTH)


def _spread(value: Expr) -> tuple[Expr, ...]:
    """The terms of a value, with a minus sign in front of a sum taken into it."""
    return terms_of(negated(-value) if len(terms_of(-value)) > 1 else value)
