"""What a batch puts in the equations of a ranged diagram: a total rate out, and a sum in."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from derive.algebra.identity import normal
from derive.algebra.index_bounds import tidied
from derive.algebra.summation import split_constant
from derive.language.models.ranged.batches import mass_function
from derive.model.expression import INFINITY, ONE, ZERO, Expr, Sym
from derive.model.operators import Bound, Mass, Sum, whole_number
from derive.model.ranged import IndexRange, Member, RangedTransition
from derive.model.records import ModelRecord
from derive.model.traversal import substitute, symbols

# So many of a batch's lowest sources may have other clocks than the rest.
_MOST_APART = 3


def level_range(move: RangedTransition) -> IndexRange | None:
    """The range of the levels from which a batch leads, if its target moves with them."""
    assert move.batch is not None
    level = next(index for index in move.target.indices if move.batch.index in symbols(index))
    return next((r for r in move.ranges if r != move.batch and r.index in symbols(level)), None)


def at_index(move: RangedTransition, found: IndexRange, value: Expr) -> RangedTransition:
    """The move at one value of an index."""
    source, target, weight = (
        tidied(substitute(part, {Sym(found.index): value}))
        for part in (move.source, move.target, move.weight)
    )
    assert isinstance(source, Member) and isinstance(target, Member)
    ranges = tuple(r for r in move.ranges if r != found)
    return replace(move, source=source, target=target, weight=weight, ranges=ranges)


def by_clocks(
    move: RangedTransition, moves: Sequence[RangedTransition]
) -> list[RangedTransition] | None:
    """A batch in pieces, in the sources of each of which the same clocks run. None if they are many."""
    levels = level_range(move)
    if levels is None:
        return [move]
    n = Sym(levels.index)
    if not levels.is_infinite or n not in move.source.indices:
        return None
    place, count = move.source.indices.index(n), 0
    for timed in (m for m in moves if m.clock and m.source.name == move.source.name):
        index = timed.source.indices[place]
        span = next((r for r in timed.ranges if r.index in symbols(index)), None)
        edge = index + 1
        if span:
            edge = substitute(
                index, {Sym(span.index): span.low if span.is_infinite else span.high + 1}
            )
        apart = whole_number(normal(edge - levels.low))
        if apart is None or apart > _MOST_APART:
            return None
        count = max(count, apart)
    rest = tuple(r._replace(low=r.low + count) if r == levels else r for r in move.ranges)
    return [
        *(at_index(move, levels, levels.low + i) for i in range(count)),
        replace(move, ranges=rest),
    ]


def total_weight(move: RangedTransition, model: ModelRecord) -> Expr:
    """The sum of a batch's weights over its sizes."""
    assert move.batch is not None
    k, low = Bound(move.batch.index), move.batch.low
    factor, varying = split_constant(substitute(move.weight, {Sym(k.name): k}), k)
    if isinstance(varying, Mass) and normal(substitute(varying.argument, {k: low})) in (ZERO, ONE):
        is_whole = normal(substitute(varying.argument, {k: low})) == ZERO
        if whole_number(normal(varying.argument - k)) is not None:
            return factor if is_whole else factor * (1 - Mass(Sym(varying.law), ZERO))
    if factor != ONE and isinstance(varying, Member) and mass_function(move)[1] and model.ranged:
        # The reader has seen to it that all of its masses add up to 1.
        first, *others = model.ranged.rates[varying.name]
        is_listed = any(re.fullmatch(rf"{varying.name}_?\d+", name) for name in model.parameters)
        if (
            not others
            and not is_listed
            and whole_number(normal(varying.indices[0] - k)) is not None
        ):
            begin = substitute(first.member.indices[0], {Sym(r.index): r.low for r in first.ranges})
            if normal(substitute(varying.indices[0], {k: low}) - begin) == ZERO:
                return factor
    return factor * Sum(varying, k, low, INFINITY)


def summed_inflow(move: RangedTransition, flow: Expr, shortest: Mapping[Expr, Expr]) -> Expr:
    """The flow by every size into a state, whose source by the least size has the indices `shortest`."""
    levels, sizes = level_range(move), move.batch
    assert levels is not None and sizes is not None
    n, k = Sym(levels.index), Bound(sizes.index)
    indices = {**shortest, n: normal(shortest[n] + sizes.low) - k, Sym(k.name): k}
    factor, varying = split_constant(tidied(substitute(flow, indices)), k)
    return factor * Sum(varying, k, sizes.low, normal(shortest[n] + sizes.low - levels.low))
