"""The tables of a derivation's notation."""

from __future__ import annotations

from derive.emit.latex.displays import Grid, math
from derive.emit.latex.math_printer import TexPrinter, number
from derive.emit.pictures.state_graph import Chart
from derive.model.expression import Factor
from derive.model.records import Diagram, Model

MOST_ROWS = 80


def parameter_table(model: Model, printer: TexPrinter) -> Grid:
    rows = [
        [math(printer.symbol(p.name)), p.about, "" if p.value is None else math(number(p.value))]
        for p in model.parameters.values()
    ]
    return _without_blanks(Grid("lpr", ["Parameter", "Meaning", "Value"], rows[: 5 * MOST_ROWS]))


def law_table(model: Model, printer: TexPrinter, hazards: bool) -> Grid:
    rows = [
        [
            math(printer.law_function(Factor(law.name, "cdf"))),
            math(printer.law_function(Factor(law.name, "density"))),
            math(printer.law_function(Factor(law.name, "hazard"), "x")) if hazards else "",
            law.about,
            math(printer.distribution(law.default)) if law.default else "",
        ]
        for law in model.laws.values()
    ]
    return _without_blanks(
        Grid("lllpl", ["Law", "Density", "Hazard", "Meaning", "Special case"], rows)
    )


def state_table(model: Model, printer: TexPrinter, chart: Chart) -> Grid:
    """The numbers of the states, where their names are not numbers already."""
    labels = printer.namer.labels
    if not isinstance(model.system, Diagram) or all(
        state.endswith(label) for state, label in labels.items()
    ):
        return Grid("", [], [])
    status = {node.name: {True: "up", False: "down", None: ""}[node.up] for node in chart.states}
    rows = [[label, state, status.get(state, "")] for state, label in labels.items()]
    return _without_blanks(Grid("rll", ["State", "Name", "System"], rows[:MOST_ROWS]))


def _without_blanks(grid: Grid) -> Grid:
    kept = [i for i in range(len(grid.head)) if any(row[i] for row in grid.rows)]
    rows = [[row[i] for i in kept] for row in grid.rows]
    return Grid("".join(grid.columns[i] for i in kept), [grid.head[i] for i in kept], rows)
