"""How much a measure changes with each parameter."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from derive import progress
from derive.engines.base import Evaluation
from derive.engines.kinds import evaluation_for
from derive.errors import DeriveError, NotApplicableError
from derive.methods.preparation.step_rows import tie_of
from derive.model.records import Distribution, Measure
from derive.numeric.setting import Setting
from derive.numeric.whole_numbers import whole_parameters
from derive.runtime.core.errors import AccuracyWarning
from derive.studies.dependence import parameters_used, warn_if_unused
from derive.studies.slopes import numerical_slope

_ROUNDING = 1e-15  # A smaller relative change is none.


class Sensitivity(NamedTuple):
    """The elasticity is the relative change of the measure over that of the parameter."""

    parameter: str
    value: float
    derivative: float
    elasticity: float | None
    method: str


def sensitivities(
    setting: Setting, measure: Measure, names: Sequence[str], t: float | None
) -> list[Sensitivity]:
    """For the named parameters, or for all that matter; the largest elasticity first.

    Where there is no derivative, a named parameter is refused and any other is left out.
    """
    model = setting.model
    evaluation = evaluation_for(model, [measure])
    base = evaluation.row(setting, t)[measure.name]
    if math.isinf(base):
        raise NotApplicableError(
            f"{measure.name} is infinite, so it has no derivative", hint="Give a time with --at."
        )
    used = parameters_used(evaluation, setting)
    warn_if_unused(evaluation, setting, names)
    rows, refusals = [], []
    for name in progress.track(
        names or [name for name in model.parameters if name in used], "differentiating"
    ):
        x = float(setting.value(name))
        slope, method = None, "exact"
        if name in whole_parameters(model):
            try:
                slope, method = _unit_difference(evaluation, setting, name, t, base)
            except NotApplicableError as error:
                refusals.append(error)
                continue
        elif model.program is None and (tie := tie_of(model, name)):
            refusals.append(tie)
            continue
        elif name not in used or evaluation.is_unaffected(setting, name):
            slope = 0.0
        elif _is_tied(setting, name):
            cause = f"{name} cannot change alone, since a command's probabilities must add up to 1"
            refusals.append(NotApplicableError(cause, hint="Write one as 1 less the others."))
            continue
        elif t is None and all(isinstance(law, Distribution) for law in setting.laws.values()):
            try:
                slope = evaluation.exact_slope(setting, name, base)
            except NotApplicableError as error:
                refusals.append(error)
                continue
        if slope is None:
            method = "numerical"
            try:
                slope = numerical_slope(evaluation, setting, name, t)
            except NotApplicableError as error:
                refusals.append(error)
                continue
        rows.append(Sensitivity(name, x, slope, slope * x / base + 0.0 if base else None, method))
    if refusals and (names or not rows):
        raise refusals[0]
    for refusal in refusals:
        warnings.warn(f"left out: {refusal.cause}", AccuracyWarning, stacklevel=3)
    # Rounding keeps equal elasticities in the order of the model's parameters.
    return sorted(rows, key=lambda row: -float(f"{abs(row.elasticity or 0):.9g}"))


def _is_tied(setting: Setting, name: str) -> bool:
    if setting.model.program is None:
        return False
    from derive.engines.program import is_tied

    return is_tied(setting, name)


def _unit_difference(
    evaluation: Evaluation, setting: Setting, name: str, t: float | None, base: float
) -> tuple[float, str]:
    """The change from a whole number to the next, or where that has no value, from the one before."""
    (measure,) = evaluation.measures
    for step, method in ((1, "forward difference"), (-1, "backward difference")):
        with suppress(DeriveError):
            beside = evaluation.row(setting.moved(name, setting.value(name) + step), t)
            change = step * (beside[measure.name] - base)
            return change if abs(change) > _ROUNDING * abs(base) else 0.0, method
    raise NotApplicableError(f"{measure.name} has no value with {name} one more or one less")
