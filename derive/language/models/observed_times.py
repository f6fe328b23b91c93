"""A column of times from a CSV file, as spreadsheets save it."""

from __future__ import annotations

import csv
import io
import re
import warnings
from fractions import Fraction
from pathlib import Path

from derive.errors import DeriveError, Location, ModelWarning, TooLargeError, did_you_mean
from derive.language.text.decoding import read_text

# The solver places a panel of quadrature at each distinct time.
MOST_TIMES = 20_000
_NUMBER = re.compile(r"[-+]?([0-9]{1,30}[.,]?[0-9]{0,30}|[.,][0-9]{1,30})([eE][-+]?[0-9]{1,2})?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")

# A line's number and its cells.
_Row = tuple[int, list[str]]


def read_times(path: Path, column: str | int | None) -> list[Fraction]:
    """The times under a heading, in a column counted from 1, or in the only column of numbers."""
    text, notes = read_text(path)
    for note in notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    rows, delimiter = _rows(text, path)
    headings: list[str] = []
    if rows and not any(map(_NUMBER.fullmatch, rows[0][1])):
        headings = rows.pop(0)[1]
    index = _column_index(rows, headings, column, path)
    cells = [(line, row[index]) for line, row in rows if index < len(row) and row[index]]
    if not cells:
        raise DeriveError("the column has no times", Location(str(path)))
    if len(cells) > MOST_TIMES:
        raise TooLargeError(f"a law may have at most {MOST_TIMES:,} times", Location(str(path)))
    for line, cell in cells:
        if not _NUMBER.fullmatch(cell) or cell.startswith("-"):
            hint = "A time is a number that is not negative, with no unit."
            raise DeriveError(f"'{cell[:30]}' is not a time", Location(str(path), line), hint)
    _require_decimal_commas(cells, delimiter, path)
    return [Fraction(cell.replace(",", ".")) for _, cell in cells]


def _rows(text: str, path: Path) -> tuple[list[_Row], str]:
    """The lines that are not blank, and the character that separates their cells."""
    first = text.lstrip("\n").partition("\n")[0]
    if declared := re.fullmatch(r"sep=(.)", first):
        delimiter, text = declared[1], text.replace(first, "", 1)
    else:
        unquoted = re.sub(r'"[^"]*"', "", first)
        # With one cell in the first line there is one column, and any comma below is in a number.
        delimiter = next((mark for mark in "\t;," if mark in unquoted), "\t")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise DeriveError(
            f"this is not CSV: {error}", Location(str(path), reader.line_num)
        ) from None
    return [(line, row) for line, row in rows if any(row)], delimiter


def _column_index(
    rows: list[_Row], headings: list[str], column: str | int | None, path: Path
) -> int:
    place = Location(str(path))
    listed = f"Its headings are {', '.join(h[:30] for h in headings[:20])}." if headings else None
    if isinstance(column, int):
        return column - 1
    if column is not None:
        if headings.count(column) != 1:
            cause = f"there is not exactly one column '{column}'"
            raise DeriveError(cause, place, did_you_mean(column, headings, listed))
        return headings.index(column)
    numeric = {i for _, row in rows for i, cell in enumerate(row) if _NUMBER.fullmatch(cell)}
    if len(numeric) > 1:
        hint = f'Name one by its heading or its number: empirical("{path.name}", 2). {listed or ""}'
        raise DeriveError("there are several columns of numbers", place, hint.strip())
    return min(numeric, default=0)


def _require_decimal_commas(cells: list[tuple[int, str]], delimiter: str, path: Path) -> None:
    """Refuse commas that could as well separate thousands, as in 1,250."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    has_points = any("." in cell for _, cell in cells)
    may_group = delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
    if commas and (has_points or may_group):
        line, cell = commas[0]
        cause = f"the comma in '{cell}' may mark decimals or thousands"
        raise DeriveError(
            cause, Location(str(path), line), "Save the numbers with a decimal point."
        )
