"""Totals over the steps 0 to t - 1 that are not those of one term."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import DomainError
from derive.runtime.markov.steps import require_steps

# The most steps that are added one by one, and how many are evaluated at once.
MOST_SUMMED_STEPS, SUMMED_BLOCK = 2_000_000, 50_000


def step_annuity(rate: float, t: Values) -> Values:
    """The sum of exp(-rate u) for u from 0 to t - 1: (1 - exp(-rate t)) / (1 - exp(-rate))."""
    require_steps(t)
    return np.expm1(-rate * t) / np.expm1(-rate) if rate else t


def step_total(function: Callable[[Values], Values], t: Values) -> Values:
    """The sum of a function over the steps 0 to t - 1."""
    require_steps(t)
    steps = np.asarray(t).astype(np.int64)
    last = int(steps.max(initial=0))
    if last > MOST_SUMMED_STEPS:
        raise DomainError(
            "total(...) of a measure that is not linear, or has a weight other than exp(-r t), "
            f"is added step by step, for at most {MOST_SUMMED_STEPS:,} steps"
        )
    values = np.zeros(last + 1)
    for first in range(0, last, SUMMED_BLOCK):
        block = np.arange(first, min(first + SUMMED_BLOCK, last))
        values[block + 1] = function(block.astype(float))
    return np.cumsum(values)[steps][()]
