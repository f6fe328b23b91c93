"""The [matrix] of a model, and a file that is a matrix alone."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from derive.errors import DeriveError, Location
from derive.language.expressions.scope import Scope, spellings
from derive.language.expressions.syntax import NodeKind
from derive.language.models.diagram import read_start
from derive.language.models.matrices.cells import Row, read_sheet, with_plain_numbers
from derive.language.models.matrices.generator import ASK_FOR_SOURCES, Line, transitions_of
from derive.language.models.matrices.layout import Square, find_square, is_blank
from derive.language.text.decoding import read_text
from derive.language.text.mathematics import plain_mathematics
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import GLUE, declared, is_name, key_of
from derive.language.text.toml_file import Value
from derive.model.expression import ONE, ZERO, Expr
from derive.model.records import Diagram, Parameter

_SOURCES = ("rows", "columns")
_TO_FROM = re.compile(r"to\W+from", re.I)


def is_matrix_file(path: Path, text: str) -> bool:
    """Told by the suffix. A .txt or .dat file is one unless it has the keys of a model file."""
    if path.suffix.lower() in (".txt", ".dat"):
        return not re.search(r"^[^#\n]*=", text, re.M)
    return path.suffix.lower() in (".csv", ".tsv")


def read_matrix_file(
    text: str, file: str, warnings: list[str]
) -> tuple[Diagram, dict[str, Parameter]]:
    """The chain, which starts in its first state, and a parameter for each name in its cells."""
    square, sources = _square(_lines(text, file), Location(file))
    parameters: dict[str, Parameter] = {}
    return _diagram(square, sources, parameters, warnings), parameters


def read_matrix(section: Value, parameters: dict[str, Parameter], warnings: list[str]) -> Diagram:
    """The chain of a [matrix]. Names that its cells use are added to `parameters`."""
    fields = section.table(("rates", "file", "states", "start", "sources"))
    square, sources = _given_square(fields, section, warnings)
    if "sources" in fields:
        sources = _checked(fields["sources"].string(), fields["sources"].location())
    if "states" in fields:
        square = replace(square, names=_given_names(fields["states"], square))
    diagram = _diagram(square, sources, parameters, warnings)
    if "start" not in fields:
        return diagram
    start = read_start(fields["start"], spellings(diagram.states), Scope(parameters))
    return replace(diagram, start=start)


def _lines(text: str, file: str) -> list[Location]:
    return [Location(file, i, line) for i, line in enumerate(text.split("\n"), 1)]


def _square(lines: Sequence[Location], where: Location) -> tuple[Square, str | None]:
    sheet = read_sheet(lines)
    sources = None if sheet.sources is None else _checked(sheet.sources, where)
    return find_square(sheet, where), sources


def _checked(sources: str, where: Location) -> str:
    if sources not in _SOURCES:
        raise DeriveError(f"sources must be 'rows' or 'columns', not '{sources}'", where)
    return sources


def _given_square(
    fields: Mapping[str, Value], section: Value, warnings: list[str]
) -> tuple[Square, str | None]:
    if ("rates" in fields) == ("file" in fields):
        raise section.error("a [matrix] has exactly one of 'rates' and 'file'")
    if "file" in fields:
        path = Path(section.file).parent / fields["file"].string()
        text, notes = read_text(path)
        warnings += notes
        return _square(_lines(text, str(path)), Location(str(path)))
    rates = fields["rates"]
    if isinstance(rates.data, list):
        return _nested(rates), None
    block, offset, lines = rates.raw(), 0, []
    for line in block.text.split("\n"):
        lines.append(replace(block.locate(offset), text=line, column=None))
        offset += len(line) + 1
    return _square(lines, rates.location())


def _nested(rates: Value) -> Square:
    """An array of arrays, which has no headers."""
    size = len(rates.data)
    if not size or any(not isinstance(row, list) or len(row) != size for row in rates.data):
        raise rates.error(f"a generator is square, so each of its {size} rows needs {size} entries")

    def cell(entry: object) -> str:
        return str(entry) if type(entry) is int else replace(rates, data=entry).raw().text.strip()

    return Square([Row(tuple(map(cell, row)), rates.location()) for row in rates.data])


def _given_names(states: Value, square: Square) -> tuple[str, ...]:
    if not isinstance(states.data, list) or len(states.data) != len(square.rows):
        raise states.error(f"'states' must be a list of {len(square.rows)} names, one for each row")
    names = tuple(replace(states, data=name).raw().text for name in states.data)
    if square.names and square.names != names:
        raise states.error("the matrix has other names in its header", "Leave out 'states'.")
    return names


def _state_names(square: Square) -> list[str]:
    """The headers as words: 'Both up' is Both_up, and '2 up' is S_2_up."""
    states = []
    for header in square.names or map(str, range(len(square.rows))):
        letters = (c for c in unicodedata.normalize("NFD", header) if not unicodedata.combining(c))
        word = declared(re.sub(r"\W+", "_", "".join(letters)).strip("_"))
        word = f"S_{word}" if word[:1].isdigit() and not word.isdigit() else word
        if not is_name(word) and not re.fullmatch(r"[0-9]{1,20}", word):
            hint = "A state's name has Latin or Greek letters and digits."
            raise DeriveError(f"'{header[:60]}' cannot name a state", square.rows[0].location, hint)
        states.append(word)
    if len(set(map(key_of, states))) < len(states):
        raise DeriveError("two states have the same name", square.rows[0].location)
    return states


def _diagram(
    square: Square, sources: str | None, parameters: dict[str, Parameter], warnings: list[str]
) -> Diagram:
    states, rows = _state_names(square), with_plain_numbers(square.rows)
    values = _values(rows, parameters)
    lines = []
    for i, row in enumerate(rows):
        rates = {j: values[cell] for j, cell in enumerate(row.cells) if values[cell] is not ZERO}
        rates.pop(i, None)
        lines.append(Line(None if is_blank(row.cells[i]) else values[row.cells[i]], rates))
    places = [row.location for row in rows]
    has_diagonal = any(line.diagonal not in (None, ZERO) for line in lines)
    if sources is None and not has_diagonal and _TO_FROM.match(square.corner):
        cause = f"the corner says '{square.corner}', so are the columns the sources?"
        raise DeriveError(cause, Location(places[0].file), ASK_FOR_SOURCES)
    transitions = transitions_of(lines, states, places, sources, warnings)
    if not transitions:
        raise DeriveError("the matrix has no rate off its diagonal", places[0])
    return Diagram(tuple(states), {states[0]: ONE}, transitions)


def _values(rows: Sequence[Row], parameters: dict[str, Parameter]) -> dict[str, Expr]:
    """The value of each distinct cell. A name that is not yet a parameter becomes one."""
    values: dict[str, Expr] = {}
    scope = Scope(parameters)
    for row in rows:
        for cell in dict.fromkeys(row.cells):
            if cell in values:
                continue
            if is_blank(cell):
                values[cell] = ZERO
                continue
            snippet = plain_mathematics(_snippet(cell, row.location), scope.knows)
            for node in scope.tree(snippet).walk():
                name = node.value.replace(GLUE, "_") if node.kind == NodeKind.NAME else None
                if name in ("s", "t"):
                    hint = "Rates are constant. Choose another name for a parameter."
                    raise snippet.error(f"'{name}' is reserved", hint, node.start)
                if name and is_name(name) and not scope.knows(name) and GLUE not in node.value:
                    parameters[name] = Parameter(name)
                    scope = Scope(parameters)
            value = scope.read(snippet)
            values[cell] = ZERO if value == ZERO else value
    return values


def _snippet(cell: str, row: Location) -> Snippet:
    def locate(offset: int) -> Location:
        start = (row.text or "").find(cell)
        return replace(row, column=None if start < 0 else start + offset)

    return Snippet(cell, range(len(cell) + 1), cell, locate)
