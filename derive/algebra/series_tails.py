"""The tails w(m) + w(m + 1) + ... of the series that batches have, in forms that do not cancel."""

from __future__ import annotations

from functools import lru_cache
from math import comb, factorial
from typing import TypeGuard

from derive.algebra.identity import normal, shortest
from derive.algebra.index_bounds import at_index, depends_on
from derive.algebra.summation import monomials, powers_of, split_constant
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Add,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Mul,
    Num,
    Pow,
    Sym,
    add,
    exp,
    integral,
    mul,
)
from derive.model.operators import Bound, Mass, Sum, Survival, whole_number
from derive.model.traversal import nodes, rewrite

# The index of every series, so that equal series look alike.
SIZE = Bound("k")


def _slope(value: Expr) -> Expr | None:
    """The b of a + b k."""
    slope = normal(at_index(value, SIZE, SIZE + 1) - value)
    return None if depends_on(slope, SIZE) else slope


def _geometric(varying: Expr) -> tuple[int, Expr] | None:
    """The d and the x of a multiple of k^d x^k."""
    degree, ratios = 0, []
    for base, n in powers_of(varying):
        if base == SIZE and n > 0:
            degree = n
        elif isinstance(base, Pow) and not depends_on(base.base, SIZE):
            if (slope := _slope(base.exponent)) is None:
                return None
            ratios.append(base.base ** (n * slope))
        elif isinstance(base, Exp) and (slope := _slope(base.argument)) is not None:
            ratios.append(exp(n * slope))
        elif depends_on(base, SIZE):
            return None
    return degree, mul(*ratios)


@lru_cache(maxsize=256)
def _parts(term: Expr) -> tuple[tuple[Expr, Expr], ...]:
    return tuple(split_constant(part, SIZE) for part in monomials(term, SIZE) if part != ZERO)


def ratios_of(term: Expr) -> list[Expr]:
    """The x of each part k^d x^k of a term. Its `tail` holds only where all are below 1."""
    found = (_geometric(varying) for _, varying in _parts(term))
    return list(dict.fromkeys(pair[1] for pair in found if pair))


@lru_cache(maxsize=4096)
def tail(term: Expr, first: int) -> Expr:
    """The sum of a term in `SIZE` from `first` on. It stays a `Sum` if it has no closed form.

    The masses of a law give its survival function. The sum of p(k) x^k from m on, for a
    polynomial p, is that of (j-th difference of p at m) x^(m + j) / (1 - x)^(j + 1) over j.
    """
    closed: list[Expr] = []
    for constant, varying in _parts(term):
        if (
            isinstance(varying, Mass)
            and (shift := whole_number(varying.argument - SIZE)) is not None
        ):
            last = first + shift - 1
            closed.append(constant * (Survival(Sym(varying.law), Num(last)) if last >= 0 else ONE))
        elif (moment := _partial_moment(varying, first)) is not None:
            closed.append(constant * moment)
        elif (found := _geometric(varying)) and found[1] != ONE:
            degree, x = found
            scale = constant * at_index(varying / SIZE**degree, SIZE, Num(first))
            row = [(first + i) ** degree for i in range(degree + 1)]
            for j in range(degree + 1):
                closed.append(scale * row[0] * x**j / (1 - x) ** (j + 1))
                row = [row[i + 1] - row[i] for i in range(len(row) - 1)]
        else:
            constant, varying = split_constant(term, SIZE)
            return constant * Sum(varying, SIZE, Num(first), INFINITY)
    return closed[0] if len(closed) == 1 else shortest(add(*closed))


def _partial_moment(varying: Expr, first: int) -> Expr | None:
    """The sum of k^d mass(X, k + c) from `first` on, as E[(X - c)^d] less the terms before."""
    factors = dict(powers_of(varying))
    degree, mass = (
        factors.pop(SIZE, 0),
        mul(*(base**n for base, n in factors.items() if base != SIZE)),
    )
    if degree <= 0 or not isinstance(mass, Mass):
        return None
    if (shift := whole_number(normal(mass.argument - SIZE))) is None:
        return None
    survival = [Factor(mass.law, FactorKind.SURVIVAL)]
    moments = [ONE, *(factorial(n) * integral([ZERO] * n, survival) for n in range(1, degree + 1))]
    whole = (comb(degree, n) * (-shift) ** (degree - n) * m for n, m in enumerate(moments))
    before = ((k - shift) ** degree * Mass(Sym(mass.law), Num(k)) for k in range(first + shift))
    return add(*whole) - add(*before)


def power_of_decay(term: Expr) -> float | None:
    """The p of a term that falls as k^-p for large k, if it is a ratio of powers of k."""
    varying = split_constant(term, SIZE)[1]
    for node in nodes(varying):
        is_power = isinstance(node, Pow) and isinstance(node.exponent, Num)
        if not (is_power or node == SIZE or isinstance(node, Num | Add | Mul)):
            return None
    return -_degree(varying) if varying != ONE or term != ZERO else None


def _degree(value: Expr) -> float:
    if isinstance(value, Add):
        value = normal(value)
    if isinstance(value, Add):
        return max(map(_degree, value.terms))
    if isinstance(value, Mul):
        return sum(n * _degree(base) for base, n in value.powers)
    if isinstance(value, Pow) and isinstance(value.exponent, Num):
        return float(value.exponent.value) * _degree(value.base)
    return float(value == SIZE)


def from_first_terms(value: Expr) -> Expr:
    """The value with each tail as a whole series less its first terms, so that algebra can add them.

    Tails of one series are taken from the earliest of them.
    """
    firsts: dict[Expr, int] = {}
    for node in nodes(value):
        if is_series(node) and (low := whole_number(node.args[2])) is not None:
            firsts[node.args[0]] = min(low, firsts.get(node.args[0], low))

    def rule(node: Expr) -> Expr | None:
        if isinstance(node, Survival) and (last := whole_number(node.argument)) is not None:
            return 1 - add(*(Mass(Sym(node.law), Num(k)) for k in range(last + 1)))
        if is_series(node) and (low := whole_number(node.args[2])) is not None:
            body, first = node.args[0], firsts[node.args[0]]
            before = (at_index(body, SIZE, Num(k)) for k in range(first, low))
            return Sum(body, SIZE, Num(first), INFINITY) - add(*before)
        return None

    return rewrite(value, rule)


def is_series(node: Expr) -> TypeGuard[Sum]:
    return isinstance(node, Sum) and node.high == INFINITY
