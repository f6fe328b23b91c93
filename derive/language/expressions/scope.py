"""Syntax trees to expressions: what each name and call means."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from math import factorial
from typing import Generic, TypeVar, assert_never

from derive.errors import DeriveError, TooLargeError, did_you_mean
from derive.language.expressions.circular import CIRCULAR, PI, is_linear_in_time
from derive.language.expressions.discrete import DISCRETE_FUNCTIONS, discrete_call
from derive.language.expressions.syntax import Node, NodeKind, parse
from derive.language.expressions.whole_laws import WHOLE_LAW_USAGE, whole_law_term
from derive.language.text import input_limits, numbers
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import key_of
from derive.model.expression import (
    Expr,
    Factor,
    FactorKind,
    Mul,
    Num,
    Sym,
    add,
    exp,
    integral,
    magnitude,
    mean_of,
    mul,
    power,
    split_coefficient,
    terms_of,
)
from derive.model.operators import LAW_FUNCTIONS, Bound, Log
from derive.model.records import LawDeclaration, Parameter

V = TypeVar("V")
AGES = ("x", "y", "z", "u")
# The argument list that marks a call where a name is both a parameter and a function, as mu(x) is.
VARIABLE_ARGUMENT = re.compile(
    r"[(\[{]\s*(?:(?:[xyzu0]\s*,\s*)?t|[xyzu](?:\s*,\s*0)?|0|s)\s*[)\]}]"
)
_ELEMENTARY = ("exp", "sqrt", "log", "ln")
# The largest exact power of a number that is computed: about 30,000 digits.
_MOST_POWER_BITS = 100_000


class Names(Generic[V]):
    """Things by name, found under any spelling of the name."""

    def __init__(self, items: Iterable[tuple[str, V]] = ()):
        self._items = {key_of(name): (name, value) for name, value in items}

    def __contains__(self, name: str) -> bool:
        return key_of(name) in self._items

    def __getitem__(self, name: str) -> V:
        return self._items[key_of(name)][1]

    def __setitem__(self, name: str, value: V) -> None:
        self._items[key_of(name)] = name, value

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self._items.values())

    def __len__(self) -> int:
        return len(self._items)


def spellings(names: Iterable[str]) -> Names[str]:
    """Each name as declared, under any of its spellings."""
    return Names((name, name) for name in names)


class Scope:
    """Parameters, elementary functions and the functions of laws. Subclasses add the rest.

    A function of a law at a variable becomes a LawFunction: Gbar(t) is Survival(G, t).
    """

    variables: tuple[str, ...] = ()
    reads_rates = False  # A rate in t may have sin, cos and pi.

    def __init__(self, parameters: Iterable[str], laws: Mapping[str, LawDeclaration] | None = None):
        self.parameters = spellings(parameters)
        declarations = parameters.values() if isinstance(parameters, Mapping) else ()
        self._symbols = {p.name: p.symbol for p in declarations if isinstance(p, Parameter)}
        self.laws = spellings(laws or {})
        self.law_functions: Names[tuple[FactorKind, str]] = Names()
        for law in (laws or {}).values():
            for kind, name in law.functions.items():
                self.law_functions[name] = kind, law.name
        self.snippet = Snippet.of("", "")
        # The indices of the sums and ranges that are being read.
        self.indices: dict[str, Bound] = {}

    def is_parameter(self, name: str) -> bool:
        return name in self.parameters

    def new_index(self, name: str) -> Bound:
        return Bound(name)

    def value_names(self) -> list[str]:
        return [*self.parameters, *self.variables]

    def function_names(self) -> list[str]:
        return [*_ELEMENTARY, *self.law_functions, *(["mean"] if self.laws else [])]

    def has_function(self, name: str) -> bool:
        return (
            name in self.law_functions
            or name in _ELEMENTARY
            or (name == "mean" and bool(self.laws))
        )

    def knows(self, name: str) -> bool:
        return name in spellings(self.value_names()) or self.has_function(name)

    def is_function(self, name: str, following: str) -> bool:
        """Whether `name`, before the text `following`, is a call and not a factor of a product."""
        if name in WHOLE_LAW_USAGE and not self.has_function(name):
            law, comma, _ = following[1:].partition(",")
            return bool(comma and law.strip() in self.laws) or not self.knows(name)
        if self._is_circular(name):
            return following != "*"
        if not self.has_function(name):
            return name in DISCRETE_FUNCTIONS and following != "*" and not self.knows(name)
        if name not in self.parameters:
            return True
        if name == "mean":
            return re.sub(r"\W.*", "", following[1:].lstrip(), flags=re.S) in self.laws
        return name not in _ELEMENTARY and bool(VARIABLE_ARGUMENT.match(following))

    def _is_circular(self, name: str) -> bool:
        return self.reads_rates and name in CIRCULAR and not self.knows(name)

    def tree(self, snippet: Snippet) -> Node:
        self.snippet = snippet
        return parse(snippet, self)

    def read(self, snippet: Snippet) -> Expr:
        outer = self.snippet
        try:
            return self.build(self.tree(snippet))
        finally:
            self.snippet = outer

    def sides(self, snippet: Snippet) -> tuple[Node, Node]:
        """The two sides of an equation."""
        node = self.tree(snippet)
        if node.kind != NodeKind.EQUATION:
            hint = "A line goes on from the one above only if an operator or an open bracket joins them."
            raise snippet.error("this is not an equation: it has no '='", hint)
        return node.children[0], node.children[1]

    def error(
        self, node: Node, cause: str, hint: str | None = None, kind: type[DeriveError] = DeriveError
    ) -> DeriveError:
        return self.snippet.error(cause, hint, node.start, kind)

    def text_of(self, node: Node) -> str:
        return " ".join(self.snippet.text[node.start : node.end].split())

    def build(self, node: Node) -> Expr:
        try:
            result = self._dispatch(node)
        except ZeroDivisionError:
            raise self.error(node, "this divides by zero") from None
        if node.kind in (NodeKind.SUM, NodeKind.POWER):
            self._check_size(node, result)
        return result

    def _dispatch(self, node: Node) -> Expr:
        match node.kind:
            case NodeKind.NUMBER:
                return self.number(node)
            case NodeKind.NAME:
                return self.indices.get(node.value) or self.name(node)
            case NodeKind.DERIVATIVE:
                return self.derivative(node)
            case NodeKind.CALL:
                return self.call(node)
            case NodeKind.GROUP:
                return self.group(node)
            case NodeKind.SUM:
                return self.sum(node)
            case NodeKind.PRODUCT:
                return self.product(node)
            case NodeKind.POWER:
                return self.power(node)
            case NodeKind.CONVOLUTION:
                return self.convolution(node)
            case NodeKind.ARROW:
                raise self.error(node, "an arrow belongs in a transition or in frequency(...)")
            case NodeKind.EQUATION:
                raise self.error(node, "an expression is expected here, not an equation")
            case _:
                assert_never(node.kind)

    def _check_size(self, node: Node, value: Expr) -> None:
        for term in terms_of(value):
            if numbers.too_long(split_coefficient(term)[0]):
                raise self.error(node, "this number has too many digits", kind=TooLargeError)
            if isinstance(term, Mul) and any(
                abs(n) > input_limits.EXPONENT for _, n in term.powers
            ):
                raise self._too_high(node)

    def _too_high(self, node: Node) -> DeriveError:
        return self.error(
            node, f"an exponent may be at most {input_limits.EXPONENT:,}", kind=TooLargeError
        )

    def number(self, node: Node) -> Expr:
        try:
            return Num(numbers.exact(node.value)[0])
        except ValueError as error:
            raise self.error(node, str(error), kind=TooLargeError) from None

    def name(self, node: Node) -> Expr:
        name = node.value
        if name in self.parameters:
            return self._symbols.get(self.parameters[name], Sym(self.parameters[name]))
        if name in self.variables:
            return Sym(name)
        if name in ("s", "t"):
            raise self.error(node, f"'{name}' is reserved, and this may not depend on it")
        if self.has_function(name):
            raise self.error(node, f"'{name}' is a function and needs an argument")
        if name == "pi" and self.reads_rates and re.search(r"(?<![^\W\d])t\b", self.snippet.text):
            return PI
        raise self.undeclared(node)

    def undeclared(self, node: Node) -> DeriveError:
        name, values = node.value, spellings(self.value_names())
        cuts = [
            i for i in range(1, min(len(name), 40)) if name[:i] in values and self.knows(name[i:])
        ]
        otherwise = "Declare it under [parameters]."
        hint = did_you_mean(name, [*values, *self.function_names()], otherwise)
        if cuts:
            hint = f"Did you mean the product '{name[: cuts[-1]]} {name[cuts[-1] :]}'?"
        return self.error(node, f"'{name[:100]}' is not declared", hint)

    def call(self, node: Node) -> Expr:
        name, marks = node.value, node.marks
        if name in _ELEMENTARY and not marks:
            x = self.build(self.only_argument(node))
            if name == "exp":
                return exp(x)
            return power(x, Fraction(1, 2)) if name == "sqrt" else Log(x)
        if self._is_circular(name) and not marks:
            angle = self.build(self.only_argument(node))
            if not is_linear_in_time(angle):
                cause = f"the angle of {name} must be linear in t"
                raise self.error(node, cause, f"Write {name}(2 pi t / period + phase).")
            return CIRCULAR[name](angle)
        if name in DISCRETE_FUNCTIONS and not marks and not self.has_function(name):
            return discrete_call(node, self)
        if name in WHOLE_LAW_USAGE and not self.has_function(name):
            return self._whole_law_call(node)
        if name == "mean" and not marks:
            return mean_of(self.pick(self.only_argument(node), self.laws, "law"))
        if name not in self.law_functions:
            if self.knows(name):
                raise self.error(node, f"{name}{marks}(...) has no meaning here")
            raise self.undeclared(node)
        kind, law = self.law_functions[name]
        argument = self.build(self.only_argument(node))
        if marks.startswith("~") and kind != FactorKind.HAZARD:
            factor = Factor(law, FactorKind.DENSITY if kind == FactorKind.CDF else kind)
            return transform_derivative(factor, argument, len(marks) - 1)
        if marks == "'" and kind == FactorKind.CDF:
            kind, marks = FactorKind.DENSITY, ""
        if marks or not (isinstance(argument, Sym) and argument.name in self.variables):
            raise self.error(node, f"{self.text_of(node)} has no meaning here", self.law_hint(law))
        return LAW_FUNCTIONS[kind](Sym(law), argument)

    def _whole_law_call(self, node: Node) -> Expr:
        name, usage = node.value, WHOLE_LAW_USAGE[node.value]
        if len(node.children) != 2 or node.marks.strip("'" * (name == "pgf")):
            raise self.error(node, f"{name} takes a law and a number", usage)
        law = self.pick(node.children[0], self.laws, "law")
        return whole_law_term(name, law, self.build(node.children[1]), len(node.marks))

    def law_hint(self, law: str) -> str:
        return f"A law gives the constants mean({law}) and {law}~(z), and functions of time or age."

    def only_argument(self, node: Node) -> Node:
        if len(node.children) != 1:
            raise self.error(
                node, f"{node.value} takes one argument", "Write a decimal with a point."
            )
        return node.children[0]

    def pick(self, node: Node, names: Names[V], what: str) -> V:
        """The entry of `names` that the node spells. `what` is their noun in the error message."""
        word = self.text_of(node).replace(" ", "_")
        word = node.value if node.kind in (NodeKind.NAME, NodeKind.NUMBER) else word
        if word not in names:
            listed = f"The {what}s are {', '.join(list(names)[:20])}." if names else None
            raise self.error(
                node, f"'{self.text_of(node)}' is not a {what}", did_you_mean(word, names, listed)
            )
        return names[word]

    def group(self, node: Node) -> Expr:
        if len(node.children) > 1:
            hint = "Write a decimal with a point."
            raise self.error(node.children[1], "a comma cannot stand before this", hint)
        return self.build(node.children[0])

    def sum(self, node: Node) -> Expr:
        signed = zip(node.operators, map(self.build, node.children), strict=True)
        return add(*(-term if sign == "-" else term for sign, term in signed))

    def product(self, node: Node) -> Expr:
        result: Expr = Num(1)
        for i, (operator, child) in enumerate(zip(node.operators, node.children, strict=True)):
            factor = self.build(child)
            if i and not operator and node.operators[i - 1] == "/":
                raise self._ambiguous(node, i)
            if i and not operator and child.kind == node.children[i - 1].kind == NodeKind.NUMBER:
                raise self.error(
                    child, "two numbers stand side by side", "Join them, or write * between."
                )
            result = result / factor if operator == "/" else mul(result, factor)
            self._check_size(child, result)
        return result

    def _ambiguous(self, node: Node, i: int) -> DeriveError:
        """The error for "a/b c", where c is the child with index i."""
        last = next(
            (j for j in range(i, len(node.children)) if node.operators[j]), len(node.children)
        )
        above = self.text_of(node._replace(end=node.children[i - 2].end))
        below = self.text_of(node.children[i - 1])
        after = self.text_of(node.children[i]._replace(end=node.children[last - 1].end))
        hint = f"Write ({above}/{below}) {after} or {above}/({below} {after})."
        return self.error(node.children[i], f"'{above}/{below} {after}' is ambiguous", hint)

    def power(self, node: Node) -> Expr:
        below, above = node.children
        if below.kind == NodeKind.NAME and below.value == "e" and not self._has_value("e"):
            return exp(self.build(above))
        base, exponent = self.build(below), self.build(above)
        if isinstance(exponent, Num):
            coefficient = Fraction(split_coefficient(base)[0])
            bits = max(coefficient.numerator.bit_length(), coefficient.denominator.bit_length())
            if (
                magnitude(exponent.value) > input_limits.EXPONENT
                or bits * magnitude(exponent.value) > _MOST_POWER_BITS
            ):
                raise self._too_high(above)
        return power(base, exponent)

    def _has_value(self, name: str) -> bool:
        return name in self.indices or self.knows(name)

    def derivative(self, node: Node) -> Expr:
        raise self.error(node, f"{node.value} belongs in differential equations")

    def convolution(self, node: Node) -> Expr:
        raise self.error(node, "a convolution belongs in the equations of a renewal model")


def transform_derivative(factor: Factor, argument: Expr, n: int) -> Expr:
    """The n-th derivative of the Laplace transform of a factor."""
    return (-1) ** n * factorial(n) * integral([argument] * (n + 1), [factor])
