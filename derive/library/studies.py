"""Tables and curves of one or several models."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from derive.emit.latex import latex_escape
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import number, symbol
from derive.emit.text.tables import Table
from derive.engines.drawing import for_drawing
from derive.errors import DeriveError, TooLargeError
from derive.language.models.questions import default_questions
from derive.library.base import ModelBase
from derive.library.cautions import warn_of
from derive.methods.preparation.planning import is_timed, symbol_of
from derive.model import records
from derive.numeric.setting import find_name
from derive.numeric.whole_numbers import whole_parameters
from derive.studies.dependence import warn_if_unused
from derive.studies.horizons import natural_times
from derive.studies.sweeps import check_points, read_values, read_whole_values, sweep
from derive.studies.total_probability import conservation_warning_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Over = Mapping[str, str | Iterable[object]]
_PLOT_POINTS = 161


def _symbol(record: records.ModelRecord, name: str, timed: bool) -> str:
    printer = TexPrinter(record, "t" if timed else r"\infty")
    if name == "t" or name in record.parameters:
        return printer.symbol(name)
    if name in record.measures:
        return printer(symbol_of(record.measures[name]))
    return printer.measure(name)


def labelled(
    rows: Sequence[Mapping[str, object]],
    record: records.ModelRecord,
    timed: bool,
    digits: int | None = None,
) -> Table:
    """A table whose LaTeX heads are the symbols of the model's parameters and measures."""
    known = {"t", *record.parameters, *record.measures}
    return Table(
        rows,
        {name: f"${_symbol(record, name, timed)}$" for name in rows[0] if name in known},
        digits,
    )


def _grid(
    models: Sequence[ModelBase], over: Over, points: int | None = None, log: bool = False
) -> dict[str, list[Fraction]]:
    known = {name: None for model in models for name in model.parameters}
    whole = {name for model in models for name in whole_parameters(model._record)}
    whole |= {"t" for model in models if model._record.is_discrete}
    grid: dict[str, list[Fraction]] = {}
    for given, values in over.items():
        name = (
            "t" if given.strip() == "t" else find_name(given, known, "parameter", models[0]._record)
        )
        if name in grid:
            raise DeriveError(f"{name} is swept twice")
        read = read_whole_values if name in whole else read_values
        grid[name] = read(values, f"the values of {name}", None if grid else points, log)
    return grid


def _rows(
    model: ModelBase,
    measures: Sequence[str],
    grid: Mapping[str, Sequence[Fraction]],
    digits: int | None = None,
    errors: bool = False,
) -> list[dict[str, Any]]:
    """The measures over a grid."""
    evaluation = model._engine.evaluation_of(measures, model._setting, "t" in grid)
    warn_if_unused(evaluation, model._setting, grid)
    return sweep(evaluation, model._setting, grid, digits, errors)


def _names(models: Sequence[ModelBase] | Mapping[str, ModelBase]) -> dict[str, ModelBase]:
    """The models by label. Those that share a name are numbered."""
    if isinstance(models, Mapping):
        return dict(models)
    names = [model.name for model in models]
    return {
        name if names.count(name) == 1 else f"{name} {i + 1}": model
        for i, (name, model) in enumerate(zip(names, models, strict=True))
    }


def compare(
    models: Sequence[ModelBase] | Mapping[str, ModelBase],
    over: Over | None = None,
    *measures: str,
    digits: int | None = None,
    errors: bool = False,
) -> Table:
    """Measures of several models side by side, in columns named MODEL.MEASURE, over a grid.

    Without names of measures, those that all the models have. One model has plain column names.

    >>> model = derive.load("two_unit_standby")
    >>> derive.compare({"slow": model, "fast": model.replace(mu=0.36)}, None, "mtsf")
    slow.mtsf  725
    fast.mtsf  1000
    """
    named = _names(models)
    listed = list(named.values())
    grid = _grid(listed, over or {})
    timed = "t" in grid
    rows: list[dict[str, Any]] = [dict(zip(grid, point, strict=True)) for point in _points(grid)]
    results = {}
    for name, model in named.items():
        results[name] = _rows(model, measures, grid, digits, errors)
        if model._caution and model._record.system.states and grid:
            warn_of(f"{name}: {conservation_warning_over(model._setting, grid)}")
    if len(named) == 1:
        (found,) = results.values()
        return labelled(
            [row | values for row, values in zip(rows, found, strict=True)],
            listed[0]._record,
            timed,
            digits,
        )
    shared = [
        m
        for m in next(iter(results.values()))[0]
        if all(m in found[0] for found in results.values())
    ]
    if not shared:
        raise DeriveError("the models have no measure in common")
    symbols = {name: f"${_symbol(listed[0]._record, name, timed)}$" for name in grid}
    for measure, (name, found) in itertools.product(shared, results.items()):
        symbols[f"{name}.{measure}"] = (
            f"${_symbol(named[name]._record, measure, timed)}$, {latex_escape.escape(name)}"
        )
        for row, values in zip(rows, found, strict=True):
            row[f"{name}.{measure}"] = values[measure]
    return Table(rows, symbols, digits)


def _points(grid: Mapping[str, Sequence[Fraction]]) -> list[tuple[Fraction, ...]]:
    check_points(math.prod(map(len, grid.values())))
    return list(itertools.product(*grid.values()))


def plot(
    models: ModelBase | Sequence[ModelBase] | Mapping[str, ModelBase],
    over: Over | None = None,
    *measures: str,
    log: bool = False,
    log_x: bool = False,
) -> Figure:
    """A Matplotlib figure of measures against the first name in `over`, by default time.

    That name may have a range without a step, such as "0:100". There is one curve for each model,
    measure and value of the other names. A mapping of models gives their labels.

    >>> figure = derive.plot(derive.load("two_unit_standby"), {"t": "0:100"}, "reliability")
    >>> figure.savefig("reliability.png")
    >>> len(figure.axes[0].lines)
    1
    """
    from derive.emit.pictures import plots

    named = _names(models if isinstance(models, Sequence | Mapping) else [models])
    first = next(iter(named.values()))
    record = first._record
    measures = measures or (default_questions(record)[0],)
    if not over:
        read = map(first._engine.measure, measures)
        if constant := [m.name for m in read if not is_timed(m.expression)]:
            raise DeriveError(
                f"the measure {constant[0]} does not change with time",
                hint="Name a parameter: --sweep NAME=FROM:TO.",
            )
        times = natural_times(
            first._engine.evaluation_of(measures, first._setting, True), first._setting
        )
        over = {"t": f"{times[0] / 10 if log_x else 0}:{times[-1]}"}
    grid = _grid(list(named.values()), over, _PLOT_POINTS, log_x)
    axis, *others = grid
    timed, points = "t" in grid, _points(grid)
    families = _points({name: grid[name] for name in others})
    if len(named) * len(measures) * len(families) > plots.MOST_CURVES:
        raise TooLargeError(
            f"a plot may have at most {plots.MOST_CURVES} curves",
            hint="The first sweep is the x axis.",
        )

    def label(name: str) -> str:
        return plots.as_math(_symbol(record, name, timed), name)

    curves = []
    for name, model in named.items():
        with nullcontext() if log else for_drawing():
            rows = _rows(model, measures, grid)
        for measure, family in itertools.product(rows[0], families):
            parts = [_model_label(name, model)] if len(named) > 1 else []
            if len(measures) > 1:
                parts.append(label(measure))
            parts += [
                f"{label(n)} $= {number(v, 6)}$"
                for n, v in zip(others, family, strict=True)
                if len(grid[n]) > 1
            ]
            values = [
                row[measure] for point, row in zip(points, rows, strict=True) if point[1:] == family
            ]
            across, is_stepwise = (
                list(map(float, grid[axis])),
                axis == "t" and model._record.is_discrete,
            )
            curves.append(plots.Curve(", ".join(parts), across, values, is_stepwise))
    heads = [label(measure) for measure in rows[0]]
    fixed = [f"{label(n)} $= {number(grid[n][0], 6)}$" for n in others if len(grid[n]) == 1]
    return plots.figure_of(
        curves,
        label(axis),
        ", ".join(heads) + (f" at {', '.join(fixed)}" if fixed else ""),
        log_x,
        log,
    )


def _model_label(name: str, model: ModelBase) -> str:
    """A label such as "G=weibull(2, 10)" is set as mathematics."""
    from derive.emit.pictures import plots

    law, _, _ = name.partition("=")
    default = (
        model._record.laws[law].default if law in model._record.laws and ";" not in name else None
    )
    if default is None:
        return plots.as_text(name)
    return plots.as_math(f"{symbol(law)} = {TexPrinter(model._record).distribution(default)}", name)
