"""Simulated runs of a model at one setting, and one value a run for each thing observed."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial

import numpy as np

from derive import progress
from derive.engines.finite import FiniteEvaluation
from derive.errors import NotApplicableError
from derive.laws import family_of
from derive.methods.limits.long_run import LongRun
from derive.model.expression import Expr, Frequency, Term
from derive.model.law_members import DeclaredLaw
from derive.model.operators import Average, Moment, Variance
from derive.model.records import Distribution, Measure
from derive.numeric.point import Point
from derive.runtime.core.arrays import Array, Values
from derive.runtime.distributions.scipy_laws import Frozen, as_law
from derive.studies.simulation import Arc, Runner, Sampler, Watch

MOST_EVENTS = 50_000
# A rate of endings at one time is estimated over this fraction of the time, just before it.
WINDOW = 0.02
# The default horizon is so many times the longest typical wait, unless a run has more events first.
WAITS, ENOUGH_EVENTS = 60, 2000


class Experiment(ABC):
    """A subclass has the simulator for one kind of system, and says how long to watch it."""

    simulator: Runner
    batch = 2000

    def __init__(self, point: Point, runs: int, seed: int):
        self.point, self.runs, self.rng = point, runs, np.random.default_rng(seed)
        self.index = {state: i for i, state in enumerate(point.model.system.states)}
        # For each long-run average, its value in each run over the first half of the time observed.
        self.early: dict[Expr, Array] = {}
        # The values of `reach_of`, for the atoms that have one.
        self.reach: dict[Expr, float] = {}

    @abstractmethod
    def long_run(self, evaluation: FiniteEvaluation, measure: Measure) -> LongRun | None:
        """The form of a measure's limit, if that is sure to be a function of long-run averages."""

    @abstractmethod
    def horizon(self, given: float | None) -> float:
        """The time over whose second half the long run is averaged."""

    @abstractmethod
    def window_start(self, term: Term, t: float) -> float:
        """From when a rate at the time t is counted; 0 if the runs give the term itself."""

    @abstractmethod
    def is_absorbed(self, term: Term) -> bool:
        """Whether a term's long run is its value at the end of a run that is never cut short."""

    @abstractmethod
    def never_ends(self, term: Term) -> bool:
        """Whether a term's total over all time is sure to be infinite."""

    def can_observe(self, atom: Expr, t: float | None) -> bool:
        return True

    def reach_of(self, atom: Expr, span: tuple[float, float]) -> float | None:
        """How large an atom might be in a run that sees an event which these runs all missed."""
        return None

    def power_integral(self, times: Array, power: int) -> Array:
        """What a run that lasts each of these times adds to a `Moment` of its reliability."""
        return times ** (power + 1) / (power + 1)

    def sampler(self, name: str) -> Sampler:
        law = self.point.setting.law(name)
        if not isinstance(law, Distribution):
            given = as_law(law)
            if isinstance(given, Frozen):
                return given.sample
            return lambda rng, n: np.full(n, given.mean())
        family = family_of(law)

        @cache
        def number(value: Expr) -> Values:
            if isinstance(value, DeclaredLaw):
                return self.sampler(value.name)
            return np.float64(self.point.constant(value))

        return lambda rng, n: family.sample(rng, n, number)

    def median(self, law: str) -> float:
        return float(np.median(self.sampler(law)(self.rng, 99)))

    def waits(self, arcs: Iterable[Arc]) -> list[float]:
        """The typical time that each arc takes."""
        return [
            self.median(arc.clock) if arc.clock else 1 / arc.weight if arc.weight else 0
            for arc in arcs
        ]

    def affordable(
        self, waits: Iterable[float], events: Callable[[float], float]
    ) -> tuple[float, bool]:
        """A time that is long beside the waits, and whether the `events` of a run cut it short."""
        finite = [wait for wait in waits if 0 < wait < math.inf]
        horizon, longest = min(finite, default=1.0), WAITS * max(finite, default=1.0)
        while horizon < longest:
            if events(horizon) > ENOUGH_EVENTS:
                return horizon, True
            horizon = min(4 * horizon, longest)
        return horizon, False

    def observe(
        self, terms: Sequence[Term], span: tuple[float, float]
    ) -> tuple[Array, Array, Array]:
        """The final values, integrals and early integrals of terms that have the same absorbing states."""
        watches = [
            Watch(arcs=list(map(int, t.targets)))
            if isinstance(t, Frequency)
            else Watch([self.index[str(s)] for s in t.targets])
            for t in terms
        ]
        absorbing = [self.index[state] for state in terms[0].absorbing]
        batches = []
        with progress.meter("simulating runs", self.runs) as report:
            for done in range(0, self.runs, self.batch):
                size = min(self.batch, self.runs - done)
                tell = partial(lambda before, more: report(before + int(more)), done)
                batches.append(
                    self.simulator.run(self.rng, size, watches, absorbing, span, MOST_EVENTS, tell)
                )
                if batches[-1].unfinished:
                    raise NotApplicableError(
                        f"some runs had not ended after {MOST_EVENTS:,} events"
                    )
        return (
            np.hstack([b.final for b in batches]),
            np.hstack([b.integral for b in batches]),
            np.hstack([b.early for b in batches]),
        )

    def samples(
        self, atoms: Sequence[Expr], t: float | None, horizon: float | None
    ) -> dict[Expr, Array]:
        """One value a run for each atom. Atoms that can share their runs do."""
        groups: dict[tuple[frozenset[str], tuple[float, float]], list[tuple[Expr, Term]]] = {}
        found: dict[Expr, Array] = {}
        last = 0.0
        for atom in atoms:
            term = atom if isinstance(atom, Term) else atom.children[0]
            assert isinstance(term, Term)
            if isinstance(atom, Term):
                assert t is not None
                span = (self.window_start(atom, t), t)
            elif isinstance(atom, Average) and term.absorbing and self.is_absorbed(term):
                span = (0.0, math.inf)
            elif isinstance(atom, Average):
                last = last or self.horizon(horizon)
                span = (last / 2, last)
            elif self.never_ends(term):
                found[atom] = np.full(self.runs, math.inf)
                continue
            else:
                span = (0.0, math.inf)
            groups.setdefault((term.absorbing, span), []).append((atom, term))
        for (_, span), members in groups.items():
            try:
                finals, integrals, earlies = self.observe([term for _, term in members], span)
            except NotApplicableError as error:
                warnings.warn(
                    f"the end of the first passage was not reached: {error.cause}", stacklevel=2
                )
                continue
            for (atom, term), final, integral, early in zip(
                members, finals, integrals, earlies, strict=True
            ):
                if isinstance(atom, Average) and span[0]:
                    self.early[atom] = 2 * early / (span[1] - span[0])
                if (reach := self.reach_of(atom, span)) is not None:
                    self.reach[atom] = reach
                is_final = (
                    isinstance(atom, Average) or (atom is term and term.order == 0)
                ) and not span[0]
                if is_final:
                    found[atom] = final
                elif isinstance(atom, Moment):
                    found[atom] = self.power_integral(integral, atom.power)
                elif isinstance(atom, Variance):
                    found[atom] = (integral - integral.mean()) ** 2 * self.runs / (self.runs - 1)
                else:
                    found[atom] = integral / (span[1] - span[0]) if span[0] else integral
        return found


def warn_of_short(horizon: float) -> None:
    warnings.warn(
        f"some transitions are rare beside the horizon of {horizon:.3g}; consider --horizon",
        stacklevel=3,
    )
