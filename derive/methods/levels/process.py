"""An infinite model as finitely many phases, whose moves are the same at every high level."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from derive.algebra.identity import is_zero
from derive.errors import NotApplicableError
from derive.model.expression import ONE, Expr, Sym, add

Z = Sym("variable z")


class Phase(NamedTuple):
    """A state's name and indices, with None in the place of the level if it has one."""

    name: str
    indices: tuple[int | None, ...]


class State(NamedTuple):
    phase: Phase
    level: int | None

    @property
    def indices(self) -> tuple[int, ...]:
        filled = (self.level if i is None else i for i in self.phase.indices)
        return tuple(i for i in filled if i is not None)


class Batch(NamedTuple):
    """How far a jump with no bound goes past its least target: its generating function, and masses."""

    generating: Expr
    mass: Callable[[int], Expr]


class Move(NamedTuple):
    """A transition, as in a diagram. `law` is its clock, even if that has become a rate.

    With a `batch`, the target is the lowest that it reaches, and the weight is that of all sizes.
    """

    source: State
    target: State
    weight: Expr
    clock: str | None
    restart: frozenset[str]
    law: str | None
    pause: frozenset[str] = frozenset()
    batch: Batch | None = None

    @property
    def excess(self) -> Expr:
        """The generating function of the levels by which it passes its target."""
        return self.batch.generating if self.batch else ONE


class Shift(NamedTuple):
    """A transition that every high level has. It changes the level by `step`."""

    source: Phase
    target: Phase
    step: int
    weight: Expr
    clock: str | None
    restart: frozenset[str]
    law: str | None
    pause: frozenset[str] = frozenset()
    batch: Batch | None = None

    def at(self, level: int) -> Move:
        source, target = State(self.source, level), State(self.target, level + self.step)
        timing = self.clock, self.restart, self.law, self.pause
        return Move(source, target, self.weight, *timing, self.batch)


def refusal(reason: str) -> NotApplicableError:
    return NotApplicableError(f"generating functions give no closed form, because {reason}")


@dataclass(frozen=True)
class LevelProcess:
    """The `shifts` hold from the level `top` on; `low` has the moves of all other states."""

    low: Mapping[State, Sequence[Move]]
    shifts: Sequence[Shift]
    top: int

    @cached_property
    def phases(self) -> list[Phase]:
        return list(dict.fromkeys(shift.source for shift in self.shifts))

    @cached_property
    def deepest_fall(self) -> int:
        return max(0, *(-shift.step for shift in self.shifts))

    def regular_moves(self, phase: Phase, level: int) -> list[Move]:
        return [shift.at(level) for shift in self.shifts if shift.source == phase]

    def moves(self, state: State) -> Sequence[Move]:
        if state.level is not None and state.level >= self.top:
            return self.regular_moves(state.phase, state.level)
        return self.low.get(state, ())

    def states_up_to(self, level: int) -> list[State]:
        """The states in the order of their levels, those without one first."""
        high = [State(phase, n) for n in range(self.top, level + 1) for phase in self.phases]
        return sorted([*self.low, *high], key=lambda s: (s.level is not None, s.level or 0))

    def clock(self, state: State) -> str | None:
        clocks = sorted({move.clock for move in self.moves(state) if move.clock})
        if len(clocks) > 1:
            raise refusal(f"{' and '.join(clocks)} run at once in {state.phase.name}")
        return clocks[0] if clocks else None

    def rate_out(self, state: State) -> Expr:
        return add(*(move.weight for move in self.moves(state) if not move.clock))

    def keeps_age(self, move: Move) -> bool:
        clock = self.clock(move.source)
        if move.clock or clock is None or clock in move.restart:
            return False
        return self.clock(move.target) == clock

    @cached_property
    def paused(self) -> Mapping[Phase, str]:
        """The general clock that is paused in a phase, if any."""
        states = self.states_up_to(self.top + self.deepest_fall)
        moves = [move for state in states for move in self.moves(state)]
        return _paused_clocks(moves, self.clock) if any(m.pause for m in moves) else {}

    def resumes(self, move: Move) -> bool:
        """Whether a paused clock goes on from its age."""
        clock = self.paused.get(move.source.phase)
        return clock is not None and clock not in move.restart and self.clock(move.target) == clock

    def is_fresh(self, move: Move) -> bool:
        """Whether a move enters its target at age 0, as it does one that has no clock."""
        return not self.keeps_age(move) and not self.resumes(move)

    def high(self, phase: Phase) -> State:
        """A state of the phase from which no move reaches a low level."""
        return State(phase, self.top + self.deepest_fall)

    @cached_property
    def first(self) -> Mapping[Phase, int]:
        """The level from which a phase's generating function is summed.

        From there on its states have one differential equation, though their exits may differ.
        """
        first = {}
        for phase in self.phases:
            level = self.top + self.deepest_fall
            while self._is_regular(State(phase, level - 1), self.high(phase)):
                level -= 1
            first[phase] = level
        while late := list(self._leaving_the_sums(first)):
            first |= {phase: first[phase] + 1 for phase in late}
        return first

    def _leaving_the_sums(self, first: Mapping[Phase, int]) -> Iterator[Phase]:
        for phase, level in first.items():
            for target, step, _ in self._carrying_moves(self.high(phase)):
                if step < 0:
                    raise refusal("the level can fall while a general time runs on")
                if level + step < first[target]:
                    yield phase

    def aging_moves(self, state: State) -> dict[tuple[Phase, int], Expr]:
        """The rates of the moves that keep the age, by the phase reached and the change of level."""
        rates: dict[tuple[Phase, int], Expr] = {}
        for move in filter(self.keeps_age, self.moves(state)):
            key = move.target.phase, (move.target.level or 0) - (state.level or 0)
            rates[key] = add(rates.get(key, 0), move.weight * move.excess)
        return rates

    def _carrying_moves(self, state: State) -> dict[tuple[Phase, int, str], Expr]:
        """The same for all moves that carry an age, running or paused, and also by their kind."""
        weights: dict[tuple[Phase, int, str], Expr] = {}
        for move in self.moves(state):
            if not self.is_fresh(move) or move.target.phase in self.paused:
                kind = "aging" if self.keeps_age(move) else "ending" if move.clock else "rate"
                key = move.target.phase, (move.target.level or 0) - (state.level or 0), kind
                weights[key] = add(weights.get(key, 0), move.weight * move.excess)
        return weights

    def _is_regular(self, state: State, high: State) -> bool:
        return (
            bool(self.moves(state))
            and self.clock(state) == self.clock(high)
            and is_zero(self.rate_out(state) - self.rate_out(high))
            and self._carrying_moves(state) == self._carrying_moves(high)
        )

    def is_summed(self, state: State) -> bool:
        """Whether a state is counted in the generating function of its phase."""
        first = self.first.get(state.phase)
        return first is not None and state.level is not None and state.level >= first

    @cached_property
    def last_irregular(self) -> int:
        """Above this level, every move is a shift between summed states."""
        return max(self.top, max(self.first.values()) + self.deepest_fall) - 1


def _paused_clocks(moves: Sequence[Move], clock: Callable[[State], str | None]) -> dict[Phase, str]:
    """The one clock that is paused in a phase, at all its levels and however it was reached."""
    paused: dict[Phase, str] = {}

    def carried(move: Move) -> str | None:
        """The clock that is paused after a move."""
        names = {*move.pause, *filter(None, [paused.get(move.source.phase)])}
        if len(names) > 1:
            raise refusal(f"{' and '.join(sorted(names))} are paused at once")
        if move.pause & move.restart or move.clock in move.pause:
            raise refusal(f"{min(move.pause)} is paused as it ends or begins again")
        return next(iter(names - move.restart - {clock(move.target)}), None)

    while fresh := {
        move.target.phase: name
        for move in moves
        if move.target.phase not in paused and (name := carried(move))
    }:
        paused |= fresh
    for move in moves:
        phase = move.target.phase
        if carried(move) != paused.get(phase):
            raise refusal(f"{phase.name} is reached both with {paused[phase]} paused and without")
        is_paused = move.source.phase in paused
        if move.pause and not is_paused and move.pause != {clock(move.source)}:
            raise refusal(f"{min(move.pause)} is paused where it does not run")
        runs = clock(move.source)
        if runs and runs == clock(move.target) and is_paused != (phase in paused):
            raise refusal(f"{runs} runs on as a pause begins or ends")
    return paused
