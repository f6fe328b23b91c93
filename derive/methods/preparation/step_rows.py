"""The rows of a chain in discrete time: what leaves each state, and what stays."""

from __future__ import annotations

from derive.algebra.identity import shortest
from derive.errors import NotApplicableError
from derive.model.expression import ONE, Expr, add
from derive.model.records import ModelRecord
from derive.model.systems import Diagram, Transition
from derive.model.traversal import inline, symbols


def rows_of(diagram: Diagram) -> dict[str, list[Transition]]:
    """The arrows out of each state that has any."""
    rows: dict[str, list[Transition]] = {}
    for move in diagram.transitions:
        rows.setdefault(move.source, []).append(move)
    return rows


def has_loop(row: list[Transition]) -> bool:
    return any(move.source == move.target for move in row)


def total_of_row(row: list[Transition]) -> Expr:
    return add(*(move.weight for move in row))


def tie_of(model: ModelRecord, name: str) -> NotApplicableError | None:
    """The refusal of a derivative by a parameter, if it changes a sum that must stay 1."""
    if not (model.is_discrete and isinstance(model.system, Diagram)):
        return None
    sums = {add(*row): "a command's probabilities" for row in model.distributions}
    for state, row in rows_of(model.system).items():
        if has_loop(row):
            sums.setdefault(total_of_row(row), f"the probabilities out of {state}")
    for total, what in sums.items():
        if name in symbols(total) and name in symbols(shortest(inline(total))):
            cause = f"{name} cannot change alone, since {what} must add up to 1"
            return NotApplicableError(cause, hint="Write one as 1 less the others.")
    return None


def implied_stays(diagram: Diagram) -> dict[str, Expr]:
    """What is left, for each state that has arrows, but none to itself."""
    rows = rows_of(diagram)
    return {state: ONE - total_of_row(row) for state, row in rows.items() if not has_loop(row)}


def step_rows(diagram: Diagram) -> dict[str, dict[str, Expr]]:
    """The matrix P by rows, with its diagonal."""
    stays = implied_stays(diagram)
    rows: dict[str, dict[str, Expr]] = {state: {} for state in diagram.states}
    for move in diagram.transitions:
        row = rows[move.source]
        row[move.target] = row[move.target] + move.weight if move.target in row else move.weight
    for state, row in rows.items():
        row.setdefault(state, stays.get(state, ONE))
    return rows
