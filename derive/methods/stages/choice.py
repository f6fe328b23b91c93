"""Which method gives a ranged model's formulas for every size."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

from derive.errors import NotApplicableError
from derive.laws import simplest
from derive.laws.declared import all_resolved
from derive.methods.birth_death.every_size import EverySize, set_sizes
from derive.methods.stages.solver import StageSolver
from derive.model.expression import Expr
from derive.model.records import Distribution, ModelRecord

SizedSolver: TypeAlias = EverySize | StageSolver


def sized_solver(
    model: ModelRecord, laws: Mapping[str, Distribution], fix: Callable[[Expr], Expr] | None = None
) -> SizedSolver:
    """That of a birth-and-death chain, or else of stages. Without `fix`, sizes that are set are put in."""
    fix = fix or set_sizes(model)
    if model.indexed_laws:
        laws = model.with_members({**model.declared_stated, **laws})
        _require_uniform(model, laws)
    laws = {name: simplest(law) for name, law in all_resolved(laws).items()}
    try:
        return EverySize(model, laws, fix)
    except NotApplicableError as error:
        try:
            return StageSolver(model, laws, fix)
        except NotApplicableError as other:
            raise other if model.indexed_laws else error from None


def _require_uniform(model: ModelRecord, laws: Mapping[str, Distribution]) -> None:
    """A formula in n cannot put in a law that one member alone has, or lacks."""
    for family, law in model.indexed_laws.items():
        for name in (*model.laws, *laws):
            head, *indices = name.rsplit("_", len(law.indices))
            if head != family or not indices or not all(map(str.isdigit, indices)):
                continue
            is_apart = not laws[name].is_member if name in laws else family in laws
            if is_apart:
                raise NotApplicableError(f"{name} has a law of its own, apart from {law.written}")
