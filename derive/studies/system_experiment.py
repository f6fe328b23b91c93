"""Simulated runs of a system of components."""

from __future__ import annotations

import math
import warnings

import numpy as np

from derive.engines.finite import FiniteEvaluation
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.limits.long_run import LongRun
from derive.methods.limits.periodicity import pacing_laws
from derive.model.expression import Expr, Frequency, Importance, Probability, Term
from derive.model.operators import Average
from derive.model.records import Distribution, Measure
from derive.model.systems import Components
from derive.numeric.point import Point, domain
from derive.runtime.components.schedules import ages_at, check_tests, common_cycle
from derive.runtime.core.errors import AccuracyWarning, UnresolvedLimitError
from derive.runtime.distributions.laws import Exponential
from derive.studies.experiment import ENOUGH_EVENTS, WAITS, WINDOW, Experiment, warn_of_short
from derive.studies.system_simulation import SystemSimulator
from derive.studies.units import INSTANT

# The most events and gates, over all its runs, that a batch holds.
_MOST_CELLS = 1_000_000


class SystemExperiment(Experiment):
    simulator: SystemSimulator

    def __init__(self, point: Point, runs: int, seed: int):
        super().__init__(point, runs, seed)
        assert isinstance(point.model.system, Components)
        layout = point.model.system.layout.mapped(point.constant)
        laws = {name: point.law(name) for name in layout.laws}
        self.layout = layout.with_rates(
            {name: float(law.args[0]) for name, law in laws.items() if isinstance(law, Exponential)}
        )
        self.schedules = [part.tests for part in layout.components if part.tests]
        with domain(point.model):
            for part in layout.components:
                if part.tests:
                    check_tests(part.name, part.tests)
        samplers = {name: self.sampler(name) for name in self.layout.laws}
        self.simulator = SystemSimulator(self.layout, samplers)
        self.batch = min(self.batch, max(_MOST_CELLS // self.simulator.structure.size, 1))

    def long_run(self, evaluation: FiniteEvaluation, measure: Measure) -> LongRun | None:
        """Where the exact methods cannot tell which form a limit has, it has the generic one."""
        setting = self.point.setting
        families = {n: law for n, law in setting.laws.items() if isinstance(law, Distribution)}
        try:
            # This refuses a measure that tests or fixed times keep from settling.
            pacing_laws(self.point.model, evaluation.planned[measure.name], families)
            try:
                plan = evaluation.plan_at(setting, measure)
            except (NotApplicableError, TooLargeError):
                plan = evaluation.plan(measure)
        except NotApplicableError:
            return None
        return None if plan.growth else plan

    def horizon(self, given: float | None) -> float:
        if given:
            return self._in_whole_periods(given)
        # A constant failure rate has no memory, so only the other waits say when runs have settled.
        settling = [max(tests.interval, tests.first) for tests in self.schedules]
        others: list[float] = []
        for part in self.layout.components:
            is_forgotten = part.is_restored and not isinstance(part.life, str)
            (others if is_forgotten else settling).append(self._wait(part.life))
            settling.append(self._wait(part.repair))
        for submodel in self.simulator.submodels:
            settling += self.waits(submodel.arcs)
        horizon, is_short = self.affordable(
            settling + others, lambda end: self.simulator.events(self.rng, end, ENOUGH_EVENTS + 1)
        )
        if is_short and any(horizon < WAITS * wait < math.inf for wait in settling):
            warn_of_short(horizon)
        return self._in_whole_periods(horizon)

    def _wait(self, time: float | str | None) -> float:
        return self.median(time) if isinstance(time, str) else 1 / time if time else 0

    def _in_whole_periods(self, horizon: float) -> float:
        """The next time whose every quarter is a whole number of the periods of the tests."""
        if not self.schedules:
            return horizon
        longest = max(tests.interval for tests in self.schedules)
        try:
            _, period = common_cycle(self.schedules)
        except UnresolvedLimitError:
            period = math.inf
        if period > max(horizon, longest):
            period = longest
            warnings.warn(
                f"the tests do not repeat within the horizon of {horizon:.3g}, so the long run is "
                "not averaged over whole periods; consider --horizon",
                AccuracyWarning,
                stacklevel=2,
            )
        latest = max(tests.first for tests in self.schedules)
        return 4 * period * math.ceil(max(horizon, 2 * latest) / (4 * period) * (1 - INSTANT))

    def window_start(self, term: Term, t: float) -> float:
        """With general laws, a rate is counted over the end of the time since the latest test."""
        if not isinstance(term, Frequency) or term.order or not self.layout.laws:
            return 0.0
        ages = [ages_at(tests, np.array(t))[1] for tests in self.schedules]
        return t - WINDOW * float(min(ages, default=t))

    def is_absorbed(self, term: Term) -> bool:
        return True

    def never_ends(self, term: Term) -> bool:
        return False

    def can_observe(self, atom: Expr, t: float | None) -> bool:
        """What a test does at once has no rate at a time, and nor has a general law at the time 0."""
        term = atom if isinstance(atom, Term) else atom.children[0]
        if isinstance(atom, Frequency) and not atom.order:
            if self.layout.laws and not t:
                return False
            is_sudden = any(part.tests and part.repair is None for part in self.layout.components)
            return not is_sudden or (self.layout.is_coherent and atom.targets == (0,))
        return not isinstance(term, Importance)

    def reach_of(self, atom: Expr, span: tuple[float, float]) -> float | None:
        term, length = atom.children[0] if isinstance(atom, Average) else atom, span[1] - span[0]
        if isinstance(term, Probability):
            return length if term.order else 1
        if isinstance(term, Frequency):
            return 1 if term.order else 1 / length if span[0] else self.simulator.fastest_rate()
        return None
