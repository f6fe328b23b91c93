"""From ranged transitions to levels and phases."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from derive.algebra.collecting import NotPolynomialError, collect
from derive.laws import exponential_rate
from derive.methods.levels.batches import batch_of
from derive.methods.levels.process import Batch, LevelProcess, Move, Phase, Shift, State, refusal
from derive.model.expression import ONE, ZERO, Expr, Num, Sym
from derive.model.operators import Mass, Max, Min, whole_number
from derive.model.ranged import IndexRange, Member, RangedTransition
from derive.model.records import Distribution, ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import nodes, rewrite, substitute, symbols, without_dependents

LEVEL = Sym("the level")
# The exact elimination is not begun with more phases, or more levels that differ from the rest.
MOST_PHASES, MOST_LOW_LEVELS = 12, 30

Bindings = Mapping[Expr, Expr]


class LevelReader:
    """Reads a model at its sizes. `values` replace parameters, and exponential laws become rates.

    `fixed` has the parameters that were taken at their values, because the levels depend on them.
    """

    def __init__(
        self, model: ModelRecord, laws: Mapping[str, Distribution], values: Mapping[str, Expr]
    ):
        assert model.ranged is not None
        self.model, self.ranged = model, model.ranged
        self._values: dict[Expr, Expr] = {Sym(name): value for name, value in values.items()}
        self.fixed: dict[str, Expr] = {}
        for name in (*self.ranged.sizes, *model.sizes, *self._thresholds()):
            if name not in values:
                self.fixed[name] = self._values[Sym(name)] = self._default(name)
        self._rates = {name: r for name, law in laws.items() if (r := exponential_rate(law))}
        self._places: dict[str, int] = {}
        self._top = 0

    def _thresholds(self) -> list[str]:
        """The parameters that an index is compared with, as c is in min(n, c)."""
        pieces = [piece.value for rate in self.ranged.rates.values() for piece in rate]
        found: list[str] = []
        for node in nodes(*pieces, *(move.weight for move in self.ranged.transitions)):
            if isinstance(node, Min | Max) and set(symbols(node)) - self.model.parameters.keys():
                found += [name for name in symbols(node) if name in self.model.parameters]
        return found

    def _default(self, name: str) -> Expr:
        value = self.model.sizes.get(name, self.model.parameters[name].value)
        if value is None:
            raise refusal(f"the levels depend on {name}, which has no value")
        return Num(value)

    def plain(self, value: Expr, bindings: Bindings | None = None) -> Expr:
        """A value in the independent parameters that stay symbolic."""
        return substitute(without_dependents(value), {**self._values, **(bindings or {})})

    def whole(self, value: Expr, bindings: Bindings | None = None) -> int:
        number = whole_number(self.plain(value, bindings))
        if number is None:
            raise refusal("a jump or a range of phases grows with the level")
        return number

    def process(self) -> LevelProcess:
        if self.model.indexed_laws:
            raise refusal("a law has an index, so the levels do not repeat")
        instances = [
            (move, bindings, low)
            for move in self.ranged.transitions
            for bindings, low in self._instances(
                [r for r in move.ranges if r != move.batch], {}, None
            )
        ]
        endless = [(move, bindings, low) for move, bindings, low in instances if low is not None]
        for move, bindings, _ in endless:
            self._find_level(move.source, bindings)
        shifts = [self._shift(move, bindings, low) for move, bindings, low in endless]
        moves = [self._move(move, bindings) for move, bindings, low in instances if low is None]
        levels = [move.source.level + 1 for move in moves if move.source.level is not None]
        top = max([self._top, *levels])
        if top > MOST_LOW_LEVELS:
            raise refusal(f"more than {MOST_LOW_LEVELS} levels have rates of their own")
        for move, bindings, low in endless:
            for n in range(low, top - self._offset(move.source, bindings)):
                at_n = {index: substitute(i, {LEVEL: Num(n)}) for index, i in bindings.items()}
                moves.append(self._move(move, at_n))
        low_moves: dict[State, list[Move]] = {}
        for found in moves:
            if found.weight != ZERO:
                low_moves.setdefault(found.source, []).append(found)
        return _checked(LevelProcess(low_moves, [s for s in shifts if s.weight != ZERO], top))

    def _instances(
        self, ranges: Sequence[IndexRange], bindings: Bindings, low: int | None
    ) -> Iterator[tuple[Bindings, int | None]]:
        """Each value of the finite indices, with the least value of the infinite one if any."""
        if not ranges:
            yield bindings, low
            return
        first, *rest = ranges
        index, least = Sym(first.index), self.whole(first.low, bindings)
        if not first.is_infinite:
            for i in range(least, self.whole(first.high, bindings) + 1):
                yield from self._instances(rest, {**bindings, index: Num(i)}, low)
        elif low is None:
            yield from self._instances(rest, {**bindings, index: LEVEL}, least)
        else:
            raise refusal("two indices are unbounded")

    def _find_level(self, state: Member, bindings: Bindings) -> None:
        places = [
            at for at, i in enumerate(state.indices) if LEVEL in nodes(self.plain(i, bindings))
        ]
        if len(places) != 1 or self._places.setdefault(state.name, places[0]) != places[0]:
            raise refusal(f"no single index of {state.name} is its level")

    def _offset(self, state: Member, bindings: Bindings) -> int:
        """The k of the level n + k."""
        place = self._places.get(state.name)
        if place is None:
            raise refusal(f"every level leads to {state.name}")
        return self.whole(state.indices[place] - LEVEL, bindings)

    def phase(self, state: Member, bindings: Bindings | None = None) -> Phase:
        place = self._places.get(state.name)
        indices = (
            None if at == place else self.whole(i, bindings) for at, i in enumerate(state.indices)
        )
        return Phase(state.name, tuple(indices))

    def level(self, state: Member) -> Expr | None:
        place = self._places.get(state.name)
        return None if place is None else state.indices[place]

    def state(self, state: Member, bindings: Bindings | None = None) -> State:
        level = self.level(state)
        number = None if level is None else self.whole(level, bindings)
        return State(self.phase(state, bindings), number)

    def _timing(self, move: RangedTransition, weight: Expr) -> tuple[Expr, str | None]:
        if move.clock is not None and move.clock in self._rates:
            return weight * self.plain(self._rates[move.clock]), None
        return weight, move.clock

    def _move(self, move: RangedTransition, bindings: Bindings) -> Move:
        weight, bindings, batch = self._sizes(move, bindings)
        weight, clock = self._timing(move, self.at_level(weight))
        source, target = self.state(move.source, bindings), self.state(move.target, bindings)
        if batch and target.level is None:
            raise refusal(f"a batch leads to states {target.phase.name} that are never left")
        pause = move.pause.difference(self._rates)
        return Move(source, target, weight, clock, move.restart, move.clock, pause, batch)

    def _sizes(
        self, move: RangedTransition, bindings: Bindings
    ) -> tuple[Expr, Bindings, Batch | None]:
        """A transition's weight. That of a batch is for all sizes, and its least size is bound."""
        if move.batch is None:
            return self.plain(move.weight, bindings), bindings, None
        index, least = Sym(move.batch.index), self.whole(move.batch.low, bindings)
        if LEVEL in nodes(weight := self.plain(move.weight, bindings)):
            raise refusal("the sizes of a batch depend on the level")
        place = self._places.get(move.target.name)
        if any(index in nodes(i) for at, i in enumerate(move.target.indices) if at != place):
            raise refusal(f"a batch changes an index of {move.target.name} that is not its level")
        general, since = self.eventually(substitute(weight, {index: LEVEL}), least)
        if since - least > MOST_LOW_LEVELS:
            raise refusal(f"more than {MOST_LOW_LEVELS} sizes of a batch have weights of their own")

        def weight_of(size: int) -> Expr:
            return self.at_level(substitute(weight, {index: Num(size)}))

        total, batch = batch_of(weight_of, general, LEVEL, least, since, self._no_masses)
        return total, {**bindings, index: Num(least)}, batch

    @cached_property
    def _no_masses(self) -> Bindings:
        """mass(X, 0) is 0 if a clock has the branches mass(X, k) from k = 1, and none for k = 0."""
        moves = self.ranged.transitions
        named = {
            n.law
            for m in moves
            for n in nodes(m.weight)
            if isinstance(n, Mass) and n.argument == ZERO
        }
        return {
            Mass(Sym(node.law), ZERO): ZERO
            for move in moves
            if move.clock and move.batch and move.batch.low == ONE
            for node in nodes(move.weight)
            if isinstance(node, Mass)
            and node.argument == Sym(move.batch.index)
            and node.law not in named
        }

    def _shift(self, move: RangedTransition, bindings: Bindings, low: int) -> Shift:
        weight, bindings, batch = self._sizes(move, bindings)
        weight, since = self.eventually(weight, low)
        if LEVEL in nodes(weight):
            raise refusal(f"a rate out of {move.source.name} never stops changing with the level")
        offset = self._offset(move.source, bindings)
        self._top = max(self._top, since + offset)
        weight, clock = self._timing(move, weight)
        source, target = self.phase(move.source, bindings), self.phase(move.target, bindings)
        step = self._offset(move.target, bindings) - offset
        pause = move.pause.difference(self._rates)
        return Shift(source, target, step, weight, clock, move.restart, move.clock, pause, batch)

    def at_level(self, value: Expr) -> Expr:
        """A value whose indices are numbers, with its piecewise rates put in."""
        return self.eventually(value, 0)[0]

    def eventually(self, value: Expr, low: int) -> tuple[Expr, int]:
        """The form that a value in LEVEL has at high levels, and a level from which it has it."""
        bounds = [low]

        def is_ordered(small: Expr, large: Expr) -> bool:
            """Whether small <= large at every high level. Notes from where that is settled."""
            slope, constant = _line(large - small)
            if not slope:
                return constant >= 0
            crossing = -constant / slope
            bounds.append(math.ceil(crossing) if slope > 0 else math.floor(crossing) + 1)
            return slope > 0

        def rule(node: Expr) -> Expr | None:
            if isinstance(node, Min | Max) and LEVEL in nodes(node):
                best, *others = node.args
                for other in others:
                    is_less = is_ordered(other, best)
                    best = other if is_less == isinstance(node, Min) else best
                return best
            if not (isinstance(node, Member) and node.name in self.ranged.rates):
                return None
            for piece in self.ranged.rates[node.name]:
                bindings: dict[Expr, Expr] = {}
                limits = []
                for written, index in zip(piece.member.indices, node.indices, strict=True):
                    own = [Sym(r.index) for r in piece.ranges if Sym(r.index) in nodes(written)]
                    if own:
                        bindings[own[0]] = index - self.whole(written - own[0])
                    else:
                        limits += [(self.plain(written), index), (index, self.plain(written))]
                for span in piece.ranges:
                    index = bindings[Sym(span.index)]
                    limits.append((self.plain(span.low, bindings), index))
                    if not span.is_infinite:
                        limits.append((index, self.plain(span.high, bindings)))
                if all(is_ordered(small, large) for small, large in limits):
                    return rewrite(self.plain(piece.value, bindings), rule)
            raise refusal(f"{node.name} is not defined at every level")

        return rewrite(written_out(value, {}), rule), max(bounds)


def _line(value: Expr) -> tuple[float, float]:
    """The slope and the constant of a linear function of the level."""
    try:
        parts = collect(value, lambda node: node == LEVEL)
    except NotPolynomialError:
        parts = {value: value}
    slope, constant = parts.pop(LEVEL, ZERO), parts.pop(ONE, ZERO)
    if parts or not (isinstance(slope, Num) and isinstance(constant, Num)):
        raise refusal("the level from which the rates stay the same is not known")
    return float(slope.value), float(constant.value)


def _checked(process: LevelProcess) -> LevelProcess:
    if not process.shifts:
        raise refusal("the high levels are never left")
    if len(process.phases) > MOST_PHASES:
        raise refusal(f"there are more than {MOST_PHASES} phases")
    moves = [
        m
        for s in process.states_up_to(process.top + process.deepest_fall)
        for m in process.moves(s)
    ]
    if all(move.clock for move in moves):
        if not any(shift.step > 0 or shift.batch for shift in process.shifts):
            raise refusal("a high level never rises, as in a queue with no arrivals")
        raise refusal("no transition has a constant rate, so the process may be periodic")
    for move in moves:
        phase, least = move.target
        beyond = range(least or 0, process.top + 1) if move.batch else ()
        if not all(map(process.moves, [move.target, *(State(phase, n) for n in beyond)])):
            raise refusal(f"a state {move.target.phase.name} is never left")
    return process
