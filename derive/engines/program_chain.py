"""The labels, rewards and properties of a program, solved straight from the arrays of its chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from typing import assert_never

import numpy as np
from scipy import sparse

from derive.engines.backward_chain import can_reach
from derive.engines.expectations import Delay, Expectation
from derive.engines.filters import common_range, filtered_value, filtered_verdict
from derive.engines.step_chain import StepChain
from derive.engines.step_expectations import DelayedSteps, StepExpectation
from derive.errors import DeriveError, Location
from derive.language.prism.array_values import ArrayExpression
from derive.language.prism.exploration import explore
from derive.language.prism.values import Constants, constant_value
from derive.model.program import (
    Always,
    CumulativeReward,
    Filter,
    FilterOperator,
    InstantReward,
    Label,
    LongRunProbability,
    LongRunReward,
    Node,
    NumericQuery,
    ProbabilityQuery,
    Program,
    Query,
    ReachReward,
    Rewards,
    StateReward,
    Threshold,
    TotalReward,
    TransitionReward,
    Until,
)
from derive.runtime.core.arrays import Array, Mask, Values
from derive.runtime.markov.sparse_chain import SparseChain

_FILTER_HINT = 'Ask for a property such as filter(max, ..., "init").'


class ProgramChain:
    """A program's chain at some constants.

    The methods take constants again, since those that only measures use may have changed.
    """

    def __init__(self, program: Program, constants: Constants, report: Callable[[str], None]):
        self._place = Location(program.source)
        self.space = space = explore(program, constants)
        rates = sparse.csr_array(
            (space.rate, (space.source, space.target)), shape=(space.size, space.size)
        )
        start = np.zeros(space.size)
        start[: space.starts] = 1 / space.starts
        self.is_discrete = program.is_discrete
        self._solver = (StepChain if self.is_discrete else SparseChain)(rates, start, report)

    @property
    def solver(self) -> SparseChain:
        """The chain from its initial state."""
        if self.space.starts > 1:
            cause = f"the model has {self.space.starts:,} initial states, and a measure needs one"
            raise DeriveError(cause, self._place, _FILTER_HINT)
        return self._solver

    @property
    def is_periodic(self) -> bool:
        return isinstance(self._solver, StepChain) and self._solver.is_periodic

    def in_any(self, labels: Iterable[Label], constants: Constants) -> Mask:
        masks = [self._where(label.condition, constants) for label in labels]
        return np.logical_or.reduce(masks)

    def flows(self, arrows: Iterable[tuple[Mask, Mask]]) -> Values:
        """Each state's rate of the transitions that lead from a first mask to its second."""
        space = self.space
        taken = np.logical_or.reduce([a[space.source] & b[space.target] for a, b in arrows])
        taken &= self.is_discrete | (space.source != space.target)
        return np.bincount(space.source[taken], space.rate[taken], minlength=space.size)

    def state_rewards(self, rewards: Rewards, constants: Constants) -> Array:
        total = np.zeros(self.space.size)
        for item in rewards.states:
            total += self._earned(item, constants)
        return self._finite(total, rewards)

    def reward_rates(self, rewards: Rewards, constants: Constants) -> Array:
        """What each state earns per unit of time, with the rewards of the transitions from it."""
        space, total = self.space, self.state_rewards(rewards, constants)
        for item in rewards.transitions:
            earns = [move.action == item.action and bool(move.parts) for move in space.moves]
            taken = np.array(earns, bool)[space.move]
            flow = np.bincount(space.source[taken], space.rate[taken], minlength=space.size)
            total += flow * self._earned(item, constants, flow > 0)
        return self._finite(total, rewards)

    def answer(self, query: Query, constants: Constants) -> float:
        start, word = self._solver.start > 0, FilterOperator.STATE
        if self.space.starts > 1 and not isinstance(query, Filter):
            if not isinstance(query, Threshold):
                return self._from_every_start(query, constants)
            word = FilterOperator.FOR_ALL
        if isinstance(query, Filter):
            start, word = self._where(query.states, constants), query.operator
            query = query.query
        count = np.count_nonzero(start)
        if not count:
            raise DeriveError("no reachable state satisfies the filter", self._place)
        if word == FilterOperator.STATE and count > 1:
            cause = f"the filter must select one state, but it selects {count:,}"
            raise DeriveError(cause, self._place, "Narrow it, or use min, max or avg.")
        if not isinstance(query, Threshold):
            return filtered_value(self._expectation(query, constants), start, word)
        bound = Fraction(constant_value(query.bound, constants, "a threshold", self._place))
        if isinstance(query.query, ProbabilityQuery) and not 0 <= bound <= 1:
            cause = "the threshold of a probability must be between 0 and 1"
            raise DeriveError(cause, self._place)
        expectation = self._expectation(query.query, constants)
        return filtered_verdict(expectation, start, word, query.relation, bound)

    def _from_every_start(self, query: NumericQuery, constants: Constants) -> float:
        least, most = common_range(self._expectation(query, constants), self._solver.start > 0)
        if least != most:
            cause = (
                f"its value depends on the initial state, and runs from {least:.10g} to {most:.10g}"
            )
            raise DeriveError(cause, self._place, _FILTER_HINT)
        return least

    def _expectation(self, query: NumericQuery, constants: Constants) -> Expectation:
        of = partial(_expectation_in, self._solver)
        match query:
            case LongRunProbability(condition):
                return of(self._where(condition, constants), is_probability=True)
            case Until() | Always():
                return self._path(query, constants)
            case LongRunReward(rewards):
                return of(self.reward_rates(rewards, constants))
            case InstantReward(rewards, time):
                return of(self.state_rewards(rewards, constants), self._time(time, constants))
            case CumulativeReward(rewards, time):
                earned = self.reward_rates(rewards, constants)
                return of(earned, self._time(time, constants), is_total=True)
            case TotalReward(rewards):
                return of(self.reward_rates(rewards, constants), is_total=True)
            case ReachReward(rewards, goal):
                earned, ends = self.reward_rates(rewards, constants), self._where(goal, constants)
                # To stop where the goal is out of reach, and earn for ever, makes the total infinite.
                lost = ~can_reach(self._solver.rates, ends)
                earned = np.where(lost, 1.0, np.where(ends, 0.0, earned))
                return Expectation(self._solver.stopped(ends | lost), earned, is_total=True)
            case _:
                assert_never(query)

    def _path(self, query: Until | Always, constants: Constants) -> Expectation:
        earliest = 0.0 if query.earliest is None else self._time(query.earliest, constants)
        latest = math.inf if query.latest is None else self._time(query.latest, constants)
        if earliest > latest:
            raise DeriveError(f"the interval [{earliest:g}, {latest:g}] is empty")
        solver, holding = self._solver, self._where(query.holding, constants)
        if isinstance(query, Until):
            # Until the interval opens, the goal does not count and the condition must hold.
            goal, before = self._where(query.goal, constants), holding
            ends = goal | ~holding
        else:
            before = ~self._where(query.release, constants)
            goal, ends = holding, ~holding | ~before
            if query.latest is None:
                goal = ~can_reach(solver.stopped(ends).rates, ~holding)
                ends = ends | goal
        if query.latest is None:
            ends = ends | ~can_reach(solver.stopped(ends).rates, goal)
        if isinstance(solver, StepChain):
            if earliest == latest and before.all():
                return StepExpectation(solver, goal, latest, is_probability=True)
            later = _expectation_in(
                solver.stopped(ends), goal, latest - earliest, is_probability=True
            )
            if not earliest:
                return later
            early = np.full(len(goal), isinstance(query, Always))
            return DelayedSteps(
                solver, early, earliest, is_probability=True, ends=~before, later=later
            )
        if earliest == latest > 0:
            return Expectation(solver.stopped(~before), before & goal, latest, is_probability=True)
        delay = Delay(solver.stopped(~before), before, earliest) if earliest else None
        span = latest - earliest
        return Expectation(solver.stopped(ends), goal, span, is_probability=True, delay=delay)

    def _expression(self, node: Node, constants: Constants, dtype: type) -> ArrayExpression:
        packing, what = self.space.states.packing, "a label, reward or property"
        return ArrayExpression(node, packing, constants, dtype, what, self._place)

    def _where(self, condition: Node, constants: Constants, among: Mask | None = None) -> Mask:
        return self.space.evaluate(self._expression(condition, constants, bool), among)

    def _earned(
        self, item: StateReward | TransitionReward, constants: Constants, among: Mask | None = None
    ) -> Array:
        value = self._expression(item.value, constants, float)
        return self.space.evaluate(value, self._where(item.guard, constants, among))

    def _finite(self, values: Array, rewards: Rewards) -> Array:
        is_finite = np.isfinite(values)
        if not is_finite.all():
            state = self.space.states.describe(int(is_finite.argmin()))
            raise DeriveError(f"the reward {rewards.name} overflows, where {state}", self._place)
        return values

    def _time(self, node: Node, constants: Constants) -> float:
        time = float(constant_value(node, constants, "a time bound", self._place))
        if self.is_discrete and (time < 0 or time % 1):
            raise DeriveError(f"the bound comes to step {time:g}, but the steps are 0, 1, 2, ...")
        if time < 0:
            raise DeriveError(f"a time bound must not be negative, but it is {time:g}")
        return time


def _expectation_in(
    chain: SparseChain,
    reward: Array | Mask,
    time: float = math.inf,
    is_total: bool = False,
    is_probability: bool = False,
) -> Expectation:
    if isinstance(chain, StepChain) and time < math.inf:
        return StepExpectation(chain, reward, time, is_total, is_probability)
    return Expectation(chain, reward, time, is_total, is_probability)
