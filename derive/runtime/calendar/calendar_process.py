"""A process of states, clocks and rates, where some rates are functions of t."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from derive.runtime.calendar.rates import CalendarRate
from derive.runtime.calendar.timed_quantity import TimedQuantity
from derive.runtime.calendar.trajectory import TimedChain, TimedMove, TimedReward, Trajectory
from derive.runtime.core.errors import UnresolvedLimitError
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.periods import Move
from derive.runtime.core.phases import WrittenPhases
from derive.runtime.distributions.laws import Law
from derive.runtime.systems.process import Process
from derive.runtime.transforms.quantities import Quantity

MOST_CALENDAR_STATES = 5_000


class StagedChain(NamedTuple):
    """The model's state for each of the chain's, its move for each move, and what has been solved."""

    chain: TimedChain
    states: list[str]
    origins: list[int | None]
    solved: dict[Hashable, Trajectory]


class CalendarProcess(Process):
    """The weight of a move may be a `CalendarRate`. Phase-type clocks have their phases written out.

    A quantity on which no such rate bears is that of an ordinary process.
    """

    def __init__(self, moves: Sequence[Move], start: Mapping[str, float], laws: Mapping[str, Law]):
        self.timed = {
            i: m.weight for i, m in enumerate(moves) if isinstance(m.weight, CalendarRate)
        }
        plain = [m._replace(weight=1.0) if i in self.timed else m for i, m in enumerate(moves)]
        super().__init__(plain, start, laws)
        self._chains: dict[frozenset[str], StagedChain] = {}

    def probability(self, *states: str, absorbing: Collection[str] = ()) -> Quantity:
        if not self._is_timed(states, absorbing):
            return super().probability(*states, absorbing=absorbing)
        return self._timed_quantity(set(states), set(), frozenset(absorbing))

    def frequency(self, *indices: int) -> Quantity:
        if not self._is_timed([self.moves[i].source for i in indices], ()):
            return super().frequency(*indices)
        return self._timed_quantity(set(), set(indices), frozenset())

    def _is_timed(self, states: Collection[str], absorbing: Collection[str]) -> bool:
        """Whether a rate in t leaves some state on a way from the start to these."""
        after: dict[str, list[str]] = {}
        before: dict[str, list[str]] = {}
        for move in self.moves:
            if move.weight > 0 and move.source not in absorbing:
                after.setdefault(move.source, []).append(move.target)
                before.setdefault(move.target, []).append(move.source)
        between = reached_from(after, self.start).keys() & reached_from(before, states).keys()
        return any(self.moves[i].source in between.difference(absorbing) for i in self.timed)

    def _timed_quantity(
        self, states: set[str], indices: set[int], absorbing: frozenset[str]
    ) -> Quantity:
        if absorbing not in self._chains:
            self._chains[absorbing] = self._chain(absorbing)
        staged = self._chains[absorbing]
        reward = TimedReward(
            np.array([state in states for state in staged.states]),
            np.array([origin in indices for origin in staged.origins]),
        )
        return TimedQuantity(staged.chain, reward, staged.solved).quantity()

    def _chain(self, absorbing: frozenset[str]) -> StagedChain:
        forms = {name: form for name, law in self.laws.items() if (form := law.markov_form())}
        written = WrittenPhases(self.moves, self.start, forms, absorbing)
        if written.most_states > MOST_CALENDAR_STATES:
            raise UnresolvedLimitError(
                f"rates in t are solved for at most {MOST_CALENDAR_STATES:,} states and phases, and "
                f"there are {written.most_states:,}; derive simulate --at gives estimates"
            )
        written.write()
        for clock in sorted({move.clock for move in written.moves if move.clock}):
            raise UnresolvedLimitError(
                f"beside rates in t a clock must be of phase type, such as Erlang, and {clock} is "
                "not; derive simulate --at gives estimates for any law"
            )
        index = {name: i for i, name in enumerate(written.states)}
        moves = [
            TimedMove(
                index[move.source],
                index[move.target],
                float(move.weight),
                None if origin is None else self.timed.get(origin),
            )
            for move, origin in zip(written.moves, written.origins, strict=True)
        ]
        start = {index[name]: float(p) for name, p in written.start.items()}
        states = [state.clocked.state for state in written.states.values()]
        return StagedChain(TimedChain(len(index), moves, start), states, written.origins, {})
