"""Estimates of a model's measures, with confidence intervals, from simulated runs."""

from __future__ import annotations

import math
import statistics
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from derive.engines.finite import FiniteEvaluation
from derive.errors import DeriveError, NotApplicableError
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import ZERO, Call, Expr, Named, Probability, T, Term
from derive.model.operators import Accumulated, Average, Definite, LawFunction, Moment, Variance
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Components
from derive.model.timing import is_timed
from derive.numeric.point import FUNCTIONS, Point, domain
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Array
from derive.runtime.core.errors import AccuracyWarning
from derive.studies.diagram_experiment import DiagramExperiment
from derive.studies.experiment import Experiment
from derive.studies.step_experiment import StepExperiment
from derive.studies.system_experiment import SystemExperiment

Means: TypeAlias = dict[Expr, np.float64]

# Chance gives a difference of this many standard errors once in 16,000 trials.
_SIGNIFICANT = 4


@dataclass(frozen=True)
class Interval:
    """A simulated estimate with its confidence interval, beside the derived value if there is one."""

    measure: str
    estimate: float
    low: float
    high: float
    derived: float | None


class Cut(NamedTuple):
    """For a truncation: the states that no run may reach, and the values of the infinite model."""

    top: frozenset[str]
    derived: Mapping[str, float]


def _atoms(value: Expr, timed: bool) -> list[Expr] | None:
    """What must be observed for a planned expression, or None if runs cannot give it."""
    if isinstance(value, Term):
        return [value] if timed and value.order <= 1 else None
    if isinstance(value, Average | Accumulated):
        is_plain = isinstance(value.args[0], Term) and value.args[1:] in ((), (ZERO,))
        return [value] if is_plain else None
    if isinstance(value, Moment | Variance):
        # The integral of a reliability over one run is that run's time to failure.
        term = value.argument
        is_passage = (
            isinstance(term, Probability)
            and term.absorbing
            and term.absorbing.isdisjoint(term.states)
            and not term.order
        )
        return [value] if is_passage and value.args[1:2] in ((), (ZERO,)) else None
    if isinstance(value, LawFunction | Definite) and not is_timed(value):
        return None if terms_in(value) else []
    if isinstance(value, Call) and type(value) not in FUNCTIONS:
        return None
    parts = [
        _atoms(child, timed)
        for child in (value.children or ([value.definition] if isinstance(value, Named) else []))
    ]
    return None if None in parts else [atom for part in parts for atom in part or ()]


def estimates(
    evaluation: FiniteEvaluation,
    setting: Setting,
    t: float | None = None,
    runs: int = 2000,
    seed: int = 0,
    horizon: float | None = None,
    confidence: float = 0.95,
    cut: Cut | None = None,
) -> list[Interval]:
    """The measures at time t, or in the long run: averaged over the second half of `horizon`."""
    model = evaluation.model
    if t is not None:
        model.require_start("a value at a time")
    if not (
        2 <= runs <= 10_000_000
        and 0 < confidence < 1
        and seed >= 0
        and (t or 0) >= 0
        and (horizon is None or horizon > 0)
    ):
        raise DeriveError(
            "runs must be from 2 to 10,000,000, confidence between "
            "0 and 1, and seed, time and horizon positive"
        )
    point = Point(evaluation.description, setting)
    point.check()
    experiment: Experiment
    if isinstance(model.system, Components):
        experiment = SystemExperiment(point, runs, seed)
    elif model.is_discrete:
        for time in filter(None, (t, horizon)):
            model.require_time(time)
        experiment = StepExperiment(point, runs, seed, cut.top if cut else ())
    else:
        experiment = DiagramExperiment(point, runs, seed, cut.top if cut else ())
    plans = evaluation.planned
    if t is None:
        limits = {m.name: experiment.long_run(evaluation, m) for m in evaluation.measures}
        plans = {name: limit.value for name, limit in limits.items() if limit}
    needs = {
        name: atoms
        for name, value in plans.items()
        if (atoms := _atoms(value, t is not None)) is not None
        and all(experiment.can_observe(atom, t) for atom in atoms)
    }
    samples = experiment.samples(
        list(dict.fromkeys(a for n in needs.values() for a in n)), t, horizon
    )
    z = statistics.NormalDist().inv_cdf((1 + confidence) / 2)
    intervals = []
    for measure in evaluation.measures:
        atoms = needs.get(measure.name)
        if atoms is None or not all(atom in samples for atom in atoms):
            warnings.warn(
                f"{measure.name} cannot be estimated by simulation here, and is left out",
                stacklevel=2,
            )
            continue
        own = {a: samples[a] for a in atoms}
        function = partial(_value_at, point, plans[measure.name], t)
        with domain(model):
            estimate, spread = _delta_method(function, own)
        low, high = estimate - z * spread, estimate + z * spread
        derived = cut.derived.get(measure.name) if cut else _derived(model, measure, setting, t)
        if atoms and math.isfinite(estimate) and all(a in experiment.reach for a in atoms):
            if all(map(_is_constant, own.values())) and not _is_same(estimate, derived):
                with domain(model):
                    low, high = _unseen(function, own, experiment.reach, confidence)
                spread = (high - low) / z
                warnings.warn(
                    f"{measure.name}: all runs gave the same value, so the interval only bounds "
                    "an event that none of them saw; give more --runs",
                    AccuracyWarning,
                    stacklevel=2,
                )
        elif (
            atoms
            and not spread
            and math.isfinite(estimate)
            and not any(samples[a].any() for a in atoms)
            and t is not None
        ):
            warnings.warn(
                f"{measure.name}: no run saw the event, so its interval is empty", stacklevel=2
            )
        if early := {a: experiment.early[a] for a in atoms if a in experiment.early}:
            drifts = any(_drifts(samples[a], early[a]) for a in early)
            _warn_if_unsettled(measure, drifts, estimate, spread, derived)
        observed = atoms and all(np.isfinite(samples[a]).all() for a in atoms)
        if observed and not math.isfinite(estimate + spread):
            message = f"{measure.name}: the runs give no finite interval; an event may be too rare"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        intervals.append(Interval(measure.name, estimate, low, high, derived))
    if not intervals:
        hint = "Give a time with --at." if t is None else ""
        raise NotApplicableError("none of these measures can be estimated by simulation", hint=hint)
    return intervals


def _drifts(whole: Array, early: Array) -> bool:
    """Whether the runs' averages change from the first half of the time observed to the second."""
    change = whole - early
    chance = _SIGNIFICANT * change.std(ddof=1) / math.sqrt(len(change))
    return bool(abs(change.mean()) > chance and not math.isclose(whole.mean(), early.mean()))


def _warn_if_unsettled(
    measure: Measure, drifts: bool, estimate: float, spread: float, derived: float | None
) -> None:
    if drifts:
        cause = "the runs have not settled by the horizon, so the interval may miss the long run"
    elif (
        derived is not None
        and abs(estimate - derived) > _SIGNIFICANT * spread
        and not math.isclose(estimate, derived)
    ):
        cause = (
            "the estimate is far from the derived value: "
            "the runs may not have settled, or may have missed a rare event"
        )
    else:
        return
    warnings.warn(
        f"{measure.name}: {cause}; give a longer --horizon", AccuracyWarning, stacklevel=3
    )


def _value_at(point: Point, value: Expr, t: float | None, means: Means) -> float:
    fresh = Point(point.description, point.setting)
    fresh.known |= {**means, T: np.float64(t or 0)}
    return float(fresh(value))


def _is_constant(sample: Array) -> bool:
    return math.isclose(sample.min(), sample.max())


def _is_same(estimate: float, derived: float | None) -> bool:
    return derived is not None and math.isclose(estimate, derived, rel_tol=1e-14)


def _unseen(
    at: Callable[[Means], float],
    samples: Mapping[Expr, Array],
    reach: Mapping[Expr, float],
    confidence: float,
) -> tuple[float, float]:
    """The interval where n runs all agree: the share 1 - (1 - confidence)^(1/n) might not.

    In those, an atom may be anything from 0 to its `reach`.
    """
    means = {atom: sample.mean() for atom, sample in samples.items()}
    values = [at(means)]
    for atom, mean in means.items():
        share = -math.expm1(math.log1p(-confidence) / len(samples[atom]))
        values += [at(means | {atom: mean + share * (edge - mean)}) for edge in (0, reach[atom])]
    return min(values), max(values)


def _delta_method(
    at: Callable[[Means], float], samples: Mapping[Expr, Array]
) -> tuple[float, float]:
    """A function of means, and its standard error to first order."""
    means = {atom: sample.mean() for atom, sample in samples.items()}
    estimate, influence = at(means), np.zeros(1)
    if not math.isfinite(estimate):
        return estimate, 0.0
    for atom, sample in samples.items():
        if step := 1e-4 * sample.std():
            influence = (
                influence + sample * (at(means | {atom: means[atom] + step}) - estimate) / step
            )
    if len(influence) == 1:
        return estimate, 0.0
    return estimate, float(influence.std(ddof=1) / math.sqrt(len(influence)))


def _derived(
    model: ModelRecord, measure: Measure, setting: Setting, t: float | None
) -> float | None:
    try:
        row = FiniteEvaluation(model, [measure]).row(setting, t)
    except DeriveError:
        return None
    return next(iter(row.values()))
