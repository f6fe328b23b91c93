"""The ranged [diagram] of a model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from derive.errors import Mistakes, did_you_mean
from derive.language.models.diagram import (
    TRANSITION,
    check_clocks,
    check_probability,
    check_start,
    read_label,
)
from derive.language.models.ranged.batches import (
    Batches,
    is_unbounded,
    with_series_summed,
    without_caps,
)
from derive.language.models.ranged.scope import RangedScope
from derive.language.models.ranged.values import Cut, Indices, State, Values, in_order, where
from derive.language.text import input_limits
from derive.language.text.mathematics import plain_mathematics
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import GLUE
from derive.language.text.toml_file import Value, required
from derive.model.expression import ONE, ZERO, Expr, Num, looks_negative
from derive.model.ranged import Member, RangedTransition, RangedValue
from derive.model.state_space import diagram_of
from derive.model.systems import Diagram
from derive.model.traversal import symbols
from derive.runtime.core.state_space import StateMove, StateSpace

_USAGE = "Write 'Q[n] -> Q[n+1] : rate, 0 <= n < N' or 'Q[n] -> Q[n-1] : G, 1 <= n <= N'."


class RangedDiagram:
    def __init__(self, section: Value, scope: RangedScope):
        fields = section.table(("start", "transitions"))
        self.reader = reader = scope.reader
        transitions: list[RangedTransition] = []
        mistakes = Mistakes()
        for statement in scope.without_rates(reader.blocks["transitions"]):
            with mistakes:
                line = statement.text
                match = TRANSITION.fullmatch(line.text.strip())
                if not match:
                    raise line.error("this is not a transition", _USAGE)
                source, target = (reader.member_of(w.replace(GLUE, "_")) for w in match.group(1, 2))
                label = read_label(line.strip()[match.start(3) :], scope)
                move = RangedTransition(
                    source, target, *label[:3], statement.ranges, line.location(), label.pause
                )
                transitions += map(with_series_summed, without_caps(move))
        mistakes.raise_any()
        if not transitions:
            raise section.error("there are no transitions", _USAGE)
        self.transitions = tuple(transitions)
        self._start = start = required(fields, "start", section)
        weights: Mapping[str, Value | None] = (
            start.table() if isinstance(start.data, dict) else {start.raw().text: None}
        )
        self.start = tuple(
            RangedValue(self._state(word), scope.read(entry.snippet()) if entry else ONE)
            for word, entry in weights.items()
        )
        self.patterns = [(move.source, move.ranges) for move in transitions]
        self.patterns += [(move.target, move.ranges) for move in transitions if move.batch]

    def _state(self, word: str) -> Member:
        location = self._start.location()
        text = Snippet(word, range(len(word) + 1), word, lambda _: location)
        name = self.reader.with_stand_ins(plain_mathematics(text, self.reader.is_declared))
        return self.reader.member_of(re.sub(GLUE, "_", name.text.strip()))

    def unroll(self, values: Values, cut: Cut) -> Diagram:
        self._check_size(values)
        moves: list[StateMove[State]] = []
        cut_off: list[StateMove[State]] = []
        pieces, batches = _Pieces(values), Batches(values, cut)
        branching: dict[tuple[str, str], dict[RangedTransition, Indices]] = {}
        for move in self.transitions:
            values.location = move.location
            kind = pieces.kind_of(move)
            if is_endless := is_unbounded(move):
                batches.check_masses(move)
            for indices, weight in batches.jumps(move):
                source = values.state(move.source, indices)
                pieces.add(kind, source, move, indices)
                if is_endless and move.clock:
                    way = str(source), values.law(move.clock, indices)
                    branching.setdefault(way, {})[move] = indices
                if weight == ZERO and (move.ranges or move.weight != ZERO):
                    continue
                if move.clock:
                    check_probability(weight, move.location)
                elif looks_negative(weight):
                    raise values.error(f"the rate {weight!r} is negative{where(indices)}")
                target = values.state(move.target, indices)
                lowered = cut.lowered(target)
                if lowered == target or lowered != source or move.clock or move.restart:
                    clock = move.clock and values.law(move.clock, indices)
                    restart, pause = (
                        frozenset(values.law(name, indices) for name in names) if names else names
                        for names in (move.restart, move.pause)
                    )
                    moves.append(
                        StateMove(
                            source, lowered, weight, clock, restart, move.location, pause=pause
                        )
                    )
                else:
                    cut_off.append(StateMove(source, source, weight, location=move.location))
        pieces.check_gaps(moves)
        # In discrete time, a row with an arrow to its own state must still add up to 1 at the cut.
        staying = {move.source for move in moves if move.source == move.target and not move.clock}
        moves += [move for move in cut_off if move.source in staying]
        sources = {move.source for move in moves}
        for source, target, _, _, _, location, *_ in moves:
            if target not in sources and min(target.indices, default=0) < 0:
                values.location = location
                cause = f"{target.written}, which {source.written} leads to, is out of range"
                raise values.error(cause, "Begin the range one higher.")
        most = input_limits.STATES
        space: StateSpace[State] = StateSpace(most, lambda: values.too_large("states", most))
        for unrolled in moves:
            space.add(unrolled)
        start = self._unrolled_start(values, space)
        diagram = diagram_of(space, list(map(str, space.states)), start, in_order(space.states))
        check_clocks(batches.with_whole_branches(diagram, branching))
        return replace(diagram, totals=tuple(values.totals))

    def _check_size(self, values: Values) -> None:
        for move in self.transitions:
            values.location = move.location
            counts_states = {r.index for r in move.ranges} <= set(symbols(move.source))
            most = input_limits.STATES if counts_states else input_limits.UNROLLED_TERMS
            if values.count(move.ranges, most) > most:
                raise values.too_large("states" if counts_states else "transitions", most)

    def _unrolled_start(self, values: Values, states: StateSpace[State]) -> dict[State, Expr]:
        """Where every range is empty, the start is the only state, and it joins `states`."""
        values.location = location = self._start.location()
        names = {m.name for move in self.transitions for m in (move.source, move.target)}
        is_empty = not states.states
        start: dict[State, Expr] = {}
        for piece in self.start:
            state = values.state(piece.member, {})
            if state.name not in names or not (is_empty or state in states):
                hint = did_you_mean(state.name, names - {state.name})
                raise values.error(f"{state.written} is not a state of any transition", hint)
            states.number(state)
            start[state] = start.get(state, ZERO) + values.value(piece.value, {})
        return check_start(start, location)


class _Pieces:
    """Finds overlaps and gaps in a move, such as one step up, that is written in several ranges."""

    def __init__(self, values: Values):
        self.values = values
        self.covered: dict[object, dict[State, RangedTransition]] = {}

    def kind_of(self, move: RangedTransition) -> object:
        pairs = zip(move.source.indices, move.target.indices, strict=False)
        steps = tuple(after - before for before, after in pairs)
        return move.source.name, move.target.name, steps, move.clock, move.batch

    def add(self, kind: object, source: State, move: RangedTransition, indices: Indices) -> None:
        first = self.covered.setdefault(kind, {}).setdefault(source, move)
        if first.ranges != move.ranges and not move.clock:
            target = self.values.state(move.target, indices)
            raise self.values.error(
                f"{source.written} -> {target.written} is given twice{where(indices)}",
                f"The ranges overlap; the first is at {first.location}. "
                "If both rates apply, add them up in one statement.",
            )

    def check_gaps(self, moves: list[StateMove[State]]) -> None:
        """A state between two ranges of a move must have some move in that direction."""
        ways = {(a, b.indices > a.indices) for a, b, *_ in moves}
        ways |= {(a, up) for a, b, *_ in moves if a.name != b.name for up in (False, True)}
        for covered in self.covered.values():
            if len({id(move) for move in covered.values()}) < 2:
                continue
            for low, high in pairwise(sorted(covered)):
                move = covered[high]
                if covered[low] is move or len(low.indices) != 1 or len(move.target.indices) != 1:
                    continue
                step = move.target.indices[0] - move.source.indices[0]
                missing = State(low.name, (low.indices[0] + 1,))
                is_piecewise = move.ranges and covered[low].ranges and isinstance(step, Num)
                if (
                    is_piecewise
                    and missing != high
                    and (missing, not looks_negative(step)) not in ways
                ):
                    self.values.location = move.location
                    raise self.values.error(
                        f"the ranges of this transition leave out {missing.written}",
                        "If it has no such transition, give it one with the rate 0.",
                    )
