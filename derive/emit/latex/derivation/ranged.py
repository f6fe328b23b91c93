"""The derivation of a ranged model: its statements with their ranges, whatever the sizes are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from derive.emit.latex.derivation import notation
from derive.emit.latex.derivation.every_size import every_size_section
from derive.emit.latex.derivation.levels import levels_section
from derive.emit.latex.derivation.numerical import numerical_text
from derive.emit.latex.derivation.opening import Findings, with_opening
from derive.emit.latex.derivation.wording import in_sentence
from derive.emit.latex.displays import Display, DisplayGrid, Displays, listed, math
from derive.emit.latex.ranged_printer import Partial, RangedTexPrinter, with_ranges
from derive.emit.latex.symbols import symbol
from derive.emit.latex.writers import Writer
from derive.emit.templating import Raw, render
from derive.language.models.questions import symbolic_question
from derive.language.models.state_terms import StateForm
from derive.methods.forms.ranged_balance import balance_equations
from derive.methods.guard import FormulaGuard
from derive.methods.preparation.planning import symbol_of
from derive.model.equation_operators import Differential, StateProbability
from derive.model.expression import ONE, ZERO, Add, Expr, Mul, S, Sym, T, add
from derive.model.ranged import Member, RangedEquation, RangedSystem
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import nodes, rewrite

Section = Callable[[ModelRecord, Sequence[Measure], Writer, Findings, FormulaGuard], str]
# The sections that solve a ranged model. Each is empty where its method does not apply.
_SECTIONS: tuple[Section, ...] = (every_size_section, levels_section)

# Any other form is the age variable of a density.
_ARGUMENTS: dict[str, str] = {
    StateForm.TOTAL: "t",
    StateForm.INITIAL: "0",
    StateForm.INITIAL_DENSITY: "x,0",
    StateForm.BOUNDARY: "0,t",
}


def ranged_body(
    model: ModelRecord, measures: Sequence[Measure], writer: Writer, guard: FormulaGuard
) -> str:
    ranged, printer = model.ranged, RangedTexPrinter(model)
    assert ranged is not None
    text = Statements(ranged, Displays(printer), printer)
    is_differential = model.form != "renewal"
    written = [_with_arguments(e, ranged.is_steady) for e in ranged.equations if is_differential]
    equations = balance_equations(model) if model.form == "diagram" else written
    has_transforms = is_differential and not ranged.is_steady and not model.notation.is_remaining
    is_aged = any(map(_has_age, equations))
    context: dict[str, Any] = {
        "out": writer,
        "model": model,
        "is_infinite": ranged.is_infinite,
        "is_aged": is_aged,
        "remainder": None,
        "figure": None,
        "states": notation.family_table(model, writer),
        "parameters": notation.parameter_table(model, printer),
        "laws": notation.law_table(model, printer, is_aged),
        "sizes": listed([math(f"{printer.symbol(n)} = {v}") for n, v in model.sizes.items()]),
        "count": len(model.system.states or model.system.unknowns),
        "renewal": None if is_differential else text.as_typed(writer),
        "rates": text.rates(),
        "transitions": text.transitions() if model.form == "diagram" else None,
        "equations": text.equations(
            [e for e in equations if ranged.is_steady or not _is_initial(e)]
        ),
        "start": text.start() if model.notation.has_start else None,
        "transforms": text.equations(
            [_transformed(e) for e in equations if has_transforms and not _is_initial(e)]
        ),
        "definitions": [
            (in_sentence([m], writer), measure_definitions(model, [m])) for m in measures
        ],
        "over_time": None,
    }
    head = render("derivation/ranged.j2", writer.escape, **context)
    found = Findings()
    solved = [
        part for section in _SECTIONS if (part := section(model, measures, writer, found, guard))
    ]
    values = numerical_text(model, measures, writer, _has_times(model) and not ranged.is_infinite)
    found.values = values["limits"]
    tail = render(
        "derivation/ranged_values.j2", writer.escape, solved=bool(solved), values=values, **context
    )
    return with_opening("\n\n".join([head, *solved, tail]), model, measures, found, writer)


def measure_definitions(model: ModelRecord, measures: Sequence[Measure]) -> Display:
    return Displays(RangedTexPrinter(model)).display(
        (symbol_of(measure), symbolic_question(model, measure)) for measure in measures
    )


# Values over time are left out of the table of a larger model, where they take long.
_MOST_STATES_OVER_TIME = 60


def _has_times(model: ModelRecord) -> bool:
    return len(model.system.states) <= _MOST_STATES_OVER_TIME


class Statements:
    def __init__(self, ranged: RangedSystem, displays: Displays, printer: RangedTexPrinter):
        self.ranged, self.displays, self.printer = ranged, displays, printer

    def equations(self, equations: Sequence[RangedEquation]) -> Display:
        lines = []
        for equation in equations:
            left, right = equation.left, equation.right
            if Differential(Sym("t")) in nodes(left) and _has_age(equation, left_only=True):
                left = rewrite(left, _partial)
            lines.append((left, with_ranges(self.printer, right, equation.ranges)))
        return self.displays.display(lines)

    def as_typed(self, writer: Writer) -> DisplayGrid:
        rows = [
            [writer.code(e.text), math(self.printer.ranges(e.ranges)) if e.ranges else ""]
            for e in self.ranged.equations
        ]
        return DisplayGrid("pl", ["Statement", "Range"], rows)

    def rates(self) -> Display:
        return self.displays.display(
            (piece.member, with_ranges(self.printer, piece.value, piece.ranges))
            for pieces in self.ranged.rates.values()
            for piece in pieces
        )

    def start(self) -> Raw:
        shown = []
        for piece in self.ranged.start:
            value = (
                f"{self.printer.state_at(piece.member, '0')} = {self.printer.small(piece.value)}"
            )
            ranges = f" for {math(self.printer.ranges(piece.ranges))}" if piece.ranges else ""
            shown.append(math(value) + ranges)
        return listed(shown)

    def transitions(self) -> DisplayGrid:
        printer, rows = self.printer, []
        for move in self.ranged.transitions:
            cause = printer.small(move.weight)
            if move.clock:
                chance = "" if move.weight == ONE else f"\\text{{, with probability }} {cause}"
                cause = symbol(move.clock) + chance
            restart = move.restart - {move.clock}
            for verb, clocks in (("restarting", restart), ("pausing", move.pause)):
                if clocks:
                    cause += f"\\text{{, {verb} }} {', '.join(map(symbol, sorted(clocks)))}"
            cells = [printer(move.source), printer(move.target), cause, printer.ranges(move.ranges)]
            rows.append([math(cell) if cell else "" for cell in cells])
        return DisplayGrid("llll", ["From", "To", "Rate or law", "Range"], rows)


def _with_arguments(equation: RangedEquation, is_steady: bool) -> RangedEquation:
    """An equation as read, with the form of each state as the arguments that are printed."""

    def spelt(node: Expr) -> Expr | None:
        if not isinstance(node, StateProbability):
            return None
        form = repr(node.args[1])
        argument = _ARGUMENTS.get(form, f"{form},t")
        if is_steady:
            argument = argument.removesuffix("t").removesuffix(",")
        return StateProbability(node.args[0], Sym(argument))

    return replace(
        equation, left=rewrite(equation.left, spelt), right=rewrite(equation.right, spelt)
    )


def _arguments(*sides: Expr) -> list[str]:
    return [repr(n.args[1]) for n in nodes(*sides) if isinstance(n, StateProbability)]


def _has_age(equation: RangedEquation, left_only: bool = False) -> bool:
    sides = (equation.left,) if left_only else (equation.left, equation.right)
    return any(argument[:1] in tuple("xyzu") for argument in _arguments(*sides))


def _is_initial(equation: RangedEquation) -> bool:
    """Whether a statement gives an initial value or a rate, which are printed on their own."""
    is_start = _arguments(equation.left) in (["0"], ["x,0"]) and not _arguments(equation.right)
    return is_start or isinstance(equation.left, Member)


def _partial(node: Expr) -> Expr | None:
    return Partial(node.argument) if type(node) is Differential else None


def _transformed(equation: RangedEquation) -> RangedEquation:
    """The Laplace transform in t, where that of df/dt is s F(s) - f(0)."""

    def in_s(node: Expr) -> Expr | None:
        if isinstance(node, StateProbability) and repr(node.args[1]).endswith("t"):
            return StateProbability(node.args[0], Sym(repr(node.args[1])[:-1] + "s"))
        return S if node == Differential(T) else None

    def initial(node: Expr) -> Expr | None:
        if isinstance(node, StateProbability) and repr(node.args[1]).endswith("t"):
            return StateProbability(node.args[0], Sym(repr(node.args[1])[:-1] + "0"))
        return None

    start = rewrite(_differentiated(equation.left - equation.right), initial)
    left, right = (rewrite(side, in_s) for side in (equation.left, equation.right))
    return RangedEquation(left, right + start, equation.ranges, equation.text)


def _differentiated(value: Expr) -> Expr:
    """What d/dt acts on, in an expression that is linear in it."""
    if Differential(T) not in nodes(value):
        return ZERO
    if isinstance(value, Add):
        return add(*map(_differentiated, value.terms))
    if not isinstance(value, Mul):
        return ONE
    operator = next(base for base in value.children if Differential(T) in nodes(base))
    return _differentiated(operator) * (value / operator)
