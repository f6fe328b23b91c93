"""Proofs that a difference is 0, where it may hold functions of t that are known by their transforms.

A difference that is linear in those functions is 0 if its transform is. Any other is brought to
that case, by clearing denominators, factoring, and undoing logarithms and radicals, or else is
decided by its derivatives at t = 0.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction

from derive.algebra import time_functions
from derive.algebra.calculus import differentiate
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.equations import vanishes
from derive.algebra.identity import field_for, normal
from derive.algebra.radicals import sign_of, standard_radicals
from derive.algebra.rational import Budget
from derive.algebra.root_sums import without_root_sums
from derive.audit.verdicts.taylor import vanishes_by_derivatives
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.language.claims.scope import ROOT
from derive.language.models.known_functions import time_function
from derive.language.text.snippets import Snippet
from derive.methods.forms.time_domain import inverse_of
from derive.model.display_operators import Integrand, RootSummation
from derive.model.expression import (
    ONE,
    ZERO,
    Exp,
    Expr,
    Num,
    Pow,
    S,
    Sym,
    T,
    Term,
    add,
    exp,
    mul,
)
from derive.model.operators import GammaFunction, Log, OtherMeasure, Total
from derive.model.sums import with_standard_indices
from derive.model.systems import TimeFunction
from derive.model.traversal import inline, nodes, substitute

Polynomial = dict[Expr, TimeFunction]
# Each step removes a logarithm or a radical; the limit only stops one that brings in another.
_MOST_STEPS = 4
_SHIFTED = Sym("shifted s")


def is_known_by_transform(node: Expr) -> bool:
    """Whether a node is a function of t of which only the Laplace transform is at hand."""
    return isinstance(node, Term | OtherMeasure | Integrand)


def _is_root_sum(node: Expr) -> bool:
    return isinstance(node, RootSummation)


def _is_timed(value: Expr) -> bool:
    return any(node == T or is_known_by_transform(node) for node in nodes(value))


def polynomial_of(value: Expr) -> Polynomial:
    """An expression as a polynomial in the terms, with explicit functions of t as coefficients."""
    try:
        return {
            key: time_function(coefficient, Snippet.of("", ""), {})
            for key, coefficient in collect(value, is_known_by_transform).items()
        }
    except (NotPolynomialError, DeriveError):
        raise NotApplicableError(
            "it is not a sum of exponentials and powers of t, so it has no transform to compare"
        ) from None


class Prover:
    """Proves expressions to be 0.

    `transform_of` gives the Laplace transform of a term, `finish` puts the laws and fixed values
    into a transform, and `is_positive` says whether a term is never negative.
    """

    def __init__(
        self,
        transform_of: Callable[[Expr], Expr],
        finish: Callable[[Expr], Expr],
        is_positive: Callable[[Expr], bool],
    ):
        self._transform_of, self._finish, self._is_positive = transform_of, finish, is_positive

    def transform(self, value: Expr) -> Expr:
        """The transform of a linear expression, whose coefficients may be t^n exp(-a t)."""
        parts = []
        for key, function in polynomial_of(value).items():
            if key == ONE:
                parts.append(time_functions.transform(function, S))
                continue
            if not is_known_by_transform(key) or any(piece.factors for piece in function):
                raise NotApplicableError(
                    "it is not linear in the model's terms, so it has no transform to compare"
                )
            for coefficient, rates, _ in function:
                part = self._transform_of(key)
                for n in range(1, len(rates)):
                    part = -differentiate(part, S) / n
                if rates[0] != ZERO:
                    # In two steps, since s + a at s - a is s, which would be replaced again.
                    part = substitute(substitute(part, {S: _SHIFTED}), {_SHIFTED: S + rates[0]})
                parts.append(coefficient * part)
        return self._finish(add(*parts))

    def is_zero(self, value: Expr, budget: Budget, steps: int = _MOST_STEPS) -> bool:
        """True is a proof. False is only the lack of one."""
        if any(map(_is_root_sum, nodes(value))):
            rest = self._without_root_sums(value, budget)
            if rest is None:
                return False
            return _cancels_by_rates(rest, budget) or self.is_zero(rest, budget, steps)
        if any(map(_has_radical_rate, nodes(value))):
            # Pole by pole, since the transform of the whole would multiply all the radicals out.
            with suppress(NotApplicableError, TooLargeError):
                rest = self._without_root_sums(value, budget)
                if rest is not None and _cancels_by_rates(rest, budget):
                    return True
        if not _is_timed(value):
            if vanishes(with_standard_indices(self._finish(value)), budget):
                return True
        else:
            try:
                return vanishes(self.transform(value), budget)
            except NotApplicableError:
                if vanishes(value, budget) or self._has_zero_factor(value, budget):
                    return True
        return steps > 0 and any(
            self.is_zero(simpler, budget, steps - 1) for simpler in self._simpler(value, budget)
        )

    def _without_root_sums(self, value: Expr, budget: Budget) -> Expr | None:
        """What is left when the sums over roots have cancelled against those of the model's terms."""
        try:
            form = collect(value, lambda node: _is_root_sum(node) or is_known_by_transform(node))
        except NotPolynomialError:
            return None
        explicit, terms, sums = form.pop(ONE, ZERO), [], []
        for key, coefficient in form.items():
            if _is_root_sum(key) and not _has_terms(coefficient):
                polynomial, summand = (substitute(part, {ROOT: S}) for part in key.children)
                sums.append((polynomial, self._finish(coefficient * summand)))
            else:
                terms.append(coefficient * key)
        if S in nodes(value) or any(map(_is_root_sum, nodes(*terms))):
            return None
        inverse = inverse_of(self.transform(add(*terms)), budget)
        sums += [(inline(p.polynomial), inline(p.weight) * exp(S * T)) for p in inverse.sums]
        rest = without_root_sums([(self._finish(p), summand) for p, summand in sums], budget)
        return None if rest is None else explicit + inline(inverse.explicit) + rest

    def _has_zero_factor(self, value: Expr, budget: Budget) -> bool:
        field, (ratio,) = field_for(value, budget=budget)
        factors = [field.expanded(factor) for factor, _ in field.factor(ratio.top)[1]]
        nonlinear = []
        for factor in filter(_is_timed, factors):
            try:
                if vanishes(self.transform(factor), budget):
                    return True
            except NotApplicableError:
                nonlinear.append(factor)
        for factor in nonlinear:
            try:
                polynomial = polynomial_of(factor)
            except NotApplicableError:
                continue
            transforms = {
                part: self._finish(self._transform_of(part))
                for key in polynomial
                for part in factors_of(key)
            }
            if vanishes_by_derivatives(polynomial, transforms, budget):
                return True
        return False

    def _simpler(self, value: Expr, budget: Budget) -> Iterator[Expr]:
        """Expressions with fewer functions in them, each of which is 0 only if the value is."""
        if (slope := _without_totals(value, budget)) is not None:
            yield slope
        calls = [node for node in nodes(value) if isinstance(node, Log | Pow | Exp | GammaFunction)]
        if not any(not isinstance(call, Exp) or _has_terms(call) for call in calls):
            return
        for first, second in itertools.combinations(calls, 2):
            is_plain = isinstance(first, Exp) and not _has_terms(first + second)
            if type(first) is type(second) and not is_plain:
                pairs = zip(first.args, second.args, strict=True)
                if all(self.is_zero(a - b, budget, 0) for a, b in pairs):
                    yield substitute(value, {second: first})
                    return
        field, (ratio,) = field_for(value, budget=budget)
        numerator = field.expanded(ratio.top)
        for undo in (_without_logarithms, self._without_radicals, self._without_powers):
            try:
                if (simpler := undo(numerator)) is not None:
                    yield simpler
            except NotPolynomialError:
                continue
        if (standard := standard_radicals(value)) != value:
            yield standard

    def _without_radicals(self, value: Expr) -> Expr | None:
        """a x^(1/n) + b = 0 as a^n x = (-b)^n, where a and b are known to differ in sign."""
        form = collect(value, lambda node: _radical_degree(node) > 1)
        if len(form) != 2:
            return None
        (first, a), (second, b) = form.items()
        signs = {sign_of(c, self._is_positive) for c in (a, b)}
        if signs != {1, -1}:
            return None
        n = math.lcm(*map(_radical_degree, factors_of(first) + factors_of(second)))

        def raised(key: Expr) -> Expr:
            return mul(*(f.children[0] ** (f.children[1] * n) for f in factors_of(key)))

        return a**n * raised(first) - (-b) ** n * raised(second)

    def _without_powers(self, value: Expr) -> Expr | None:
        """a x^y + b = 0 as y log x + log(-a / b) = 0, for a positive x."""
        form = collect(value, lambda node: isinstance(node, Pow))
        rest = form.pop(ONE, ZERO)
        if len(form) != 1 or rest == ZERO:
            return None
        ((key, coefficient),) = form.items()
        powers = [factor.children for factor in factors_of(key)]
        if any(sign_of(base, self._is_positive) != 1 for base, _ in powers):
            return None
        logarithms = (exponent * Log(base) for base, exponent in powers)
        return add(*logarithms, standard_radicals(Log(-coefficient / rest)))


def _has_radical_rate(node: Expr) -> bool:
    return (
        isinstance(node, Exp) and T in nodes(node) and any(isinstance(n, Pow) for n in nodes(node))
    )


def _cancels_by_rates(value: Expr, budget: Budget) -> bool:
    """Whether, in a sum of terms c t^n exp(-a t), the c's of each n and a add up to 0."""
    if _has_terms(value):
        return False
    groups: list[tuple[tuple[Expr, ...], Expr]] = []
    for coefficient, rates, factors in polynomial_of(standard_radicals(value)).get(ONE, ()):
        if factors or len(set(rates)) != 1:
            return False
        for at, (others, total) in enumerate(groups):
            if len(others) == len(rates) and vanishes(others[0] - rates[0], budget):
                groups[at] = others, total + coefficient
                break
        else:
            groups.append((rates, coefficient))
    return all(vanishes(total, budget) for _, total in groups)


def _without_totals(value: Expr, budget: Budget) -> Expr | None:
    """c total(x) + f(t) = 0 as c x + f'(t) = 0, where f is explicit and f(0) = 0."""

    def is_total(node: Expr) -> bool:
        return isinstance(node, Total)

    if not any(map(is_total, nodes(value))):
        return None
    field, (ratio,) = field_for(value, budget=budget)
    try:
        form = collect(field.expanded(ratio.top), is_total)
        rest = form.pop(ONE, ZERO)
        if _has_terms(rest) or any(not is_total(k) or _is_timed(c) for k, c in form.items()):
            return None
        if not vanishes(substitute(rest, {T: ZERO}), budget):
            return None
        return add(differentiate(rest, T), *(c * key.children[0] for key, c in form.items()))
    except (NotPolynomialError, NotApplicableError, ZeroDivisionError):
        return None


def _has_terms(value: Expr) -> bool:
    return any(map(is_known_by_transform, nodes(value)))


def _radical_degree(node: Expr) -> int:
    match node:
        case Pow(_, Num(value=exponent)):
            return exponent.denominator
    return 1


def _without_logarithms(value: Expr) -> Expr | None:
    """c (n1 log x1 + n2 log x2 + ...) + b = 0 as x1^n1 x2^n2 ... exp(b / c) = 1, for whole n's."""

    def is_logarithm(node: Expr) -> bool:
        return isinstance(node, Log)

    form = collect(value, is_logarithm)
    rest = form.pop(ONE, ZERO)
    if not form or not all(map(is_logarithm, form)):
        return None
    scale = next(iter(form.values()))
    ratios = [normal(coefficient / scale) for coefficient in form.values()]
    numbers = [Fraction(ratio.value) for ratio in ratios if isinstance(ratio, Num)]
    if len(numbers) < len(ratios):
        return None
    multiple = math.lcm(*(number.denominator for number in numbers))
    powers = (key.children[0] ** (n * multiple) for key, n in zip(form, numbers, strict=True))
    return mul(*powers, exp(normal(multiple * rest / scale))) - 1
