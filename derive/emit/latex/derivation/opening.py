"""The first page of a derivation: its results, with the places where they are derived."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from derive.emit.latex.derivation.wording import heading
from derive.emit.latex.displays import Display, DisplayGrid, Line, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.writers import Writer
from derive.emit.templating import render
from derive.methods.as_printed import is_as_printed
from derive.methods.planning import symbol_of
from derive.model.expression import Named, Role
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import nodes, size

# A result of more symbols than this is only referred to on the first page.
_LONGEST_REPEATED = 110


@dataclass
class Findings:
    """By the name of a measure: its displays in the long run, for general laws and the default
    ones, and as a function of t; and its long-run value in LaTeX.
    """

    general: dict[str, Display] = field(default_factory=dict)
    special: dict[str, Display] = field(default_factory=dict)
    over_time: dict[str, Display] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)


def with_opening(
    body: str, model: ModelRecord, measures: Sequence[Measure], found: Findings, writer: Writer
) -> str:
    """The opening and then the body, which was written first so that its equations have numbers."""
    printer = TexPrinter(model)

    def place(displays: Mapping[str, Display], measure: Measure) -> str:
        display = displays.get(measure.name)
        if display is None:
            return ""
        return writer.line_ref(display.lines[0])

    rows = [
        [
            heading(measure),
            math(printer(symbol_of(measure))),
            *(place(group, measure) for group in (found.general, found.special, found.over_time)),
            math(found.values[measure.name]) if measure.name in found.values else "",
        ]
        for measure in measures
    ]
    head = ["Measure", "Symbol", "Result", "Special", "In time", "Value"]
    table = DisplayGrid("plrrrr", head, rows).without_blanks()
    general = {name: line for name, d in found.general.items() if (line := _standing_alone(d))}
    special = {name: line for name, d in found.special.items() if (line := _standing_alone(d))}
    opening = render(
        "derivation/opening.j2",
        writer.escape,
        out=writer,
        model=model,
        table=table,
        as_printed=is_as_printed(model),
        general=Display(list(general.values()), numbered=False),
        special=Display([line for n, line in special.items() if n not in general], numbered=False),
    )
    return f"{opening}\n\n{body}"


def _standing_alone(display: Display) -> Line | None:
    """The last form of a result, if it is short and needs no step of the derivation."""
    line = display.lines[0]
    value = line.rights[-1]
    names = [n for n in nodes(value, into=lambda _: False) if isinstance(n, Named)]
    if size(value) > _LONGEST_REPEATED or any(n.role != Role.MEASURE for n in names):
        return None
    return Line(line.left, (value,), line.printer)
