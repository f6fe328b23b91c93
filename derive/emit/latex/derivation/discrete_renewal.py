"""Renewal equations in discrete time, from their sums to their generating functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from derive.emit.latex.derivation.regenerative import RegenerativeText
from derive.emit.latex.displays import Display, Displays, math
from derive.emit.latex.symbols import indexed, symbol, verbatim
from derive.methods.forms.generating import GeneratingFunctions
from derive.methods.techniques.conservation import verify_conservation
from derive.model.expression import Expr, Named, RenewalTerm, S, Term, add
from derive.model.systems import Equation
from derive.model.traversal import steps


class RenewalText(RegenerativeText):
    """The displays of templates/derivation/discrete/renewal.j2."""

    def __init__(self, functions: GeneratingFunctions, displays: Displays, terms: Sequence[Term]):
        derivation = functions.derivation
        super().__init__(derivation.model, derivation.solver, displays, terms)
        self.functions, self.at = functions, f"({displays.printer(functions.z)})"

    def _passage(self, q: str) -> Expr:
        """z q_ij(z)."""
        return self.functions.tidy(self.functions.in_z(self.technique.passage(q, S)))

    def kernel_transforms(self) -> Display:
        passages = (self._passage(kernel.name) for kernel in self.kernel)
        return self.displays.define(steps(*passages, into=lambda _: False), packed=True)

    def kernel_displays(self) -> dict[str, Display]:
        """With each constant reduced, where it would be spelt out in divided differences."""
        found = super().kernel_displays()
        for key in ("chances", "moments", "sojourns"):
            lines = found[key].lines
            lines[:] = [
                replace(line, rights=tuple(map(self.functions.constant, line.rights)))
                for line in lines
            ]
        return found

    def _in_z(self, equation: Equation, label: dict[str, str]) -> tuple[Expr, Expr]:
        def function(letter: str, unknown: str) -> Expr:
            return verbatim(indexed(letter, label[unknown], "tilde") + self.at)

        passages = (c * self._passage(q) * function(self.letter, j) for c, q, j in equation.edges)
        known = function("k", equation.unknown)
        return function(self.letter, equation.unknown), add(known, *passages)

    def solution(self, terms: list[Term]) -> dict[str, object]:
        verify_conservation(self.solver.network(terms[0], S))
        solved, label = self.functions.solved(self.solver, terms[0]), self.technique.nodes(terms[0])
        named = (w for w in solved.weights.values() if isinstance(w, Named))
        weights = sorted(named, key=lambda w: w.serial)
        unknowns = dict.fromkeys(symbol(t.unknown) for t in terms if isinstance(t, RenewalTerm))
        equations = self.technique.view(terms[0]).equations
        return {
            "unknowns": math(", ".join(unknowns)),
            "equations": self.displays.display(self._in_z(e, label) for e in equations),
            "letter": math(indexed(solved.letter, "i", "tilde") + self.at),
            "weights": self.displays.define(weights),
            "where": self.displays.where(*weights),
        }
