"""The transformed equations, written straight from a model's transitions or renewal equations.

Nothing here comes from `methods`: a fault in the engine's kernel must not reach the script.
"""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter

from derive.emit.python.printer import call, plain
from derive.emit.verification.source import Source, assignment, product, total
from derive.errors import NotApplicableError
from derive.model.expression import ZERO, Complement, Term, add
from derive.model.graphs import reachable
from derive.model.systems import SOJOURN, Diagram, Equation, Forcing, Renewal, Transition


def over_s(transform: str, order: int) -> str:
    """The transform of a function that is integrated `order` times."""
    if order == 0:
        return transform
    whole = f"({transform})" if " " in transform else transform
    return f"{whole} {'/' if order > 0 else '*'} s" + (f"**{abs(order)}" if abs(order) > 1 else "")


def declared(unknown: str) -> str:
    return f'{unknown} = Symbol("{unknown}")'


def equation_line(unknown: str, left: str, right: list[str]) -> str:
    return call(f"equations[{unknown}] = Eq", f"{left}, {total(right)}, evaluate=False", indent="")


class _Balance:
    """The supplementary-variable equations of a diagram, with some states never left."""

    def __init__(self, diagram: Diagram, absorbing: frozenset[str], source: Source, letter: str):
        self.diagram, self.absorbing, self.source, self.letter = diagram, absorbing, source, letter
        self.states = list(reachable(diagram.links(absorbing), list(diagram.start)))
        self.left = set(self.states) - absorbing
        self.moves = [m for m in diagram.transitions if m.source in self.left and m.weight != ZERO]

    def _name(self, pattern: str, state: str) -> str:
        return self.source.name((pattern, self.absorbing, state), pattern.format(state))

    def probability(self, state: str) -> str:
        return self._name(self.letter + "_{}", state)

    def _density(self, state: str) -> str:
        return self._name(self.letter.lower() + "_{}", state)

    def _unknown(self, state: str) -> str:
        if self._clocks(state):
            return self._name(self.letter + "_{}_at_0", state)
        return self.probability(state)

    def _clocks(self, state: str) -> tuple[str, ...]:
        return () if state in self.absorbing else self.diagram.clocks[state]

    def _carried(self, move: Transition) -> set[str]:
        running_on = set(self._clocks(move.source)) - {move.clock, *move.restart}
        return running_on & set(self._clocks(move.target))

    def _laws(self, state: str, ending: str | None, without: set[str]) -> list[str]:
        return [
            self.source.density(clock) if clock == ending else self.source.survival(clock)
            for clock in self._clocks(state)
            if clock not in without
        ]

    def flow(self, move: Transition) -> str:
        """The transform of the rate at which a transition occurs."""
        weight = self.source.factor(move.weight)
        if move.clock is None:
            return product(weight, self.probability(move.source))
        laws = self._laws(move.source, move.clock, set())
        return product(weight, f"laplace({product(self._density(move.source), *laws)})")

    def _rate(self, state: str) -> str:
        """The total rate of the moves that end a stay in a state, or set its age to 0."""
        own = [move for move in self.moves if move.source == state and move.clock is None]
        return self.source.bare(
            add(*(m.weight for m in own if m.target != state or not self._carried(m)))
        )

    def _require_closed_form(self, feeding: dict[str, list[Transition]]) -> None:
        """The script integrates over the age at which a rival clock ended only in the simplest case."""
        moves = [move for own in feeding.values() for move in own]
        for move in moves:
            stopped = set(self._clocks(move.source)) - self._carried(move)
            is_simple = (
                stopped == {move.clock}
                and self._rate(move.source) == self._rate(move.target)
                and not feeding[move.source]
                and all(other.source != move.target for other in moves)
            )
            if stopped and not is_simple:
                raise NotApplicableError(
                    f"a clock outlasts a rival from {move.source} to {move.target}, "
                    "and the equation in the age has no closed form"
                )

    def _ages(self) -> list[str]:
        feeding = {
            state: [m for m in self.moves if m.source != m.target == state and self._carried(m)]
            for state in self.states
            if self._clocks(state)
        }
        self._require_closed_form(feeding)
        sources = {state: [move.source for move in moves] for state, moves in feeding.items()}
        try:
            order = list(TopologicalSorter(sources).static_order())
        except CycleError:
            cause = "states form a cycle while a clock runs on, so the kernel has no closed form"
            raise NotApplicableError(cause) from None
        lines = []
        for state in order:
            inflows = [
                product(
                    self.source.factor(move.weight),
                    self._density(move.source),
                    *self._laws(move.source, move.clock, self._carried(move)),
                )
                for move in feeding[state]
            ]
            arguments = [self._rate(state), self._unknown(state)]
            arguments += [total(inflows)] if inflows else []
            density = self._density(state)
            whole = product(density, *self._laws(state, None, set()))
            lines.append(call(f"{density} = decaying", ", ".join(arguments), indent=""))
            lines.append(assignment(self.probability(state), f"laplace({whole})"))
        return lines

    def lines(self) -> list[str]:
        stopped = plain(", ".join(sorted(self.absorbing)))
        lines = ["", f"# With these states never left: {stopped}" if stopped else "# All states"]
        lines += [declared(self._unknown(state)) for state in self.states]
        if ages := self._ages():
            lines += [
                "# At age x, a state's density has the transform exp(-s x) p(x) times the survival",
                "# functions of its clocks. Its unknown is the boundary value p(0).",
                *ages,
            ]
        for state in self.states:
            start = self.diagram.start.get(state, ZERO)
            right = [self.source.bare(start)] if start != ZERO else []
            right += [
                self.flow(m) for m in self.moves if m.target == state and not self._carried(m)
            ]
            left = unknown = self._unknown(state)
            if not self._clocks(state):
                left = f"(s + {self._rate(state)}) * {unknown}".replace("(s + 0)", "s")
            lines.append(equation_line(unknown, left, right))
        return lines


class DiagramEquations:
    """One set of equations for each set of absorbing states that a term has asked for."""

    def __init__(self, diagram: Diagram, source: Source):
        if diagram.has_pauses:
            raise NotApplicableError(
                "the script has one age in each state, and a paused clock needs a second",
                hint="derive simulate gives an independent check.",
            )
        self.diagram, self.source = diagram, source
        self.lines: list[str] = []
        self._sets: dict[frozenset[str], _Balance] = {}

    def transform(self, term: Term) -> str:
        if term.absorbing not in self._sets:
            fresh = _Balance(
                self.diagram, term.absorbing, self.source, "R" if term.absorbing else "P"
            )
            self.lines += fresh.lines()
            self._sets[term.absorbing] = fresh
        balance = self._sets[term.absorbing]
        moves = [self.diagram.transitions[index] for index in term.transitions]
        parts = [balance.probability(state) for state in term.states if state in balance.states]
        parts += [balance.flow(move) for move in moves if move.source in balance.left]
        return over_s(total(parts), term.order)


class RenewalEquations:
    """The renewal equations that the terms asked for depend on."""

    def __init__(self, renewal: Renewal, source: Source):
        self.renewal, self.source = renewal, source
        self.lines: list[str] = []
        self._stated: set[str] = set()
        self._kernels: set[str] = set()

    def _unknown(self, name: str) -> str:
        return self.source.name(("unknown", name), name)

    def _kernel(self, q: str) -> str:
        if not q:
            return "1"
        name = self.source.name(("kernel", q), q)
        if q not in self._kernels:
            self.lines.append(assignment(name, self.source.transform(self.renewal.function_of(q))))
            self._kernels.add(q)
        return name

    def _forcing(self, item: Forcing, equation: Equation) -> str:
        if item.name in self.renewal.kernel:
            known = self._kernel(item.name)
        elif item.name == SOJOURN:
            ways = [(c, q) for c, q, _ in equation.edges] + list(equation.exits)
            leaving = total([product(self.source.factor(c), self._kernel(q)) for c, q in ways])
            known = f"(1 - ({leaving})) / s"
        else:
            known = self.source.transform(item.function)
            known = f"({known})" if len(item.function) > 1 else known
        return over_s(product(self.source.factor(item.coefficient), known), item.order)

    def transform(self, term: Term) -> str:
        fresh = [e for e in self.renewal.closure(term.unknown) if e.unknown not in self._stated]
        stated = []
        for equation in fresh:
            right = [self._forcing(item, equation) for item in equation.forcing]
            right += [
                product(self.source.factor(c), self._kernel(q), self._unknown(other))
                for c, q, other in equation.edges
            ]
            unknown = self._unknown(equation.unknown)
            stated.append(equation_line(unknown, unknown, right))
        self.lines += [*(declared(self._unknown(e.unknown)) for e in fresh), *stated]
        self._stated.update(equation.unknown for equation in fresh)
        unknown = self._unknown(term.unknown)
        return over_s(f"1 / s - {unknown}" if isinstance(term, Complement) else unknown, term.order)
