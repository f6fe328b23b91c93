"""Whether an expression is a function of time."""

from __future__ import annotations

from derive.model.expression import Expr, Named, T, Term
from derive.model.operators import Accumulated, AtTime, Average, Laplace, Moment, Total, Variance
from derive.model.ranged_terms import RangedTerm


def is_timed(node: Expr) -> bool:
    if isinstance(node, Named):
        return is_timed(node.definition)
    if isinstance(node, Accumulated | AtTime | Average | Laplace | Moment | Variance):
        return False
    if isinstance(node, Total | RangedTerm):
        return True
    return node == T or isinstance(node, Term) or any(map(is_timed, node.children))
