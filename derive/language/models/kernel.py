"""The kernel of a renewal model: its q's and other known functions of t."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import shortest
from derive.errors import DeriveError, Mistakes
from derive.language.expressions.scope import Names, Scope
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.models.convolutions import (
    as_survival,
    density_of,
    has_term,
    without_integrals,
)
from derive.language.models.known_functions import time_function, varies
from derive.language.models.weibull_terms import WeibullTerms
from derive.language.text.integrals import as_density
from derive.language.text.snippets import Snippet, statements
from derive.language.text.spelling import key_of
from derive.laws.family import Age
from derive.model.equation_operators import (
    Convolution,
    FunctionAt,
    KernelCdf,
    KernelDensity,
    KnownFunction,
    TimeDerivative,
    TimeIntegral,
    TimesDt,
    UnknownFunction,
)
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Sym,
    T,
    add,
    mul,
)
from derive.model.letters import NAME
from derive.model.operators import LAW_FUNCTIONS, Cdf
from derive.model.records import LawDeclaration, Parameter
from derive.model.systems import Kernel, TimeFunction
from derive.model.traversal import nodes, rewrite

_INDICES = re.compile(r"(?:(\d)(\d)|(\d+)_(\d+))(?:_?via_?(\d+(?:_\d+)*))?")
_DEFINED = re.compile(rf"({NAME})\s*(?:\(\s*t\s*\))?\s*=")
# dQ01(t)/dt = and d/dt Q01(t) = and Q01'(t) =
_DERIVATIVE_OF_Q = re.compile(
    r"(?:d\s*Q(\w+)\s*\(t\)\s*/\s*dt|d\s*/\s*dt\s*Q(\w+)\s*\(t\)|Q(\w+)'\s*\(t\))\s*="
)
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


class KernelScope(Scope):
    """Adds t and the kernel's functions of t: q01(t), Q01(t), and known ones such as M0(t).

    `plain` has each one as a sum of products, `written` as it was typed, and `places` its line.
    """

    variables = ("t",)

    def __init__(
        self, parameters: Mapping[str, Parameter], laws: dict[str, LawDeclaration], text: str
    ):
        """Weibull laws that `text`, the kernel and equations, spells out will join `laws`."""
        super().__init__(parameters, laws)
        self.weibulls = WeibullTerms(laws, " ".join([text, *parameters, *laws]))
        self.bound: list[str] = []  # The variables of the integrals being read.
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

    def value_names(self) -> list[str]:
        return [*super().value_names(), *self.bound]

    def name(self, node: Node) -> Expr:
        return Age(node.value) if node.value in self.bound else super().name(node)

    def call(self, node: Node) -> Expr:
        name = node.value
        if name == "int" and not self.knows(name):
            return self._integral(node)
        function = self.function_of_time(node)
        if function is None:
            return super().call(node)
        is_differential = bool(self.bound) and isinstance(function, UnknownFunction)
        if node.marks == "'" and is_differential:
            function = TimeDerivative(function)
        elif node.marks == "'" and isinstance(function, Cdf | KernelCdf):
            function = density_of(function)
        elif node.marks:
            raise self.error(node, f"write {name}(t) here")
        if self.bound:
            return FunctionAt(function, self.build(self.only_argument(node)))
        if self.text_of(self.only_argument(node)) != "t":
            hint = "Another time belongs under an integral: ∫₀ᵗ g(u) R(t - u) du."
            raise self.error(node, f"write {name}(t) here", hint)
        return function

    def function_of_time(self, node: Node) -> Expr | None:
        """The function that a call names, at t. Outside integrals, those of laws are left to `Scope`."""
        name = node.value
        if name in self.law_functions:
            kind, law = self.law_functions[name]
            is_transform = node.marks.startswith("~")
            return LAW_FUNCTIONS[kind](Sym(law), T) if self.bound and not is_transform else None
        if passage := passage_of(name):
            function = KernelDensity if name[0] == "q" else KernelCdf
            return function(Sym(self.use_kernel(kernel_name(*passage), node)))
        return KnownFunction(Sym(self.known[name])) if name in self.known else None

    def _integral(self, node: Node) -> Expr:
        usage = "Write ∫₀ᵗ f(u) du, or int(f(u), u, 0, t)."
        if len(node.children) != 4 or self.text_of(node.children[2]) != "0":
            raise self.error(node, "an integral here runs from 0 to t", usage)
        body, named, _, upper = node.children
        if self.text_of(upper) not in ("t", *self.bound):
            raise self.error(upper, "an integral here runs from 0 to t", usage)
        end = self.build(upper)
        if named.kind != NodeKind.NAME or named.value in self.bound:
            raise self.error(named, "the variable of an integral must be a new name", usage)
        self.bound.append(named.value)
        try:
            variable = Age(named.value)
            integrand = self.build(body)
            differential = self._differential(body, variable)
            if differential != variable:
                integrand /= self.build(_last_factor(body))
        finally:
            self.bound.pop()
        return TimeIntegral(integrand, variable, end, differential)

    def _differential(self, body: Node, variable: Age) -> Expr:
        """G(u) where an integrand ends in G'(u), which is how dG(u) is respelt. Otherwise u."""
        last = _last_factor(body)
        if last.kind != NodeKind.CALL or last.marks != "'":
            return variable
        function = self.function_of_time(last)
        at_variable = self.build(self.only_argument(last)) == variable
        return FunctionAt(function, variable) if function and at_variable else variable

    def convolution(self, node: Node) -> Expr:
        if self.bound:
            raise self.error(node, "@ cannot stand under an integral", "Write a second integral.")
        *firsts, result = map(self.build, node.children)
        for first in reversed(firsts):
            result = Convolution(first, result)
        return result

    def use_kernel(self, name: str, node: Node) -> str:
        if name not in self.kernel:
            raise self.error(node, f"{name} is not defined above this line")
        return name

    def define(self, block: Snippet) -> None:
        mistakes = Mistakes()
        for line in statements(block):
            with mistakes:
                self._read_definition(line)
        mistakes.raise_any()

    def _read_definition(self, line: Snippet) -> None:
        differential = None
        if derivative := _DERIVATIVE_OF_Q.match(line.text):
            line = line[:0] + f"q{''.join(derivative.groups(''))}(t) =" + line[derivative.end() :]
        elif re.match(r"d\s*Q_?\d", line.text):
            differential = as_density(line)
            line = differential or line
        match = _DEFINED.match(line.text)
        if not match:
            raise line.error("this defines no function of t", "Write q01(t) = a exp(-(a + b) t).")
        written = self.read(line[match.end() :])
        self._define(match[1], line, TimesDt(written) if differential else written)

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
        value = self.resolved(written.argument if isinstance(written, TimesDt) else written, line)
        if passage and name[0] == "Q":
            function, written = self._density(value, name, line), TimeDerivative(written)
        else:
            function = self.time_function(value, line)
        self.plain[key], self.places[key] = function, line
        if passage:
            self.kernel[key] = Kernel(key, *passage, time_functions.stable(function), written)
        else:
            self.known[name] = name
            self.written[name] = written

    def resolved(self, written: Expr, line: Snippet) -> Expr:
        """An expression as typed, in functions of t and their convolutions."""
        return without_integrals(written, line)

    def _density(self, cdf: Expr, name: str, line: Snippet) -> TimeFunction:
        """The derivative of a Q. That of an integral is its integrand, and needs no closed form."""
        integrals = [node for node in nodes(cdf) if isinstance(node, Convolution)]
        integrands, rest = [], []
        try:
            terms = collect(cdf, varies) if integrals else {cdf: ONE}
        except NotPolynomialError:
            terms = {cdf: ONE}
        for monomial, c in terms.items():
            is_integral = isinstance(monomial, Convolution) and ONE in monomial.args
            if is_integral and not has_term(integrand := mul(*monomial.children), KernelCdf):
                integrands.append(c * integrand)
            else:
                rest.append(c * monomial)
        function = self.time_function(add(*rest), line)
        density = time_functions.derivative(function)
        start = time_functions.initial_value(function)
        if density is None or start is None or shortest(start) != ZERO:
            raise line.error(
                f"{name} must be made of cdfs and be 0 at t = 0",
                f"Define q{key_of(name)[1:]} instead.",
            )
        if not integrands:
            return density
        return time_functions.gather(density + self.time_function(add(*integrands), line))

    def time_function(self, value: Expr, line: Snippet) -> TimeFunction:
        def named(node: Expr) -> Expr | None:
            if isinstance(node, Convolution):
                return Convolution(*map(self.weibulls.named, node.args))
            return None

        value = self.weibulls.named(rewrite(rewrite(value, as_survival), named))
        return self.weibulls.merged(time_function(value, line, self.plain))


def _last_factor(node: Node) -> Node:
    is_product = node.kind == NodeKind.PRODUCT and node.operators[-1] != "/"
    return node.children[-1] if is_product else node
