"""Closed forms for the terms of a system of components."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

from derive.algebra.elimination import Network
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.components.cause_events import with_cause_events
from derive.methods.components.chains import NUMBERS_HINT, Chain
from derive.methods.components.combination import Chances, Combination, Flows
from derive.methods.components.groups import Dependent, Group, IdleSeries, Tested, Units, group_of
from derive.methods.components.over_time import (
    UnitsOverTime,
    UnrepairedUnits,
    unrepaired_transform,
)
from derive.methods.components.proof_tests import CycleAverages
from derive.methods.components.readings import frequency, importance_ratio
from derive.methods.components.structure import Structure, too_long
from derive.methods.components.worksheet import Draft, Worksheet
from derive.methods.techniques.naming import Namer
from derive.methods.techniques.solver import Limit, Solver, choose_method
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Expr,
    Frequency,
    Importance,
    Num,
    Probability,
    S,
    Term,
    add,
)
from derive.model.expression.terms import RiskReductionWorth
from derive.model.records import ModelRecord
from derive.model.systems import DOWN, UP, Components
from derive.runtime.components.first_failure import bearing_on
from derive.runtime.components.layout import Gate

UnitsKind = TypeVar("UnitsKind", bound=Units)


class ComponentSolver(Solver):
    """Long-run values factor over the independent groups. Times to failure and transforms do not,
    and come from the joint chain, unless nothing is repaired.

    `groups` lists each `Group` that bears on the system, with its `members`, `kind`, `quantities`
    and `joint` model. A common cause among fixed probabilities is a group too, and its index is in
    that group's own `layout`. Unless it `subtracts`, the formulas are longer and have fewer differences.
    """

    def __init__(self, model: ModelRecord, method: str | None = None, subtracts: bool = True):
        assert isinstance(model.system, Components)
        self.method, self.namer = choose_method(model, method), Namer(model)
        self._written, self._method = model.system.layout, method
        self._layout, self._struck = with_cause_events(self._written)
        self._model = replace(model, system=replace(model.system, layout=self._layout))
        self._by_up = model.system.is_block_diagram
        self._sheet = Worksheet(self.namer, subtracts)
        self._bearing = bearing_on(self._layout, self._layout.used())
        self._chains: dict[bool, Chain] = {}
        self._averages: dict[Term, Limit] = {}

    def network(self, term: Term, at: Expr) -> Network:
        """It has no `technique` of its own, either."""
        raise NotApplicableError(
            "this needs the equations of a diagram, and the model is one of components",
            hint="derive convert writes a small system as a diagram.",
        )

    @cached_property
    def groups(self) -> list[Group]:
        bearing = set(self._bearing)
        return [
            group_of(self._model, own, self._sheet, self._method, self._is_by_up(own[0]))
            for own in self._layout.groups()
            if own[0] in bearing
        ]

    @cached_property
    def _parents(self) -> dict[int, list[Gate]]:
        parents: dict[int, list[Gate]] = {}
        for gate in self._layout.gates:
            for event in gate.inputs:
                parents.setdefault(event, []).append(gate)
        return parents

    def _is_by_up(self, index: int) -> bool:
        """Whether a component is written by its availability, as in a block diagram unless in parallel."""
        gates = self._parents.get(index, [])
        return self._by_up and not (len(gates) == 1 and 1 < gates[0].least == len(gates[0].inputs))

    @cached_property
    def _tests(self) -> CycleAverages:
        tested = [i for group in self.groups if isinstance(group, Tested) for i in group.members]
        return CycleAverages(self._layout, tested, self._sheet)

    @cached_property
    def _apart(self) -> list[tuple[tuple[int, ...], Group | None]]:
        """The groups of the structure. Each tested component is one, as is each that bears on nothing."""
        whole = [group for group in self.groups if not isinstance(group, Tested)]
        rest = set(range(len(self._layout.components))).difference(*(g.members for g in whole))
        return [*((group.members, group) for group in whole), *(((i,), None) for i in sorted(rest))]

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self._layout.gates, [members for members, _ in self._apart])

    @cached_property
    def _long_run(self) -> Combination:
        def chances(number: int) -> Chances:
            (index, *_), group = self._apart[number]
            if group:
                return group.chances
            self._tests.require_solvable(index)
            return {0: self._tests.works[index], 1: 1 - self._tests.works[index]}

        return Combination(self._structure, chances, self._sheet, self._by_up)

    @contextmanager
    def _within_limits(self) -> Iterator[None]:
        self._structure.renew_allowance()
        try:
            yield
        except RecursionError:
            raise too_long() from None

    def _finished(self, value: Expr, sheet: Worksheet | None = None) -> Expr:
        """A result needs no name of its own."""
        if isinstance(value, Draft) and not value.index:
            value = value.definition
        return (sheet or self._sheet).finished(value)

    def _without_absorption(self, term: Term) -> Term | None:
        """The same term with no absorbing states, if a system that is down stays so anyway."""
        if UP in term.absorbing:
            raise NotApplicableError(
                "components give the first time down, but not the first time up"
            )
        parts = (self._layout.components[i] for i in self._bearing)
        if term.absorbing and (not self._layout.is_coherent or any(p.is_restored for p in parts)):
            return None
        return type(term)(term.targets, frozenset(), term.order)

    def _by_chain(self, term: Term, ask: Callable[[Solver, Term], Limit]) -> Limit:
        if isinstance(term, Importance):
            raise NotApplicableError(
                f"{term.spelling} has a formula only in the long run, and over time where every "
                "unit has its own"
            )
        stops = bool(term.absorbing)
        if stops not in self._chains:
            first = self.groups[0]
            is_whole = not stops and len(self.groups) == 1 and isinstance(first, Dependent)
            self._chains[stops] = (
                first.chain
                if is_whole and isinstance(first, Dependent)
                else Chain(self._model, self._method, self._sheet, stops=stops)
            )
        chain = self._chains[stops]
        return chain.answer(chain.joint.translated(term), ask)

    def average(self, term: Term) -> Limit:
        """The long-run value. Under proof tests, it is the average over their common period."""
        term = term.with_order(0)
        if term not in self._averages:
            with self._within_limits():
                self._averages[term] = self._average(term)
        return self._averages[term]

    def _average(self, term: Term) -> Limit:
        plain = self._without_absorption(term)
        if plain is None and (sure := self._after_sure_failure(term)):
            return sure
        is_one_chain = len(self.groups) == 1 and isinstance(self.groups[0], Dependent)
        if plain is None or (is_one_chain and not isinstance(term, Importance)):
            return self._by_chain(plain or term, lambda solver, own: solver.average(own))
        combination, average = self._long_run, self._tests.average
        if isinstance(term, Importance):
            above, below = map(
                average, importance_ratio(combination, self._written, self._struck, term)
            )
            is_infinite = below == ZERO and above != ZERO and isinstance(term, RiskReductionWorth)
            value = INFINITY if is_infinite else self._sheet.draft(above) / self._sheet.draft(below)
        elif isinstance(term, Frequency):
            value = len(term.transitions) * self._failure_frequency()
        else:
            value = average(self._probability(combination, term, self.groups))
        conditions = [c for group in self.groups for c in group.conditions]
        pivots = [*self._tests.pivots, *(p for group in self.groups for p in group.pivots)]
        return Limit(self._finished(value), [], conditions, pivots)

    def _after_sure_failure(self, term: Term) -> Limit | None:
        """The limit of a reliability, where every unit fails at some rate until the system does."""
        parts = [self._layout.components[i] for i in self._bearing]
        rates = [part.life for part in parts]
        if not self._layout.is_coherent or not all(
            isinstance(x, Expr) and x != ZERO for x in rates
        ):
            return None
        if self._structure.top == self._structure.never:
            return None
        return Limit(ONE if DOWN in term.states else ZERO, conditions=list(dict.fromkeys(rates)))

    def _probability(self, combination: Combination, term: Term, groups: Sequence[Group]) -> Expr:
        if len(term.states) != 1:
            return Num(len(term.states) // 2)
        if not groups:
            return combination.chance(self._structure.top)[DOWN in term.states]
        only, top = groups[0], self._structure.top
        if isinstance(only, IdleSeries):
            return only.unavailability if DOWN in term.states else only.chances[0]
        is_lone = (top,) == only.members and only.parts[0].units == 1
        if is_lone and isinstance(only, Units) and not isinstance(only, UnrepairedUnits):
            return only.own_chance()[DOWN in term.states]
        return combination.chance(top)[DOWN in term.states]

    def _failure_frequency(self) -> Expr:
        if self.groups and isinstance(only := self.groups[0], IdleSeries):
            return only.failure_frequency
        combination, tests = self._long_run, self._tests
        if tests.works and not self._layout.is_coherent:
            raise NotApplicableError(
                "with 'not' in the structure, the rate of failures under tests has no formula here",
                hint=NUMBERS_HINT,
            )

        def flows(number: int) -> Flows:
            group = self._apart[number][1]
            return group.flows if group else {}

        untested = tests.average(frequency(combination, flows, self._layout, 0))
        if not tests.works:
            return untested
        return untested + tests.average(combination.chance(self._structure.top).up, is_decline=True)

    def _like(self, kind: type[UnitsKind], sheet: Worksheet) -> tuple[list[UnitsKind], Combination]:
        """The groups as another kind of independent units, and their combination."""
        members = [group.members[0] for group in self.groups]
        units = [kind(self._model, i, sheet, self._is_by_up(i)) for i in members]

        return units, Combination(self._structure, lambda g: units[g].chances, sheet, self._by_up)

    @cached_property
    def _unrepaired(self) -> tuple[list[UnrepairedUnits], Combination] | None:
        if all(isinstance(own, Units) and own.repair is None for own in self.groups):
            return self._like(UnrepairedUnits, self._sheet)
        return None

    def _integral(self, term: Term, at: Expr, ask: Callable[[Solver, Term], Limit]) -> Limit:
        plain = self._without_absorption(term)
        is_summed = isinstance(plain, Probability) and (at != ZERO or not term.order)
        if plain and is_summed and self._unrepaired:
            units, combination = self._unrepaired
            with suppress(TooLargeError), self._within_limits():
                limit = unrepaired_transform(
                    self._probability(combination, plain, units), units, at
                )
                if limit.value != INFINITY:
                    limit.value = self._finished(limit.value) / at**term.order
                limit.conditions = list(map(self._finished, limit.conditions))
                return limit
        return self._by_chain(term, ask)

    def transform(self, term: Term) -> Limit:
        return self._integral(term, S, lambda solver, own: solver.transform(own))

    def accumulated(self, term: Term, discount: Expr) -> Limit:
        return self._integral(term, discount, lambda solver, own: solver.accumulated(own, discount))

    @cached_property
    def _over_time(self) -> tuple[list[UnitsOverTime], Combination]:
        return self._like(UnitsOverTime, Worksheet(self.namer, self._sheet.subtracts, "t"))

    def function_of_time(self, term: Term) -> Expr | None:
        """The structure of the units' own functions of t, or None where they have none."""

        def is_explicit(own: Group) -> bool:
            if not isinstance(own, Units):
                return False
            return own.repair is None or not any(isinstance(x, str) for x in (own.life, own.repair))

        if (
            term.order
            or not self._without_absorption(term)
            or not all(map(is_explicit, self.groups))
        ):
            return None
        units, combination = self._over_time
        with self._within_limits():
            if isinstance(term, Importance):
                above, below = importance_ratio(combination, self._written, self._struck, term)
                value = above / below
            elif isinstance(term, Frequency):
                ways = term.transitions
                value = add(
                    *(
                        frequency(combination, lambda g: units[g].flows, self._layout, way)
                        for way in ways
                    )
                )
            else:
                value = self._probability(combination, term, units)
            return self._finished(value, combination.sheet)
