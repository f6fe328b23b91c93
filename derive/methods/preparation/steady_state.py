"""The questions that balance equations, which have no start, can answer."""

from __future__ import annotations

from derive.errors import UnsuitableError
from derive.model.expression import Expr, Frequency, T, Term
from derive.model.operators import Accumulated, Laplace, Total
from derive.model.records import ModelRecord
from derive.model.traversal import nodes


def check_determined(model: ModelRecord, planned: Expr) -> None:
    """Refuse a measure that needs more than the model's equations say."""
    if model.notation.has_start:
        return
    for node in nodes(planned):
        if isinstance(node, Laplace):
            model.require_start(
                "a generating function" if model.is_discrete else "a Laplace transform"
            )
        if isinstance(node, Term) and node.absorbing:
            model.require_start("the time to reach a state")
        if isinstance(node, Accumulated | Total) or (isinstance(node, Term) and node.order > 0):
            model.require_start("a total over time")
        if node == T:
            model.require_start("a function of t")
        if isinstance(node, Frequency) and not model.notation.has_rates:
            raise UnsuitableError(
                "these balance equations give the probabilities, but not the rates between states",
                hint="Write for each state: its rate out times its probability = the flows into it.",
            )
