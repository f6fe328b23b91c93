"""Arithmetic on the behaviour of functions as t grows.

The form of a result often turns on the sign of a constant: exp(-r t) tends to 0 only if r > 0.
Every such sign is asked of the caller, who may assume it or compute it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import Protocol

from derive.model.expression import ONE, ZERO, Expr, Rational, add, exp, negated
from derive.model.operators import Log

EXACT = -math.inf
# Stand-ins for "below every power of t" and "above t^0 but below every higher power".
_NEGLIGIBLE, _LOGARITHMIC = -(10**9), 1e-9


class UnresolvedError(Exception):
    """Too little is known of the terms to tell the limit."""


class Signs(Protocol):
    def __call__(self, value: Expr, *, stated: bool) -> int:
        """-1, 0 or 1. A formula that assumes the answer must say so if it is `stated`."""


@dataclass(frozen=True)
class Asymptote:
    """exp(`rate` t) (the sum of c t^k over `terms` + o(t^`error`)).

    If `rough`, there is a further unknown positive factor exp(o(t)).
    """

    terms: Mapping[Rational, Expr]
    error: float | Fraction = EXACT
    rate: Expr = ZERO
    rough: bool = False

    @property
    def order(self) -> float | Fraction:
        return max([self.error, *self.terms])

    @property
    def is_bounded(self) -> bool:
        return self.rate == ZERO and not self.rough and self.order <= 0

    @property
    def constant(self) -> Expr:
        return self.terms.get(0, ZERO)


def _gathered(
    pairs: list[tuple[Rational, Expr]], error: float | Fraction, rate: Expr, rough: bool
) -> Asymptote:
    powers = dict.fromkeys(k for k, _ in pairs if k >= error)
    sums = {k: add(*(c for n, c in pairs if n == k)) for k in powers}
    return Asymptote({k: c for k, c in sums.items() if c != ZERO}, error, rate, rough)


def product(first: Asymptote, second: Asymptote) -> Asymptote:
    return _gathered(
        [(m + n, a * b) for m, a in first.terms.items() for n, b in second.terms.items()],
        max(first.error + second.order, second.error + first.order),
        first.rate + second.rate,
        first.rough or second.rough,
    )


@dataclass(frozen=True)
class Asymptotics:
    """The operations that need signs."""

    sign: Signs

    def sum(self, first: Asymptote, second: Asymptote) -> Asymptote:
        gap = self.sign(first.rate + negated(second.rate), stated=True)
        if gap:
            larger = first if gap > 0 else second
            return replace(larger, error=max(larger.error, _NEGLIGIBLE))
        if first.rough or second.rough:
            return Asymptote({}, 0, first.rate, rough=True)
        pairs = [*first.terms.items(), *second.terms.items()]
        return _gathered(pairs, max(first.error, second.error), first.rate, False)

    def total(self, parts: list[Asymptote]) -> Asymptote:
        """The sum of any number of parts. Those of one rate are added at once, in linear time."""
        rate = parts[0].rate
        if any(part.rough or part.rate != rate for part in parts):
            return reduce(self.sum, parts)
        pairs = [pair for part in parts for pair in part.terms.items()]
        return _gathered(pairs, max(part.error for part in parts), rate, False)

    def trimmed(self, x: Asymptote, above: float = EXACT) -> Asymptote:
        """Without the leading terms, of powers `above` this one, whose coefficients are 0."""
        terms = dict(x.terms)
        while terms and max(terms) > above and not self.sign(terms[max(terms)], stated=False):
            del terms[max(terms)]
        return replace(x, terms=terms)

    def leading(self, x: Asymptote) -> tuple[Rational, Expr]:
        terms = self.trimmed(x).terms
        if not terms:
            raise UnresolvedError
        return max(terms), terms[max(terms)]

    def in_powers(self, x: Asymptote) -> Asymptote:
        """In powers of t alone, and with a leading coefficient that is not 0 if it grows."""
        trend = self.sign(x.rate, stated=True)
        if trend < 0:
            return Asymptote({}, _NEGLIGIBLE)
        if trend > 0 or x.rough:
            raise UnresolvedError
        return self.trimmed(replace(x, rate=ZERO), above=0)

    def power(self, x: Asymptote, n: Rational) -> Asymptote:
        if isinstance(n, int) and n > 0:
            half = self.power(product(x, x), n // 2) if n > 1 else Asymptote({0: ONE})
            return product(half, x) if n % 2 else half
        if x.error == EXACT and len(x.terms) == 1:
            ((k, c),) = x.terms.items()
            return Asymptote({k * n: c**n}, EXACT, x.rate * n, x.rough)
        k, c = self.leading(x)
        if k:
            self.sign(c, stated=True)  # The power of t rests on it, though it may leave the result.
        return Asymptote({k * n: c**n}, k * n, x.rate * n, x.rough)

    def exp(self, x: Asymptote) -> Asymptote:
        x = self.in_powers(x)
        rest = replace(x, terms={k: c for k, c in x.terms.items() if k != 1})
        if x.order <= 1 and rest.order <= 0:
            is_exact = x.error == EXACT and set(rest.terms) <= {0}
            return Asymptote({0: exp(x.constant)}, EXACT if is_exact else 0, x.terms.get(1, ZERO))
        if x.order == 1 and 1 in x.terms:
            return Asymptote({0: ONE}, 0, x.terms[1], rough=True)
        k, c = self.leading(x)
        if k > 0 and self.sign(c, stated=True) < 0:
            return Asymptote({}, _NEGLIGIBLE)
        raise UnresolvedError

    def log(self, x: Asymptote) -> Asymptote:
        k, c = self.leading(x)
        if k or x.rough:
            if self.sign(c, stated=True) < 0:
                raise UnresolvedError
            return _gathered([(1, x.rate)], 1 if x.rough else _LOGARITHMIC, ZERO, False)
        error = EXACT if x.error == EXACT and len(x.terms) == 1 else 0
        constant = ZERO if c == ONE else Log(c)
        return _gathered([(1, x.rate), (0, constant)], error, ZERO, False)
