"""The chain of a small program, with each rate as an expression in the parameters.

No move is lost because a parameter happens to be 0, so the chain holds at every value of them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from derive.algebra.identity import shortest
from derive.errors import DeriveError, Location, TooLargeError
from derive.language.prism.arithmetic import NO_VALUE, UNDEFINED, Value
from derive.language.prism.distributions import is_one, rounding_note
from derive.language.prism.exploration import explore
from derive.language.prism.initial_states import initial_keys
from derive.language.prism.packed_states import Packing, States, described
from derive.language.prism.parameters import Symbols
from derive.language.prism.values import variables_in
from derive.model.expression import ONE, Expr, Num, add, mul
from derive.model.program import Command, Node, Program
from derive.runtime.core.state_space import StateMove, StateSpace


@dataclass(frozen=True)
class SymbolicChain:
    """`states` has the values of the variables in each state of `space`. The first is the start.

    A move may lead back to its source. That changes no probability, but earns a reward.
    In discrete time, `distributions` has the probabilities of each command that depend on parameters.
    """

    states: Sequence[Mapping[str, Value]]
    space: StateSpace[int]
    distributions: Mapping[tuple[Expr, ...], Location]
    warnings: tuple[str, ...]


class SeveralStartsError(DeriveError):
    """A diagram has one start, or a distribution, and never a set of states to choose from."""


# The action of the loop that a deadlock has in discrete time. No command can have this name.
_STUCK = "(deadlock)"


def symbolic_chain(program: Program, symbols: Symbols, limit: int) -> SymbolicChain | None:
    """None if there are more than `limit` states."""
    rates: dict[int, _Rate] = {}  # By identity, since a node is slow to hash.

    def rate_of(node: Node, place: Location) -> _Rate:
        return rates.setdefault(id(node), _Rate(node, symbols, place))

    try:
        starts = len(initial_keys(program, Packing(program, symbols.values), symbols.values))
        if starts > 1:
            raise SeveralStartsError(f"the model has {starts:,} initial states")
        arrays = explore(program, symbols.values, limit, rate_of)
    except TooLargeError:
        return None
    values, sums = arrays.states.listed(), _Sums(rates, program.source)
    leaving: list[list[StateMove[int]]] = [[] for _ in values]
    for source, target, move in np.stack([arrays.source, arrays.target, arrays.move], 1).tolist():
        action, parts = arrays.moves[move]
        rate = mul(*(rates[id(update.rate)].at(values[source]) for _, update in parts))
        if program.is_discrete:
            totals = (sums.divisor(command, values[source]) for command, _ in parts)
            rate = rate / mul(Num(Fraction(int(arrays.options[source]))), *totals)
            action = action if parts else _STUCK
        leaving[source].append(StateMove(source, target, rate, action=action))
    # States are numbered as they are met, with the commands of each state in the file's order.
    space: StateSpace[int] = StateSpace(limit, lambda: TooLargeError("the chain is too large"))
    space.explore([0], leaving.__getitem__)
    states = [values[row] for row in space.states]
    return SymbolicChain(states, space, sums.open, tuple(sums.warnings.values()))


class _Sums:
    """Checks that the probabilities of commands add up to 1, and keeps those that are `open`."""

    def __init__(self, rates: Mapping[int, _Rate], source: str):
        self._rates, self._source = rates, source
        self._divisors: dict[tuple[int, tuple[Expr, ...]], Expr] = {}
        self.open: dict[tuple[Expr, ...], Location] = {}
        self.warnings: dict[int, str] = {}

    def divisor(self, command: Command, state: Mapping[str, Value]) -> Expr:
        """The sum if that is a number, which may miss 1 by rounding, and otherwise 1."""
        row = tuple(self._rates[id(update.rate)].at(state) for update in command.updates)
        key = command.line, row
        if key not in self._divisors:
            place, total = Location(self._source, command.line), shortest(add(*row))
            if isinstance(total, Num) and not is_one(size := float(total.value)):
                self.warnings.setdefault(command.line, rounding_note(size, described(state), place))
            self._divisors[key] = divisor = total if isinstance(total, Num) else ONE
            if not all(isinstance(p, Num) for p in row):
                self.open.setdefault(tuple(p / divisor for p in row), place)
        return self._divisors[key]


class _Rate:
    """The rate of an update, worked out once for each combination of the variables that it reads."""

    def __init__(self, node: Node, symbols: Symbols, place: Location):
        self._node, self._symbols, self._place = node, symbols, place
        self._names = sorted(variables_in(node))
        self._known: dict[tuple[Value, ...], Expr] = {}

    def at(self, state: Mapping[str, Value]) -> Expr:
        key = tuple(state[name] for name in self._names)
        if key not in self._known:
            try:
                self._known[key] = self._symbols.expression(self._node, state)
            except UNDEFINED:
                cause = f"where {described(state)}, a command {NO_VALUE}"
                raise DeriveError(cause, self._place) from None
        return self._known[key]

    def __call__(self, states: States) -> NDArray[np.float64]:
        """Stand-ins that show the explorer which rates are 0 or negative whatever the parameters."""
        return np.array([_stand_in(self.at(state)) for state in states.listed()])


def _stand_in(rate: Expr) -> float:
    if isinstance(rate, Num) and rate.value <= 0:
        return float(max(rate.value, -1e300))
    return 1.0
