"""The derivations in which a root appears: geometric levels, and service in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from derive.emit.latex.displays import Display, Displays, math
from derive.emit.latex.symbols import symbol, verbatim
from derive.methods.levels.batch_service import BatchServiceSolution
from derive.methods.levels.closed_forms import LevelDerivation
from derive.methods.levels.equations import Kind, Node, Unknown, Z
from derive.methods.levels.process import LevelProcess, Move, State
from derive.methods.levels.tails import GeometricSolution
from derive.model.expression import ZERO, Expr, Factor, FactorKind, Named, add
from derive.model.traversal import substitute


class Notation(Protocol):
    """A state or a phase as a function, with an accent and a level."""

    def __call__(
        self, node: Node, arguments: Sequence[str], accent: str = "", level: str = ""
    ) -> str: ...


@dataclass(frozen=True)
class FallingText:
    """The displays of the steps, in the order of the page. `shown` words a value's unknowns."""

    derivation: LevelDerivation
    displays: Displays
    function: Notation
    shown: Callable[[Expr], Expr]

    def context(self) -> dict[str, object]:
        solution = self.derivation.solution
        if isinstance(solution, BatchServiceSolution):
            return self._batch_service(solution)
        assert isinstance(solution, GeometricSolution)
        return self._geometric(solution)

    def _display(self, equations: Iterable[Sequence[Expr]]) -> Display:
        return self.displays.display([tuple(map(self.shown, sides)) for sides in equations])

    def _geometric(self, solution: GeometricSolution) -> dict[str, object]:
        process, names, printer = solution.process, self.derivation.zeros, self.displays.printer
        modes, x = solution.modes, printer(self.shown(Z))
        apart = [s for s in process.states_up_to(process.start) if not process.is_summed(s)]
        ratios = self.displays.define(names[m.ratio] for m in modes if m.ratio in names)
        plain = [m for m in modes if m.ratio not in names]
        ratios.lines += self._display((Z, self.derivation.normalised(m.ratio)) for m in plain).lines
        return {
            "steps": "derivation/geometric_levels.j2",
            "aging": any(shift.clock for shift in process.shifts),
            "high": self._high(process),
            "variable": math(x),
            "trial": math(x + "^n"),
            "several": len(modes) > 1,
            "has_roots": len(plain) < len(modes),
            "characteristic": self._display(
                (substitute(m.equation, {m.variable: Z}), ZERO) for m in modes
            ),
            "ratios": ratios,
            "servers": solution.servers,
            "constants": self.displays.define(names.values()),
            "low": self._low(process, () if solution.servers else self._irregular(solution)),
            "start": process.start,
            "tails": self._display(self._tails(solution)),
            "shares": self._shares(apart, solution),
        }

    def _irregular(self, solution: GeometricSolution) -> list[State]:
        return solution.process.states_up_to(solution.process.start - 1)

    def _tails(self, solution: GeometricSolution) -> Iterable[tuple[Expr, Expr]]:
        above, normalised = verbatim("n") - solution.process.start, self.derivation.normalised
        for phase in solution.process.phases:
            tail = solution.tails[Unknown(Kind.PROBABILITY, phase)]
            terms = (normalised(c) * normalised(r) ** above for r, c in tail.items())
            yield verbatim(self.function(phase, [], level="n")), add(*terms)

    def _shares(
        self, states: Sequence[State], solution: GeometricSolution | BatchServiceSolution
    ) -> Display:
        values = (solution.at_level(Kind.PROBABILITY, state) for state in states)
        return self._display(
            (Unknown(Kind.PROBABILITY, state), self.derivation.normalised(value))
            for state, value in zip(states, values, strict=True)
        )

    def _batch_service(self, solution: BatchServiceSolution) -> dict[str, object]:
        process, printer = solution.process, self.displays.printer
        entry, z = Unknown(Kind.ENTRY, solution.phase), printer(self.shown(Z))
        letter = next(c for c in ("K", "C", "J", "K_0") if c not in self.derivation.taken)
        constant, head = verbatim(symbol(letter)), solution.zero.name[0]
        scale = self.derivation.normalised(solution.scale)
        last = f", \\ldots, {head}_{{{solution.size - 1}}}" if solution.size > 2 else ""
        return {
            "steps": "derivation/batch_service.j2",
            "aging": True,
            "high": self._high(process),
            "powers": math(z + "^n"),
            "at_one": math(z + " = 1"),
            "start": solution.first,
            "ages": self._display((u, entry * value) for u, value in solution.ages.items()),
            "summed": self._display(
                [(entry, Z**solution.first * solution.numerator / solution.denominator)]
            ),
            "low": self._display(solution.balances()),
            "size": solution.size,
            "zeros": math(f"{head}_1{last}"),
            "characteristic": self._display([(solution.equation, ZERO)]),
            "factored": self._display(
                [(solution.numerator, constant * (Z - 1) * solution.product)]
            ),
            "scale": self._display([(constant, scale)]),
            "constants": self.displays.where(scale),
            "letters": {
                own.letters[0]: math(f"{symbol(name.letter)}_k")
                for own in solution.shorthands
                if isinstance(name := self.derivation.zeros[own.symbol], Named)
            },
            "shares": self._shares(solution.apart, solution),
        }

    def _high(self, process: LevelProcess) -> Display:
        """The equations of each phase at the level n."""
        base = process.top + 2 * process.deepest_fall

        def level(state: State) -> str:
            gap = (state.level or 0) - base
            return f"n{gap:+}" if gap else "n"

        def function(state: State, arguments: Sequence[str], accent: str) -> str:
            return self.function(state.phase, arguments, accent, level(state))

        moves = [shift.at(base - shift.step) for shift in process.shifts]
        states = [State(phase, base) for phase in process.phases]
        return self._equations(process, states, moves, function)

    def _low(self, process: LevelProcess, states: Sequence[State]) -> Display:
        highest = max([process.top, *(state.level or 0 for state in states)])
        sources = process.states_up_to(highest + process.deepest_fall)
        moves = [move for source in sources for move in process.moves(source)]
        return self._equations(process, states, moves, self.function)

    def _equations(
        self,
        process: LevelProcess,
        states: Sequence[State],
        moves: Sequence[Move],
        function: Callable[[State, Sequence[str], str], str],
    ) -> Display:
        """The balance of each state, or its equation in the age and its condition at age 0."""

        def of(state: State, *arguments: str, accent: str = "") -> Expr:
            return verbatim(function(state, arguments, accent))

        equations = []
        for state in states:
            entering, rate = [m for m in moves if m.target == state], process.rate_out(state)
            fresh = (m for m in entering if not process.keeps_age(m))
            inflow = add(*(m.weight * of(m.source, accent="hat" * bool(m.clock)) for m in fresh))
            if not (clock := process.clock(state)):
                equations.append((rate * of(state), inflow))
                continue
            hazard = self.displays.printer.law_function(Factor(clock, FactorKind.HAZARD), "x")
            aged = add(*(m.weight * of(m.source, "x") for m in entering if process.keeps_age(m)))
            slope = verbatim(r"\frac{d}{dx} " + function(state, ["x"], ""))
            equations.append((slope, aged - (rate + verbatim(hazard)) * of(state, "x")))
            equations.append((of(state, "0"), inflow))
        return self._display(equations)
