"""The states of a small program, one by one, with each rate as an expression in the parameters.

No move is lost because a parameter happens to be 0, so the chain holds at every value of them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from derive.errors import DeriveError, Location
from derive.language.prism.parameters import Symbols
from derive.language.prism.values import NO_VALUE, UNDEFINED, Value, value_of
from derive.model.expression import ZERO, Expr, Num, mul
from derive.model.program import Command, Program, Update

State: TypeAlias = tuple[Value, ...]
Values: TypeAlias = Mapping[str, Value]


class Move(NamedTuple):
    """A move may lead back to its source. That changes no probability, but earns a reward."""

    source: int
    target: int
    action: str | None
    rate: Expr


@dataclass(frozen=True)
class SymbolicChain:
    """Each state has the values of the variables and the constants. The first is the start."""

    states: Sequence[Values]
    moves: Sequence[Move]


class _Choice(NamedTuple):
    command: Command
    update: Update
    rate: Expr


def symbolic_chain(program: Program, symbols: Symbols, limit: int) -> SymbolicChain | None:
    """None if there are more than `limit` states."""
    return _Search(program, symbols).run(limit)


def described(program: Program, values: Values) -> str:
    return ", ".join(f"{v.name} = {str(values[v.name]).lower()}" for v in program.variables)


class _Search:
    def __init__(self, program: Program, symbols: Symbols):
        self.program, self.symbols = program, symbols
        self.bounds = {
            v.name: (value_of(v.low, symbols.values), value_of(v.high, symbols.values))
            for v in program.variables
        }
        # An action with the commands of each module that takes part. A command with none is alone.
        self.groups: list[tuple[str | None, list[list[Command]]]] = []
        commands = [command for module in program.modules for command in module.commands]
        self.groups += [(None, [[command]]) for command in commands if command.action is None]
        for action in dict.fromkeys(c.action for c in commands if c.action is not None):
            parts = [[c for c in m.commands if c.action == action] for m in program.modules]
            self.groups.append((action, [part for part in parts if part]))

    def run(self, limit: int) -> SymbolicChain | None:
        found = [self._start()]
        numbers = {found[0]: 0}
        states, moves = [], []
        for source, state in enumerate(found):
            values = {**self.symbols.values, **dict(zip(self.bounds, state, strict=True))}
            states.append(values)
            try:
                leaving = list(self._moves(values))
            except UNDEFINED:
                cause = f"where {described(self.program, values)}, a command {NO_VALUE}"
                raise DeriveError(cause, Location(self.program.source)) from None
            for action, target, rate in leaving:
                if target not in numbers:
                    numbers[target] = len(found)
                    found.append(target)
                moves.append(Move(source, numbers[target], action, rate))
            if len(found) > limit:
                return None
        return SymbolicChain(states, moves)

    def _start(self) -> State:
        variables = self.program.variables
        start = tuple(value_of(v.initial, self.symbols.values) for v in variables)
        for variable, value in zip(variables, start, strict=True):
            low, high = self.bounds[variable.name]
            if not low <= value <= high:
                cause = f"{variable.name} starts at {value}, outside its range [{low}..{high}]"
                raise DeriveError(cause, Location(self.program.source, variable.line))
        return start

    def _moves(self, values: Values) -> Iterator[tuple[str | None, State, Expr]]:
        for action, parts in self.groups:
            enabled = []
            for part in parts:
                enabled.append([c for c in part if value_of(c.guard, values)])
                if not enabled[-1]:
                    break
            else:
                for joint in itertools.product(*(self._choices(part, values) for part in enabled)):
                    rate = mul(*(choice.rate for choice in joint))
                    yield action, self._target(joint, values), rate

    def _choices(self, commands: Sequence[Command], values: Values) -> Iterator[_Choice]:
        for command in commands:
            for update in command.updates:
                rate = self.symbols.expression(update.rate, values)
                if isinstance(rate, Num) and rate.value < 0:
                    raise self._error(command, values, f"the rate {rate!r} is negative")
                if rate != ZERO:
                    yield _Choice(command, update, rate)

    def _target(self, joint: Sequence[_Choice], values: Values) -> State:
        target = {name: values[name] for name in self.bounds}
        for command, update, _ in joint:
            for name, node in update.assignments:
                target[name] = value = value_of(node, values)
                low, high = self.bounds[name]
                if not low <= value <= high or value.denominator != 1:
                    cause = f"{name} becomes {value}, outside its range [{low}..{high}]"
                    raise self._error(command, values, cause)
        return tuple(target.values())

    def _error(self, command: Command, values: Values, cause: str) -> DeriveError:
        where = Location(self.program.source, command.line)
        return DeriveError(f"{cause}, where {described(self.program, values)}", where)
