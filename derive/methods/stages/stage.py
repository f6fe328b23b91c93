"""One stage, from its entry until the next stage or the renewal, as a small model of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from derive.algebra.identity import shortest
from derive.algebra.index_bounds import IndexBounds, tidied
from derive.algebra.specializing import specialize
from derive.errors import NotApplicableError
from derive.laws import exponential_rate
from derive.methods.derivation import Derivation
from derive.methods.stages.matching import Range, matched, may_coincide, member_at, put_in
from derive.model.expression import INFINITY, ONE, ZERO, Expr, Frequency, Integral, Probability, Sym
from derive.model.law_members import LawMember, at_indices, of_members, renamed
from derive.model.operators import Accumulated
from derive.model.ranged import IndexRange, Member, member
from derive.model.records import Distribution, LawDeclaration, ModelRecord
from derive.model.systems import Diagram, Transition
from derive.model.traversal import inline, nodes, rewrite

_MOST_STATES = 16


class Exit(StrEnum):
    """How a stage ends. No state can have these names."""

    ONWARD = "the next stage"
    SKIP = "the one after the next stage"
    RENEWAL = "the first stage"
    ARRIVAL = "the end of the passage"


class Step(NamedTuple):
    """A transition out of one state. A law with no index is a member with none."""

    source: Member
    target: Member
    weight: Expr
    clock: Member | None
    restart: frozenset[Member]
    pause: frozenset[Member]


class Statements:
    """The ranged transitions of a model, at some laws. `fix` puts values in."""

    def __init__(
        self, model: ModelRecord, laws: Mapping[str, Distribution], fix: Callable[[Expr], Expr]
    ):
        assert model.ranged is not None
        self.model, self.ranged, self.laws, self.fix = model, model.ranged, laws, fix

    def ranges(self, ranges: Iterable[IndexRange]) -> list[Range]:
        return [(Sym(r.index), self.fix(r.low), self.fix(r.high)) for r in ranges]

    def fixed(self, pattern: Member) -> Member:
        return member(pattern.name, *map(self.fix, pattern.indices))

    def steps_from(self, state: Member, bounds: IndexBounds) -> list[Step]:
        steps = []
        for move in self.ranged.transitions:
            values = matched([self.fixed(move.source)], self.ranges(move.ranges), [state], bounds)
            if values is None:
                continue
            weight = self.with_rates(put_in(self.fix(move.weight), values), bounds)
            clocks = [self._law(name, values) for name in [move.clock] if name]
            restart, pause = (
                frozenset(self._law(name, values) for name in names)
                for names in (move.restart, move.pause)
            )
            if weight != ZERO:
                target = member_at(self.fixed(move.target), values)
                steps.append(Step(state, target, weight, next(iter(clocks), None), restart, pause))
        return steps

    def _law(self, name: str, values: dict[Expr, Expr]) -> Member:
        if isinstance(name, LawMember):
            return member_at(self.fixed(name.member), values)
        return member(name)

    def with_rates(self, value: Expr, bounds: IndexBounds) -> Expr:
        """The value with each rate that is defined piece by piece written out."""

        def rule(node: Expr) -> Expr | None:
            if not isinstance(node, Member) or node.name in self.model.indexed_laws:
                return None
            for piece in self.ranged.rates.get(node.name, ()):
                own = matched([self.fixed(piece.member)], self.ranges(piece.ranges), [node], bounds)
                if own is not None:
                    if any(
                        isinstance(x, Member) and x.name == node.name for x in nodes(piece.value)
                    ):
                        raise NotApplicableError(f"{node.name} is defined by a recursion")
                    return self.with_rates(put_in(self.fix(piece.value), own), bounds)
            raise NotApplicableError(f"{node!r} is not defined at every size")

        return rewrite(value, rule)

    def distribution(self, clock: Member) -> Distribution | None:
        law = self.laws.get(clock.name)
        return law and law.with_arguments(
            tidied(self.fix(at_indices(x, clock.name, clock.indices))) for x in law.arguments
        )

    def has_age(self, clock: Member) -> bool:
        law = self.distribution(clock)
        return law is None or exponential_rate(law) is None


class Stage:
    """All that follows `entry`, until `exit_at` says of a state that the stage has ended there."""

    def __init__(
        self,
        statements: Statements,
        entry: Member,
        bounds: IndexBounds,
        exit_at: Callable[[Member], Exit | None],
    ):
        self.statements, self.entry, self.bounds = statements, entry, bounds
        self.states, self.steps = [entry], list[Step]()
        self.exits: list[Exit | None] = []
        for state in self.states:
            if not (steps := statements.steps_from(state, bounds)):
                raise NotApplicableError(f"{state!r} is never left")
            self.steps += steps
            for step in steps:
                self.exits.append(exit_at(step.target))
                if self.exits[-1] is None and step.target not in self.states:
                    self.states.append(step.target)
            if len(self.states) > _MOST_STATES:
                raise NotApplicableError("its states do not fall into small stages")
        self._clocks = list(dict.fromkeys(step.clock for step in self.steps if step.clock))
        self._require_regeneration()

    def _running(self, steps: Iterable[Step], state: Member) -> set[Member]:
        clocks = (step.clock for step in steps if step.source == state and step.clock)
        return set(filter(self.statements.has_age, clocks))

    def _require_regeneration(self) -> None:
        """No clock may take an age out of the stage, whether it runs on or is paused."""
        for first, second in combinations(filter(self.statements.has_age, self._clocks), 2):
            if may_coincide(first, second, self.bounds):
                raise NotApplicableError(f"{first!r} and {second!r} are one clock at some stages")
        paused: dict[Member, set[Member]] = {state: set() for state in self.states}
        for _ in self.states:
            for step, way in zip(self.steps, self.exits, strict=True):
                running = self._running(self.steps, step.source)
                kept = ((paused[step.source] - running) | (running & step.pause)) - step.restart
                if way is None:
                    paused[step.target] |= kept
                elif way != Exit.ARRIVAL and kept:
                    raise NotApplicableError(f"{min(kept, key=repr)!r} stays paused after a stage")
        for step, way in zip(self.steps, self.exits, strict=True):
            going = self._running(self.steps, step.source) - {step.clock, *step.restart}
            going = {clock for clock in going if member(clock.name) not in step.restart}
            if way not in (None, Exit.ARRIVAL) and going:
                later = self.statements.steps_from(step.target, self.bounds)
                for clock in self._running(later, step.target):
                    if any(may_coincide(clock, own, self.bounds) for own in going):
                        raise NotApplicableError(f"{clock!r} runs on from one stage into another")

    def _named(self, clocks: frozenset[Member]) -> frozenset[str]:
        """An indexed law without its index stands for all its members."""
        return frozenset(repr(c) for c in self._clocks if c in clocks or member(c.name) in clocks)

    @cached_property
    def _derivation(self) -> Derivation:
        statements, moves = self.statements, []
        for step, way in zip(self.steps, self.exits, strict=True):
            restart, pause = (self._named(x) if way is None else frozenset() for x in step[-2:])
            target, clock = str(way or repr(step.target)), repr(step.clock) if step.clock else None
            moves.append(
                Transition(repr(step.source), target, step.weight, clock, restart, pause=pause)
            )
        states = (*map(repr, self.states), *dict.fromkeys(str(way) for way in self.exits if way))
        model = replace(
            statements.model,
            system=Diagram(states, {repr(self.entry): ONE}, tuple(moves)),
            laws={repr(clock): LawDeclaration(repr(clock)) for clock in self._clocks},
            measures={},
            ranged=None,
            sizes={},
            indexed_laws={},
        )
        laws = {repr(c): law for c in self._clocks if (law := statements.distribution(c))}
        return Derivation(model, None, laws)

    def _total(self, term: Expr) -> Expr:
        result = self._derivation.limit(Accumulated(term, ZERO))
        if result.growth or result.value == INFINITY:
            raise NotApplicableError("it may stay in one stage for ever")
        value = rewrite(shortest(inline(result.value)), self._with_indices)
        return tidied(specialize(value, self.statements.laws))

    def _with_indices(self, node: Expr) -> Expr | None:
        """An integral of members, in the form in which their indices can be changed."""
        named = {factor.name for factor in node.factors} if isinstance(node, Integral) else set()
        members = [clock for clock in self._clocks if clock.indices and repr(clock) in named]
        if len({clock.name for clock in members}) < len(members):
            raise NotApplicableError(f"{' and '.join(map(repr, members))} run at once")
        if not members:
            return None
        return of_members(renamed(node, {repr(clock): clock.name for clock in members}), members)

    def time_in(self, states: Sequence[Member]) -> Expr:
        """The mean time that one pass spends in these states."""
        return self._total(Probability(tuple(map(repr, states)))) if states else ZERO

    def count(self, steps: Sequence[int]) -> Expr:
        """The mean number of these steps in one pass."""
        return self._total(Frequency(tuple(steps))) if steps else ZERO

    def chance(self, way: Exit) -> Expr:
        """The probability that the stage ends so."""
        return self.count([i for i, own in enumerate(self.exits) if own == way])
