"""Recognising a birth-and-death chain in ranged transitions, with its sizes left symbolic."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from derive.algebra.identity import is_zero
from derive.algebra.index_bounds import IndexBounds, at_index, multiplied_out, offset, tidied
from derive.errors import NotApplicableError
from derive.laws import exponential_rate
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Num,
    Sym,
    add,
    looks_negative,
    split_coefficient,
    terms_of,
)
from derive.model.law_members import LawMember, at_indices
from derive.model.operators import Binomial, Bound, whole_number
from derive.model.ranged import IndexRange, Member, RangedSystem
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import nodes, substitute, without_dependents

_INDEX_LETTERS = ("n", "k", "j", "i", "m", "r", "l", "u", "v")
# Sizes are raised by each number below the first, and by the second, in search of a rate of 0.
_NEAR, _FAR = 4, 250


class RatePiece(NamedTuple):
    """The rate out of each level from `low` to `high`, in the chain's first index."""

    low: Expr
    high: Expr
    rate: Expr


@dataclass(frozen=True)
class Chain:
    """The levels from `low` to `top` communicate. Beyond them there may be an absorbing one.

    With a `clock`, each death is the end of that clock, and `deaths` has the rate 1. Each of
    `provisos` must be at least 0 for the ranges to be in order.
    """

    state: str
    indices: tuple[Bound, ...]
    births: tuple[RatePiece, ...]
    deaths: tuple[RatePiece, ...]
    low: Expr
    top: Expr
    is_closed_below: bool
    is_closed_above: bool
    start: Expr | None
    clock: str | None
    bounds: IndexBounds
    provisos: tuple[Expr, ...]


def unused(model: ModelRecord, candidates: Sequence[str]) -> list[str]:
    """Those of some letters that mean nothing in a model, and then numbered ones."""
    taken = {*model.parameters, *model.laws, *model.measures}
    spare = [candidates[0] * n for n in range(2, len(taken) + 5)]
    return [name for name in (*candidates, *spare) if name not in taken]


def chain_of(
    model: ModelRecord,
    laws: Mapping[str, Distribution],
    fix: Callable[[Expr], Expr] = lambda value: value,
) -> Chain:
    """The model as a chain, or NotApplicableError with the reason. `fix` puts values in."""
    ranged = model.ranged
    if ranged is None or ranged.is_infinite or not ranged.transitions:
        raise NotApplicableError("it has no finite ranges of transitions")
    ends = [end for move in ranged.transitions for end in (move.source, move.target)]
    if len({end.name for end in ends}) > 1 or any(len(end.indices) != 1 for end in ends):
        raise NotApplicableError("its states are not the levels of a single index")
    indices = tuple(map(Bound, unused(model, _INDEX_LETTERS)[:4]))
    n, clocks = indices[0], set()
    found: dict[int, list[RatePiece]] = {1: [], -1: []}
    restarts: list[tuple[RatePiece, frozenset[str]]] = []
    for move in ranged.transitions:
        step = offset(move.target.indices[0], move.source.indices[0])
        if step is None or step not in found:
            raise NotApplicableError("a transition does not lead to a neighbouring level")
        rate = exponential_rate(laws[move.clock]) if move.clock and move.clock in laws else None
        if isinstance(move.clock, LawMember):
            rate = _member_rate(move.clock.member, laws)
        clock = move.clock if rate is None else None
        piece = _piece(move.source, move.ranges, move.weight * (rate or ONE), n)
        piece = RatePiece(*(tidied(fix(part)) for part in piece))
        if clock and (step > 0 or piece.rate != ONE):
            raise NotApplicableError(f"the end of {clock} does not always lower the level by one")
        if step > 0 and move.restart:
            restarts.append((piece, move.restart))
        clocks |= {clock} if step < 0 else set()
        found[step].append(piece)
    if len(clocks) > 1:
        raise NotApplicableError("its repairs do not all follow one law")
    if any(move.pause & clocks for move in ranged.transitions):
        raise NotApplicableError("a repair is paused")
    sizes = frozenset(Sym(name) for name in ranged.sizes if fix(Sym(name)) == Sym(name))
    lengths = [multiplied_out(p.high - p.low + 1) for p in (*found[1], *found[-1])]
    bounds = IndexBounds(sizes).given(*(x for x in dict.fromkeys(lengths) if x.children))
    births, deaths = (
        _resolved(_joined(found[step], n), ranged, n, bounds, fix) for step in (1, -1)
    )
    lengths += [multiplied_out(p.high - p.low + 1) for p in (*births, *deaths)]
    if births:  # There are at least two levels.
        lengths.append(multiplied_out(births[-1].high - births[0].low))
    provisos = essential(lengths, IndexBounds(sizes))
    low, top, below, above = _extent(births, deaths)
    # At the lowest level no repair is in progress, so a restart there changes nothing.
    if any(names & clocks and offset(piece.high, low) != 0 for piece, names in restarts):
        raise NotApplicableError("a failure restarts the repair")
    starts = [s for s in ranged.start if s.value != ZERO]
    is_certain = len(starts) == 1 and starts[0].value == ONE and not starts[0].ranges
    chain = Chain(
        ends[0].name,
        indices,
        births,
        deaths,
        low,
        top,
        below,
        above,
        fix(starts[0].member.indices[0]) if is_certain and starts[0].member.indices else None,
        next(iter(clocks), None),
        IndexBounds(sizes, provisos),
        provisos,
    )
    if model.system.as_diagram().remainder:
        raise NotApplicableError("its equations do not conserve probability")
    _check_no_gap(chain, model)
    _check_no_gap_at_any_size(chain, model)
    return chain


def _member_rate(clock: Member, laws: Mapping[str, Distribution]) -> Expr:
    rate = exponential_rate(laws[clock.name]) if clock.name in laws else None
    if rate is None:
        raise NotApplicableError(f"{clock!r} is another general law at each level")
    return at_indices(rate, clock.name, clock.indices)


def essential(values: Sequence[Expr], bounds: IndexBounds) -> tuple[Expr, ...]:
    """Those of some bounds, each at least 0, that the others do not imply."""
    kept = list(dict.fromkeys(values))
    for value in list(kept):
        others = [other for other in kept if other != value]
        if bounds.given(*others).is_nonnegative(value):
            kept = others
    return tuple(kept)


def _piece(source: Member, ranges: Sequence[IndexRange], value: Expr, n: Bound) -> RatePiece:
    (level,) = source.indices
    if not ranges:
        return RatePiece(level, level, value)
    index = Sym(ranges[0].index)
    shift = multiplied_out(level - index)
    if len(ranges) > 1 or index in nodes(shift):
        raise NotApplicableError("a range does not run through consecutive levels")
    return RatePiece(
        ranges[0].low + shift, ranges[0].high + shift, at_index(value, index, n - shift)
    )


def _joined(pieces: Sequence[RatePiece], n: Bound) -> list[RatePiece]:
    """The pieces end to end, with those over one range added up and those of one formula merged."""
    summed: list[RatePiece] = []
    for piece in pieces:
        same = [p for p in summed if offset(p.low, piece.low) == offset(p.high, piece.high) == 0]
        summed = [p for p in summed if p not in same]
        summed.append(piece._replace(rate=piece.rate + same[0].rate) if same else piece)
    row = [p for p in summed if not any(offset(p.low, q.high) == 1 for q in summed if q is not p)]
    while 0 < len(row) < len(summed):
        following = [p for p in summed if p not in row and offset(p.low, row[-1].high) == 1]
        if len(following) != 1:
            break
        row += following
    if len(row) < len(summed) or any(offset(b.low, a.high) != 1 for a, b in pairwise(row)):
        raise NotApplicableError("its ranges do not follow one another at every size")
    merged = row[:1]
    for piece in row[1:]:
        last = merged[-1]
        if _agrees(piece, last.rate, n):
            merged[-1] = last._replace(high=piece.high)
        elif _agrees(last, piece.rate, n):
            merged[-1] = piece._replace(low=last.low)
        else:
            merged.append(piece)
    return merged


def _agrees(piece: RatePiece, rate: Expr, n: Bound) -> bool:
    difference = piece.rate - rate
    if offset(piece.high, piece.low) == 0:
        difference = at_index(difference, n, piece.low)
    return is_zero(difference)


def _resolved(
    pieces: Sequence[RatePiece],
    ranged: RangedSystem,
    n: Bound,
    bounds: IndexBounds,
    fix: Callable[[Expr], Expr],
) -> tuple[RatePiece, ...]:
    """The pieces with the definitions of indexed rates put in, and no end at which the rate is 0."""
    result: list[RatePiece] = []
    for piece in pieces:
        used = next((node for node in nodes(piece.rate) if isinstance(node, Member)), None)
        if used is None:
            result.append(piece)
            continue
        level = piece.low if offset(piece.high, piece.low) == 0 else n
        shift = offset(at_index(used.indices[0], n, level), level) if used.indices else None
        if shift is None or len(used.indices) != 1 or used.name not in ranged.rates:
            raise NotApplicableError(f"the rate {used.name} is not indexed by the level")
        defined = [_piece(v.member, v.ranges, v.value, n) for v in ranged.rates[used.name]]
        if any(isinstance(x, Member) and x.name == used.name for d in defined for x in nodes(d[2])):
            raise NotApplicableError(f"the rate {used.name} is defined by a recursion")
        parts = []
        for low, high, value in _joined([RatePiece(*map(fix, d)) for d in defined], n):
            rate = substitute(piece.rate, {used: at_index(value, n, n + shift)})
            low = bounds.greatest(piece.low, multiplied_out(low - shift))
            high = bounds.least(piece.high, multiplied_out(high - shift))
            if not bounds.is_nonnegative(low - high - 1):
                parts.append(RatePiece(low, high, rate))
        result += _resolved(parts, ranged, n, bounds, fix)
    if result and is_zero(at_index(result[-1].rate, n, result[-1].high)):
        result[-1] = result[-1]._replace(high=result[-1].high - 1)
    if result and is_zero(at_index(result[0].rate, n, result[0].low)):
        result[0] = result[0]._replace(low=result[0].low + 1)
    result = [piece for piece in result if offset(piece.low, piece.high) != 1]
    if any(is_zero(piece.rate) for piece in result):
        raise NotApplicableError("a rate is 0 over a range of levels")
    return tuple(_joined(result, n))


def _extent(
    births: Sequence[RatePiece], deaths: Sequence[RatePiece]
) -> tuple[Expr, Expr, bool, bool]:
    """The lowest and highest levels that communicate, and whether the chain stays within each."""
    if not births or not deaths:
        pieces = births or deaths
        if not pieces:
            raise NotApplicableError("it has no transitions")
        return pieces[0].low, pieces[-1].high, not deaths, not births
    below = offset(births[0].low, deaths[0].low - 1)
    above = offset(births[-1].high + 1, deaths[-1].high)
    if below not in (0, 1) or above not in (0, 1):
        raise NotApplicableError("its births and deaths do not cover the same levels")
    return births[0].low, deaths[-1].high, not below, not above


def _check_no_gap(chain: Chain, model: ModelRecord) -> None:
    """Refuse a chain in which a rate is 0 at a level between the ends, at the model's own sizes."""
    sizes: dict[Expr, Expr] = {Sym(name): ZERO + value for name, value in model.sizes.items()}
    for piece in (*chain.births, *chain.deaths):
        low, high, rate = (substitute(without_dependents(part), sizes) for part in piece)
        levels = range(whole_number(low) or 0, (whole_number(high) or 0) + 1)
        if any(at_index(rate, chain.indices[0], ZERO + level) == ZERO for level in levels):
            raise NotApplicableError("a rate is 0 between its lowest and highest levels")


def _check_no_gap_at_any_size(chain: Chain, model: ModelRecord) -> None:
    """Refuse a rate that the weights divide by, if it is 0 at some levels, as max(n - K, 0) mu is.

    Those are the rates of deaths, or under a clock those of births.
    """
    defaults: dict[Expr, Expr] = {
        Sym(name): Num(p.value) for name, p in model.independent_parameters.items() if p.value
    }
    for piece in chain.births if chain.clock else chain.deaths:
        if not _may_vanish(without_dependents(piece.rate)):
            continue
        are_zero = set()
        for shift in (*range(1 - min(model.sizes.values(), default=1), _NEAR), _FAR):
            sizes = {Sym(name): Num(size + shift) for name, size in model.sizes.items()}
            with suppress(ZeroDivisionError):
                values = defaults | sizes
                low, high, rate = (substitute(without_dependents(part), values) for part in piece)
                levels = range(whole_number(low) or 0, (whole_number(high) or 0) + 1)
                for level in {*levels[:_FAR], *levels[-1:]}:
                    are_zero.add(at_index(rate, chain.indices[0], Num(level)) == ZERO)
        if len(are_zero) > 1:
            raise NotApplicableError("a rate is 0 at some levels, at this size or at another")


def _may_vanish(rate: Expr) -> bool:
    return any(isinstance(node, Binomial) or looks_negative(node) for node in nodes(rate))


def inequality(proviso: Expr) -> tuple[Expr, Expr]:
    """A bound that is at least 0, as its smaller and its larger side."""
    smaller = add(*(-term for term in terms_of(proviso) if split_coefficient(term)[0] < 0))
    return smaller, multiplied_out(proviso + smaller)
