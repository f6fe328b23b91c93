"""The displays of a document, and which names it has defined so far."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import verbatim
from derive.emit.templating import Raw
from derive.model.expression import Expr, Integral, Named, Role
from derive.model.traversal import nodes, steps

_DEFINITION_ORDER = (Role.PART, Role.WEIGHT, Role.STEP, Role.KERNEL)


@dataclass(frozen=True)
class Line:
    """left = each of `rights` in turn."""

    left: Expr
    rights: tuple[Expr, ...]
    printer: TexPrinter
    relation: str = "="


@dataclass(eq=False)
class Display:
    """Equations set together. Each has a number, unless they are `packed` several to a line under one."""

    lines: list[Line] = field(default_factory=list)
    packed: bool = False
    numbered: bool = True

    def __bool__(self) -> bool:
        return bool(self.lines)


@dataclass(frozen=True)
class DisplayGrid:
    """A table. `columns` has l, r or p (running text) for each; cells are text unless `Raw`."""

    columns: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __bool__(self) -> bool:
        return bool(self.rows)

    def without_blanks(self) -> DisplayGrid:
        """The table without its empty columns."""
        kept = [i for i in range(len(self.head)) if any(row[i] for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return DisplayGrid(
            "".join(self.columns[i] for i in kept), [self.head[i] for i in kept], rows
        )


@dataclass(frozen=True)
class DisplayPlot:
    """Curves, each a label with its x and y values. Labels are LaTeX mathematics, or empty."""

    x_label: str
    y_label: str
    curves: Sequence[tuple[str, Sequence[float], Sequence[float]]]


def math(latex: str) -> Raw:
    """Mathematics within a sentence or a cell."""
    return Raw(f"${latex}$")


def listed(items: Sequence[str]) -> Raw:
    """Raw items as in a sentence: a, b and c."""
    return Raw(" and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]])))


class Displays:
    """Makes the displayed equations of one document, so that each name is defined once."""

    def __init__(self, printer: TexPrinter):
        self.printer = printer
        self.defined: set[Named] = set()
        self.printed: list[Expr] = []

    def display(
        self,
        equations: Iterable[Sequence[Expr | str]],
        printer: TexPrinter | None = None,
        packed: bool = False,
    ) -> Display:
        """Each equation is its left side and one or more right sides; a string is LaTeX."""
        display = Display(packed=packed)
        for equation in equations:
            left, *rights = (verbatim(side) if isinstance(side, str) else side for side in equation)
            display.lines.append(Line(left, tuple(rights), printer or self.printer))
            self.printed += rights
        return display

    def define(
        self, names: Iterable[Expr], packed: bool = False, printer: TexPrinter | None = None
    ) -> Display:
        """A display that defines those of the names that the document has not yet defined."""
        fresh = [n for n in dict.fromkeys(names) if isinstance(n, Named) and n not in self.defined]
        self.defined.update(fresh)
        return self.display(((named, named.definition) for named in fresh), printer, packed)

    def where(self, *values: Expr, printer: TexPrinter | None = None) -> Display:
        """The definitions that some values still need, the outermost first."""
        needed = steps(*values, into=lambda named: named.role != Role.MEASURE)
        wanted = sorted(
            (n for n in needed if n.role != Role.MEASURE and not n.is_derivative),
            key=lambda n: _DEFINITION_ORDER.index(n.role),
        )
        return self.define(wanted, printer=printer)

    def mentions(self, text: str) -> bool:
        """Whether some displayed formula has this piece of LaTeX."""
        leaves = (n for n in nodes(*self.printed, into=lambda _: False) if isinstance(n, Integral))
        return any(text in self.printer(leaf) for leaf in leaves)
