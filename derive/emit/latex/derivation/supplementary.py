"""The steps of the supplementary-variable technique, from the equations to each state's probability."""

from __future__ import annotations

from typing import Any

from derive.emit.latex.displays import Displays, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed, verbatim
from derive.methods.solver import Solver
from derive.methods.supplementary import Supplementary
from derive.methods.worked_steps import balance_equations, damped, solved_blocks
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Named,
    Probability,
    S,
    Term,
    add,
)
from derive.model.printing import written_out
from derive.runtime.periods import Move


class SupplementaryText:
    """The displays of templates/derivation/supplementary.j2."""

    def __init__(self, solver: Solver, displays: Displays):
        assert isinstance(solver.technique, Supplementary)
        self.solver, self.technique, self.displays = solver, solver.technique, displays
        self.diagram = self.technique.diagram
        self.cycles = self.technique.cycles[frozenset()]
        reached = {state for cycle in self.cycles.values() for state in cycle.period.states}
        self.states = [state for state in self.diagram.states if state in reached]
        self.aged = [state for state in self.states if self.diagram.clocks[state]]
        self.everything = Probability(tuple(self.states))
        # A state can lie in several periods; its moves are the same in each.
        owner = {state: cycle for cycle in self.cycles.values() for state in cycle.period.states}
        self.inner = [
            m for state in self.states for m in owner[state].period.inner if m.source == state
        ]
        self.leaving = [
            m
            for state in self.states
            for m in owner[state].period.leaving
            if m.source == state and (m.target != state or state in self.aged)
        ]

    def age(self, state: str) -> str:
        return self.diagram.ages.get(state, "x")

    def p(self, state: str, argument: str) -> Expr:
        namer = self.solver.namer
        head = indexed(
            namer.state_letter, namer.labels[state], "tilde" if argument.endswith("s") else ""
        )
        return verbatim(f"{head}({argument})" if argument else head)

    def _hazard(self, clock: str, age: str) -> Expr:
        return verbatim(self.displays.printer.law_function(Factor(clock, FactorKind.HAZARD), age))

    def _ending(self, state: str, clock: str, variable: str) -> Expr:
        """The rate at which a clock ends in a state: the integral of its hazard times P(x, t)."""
        age = self.age(state)
        integrand = self.displays.printer(
            self._hazard(clock, age) * self.p(state, f"{age},{variable}")
        )
        return verbatim(f"\\int_0^\\infty {integrand} \\, d{age}")

    def _inflow(self, state: str, variable: str) -> Expr:
        moves = [move for move in self.leaving if move.target == state]
        return add(
            *(
                m.weight
                * (
                    self._ending(m.source, m.clock, variable)
                    if m.clock
                    else self.p(m.source, variable)
                )
                for m in moves
            )
        )

    def _carried(self, move: Move, variable: str) -> Expr:
        """The flow along a transition across which the age is kept."""
        age = self.age(move.target)
        return (
            move.weight
            * (self._hazard(move.clock, age) if move.clock else ONE)
            * self.p(move.source, f"{age},{variable}")
        )

    def equations(self, variable: str) -> dict[str, Any]:
        """The equations in t, or their transforms in s."""
        balance, age_equations, boundary = [], [], []
        for state in self.states:
            outflow = [
                m.weight for m in (*self.inner, *self.leaving) if m.source == state and not m.clock
            ]
            start = self.diagram.start.get(state, ZERO)
            if state not in self.aged:
                operator = add(verbatim(r"\frac{d}{dt}") if variable == "t" else S, *outflow)
                balance.append(
                    (
                        operator * self.p(state, variable),
                        add(start if variable == "s" else ZERO, self._inflow(state, variable)),
                    )
                )
                continue
            age = self.age(state)
            slopes = [verbatim(f"\\frac{{\\partial}}{{\\partial {x}}}") for x in ("t", age)]
            hazards = [self._hazard(clock, age) for clock in self.diagram.clocks[state]]
            operator = add(*(slopes if variable == "t" else (slopes[1], S)), *outflow, *hazards)
            carried = add(
                *(self._carried(move, variable) for move in self.inner if move.target == state)
            )
            age_equations.append((operator * self.p(state, f"{age},{variable}"), carried))
            fresh = start * (verbatim(r"\delta(t)") if variable == "t" else ONE)
            boundary.append((self.p(state, f"0,{variable}"), fresh + self._inflow(state, variable)))
        initial = [
            (self.p(state, "0"), p)
            for state, p in self.diagram.start.items()
            if state not in self.aged
        ]
        display = self.displays.display
        return {
            "balance": display(balance),
            "age_equations": display(age_equations),
            "boundary": display(boundary),
            "initial": display(initial, packed=True),
        }

    def _entering(self, origin: str) -> Expr:
        """The transform of the rate of entry into a state, or of its probability if it has no age."""
        return self.p(origin, "0,s" if origin in self.aged else "s")

    def ages(self) -> dict[str, Any]:
        """The age equations solved, and integrated."""
        densities = []
        totals: list[tuple[Expr, Expr]] = []
        endings: list[tuple[Expr, Expr]] = []
        for state in self.aged:
            age, owners = (
                self.age(state),
                [c for c in self.cycles.values() if state in c.period.states],
            )
            printer = TexPrinter(self.displays.printer.model, variable=age)
            solution = add(
                *(self._entering(c.origin) * written_out(damped(c.function(state))) for c in owners)
            )
            densities += self.displays.display(
                [(self.p(state, f"{age},s"), solution)], printer
            ).lines
            for clock in (None, *self.diagram.clocks[state]):
                value = add(
                    *(
                        self.technique.transform(c.function(state, clock), S)
                        * self._entering(c.origin)
                        for c in owners
                    )
                )
                (endings if clock else totals).append(
                    (self._ending(state, clock, "s") if clock else self.p(state, "s"), value)
                )
        display = self.displays.display([])
        display.lines = densities
        return {
            "densities": display,
            "totals": self.displays.display(totals),
            "endings": self.displays.display(endings),
            "where": self.displays.where(*(value for _, value in (*totals, *endings))),
        }

    def solved(self) -> dict[str, Any]:
        (block,) = solved_blocks(self.solver, [self.everything])
        system = (
            balance_equations(block, self._entering)
            if len(block.network.flows) == len(self.cycles)
            else []
        )
        weights = sorted(
            (w for w in block.solution.weights.values() if isinstance(w, Named)),
            key=lambda w: w.serial,
        )
        return {
            "system": self.displays.display(system if self.aged else []),
            "weights": self.displays.define(weights),
            "where": self.displays.where(*weights, *(side for pair in system for side in pair)),
            "sum": self.displays.display(
                [(add(*(self.p(state, "s") for state in self.states)), 1 / S)]
            ),
        }

    def limits(self) -> list[tuple[Expr, Term]]:
        """Each state's long-run probability, as a symbol and its term."""
        return [(self.p(state, ""), Probability((state,))) for state in self.states]

    def context(self) -> dict[str, Any]:
        letter = indexed(self.solver.namer.state_letter, "i")
        return {
            "p": math(letter + "(t)"),
            "density": math(letter + "(x,t)"),
            "time": self.equations("t"),
            "laplace": self.equations("s"),
            "ages": self.ages(),
            "solved": self.solved(),
        }
