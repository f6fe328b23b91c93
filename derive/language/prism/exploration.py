"""The reachable states and the transitions of a program, found a whole frontier at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from derive import progress
from derive.errors import DeriveError, Location, TooLargeError
from derive.language.prism.arithmetic import Value
from derive.language.prism.array_values import ArrayExpression
from derive.language.prism.distributions import is_one, rounding_note, warn_of_rounding
from derive.language.prism.initial_states import initial_keys
from derive.language.prism.packed_states import Column, Keys, Packing, States
from derive.language.prism.values import Constants, variables_in
from derive.language.text import input_limits
from derive.model.program import Command, Node, Program, Update
from derive.runtime.core.arrays import Array, Integers, Mask

# A frontier is cut into pieces of this many states, which bounds the memory of one step.
_PIECE = 50_000
_Scalar = TypeVar("_Scalar", bound=np.generic)
ArrayFunction: TypeAlias = Callable[[States], Column]


class JointUpdate(NamedTuple):
    """One update of each module that takes part. Its rate is the product of theirs.

    That of a deadlock in discrete time has no parts, and earns no reward.
    """

    action: str | None
    parts: tuple[tuple[Command, Update], ...]


@dataclass(frozen=True)
class StateArrays:
    """States are numbered breadth first, from the `starts` initial ones.

    The arrays are over the transitions. Parallel ones and self-loops are kept, since they earn rewards.
    Those of one source are in the order of the commands, where commands without an action come first.
    In discrete time a rate is a probability, already divided by its source's number of `options`.
    """

    states: States
    constants: Constants
    source: Integers
    target: Integers
    rate: Array
    move: Integers  # An index into `moves`.
    moves: tuple[JointUpdate, ...]
    starts: int
    options: Array  # In discrete time, the joint commands that are enabled in each state, or 1.

    @property
    def size(self) -> int:
        return len(self.states)

    @cached_property
    def values(self) -> dict[str, Column]:
        """Each variable over the states, as integers or Booleans."""
        return {name: self.states[name] for name in self.states.packing.digits}

    def state(self, index: int) -> dict[str, Value]:
        return self.states.state(index)

    def evaluate(self, expression: ArrayFunction, mask: Mask | None = None) -> Column:
        """An expression over the states. It is 0, and is not worked out, outside a mask."""
        rows = np.arange(self.size) if mask is None else np.flatnonzero(mask)
        pieces = (rows[i : i + _PIECE] for i in range(0, len(rows), _PIECE))
        values = [expression(self.states.select(piece)) for piece in pieces]
        found = np.zeros(self.size, values[0].dtype if values else bool)
        if values:
            found[rows] = np.concatenate(values)
        return found


def explore(
    program: Program,
    constants: Constants,
    limit: int = input_limits.PROGRAM_STATES,
    rate_of: Callable[[Node, Location], ArrayFunction] | None = None,
) -> StateArrays:
    """The chain at these constants. Transitions of rate 0 are left out, as in PRISM.

    `rate_of` may give other numbers for the rate of each update, from its expression and its place.
    The sum of a command's probabilities is then refused only if it is 0.
    """
    packing = Packing(program, constants)
    commands = _Commands(program, packing, constants, rate_of)
    starts = initial_keys(program, packing, constants)
    _require_within(len(starts), limit, "states", program)
    numbers = {key: number for number, key in enumerate(starts.tolist())}
    waiting: deque[Keys] = deque([starts])
    keys: list[Keys] = []
    # Empty arrays first, for a program that never moves.
    sources, targets, moves = ([np.empty(0, np.int32)] for _ in range(3))
    rates: list[Array] = [np.empty(0)]
    options: list[Array] = [np.empty(0)]
    explored = transitions = 0
    with np.errstate(all="ignore"), progress.meter("exploring states", None) as report:
        while waiting:
            frontier = _next_piece(waiting)
            steps = []
            if program.is_discrete:
                options.append(np.zeros(len(frontier)))
            for step in commands.steps(States(packing, frontier), options[-1]):
                steps.append(step)
                transitions += len(step.rows)
                _require_within(
                    transitions, input_limits.PROGRAM_TRANSITIONS, "transitions", program
                )
            if steps:
                reached, new = _numbered(np.concatenate([s.keys for s in steps]), numbers)
                _require_within(len(numbers), limit, "states", program)
                if len(new):
                    waiting.append(new)
                targets.append(reached)
                sources.append(np.concatenate([s.rows for s in steps], dtype=np.int32) + explored)
                rates.append(np.concatenate([s.rates for s in steps]))
                kinds = np.array([s.move for s in steps], np.int32)
                moves.append(kinds.repeat([len(s.rows) for s in steps]))
            keys.append(frontier)
            explored += len(frontier)
            report(explored)
    numbers.clear()
    source, target, move = map(_joined, (sources, targets, moves))
    rate = _joined(rates)
    states = States(packing, _joined(keys))
    counts = _joined(options)
    if program.is_discrete:
        rate /= counts[source]
    arrays = source, target, rate, move
    return StateArrays(states, constants, *arrays, commands.moves(), len(starts), counts)


def _next_piece(waiting: deque[Keys]) -> Keys:
    keys = waiting.popleft()
    while waiting and len(keys) < _PIECE:
        keys = np.concatenate([keys, waiting.popleft()])
    if len(keys) > _PIECE:
        waiting.appendleft(keys[_PIECE:])
    return keys[:_PIECE]


def _numbered(keys: Keys, numbers: dict[int, int]) -> tuple[NDArray[np.int32], Keys]:
    """The number of each key, and the keys that were given one just now, in their order."""
    known = len(numbers)
    distinct, places = np.unique(keys, return_inverse=True)
    found = np.array([numbers.setdefault(key, len(numbers)) for key in distinct.tolist()], np.int32)
    return found[places], distinct[found >= known]


def _joined(pieces: list[NDArray[_Scalar]]) -> NDArray[_Scalar]:
    """One array. The pieces are let go, so that only one array at a time is held twice."""
    whole = np.concatenate(pieces)
    pieces.clear()
    return whole


def _require_within(count: int, limit: int, what: str, program: Program) -> None:
    if count > limit:
        raise TooLargeError(
            f"the chain has more than {limit:,} {what}, which is the limit",
            Location(program.source),
            "Set smaller constants, or count like units in one variable.",
        )


@dataclass(frozen=True, eq=False)
class _Choice:
    """One update of a command, ready for arrays."""

    command: Command
    update: Update
    guard: ArrayFunction
    rate: ArrayFunction
    assignments: tuple[tuple[str, ArrayFunction], ...]


class _Step(NamedTuple):
    """The transitions of one move, from these rows of a frontier to these keys."""

    move: int
    rows: Integers
    keys: Keys
    rates: Array


class _Commands:
    """A program's commands, grouped by the modules that must move together."""

    def __init__(
        self,
        program: Program,
        packing: Packing,
        constants: Constants,
        rate_of: Callable[[Node, Location], ArrayFunction] | None,
    ):
        self._source, self._packing, self._constants = program.source, packing, constants
        self._rate_of, self._is_discrete = rate_of, program.is_discrete
        self._noun = "probability" if program.is_discrete else "rate"
        # By its guard: the updates of each command, and the commands whose sums need no more checks.
        self._updates: dict[ArrayFunction, list[_Choice]] = {}
        self._checked: set[ArrayFunction] = set()
        self._rounded: set[ArrayFunction] = set()  # Those whose sums have missed 1.
        self._moves: dict[tuple[_Choice, ...], int] = {}
        alone: list[_Choice] = []
        by_action: dict[str, dict[str, list[_Choice]]] = {}
        for module in program.modules:
            for command in module.commands:
                choices = self._choices(command)
                self._updates[choices[0].guard] = choices
                if command.action is None:
                    alone += choices
                else:
                    modules = by_action.setdefault(command.action, {})
                    modules.setdefault(module.name, []).extend(choices)
        self._groups = [[alone], *(list(modules.values()) for modules in by_action.values())]

    def _choices(self, command: Command) -> list[_Choice]:
        place = Location(self._source, command.line)

        def compiled(node: Node, dtype: type) -> ArrayFunction:
            return ArrayExpression(node, self._packing, self._constants, dtype, "a command", place)

        guard, rate_of = compiled(command.guard, bool), self._rate_of
        return [
            _Choice(
                command,
                update,
                guard,
                rate_of(update.rate, place) if rate_of else compiled(update.rate, float),
                tuple((name, compiled(node, int)) for name, node in update.assignments),
            )
            for update in command.updates
        ]

    def moves(self) -> tuple[JointUpdate, ...]:
        """The moves that have been taken."""
        return tuple(
            JointUpdate(
                parts[0].command.action if parts else None,
                tuple((part.command, part.update) for part in parts),
            )
            for parts in self._moves
        )

    def steps(self, frontier: States, options: Array) -> Iterator[_Step]:
        """In discrete time, the joint commands of each state are counted in `options`."""
        for group in self._groups:
            guards = _guards(group, frontier)
            if self._is_discrete:
                options += self._options(group, guards, frontier)
            for parts, rows in _enabled(group, guards, len(frontier)):
                states = frontier.select(rows)
                rates = self._rates(parts, states)
                if not rates.all():
                    taken = rates > 0
                    rows, states, rates = rows[taken], states.select(taken), rates[taken]
                if len(rows):
                    move = self._moves.setdefault(parts, len(self._moves))
                    yield _Step(move, rows, self._targets(parts, states), rates)
        if self._is_discrete and len(stuck := np.flatnonzero(options == 0)):
            options[stuck] = 1
            move = self._moves.setdefault((), len(self._moves))
            yield _Step(move, stuck, frontier.keys[stuck], options[stuck])

    def _options(
        self, group: list[list[_Choice]], guards: dict[ArrayFunction, Mask], frontier: States
    ) -> Array:
        """The ways to take one command of every module. The sums of those commands are checked."""
        ways = np.ones(len(frontier))
        for module in group:
            ways *= sum(guards[guard] for guard in {choice.guard for choice in module})
        if ways.any():
            for guard in (guard for guard in guards if guard not in self._checked):
                if (taken := guards[guard] & (ways > 0)).any():
                    self._check_sum(guard, frontier.select(taken))
        return ways

    def _check_sum(self, guard: ArrayFunction, states: States) -> None:
        updates = self._updates[guard]
        totals = self._sums(guard, states)
        if self._rate_of:
            totals = 1.0 * (totals != 0)
        row = int(abs(totals - 1).argmax())
        if not is_one(totals[row]):
            found = float(totals[row]), states.describe(row), self._place(updates[0])
            (rounding_note if guard in self._rounded else warn_of_rounding)(*found)
            self._rounded.add(guard)
        if not any(variables_in(choice.update.rate) for choice in updates):
            self._checked.add(guard)

    def _sums(self, guard: ArrayFunction, states: States) -> Array:
        return sum((choice.rate(states) for choice in self._updates[guard]), np.zeros(len(states)))

    def _rates(self, parts: tuple[_Choice, ...], states: States) -> Array:
        product = np.ones(len(states))
        for part in parts:
            rates = part.rate(states)
            product *= rates
            if part.guard in self._rounded:
                product /= self._sums(part.guard, states)
            is_valid = (rates >= 0) & np.isfinite(product)
            if not is_valid.all():
                row = int(is_valid.argmin())
                fault = f"{rates[row]:g} is negative" if rates[row] < 0 else "overflows"
                cause = f"the {self._noun} {fault}, where {states.describe(row)}"
                raise DeriveError(cause, self._place(part))
        return product

    def _targets(self, parts: tuple[_Choice, ...], states: States) -> Keys:
        keys = states.keys
        for part in parts:
            for name, function in part.assignments:
                digit, values = states.packing.digits[name], function(states)
                is_valid = (digit.low <= values) & (values <= digit.high)
                if values.dtype == object:
                    is_valid &= values % 1 == 0
                if not is_valid.all():
                    row = int(is_valid.argmin())
                    fault = "outside" if values[row] % 1 == 0 else "not a whole number in"
                    raise DeriveError(
                        f"{name} becomes {_shown(values[row])}, {fault} its range "
                        f"[{digit.low}..{digit.high}], where {states.describe(row)}",
                        self._place(part),
                        "Strengthen the guard, or widen the range.",
                    )
                keys = keys + states.packing.shift(name, states[name], values)
        return keys

    def _place(self, part: _Choice) -> Location:
        return Location(self._source, part.command.line)


def _shown(value: Any) -> str:
    return str(value) if abs(value) < 10**100 and value.denominator < 10**100 else "a long number"


def _guards(group: list[list[_Choice]], frontier: States) -> dict[ArrayFunction, Mask]:
    """Where each guard holds. It need have no value where an earlier module blocks the action."""
    found: dict[ArrayFunction, Mask] = {}
    for place, module in enumerate(group):
        for guard in dict.fromkeys(choice.guard for choice in module):
            try:
                found[guard] = guard(frontier)
            except DeriveError:
                is_open = np.ones(len(frontier), bool)
                for earlier in group[:place]:
                    is_open &= np.any([found[choice.guard] for choice in earlier], axis=0)
                found[guard] = np.zeros(len(frontier), bool)
                if is_open.any():
                    found[guard][is_open] = guard(frontier.select(is_open))
    return found


def _enabled(
    group: list[list[_Choice]], guards: dict[ArrayFunction, Mask], size: int
) -> Iterator[tuple[tuple[_Choice, ...], Integers]]:
    """Each way to take one choice of every module, with the rows where all their guards hold."""
    waiting: list[tuple[tuple[_Choice, ...], Integers]] = [((), np.arange(size))]
    while waiting:
        parts, rows = waiting.pop()
        if len(parts) == len(group):
            yield parts, rows
            continue
        for choice in reversed(group[len(parts)]):
            kept = rows[guards[choice.guard][rows]]
            if len(kept):
                waiting.append(((*parts, choice), kept))
