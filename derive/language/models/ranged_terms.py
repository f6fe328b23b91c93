"""Reading the members and ranges in the terms of a ranged model's measures."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import ExitStack

from derive.language.expressions.discrete import index_limit, indexed_by
from derive.language.expressions.scope import Names, Scope, spellings
from derive.language.expressions.syntax import Node, NodeKind
from derive.model.expression import INFINITY, ZERO, Expr, Num, Sym
from derive.model.ranged import Member, member
from derive.model.ranged_terms import Arrow, Clock, Each
from derive.model.traversal import nodes

_INDICES = re.compile(r"(.+?)((?:_m?\d+)+)")
_RANGE_HINT = "Write a range as 0 <= n < N, or as n >= 1."


def member_of(name: str, indexed: Mapping[str, int]) -> Member:
    """The member that an unrolled state or unknown is. A plain name has no indices."""
    if _INDICES.fullmatch(name):
        parts = name.split("_")
        for count in range(1, len(parts)):
            head, tail = "_".join(parts[:-count]), parts[-count:]
            if indexed.get(head) == count and all(re.fullmatch(r"m?\d+", i) for i in tail):
                return member(head, *(Num(int(i.replace("m", "-"))) for i in tail))
    return member(name)


class MemberReader:
    """Reads P[n-1], and the arguments of probability(...) and its like, in a scope."""

    def __init__(
        self, scope: Scope, indexed: Mapping[str, int], states: Names[str], laws: Collection[str]
    ):
        """`laws` are those with an index."""
        self.scope, self.indexed, self.states, self.laws = scope, indexed, states, laws

    def is_law(self, node: Node) -> bool:
        """Whether a node is an indexed law, as G, or a member of one, as G[n]."""
        head = node.children[0] if node.value == "[]" else node
        return head.kind == NodeKind.NAME and head.value in self.laws

    def member(self, node: Node) -> Member:
        """An indexed name with its indices, or the name of a state."""
        scope = self.scope
        if node.kind != NodeKind.CALL or node.value != "[]":
            return member_of(scope.pick(node, self.states, "state"), self.indexed)
        head, *indices = node.children
        name = scope.pick(head, spellings(self.indexed), "name with an index")
        if len(indices) != self.indexed[name]:
            count = self.indexed[name]
            raise scope.error(node, f"{name} has {count} {'index' if count == 1 else 'indices'}")
        return member(name, *map(scope.build, indices))

    def listed(self, node: Node, transitions: bool = False) -> list[Expr]:
        """The states or transitions of a term, each under the ranges of the indices that it has."""
        scope = self.scope
        written = [child for child in node.children if not _is_range(child)]
        if not written:
            raise scope.error(node, f"{node.value}(...) has a range, but lists nothing")
        with ExitStack() as stack:
            ranges = []
            for child in filter(_is_range, node.children):
                name, low, high = self._range(child)
                index = stack.enter_context(indexed_by(name.value, name, scope))
                ranges.append((child, index, low, high))
            items = list(map(self._transition if transitions else self.member, written))
        for child, index, low, high in reversed(ranges):
            if index not in nodes(*items):
                raise scope.error(child, f"nothing that is listed has the index {index.name}")
            items = [Each(i, index, low, high) if index in nodes(i) else i for i in items]
        return items

    def _transition(self, node: Node) -> Expr:
        if node.kind == NodeKind.ARROW:
            return Arrow(*map(self.member, node.children))
        if self.is_law(node):
            return Clock(self.member(node) if node.children else member(node.value))
        text = self.scope.text_of(node)
        if node.value == "[]" or (text in self.states and text not in self.scope.laws):
            cause = "frequency counts transitions or clocks"
            raise self.scope.error(node, cause, "Write frequency(A -> B).")
        return Clock(Sym(self.scope.pick(node, self.scope.laws, "law")))

    def _range(self, node: Node) -> tuple[Node, Expr, Expr]:
        """The index of a comparison and its ends, both included. The lowest index is 0 by default."""
        scope, operands, signs = self.scope, list(node.children), list(node.operators[1:])
        if all(sign.startswith(">") for sign in signs):
            operands.reverse()
            signs = [sign.replace(">", "<") for sign in reversed(signs)]
        fresh = [
            i
            for i, operand in enumerate(operands)
            if operand.kind == NodeKind.NAME
            and operand.value not in (*scope.indices, "inf")
            and not scope.knows(operand.value)
        ]
        at = 1 if len(operands) == 3 else next(iter(fresh), None)
        is_ordered = len(operands) <= 3 and all(sign.startswith("<") for sign in signs)
        if at is None or not is_ordered or operands[at].kind != NodeKind.NAME:
            raise scope.error(node, "this is not the range of a new index", _RANGE_HINT)
        low: Expr = ZERO
        high: Expr = INFINITY
        if at > 0:
            low = index_limit(operands[0], scope) + int(signs[0] == "<")
        if at < len(operands) - 1:
            high = index_limit(operands[-1], scope)
            high = high - 1 if signs[-1] == "<" and high != INFINITY else high
        return operands[at], low, high


def _is_range(node: Node) -> bool:
    return node.kind == NodeKind.CALL and node.value == "<"
