"""Expressions in t as plain functions: sums of t^n exp(-a t) times functions of laws."""

from __future__ import annotations

from collections.abc import Mapping
from math import factorial

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import shortest
from derive.errors import DeriveError, NotApplicableError
from derive.language.models.convolutions import (
    as_survival,
    convolved,
    density_of,
    has_term,
)
from derive.language.text.snippets import Snippet
from derive.model.equation_operators import (
    Convolution,
    KernelCdf,
    KernelDensity,
    KnownFunction,
)
from derive.model.expression import (
    ONE,
    ZERO,
    Call,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Pow,
    Sym,
    T,
    exp,
    exponentials_above,
    looks_negative,
    mul,
    negated,
)
from derive.model.generating_functions import Pgf, PgfDifference
from derive.model.operators import Density, Hazard, LawFunction, Mass, Survival
from derive.model.systems import Piece, TimeFunction
from derive.model.traversal import nodes, rewrite

_FORM = "Write sums of products of constants, powers of t, exp(-a t) and functions of laws."


def symbolic(name: str) -> TimeFunction:
    return (Piece(ONE, (ZERO,), (Factor(name, FactorKind.SYMBOLIC),)),)


def is_symbolic(function: TimeFunction) -> bool:
    return any(factor.kind == FactorKind.SYMBOLIC for piece in function for factor in piece.factors)


def varies(node: Expr) -> bool:
    """Whether a node is a basic function of t: t, exp(a t), q^t, or one of a law or of the kernel."""
    if isinstance(node, Exp):
        return T in nodes(node)
    if isinstance(node, Pow):
        return T in nodes(node.exponent)
    if isinstance(node, Mass | Pgf | PgfDifference):
        return T in nodes(node)
    functions = LawFunction | KernelDensity | KernelCdf | KnownFunction | Convolution
    return node == T or isinstance(node, functions)


def time_function(value: Expr, line: Snippet, plain: Mapping[str, TimeFunction]) -> TimeFunction:
    """An expression in t as a plain function. `plain` has the functions that it may name."""
    try:
        polynomial = collect(rewrite(rewrite(value, as_survival), exponentials_above), varies)
    except NotPolynomialError as error:
        raise line.error(
            f"{error.node!r} has no Laplace transform here", _FORM, kind=NotApplicableError
        ) from None
    pieces: list[Piece] = []
    integrated: list[Piece] = []
    for monomial, coefficient in polynomial.items():
        if isinstance(monomial, KernelCdf):
            integrated += time_functions.scaled(plain[repr(monomial.args[0])], coefficient)
        else:
            pieces += time_functions.scaled(
                _product(factors_of(monomial), line, plain), coefficient
            )
    if integrated:
        rest = time_functions.tail(time_functions.gather(integrated))
        if rest is None:
            raise line.error(
                "the Q's here add up to no closed form", _FORM, kind=NotApplicableError
            )
        whole = shortest(time_functions.transform(integrated, ZERO))
        pieces += [Piece(whole, (ZERO,)), *time_functions.scaled(rest, -1)]
    return time_functions.with_survivals(time_functions.gather(pieces))


def _convolution(
    node: Convolution, line: Snippet, plain: Mapping[str, TimeFunction]
) -> TimeFunction:
    left, right = node.args
    if has_term(right, KernelCdf) and not has_term(left, KernelDensity):
        left, right = right, left
    if has_term(left, KernelCdf):
        left = _stieltjes(left, line)
    first, second = (time_function(side, line, plain) for side in (left, right))
    result = None if is_symbolic(first + second) else convolved(first, second)
    if result is None:
        hint = "Write it in an equation, as a term of its own: f(t) @ g(t) @ A0(t)."
        raise line.error("this convolution has no closed form", hint, kind=NotApplicableError)
    return result


def _stieltjes(side: Expr, line: Snippet) -> Expr:
    """The density of a side of @ that has a Q."""
    if not all(isinstance(monomial, KernelCdf) for monomial in collect(side, varies)):
        raise line.error("a side of @ that has a Q must have only Q's", "Use the densities q.")
    return density_of(side)


def _product(factors: list[Expr], line: Snippet, plain: Mapping[str, TimeFunction]) -> TimeFunction:
    n = factors.count(T)
    result: TimeFunction = (Piece(mul(factorial(n)), (ZERO,) * (n + 1)),)
    calls = [factor for factor in factors if isinstance(factor, Call)]
    for hazard in [call for call in calls if isinstance(call, Hazard)]:
        if Survival(*hazard.args) not in calls:
            raise line.error("a hazard needs its survival function beside it", "Use the density.")
        calls.remove(Survival(*hazard.args))
        calls[calls.index(hazard)] = Density(*hazard.args)
    for call in calls:
        match call:
            case Exp(argument):
                factor = _exponential(argument, line)
            case Pow() | Mass() | Pgf():
                hint = f'{_FORM} If t counts steps, put time = "discrete" at the top of the file.'
                cause = f"{call!r} has no Laplace transform here"
                raise line.error(cause, hint, kind=NotApplicableError)
            case LawFunction(law):
                factor = (Piece(ONE, (ZERO,), (Factor(law, call.kind),)),)
            case Convolution():
                factor = _convolution(call, line, plain)
            case KernelCdf(Sym(name=name)):
                raise _not_a_factor(name.capitalize(), line)
            case _:
                name = repr(call.args[0])
                factor = plain[name]
                if is_symbolic(factor) and len(factors) > 1:
                    raise _not_a_factor(name, line)
        result = time_functions.multiplied(result, factor)
    return result


def _not_a_factor(name: str, line: Snippet) -> DeriveError:
    cause = f"{name} cannot be multiplied by a function of t"
    return line.error(cause, "For a convolution, write @.", kind=NotApplicableError)


def _exponential(argument: Expr, line: Snippet) -> TimeFunction:
    try:
        parts = collect(argument, varies)
    except NotPolynomialError:
        parts = {argument: ONE}
    if set(parts) - {ONE, T}:
        hint = (
            "An exponent is linear in t, or a Weibull's -a t^k. For another shape, declare a law."
        )
        raise line.error(
            f"exp({argument!r}) has no Laplace transform here", hint, kind=NotApplicableError
        )
    slope = parts.get(T, ZERO)
    rate = negated(slope) if looks_negative(slope) else -slope
    return (Piece(exp(parts.get(ONE, ZERO)), (rate,)),)
