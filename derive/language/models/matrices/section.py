"""The [matrix] of a model, and a file that is a matrix alone."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from derive.errors import DeriveError, Location
from derive.language.expressions.scope import Scope, spellings
from derive.language.expressions.syntax import NodeKind
from derive.language.models.calendar_rates import read_rate
from derive.language.models.diagram import read_start
from derive.language.models.matrices.captions import (
    TRANSPOSE,
    checked_sources,
    remark_on_direction,
    stated_sources,
)
from derive.language.models.matrices.cells import is_blank, with_plain_numbers
from derive.language.models.matrices.generator import ASK_FOR_SOURCES, Line, transitions_of
from derive.language.models.matrices.layout import Square, find_square
from derive.language.models.matrices.probabilities import (
    refuse_faulty_steps,
    steps_of,
    stochastic_lines,
    warn_of_probabilities,
)
from derive.language.models.step_diagrams import as_steps
from derive.language.tables.cells import is_number
from derive.language.tables.grid import Grid, Row
from derive.language.tables.sources import Source
from derive.language.text.mathematics import plain_mathematics
from derive.language.text.spelling import GLUE, is_name, key_of, names_from_labels
from derive.language.text.toml_file import Value
from derive.model.expression import ONE, ZERO, Expr
from derive.model.records import Parameter
from derive.model.systems import Diagram, Transition

_TO_FROM = re.compile(r"to\W+from", re.I)
# What may touch a LaTeX matrix and leave its value as it is: a relation, brackets and layout.
_LAYOUT = r"\s|[$&~]|\\[,;:! ]|\\q?quad\b|\\(?:displaystyle|small|centering|nonumber|notag)\b"
_OPENING = re.compile(rf"(?:{_LAYOUT}|\\left\b|\\[Bb]igg?l?\b|[(\[|]|\\?\{{)*")
_CLOSING = re.compile(rf"(?:{_LAYOUT}|\\right\b|\\[Bb]igg?r?\b|[)\]|]|\\?\}}|_\{{[^{{}}]*\}})*")
_MAY_PRECEDE = re.compile(r"(?:^|[=:.$]|\\\[|\\equiv|\\(?:begin|label|caption)\{[^{}]*\})\Z")
_MAY_FOLLOW = re.compile(r"\Z|[.,;$]|\\\]|\\\\|\\(?:end|label|tag|eqno|caption)\b|\(\d")


class MatrixChain(NamedTuple):
    diagram: Diagram
    is_discrete: bool


def read_matrix_file(
    source: Source, warnings: list[str]
) -> tuple[MatrixChain, dict[str, Parameter]]:
    """The chain, which starts in its first state, and a parameter for each name in its cells."""
    square, sources = _square(source, warnings)
    parameters: dict[str, Parameter] = {}
    return _chain(square, sources, parameters, warnings, None), parameters


def read_matrix(
    section: Value, parameters: dict[str, Parameter], warnings: list[str], is_discrete: bool | None
) -> MatrixChain:
    """The chain of a [matrix]. Names that its cells use are added to `parameters`.

    Unless the file says whether time `is_discrete`, the sums of the matrix do.
    """
    fields = section.table(("rates", "file", "sheet", "states", "start", "sources"))
    square, sources = _given_square(fields, section, warnings)
    if "sources" in fields:
        sources = checked_sources(fields["sources"].string(), fields["sources"].location())
    if "states" in fields:
        square = replace(square, names=_given_names(fields["states"], square))
    chain = _chain(square, sources, parameters, warnings, is_discrete)
    if "start" not in fields:
        return chain
    start = read_start(fields["start"], spellings(chain.diagram.states), Scope(parameters))
    return chain._replace(diagram=replace(chain.diagram, start=start))


def _square(source: Source, warnings: list[str]) -> tuple[Square, str | None]:
    hint = 'Name one with sheet = "NAME" in the [matrix] of a model file.'
    return source.find(_square_and_sources, warnings, hint)


def _square_and_sources(grids: Iterable[Grid], warnings: list[str]) -> tuple[Square, str | None]:
    others = iter(grids)
    grid = next(others)
    if grid.separator == "," and all(" " in "".join(row.cells) for row in grid.rows if row.filled):
        grid = next(filter(_has_decimal_commas, others), grid)
    sources = stated_sources(grid)
    square = replace(find_square(grid, warnings), remark=remark_on_direction(grid))
    if grid.around is not None:
        _check_stands_alone(*grid.around, grid.where)
        names = tuple(re.sub("[{}]", "", name) for name in square.names)
        square = replace(square, rows=[_as_latex(row) for row in square.rows], names=names)
        if transpose := TRANSPOSE.search(grid.around[0][-200:]):
            square = replace(square, transpose=transpose[0])
    return square, sources or square.sources


def _has_decimal_commas(grid: Grid) -> bool:
    """Whether spaces cut the rows into numbers, which then hold all the commas."""
    rows = [row for row in grid.rows if row.filled][1:]
    cells = [cell for row in rows for cell in row.cells[row.cells[0][:1].isalpha() :]]
    return grid.separator == " " and all(
        is_blank(c) or (is_number(c) and not re.search(r",.*,|^,|,$", c)) for c in cells
    )


def _check_stands_alone(before: str, after: str, where: Location) -> None:
    """Refuse a factor, a power or a transpose, which would change the rates."""
    tail = before[-200:]
    edges = [i for i in range(len(tail) + 1) if _OPENING.fullmatch(tail, i)]
    closing = _CLOSING.match(after)
    ends = range(closing.end() + 1 if closing else 1)
    if not any(_MAY_PRECEDE.search(tail[:i]) for i in edges):
        found = tail[: edges[0]].split()[-1]
    elif not any(_MAY_FOLLOW.match(after, i) for i in ends):
        found = after[ends[-1] :].split()[0]
    else:
        return
    hint = (
        "Give the matrix alone, with any factor in its entries. For a transpose, set the sources."
    )
    raise DeriveError(f"'{found[-30:]}' beside the matrix is not read", where, hint)


def _as_latex(row: Row) -> Row:
    """The row with its formulas marked as LaTeX, where letters that touch may be a product."""
    cells = (c if is_blank(c) or is_number(c) or "\\" in c else f"${c}$" for c in row.cells)
    return replace(row, cells=tuple(cells))


def _given_square(
    fields: Mapping[str, Value], section: Value, warnings: list[str]
) -> tuple[Square, str | None]:
    if ("rates" in fields) == ("file" in fields):
        raise section.error("a [matrix] has exactly one of 'rates' and 'file'")
    if "file" in fields:
        path = Path(section.file).parent / fields["file"].string()
        sheet = fields["sheet"].string() if "sheet" in fields else None
        return _square(Source.of_file(path, sheet=sheet), warnings)
    if "sheet" in fields:
        raise fields["sheet"].error("'sheet' goes with 'file'")
    rates = fields["rates"]
    if isinstance(rates.data, list):
        return _nested(rates), None
    return _square(Source(rates.location(), rates.raw()), warnings)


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
    headers = square.names or [str(i) for i in range(len(square.rows))]
    states = []
    for header, name in zip(headers, names_from_labels(headers), strict=True):
        if name is None:
            hint = "A state's name has letters or digits, and at most 100 of them."
            raise DeriveError(f"'{header[:60]}' cannot name a state", square.rows[0].location, hint)
        states.append(name)
    if len(set(map(key_of, states))) < len(states):
        raise DeriveError("two states have the same name", square.rows[0].location)
    return states


def _chain(
    square: Square,
    sources: str | None,
    parameters: dict[str, Parameter],
    warnings: list[str],
    is_discrete: bool | None,
) -> MatrixChain:
    states, rows = _state_names(square), with_plain_numbers(square.rows)
    values = _values(rows, parameters)
    lines = []
    for i, row in enumerate(rows):
        rates = {j: values[cell] for j, cell in enumerate(row.cells) if values[cell] is not ZERO}
        rates.pop(i, None)
        lines.append(Line(None if is_blank(row.cells[i]) else values[row.cells[i]], rates))
    places = [row.location for row in rows]
    has_diagonal = any(line.diagonal not in (None, ZERO) for line in lines)
    where, whole = (
        Location(places[0].file),
        stochastic_lines(lines) if has_diagonal or is_discrete else [],
    )
    if whole and is_discrete is False:
        cause = f"this is a matrix of probabilities, as its {whole[0]} add up to 1"
        raise DeriveError(cause, where, 'Write time = "discrete". A generator has sums of 0.')
    if is_discrete is None and not has_diagonal:
        warn_of_probabilities(lines, where, warnings)
    elif is_discrete is None and not whole:
        refuse_faulty_steps(lines, states, places, sources)
    is_discrete = bool(is_discrete or whole)
    transitions: tuple[Transition, ...]
    if is_discrete:
        sources = sources or _sources_of_steps(square, whole, where, warnings)
        transitions = steps_of(lines, states, places, sources)
    else:
        if sources is None and not has_diagonal:
            _check_rows_are_sources(square, where, warnings)
        transitions = transitions_of(lines, states, places, sources, warnings)
    if all(move.source == move.target for move in transitions):
        entry = "probability" if is_discrete else "rate"
        raise DeriveError(f"the matrix has no {entry} off its diagonal", places[0])
    diagram = Diagram(tuple(states), {states[0]: ONE}, transitions)
    return MatrixChain(
        _without_zeros(as_steps(diagram, warnings)) if is_discrete else diagram, is_discrete
    )


def _without_zeros(diagram: Diagram) -> Diagram:
    return replace(diagram, transitions=tuple(m for m in diagram.transitions if m.weight != ZERO))


def _sources_of_steps(
    square: Square, whole: Sequence[str], where: Location, warnings: list[str]
) -> str:
    """The rows, unless the columns alone are `whole`: add up to 1."""
    if list(whole) == ["columns"]:
        warnings.append(
            f"{where.file}: the columns add up to 1, not the rows, "
            "so column i is read as the probabilities out of state i"
        )
        return "columns"
    if list(whole) != ["rows"]:
        _check_rows_are_sources(square, where, warnings)
    return "rows"


def _check_rows_are_sources(square: Square, where: Location, warnings: list[str]) -> None:
    if _TO_FROM.match(square.corner or ""):
        cause = f"the corner says '{square.corner}', so are the columns the sources?"
        raise DeriveError(cause, where, ASK_FOR_SOURCES)
    if square.transpose:
        cause = f"'{square.transpose}' marks a transpose, so are the columns the sources?"
        raise DeriveError(cause, where, ASK_FOR_SOURCES)
    if square.remark:
        said = f"the rows are read as the sources, despite '{square.remark[:60]}'"
        warnings.append(f"{where}: {said}. {ASK_FOR_SOURCES}")


def _values(rows: Sequence[Row], parameters: dict[str, Parameter]) -> dict[str, Expr]:
    """The value of each distinct cell. A name that is not yet a parameter becomes one."""
    values: dict[str, Expr] = {}
    scope = Scope(parameters)
    for row in rows:
        for column, cell in enumerate(row.cells):
            if cell in values:
                continue
            if is_blank(cell):
                values[cell] = ZERO
                continue
            snippet = plain_mathematics(row.snippet(column), scope.knows)
            for node in scope.tree(snippet).walk():
                name = node.value.replace(GLUE, "_") if node.kind == NodeKind.NAME else None
                if name == "s":
                    hint = "Choose another name for a parameter."
                    raise snippet.error(f"'{name}' is reserved", hint, node.start)
                is_new = name and name != "t" and is_name(name) and not scope.knows(name)
                if name and is_new and GLUE not in node.value:
                    parameters[name] = Parameter(name)
                    scope = Scope(parameters)
            value = read_rate(snippet, scope)
            values[cell] = ZERO if value == ZERO else value
    return values
