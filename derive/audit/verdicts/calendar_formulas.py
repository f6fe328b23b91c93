"""A formula for a measure that feels rates in t. By numbers it can fail, but not hold."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import mpmath as mp

from derive.audit.findings import Counterexample, Finding, Verdict
from derive.audit.verdicts.claimed_quantity import is_other, uses_time
from derive.audit.verdicts.rounded_formulas import decimals_of
from derive.audit.verdicts.samples import DIGITS, ClaimValues
from derive.engines.calendar import CalendarEvaluation
from derive.errors import DeriveError
from derive.language.claims.records import FormulaClaim
from derive.laws.family import MpNumber
from derive.methods.preparation.calendar_rates import feels_calendar, without_calendar
from derive.methods.preparation.planning import Planner, is_timed
from derive.model.expression import Expr, S
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import inline, nodes
from derive.numeric.exact import dependent_value
from derive.numeric.setting import Setting
from derive.runtime.core.errors import AccuracyWarning
from derive.studies.horizons import natural_times

# Relative gaps that no error of the numbers explains, and that no rounded coefficient does.
_EVIDENT_GAP, _ROUNDED_GAP = 1e-5, 0.1
_NOISE = 1e-9  # An absolute gap that may be left where terms cancel.


class _CalendarValues(ClaimValues):
    """The formula itself has many digits, and the model's terms come from the solver."""

    def __init__(self, claim: FormulaClaim, setting: Setting, t: Fraction):
        self.setting = setting
        values = {**setting.values, "s": Fraction(1), "t": t}
        super().__init__(replace(claim, model=without_calendar(claim.model)), values, setting.laws)

    def _at_time(self, model: ModelRecord, expression: Expr) -> MpNumber:
        evaluation = CalendarEvaluation(self.setting.model, [Measure("it", expression, "")])
        with warnings.catch_warnings(action="error", category=AccuracyWarning):
            return mp.mpf(evaluation.row(self.setting, float(self.values["t"]))["it"])

    def of(self, value: Expr) -> MpNumber:
        with mp.workdps(DIGITS):
            return self(inline(Planner(self.setting.model).plan(value)))


def with_constant_rates(claim: FormulaClaim) -> FormulaClaim | None:
    """The same claim of a model that has formulas, if neither side feels the rates in t."""
    with suppress(DeriveError, ZeroDivisionError):
        sides = claim.of, claim.scope().meaning(claim.printed)
        if not any(feels_calendar(claim.model.system.as_diagram(), side) for side in sides):
            return replace(claim, model=without_calendar(claim.model))
    return None


def judge_over_calendar(claim: FormulaClaim, cause: str) -> Finding | None:
    """`cause` says why the subject cannot be derived. None unless the sides could be compared."""
    with suppress(DeriveError, ZeroDivisionError):
        printed = claim.scope().meaning(claim.printed)
        if claim.small or any(n == S or is_other(n) for n in nodes(printed, claim.of)):
            return None
        if is_timed(claim.of) and not (uses_time(printed) or is_timed(printed)):
            return None  # It is about the long run.
        gap, agreeing = _ROUNDED_GAP if decimals_of(claim) else _EVIDENT_GAP, 0
        for setting, t in _points(claim):
            with suppress(DeriveError, ZeroDivisionError, AccuracyWarning):
                values = _CalendarValues(claim, setting, t)
                value, derived = values.of(printed), values.of(claim.of)
                if not (mp.isfinite(value) and mp.isfinite(derived)):
                    continue
                if abs(value - derived) > _NOISE + gap * abs(derived):
                    shown = {**setting.values, **({"t": t} if is_timed(claim.of) else {})}
                    witness = Counterexample(
                        shown, setting.laws, complex(value), float(derived), ""
                    )
                    return Finding(claim, Verdict.FAILS, "by numbers alone", witness)
                agreeing += 1
        if agreeing:
            found = f"it agrees with the numbers to {gap:g} at {agreeing} points"
            return Finding(claim, Verdict.UNDECIDED, f"{found}, but it cannot be derived: {cause}")
    return None


def _points(claim: FormulaClaim) -> Iterator[tuple[Setting, Fraction]]:
    """The model's values, and then others, at its natural times. Rounded decimals fit the first only."""
    model = claim.model
    for is_moved in (False,) if decimals_of(claim) else (False, True):
        values = {
            name: (p.value or Fraction(0)) if name in model.sizes else _value(p.value, i, is_moved)
            for i, (name, p) in enumerate(model.independent_parameters.items())
        }
        setting = Setting(model, values, {**model.default_laws, **claim.laws})
        if (given := _given(claim.values, setting)) is None:
            return
        setting = replace(setting, values={**values, **given})
        with suppress(DeriveError):
            times = natural_times(CalendarEvaluation(model, []), setting)
            for t in reversed(times if is_timed(claim.of) else times[:1]):
                yield setting, Fraction(repr(t))


def _value(default: Fraction | None, number: int, is_moved: bool) -> Fraction:
    value = Fraction(1, number + 2) if default is None else default
    return value * Fraction(9 - number % 5, 10) if is_moved else value


def _given(values: Mapping[str, Expr], setting: Setting) -> dict[str, Fraction] | None:
    found = {name: dependent_value(value, setting) for name, value in values.items()}
    known = {name: value for name, value in found.items() if value is not None}
    return known if len(known) == len(found) else None
