"""The first section on a system of components: what it is made of, and how the parts combine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from derive.emit.latex.derivation import notation
from derive.emit.latex.displays import Display, DisplayGrid, Line, listed, math
from derive.emit.latex.latex_escape import formula_text
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import symbol, verbatim
from derive.emit.latex.writers import Writer
from derive.emit.pictures.structures import is_drawable
from derive.emit.templating import Raw
from derive.model.display_operators import Pieces
from derive.model.expression import Expr, Sym
from derive.model.records import ModelRecord
from derive.model.state_labels import label_of
from derive.model.systems import Components
from derive.runtime.components.layout import Component, Layout

# A system of more components than this is summarised, and its tables show only their first rows.
MOST_COMPONENTS, _FIRST_ROWS = 60, 20
# So many gates are written out, each with so many inputs and to this depth of brackets.
_MOST_GATES, _MOST_INPUTS, _DEEPEST = 20, 24, 3
# A sentence lists so many names.
_MOST_NAMES = 8


@dataclass(frozen=True)
class Excerpt:
    """A table that may have only the first of `count` rows."""

    grid: DisplayGrid
    count: int

    @property
    def is_cut(self) -> bool:
        return len(self.grid.rows) < self.count


def names_in_sentence(names: Sequence[str], writer: Writer) -> Raw:
    """In italics, since a name such as "a" would else be read as a word."""
    names = list(map(label_of, names))
    if len(names) <= _MOST_NAMES:
        return listed([writer.emphasis(name) for name in names])
    first = [writer.emphasis(name) for name in names[: _MOST_NAMES - 2]]
    return listed([*first, f"{len(names) - len(first)} others"])


def structure_text(model: ModelRecord, writer: Writer) -> dict[str, object]:
    """What templates/derivation/structure.j2 prints."""
    system, printer = model.system, TexPrinter(model)
    assert isinstance(system, Components)
    layout, parts = system.layout, system.layout.components
    most = _FIRST_ROWS if system.size > MOST_COMPONENTS else None

    def excerpt(grid: DisplayGrid, count: int) -> Excerpt:
        rows = grid.rows[:most]
        return Excerpt(DisplayGrid(grid.columns, grid.head, rows).without_blanks(), count)

    def names(indices: Sequence[int]) -> Raw:
        return names_in_sentence([parts[i].name for i in indices], writer)

    logic = _Logic(layout, system.is_block_diagram)
    crews = dict(layout.crews)
    causes = [
        {
            "members": names(cause.members),
            "beta": math(printer.small(cause.beta)),
            "is_fixed": parts[cause.members[0]].probability is not None,
        }
        for cause in layout.causes
    ]
    return {
        "count": system.size,
        "is_block_diagram": system.is_block_diagram,
        "figure": writer.structure(model) if not most and is_drawable(model) else None,
        "components": excerpt(_component_table(system, printer), system.size),
        "tests": excerpt(_test_table(parts, printer), sum(bool(part.tests) for part in parts)),
        "meanings": excerpt(_meaning_table(system), len(system.abouts)),
        "parameters": excerpt(notation.parameter_table(model, printer), len(model.parameters)),
        "laws": excerpt(notation.law_table(model, printer, hazards=False), len(model.laws)),
        "sizes": listed(
            [
                math(f"{printer.symbol(name)} = {printer.number(value)}")
                for name, value in model.built_for.items()
            ]
        ),
        "has": _features(layout),
        "crews": [
            {
                "name": writer.emphasis(crew),
                "size": crews[crew],
                "members": names(served),
                "has_priorities": layout.has_priorities(crew),
            }
            for crew, served in layout.queued().items()
        ],
        "causes": causes[:_MOST_NAMES],
        "more_causes": len(causes[_MOST_NAMES:]),
        "unused": names(sorted(set(range(system.size)) - layout.used())),
        "logic": logic.display(printer),
        "more_gates": len(logic.pending),
        "is_tangled": max(logic.uses.values(), default=0) > 1 or len(layout.groups()) < system.size,
        "signs": logic.signs,
    }


def _features(layout: Layout) -> dict[str, bool]:
    """Which of the assumptions apply."""
    parts = layout.components
    tested = [part for part in parts if part.tests]
    return {
        "lives": any(part.life is not None for part in parts),
        "rates": any(isinstance(x, Expr) for part in parts for x in (part.life, part.repair)),
        "repairs": any(part.repair is not None for part in parts),
        "lasting": any(part.life is not None and not part.is_restored for part in parts),
        "probabilities": any(part.probability is not None for part in parts),
        "units": any(part.units > 1 for part in parts),
        "standby": any(part.standby is not None for part in parts),
        "submodels": any(map(is_submodel, parts)),
        "tests": bool(tested),
        "instant": any(part.repair is None for part in tested),
        "repaired_tests": any(part.repair is not None for part in tested),
        "wearing_tests": any(isinstance(part.life, str) for part in tested),
        "partial": any(part.tests and part.tests.partial is not None for part in parts),
        "idle": layout.is_idle_when_down,
        "ties": bool(layout.causes or layout.queued() or layout.is_idle_when_down)
        or any(part.standby is not None for part in parts),
    }


def is_submodel(part: Component) -> bool:
    return bool(part.diagram or part.is_solved_apart)


def _cell(value: Expr | str | None, printer: TexPrinter) -> str:
    if value is None:
        return ""
    return math(symbol(value) if isinstance(value, str) else printer.small(value))


def _component_table(system: Components, printer: TexPrinter) -> DisplayGrid:
    has_units = any(part.units > 1 for part in system.layout.components)
    rows = [
        [
            label_of(part.name),
            "own model" if is_submodel(part) else _cell(part.life, printer),
            _cell(part.repair, printer),
            _cell(part.probability, printer),
            f"{part.needed} of {part.units}" if has_units else "",
            _cell(part.standby, printer),
            part.crew or "",
            str(part.priority) if part.crew and system.layout.has_priorities(part.crew) else "",
        ]
        for part in system.layout.components
    ]
    head = ["Component", "Life", "Repair", "Probability", "Needed", "Standby", "Crew", "Priority"]
    return DisplayGrid("llllllll", head, rows)


def _test_table(parts: Sequence[Component], printer: TexPrinter) -> DisplayGrid:
    rows = [
        [label_of(p.name), *(_cell(value, printer) for value in p.tests)] for p in parts if p.tests
    ]
    head = ["Component", "Test interval", "First test", "Partial interval", "Coverage"]
    return DisplayGrid("lllll", head, rows)


def _meaning_table(system: Components) -> DisplayGrid:
    rows = [[system.labels.get(name, name), about] for name, about in system.abouts.items()]
    return DisplayGrid("lp", ["Name", "Meaning"], rows)


class _Logic:
    """The gates as Boolean equations, from the top down. In a block diagram each is its dual.

    A gate has a line of its own if it has a name, is shared or lies deep. `pending` has those that
    were named and not written out, and `signs` the operators that were used.
    """

    def __init__(self, layout: Layout, is_dual: bool):
        self._layout, self._is_dual, self._count = layout, is_dual, len(layout.components)
        self.uses = Counter(event for gate in layout.gates for event in gate.inputs)
        self._names: dict[int, str] = {}
        self._unnamed = 0
        self.pending: list[int] = []
        self.signs: set[str] = set()

    def display(self, printer: TexPrinter) -> Display:
        top = self._count + len(self._layout.gates) - 1
        self._names[top] = r"\text{up}" if self._is_dual else r"\text{down}"
        self.pending, lines = [top], list[Line]()
        while self.pending and len(lines) < _MOST_GATES:
            event = self.pending.pop(0)
            right = Pieces(*map(Sym, self._written(event, 0)))
            lines.append(Line(verbatim(self._names[event]), (right,), printer))
        return Display(lines)

    def _written(self, event: int, depth: int) -> list[str]:
        """The inputs of a gate with its operator, in pieces after which a line may end."""
        gate = self._layout.gates[event - self._count]
        n = len(gate.inputs)
        least = n - gate.least + 1 if self._is_dual else gate.least
        sign = "or" if least == 1 else "and" if least == n else "vote"
        if not 0 < least <= n:
            return [r"\text{true}" if (least <= 0) != gate.is_negated else r"\text{false}"]
        is_long = n > _MOST_INPUTS
        shown = (*gate.inputs[:4], gate.inputs[-1]) if is_long else gate.inputs
        inputs = [self._operand(x, depth + 1) for x in shown]
        if is_long:
            inputs.insert(-1, [r"\ldots"])
        self.signs |= {sign} if n > 1 else set()
        if sign == "vote":
            pieces = [p for own in inputs[:-1] for p in _between("", own, ",")] + inputs[-1]
            pieces = _between(f"\\text{{at least }} {least} \\text{{ of }} [", pieces, "]")
        else:
            joint = r"\vee " if sign == "or" else r"\wedge "
            pieces = inputs[0] + [p for own in inputs[1:] for p in _between(joint, own, "")]
        if n > 1 and (gate.is_negated or depth):
            pieces = _between("(", pieces, ")")
        if gate.is_negated:
            self.signs.add("not")
            return _between(r"\neg ", pieces, "")
        return pieces

    def _operand(self, event: int, depth: int) -> list[str]:
        if event < self._count:
            return [formula_text(label_of(self._layout.components[event].name), "textit")]
        gate = self._layout.gates[event - self._count]
        is_small = len(gate.inputs) <= 2 and all(x < self._count for x in gate.inputs)
        if not gate.name and (is_small or (self.uses[event] == 1 and depth < _DEEPEST)):
            return self._written(event, depth)
        if event not in self._names:
            self._unnamed += not gate.name
            self._names[event] = formula_text(
                label_of(gate.name) or f"gate {self._unnamed}", "textit"
            )
            self.pending.append(event)
        return [self._names[event]]


def _between(before: str, pieces: Sequence[str], after: str) -> list[str]:
    joined = [before + pieces[0], *pieces[1:]]
    return [*joined[:-1], joined[-1] + after]
