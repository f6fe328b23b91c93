"""The numbers of a diagram whose rates follow the calendar."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from derive.engines.base import Evaluation
from derive.engines.drawing import errors_that_matter
from derive.engines.finite import FiniteEvaluation
from derive.errors import NotApplicableError
from derive.laws.family import MpNumber
from derive.methods.derivation import about
from derive.methods.limits.long_run import LongRun
from derive.methods.preparation.calendar_rates import (
    NO_DIGITS,
    NO_STEADY_STATE,
    discounted_limit,
    feels_calendar,
    with_time_cancelled,
)
from derive.model.expression import Expr, Named, Term
from derive.model.operators import Accumulated, Average, Moment, Total, Variance
from derive.model.records import Measure
from derive.model.timing import is_timed
from derive.model.traversal import nodes, symbols, without_dependents
from derive.numeric.point import Point, domain
from derive.numeric.setting import Setting
from derive.runtime.calendar.mesh import RateMesh
from derive.runtime.calendar.timed_quantity import CALENDAR_TARGET
from derive.runtime.core.errors import AccuracyWarning

_NEGLIGIBLE = 1e-280
# These bring no estimate of their own, so their error is given as the target that they have met.
_INTEGRALS = Accumulated, Moment, Total, Variance


class CalendarEvaluation(FiniteEvaluation):
    """`CalendarProcess` solves the terms. A measure has a long run only if it does not feel the
    rates in t, or is a constant such as a mean time, or is a discounted total."""

    accuracy = 1e-11

    def has_long_run(self, measure: Measure) -> bool:
        planned, diagram = self.planned[measure.name], self.model.system.as_diagram()
        if discounted_limit(planned) is not None:
            return True
        averages = [node for node in nodes(planned) if isinstance(node, Average)]
        return not any(feels_calendar(diagram, x) for x in (*_timed_terms(planned), *averages))

    def _require_long_run(self, measure: Measure) -> None:
        if not self.has_long_run(measure):
            with about(measure):
                raise NO_STEADY_STATE.error()

    def plan(self, measure: Measure) -> LongRun:
        self._require_long_run(measure)
        return super().plan(measure)

    def _plan_at(self, point: Point, measure: Measure) -> LongRun:
        self._require_long_run(measure)
        return super()._plan_at(point, measure)

    def grows(self, measure: Measure) -> bool:
        return self.has_long_run(measure) and super().grows(measure)

    def is_periodic(self, point: Point, measure: Measure) -> bool:
        return self.has_long_run(measure) and super().is_periodic(point, measure)

    def _without_time(self, setting: Setting) -> tuple[FiniteEvaluation, Setting] | None:
        """The ordinary model, if t drops out of every rate at these values, as from a + 0 t."""
        if (model := with_time_cancelled(self.model, setting.values)) is None:
            return None
        return FiniteEvaluation(model, self.measures), replace(setting, model=model)

    def long_run(self, setting: Setting) -> dict[str, float]:
        if constant := self._without_time(setting):
            return constant[0].long_run(constant[1])
        return super().long_run(setting)

    def long_run_errors(self, setting: Setting) -> dict[str, float]:
        if constant := self._without_time(setting):
            return constant[0].long_run_errors(constant[1])
        return super().long_run_errors(setting)

    def bounded(self, setting: Setting) -> Evaluation:
        if constant := self._without_time(setting):
            return type(self)(self.model, constant[0].bounded(constant[1]).measures)
        if not any(map(self.has_long_run, self.measures)):
            raise NO_STEADY_STATE.error()
        return super().bounded(setting)

    def at(
        self, setting: Setting, times: Sequence[float], errors: bool = False
    ) -> list[dict[str, float]]:
        """Any evaluation warns of a value that lacks six digits. Here, eight are promised."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            rows, names = super().at(setting, times, True), [m.name for m in self.measures]
        said = [str(warning.message).replace("numerical inverse", "value") for warning in caught]
        for warning, text in zip(caught, said, strict=True):
            warnings.warn(text, warning.category, stacklevel=2)
        for name in names:
            if not any(text.startswith(f"{name}: ") for text in said):
                _warn_of_miss(name, times, rows)
            if any(isinstance(node, _INTEGRALS) for node in nodes(self.planned[name])):
                for row in (row for row in rows if np.isfinite(row[name])):
                    promised = CALENDAR_TARGET * abs(row[name])
                    row[f"{name}_error"] = max(row[f"{name}_error"], promised)
        return rows if errors else [{name: row[name] for name in names} for row in rows]

    def mean_times(self, setting: Setting) -> list[float]:
        """A rate in t has the time at which its integral reaches 1, or half of all that it will."""
        point, diagram = Point(self.description, setting), self.model.system.as_diagram()
        plain = {m.weight for m in diagram.transitions if not m.clock} - diagram.timed_rates
        waits = [1 / rate for rate in map(point.constant, plain) if rate > 0]
        clocks = {move.clock for move in diagram.transitions if move.clock}
        with domain(self.model):
            mesh = RateMesh([point.calendar_rate(rate) for rate in diagram.timed_rates])
        waits += [*mesh.time_scales(), *(float(point.law(name).mean()) for name in clocks)]
        return [min(wait, mesh.fault.time / 10) for wait in waits]

    def exact_slope(self, setting: Setting, name: str, value: float) -> float | None:
        if not (constant := self._without_time(setting)):
            return None
        in_rates = symbols(*map(without_dependents, self.model.system.as_diagram().timed_rates))
        if name not in in_rates:
            return constant[0].exact_slope(constant[1], name, value)
        if not self._without_time(setting.moved(name, 2 * abs(setting.value(name)) + 1)):
            for measure in self.measures:
                if not self.has_long_run(measure):
                    raise NotApplicableError(
                        f"there is no derivative of {measure.name} by {name}: any change of {name} "
                        "makes a rate depend on t, and then there need be no steady state",
                        hint="Give a time with --at, or name other parameters with --by.",
                    )
        return None

    def precise(
        self, setting: Setting, measure: Measure, digits: int, t: Fraction | None
    ) -> MpNumber:
        raise NO_DIGITS.error()


def _warn_of_miss(name: str, times: Sequence[float], rows: Sequence[dict[str, float]]) -> None:
    values, bounds = ([row[key] for row in rows] for key in (name, f"{name}_error"))
    matter = np.broadcast_to(errors_that_matter(values, bounds), len(rows))
    for t, value, bound, matters in zip(times, values, bounds, matter, strict=True):
        if matters and bound > max(CALENDAR_TARGET * abs(value), _NEGLIGIBLE):
            said = f"{name}: at t = {t:g} the value {value:.9g} is known only to within {bound:.1e}"
            warnings.warn(said, AccuracyWarning, stacklevel=3)
            return


def _timed_terms(value: Expr) -> list[Term]:
    """Those that are not inside a constant, such as an integral over all time."""
    if isinstance(value, Term):
        return [value]
    if not is_timed(value):
        return []
    children = [value.definition] if isinstance(value, Named) else value.children
    return [term for child in children for term in _timed_terms(child)]
