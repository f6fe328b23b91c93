"""The leading term of a planned measure as t grows, given the signs of its constants."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import reduce
from typing import NamedTuple

from derive.algebra.radicals import sign_of
from derive.algebra.step_weights import sign_of_rate, sum_over_steps
from derive.errors import NotApplicableError
from derive.methods.limits.asymptotics import (
    Asymptote,
    Asymptotics,
    Floor,
    UnresolvedError,
    product,
)
from derive.methods.preparation.discounting import parts_with_powers
from derive.methods.preparation.planning import is_timed, needed_decays
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Add,
    Call,
    Exp,
    Expr,
    Frequency,
    Integral,
    Mul,
    Named,
    Num,
    Pow,
    Probability,
    Rational,
    T,
    Term,
)
from derive.model.operators import (
    Accumulated,
    Average,
    Binomial,
    Converges,
    Decay,
    Definite,
    Deviation,
    Extremum,
    Iterated,
    LawFunction,
    Log,
    Moment,
    Total,
)
from derive.model.traversal import nodes, substitute


class Detail(IntEnum):
    """How much is asked of each term. Each level adds to the one before, and costs more."""

    BOUNDS = auto()  # What holds whatever the tails of the laws are.
    AVERAGES = auto()
    DEVIATIONS = auto()
    DECAYS = auto()


class Leading(NamedTuple):
    """`value` t^`growth`."""

    value: Expr
    growth: int


@dataclass(frozen=True)
class Behaviour:
    """The asymptote of a planned measure, built from the asymptotes of its terms."""

    rules: Asymptotics
    detail: Detail
    has_laws: bool
    is_discrete: bool
    has_decay: Callable[[Term], bool]

    def limit(self, planned: Expr) -> Leading:
        planned = self._convergent(planned)
        found = self._leading_term(planned)
        # A divisor of 0 leaves the measure undefined, even if it has dropped out of the limit.
        kept = set(nodes(found.value))
        for divisor in _constant_divisors(planned):
            if divisor not in kept and not self.rules.sign(divisor, stated=True):
                raise UnresolvedError
        # So does an infinite moment of a law, as in mean(G) / t.
        self._require_finite([x for x in _moments_in_products(planned) if x not in kept])
        return found

    def _convergent(self, planned: Expr) -> Expr:
        """With the formal value of each integral of exp(-r t), on the condition r > 0."""
        known = {
            divisor: rate
            for divisor, rate in needed_decays(planned).items()
            if self.rules.sign(rate, stated=sign_of(rate) != 1) > 0
        }
        return substitute(planned, known) if known else planned

    def _leading_term(self, planned: Expr) -> Leading:
        x, rules = self.of(planned), self.rules
        if rules.sign(x.rate, stated=True) <= 0:
            x = rules.in_powers(x)
            if x.is_bounded:
                return Leading(x.constant, 0)
            if way := rules.infinite_sign(x):
                return Leading(way * INFINITY, 0)
            power, coefficient = rules.leading(x)
            if power % 1 == 0:
                return Leading(coefficient, int(power))
        return Leading(rules.sign(rules.leading(x)[1], stated=True) * INFINITY, 0)

    def of(self, node: Expr) -> Asymptote:
        if not is_timed(node):
            return Asymptote({0: node})
        if node == T:
            return Asymptote({1: ONE})
        match node:
            case Named():
                inner = self.of(node.definition)
                if inner.is_bounded and 0 in inner.terms:
                    return replace(inner, terms={**inner.terms, 0: node.redefine(inner.constant)})
                return inner
            case Term():
                return self._term(node)
            case Add():
                return self.rules.total([self.of(term) for term in node.terms])
            case Mul():
                constants = [base for base, n in node.powers if n > 0 and not is_timed(base)]
                self._require_finite([base for base in constants if terms_in(base)])
                factors = [self.rules.power(self.of(base), n) for base, n in node.powers]
                return reduce(product, factors, Asymptote({0: Num(node.coefficient)}))
            case Total(integrand):
                return self._total(integrand)
            case Iterated():
                raise NotApplicableError(
                    "a sum of functions of t has a long run here only if its limits are numbers or sizes"
                )
            case LawFunction() | Definite():
                raise NotApplicableError(
                    "a law as a function of t has values at given times, but no long run here"
                )
        assert isinstance(node, Call)
        return self._function(node, [self.of(argument) for argument in node.args])

    def _require_finite(self, factors: list[Expr]) -> None:
        """A mean time can be infinite, and then no factor that tends to 0 outweighs it."""
        for factor in factors:
            # 1 / (1 + x^2) is 0 exactly where x is infinite.
            if not self.rules.sign(1 / (1 + factor**2), stated=False):
                raise UnresolvedError

    def _term(self, term: Term) -> Asymptote:
        """If F(s) = a / s + d + o(1), the n-fold integral begins a t^n / n! + d t^(n - 1) / (n - 1)!.

        a is the term's average, and d its deviation. In discrete time, binomial(t, n) takes the
        place of t^n / n!, which lowers d by a (n - 1) / 2.
        """
        n, plain = term.order, term.with_order(0)
        average = Average(plain)
        if n < 0:
            return Asymptote({}, 0)
        if n == 0:
            knows_decay = self.detail == Detail.DECAYS and isinstance(term, Probability)
            if knows_decay and self.has_decay(term) and not self.rules.sign(average, stated=False):
                return Asymptote({0: ONE}, 0, -Decay(plain), rough=True)
            return Asymptote({0: average}, 0)
        if not self.rules.sign(average, stated=False):
            if self.detail == Detail.BOUNDS:
                return Asymptote({}, n)
            if not self._converges(plain):
                is_positive = isinstance(term, Probability | Frequency)
                sign = ONE if is_positive else Accumulated(plain, ZERO)
                return Asymptote({}, n, floor=Floor(n - 1, sign))
            whole = Accumulated(plain, ZERO)
            return Asymptote({n - 1: whole / math.factorial(n - 1)}, n - 1)
        terms: dict[Rational, Expr] = {n: average / math.factorial(n)}
        if self.detail >= Detail.DEVIATIONS and self._converges(plain):
            lag = average * (n - 1) / 2 if self.is_discrete else ZERO
            terms[n - 1] = (Deviation(plain) - lag) / math.factorial(n - 1)
        return Asymptote(terms, min(terms))

    def _converges(self, term: Term) -> bool:
        """Without general laws, every term settles exponentially."""
        return not self.has_laws or bool(self.rules.sign(Converges(term), stated=False))

    def _total(self, integrand: Expr) -> Asymptote:
        """The integral over all time of exp(-r t) times a term is its transform at r."""
        parts = parts_with_powers(integrand)
        if parts is None or any(n and part.term and part.term.order for part, n in parts):
            raise NotApplicableError(
                "total(...) has a limit here only for a linear measure, or one times exp(-r t), "
                "or times t^n if it has no total or rate itself"
            )
        whole = Asymptote({})
        for (coefficient, rate, term), n in parts:
            trend = self.rules.sign(sign_of_rate(rate) if self.is_discrete else rate, stated=True)
            if trend < 0:
                raise UnresolvedError
            if trend > 0:
                part = Asymptote({0: self._over_all_time(term, n, rate)}, 0)
            elif n:
                part = self._total_with_power(term, n)
            else:
                part = self.of(term.with_order(term.order + 1) if term else T)
            whole = self.rules.sum(whole, product(Asymptote({0: coefficient}), part))
        return whole

    def _over_all_time(self, term: Term | None, n: int, rate: Expr) -> Expr:
        """The integral, or the sum over all steps, of t^n exp(-rate t) times a term, or times 1."""
        if self.is_discrete:
            return sum_over_steps(term, n, rate)
        if term is None:
            return math.factorial(n) / rate ** (n + 1)
        return Moment(term, rate, Num(n)) if n else Accumulated(term, rate)

    def _total_with_power(self, term: Term | None, n: int) -> Asymptote:
        """That of t^n times a term with the average a begins a t^(n + 1) / (n + 1)."""
        if term is None or self.rules.sign(Average(term), stated=False):
            return Asymptote({n + 1: (Average(term) if term else ONE) / (n + 1)}, n + 1)
        whole = self._over_all_time(term, n, ZERO)
        if self.has_laws:
            self._require_finite([whole])
        return Asymptote({0: whole}, 0)

    def _function(self, node: Call, arguments: list[Asymptote]) -> Asymptote:
        x, rules = arguments[0], self.rules
        if isinstance(node, Exp):
            return rules.exp(x)
        if isinstance(node, Log):
            return rules.log(x)
        if isinstance(node, Extremum):
            bounded = [rules.in_powers(argument) for argument in arguments]
            if not all(argument.is_bounded for argument in bounded):
                raise UnresolvedError
            return Asymptote({0: node.rebuild([argument.constant for argument in bounded])}, 0)
        if isinstance(node, Binomial):
            raise UnresolvedError
        if not isinstance(node, Pow):
            x = rules.in_powers(x)
            if x.is_bounded and rules.sign(x.constant, stated=False):
                return Asymptote({0: node.rebuild([x.constant])}, 0)
            raise UnresolvedError
        exponent = node.exponent
        if isinstance(exponent, Num) and not (x.is_bounded and exponent.value > 0):
            return rules.power(x, exponent.value)
        if (
            x.is_bounded
            and not is_timed(exponent)
            and (rules.sign(x.constant, stated=False) or rules.sign(exponent, stated=True) >= 0)
        ):
            return Asymptote({0: x.constant**exponent}, 0)
        return rules.exp(product(arguments[1], rules.log(x)))


def _moments_in_products(planned: Expr) -> list[Expr]:
    """The integrals of laws that may be infinite, and are constant factors of functions of time."""
    products = (node for node in nodes(planned) if isinstance(node, Mul) and is_timed(node))
    factors = (base for node in products for base, n in node.powers if n > 0 and not is_timed(base))
    return [node for node in nodes(*factors) if isinstance(node, Integral) and ZERO in node.rates]


def _constant_divisors(planned: Expr) -> list[Expr]:
    """The expressions in the parameters by which a function of time is divided."""
    products = (node for node in nodes(planned) if isinstance(node, Mul) and is_timed(node))
    divisors = (base for node in products for base, n in node.powers if n < 0)
    return [base for base in divisors if not is_timed(base) and not terms_in(base)]
