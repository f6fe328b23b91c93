"""Integrals over (0, t] as convolutions, and convolutions of known functions in closed form."""

from __future__ import annotations

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

from derive.algebra import time_functions
from derive.algebra.collecting import MOST_TERMS, NotPolynomialError, collect
from derive.algebra.identity import is_zero, shortest
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.language.text.snippets import Snippet
from derive.laws.family import Age
from derive.model.equation_operators import (
    Convolution,
    FunctionAt,
    KernelCdf,
    KernelDensity,
    TimeDerivative,
    TimeIntegral,
    UnknownFunction,
)
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Exp,
    Expr,
    Mul,
    T,
    add,
    exp,
    looks_negative,
    negated,
)
from derive.model.operators import Cdf, Density, Survival
from derive.model.systems import Piece, TimeFunction
from derive.model.traversal import nodes, rewrite, substitute

_REMAINING = Age("remaining time")  # t - u
_FORM = "Write a function of u times a function of t - u, as in ∫₀ᵗ g(u) R(t - u) du."


def has_unknown(value: Expr) -> bool:
    return any(isinstance(node, UnknownFunction) for node in nodes(value))


def has_term(value: Expr, kind: type[Expr]) -> bool:
    """Whether some term of a sum is a function of this kind times a constant."""
    return any(isinstance(key, kind) for key in _monomials(value))


def _monomials(value: Expr) -> list[Expr]:
    def varies(node: Expr) -> bool:
        is_function = isinstance(node, KernelDensity | KernelCdf | UnknownFunction | Convolution)
        return is_function or (not isinstance(node, Add | Mul) and T in nodes(node))

    try:
        return list(collect(rewrite(value, as_survival), varies))
    except NotPolynomialError:
        return [value]


def as_survival(node: Expr) -> Expr | None:
    """1 - G(t) as Gbar(t), before anything multiplies it out."""
    rest = 1 + negated(node) if isinstance(node, Add) else None
    return Survival(*rest.args) if isinstance(rest, Cdf) else None


def is_stieltjes(side: Expr, other: Expr) -> bool:
    """Whether `side @ other` integrates over dG: it is a law's cdf, and the other is no density."""
    is_cdf = all(isinstance(key, Cdf) for key in _monomials(side))
    return is_cdf and (
        has_unknown(other) or all(isinstance(key, Cdf | Survival) for key in _monomials(other))
    )


def density_of(cdf: Expr) -> Expr:
    """A sum of cdfs and Q's with each replaced by its density."""

    def rule(node: Expr) -> Expr | None:
        if isinstance(node, Cdf):
            return Density(*node.args)
        return KernelDensity(*node.args) if isinstance(node, KernelCdf) else None

    return rewrite(cdf, rule)


class _Product(NamedTuple):
    """A term of an integrand: a function of u, times one of t - u, times one of t."""

    elapsed: Expr = ONE
    remaining: Expr = ONE
    outside: Expr = ONE


def without_integrals(written: Expr, line: Snippet) -> Expr:
    """The expression with each integral over (0, t] as a sum of convolutions."""

    def rule(node: Expr) -> Expr | None:
        return _Integral(node, line).convolutions() if isinstance(node, TimeIntegral) else None

    result = _of_time(rewrite(written, rule), T)
    if any(isinstance(node, FunctionAt | TimeDerivative) for node in nodes(result)):
        raise line.error("this integral is not a convolution", _FORM, kind=NotApplicableError)
    return result


def _of_time(value: Expr, variable: Expr) -> Expr:
    """A function of one variable as the same function of t."""

    def rule(node: Expr) -> Expr | None:
        return node.function if isinstance(node, FunctionAt) and node.argument == T else None

    return rewrite(value if variable == T else substitute(value, {variable: T}), rule)


class _Integral:
    def __init__(self, node: TimeIntegral, line: Snippet):
        self.integrand, self.variable, self.end, self.differential = node.args
        self.line = line

    def _refusal(self, cause: str = "this integral is not a convolution") -> DeriveError:
        return self.line.error(cause, _FORM, kind=NotApplicableError)

    def convolutions(self) -> Expr:
        integrand, differential = self.integrand, self.differential
        if isinstance(differential, FunctionAt) and has_unknown(differential.function):
            # By parts, the integral of G(t - u) dM(u) is that of M(u) g(t - u) du.
            is_cdf = isinstance(integrand, FunctionAt) and isinstance(
                integrand.function, Cdf | KernelCdf
            )
            if not is_cdf or integrand.children != (self.end - self.variable,):
                raise self._refusal("only a cdf at t - u can be integrated against an unknown")
            assert isinstance(integrand, FunctionAt)
            integrand = differential * FunctionAt(
                density_of(integrand.function), integrand.argument
            )
        elif isinstance(differential, FunctionAt):
            integrand *= FunctionAt(density_of(differential.function), self.variable)
        return add(*map(self._convolution, self._products(integrand)))

    def _convolution(self, product: _Product) -> Expr:
        left = self._function(product.elapsed, self.variable)
        right = self._function(product.remaining, _REMAINING)
        if has_term(right, KernelDensity):
            left, right = right, left
        # Beside @, a cdf would be taken in the Stieltjes sense, which this integral is not.
        has_cdf = has_term(left, KernelCdf) or has_term(right, KernelCdf)
        only_q = all(isinstance(key, KernelDensity) for key in _monomials(left))
        if not only_q and (has_cdf or is_stieltjes(left, right) or is_stieltjes(right, left)):
            raise self.line.error(
                "this integrates a cdf where a density belongs",
                "Write dG(u), or g(u) du, in the place of G(u) du.",
            )
        return product.outside * FunctionAt(Convolution(left, right), self.end)

    def _function(self, value: Expr, variable: Expr) -> Expr:
        if _times(value) - {variable}:
            raise self._refusal()
        result = _of_time(value, variable)
        if any(isinstance(node, TimeDerivative) for node in nodes(result)):
            raise self._refusal("only a cdf at t - u can be integrated against an unknown")
        if any(isinstance(node, FunctionAt) for node in nodes(result)):
            raise self._refusal("a function in this integral is taken at neither u nor t - u")
        return result

    def _products(self, value: Expr) -> list[_Product]:
        times = _times(value)
        if times <= {self.variable}:
            return [_Product(elapsed=value)]
        later = substitute(value, {self.end: self.variable + _REMAINING})
        if self.variable not in _times(later):
            return [_Product(remaining=later)]
        if isinstance(later, Exp) and (parts := self._exponentials(later.argument)):
            return [parts]
        if self.variable not in times and not isinstance(value, Mul):
            return [_Product(outside=value)]
        if isinstance(value, Add):
            return [product for term in value.terms for product in self._products(term)]
        if not isinstance(value, Mul):
            raise self._refusal()
        found = [_Product(elapsed=ONE * value.coefficient)]
        for base, n in value.powers:
            factors = self._products(base)
            if len(factors) == 1:
                factors, n = [_Product(*(part**n for part in factors[0]))], 1
            if n < 0:
                raise self._refusal()
            if len(found) * len(factors) ** n > MOST_TERMS:
                raise self.line.error("this integral has too many terms", kind=TooLargeError)
            for _ in range(n):
                found = [_multiplied(first, second) for first in found for second in factors]
        return found

    def _exponentials(self, exponent: Expr) -> _Product | None:
        """exp(a u + b (t - u)) as a product, if the exponent is linear."""
        try:
            parts = collect(exponent, lambda node: isinstance(node, Age))
        except NotPolynomialError:
            return None
        if not set(parts) <= {ONE, self.variable, _REMAINING}:
            return None
        terms = (shortest(parts.get(key, ZERO)) * key for key in (self.variable, _REMAINING, ONE))
        return _Product(*map(exp, terms))


def _multiplied(first: _Product, second: _Product) -> _Product:
    return _Product(*(a * b for a, b in zip(first, second, strict=True)))


def _times(value: Expr) -> set[Expr]:
    return {node for node in nodes(value) if node == T or isinstance(node, Age)}


def convolved(first: TimeFunction, second: TimeFunction) -> TimeFunction | None:
    """The convolution of two plain functions, if it is a plain function too."""
    if not any(piece.factors for piece in (*first, *second)):
        return time_functions.gather(p for a in first for b in second for p in _convolved(a, b))
    for function, other in ((first, second), (second, first)):
        is_constant = len(other) == 1 and other[0].rates == (ZERO,) and not other[0].factors
        tail = time_functions.tail(function) if is_constant else None
        whole = None if tail is None else time_functions.initial_value(tail)
        if tail is not None and whole is not None:
            integral = [Piece(shortest(whole), (ZERO,)), *time_functions.scaled(tail, -1)]
            return time_functions.gather(time_functions.scaled(integral, other[0].coefficient))
    return None


def _convolved(first: Piece, second: Piece) -> Iterator[Piece]:
    """The partial fractions of 1 / ((s + a)^m (s + b)^n)."""
    coefficient = first.coefficient * second.coefficient
    if is_zero(first.rates[0] - second.rates[0]):
        yield Piece(coefficient, first.rates[:1] * (len(first.rates) + len(second.rates)))
        return
    for own, other in ((first.rates, second.rates), (second.rates, first.rates)):
        gap, n = add(other[0], negated(own[0])), len(other)
        for k in range(len(own)):
            weight = (-1) ** k * comb(n + k - 1, k) * _inverse(gap) ** (n + k)
            yield Piece(shortest(coefficient * weight), own[k:])


def _inverse(value: Expr) -> Expr:
    """1 / value, with a minus sign of all its terms in front."""
    return -1 / negated(value) if looks_negative(value) else 1 / value
