"""The labels "init" and "deadlock", as conditions on the variables."""

from __future__ import annotations

from collections.abc import Sequence

from derive.model.program import Literal, Module, Node, Operation, Operator, Variable, VariableName


def is_initial(variables: Sequence[Variable]) -> Node:
    tests = [Operation(Operator.EQUAL, (VariableName(v.name), v.initial)) for v in variables]
    return _joined(Operator.AND, tests)


def is_deadlock(modules: Sequence[Module]) -> Node:
    """No command is enabled, alone or with the others of its action."""
    enabled: list[Node] = []
    by_action: dict[str, dict[str, list[Node]]] = {}
    for module in modules:
        for command in module.commands:
            if command.action is None:
                enabled.append(command.guard)
            else:
                guards = by_action.setdefault(command.action, {})
                guards.setdefault(module.name, []).append(command.guard)
    for guards in by_action.values():
        enabled.append(_joined(Operator.AND, [_joined(Operator.OR, x) for x in guards.values()]))
    return Operation(Operator.NOT, (_joined(Operator.OR, enabled or [Literal(False)]),))


def _joined(operator: Operator, parts: Sequence[Node]) -> Node:
    """A balanced tree, which stays shallow however many parts there are."""
    if len(parts) == 1:
        return parts[0]
    halves = parts[: len(parts) // 2], parts[len(parts) // 2 :]
    return Operation(operator, tuple(_joined(operator, half) for half in halves))
