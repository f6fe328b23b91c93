"""The regeneration periods of a diagram, for each set of absorbing states."""

from __future__ import annotations

from collections.abc import Iterable

from derive.algebra.cycle import Cycle
from derive.methods.preparation.refusals import periods_of
from derive.methods.techniques.naming import Namer
from derive.model.expression import Entry, Factor, FactorKind
from derive.model.systems import Diagram
from derive.runtime.core.periods import Move


class Cycles:
    """The periods of a diagram for each set of absorbing states, and the names of their entries."""

    def __init__(self, diagram: Diagram, namer: Namer):
        self.diagram, self.namer = diagram, namer
        self.entries: dict[Entry, Factor] = {}
        self._found: dict[frozenset[str], dict[str, Cycle]] = {}

    def __getitem__(self, absorbing: frozenset[str]) -> dict[str, Cycle]:
        if absorbing not in self._found:
            periods = periods_of(self.diagram, absorbing)
            self._found[absorbing] = {
                o: Cycle(o, period, absorbing, self.factor) for o, period in periods.items()
            }
        return self._found[absorbing]

    def factor(self, entry: Entry) -> Factor:
        if entry not in self.entries:
            name = f"{self.namer.letter_for('entry', 'U', 'E')}{len(self.entries) + 1}"
            self.entries[entry] = Factor(name, FactorKind.SYMBOLIC, entry)
        return self.entries[entry]

    def moves(self, indices: Iterable[int]) -> list[Move]:
        picked = (self.diagram.transitions[i] for i in indices)
        return [Move(move.source, move.target, move.weight, move.clock) for move in picked]
