"""The document of a model with rates in t: its equations, how they are solved, and values."""

from __future__ import annotations

from collections.abc import Sequence

from derive.emit.latex.derivation import notation
from derive.emit.latex.derivation.numerical import numerical_text
from derive.emit.latex.derivation.sections import MOST_DRAWN, MOST_STATES
from derive.emit.latex.displays import Display, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed, verbatim
from derive.emit.latex.writers import Writer
from derive.emit.pictures.state_graph import chart_of
from derive.emit.templating import render
from derive.methods.preparation.planning import symbol_of
from derive.model.expression import Expr, add
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Diagram


def calendar_body(model: ModelRecord, measures: Sequence[Measure], writer: Writer) -> str:
    diagram, printer, chart = model.system.as_diagram(), TexPrinter(model), chart_of(model)
    displays, has_clocks = Displays(printer), any(diagram.clocks.values())
    is_listed = diagram.size <= MOST_STATES and not has_clocks
    values = numerical_text(model, measures, writer, over_time=True)
    if table := values["table"]:
        table.head[-1] = "Constant"
        values["table"] = table.without_blanks()
    return render(
        "derivation/calendar.j2",
        writer.escape,
        out=writer,
        model=model,
        chart=chart,
        figure=writer.diagram(chart) if diagram.size <= MOST_DRAWN else None,
        states=notation.state_table(model, printer, chart),
        parameters=notation.parameter_table(model, printer),
        laws=notation.law_table(model, printer, True),
        sizes=listed([math(f"{printer.symbol(n)} = {v}") for n, v in model.sizes.items()]),
        has_clocks=has_clocks,
        p=math(f"{printer.namer.state_letter}_i(t)"),
        equations=_forward_equations(diagram, displays) if is_listed else Display(),
        initial=displays.display(
            [(_probability(printer, state, "0"), p) for state, p in diagram.start.items()],
            packed=True,
        ),
        definitions=displays.display([(symbol_of(m), m.expression) for m in measures]),
        values=values,
        over_time=None,
    )


def _probability(printer: TexPrinter, state: str, time: str = "t") -> str:
    return f"{indexed(printer.namer.state_letter, printer.namer.labels[state])}({time})"


def _forward_equations(diagram: Diagram, displays: Displays) -> Display:
    """dP_i / dt is the flow into state i less the flow out of it."""

    def p(state: str) -> Expr:
        return verbatim(_probability(displays.printer, state))

    moves, lines = [move for move in diagram.transitions if move.source != move.target], []
    for state in diagram.states:
        outflow = add(*(move.weight for move in moves if move.source == state))
        inflow = (move.weight * p(move.source) for move in moves if move.target == state)
        slope = f"\\frac{{d}}{{dt}} {displays.printer(p(state))}"
        lines.append((slope, add(*inflow, -(outflow * p(state)))))
    return displays.display(lines)
