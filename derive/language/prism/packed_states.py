"""States of a program as packed keys: one whole number each, with a digit for every variable."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from derive.errors import DeriveError, Location
from derive.language.prism.array_values import Constants, constant_number
from derive.model.program import Program, Type

# Values are worked out in floats, which hold whole numbers exactly up to twice this.
_LARGEST_BOUND = 2**52


@dataclass(frozen=True)
class Digit:
    """A variable adds (value - low) * weight to the key."""

    low: int
    high: int
    weight: int
    is_boolean: bool


class Packing:
    """The digits of a program's variables. Keys past 63 bits are Python's integers, and slower."""

    def __init__(self, program: Program, constants: Constants):
        self.digits: dict[str, Digit] = {}
        self.initial, weight = 0, 1
        for variable in program.variables:
            name, place = variable.name, Location(program.source, variable.line)
            low, high, initial = (
                constant_number(node, constants)
                for node in (variable.low, variable.high, variable.initial)
            )
            if not all(abs(x) <= _LARGEST_BOUND and x.is_integer() for x in (low, high, initial)):
                cause = f"the bounds and the initial value of {name} must be whole, and within 2^52"
                raise DeriveError(cause, place)
            if low > high:
                raise DeriveError(f"the range {low:.0f}..{high:.0f} of {name} is empty", place)
            if not low <= initial <= high:
                cause = f"{name} starts at {initial:.0f}, outside its range {low:.0f}..{high:.0f}"
                raise DeriveError(cause, place)
            self.digits[name] = Digit(int(low), int(high), weight, variable.type is Type.BOOL)
            self.initial += int(initial - low) * weight
            weight *= int(high - low) + 1
        self.key_type: Any = np.int64 if weight < 2**63 else object

    def shift(self, name: str, change: Any) -> Any:
        """What these changes of a variable add to the keys."""
        return change.astype(np.int64).astype(self.key_type, copy=False) * self.digits[name].weight


class States:
    """Some states. A variable is unpacked when it is first asked for, as floats or Booleans."""

    def __init__(self, packing: Packing, keys: Any):
        self.packing, self.keys = packing, keys
        self._columns: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            digit = self.packing.digits[name]
            values = self.keys // digit.weight % (digit.high - digit.low + 1) + digit.low
            self._columns[name] = values.astype(bool if digit.is_boolean else float)
        return self._columns[name]

    def select(self, rows: Any) -> States:
        return States(self.packing, self.keys[rows])

    def state(self, row: int) -> dict[str, int | bool]:
        one = self.select([row])
        return {
            name: bool(one[name][0]) if digit.is_boolean else int(one[name][0])
            for name, digit in self.packing.digits.items()
        }

    def describe(self, row: int) -> str:
        values = (f"{name}={str(value).lower()}" for name, value in self.state(row).items())
        return f"({', '.join(values)})"
