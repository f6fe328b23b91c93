"""Tables of numbers, for the terminal, CSV, JSON, LaTeX and notebooks."""

from __future__ import annotations

import csv
import html
import io
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from derive.emit.latex import latex_escape
from derive.emit.latex.symbols import scientific
from derive.errors import DeriveError

if TYPE_CHECKING:
    from derive.laws.family import MpNumber

FORMATS = ("table", "csv", "json", "latex")
_WHOLE_DIGITS = 16  # Of a whole number below 2^53.
Cell: TypeAlias = "str | list[str] | float | MpNumber | None"


class Table(Sequence[dict[str, Any]]):
    """Rows of results, each a dictionary by column. `print` gives the terminal form.

    >>> table = derive.load("two_unit_standby").sweep({"mu": [0.16, 0.36]}, "mtsf")
    >>> len(table), round(table[1]["mtsf"])
    (2, 1000)
    """

    def __init__(
        self,
        rows: Sequence[Mapping[str, object]],
        symbols: Mapping[str, str] | None = None,
        digits: int | None = None,
    ):
        self._rows = [
            {key: float(v) if isinstance(v, Fraction) else v for key, v in row.items()}
            for row in rows
        ]
        self.columns = list(dict.fromkeys(column for row in rows for column in row))
        self._symbols, self._digits = dict(symbols or {}), digits

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._rows)

    def column(self, name: str) -> list[Any]:
        """The values under one heading.

        >>> table = derive.load("two_unit_standby").sweep({"mu": [0.16, 0.36]}, "mtsf")
        >>> [round(value) for value in table.column("mtsf")]
        [500, 1000]
        """
        return [row.get(name) for row in self._rows]

    def _without(self, column: str) -> Table:
        return Table(
            [{k: v for k, v in row.items() if k != column} for row in self._rows],
            self._symbols,
            self._digits,
        )

    def _spelt(self, value: Cell, digits: int | None) -> str:
        """A cell; without `digits`, a float in full."""
        if isinstance(value, list):
            return " ".join(value)
        if value is None or isinstance(value, str):
            return value or ""
        if isinstance(value, float | int):
            return f"{value:.{digits}g}" if digits else repr(value)
        import mpmath

        return mpmath.nstr(value, self._digits or 15, strip_zeros=False).lstrip("+")

    def _cells(self, digits: int | None) -> list[list[str]]:
        own = {column: self._digits_of(column, digits) for column in self.columns}
        return [[self._spelt(row.get(column), own[column]) for column in own] for row in self._rows]

    def _digits_of(self, column: str, digits: int | None) -> int | None:
        """Whole times are given in full if any would be rounded, so that steps can be told apart."""
        times = self.column(column) if column == "t" else []
        are_whole = all(isinstance(t, float | int) and t % 1 == 0 and t < 2**53 for t in times)
        is_rounded = are_whole and any(float(self._spelt(t, digits)) != t for t in times)
        return _WHOLE_DIGITS if is_rounded else digits

    def _is_text(self, column: str) -> bool:
        return any(isinstance(value, str | list) for value in self.column(column))

    def format(self, form: str = "table") -> str:
        """The table as "table", "csv", "json" or "latex".

        >>> table = derive.load("two_unit_standby").sweep({"mu": [0.16, 0.36]}, "mtsf", digits=5)
        >>> table.format("csv").splitlines()
        ['mu,mtsf', '0.16,500.00', '0.36,1000.0']
        """
        if form not in FORMATS:
            raise DeriveError(
                f"'{form}' is not a format", hint=f"The formats are {', '.join(FORMATS)}."
            )
        return getattr(self, "_" + form)()

    def __str__(self) -> str:
        return self._table().rstrip("\n")

    __repr__ = __str__

    def _table(self) -> str:
        rows = [self.columns, *self._cells(10)]
        left = [self._is_text(column) for column in self.columns]
        if len(rows) == 2 and len(self.columns) > 1 and not any(left):
            rows, left = [list(pair) for pair in zip(*rows, strict=True)], [True, True]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                c.ljust(w) if flush else c.rjust(w)
                for c, w, flush in zip(row, widths, left, strict=True)
            )
            for row in rows
        ]
        return "".join(line.rstrip() + "\n" for line in lines)

    def _csv(self) -> str:
        def inert(text: str) -> str:
            """A spreadsheet would run text that begins like a formula."""
            return "'" + text if text.lstrip()[:1] in tuple("=+-@") else text

        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(inert, self.columns))
        for row in self._rows:
            writer.writerow(
                inert(cell) if isinstance(row.get(column), str | list) else cell
                for column in self.columns
                for cell in [self._spelt(row.get(column), None)]
            )
        return stream.getvalue()

    def _json(self) -> str:
        def literal(value: Cell) -> str:
            if value is None or isinstance(value, str | list):
                return json.dumps(value)
            if value != value:
                return "null"
            spelt = self._spelt(value, None)
            return (
                json.dumps(spelt)
                if abs(value) == math.inf
                else spelt.replace(".e", "e").removesuffix(".")
            )

        rows = [
            "{" + ", ".join(f"{json.dumps(key)}: {literal(v)}" for key, v in row.items()) + "}"
            for row in self._rows
        ]
        return "[\n  " + ",\n  ".join(rows) + "\n]\n"

    def _latex(self) -> str:
        digits = {column: self._digits_of(column, 6) for column in self.columns}

        def cell(value: Cell, column: str) -> str:
            spelt = self._spelt(value, digits[column])
            if value is None or isinstance(value, str | list):
                return latex_escape.escape(spelt)
            return f"${scientific(spelt)}$".replace("inf", r"\infty")

        head = " & ".join(
            self._symbols.get(column) or latex_escape.escape(column) for column in self.columns
        )
        body = [
            " & ".join(cell(row.get(column), column) for column in self.columns) + r" \\"
            for row in self._rows
        ]
        kinds = "".join("l" if self._is_text(column) else "r" for column in self.columns)
        table = "\n".join(
            [
                f"\\begin{{tabular}}{{{kinds}}}",
                r"\toprule",
                head + r" \\",
                r"\midrule",
                *body,
                r"\bottomrule",
                "\\end{tabular}\n",
            ]
        )
        from derive.emit.latex.scripts import self_contained

        return self_contained(table)

    def _repr_html_(self) -> str:
        rows = [("th", self.columns), *(("td", cells) for cells in self._cells(8))]
        body = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"
            for tag, cells in rows
        )
        return f"<table>{body}</table>"
