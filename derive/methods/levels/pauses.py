"""The phases in which a general clock is paused."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from derive.methods.levels.process import Move, Phase, State


class PauseError(Exception):
    """Pauses that the generating functions cannot follow."""


def paused_clocks(moves: Sequence[Move], clock: Callable[[State], str | None]) -> dict[Phase, str]:
    """The one clock that is paused in a phase, at all its levels and however it was reached."""
    paused: dict[Phase, str] = {}

    def carried(move: Move) -> str | None:
        """The clock that is paused after a move."""
        names = {*move.pause, *filter(None, [paused.get(move.source.phase)])}
        if len(names) > 1:
            raise PauseError(f"{' and '.join(sorted(names))} are paused at once")
        if move.pause & move.restart or move.clock in move.pause:
            raise PauseError(f"{min(move.pause)} is paused as it ends or begins again")
        return next(iter(names - move.restart - {clock(move.target)}), None)

    while fresh := {
        move.target.phase: name
        for move in moves
        if move.target.phase not in paused and (name := carried(move))
    }:
        paused |= fresh
    for move in moves:
        phase = move.target.phase
        if carried(move) != paused.get(phase):
            raise PauseError(
                f"{phase.name} is reached both with {paused[phase]} paused and without"
            )
        is_paused = move.source.phase in paused
        if move.pause and not is_paused and move.pause != {clock(move.source)}:
            raise PauseError(f"{min(move.pause)} is paused where it does not run")
        runs = clock(move.source)
        if runs and runs == clock(move.target) and is_paused != (phase in paused):
            raise PauseError(f"{runs} runs on as a pause begins or ends")
    return paused
