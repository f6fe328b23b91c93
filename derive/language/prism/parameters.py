"""A program's constants as the parameters of a model, and its rates as expressions in them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction

from derive.errors import DeriveError, Location
from derive.language.prism.arithmetic import RULES, Value
from derive.language.prism.values import constant_values, constants_in, value_of
from derive.language.text.spelling import key_of
from derive.model.expression import Expr, Num, add, mul, power
from derive.model.operators import Log, Max, Min
from derive.model.program import (
    Always,
    Constant,
    ConstantName,
    CumulativeReward,
    InstantReward,
    LongRunProbability,
    Node,
    Operation,
    Operator,
    Program,
    ReachReward,
    Type,
    Until,
    walk,
)
from derive.model.records import Parameter

# The operators that a formula keeps. The others are worked out, so their constants need values.
_SYMBOLIC: dict[Operator, Callable[..., Expr]] = {
    Operator.NEGATE: lambda x: -x,
    Operator.ADD: add,
    Operator.SUBTRACT: lambda x, y: x - y,
    Operator.MULTIPLY: mul,
    Operator.DIVIDE: lambda x, y: x / y,
    Operator.POWER: power,
    Operator.LOG: lambda x, base: Log(x) / Log(base),
    Operator.MIN: Min.of,
    Operator.MAX: Max.of,
}
_RESERVED = ("s", "t")


def parameter_name(constant: str) -> str:
    """s and t are the variables of every formula, so constants of those names become s_ and t_."""
    return constant + "_" if constant in _RESERVED else constant


def is_settable(constant: Constant) -> bool:
    return not constants_in(constant.definition)


def constants_at(program: Program, values: Mapping[str, Fraction | float]) -> dict[str, Value]:
    """The constants that have a value, given the values of the model's parameters."""
    names = {parameter_name(c.name): c.name for c in program.constants if is_settable(c)}
    given = {names[name]: Fraction(value) for name, value in values.items() if name in names}
    return constant_values(program, given)


def shaping_constants(program: Program) -> set[str]:
    """The constants whose values decide which states and transitions there are, or what each earns."""
    decisive = list(_decisive(program))
    for amount in _amounts(program):
        for part in walk(amount):
            if isinstance(part, Operation) and part.operator not in _SYMBOLIC:
                decisive.append(part.operands[0] if part.operator == Operator.IF else part)
    found = constants_in(*decisive) | {c.name for c in program.constants if c.type == Type.BOOL}
    for constant in reversed(program.constants):
        if constant.name in found:
            found |= constants_in(constant.definition)
    return found


def _decisive(program: Program) -> Iterator[Node]:
    if program.initial is not None:
        yield program.initial
    for variable in program.variables:
        yield from (variable.low, variable.high, variable.initial)
    for module in program.modules:
        for command in module.commands:
            yield command.guard
            yield from (value for update in command.updates for _, value in update.assignments)
    yield from (label.condition for label in program.labels)
    for rewards in program.rewards:
        yield from (item.guard for item in rewards.states)
        yield from (item.guard for item in rewards.transitions)
    for query in (p.query for p in program.properties):
        if isinstance(query, LongRunProbability):
            yield query.condition
        if isinstance(query, Until | Always):
            yield query.holding
        if isinstance(query, Always):
            yield query.release
        if isinstance(query, Until | ReachReward):
            yield query.goal


def _amounts(program: Program) -> Iterator[Node]:
    """The expressions that stay symbolic: definitions, rates, rewards and times."""
    yield from (c.definition for c in program.constants if c.definition is not None)
    for module in program.modules:
        yield from (update.rate for command in module.commands for update in command.updates)
    for rewards in program.rewards:
        yield from (item.value for item in rewards.states)
        yield from (item.value for item in rewards.transitions)
    for query in (p.query for p in program.properties):
        if isinstance(query, InstantReward | CumulativeReward):
            yield query.time
        if isinstance(query, Until | Always):
            yield from (time for time in (query.earliest, query.latest) if time is not None)


class Symbols:
    """A program's parameters at given values of those that shape its states."""

    def __init__(self, program: Program, values: Mapping[str, Fraction | float]):
        self.shaping = shaping_constants(program)
        self.values = constants_at(program, values)
        self.parameters: dict[str, Parameter] = {}
        self._meanings: dict[str, Expr] = {}
        for constant in program.constants:
            self._declare(constant, program)
        # In a rate, a count such as the number of units is a number like the variables beside it.
        for constant in program.constants:
            is_count = constant.name in self.shaping and constant.type != Type.DOUBLE
            if is_count and constant.name in self.values:
                self._meanings[constant.name] = Num(Fraction(self.values[constant.name]))

    def _declare(self, constant: Constant, program: Program) -> None:
        name, where = parameter_name(constant.name), Location(program.source, constant.line)
        for other in self.parameters:
            if key_of(other) == key_of(name):
                cause = f"the constants {other} and {constant.name} would be one symbol in formulas"
                raise DeriveError(cause, where, "Rename one of them.")
        latex = rf"\hat{{{constant.name}}}" if constant.name in _RESERVED else None
        if is_settable(constant):
            value = self.values.get(constant.name)
            parameter = Parameter(name, None if value is None else Fraction(value), latex)
        else:
            assert constant.definition is not None
            try:
                definition = self.expression(constant.definition)
            except KeyError:
                return  # It rounds or compares a constant that has no value yet.
            except ZeroDivisionError:
                raise DeriveError(f"the constant {constant.name} divides by zero", where) from None
            parameter = Parameter(name, None, latex, definition=definition)
        self.parameters[name] = parameter
        self._meanings[constant.name] = parameter.symbol

    def expression(self, node: Node, state: Mapping[str, Value] | None = None) -> Expr:
        """`state` holds the values of the variables, if there are any."""
        return self._expression(node, {**self.values, **(state or {})})

    def holds(self, condition: Node, state: Mapping[str, Value]) -> bool:
        return bool(value_of(condition, {**self.values, **state}))

    def _expression(self, node: Node, values: Mapping[str, Value]) -> Expr:
        if isinstance(node, ConstantName):
            return self._meanings[node.name]
        if isinstance(node, Operation) and node.operator == Operator.IF:
            condition, then, otherwise = node.operands
            return self._expression(then if value_of(condition, values) else otherwise, values)
        if isinstance(node, Operation) and node.operator in _SYMBOLIC:
            operands = [self._expression(operand, values) for operand in node.operands]
            numbers = [operand.value for operand in operands if isinstance(operand, Num)]
            if len(numbers) < len(operands):
                return _SYMBOLIC[node.operator](*operands)
            return Num(Fraction(RULES[node.operator](*numbers)))
        return Num(Fraction(value_of(node, values)))
