"""Which cells of a sheet name the states, and which are the square matrix."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from derive.errors import DeriveError, Location
from derive.language.models.matrices.cells import Row, Sheet

_WORDS = re.compile(r"[^\W\d_][\w .()/-]*|\d+ ?[^\W\d_eE][\w ]*|\(\d+(?:, ?\d+)+\)")
_NO_ENTRY = re.compile(r"[-–—−*.]?")
_NAME_THEM = "Name the states above the columns and before the rows, with 'state' in the corner."


@dataclass(frozen=True)
class Square:
    """`names` is empty where the sheet has no headers. `corner` is the cell where two headers meet."""

    rows: Sequence[Row]
    names: tuple[str, ...] = ()
    corner: str = ""


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or has only a dash or a star."""
    return _NO_ENTRY.fullmatch(cell) is not None


def find_square(sheet: Sheet, where: Location) -> Square:
    width = max((len(row.cells) for row in sheet.rows), default=0)
    whole = [replace(r, cells=r.cells + ("",) * (width - len(r.cells))) for r in sheet.rows]
    used = [j for j in range(width) if any(row.cells[j] for row in whole)]
    if not used:
        raise DeriveError("there is no matrix here", where, "Write a row of rates for each state.")
    for row in sheet.rows:
        if any(row.cells) and len(row.cells) <= used[-1] and not _lacks_corner(row, sheet):
            cause = f"this row has {len(row.cells)} cells, and another has {used[-1] + 1}"
            raise DeriveError(cause, row.location, "Give every row a cell for each state.")
    if _lacks_corner(sheet.rows[0], sheet):
        whole[0] = replace(whole[0], cells=("", *whole[0].cells[:-1]))
    trimmed = _select([row for row in whole if any(row.cells)], used)
    # Without a diagonal, a state that is never left or never entered has an empty row or column.
    square = _with_both_headers(trimmed) or _with_one_header(whole) or _with_one_header(trimmed)
    if square is None:
        cause = f"a generator is square, and this has {len(trimmed)} rows of {len(used)} cells"
        raise DeriveError(cause, where, "Leave out totals and notes. " + _NAME_THEM)
    heading = sheet.heading
    if not square.names and len(heading) == len(square.rows) and _are_names(heading):
        return replace(square, names=heading)
    return square


def _lacks_corner(row: Row, sheet: Sheet) -> bool:
    """Whether this is a header with no cell above the rows' names, as R and pandas print it."""
    return row is sheet.rows[0] and row.cells == tuple(
        r.cells[0] for r in sheet.rows[1:] if r.cells
    )


def _select(rows: Sequence[Row], columns: Sequence[int]) -> list[Row]:
    return [replace(row, cells=tuple(row.cells[j] for j in columns)) for row in rows]


def _is_count(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _are_names(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and (_is_count(cells) or all(map(_WORDS.fullmatch, cells)))


def _with_both_headers(rows: Sequence[Row]) -> Square | None:
    corner, *top = rows[0].cells
    side = [row.cells[0] for row in rows[1:]]
    spelt = {name.casefold(): name for name in side}
    if len(spelt) == len(side):
        top = [spelt.get(name.casefold(), name) for name in top]
    has_title = corner[:1].isalpha()
    if len(top) != len(side) or len(top) < 2 or (corner and not has_title):
        return None
    if not all(top) or not all(side):
        return None
    body = _select(rows[1:], range(1, len(top) + 1))
    has_diagonal = not all(is_blank(row.cells[i]) for i, row in enumerate(body))
    is_headed = has_title or has_diagonal
    if sorted(top) != sorted(side):
        strays = [row for row in rows[1:] if row.cells[0] not in top]
        if strays and _are_names(top) and _are_names(side) and (is_headed or len(strays) == 1):
            cause = f"the row '{strays[0].cells[0]}' has no column of that name"
            hint = "Use the same names for both. If these are rates, write 0 in the corner."
            raise DeriveError(cause, strays[0].location, hint)
        return None
    if not is_headed and not _are_names(top):
        return None
    cells = [row.cells for row in body]
    if not is_headed and cells == list(zip(*cells, strict=True)):
        raise DeriveError(
            "do the first row and column name the states, or are they rates?",
            rows[0].location,
            "Write 'state' in the corner if they are names, and 0 if they are rates.",
        )
    _check_distinct(top, rows[0])
    return Square(_select(body, [top.index(name) for name in side]), tuple(side), corner)


def _check_distinct(names: Sequence[str], row: Row) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DeriveError(f"two states are named '{twice}'", row.location)


def _with_one_header(rows: Sequence[Row]) -> Square | None:
    """The matrix under a header, beside one, or with none."""
    top, side = rows[0].cells, tuple(row.cells[0] for row in rows)
    if len(side) == len(top) + 1 and _are_names(top):
        _check_distinct(top, rows[0])
        return Square(rows[1:], top)
    if len(top) == len(side) + 1 and _are_names(side) and not _is_first_column(rows):
        _check_distinct(side, rows[0])
        return Square(_select(rows, range(1, len(top))), side)
    if len(top) != len(side) or top[0][:1].isalpha():
        return None
    if not any(side) and _are_names(top[1:]) and not is_blank(rows[1].cells[1]):
        return None  # A header over an empty margin.
    kept = [i for i, row in enumerate(rows) if any(row.cells) or any(r.cells[i] for r in rows)]
    return Square(_select([rows[i] for i in kept], kept))


def _is_first_column(rows: Sequence[Row]) -> bool:
    """Whether 0, 1, ... down the side are rates, in rows that end with a separator."""
    return rows[0].cells[0] == "0" and not any(r.cells[-1] for r in rows)
