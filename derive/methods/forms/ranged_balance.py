"""The equations of a ranged diagram: one for each block of states that have the same transitions."""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import NamedTuple

from derive.methods.forms.batch_terms import (
    at_index,
    by_clocks,
    level_range,
    summed_inflow,
    total_weight,
)
from derive.model.equation_operators import AgeIntegral, Differential, StateProbability
from derive.model.expression import (
    INFINITY,
    ZERO,
    Add,
    Expr,
    Num,
    Sym,
    add,
    split_coefficient,
    terms_of,
)
from derive.model.law_members import LawMember
from derive.model.operators import Hazard
from derive.model.ranged import (
    IndexRange,
    Member,
    RangedEquation,
    RangedTransition,
    member,
    member_name,
)
from derive.model.records import ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import nodes, rewrite, substitute

# With more blocks than this, the table of transitions is easier to read than the equations.
_MOST_BLOCKS = 16
_AGE = Sym("x")


class _IrregularError(Exception):
    """The states do not fall into a few rectangular blocks, or run several clocks."""


class _Block(NamedTuple):
    """A typical state, the ranges of its indices, and the indices of the first state."""

    state: Member
    ranges: tuple[IndexRange, ...]
    first: tuple[int, ...]


def balance_equations(model: ModelRecord) -> list[RangedEquation]:
    """The equations at the model's sizes, or none if they have no short form."""
    try:
        return _Blocks(model).equations()
    except _IrregularError:
        return []


class _Blocks:
    def __init__(self, model: ModelRecord):
        assert model.ranged is not None
        self.model = model
        self.moves, self.diagram = model.ranged.transitions, model.system.as_diagram()
        if any(move.pause for move in self.moves):
            raise _IrregularError
        # A batch out of many levels stands here as its shortest jump.
        self.batches: dict[RangedTransition, RangedTransition] = {}
        if any(move.batch for move in self.moves):
            self._shorten_batches()
        self.sizes: dict[Expr, Expr] = {Sym(n): Num(value) for n, value in model.sizes.items()}
        self.letters: dict[tuple[str, int], str] = {}
        # For each index of each name, the values at which some transition begins or ceases.
        self.cuts: dict[tuple[str, int], dict[float, Expr]] = defaultdict(dict)
        self.counts: dict[str, int] = {}
        for move in self.moves:
            self._cut(move, move.source)
            self._cut(move, move.target)
        for move, timed in itertools.product(self.moves, self.moves):
            if timed.clock and not move.clock and move.source.name == timed.source.name:
                self._cut_at_clock(move, timed)

    def _shorten_batches(self) -> None:
        moves = []
        for whole in self.moves:
            pieces = by_clocks(whole, self.moves) if whole.batch else [whole]
            if pieces is None or (whole.batch and isinstance(whole.clock, LawMember)):
                raise _IrregularError
            for piece in pieces:
                is_summed = piece.batch and level_range(piece)
                moves.append(
                    at_index(piece, piece.batch, piece.batch.low)
                    if piece.batch and is_summed
                    else piece
                )
                if is_summed:
                    if moves[-1] in self.moves or moves[-1] in self.batches:
                        raise _IrregularError
                    self.batches[moves[-1]] = piece
        # The size of a batch should not name the levels.
        self.moves = tuple(sorted(moves, key=lambda move: move.batch is not None))

    def _inflow(self, move: RangedTransition, values: dict[Expr, Expr], argument: str) -> Expr:
        """The flow by a move. Its source is taken at t, at an age, or as its clock ends."""
        whole = self.batches.get(move, move)
        flow = _at(whole.source, argument)
        if move.clock:
            flow = AgeIntegral(Hazard(_clock_at(move.clock, values), _AGE) * flow, _AGE)
        if whole is move:
            return _put(move.weight, values) * _put(flow, values)
        if whole.batch and whole.batch.index in self.letters.values():
            raise _IrregularError
        return summed_inflow(whole, whole.weight * flow, values)

    def _number(self, value: Expr) -> float:
        found = substitute(value, self.sizes)
        if found == INFINITY:
            return float("inf")
        if not isinstance(found, Num):
            raise _IrregularError
        return float(found.value)

    def _spans(self, move: RangedTransition, end: Member) -> list[tuple[IndexRange | None, Expr]]:
        """Each index of one end of a transition, as a range and a shift, or as a constant."""
        spans: list[tuple[IndexRange | None, Expr]] = []
        for value in end.indices:
            used = next((r for r in move.ranges if Sym(r.index) in nodes(value)), None)
            spans.append((used, value - Sym(used.index) if used else value))
        ranges = [r for r in move.ranges if r != move.batch or end is move.target]
        if sorted(r.index for r, _ in spans if r) != sorted(r.index for r in ranges):
            raise _IrregularError
        return spans

    def _ends(self, span: IndexRange | None, shift: Expr) -> tuple[Expr, Expr]:
        """The first value of an index, and the one after its last."""
        if span is None:
            return shift, shift + 1
        return span.low + shift, INFINITY if span.is_infinite else span.high + shift + 1

    def _cut(self, move: RangedTransition, end: Member) -> None:
        self.counts[end.name] = len(end.indices)
        for place, (span, shift) in enumerate(self._spans(move, end)):
            if span:
                self.letters.setdefault((end.name, place), span.index)
            for value in self._ends(span, shift):
                self.cuts[end.name, place].setdefault(self._number(value), value)

    def _cut_at_clock(self, move: RangedTransition, timed: RangedTransition) -> None:
        """Part the states that a move enters with a clock running from those that it enters without."""
        sources = zip(self._spans(move, move.source), self._spans(timed, timed.source), strict=True)
        for (span, shift), running in sources:
            low, beyond = map(self._number, self._ends(span, shift))
            edges = [edge for edge in self._ends(*running) if low < self._number(edge) < beyond]
            for place, (other, step) in enumerate(self._spans(move, move.target)):
                for edge in edges if other == span else ():
                    value = edge - shift + step
                    self.cuts[move.target.name, place].setdefault(self._number(value), value)

    def _blocks(self, name: str) -> list[_Block]:
        runs = [
            list(itertools.pairwise(sorted(self.cuts[name, place].items())))
            for place in range(self.counts[name])
        ]
        blocks = []
        for cell in itertools.product(*runs):
            indices: list[Expr] = []
            ranges = []
            for place, ((first, low), (after, beyond)) in enumerate(cell):
                letter = self.letters.get((name, place))
                if after - first == 1 or letter is None:
                    indices.append(low)
                    continue
                indices.append(Sym(letter))
                ranges.append(IndexRange(letter, low, beyond if beyond == INFINITY else beyond - 1))
            if len({r.index for r in ranges}) < len(ranges):
                raise _IrregularError
            firsts = tuple(int(first) for (first, _), _ in cell)
            blocks.append(_Block(member(name, *indices), tuple(ranges), firsts))
        return blocks

    def _matched(
        self, move: RangedTransition, end: Member, block: _Block
    ) -> dict[Expr, Expr] | None:
        """The transition's indices in those of the block, if this end of it lies in the block."""
        if end.name != block.state.name:
            return None
        values: dict[Expr, Expr] = {}
        spans = self._spans(move, end)
        for (span, shift), index, first in zip(
            spans, block.state.indices, block.first, strict=True
        ):
            low, beyond = map(self._number, self._ends(span, shift))
            if not low <= first < beyond:
                return None
            if span:
                values[Sym(span.index)] = index - shift
        return values

    def _clock(self, state: Member, block: _Block) -> str | None:
        """The clock of a neighbour, which has to be the same from every state of the block."""
        values = [
            range(int(self._number(r.low)), int(min(self._number(r.high), self._top())) + 1)
            for r in block.ranges
        ]
        found = set()
        for point in itertools.product(*values) if any(m.clock for m in self.moves) else ():
            at: dict[Expr, Expr] = {
                Sym(r.index): Num(n) for r, n in zip(block.ranges, point, strict=True)
            }
            numbers = [int(self._number(substitute(index, at))) for index in state.indices]
            probe = _Block(state, (), tuple(numbers))
            clocks = {m.clock for m in self.moves if self._matched(m, m.source, probe) is not None}
            found.add(frozenset(clocks - {None}))
        if len(found) > 1 or any(len(clocks) > 1 for clocks in found):
            raise _IrregularError
        return next((clock for clocks in found for clock in clocks), None)

    def _top(self) -> float:
        """An index from which on all states of an infinite range, and their neighbours, are alike."""
        return 2 * max(abs(n) for cuts in self.cuts.values() for n in cuts if n < float("inf")) + 2

    def equations(self) -> list[RangedEquation]:
        states = set(self.diagram.states)
        blocks = [block for name in self.counts for block in self._blocks(name)]
        blocks = [b for b in blocks if b.ranges or member_name(b.state.name, b.first) in states]
        if len(blocks) > _MOST_BLOCKS:
            raise _IrregularError
        return [equation for block in blocks for equation in self._equations(block)]

    def _equations(self, block: _Block) -> list[RangedEquation]:
        clock = self._clock(block.state, block)
        losses: list[Expr] = []
        entering: list[Expr] = []
        carried: list[Expr] = []
        running = Sym(clock or "")
        for move in self.moves:
            if (values := self._matched(move, move.source, block)) is not None and not move.clock:
                whole = self.batches.get(move, move)
                losses.append(
                    _put(total_weight(whole, self.model) if whole.batch else move.weight, values)
                )
            elif values is not None and move.clock:
                running = _clock_at(move.clock, values)
            if (values := self._matched(move, move.target, block)) is None:
                continue
            source = _put(move.source, values)
            assert isinstance(source, Member)
            if move.clock:
                entering.append(self._inflow(move, values, "x,t"))
            elif isinstance(clock, LawMember):
                before = self._clock(source, block)
                if before and before.startswith(clock.member.name):
                    raise _IrregularError
                entering.append(self._inflow(move, values, "t"))
            elif clock and clock not in move.restart and self._clock(source, block) == clock:
                carried.append(self._inflow(move, values, "x,t"))
            else:
                entering.append(self._inflow(move, values, "t"))
        in_time = Differential(Sym("t"))
        if clock is None:
            sides = [(add(in_time, *losses) * _at(block.state, "t"), add(*entering))]
        else:
            operator = add(in_time, Differential(_AGE), *losses, Hazard(running, _AGE))
            sides = [
                (operator * _at(block.state, "x,t"), add(*carried)),
                (_at(block.state, "0,t"), add(ZERO, *entering)),
            ]
        has_flows = losses or entering or carried or clock
        return [RangedEquation(*pair, block.ranges, "") for pair in sides if has_flows]


def _clock_at(clock: str, indices: dict[Expr, Expr]) -> Sym:
    return Sym(repr(_put(clock.member, indices)) if isinstance(clock, LawMember) else clock)


def _put(value: Expr, indices: dict[Expr, Expr]) -> Expr:
    """An expression at other indices, with N - (N - 1) as 1."""

    def opened(node: Expr) -> Expr | None:
        if not isinstance(node, Add):
            return None
        parts = map(split_coefficient, node.terms)
        return add(*(c * term for c, rest in parts for term in terms_of(rest)))

    return rewrite(written_out(value, indices), opened)


def _at(state: Member, argument: str) -> Expr:
    return StateProbability(state, Sym(argument))
