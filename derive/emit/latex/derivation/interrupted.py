"""The steps of either technique where clocks are paused, from the pauses to the solved transforms."""

from __future__ import annotations

from derive.emit.latex.derivation.frozen_ages import FrozenAges, partial
from derive.emit.latex.displays import Display, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import indexed, symbol, verbatim
from derive.methods.preparation.excursions import Arrival, Excursion, PausedPeriod
from derive.methods.techniques.interrupted import Interrupted
from derive.methods.techniques.solver import Solver
from derive.methods.techniques.technique import START_NODE
from derive.methods.techniques.worked_steps import balance_equations, damped, solved_blocks
from derive.model.expression import ONE, ZERO, Expr, Named, Probability, S, Term, add
from derive.model.printing import written_out
from derive.runtime.core.clock_states import ClockState


class InterruptedText:
    """The displays of templates/derivation/interrupted.j2."""

    def __init__(self, solver: Solver, displays: Displays):
        assert isinstance(solver.technique, Interrupted)
        self.solver, self.technique, self.displays = solver, solver.technique, displays
        self.whole = self.technique.whole(frozenset())
        self.frozen = FrozenAges(self.technique.diagram, solver.namer, displays)
        self.states = list(dict.fromkeys(state.state for state in self.frozen.states))
        self.everything = Probability(tuple(self.states))
        self.origins = {origin.state: origin for origin in self.whole.periods}

    def _ending(self, excursion: Excursion, end: Arrival) -> dict[str, object]:
        value = self.technique.solved(excursion, S).ends[end]
        is_named = isinstance(value, Named) and value not in self.displays.defined
        return {
            "state": self.solver.namer.labels[end.target.state],
            "resumes": excursion.resumes(end),
            "value": math(self.displays.printer(value)),
            "definition": self.displays.define([value] if is_named else []),
        }

    def _excursion(self, excursion: Excursion) -> dict[str, object]:
        technique, labels = self.technique, self.solver.namer.labels
        endings = [self._ending(excursion, end) for end in excursion.ends]
        mean = technique.total(excursion, technique.all_time, ZERO)
        passed = (
            state.state
            for each in (excursion, *excursion.within())
            for period in each.periods.values()
            for state in period.states
        )
        others = [labels[state] for state in dict.fromkeys(passed)][1:]
        return {
            "clocks": listed([math(symbol(clock)) for clock in sorted(excursion.clocks)]),
            "entry": labels[excursion.entry.state],
            "others": listed([math(label.replace("_", r"\_")) for label in others]),
            "endings": endings,
            "mean": math(self.displays.printer(mean)),
            "where": self.displays.where(*technique.solved(excursion, S).ends.values(), mean),
        }

    def _density(self, state: ClockState) -> Expr:
        return self.frozen.p(state, *self.frozen.ages(state.running), "s")

    def _entering(self, node: str) -> Expr:
        if node == START_NODE:
            return ONE
        origin = self.origins[node]
        return self.frozen.p(origin, "0", "s") if origin.running else self.frozen.p(origin, "s")

    def _age_equations(self, periods: list[PausedPeriod]) -> Display:
        """The transformed equations in the age, with what comes back from each pause put in."""
        owner = {state: period for period in periods for state in period.states}
        losses: dict[ClockState, list[Expr]] = {state: [] for state in owner}
        gains: dict[ClockState, list[Expr]] = {state: [] for state in owner}
        for state, period in owner.items():
            losses[state] += [
                c.move.weight for c in period.leaving if c.source == state and not c.move.clock
            ]
            for _, move, source, (target, _) in period.inner:
                if source == state != target:
                    losses[state] += [] if move.clock else [move.weight]
                    hazard = self.frozen.hazard(move.clock) if move.clock else ONE
                    gains[target].append(move.weight * hazard * self._density(state))
            for (_, move, source, _), excursion in period.pausing:
                if source == state:
                    losses[state].append(move.weight)
                    for end, back in self.technique.solved(excursion, S).ends.items():
                        if excursion.resumes(end):
                            gains[end.target].append(move.weight * back * self._density(state))
        lines = []
        for state in (state for state in self.frozen.states if state in owner):
            slope = partial(self.frozen.ages(state.running)[0])
            operator = add(
                slope, S, *losses[state], *map(self.frozen.hazard, sorted(state.running))
            )
            lines.append((operator * self._density(state), add(*gains[state])))
        return self.displays.display(lines)

    def _ages(self) -> dict[str, object]:
        periods = [period for origin, period in self.whole.periods.items() if origin.running]
        equations, densities = self._age_equations(periods), Display()
        for state in self.frozen.states:
            if owners := [period for period in periods if state in period.states]:
                functions = (self.technique.function(own, state, S) for own in owners)
                solution = add(
                    *(
                        self._entering(own.origin.state) * written_out(damped(function))
                        for own, function in zip(owners, functions, strict=True)
                    )
                )
                age = self.frozen.ages(state.running)[0]
                printer = TexPrinter(self.displays.printer.model, variable=age)
                line = self._density(state), solution
                densities.lines += self.displays.display([line], printer).lines
        rates = (
            rate
            for period in periods
            for state in period.states
            for piece in self.technique.function(period, state, S)
            for rate in piece.rates
        )
        return {
            "equations": equations,
            "densities": densities,
            "where": self.displays.where(*rates),
        }

    def _totals(self) -> list[tuple[Expr, Expr]]:
        """Each state's transform, over all ages and paused clocks, unless it is an unknown itself."""
        lines = []
        for state in self.states:
            shares = self.technique.rewards(Probability((state,)), S)
            if shares != {state: ONE}:
                head = indexed(self.solver.namer.state_letter, self.technique.label(state), "tilde")
                is_unknown = state in self.origins and not self.origins[state].running
                total = add(*(share * self._entering(node) for node, share in shares.items()))
                own = f"{head}^{{\\mathrm{{all}}}}" if is_unknown else head
                lines.append((verbatim(f"{own}(s)"), total))
        return lines

    def _kernel(self) -> dict[str, object]:
        """The renewal equations in s, with their passages and constants."""
        letter, label = self.solver.namer.letter_for("unknown", "X", "Y", "Z"), self.technique.label
        at_s, at_zero = (self.solver.network(self.everything, at) for at in (S, ZERO))

        def of(own: str, node: str) -> Expr:
            return verbatim(indexed(own, label(node), "tilde") + "(s)")

        equations = [
            (of(letter, i), add(of("k", i), *(q * of(letter, j) for j, q in row.items())))
            for i, row in at_s.flows.items()
        ]
        passages = [q for row in at_s.flows.values() for q in row.values()]
        constants = [p for row in at_zero.flows.values() for p in row.values()]
        constants += at_zero.sojourn.values()
        return {
            "x": math(indexed(letter, "i") + "(t)"),
            "equations": self.displays.display(equations),
            "passages": self.displays.define(passages, packed=True),
            "constants": self.displays.define(constants, packed=True),
            "where": self.displays.where(*passages, *constants),
        }

    def limits(self) -> list[tuple[Expr, Term]]:
        """Each state's long-run probability, as a symbol and its term."""
        letter, label = self.solver.namer.state_letter, self.technique.label
        shown = [] if self.technique.is_regenerative else self.states
        return [(verbatim(indexed(letter, label(state))), Probability((state,))) for state in shown]

    def context(self) -> dict[str, object]:
        displays, is_regenerative = self.displays, self.technique.is_regenerative
        context: dict[str, object] = {
            "is_interrupted": True,
            "p": math(indexed(self.solver.namer.state_letter, "i")),
            "time": None if is_regenerative else self.frozen.context(),
            "excursions": [self._excursion(own) for own in self.whole.within()],
        }
        sides: list[Expr] = []
        if is_regenerative:
            context["kernel"] = self._kernel()
        else:
            context["ages"] = self._ages()
        (block,) = solved_blocks(self.solver, [self.everything])
        if not is_regenerative:
            system, totals = balance_equations(block, self._entering), self._totals()
            context |= {"system": displays.display(system), "totals": displays.display(totals)}
            sides = [side for pair in (*system, *totals) for side in pair]
        weights = [w for w in block.solution.weights.values() if isinstance(w, Named)]
        weights.sort(key=lambda w: w.serial)
        return context | {
            "letter": math(indexed(block.letter, "i", "tilde") + "(s)"),
            "weights": displays.define(weights),
            "where": displays.where(*weights, *sides),
        }
