"""Calculus on known functions of the step t = 0, 1, 2, ... .

A piece with the rates r1, ..., rk stands for the divided difference of x^t at the ratios 1 - r1, ...,
1 - rk. For equal ratios that is binomial(t, k - 1) x^(t - k + 1). Its generating function f gives
z f(z) = 1 / ((s + r1) ... (s + rk)) at z = 1 / (1 + s), as if it were a chain of exponentials. So
`time_functions` applies, with f(t + 1) - f(t) for the derivative and the sum from t on for the tail.
What differs is here: products, and pieces that have a function of a law as a factor.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import comb, factorial

from derive.algebra.identity import SMALL_BUDGET, reduced, shortest
from derive.errors import TooLargeError
from derive.model.expression import (
    ONE,
    STEP_KINDS,
    Expr,
    Factor,
    FactorKind,
    Sym,
    add,
    mul,
    negated,
)
from derive.model.generating_functions import pgf_difference
from derive.model.operators import Mass, Survival
from derive.model.systems import Piece, TimeFunction

# The probability that a tail loses in one step.
MASS_OF_TAIL = {FactorKind.REACHED: FactorKind.MASS, FactorKind.PASSED: FactorKind.NEXT_MASS}
# Each factor is this function of its law, at t plus this number.
FUNCTION_OF_KIND: dict[FactorKind, tuple[type[Mass | Survival], int]] = {
    FactorKind.MASS: (Mass, 0),
    FactorKind.NEXT_MASS: (Mass, 1),
    FactorKind.REACHED: (Survival, -1),
    FactorKind.PASSED: (Survival, 0),
}


def has_step_factor(piece: Piece) -> bool:
    return any(factor.kind in STEP_KINDS for factor in piece.factors)


def complement(value: Expr) -> Expr:
    """A ratio from its rate, or a rate from its ratio."""
    return shortest(add(1, negated(value)))


def in_steps(function: TimeFunction, t: Expr) -> Expr | None:
    """The value at a step, if each piece has one ratio x: binomial(t, k) x^(t - k) times its factor."""
    terms = []
    for coefficient, rates, factors in function:
        if len(set(rates)) != 1 or any(f.kind not in FUNCTION_OF_KIND for f in factors):
            return None
        k = len(rates) - 1
        term = coefficient * mul(*(t - j for j in range(k))) / factorial(k)
        for factor in factors:
            of_law, lead = FUNCTION_OF_KIND[factor.kind]
            term *= of_law(Sym(factor.name), t + lead)
        terms.append(term * complement(rates[0]) ** (t - k))
    return add(*terms)


def product_pieces(first: Piece, second: Piece) -> Iterator[Piece]:
    """The product of two pieces that have one ratio each.

    binomial(t, m) binomial(t, n) is the sum over j of binomial(m + n - j, m) binomial(m, j)
    binomial(t, m + n - j).
    """
    m, n = len(first.rates) - 1, len(second.rates) - 1
    a, b = complement(first.rates[0]), complement(second.rates[0])
    rate = second.rates[0] if a == ONE else first.rates[0] if b == ONE else complement(a * b)
    for j in range(min(m, n) + 1):
        weight = comb(m + n - j, m) * comb(m, j) * a ** (n - j) * b ** (m - j)
        coefficient = weight * first.coefficient * second.coefficient
        yield Piece(coefficient, (rate,) * (m + n - j + 1), first.factors + second.factors)


def _difference(factor: Factor, knots: Sequence[Expr]) -> Expr:
    """A divided difference of the generating function of a factor."""
    if factor.kind == FactorKind.MASS:
        return pgf_difference(factor.name, knots)
    if factor.kind == FactorKind.PASSED:
        return pgf_difference(factor.name, [ONE, *knots])
    masses = pgf_difference(factor.name, knots)
    if factor.kind == FactorKind.REACHED:
        return masses + pgf_difference(factor.name, [ONE, *knots])
    # With no mass at 0, the function is pgf(x) / x, and Leibniz's rule divides by x.
    return (masses - _difference(factor, knots[1:]) if knots[1:] else masses) / knots[0]


def step_transform(piece: Piece, at: Expr) -> Expr:
    """z^k F[x1 z, ..., xk z] at z = 1 / (1 + at), where F generates the factor and x are the ratios."""
    z = 1 / (1 + at)
    knots = [complement(rate) * z for rate in piece.rates]
    return piece.coefficient * z ** len(knots) * _difference(piece.factors[0], knots)


def step_moment(piece: Piece) -> Expr:
    """The sum of t + 1 times a piece, which is the slope of `step_transform` in z at 1."""
    knots, factor = list(map(complement, piece.rates)), piece.factors[0]
    slopes = (x * _difference(factor, [*knots, x]) for x in knots)
    return piece.coefficient * add(len(knots) * _difference(factor, knots), *slopes)


def flattened(value: Expr) -> Expr:
    """Divided differences as one fraction, which is far shorter to read than quotients of quotients."""
    try:
        return reduced(value, SMALL_BUDGET)
    except TooLargeError:
        return value


def factor_change(piece: Piece) -> list[Piece] | None:
    """c(t + 1) (F(t + 1) - F(t)) for a piece c(t) F(t), if F is a tail."""
    c, rates, (factor,) = piece
    if factor.kind not in MASS_OF_TAIL:
        return None
    mass = (Factor(factor.name, MASS_OF_TAIL[factor.kind]),)
    lower = [Piece(-c, rates[1:], mass)] if rates[1:] else []
    return [Piece(-c * complement(rates[0]), rates, mass), *lower]


def leading_tail(piece: Piece) -> Piece | None:
    """The piece whose fall in one step begins with this one, if the factor is a mass."""
    c, rates, (factor,) = piece
    tails = {mass: tail for tail, mass in MASS_OF_TAIL.items()}
    if factor.kind not in tails or rates[0] == ONE:
        return None
    tail = Factor(factor.name, tails[factor.kind])
    return Piece(shortest(c / complement(rates[0])), rates, (tail,))
