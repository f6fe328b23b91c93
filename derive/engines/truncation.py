"""The numbers of an infinite model, from truncations that grow until they agree."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derive.algebra.collecting import NotPolynomialError, collect
from derive.engines.batch_sizes import BatchSizes
from derive.engines.finite import FiniteEvaluation
from derive.engines.level_drift import highest_named_level, highest_rising_level
from derive.errors import NotApplicableError, TooLargeError
from derive.language.models.questions import read_question
from derive.language.models.unrolling import unrolled
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import Expr, Named, Probability, Term
from derive.model.records import Measure, ModelRecord
from derive.model.timing import is_timed
from derive.model.traversal import inline, symbols
from derive.numeric.point import Point, SystemDescription, domain
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import AccuracyWarning
from derive.runtime.systems.process import Process
from derive.runtime.transforms.quantities import average
from derive.runtime.transient.inversion import invert, warn_if_unmet

# The relative change between two truncations at which the later one is accepted.
LONG_RUN_TOLERANCE, TIMED_TOLERANCE = 1e-10, 1e-8
# The levels of the first truncation. In the long run, each later one has twice as many.
_FIRST_LEVELS = 8
# Over time the steps are smaller: a level costs far more, and the chance of the cut is bounded.
_TIMED_GROWTH = 1.25
# No truncation is raised once it has this many states: in the long run, and over time.
_MOST_STATES, _MOST_TIMED_STATES = 3000, 600
# Where jumps have no bound: the growth in the long run, the transitions at which it ends, and the
# longest batch that is followed.
_DENSE_GROWTH, _MOST_JUMPS, _LONGEST_BATCH = 1.5, 120_000, 500
# The values of s t at which Chernoff's bound is tried.
_CHERNOFF_PRODUCTS = (4, 12, 36)


class Converged(NamedTuple):
    """The values of the last truncation, with their changes from the one before."""

    values: list[Values]
    changes: list[Values]
    evaluation: FiniteEvaluation
    setting: Setting


# Gives values, and the errors that they have within one truncation.
Solve = Callable[[FiniteEvaluation, Setting], tuple[list[Values], list[Values]]]


class Truncations:
    """Measures of a model with its levels cut off. Those of one size serve every setting."""

    def __init__(self, model: ModelRecord, measures: Sequence[Measure]):
        self.model, self.measures = model, measures
        self._evaluations: dict[int, FiniteEvaluation] = {}

    def cut_at(self, levels: int) -> FiniteEvaluation:
        if levels not in self._evaluations:
            model = unrolled(self.model, {}, levels)
            self._evaluations[levels] = FiniteEvaluation(model, read_again(model, self.measures))
        return self._evaluations[levels]

    def long_run(self, setting: Setting) -> Converged:
        def solve(evaluation: FiniteEvaluation, cut: Setting) -> tuple[list[float], list[float]]:
            with warnings.catch_warnings(record=True, action="always") as caught:
                values = list(evaluation.long_run(cut).values())
            _repeat(caught)
            # A value that is in doubt cannot agree with another more closely than its error.
            doubts = [str(w.message) for w in caught if w.category is AccuracyWarning]
            errors = evaluation.errors_in_floats(cut) if doubts else [0.0] * len(values)
            return values, [
                error if any(doubt.startswith(f"{m.name}: ") for doubt in doubts) else 0.0
                for m, error in zip(self.measures, errors, strict=True)
            ]

        return self.converged(setting, solve, LONG_RUN_TOLERANCE, None)

    def at(self, setting: Setting, times: Sequence[float]) -> Converged:
        """The values are listed by time, and within a time by measure."""
        self.model.require_start("a value at a time")

        def solve(evaluation: FiniteEvaluation, cut: Setting) -> tuple[list[float], list[float]]:
            columns = [_over_time(evaluation, m, cut, times) for m in evaluation.measures]
            cells = [column[i] for i in range(len(times)) for column in columns]
            return [value for value, _ in cells], [error for _, error in cells]

        return self.converged(setting, solve, TIMED_TOLERANCE, max(times))

    def converged(
        self, setting: Setting, solve: Solve, tolerance: Values, t: float | None
    ) -> Converged:
        """The first truncation that agrees with the one before, and whose new levels are unlikely.

        Agreement alone is not enough: a measure may be the same in every truncation that is too low.
        """
        most = _MOST_STATES if t is None else _MOST_TIMED_STATES
        target = LONG_RUN_TOLERANCE if t is None else TIMED_TOLERANCE
        lower: FiniteEvaluation | None = None
        known: tuple[list[Values], list[Values]] | None = None
        least = self._least_for_the_long_run(setting) if t is None else 0
        reach = self._reach_of_batches(setting)
        growth = _TIMED_GROWTH if t is not None else _DENSE_GROWTH if reach else 2
        for evaluation in self.growing(setting, most, growth, least, reach):
            cut = replace(setting, model=evaluation.model)
            if lower and _chance_above(lower.model, evaluation, cut, t) <= target:
                with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                    old, old_errors = known or solve(lower, replace(setting, model=lower.model))
                with warnings.catch_warnings(record=True, action="always") as caught:
                    new, errors = known = solve(evaluation, cut)
                changes = [0 if a == b else abs(a - b) for a, b in zip(old, new, strict=True)]
                if all(
                    change < math.inf and change <= tolerance * abs(value) + first + second
                    for change, value, first, second in zip(
                        changes, new, old_errors, errors, strict=True
                    )
                ):
                    _repeat(caught)  # Only the values that are given have warnings.
                    bounds = [a + b for a, b in zip(changes, errors, strict=True)]
                    return Converged(new, bounds, evaluation, cut)
            else:
                known = None
            lower = evaluation
        assert lower is not None
        names = ", ".join(measure.name for measure in self.measures)
        raise TooLargeError(
            f"{names}: the truncation has not converged by {lower.model.levels:,} levels "
            f"({lower.model.system.size:,} states), so no value is given",
            hint="The model may be unstable or close to it, or the measure infinite."
            if t is None
            else "Ask for an earlier time.",
        )

    def _reach_of_batches(self, setting: Setting) -> int:
        """The levels that a truncation needs for the longest batches that matter, or 0."""
        assert self.model.ranged is not None
        if not self.model.ranged.batches:
            return 0
        point = Point(SystemDescription(self.model, []), setting)
        point.check()
        reach = BatchSizes(point).reach(_LONGEST_BATCH)
        if reach > _LONGEST_BATCH:
            raise TooLargeError(
                f"batches of over {_LONGEST_BATCH} matter here, which is past any truncation, "
                "so no value is given"
            )
        return reach

    def _least_for_the_long_run(self, setting: Setting) -> int:
        """A level above which the process drifts down, unless the measures end by absorption."""
        evaluation = next(self.growing(setting, _MOST_STATES))
        if all(term.absorbing for term in terms_in(*evaluation.planned.values())):
            return 0
        level = highest_rising_level(self.model, setting, evaluation.model.levels or _FIRST_LEVELS)
        if level > _MOST_STATES:
            raise TooLargeError(
                f"the process still drifts upwards at level {level:,}, which is past any "
                "truncation, so no long-run value is given"
            )
        return level

    def growing(
        self, setting: Setting, most_states: int, growth: float = 2, least: int = 0, reach: int = 0
    ) -> Iterator[FiniteEvaluation]:
        """From above every level that the model names, so that no change of rates is cut off."""
        levels = _FIRST_LEVELS
        while levels <= max(
            highest_named_level(self.model, setting), self.model.levels or 0, least
        ):
            levels *= 2
        levels = max(levels, reach)
        yield self.cut_at(levels)
        while True:
            levels = math.ceil(levels * growth)
            evaluation = self.cut_at(levels)
            yield evaluation
            if evaluation.model.system.size >= most_states:
                return
            if _is_dense(self.model) and len(evaluation.model.system.transitions) >= _MOST_JUMPS:
                return


def _repeat(caught: Sequence[warnings.WarningMessage]) -> None:
    for warning in caught:
        warnings.warn(warning.message, stacklevel=3)


def _is_dense(model: ModelRecord) -> bool:
    """Whether jumps have no bound, so that their number grows as the square of the levels."""
    assert model.ranged is not None
    for move in model.ranged.transitions:
        ends = symbols(*(r.high for r in move.ranges))
        if any(r.is_infinite and r.index in ends for r in move.ranges):
            return True
    return bool(model.ranged.batches)


def _question_of(model: ModelRecord, measure: Measure) -> str:
    """The text from which a measure can be read again, for another truncation."""
    if measure.name in model.measures:
        return measure.name
    if isinstance(measure.expression, Named) and measure.expression.letter in model.measures:
        return measure.expression.letter
    if not measure.text:
        raise NotApplicableError(
            "in a model with infinite levels, this must be one of the model's measures",
            hint="Name it in [measures].",
        )
    return measure.text


def read_again(model: ModelRecord, measures: Sequence[Measure]) -> list[Measure]:
    """The measures of one truncation, in the states of another."""
    return [replace(read_question(model, _question_of(model, m)), name=m.name) for m in measures]


def _over_time(
    evaluation: FiniteEvaluation, measure: Measure, setting: Setting, times: Sequence[float]
) -> list[tuple[float, float]]:
    """The value and its error at each time.

    A sum over levels is inverted whole: its far terms are too small to invert one by one.
    """
    point = Point(evaluation.description, setting)
    with domain(evaluation.model, f"{measure.name}: "):
        rewards = _rewards(point, evaluation.planned[measure.name])
        if rewards and isinstance(point.system, Process):
            found = invert(point.system.mean_reward(rewards), np.array(times, dtype=float))
            warn_if_unmet(found, np.array(times))
            return list(zip(found.values.tolist(), found.errors.tolist(), strict=True))
    rows = FiniteEvaluation(evaluation.model, [measure]).at(setting, times, errors=True)
    return [(row[measure.name], row[f"{measure.name}_error"]) for row in rows]


def _rewards(point: Point, planned: Expr) -> dict[str, float]:
    """The weight of each state, if a measure adds several probabilities with none negative."""
    try:
        weights = collect(inline(planned), lambda node: isinstance(node, Term))
    except NotPolynomialError:
        return {}
    rewards: dict[str, float] = {}
    for term, weight in weights.items():
        if not isinstance(term, Probability) or term.absorbing or term.order or is_timed(weight):
            return {}
        if terms_in(weight):
            return {}
        for state in term.states:
            rewards[state] = rewards.get(state, 0.0) + point.constant(weight)
    return rewards if len(weights) > 1 and min(rewards.values()) >= 0 else {}


def _chance_above(
    lower: ModelRecord, evaluation: FiniteEvaluation, setting: Setting, t: float | None
) -> float:
    """The probability of the states that a lower truncation lacks.

    That is of reaching them by the time t, or before absorption; failing both, it is their share
    of the long run. Until they are reached, the lower truncation is the model itself.
    """
    kept = set(lower.system.states)
    added = tuple(state for state in evaluation.model.system.states if state not in kept)
    point, chances = Point(evaluation.description, setting), [0.0]
    with domain(evaluation.model):
        for absorbing in {term.absorbing for term in terms_in(*evaluation.planned.values())}:
            live = tuple(state for state in added if state not in absorbing)
            if not live:
                continue
            ends = absorbing | set(live) if absorbing or t is not None else absorbing
            quantity = point.quantity(Probability(live, ends))
            if t is None:
                chances.append(float(average(quantity)))
            elif t > 0:
                # Chernoff's bound: P(passage <= t) <= exp(s t) E exp(-s passage), for any s > 0.
                points = [np.float64(product / t) for product in _CHERNOFF_PRODUCTS]
                bounds = [np.exp(s * t) * s * abs(quantity.transform(s)) for s in points]
                chances.append(float(min(bounds)))
    return float(np.max(chances))
