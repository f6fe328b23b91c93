"""Identities that hold through the relations among roots, and equations in one unknown."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from derive.algebra.identity import SMALL_BUDGET, field_for, prepare
from derive.algebra.radicals import has_radicals, standard_radicals
from derive.algebra.rational import Budget, Field, Polynomial, Ratio, atoms, clear_denominators
from derive.algebra.zero_relations import depth_of, standard_zeros
from derive.errors import TooLargeError
from derive.model.expression import ONE, Expr, Num, Pow, Sym, add
from derive.model.operators import Root
from derive.model.traversal import nodes, steps
from derive.model.zeros import RealRoot, has_zeros

# An n-th root brings in a polynomial of degree n. Above this, it is treated as an indeterminate.
_HIGHEST_RADICAL = 100
# A solution with more terms than this is too long to show.
_LONGEST_SOLUTION = 60


def root(index: int, coefficients: tuple[Expr, ...]) -> Expr:
    """One of the roots of the polynomial with these coefficients, from the power 0."""
    return Root(Num(index), *coefficients)


def _relation(atom: Expr) -> list[Expr] | None:
    """The coefficients of a polynomial that an atom is a root of.

    For the k-th of several roots this is the polynomial with the first k divided out, so that
    the relations together give all that is true of distinct roots in any order.
    """
    match atom:
        case Pow(base, Num(value=Fraction(numerator=1, denominator=n))):
            return [-base, *[Num(0)] * (n - 1), ONE] if n <= _HIGHEST_RADICAL else None
        case Root(args=(Num(value=index), *whole)):
            coefficients = list(whole)
            for earlier in (root(k, tuple(whole)) for k in range(int(index))):
                for k in range(len(coefficients) - 2, 0, -1):
                    coefficients[k] = add(coefficients[k], earlier * coefficients[k + 1])
                del coefficients[0]
            return coefficients
    return None


def vanishes(value: Expr, budget: Budget) -> bool:
    """Whether a value is identically 0, given what radicals, logarithms and roots satisfy.

    Parameters under a radical or a logarithm are taken to be positive.
    """
    if has_zeros(value):
        value = _modulo_equations(standard_zeros(value, budget), budget)
    if _vanishes_as_written(value) or all_vanish([value], budget):
        return True
    return has_radicals(value) and all_vanish([standard_radicals(value)], budget)


def _modulo_equations(value: Expr, budget: Budget) -> Expr:
    """A value that is 0 only if this one is, reduced by the equation f(x) = 0 of each zero x.

    The equation is solved for a function of x, such as A~(mu - mu x), or else for the top power.
    """
    zeros = [node for node in nodes(*prepare([value], budget)[1]) if isinstance(node, RealRoot)]
    for zero in sorted(zeros, key=depth_of, reverse=True):
        field, (whole, equation) = field_for(value, zero.at(zero), budget=budget)
        held = [
            (atom, parts)
            for atom in field.variables
            if zero in nodes(atom) and len(parts := field.coefficients(equation.top, atom)) > 1
        ]
        if held:
            atom, divisor = min(held, key=lambda pair: (pair[0] == zero, len(pair[1])))
            value = field.expanded(pseudo_remainder(field, whole.top, atom, divisor))
    return value


def all_vanish(values: Sequence[Expr], budget: Budget) -> bool:
    """Whether all the values reduce to 0 modulo the defining polynomials of radicals and roots."""
    _, values = prepare(values, budget)
    algebraic = [node for node in nodes(*values) if _relation(node)]
    for coefficients in [node.children[1:] for node in algebraic if isinstance(node, Root)]:
        algebraic += [root(k, coefficients) for k in range(len(coefficients) - 1)]
    # Later roots and outer radicals first: their relations bring in the others.
    algebraic = sorted(set(algebraic), key=_nesting, reverse=True)
    relations = [_relation(atom) or [] for atom in algebraic]
    field, prepared = prepare(
        [*values, *algebraic, *(c for relation in relations for c in relation)], budget
    )
    values, rest = prepared[: len(values)], prepared[len(values) :]
    divisors, at = [], len(algebraic)
    for atom, relation in zip(rest[: len(algebraic)], relations, strict=True):
        ratios = [field(c) for c in rest[at : at + len(relation)]]
        at += len(relation)
        divisors.append((atom, clear_denominators(ratios)))

    def is_zero(polynomial: Polynomial) -> bool:
        for atom, divisor in divisors:
            polynomial = pseudo_remainder(field, polynomial, atom, divisor)
        return bool(polynomial.is_zero())

    return all(is_zero(field(value).top) for value in values)


def _vanishes_as_written(value: Expr) -> bool:
    """A cheap first test, which treats each integral as an indeterminate and uses no relations."""
    try:
        # Names inside a function are evaluated too, so their atoms must be known.
        return not Field(atoms(value, *steps(value)), SMALL_BUDGET)(value)
    except TooLargeError:
        return False


def _nesting(atom: Expr) -> tuple[int, str]:
    """A sort key that puts a radical or root after those inside it."""
    inside = atom.children[1:] if isinstance(atom, Root) else atom.children
    return len(list(nodes(*inside))), repr(atom)


def pseudo_remainder(
    field: Field, polynomial: Polynomial, variable: Expr, divisor: list[Polynomial]
) -> Polynomial:
    """The pseudo-remainder in one variable, which is 0 just where the remainder is.

    It is the r of lower degree than the divisor v in lead(v)^k polynomial = q v + r (Knuth 1997).
    """
    parts = field.coefficients(polynomial, variable)
    while len(parts) >= len(divisor):
        lead = parts.pop()
        shift = len(parts) - len(divisor) + 1
        parts = [part if divisor[-1].is_one() else field.times(part, divisor[-1]) for part in parts]
        for k, coefficient in enumerate(divisor[:-1]):
            parts[shift + k] -= field.times(lead, coefficient)
    generator = field(variable).top
    return sum((part * generator**k for k, part in enumerate(parts)), field.context.constant(0))


def solutions(value: Expr, unknown: Sym, budget: Budget) -> list[Expr]:
    """The rational functions of the other symbols that make a value vanish in the place of `unknown`."""
    field, (value,) = prepare([value], budget)
    top = field(value).top
    if unknown not in field.variables or top.is_zero():
        return []
    parts = field.coefficients(top, unknown)
    linear = (
        [parts]
        if len(parts) <= 2
        else [field.coefficients(f, unknown) for f, _ in field.factor(top)[1]]
    )
    found = []
    for parts in linear:
        if len(parts) == 2:
            one = field.number(1)
            ratio = -Ratio(field, parts[0], one.bottom) / Ratio(field, parts[1], one.bottom)
            if ratio.terms <= _LONGEST_SOLUTION:
                found.append(field.expression(ratio))
    return found
