"""Delimited text to rows of cells, and a cell's number to plain notation."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from derive.errors import DeriveError, Location

_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*', re.I)
_OPTION = re.compile(r'"?#\s*sources\s*=\s*\W?(\w+)\W*')
_COMMENT = re.compile(r'"?#(?![A-Z/0]+[!?]|N/A|##)')  # #REF! and #### are a spreadsheet's faults.
_BRACKETED = re.compile(r"(?:array\()?\s*\[+([^\[\]]*)\]+\)?,?")
_NOT_RATES = re.compile(
    r"[-+]?(?:nan|inf|infinity|na|n/a|null|none|true|false|#.*)"
    r"|\d{4}-\d\d-\d\d.*|\d\d?[/.-]\d\d?[/.-]\d{4}|\d\d?-[a-z]{3}(?<=jan|feb|mar|apr|may|jun)"
    r"|\d\d?-(?:jul|aug|sep|oct|nov|dec)",
    re.I,
)
_GROUPED = re.compile(r"[-−]?\d{1,3}(?:[\s'’]\d{3}\b|[.,]\d{3}[.,]\d).*")
_COMMA = re.compile(r"(?<=\d),(?=\d)")
_POINT = re.compile(r"\d\.\d")
_MAY_BE_THOUSANDS = re.compile(r"[-−+]?[1-9]\d{0,2},\d{3}")
_SAVED_FLOAT = re.compile(r"-?\d\.\d{16,18}e[-+]\d\d\d?", re.I)


@dataclass(frozen=True)
class Row:
    cells: tuple[str, ...]
    location: Location


@dataclass
class Sheet:
    """`heading` is the comment just above the rows, where NumPy's savetxt puts a header."""

    rows: list[Row] = field(default_factory=list)
    heading: tuple[str, ...] = ()
    sources: str | None = None


def read_sheet(lines: Sequence[Location]) -> Sheet:
    """The cells of some lines, without comments and without titles above them."""
    sheet, separator, comment = Sheet(), None, ""
    kept: list[tuple[str, Location]] = []
    for place in lines:
        text = re.sub("[\u200b\ufeff]", "", place.text or "")
        bare = text.strip()
        if stated := _SEPARATOR.fullmatch(text):
            separator = stated[1]
        elif option := _OPTION.fullmatch(bare):
            sheet.sources = option[1]
        elif _COMMENT.match(bare):
            comment = comment if kept else bare.lstrip('"#')
        elif bare or "\t" in text:
            inner = _BRACKETED.fullmatch(bare)
            kept.append((inner[1] if inner else text, place))
    separator = separator or _separator([text for text, _ in kept])
    sheet.rows = [Row(_split(text, separator, place), place) for text, place in kept]
    while titles := _title_rows(sheet.rows):
        del sheet.rows[:titles]
    words = re.split(r"[,;\t]" if re.search(r"[,;\t]", comment) else r"\s+", comment.strip())
    sheet.heading = tuple(word.strip() for word in words if word.strip())
    return sheet


def _separator(lines: Sequence[str]) -> str:
    """The first separator that most lines have. A comma comes late, as it may be a decimal sign."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    for separator in ";|\t,":
        if 2 * sum(separator in line for line in unquoted) > len(lines):
            is_padding = separator == "\t" and any(",\t" in line for line in unquoted)
            if not is_padding:
                return separator
    return " "


def _split(text: str, separator: str, place: Location) -> tuple[str, ...]:
    if separator == " ":
        text = " ".join(text.split())
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except (csv.Error, ValueError) as error:
        raise DeriveError(f"this row cannot be read: {error}", place) from None
    return tuple(unicodedata.normalize("NFC", cell.strip()) for cell in cells)


def _title_rows(rows: Sequence[Row]) -> int:
    """How many rows a title at the top takes: text in the first cell alone, and blank rows below."""
    if not rows or not rows[0].cells or any(rows[0].cells[1:]):
        return 0
    if not rows[0].cells[0][:1].isalpha():
        return 0
    return next((i for i, row in enumerate(rows) if i and any(row.cells)), len(rows))


def with_plain_numbers(rows: Sequence[Row]) -> list[Row]:
    """The rows with decimal points, and without the binary noise that savetxt prints."""
    places = {cell: row.location for row in reversed(rows) for cell in row.cells}
    for cell, place in places.items():
        if _NOT_RATES.fullmatch(cell):
            raise DeriveError(f"'{cell}' is not a rate", place, "Where there is none, write 0.")
        if _GROUPED.fullmatch(cell):
            raise DeriveError(f"'{cell}' has its digits in groups", place, "Write it ungrouped.")
    commas = [cell for cell in places if _COMMA.search(cell) and not re.search(r"\w\(", cell)]
    has_points = any(_POINT.search(cell) for cell in places)
    if commas and (has_points or all(map(_MAY_BE_THOUSANDS.fullmatch, commas))):
        raise DeriveError(
            f"is the comma in '{commas[0]}' a decimal sign, or does it mark thousands?",
            places[commas[0]],
            "Write all decimals with a point, and thousands without a mark.",
        )
    plain = {cell: _COMMA.sub(".", cell) for cell in commas}
    plain |= {cell: repr(float(cell)) for cell in places if _SAVED_FLOAT.fullmatch(cell)}
    return [replace(row, cells=tuple(plain.get(c, c) for c in row.cells)) for row in rows]
