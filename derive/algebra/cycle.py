"""What happens between two regenerations of a diagram, as known functions of the age."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable

from derive.algebra import time_functions
from derive.algebra.identity import normal
from derive.model.expression import ONE, ZERO, Entry, Expr, Factor, FactorKind, add
from derive.model.systems import Piece, TimeFunction
from derive.runtime.core.periods import Move, Period

# With more paths than this through a period, naming its functions is shorter than listing them.
MOST_PATHS = 200


class Cycle:
    """One regeneration period, from `origin` in the process whose `absorbing` states are never left.

    `factor` names a function of the period that has no closed form.
    """

    def __init__(
        self,
        origin: str,
        period: Period,
        absorbing: frozenset[str],
        factor: Callable[[Entry], Factor],
    ):
        self.origin, self.period, self.absorbing, self._factor = origin, period, absorbing, factor
        self.clocks = period.clocks[origin]
        self._inner: dict[str, list[Move]] = {state: [] for state in period.states}
        leaving: dict[str, list[Expr]] = {state: [] for state in period.states}
        for move in period.inner:
            self._inner[move.source].append(move)
        for move in period.leaving:
            if move.clock is None:
                leaving[move.source].append(move.weight)
        self._leaving = {state: add(*rates) for state, rates in leaving.items()}
        self.outflow = {
            state: add(
                self._leaving[state], *(m.weight for m in self._inner[state] if m.clock is None)
            )
            for state in period.states
        }
        self.paths = self._paths()

    def _paths(self) -> dict[str, TimeFunction] | None:
        """The probability of each state given that its clocks still run, as a sum over paths.

        Along a path of rates it is their product times the convolution of the exponentials of the
        outflows. There is no such sum where the rates form a cycle, or where a clock drops out
        under the integral, unless that integral is just its cdf.
        """
        spellings: dict[Expr, Expr] = {ZERO: ZERO}
        rate = {
            state: spellings.setdefault(normal(out), out) for state, out in self.outflow.items()
        }
        waiting: list[tuple[tuple[str, ...], Piece]] = [
            ((self.origin,), Piece(ONE, (rate[self.origin],)))
        ]
        for path, piece in waiting:
            for move in self._inner[path[-1]]:
                dropped = self.period.clocks[move.source] - self.period.clocks[move.target]
                scaled = piece.coefficient * move.weight
                if move.target in path or piece.factors or len(waiting) > MOST_PATHS:
                    return None
                if not dropped:
                    onward = Piece(scaled, (*piece.rates, rate[move.target]))
                elif move.clock and dropped == {move.clock} and piece.rates == (rate[move.target],):
                    onward = Piece(scaled, piece.rates, (Factor(move.clock, FactorKind.CDF),))
                else:
                    return None
                waiting.append(((*path, move.target), onward))
        return {
            state: time_functions.gather(piece for path, piece in waiting if path[-1] == state)
            for state in self.period.states
        }

    def function(self, state: str, clock: str | None = None) -> TimeFunction:
        """The probability of a state at each age, or the rate at which a clock ends in it.

        It is the sum over paths, times Gbar(t) for each clock that runs on and g(t) for one that
        ends.
        """
        if self.paths is None:
            return (
                Piece(
                    ONE,
                    (ZERO,),
                    (self._factor(Entry(self.absorbing, self.origin, state, clock)),),
                ),
            )
        laws = [
            Factor(c, FactorKind.DENSITY if c == clock else FactorKind.SURVIVAL)
            for c in self.period.clocks[state]
        ]
        return tuple(
            p._replace(factors=tuple(sorted([*p.factors, *laws]))) for p in self.paths[state]
        )

    def presence(self, states: Collection[str]) -> TimeFunction:
        """The probability of being in one of the states, with the period not yet over."""
        wanted = [state for state in self.period.states if state in states]
        if len(wanted) == len(self.period.states) and self._is_left_alike():
            survival = tuple(Factor(clock, FactorKind.SURVIVAL) for clock in sorted(self.clocks))
            return (Piece(ONE, (self._leaving[self.origin],), survival),)
        return tuple(piece for state in wanted for piece in self.function(state))

    def _is_left_alike(self) -> bool:
        """Whether all states have the same clocks and rate of leaving, so that their sum is simple."""
        ways = {(self.period.clocks[s], normal(self._leaving[s])) for s in self.period.states}
        return len(ways) == 1

    def flow(self, moves: Iterable[Move]) -> TimeFunction:
        """The rate at which the moves happen, at each age."""
        pieces = (
            time_functions.scaled(self.function(m.source, m.clock), m.weight)
            for m in moves
            if m.source in self._inner
        )
        return time_functions.gather(piece for function in pieces for piece in function)
