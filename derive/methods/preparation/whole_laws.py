"""Which laws of a model must be on the whole numbers."""

from __future__ import annotations

from collections.abc import Mapping

from derive.laws.whole import require_whole
from derive.model.expression import FactorKind
from derive.model.generating_functions import Pgf, PgfDifference
from derive.model.operators import Mass
from derive.model.partial_measures import meaningful
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import Renewal
from derive.model.traversal import nodes


def whole_laws(model: ModelRecord) -> set[str]:
    """All in discrete time, and otherwise those whose masses or generating functions are taken."""
    if model.is_discrete or not model.laws:
        return set(model.laws)
    values = [measure.expression for measure in meaningful(model.measures).values()]
    values += [move.weight for move in model.system.transitions]
    return {node.law for node in nodes(*values) if isinstance(node, Mass | Pgf | PgfDifference)}


def require_step_laws(renewal: Renewal, laws: Mapping[str, Distribution]) -> None:
    """Refuse laws that cannot count the steps of a kernel in discrete time."""
    functions = [*(q.function for q in renewal.kernel.values()), *renewal.functions.values()]
    functions += [item.function for row in renewal.equations.values() for item in row.forcing]
    factors = {factor for function in functions for piece in function for factor in piece.factors}
    for name, kind, _ in sorted(factors):
        if name in laws:
            require_whole(name, laws[name], is_positive=kind == FactorKind.NEXT_MASS)
