"""The batches in equations. A sum such as that of c_k P_{n-k} lists them by where they end."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from derive.algebra.identity import normal
from derive.algebra.index_bounds import tidied
from derive.language.models.ranged.batches import with_series_summed
from derive.model.expression import INFINITY, Expr, Num, Sym
from derive.model.law_members import LawMember
from derive.model.operators import Max, whole_number
from derive.model.ranged import IndexRange, Member, RangedTransition
from derive.model.traversal import substitute, symbols

# So many of the lowest sources are listed one by one, where their batches begin at other sizes.
_MOST_LISTED = 8


def by_source(move: RangedTransition) -> list[RangedTransition] | None:
    """The inflow of one term as batches out of each source, or None if its jumps are bounded.

    P[n-k] -> P[n] for n >= 1 and 1 <= k <= n is P[n] -> P[n+k] for n >= 0 and k >= 1.
    """
    for row in (found for found in move.ranges if found.is_infinite):
        for inner in move.ranges:
            if row.index in symbols(inner.high) and (moves := _exchanged(move, row, inner)):
                return moves
    batch = move.batch
    if batch is None or any(batch.index in symbols(r.low, r.high) for r in move.ranges):
        return None
    return [with_series_summed(move)]


def _exchanged(
    move: RangedTransition, row: IndexRange, inner: IndexRange
) -> list[RangedTransition] | None:
    """With the order of the two ranges changed, so that n is the source's level and k the jump."""
    n, k = Sym(row.index), Sym(inner.index)

    def varies(*values: Expr) -> bool:
        return not {n.name, k.name}.isdisjoint(symbols(*values))

    others = tuple(found for found in move.ranges if found not in (row, inner))
    sources, targets = ([i for i in m.indices if varies(i)] for m in (move.source, move.target))
    if len(sources) != 1 or len(targets) != 1:
        return None
    reach, ahead = normal(inner.high - n), normal(targets[0] - n)
    if varies(reach, ahead, inner.low, *(end for r in others for end in (r.low, r.high))):
        return None
    old_n = n + k - ahead
    if not varies(shift := normal(sources[0] - n + k)):
        old_k, lowest, least = k - ahead + shift, shift - reach, inner.low + ahead - shift
    elif not varies(shift := normal(sources[0] - k)):
        old_k, lowest, least = n - shift, inner.low + shift, ahead - shift - reach
    else:
        return None
    move = _substituted(move, {n: old_n, k: old_k})
    lowest, least, first = normal(lowest), normal(least), normal(row.low + ahead)

    def sizes(low: Expr) -> IndexRange:
        return IndexRange(k.name, normal(low), INFINITY)

    # The equations begin at the level `first`, which sources below `free` reach by longer jumps only.
    free = normal(first - least)
    count = whole_number(normal(free - lowest))
    if count is not None and count <= _MOST_LISTED:
        levels = [normal(lowest + i) for i in range(count)]
        early = [
            replace(_substituted(move, {n: level}), ranges=(*others, sizes(first - level)))
            for level in levels
        ]
        begin = free if count > 0 else lowest
    else:
        below = IndexRange(n.name, lowest, normal(free - 1))
        early = [replace(move, ranges=(*others, below, sizes(first - n)))]
        begin = free if isinstance(free - lowest, Num) else Max.of(lowest, free)
    rest = replace(move, ranges=(*others, IndexRange(n.name, begin, INFINITY), sizes(least)))
    return [with_series_summed(piece) for piece in (*early, rest)]


def _substituted(move: RangedTransition, new: Mapping[Expr, Expr]) -> RangedTransition:
    def changed(member: Member) -> Member:
        return Member(member.args[0], *(normal(substitute(i, new)) for i in member.indices))

    clock = (
        LawMember(changed(move.clock.member)) if isinstance(move.clock, LawMember) else move.clock
    )
    weight = tidied(substitute(move.weight, new))
    return replace(
        move, source=changed(move.source), target=changed(move.target), weight=weight, clock=clock
    )
