"""The tables of a derivation's notation."""

from __future__ import annotations

from derive.emit.latex.displays import DisplayGrid, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import number
from derive.emit.pictures.state_graph import Chart
from derive.model.expression import Factor, FactorKind
from derive.model.records import ModelRecord, Parameter

# Longer tables of states and of parameters are cut short.
_MOST_STATES, _MOST_PARAMETERS = 80, 400


def parameter_table(model: ModelRecord, printer: TexPrinter) -> DisplayGrid:
    rows = [
        [math(printer.symbol(p.name)), p.about, _value(p, printer)]
        for p in model.parameters.values()
    ]
    return _without_blanks(
        DisplayGrid("lpr", ["Parameter", "Meaning", "Value"], rows[:_MOST_PARAMETERS])
    )


def _value(parameter: Parameter, printer: TexPrinter) -> str:
    if parameter.definition is not None:
        return math(printer(parameter.definition))
    return "" if parameter.value is None else math(number(parameter.value))


def law_table(model: ModelRecord, printer: TexPrinter, hazards: bool) -> DisplayGrid:
    rows = [
        [
            math(printer.law_function(Factor(law.name, FactorKind.CDF))),
            math(printer.law_function(Factor(law.name, FactorKind.DENSITY))),
            math(printer.law_function(Factor(law.name, FactorKind.HAZARD), "x")) if hazards else "",
            law.about,
            math(printer.distribution(law.default)) if law.default else "",
        ]
        for law in model.laws.values()
    ]
    return _without_blanks(
        DisplayGrid("lllpl", ["Law", "Density", "Hazard", "Meaning", "Special case"], rows)
    )


def state_table(model: ModelRecord, printer: TexPrinter, chart: Chart) -> DisplayGrid:
    """The numbers of the states, where their names are not numbers already."""
    labels = printer.namer.labels
    if not model.system.states or all(state.endswith(label) for state, label in labels.items()):
        return DisplayGrid("", [], [])
    status = {node.name: {True: "up", False: "down", None: ""}[node.up] for node in chart.states}
    rows = [[label, state, status.get(state, "")] for state, label in labels.items()]
    return _without_blanks(DisplayGrid("rll", ["State", "Name", "System"], rows[:_MOST_STATES]))


def _without_blanks(grid: DisplayGrid) -> DisplayGrid:
    kept = [i for i in range(len(grid.head)) if any(row[i] for row in grid.rows)]
    rows = [[row[i] for i in kept] for row in grid.rows]
    return DisplayGrid("".join(grid.columns[i] for i in kept), [grid.head[i] for i in kept], rows)
