"""The expressions of a program, evaluated in many states at once.

Numbers in arrays are floats, which hold whole numbers exactly up to 2^53. A division by 0 gives inf
or nan and no error, since it may lie in a branch that is not taken: callers check what they use.
Arithmetic on constants alone is exact, so that 1 - p keeps its digits.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, Protocol, TypeAlias, assert_never

import numpy as np

from derive.errors import DeriveError
from derive.model.program import ConstantName, Literal, Node, Operation, Operator, VariableName

Scalar: TypeAlias = bool | int | Fraction | float
Constants: TypeAlias = Mapping[str, Scalar]


class UnsetConstantError(DeriveError):
    def __init__(self, name: str):
        super().__init__(f"the constant {name} has no value")
        self.name = name


class Columns(Protocol):
    """Some states, as an array of values for each variable."""

    def __getitem__(self, name: str, /) -> Any: ...


# Its result is an array over the states, or one value that holds in all of them.
ArrayFunction: TypeAlias = Callable[[Columns], Any]

_ON_ARRAYS: dict[Operator, Callable[..., Any]] = {
    Operator.NOT: np.logical_not,
    Operator.AND: np.logical_and,
    Operator.OR: np.logical_or,
    Operator.IMPLIES: lambda a, b: np.logical_or(np.logical_not(a), b),
    Operator.IFF: np.equal,
    Operator.EQUAL: np.equal,
    Operator.UNEQUAL: np.not_equal,
    Operator.LESS: np.less,
    Operator.AT_MOST: np.less_equal,
    Operator.GREATER: np.greater,
    Operator.AT_LEAST: np.greater_equal,
    Operator.NEGATE: np.negative,
    Operator.ADD: np.add,
    Operator.SUBTRACT: np.subtract,
    Operator.MULTIPLY: np.multiply,
    Operator.DIVIDE: np.divide,
    Operator.IF: np.where,
    Operator.MIN: lambda *values: reduce(np.minimum, values),
    Operator.MAX: lambda *values: reduce(np.maximum, values),
    Operator.FLOOR: np.floor,
    Operator.CEIL: np.ceil,
    Operator.ROUND: lambda a: np.floor(a + 0.5),
    Operator.POWER: np.power,
    Operator.MOD: lambda a, b: np.mod(a, np.abs(b)),
    Operator.LOG: lambda a, base: np.log2(a) / np.log2(base),
}
_EXACT: dict[Operator, Callable[..., Any]] = {
    Operator.NEGATE: operator.neg,
    Operator.ADD: operator.add,
    Operator.SUBTRACT: operator.sub,
    Operator.MULTIPLY: operator.mul,
    Operator.DIVIDE: lambda a, b: Fraction(a) / b,
    Operator.FLOOR: math.floor,
    Operator.CEIL: math.ceil,
}


def array_function(node: Node, constants: Constants) -> ArrayFunction:
    """The expression as a function of states. Call it with NumPy's warnings turned off."""
    return _as_function(_folded(node, constants))


def constant_number(node: Node, constants: Constants) -> float:
    """The value of an expression that has no variables."""
    with np.errstate(all="ignore"):
        return float(array_function(node, constants)({}))


def _folded(node: Node, constants: Constants) -> Scalar | ArrayFunction:
    match node:
        case Literal(value):
            return value
        case ConstantName(name):
            if name not in constants:
                raise UnsetConstantError(name)
            return constants[name]
        case VariableName(name):
            return lambda columns: columns[name]
        case Operation():
            operands = [_folded(operand, constants) for operand in node.operands]
            if not any(map(callable, operands)):
                return _on_constants(node.operator, operands)
            function, parts = _ON_ARRAYS[node.operator], list(map(_as_function, operands))
            return lambda columns: function(*[part(columns) for part in parts])
        case _:
            assert_never(node)


def _on_constants(kind: Operator, operands: list[Any]) -> Any:
    is_rational = all(isinstance(value, int | Fraction) for value in operands)
    divides_by_zero = kind is Operator.DIVIDE and operands[1] == 0
    if kind in _EXACT and is_rational and not divides_by_zero:
        return _EXACT[kind](*operands)
    with np.errstate(all="ignore"):
        return _ON_ARRAYS[kind](*map(_rounded, operands)).item()


def _as_function(value: Scalar | ArrayFunction) -> ArrayFunction:
    if callable(value):
        return value
    rounded = _rounded(value)
    return lambda _: rounded


def _rounded(value: Scalar) -> Any:
    if isinstance(value, bool):
        return np.bool_(value)
    try:
        return np.float64(value)
    except OverflowError:
        return np.float64(math.inf if value > 0 else -math.inf)
