"""The equations of a discrete model in z, written straight from its transitions or its kernel.

The script has z = 1 / (1 + s), and takes limits of z times a generating function. Then a total
over the steps divides by s, and Abel's lemma multiplies by it, just as in continuous time.
"""

from __future__ import annotations

from derive.emit.python.printer import plain
from derive.emit.verification.equations import declared, equation_line, over_s
from derive.emit.verification.source import Source, product, total
from derive.errors import NotApplicableError
from derive.model.expression import ZERO, Term, add
from derive.model.graphs import reachable
from derive.model.systems import Diagram, TimeFunction


class StepSource(Source):
    @property
    def z(self) -> str:
        return self.name(("variable", "z"), "z")

    def transform(self, function: TimeFunction) -> str:
        """z times the generating function. That of b^t is 1 / (1 - b z), and b is 1 less a rate."""
        parts = []
        for coefficient, rates, factors in function:
            if factors:
                raise NotApplicableError(
                    f"the script has no generating function for the law {factors[0].name}"
                )
            powers = (f"{self.z} / (1 - {product(self.factor(1 - r), self.z)})" for r in rates)
            parts.append(product(self.factor(coefficient), *powers) if rates else self(coefficient))
        return total(parts)


class ChainEquations:
    """P_j(z) = P_j(0) + z times the sum of P_i(z) p_ij, once for each set of absorbing states."""

    def __init__(self, diagram: Diagram, source: StepSource):
        self.diagram, self.source = diagram, source
        self.lines: list[str] = []
        self._reached: dict[frozenset[str], list[str]] = {}

    def _unknown(self, state: str, absorbing: frozenset[str]) -> str:
        return self.source.name(("P", absorbing, state), f"{'R' if absorbing else 'P'}_{state}")

    def _state(self, absorbing: frozenset[str]) -> list[str]:
        diagram, source = self.diagram, self.source
        states = list(reachable(diagram.links(absorbing), list(diagram.start)))
        left = set(states) - absorbing
        moves = [m for m in diagram.transitions if m.source in left and m.source != m.target]
        stopped = plain(", ".join(sorted(absorbing)))
        self.lines += [
            "",
            f"# With these states never left: {stopped}" if stopped else "# All states",
        ]
        self.lines += [declared(self._unknown(state, absorbing)) for state in states]
        for state in states:
            stay = 1 - add(*(move.weight for move in moves if move.source == state))
            inflows = [(state, stay), *((m.source, m.weight) for m in moves if m.target == state)]
            start = diagram.start.get(state, ZERO)
            right = [source.bare(start)] if start != ZERO else []
            right += [
                product(source.factor(chance), source.z, self._unknown(origin, absorbing))
                for origin, chance in inflows
                if chance != ZERO
            ]
            unknown = self._unknown(state, absorbing)
            self.lines.append(equation_line(unknown, unknown, right))
        return states

    def transform(self, term: Term) -> str:
        absorbing = term.absorbing
        if absorbing not in self._reached:
            self._reached[absorbing] = self._state(absorbing)
        states = self._reached[absorbing]
        moves = [self.diagram.transitions[index] for index in term.transitions]
        parts = [self._unknown(state, absorbing) for state in term.states if state in states]
        parts += [
            product(self.source.factor(move.weight), self._unknown(move.source, absorbing))
            for move in moves
            if move.source in states and move.source not in absorbing
        ]
        return over_s(f"{self.source.z} * ({total(parts)})", term.order)
