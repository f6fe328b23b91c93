"""How an infinite model behaves far above any truncation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial

from derive.engines.batch_sizes import BatchSizes
from derive.errors import DeriveError, NotApplicableError
from derive.language.models.unrolled_measures import has_members
from derive.model.expression import INFINITY, ZERO, Expr, Num, Sym
from derive.model.law_members import LawMember
from derive.model.operators import Bound, Iterated, Max, Min, whole_number
from derive.model.ranged import (
    IndexRange,
    Member,
    RangedSystem,
    RangedTransition,
    level_indices,
    level_places,
    member_name,
)
from derive.model.records import ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import nodes, substitute, symbols
from derive.numeric.point import Point, SystemDescription, domain
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import SUM_SLACK
from derive.runtime.core.periods import Move
from derive.runtime.systems.process import Process
from derive.runtime.transforms.quantities import average

# The level at which the rates are taken for those of the limit.
FAR_LEVEL = 10**6
# The ratio between one level at which the drift is tested and the next.
_LADDER_STEP = 1.5

_Indices = Mapping[str, int]


class _Rates:
    """The values of a ranged system's expressions, at given indices."""

    def __init__(self, model: ModelRecord, setting: Setting):
        assert model.ranged is not None
        self.ranged: RangedSystem = model.ranged
        self.point = Point(SystemDescription(model, []), setting)

    def value(self, expression: Expr, indices: _Indices) -> float:
        numbers: dict[Expr, Expr] = {
            kind(name): Num(value) for name, value in indices.items() for kind in (Sym, Bound)
        }
        numbers |= {Sym(name): Num(value) for name, value in self.point.setting.values.items()}
        return self.point.constant(written_out(expression, numbers, rule=self._defined))

    def weight(self, move: RangedTransition, indices: _Indices) -> tuple[float, float]:
        """A move's weight, and the mean number of levels by which a batch passes its least size."""
        if move.batch:
            own = {name: value for name, value in indices.items() if name != move.batch.index}
            rate, growth = self._sizes.rate_and_growth(move, own)
            return rate, growth / rate if rate else 0.0
        if any(isinstance(node, Iterated) and node.high == INFINITY for node in nodes(move.weight)):
            return self.point.constant(self._sizes.values.value(move.weight, dict(indices))), 0.0
        return self.value(move.weight, indices), 0.0

    @cached_property
    def _sizes(self) -> BatchSizes:
        return BatchSizes(self.point)

    def _defined(self, node: Expr) -> Expr | None:
        """The value of a rate such as a[7], from the piece that covers it."""
        if not isinstance(node, Member):
            return None
        place = self.place(node, {})
        for piece in self.ranged.rates[node.name]:
            indices = {r.index: 0 for r in piece.ranges}
            for index, written, value in zip(
                piece.member.indices, self.place(piece.member, indices), place, strict=True
            ):
                indices |= {name: value - written for name in symbols(index) if name in indices}
            if self.place(piece.member, indices) == place and all(
                self.value(r.low, indices) <= indices[r.index] <= self.value(r.high, indices)
                for r in piece.ranges
            ):
                return Num(Fraction(self.value(piece.value, indices)))
        raise NotApplicableError(f"{member_name(node.name, place)} is not defined")

    def place(self, member: Member, indices: _Indices) -> list[int]:
        return [round(self.value(index, indices)) for index in member.indices]

    def far_indices(self, ranges: Sequence[IndexRange], known: _Indices) -> Iterator[_Indices]:
        """Each combination of the finite indices, with the infinite one at the far level."""
        if not ranges:
            yield known
            return
        first, *rest = ranges
        low = high = FAR_LEVEL
        if not first.is_infinite:
            low, high = (round(self.value(end, known)) for end in (first.low, first.high))
        for value in range(low, high + 1):
            yield from self.far_indices(rest, {**known, first.index: value})


def highest_named_level(model: ModelRecord, setting: Setting) -> float:
    """The last level at which a range begins, or a rate such as min(n, c) changes its form."""
    rates = _Rates(model, setting)
    pieces = [piece for group in rates.ranged.rates.values() for piece in group]
    ranges = [r for move in rates.ranged.transitions for r in move.ranges]
    ranges += [r for piece in pieces for r in piece.ranges]
    marks = [r.low for r in ranges if r.is_infinite]
    marks += [index for start in rates.ranged.start for index in start.member.indices]
    weights = [*(move.weight for move in rates.ranged.transitions), *(p.value for p in pieces)]
    for node in nodes(*weights):
        if isinstance(node, Min | Max):
            marks += node.args
    known = model.parameters.keys()
    marks = [m for m in marks if not any(isinstance(node, Bound | Member) for node in nodes(m))]
    return max((rates.value(m, {}) for m in marks if set(symbols(m)) <= known), default=0.0)


def highest_index(model: ModelRecord, measures: Iterable[Expr]) -> int:
    """The highest number that measures have in an index, or in a limit of a sum over states."""
    sizes: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in model.sizes.items()}
    moves = model.ranged.transitions if model.ranged else ()
    places = level_places((end, m.ranges) for m in moves for end in (m.source, m.target))
    marks: list[Expr] = []
    for node in nodes(*measures):
        if isinstance(node, Member):
            marks += level_indices(node, places)
        elif isinstance(node, Iterated) and has_members(node.body):
            members = [n for n in nodes(node.body) if isinstance(n, Member)]
            levels = [index for state in members for index in level_indices(state, places)]
            inner = [end for n in nodes(node.body) if isinstance(n, Iterated) for end in n.args[2:]]
            if node.index in nodes(*levels, *inner):
                marks += [node.low, node.high]
        elif isinstance(node, Min | Max):
            marks += node.args
    numbers = []
    for mark in marks:
        at_zero = {node: ZERO for node in nodes(mark) if isinstance(node, Bound)}
        numbers.append(abs(whole_number(substitute(mark, sizes | at_zero)) or 0))
    return max(numbers, default=0)


def highest_rising_level(model: ModelRecord, setting: Setting, lowest: int) -> int:
    """The last of a ladder of levels, from `lowest` up, that rises no slower than it falls, or 0.

    Probability can gather above such a level, however little of it lies just below.
    """
    level, highest = lowest, 0
    while level < FAR_LEVEL:
        with suppress(NotApplicableError):
            rises, falls = far_flows(model, setting, level) or (0.0, 0.0)
            if rises > 0 and rises >= falls:
                highest = level
        level = math.ceil(level * _LADDER_STEP)
    return highest


def _far_law(rates: _Rates, indices: dict[str, int], law: str) -> str:
    if not isinstance(law, LawMember):
        return law
    return member_name(
        law.member.name, [round(rates.value(i, indices)) for i in law.member.indices]
    )


def far_flows(
    model: ModelRecord, setting: Setting, level: int = FAR_LEVEL
) -> tuple[float, float] | None:
    """The mean rates at which the level rises and falls, far up. Stability needs the first smaller.

    With the rates of `level` throughout, the phases are a finite process. None if the model has no one level.
    """
    rates = _Rates(model, setting)
    moves, members = [], set[str]()
    jumps: list[float] = []  # the mean step of each move
    for move in rates.ranged.transitions:
        ranges = [r for r in move.ranges if r != move.batch]
        endless = [r.index for r in ranges if r.is_infinite]
        if not endless:
            continue
        ends = [end for r in move.ranges for end in (r.low, r.high)]
        if len(endless) > 1 or endless[0] in symbols(*ends):
            return None
        for indices in rates.far_indices(ranges, {}):
            if move.batch:
                indices = {**indices, move.batch.index: round(rates.value(move.batch.low, indices))}
            source = _split(move.source.name, rates.place(move.source, indices))
            target = _split(move.target.name, rates.place(move.target, indices))
            if source is None or target is None:
                return None
            weight, longer = rates.weight(move, {**indices, endless[0]: level})
            jumps.append(target[1] - source[1] + longer)
            name = partial(_far_law, rates, {**indices, endless[0]: level})
            restart, pause = (frozenset(map(name, names)) for names in (move.restart, move.pause))
            clock = move.clock and name(move.clock)
            moves.append(Move(source[0], target[0], weight, clock, restart, pause))
            if clock and isinstance(move.clock, LawMember):
                members.add(clock)
    if model.is_discrete:
        _check_steps(moves, level)
    if not moves or not all(0 <= move.weight < float("inf") for move in moves):
        return None
    # At another level, a law with an index is another clock.
    moves = [
        move._replace(restart={*move.restart, *members}) if jump else move
        for move, jump in zip(moves, jumps, strict=True)
    ]
    phases = dict.fromkeys(move.source for move in moves)
    try:
        laws = {move.clock: rates.point.law(move.clock) for move in moves if move.clock}
    except DeriveError as error:
        if not members:
            raise
        cause = f"stability cannot be judged, since a law fails at the level {level:,}"
        hint = "End the range at some N, and raise N until the values settle."
        raise NotApplicableError(f"{cause}: {error.cause}", hint=hint) from None
    with domain(model):
        process = Process(moves, dict.fromkeys(phases, 1 / len(phases)), laws)
        flows = [jump * float(average(process.frequency(i))) for i, jump in enumerate(jumps)]
    return sum(f for f in flows if f > 0), -sum(f for f in flows if f < 0)


def _check_steps(moves: Sequence[Move], level: int) -> None:
    """Probabilities that grow with the level may pass 1 only above every truncation."""
    totals: dict[str, float] = {}
    for move in moves:
        totals[move.source] = totals.get(move.source, 0.0) + move.weight
    if (most := max(totals.values(), default=0.0)) > 1 + SUM_SLACK:
        cause = f"at level {level:,} the probabilities out of a state add up to {most:.12g}"
        raise DeriveError(f"{cause}, which is over 1")


def _split(name: str, place: Sequence[int]) -> tuple[str, int] | None:
    """The phase and the level of a state, if just one of its indices is far up."""
    levels = [index for index in place if index > FAR_LEVEL // 2]
    if len(levels) != 1:
        return None
    return member_name(name, [index for index in place if index not in levels]), levels[0]
