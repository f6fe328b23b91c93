"""The supplementary-variable equations in time, where a paused clock keeps its age as a variable."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable

from derive.emit.latex.displays import Displays, listed, math
from derive.emit.latex.symbols import indexed, symbol, verbatim
from derive.methods.techniques.naming import Namer
from derive.model.expression import ONE, ZERO, Expr, Factor, FactorKind, add
from derive.model.systems import Diagram, Transition
from derive.runtime.core.clock_states import ClockMove, ClockState, clock_graph

_AGE_LETTERS = "xyzuvw"


def partial(variable: str) -> Expr:
    return verbatim(f"\\frac{{\\partial}}{{\\partial {variable}}}")


def _age_letters(states: Collection[ClockState], taken: Collection[str]) -> dict[str, str] | None:
    """Clocks that run together share a letter, and those that are paused meanwhile have others."""
    groups: list[frozenset[str]] = []
    for state in (state for state in states if state.running):
        joined = state.running.union(*(group for group in groups if group & state.running))
        groups = [*(group for group in groups if not group & joined), joined]
    depth = {g: max(len(s.paused) for s in states if s.running & g) for g in groups}
    letters: dict[str, str] = {}
    spare = [letter for letter in _AGE_LETTERS if letter == "x" or letter not in taken]
    for group in sorted(groups, key=lambda g: (depth[g], sorted(g))):
        beside = {letters.get(c) for s in states if group & set(s.clocks) for c in s.clocks}
        letter = next((letter for letter in spare if letter not in beside), None)
        if letter is None or any(group & s.running and group & s.paused for s in states):
            return None
        letters |= dict.fromkeys(group, letter)
    return letters


class FrozenAges:
    """A state has a density in the age of each clock that runs or is paused there."""

    def __init__(self, diagram: Diagram, namer: Namer, displays: Displays):
        self.diagram, self.namer, self.displays = diagram, namer, displays
        moves = [move.as_move(move.weight) for move in diagram.transitions]
        self.graph = clock_graph(moves, diagram.start)
        place = {state: number for number, state in enumerate(diagram.states)}
        self.states = sorted(self.graph.leaving, key=lambda s: (place[s.state], sorted(s.paused)))
        self._versions = Counter(state.state for state in self.states)
        letters = _age_letters(self.states, namer.user_names)
        self.has_letters = letters is not None
        self._letters = letters or {clock: "x" for s in self.states for clock in s.clocks}

    def ages(self, clocks: Iterable[str]) -> list[str]:
        return sorted({self._letters[clock] for clock in clocks}, key=_AGE_LETTERS.index)

    def p(self, state: ClockState, *arguments: str) -> Expr:
        """A superscript has the paused clocks, where they depend on the way into the state."""
        accent = "tilde" if arguments[-1] == "s" else ""
        head = indexed(self.namer.state_letter, self.namer.labels[state.state], accent)
        if state.paused and self._versions[state.state] > 1:
            head += f"^{{{','.join(map(symbol, sorted(state.paused)))}}}"
        return verbatim(f"{head}({','.join(arguments)})")

    def hazard(self, clock: str) -> Expr:
        function = Factor(clock, FactorKind.HAZARD)
        return verbatim(self.displays.printer.law_function(function, self._letters[clock]))

    def _flow(self, source: ClockState, move: Transition, kept: frozenset[str]) -> Expr:
        """The rate of a transition, integrated over the ages that it does not keep."""
        ages = self.ages(source.clocks)
        density = (self.hazard(move.clock) if move.clock else ONE) * self.p(source, *ages, "t")
        lost = [age for age in ages if age not in self.ages(kept)]
        if not lost:
            return move.weight * density
        signs, ends = "\\int_0^\\infty " * len(lost), "".join(f" \\, d{age}" for age in lost)
        return move.weight * verbatim(signs + self.displays.printer(density) + ends)

    def _moves(self, source: ClockState) -> list[tuple[Transition, ClockMove]]:
        """Without the loops that change nothing."""
        pairs = ((self.diagram.transitions[way.number], way) for way in self.graph.leaving[source])
        return [(m, w) for m, w in pairs if w.target != source or w.kept != set(source.clocks)]

    def context(self) -> dict[str, object] | None:
        if not self.has_letters:
            return None
        entering: dict[tuple[ClockState, bool], list[Expr]] = {}
        for source in self.states:
            for move, (_, target, kept) in self._moves(source):
                is_fresh = bool(target.running - kept)
                entering.setdefault((target, is_fresh), []).append(self._flow(source, move, kept))
        equations, boundary, initial = [], [], []
        for state in self.states:
            ages, running = self.ages(state.clocks), self.ages(state.running)
            slopes = map(partial, ["t", *running]) if ages else [verbatim(r"\frac{d}{dt}")]
            rates = (move.weight for move, _ in self._moves(state) if not move.clock)
            operator = add(*slopes, *rates, *map(self.hazard, sorted(state.running)))
            inflow = add(*entering.get((state, False), ()))
            equations.append((operator * self.p(state, *ages, "t"), inflow))
            start = ZERO if state.paused else self.diagram.start.get(state.state, ZERO)
            if running:
                fresh = add(start * verbatim(r"\delta(t)"), *entering.get((state, True), ()))
                at_zero = ("0" if age in running else age for age in ages)
                boundary.append((self.p(state, *at_zero, "t"), fresh))
            elif start != ZERO:
                initial.append((self.p(state, "0"), start))
        meanings = [
            f"{math(age)} of "
            + " or ".join(math(symbol(c)) for c in sorted(self._letters) if self._letters[c] == age)
            for age in self.ages(self._letters)
        ]
        return {
            "ages": listed(meanings),
            "has_versions": max(self._versions.values()) > 1,
            "equations": self.displays.display(equations),
            "boundary": self.displays.display(boundary),
            "initial": self.displays.display(initial, packed=True),
        }
