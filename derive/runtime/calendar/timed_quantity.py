"""A probability or a frequency of a chain with rates in t: at times, and integrated over all time."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NoReturn

import numpy as np

from derive.runtime.calendar.trajectory import (
    LEAST_FLOOR,
    StepLimitError,
    TimedChain,
    TimedReward,
    TimedTotals,
    Trajectory,
)
from derive.runtime.core.arrays import Array, Mask, Values
from derive.runtime.core.errors import DomainError, UnresolvedLimitError
from derive.runtime.core.graphs import reached_from
from derive.runtime.transforms.quantities import Quantity

# The relative error that a value must reach.
CALENDAR_TARGET = 1e-8
# The tolerance and the floor of each attempt. A value needs a floor that is not far above it.
CALENDAR_ATTEMPTS = (
    (1e-11, 1e-6),
    (1e-12, 1e-16),
    (1e-12, 1e-40),
    (1e-12, 1e-120),
    (1e-12, LEAST_FLOOR),
)
NO_TRANSFORM = "rates that depend on t give no Laplace transform"
NO_LONG_RUN = "with rates that depend on t there need be no steady state, and none is derived"


class TimedQuantity:
    """`solved` holds the trajectories of the chain, which all its quantities share."""

    def __init__(self, chain: TimedChain, reward: TimedReward, solved: dict[Hashable, Trajectory]):
        self.chain, self.reward, self._solved = chain, reward, solved
        self._moments: dict[tuple[float, int], list[float]] = {}

    def quantity(self) -> Quantity:
        return Quantity(
            self._transform,
            (),
            lambda: False,
            moments=self.moments,
            limit=lambda power: self._no_long_run() if power else self.moments(0.0, 0)[0],
            over_time=self.over_time,
            deviation=self._no_long_run,
            cuts=self._cuts,
        )

    def _no_long_run(self) -> NoReturn:
        raise UnresolvedLimitError(NO_LONG_RUN)

    def _transform(self, s: Values) -> float:
        """At a real s it is a discounted total, which quadrature gives."""
        if np.ndim(s) or np.iscomplexobj(s):
            raise UnresolvedLimitError(NO_TRANSFORM)
        return self.moments(float(s), 0)[0]

    def _cuts(self, end: float) -> Array:
        mesh, cuts = self.chain.mesh, [1e-6 * min(end, self.chain.mesh.marks[0])]
        while cuts[-1] < min(end, mesh.fault.time):
            cuts.append(mesh.next_cut(cuts[-1]))
        return np.array(cuts[:-1])

    def over_time(self, times: Array, order: int, discount: float | None) -> Array:
        """Rows of values, errors, and 1 where the target is met."""
        fault = self.chain.mesh.fault
        if order < 0:
            raise UnresolvedLimitError("with rates in t, a frequency has no derivative here")
        if times.max(initial=0) > fault.time * (1 + 1e-13):
            raise DomainError(fault.message)
        times, totals = np.minimum(times, fault.time), None
        if order or discount is not None:
            totals = TimedTotals(self.reward, order, discount or 0.0, int(discount is not None))
        rows = np.array([0 * times, np.where(times > 0, math.inf, 0), times == 0])
        if not totals and not times.all():
            rows[0, times == 0] = self._initial()
        is_open = times > 0
        for attempt in CALENDAR_ATTEMPTS:
            waiting = np.flatnonzero(is_open & (rows[2] == 0))
            try:
                for i in waiting[np.argsort(times[waiting])]:
                    value, error = self._at(float(times[i]), totals, *attempt)
                    is_open[i] = error < rows[1, i] / 2  # Else it is rounding, which stays.
                    if error < rows[1, i]:
                        is_met = error <= max(CALENDAR_TARGET * value, LEAST_FLOOR)
                        rows[:, i] = value, error, is_met
            except StepLimitError:
                if attempt is CALENDAR_ATTEMPTS[0]:
                    raise
                break
        return rows

    def _initial(self) -> float:
        start, rates = self.chain.start, self.chain.rates(np.array([0.0, self.chain.mesh.times[0]]))
        rates = np.where(np.isnan(rates[0]), rates[1], rates[0])
        if (np.isinf(rates) & self.reward.moves & (start[self.chain.sources] == 0)).any():
            raise DomainError(
                "at t = 0 this frequency is an infinite rate times a probability of 0"
            )
        return float(self.reward.of(self.chain, start[None], rates[None])[0])

    def _at(
        self, time: float, totals: TimedTotals | None, tolerance: float, floor: float
    ) -> tuple[float, float]:
        key = floor, totals and (self, *totals[1:])
        if key not in self._solved or time < self._solved[key].earliest:
            earliest = time / 1024 if key in self._solved else time
            self._solved[key] = Trajectory(self.chain, totals, earliest, tolerance, floor)
        found = self._solved[key].at(time)
        value, error = found.values[-1], found.errors[-1]
        if not totals:
            rates = self.chain.rates(np.array([time, math.nextafter(time, 0)]))
            rates[:] = np.where(np.isfinite(rates[0]), rates[0], rates[1])
            value, error = self.reward.of(self.chain, np.array(found[1:3]), rates)
        if 0 < max(abs(value), error) < LEAST_FLOOR:
            error = max(error, 0.1 * LEAST_FLOOR) if value > error else 0.0
            value = value if error else 0.0
        return max(float(value), 0.0), float(error)

    def moments(self, discount: float, power: int) -> list[float]:
        """The integrals over all time with the weights exp(-discount t) t^k / k!, for k up to `power`.

        The states that can still lead to a reward never gain probability. So the rest of an
        integral after T is at most their probability at T, times that of the greatest reward.
        Where the rates end, what is left is taken to last no longer than the time up to there.
        """
        if (discount, power) not in self._moments:
            with np.errstate(all="ignore"):
                self._moments[discount, power] = self._over_all_time(discount, power)
        return self._moments[discount, power]

    def _over_all_time(self, discount: float, power: int) -> list[float]:
        chain, mesh = self.chain, self.chain.mesh
        unbounded = UnresolvedLimitError(
            "with these rates in t the integral over all time may be infinite: its tail has no bound"
        )
        if not mesh.fault.overflows:
            raise DomainError(f"{mesh.fault.message}, and this is an integral over all time")
        rewarded = self.reward.states.copy()
        rewarded[chain.sources[self.reward.moves]] = True
        alive = self._leading_to(rewarded, chain.changes)
        if not alive.any():
            return [0.0] * (power + 1)
        if not discount and self._can_stay_rewarded():
            return [math.inf] * (power + 1)
        end = mesh.fault.time
        if end < 1e60:
            mend = "" if mesh.frequency else "; write the rate so that its parts stay in range"
            unbounded = UnresolvedLimitError(
                f"{mesh.fault.message}, and the integral over all time has not settled by then{mend}"
            )
        late = end * 0.5 ** np.sqrt(np.linspace(1, 1e-3, 200 if mesh.frequency else 1))
        lasting = late @ chain.rates(late) > len(late)
        if not discount and not self._leading_to(~alive, lasting).all():
            raise unbounded
        totals = TimedTotals(self.reward, 0, discount, power + 1)
        greatest = np.ones(len(mesh.times))
        if self.reward.moves.any():
            greatest = chain.rates(mesh.times)[:, self.reward.moves].sum(axis=1)
        heights = np.nan_to_num(totals.weights(mesh.times) * greatest, posinf=math.inf)
        areas = np.maximum(heights[:, 1:], heights[:, :-1]) * np.diff(mesh.times)
        tails = np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]
        last = heights[:, (mesh.times > 0.99 * end) & (mesh.times < end)]
        tails += 2**power * end * last.max(axis=1, keepdims=True)
        earliest = min(1e-3, 1 / discount if discount else 1, late[0])
        for tolerance, floor in CALENDAR_ATTEMPTS:
            path = Trajectory(chain, totals, earliest, tolerance, floor, alive)
            while True:
                try:
                    time, values, errors, _ = path.advance()
                except StepLimitError as error:
                    if end < 1e60:
                        raise UnresolvedLimitError(str(error)) from None
                    raise unbounded from None
                if time >= 0.98 * end:
                    raise unbounded
                left = (abs(values) + errors)[: chain.count][alive].sum()
                rest = tails[:, np.searchsorted(mesh.times, time, "right") - 1]
                found = values[chain.count :]
                if left < LEAST_FLOOR or (left * rest <= 1e-14 * found).all():
                    break
            if (errors[chain.count :] <= CALENDAR_TARGET * found).all():
                return list(map(float, found))
        raise UnresolvedLimitError("the integral over all time does not settle to 8 digits")

    def _can_stay_rewarded(self) -> bool:
        """Whether constant rates lead on, from the start or after its first move, to rewarded
        states that are never left. An integral over all time is then infinite."""
        chain = self.chain
        kept = ~self._leading_to(~self.reward.states, chain.changes)
        sure = self._leading_to(kept, chain.by_move(1.0, np.zeros(len(chain.mesh.rates))) > 0)
        first = (chain.start[chain.sources] > 0) & (
            chain.by_move(1.0, chain.mesh.is_ever_positive()) > 0
        )
        return bool(sure[chain.start > 0].any() or sure[chain.targets[first]].any())

    def _leading_to(self, states: Mask, moves: Mask) -> Mask:
        """The states from which these moves lead to those."""
        before: dict[int, list[int]] = {}
        for source, target in zip(
            self.chain.sources[moves], self.chain.targets[moves], strict=True
        ):
            before.setdefault(int(target), []).append(int(source))
        reached = reached_from(before, np.flatnonzero(states).tolist())
        return np.isin(np.arange(self.chain.count), list(reached))
