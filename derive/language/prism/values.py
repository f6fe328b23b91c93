"""The exact values of a program's expressions and constants."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from derive.errors import DeriveError, Location
from derive.model.program import (
    Constant,
    ConstantName,
    Literal,
    Node,
    Operation,
    Operator,
    Program,
    Type,
    walk,
)

Value: TypeAlias = bool | int | Fraction
# The largest exact power that is worked out: about 30,000 digits.
_MOST_POWER_BITS = 100_000


def _power(base: Value, exponent: Value) -> Value:
    if exponent.denominator != 1:
        return Fraction(math.pow(base, exponent))
    bits = max(base.numerator.bit_length(), base.denominator.bit_length())
    if bits * abs(int(exponent)) > _MOST_POWER_BITS:
        raise OverflowError
    result = Fraction(base) ** int(exponent)
    return result.numerator if result.denominator == 1 else result


def _logarithm(value: Value, base: Value) -> Value:
    """Exact at a power of the base, so that floor(log(1000, 10)) is 3."""
    result = math.log(value) / math.log(base)
    return round(result) if _power(base, round(result)) == value else Fraction(result)


_FUNCTIONS: dict[Operator, Callable[..., Any]] = {
    Operator.NOT: operator.not_,
    Operator.IFF: operator.eq,
    Operator.EQUAL: operator.eq,
    Operator.UNEQUAL: operator.ne,
    Operator.LESS: operator.lt,
    Operator.AT_MOST: operator.le,
    Operator.GREATER: operator.gt,
    Operator.AT_LEAST: operator.ge,
    Operator.NEGATE: operator.neg,
    Operator.ADD: operator.add,
    Operator.SUBTRACT: operator.sub,
    Operator.MULTIPLY: operator.mul,
    Operator.DIVIDE: Fraction,
    Operator.MIN: min,
    Operator.MAX: max,
    Operator.FLOOR: math.floor,
    Operator.CEIL: math.ceil,
    Operator.ROUND: lambda x: math.floor(x + Fraction(1, 2)),
    Operator.POWER: _power,
    Operator.MOD: operator.mod,
    Operator.LOG: _logarithm,
}
UNDEFINED = (ArithmeticError, ValueError)  # What an expression with no value raises.
NO_VALUE = "divides by zero, overflows, or takes a root or logarithm that does not exist"


def value_of(node: Node, values: Mapping[str, Value]) -> Value:
    """Rational arithmetic is exact. Other powers and logarithms have double precision."""
    if isinstance(node, Literal):
        return node.value
    if not isinstance(node, Operation):
        return values[node.name]
    kind, operands = node.operator, node.operands
    first = value_of(operands[0], values)
    if kind is Operator.AND:
        return first and value_of(operands[1], values)
    if kind is Operator.OR:
        return first or value_of(operands[1], values)
    if kind is Operator.IMPLIES:
        return not first or value_of(operands[1], values)
    if kind is Operator.IF:
        return value_of(operands[1 if first else 2], values)
    result: Value = _FUNCTIONS[kind](first, *[value_of(other, values) for other in operands[1:]])
    return result


def constants_in(*nodes: Node | None) -> set[str]:
    parts = (part for node in nodes if node is not None for part in walk(node))
    return {part.name for part in parts if isinstance(part, ConstantName)}


def constant_values(program: Program, given: Mapping[str, Value]) -> dict[str, Value]:
    """Each constant's value, as given or else as defined. Those that have none are left out."""
    values: dict[str, Value] = {}
    for constant in program.constants:
        definition = constant.definition
        if constant.name in given:
            values[constant.name] = _of_its_type(constant, given[constant.name])
        elif definition is not None and constants_in(definition) <= values.keys():
            try:
                values[constant.name] = value_of(definition, values)
            except UNDEFINED:
                cause = f"the constant {constant.name} {NO_VALUE}"
                raise DeriveError(cause, Location(program.source, constant.line)) from None
    return values


def _of_its_type(constant: Constant, value: Value) -> Value:
    if constant.type == Type.DOUBLE:
        return Fraction(value)
    if constant.type == Type.BOOL:
        if value not in (0, 1):
            raise DeriveError(f"{constant.name} is true or false, not {float(value):g}")
        return bool(value)
    if value != int(value):
        raise DeriveError(f"{constant.name} must be a whole number, not {float(value):g}")
    return int(value)
