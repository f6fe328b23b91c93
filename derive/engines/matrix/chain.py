"""The Markov chain of a model whose levels repeat, with the phases of its clocks written out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from derive.engines.matrix.far_values import OutOfReachError
from derive.engines.matrix.sites import Phase, Site, SiteMove, Sites
from derive.engines.matrix.tick_counts import UNCOUNTED, UNCOUNTED_TAIL, TickCount, tick_count
from derive.laws import exponential_rate
from derive.model.records import Distribution
from derive.runtime.core.arrays import SUM_SLACK, Values
from derive.runtime.core.phases import MarkovForm, in_series
from derive.runtime.distributions.whole_laws import UNLISTED_TAIL

# The most states of one wide level, and of the boundary.
MOST_PHASES, MOST_BOUNDARY_STATES = 1500, 400_000
# A law with more phases is taken by its count of ticks, as one with none is.
_MOST_WRITTEN_PHASES = 400

# The phase of each clock that runs or is paused.
Stages: TypeAlias = tuple[tuple[str, int], ...]
# A state of a high level, without that level.
FarPhase: TypeAlias = tuple[Phase, Stages]


class State(NamedTuple):
    site: Site
    stages: Stages = ()

    @property
    def far_phase(self) -> FarPhase:
        return self.site.phase, self.stages


class Step(NamedTuple):
    """`move` is the model's, and None for a step from phase to phase of a clock."""

    target: State
    rate: Values
    move: SiteMove | None


class FarStep(NamedTuple):
    """Between two of the `phases`, by their numbers."""

    source: int
    target: int
    jump: int
    rate: Values


class LevelChain:
    """The levels from `base` on are grouped by `width`, so that a jump reaches only the next group.

    `boundary` has the steps of all states up to the first group, and of that. Every one of the
    `phases` is taken to occur at each high level, so some states may be out of the start's reach.

    `fastest` has, for each clock with no phases, the greatest total rate of other moves while it
    runs. It is found by a first chain, in which such clocks are exponential; see `level_chain`.
    """

    def __init__(self, sites: Sites, fastest: Mapping[str, float]):
        self.fastest = dict(fastest)
        self.counts: dict[str, TickCount] = {}
        self.sites, self.width = sites, sites.width
        self.base = max(sites.top + sites.width, sites.highest_target)
        self.phases: dict[FarPhase, int] = {}
        self.boundary: dict[State, list[Step]] = {}
        self._forms: dict[str, MarkovForm] = {}
        self._moves: dict[Site, tuple[Sequence[SiteMove], list[str]]] = {}
        if self.base > MOST_BOUNDARY_STATES:
            raise OutOfReachError(f"the levels repeat only from {self.base:,} on")
        self.starts = [state for site in sites.starts for state, _ in self._entered(site, {})]
        self._explore()

    def at(self, phase: FarPhase, level: int) -> State:
        return State(Site(phase[0], level), phase[1])

    def is_high(self, state: State) -> bool:
        return state.site.level is not None and state.site.level >= self.base

    def steps(self, state: State) -> list[Step]:
        if state in self.boundary:
            return self.boundary[state]
        moves, running = self._leaving(state.site)
        before, stages, found = dict(state.stages), dict(state.stages), []
        counted = [clock for clock in running if clock in self.counts]
        if len(counted) > 1:
            raise OutOfReachError(f"{' and '.join(counted)} have no phases, and run together")
        for clock in counted:
            stages[clock] = min(stages[clock] + 1, len(self._forms[clock].ending) - 1)
        for clock in running:
            for onward, rate in self._form(clock).onward[stages[clock]].items():
                after = tuple({**stages, clock: onward}.items())
                found.append(Step(State(state.site, after), rate, None))
        for move in moves:
            rate = move.weight
            if move.clock:
                rate = rate * self._form(move.clock).ending[before[move.clock]]
            if not rate:
                continue
            if not stages and not self._leaving(move.target)[1]:
                found.append(Step(State(move.target), rate, move))
                continue
            kept = self._kept(stages, running, move) if stages else stages
            found += [
                Step(target, rate if share == 1 else rate * share, move)
                for target, share in self._entered(move.target, kept)
            ]
        for clock in counted:
            busy = sum(rate for _, rate, move in found if not move or move.clock != clock)
            self.fastest[clock] = max(float(busy), self.fastest.get(clock, 0.0))
            idle = max(self.counts[clock].rate - float(busy), 0)
            found.append(Step(State(state.site, tuple(stages.items())), idle, None))
        return [step for step in found if step.rate]

    @property
    def rate_error(self) -> float:
        """The relative error of the rates, beyond rounding."""
        return sum(count.error for count in self.counts.values())

    def neglected(self, is_high: bool) -> float:
        """The probability of what is left out as too rare: very long times, and very large batches."""
        is_counted = any(count.rate for count in self.counts.values())
        return UNCOUNTED_TAIL * is_counted + UNLISTED_TAIL * (is_high and self.sites.is_cut)

    def _kept(
        self, stages: Mapping[str, int], running: Sequence[str], move: SiteMove
    ) -> dict[str, int]:
        """The clocks that keep their phases. While a batch climbs, ~phase marks one that keeps its
        phase only if it runs where the batch lands.
        """
        there, climbs = self._leaving(move.target)[1], move.target.phase in self.sites.transits
        kept = {}
        for clock, stage in stages.items():
            if clock == move.clock or clock in move.restart:
                continue
            phase = max(stage, ~stage)
            if clock in there or clock in move.pause or (clock not in running and stage >= 0):
                kept[clock] = phase
            elif climbs:
                kept[clock] = ~phase
        return kept

    def takes_time(self, phase: Phase) -> bool:
        return phase not in self.sites.transits

    @cached_property
    def far_steps(self) -> tuple[list[FarStep], list[tuple[int, State, Values]]]:
        """The steps of a high level: those that repeat, and those to one state from all levels."""
        within, exits = [], []
        for phase, i in self.phases.items():
            for step in self.boundary[self.at(phase, self.base)]:
                if self._is_exit(phase, step):
                    exits.append((i, step.target, step.rate))
                else:
                    jump = (step.target.site.level or 0) - self.base
                    within.append(FarStep(i, self.phases[step.target.far_phase], jump, step.rate))
        return within, exits

    def _is_exit(self, phase: FarPhase, step: Step) -> bool:
        """A move that repeats is made anew for each level, and any other is the one that is listed."""
        return any(step.move is move for move in self.sites.repeating.get(phase[0], ()))

    def _explore(self) -> None:
        waiting = list(self.starts)

        def add_phase(phase: FarPhase) -> None:
            if phase not in self.phases:
                self.phases[phase] = len(self.phases)
                waiting.extend(self.at(phase, self.base + r) for r in range(self.width))
                if len(self.phases) * self.width > MOST_PHASES:
                    raise OutOfReachError(f"a level that repeats has over {MOST_PHASES:,} states")

        for state in waiting:
            if state in self.boundary:
                continue
            if is_high := self.is_high(state):
                add_phase(state.far_phase)
            steps = self.boundary[state] = self.steps(state)
            for step in steps:
                if is_high and not self._is_exit(state.far_phase, step):
                    add_phase(step.target.far_phase)
                if (step.target.site.level or 0) < self.base + self.width:
                    waiting.append(step.target)
                elif not is_high:
                    raise OutOfReachError("a low level jumps past those that repeat")
            if len(self.boundary) > MOST_BOUNDARY_STATES:
                raise OutOfReachError(f"the low levels have over {MOST_BOUNDARY_STATES:,} states")

    def _leaving(self, site: Site) -> tuple[Sequence[SiteMove], list[str]]:
        """The moves of a state, and the clocks that run there."""
        if site not in self._moves:
            moves = self.sites.moves(site)
            running = sorted({move.clock for move in moves if move.clock})
            for clock in running:
                if abs(sum(m.weight for m in moves if m.clock == clock) - 1) > SUM_SLACK:
                    raise OutOfReachError(f"the branches of {clock} do not add up to 1")
            if self.sites.values.point.model.is_discrete:
                if running:
                    raise OutOfReachError("a clock counts steps")
                if sum(move.weight for move in moves) > 1 + SUM_SLACK:
                    raise OutOfReachError("the probabilities out of a state add up to over 1")
            self._moves[site] = moves, running
        return self._moves[site]

    def _entered(self, site: Site, kept: Mapping[str, int]) -> Iterator[tuple[State, Values]]:
        """The states in which fresh clocks may begin, with their probabilities."""
        clocks = sorted({*self._leaving(site)[1], *kept})
        if not clocks:
            yield State(site), 1
            return
        choices = [
            [(kept[clock], 1)]
            if clock in kept
            else [(i, p) for i, p in enumerate(self._form(clock).start) if p]
            for clock in clocks
        ]
        for chosen in itertools.product(*choices):
            stages = tuple(zip(clocks, (i for i, _ in chosen), strict=True))
            yield State(site, stages), math.prod(p for _, p in chosen)

    def _form(self, clock: str) -> MarkovForm:
        if clock not in self._forms:
            values = self.sites.values
            law, given = values.point.law(clock), values.point.setting.law(clock)
            if isinstance(given, Distribution) and (rate := exponential_rate(given)):
                form: MarkovForm | None = in_series([values(rate, {})])
            else:
                form, values.is_exact = law.markov_form(), False
            if form is None or len(form.ending) > _MOST_WRITTEN_PHASES:
                is_known = clock in self.fastest
                self.counts[clock] = (
                    tick_count(clock, law, self.fastest[clock]) if is_known else UNCOUNTED
                )
                form = self.counts[clock].form
            if not any(form.ending) or not all(map(math.isfinite, form.ending)):
                raise OutOfReachError(f"the law {clock} never ends, or takes no time")
            self._forms[clock] = form
        return self._forms[clock]


def level_chain(sites: Sites) -> LevelChain:
    chain = LevelChain(sites, {})
    return LevelChain(sites, chain.fastest) if chain.counts else chain
