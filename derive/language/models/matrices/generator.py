"""A square of expressions to the transitions of a Markov chain."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from derive.algebra.identity import is_zero, shortest
from derive.errors import DeriveError, Location
from derive.model.expression import ZERO, Add, Call, Expr, Num, add, looks_negative
from derive.model.systems import Transition
from derive.model.traversal import nodes

# The shares of a diagonal entry by which floating point, and a display of four digits, can miss.
_FLOAT_ERROR, _DISPLAY_ERROR = Fraction(1, 10**12), Fraction(1, 1000)
ASK_FOR_SOURCES = (
    "Add the line '# sources = rows' to the matrix if row i holds the rates out of state i, "
    "or '# sources = columns' if column i does."
)


class Fit(IntEnum):
    """How nearly a row adds up to 0."""

    EXACT = 0
    ROUNDED = 1
    WRONG = 2


class Line(NamedTuple):
    """A row or a column: its diagonal entry, if stated, and the other entries that are not 0."""

    diagonal: Expr | None
    rates: dict[int, Expr]

    @property
    def total(self) -> Expr:
        return add(ZERO if self.diagonal is None else self.diagonal, *self.rates.values())

    @property
    def fit(self) -> Fit:
        if self.diagonal is None:
            return Fit.EXACT
        total = self.total
        if not isinstance(total, Num) or not isinstance(self.diagonal, Num):
            return Fit.EXACT if is_zero(total) else Fit.WRONG
        miss, scale = abs(Fraction(total.value)), abs(Fraction(self.diagonal.value))
        if miss <= _FLOAT_ERROR * scale:
            return Fit.EXACT
        return Fit.ROUNDED if miss <= _DISPLAY_ERROR * scale else Fit.WRONG


Lines: TypeAlias = Sequence[Line]


def transitions_of(
    rows: Lines,
    states: Sequence[str],
    places: Sequence[Location],
    sources: str | None,
    warnings: list[str],
) -> tuple[Transition, ...]:
    """`sources` is "rows", "columns", or None to tell by which of them add up to 0."""
    for i, row in enumerate(rows):
        for j, rate in row.rates.items():
            if looks_negative(rate) and not any(isinstance(n, Add | Call) for n in nodes(rate)):
                cause = f"the rate {rate!r} in row {states[i]}, column {states[j]} is negative"
                raise DeriveError(cause, places[i], "Only the diagonal of a generator is negative.")
    has_diagonal = any(row.diagonal not in (None, ZERO) for row in rows)
    if not has_diagonal:
        rows = [Line(None, row.rates) for row in rows]
    columns = transposed(rows)
    if sources is None:
        sources = _orientation(rows, columns, places[0]) if has_diagonal else "rows"
        if sources == "columns":
            warnings.append(
                f"{places[0].file}: the columns add up to 0, not the rows, "
                "so column i is read as the rates out of state i"
            )
    lines = rows if sources == "rows" else columns
    _check_sums(lines, sources.removesuffix("s"), states, places, warnings)
    return tuple(
        Transition(states[i], states[j], rate, location=places[i if sources == "rows" else j])
        for i, line in enumerate(lines)
        for j, rate in line.rates.items()
    )


def transposed(rows: Lines) -> Lines:
    columns = [Line(row.diagonal, {}) for row in rows]
    for i, row in enumerate(rows):
        for j, rate in row.rates.items():
            columns[j].rates[i] = rate
    return columns


def _orientation(rows: Lines, columns: Lines, place: Location) -> str:
    by_rows, by_columns = ([line.fit for line in lines] for lines in (rows, columns))
    if max(by_rows) == max(by_columns) == Fit.WRONG:
        # The fault is reported for the reading that is nearer to being right.
        if by_columns.count(Fit.WRONG) < by_rows.count(Fit.WRONG):
            raise DeriveError(
                "neither the rows nor the columns all add up to 0",
                Location(place.file),
                ASK_FOR_SOURCES,
            )
        return "rows"
    if max(by_rows) == max(by_columns) and rows != columns:
        cause = "both the rows and the columns add up to 0, so which are the sources?"
        raise DeriveError(cause, Location(place.file), ASK_FOR_SOURCES)
    return "columns" if max(by_columns) < max(by_rows) else "rows"


def has_negative_diagonal(lines: Lines) -> bool:
    return any(line.diagonal is not None and _has_minus(line.diagonal) for line in lines)


def shown_total(line: Line) -> str:
    total = shortest(line.total)
    if isinstance(total, Num):
        return f"{Decimal(total.value.numerator) / total.value.denominator:.6g}"
    return repr(total)


def _has_minus(entry: Expr) -> bool:
    """Whether a diagonal entry has no positive term, as 1 - p has."""
    return all(map(looks_negative, entry.children if isinstance(entry, Add) else [entry]))


def _check_sums(
    lines: Lines, kind: str, states: Sequence[str], places: Sequence[Location], warnings: list[str]
) -> None:
    fits = [line.fit for line in lines]
    if max(fits) == Fit.EXACT:
        return
    i = fits.index(max(fits))
    cause = f"the {kind} of state {states[i]} adds up to {shown_total(lines[i])}, not 0"
    if fits[i] == Fit.ROUNDED:
        warnings.append(f"{places[i]}: {cause}; taken as rounding, so the diagonal is worked out")
        return
    hint = "Mend it, or leave the diagonal empty to have it worked out."
    if not has_negative_diagonal(lines):
        hint = (
            "A generator's diagonal is negative. Is this a matrix of probabilities, or of counts? "
            "The rows of one in discrete time add up to 1."
        )
    raise DeriveError(cause, places[i], hint)
