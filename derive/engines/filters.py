"""PRISM's filters and thresholds: one number from the values of a property in a set of states."""

from __future__ import annotations

import sys
import warnings
from fractions import Fraction

import numpy as np

from derive.engines.expectations import Expectation
from derive.language.prism.arithmetic import RULES
from derive.model.program import FilterOperator, Operator
from derive.runtime.core.arrays import Array, Mask
from derive.runtime.core.errors import AccuracyWarning, DomainError
from derive.runtime.markov.sparse_chain import SURE_SHARE, warn_if_unsure
from derive.runtime.markov.stationary import REDUCTION_ERROR, Bounded

# Where the backward solution fails, at most this many states are solved one by one.
MOST_SOLVED_SINGLY = 20
# A value within this share of its threshold is taken to equal it.
_TIE = 1e-14


def filtered_value(expectation: Expectation, states: Mask, operator: FilterOperator) -> float:
    count = np.count_nonzero(states)
    if count == 1 or operator not in (FilterOperator.MIN, FilterOperator.MAX):
        value, error, is_sure = expectation.forward(states / count)
        scale = count if operator == FilterOperator.SUM else 1
        return warn_if_unsure(scale * value, scale * error, is_sure)
    values, errors = _from_each(expectation, states)
    extreme = np.min if operator == FilterOperator.MIN else np.max
    value = float(extreme(values))
    if np.isinf(value):
        return value
    error = float(max(extreme(values + errors) - value, value - extreme(values - errors)))
    return warn_if_unsure(value, error, error <= SURE_SHARE * abs(value))


def common_range(expectation: Expectation, states: Mask) -> tuple[float, float]:
    """The least and the greatest value, or one value twice if they agree within their errors."""
    values, errors = _from_each(expectation, states)
    least, most, error = float(values.min()), float(values.max()), float(errors.max())
    if least != most and not most - least <= 2 * error < np.inf:
        return least, most
    value = warn_if_unsure(most, error, error <= SURE_SHARE * abs(most))
    return value, value


def filtered_verdict(
    expectation: Expectation,
    states: Mask,
    operator: FilterOperator,
    relation: Operator,
    bound: Fraction,
) -> float:
    """1 or 0, or a count of states. It warns if the states that are in doubt could change that."""
    signs = _signs_by_graph(expectation, bound)
    unsettled = states & np.isnan(signs)
    is_close, doubt = np.zeros_like(states), ""
    if unsettled.any():
        values, errors = _from_each(expectation, unsettled)
        largest = Fraction(sys.float_info.max)
        level = float(max(-largest, min(bound, largest)))
        gaps, errors = values - level, errors + REDUCTION_ERROR * abs(level)
        signs[unsettled] = np.where(abs(gaps) <= _TIE * abs(level), 0, np.sign(gaps))
        is_close[unsettled] = close = abs(gaps) <= errors
        value, error = values[close.argmax()], errors[close.argmax()]
        doubt = f"the value {value:.12g} is within its error, {error:.1e}, of the threshold"
    holds = np.isin(signs, [sign for sign in (-1, 0, 1) if RULES[relation](sign, 0)])

    def combined(truths: Mask) -> float:
        if operator == FilterOperator.COUNT:
            return float(np.count_nonzero(truths[states]))
        return float((np.any if operator == FilterOperator.EXISTS else np.all)(truths[states]))

    if combined(holds | is_close) != combined(holds & ~is_close):
        warnings.warn(f"{doubt}, so the answer may be wrong", AccuracyWarning, stacklevel=2)
    return combined(holds)


def _signs_by_graph(expectation: Expectation, bound: Fraction) -> Array:
    """The sign of each state's value less the bound, and NaN where that needs numbers."""
    signs = np.full(len(expectation.reward), np.nan)
    if bound <= 0 and expectation.reward.min() >= 0:
        signs[:] = 1
    if expectation.is_probability:
        if bound == 1:
            signs[:] = -1
        signs[expectation.is_one()] = bound < 1
    signs[expectation.is_zero()] = (bound < 0) - (bound > 0)
    return signs


def _from_each(expectation: Expectation, states: Mask) -> Bounded:
    """The value from each of the states in a mask, in their order."""
    members = np.flatnonzero(states)
    if len(members) > 1:
        try:
            return expectation.backward(states)
        except DomainError as error:
            if len(members) > MOST_SOLVED_SINGLY:
                raise DomainError(
                    f"the filter's {len(members):,} states cannot be solved together ({error}), "
                    f"and at most {MOST_SOLVED_SINGLY} are solved one by one"
                ) from None
    starts = (1.0 * (np.arange(len(states)) == member) for member in members)
    values, errors, _ = np.array([expectation.forward(start) for start in starts]).T
    return Bounded(values, errors)
