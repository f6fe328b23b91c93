"""The labels, reward structures and properties of a program as measures."""

from __future__ import annotations

from typing import TypeAlias, assert_never

from derive.language.prism.parameters import Symbols
from derive.language.prism.symbolic_chain import SymbolicChain
from derive.model.expression import INFINITY, ONE, ZERO, Expr, Num, Probability, add
from derive.model.graphs import closed_classes, on_the_way
from derive.model.operators import Accumulated, AtTime, Average, Total
from derive.model.program import (
    Always,
    CumulativeReward,
    Filter,
    InstantReward,
    Label,
    LongRunProbability,
    LongRunReward,
    Node,
    Program,
    Property,
    Query,
    ReachReward,
    Rewards,
    Threshold,
    TotalReward,
    Until,
)
from derive.model.traversal import rewrite

Measured: TypeAlias = Label | Rewards | Property
States: TypeAlias = frozenset[int]
_NONE: States = frozenset()


def measured_by_name(program: Program) -> dict[str, Measured]:
    """Where names clash, a property keeps its own, and then a label: up, up_label, up_reward."""
    found: dict[str, Measured] = {}
    taken = {p.name for p in program.properties}
    items: list[Label | Rewards] = [*program.labels, *program.rewards]
    for item in items:
        name = item.name
        while name in taken or name in found:
            name += "_label" if isinstance(item, Label) else "_reward"
        found[name] = item
    return found | {p.name: p for p in program.properties}


def text_of(item: Measured) -> str:
    if isinstance(item, Property):
        return item.text
    if isinstance(item, Label):
        return f"probability({item.name})"
    return f'the rate of the reward "{item.name}"'


def state_name(number: int) -> str:
    return f"S{number}"


class ChainMeasures:
    """Writes measures in the terms of a chain's diagram."""

    def __init__(self, chain: SymbolicChain, symbols: Symbols, is_discrete: bool):
        self.chain, self.symbols, self.is_discrete = chain, symbols, is_discrete
        self.everywhere = frozenset(range(len(chain.states)))

    def where(self, condition: Node) -> States:
        states = enumerate(self.chain.states)
        return frozenset(i for i, state in states if self.symbols.holds(condition, state))

    def expression(self, item: Measured) -> Expr | None:
        """None for a property that has numbers, but cannot be stated in the terms."""
        if isinstance(item, Label):
            return _probability(self.where(item.condition))
        if isinstance(item, Rewards):
            return _weighted(self._earnings(item))
        return None if self._has_no_step(item.query) else self._query(item.query)

    def _has_no_step(self, query: Query) -> bool:
        """Whether a bound is a number that is not a step. That is a fault of this property alone."""
        bounds: list[Node | None] = []
        if self.is_discrete and isinstance(query, Until | Always):
            bounds = [query.earliest, query.latest]
        elif self.is_discrete and isinstance(query, InstantReward | CumulativeReward):
            bounds = [query.time]
        times = (self.symbols.expression(bound) for bound in bounds if bound is not None)
        return any(isinstance(t, Num) and (t.value < 0 or t.value % 1) for t in times)

    def _query(self, query: Query) -> Expr | None:
        match query:
            case LongRunProbability(condition):
                return _long_run(_probability(self.where(condition)))
            case LongRunReward(rewards):
                return _long_run(_weighted(self._earnings(rewards)))
            case InstantReward(rewards, time):
                return self._at(_weighted(self._state_earnings(rewards)), time)
            case CumulativeReward(rewards, time):
                earned = _weighted(self._earnings(rewards))
                return ZERO if earned == ZERO else self._at(Total(earned), time)
            case TotalReward(rewards):
                return self._total(rewards)
            case ReachReward(rewards, goal):
                return self._earned_before(rewards, self.where(goal))
            case Until():
                return self._until(query)
            case Always():
                return self._always(query)
            case Threshold() | Filter():
                return None
            case _:
                assert_never(query)

    def _at(self, measure: Expr, time: Node) -> Expr:
        when = self.symbols.expression(time)
        return ZERO if measure == ZERO else AtTime(measure, when)

    def _until(self, query: Until) -> Expr | None:
        holding, goal = self.where(query.holding), self.where(query.goal)
        earliest = query.earliest
        if earliest is not None and self.symbols.expression(earliest) != ZERO:
            if earliest == query.latest and holding == self.everywhere:
                return self._at(_probability(goal), earliest)
            return (
                None  # It needs the chain started again from each state, and terms have one start.
            )
        decided = goal | (self.everywhere - holding)
        if 0 in decided:
            return ONE if 0 in goal else ZERO
        reached = _probability(goal, decided)
        return _long_run(reached) if query.latest is None else self._at(reached, query.latest)

    def _always(self, query: Always) -> Expr | None:
        holding, earliest = self.where(query.holding), query.earliest
        released = self.where(query.release)
        if earliest is not None and self.symbols.expression(earliest) != ZERO:
            is_instant = earliest == query.latest and not released
            return self._at(_probability(holding), earliest) if is_instant else None
        if 0 not in holding:
            return ZERO
        if 0 in released:
            return ONE
        kept = _probability(holding, released | (self.everywhere - holding))
        return _long_run(kept) if query.latest is None else self._at(kept, query.latest)

    def _total(self, rewards: Rewards) -> Expr | None:
        """None if a closed class earns: that total is infinite, unless a rate or a reward is 0."""
        earnings = self._earnings(rewards)
        links: dict[str, list[str]] = {state_name(state): [] for state in earnings}
        for move in self.chain.space.moves:
            links[state_name(move.source)].append(state_name(move.target))
        lasting = {name for members in closed_classes(links) for name in members}
        if any(x != ZERO and state_name(state) in lasting for state, x in earnings.items()):
            return None
        earned = _weighted(earnings)
        return ZERO if earned == ZERO else Accumulated(earned, ZERO)

    def _earned_before(self, rewards: Rewards, goal: States) -> Expr:
        """As PRISM defines it: infinite unless the goal is sure to be reached.

        The time in the states that cannot reach it is added, which is infinite unless the rates
        into them are 0. For a rate of 0 on the way to the goal, see `methods.goals`.
        """
        names = [state_name(state) for state in range(len(self.chain.states))]
        edges = ((names[move.source], names[move.target]) for move in self.chain.space.moves)
        hopeful, lost = on_the_way(edges, names[:1], set(map(state_name, goal)))
        if names[0] in lost:
            return INFINITY
        earnings = {
            s: x if names[s] in hopeful else ONE
            for s, x in self._earnings(rewards).items()
            if names[s] in hopeful or names[s] in lost
        }
        earned = _weighted(earnings, goal)
        return ZERO if earned == ZERO else Accumulated(earned, ZERO)

    def _state_earnings(self, rewards: Rewards) -> dict[int, Expr]:
        found: dict[int, Expr] = dict.fromkeys(range(len(self.chain.states)), ZERO)
        for item in rewards.states:
            for state in self.where(item.guard):
                found[state] += self.symbols.expression(item.value, self.chain.states[state])
        return found

    def _earnings(self, rewards: Rewards) -> dict[int, Expr]:
        """Each state's rate of earning. A transition's reward counts at the transition's rate."""
        found = self._state_earnings(rewards)
        for item in rewards.transitions:
            for move in self.chain.space.moves:
                values = self.chain.states[move.source]
                if move.action == item.action and self.symbols.holds(item.guard, values):
                    found[move.source] += move.weight * self.symbols.expression(item.value, values)
        return found


def _probability(states: States, absorbing: States = _NONE) -> Expr:
    if not states:
        return ZERO
    targets = tuple(map(state_name, sorted(states)))
    return Probability(targets, frozenset(map(state_name, absorbing)))


def _weighted(weights: dict[int, Expr], absorbing: States = _NONE) -> Expr:
    alike: dict[Expr, set[int]] = {}
    for state, weight in weights.items():
        alike.setdefault(weight, set()).add(state)
    return add(*(w * _probability(frozenset(states), absorbing) for w, states in alike.items()))


def _long_run(measure: Expr) -> Expr:
    return rewrite(measure, lambda node: Average(node) if isinstance(node, Probability) else None)
