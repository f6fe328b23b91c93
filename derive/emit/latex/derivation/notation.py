"""The tables of a derivation's notation."""

from __future__ import annotations

from collections.abc import Mapping

from derive.emit.latex.displays import DisplayGrid, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.ranged_printer import RangedTexPrinter
from derive.emit.latex.symbols import number, symbol
from derive.emit.latex.writers import Writer
from derive.emit.pictures.state_graph import Chart
from derive.emit.templating import Raw
from derive.model.expression import Factor, FactorKind
from derive.model.records import Distribution, ModelRecord, Parameter

# Longer tables of states and of parameters are cut short.
_MOST_STATES, _MOST_PARAMETERS = 80, 400


def parameter_table(model: ModelRecord, printer: TexPrinter) -> DisplayGrid:
    rows = [
        [math(printer.symbol(p.name)), p.about, _value(p, printer)]
        for p in model.parameters.values()
    ]
    return DisplayGrid(
        "lpr", ["Parameter", "Meaning", "Value"], rows[:_MOST_PARAMETERS]
    ).without_blanks()


def _value(parameter: Parameter, printer: TexPrinter) -> str:
    if parameter.definition is not None:
        return math(printer(parameter.definition))
    return "" if parameter.value is None else math(number(parameter.value))


def law_table(model: ModelRecord, printer: TexPrinter, hazards: bool) -> DisplayGrid:
    rows = [
        [
            math(printer.law_function(Factor(law.written, FactorKind.CDF))),
            math(printer.law_function(Factor(law.written, FactorKind.DENSITY))),
            math(printer.law_function(Factor(law.written, FactorKind.HAZARD), "x"))
            if hazards
            else "",
            law.about,
            math(printer.distribution(law.default)) if law.default else "",
        ]
        for law in (
            model.declared_laws if isinstance(printer, RangedTexPrinter) else model.laws
        ).values()
    ]
    return DisplayGrid(
        "lllpl", ["Law", "Density", "Hazard", "Meaning", "Special case"], rows
    ).without_blanks()


def discrete_law_table(model: ModelRecord, printer: TexPrinter) -> DisplayGrid:
    rows = [
        [
            math(printer.symbol(law.name)),
            law.about,
            math(printer.distribution(law.default)) if law.default else "",
        ]
        for law in model.laws.values()
    ]
    return DisplayGrid("lpl", ["Law", "Meaning", "Special case"], rows).without_blanks()


def law_list(
    model: ModelRecord, given: Mapping[str, Distribution], with_others: bool = True
) -> Raw:
    """The laws that results are for, in a sentence."""
    if not given:
        return Raw("general laws")
    printer, declared = TexPrinter(model), model.declared_laws
    chosen = {}
    for name, law in given.items():  # Members that have their defaults are given as one.
        own = model.laws.get(name)
        if own and own.member_of and law.is_member and law == own.default:
            whole = declared[own.member_of[0]]
            chosen[whole.written] = whole.default or law
        else:
            chosen[declared[name].written if name in declared else name] = law
    items = [math(f"{symbol(name)} = {printer.distribution(law)}") for name, law in chosen.items()]
    given_members = (model.laws[name].member_of for name in given if name in model.laws)
    taken = {*given, *(member[0] for member in given_members if member)}
    others = [law.written for name, law in declared.items() if with_others and name not in taken]
    return listed([*items, *(f"general {math(symbol(name))}" for name in others)])


def hazard_list(model: ModelRecord, printer: TexPrinter) -> Raw:
    """The hazard of each clock of a diagram, for a sentence."""
    clocks = dict.fromkeys(move.clock for move in model.system.transitions if move.clock)
    return listed([math(printer.law_function(Factor(c, FactorKind.HAZARD), "x")) for c in clocks])


def state_table(model: ModelRecord, printer: TexPrinter, chart: Chart) -> DisplayGrid:
    """Each state's number, its name unless that ends in the number, and what is known of it."""
    labels, rows = printer.namer.labels, []
    written = model.system.labels
    has_names = bool(written) or not all(state.endswith(label) for state, label in labels.items())
    for state in chart.states[:_MOST_STATES]:
        label = labels.get(state.name, state.name.removeprefix("S"))
        rows.append(
            [
                label,
                written.get(state.name, state.name) if has_names else "",
                model.state_meanings.get(state.name if labels else label, ""),
                {True: "up", False: "down", None: ""}[state.up],
            ]
        )
    grid = DisplayGrid("rlpl", ["State", "Name", "Meaning", "System"], rows).without_blanks()
    return grid if len(grid.head) > 1 else DisplayGrid("", [], [])


def family_table(model: ModelRecord, writer: Writer) -> DisplayGrid:
    """What the states of a ranged model mean, by family or one by one."""
    rows = [[writer.code(name), about] for name, about in model.state_meanings.items()]
    return DisplayGrid("lp", ["State", "Meaning"], rows)
