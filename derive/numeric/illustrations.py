"""The functions of t and the table of values that illustrate a written derivation."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from derive.algebra.inverse import Inverse
from derive.algebra.rational import Budget
from derive.algebra.specializing import is_rational
from derive.errors import DeriveError, TooLargeError
from derive.methods.derivation import Derivation
from derive.methods.planning import is_timed
from derive.methods.solver_inputs import is_symbolic
from derive.methods.time_domain import TimeForms
from derive.model.expression import (
    Expr,
    Named,
    add,
)
from derive.model.printing import reading_length
from derive.model.records import Measure, ModelRecord
from derive.numeric.exponentials import rounded_inverse
from derive.numeric.horizons import natural_times
from derive.numeric.setting import Setting
from derive.numeric.sized_evaluation import evaluation_for

# An inverse of more symbols than this is given at the default values instead.
_LONGEST_INVERSE = 330
# There is no limit on time, so that a document does not depend on the speed of the machine.
_BUDGET = Budget(terms=1500, seconds=None)


@dataclass(frozen=True)
class SymbolicInverse:
    """A measure as a function of t, with the two roots of each quadratic in it."""

    measure: Measure
    inverse: Inverse
    quadratic_roots: Mapping[Named, tuple[Expr, Expr]]


@dataclass(frozen=True)
class Inverses:
    """Functions of t: in symbols where they are short, and else `rounded`, at the default values."""

    symbolic: list[SymbolicInverse]
    rounded: list[tuple[Measure, Expr]]


@dataclass(frozen=True)
class ValueTable:
    """By the name of a measure: its (value, error) at each of the `times`, and its finite limit."""

    times: Sequence[float]
    over_time: Mapping[str, list[tuple[float, float]]]
    limits: Mapping[str, float]


def inverses_over_time(derivation: Derivation, measures: Sequence[Measure]) -> Inverses:
    """The inverse transforms at the default laws. There are none unless those laws are rational."""
    model, found = derivation.model, Inverses([], [])
    laws = model.default_laws
    if (
        is_symbolic(model)
        or len(laws) < len(model.laws)
        or not all(map(is_rational, laws.values()))
    ):
        return found
    forms = TimeForms(derivation.special, derivation.solver.namer)
    for measure in measures:
        if not (measure.is_primary and is_timed(measure.expression)):
            continue
        try:
            if _is_readable(derivation.special, measure):
                inverse = forms.symbolic(measure.expression, _BUDGET)
                roots = {part.polynomial: pair for part in inverse.sums if (pair := part.roots())}
                found.symbolic.append(SymbolicInverse(measure, inverse, roots))
            else:
                values = Setting.defaults(model).values
                at_values = forms.at_values(measure.expression, values, _BUDGET)
                found.rounded.append((measure, rounded_inverse(at_values)))
        except (DeriveError, ZeroDivisionError):
            continue  # The table of values still has this measure, from the numerical inverse.
    return found


def _is_readable(derivation: Derivation, measure: Measure) -> bool:
    """Whether the inverse is short. The trial uses up none of the document's names."""
    try:
        trial = TimeForms(derivation).symbolic(measure.expression, _BUDGET)
    except TooLargeError:
        return False
    whole = add(trial.explicit, *(part.weight * part.polynomial for part in trial.sums))
    return reading_length(whole) <= _LONGEST_INVERSE


def value_table(model: ModelRecord, measures: Sequence[Measure], over_time: bool) -> ValueTable:
    """The measures at the default values and laws."""
    setting = Setting.defaults(model)
    timed = [measure.name for measure in measures if is_timed(measure.expression)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        evaluation = evaluation_for(model, measures)
        limits = evaluation.finite_limits(setting)
        has_times = over_time and timed and model.notation.has_start and not is_symbolic(model)
        times = natural_times(evaluation, setting) if has_times else []
        rows = evaluation.at(setting, times, errors=True) if times else []
    values = {name: [(row[name], row[name + "_error"]) for row in rows] for name in timed}
    return ValueTable(times, values, limits)
