"""Printed tables, as they come from a PDF or a spreadsheet: their cells, with the digits as printed."""

from __future__ import annotations

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from derive.errors import Location, TooLargeError
from derive.language.text import input_limits, numbers
from derive.language.text.snippets import Snippet

_DELIMITERS = ("\t", ";", "|", "&", ",", " ")
_POWER_OF_TEN = re.compile(r"[×x*·⋅]10(?:\^\{?\(?([-+]?\d+)\)?\}?|([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}
_LARGEST = Fraction(10**300)  # Cells are compared as floats.
# A candidate header scores for each of these, and each outweighs all that follow it.
_SOME_NAME_KNOWN, _ALL_NAMES_KNOWN, _AS_WIDE_AS_NEXT_ROW, _SEVERAL_COLUMNS = 8, 4, 2, 1
_CERTAIN_HEADER = _SOME_NAME_KNOWN + _ALL_NAMES_KNOWN + _AS_WIDE_AS_NEXT_ROW
_BLANK = ("", "-", "--", "---", "—", "–")


@dataclass(frozen=True)
class Printed:
    """A number and one unit of its last digit. The value is None for infinity."""

    text: str
    value: Fraction | None
    unit: Fraction


@dataclass(frozen=True)
class PrintedTable:
    """`remarks` are the headings of the columns without numbers, which are left out."""

    head: list[Snippet]
    rows: list[tuple[Location, list[Printed | None]]]
    remarks: list[Snippet]


def _split(line: Snippet, delimiter: str) -> list[Snippet]:
    text = line.text.removesuffix("\\\\") if delimiter == "&" else line.text
    try:
        fields = next(
            csv.reader(
                [" ".join(text.split()) if delimiter == " " else text],
                delimiter=delimiter,
                skipinitialspace=True,
            ),
            [],
        )
    except csv.Error as error:
        raise line.error(f"this row cannot be read: {error}") from None
    cells, at = [], 0
    for field in (field.strip().strip("\u200b\ufeff$") for field in fields):
        found = line.text.find(field, at)
        at = max(at, found)
        if found >= 0:
            cells.append(line[at : at + len(field)])
            at += len(field)
        else:  # The reader has removed quotes from within it.
            offsets = [line.offsets[at]] * (len(field) + 1)
            cells.append(Snippet(field, offsets, line.original, line.locate))
    return cells


def _bare(text: str) -> str:
    """A number without its spaces and typography."""
    text = re.sub(r"[\s\u200b]|(?<=\d)['’](?=\d{3})", "", text).replace("\\times", "×").lstrip("'")
    text = re.sub(r"[−–‐]", "-", text)
    text = _POWER_OF_TEN.sub(
        lambda m: "e" + (m[1] or unicodedata.normalize("NFKC", m[2]).replace("−", "-")), text
    )
    return unicodedata.normalize("NFKC", text) if not re.search(r"[⁰¹²³⁴-⁹]", text) else text


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?|\+?inf|∞", _bare(text), re.I))


def _find_header(lines: list[Snippet], is_heading: Callable[[str], bool]) -> tuple[int, str] | None:
    """The index and delimiter of the likeliest header: a line of words above one with numbers."""
    best, best_score = None, -1
    for at, (line, below) in enumerate(itertools.pairwise(lines)):
        for delimiter in _DELIMITERS:
            head = [cell.text for cell in _split(line, delimiter) if cell.text]
            first = [cell.text for cell in _split(below, delimiter) if cell.text]
            if head and not all(map(_is_number, head)) and any(map(_is_number, first)):
                score = (
                    _SOME_NAME_KNOWN * any(map(is_heading, head))
                    + _ALL_NAMES_KNOWN * all(map(is_heading, head))
                    + _AS_WIDE_AS_NEXT_ROW * (len(head) == len(first))
                    + _SEVERAL_COLUMNS * (len(head) > 1)
                )
                if score > best_score:
                    best, best_score = (at, delimiter), score
        if best_score >= _CERTAIN_HEADER:
            break
    return best


def read_table(
    block: Snippet, is_heading: Callable[[str], bool], decimal: str | None = None
) -> PrintedTable:
    """The header and the rows of a block of text. Lines above the header are a title."""
    lines = [block[m.start() : m.end()] for m in re.finditer(r"[^\n]+", block.text)]
    lines = [
        line
        for line in lines
        if re.search(r"\w|∞", line.text)
        and not re.match(r"\s*(#|\\(top|mid|bottom)rule|\\hline)", line.text)
    ]
    if len(lines) > input_limits.POINTS:
        raise block.error(
            f"a table may have at most {input_limits.POINTS:,} rows", kind=TooLargeError
        )
    header = _find_header(lines, is_heading)
    if header is None:
        raise block.error(
            "the table needs a header, and rows of numbers under it",
            "Write the header as: t, value",
        )
    at, delimiter = header
    cells = _split(lines[at], delimiter)
    named = [i for i, cell in enumerate(cells) if cell.text]
    body = [(line, _split(line, delimiter)) for line in lines[at + 1 :]]
    body = [(line, row) for line, row in body if [c.text for c in row] != [c.text for c in cells]]
    for line, row in body:
        stray = [cell for i, cell in enumerate(row) if cell.text and i not in named]
        if stray or (delimiter in ", " and len(row) <= named[-1]):
            hint = (
                "With decimal commas, separate the columns by semicolons or tabs."
                if stray
                else "Leave an empty cell between commas."
            )
            raise (stray[0] if stray else line).error(
                f"this row has {sum(bool(c.text) for c in row)} cells, and the header has {len(named)}",
                hint,
            )
    remarks = [
        i
        for i in named
        if not is_heading(cells[i].text)
        and not any(_is_number(c.text) for _, row in body for c in row[i : i + 1])
    ]
    named = [i for i in named if i not in remarks]
    mark = decimal or _decimal_mark(
        [cell for _, row in body for i, cell in enumerate(row) if i in named]
    )
    rows = [
        (line.location(), [_number(row[i], mark) if i < len(row) else None for i in named])
        for line, row in body
    ]
    return PrintedTable([cells[i] for i in named], rows, [cells[i] for i in remarks])


def _decimal_mark(cells: list[Snippet]) -> str:
    """The decimal mark, "." or ",", that the cells use. A cell such as 1,234 decides nothing."""
    shown: dict[str, Snippet] = {}
    doubtful = None
    for cell in cells:
        text = _bare(cell.text)
        marks = re.findall(r"[.,]", text) if _is_number(text) else []
        if len(marks) > 1 and len(set(marks)) == 1:
            shown.setdefault("." if marks[0] == "," else ",", cell)
        elif marks and (len(marks) > 1 or not _GROUPED[marks[0]].fullmatch(text)):
            shown.setdefault(marks[-1], cell)
        elif marks == [","]:
            doubtful = doubtful or cell
    hint = 'State decimal = "." or decimal = "," in the [[table]].'
    if len(shown) > 1:
        raise shown[","].error(
            f"'{shown[','].text}' has a decimal comma, but '{shown['.'].text}' has a decimal point",
            "Use one of them.",
        )
    if doubtful and not shown:
        raise doubtful.error(
            f"the comma in '{doubtful.text}' may be a decimal mark or may group thousands", hint
        )
    return next(iter(shown), ".")


def _number(cell: Snippet, mark: str) -> Printed | None:
    text = _bare(cell.text)
    if cell.text in _BLANK:
        return None
    if text.lower().lstrip("+") in ("inf", "∞"):
        return Printed("inf", None, Fraction(0))
    grouping = "," if mark == "." else "."
    whole, point, rest = text.removesuffix("%").partition(mark)
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    plain = f"{whole}.{rest}" if point else whole + rest
    try:
        if mark == "," and "." in whole:
            raise ValueError(f"'{cell.text}' has a point in a table with decimal commas")
        value, unit = numbers.exact(plain)
        if value and not 1 / _LARGEST <= abs(value) <= _LARGEST:
            raise ValueError("a cell must be 0, or between 1e-300 and 1e300 in size")
    except ValueError as error:
        raise cell.error(str(error), "A cell is a number as printed, or is empty.") from None
    unit = min(unit, _LARGEST)
    if text.endswith("%"):
        return Printed(plain + "%", value / 100, unit / 100)
    return Printed(plain, value, unit)
