"""The independent groups of a system in the long run: the chance of each pattern, and the flows."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property

from derive.errors import NotApplicableError
from derive.methods.components import votes
from derive.methods.components.chains import Chain, PartSolver
from derive.methods.components.combination import Chances, Flows
from derive.methods.components.worksheet import Chance, Worksheet, complement
from derive.methods.preparation.joint_models import JointModel
from derive.methods.preparation.solver_inputs import solved_apart
from derive.methods.techniques.solver import Limit, Solver
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Frequency,
    Named,
    Probability,
    add,
    mean_of,
)
from derive.model.records import ModelRecord
from derive.model.systems import Components
from derive.model.traversal import steps
from derive.runtime.components.layout import Layout

# The patterns of a group of more members are numbered, not named after those that have failed.
_MOST_IN_A_NAME = 3


class GroupKind(StrEnum):
    FIXED = "fixed"
    UNIT = "unit"
    LIKE_UNITS = "like units"
    JOINT_CHAIN = "joint chain"
    IDLE_SERIES = "idle series"
    TESTED = "tested"
    SUBMODEL = "submodel"


class Group:
    """Components that are independent of all others. `members` are their indices in the layout.

    `chances` gives the long-run probability of each pattern, in which bit k says that member k has
    failed, and `flows` the rates between patterns. They hold where `conditions` are positive, and
    have divided by the `pivots`; both lists grow as they are worked out. Tested groups have
    neither, since the whole structure is averaged over their tests.
    """

    kind: GroupKind

    def __init__(self, model: ModelRecord, members: Sequence[int], sheet: Worksheet):
        assert isinstance(model.system, Components)
        self.model, self.members, self.sheet = model, tuple(members), sheet
        self.layout: Layout = model.system.layout
        self.parts = [self.layout.components[i] for i in members]
        self.conditions: list[Expr] = []
        self.pivots: list[Expr] = []

    @property
    def joint(self) -> JointModel | None:
        """The diagram that it is solved by, if any."""
        return None

    @cached_property
    def chances(self) -> Chances:
        return {}

    @cached_property
    def flows(self) -> Flows:
        return {}

    @property
    def quantities(self) -> list[Named]:
        """The named steps of its chances, each after those that it needs."""
        return steps(*map(self.sheet.finished, self.chances.values()))

    def _noted(self, limit: Limit) -> Expr:
        self.conditions += limit.conditions
        self.pivots += limit.pivots
        return limit.value


def mean_time(time: Expr | str) -> Expr:
    return mean_of(time) if isinstance(time, str) else 1 / time


class Units(Group):
    """Independent like units, or one: q = MTTR / (MTTF + MTTR), whatever the laws.

    If only one of a unit's two probabilities is written, it is the availability if `by_up`.
    """

    def __init__(self, model: ModelRecord, member: int, sheet: Worksheet, by_up: bool):
        super().__init__(model, [member], sheet)
        self.part = part = self.parts[0]
        self.life, self.repair = (None if x == ZERO else x for x in (part.life, part.repair))
        is_fixed = self.life is None and self.repair is None
        self.kind = GroupKind.FIXED if is_fixed else GroupKind.UNIT
        if part.units > 1:
            self.kind, by_up = GroupKind.LIKE_UNITS, 2 * part.needed > part.units
        self._by_up = by_up and not is_fixed

    def own_chance(self) -> Chance:
        """That of one unit, written out."""
        life, repair = self.life, self.repair
        if life is None and repair is None:
            return Chance(complement(q := self.part.probability or ZERO), q)
        if life is None or repair is None:
            self.conditions += [rate for rate in (life, repair) if isinstance(rate, Expr)]
            return Chance(ONE, ZERO) if life is None else Chance(ZERO, ONE)
        if isinstance(life, str):
            up, down = mean_of(life), mean_time(repair)
            up, down = (up, down) if isinstance(repair, str) else (up * repair, ONE)
        else:
            up, down = (ONE, life * mean_of(repair)) if isinstance(repair, str) else (repair, life)
        total = up + down if up == ONE or isinstance(life, str) else down + up
        self.pivots.append(total)
        return Chance(up / total, down / total)

    @cached_property
    def unit(self) -> Chance:
        purposes = "unit up" if self.part.units > 1 else "up", "unit down"
        return self.sheet.chance(self.own_chance(), self._by_up, self.part.name, purposes)

    def unit_flows(self) -> Flows:
        if self.life is None or self.repair is None:
            return {}
        if self._by_up or not self.sheet.subtracts:
            rate = self.unit.up / mean_time(self.life)
        else:
            rate = self.unit.down / mean_time(self.repair)
        return {(0, 1): rate, (1, 0): rate}

    @cached_property
    def chances(self) -> Chances:
        n, own = self.part.units, self.unit
        if n > 1:
            own = votes.of_like(self.sheet, n - self.part.needed + 1, n, own, self.part.name)
        return dict(enumerate(own))

    @cached_property
    def flows(self) -> Flows:
        n = self.part.units
        critical = votes.critical_among_like(n - self.part.needed + 1, n, self.unit)
        return {way: n * critical * rate for way, rate in self.unit_flows().items()}


class Dependent(Group):
    """Components that share a crew, spares, a cause or idle time, or one that has a diagram."""

    def __init__(
        self,
        model: ModelRecord,
        members: Sequence[int],
        sheet: Worksheet,
        method: str | None,
        by_up: bool,
    ):
        super().__init__(model, members, sheet)
        self._method, self._by_up = method, by_up
        is_submodel = len(members) == 1 and self.parts[0].diagram
        self.kind = GroupKind.SUBMODEL if is_submodel else GroupKind.JOINT_CHAIN

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.model, self._method, self.sheet, self.members)

    @property
    def joint(self) -> JointModel:
        return self.chain.joint

    @cached_property
    def _patterns(self) -> dict[str, int]:
        joint = self.joint
        return dict(zip(joint.names, map(joint.rules.pattern, joint.space.states), strict=True))

    def _probability(self, pattern: int) -> Expr:
        states = tuple(state for state, own in self._patterns.items() if own == pattern)
        diagram = self.joint.model.system.as_diagram()
        if not diagram.transitions:
            return add(*(diagram.start.get(state, ZERO) for state in states))
        return self._noted(self.chain.answer(Probability(states), Solver.average))

    def _label(self, pattern: int) -> str:
        names = [part.name for k, part in enumerate(self.parts) if pattern >> k & 1 or not pattern]
        return "_".join(names) if len(names) <= _MOST_IN_A_NAME else str(pattern)

    @cached_property
    def chances(self) -> Chances:
        if len(self.members) == 1:
            own = Chance(self._probability(0), self._probability(1))
            return dict(enumerate(self.sheet.chance(own, self._by_up, self.parts[0].name)))
        return {
            x: self.sheet.draft(self._probability(x), "pattern" if x else "up", self._label(x))
            for x in sorted(set(self._patterns.values()))
        }

    @cached_property
    def flows(self) -> Flows:
        moves: dict[tuple[int, int], list[int]] = {}
        for number, move in enumerate(self.joint.model.system.transitions):
            way = self._patterns[move.source], self._patterns[move.target]
            if way[0] != way[1]:
                moves.setdefault(way, []).append(number)
        label = self.parts[0].name if len(self.members) == 1 else ""
        rates = {
            way: self._noted(self.chain.answer(Frequency(tuple(own)), Solver.average))
            for way, own in moves.items()
        }
        return {way: self.sheet.draft(rate, "flow", label) for way, rate in rates.items()}


class IdleSeries(Group):
    """A series system that is idle when down: A = 1 / (1 + sum of MTTR_i / MTTF_i), whatever the laws.

    In operating time the lives are independent renewal processes, so a unit fails at the rate
    A / MTTF_i, and is down for its MTTR_i each time.
    """

    kind = GroupKind.IDLE_SERIES

    @cached_property
    def _rates(self) -> list[Expr]:
        """Of the failures of each component, per unit of operating time."""
        return [part.units / mean_time(part.life) for part in self.parts]

    @cached_property
    def _ratios(self) -> list[Expr]:
        return [x * mean_time(p.repair) for x, p in zip(self._rates, self.parts, strict=True)]

    @cached_property
    def chances(self) -> Chances:
        names = [part.name for part in self.parts]
        self.pivots += [part.repair for part in self.parts if isinstance(part.repair, Expr)]
        up = self.sheet.draft(1 / (1 + add(*self._ratios)), "up", "0")
        return {0: up} | {
            1 << k: self.sheet.draft(up * ratio, "pattern", name)
            for k, (name, ratio) in enumerate(zip(names, self._ratios, strict=True))
        }

    @cached_property
    def flows(self) -> Flows:
        return {
            way: self.chances[0] * rate
            for k, rate in enumerate(self._rates)
            for way in ((0, 1 << k), (1 << k, 0))
        }

    @property
    def unavailability(self) -> Expr:
        up = self.chances[0]
        return 1 - up if self.sheet.subtracts else up * add(*self._ratios)

    @property
    def failure_frequency(self) -> Expr:
        return self.chances[0] * add(*self._rates)


class SolvedApart(Group):
    """A component whose availability comes from renewal equations."""

    kind = GroupKind.SUBMODEL

    @cached_property
    def chances(self) -> Chances:
        name = self.parts[0].name
        model, terms = solved_apart(self.model)[name]
        solver = PartSolver(model, None, self.sheet, {})
        own = Chance(*(self._noted(solver.answer(term, Solver.average)) for term in terms))
        return dict(enumerate(self.sheet.chance(own, True, name)))

    @cached_property
    def flows(self) -> Flows:
        raise NotApplicableError(
            f"{self.parts[0].name} is given by renewal equations, which have its availability alone"
        )


class Tested(Group):
    """Components with hidden failures, and those that share a cause or a crew with them."""

    kind = GroupKind.TESTED


def group_of(
    model: ModelRecord, members: Sequence[int], sheet: Worksheet, method: str | None, by_up: bool
) -> Group:
    assert isinstance(model.system, Components)
    layout = model.system.layout
    part = layout.components[members[0]]
    if any(layout.components[i].tests for i in members):
        return Tested(model, members, sheet)
    if part.is_solved_apart and len(members) == 1:
        return SolvedApart(model, members, sheet)
    if layout.is_idle_series and not any(ZERO in (p.life, p.repair) for p in layout.components):
        return IdleSeries(model, members, sheet)
    if len(members) > 1 or part.diagram or not layout.has_independent_units(members[0]):
        return Dependent(model, members, sheet, method, by_up)
    return Units(model, members[0], sheet, by_up)
