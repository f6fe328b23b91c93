"""How far the numbers of a model can be trusted where its clocks overlap."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from derive.errors import NotApplicableError
from derive.laws.declared import all_resolved
from derive.methods.preparation.phase_models import markov_forms
from derive.methods.techniques.phases import Phases
from derive.model.expression import Expr, Num, Sym
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import Components
from derive.model.traversal import substitute

# Overlapping clocks with no phases are solved to 1e-6. A difference of two such values may err twice.
OVERLAP_ERROR = 2e-6


def overlap_error(
    model: ModelRecord, laws: Mapping[str, Distribution], values: Mapping[str, Fraction]
) -> float:
    """The relative error of numbers at these laws, or 0 if no more than rounding bears on them.

    It errs on the side of doubt: some measures may be exact although others are not.
    """
    numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}
    given = {
        name: Distribution(law.family, tuple(substitute(x, numbers) for x in law.arguments))
        for name, law in all_resolved(model.with_members(laws)).items()
        if name in model.laws
    }
    if isinstance(model.system, Components):
        general = given.keys() - markov_forms(given).keys()
        parts = [part for part in model.system.layout.components if general & set(part.laws)]
        has_repair = any(part.is_restored for part in model.system.layout.components)
        return OVERLAP_ERROR if has_repair and sum(part.units for part in parts) > 1 else 0.0
    try:
        Phases(model, given).all_written(frozenset())
    except NotApplicableError:
        return OVERLAP_ERROR
    return 0.0
