"""The numbers and the functions of t in the document of a system of components."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from derive.engines.base import Evaluation
from derive.engines.kinds import evaluation_for
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.methods.derivation import Derivation
from derive.methods.forms.time_domain import explicit_function
from derive.methods.preparation.planning import is_timed
from derive.model.expression import Expr, Probability
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Components
from derive.numeric.point import Point, SystemDescription, domain
from derive.numeric.setting import Setting
from derive.runtime.core.errors import AccuracyWarning
from derive.studies.guard.numerical_guard import NumericalGuard
from derive.studies.horizons import natural_times
from derive.studies.illustrations import ValueTable, finite_limits
from derive.studies.rankings import (
    ComponentImportance,
    CutSet,
    ranked_cut_sets,
    ranked_importance,
)

# If the cut sets are too many to list, those of up to these orders are tried in turn.
_ORDERS = (4, 3, 2, 1)
# Stands in for a mean life of 0.
_TINY = 1e-30


@dataclass
class Rankings:
    """At the time `t`, or in the long run. The cut sets are all those of up to `max_order`."""

    t: float | None = None
    cut_sets: Sequence[CutSet] = ()
    max_order: int | None = None
    no_cut_sets: str | None = None
    importance: Sequence[ComponentImportance] = ()
    no_importance: str | None = None
    cautions: list[str] = field(default_factory=list)


def part_derivation(
    system: Derivation, part: ModelRecord, measures: Sequence[Measure], method: str | None = None
) -> Derivation:
    """That of a part of a system, with a guard of its own, and none of the letters in use so far."""
    part = replace(part, measures={measure.name: measure for measure in measures})
    derivation = Derivation(
        part,
        None if part.form == "renewal" else method or system.method,
        guard=NumericalGuard(part),
    )
    own, namer = derivation.solver.namer, system.solver.namer
    own.taken |= namer.chosen
    own.user_names |= namer.user_names
    return derivation


def function_of_time(derivation: Derivation, measure: Measure) -> Expr | None:
    """A probability in the units' own functions of t, if they have any and it is not too long."""
    if not isinstance(measure.expression, Probability):
        return None
    try:
        value = explicit_function(derivation, measure.expression)
    except (NotApplicableError, TooLargeError):
        return None
    if value is not None:
        derivation.guard.function_of_time(measure.expression, value, derivation.laws)
    return value


def rankings(model: ModelRecord) -> Rankings:
    """At the default values and laws."""
    found = Rankings()
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            setting = Setting.defaults(model)
            found.t = _mission_time(setting)
            found.importance = ranked_importance(setting, found.t)
        except DeriveError as error:
            found.no_importance = error.cause
        for order in (None, *_ORDERS):
            try:
                found.cut_sets = ranked_cut_sets(Setting.defaults(model), found.t, order)
            except DeriveError as error:
                found.no_cut_sets = found.no_cut_sets or error.cause
                if isinstance(error, TooLargeError):
                    continue
            found.max_order = order
            break
    doubts = (str(w.message) for w in caught if issubclass(w.category, AccuracyWarning))
    found.cautions = list(dict.fromkeys(doubts))
    return found


def _mission_time(setting: Setting) -> float | None:
    """If some units are never restored, a power of ten near a tenth of the time to the first
    of their failures, taken as 1 / sum(1 / mean life).
    """
    model = setting.model
    assert isinstance(model.system, Components)
    with domain(model):
        point = Point(SystemDescription(model, []), setting)
        layout = point.components.layout
        parts = (layout.components[i] for i in layout.used())
        lives = [(part.life, part.units) for part in parts if part.life and not part.is_restored]
        rates = [
            n / max(float(point.law(x).mean()), _TINY) if isinstance(x, str) else n * x
            for x, n in lives
        ]
    if not rates:
        return None
    total = sum(rates) or 1.0
    return 10.0 ** (round(-math.log10(total)) - 1)


def _times(evaluation: Evaluation, setting: Setting) -> list[float]:
    """Under tests, these are the middle and the end of the longest interval, and the end of the next."""
    with domain(setting.model):
        schedules = Point(
            SystemDescription(setting.model, []), setting
        ).components.timeline.schedules
    if not schedules:
        if mission := _mission_time(setting):
            return [mission, 10 * mission, 100 * mission]
        return natural_times(evaluation, setting)
    return [share * max(float(own.interval) for own in schedules) for share in (0.5, 1, 2)]


def values_within_reach(
    model: ModelRecord, measures: Sequence[Measure], over_time: bool
) -> ValueTable:
    """As `value_table`, but a value that the methods do not reach leaves only a gap."""
    setting = Setting.defaults(model)
    curves: dict[str, list[tuple[float, float]]] = {}
    limits: dict[str, float] = {}
    gaps: dict[str, str] = {}

    @contextmanager
    def attempt(name: str) -> Iterator[None]:
        try:
            yield
        except (NotApplicableError, TooLargeError) as error:
            gaps.setdefault(name, error.cause.removeprefix(f"{name}: "))

    with warnings.catch_warnings(action="ignore"):
        timed = [measure for measure in measures if over_time and is_timed(measure.expression)]
        times = _times(evaluation_for(model, timed), setting) if timed else []
        for measure in measures:
            name, evaluation = measure.name, evaluation_for(model, [measure])
            with attempt(name):
                limits |= finite_limits(evaluation, setting)
                if name not in limits and measure not in timed:
                    evaluation.long_run(setting)  # For its reason.
            with attempt(name):
                if measure in timed:
                    rows = evaluation.at(setting, times, errors=True)
                    curves[name] = [(row[name], row[name + "_error"]) for row in rows]
    if gaps and not (curves or limits):
        raise NotApplicableError(next(iter(gaps.values())))
    return ValueTable(times, curves, limits, gaps)
