"""Sums of t^n and exp(-r t) over the steps t = 0, 1, 2, ... .

The transform of a sequence x is F(s), the sum of x(t) / (1 + s)^(t + 1). That of binomial(t, k) is
1 / s^(k + 1), so these coefficients take the place that t^k / k! has in continuous time.
"""

from __future__ import annotations

from fractions import Fraction
from math import comb, factorial

from derive.algebra.identity import shortest
from derive.model.expression import ZERO, Expr, Mul, Num, T, Term, add, exp, mul, terms_of
from derive.model.operators import Accumulated, Log, Moment
from derive.model.traversal import nodes


def surjections(n: int, k: int) -> int:
    """The coefficient of binomial(t, k) in t^n: k! times a Stirling number of the second kind."""
    return sum((-1) ** (k - j) * comb(k, j) * int(j**n) for j in range(k + 1))


def sum_of_power(n: int) -> Expr:
    """The sum of u^n for u from 0 to t - 1, as a polynomial in t."""
    return add(
        *(
            Fraction(surjections(n, k), factorial(k + 1)) * mul(*(T - j for j in range(k + 1)))
            for k in range(n + 1)
        )
    )


def difference_of_power(n: int) -> Expr:
    """(t + 1)^n - t^n."""
    return add(*(comb(n, k) * T**k for k in range(n)))


def transform_of_power(n: int, s: Expr) -> Expr:
    """The sum over all steps of t^n / (1 + s)^(t + 1)."""
    return add(*(surjections(n, k) / s ** (k + 1) for k in range(n + 1)))


def growth_factor(rate: Expr) -> Expr:
    """exp(rate), without the logarithm that a weight such as v^t has put in the rate."""
    factors = []
    for term in terms_of(rate):
        powers = term.powers if isinstance(term, Mul) else ((term, 1),)
        logarithms = [base for base, n in powers if isinstance(base, Log) and n == 1]
        is_power = len(logarithms) == 1
        factors.append(logarithms[0].argument ** (term / logarithms[0]) if is_power else exp(term))
    return mul(*factors)


def has_logarithm(rate: Expr) -> bool:
    return any(isinstance(node, Log) for node in nodes(rate))


def interest(rate: Expr) -> Expr:
    """The s at which 1 / (1 + s)^t is exp(-rate t)."""
    s = growth_factor(rate) - 1
    return shortest(s) if has_logarithm(rate) else s


def sign_of_rate(rate: Expr) -> Expr:
    """What has the sign of a rate, and looks positive for a discount: 1 - v for the weight v^t."""
    return shortest(1 - 1 / growth_factor(rate)) if has_logarithm(rate) else rate


def sum_over_steps(term: Term | None, power: int, rate: Expr) -> Expr:
    """The sum over all steps of t^power exp(-rate t) times a term, or times 1.

    Moment(term, s, k) is the sum of (t + 1) ... (t + k) x(t) / (1 + s)^(t + k + 1), and t^n is a
    combination of those rising products.
    """
    factor, s = growth_factor(rate), interest(rate) if rate != ZERO else ZERO
    if term is None:
        return factor * transform_of_power(power, s)
    return add(
        *(
            (-1) ** (power - k)
            * (surjections(power + 1, k + 1) // factorial(k + 1))
            * factor ** (k + 1)
            * (Moment(term, s, Num(k)) if k else Accumulated(term, s))
            for k in range(power, -1, -1)
        )
    )
