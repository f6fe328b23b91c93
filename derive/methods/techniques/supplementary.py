"""Supplementary variables: the transformed balance equations, once the ages are integrated out.

The unknown of a state without an age is the transform of its probability. That of a state with
an age is its boundary value, the transform of the rate at which it is entered at age 0.
"""

from __future__ import annotations

from collections.abc import Hashable

from derive.algebra.cycle import Cycle
from derive.algebra.elimination import Network
from derive.methods.techniques.cycles import Cycles
from derive.methods.techniques.naming import Namer
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Integral,
    Role,
    S,
    Term,
    add,
    integral,
)
from derive.model.printing import Printer
from derive.model.systems import Diagram, TimeFunction
from derive.model.traversal import size
from derive.runtime.core.periods import Move


class Supplementary:
    """The `Technique` of supplementary variables (Cox 1955).

    A state with the hazard h and the total rate a has (d/dt + d/dx + a + h(x)) P(x, t) = 0. So its
    transform is P(x, s) = P(0, s) exp(-(s + a) x) Gbar(x), its clock ends at the rate
    P(0, s) G~(s + a), and its probability is P(0, s) (1 - G~(s + a)) / (s + a). A state that is
    entered with the age running has a sum over paths in the place of the exponential.
    """

    def __init__(self, diagram: Diagram, namer: Namer):
        self.diagram, self.namer = diagram, namer
        self.cycles = Cycles(diagram, namer)
        self.integrals: dict[Expr, Expr] = {}

    def key(self, term: Term) -> Hashable:
        return term.absorbing

    def label(self, node: str) -> str:
        return self.namer.labels[node]

    def letter_of(self, term: Term) -> str:
        if term.absorbing:
            return self.namer.letter_for(f"cut {sorted(term.absorbing)}", "R", "Y", "Z")
        return self.namer.state_letter

    def unknown(self, term: Term, node: str) -> tuple[str, str] | None:
        return self.letter_of(term), "0,s" if self.cycles[term.absorbing][node].clocks else "s"

    def transform(self, function: TimeFunction, at: Expr) -> Expr:
        """A function's transform, with each integral that is long to write given a name."""
        parts = []
        for coefficient, rates, factors in function:
            shifted = [at + rate for rate in rates]
            if len(factors) == 1 and factors[0].kind == FactorKind.DENSITY and ZERO in shifted[1:]:
                shifted.remove(ZERO)  # The same integral, in the form that the probabilities have.
                rates, factors = tuple(shifted), (Factor(factors[0].name, FactorKind.SURVIVAL),)
            value = integral(shifted, factors)
            if isinstance(value, Integral) and at in (S, ZERO):
                if value not in self.integrals:
                    shown = Printer().prepare(value)
                    is_short = len(rates) == len(factors) == 1 and (
                        factors[0].kind != FactorKind.SURVIVAL or size(shown) == 1
                    )
                    purpose, argument = ("integral of s", "s") if at == S else ("integral", "")
                    wishes = "J B K" if at == S else "I K L"
                    self.integrals[value] = (
                        value
                        if is_short
                        else self.namer.numbered(purpose, wishes, value, Role.KERNEL, argument)
                    )
                value = self.integrals[value]
            parts.append(coefficient * value)
        return add(*parts)

    def _flow(self, cycle: Cycle, moves: list[Move], at: Expr) -> Expr:
        if cycle.clocks:
            return self.transform(cycle.flow(moves), at)
        return add(*(move.weight for move in moves if move.source == cycle.origin))

    def _presence(self, cycle: Cycle, states: set[str], at: Expr) -> Expr:
        if cycle.clocks:
            return self.transform(cycle.presence(states), at)
        return ONE if cycle.origin in states else ZERO

    def network(self, term: Term, at: Expr) -> Network:
        flows: dict[str, dict[str, Expr]] = {}
        diagonal, sojourn = {}, {}
        for origin, cycle in self.cycles[term.absorbing].items():
            by_target: dict[str, list[Move]] = {}
            for move in cycle.period.leaving:
                if cycle.clocks or move.target != origin:
                    by_target.setdefault(move.target, []).append(move)
            flows[origin] = {
                target: self._flow(cycle, moves, at) for target, moves in by_target.items()
            }
            diagonal[origin] = ONE if cycle.clocks else add(at, *flows[origin].values())
            sojourn[origin] = self._presence(cycle, set(cycle.period.states), at)
        return Network(self.diagram.start, flows, dict.fromkeys(flows, ZERO), diagonal, sojourn)

    def rewards(self, term: Term, at: Expr) -> dict[str, Expr]:
        cycles = self.cycles[term.absorbing]
        states, moves = set(term.states), self.cycles.moves(term.transitions)
        found = {
            origin: self._presence(cycle, states, at) + self._flow(cycle, moves, at)
            for origin, cycle in cycles.items()
        }
        return {node: value for node, value in found.items() if value != ZERO}
