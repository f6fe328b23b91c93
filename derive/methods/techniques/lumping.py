"""Exact lumping of a Markov chain, so that symmetric states are eliminated as one.

States may be merged if a term values them alike and they have the same total rate into every
class (ordinary lumpability). Rates are compared as expressions, so the smaller chain has the
same term at all times, from any start, and for all values of the parameters.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

from derive.methods.techniques.solver import Solver
from derive.methods.techniques.supplementary import Supplementary
from derive.model.expression import ONE, Expr, Frequency, Probability, Term, add
from derive.model.records import ModelRecord
from derive.model.systems import Diagram


def coarsest_partition(
    diagram: Diagram, kinds: Mapping[str, Hashable], absorbing: frozenset[str]
) -> dict[str, str]:
    """For each state, the first of its class. States of different `kinds` stay apart.

    States i and j share a class only if Q(i, C) = Q(j, C) for every class C (Kemeny and Snell 1960).
    Each class in turn splits the others by their rates into it. The largest part of a class that
    has had its turn needs none, so each transition is visited O(log n) times (Valmari and
    Franceschinis 2010).
    """
    inflows: dict[str, list[tuple[str, Expr]]] = {state: [] for state in diagram.states}
    for move in diagram.transitions:
        if move.source not in absorbing:
            inflows[move.target].append((move.source, move.weight))
    by_kind: dict[Hashable, set[str]] = {}
    for state in diagram.states:
        by_kind.setdefault((kinds.get(state), state in absorbing), set()).add(state)
    classes = list(by_kind.values())
    class_of = {state: i for i, members in enumerate(classes) for state in members}
    waiting = set(range(len(classes)))
    while waiting:
        rates: dict[str, list[Expr]] = {}
        for target in classes[waiting.pop()]:
            for source, rate in inflows[target]:
                rates.setdefault(source, []).append(rate)
        splits: dict[int, dict[Expr, set[str]]] = {}
        for source, own in rates.items():
            if len(classes[class_of[source]]) > 1:
                splits.setdefault(class_of[source], {}).setdefault(add(*own), set()).add(source)
        for old, by_rate in splits.items():
            parts = [old]
            for members in by_rate.values():
                if len(members) < len(classes[old]):
                    classes[old] -= members
                    class_of.update(dict.fromkeys(members, len(classes)))
                    parts.append(len(classes))
                    classes.append(members)
            if old not in waiting:
                parts.remove(max(parts, key=lambda part: len(classes[part])))
            waiting.update(parts)
    first: dict[int, str] = {}
    return {state: first.setdefault(class_of[state], state) for state in diagram.states}


class _Classes(Supplementary):
    """Its unknowns belong to classes, so they take neither a state's letter nor its subscript."""

    def label(self, node: str) -> str:
        return str(self.diagram.states.index(node))

    def unknown(self, term: Term, node: str) -> None:
        return None


class _LumpedChain:
    """The first state of each class with its own transitions, led to the classes of their targets."""

    def __init__(self, model: ModelRecord, whole: Solver, first: Mapping[str, str]):
        diagram = model.system.as_diagram()
        self._first = first
        kept = {i: m for i, m in enumerate(diagram.transitions) if first[m.source] == m.source}
        self._index = {old: new for new, old in enumerate(kept)}
        start: dict[str, Expr] = {}
        for state, probability in diagram.start.items():
            start[first[state]] = probability + start.get(first[state], 0)
        moves = tuple(replace(move, target=first[move.target]) for move in kept.values())
        lumped = Diagram(tuple(dict.fromkeys(first.values())), start, moves)
        self.solver = Solver(replace(model, system=lumped), whole.method)
        self.solver.namer = whole.namer
        self.solver.technique = _Classes(lumped, whole.namer)

    def term(self, term: Term) -> Term:
        absorbing = frozenset(self._first[state] for state in term.absorbing)
        states = [state for state in term.states if self._first[state] == state]
        moves = [self._index[i] for i in term.transitions if i in self._index]
        return type(term)((*states, *moves), absorbing, term.order)


class Lumping:
    """The smallest chain for each term. Terms with the same classes share its solution."""

    def __init__(self, model: ModelRecord, whole: Solver, above: int):
        """Only a chain with constant rates and more than `above` states is lumped."""
        self._model, self._whole = model, whole
        system = model.system
        self._applies = (
            isinstance(system, Diagram)
            and system.size > above
            and whole.method == "supplementary"
            and system.remainder is None
            and not any(move.clock for move in system.transitions)
        )
        self._chains: dict[tuple[str, ...], _LumpedChain] = {}
        self._found: dict[Term, _LumpedChain | None] = {}
        self._tries_single_states = True

    @property
    def is_used(self) -> bool:
        return bool(self._chains)

    def __call__(self, term: Term) -> tuple[Solver, Term]:
        """A solver, and the term as that solver knows it."""
        if not self._applies or not isinstance(term, Probability | Frequency):
            return self._whole, term
        plain = term.with_order(0)
        if plain not in self._found:
            self._found[plain] = self._chain(plain)
        chain = self._found[plain]
        return (chain.solver, chain.term(term)) if chain else (self._whole, term)

    def _chain(self, term: Term) -> _LumpedChain | None:
        # Once one state has needed the whole chain, its solution serves the others at no cost.
        is_single = len(term.states) == 1 and not term.absorbing
        if is_single and not self._tries_single_states:
            return None
        diagram = self._model.system.as_diagram()
        rewards: dict[str, Expr] = dict.fromkeys(term.states, ONE)
        for move in (diagram.transitions[i] for i in term.transitions):
            rewards[move.source] = move.weight + rewards.get(move.source, 0)
        first = coarsest_partition(diagram, rewards, term.absorbing)
        if all(first[state] == state for state in first if state not in term.absorbing):
            self._tries_single_states &= not is_single
            return None
        key = tuple(first.values())
        if key not in self._chains:
            self._chains[key] = _LumpedChain(self._model, self._whole, first)
        return self._chains[key]
