"""A square of probabilities per step to the transitions of a chain in discrete time."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from derive.algebra.identity import is_zero
from derive.errors import Location
from derive.language.models.matrices.generator import Line, Lines, transposed
from derive.language.models.step_diagrams import ROUNDING_GAP
from derive.model.expression import ONE, ZERO, Num
from derive.model.systems import Transition


def stochastic_lines(rows: Lines) -> list[str]:
    """Which of "rows" and "columns" all add up to 1, or miss it by no more than rounding could."""
    kinds = {"rows": rows, "columns": transposed(rows)}
    return [kind for kind, lines in kinds.items() if all(map(_is_near_one, lines))]


def _is_near_one(line: Line) -> bool:
    total = line.total
    if not isinstance(total, Num):
        return is_zero(total - ONE)
    is_positive = not isinstance(line.diagonal, Num) or line.diagonal.value >= 0
    return is_positive and abs(Fraction(total.value) - 1) <= ROUNDING_GAP


def steps_of(
    rows: Lines, states: Sequence[str], places: Sequence[Location], sources: str
) -> tuple[Transition, ...]:
    """The arrows, with one from a state to itself wherever its line must add up to 1.

    Unless all the lines do, a diagonal that is blank, or all 0, is left to be worked out.
    """
    lines = rows if sources == "rows" else transposed(rows)
    are_whole = all(map(_is_near_one, lines))
    has_diagonal = any(line.diagonal not in (None, ZERO) for line in lines)
    moves = []
    for i, line in enumerate(lines):
        entries = dict(line.rates)
        if are_whole or (has_diagonal and line.diagonal is not None):
            entries[i] = ZERO if line.diagonal is None else line.diagonal
        moves += [
            Transition(states[i], states[j], p, location=places[i if sources == "rows" else j])
            for j, p in sorted(entries.items())
        ]
    return tuple(moves)
