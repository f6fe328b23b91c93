"""Simulating a diagram or a system of components; infinite levels, on a truncation."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

from derive.engines.base import Engine, Evaluation
from derive.engines.finite import FiniteEvaluation
from derive.engines.infinite import InfiniteEvaluation
from derive.errors import DeriveError, NotApplicableError, TooLargeError, UnstableError
from derive.language.models.unrolling import unrolled
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import Importance
from derive.model.systems import Components
from derive.numeric.setting import Setting
from derive.studies.sampling import Cut, Interval, estimates
from derive.studies.simulation import TopReachedError

# The simulator's tables grow as the square of the states, so no larger truncation is doubled.
_MOST_STATES = 1000


def to_simulate(
    engine: Engine, texts: Sequence[str], setting: Setting, is_timed: bool
) -> Evaluation:
    """By default, components keep the measures that the exact methods do not reach."""
    if not isinstance(engine.model.system, Components):
        return engine.evaluation_of(texts, setting, is_timed)
    measures = engine.model.measures.values()
    if texts:
        measures = {measure.name: measure for measure in map(engine.measure, texts)}.values()
    ranking = [
        m for m in measures if any(isinstance(x, Importance) for x in terms_in(m.expression))
    ]
    if ranking and (texts or len(ranking) == len(measures)):
        raise NotApplicableError(
            f"{ranking[0].name} has an importance measure, and those are not simulated",
            hint="derive eval and derive importance give them where the exact methods apply.",
        )
    return engine.evaluation(measures)


def simulate(
    evaluation: Evaluation,
    setting: Setting,
    t: float | None,
    runs: int,
    seed: int,
    horizon: float | None,
    confidence: float,
) -> list[Interval]:
    sized, setting = evaluation.sized(setting, needs_digits=True)
    if isinstance(sized, InfiniteEvaluation):
        return _on_truncations(sized, setting, t, runs, seed, horizon, confidence)
    if not isinstance(sized, FiniteEvaluation):
        raise NotApplicableError("a property that has numbers but no formula cannot be simulated")
    return estimates(sized, setting, t, runs, seed, horizon, confidence)


def _on_truncations(
    evaluation: InfiniteEvaluation,
    setting: Setting,
    t: float | None,
    runs: int,
    seed: int,
    horizon: float | None,
    confidence: float,
) -> list[Interval]:
    """Runs that never reach the top level are runs of the infinite model itself."""
    derived: dict[str, float] = {}
    try:
        derived = evaluation.row(setting, t)
    except UnstableError:
        raise
    except DeriveError as error:
        warnings.warn(f"there are no derived values to compare: {error.cause}", stacklevel=2)
    for truncated in evaluation.truncations(evaluation.measures).growing(setting, _MOST_STATES):
        model = truncated.model
        assert model.levels is not None
        below = unrolled(model, {}, model.levels - 1).system.states
        cut = Cut(frozenset(model.system.states).difference(below), derived)
        try:
            here = replace(setting, model=model)
            return estimates(truncated, here, t, runs, seed, horizon, confidence, cut)
        except TopReachedError:
            continue
    raise TooLargeError(
        f"some runs climb above {model.levels:,} levels, which is more than can be simulated",
        hint="Lower the load, or simulate a shorter time.",
    )
