"""A process that a generated module builds with loops, at the sizes that it is given."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from derive.runtime.core.arrays import Values, require, require_one, require_rate
from derive.runtime.core.errors import DomainError
from derive.runtime.core.periods import Move
from derive.runtime.distributions.indexed import IndexedLaw, law_member
from derive.runtime.distributions.laws import Law
from derive.runtime.systems.process import Process
from derive.runtime.transforms.quantities import Quantity

# A range of more values than this is refused before it is begun, and so are more transitions.
LONGEST_RANGE, MOST_MOVES = 200_000, 2_000_000


def require_size(name: str, value: Values) -> None:
    require((value >= 0) & (value == np.floor(value)), name, value, "a whole number")


def require_fixed_size(name: str, value: Values, size: int) -> None:
    require(value == size, name, value, f"{size}, the size for which this module was written")


def whole_index(value: float) -> int:
    if value != int(value):
        raise DomainError(f"an index is {value:g}, but must be a whole number")
    return int(value)


def from_to(low: float, high: float) -> range:
    """The values of an index, with both ends."""
    if high - low >= LONGEST_RANGE:
        raise DomainError(f"an index may have at most {LONGEST_RANGE:,} values")
    return range(whole_index(low), whole_index(high) + 1)


def state_at(name: str, *indices: float) -> str:
    return f"{name}{list(map(whole_index, indices))}"


def require_one_equation(states: Iterable[str]) -> None:
    """Refuse sizes so small that the ranges of the equations overlap."""
    for state, count in Counter(states).items():
        if count > 1:
            raise DomainError(f"{state} has {count} equations at these sizes")


def undefined_rate(name: str, *indices: float) -> NoReturn:
    raise DomainError(f"no piece of {name} defines {state_at(name, *indices)} at these sizes")


def member_named(clock: str, laws: Mapping[str, Law]) -> Law | None:
    """The law of a clock such as G[3], or None for a clock with no index."""
    name, _, indices = clock.removesuffix("]").partition("[")
    return law_member(laws[name], name, *map(int, indices.split(","))) if indices else None


def restarting_members(moves: Sequence[Move], members: Collection[str]) -> list[Move]:
    """The moves, where a restart of G is one of each member of G that runs in the target."""
    running: dict[str, list[str]] = {}
    for move in moves:
        if move.clock in members and move.clock:
            running.setdefault(move.source, []).append(move.clock)

    def restarted(move: Move) -> list[str]:
        own = (c for c in running.get(move.target, ()) if c.partition("[")[0] in move.restart)
        return [*move.restart, *own]

    return [move._replace(restart=restarted(move)) if move.restart else move for move in moves]


class RangedProcess(Process):
    """Checks the transitions as they come, and finds the states and transitions of measures."""

    def __init__(self, moves: Iterable[Move], start: Mapping[str, float], laws: Mapping[str, Law]):
        self.given = list(itertools.islice(moves, MOST_MOVES + 1))
        if len(self.given) > MOST_MOVES:
            raise DomainError(f"a model may have at most {MOST_MOVES:,} transitions")
        branches: dict[tuple[str, str], float] = {}
        for move in self.given:
            if not 0 <= move.weight < np.inf:
                require_rate(f"the weight of {move.source} -> {move.target}", move.weight)
            if move.clock:
                key = move.source, move.clock
                branches[key] = branches.get(key, 0.0) + move.weight
        for (state, clock), total in branches.items():
            require_one(f"the total probability when {clock} ends in {state}", total)
        require_rate("a probability at the start", min(start.values(), default=0.0))
        require_one("the total probability at the start", sum(start.values()))
        ends = (end for move in self.given for end in (move.source, move.target))
        self.states = dict.fromkeys([*ends, *start])
        members = {clock: law for _, clock in branches if (law := member_named(clock, laws))}
        if members:
            self.given = restarting_members(self.given, members)
        plain = {name: law for name, law in laws.items() if not isinstance(law, IndexedLaw)}
        super().__init__(self.given, start, plain | members)

    def _known(self, states: Iterable[str]) -> list[str]:
        listed = list(dict.fromkeys(states))
        for state in listed:
            if state not in self.states:
                raise DomainError(f"there is no state {state} at these sizes")
        return listed

    def others(self, states: Iterable[str]) -> list[str]:
        excluded = set(self._known(states))
        return [state for state in self.states if state not in excluded]

    def reliability(self, failed: Collection[str]) -> Quantity:
        """The probability of not yet having entered any of the states."""
        return self.probability(*self.others(failed), absorbing=failed)

    @cached_property
    def _numbered(self) -> dict[str | tuple[str, str] | None, list[int]]:
        found: dict[str | tuple[str, str] | None, list[int]] = {}
        for i, move in enumerate(self.given):
            found.setdefault((move.source, move.target), []).append(i)
            found.setdefault(move.clock, []).append(i)
            if move.clock and "[" in move.clock:
                found.setdefault(move.clock.partition("[")[0], []).append(i)
        return found

    def transitions(self, listed: Sequence[str | tuple[str, str]]) -> list[int]:
        """The numbers of the transitions of these clocks, and between these pairs of states."""
        for item in listed:
            if item not in self._numbered:
                raise DomainError(f"there is no transition {item} at these sizes")
        return sorted({i for item in listed for i in self._numbered[item]})

    def exits(self, states: Iterable[str]) -> list[int]:
        """The numbers of the transitions that leave a set of states."""
        kept = set(self._known(states))
        return [i for i, m in enumerate(self.given) if m.source in kept and m.target not in kept]

    def weighted(self, parts: Iterable[tuple[float, Sequence[str | int]]]) -> Quantity:
        """A sum of weights times the probability of states, or the frequency of numbered transitions."""
        rewards: list[tuple[tuple[str, str | None], float]] = []
        for weight, listed in parts:
            states = self._known(item for item in listed if isinstance(item, str))
            moves = [self.moves[item] for item in listed if isinstance(item, int)]
            rewards += [((state, None), float(weight)) for state in states]
            rewards += [((m.source, m.clock), float(weight * m.weight)) for m in moves]
        return self._quantity(rewards, frozenset())
