"""A chain in discrete time, from its transition probabilities to its generating functions."""

from __future__ import annotations

from derive.emit.latex.displays import Displays, math
from derive.emit.latex.symbols import indexed, verbatim
from derive.methods.forms.generating import GeneratingFunctions
from derive.methods.techniques.conservation import verify_conservation
from derive.model.expression import ONE, ZERO, Expr, Named, Probability, S, Term, add


class ChainText:
    """The displays of templates/derivation/discrete/chain.j2."""

    def __init__(self, functions: GeneratingFunctions, displays: Displays):
        self.functions, self.displays = functions, displays
        self.solver = functions.derivation.solver
        self.namer = self.solver.namer
        self.network = self.solver.network(Probability(()), S)
        verify_conservation(self.network)
        self.states = [state for state in self.namer.labels if state in self.network.flows]
        self.rows = functions.step_probabilities()

    def p(self, state: str, argument: str = "", accent: str = "") -> Expr:
        head = indexed(self.namer.state_letter, self.namer.labels[state], accent)
        return verbatim(f"{head}({argument})" if argument else head)

    def limits(self) -> list[tuple[Expr, Term]]:
        """Each state's long-run probability, as a symbol and its term."""
        return [(self.p(state), Probability((state,))) for state in self.states]

    def _inflows(self, target: str) -> list[tuple[str, Expr]]:
        found = ((i, self.rows[i].get(target, ZERO)) for i in self.states)
        return [(i, chance) for i, chance in found if chance != ZERO]

    def _chances(self, letter: str) -> list[tuple[str, Expr]]:
        labels = self.namer.labels
        joint = "" if all(len(labels[state]) == 1 for state in self.states) else ","
        return [
            (f"{letter}_{{{labels[i]}{joint}{labels[j]}}}", self.rows[i][j])
            for i in self.states
            for j in self.states
            if self.rows[i].get(j, ZERO) != ZERO
        ]

    def _balance(self) -> dict[str, object]:
        """The displays of templates/derivation/discrete/balance.j2, for equations with no start."""
        equations = [
            (self.p(j), add(*(c * self.p(i) for i, c in self._inflows(j)))) for j in self.states
        ]
        return {
            "p": math(indexed(self.namer.state_letter, "i")),
            "balance": self.displays.display(equations),
            "sum": self.displays.display([(add(*map(self.p, self.states)), ONE)]),
        }

    def context(self) -> dict[str, object]:
        if not self.functions.derivation.model.notation.has_start:
            return self._balance()
        displays, z, start = self.displays, self.functions.z, self.network.start
        at = displays.printer(z)
        letter = next((c for c in "pqab" if c not in self.namer.taken), r"\varpi")

        def in_z(state: str) -> Expr:
            return self.p(state, at, "tilde")

        differences = [
            (self.p(j, "t+1"), add(*(c * self.p(i, "t") for i, c in self._inflows(j))))
            for j in self.states
        ]
        transformed = [
            (
                (1 - self.rows[j][j] * z) * in_z(j),
                add(start.get(j, ZERO), *(c * z * in_z(i) for i, c in self._inflows(j) if i != j)),
            )
            for j in self.states
        ]
        solved = self.functions.solved(self.solver, Probability(tuple(self.states)))
        weights = sorted(
            (w for w in solved.weights.values() if isinstance(w, Named)), key=lambda w: w.serial
        )
        initial = [(self.p(state, "0"), p) for state, p in start.items() if p != ZERO]
        return {
            "chance": math(f"{letter}_{{ij}}"),
            "p": math(indexed(self.namer.state_letter, "i") + "(t)"),
            "chances": displays.display(self._chances(letter), packed=True),
            "differences": displays.display(differences),
            "initial": displays.display(initial, packed=True),
            "transformed": displays.display(transformed),
            "weights": displays.define(weights),
            "where": displays.where(*weights),
            "sum": displays.display([(add(*map(in_z, self.states)), ONE / (1 - z))]),
        }
