"""The units of a system in many runs at once, each with clocks of its own.

A mode is one way in which one unit fails. A unit under partial tests has two, which fail, are found
and are repaired independently; any other has one. Arrays have a row for each mode, and a column for
each run. Nothing here is shared with the exact methods, so each checks the other.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from derive.errors import NotApplicableError
from derive.runtime.components.layout import Component, Layout, ProofTests
from derive.runtime.core.arrays import Array, Integers, Mask
from derive.studies.simulation import Sampler

# Times that are this close, relatively, are one instant.
INSTANT = 1e-13
RUNNING, WAITING, HIDDEN, QUEUED, IN_REPAIR, LOST = range(6)


class Times:
    """A random time for each row: by a rate, by the name of a law, or None for never."""

    def __init__(self, given: Sequence[float | str | None], samplers: Mapping[str, Sampler]):
        self.rates = np.array([0 if isinstance(x, str) else x or 0 for x in given], dtype=float)
        self.laws = [
            (np.array([x == name for x in given]), sampler)
            for name, sampler in samplers.items()
            if name in given
        ]

    def draw(self, rng: np.random.Generator, rows: Integers) -> Array:
        times: Array = rng.standard_exponential(len(rows)) / self.rates[rows]
        for has_law, sampler in self.laws:
            if len(which := has_law[rows].nonzero()[0]):
                times[which] = sampler(rng, len(which))
        return times


def next_test(schedule: Array, times: Array) -> Array:
    """The first test from each time on. A schedule is the first time and the two intervals."""
    first, interval, partial = schedule
    done = np.maximum(np.ceil((times - first) / interval), 0)
    latest = np.where(done > 0, first + (done - 1) * interval, 0)
    steps = np.maximum(np.ceil((times - latest) / partial), 1)
    return np.minimum(first + done * interval, latest + steps * partial)


def schedule_of(tests: ProofTests | None, has_partial: bool = True) -> tuple[float, float, float]:
    if tests is None:
        return math.inf, math.inf, math.inf
    return tests.first, tests.interval, (has_partial and tests.partial) or math.inf


class _Shock(NamedTuple):
    """A common cause of some modes: its rate, and its chance at the time 0."""

    rows: Integers
    rate: float
    chance: float


class Modes:
    """What is the same in every run. `rows[i]` has those of the component i, by kind and by unit."""

    def __init__(self, layout: Layout, samplers: Mapping[str, Sampler]):
        self.rows: list[Integers] = []
        parts: list[Component] = []
        schedules = []
        for i, part in enumerate(layout.components):
            own = max(1 - sum(cause.beta for cause in layout.causes if i in cause.members), 0)
            kinds, first = [] if part.diagram else _shares(part, own), len(parts)
            for kind, (life, probability) in enumerate(kinds):
                parts += [part._replace(life=life, probability=probability)] * part.units
                schedules += [schedule_of(part.tests, has_partial=kind == 1)] * part.units
            self.rows.append(np.arange(first, len(parts)).reshape(len(kinds), part.units))
        self.count, self.schedules = len(parts), np.array(schedules).reshape(-1, 3).T
        self.shocks = [
            _Shock(np.concatenate([self.rows[i][kind] for i in cause.members]), float(rate), chance)
            for cause in layout.causes
            if cause.beta
            for kind, (rate, chance) in enumerate(
                _shares(layout.components[cause.members[0]], cause.beta)
            )
        ]
        self.chances = np.array([part.probability for part in parts], dtype=float)
        self.lives = Times([*(p.life for p in parts), *(x.rate for x in self.shocks)], samplers)
        self.waits = Times([part.standby for part in parts], {})
        self.repairs = Times([part.repair for part in parts], samplers)
        self.spares = [
            (rows[0], part.needed)
            for part, rows in zip(layout.components, self.rows, strict=True)
            if part.standby is not None and part.units > part.needed
        ]
        self.crews = [
            (np.flatnonzero([part.crew == name for part in parts]), size)
            for name, size in layout.crews
            if any(part.crew == name for part in parts)
        ]
        self.priorities = np.array([part.priority for part in parts], dtype=int)
        self.is_tested = np.array([part.tests is not None for part in parts], dtype=bool)
        self.is_renewed = np.array([bool(p.tests) and isinstance(p.life, str) for p in parts])
        self.has_spares = np.isin(
            np.arange(self.count), [r for rows, _ in self.spares for r in rows]
        )
        self.once_found = np.array([_once_found(part) for part in parts], dtype=np.int8)


def _shares(part: Component, share: float) -> list[tuple[float | str, float]]:
    """A share of the life and of the probability, for each kind of failure of a component.

    Only proof tests find the first kind, and partial tests find the second too.
    """
    coverage, chance = part.tests and part.tests.coverage, share * (part.probability or 0)
    if isinstance(part.life, str):
        if coverage is not None or share != 1:
            raise NotApplicableError(
                f"{'a common cause' if coverage is None else 'a coverage'} is a share of a failure "
                f"rate, and the life {part.life} of {part.name} has no constant one"
            )
        return [(part.life, chance)]
    rate = share * (part.life or 0)
    if coverage is None:
        return [(rate, chance)]
    return [((1 - coverage) * rate, chance), (coverage * rate, 0)]


def _once_found(part: Component) -> int:
    if part.repair is None:
        return RUNNING if part.tests else LOST
    return QUEUED if part.crew else IN_REPAIR


class Units:
    """`ends` has when each life ends, and then each common cause, on a clock that stands while the
    system is idle. `due` has when a repair ends, or when a test next finds or renews a mode.
    `left` has what remains of a repair that was interrupted, and is otherwise NaN.
    """

    def __init__(self, modes: Modes, rng: np.random.Generator, runs: int):
        self.modes, self.rng = modes, rng
        shape = modes.count, runs
        self.status = np.zeros(shape, dtype=np.int8)
        self.due, self.queued_at = np.full(shape, math.inf), np.zeros(shape)
        self.left = np.full(shape if len(set(modes.priorities)) > 1 else (0, runs), math.nan)
        self.ends = np.full((modes.count + len(modes.shocks), runs), math.inf)
        self.now, self.idle = np.zeros((2, runs))
        self._restore(*_where(np.ones(shape, dtype=bool)))
        failed = rng.random(shape) < modes.chances[:, None]
        for k, shock in enumerate(modes.shocks):
            failed[shock.rows] |= rng.random(runs) < shock.chance
            self._wind(modes.lives, np.full(runs, modes.count + k), np.arange(runs))
        self._fail(*_where(failed))
        self._assign()

    @property
    def failed(self) -> Mask:
        return self.status > WAITING

    def only(self, runs: Integers) -> Self:
        """A copy of some of the runs."""
        kept = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(kept, name, value.take(runs, axis=-1))
        return kept

    def next_time(self, is_paused: Mask) -> Array:
        failure = self.ends.min(axis=0, initial=math.inf) + self.idle
        failure[is_paused] = math.inf
        soonest: Array = np.minimum(failure, self.due.min(axis=0, initial=math.inf))
        return soonest

    def rates(self, is_paused: Mask) -> Array:
        """The constant rate of the clock of each mode as it is now, then of each common cause."""
        modes, status = self.modes, self.status
        rates = modes.lives.rates[:, None] * ~is_paused
        rates[: modes.count] *= status == RUNNING
        rates[: modes.count] += modes.waits.rates[:, None] * ((status == WAITING) & ~is_paused)
        rates[: modes.count] += modes.repairs.rates[:, None] * (status == IN_REPAIR)
        return rates

    def hasten(self, row: int) -> None:
        """Let the clock of a row of `rates` be due at once."""
        if row < self.modes.count:
            self.due[row, self.status[row] == IN_REPAIR] = -math.inf
        self.ends[row, self.ends[row] < math.inf] = -math.inf

    def advance(self, now: Array, acts: Mask, is_paused: Mask, has_tests: Mask) -> None:
        """Go on to `now`. Where a run `acts`, all that is due then happens: failures first."""
        count = self.modes.count
        self.idle = self.idle + (now - self.now) * is_paused
        self.now, limit = now, np.where(acts, now * (1 + INSTANT), math.nan)
        ended = self.ends <= np.where(is_paused, math.nan, limit - self.idle)
        if self.modes.shocks and ended[count:].any():
            shocks, runs = _where(ended[count:])
            self._wind(self.modes.lives, count + shocks, runs)
            for k in np.unique(shocks):
                rows = self.modes.shocks[k].rows
                ended[rows] |= ended[count + k] & (self.status[rows] <= WAITING)
        self._fail(*_where(ended[:count]))
        rows, runs = _where(self.due <= limit)
        if len(rows):
            status, is_test = self.status[rows, runs], has_tests[runs]
            for happen, which in (
                (self._restore, status == IN_REPAIR),
                (self._find, is_test & (status == HIDDEN)),
                (self._start, is_test & (status == RUNNING)),
            ):
                happen(rows[which], runs[which])
        self._assign()

    def _wind(self, times: Times, rows: Integers, runs: Integers) -> None:
        self.ends[rows, runs] = (self.now - self.idle)[runs] + times.draw(self.rng, rows)

    def _start(self, rows: Integers, runs: Integers) -> None:
        """Begin a fresh life. One that wears lasts only until the next proof test renews it."""
        if not len(rows):
            return
        self.status[rows, runs] = RUNNING
        self._wind(self.modes.lives, rows, runs)
        if (renewed := self.modes.is_renewed[rows]).any():
            rows, runs = rows[renewed], runs[renewed]
            schedule = self.modes.schedules[:, rows]
            later = self.now[runs] + INSTANT * (2 * self.now[runs] + schedule[1])
            self.due[rows, runs] = next_test(schedule, later)

    def _fail(self, rows: Integers, runs: Integers) -> None:
        if not len(rows):
            return
        self.ends[rows, runs] = math.inf
        hidden = self.modes.is_tested[rows]
        self._find(rows[~hidden], runs[~hidden])
        if hidden.any():
            rows, runs = rows[hidden], runs[hidden]
            self.status[rows, runs] = HIDDEN
            earlier = self.now[runs] * (1 - INSTANT)
            self.due[rows, runs] = next_test(self.modes.schedules[:, rows], earlier)

    def _find(self, rows: Integers, runs: Integers) -> None:
        if not len(rows):
            return
        self.status[rows, runs] = status = self.modes.once_found[rows]
        self.due[rows, runs], self.queued_at[rows, runs] = math.inf, self.now[runs]
        for happen, which in (
            (self._restore, status == RUNNING),
            (self._repair, status == IN_REPAIR),
        ):
            happen(rows[which], runs[which])

    def _repair(self, rows: Integers, runs: Integers) -> None:
        if len(rows):
            self.status[rows, runs] = IN_REPAIR
            self.due[rows, runs] = self.now[runs] + self.modes.repairs.draw(self.rng, rows)

    def _restore(self, rows: Integers, runs: Integers) -> None:
        """A unit among spares waits, until `_assign` finds that it is needed."""
        if not len(rows):
            return
        self.due[rows, runs] = math.inf
        waits = self.modes.has_spares[rows]
        self._start(rows[~waits], runs[~waits])
        if waits.any():
            self.status[rows[waits], runs[waits]] = WAITING
            self._wind(self.modes.waits, rows[waits], runs[waits])

    def _assign(self) -> None:
        """Spares take over, and each free member of a crew takes the unit that has queued longest."""
        for rows, needed in self.modes.spares:
            status = self.status[rows]
            waiting, lack = status == WAITING, needed - (status == RUNNING).sum(axis=0)
            runs = np.flatnonzero((lack > 0) & waiting.any(axis=0))
            waiting = waiting[:, runs]
            chosen, places = _where(waiting & (waiting.cumsum(axis=0) <= lack[runs]))
            self._start(rows[chosen], runs[places])
        for rows, size in self.modes.crews:
            if np.ptp(self.modes.priorities[rows]):
                self._serve_by_priority(rows, size)
                continue
            while True:
                status = self.status[rows]
                queued = status == QUEUED
                runs = np.flatnonzero(
                    queued.any(axis=0) & ((status == IN_REPAIR).sum(axis=0) < size)
                )
                if not len(runs):
                    break
                since = np.where(queued[:, runs], self.queued_at[rows[:, None], runs], math.inf)
                self._repair(rows[since.argmin(axis=0)], runs)

    def _serve_by_priority(self, rows: Integers, size: int) -> None:
        """A crew is with its most urgent units. A repair that it leaves is resumed later."""
        runs = np.flatnonzero((self.status[rows] == QUEUED).any(axis=0))
        status = self.status[rows[:, None], runs]
        is_failed = (status == QUEUED) | (status == IN_REPAIR)
        urgency = np.where(is_failed, self.modes.priorities[rows, None], math.inf)
        order = np.lexsort((self.queued_at[rows[:, None], runs], urgency), axis=0)
        is_served = order.argsort(axis=0) < size
        own, places = _where((status == IN_REPAIR) & ~is_served)
        at = rows[own], runs[places]
        self.left[at] = self.due[at] - self.now[at[1]]
        self.status[at], self.due[at] = QUEUED, math.inf
        own, places = _where((status == QUEUED) & is_served)
        at = rows[own], runs[places]
        self._repair(*at)
        self.due[at] = np.where(
            np.isnan(self.left[at]), self.due[at], self.now[at[1]] + self.left[at]
        )
        self.left[at] = math.nan


def _where(mask: Mask) -> tuple[Integers, Integers]:
    """As `np.nonzero`, which is much slower on two axes."""
    return np.divmod(mask.ravel().nonzero()[0], max(mask.shape[1], 1))
