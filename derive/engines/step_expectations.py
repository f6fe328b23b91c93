"""The properties of a chain in discrete time that have bounds on their steps."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from derive.engines.expectations import Estimate, Expectation
from derive.engines.step_chain import StepChain
from derive.runtime.core.arrays import Array, Mask
from derive.runtime.markov.sparse_chain import SURE_SHARE
from derive.runtime.markov.stationary import Bounded


@dataclass(frozen=True)
class StepExpectation(Expectation):
    """The mean reward at a step, or the total over the steps before it. The time is finite."""

    chain: StepChain

    def forward(self, start: Array) -> Estimate:
        chain = StepChain(self.chain.matrix, start, self.chain.progress)
        rows = chain.estimate(self.reward, [self.time], 0.0 if self.is_total else None)
        value, error = float(rows[0, 0]), float(rows[1, 0])
        return Estimate(value, error, error <= SURE_SHARE * abs(value))

    def backward(self, states: Mask) -> Bounded:
        values, errors = self.chain.from_each(self.reward, self.time, self.is_total)
        return Bounded(values[states], errors[states])

    def _may_count(self, mask: Mask) -> Mask:
        return self.chain.may_be_in(mask, self.time, self.is_total)


@dataclass(frozen=True)
class DelayedSteps(Expectation):
    """The probability `later`, taken after `time` steps, of which there is at least one.

    A path that is in a state of `ends` before that step is decided there, by its `reward`.
    """

    chain: StepChain
    _: KW_ONLY
    ends: Mask
    later: Expectation

    @cached_property
    def _stopped(self) -> StepChain:
        return self.chain.stopped(self.ends)

    def _first_step(self) -> tuple[StepExpectation, StepExpectation]:
        """The values one step before the delay is over, and their errors, as rewards at that step."""
        values, errors = self.later.backward(np.ones_like(self.ends))
        values = np.where(self.ends, self.reward, self.chain.matrix @ values)
        errors = np.where(self.ends, 0.0, self.chain.matrix @ errors)
        chain, time = self._stopped, self.time - 1
        return StepExpectation(chain, values, time), StepExpectation(chain, errors, time)

    def forward(self, start: Array) -> Estimate:
        own, inherited = (part.forward(start) for part in self._first_step())
        error = own.error + inherited.value
        return Estimate(own.value, error, error <= SURE_SHARE * own.value)

    def backward(self, states: Mask) -> Bounded:
        own, inherited = (part.backward(states) for part in self._first_step())
        return Bounded(own.values, own.errors + inherited.values)

    def is_zero(self) -> Mask:
        return ~self._may_end(self.reward != 0, ~self.later.is_zero())

    def is_one(self) -> Mask:
        return ~self._may_end(self.reward == 0, ~self.later.is_one())

    def _may_end(self, early: Mask, late: Mask) -> Mask:
        last = np.where(self.ends, early, self.chain.may_be_in(late, 1))
        return self._stopped.may_be_in(last, self.time - 1)
