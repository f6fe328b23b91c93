"""A Markov regenerative process of states, rates and clocks, solved numerically."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.balance import solve_balance, sparse_order
from derive.runtime.core.periodicity import Departure, periodic_departures
from derive.runtime.core.periods import Move, OverlapError, Period, find_periods
from derive.runtime.core.phases import WrittenPhases
from derive.runtime.core.propagation import propagate
from derive.runtime.distributions.laws import Exponential, Law, components_of
from derive.runtime.overlap.process import OverlappingProcess
from derive.runtime.systems.large_process import LargeProcess
from derive.runtime.systems.sparse_route import (
    LARGEST_DENSE,
    PhaseExpansion,
    by_sparse_chain,
    has_scipy,
)
from derive.runtime.transforms.kernels import (
    RenewalKernel,
    drops_clocks,
    period_signals,
    relevant_kernel,
)
from derive.runtime.transforms.moments import PeriodMoments, solve_moments
from derive.runtime.transforms.period_transforms import period_transforms
from derive.runtime.transforms.quantities import (
    CACHED_POINTS,
    IMAGINARY_S,
    NEAR_ZERO,
    Quantity,
    point_key,
)

# Above this many states, limits are found for all the periods at once, and in a wider range of numbers.
LARGEST_SMALL = 24
# Phases are written out into this many states at most, and into fewer where a general clock remains.
MOST_WRITTEN_STATES, MOST_WRITTEN_UNDER_CLOCKS = 100_000, 3_000


class Process:
    """Exponential clocks become rates here, so they may overlap with any other clock."""

    def __init__(self, moves: Sequence[Move], start: Mapping[str, float], laws: Mapping[str, Law]):
        simplest = {name: law.simplest() for name, law in laws.items()}
        self.laws = {
            name: law for name, law in simplest.items() if not isinstance(law, Exponential)
        }
        self.moves = [
            move._replace(weight=move.weight * simplest[move.clock].args[0], clock=None)
            if move.clock and move.clock not in self.laws
            else move
            for move in moves
        ]
        self.start = {state: float(p) for state, p in start.items() if p > 0}
        self._periods: dict[frozenset[str], tuple[dict[str, Period], list[str]]] = {}
        self._reached: dict[frozenset[str], LargeProcess] = {}
        self._expansions: dict[frozenset[str], PhaseExpansion] = {}
        self._overlaps: set[frozenset[str]] = set()
        self._approximated: dict[frozenset[str], OverlappingProcess] = {}
        self._staged: dict[frozenset[str], tuple[WrittenPhases, Process] | None] = {}
        self._distributions: dict[frozenset[str], tuple[Array, Array]] = {}
        self._solved: dict[Hashable, dict[tuple[str, str | None], Values]] = {}
        self._at_zero: dict[int, tuple[Period, dict[tuple[str, str | None], Values]]] = {}

    def probability(self, *states: str, absorbing: Collection[str] = ()) -> Quantity:
        """The probability of the states, where the `absorbing` ones are never left."""
        return self._quantity([((state, None), 1.0) for state in states], frozenset(absorbing))

    def mean_reward(self, rewards: Mapping[str, float]) -> Quantity:
        """The sum of the states' probabilities, each times its reward."""
        return self._quantity([((state, None), w) for state, w in rewards.items()], frozenset())

    def frequency(self, *indices: int) -> Quantity:
        """The rate at which the moves with these indices happen."""
        picked = [self.moves[i] for i in indices]
        return self._quantity(
            [((move.source, move.clock), move.weight) for move in picked], frozenset()
        )

    def _quantity(
        self, rewards: list[tuple[tuple[str, str | None], float]], absorbing: frozenset[str]
    ) -> Quantity:
        if absorbing not in self._reached:
            self._reached[absorbing] = LargeProcess(self.moves, self.start, self.laws, absorbing)
        reached = self._reached[absorbing]
        is_large = len(reached.states) > LARGEST_SMALL and reached.applies
        if not is_large and not self._regenerates(absorbing):
            return self._with_overlaps(rewards, absorbing)

        def is_periodic() -> bool:
            if is_large and not reached.may_be_periodic:
                return False
            return self._is_periodic(self._regeneration(absorbing)[0])

        def transform(s: Values) -> Values:
            solution = self._solve(absorbing, s)
            return sum(
                (weight * solution[key] for key, weight in rewards if key in solution), 0 * s
            )

        def direct(times: Array) -> Array:
            reward = dict.fromkeys(self._regeneration(absorbing)[0], 0.0)
            for (state, _), weight in rewards:
                if state in reward:
                    reward[state] += weight
            return self._distribution(absorbing, times) @ np.array(list(reward.values()))

        def kernel() -> RenewalKernel | None:
            periods, signals = self._regeneration(absorbing)[0], []
            for period in periods.values():
                if len(period.states) > LARGEST_DENSE:
                    return None
                signals += period_signals(period, self.laws, rewards)
            is_interpolated = any(map(drops_clocks, periods.values()))
            return relevant_kernel(self.start, signals)._replace(is_interpolated=is_interpolated)

        is_dense = not reached.clocks and len(reached.states) <= LARGEST_DENSE
        general = Quantity(
            transform,
            components_of([self.laws[clock] for clock in reached.clocks]),
            is_periodic,
            direct if is_dense else None,
            kernel,
            self._fastest,
            lambda discount, power: self._moments(
                self._regeneration(absorbing)[0], rewards, discount, power
            ),
            limit=partial(reached.limit, rewards) if is_large else None,
            deviation=partial(self._deviation, absorbing, rewards),
        )
        if is_large and len(reached.states) > LARGEST_DENSE and has_scipy():
            if absorbing not in self._expansions:
                self._expansions[absorbing] = PhaseExpansion(reached)
            phases = self._expansions[absorbing]
            if phases.applies:
                problem = partial(phases.problem, rewards)
                return by_sparse_chain(general, len(reached.states), problem)
        return general

    def approximation_error(self) -> float:
        """The relative error of the limits and integrals so far, if overlapping clocks leave one."""
        return max((own.error for own in self._approximated.values()), default=0.0)

    def _regenerates(self, absorbing: frozenset[str]) -> bool:
        if absorbing not in self._overlaps:
            try:
                self._regeneration(absorbing)
            except OverlapError:
                self._overlaps.add(absorbing)
        return absorbing not in self._overlaps

    def _with_overlaps(
        self, rewards: list[tuple[tuple[str, str | None], float]], absorbing: frozenset[str]
    ) -> Quantity:
        """Exactly, if the process regenerates once the phases of its clocks are written out."""
        if absorbing not in self._staged:
            self._staged[absorbing] = self._write_phases(absorbing)
        if staged := self._staged[absorbing]:
            return staged[1]._quantity(staged[0].rewards(rewards), frozenset())
        if absorbing not in self._approximated:
            own = OverlappingProcess(self.moves, self.start, self.laws, absorbing)
            self._approximated[absorbing] = own
        return self._approximated[absorbing].quantity(rewards)

    def _write_phases(self, absorbing: frozenset[str]) -> tuple[WrittenPhases, Process] | None:
        clocks = self._reached[absorbing].clocks
        forms = {clock: form for clock in clocks if (form := self.laws[clock].markov_form())}
        written = WrittenPhases(self.moves, self.start, forms, absorbing)
        most = MOST_WRITTEN_STATES if len(forms) == len(clocks) else MOST_WRITTEN_UNDER_CLOCKS
        if not forms or written.most_states > most:
            return None
        written.write()
        process = Process(written.moves, written.start, self.laws)
        is_solved = len(forms) == len(clocks) or process._regenerates(frozenset())
        return (written, process) if is_solved else None

    @cached_property
    def _fastest(self) -> float:
        """The largest total rate out of a state."""
        outflows = dict.fromkeys((move.source for move in self.moves), 0.0)
        for move in self.moves:
            if move.clock is None:
                outflows[move.source] += move.weight
        return max(outflows.values(), default=0.0)

    def _regeneration(self, absorbing: frozenset[str]) -> tuple[dict[str, Period], list[str]]:
        """The periods, and an order in which to eliminate them."""
        if absorbing not in self._periods:
            found = find_periods(
                [move for move in self.moves if move.weight > 0], self.start, absorbing
            )
            links = {
                origin: [move.target for move in period.leaving] for origin, period in found.items()
            }
            self._periods[absorbing] = found, sparse_order(links)
        return self._periods[absorbing]

    def _moments(
        self,
        periods: Mapping[str, Period],
        rewards: list[tuple[tuple[str, str | None], float]],
        discount: float,
        power: int,
    ) -> list[float]:
        s = np.float64(discount)

        def over(origin: str, k: int) -> PeriodMoments:
            period = periods[origin]
            within = period_transforms(period, self.laws, s, k)
            flows: dict[str, float] = {}
            for move in period.leaving:
                flow = move.weight * within[move.source, move.clock]
                flows[move.target] = flows.get(move.target, 0) + flow
            loss = s * sum(within[state, None] for state in period.states) if s else 0.0
            return PeriodMoments(
                flows, loss, sum(w * within.get(key, 0) for key, w in rewards if w)
            )

        marked = {state for (state, _), weight in rewards if weight}
        rewarded = [origin for origin, p in periods.items() if not marked.isdisjoint(p.states)]
        links = {}
        for origin in periods:
            with np.errstate(all="ignore"):
                links[origin] = [j for j, flow in over(origin, 0).flows.items() if flow > 0]
        return solve_moments(links, self.start, rewarded, over, power)

    def _distribution(self, absorbing: frozenset[str], times: Array) -> Array:
        """A Markov chain's probabilities by time. The terms of a measure share the last result."""
        last = self._distributions.get(absorbing)
        if last is None or not np.array_equal(last[0], times):
            periods = self._regeneration(absorbing)[0]
            index = {state: i for i, state in enumerate(periods)}
            rates = np.zeros((len(index), len(index)))
            for period in periods.values():
                for move in period.leaving:
                    rates[index[move.source], index[move.target]] += move.weight
            start = np.array([self.start.get(state, 0.0) for state in index])
            last = times.copy(), propagate(rates, 0 * start, start, times)
            self._distributions[absorbing] = last
        return last[1]

    def _is_periodic(self, periods: Mapping[str, Period]) -> bool:
        fixed = {name for name, law in self.laws.items() if law.masses()}
        departures = {}
        for origin, period in periods.items():
            if fixed & period.clocks[origin]:
                within = period_transforms(period, self.laws, np.float64(0))
                departures[origin] = [
                    Departure(move.target, "fixed" if move.clock in fixed else "random")
                    for move in period.leaving
                    if within[move.source, move.clock] > 0
                ]
        return bool(periodic_departures(departures))

    def _deviation(
        self, absorbing: frozenset[str], rewards: list[tuple[tuple[str, str | None], float]]
    ) -> float:
        """The constant term of a transform at 0, which needs each period's only to first order."""
        s, zero = np.array([IMAGINARY_S]), np.float64(0)

        def expanded(period: Period) -> dict[tuple[str, str | None], Values]:
            values, slopes = (period_transforms(period, self.laws, zero, k) for k in (0, 1))
            if math.inf in slopes.values():
                raise OverflowError
            return {key: value - s * slopes[key] for key, value in values.items()}

        try:
            solution = self._solution(absorbing, s, expanded)
        except OverflowError:
            return math.nan
        return float(
            sum(w * np.real(solution[key]).item() for key, w in rewards if key in solution)
        )

    def _solve(self, absorbing: frozenset[str], s: Values) -> dict[tuple[str, str | None], Values]:
        memo = absorbing, point_key(s)
        if memo not in self._solved:
            if len(self._solved) > CACHED_POINTS:
                self._solved.clear()
            self._solved[memo] = self._solution(absorbing, s, partial(self._within, s=s))
        return self._solved[memo]

    def _within(self, period: Period, s: Values) -> dict[tuple[str, str | None], Values]:
        """A period's transforms. With light tails, the values of s that stand for 0 share them."""
        laws = [self.laws[clock] for clock in period.clocks[period.states[0]]]
        is_zero = not np.ndim(s) and 0 < s <= NEAR_ZERO[0] and len(period.states) > 1
        if not is_zero or any(law.tail_index() < math.inf or law.mean() > 1e20 for law in laws):
            return period_transforms(period, self.laws, s)
        if id(period) not in self._at_zero:
            self._at_zero[id(period)] = period, period_transforms(period, self.laws, s)
        return self._at_zero[id(period)][1]

    def _solution(
        self,
        absorbing: frozenset[str],
        s: Values,
        transforms: Callable[[Period], dict[tuple[str, str | None], Values]],
    ) -> dict[tuple[str, str | None], Values]:
        """The transforms u(s) L(s), where u = start + u K(s) and K and L are the global and local
        kernels.

        This is the transformed Markov renewal equation (Kulkarni 1995).
        """
        periods, order = self._regeneration(absorbing)
        within: dict[str, dict[tuple[str, str | None], Values]] = {}
        flows: dict[str, dict[str, Values]] = {}
        losses = {}
        for origin, period in periods.items():
            # A state without clocks has its equation multiplied through by s + its rates.
            within[origin] = transforms(period) if period.clocks[origin] else {(origin, None): 1.0}
            losses[origin] = s * sum(within[origin][state, None] for state in period.states)
            row = flows[origin] = {}
            for move in period.leaving:
                flow = move.weight * within[origin][move.source, move.clock]
                row[move.target] = row.get(move.target, 0) + flow
        solution: dict[tuple[str, str | None], Values] = {}
        for origin, entrances in solve_balance(flows, losses, self.start, order).items():
            for key, value in within[origin].items():
                solution[key] = solution.get(key, 0) + entrances * value
        return solution
