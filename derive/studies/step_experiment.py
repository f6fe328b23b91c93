"""Simulated runs of a diagram in discrete time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from derive.engines.finite import FiniteEvaluation
from derive.methods.limits.long_run import LongRun
from derive.methods.limits.periodicity import must_settle
from derive.methods.limits.step_periodicity import is_periodic_at
from derive.model.records import Measure
from derive.numeric.point import Point
from derive.runtime.core.arrays import Array, Integers
from derive.runtime.core.periodicity import class_periods
from derive.runtime.systems.step_process import StepProcess
from derive.studies.diagram_experiment import DiagramExperiment
from derive.studies.simulation import Arc, Choices, Observed, Simulator, Watch


class StepSimulator(Simulator):
    """A stay lasts a geometric number of steps, and the state of a step holds until the next one."""

    def run(
        self,
        rng: np.random.Generator,
        runs: int,
        watches: Sequence[Watch],
        absorbing: Sequence[int],
        span: tuple[float, float],
        most_events: int,
        report: Callable[[float], None] = lambda _: None,
    ) -> Observed:
        """An arrow from a state to itself is an event only if it is counted."""
        given, counted = self.arcs, {i for watch in watches for i in watch.arcs}
        self.arcs = [
            arc._replace(weight=0.0) if arc.source == arc.target and i not in counted else arc
            for i, arc in enumerate(given)
        ]
        try:
            return super().run(rng, runs, watches, absorbing, span, most_events, report)
        finally:
            self.arcs = given

    def race(
        self,
        rng: np.random.Generator,
        choices: Choices,
        state: Integers,
        due: Array,
        runs: Integers,
        now: Array,
    ) -> None:
        leaving = np.minimum(choices.totals[state[runs], -1], 1.0)
        with np.errstate(divide="ignore"):
            stays = np.floor(rng.standard_exponential(len(runs)) / abs(np.log1p(-leaving)))
        due[runs, -1] = now[runs] + stays + 1


class StepExperiment(DiagramExperiment):
    simulator_class = StepSimulator

    def __init__(self, point: Point, runs: int, seed: int, top: Iterable[str] = ()):
        super().__init__(point, runs, seed, top)
        assert isinstance(point.system, StepProcess)
        self.period = math.lcm(*class_periods(point.system.steps, point.system.start))
        # A truncation hides the period of infinite levels, which is seldom long.
        self.period = self.period if point.model.levels is None else math.lcm(self.period, 12)

    def long_run(self, evaluation: FiniteEvaluation, measure: Measure) -> LongRun | None:
        model, values = self.point.model, self.point.setting.values
        if must_settle(model, evaluation.planned[measure.name]) and is_periodic_at(model, values):
            return None
        return super().long_run(evaluation, measure)

    def horizon(self, given: float | None) -> float:
        """Each quarter of it is a whole number of periods, so that cycles average out."""
        return 4.0 * self.period * math.ceil(super().horizon(given) / (4 * self.period))

    def is_event(self, arc: Arc) -> bool:
        return arc.source != arc.target

    def power_integral(self, times: Array, power: int) -> Array:
        """The sum of (t + 1) ... (t + power) over the steps t before each time."""
        return np.prod([times + k for k in range(power + 1)], axis=0) / (power + 1)
