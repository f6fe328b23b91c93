"""The solution of p'(t) = p(t) Q(t) by steps of controlled size, with a bound on its error."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from derive.runtime.calendar.mesh import RateMesh
from derive.runtime.calendar.radau import RADAU_STAGES, RadauSystem, radau_rule
from derive.runtime.calendar.rates import CalendarRate
from derive.runtime.core.arrays import Array, Mask
from derive.runtime.core.errors import DomainError

# A rate that oscillates is allowed more steps as its angle grows.
MOST_RADAU_STEPS, STEPS_PER_RADIAN = 10_000, 20
# The relative error that rounding adds in one step, and the least probability that is followed.
STEP_ROUNDING, LEAST_FLOOR = 1e-14, 1e-290


class StepLimitError(DomainError):
    """The solution takes too many steps."""


class TimedMove(NamedTuple):
    """A move between numbered states at the rate `factor`, times `rate` at t if it has one."""

    source: int
    target: int
    factor: float
    rate: CalendarRate | None


class TimedChain:
    """A Markov chain of `count` states, some of whose rates are functions of t."""

    def __init__(self, count: int, moves: Sequence[TimedMove], start: Mapping[int, float]):
        self.count, self.start = count, np.array([start.get(i, 0.0) for i in range(count)])
        self.sources = np.array([move.source for move in moves])
        self.targets = np.array([move.target for move in moves])
        self.factors = np.array([move.factor for move in moves], dtype=float)
        functions = list(dict.fromkeys(move.rate for move in moves if move.rate))
        numbers = {rate: i for i, rate in enumerate([None, *functions])}
        self._kinds = np.array([numbers[move.rate] for move in moves])
        self.mesh = RateMesh(functions)
        self.changes = self.sources != self.targets
        self.system = RadauSystem(count, self.sources[self.changes], self.targets[self.changes])

    def rates(self, times: Array) -> Array:
        """By time and move."""
        columns = [np.ones(len(times)), *(rate(times) for rate in self.mesh.rates)]
        return np.column_stack(columns)[:, self._kinds] * self.factors

    def by_move(self, constant: float, by_rate: Array) -> Array:
        """Each move's factor, times what is given for its function of t, or for having none."""
        return np.append(constant, by_rate)[self._kinds] * self.factors

    def opening(self, earliest: float) -> tuple[float, Array]:
        """As that of the mesh, by move."""
        end, means = self.mesh.opening(earliest, float(self.factors.sum()))
        return end, self.by_move(1.0, means)


class TimedReward(NamedTuple):
    """The probability of the `states`, plus the frequency of the `moves`."""

    states: Mask
    moves: Mask

    def of(self, chain: TimedChain, probabilities: Array, rates: Array) -> Array:
        """At some times, for which both arrays have a row each."""
        flows = probabilities[:, chain.sources[self.moves]] * rates[:, self.moves]
        return np.asarray(probabilities[:, self.states].sum(axis=1) + flows.sum(axis=1))


class TimedTotals(NamedTuple):
    """A reward integrated once, twice and up to `order` times; then the integrals of the last of
    those with the weights exp(-discount t) t^k / k!, for each k below `powers`."""

    reward: TimedReward
    order: int
    discount: float = 0.0
    powers: int = 0

    def weights(self, times: Array) -> Array:
        """By k and time."""
        rows = [
            np.exp(k * np.log(times) - self.discount * times - math.lgamma(k + 1))
            for k in range(self.powers)
        ]
        return np.reshape(rows, (self.powers, len(times)))

    def after(self, before: Array, values: Array, times: Array, step: float) -> Array:
        """At the end of a step, from the `values` of the reward at its nodes."""
        integrals, found = step * radau_rule().integrals, []
        for total in before[: self.order]:
            values = total + integrals @ values
            found.append(values[-1])
        return np.append(found, before[self.order :] + self.weights(times) * values @ integrals[-1])


class Checkpoint(NamedTuple):
    """The probabilities and then the totals at a time, their errors, and the next step to try."""

    time: float
    values: Array
    errors: Array
    step: float


class Trajectory:
    """A step is taken whole and in two halves, and the difference bounds the error of the halves.

    It may be `tolerance` times each probability plus `floor`. With `alive`, the floor is a share of
    the probability of those states. The chain itself carries the bounds forward. Times from
    `earliest` on may be asked for in any order.
    """

    def __init__(
        self,
        chain: TimedChain,
        totals: TimedTotals | None,
        earliest: float,
        tolerance: float,
        floor: float,
        alive: Mask | None = None,
    ):
        self.chain, self.totals, self.alive = chain, totals, alive
        self.earliest, self.tolerance, self.floor = earliest, tolerance, floor
        end, means = chain.opening(earliest)
        values = np.append(chain.start, np.zeros(totals.order + totals.powers if totals else 0))
        rates = np.tile(means, (RADAU_STAGES, 1))
        values, errors = self._step(0.0, end, rates, values, 0 * values, floor)
        self._passed = [Checkpoint(end, values, errors, earliest)]
        self._onward = self._steps(self._passed[0], chain.mesh.fault.time)

    def at(self, time: float) -> Checkpoint:
        while self._passed[-1].time < time:
            self.advance()
        last = self._passed[bisect.bisect_right(self._passed, time, key=lambda at: at.time) - 1]
        return [last, *self._steps(last._replace(step=time), time)][-1]

    def advance(self) -> Checkpoint:
        """One step further than has been solved."""
        if (found := next(self._onward, None)) is None:
            last = self._passed[-1].time
            if last >= self.chain.mesh.fault.time:
                raise DomainError(self.chain.mesh.fault.message)
            raise too_many_steps(last)
        self._passed.append(found)
        return found

    def _steps(self, at: Checkpoint, end: float) -> Iterator[Checkpoint]:
        cut = at.time
        for attempt in itertools.count():
            if attempt > MOST_RADAU_STEPS + STEPS_PER_RADIAN * self.chain.mesh.frequency * at.time:
                break
            if at.time >= end:
                return
            if at.time >= cut:
                cut = min(self.chain.mesh.next_cut(at.time), end)
            least = 32 * math.ulp(at.time)
            then = min(at.time + max(at.step, least), cut)
            step = then - at.time
            values, errors, excess = self._attempt(at, then)
            growth = min(max(0.8 * (excess + 1e-30) ** -0.1, 0.1), 8.0)
            if excess <= 1 and step < 1e6 * least:  # The error is that of rounding the times.
                growth = max(growth, 1.5)
            if excess <= 1 or (at.step <= least and excess < math.inf):
                at = Checkpoint(then, values, errors, max(step * growth, at.step * (then == cut)))
                yield at
            elif at.step <= least:
                break
            else:
                at = at._replace(step=step * growth)
        raise too_many_steps(at.time)

    def _attempt(self, at: Checkpoint, then: float) -> tuple[Array, Array, float]:
        """The values and errors at a later time, and the error of the step over what is allowed."""
        chain, count, step = self.chain, self.chain.count, then - at.time
        nodes, middle = radau_rule().nodes, at.time + step / 2
        times = at.time + step * np.concatenate([nodes, nodes / 2, (1 + nodes) / 2])
        # A rate may jump at either end.
        rates = chain.rates(np.clip(times, math.nextafter(at.time, then), math.nextafter(then, 0)))
        whole, first, second = rates.reshape(3, RADAU_STAGES, -1)
        share = 1.0 if self.alive is None else at.values[:count][self.alive].sum()
        floor = max(self.floor * share, LEAST_FLOOR)
        try:
            rough, _ = self._step(at.time, step, whole, at.values, at.errors, floor)
            half = self._step(at.time, step / 2, first, at.values, at.errors, floor)
            values, errors = self._step(middle, step / 2, second, *half, floor)
        except (np.linalg.LinAlgError, RuntimeError):  # The step is so long that it is singular.
            return at.values, at.errors, math.inf
        # No step can remove the rounding of the times, or that in a rate whose terms cancel.
        held = np.minimum(abs(at.values), abs(values))[chain.sources]
        shifts = math.ulp(then) / 2 * np.ptp(rates, axis=0) - 1e-13 * step * rates.mean(axis=0)
        rounding = step * chain.by_move(0.0, chain.mesh.noise(at.time, then))
        jitter = self._effect((np.maximum(shifts, 0) + rounding) * held, times, step)
        floors = np.full(len(values), floor)
        if totals := self.totals:
            unit = totals.reward.of(chain, np.full((RADAU_STAGES, count), floor), whole)
            floors[count:] = abs(totals.after(0 * values[count:], unit, times[:RADAU_STAGES], then))
        local = abs(values - rough)
        if (unseen := chain.mesh.unseen(at.time, then)).any():
            most = np.maximum(abs(at.values), abs(values))[chain.sources]
            local += self._effect(np.minimum(chain.by_move(0.0, unseen), 1) * most, times, step)
        allowed = self.tolerance * (abs(values) + floors + LEAST_FLOOR) + 4 * jitter
        excess = float((local / allowed).max())
        if totals and totals.powers and abs(totals.discount) * at.time < 750:
            excess = max(excess, (abs(totals.discount) * step / 8) ** 10)
        errors = errors + local + jitter + STEP_ROUNDING * abs(values)
        return values, errors, math.inf if math.isnan(excess) else excess

    def _effect(self, flows: Array, times: Array, step: float) -> Array:
        """The errors of the values, if a step has these in the probability that takes each move."""
        chain, totals = self.chain, self.totals
        ends = np.append(chain.sources, chain.targets)
        errors = np.bincount(ends, np.tile(flows, 2), chain.count).astype(float)
        if not totals:
            return errors
        noise = np.full(RADAU_STAGES, flows[totals.reward.moves].sum() / step)
        none = np.zeros(totals.order + totals.powers)
        return np.append(errors, abs(totals.after(none, noise, times[:RADAU_STAGES], step)))

    def _step(
        self, time: float, step: float, rates: Array, values: Array, errors: Array, floor: float
    ) -> tuple[Array, Array]:
        chain, count, totals = self.chain, self.chain.count, self.totals
        jumps = step * rates[:, chain.changes]
        stages = chain.system.step(jumps, values[:count], errors[:count], floor)
        if totals is None:
            return stages[0][-1], stages[1][-1]
        times = time + step * radau_rule().nodes
        values, errors = (
            np.append(
                own[-1],
                totals.after(before[count:], totals.reward.of(chain, own, rates), times, step),
            )
            for own, before in zip(stages, (values, errors), strict=True)
        )
        return values, errors


def too_many_steps(time: float) -> StepLimitError:
    return StepLimitError(
        f"the rates in t cannot be followed past t = {time:.6g} in {MOST_RADAU_STEPS:,} steps"
    )
