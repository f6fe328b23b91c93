"""The one generator of state spaces from rules: ranged statements, guarded commands or components.

A state is any hashable value. A source of rules either lists every move with `add`, and so keeps
the states that cannot be reached, or gives `explore` the moves out of a state.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

from derive.runtime.core.arrays import Values

State = TypeVar("State", bound=Hashable)


class StateMove(NamedTuple, Generic[State]):
    """A move between states that have no names yet, from this `location` in a file.

    Its weight is a number or an expression. Rewards and tests know it by its `action`.
    """

    source: State
    target: State
    weight: Values
    clock: str | None = None
    restart: frozenset[str] = frozenset()
    location: Any = None
    action: str | None = None
    pause: frozenset[str] = frozenset()


class StateSpace(Generic[State]):
    """`states` are numbered as they are met, and `moves` are between those numbers.

    The state after the last that `limit` allows raises the error that `too_large` makes.
    """

    def __init__(self, limit: int, too_large: Callable[[], Exception]):
        self.states: list[State] = []
        self.moves: list[StateMove[int]] = []
        self._numbers: dict[State, int] = {}
        self._limit, self._too_large = limit, too_large

    def __contains__(self, state: State) -> bool:
        return state in self._numbers

    def number(self, state: State) -> int:
        """The number of a state, which joins the space if it is new."""
        if state not in self._numbers:
            if len(self.states) == self._limit:
                raise self._too_large()
            self._numbers[state] = len(self.states)
            self.states.append(state)
        return self._numbers[state]

    def add(self, move: StateMove[State]) -> None:
        self.moves.append(StateMove(self.number(move.source), self.number(move.target), *move[2:]))

    def explore(
        self, starts: Iterable[State], moves_from: Callable[[State], Iterable[StateMove[State]]]
    ) -> None:
        """Fill an empty space with what the starts reach, breadth first."""
        for start in starts:
            self.number(start)
        for state in self.states:
            for move in moves_from(state):
                self.add(move)

    def labelled(self, holds: Callable[[State], bool]) -> frozenset[int]:
        """The numbers of the states in which a label holds."""
        return frozenset(number for number, state in enumerate(self.states) if holds(state))
