"""Whether the pauses of a diagram make sense."""

from __future__ import annotations

from derive.errors import DeriveError
from derive.model.graphs import reachable
from derive.model.systems import Diagram, Transition


def check_pauses(diagram: Diagram) -> None:
    for move in diagram.transitions:
        for clock in sorted(move.pause):
            if fault := _fault(diagram, move, clock):
                raise DeriveError(fault[0], move.location, fault[1])


def _fault(diagram: Diagram, move: Transition, clock: str) -> tuple[str, str] | None:
    """Why a transition cannot pause a clock, and the likely mend."""
    if clock == move.clock:
        return (
            f"{clock} ends with this transition, so it cannot pause",
            "Put the pause on the transition that interrupts it.",
        )
    if clock in move.restart:
        return (
            f"{clock} cannot both pause and restart",
            f"Keep 'pause {clock}' if it goes on from its age. To begin anew, it needs neither.",
        )
    if clock not in (*diagram.clocks[move.source], *diagram.paused[move.source]):
        return (
            f"{clock} cannot pause on leaving {move.source}, where it does not run",
            f"Put the pause on a transition out of a state that {clock} leads out of. "
            "Over a range, give the states without it a line of their own.",
        )
    if clock in diagram.clocks[move.target]:
        return (
            f"{clock} cannot pause in {move.target}, where it runs",
            f"Without 'pause {clock}' it runs on there with its age. "
            f"To stop it, lead to a state that {clock} does not lead out of.",
        )
    return None


def idle_pauses(diagram: Diagram) -> list[str]:
    """A warning for each line that pauses a clock which can never go on from its age."""
    resumed: dict[tuple[str, str], bool] = {}
    for clock in sorted({clock for move in diagram.transitions for clock in move.pause}):
        before: dict[str, list[str]] = {state: [] for state in diagram.states}
        for move in diagram.transitions:
            if clock not in move.restart:
                before[move.target].append(move.source)
        running = [state for state in diagram.states if clock in diagram.clocks[state]]
        resumable = set(reachable(before, running))
        for move in diagram.transitions:
            if clock in move.pause:
                line = str(move.location or f"{move.source} -> {move.target}"), clock
                resumed[line] = resumed.get(line, False) or move.target in resumable
    return [
        f"{place}: {clock} never goes on from its age after this pause, which so has no effect"
        for (place, clock), is_resumed in resumed.items()
        if not is_resumed
    ]
