"""The numbers of a model with infinite levels: by closed forms or matrices, else by truncation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial

from derive.engines.base import Evaluation
from derive.engines.finite import FiniteEvaluation, leave_out
from derive.engines.level_drift import FAR_LEVEL, far_flows, highest_index
from derive.engines.level_forms import LevelForms
from derive.engines.level_matrices import LevelMatrices
from derive.engines.matrix.drift import unstable
from derive.engines.truncation import LONG_RUN_TOLERANCE, TIMED_TOLERANCE, Truncations, read_again
from derive.errors import DeriveError, NotApplicableError, TruncationWarning
from derive.language.models.questions import symbolic_question
from derive.language.models.unrolling import unrolled
from derive.laws.family import MpNumber
from derive.methods.derivation import about
from derive.methods.limits.periodicity import must_settle, periodic_refusal
from derive.methods.limits.step_periodicity import is_periodic_at
from derive.methods.preparation.planning import is_timed
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import ONE, Add, Expr
from derive.model.operators import AtTime
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.traversal import inline
from derive.model.zeros import has_zeros, outside_zeros
from derive.numeric.point import Point, domain
from derive.numeric.setting import Setting
from derive.runtime.core.errors import AccuracyWarning

# Within this of a load of 1, floats lose too much of 1 - load, and many digits are used.
_HEAVY_TRAFFIC = 1e-4
# Those digits, and the distance from a load of 1 that they cannot tell from none.
_DIGITS, _UNRESOLVED = 40, 1e-30
# The same distance where a load is known in floats only.
_UNRESOLVED_IN_FLOATS = 1e-12


class InfiniteEvaluation(FiniteEvaluation):
    """What it inherits describes the model as it was read, cut off low, and gives no value here."""

    def __init__(self, model: ModelRecord, measures: Iterable[Measure]):
        measures = read_again(model, list(measures))
        written = {m.name: symbolic_question(model, m) for m in measures}
        # A measure that names a level above the cut would be read as 0.
        highest = highest_index(model, written.values())
        if model.levels is not None and highest >= model.levels:
            model = unrolled(model, {}, highest + 1)
        super().__init__(model, read_again(model, measures))
        self.forms = LevelForms(model, written)
        self.matrices = LevelMatrices(self.description, written, highest)
        self.needs_stability = any(map(_needs_stability, self.planned.values()))
        self._truncations: dict[tuple[str, ...], Truncations] = {}
        self._announced: set[str] = set()

    def bounded(self, setting: Setting) -> Evaluation:
        kept = [measure for measure in self.measures if not self.plan(measure).growth]
        for measure in [measure for measure in kept if self._cycles(setting, measure)]:
            leave_out(measure, f"{measure.name}: {periodic_refusal().cause}")
            kept.remove(measure)
        if not kept:
            hint = "Give a time with --at."
            raise NotApplicableError("no measure has a finite long-run value", hint=hint)
        return self if len(kept) == len(self.measures) else InfiniteEvaluation(self.model, kept)

    def _cycles(self, setting: Setting, measure: Measure) -> bool:
        """Whether a measure is nonlinear in a periodic chain, which a truncation would hide."""
        if not must_settle(self.model, self.planned[measure.name]):
            return False
        if self.model.is_discrete:
            return is_periodic_at(self.model, setting.values)
        point = Point(self.description, setting)
        with suppress(DeriveError):  # Evaluating will report a bad setting.
            has_fixed_times = any(point.law(name).masses() for name in self.description.laws)
            return has_fixed_times and self.is_periodic(point, measure)
        return False

    def long_run(self, setting: Setting) -> dict[str, float]:
        point = Point(self.description, setting)
        point.check()
        solved = self.matrices.values(setting, self.measures) if self._by_matrices(setting) else {}
        found = {name: own.value for name, own in solved.items() if own.is_accurate}
        margin = self.require_stable(setting) if len(found) < len(self.measures) else 1.0
        for measure in self.measures:
            if self._cycles(setting, measure):
                with about(measure):
                    raise periodic_refusal()
            if measure.name in found:
                continue
            value = self._closed_value(point, measure, margin)
            if value is None and self.needs_stability:
                own = self.matrices.values(setting, [measure]).get(measure.name)
                value = None if own is None else own.announced(measure.name)
            if value is not None:
                found[measure.name] = value
        if others := [measure for measure in self.measures if measure.name not in found]:
            values = self.truncations(others).long_run(setting).values
            found |= {m.name: value for m, value in zip(others, values, strict=True)}
            self._announce(others, "no closed form applies", LONG_RUN_TOLERANCE)
        return {measure.name: found[measure.name] for measure in self.measures}

    def _by_matrices(self, setting: Setting) -> bool:
        """Whether they are tried before a closed form is derived."""
        return self.needs_stability and self.matrices.come_first(setting)

    def at(
        self, setting: Setting, times: Sequence[float], errors: bool = False
    ) -> list[dict[str, float]]:
        """A measure that does not change with time, such as a mean time, has its long-run value."""
        for t in times:
            self.model.require_time(t)
        timed = [measure for measure in self.measures if is_timed(self.planned[measure.name])]
        cells: list[dict[str, tuple[float, float]]] = [{} for _ in times]
        if timed and times:
            found = self.truncations(timed).at(setting, times)
            pairs = zip(found.values, found.changes, strict=True)
            cells = [{measure.name: next(pairs) for measure in timed} for _ in times]
            self._announce(timed, "values over time have no closed form", TIMED_TOLERANCE)
        if fixed := [measure for measure in self.measures if measure not in timed]:
            for name, value in InfiniteEvaluation(self.model, fixed).long_run(setting).items():
                for row in cells:
                    row[name] = value, LONG_RUN_TOLERANCE * abs(value)
        suffixes = ("", "_error") if errors else ("",)
        return [
            {m.name + end: row[m.name][i] for m in self.measures for i, end in enumerate(suffixes)}
            for row in cells
        ]

    def precise(
        self, setting: Setting, measure: Measure, digits: int, t: Fraction | None
    ) -> MpNumber:
        """A measure to many digits, at a setting that its floats have vetted."""
        import mpmath as mp

        from derive.numeric.precise import precise_value

        is_first = t is None and self._by_matrices(setting)
        if is_first and (value := self.matrices.precise(setting, measure, digits)) is not None:
            return value
        if t is None and (form := self.closed_form(setting, measure)) is not None:
            lost = -math.log10(max(self.require_stable(setting), _UNRESOLVED))
            if measure.name not in self.forms.at(setting).series:
                return precise_value(setting, form, digits + 2 * math.ceil(lost))
            from derive.engines.level_series import series_value

            if (value := series_value(setting, form, digits)) is not None:
                return value

        is_next = t is None and self.needs_stability and not is_first
        if is_next and (value := self.matrices.precise(setting, measure, digits)) is not None:
            return value

        def solve(
            evaluation: FiniteEvaluation, cut: Setting
        ) -> tuple[list[MpNumber], list[MpNumber]]:
            return [evaluation.precise(cut, evaluation.measures[0], digits + 2, t)], [0]

        time = float(t) if t is not None and is_timed(self.planned[measure.name]) else None
        tolerance = mp.mpf(10) ** -(digits + 1)
        return self.truncations([measure]).converged(setting, solve, tolerance, time).values[0]

    def exact_slope(self, setting: Setting, name: str, value: float) -> float | None:
        is_first = self._by_matrices(setting)
        slope = self.matrices.slope(setting, self.measures[0], name) if is_first else None
        slope = self._closed_slope(setting, name) if slope is None else slope
        if slope is None and self.needs_stability and not is_first:
            return self.matrices.slope(setting, self.measures[0], name)
        return slope

    def _closed_slope(self, setting: Setting, name: str) -> float | None:
        from derive.engines.exact_slopes import slope_of_form

        if self.forms.at(setting).series:
            return None  # Such a form may be 0 / 0, or hold for one z alone.
        form = self.closed_form(setting, self.measures[0])
        return None if form is None else slope_of_form(form, name, setting)

    def less(self, whole: Expr) -> None:
        """None, since the expression of a measure is that of one truncation."""

    def truncations(self, measures: Sequence[Measure]) -> Truncations:
        key = tuple(measure.name for measure in measures)
        return self._truncations.setdefault(key, Truncations(self.model, measures))

    def closed_form(self, setting: Setting, measure: Measure) -> Expr | None:
        """The measure's closed form, if it holds at the setting."""
        point = Point(self.description, setting)
        holds = self._closed_value(point, measure, 1.0) is not None
        return self.forms.at(setting).values[measure.name] if holds else None

    def require_stable(self, setting: Setting) -> float:
        """Refuse values at which there is no long run. Gives 1 - load, or 1 where none is known."""
        if self.model.is_discrete:
            with suppress(NotApplicableError):
                far_flows(self.model, setting)  # This refuses probabilities over 1.
        if not self.needs_stability:
            return 1.0
        point = Point(self.description, setting)
        formula = self.forms.at(setting).load
        if formula is not None and self._is_generic(point):
            with domain(self.model):
                load = float(point(formula))
            if not math.isnan(load):
                margin = _margin(setting, formula, load)
                if margin <= 0:
                    condition = f"it needs {inline(formula)!r} < 1, and that is {load:.10g}"
                    raise unstable(condition + self.matrices.drift(setting))
                return margin
        if self.matrices.is_stable(setting):
            return 1.0
        with suppress(NotApplicableError):
            rises, falls = far_flows(self.model, setting) or (0.0, 0.0)
            if rises > 0 and rises >= falls * (1 - _UNRESOLVED_IN_FLOATS):
                raise unstable(
                    f"high levels must fall faster than they rise, and level {FAR_LEVEL:,} "
                    f"rises at the mean rate {rises:.6g} and falls at {falls:.6g}"
                )
        return 1.0

    def _is_generic(self, point: Point) -> bool:
        """Whether every transition can happen. Closed forms take that for granted.

        They hold for any law of a batch, whatever sizes it lacks, if the level falls one at a time.
        """
        weights = {move.weight for move in self.model.system.transitions}
        derivation = self.forms.at(point.setting).derivation
        if derivation and derivation.process.deepest_fall == 1:
            weights = set(map(derivation.for_any_size, weights))
        with domain(self.model):
            return all(point.constant(weight) > 0 for weight in weights) and all(
                point.law(name).ends() for name in self.description.laws
            )

    def _closed_value(self, point: Point, measure: Measure, margin: float) -> float | None:
        from derive.numeric.precise import precise_value

        form = self.forms.at(point.setting).values.get(measure.name)
        if form is None or not self._is_generic(point):
            return None
        with about(measure), domain(self.model, f"{measure.name}: "):
            try:
                if series := self.forms.at(point.setting).series.get(measure.name):
                    from derive.engines.level_series import summed

                    return summed(point, form, series, partial(_keeps_digits, point, form))
                value = float(point(form))
                is_doubtful = margin < _HEAVY_TRAFFIC or not _keeps_digits(point, form)
                if is_doubtful and not math.isnan(value) and _has_families(point.setting):
                    with warnings.catch_warnings():
                        if has_zeros(form):  # Where two roots meet, the form is 0 / 0.
                            warnings.simplefilter("error", AccuracyWarning)
                        value = float(precise_value(point.setting, form, _DIGITS))
            except (ZeroDivisionError, AccuracyWarning):
                return None
        return None if math.isnan(value) else value + 0.0

    def _announce(self, measures: Sequence[Measure], reason: str, tolerance: float) -> None:
        message = (
            f"{', '.join(measure.name for measure in measures)}: {reason}, so the levels were "
            f"truncated, and raised until the relative change was below {tolerance:g}"
        )
        if message not in self._announced:
            self._announced.add(message)
            warnings.warn(message, TruncationWarning, stacklevel=4)


def _keeps_digits(point: Point, form: Expr) -> bool:
    """Whether no sum in a closed form cancels, as 1 - G~(lambda) does in light traffic."""
    return all(
        abs(point(node)) >= _HEAVY_TRAFFIC * max(abs(point(term)) for term in node.terms)
        for node in outside_zeros(form)
        if isinstance(node, Add)
    )


def _needs_stability(planned: Expr) -> bool:
    """A first passage has a meaning at any load, and so has a value at a given time."""
    if isinstance(planned, AtTime):
        return False
    return any(not term.absorbing for term in terms_in(planned))


def _has_families(setting: Setting) -> bool:
    return all(isinstance(law, Distribution) for law in setting.laws.values())


def _margin(setting: Setting, load: Expr, rough: float) -> float:
    """1 - load, which is 0 if rounding could account for it."""
    from derive.numeric.precise import precise_value

    margin, unresolved = 1 - rough, _UNRESOLVED_IN_FLOATS
    if abs(margin) < _HEAVY_TRAFFIC and _has_families(setting):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            margin, unresolved = float(precise_value(setting, ONE - load, _DIGITS)), _UNRESOLVED
    return margin if abs(margin) > unresolved else 0.0
