"""Sizes so small that the ranges do not reach the start."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from derive.errors import ModelWarning
from derive.model.expression import Expr, Num, Sym
from derive.model.operators import whole_number
from derive.model.ranged import Member, RangedSystem, member_name
from derive.model.records import ModelRecord
from derive.model.systems import Diagram
from derive.model.traversal import substitute, symbols, without_dependents


class StrayStartWarning(ModelWarning):
    """The numbers are those of a start that is never left. A search passes over such sizes."""


def stray_start(model: ModelRecord) -> str | None:
    """Says so if a start has no transition out of it, and lies above every range of its family.

    With U[n] for 1 <= n <= N, U[1] does at N = 0. With P[n] for 0 <= n <= N, P[0] does not.
    """
    ranged, diagram = model.ranged, model.system
    if ranged is None or not model.sizes or not isinstance(diagram, Diagram):
        return None
    sizes: dict[Expr, Expr] = {Sym(name): Num(size) for name, size in model.sizes.items()}
    for start in (piece.member for piece in ranged.start if not piece.ranges):
        indices = [n for index in start.indices if (n := _at(index, sizes)) is not None]
        if len(indices) < len(start.indices):
            continue
        name = member_name(start.name, indices)
        for place, own in enumerate(indices):
            tops = [_at(top, sizes) for top in _tops(ranged, start, place)]
            is_above = bool(tops) and all(top is not None and top < own for top in tops)
            if is_above and all(move.source != name for move in diagram.transitions):
                at = ", ".join(f"{size} = {value}" for size, value in model.sizes.items())
                return f"the start {start!r} lies outside every range at {at}, and is never left"
    return None


def _at(value: Expr, sizes: Mapping[Expr, Expr]) -> int | None:
    try:
        return whole_number(substitute(without_dependents(value), dict(sizes)))
    except ZeroDivisionError:
        return None


def _tops(ranged: RangedSystem, state: Member, place: int) -> Iterator[Expr]:
    """The highest value of one index of a family, in each statement where that is not a number."""
    for move in ranged.transitions:
        for end in (move.source, move.target):
            if end.name != state.name or not symbols(top := end.indices[place]):
                continue
            for index, low, high in reversed(move.ranges):
                step = whole_number(substitute(top, {Sym(index): Sym(index) + 1}) - top)
                top = substitute(top, {Sym(index): low if step and step < 0 else high})
            yield top
