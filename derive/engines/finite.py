"""The numbers of a model's measures, in the long run or at given times. No formula is expanded."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from derive.engines.base import Evaluation
from derive.engines.drawing import errors_that_matter
from derive.errors import DeriveError, NotApplicableError, Omission, UndefinedError, UnsuitableError
from derive.laws.declared import resolved
from derive.laws.family import MpNumber
from derive.methods.derivation import Derivation, about
from derive.methods.limits.long_run import Cases, LongRun
from derive.methods.limits.periodicity import must_settle, periodic_refusal
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.cancellation import can_lose_digits
from derive.methods.preparation.discounting import Discounted, discounted_parts, impulsive_laws
from derive.methods.preparation.planning import Planner, is_timed
from derive.methods.preparation.solver_inputs import is_symbolic, terms_in
from derive.model.expression import Add, Call, Exp, Expr, Pow, Rational, Sym, T, Term
from derive.model.operators import (
    AtTime,
    Bound,
    Definite,
    Extremum,
    Iterated,
    LawFunction,
    Log,
    SolverQuestion,
    Total,
)
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.traversal import Evaluator, laws_in, nodes, symbols
from derive.model.zeros import RealRoot
from derive.numeric.point import (
    FUNCTIONS,
    Point,
    SystemDescription,
    domain,
    iterated,
    law_function_value,
)
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.error_propagation import UNDERFLOW_ERROR, Uncertain, with_relative_error
from derive.runtime.core.errors import AccuracyWarning
from derive.runtime.transforms.long_run import uncertain_limit
from derive.runtime.transient.inversion import (
    Estimate,
    invert,
    total_of,
    uncertain_of,
    warn_if_unmet,
)
from derive.runtime.transient.step_totals import step_annuity, step_total
from derive.runtime.transient.totals import annuity, require_no_impulses

# Up to this many times that miss their target are inverted again in many digits, which is slow.
_MOST_RESCUED = 200
# The digits asked of such a second evaluation, and the relative error then reported.
_RESCUE_DIGITS, _RESCUE_ERROR = 13, 1e-12
# Many digits that fail so often in a row, as where terms cancel exactly, are not tried again.
_MOST_FAILURES = 3
# A sum that cancels by the signs of its weights has a term for every state. Many digits are slow
# there, and are tried up to this many states: in the long run, and over time.
_MOST_SIGNED_STATES, _MOST_TIMED_SIGNED_STATES = 70, 12


class _Point(Point):
    """Adds the values of measures at fixed times."""

    def atom(self, node: Expr) -> Values:
        return self.at_time(node).value if isinstance(node, AtTime) else super().atom(node)

    def at_time(self, node: AtTime) -> Uncertain:
        time = self.constant(node.time)
        if time < 0 or is_symbolic(self.model):
            raise NotApplicableError(f"there is no value at the time {time:g}")
        self.model.require_time(time)
        measure = Measure(f"the value at {node.time!r}", node.argument, "")
        (value,), (error,) = _over_time(_Timed(self, np.array([time])), measure, node.argument)
        return Uncertain(np.float64(value), error)


class _Timed(Evaluator[Values]):
    """Planned expressions at an array of times."""

    def __init__(self, point: Point, times: Values):
        super().__init__()
        self.point, self.times = point, times
        self.estimates: dict[Expr, Estimate] = {}

    def number(self, value: Rational) -> np.float64:
        return np.float64(value)

    def atom(self, node: Expr) -> Values:
        if node == T:
            return self.times
        if isinstance(node, Iterated):
            return iterated(node, self)
        if not is_timed(node) and not (isinstance(node, Call) and self._has_index(node)):
            return self.point(node)
        if isinstance(node, Term):
            self.estimates[node] = self._invert(node)
            return self.estimates[node].values
        assert isinstance(node, Call)
        if isinstance(node, Total):
            return self._total(node)
        if isinstance(node, LawFunction):
            return law_function_value(node, self.point.law(node.law), self)
        if isinstance(node, RealRoot):
            indices = {x: value for x, value in self.known.items() if isinstance(x, Bound)}
            inner = Point(self.point.description, self.point.setting)
            inner.known.update(indices.items())
            return inner(node)
        if isinstance(node, Definite):
            return self.point.between(node, self(node.low), self(node.high))
        return FUNCTIONS[type(node)](*map(self, node.args))

    def _has_index(self, node: Call) -> bool:
        """Whether a node depends on the index of a sum that is being taken here."""
        return any(isinstance(part, Bound) and part in self.known for part in nodes(node))

    def _total(self, node: Total) -> Values:
        integrand, point = node.argument, self.point
        parts = discounted_parts(integrand)
        if not parts and point.model.is_discrete:
            return step_total(lambda u: _Timed(point, u)(integrand), self.times)
        if not parts:
            for name in impulsive_laws(point.model, integrand):
                require_no_impulses(name, point.law(name))
            solved = map(point.quantity, terms_in(integrand))
            return total_of(lambda u: _Timed(point, np.float64(u))(integrand), self.times, *solved)
        weighted = [(point(part.coefficient), self._discounted(part)) for part in parts]
        self.estimates[node] = Estimate(
            sum(c * estimate.values for c, estimate in weighted),
            sum(abs(c) * estimate.errors for c, estimate in weighted),
            np.all([estimate.met for _, estimate in weighted], axis=0),
        )
        return self.estimates[node].values

    def _discounted(self, part: Discounted) -> Estimate:
        rate = self.point.constant(part.rate)
        if part.term is None:
            total = step_annuity if self.point.model.is_discrete else annuity
            return Estimate(total(rate, self.times), 0 * self.times, self.times >= 0)
        return invert(self.point.quantity(part.term), self.times, part.term.order, rate)

    def _invert(self, term: Term) -> Estimate:
        quantity = self.point.quantity(term)
        estimate = invert(quantity, self.times, term.order)
        missed = np.flatnonzero(~np.ravel(estimate.met))
        if np.ndim(self.times) and 0 < len(missed) <= _MOST_RESCUED:
            from derive.numeric.precise import rescue

            for i in missed:
                better = rescue(self.point.setting, quantity.laws, term, float(self.times[i]))
                if better is not None:
                    estimate.values[i], estimate.met[i] = better, True
                    estimate.errors[i] = _RESCUE_ERROR * abs(better)
        return estimate


class _WithErrors(Evaluator[Values]):
    """Planned expressions with error bounds, propagated from those of the solved terms."""

    def __init__(self, plain: Point | _Timed):
        super().__init__()
        self.plain, self.point = plain, plain.point if isinstance(plain, _Timed) else plain

    def number(self, value: Rational) -> np.float64:
        return np.float64(value)

    def value(self, node: Expr) -> Values:
        is_new, result = node not in self.known, super().value(node)
        if is_new and isinstance(node, Add):
            result = self.known[node] = self.point.uncancelled(node, result, self.known)
        return result

    def atom(self, node: Expr) -> Values:
        if isinstance(node, Exp | Log | Pow):
            first, *rest = map(self, node.args)
            return FUNCTIONS[type(node)](_uncertain(first), *rest)
        if isinstance(node, Extremum):
            return FUNCTIONS[type(node)](*map(self, node.args))
        if isinstance(node, AtTime) and isinstance(self.point, _Point):
            return self.point.at_time(node)
        value = self.plain(node)
        if isinstance(self.plain, _Timed) and node in self.plain.estimates:
            return uncertain_of(self.plain.estimates[node], self.plain.times)
        if isinstance(node, SolverQuestion) and (error := self.point.approximation_error()):
            return with_relative_error(value, error)
        return value if isinstance(node, Sym) else uncertain_limit(value)


def _uncertain(value: Values) -> Uncertain:
    return value if isinstance(value, Uncertain) else Uncertain(value)


class FiniteEvaluation(Evaluation):
    """Of a diagram or of renewal equations, by their Laplace transforms in floating point."""

    def __init__(self, model: ModelRecord, measures: Iterable[Measure]):
        super().__init__(model, measures)
        self.planned: dict[str, Expr] = {}
        for measure in self.measures:
            with about(measure):
                self.planned[measure.name] = Planner(model).plan(measure.expression)
        self.description = SystemDescription(model, terms_in(*self.planned.values()))
        self._cases = {name: Cases(model, planned) for name, planned in self.planned.items()}
        self._limits: dict[str, LongRun] = {}
        self._settling: dict[str, list[Term]] = {}
        self._derivations: dict[object, Derivation | None] = {}

    def plan(self, measure: Measure) -> LongRun:
        if measure.name not in self._limits:
            with about(measure):
                self._limits[measure.name] = self._cases[measure.name].generic()
        return self._limits[measure.name]

    def grows(self, measure: Measure) -> bool:
        return bool(self.plan(measure).growth)

    def system_parameters(self, setting: Setting) -> set[str]:
        return {*self.description.parameters, *_law_parameters(setting, self.description.laws)}

    def measure_parameters(self, setting: Setting) -> set[str]:
        expressions = [measure.expression for measure in self.measures]
        return {*symbols(*expressions), *_law_parameters(setting, laws_in(*expressions))}

    def is_unaffected(self, setting: Setting, name: str) -> bool:
        """So it is if it is absent from the measures, and from every transition before absorption."""
        if not self.model.system.states:
            return False
        diagram, terms = self.model.system.as_diagram(), terms_in(*self.planned.values())
        seen = [m for m in diagram.transitions if any(m.source not in t.absorbing for t in terms)]
        rates = [*diagram.start.values(), *(move.weight for move in seen)]
        clocks = [*laws_in(*rates), *(move.clock for move in seen if move.clock)]
        used = {*symbols(*rates), *_law_parameters(setting, clocks)}
        return name not in used | self.measure_parameters(setting)

    def mean_times(self, setting: Setting) -> list[float]:
        point = Point(self.description, setting)
        rates = [move.weight for move in self.model.system.transitions if not move.clock]
        if tables := self.description.tables:
            pieces = [piece for function in tables.functions.values() for piece in function]
            rates += [rate for piece in pieces for rate in piece.rates]
        waits = [1 / rate for rate in map(point.constant, dict.fromkeys(rates)) if rate > 0]
        return waits + [float(point.law(name).mean()) for name in self.description.laws]

    def exact_slope(self, setting: Setting, name: str, value: float) -> float | None:
        from derive.engines.exact_slopes import slope_of_derivation, small_derivation

        laws = setting.families(setting.laws)
        if (key := tuple(laws.items())) not in self._derivations:
            derivation = Derivation(self.model, None, laws)
            self._derivations[key] = small_derivation(derivation, self.measures[0])
        found = self._derivations[key]
        return slope_of_derivation(found, self, name, setting, value) if found else None

    def less(self, whole: Expr) -> tuple[Evaluation, bool] | None:
        (measure,) = self.measures
        with suppress(NotApplicableError):
            excess = [replace(measure, expression=measure.expression - whole)]
            evaluation = type(self)(self.model, excess)
            return evaluation, not isinstance(evaluation.planned[measure.name], Add)
        return None

    def is_periodic(self, point: Point, measure: Measure) -> bool:
        """Whether a measure is nonlinear in a term that oscillates for ever, so has no limit."""
        if measure.name not in self._settling:
            self._settling[measure.name] = must_settle(self.model, self.planned[measure.name])
        with about(measure), domain(self.model, f"{measure.name}: "):
            return any(point.quantity(term).is_periodic() for term in self._settling[measure.name])

    def bounded(self, setting: Setting) -> Evaluation:
        kept, point = [], _Point(self.description, setting)
        for measure in self.measures:
            # A bad setting is no error yet: a sweep may replace it, or evaluating will report it.
            with suppress(DeriveError):
                if self.is_periodic(point, measure):
                    cause = periodic_refusal().cause
                    leave_out(measure, f"{measure.name}: {cause}")
                    continue
            try:
                if not self.plan(measure).growth:
                    self._require_resolved(point, measure)
                    kept.append(measure)
            except NotApplicableError as error:
                leave_out(measure, error.cause)
        if not kept:
            raise NotApplicableError(
                "no measure has a finite long-run value", hint="Give a time with --at."
            )
        return self if len(kept) == len(self.measures) else type(self)(self.model, kept)

    def _require_resolved(self, point: Point, measure: Measure) -> None:
        """Refuse a limit that is an indeterminate form here. Other errors surface on evaluation."""
        has_one_form = isinstance(self._cases[measure.name].after(()), LongRun)
        if has_one_form and not is_as_printed(self.model):
            return
        try:
            self._limit(point, measure)
        except DeriveError as error:
            if isinstance(error, NotApplicableError) and not isinstance(error, UnsuitableError):
                raise

    def long_run(self, setting: Setting) -> dict[str, float]:
        point = _Point(self.description, setting)
        point.check()
        return {measure.name: self._limit(point, measure) for measure in self.measures}

    def long_run_errors(self, setting: Setting) -> dict[str, float]:
        if not self.description.laws:
            return {}
        point = _Point(self.description, setting)
        errors = self._errors_at(point)
        return errors if point.approximation_error() else {}

    def errors_in_floats(self, setting: Setting) -> list[float]:
        """Of each long-run value, before any is computed again in many digits."""
        return list(self._errors_at(_Point(self.description, setting)).values())

    def _errors_at(self, point: Point) -> dict[str, float]:
        errors = {}
        for measure in self.measures:
            limit = self._plan_at(point, measure).limit
            with domain(self.model), warnings.catch_warnings(action="ignore"):
                errors[f"{measure.name}_error"] = float(_uncertain(_WithErrors(point)(limit)).error)
        return errors

    def plan_at(self, setting: Setting, measure: Measure) -> LongRun:
        """The form that a limit has at a setting, where a 0 may change it from that of `plan`."""
        return self._plan_at(_Point(self.description, setting), measure)

    def _plan_at(self, point: Point, measure: Measure) -> LongRun:
        with about(measure), domain(self.model, f"{measure.name}: "):
            return self._cases[measure.name].select(point.sign)

    def _limit(self, point: Point, measure: Measure) -> float:
        plan = self._plan_at(point, measure)
        with about(measure), domain(self.model, f"{measure.name}: "):
            if self.is_periodic(point, measure):
                raise periodic_refusal()
            value = float(point(plan.limit))
            if math.isnan(value):
                _require_finite_means(point, measure, plan.limit)
            value = _defined(value, measure)
            if can_lose_digits(plan.limit) or _cancels(plan.limit, point.known):
                result = _uncertain(_WithErrors(point)(plan.limit))
                if not result.is_trusted():
                    is_quick = self.model.system.size <= _MOST_SIGNED_STATES
                    is_tried = is_quick or can_lose_digits(plan.limit)
                    better = _recomputed(point, plan.limit) if is_tried else None
                    return float((better or _with_warning(measure, result)).value)
            return value

    def precise(
        self, setting: Setting, measure: Measure, digits: int, t: Fraction | None
    ) -> MpNumber:
        from derive.numeric.precise import precise_value

        planned = self.plan_at(setting, measure).value if t is None else self.planned[measure.name]
        return precise_value(setting, planned, digits, t)

    def at(
        self, setting: Setting, times: Sequence[float], errors: bool = False
    ) -> list[dict[str, float]]:
        if is_symbolic(self.model) and any(map(is_timed, self.planned.values())):
            raise NotApplicableError(
                "the kernel is left symbolic, so the model has long-run values only"
            )
        if any(map(is_timed, self.planned.values())):
            self.model.require_start("a value at a time")
        for t in times:
            self.model.require_time(t)
        timed = _Timed(_Point(self.description, setting), np.array(times, dtype=float))
        timed.point.check()
        columns = {}
        for measure in self.measures:
            planned = self.planned[measure.name]
            with about(measure), domain(self.model, f"{measure.name}: "):
                values, bounds = _over_time(timed, measure, planned)
            columns[measure.name] = values
            if errors:
                columns[f"{measure.name}_error"] = bounds
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _law_parameters(setting: Setting, names: Iterable[str]) -> list[str]:
    laws = (resolved(name, setting.laws) for name in names if name in setting.laws)
    return symbols(*(x for law in laws if isinstance(law, Distribution) for x in law.arguments))


def leave_out(measure: Measure, cause: str) -> None:
    warnings.warn(Omission.of(measure.name, f"left out of the long run: {cause}"), stacklevel=3)


def _over_time(timed: _Timed, measure: Measure, planned: Expr) -> tuple[list[float], list[float]]:
    """The values of a measure at the times, and their errors."""
    with_errors = _WithErrors(timed)
    result, times = _uncertain(with_errors(planned)), timed.times.tolist()
    values, errors, trusted = (
        np.broadcast_to(column, len(times)).tolist()
        for column in (result.value, result.error, result.is_trusted())
    )
    values = [_defined(value, measure, t) for value, t in zip(values, times, strict=True)]
    estimates = [timed.estimates[node] for node in nodes(planned) if node in timed.estimates]
    if not all(np.all(estimate.met) for estimate in estimates):
        _warn(measure, estimates, timed.times)
    elif can_lose_digits(planned) or _cancels(planned, with_errors.known):
        failures, lost = (
            0,
            np.flatnonzero(np.logical_not(trusted) & errors_that_matter(values, errors)),
        )
        is_quick = timed.point.model.system.size <= _MOST_TIMED_SIGNED_STATES
        is_tried = is_quick or can_lose_digits(planned)
        for done, i in enumerate(lost):
            if failures == _MOST_FAILURES:
                warnings.warn(
                    f"{measure.name}: terms cancel or underflow at {len(lost) - done} more of the "
                    f"times, with errors of up to {max(errors[k] for k in lost[done:]):.1e}",
                    AccuracyWarning,
                    stacklevel=3,
                )
                break
            found = _recomputed(timed.point, planned, times[i]) if is_tried else None
            failures = 0 if found else failures + 1
            found = found or _with_warning(measure, Uncertain(values[i], errors[i]), times[i])
            values[i], errors[i] = float(found.value), float(found.error)
    return values, [error if error > 10 * UNDERFLOW_ERROR else 0.0 for error in errors]


def _cancels(planned: Expr, known: Mapping[Expr, Values]) -> bool:
    """Whether a sum has lost a digit to signs that its form does not show, as z^n has for z < 0."""
    for node in nodes(planned):
        if isinstance(node, Add) and all(part in known for part in (node, *node.terms)):
            total, *sizes = (abs(_uncertain(known[part]).value) for part in (node, *node.terms))
            if any(np.any(total < size / 10) for size in sizes):
                return True
    return False


def _recomputed(point: Point, planned: Expr, t: float | None = None) -> Uncertain | None:
    """A value lost to cancellation, computed again in many digits if it can be."""
    from derive.numeric.precise import inverts_quickly, precise_value

    with (
        suppress(NotApplicableError, AccuracyWarning, ZeroDivisionError),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", AccuracyWarning)
        if t is None or inverts_quickly([point.law(name) for name in point.description.laws]):
            time = None if t is None else Fraction(repr(t))
            value = precise_value(point.setting, planned, _RESCUE_DIGITS, time)
            return with_relative_error(float(value), _RESCUE_ERROR)
    return None


def _with_warning(measure: Measure, result: Uncertain, t: float | None = None) -> Uncertain:
    when = "" if t is None else f" at t = {t:g}"
    warnings.warn(
        f"{measure.name}: terms cancel or underflow{when}, so {result.value:.9g} "
        f"is known only to within {result.error:.1e}",
        AccuracyWarning,
        stacklevel=4,
    )
    return result


def _warn(measure: Measure, estimates: list[Estimate], times: Array) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for estimate in estimates:
            warn_if_unmet(estimate, times)
    for warning in caught[:1]:
        warnings.warn(f"{measure.name}: {warning.message}", AccuracyWarning, stacklevel=3)


def _require_finite_means(point: Point, measure: Measure, limit: Expr) -> None:
    """Name the law behind a limit that is undefined, if there is one."""
    for name in (*point.description.laws, *laws_in(limit)):
        if (law := point.law(name)).ends() and law.mean() == math.inf:
            raise DeriveError(
                f"{measure.name} is undefined in the long run for these values: "
                f"the mean of {name} is infinite, which leaves 0 / 0, inf - inf or the like",
                measure.location,
            )


def _defined(value: float, measure: Measure, t: float | None = None) -> float:
    if math.isnan(value):
        when = "in the long run" if t is None else f"at t = {t:g}"
        cause = f"{measure.name} is undefined {when} for these values: it has 0 / 0, inf - inf or the like"
        raise UndefinedError(cause, measure.location)
    return value + 0.0  # Turns -0.0 into 0.0.
