"""The results of a system of components as a document states them: in the results of its groups."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from derive.algebra.identity import shortest
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.components.groups import Dependent, Group, SolvedApart, Units
from derive.methods.components.solver import ComponentSolver
from derive.methods.components.worksheet import NamedAfter
from derive.methods.derivation import Derivation
from derive.methods.forms.stated_results import NoLimit, StatedLimit, stated_limit
from derive.methods.limits.long_run import long_run
from derive.methods.preparation.joint_models import JointModel
from derive.methods.preparation.solver_inputs import solved_apart, terms_in
from derive.model.expression import (
    Add,
    Expr,
    Frequency,
    Named,
    Probability,
    Role,
    Sym,
    Term,
    add,
    terms_of,
)
from derive.model.operators import Average
from derive.model.records import Measure, ModelRecord
from derive.model.systems import DOWN, UP
from derive.model.traversal import nodes, size, steps, substitute


class Quantity(NamedTuple):
    """The probability of one of a group's `patterns`, or the rate of the moves from one to another.

    `term` is the same in the states of the group's own model, if it is solved by one.
    """

    name: Named
    patterns: tuple[int, ...]
    term: Term | None = None
    is_of_one_unit: bool = False


@dataclass
class StatedGroup:
    """`part` is the model that it is solved by, and `refusal` says why it has no formulas."""

    group: Group
    part: JointModel | ModelRecord | None = None
    quantities: list[Quantity] = field(default_factory=list)
    refusal: str | None = None


class StatedSystem:
    """A quantity of a group that has a model of its own is a bare name here, which the working of
    that model defines. The steps that remain are numbered afresh, so that there are no gaps.
    """

    def __init__(self, derivation: Derivation, measures: Sequence[Measure]):
        assert isinstance(derivation.solver, ComponentSolver)
        self.derivation = derivation
        self._restated: dict[Expr, Expr] = {}
        self._counts: Counter[Hashable] = Counter()
        terms = terms_in(*(measure.expression for measure in measures))
        has_flows = any(isinstance(term, Frequency) for term in terms)
        self.groups = [self._group(group, has_flows) for group in derivation.solver.groups]
        self.sheet = derivation.solver.groups[0].sheet
        self.totals: dict[str, Named] = {}
        self._unstated: dict[Expr, Expr] = {}
        self._symbols: dict[Expr, Expr] = {}

    def name_totals(self, measures: Sequence[Measure]) -> None:
        """Name the system's probability, and its frequency, if these measures need it more than once.

        `totals` has the names, as "up" or "down" and as "flow".
        """
        up, down = (Average(Probability((state,))) for state in (UP, DOWN))
        flows = [Average(Frequency((way,))) for way in (0, 1)]
        uses: Counter[Expr] = Counter()
        for measure in measures:
            with suppress(NotApplicableError, TooLargeError):
                self.derivation.limit(measure.expression)
                uses.update(nodes(self._plan(measure), into=lambda _: False))
        if uses[up] + uses[down] > 1:
            values = {side: self.derivation.resolve(side)[0] for side in (up, down) if uses[side]}
            side = min(values, key=lambda own: size(values[own]))
            if symbol := self._total(UP if side == up else DOWN, values[side]):
                self._symbols |= {side: symbol, down if side == up else up: 1 - symbol}
        is_shared = sum(uses[flow] for flow in flows) > 1
        if is_shared and (symbol := self._total("flow", self.derivation.resolve(flows[0])[0])):
            self._symbols |= dict.fromkeys(flows, symbol)

    def _plan(self, measure: Measure) -> Expr:
        return long_run(
            self.derivation.model, self.derivation.planner.plan(measure.expression)
        ).value

    def _total(self, purpose: str, value: Expr) -> Sym | None:
        """A symbol that stands for the value until it is put in, unless that is short as it is."""
        if size(value) <= 1:
            return None
        layout, taken = self.groups[0].group.layout, self.derivation.solver.namer.user_names
        letter = self.sheet.letter(purpose)
        taken = taken | {letter + part.name for part in layout.components}
        taken |= {letter + gate.name for gate in layout.gates}
        index = next(x for n in itertools.count(1) if letter + (x := "S" * n) not in taken)
        (named,) = self.derivation.specialized([Named(letter, index, _tidied(value), Role.PART)])
        self._unstated[symbol := Sym(f"({purpose})")] = named
        if isinstance(restated := self.restated(named), Named):
            self.totals[purpose] = restated
        return symbol

    def _in_totals(self, measure: Measure, value: Expr) -> Expr:
        """A long-run value by the names of the totals, if it needs nothing else of the solver."""
        plan = substitute(self._plan(measure), self._symbols)
        if steps(plan) or terms_in(plan) or self._unstated.keys().isdisjoint(nodes(plan)):
            return _tidied(value)
        (plan,) = self.derivation.specialized([shortest(plan)])
        return self.derivation.confirm(measure.expression, substitute(plan, self._unstated))

    def _group(self, group: Group, has_flows: bool) -> StatedGroup:
        stated, seen = StatedGroup(group), set()
        try:
            if isinstance(group, SolvedApart):
                stated.part = solved_apart(group.model)[group.parts[0].name][0]
            elif group.joint and group.joint.model.system.transitions:
                stated.part = group.joint
            for value, patterns, is_of_one_unit in _values(group, has_flows):
                named = group.sheet.with_name(value)
                if isinstance(named, Named) and named not in seen:
                    seen.add(named)
                    term = _term(group, patterns) if stated.part else None
                    name = self._bare(named) if term else self._special(named)
                    if isinstance(name, Named):
                        stated.quantities.append(Quantity(name, patterns, term, is_of_one_unit))
        except (NotApplicableError, TooLargeError) as error:
            stated.refusal = error.cause
        return stated

    def _renamed(self, named: Named, definition: Expr, role: Role) -> Named:
        letter, argument, labels = named.letter, named.argument, self.derivation.model.system.labels
        subject = self.derivation.solver.namer.subjects.get((letter, named.index))
        if subject and (letter, subject, argument) not in self._counts:
            self._counts[letter, subject, argument] += 1
            return NamedAfter(letter, labels.get(subject, subject), definition, role, argument)
        if not named.index.isdigit():
            return NamedAfter(
                letter, labels.get(named.index, named.index), definition, role, argument
            )
        self._counts[letter] += 1
        return Named(letter, str(self._counts[letter]), definition, role, argument)

    def _special(self, named: Named) -> Expr:
        """A quantity as the results have it, where some laws are stated."""
        return self.restated(self.derivation.specialized([named])[0])

    def _bare(self, named: Named) -> Named:
        bare = self._renamed(named, Sym(named.name), Role.KERNEL)
        (special,) = self.derivation.specialized([named])
        self._restated[named] = bare
        if isinstance(special, Named):
            self._restated[special] = bare
        return bare

    def restated(self, value: Expr) -> Expr:
        """A formula of the derivation, in the names of the document."""
        known = self._restated

        def is_new(named: Named) -> bool:
            return named not in known and named.role != Role.MEASURE

        def put_in(node: Expr) -> Expr:
            return (
                node.rebuild(list(map(put_in, node.children)))
                if node.children
                else known.get(node, node)
            )

        for named in filter(is_new, steps(value, into=is_new)):
            known[named] = self._renamed(named, put_in(named.definition), named.role)
        return put_in(value)

    def limit(self, measure: Measure) -> StatedLimit | NoLimit:
        try:
            limit = stated_limit(self.derivation, measure)
        except TooLargeError as error:
            return NoLimit(error.cause)
        if isinstance(limit, NoLimit):
            return limit
        # Conditions that are in the steps of a group are that its transient states can be left.
        value = limit.result.value
        plain = [c for c in limit.conditions if not steps(c)]
        return StatedLimit(
            replace(limit.result, value=self.restated(self._in_totals(measure, value))),
            None,
            tuple(map(self.restated, (*limit.assumed, *plain))),
            tuple(c for c in limit.conditions if c not in plain),
        )


def _tidied(value: Expr) -> Expr:
    """-(a - b) as b - a."""
    return add(*(-term for term in terms_of(-value))) if isinstance(-value, Add) else value


def _values(group: Group, has_flows: bool) -> Iterator[tuple[Expr, tuple[int, ...], bool]]:
    if isinstance(group, Units) and group.part.units > 1:
        yield from ((value, (pattern,), True) for pattern, value in enumerate(group.unit))
    yield from ((value, (pattern,), False) for pattern, value in group.chances.items())
    if has_flows and isinstance(group, Dependent):
        yield from ((value, way, False) for way, value in group.flows.items())


def _term(group: Group, patterns: Sequence[int]) -> Term:
    if group.joint is None:
        return solved_apart(group.model)[group.parts[0].name][1][patterns[0]]
    joint = group.joint
    pattern = dict(zip(joint.names, map(joint.rules.pattern, joint.space.states), strict=True))
    if len(patterns) == 1:
        return Probability(tuple(state for state in joint.names if pattern[state] == patterns[0]))
    moves = enumerate(joint.model.system.transitions)
    return Frequency(
        tuple(i for i, m in moves if (pattern[m.source], pattern[m.target]) == tuple(patterns))
    )
