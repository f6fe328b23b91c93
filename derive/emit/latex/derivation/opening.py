"""The first page of a derivation: its results, with the places where they are derived."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from derive.emit.latex.derivation.notation import law_list
from derive.emit.latex.derivation.wording import heading
from derive.emit.latex.displays import Display, DisplayGrid, Line, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.writers import Writer
from derive.emit.templating import Raw, render
from derive.methods.preparation.as_printed import is_as_printed
from derive.model.expression import ZERO, Named, Role
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Components
from derive.model.traversal import size, steps

# A result of more symbols than this is only referred to on the first page.
_LONGEST_REPEATED = 110
# So are those in steps, if all the steps together have more symbols than this.
_LONGEST_STEPS = 130


@dataclass
class Findings:
    """By the name of a measure: its displays in the long run, for general laws and the default
    ones, and as a function of t; and its long-run value in LaTeX. `cited` has the place of
    each name that stands for the result of a whole section.
    """

    general: dict[str, Display] = field(default_factory=dict)
    special: dict[str, Display] = field(default_factory=dict)
    over_time: dict[str, Display] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    cited: dict[Named, Line] = field(default_factory=dict)
    laws: str = ""  # Those of the `general` results, in words, where the model does not say.
    is_average: bool = False  # The long run is the average over the period of some tests.


def with_opening(
    body: str, model: ModelRecord, measures: Sequence[Measure], found: Findings, writer: Writer
) -> str:
    """The opening and then the body, which was written first so that its equations have numbers."""
    printer = TexPrinter(model)
    symbols = {measure.name: printer.measure(measure.name) for measure in measures}

    def place(displays: Mapping[str, Display], measure: Measure) -> str:
        display = displays.get(measure.name)
        if display is None:
            return ""
        return writer.line_ref(display.lines[0])

    def named(measure: Measure) -> str:
        """Its words, and its symbol unless that only spells them again."""
        title = heading(measure)
        is_name = title.lower() in (measure.name.lower(), measure.name.replace("_", " ").lower())
        if title == measure.name and len(title) <= 2:
            return math(symbols[measure.name])
        if is_name and symbols[measure.name].startswith(("\\mathrm", "\\text")):
            return title
        return Raw(f"{writer.escape(title)}, {math(symbols[measure.name])}")

    rows = [
        [
            named(measure),
            *(place(group, measure) for group in (found.general, found.special, found.over_time)),
            math(found.values[measure.name]) if measure.name in found.values else "",
        ]
        for measure in measures
    ]
    head = ["Measure", "Result", "Special", "In time", "Value"]
    table = DisplayGrid("prrrr", head, rows).without_blanks()
    general = {name: line for name, d in found.general.items() if (line := _standing_alone(d))}
    if isinstance(model.system, Components):
        general = _as_many_as_fit({m.name: general[m.name] for m in measures if m.name in general})
    elif _length(_steps(general.values())) > _LONGEST_STEPS:
        general = {name: line for name, line in general.items() if not _steps([line])}
    special = {
        name: line
        for name, display in found.special.items()
        if (line := _standing_alone(display)) and not _steps([line])
    }
    needed = steps(*(line.rights[0] for line in general.values()), into=_is_own_step)
    cited = [
        f"{math(printer(name))} by {writer.line_ref(found.cited[name])}"
        for name in needed
        if name in found.cited
    ]
    opening = render(
        "derivation/opening.j2",
        writer.escape,
        out=writer,
        model=model,
        table=table,
        is_average=found.is_average,
        laws=found.laws or law_list(model, model.stated_laws),
        as_printed=is_as_printed(model),
        general=Display(list(general.values()), numbered=False),
        cited=listed([own.replace(" by ", " is given by ") for own in cited[:1]] + cited[1:]),
        steps=_with_steps(general.values()),
        special=Display([line for n, line in special.items() if n not in general], numbered=False),
    )
    return f"{opening}\n\n{body}"


def _standing_alone(display: Display) -> Line | None:
    """The last form of a result, unless it is long or is 0."""
    line = display.lines[0]
    value = line.rights[-1]
    if size(value) > _LONGEST_REPEATED or value == ZERO:
        return None
    return Line(line.left, (value,), line.printer)


def _as_many_as_fit(results: Mapping[str, Line]) -> dict[str, Line]:
    """For results that share few steps, so that one long one does not keep out the others."""
    kept: dict[str, Line] = {}
    for name, line in results.items():
        if _length(_steps([*kept.values(), line])) <= _LONGEST_STEPS:
            kept[name] = line
    return kept


def _steps(results: Iterable[Line]) -> dict[Named, TexPrinter]:
    """The steps that results are stated in, short of the p_ij and mean sojourn times of a kernel."""
    return {
        step: line.printer
        for line in results
        for step in reversed(steps(*line.rights, into=_is_own_step))
        if _is_own_step(step)
    }


def _is_own_step(step: Named) -> bool:
    return step.role not in (Role.MEASURE, Role.KERNEL)


def _is_running(step: Named, printer: TexPrinter) -> bool:
    if isinstance(printer.model.system, Components):
        return False  # Such an index is the name of a component.
    return step.index.isalpha() and step.index.islower() and len(step.index) == 1


def _length(named: Iterable[Named]) -> int:
    return sum(size(step.definition) + 1 for step in named)


def _with_steps(results: Iterable[Line]) -> Display:
    """A step in a running index, such as w_n, is defined for one index only."""
    lines = {
        step.letter if _is_running(step, printer) else step: Line(step, (step.definition,), printer)
        for step, printer in _steps(results).items()
    }
    return Display(list(lines.values()), packed=True, numbered=False)
