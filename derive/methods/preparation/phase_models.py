"""A model with the phases of some of its clocks written out as states (the method of stages)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from string import ascii_lowercase

from derive.algebra.specializing import specialize_all
from derive.laws import family_of, simplest
from derive.laws.declared import resolved
from derive.model.expression import Expr, Frequency, Num, Probability, Sym, Term
from derive.model.records import Distribution, LawDeclaration, Measure, ModelRecord
from derive.model.state_labels import SubscriptedState, state_labels
from derive.model.systems import Diagram, Transition
from derive.model.traversal import laws_in, nodes, substitute, symbols
from derive.runtime.core.phases import MarkovForm, PhaseState, WrittenPhases


def markov_forms(laws: Mapping[str, Distribution]) -> dict[str, MarkovForm]:
    """The phases of those laws that are phase-type, with a known number of phases."""
    return {n: form for n, law in laws.items() if (form := family_of(simplest(law)).markov_form())}


def with_count(law: Distribution, values: Mapping[str, Fraction]) -> Distribution | None:
    """The law with a value for the parameter that counts its phases, as k does in erlang(k, mu)."""
    if markov_forms({"": law}):
        return None
    for name in (name for name in symbols(*law.arguments) if name in values):
        count: dict[Expr, Expr] = {Sym(name): Num(values[name])}
        counted = replace(law, arguments=tuple(substitute(x, count) for x in law.arguments))
        if markov_forms({"": counted}):
            return counted
    return None


def as_expression(value: Expr | int) -> Expr:
    """A weight of a `MarkovForm`, which may be a plain number."""
    return value if isinstance(value, Expr) else Num(value)


class PhaseModel:
    """The process of `source`, for the phase-type `laws`, with the `absorbing` states never left.

    A state with the subscript 2 becomes 2a, 2b, ..., one for each combination of phases. If the
    states must be `numbered`, as those of a kernel are, they are 0, 1, 2, ...
    """

    def __init__(
        self,
        source: ModelRecord,
        laws: Mapping[str, Distribution],
        absorbing: frozenset[str] = frozenset(),
        numbered: bool = False,
    ):
        self.source, self.laws, self.forms = source, laws, markov_forms(laws)
        self._diagram, self._numbered = source.system.as_diagram(), numbered
        moves = [move.as_move(move.weight) for move in self._diagram.transitions]
        self._phases = WrittenPhases(moves, self._diagram.start, self.forms, absorbing)
        self.most_states = self._phases.most_states

    @cached_property
    def _written(self) -> WrittenPhases:
        return self._phases.write()

    @cached_property
    def _names(self) -> dict[str, str]:
        """By the names of `WrittenPhases`, in the order of the source's states and of the phases."""
        found, labels = self._written.states, state_labels(self._diagram.states)
        place = {state: i for i, state in enumerate(self._diagram.states)}
        ordered = sorted(found, key=lambda n: (place[found[n].clocked.state], found[n].phases))
        totals = Counter(own.clocked.state for own in found.values())
        seen: Counter[str] = Counter()
        names: dict[str, str] = {}
        for key in ordered:
            state = found[key].clocked.state
            suffix = _letters(seen[state]) if totals[state] > 1 else ""
            seen[state] += 1
            name = SubscriptedState(f"{state} {suffix}".rstrip())
            name.subscript = str(len(names)) if self._numbered else labels[state] + suffix
            names[key] = name
        return names

    @cached_property
    def states(self) -> dict[str, PhaseState]:
        return {name: self._written.states[key] for key, name in self._names.items()}

    @cached_property
    def parts(self) -> dict[str, list[str]]:
        """The states into which each state of the source is split."""
        found: dict[str, list[str]] = {state: [] for state in self._diagram.states}
        for name, own in self.states.items():
            found[own.clocked.state].append(name)
        return found

    @cached_property
    def model(self) -> ModelRecord:
        """It has the laws of the source, and no measures."""
        names, written = self._names, self._written
        moves = tuple(
            Transition(
                names[move.source],
                names[move.target],
                as_expression(move.weight),
                move.clock,
                frozenset(move.restart),
                None if origin is None else self._diagram.transitions[origin].location,
                frozenset(move.pause),
            )
            for move, origin in zip(written.moves, written.origins, strict=True)
        )
        start = {names[key]: as_expression(p) for key, p in written.start.items()}
        notation = replace(self._diagram.notation, is_remaining=False)
        return replace(
            self.source,
            system=Diagram(tuple(names.values()), start, moves, notation=notation),
            measures={},
            studies=(),
            ranged=None,
            unroller=None,
            state_meanings={},
            state_sets={},
        )

    def term(self, term: Term) -> Term:
        """A probability is that of all the phases of its states, and a frequency likewise."""
        absorbing = frozenset(part for state in term.absorbing for part in self.parts[state])
        if isinstance(term, Frequency):
            wanted = set(term.transitions)
            moves = (i for i, origin in enumerate(self._written.origins) if origin in wanted)
            return Frequency(tuple(moves), absorbing, term.order)
        states = tuple(part for state in term.states for part in self.parts[state])
        return Probability(states, absorbing, term.order)

    def translated(self, expression: Expr) -> Expr:
        terms = (node for node in nodes(expression) if isinstance(node, Term))
        return substitute(expression, {term: self.term(term) for term in terms})

    def _declared(self, law: LawDeclaration) -> LawDeclaration:
        """With the written-out laws put in."""
        default = resolved(law.name, {law.name: law.default, **self.laws})
        is_stated = law.is_never_general or law.name in self.laws
        return replace(law, default=default, is_stated=is_stated, member_of=None)

    def with_measures(self, measures: Sequence[Measure]) -> ModelRecord:
        """A model that stands by itself. It declares a written-out law only if it still names it."""
        values = specialize_all([self.translated(m.expression) for m in measures], self.laws)
        named = laws_in(*values, *(move.weight for move in self.model.system.transitions))
        laws = {
            name: self._declared(law)
            for name, law in self.source.laws.items()
            if name not in self.laws or name in named
        }
        own = zip(measures, values, strict=True)
        return replace(
            self.model,
            laws=laws,
            indexed_laws={},
            measures={m.name: replace(m, expression=x) for m, x in own},
        )


def _letters(number: int) -> str:
    """a, b, ..., z, aa, ab, ..."""
    before, last = divmod(number, len(ascii_lowercase))
    return (_letters(before - 1) if before else "") + ascii_lowercase[last]
