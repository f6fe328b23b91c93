"""What a picture shows of a structure: which inputs it leaves out, and which gates it draws apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from derive.errors import TooLargeError
from derive.model.expression import ZERO
from derive.model.systems import Components
from derive.runtime.components.layout import Component, Gate

MOST_SYMBOLS = 2000
# A gate shows all its components up to these numbers: if it is a vote or a parallel group, and if not.
_MOST_REDUNDANT, _MOST_LISTED = 12, 40
# Past them, it shows so many of the first, and the last.
_FIRST_SHOWN = 3
# A shared gate with no name is drawn at each use, if it has only components and at most so many.
_MOST_COPIED = 3


class Omitted(NamedTuple):
    """Components that one symbol stands for. `span` names them if they were declared in a run."""

    number: int
    span: str

    @property
    def text(self) -> str:
        return f"{self.number} more"


class Logic:
    """Events are numbered as in `Gate`. `gates` has those below the top, each after its inputs."""

    def __init__(self, system: Components):
        system = _as_spelt(system)
        self.system, self.components = system, system.layout.components
        table = _with_negations_merged(dict(enumerate(system.layout.gates, system.size)))
        self.top = max(table)
        self._uses = Counter([self.top])
        for event in reversed(table):
            self._uses.update(table[event].inputs if event in self._uses else ())
        self.gates = {event: gate for event, gate in table.items() if event in self._uses}
        self.inputs = {event: self._shown(gate) for event, gate in self.gates.items()}
        self.shared = {e for e in self.gates if self._uses[e] > 1 and not self._is_copied(e)}
        for event, gate in self.gates.items():
            if self._uses[event] > 1 and event not in self.shared:
                self._uses.update(gate.inputs)
        symbols = 1 + sum(map(len, self.inputs.values()))
        if symbols > MOST_SYMBOLS:
            raise TooLargeError(
                f"a picture of {symbols:,} gates and components cannot be read; "
                f"the limit is {MOST_SYMBOLS:,}",
                hint="derive cutsets lists the ways in which the system fails.",
            )

    def _is_copied(self, event: int) -> bool:
        gate = self.gates[event]
        is_small = len(gate.inputs) <= _MOST_COPIED and self.gates.keys().isdisjoint(gate.inputs)
        return not gate.inputs or (is_small and not gate.name)

    def _shown(self, gate: Gate) -> list[int | Omitted]:
        basic = [event for event in gate.inputs if event not in self.gates]
        is_redundant = gate.least > 1 and (self.system.is_block_diagram or is_vote(gate))
        if len(basic) <= (_MOST_REDUNDANT if is_redundant else _MOST_LISTED):
            return list(gate.inputs)
        hidden = basic[_FIRST_SHOWN:-1]
        first, last = (self.components[event].name for event in (hidden[0], hidden[-1]))
        is_run = hidden == list(range(hidden[0], hidden[-1] + 1))
        omitted = Omitted(len(hidden), f"{first} to {last}" if is_run else "")
        dropped = set(hidden[1:])
        return [omitted if e == hidden[0] else e for e in gate.inputs if e not in dropped]

    def is_repeated(self, component: int) -> bool:
        return self._uses[component] > 1

    def shown_components(self) -> list[int]:
        shown = (item for inputs in self.inputs.values() for item in inputs)
        return sorted({item for item in shown if isinstance(item, int) and item not in self.gates})

    def about(self, name: str) -> str:
        return self.system.abouts.get(name, "")

    def numbered(self, apart: Collection[int]) -> dict[int, int]:
        """The gates that are drawn apart, numbered from 1 in the order in which a reader meets them."""
        numbers: dict[int, int] = {}
        roots = [self.top]
        for root in roots:
            for event in self._ends(root, apart):
                if event not in numbers:
                    numbers[event] = len(roots)
                    roots.append(event)
        return numbers

    def _ends(self, root: int, apart: Collection[int]) -> Iterator[int]:
        waiting = [root]
        while waiting:
            event = waiting.pop()
            if event in apart and event != root:
                yield event
            elif event in self.gates:
                waiting += reversed(self.gates[event].inputs)


def _as_spelt(system: Components) -> Components:
    """With the names as its file spells them: main-valve, where formulas have main_valve."""
    labels, layout = system.labels, system.layout
    layout = layout._replace(
        components=tuple(c._replace(name=labels.get(c.name, c.name)) for c in layout.components),
        gates=tuple(g._replace(name=labels.get(g.name, g.name)) for g in layout.gates),
    )
    abouts = {labels.get(name, name): about for name, about in system.abouts.items()}
    return replace(system, layout=layout, abouts=abouts)


def _with_negations_merged(table: dict[int, Gate]) -> dict[int, Gate]:
    """A NOT over a gate with no name and no other use becomes one gate, such as NAND or NOR."""
    uses = Counter(event for gate in table.values() for event in gate.inputs)
    merged = dict(table)
    for event, gate in table.items():
        if gate.is_negated and len(gate.inputs) == gate.least == 1 and uses[gate.inputs[0]] == 1:
            inner = merged.get(gate.inputs[0])
            if inner and not inner.name and not inner.is_negated:
                merged[event] = inner._replace(is_negated=True, name=gate.name)
    return merged


def is_vote(gate: Gate) -> bool:
    """Whether it is neither "and" nor "or"."""
    return gate.least not in (1, len(gate.inputs)) or not gate.least


def must_work(gate: Gate) -> int:
    """The dual of a gate: fewer than k of n inputs have failed if at least n - k + 1 work."""
    return len(gate.inputs) - gate.least + 1


def always_occurs(gate: Gate) -> bool:
    """The value of a gate that has no inputs."""
    return (gate.least <= 0) != gate.is_negated


def standby_of(component: Component) -> str:
    """How its spares wait, if it has any."""
    if component.standby is None or component.units == component.needed:
        return ""
    if component.standby == ZERO:
        return "cold standby"
    return "hot standby" if component.standby == component.life else "warm standby"


def details_of(component: Component, is_block_diagram: bool) -> list[str]:
    """What one symbol for all its units must say."""
    units, needed = component.units, component.needed
    count = (
        f"{needed} of {units}" if is_block_diagram else f"{units - needed + 1} of {units} failed"
    )
    is_model = component.diagram is not None or component.is_solved_apart
    return list(filter(None, [count * (units > 1), standby_of(component), "submodel" * is_model]))
