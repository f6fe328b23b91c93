"""The value of a measure of a large program, in the long run or at times."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np

from derive.engines.program_chain import ProgramChain
from derive.errors import DeriveError, NotApplicableError
from derive.language.prism.measures import Measured
from derive.language.prism.values import Constants
from derive.methods.limits.periodicity import periodic_refusal
from derive.model.expression import ZERO, Add, Call, Expr, Mul, Named, Rational, Sym, T
from derive.model.label_terms import Declared, InLabels, LabelExits, LabelFlow, LabelTerm, NotYetIn
from derive.model.operators import Accumulated, AtTime, Average, Total
from derive.model.program import Label, Property, Rewards
from derive.model.timing import is_timed
from derive.model.traversal import Evaluator, nodes
from derive.numeric.point import FUNCTIONS
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Array, Mask, Values
from derive.runtime.core.errors import AccuracyWarning
from derive.runtime.markov.sparse_chain import SparseChain

# A sum this much smaller than its terms may have lost the last of six digits.
_CANCELLATION = 1e-6


def arrays_serve(measure: Expr) -> bool:
    """Whether a measure has only what `ProgramValues` gives both over time and in the long run."""
    for node in nodes(measure):
        if node == T:
            return False
        if isinstance(node, Total | Accumulated):
            if not _is_linear(node.args[0]) and not isinstance(node.args[0], NotYetIn):
                return False
        elif isinstance(node, Call) and type(node) not in (*FUNCTIONS, Average, AtTime):
            return False
    return True


def _is_linear(node: Expr) -> bool:
    if isinstance(node, Named):
        return _is_linear(node.definition)
    if isinstance(node, Mul) and is_timed(node):
        (base, power), *others = (pair for pair in node.powers if is_timed(pair[0]))
        return power == 1 and not others and _is_linear(base)
    if isinstance(node, Add):
        return all(map(_is_linear, node.terms))
    return not is_timed(node) or (isinstance(node, LabelTerm) and not isinstance(node, NotYetIn))


def _may_oscillate(node: Expr) -> bool:
    if not is_timed(node) or isinstance(node, Total | NotYetIn):
        return False
    return isinstance(node, LabelTerm) or any(map(_may_oscillate, node.children))


def _needs_limits(node: Expr) -> bool:
    """Whether its long-run average is not that of its parts, should those oscillate."""
    if isinstance(node, Mul):
        return [power for base, power in node.powers if _may_oscillate(base)] not in ([], [1])
    return not isinstance(node, Add | Named | LabelTerm) and _may_oscillate(node)


class ProgramValues(Evaluator[Values]):
    """Values over the `times`, or without them in the long run. Expressions have no named steps.

    A part that is linear in labels, flows and rewards is solved as one reward. So 1 - up is the sum
    over the other states, and keeps its digits however small it is.
    """

    def __init__(
        self,
        chain: ProgramChain,
        declared: Mapping[str, Measured],
        constants: Constants,
        setting: Setting,
        times: Array | None,
    ):
        super().__init__()
        self._chain, self._declared, self._times = chain, declared, times
        self._constants, self._setting = constants, setting

    def _at(self, times: Array | None) -> ProgramValues:
        return ProgramValues(self._chain, self._declared, self._constants, self._setting, times)

    def number(self, value: Rational) -> np.float64:
        return np.float64(value)

    def value(self, node: Expr) -> Values:
        if node in self.known:
            return self.known[node]
        reward = self._as_reward(node) if is_timed(node) else None
        if reward is not None:
            self.known[node] = self._expected(self._chain.solver, reward)
            return self.known[node]
        if self._times is None and _needs_limits(node) and self._chain.is_periodic:
            raise periodic_refusal()
        result = super().value(node)
        if isinstance(node, Add):
            self._warn_of_cancellation(node, result)
        return result

    def atom(self, node: Expr) -> Values:
        chain = self._chain
        match node:
            case Sym() if node == T:
                if self._times is None:
                    raise NotApplicableError(
                        "a large chain gives no limit of a measure that has t in it",
                        hint="Give a time with --at.",
                    )
                return self._times
            case Sym(name=name):
                return np.float64(self._setting.value(name))
            case Declared() if isinstance(item := self._declared[str(node.targets[0])], Property):
                return np.float64(chain.answer(item.query, self._constants))
            case NotYetIn():
                entered = self._in_any(node.targets)
                return self._expected(chain.solver.stopped(entered), ~entered)
            case Average(argument):
                return self._at(None)(argument)
            case AtTime(argument, time):
                if (when := float(self(time))) < 0:
                    raise DeriveError(f"the time {when:g} is negative")
                return np.float64(np.ravel(self._at(np.array([when]))(argument))[0])
            case Accumulated(NotYetIn() as term, discount) if discount == ZERO:
                target = self._in_any(term.targets)
                return np.float64(chain.solver.reward_until(np.ones(len(target)), target))
            case Accumulated(argument, discount):
                solver, reward = self._earning(argument)
                return np.float64(solver.accumulated(reward, float(self(discount))))
            case Total(argument):
                solver, reward = self._earning(argument)
                if self._times is None:
                    return np.float64(solver.accumulated(reward))
                return solver.total(reward, self._times)
            case Call() if type(node) in FUNCTIONS:
                return FUNCTIONS[type(node)](*map(self.value, node.args))
        what = f"{node.spelling}(...)" if isinstance(node, Call) else repr(node)
        raise NotApplicableError(f"{what} needs a chain that is small enough for formulas")

    def _in_any(self, names: tuple[str | int, ...]) -> Mask:
        labels = [x for x in self._declared.values() if isinstance(x, Label) and x.name in names]
        return self._chain.in_any(labels, self._constants)

    def _earning(self, integrand: Expr) -> tuple[SparseChain, Values]:
        """The chain and the reward whose expected value an integrand is."""
        if isinstance(integrand, NotYetIn):
            entered = self._in_any(integrand.targets)
            return self._chain.solver.stopped(entered), ~entered
        reward = self._as_reward(integrand)
        if reward is None:
            cause = "a large chain gives totals of sums of labels, frequencies and rewards only"
            raise NotApplicableError(cause)
        return self._chain.solver, reward * np.ones(self._chain.space.size)

    def _expected(self, solver: SparseChain, reward: Values) -> Values:
        if self._times is None:
            return np.float64(solver.average(reward))
        return solver.at(reward, self._times)

    def _as_reward(self, node: Expr) -> Values:
        """The reward whose expected value this is, or None if there is none."""
        if not is_timed(node):
            value = self.value(node)
            return value if np.isfinite(value) else None
        match node:
            case InLabels():
                return self._in_any(node.targets).astype(float)
            case LabelExits():
                inside = self._in_any(node.targets)
                return self._chain.flows([(inside, ~inside)])
            case LabelFlow():
                ends = (str(arrow).split(LabelFlow.ARROW) for arrow in node.targets)
                return self._chain.flows(
                    [(self._in_any((a,)), self._in_any((b,))) for a, b in ends]
                )
            case Declared() if isinstance(item := self._declared[str(node.targets[0])], Rewards):
                return self._chain.reward_rates(item, self._constants)
            case Add():
                parts = [self._as_reward(part) for part in node.terms]
                return None if any(part is None for part in parts) else sum(parts)
            case Mul():
                (base, power), *others = (pair for pair in node.powers if is_timed(pair[0]))
                if power == 1 and not others:
                    scale, reward = self._as_reward(node / base), self._as_reward(base)
                    return None if scale is None or reward is None else scale * reward
        return None

    def _warn_of_cancellation(self, node: Add, result: Values) -> None:
        solved = [x for x in node.terms if any(isinstance(part, LabelTerm) for part in nodes(x))]
        if np.any(abs(result) < _CANCELLATION * sum(abs(self.value(part)) for part in solved)):
            warnings.warn(
                "terms cancel, so it may have under 6 digits", AccuracyWarning, stacklevel=2
            )
