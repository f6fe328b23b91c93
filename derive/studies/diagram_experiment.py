"""Simulated runs of a diagram."""

from __future__ import annotations

from collections.abc import Iterable

from derive.engines.finite import FiniteEvaluation
from derive.errors import NotApplicableError
from derive.methods.limits.long_run import LongRun, persists
from derive.model.expression import Frequency, Probability, Term
from derive.model.graphs import closed_classes
from derive.model.records import Measure
from derive.numeric.point import Point
from derive.studies.experiment import MOST_EVENTS, WINDOW, Experiment, warn_of_short
from derive.studies.simulation import Arc, Simulator, Watch


class DiagramExperiment(Experiment):
    """No run may reach the states `top`, at which an infinite model is cut off."""

    simulator_class = Simulator

    def __init__(self, point: Point, runs: int, seed: int, top: Iterable[str] = ()):
        super().__init__(point, runs, seed)
        diagram = point.model.system.as_diagram()
        self.arcs = [
            Arc(
                self.index[m.source],
                self.index[m.target],
                0.0 if m.weight in diagram.timed_rates else point.constant(m.weight),
                m.clock,
                m.restart,
                m.pause,
            )
            for m in diagram.transitions
        ]
        start = {self.index[state]: point.constant(p) for state, p in diagram.start.items()}
        samplers = {name: self.sampler(name) for name in point.description.laws}
        highest = [self.index[state] for state in top]
        self.simulator = self.simulator_class(len(self.index), self.arcs, start, samplers, highest)
        if diagram.timed_rates:
            from derive.studies.calendar_simulation import CalendarSimulator

            weights = enumerate(move.weight for move in diagram.transitions)
            timed = {i: point.moves[i].weight for i, w in weights if w in diagram.timed_rates}
            self.simulator = CalendarSimulator(len(self.index), self.arcs, start, samplers, timed)

    def long_run(self, evaluation: FiniteEvaluation, measure: Measure) -> LongRun | None:
        plan = evaluation.plan_at(self.point.setting, measure)
        return plan if not plan.growth and _settles(evaluation, self.point, measure) else None

    def horizon(self, given: float | None) -> float:
        if given:
            return given
        horizon, is_short = self.affordable(self.waits(self.arcs), self._events)
        if is_short:
            warn_of_short(horizon)
        return horizon

    def is_event(self, arc: Arc) -> bool:
        """Whether a run must take the arc even where nothing counts it."""
        return True

    def _events(self, end: float) -> float:
        everything = [Watch(arcs=[i for i, arc in enumerate(self.arcs) if self.is_event(arc)])]
        return float(
            self.simulator.run(self.rng, 8, everything, (), (0, end), MOST_EVENTS).integral.max()
        )

    def window_start(self, term: Term, t: float) -> float:
        counts_endings = (
            isinstance(term, Frequency)
            and not term.order
            and any(self.arcs[int(i)].clock for i in term.targets)
        )
        return t * (1 - WINDOW) if counts_endings else 0.0

    def is_absorbed(self, term: Term) -> bool:
        alive = tuple(state for state in self.index if state not in term.absorbing)
        return not persists(self.point.model, Probability(alive, term.absorbing))

    def never_ends(self, term: Term) -> bool:
        return persists(self.point.model, term) and all(arc.weight for arc in self.arcs)


def _settles(evaluation: FiniteEvaluation, point: Point, measure: Measure) -> bool:
    """Whether a measure's long run is sure to be a function of long-run averages."""
    try:
        return not evaluation.is_periodic(point, measure)
    except NotApplicableError:
        # Clocks overlap, so there are no periods to judge by. A cycle needs a fixed time throughout.
        diagram = point.model.system.as_diagram()
        return not any(
            all(
                any(point.law(clock).masses() for clock in diagram.clocks[state])
                for state in states
            )
            for states in closed_classes(diagram.links())
        )
