"""The note under a picture: its marks, and the dependences that a structure cannot show."""

from __future__ import annotations

from collections.abc import Iterable

from derive.emit.pictures.schematics.logic import Logic, standby_of
from derive.model.expression import ZERO
from derive.model.greek import GREEK_NAMES
from derive.model.printing import Printer
from derive.model.records import ModelRecord
from derive.runtime.components.layout import Layout, ProofTests

_MOST_NAMES, _MOST_OF_A_KIND = 6, 4


class _NotePrinter(Printer):
    def symbol(self, name: str) -> str:
        return GREEK_NAMES.get(name, name)


_spelt = _NotePrinter()


def notes_of(record: ModelRecord, logic: Logic) -> list[str]:
    layout = logic.system.layout
    notes = []
    if any(map(logic.is_repeated, logic.shown_components())):
        kind = "blocks" if logic.system.is_block_diagram else "events"
        notes.append(f"Shaded {kind} of the same name are one component.")
    if logic.system.is_block_diagram and any(
        gate.is_negated and gate.inputs for gate in logic.gates.values()
    ):
        notes.append("A frame marked NOT works when what it holds does not.")
    notes += _few(_spares(layout), "warm standby")
    notes += _few(_crews(layout), "crews")
    notes += _few(_tests(layout), "tests")
    notes += _few(_causes(layout), "common causes")
    if layout.is_idle_when_down:
        notes.append("Nothing ages or fails while the system is down.")
    if record.built_for:
        values = (f"{_spelt.symbol(name)} = {value}" for name, value in record.built_for.items())
        notes.append(f"Drawn for {_listed(values)}.")
    return notes


def _few(notes: list[str], subject: str) -> list[str]:
    if len(notes) <= _MOST_OF_A_KIND:
        return notes
    kept = _MOST_OF_A_KIND - 1
    return [*notes[:kept], f"The model has {len(notes) - kept} more such entries for {subject}."]


def _listed(names: Iterable[str]) -> str:
    words = list(names)
    if len(words) > _MOST_NAMES:
        words[_MOST_NAMES - 1 :] = [f"{len(words) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _spares(layout: Layout) -> list[str]:
    return [
        f"A spare of {part.name} fails at the rate {_spelt(part.standby)} while it waits."
        for part in layout.components
        if standby_of(part) == "warm standby"
    ]


def _crews(layout: Layout) -> list[str]:
    def served(crew: str) -> list[str]:
        is_ranked = layout.has_priorities(crew)
        parts = (part for part in layout.components if part.crew == crew)
        return [part.name + f" (priority {part.priority})" * is_ranked for part in parts]

    return [
        f"Crew {name}, of size {size}, repairs {_listed(names)}."
        for name, size in layout.crews
        if (names := served(name))
    ]


def _tests(layout: Layout) -> list[str]:
    tested: dict[str, list[str]] = {}
    for part in layout.components:
        if part.tests:
            tested.setdefault(_schedule(part.tests), []).append(part.name)
    return [f"Proof test of {_listed(names)}: {schedule}." for schedule, names in tested.items()]


def _schedule(tests: ProofTests) -> str:
    text = f"every {_spelt(tests.interval)}"
    if tests.first not in (tests.interval, ZERO):
        text += f", first at {_spelt(tests.first)}"
    if tests.partial is not None:
        text += f"; partial test every {_spelt(tests.partial)}, coverage {_spelt(tests.coverage)}"
    return text


def _causes(layout: Layout) -> list[str]:
    return [
        f"Common cause of {_listed(layout.components[i].name for i in cause.members)}: "
        f"beta factor {_spelt(cause.beta)}."
        for cause in layout.causes
    ]
