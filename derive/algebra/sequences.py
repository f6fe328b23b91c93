"""Sequences in t = 0, 1, 2, ..., and their generating functions, from transforms in s.

A sequence m stands for the function of a continuous time u that is the sum of m(t) exp(-u) u^t / t!.
So binomial(t, k) (1 + r)^(t - k) stands for exp(r u) u^k / k!, and 1 + r is an eigenvalue of a step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import factorial
from typing import ClassVar

from derive.algebra.collecting import collect, factors_of
from derive.algebra.identity import field_for, reduced, shortest
from derive.algebra.inverse import Inverse
from derive.algebra.rational import Budget, Field, Polynomial, Ratio
from derive.model.display_operators import Kronecker
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Exp,
    Expr,
    Mul,
    Num,
    S,
    Sym,
    T,
    add,
    mul,
    power,
    terms_of,
)
from derive.model.generating import at_z
from derive.model.generating_functions import Pgf
from derive.model.operators import Binomial
from derive.model.traversal import nodes, rewrite, size

# A fraction with more terms is not factored.
_MOST_FACTORED_TERMS = 400


@dataclass(frozen=True)
class StepInverse(Inverse):
    """m(t) for whole t. A root s of a sum gives the power (1 + s)^t."""

    mode: ClassVar[Expr] = power(1 + S, T)


def falling(k: int) -> Expr:
    """t (t - 1) ... (t - k + 1)."""
    return mul(*(T - j for j in range(k)))


def sequence_of(inverse: Inverse) -> StepInverse:
    """The sequence that a function of continuous time stands for."""
    sums = [replace(part, weight=_step_weight(part.weight)) for part in inverse.sums]
    by_root: dict[Expr, dict[int, Expr]] = {}
    for key, weight in collect(inverse.explicit, lambda n: n == T or isinstance(n, Exp)).items():
        factors = factors_of(key)
        rate = add(*(f.argument / T for f in factors if isinstance(f, Exp)))
        by_root.setdefault(rate, {})[factors.count(T)] = weight
    explicit = [_powers(_eigenvalue(rate), weights) for rate, weights in by_root.items()]
    return StepInverse(add(*explicit), tuple(sums))


def with_powers(value: Expr) -> Expr:
    """Each exp(r t) as (1 + r)^t, in a sum whose weights are already those of a sequence."""

    def rule(node: Expr) -> Expr | None:
        is_mode = isinstance(node, Exp) and T in nodes(node)
        return power(1 + node.children[0] / T, T) if is_mode else None

    return rewrite(value, rule)


def as_complements(node: Expr) -> Expr | None:
    """A rule that turns a factor r - 1 into 1 - r, which is positive for a probability."""
    if not isinstance(node, Mul):
        return None
    factors: list[Expr] = []
    for base, n in node.powers:
        terms = sorted(terms_of(base), key=lambda term: not isinstance(term, Num))
        is_negative = isinstance(terms[0], Num) and terms[0].value < 0 and T not in nodes(base)
        factors.append((-add(*(-term for term in terms)) if is_negative else base) ** n)
    return mul(node.coefficient, *factors)


def _step_weight(weight: Expr) -> Expr:
    parts = collect(weight, T.__eq__)
    degrees = {key: len(factors_of(key)) for key in parts}
    return add(*(c * falling(degrees[key]) / (1 + S) ** degrees[key] for key, c in parts.items()))


def _eigenvalue(rate: Expr) -> Expr:
    whole = reduced(1 + rate)
    return whole if size(whole) <= size(1 + rate) else 1 + rate


def _powers(base: Expr, weights: dict[int, Expr]) -> Expr:
    """The terms of one eigenvalue. That of 0 has a term at each of the first steps only."""
    terms = []
    for k, weight in sorted(weights.items()):
        shape = Kronecker(T, Num(k)) if base == ZERO else Binomial.of(T, Num(k)) * base ** (T - k)
        terms.append(weight * factorial(k) * shape)
    return add(*terms)


def generating_ratio(ratio: Ratio, z: Sym) -> Ratio:
    """F((1 - z) / z) / z in lowest terms, in a field that has z in the place of s."""
    old = ratio.field
    field = Field([z if v == S else at_z(v, z) for v in old.variables], old.budget)
    if S not in old.variables:
        field = Field([*field.variables, z], old.budget)
        gens = field.context.gens()[: max(len(old.variables), 1)]
        top, bottom = (side.compose(*gens, ctx=field.context) for side in (ratio.top, ratio.bottom))
        return Ratio(field, top, bottom) / field(z)
    if not ratio:
        return field(ZERO)
    variable = field(z).top

    def homogeneous(polynomial: Polynomial) -> tuple[Polynomial, int]:
        """z^n p((1 - z) / z), and the degree n."""
        *lower, total = old.coefficients(polynomial, S)
        for k, coefficient in enumerate(reversed(lower), 1):
            total = total * (1 - variable) + coefficient * variable**k
        return total, len(lower)

    (top, above), (bottom, below) = homogeneous(ratio.top), homogeneous(ratio.bottom)
    shift = below - above - 1
    return Ratio(field, top * variable ** max(shift, 0), bottom * variable ** max(-shift, 0))


def transform_ratio(ratio: Ratio, z: Sym, variables: Sequence[Expr]) -> Ratio:
    """z times a generating function, with other expressions for its field's variables."""
    field = Field(variables, ratio.field.budget)
    return Ratio(field, ratio.top * ratio.field(z).top, ratio.bottom)


def by_powers(ratio: Ratio, z: Sym) -> Expr:
    """A fraction in factors, each in rising powers of z from a term that looks positive."""
    field = ratio.field
    if not ratio or ratio.terms > _MOST_FACTORED_TERMS or z not in field.variables:
        return field.expression(ratio)

    def factored(polynomial: Polynomial) -> Expr:
        content, factors = field.factor(polynomial)
        shown = []
        for factor, n in sorted(factors, key=lambda pair: (len(pair[0]), str(pair[0]))):
            parts = field.coefficients(factor, z)
            sign = _sign(next(part for part in parts if not part.is_zero()))
            content *= sign**n
            terms = (_signed(field, sign * part) * z**k for k, part in enumerate(parts))
            shown.append(add(*terms) ** n)
        return mul(content, *shown)

    def tidied(node: Expr) -> Expr | None:
        """pgf(X, (1 - p) z), and b - a for -(a - b)."""
        if isinstance(node, Pgf):
            law, argument, order = node.args
            return Pgf(law, in_powers_of(argument, z, field.budget), order)
        if isinstance(node, Mul) and node.coefficient < 0:
            for base, n in node.powers:
                if (
                    n == 1
                    and isinstance(base, Add)
                    and all(Pgf in map(type, nodes(t)) for t in base.terms)
                ):
                    return -node / base * add(*(-term for term in reversed(base.terms)))
        return None

    return rewrite(factored(ratio.top) / factored(ratio.bottom), tidied)


def in_powers_of(value: Expr, z: Sym, budget: Budget) -> Expr:
    """Any expression as `by_powers` gives it. Raises TooLargeError past the budget."""
    _, (ratio,) = field_for(value, budget=budget)
    return by_powers(ratio, z)


def _sign(polynomial: Polynomial) -> int:
    """That of the terms of the lowest degree, which prevail where probabilities are small."""
    lowest = min(sum(monomial) for monomial in polynomial.monoms())
    leading = [c for monomial, c in polynomial.terms() if sum(monomial) == lowest]
    return -1 if sum(leading) < 0 else 1


def _signed(field: Field, polynomial: Polynomial) -> Expr:
    """With a minus sign outside, as in -(1 - p - r)."""
    if polynomial.is_zero():
        return ZERO
    sign = _sign(polynomial)
    return sign * rewrite(field.nested(sign * polynomial), as_complements)


def staying(leaving: Expr) -> Expr:
    """The probability of no move, given that of some move."""
    plain = add(ONE, *(-term for term in terms_of(leaving)))
    return short if size(short := shortest(plain)) < size(plain) - 1 else plain
