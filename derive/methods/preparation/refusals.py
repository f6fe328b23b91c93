"""Whether the techniques apply to a diagram, apart from applying them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from derive.errors import UnsuitableError
from derive.model.expression import ZERO
from derive.model.systems import Diagram
from derive.runtime.core.periods import OverlapError, Period, find_periods

if TYPE_CHECKING:
    from derive.methods.preparation.excursions import Excursion


def overlap_refusal(error: OverlapError, diagram: Diagram) -> UnsuitableError:
    ends = error.move.source, error.move.target, error.move.clock
    alike = [move for move in diagram.transitions if (move.source, move.target) == ends[:2]]
    location = min(alike, key=lambda move: move.clock != ends[2]).location
    return UnsuitableError(
        f"{error}, so neither supplementary variables nor regenerative points apply",
        location,
        "Estimate the measures with derive simulate. Or restart "
        "the running clock, or make one of them a rate.",
    )


def periods_of(diagram: Diagram, absorbing: frozenset[str]) -> dict[str, Period]:
    """The regeneration periods, in the order of the states. Refuses a diagram that has none."""
    moves = [m.as_move(m.weight) for m in diagram.transitions if m.weight != ZERO]
    try:
        periods = find_periods(moves, diagram.start, absorbing)
    except OverlapError as error:
        raise overlap_refusal(error, diagram) from None
    return {state: periods[state] for state in diagram.states if state in periods}


def excursions_of(diagram: Diagram, absorbing: frozenset[str]) -> Excursion:
    """The periods of a diagram with pauses. Refuses one whose pauses do not nest."""
    from derive.methods.preparation.excursions import find_excursions

    try:
        return find_excursions(diagram, absorbing)
    except OverlapError as error:
        raise overlap_refusal(error, diagram) from None
