"""Results in the form of the textbooks: in the load, with one term for each higher moment."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import field_for, reduced
from derive.algebra.rational import atoms
from derive.methods.levels.solution import BUDGET
from derive.model.expression import (
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Integral,
    Mul,
    Num,
    Sym,
    add,
    integral,
    looks_negative,
    mul,
    terms_of,
)
from derive.model.traversal import nodes, size, substitute

LOAD = Sym("the load")


def is_higher_moment(node: Expr) -> bool:
    """Whether a node of a reduced fraction is a moment of a law other than the mean."""
    return isinstance(node, Integral) and set(node.rates) == {ZERO} and len(node.rates) > 2


def by_moments(value: Expr) -> list[Expr]:
    """A value as a sum of reduced fractions, one for each product of higher moments."""
    value = reduced(value, BUDGET)
    try:
        parts = collect(value, is_higher_moment)
    except NotPolynomialError:
        return [value]
    ordered = sorted(parts, key=lambda key: sum(map(is_higher_moment, nodes(key))))
    return [key * reduced(parts[key], BUDGET) for key in ordered]


def with_factorial_moments(
    value: Expr, laws: Sequence[str], worded: Callable[[Expr], Expr]
) -> Expr:
    """A `worded` value, in which the second moment of each of these laws comes as E[X (X - 1)]."""
    there: dict[Expr, Expr] = {}
    back: dict[Expr, Expr] = {}
    value = reduced(value, BUDGET) if laws else value
    for law in laws:
        mean, half = (integral([ZERO] * n, [Factor(law, FactorKind.DENSITY)]) for n in (2, 3))
        if half in nodes(value):
            there[half], back[half] = half + mean / 2, (2 * half - mean) / 2
    if not there:
        return worded(value)
    return substitute(worded(substitute(value, there)), back)


def by_constants(value: Expr, constants: Sequence[Expr], load: Expr) -> Expr | None:
    """A value with a term for each of these constants, if it is a polynomial in them."""
    try:
        parts = collect(value, lambda node: node in constants)
    except NotPolynomialError:
        return None
    ordered = sorted(parts, key=lambda key: (not isinstance(key, Num), repr(key)))
    return add(*(key * in_load(parts[key], load) for key in ordered))


def in_load(value: Expr, load: Expr) -> Expr:
    """The shortest of the usual forms of a value: x, x / (1 - LOAD), and either after LOAD +."""
    forms = []
    for head, rest in (ZERO, value), (LOAD, value - load):
        forms += [head + oriented(form) for form in _equivalents(rest, load)]
        forms += [
            head + oriented(form / (1 - LOAD)) for form in _equivalents(rest * (1 - load), load)
        ]
    return min(forms, key=size)


def _equivalents(value: Expr, load: Expr) -> Iterator[Expr]:
    """A value as a reduced fraction, and with LOAD in the place of each symbol of the load."""
    value = reduced(value, BUDGET)
    yield value
    field, (gap,) = field_for(load - LOAD, budget=BUDGET)
    for atom in atoms(value):
        parts = field.coefficients(gap.top, atom) if atom in field.variables else []
        is_inside_a_function = any(atom in nodes(*other.children) for other in atoms(value, load))
        if len(parts) == 2 and not is_inside_a_function:
            solved = -field.expanded(parts[0]) / field.expanded(parts[1])
            yield reduced(substitute(value, {atom: solved}), BUDGET)


def oriented(value: Expr) -> Expr:
    """A product with 1 - x for x - 1, and with a minus sign moved into another difference."""
    if not isinstance(value, Mul):
        return value
    factors = []
    for base, n in value.powers:
        is_backwards = any(isinstance(t, Num) and t.value < 0 for t in terms_of(base))
        factors.append(_negated(base) ** n * (-1) ** abs(n) if is_backwards else base**n)
    product = mul(value.coefficient, *factors)
    if isinstance(product, Mul) and product.coefficient < 0:
        for base, n in product.powers:
            terms = terms_of(base)
            has_number = any(isinstance(term, Num) for term in terms)
            if n % 2 and any(map(looks_negative, terms)) and not has_number:
                return -product / base**n * _negated(base) ** n
    return product


def _negated(total: Expr) -> Expr:
    """Minus a sum, with its positive terms first."""
    return add(*sorted((-term for term in terms_of(total)), key=looks_negative))


def shortest_sum(parts: list[Expr], load: Expr) -> Expr:
    """The parts side by side, or as one fraction if that is shorter."""
    apart = add(*(in_load(part, load) for part in parts))
    if len(parts) < 2 or any(map(is_higher_moment, nodes(*parts))):
        return apart
    return min(apart, in_load(add(*parts), load), key=size)
