"""The sections of a model file that only its derivation uses: [states] and [numerical]."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from derive.errors import did_you_mean
from derive.language.expressions.scope import spellings
from derive.language.models.declarations import read_number
from derive.language.text.spelling import declared
from derive.language.text.toml_file import Value, required
from derive.model.records import ModelRecord
from derive.model.studies import Study, Varied
from derive.model.systems import Renewal

# More rows, or more columns or curves, than these do not fit a page.
_MOST_VALUES, _MOST_SERIES = 60, 8


def read_state_meanings(section: Value, model: ModelRecord) -> dict[str, str]:
    """What each state means. The states of renewal equations go by number, as 2 or S2."""
    known = {state: state for state in model.system.states}
    known |= {label: state for state, label in model.system.labels.items()}
    if model.ranged:
        known |= {family: family for family in model.ranged.indexed}
    if isinstance(model.system, Renewal):
        numbers = [equation.state for equation in model.system.equations.values()]
        numbers += [n for q in model.system.kernel.values() for n in (q.source, q.target, *q.via)]
        known |= {prefix + number: number for prefix in ("", "S") for number in numbers}
    meanings = {}
    for key, entry in section.table().items():
        state = known[_known(key, known, "state", entry)]
        if isinstance(entry.data, dict):
            entry = required(entry.table(("about",)), "about", entry)
        meanings[state] = entry.string()
    return meanings


def read_studies(section: Value, model: ModelRecord) -> tuple[Study, ...]:
    studies = []
    for kind, entries in section.table(("table", "plot")).items():
        if not isinstance(entries.data, list):
            raise entries.error(f"write [[numerical.{kind}]], with two brackets")
        studies += [_study(entry, kind == "plot", model) for entry in entries.tables()]
    return tuple(studies)


def _study(entry: Value, is_plot: bool, model: ModelRecord) -> Study:
    fields = entry.table(("measures", "vary", "about"))
    measures = tuple(
        _known(item.string(), model.measures, "measure", item)
        for item in _items(required(fields, "measures", entry))
    )
    vary = required(fields, "vary", entry)
    varied = [_varied(name, values, model) for name, values in vary.table().items()]
    if len(varied) not in (1, 2) or len({v.name for v in varied}) < len(varied):
        hint = "For example, vary = { t = [0, 10, 20], mu = [0.5, 1] }."
        raise vary.error("vary takes one or two different names", hint)
    axis, family = varied[0], varied[1] if len(varied) == 2 else None
    if is_plot and len(set(axis.values)) < 2:
        raise vary.error(f"a plot needs the two ends of the range of {axis.name}")
    if len(measures) * (len(family.values) if family else 1) > _MOST_SERIES:
        hint = "Split it in two, or use derive eval --sweep."
        raise vary.error(f"more than {_MOST_SERIES} columns or curves do not fit a page", hint)
    about = fields["about"].string() if "about" in fields else ""
    return Study(is_plot, measures, axis, family, about)


def _varied(key: str, entry: Value, model: ModelRecord) -> Varied:
    name = _known(key, ["t", *model.independent_parameters], "parameter", entry)
    values = tuple(read_number(item.snippet()) for item in _items(entry))
    if name == "t" and min(values) < 0:
        raise entry.error("a time cannot be negative")
    return Varied(name, values)


def _items(entry: Value) -> list[Value]:
    if not isinstance(entry.data, list) or not 1 <= len(entry.data) <= _MOST_VALUES:
        raise entry.error(
            f"{entry.label} must be a list, in brackets, of 1 to {_MOST_VALUES} items"
        )
    return [replace(entry, data=item) for item in entry.data]


def _known(key: str, names: Collection[str], what: str, entry: Value) -> str:
    if key in names:
        return key
    spelt = spellings(names)
    if declared(key) not in spelt:
        raise entry.error(f"the model has no {what} '{key}'", did_you_mean(key, names, None))
    return spelt[declared(key)]
