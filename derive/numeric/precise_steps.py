"""The values of a discrete-time chain at a step, in many digits."""

from __future__ import annotations

from collections.abc import Callable

import mpmath as mp
import numpy as np

from derive.errors import NotApplicableError
from derive.laws.family import MpNumber
from derive.methods.preparation.step_rows import step_rows
from derive.model.expression import Expr, Term
from derive.model.systems import Diagram
from derive.runtime.core.arrays import Values
from derive.runtime.core.graphs import reached_from
from derive.runtime.markov.steps import rewards_by_squaring, rewards_by_walking

# The most multiplications in many digits, which take about a minute.
_MOST_WORK = 2e7
# The most steps at which a measure is evaluated for a total.
_MOST_SUMMED = 2_000


class _Rows:
    """A sparse matrix of numbers of any type, with what `rewards_by_walking` needs of one."""

    def __init__(self, entries: list[tuple[int, int, MpNumber]]):
        self.entries = entries

    @property
    def T(self) -> _Rows:
        return _Rows([(j, i, p) for i, j, p in self.entries])

    def __matmul__(self, vector: Values) -> Values:
        result = np.zeros(len(vector), dtype=object)
        for i, j, p in self.entries:
            result[i] += p * vector[j]
        return result


def value_at_step(
    diagram: Diagram, value: Callable[[Expr], MpNumber], term: Term, t: int, discount: MpNumber
) -> MpNumber:
    """A term at the step t; with a `discount` r, the total of exp(-r t) times the term."""
    rows = {
        state: {state: mp.mpf(1)}
        if state in term.absorbing
        else {j: value(p) for j, p in row.items()}
        for state, row in step_rows(diagram).items()
    }
    index = {state: i for i, state in enumerate(reached_from(rows, diagram.start))}
    entries = [(i, index[j], p) for state, i in index.items() for j, p in rows[state].items() if p]
    rewards = dict.fromkeys(term.states, mp.mpf(1))
    for move in (diagram.transitions[i] for i in term.transitions):
        rewards[move.source] = rewards.get(move.source, 0) + value(move.weight)
    start = np.array([value(diagram.start[i]) if i in diagram.start else 0 for i in index], object)
    reward = np.array([rewards.get(state, mp.mpf(0)) for state in index], object)
    weight = None if discount is None else np.frompyfunc(lambda u: mp.exp(-discount * u), 1, 1)
    walking, squaring = t * (len(entries) + len(index)), t.bit_length() * len(index) ** 3
    if min(walking, squaring) > _MOST_WORK:
        raise NotApplicableError(
            f"{t:,} steps of {len(index):,} states are too many for more digits"
        )
    if walking <= squaring:
        return mp.mpf(rewards_by_walking(_Rows(entries), start, reward, [t], term.order, weight)[0])
    matrix = np.zeros((len(index), len(index)), dtype=object)
    for i, j, p in entries:
        matrix[i, j] = p
    steps = np.array([t], dtype=object)
    return mp.mpf(rewards_by_squaring(matrix, start, reward, steps, term.order, weight)[0])


def whole_step(t: MpNumber) -> int:
    if t < 0 or abs(t - mp.nint(t)) > t * mp.eps * 16:
        raise NotApplicableError(f"time is discrete, and {mp.nstr(t, 20)} is not a step")
    return int(mp.nint(t))


def total_over_steps(function: Callable[[MpNumber], MpNumber], t: MpNumber) -> MpNumber:
    """The sum of a function over the steps 0 to t - 1."""
    if t > _MOST_SUMMED:
        raise NotApplicableError(f"this total has more digits for at most {_MOST_SUMMED:,} steps")
    return mp.fsum(function(mp.mpf(u)) for u in range(whole_step(t)))
