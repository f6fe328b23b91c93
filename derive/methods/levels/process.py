"""An infinite model as finitely many phases, whose moves are the same at every high level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from derive.algebra.identity import is_zero
from derive.errors import NotApplicableError
from derive.model.expression import Expr, add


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


class Move(NamedTuple):
    """A transition, as in a diagram. `law` is its clock, even if that has become a rate."""

    source: State
    target: State
    weight: Expr
    clock: str | None
    restart: frozenset[str]
    law: str | None


class Shift(NamedTuple):
    """A transition that every high level has. It changes the level by `step`."""

    source: Phase
    target: Phase
    step: int
    weight: Expr
    clock: str | None
    restart: frozenset[str]
    law: str | None

    def at(self, level: int) -> Move:
        source, target = State(self.source, level), State(self.target, level + self.step)
        return Move(source, target, self.weight, self.clock, self.restart, self.law)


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
            for (target, step), _ in self.aging_moves(self.high(phase)).items():
                if step < 0:
                    raise refusal("the level can fall while a general time runs on")
                if level + step < first[target]:
                    yield phase

    def aging_moves(self, state: State) -> dict[tuple[Phase, int], Expr]:
        """The rates of the moves that keep the age, by the phase reached and the change of level."""
        rates: dict[tuple[Phase, int], Expr] = {}
        for move in filter(self.keeps_age, self.moves(state)):
            key = move.target.phase, (move.target.level or 0) - (state.level or 0)
            rates[key] = add(rates.get(key, 0), move.weight)
        return rates

    def _is_regular(self, state: State, high: State) -> bool:
        return (
            bool(self.moves(state))
            and self.clock(state) == self.clock(high)
            and is_zero(self.rate_out(state) - self.rate_out(high))
            and self.aging_moves(state) == self.aging_moves(high)
        )

    def is_summed(self, state: State) -> bool:
        """Whether a state is counted in the generating function of its phase."""
        first = self.first.get(state.phase)
        return first is not None and state.level is not None and state.level >= first

    @cached_property
    def last_irregular(self) -> int:
        """Above this level, every move is a shift between summed states."""
        return max(self.top, max(self.first.values()) + self.deepest_fall) - 1
