"""What min, max, abs, n!, binomial, sum, prod and root mean. A declared name wins over each."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from derive.errors import DeriveError, TooLargeError
from derive.language.expressions.syntax import Node, NodeKind
from derive.model.expression import INFINITY, Expr, Num, Term
from derive.model.operators import Binomial, Bound, Factorial, Max, Min, Product, Sum, whole_number
from derive.model.ranged import Member
from derive.model.ranged_terms import RangedTerm
from derive.model.timing import is_timed
from derive.model.traversal import nodes, size
from derive.model.zeros import RealRoot

DISCRETE_FUNCTIONS = ("min", "max", "abs", "factorial", "binomial", "sum", "prod", "root")
# The limit on the size of a sum or product between two numbers, which is written out at once.
_MOST_SYMBOLS = 100_000
_INFINITE = ("inf", "infty", "infinity", "oo")


class Reader(Protocol):
    """The part of a `Scope` that these functions need."""

    indices: dict[str, Bound]

    def knows(self, name: str) -> bool: ...

    def new_index(self, name: str) -> Bound: ...

    def build(self, node: Node) -> Expr: ...

    def is_parameter(self, name: str) -> bool: ...

    def error(
        self, node: Node, cause: str, hint: str | None = None, kind: type[DeriveError] = DeriveError
    ) -> DeriveError: ...


def discrete_call(node: Node, scope: Reader) -> Expr:
    if node.value in ("sum", "prod"):
        return _iterated(node, scope)
    if node.value == "root":
        return _root(node, scope)
    arguments = [scope.build(child) for child in node.children]
    match node.value, arguments:
        case "min", [_, _, *_]:
            return Min.of(*arguments)
        case "max", [_, _, *_]:
            return Max.of(*arguments)
        case "abs", [x]:
            return Max.of(x, -x)
        case "binomial", [n, k]:
            return Binomial.of(n, k)
        case "factorial", [n]:
            if (whole_number(n) or 0) < 0:
                raise scope.error(node, f"{n!r} is negative, and has no factorial")
            return Factorial.of(n)
    wanted = {"binomial": "two arguments", "factorial": "one argument", "abs": "one argument"}
    raise scope.error(node, f"{node.value} takes {wanted.get(node.value, 'two or more arguments')}")


@contextmanager
def indexed_by(name: str, node: Node, scope: Reader) -> Iterator[Bound]:
    """Let `name` be an index for a while."""
    if name in scope.indices or name in ("s", "t") or scope.knows(name):
        raise scope.error(node, f"{name} has a meaning already", "Choose another index.")
    scope.indices[name] = index = scope.new_index(name)
    try:
        yield index
    finally:
        del scope.indices[name]


def index_limit(node: Node, scope: Reader) -> Expr:
    """An end of the range of an index, which may be inf."""
    is_word = node.kind == NodeKind.NAME and not scope.is_parameter(node.value)
    if is_word and node.value in _INFINITE:
        return INFINITY
    value = scope.build(node)
    if is_timed(value) or (isinstance(value, Num) and whole_number(value) is None):
        raise scope.error(node, "the limits of an index are whole numbers")
    return value


def _root(node: Node, scope: Reader) -> Expr:
    if len(node.children) != 4 or node.children[1].kind != NodeKind.NAME:
        cause = "root takes an expression, its variable and the two ends of an interval"
        raise scope.error(node, cause, "Write root(f, x, 0, 1).")
    body, name, first, last = node.children
    is_endless = last.kind == NodeKind.NAME and last.value in _INFINITE
    is_endless = is_endless and not scope.is_parameter(last.value)
    low, high = scope.build(first), INFINITY if is_endless else scope.build(last)
    with indexed_by(name.value, name, scope) as variable:
        root = RealRoot(scope.build(body), variable, low, high)
    if variable not in nodes(root.function):
        raise scope.error(body, f"this does not depend on {name.value}, so it has no root in it")
    if isinstance(width := high - low, Num) and width.value <= 0:
        raise scope.error(first, "the interval of a root is empty", "Give its lower end first.")
    if is_timed(root) or any(isinstance(part, Term | RangedTerm) for part in nodes(root)):
        cause = "a root may depend on parameters and laws, but not on t or on the model's states"
        raise scope.error(node, cause)
    return root


def _iterated(node: Node, scope: Reader) -> Expr:
    if len(node.children) != 4 or node.children[1].kind != NodeKind.NAME:
        cause = f"{node.value} takes an expression, its index and two limits"
        raise scope.error(node, cause, f"Write {node.value}(f, n, 0, N).")
    body, name, *ends = node.children
    low, high = (index_limit(end, scope) for end in ends)
    if low == INFINITY:
        raise scope.error(ends[0], "an index cannot begin at inf")
    with indexed_by(name.value, name, scope) as index:
        part = scope.build(body)
    whole = (Sum if node.value == "sum" else Product)(part, index, low, high)
    count = whole_number(high - low)
    if count is None or any(isinstance(n, Member) for n in nodes(part)):
        return whole
    if count * size(part) > _MOST_SYMBOLS:
        cause = f"written out, this has over {_MOST_SYMBOLS:,} symbols"
        raise scope.error(node, cause, kind=TooLargeError)
    return whole.rebuild(whole.args)
