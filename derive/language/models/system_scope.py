"""The terms that list the states and transitions of a system, plain or ranged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

from derive.errors import DeriveError, did_you_mean
from derive.language.expressions.scope import Names, Scope, V, spellings
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.models.indexed_laws import law_functions
from derive.language.models.measure_integrals import (
    IntegralError,
    at_time,
)
from derive.language.models.ranged_terms import MemberReader
from derive.language.models.unrolled_measures import MeasureUnroller
from derive.language.text.snippets import Snippet
from derive.model.expression import (
    ZERO,
    Expr,
    Frequency,
    Named,
    Probability,
    Role,
    mul,
)
from derive.model.label_terms import InLabels, LabelExits, LabelFlow, NotYetIn
from derive.model.law_members import LawMember, with_open_indices
from derive.model.operators import (
    Accumulated,
    Average,
)
from derive.model.partial_measures import meaningful
from derive.model.ranged import RangedSystem, member
from derive.model.ranged_terms import (
    RangedFrequency,
    RangedLeaving,
    RangedProbability,
    RangedReliability,
    RangedUnknown,
)
from derive.model.records import LawDeclaration, ModelRecord, Parameter
from derive.model.systems import System


class SystemScope(Scope):
    """The part of `MeasureScope` that picks states and transitions, and unrolls ranged terms."""

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        laws: Mapping[str, LawDeclaration],
        system: System,
    ):
        super().__init__(parameters, laws)
        self.states = spellings(system.states)
        self.measures: Names[Expr | Snippet] = Names()
        self.system, self.declarations = system, parameters
        # Of a ranged model: its record, its indexed names, and the sizes at which it is `system`.
        self.ranged: RangedSystem | None = None
        self.indexed: Mapping[str, int] = {}
        self.sizes: Mapping[str, int] = {}
        self.indexed_laws: Mapping[str, LawDeclaration] = {}
        self.is_symbolic = self.is_discrete = False
        # Of a PRISM program: the states of each label, which are not listed if it `is_unexplored`.
        self.state_sets: Mapping[str, tuple[str, ...]] = {}
        self.is_unexplored = False

    def use_model(self, model: ModelRecord) -> None:
        """Know the measures, the members and the sizes of a model that has been read."""
        known = {name: measure.expression for name, measure in meaningful(model.measures).items()}
        if model.ranged:  # One with no meaning at these sizes says so when it is unrolled.
            symbolic = model.ranged.measures
            known = {
                name: known[name] if name in known else symbolic[name] for name in model.measures
            }
        self._know(known)
        self.state_sets, self.is_unexplored = model.state_sets, bool(model.unexplored)
        self.is_discrete = model.is_discrete
        if model.ranged:
            self.ranged, self.indexed, self.sizes = model.ranged, model.ranged.indexed, model.sizes
            self.indexed_laws = model.indexed_laws

    def keep_symbolic(self) -> None:
        """From now on, leave the sizes, sums and ranged terms of a ranged model as they are."""
        self.is_symbolic = True
        if self.ranged:
            self._know(self.ranged.measures)

    def _know(self, measures: Mapping[str, Expr]) -> None:
        self.measures = Names((n, Named(n, "", x, Role.MEASURE)) for n, x in measures.items())

    def read(self, snippet: Snippet) -> Expr:
        return self.unrolled(super().read(snippet), snippet)

    def unrolled(self, value: Expr, snippet: Snippet) -> Expr:
        """An expression at the sizes of the model, in the terms of its system."""
        if self.ranged is None or self.is_symbolic:
            return value
        try:
            return MeasureUnroller(self.ranged, self.system, self.sizes)(value)
        except DeriveError as error:
            raise snippet.error(error.cause, error.hint, kind=type(error)) from None

    @property
    def _members(self) -> MemberReader:
        return MemberReader(self, self.indexed, self.states, self.indexed_laws)

    def has_function(self, name: str) -> bool:
        return super().has_function(name) or (name == "mean" and bool(self.indexed_laws))

    def is_law(self, node: Node) -> bool:
        return self.text_of(node) in self.laws or self._members.is_law(node)

    def pick(self, node: Node, names: Names[V], what: str) -> V:
        if names is self.laws and self._members.is_law(node):
            if node.kind == NodeKind.NAME:
                written = self.indexed_laws[node.value].written
                raise self.error(node, f"{node.value} needs an index, as in {written}")
            return cast("V", LawMember(self._members.member(node)))
        return super().pick(node, names, what)

    def build(self, node: Node) -> Expr:
        value = super().build(node)
        is_call = self.indexed_laws and node.kind == NodeKind.CALL
        return with_open_indices(value) if is_call else value

    def _member_function(self, node: Node) -> Expr:
        """G[n]~(z), G[n](T) or Gbar[n](T), read as the function of a plain law."""
        head, *arguments = node.children if node.value == "[]()" else (node,)
        found = self._members.member(head)
        if not arguments:
            raise self.error(node, f"'{found!r}' is a function and needs an argument")
        kind, law = law_functions(self.indexed_laws)[found.name]
        self.law_functions[repr(found)] = kind, LawMember(member(law.name, *found.indices))
        return self.call(node._replace(value=repr(found), children=tuple(arguments)))

    def _member(self, node: Node, ranged: RangedSystem) -> Expr:
        """A rate a_n, or a state's probability or an unknown, as P_n or P_n(t)."""
        head, *times = node.children if node.value == "[]()" else (node,)
        if head.children[0].value in law_functions(self.indexed_laws):
            return self._member_function(node)
        if node.marks or len(times) > 1:
            hint = "A measure has the probability of a state at all ages together, as P_n(t)."
            raise self.error(node, f"{self.text_of(node)} has no meaning here", hint)
        found = self._members.member(head)
        if found.name in ranged.rates:
            return mul(found, *map(self.build, times))
        term = RangedProbability(found) if self.system.states else RangedUnknown(found)
        try:
            return at_time(term, self.build(times[0])) if times else term
        except IntegralError as error:
            raise self.error(node, str(error)) from None

    def _mean_stay(self, node: Node) -> Expr:
        """In the long run: the share of time in the states, over the rate of leaving them."""
        if self.ranged:
            items = self._members.listed(node)
            return Average(RangedProbability(*items)) / Average(RangedLeaving(*items))
        if self.is_unexplored:
            labels = self._labels(node)
            return Average(InLabels(labels)) / Average(LabelExits(labels))
        states = self._listed_states(node)
        leaving = tuple(
            i
            for i, move in enumerate(self.system.transitions)
            if move.source in states and move.target not in states
        )
        if not leaving:
            raise self.error(node, "no transition leaves these states, so a stay has no end")
        return Average(Probability(states)) / Average(Frequency(leaving))

    def _labels(self, node: Node) -> tuple[str, ...]:
        names = Names((name, name) for name in self.state_sets)
        return tuple(self.pick(child, names, "label") for child in node.children)

    def _listed_states(self, node: Node) -> tuple[str, ...]:
        listed = [state for child in node.children for state in self._states_of(child)]
        if node.children and not listed:
            raise self.error(node, "no state that can be reached has this label")
        return tuple(dict.fromkeys(listed))

    def _states_of(self, node: Node) -> tuple[str, ...]:
        """Those of a label, or one by its name."""
        if self.text_of(node) in self.state_sets:
            return self.state_sets[self.text_of(node)]
        return (self.pick(node, self.states, "state"),)

    def _probability(self, node: Node) -> Expr:
        if self.ranged:
            return RangedProbability(*self._members.listed(node))
        if self.is_unexplored:
            return InLabels(self._labels(node))
        return Probability(self._listed_states(node))

    def _reliability(self, node: Node) -> Expr:
        if self.ranged:
            return RangedReliability(*self._members.listed(node))
        if self.is_unexplored:
            return NotYetIn(self._labels(node))
        failed = frozenset(self._listed_states(node))
        return Probability(tuple(state for state in self.states if state not in failed), failed)

    def _mean_time_to(self, node: Node) -> Expr:
        return Accumulated(self._reliability(node), ZERO)

    def _frequency(self, node: Node) -> Expr:
        if self.ranged:
            return RangedFrequency(*self._members.listed(node, transitions=True))
        if self.is_unexplored:
            if plain := [child for child in node.children if child.kind != NodeKind.ARROW]:
                usage = "Write frequency(up -> down), with labels."
                raise self.error(plain[0], "frequency counts transitions", usage)
            return LabelFlow(tuple(LabelFlow.ARROW.join(self._labels(x)) for x in node.children))
        moves = self.system.transitions
        picked: set[int] = set()
        for child in node.children:
            is_arrow = child.kind == NodeKind.ARROW
            if is_arrow and any(self.text_of(end) in self.state_sets for end in child.children):
                first, second = map(set, map(self._states_of, child.children))
                picked |= {
                    i for i, m in enumerate(moves) if m.source in first and m.target in second
                }
                continue
            if is_arrow:
                ends = tuple(self.pick(end, self.states, "state") for end in child.children)
                found = {i for i, move in enumerate(moves) if (move.source, move.target) == ends}
                arrows = (f"{move.source} -> {move.target}" for move in moves)
                hint = None if found else did_you_mean(" -> ".join(ends), arrows)
            elif self.text_of(child) in self.states and self.text_of(child) not in self.laws:
                raise self.error(
                    child, "frequency counts transitions or clocks", "Write frequency(A -> B)."
                )
            else:
                clock, hint = self.pick(child, self.laws, "law"), None
                found = {i for i, move in enumerate(moves) if move.clock == clock}
            if not found:
                raise self.error(child, f"there is no transition {self.text_of(child)}", hint)
            picked |= found
        return Frequency(tuple(sorted(picked))) if picked else ZERO
