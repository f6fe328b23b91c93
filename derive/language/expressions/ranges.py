"""A comparison such as 0 <= n < N, as the range of an index."""

from __future__ import annotations

from derive.language.expressions.scope import Scope
from derive.language.expressions.syntax import COMPARISON, Node, NodeKind
from derive.model.expression import INFINITY, Expr
from derive.model.ranged import IndexRange

USAGE = "Write 1 <= n <= N, or n >= 1, or n = 1, 2, ..., N. An end may hold another index."


def compared_index(node: Node, scope: Scope) -> Node:
    """The operand that is the index: the middle one of three, or the undeclared one of two."""
    is_comparison = node.kind == NodeKind.CALL and node.value == COMPARISON
    if not is_comparison or len(node.children) > 3:
        raise scope.error(node, "this is not the range of an index", USAGE)
    operands = node.children[1:2] if len(node.children) == 3 else node.children
    for operand in operands:
        if operand.kind == NodeKind.NAME and operand.value not in scope.parameters:
            return operand
    cause = "this range has no index: a name that stands alone and is no parameter"
    raise scope.error(node, cause, USAGE)


def index_range(node: Node, scope: Scope) -> IndexRange:
    index = compared_index(node, scope)
    operands, signs = list(node.children), list(node.operators[1:])
    if len({sign[0] for sign in signs}) > 1:
        raise scope.error(node, "the signs of this range point both ways", USAGE)
    if signs[0][0] == ">":
        operands.reverse()
        signs.reverse()
    at = operands.index(index)
    if at == 0:
        raise scope.error(node, f"the range of {index.value} has no lower end", USAGE)
    low = scope.build(operands[0])
    if "=" not in signs[0]:
        low += 1
    high: Expr = INFINITY
    if len(operands) == 3 and (operands[2].value != "inf" or "inf" in scope.parameters):
        high = scope.build(operands[2])
        if "=" not in signs[1]:
            high -= 1
    return IndexRange(index.value, low, high)
