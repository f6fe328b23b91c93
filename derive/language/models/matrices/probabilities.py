"""A square of probabilities per step to the transitions of a chain in discrete time."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from derive.algebra.identity import is_zero
from derive.errors import DeriveError, Location
from derive.language.models.matrices.generator import (
    Fit,
    Line,
    Lines,
    has_negative_diagonal,
    shown_total,
    transposed,
)
from derive.language.models.step_diagrams import FLOAT_GAP, ROUNDING_GAP
from derive.model.expression import ONE, ZERO, Num
from derive.model.systems import Transition


def stochastic_lines(rows: Lines) -> list[str]:
    """Which of "rows" and "columns" all add up to 1, or miss it by no more than rounding could."""
    kinds = {"rows": rows, "columns": transposed(rows)}
    return [kind for kind, lines in kinds.items() if all(map(_is_near_one, lines))]


def warn_of_probabilities(rows: Lines, place: Location, warnings: list[str]) -> None:
    """Rows with no diagonal that add up to 1, or are empty, could be steps in discrete time."""
    filled = [row for row in rows if row.rates]
    if all(_is_near_one(row, FLOAT_GAP) for row in filled) and any(len(r.rates) > 1 for r in rows):
        which = "the rows" if len(filled) == len(rows) else "the rows that are not all 0"
        warnings.append(
            f"{place.file}: {which} add up to 1, as in a matrix of probabilities, "
            "but with no diagonal they are read as rates"
        )


def refuse_faulty_steps(
    rows: Lines, states: Sequence[str], places: Sequence[Location], sources: str | None
) -> None:
    """For a matrix whose sums are not all 1, if its diagonal shows that it is no generator either."""
    kinds = {"rows": rows, "columns": transposed(rows)}
    are_wrong = (any(line.fit == Fit.WRONG for line in lines) for lines in kinds.values())
    if has_negative_diagonal(rows) or not all(are_wrong):
        return
    sources = sources or max(kinds, key=lambda kind: sum(map(_is_near_one, kinds[kind])))
    lines = kinds[sources]
    is_of_steps = any(map(_is_near_one, lines))
    i, line = next(
        (i, line)
        for i, line in enumerate(lines)
        if not _is_near_one(line) and (is_of_steps or line.fit == Fit.WRONG)
    )
    cause = f"the {sources.removesuffix('s')} of state {states[i]} adds up to {shown_total(line)}"
    if line.total == ZERO:
        hint = "In a matrix of probabilities, a state that is never left has 1 on the diagonal."
    elif isinstance(line.total, Num):
        hint = f"The {sources} of a matrix of probabilities add up to 1."
    else:
        hint = (
            "Write one probability as 1 less the others, or put the matrix in a model file "
            'with time = "discrete", where the values must add up to 1.'
        )
    if is_of_steps:
        raise DeriveError(f"{cause}, not 1", places[i], hint)
    hint = f"A generator's diagonal is negative. Is this a matrix of probabilities, or of counts? {hint}"
    raise DeriveError(f"{cause}, which is neither 0 nor 1", places[i], hint)


def _is_near_one(line: Line, gap: Fraction = ROUNDING_GAP) -> bool:
    total = line.total
    if not isinstance(total, Num):
        return is_zero(total - ONE)
    is_positive = not isinstance(line.diagonal, Num) or line.diagonal.value >= 0
    return is_positive and abs(Fraction(total.value) - 1) <= gap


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
