"""The parameters that are the variables of generating functions."""

from __future__ import annotations

from derive.model.expression import INFINITY, Expr, Pow
from derive.model.operators import Sum
from derive.model.records import ModelRecord
from derive.model.traversal import inline, nodes, symbols, without_dependents


def series_variables(model: ModelRecord, *others: Expr) -> set[str]:
    """Each z of a weight z^n in an infinite sum, among the model's measures and `others`.

    A parameter of the rates is not one, wherever else it stands.
    """
    if model.ranged is None or not model.ranged.is_infinite:
        return set()
    found: set[str] = set()
    for series in nodes(*map(inline, (*model.ranged.measures.values(), *others))):
        if isinstance(series, Sum) and series.high == INFINITY:
            for node in nodes(series.body):
                if isinstance(node, Pow) and series.index in nodes(node.exponent):
                    found.update(symbols(node.base))
    ranged = model.ranged
    rates = [move.weight for move in ranged.transitions]
    rates += [piece.value for pieces in ranged.rates.values() for piece in pieces]
    found -= set(symbols(*map(without_dependents, rates)))
    return found & model.independent_parameters.keys()
