"""The steps of the regenerative-point technique, from the kernel to the solved transforms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, assert_never

from derive.emit.latex.derivation.wording import in_sentence
from derive.emit.latex.displays import Display, Displays, math
from derive.emit.latex.symbols import indexed, symbol, verbatim
from derive.emit.latex.writers import Writer
from derive.methods.preparation.solver_inputs import terms_in
from derive.methods.techniques.regenerative import Regenerative
from derive.methods.techniques.solver import Solver
from derive.methods.techniques.worked_steps import mean_passage_time, solved_blocks
from derive.model.equation_operators import (
    Convolution,
    FunctionAt,
    KernelCdf,
    KernelDensity,
    KnownFunction,
    TimeDerivative,
    TimesDt,
    UnknownFunction,
)
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Named,
    RenewalTerm,
    S,
    Sym,
    Term,
    add,
    kernel_subscript,
)
from derive.model.printing import written_out
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Components, Diagram, Equation, Kernel, Renewal
from derive.model.traversal import nodes


def _names_its_passages(equation: Equation) -> bool:
    """Whether an equation was written with q's, and not with the densities themselves."""
    if equation.written == ZERO or not equation.edges:
        return True
    parts = (n.function if isinstance(n, FunctionAt) else n for n in nodes(equation.written))
    return any(isinstance(part, KernelDensity | KernelCdf) for part in parts)


class RegenerativeText:
    """The displays of templates/derivation/regenerative.j2."""

    def __init__(
        self, model: ModelRecord, solver: Solver, displays: Displays, terms: Sequence[Term]
    ):
        assert isinstance(solver.technique, Regenerative)
        self.model, self.solver, self.technique, self.displays = (
            model,
            solver,
            solver.technique,
            displays,
        )
        self.terms = list(dict.fromkeys(term.with_order(0) for term in terms))
        self.equations = [
            equation for term in self.terms for equation in self.technique.view(term).equations
        ]
        used = {q for equation in self.equations for q in self.technique.ways(equation)}
        self.kernel = [
            kernel for name, kernel in self.technique.source.kernel.items() if name in used
        ]
        self.letter = solver.namer.letter_for("unknown", "X", "Y", "Z")
        self.by_network: dict[object, list[Term]] = {}
        for term in self.terms:
            self.by_network.setdefault(self.technique.key(term), []).append(term)

    def _renewal_equations(
        self, renewal: Renewal, measures: Sequence[Measure], writer: Writer
    ) -> dict[str, object]:
        families: dict[str, list[tuple[Expr, Expr]]] = {}
        for name in dict.fromkeys(equation.unknown for equation in self.equations):
            line = UnknownFunction(Sym(name)), renewal.equations[name].written
            families.setdefault(name.rstrip("0123456789"), []).append(line)
        known = [(KnownFunction(Sym(name)), written) for name, written in renewal.written.items()]

        def served(letter: str) -> Iterator[Measure]:
            for measure in (m for m in measures if m.is_primary):
                terms = [t for t in terms_in(measure.expression) if isinstance(t, RenewalTerm)]
                if any(term.unknown.rstrip("0123456789") == letter for term in terms):
                    yield measure

        return {
            "families": [
                {
                    "purpose": in_sentence(served(letter), writer),
                    "letter": math(symbol(letter)),
                    "equations": self.displays.display(lines),
                }
                for letter, lines in families.items()
            ],
            "known": self.displays.display(known, packed=True),
        }

    def _diagram_equations(self) -> dict[str, object]:
        """The equations of a diagram: once for each set of absorbing states, then each term's
        known functions.
        """
        labels, families = self.solver.namer.labels, []

        def unknown(state: str) -> Expr:
            return verbatim(indexed(self.letter, labels[state]) + "(t)")

        for terms in self.by_network.values():
            lines = [
                (
                    unknown(e.unknown),
                    add(
                        verbatim(f"k_{{{e.state}}}(t)"),
                        *(Convolution(KernelDensity(Sym(q)), unknown(j)) for _, q, j in e.edges),
                    ),
                )
                for e in self.technique.view(terms[0]).equations
            ]
            absorbing = [state for state in labels if state in terms[0].absorbing]
            known = [
                {
                    "term": math(self.displays.printer(term)),
                    "functions": self.displays.display(
                        [
                            (
                                f"k_{{{e.state}}}(t)",
                                KnownFunction(Sym(f.name)),
                                written_out(f.function),
                            )
                            for e in self.technique.view(term).equations
                            for f in e.forcing
                        ],
                        packed=True,
                    ),
                }
                for term in terms
            ]
            about = math(self.displays.printer.states(absorbing)) if absorbing else None
            families.append(
                {"about": about, "equations": self.displays.display(lines), "known": known}
            )
        return {"families": families, "known": Display()}

    def _definition(self, kernel: Kernel) -> tuple[Expr, Expr]:
        """The two sides that define a passage, in the form that the model gave."""
        cdf = KernelCdf(Sym(kernel.name))
        match kernel.written:
            case TimesDt() as differential:
                return verbatim("d" + self.displays.printer(cdf)), differential
            case TimeDerivative(given):
                return cdf, given
        return KernelDensity(Sym(kernel.name)), kernel.written or written_out(kernel.function)

    def kernel_displays(self) -> dict[str, Display]:
        technique, displays = self.technique, self.displays
        defined = [k for k in self.kernel if k.name not in self.model.system.undefined]
        densities = [self._definition(kernel) for kernel in defined]
        probabilities = [
            (verbatim(indexed("p", kernel_subscript(k.name))), technique.passage(k.name, ZERO))
            for k in defined
        ]
        displays.defined.update(p for _, p in probabilities if isinstance(p, Named))
        moments = [(indexed("m", kernel_subscript(k.name)), mean_passage_time(k)) for k in defined]
        rows = {technique.ways(e): e for e in self.equations if any(technique.ways(e))}
        sojourns = [technique.sojourn(e, ZERO) for e in rows.values()]
        sums = [
            (add(*(verbatim(indexed("p", kernel_subscript(q))) for q in ways)), ONE)
            for ways in rows
        ]
        return {
            "densities": displays.display(densities, packed=True),
            "transforms": self.kernel_transforms(),
            "chances": displays.display(
                [
                    (p, p.definition) if isinstance(p, Named) else (name, p)
                    for name, p in probabilities
                ],
                packed=True,
            ),
            "moments": displays.display(moments, packed=True),
            "sojourns": displays.define(
                sorted(sojourns, key=lambda n: n.letter if isinstance(n, Named) else ""),
                packed=True,
            ),
            "sums": displays.display(sums, packed=True),
        }

    def kernel_transforms(self) -> Display:
        passages = (self.technique.passage(kernel.name, S) for kernel in self.kernel)
        return self.displays.define(passages, packed=True)

    def _transformed(self, equation: Equation, label: dict[str, str]) -> tuple[Expr, Expr]:
        def unknown(name: str) -> Expr:
            return verbatim(indexed(self.letter, label[name], "tilde") + "(s)")

        known = verbatim(indexed("k", label[equation.unknown], "tilde") + "(s)")
        return unknown(equation.unknown), add(
            known, *(c * self.technique.passage(q, S) * unknown(j) for c, q, j in equation.edges)
        )

    def solution(self, terms: list[Term]) -> dict[str, object]:
        blocks = solved_blocks(self.solver, terms)
        label = self.technique.nodes(terms[0])
        weights = sorted(
            {w for b in blocks for w in b.solution.weights.values() if isinstance(w, Named)},
            key=lambda w: w.serial,
        )
        unknowns = dict.fromkeys(
            symbol(term.unknown) for term in terms if isinstance(term, RenewalTerm)
        )
        return {
            "unknowns": math(", ".join(unknowns)) if unknowns else None,
            "equations": self.displays.display(
                self._transformed(e, label) for e in self.technique.view(terms[0]).equations
            ),
            "letter": math(indexed(blocks[0].letter, "i", "tilde") + "(s)"),
            "weights": self.displays.define(weights),
            "where": self.displays.where(*weights),
        }

    def context(self, measures: Sequence[Measure], writer: Writer) -> dict[str, object]:
        context: dict[str, Any] = {"kernel": self.kernel_displays()}
        match self.model.system:
            case Diagram() | Components():
                context |= self._diagram_equations()
            case Renewal() as renewal:
                context |= self._renewal_equations(renewal, measures, writer)
            case other:
                assert_never(other)
        letters = {
            n.letter: any(self.technique.source.kernel[q].via for q in ways if q)
            for ways, n in self.technique.sojourns.items()
            if isinstance(n, Named)
        }
        return context | {
            "x": math(indexed(self.letter, "i") + "(t)"),
            "direct": next(
                (math(indexed(letter, "i")) for letter, via in letters.items() if not via), None
            ),
            "through": next(
                (math(indexed(letter, "i")) for letter, via in letters.items() if via), None
            ),
            "implied": not all(map(_names_its_passages, self.equations)),
            "symbolic": len(context["kernel"]["densities"].lines) < len(self.kernel),
            "networks": [self.solution(terms) for terms in self.by_network.values()],
        }
