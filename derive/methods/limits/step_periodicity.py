"""Whether a chain in discrete time is periodic, with finitely or infinitely many states."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cache

from derive.algebra.identity import is_zero, shortest
from derive.language.models.unrolling import unrolled
from derive.methods.preparation.step_rows import step_rows
from derive.model.expression import Expr, Num, Sym, add
from derive.model.records import ModelRecord
from derive.model.traversal import substitute
from derive.runtime.core.periodicity import class_periods


def _rows(model: ModelRecord) -> dict[str, dict[str, Expr]]:
    """P among the model's states. What a cut holds back at the top level does not count as a stay."""
    if model.levels is None:
        return step_rows(model.system.as_diagram())
    rows = step_rows(unrolled(model, {}, model.levels + 1).system.as_diagram())
    kept = set(model.system.states)
    return {i: {j: p for j, p in row.items() if j in kept} for i, row in rows.items() if i in kept}


def is_periodic_at(model: ModelRecord, values: Mapping[str, Fraction]) -> bool:
    """Whether it is periodic at these values, and generic ones of the other parameters."""
    numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}

    @cache
    def is_possible(p: Expr) -> bool:
        try:
            return not is_zero(substitute(p, numbers))
        except ZeroDivisionError:
            return True

    links = {i: [j for j, p in row.items() if is_possible(p)] for i, row in _rows(model).items()}
    return bool(class_periods(links, model.system.as_diagram().start))


def is_periodic_as_written(model: ModelRecord) -> bool:
    """Whether it is periodic for all values, or at the model's own."""
    own = {name: p.value for name, p in model.parameters.items() if p.value is not None}
    return is_periodic_at(model, {}) or is_periodic_at(model, own)


def needed_stays(model: ModelRecord) -> Expr | None:
    """The sum of the chances of staying, if the chain is periodic where all are 0 that can be."""
    rows, diagram = _rows(model), model.system.as_diagram()
    stays = {i: shortest(row[i]) for i, row in rows.items()}
    certain = {i for i, p in stays.items() if isinstance(p, Num) and p.value}
    links = {i: [j for j in row if j != i or i in certain] for i, row in rows.items()}
    if not class_periods(links, diagram.start):
        return None
    recurrent = diagram.recurrent_states()
    return add(*dict.fromkeys(p for i, p in stays.items() if i in recurrent))
