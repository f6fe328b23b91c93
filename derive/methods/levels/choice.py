"""Which way a level process is solved."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from typing import TypeAlias

from derive.errors import NotApplicableError, TooLargeError
from derive.methods.levels.batch_service import (
    BatchServiceSolution,
    batch_service_solution,
    is_batch_service,
)
from derive.methods.levels.geometric import falls_while_aging, geometric_load, geometric_solution
from derive.methods.levels.process import LevelProcess, refusal
from derive.methods.levels.servers import servers_solution
from derive.methods.levels.solution import Solution, load_of
from derive.methods.levels.tails import GeometricSolution
from derive.model.expression import Expr

AnySolution: TypeAlias = Solution | GeometricSolution | BatchServiceSolution


def _is_plain(process: LevelProcess) -> bool:
    """Whether no transition is a batch of unbounded size, and none pauses a general clock."""
    moves = [m for state in process.states_up_to(process.top) for m in process.moves(state)]
    return not any(move.batch or move.pause for move in moves)


def load_for(process: LevelProcess) -> Expr:
    if not falls_while_aging(process):
        return load_of(process)
    if not _is_plain(process):
        raise refusal(
            "the level can fall while a general time runs on, and there are also batches of "
            "unbounded size or paused clocks"
        )
    return geometric_load(process)


def solution_for(process: LevelProcess, load: Expr, taken: Collection[str]) -> AnySolution:
    """By generating functions, unless they would need zeros and the levels are geometric."""
    if falls_while_aging(process):
        return servers_solution(process, taken) or geometric_solution(process, taken)
    if not _is_plain(process):
        return Solution(process, load, taken)
    if is_batch_service(process):
        return batch_service_solution(process, taken)
    if process.deepest_fall > 1 and (geometric := _geometric(process, taken)):
        return geometric
    try:
        solution = Solution(process, load, taken)
    except (NotApplicableError, TooLargeError):
        if geometric := _geometric(process, taken):
            return geometric
        raise
    return (_geometric(process, taken) if solution.zeros else None) or solution


def _geometric(process: LevelProcess, taken: Collection[str]) -> GeometricSolution | None:
    with suppress(NotApplicableError, TooLargeError, ZeroDivisionError):
        return geometric_solution(process, taken)
    return None
