"""Expressions in the step t as plain functions: sums of t^n x^t times a function of a law."""

from __future__ import annotations

from collections.abc import Mapping

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import shortest
from derive.algebra.step_functions import FUNCTION_OF_KIND, complement, product_pieces
from derive.errors import DeriveError, NotApplicableError
from derive.language.models.convolutions import convolved
from derive.language.models.known_functions import is_symbolic, varies
from derive.language.text.snippets import Snippet
from derive.model.equation_operators import Convolution, KernelCdf, KernelDensity, KnownFunction
from derive.model.expression import (
    ONE,
    ZERO,
    Dependent,
    Exp,
    Expr,
    Factor,
    Mul,
    Num,
    Pow,
    Sym,
    T,
    exp,
    mul,
)
from derive.model.operators import Binomial, Cdf, LawFunction, Survival, whole_number
from derive.model.sums import falling_product
from derive.model.systems import Piece, TimeFunction
from derive.model.traversal import nodes, rewrite

_FORM = (
    "Write sums of products of constants, powers of t, powers such as q^t, "
    "and mass(X, t + 1) or Xbar(t) of one law."
)
_KINDS = {function: kind for kind, function in FUNCTION_OF_KIND.items()}
_HIGHEST_BINOMIAL = 20


def as_polynomial(node: Expr) -> Expr | None:
    """A rewriting rule that leaves t only in powers, masses and tails, none in a denominator."""
    if T not in nodes(node):
        return None
    if isinstance(node, Binomial) and whole_number(node.lower) in range(_HIGHEST_BINOMIAL + 1):
        return falling_product(node)
    if isinstance(node, Cdf):
        return 1 - Survival(*node.args)
    if isinstance(node, Exp) and (line := _linear(node.argument)):
        return exp(line[0]) * exp(line[1]) ** T
    if isinstance(node, Mul):
        factors = (
            Pow(base.base, n * base.exponent) if isinstance(base, Pow) and n < 0 else base**n
            for base, n in node.powers
        )
        return mul(node.coefficient, *factors)
    return None


def _as_complement(node: Expr) -> Expr | None:
    """A rewriting rule: a q that is declared as 1 - p is written so, and 1 - q then cancels to p."""
    if isinstance(node, Dependent) and isinstance(complement(node.definition), Sym):
        return node.definition
    return None


def _linear(value: Expr) -> tuple[Expr, Expr] | None:
    """The a and b of a + b t."""
    try:
        parts = collect(value, lambda node: node == T)
    except NotPolynomialError:
        return None
    return None if set(parts) - {ONE, T} else (parts.get(ONE, ZERO), parts.get(T, ZERO))


def step_function(value: Expr, line: Snippet, plain: Mapping[str, TimeFunction]) -> TimeFunction:
    """An expression in t as a plain function. `plain` has the functions that it may name.

    A `KernelCdf` is the sum of its q up to t - 1, and a `Convolution` that of f(u) g(t - 1 - u).
    """
    try:
        polynomial = collect(rewrite(rewrite(value, _as_complement), as_polynomial), varies)
    except NotPolynomialError as error:
        raise _unread(error.node, line) from None
    pieces: list[Piece] = []
    summed: list[Piece] = []
    for monomial, coefficient in polynomial.items():
        if isinstance(monomial, KernelCdf):
            summed += time_functions.scaled(plain[repr(monomial.args[0])], coefficient)
        else:
            product = _product(factors_of(monomial), line, plain)
            pieces += time_functions.scaled(product, coefficient)
    if summed:
        rest = time_functions.tail(time_functions.gather(summed))
        if rest is None:
            cause = "the Q's here add up to no closed form"
            raise line.error(cause, _FORM, kind=NotApplicableError)
        whole = shortest(time_functions.transform(summed, ZERO))
        pieces += [Piece(whole, (ZERO,)), *time_functions.scaled(rest, -1)]
    return time_functions.gather(pieces)


def _unread(node: Expr, line: Snippet) -> DeriveError:
    cause = f"{node!r} has no generating function here"
    return line.error(cause, _FORM, kind=NotApplicableError)


def _product(factors: list[Expr], line: Snippet, plain: Mapping[str, TimeFunction]) -> TimeFunction:
    result = time_functions.CONSTANT
    for node in factors:
        factor = _factor(node, line, plain)
        if is_symbolic(factor) and len(factors) > 1:
            cause = f"{node.children[0]!r} is left symbolic, so no function of t can multiply it"
            raise line.error(cause, "For a convolution, write @.", kind=NotApplicableError)
        products = (p for a in result for b in factor for p in product_pieces(a, b))
        result = time_functions.gather(products)
    if any(len(piece.factors) > 1 for piece in result):
        hint = "Write a geometric time out, as in (1 - p)^t."
        cause = "a product may have a function of only one law"
        raise line.error(cause, hint, kind=NotApplicableError)
    return result


def _factor(node: Expr, line: Snippet, plain: Mapping[str, TimeFunction]) -> TimeFunction:
    match node:
        case Sym():
            return (Piece(ONE, (ZERO, ZERO)),)
        case Pow(base, exponent) if T not in nodes(base) and (parts := _linear(exponent)):
            try:
                return (Piece(base ** parts[0], (complement(base ** parts[1]),)),)
            except ZeroDivisionError:
                raise _unread(node, line) from None
        case LawFunction(law, at):
            lead = at - T
            kind = _KINDS.get((type(node), lead.value)) if isinstance(lead, Num) else None  # type: ignore[arg-type]
            if kind is None:
                hint = (
                    f"For a time of {law} steps write mass({law}, t + 1) and {law}bar(t). "
                    f"For one step more, write mass({law}, t) and {law}bar(t - 1)."
                )
                cause = f"{law} cannot be taken at this step here"
                raise line.error(cause, hint, kind=NotApplicableError)
            return (Piece(ONE, (ZERO,), (Factor(law, kind),)),)
        case Convolution():
            first, second = (step_function(side, line, plain) for side in node.args)
            result = None if is_symbolic(first + second) else convolved(first, second)
            if result is not None:
                return result
            hint = "Write it in an equation, as a term of its own: q01(t-1) @ q12(t-1) @ A2(t-1)."
            raise line.error("this convolution has no closed form", hint, kind=NotApplicableError)
        case KernelDensity(name) | KnownFunction(name):
            return plain[repr(name)]
        case KernelCdf(Sym(name=name)):
            cause = f"{name.capitalize()} cannot be multiplied by a function of t"
            raise line.error(cause, "For a convolution, write @.", kind=NotApplicableError)
    raise _unread(node, line)
