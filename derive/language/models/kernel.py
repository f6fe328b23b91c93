"""The kernel of a renewal model: its q's and other known functions of t."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from math import factorial

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import shortest
from derive.errors import DeriveError, NotApplicableError
from derive.language.expressions.scope import Names, Scope
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.text.snippets import Snippet, statements
from derive.language.text.spelling import key_of
from derive.model.equation_operators import KernelCdf, KernelDensity, KnownFunction, TimeDerivative
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Call,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Sym,
    T,
    exp,
    exponentials_above,
    looks_negative,
    mul,
    negated,
)
from derive.model.operators import Cdf, Density, Hazard, LawFunction, Survival
from derive.model.records import Kernel, LawDeclaration, Parameter, Piece, TimeFunction
from derive.model.traversal import nodes, rewrite

_INDICES = re.compile(r"(?:(\d)(\d)|(\d+)_(\d+))(?:_?via_?(\d+(?:_\d+)*))?")
_DEFINED = re.compile(r"([A-Za-z]\w*)\s*(?:\(\s*t\s*\))?\s*=")
_FORM = "Write sums of products of constants, powers of t, exp(-a t) and functions of laws."
_AMBIGUOUS_INDICES = re.compile(r"[qQ]_?\d{3,}(_via.*)?")  # q110 is q1_10 or q11_0.


@lru_cache(maxsize=4096)
def passage_of(name: str, letters: str = "qQ") -> tuple[str, str, tuple[str, ...]] | None:
    """The source, target and via-states that a name such as q2_10_via8 stands for."""
    match = _INDICES.fullmatch(key_of(name)[1:]) if name[0] in letters else None
    if not match:
        return None
    source, target = (str(int(index)) for index in match.groups()[:4] if index)
    return source, target, tuple(match[5].split("_")) if match[5] else ()


def kernel_name(source: str, target: str, via: tuple[str, ...] = ()) -> str:
    indices = source + target if len(source + target) == 2 else f"{source}_{target}"
    return f"q{indices}" + ("_via" + "_".join(via) if via else "")


def symbolic(name: str) -> TimeFunction:
    return (Piece(ONE, (ZERO,), (Factor(name, FactorKind.SYMBOLIC),)),)


def is_symbolic(function: TimeFunction) -> bool:
    return any(factor.kind == FactorKind.SYMBOLIC for piece in function for factor in piece.factors)


def varies(node: Expr) -> bool:
    """Whether a node is a basic function of t: t, exp(a t), or one of a law or of the kernel."""
    if isinstance(node, Exp):
        return T in nodes(node)
    return node == T or isinstance(node, LawFunction | KernelDensity | KernelCdf | KnownFunction)


class KernelScope(Scope):
    """Adds t and the kernel's functions of t: q01(t), Q01(t), and known ones such as M0(t).

    `plain` has each one as a sum of products, `written` as it was typed, and `places` its line.
    """

    variables = ("t",)

    def __init__(self, parameters: Mapping[str, Parameter], laws: Mapping[str, LawDeclaration]):
        super().__init__(parameters, laws)
        self.kernel: dict[str, Kernel] = {}
        self.plain: dict[str, TimeFunction] = {}
        self.known: Names[str] = Names()
        self.written: dict[str, Expr] = {}
        self.places: dict[str, Snippet] = {}

    def has_function(self, name: str) -> bool:
        return name in self.known or passage_of(name) is not None or super().has_function(name)

    def function_names(self) -> list[str]:
        return [*super().function_names(), *self.known, *self.kernel]

    def undeclared(self, node: Node) -> DeriveError:
        if _AMBIGUOUS_INDICES.fullmatch(node.value):
            hint = "Put an underscore between the source and the target: q1_10 or q11_0."
            return self.error(node, f"the indices of {node.value} are ambiguous", hint)
        return super().undeclared(node)

    def call(self, node: Node) -> Expr:
        name = node.value
        passage = passage_of(name)
        if name in self.law_functions or not (passage or name in self.known):
            return super().call(node)
        if node.marks or self.text_of(self.only_argument(node)) != "t":
            raise self.error(node, f"write {name}(t) here")
        if passage:
            function = KernelDensity if name[0] == "q" else KernelCdf
            return function(Sym(self.use_kernel(kernel_name(*passage), node)))
        return KnownFunction(Sym(self.known[name]))

    def use_kernel(self, name: str, node: Node) -> str:
        if name not in self.kernel:
            raise self.error(node, f"{name} is not defined above this line")
        return name

    def define(self, block: Snippet) -> None:
        for line in statements(block):
            match = _DEFINED.match(line.text)
            if not match:
                raise line.error(
                    "this defines no function of t", "Write q01(t) = a exp(-(a + b) t)."
                )
            self._define(match[1], line, self.read(line[match.end() :]))

    def _define(self, name: str, line: Snippet, written: Expr) -> None:
        passage = passage_of(name)
        if _AMBIGUOUS_INDICES.fullmatch(name):
            self.snippet = line
            raise self.undeclared(Node(NodeKind.NAME, 0, len(name), name))
        key = kernel_name(*passage) if passage else name
        if (
            key in self.kernel
            or key in self.known
            or name in self.law_functions
            or name in ("s", "t")
        ):
            raise line.error(f"{name} is defined twice, or is a name in use")
        function = self.time_function(written, line)
        if passage and name[0] == "Q":
            density = time_functions.derivative(function)
            start = time_functions.initial_value(function)
            if density is None or start is None or shortest(start) != ZERO:
                raise line.error(
                    f"{name} must be made of cdfs and be 0 at t = 0", f"Define {key} instead."
                )
            function = density
            written = TimeDerivative(written)
        self.plain[key], self.places[key] = function, line
        if passage:
            self.kernel[key] = Kernel(key, *passage, time_functions.stable(function), written)
        else:
            self.known[name] = name
            self.written[name] = written

    def time_function(self, value: Expr, line: Snippet) -> TimeFunction:
        return time_function(value, line, self.plain)


def time_function(value: Expr, line: Snippet, plain: Mapping[str, TimeFunction]) -> TimeFunction:
    """An expression in t as a plain function. `plain` has the functions that it may name."""
    try:
        polynomial = collect(rewrite(rewrite(value, _as_survival), exponentials_above), varies)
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


def _as_survival(node: Expr) -> Expr | None:
    """1 - G(t) as Gbar(t), before anything multiplies it out."""
    rest = 1 + negated(node) if isinstance(node, Add) else None
    if isinstance(rest, Cdf):
        return Survival(*rest.args)
    return None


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
            case LawFunction(law):
                factor = (Piece(ONE, (ZERO,), (Factor(law, call.kind),)),)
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
        hint = "An exponent must be linear in t. For another shape, declare a law."
        raise line.error(
            f"exp({argument!r}) has no Laplace transform here", hint, kind=NotApplicableError
        )
    slope = parts.get(T, ZERO)
    rate = negated(slope) if looks_negative(slope) else -slope
    return (Piece(exp(parts.get(ONE, ZERO)), (rate,)),)
