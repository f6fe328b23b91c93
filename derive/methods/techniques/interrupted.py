"""Both techniques for a diagram whose general clocks are paused.

Each excursion is solved at the same s, and folded into the period that it interrupts. If it begins
at the rate a and comes back to the same state with the transform E(s), that state's outflow a
becomes a - a E(s). So a time G with pauses H is completed with the transform G~(s + a - a H~(s)).
A return to another state is a move at the rate a E_j(s), any other end leaves the period at such a
rate, and what the excursion earns is earned at a times that for each unit of the clock's age.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from derive.algebra.cycle import Cycle
from derive.algebra.elimination import Naming, Network, solve
from derive.language.models.kernel import kernel_name
from derive.methods.preparation.excursions import Arrival, Crossing, Excursion, PausedPeriod
from derive.methods.preparation.refusals import excursions_of
from derive.methods.techniques.naming import Namer
from derive.methods.techniques.supplementary import Supplementary
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Named,
    NamedPassage,
    Num,
    Role,
    S,
    Sym,
    Term,
    add,
    kernel_subscript,
)
from derive.model.systems import Diagram, TimeFunction
from derive.model.traversal import laws_in, size
from derive.runtime.core.clock_states import ClockState
from derive.runtime.core.periods import Move

# What an excursion gives, and an outflow that holds it, are named if they have more symbols than these.
_LONGEST_UNNAMED, _LONGEST_RATE = 7, 9


class Earning(NamedTuple):
    """1 for each unit of time in `states`, and for each of the `transitions` that is taken."""

    states: frozenset[str]
    transitions: tuple[int, ...] = ()


class Folded(NamedTuple):
    """A period with its excursions folded in, and the moves that end it, by where they lead."""

    cycle: Cycle
    endings: Mapping[Arrival, list[Move]]


class Solved(NamedTuple):
    """The transform of the time to each end of an excursion; `weights` over `divisor` solve its network."""

    ends: Mapping[Arrival, Expr]
    weights: Mapping[ClockState, Expr]
    divisor: Expr


class Interrupted(Supplementary):
    """With `is_regenerative`, the outermost equations are those of renewal, in q_ij, p_ij and mu_i.

    Unless it `subtracts`, a - a E(s) is written a s T(s), which keeps its digits near s = 0.
    """

    subtracts = True

    def __init__(self, diagram: Diagram, namer: Namer, is_regenerative: bool):
        super().__init__(diagram, namer)
        self.is_regenerative = is_regenerative
        self.all_time = Earning(frozenset(diagram.states))
        self._wholes: dict[frozenset[str], Excursion] = {}
        self._folded: dict[tuple[PausedPeriod, Expr], Folded] = {}
        self._solved: dict[tuple[Excursion, Expr], Solved] = {}
        self._short: dict[Expr, Expr] = {}
        self._kernel: dict[tuple[str, str, str], Named] = {}

    def whole(self, absorbing: frozenset[str]) -> Excursion:
        if absorbing not in self._wholes:
            self._wholes[absorbing] = excursions_of(self.diagram, absorbing)
        return self._wholes[absorbing]

    def unknown(self, term: Term, node: str) -> tuple[str, str] | None:
        if self.is_regenerative:
            return None
        is_aged = self.diagram.clocks[node] and node not in term.absorbing
        return self.letter_of(term), "0,s" if is_aged else "s"

    def folded(self, period: PausedPeriod, at: Expr) -> Folded:
        if (period, at) not in self._folded:
            endings: dict[Arrival, list[Move]] = {}
            for crossing in period.leaving:
                move = period.move(crossing, crossing.move.weight)
                endings.setdefault(crossing.arrival, []).append(move)
            inner, leaving = [], []
            for crossing, excursion in period.pausing:
                rate = crossing.move.weight
                flows = {end: rate * e for end, e in self.solved(excursion, at).ends.items()}
                for end, flow in flows.items():
                    if excursion.resumes(end):
                        inner.append(period.move(crossing, flow, end.target))
                    else:
                        leaving.append(period.move(crossing, flow))
                        endings.setdefault(end, []).append(leaving[-1])
                if at != ZERO:  # What the transform loses over the length of the excursion.
                    loss = (
                        add(rate, *(-flow for flow in flows.values()))
                        if self.subtracts
                        else rate * at * self.total(excursion, self.all_time, at)
                    )
                    leaving.append(period.move(crossing, loss))
            self._folded[period, at] = Folded(period.cycle(inner, leaving), endings)
        return self._folded[period, at]

    def _with_named_rates(self, function: TimeFunction, at: Expr) -> TimeFunction:
        """An outflow that holds the transforms of pauses is long, and is written many times."""

        def named(rate: Expr) -> Expr:
            is_long = size(rate) > _LONGEST_RATE and bool(laws_in(rate))
            return self._named(rate, at, "outflow with pauses", "r rho") if is_long else rate

        return tuple(piece._replace(rates=tuple(map(named, piece.rates))) for piece in function)

    def transform(self, function: TimeFunction, at: Expr) -> Expr:
        return super().transform(self._with_named_rates(function, at), at)

    def function(self, period: PausedPeriod, state: ClockState, at: Expr) -> TimeFunction:
        """The probability of a state at each age, with the time in pauses discounted at `at`."""
        found = self.folded(period, at).cycle.function(period.name(state))
        return self._with_named_rates(found, at)

    def flows(self, period: PausedPeriod, at: Expr, by_entry: bool = False) -> dict[Arrival, Expr]:
        """For each entry into a period, or where it has no clock, for each unit of its probability."""
        cycle, endings = self.folded(period, at)
        if cycle.clocks or by_entry:
            if at == ZERO and len(endings) == 1:
                return dict.fromkeys(endings, ONE)
            return {end: self.transform(cycle.flow(moves), at) for end, moves in endings.items()}
        own = Arrival(period.origin)
        return {
            end: add(*(m.weight for m in moves)) for end, moves in endings.items() if end != own
        }

    def earned(
        self, period: PausedPeriod, earning: Earning, at: Expr, by_entry: bool = False
    ) -> Expr:
        """The transform of what a period earns, its excursions included, in the units of `flows`."""
        cycle = self.folded(period, at).cycle
        rates = {state: [ONE] if state.state in earning.states else [] for state in period.states}
        counted: list[Move] = []

        def count(crossing: Crossing) -> None:
            weight = earning.transitions.count(crossing.number) * crossing.move.weight
            if not crossing.move.clock:
                rates[crossing.source].append(weight)
            elif weight != ZERO:
                counted.append(period.move(crossing, weight))

        for crossing in (*period.inner, *period.leaving):
            count(crossing)
        for crossing, excursion in period.pausing:
            count(crossing)
            rates[crossing.source].append(crossing.move.weight * self.total(excursion, earning, at))
        if not cycle.clocks and not by_entry:
            return add(*rates[period.origin])
        alike: dict[Expr, list[str]] = {}
        for state, own in rates.items():
            alike.setdefault(add(*own), []).append(period.name(state))
        alike.pop(ZERO, None)
        stays = (rate * self.transform(cycle.presence(own), at) for rate, own in alike.items())
        return add(*stays, self.transform(cycle.flow(counted), at))

    def solved(self, excursion: Excursion, at: Expr) -> Solved:
        if (excursion, at) not in self._solved:
            self._solved[excursion, at] = self._solve(excursion, at)
        return self._solved[excursion, at]

    def _solve(self, excursion: Excursion, at: Expr) -> Solved:
        node = {origin: str(number) for number, origin in enumerate(excursion.periods)}
        rows = {origin: self.flows(period, at) for origin, period in excursion.periods.items()}
        flows, exits, diagonal = {}, {}, {}
        for origin, row in rows.items():
            i = node[origin]
            flows[i] = {node[to.target]: f for to, f in row.items() if to not in excursion.ends}
            exits[i] = add(*(f for to, f in row.items() if to in excursion.ends))
            diagonal[i] = ONE if origin.running else add(at, *row.values())

        def step(value: Expr) -> Expr:
            return self._named(value, at, "step of a pause", "e f")

        network = Network({"0": ONE}, flows, exits, diagonal, dict.fromkeys(flows, ZERO))
        naming = Naming(step, lambda _, value: step(value))
        solution = solve(network, ["0"], naming, subtract=at != ZERO)
        weights = {origin: solution.weights[i] for origin, i in node.items()}
        divisor: Expr = ONE
        if at == ZERO:
            escapes = add(*(exits[i] * w for i, w in solution.weights.items()))
            returns = any("0" in row for row in flows.values())
            divisor = step(escapes) if returns else diagonal["0"]
        if at == ZERO and len(excursion.ends) == 1:
            return Solved({excursion.ends[0]: ONE}, weights, divisor)
        ends = {
            end: add(*(weights[i] * row[end] for i, row in rows.items() if end in row)) / divisor
            for end in excursion.ends
        }
        named = {end: self._named(e, at, "end of a pause", "E F C") for end, e in ends.items()}
        return Solved(named, weights, divisor)

    def total(self, excursion: Excursion, earning: Earning, at: Expr) -> Expr:
        """The transform of what an excursion earns. At 0 and for all time, it is its mean length."""
        _, weights, divisor = self.solved(excursion, at)
        parts = (weights[i] * self.earned(own, earning, at) for i, own in excursion.periods.items())
        return self._named(add(*parts) / divisor, at, "time in a pause", "T U V")

    def _named(self, value: Expr, at: Expr, purpose: str, wishes: str) -> Expr:
        if size(value) <= _LONGEST_UNNAMED:
            return value
        if value not in self._short:
            argument = "s" if at == S else ""
            self._short[value] = self.namer.numbered(purpose, wishes, value, Role.KERNEL, argument)
        return self._short[value]

    def network(self, term: Term, at: Expr) -> Network:
        flows: dict[str, dict[str, Expr]] = {}
        diagonal, sojourn = {}, {}
        for (state, clocks, _), period in self.whole(term.absorbing).periods.items():
            by_entry = self._is_by_entry(period)
            row = {to.target.state: f for to, f in self.flows(period, at, by_entry).items()}
            sojourn[state] = self.earned(period, self.all_time, at, by_entry)
            if by_entry:
                row = {target: self._passage(state, target, f, at) for target, f in row.items()}
                sojourn[state] = self._sojourn(period, sojourn[state], at)
            flows[state] = row
            diagonal[state] = ONE if clocks or by_entry else add(at, *row.values())
        return Network(self.diagram.start, flows, dict.fromkeys(flows, ZERO), diagonal, sojourn)

    def rewards(self, term: Term, at: Expr) -> dict[str, Expr]:
        earning, found = Earning(frozenset(term.states), tuple(term.transitions)), {}
        for origin, period in self.whole(term.absorbing).periods.items():
            by_entry = self._is_by_entry(period)
            value = self.earned(period, earning, at, by_entry)
            if by_entry and value == self.earned(period, self.all_time, at, by_entry):
                value = self._sojourn(period, value, at)
            if value != ZERO:
                found[origin.state] = value
        return found

    def _is_by_entry(self, period: PausedPeriod) -> bool:
        return self.is_regenerative and any(period.endings())

    def _passage(self, source: str, target: str, value: Expr, at: Expr) -> Expr:
        """q_ij~(s) by name, which at 0 is p_ij."""
        index = kernel_subscript(kernel_name(self.label(source), self.label(target), ()))
        letter = "q" if at == S else "p"
        while (letter + index).replace("_", "") in self.namer.user_names:
            letter = self.namer.letter_for("clashing " + letter, "pi", "r")
        return self._constant(NamedPassage, letter, index, value, at)

    def _sojourn(self, period: PausedPeriod, value: Expr, at: Expr) -> Expr:
        """The mean time to the next regeneration by name: mu_i, or nu_i if other states are passed."""
        if at != ZERO:
            return value
        if period.pausing or len(period.states) > 1:
            letter = self.namer.letter_for("cycle", "nu", "eta")
        else:
            letter = self.namer.letter_for("sojourn", "mu", "tau")
        return self._constant(Named, letter, self.label(period.origin.state), value, at)

    def _constant(self, kind: type[Named], letter: str, index: str, value: Expr, at: Expr) -> Expr:
        if at not in (S, ZERO) or isinstance(value, Num | Sym):
            return value
        argument = "s" if at == S else ""
        # Making states absorbing can change a constant, which then needs a name of its own.
        while True:
            fresh = kind(letter, index, value, Role.KERNEL, argument)
            named = self._kernel.setdefault((letter, index, argument), fresh)
            if named.definition == value:
                return named
            index += "_b"
