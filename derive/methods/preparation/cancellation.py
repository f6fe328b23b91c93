"""Where the arithmetic of a measure can lose the digits that its solved values have."""

from __future__ import annotations

from derive.model.expression import Add, Expr, Num, Role, Sym, split_coefficient
from derive.model.operators import Log
from derive.model.traversal import nodes
from derive.model.zeros import ZeroOf, is_free_in


def cancelling_sums(value: Expr, in_steps: bool = False) -> list[Add]:
    """The sums in a measure with a minus sign. One such as 1 - p, of given numbers, is exact.

    The steps of an elimination have none, so they are searched only if `in_steps`.
    """
    found = list(nodes(value, into=lambda named: in_steps or named.role == Role.MEASURE))
    variables = {node.variable for node in found if isinstance(node, ZeroOf)}
    return [
        node
        for node in found
        if isinstance(node, Add)
        and not any(is_free_in(node, variable) for variable in variables)
        and len({split_coefficient(term)[0] < 0 for term in node.terms}) == 2
        and not all(isinstance(split_coefficient(term)[1], Num | Sym) for term in node.terms)
    ]


def can_lose_digits(planned: Expr) -> bool:
    """Whether a planned measure subtracts, or has a logarithm, which does so near 1."""
    has_logarithm = any(isinstance(n, Log) for n in nodes(planned))
    return has_logarithm or bool(cancelling_sums(planned))
