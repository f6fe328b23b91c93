"""The states in which a program may start."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from derive.errors import DeriveError, Location, TooLargeError
from derive.language.prism.array_values import ArrayExpression
from derive.language.prism.packed_states import Keys, Packing, States
from derive.language.prism.values import Constants, variables_in
from derive.model.program import Node, Operation, Operator, Program

_MOST_CANDIDATES = 10_000_000


def initial_keys(program: Program, packing: Packing, constants: Constants) -> Keys:
    """Variables join one at a time, and each conjunct of the condition is applied once it can be."""
    keys: Keys = np.array([packing.initial], dtype=packing.key_type)
    if program.initial is None:
        return keys
    place, waiting = Location(program.source), list(_conjuncts(program.initial))
    joined: set[str] = set()
    for name, digit in packing.digits.items():
        count = digit.high - digit.low + 1
        if len(keys) * count > _MOST_CANDIDATES:
            cause = f"init ... endinit leaves more than {_MOST_CANDIDATES:,} states to be tried"
            raise TooLargeError(cause, place, "Narrow the condition, or the ranges.")
        keys = np.add.outer(np.arange(count).astype(packing.key_type) * digit.weight, keys).ravel()
        joined.add(name)
        for part in [part for part in waiting if variables_in(part) <= joined]:
            holds = ArrayExpression(part, packing, constants, bool, "init ... endinit", place)
            try:
                keys = keys[holds(States(packing, keys))]
            except DeriveError:
                # It needs a value only where the conjuncts before it hold.
                if part is waiting[0]:
                    raise
                continue
            waiting.remove(part)
            if not len(keys):
                raise DeriveError("no state satisfies init ... endinit", place)
    return keys


def _conjuncts(node: Node) -> Iterator[Node]:
    if isinstance(node, Operation) and node.operator == Operator.AND:
        for operand in node.operands:
            yield from _conjuncts(operand)
    else:
        yield node
