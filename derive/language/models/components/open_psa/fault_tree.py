"""The files of a fault tree as a system of components."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from derive.errors import DeriveError
from derive.language.models.components.gates import GateTable
from derive.language.models.components.open_psa.basic_events import BasicEvents
from derive.language.models.components.open_psa.connectives import FALSE, TRUE, Connectives
from derive.language.models.components.open_psa.definitions import (
    Definition,
    Definitions,
    descendants,
    listed,
)
from derive.language.models.components.open_psa.elements import Element, read_elements
from derive.language.models.components.open_psa.expressions import ExpressionReader
from derive.language.models.components.open_psa.gate_graph import GateGraph
from derive.language.models.components.open_psa.names import Namer
from derive.model.records import LawDeclaration, Parameter
from derive.model.systems import DOWN, UP, Components
from derive.runtime.components.layout import Layout

_RESERVED = ("s", "t", UP, DOWN)
_TIME_UNITS = {"hours": "hours", "hours-1": "hours", "years": "years", "years-1": "years"}


class TreeSystem(NamedTuple):
    """It holds only at the values in `shaping`."""

    system: Components
    parameters: dict[str, Parameter]
    laws: dict[str, LawDeclaration]
    shaping: dict[str, Fraction | None]
    warnings: list[str]


def is_complete(paths: Sequence[Path], encoding: str | None) -> bool:
    """Whether some files have a gate, and define all that they refer to."""
    return Definitions([read_elements(path, encoding, []) for path in paths], []).is_complete()


class FaultTree:
    """What is below one gate of some files. `source` is what messages call them."""

    def __init__(self, paths: Sequence[Path], gate: str | None, source: str, encoding: str | None):
        self._warnings: list[str] = []
        roots = [read_elements(path, encoding, self._warnings) for path in paths]
        self._definitions = Definitions(roots, self._warnings)
        self._graph = GateGraph(self._definitions, self._warnings)
        self._top = self._graph.top(gate, source)
        self._below = self._graph.below(self._top)
        self.title = self._top.label or self._definitions.title
        self.notes = self._definitions.notes

    def system(self, changes: Mapping[str, Fraction]) -> TreeSystem:
        """With these values in the place of the file's."""
        below, everything = set(self._below), self._definitions.everything
        used = [definition for definition in everything if definition in below]
        names = Namer(event.name for event in used if event.kind != "house-event")
        valued = (d.name for d in everything if d.kind in ("parameter", "house-event"))
        symbols = Namer(valued, _RESERVED)
        reader = ExpressionReader(self._definitions, symbols, changes)
        basic = BasicEvents([e for e in used if e.kind == "basic-event"], reader, names, symbols)
        table = GateTable(len(basic.components))
        logic = Connectives(table, names)
        events: dict[Definition, int] = {}
        gate_names = {gate: names(gate.name) for gate in used if gate.kind == "gate"}
        for event in self._below:
            if event.kind == "gate":
                events[event] = self._gate(event, gate_names[event], logic, events)
            elif event.kind == "house-event":
                events[event] = _house_event(event, reader)
            else:
                events[event] = logic.any_of([logic.all_of(way) for way in basic.ways[event]])
        if not basic.components:
            raise self._top.element.error(f"{self._top.described} has no basic event below it")
        top, warnings = events[self._top], [*self._warnings, *self._cautions(reader, basic)]
        if top in (TRUE, FALSE):
            how = "always" if top == TRUE else "never"
            place = f"{self._top.element.location()}: with the file's own values"
            warnings.append(f"{place}, {self._top.name} {how} occurs")
            top = table.add(int(top == FALSE), (), name=gate_names[self._top])
        if clashes := [f"{name.label} is {name}" for name in symbols.numbered]:
            place = self._top.element.file
            warnings.append(f"{place}: to keep the parameters apart, {listed(clashes)}")
        layout = Layout(tuple(basic.components), table.below(top))
        system = Components(layout, False, abouts=basic.abouts, locations=basic.locations)
        return TreeSystem(system, reader.parameters, basic.laws, reader.shaping, warnings)

    def _gate(
        self, gate: Definition, name: str, logic: Connectives, events: Mapping[Definition, int]
    ) -> int:
        root, meanings = gate.body[0], self._graph.meanings
        if root in meanings:
            return logic.any_of([events[meanings[root]]], name)
        found: dict[Element, int] = {}
        for element in reversed(list(descendants([root]))):
            if element in meanings:
                found[element] = events[meanings[element]]
            else:
                inputs = [found[child] for child in element.children]
                found[element] = logic.event(element, inputs, name if element is root else "")
        return found[root]

    def _cautions(self, reader: ExpressionReader, basic: BasicEvents) -> Iterator[str]:
        for elements, text in (
            (reader.deviates, "random deviates are replaced by their means"),
            (reader.rounded, "these are rounded to 16 digits"),
        ):
            if elements:
                tags = listed(list(dict.fromkeys(element.tag for element in elements)))
                yield f"{elements[0].location()}: {text}: {tags}"
        for definitions, text in (
            (self._unused(reader), "no gate uses these, so they are not read"),
            (basic.without_values, "these have no probability, so each gets a parameter q_NAME"),
            (basic.timed_groups, "beta is a share of the probability at t, not of the rate, in"),
        ):
            if definitions:
                names = listed([definition.name for definition in definitions])
                yield f"{definitions[0].element.location()}: {text}: {names}"
        given = {d.element.attributes.get("unit", ""): d.element for d in reader.readings}
        if "fit" in given or len({_TIME_UNITS[u] for u in given if u in _TIME_UNITS}) > 1:
            units = [unit for unit in given if unit in (*_TIME_UNITS, "fit")]
            yield (
                f"{given[units[-1]].location()}: units are not converted, and the parameters are "
                f"in {listed(units)}"
            )

    def _unused(self, reader: ExpressionReader) -> list[Definition]:
        """What nothing refers to. That which only other gates use goes with them."""
        everything = self._definitions.everything
        used = {*self._graph.meanings.values(), *reader.readings}
        used |= {event.group for event in used if event.group}
        done = {*self._below, *reader.readings}
        used |= {
            parameter
            for definition in everything
            if definition not in done
            for element in descendants(definition.body)
            if element.tag == "parameter"
            and (parameter := self._definitions.find(element, definition.scope))
        }
        return [d for d in everything if d not in used and d.kind != "gate"]


def _house_event(event: Definition, reader: ExpressionReader) -> int:
    """It is a parameter that is 0 or 1. With no constant it is false."""
    constant = event.content("constant") if event.body else None
    if constant and constant.tag not in ("constant", "bool"):
        raise constant.error(f'{event.described} must have <constant value="true"/> or "false"')
    symbol = reader.declare(event.name, Fraction(bool(constant and constant.truth())), event.label)
    if (value := reader.decided(symbol)) not in (0, 1):
        raise DeriveError(f"{event.described} must be 0 or 1, not {float(value):g}")
    return TRUE if value else FALSE
