"""The renewal equations of a diagram, written from its regeneration periods."""

from __future__ import annotations

from derive.algebra import time_functions
from derive.algebra.cycle import Cycle
from derive.language.models.kernel import kernel_name
from derive.methods.techniques.cycles import Cycles
from derive.methods.techniques.naming import Namer
from derive.methods.techniques.regenerative import View
from derive.model.expression import ONE, ZERO, Term
from derive.model.systems import Diagram, Equation, Forcing, Kernel, TimeFunction
from derive.runtime.core.periods import Move


class WrittenEquations:
    """Each q is the passage from a regeneration point to the next; its via-state is the last one left."""

    def __init__(self, diagram: Diagram, namer: Namer):
        self.diagram, self.namer = diagram, namer
        self.cycles = Cycles(diagram, namer)
        self.kernel: dict[str, Kernel] = {}
        self._edges: dict[Cycle, tuple[tuple[str, str], ...]] = {}

    def siblings(self, state: str) -> list[Equation]:
        return []

    def view(self, term: Term) -> View:
        labels, equations = self.namer.labels, []
        cycles = self.cycles[term.absorbing]
        states, moves = set(term.states), self.cycles.moves(term.transitions)
        letter = self.namer.letter_for(
            f"known {term.spelling} {term.targets} {sorted(term.absorbing)}", *"MWVKLECY"
        )
        for origin, cycle in cycles.items():
            known = (*cycle.presence(states), *cycle.flow(moves))
            equations.append(
                Equation(
                    unknown=origin,
                    state=labels[origin],
                    edges=tuple((ONE, q, target) for q, target in self._passages(cycle)),
                    exits=(),
                    sojourn=cycle.presence(cycle.period.states),
                    forcing=(Forcing(ONE, 0, letter + labels[origin], known),) if known else (),
                    complement=None,
                    written=ZERO,
                )
            )
        return View(self.diagram.start, tuple(equations))

    def _passages(self, cycle: Cycle) -> tuple[tuple[str, str], ...]:
        if cycle not in self._edges:
            groups: dict[tuple[str, str], list[Move]] = {}
            for move in cycle.period.leaving:
                groups.setdefault((move.source, move.target), []).append(move)
            self._edges[cycle] = tuple(
                (self._enter(cycle.origin, last, target, cycle.flow(moves)), target)
                for (last, target), moves in groups.items()
            )
        return self._edges[cycle]

    def _enter(self, origin: str, last: str, target: str, function: TimeFunction) -> str:
        labels = self.namer.labels
        passage = labels[origin], labels[target], () if last == origin else (labels[last],)
        name, function = kernel_name(*passage), time_functions.gather(function)
        # Making states absorbing can change a passage, which then needs a name of its own.
        while self.kernel.setdefault(name, Kernel(name, *passage, function)).function != function:
            name += "_b"
        return name
