"""The quantities of a process whose general clocks overlap with different ages, or are paused."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.clock_states import clock_graph
from derive.runtime.core.errors import AccuracyWarning, UnresolvedLimitError
from derive.runtime.core.periods import Move
from derive.runtime.distributions.laws import Law, components_of
from derive.runtime.overlap.approximations import Approximations
from derive.runtime.overlap.blocks import StateValues, age_blocks
from derive.runtime.overlap.courses import Course, TimeCourses
from derive.runtime.overlap.fixed_clocks import FixedClocks, age_bounds
from derive.runtime.overlap.refinement import (
    OVERLAP_NOISE,
    OVERLAP_TARGET,
    Approximation,
    unknown_values,
)
from derive.runtime.overlap.settled import SettledValues
from derive.runtime.transforms.quantities import Quantity

# A value whose relative error may be above the first is not given, unless the error is below the second.
USELESS_ERROR, HARMLESS_ERROR = 0.02, 1e-9
# More clocks with an age in one state are refused at once, and so are more states.
MOST_AGES, MOST_CLOCK_STATES = 4, 2_000
UNSETTLED = "the approximations do not converge within the limits of work"
TOO_RARE = f"and {UNSETTLED}, as where an event is impossible or very rare"


class OverlappingProcess:
    """No clock is exponential. `error` is the largest relative error of the values without a time
    that it has given."""

    def __init__(
        self,
        moves: Sequence[Move],
        start: Mapping[str, float],
        laws: Mapping[str, Law],
        absorbing: Collection[str],
    ):
        graph = clock_graph(moves, start, absorbing)
        self.bounds = age_bounds(graph, laws)
        if idle := [
            c
            for c, end in self.bounds.items()
            if not laws[c].cdf(np.array([end]))[0] and laws[c].corners()
        ]:
            moves = [move for move in moves if move.clock not in idle]
            graph = clock_graph(moves, start, absorbing)
        crowded = max(graph.leaving, key=lambda node: len(node.clocks))
        used = {clock for node in graph.leaving for clock in node.clocks}
        self.laws = {name: law for name, law in laws.items() if name in used}
        self.where = f"in state {crowded.state} the general clocks {', '.join(crowded.clocks)}"
        if sum(not self.laws[clock].markov_form() for clock in crowded.clocks) > MOST_AGES:
            raise self.refusal(f"and at most {MOST_AGES} can be solved")
        if len(graph.leaving) > MOST_CLOCK_STATES:
            raise self.refusal(f"in a model of more than {MOST_CLOCK_STATES:,} states")
        for name, law in self.laws.items():
            if law.cdf(np.zeros(1))[0] > 0:
                raise self.refusal(f"and {name} can take no time at all")
        self.fixed = FixedClocks(graph, moves, self.laws)
        self.ways = Approximations(age_blocks(graph, moves, start), self.laws, self.bounds)
        self.settled = SettledValues(self.ways, self.fixed.are_in_step)
        self._given = moves, start, absorbing
        self._courses: dict[frozenset[str], TimeCourses] = {}
        self.error = OVERLAP_NOISE
        self.initial: StateValues = {}
        for state, node in graph.starts.items():
            self.initial[state, None] = start[state]
            self.initial |= {
                (state, c): start[state] * first_density(laws[c]) for c in node.running
            }

    def refusal(self, reason: str) -> UnresolvedLimitError:
        return UnresolvedLimitError(
            f"{self.where} have ages of their own, {reason}; derive simulate gives estimates"
        )

    def course_at(self, course: Course, times: Array) -> Approximation:
        """At positive times. A clock that cannot yet have ended is left out, and needs no age."""
        waits = {
            name: law.cdf(times * (1 + 1e-12)) == 0
            for name, law in self.laws.items()
            if law.corners()
        }
        silent = [
            frozenset(name for name, own in waits.items() if own[i]) for i in range(len(times))
        ]
        found = unknown_values(len(times))
        for names in set(silent):
            if names not in self._courses:
                moves, start, absorbing = self._given
                moves = [move for move in moves if move.clock not in names]
                blocks = age_blocks(clock_graph(moves, start, absorbing), moves, start)
                laws = {
                    c: law for c, law in self.laws.items() if any(c in x.clocks for x in blocks)
                }
                self._courses[names] = TimeCourses(Approximations(blocks, laws, self.bounds))
            own = np.array([other == names for other in silent])
            found.values[own], found.errors[own] = self._courses[names].at(course, times[own])
        return found

    def quantity(self, rewards: Sequence[tuple[tuple[str, str | None], float]]) -> Quantity:
        own = OverlapQuantity(self, [(key, weight) for key, weight in rewards if weight])
        self.fixed.require_order([key for key, _ in own.rewards])
        return Quantity(
            own.transform,
            components_of(list(self.laws.values())),
            lambda: bool(self.fixed.perpetual),
            moments=own.moments,
            limit=own.limit,
            over_time=own.over_time,
            deviation=own.deviation,
        )


def first_density(law: Law) -> float:
    """The density just after 0, which may be infinite."""
    parts = [(weight, part) for weight, part in law.components() if not part.masses()]
    near, nearer = sum((w * part.pdf(np.array([1e-100, 1e-200])) for w, part in parts), np.zeros(2))
    return float(near) if math.isclose(near, nearer) else math.inf if nearer > near else 0.0


class OverlapQuantity:
    """A sum of the states' probabilities and of the rates at which clocks end, with weights."""

    def __init__(
        self, process: OverlappingProcess, rewards: Sequence[tuple[tuple[str, str | None], float]]
    ):
        self.process, self.rewards = process, rewards
        blocks = process.ways.blocks
        closed = [blocks[b] for members in process.settled.classes for b in members]
        keys = {(x, c) for block in closed for x in block.states for c in (None, *block.running)}
        self._lasts = any(key in keys for key, _ in rewards)

    def read(self, values: StateValues) -> Values:
        return sum(weight * values[key] for key, weight in self.rewards if key in values)

    def _accepted(self, found: Approximation) -> list[float]:
        if not found.within(USELESS_ERROR).all():
            raise self.process.refusal(TOO_RARE)
        shares = np.divide(
            found.errors, abs(found.values), where=found.errors > 0, out=0 * found.errors
        )
        self.process.error = max(self.process.error, float(shares.max()))
        if shares.max() > OVERLAP_TARGET:
            value, error = (own[np.argmax(shares)] for own in found)
            message = f"with overlapping clocks, {value:.9g} is known only to within {error:.1e}"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return list(found.values.tolist())

    def _require_moments(self, order: int) -> None:
        for name, law in self.process.laws.items():
            if name not in self.process.bounds and (
                law.tail_index() <= order or law.mean() == math.inf
            ):
                raise self.process.refusal(f"and the tail of {name} is too heavy for the long run")

    def _average(self) -> float:
        self._require_moments(1)
        values, errors = self.process.settled.average(self.read)
        # If that time does not settle, the way on from the passing states may be shut.
        if not errors[1] <= USELESS_ERROR * values[1]:
            raise self.process.refusal(TOO_RARE)
        return self._accepted(Approximation(values[:1], errors[:1]))[0]

    def moments(self, discount: float, power: int) -> list[float]:
        if not discount:
            self._require_moments(power + 1)
        return self._accepted(self.process.settled.moments(self.read, discount, power))

    def limit(self, power: int) -> float:
        if power > 1:
            return 0.0
        if power == 1:
            return self._average()
        leading = self._average() if self._lasts else self.moments(0.0, 0)[0]
        return leading * math.inf if leading and (self._lasts or power) else leading

    def transform(self, s: Values) -> Values:
        if np.ndim(s) or not 1e-100 < s < 1e100:
            raise self.process.refusal("so this limit is not found")
        return np.float64(self.moments(float(s), 0)[0])

    def deviation(self) -> float:
        if self._lasts:
            raise self.process.refusal("so the constant term of a total is not found")
        return self.limit(0)

    def over_time(self, times: Array, order: int, discount: float | None) -> Array:
        if not np.all(np.isfinite(times) & (times >= 0)):
            raise self.process.refusal("so a time must be finite, and not negative")
        values, errors = np.zeros((2, len(times)))
        if not times.all() and discount is None:
            values[times == 0] = self._at_start(order)
        if times.any():
            course = Course(self.read, order, discount)
            values[times > 0], errors[times > 0] = self.process.course_at(course, times[times > 0])
        allowed = max(USELESS_ERROR * np.fmax.reduce(abs(values), initial=0), HARMLESS_ERROR)
        if failed := times[~(errors <= allowed)].tolist():
            raise self.process.refusal(f"and at t = {min(failed):g} {UNSETTLED}")
        is_noise = abs(values) < errors
        values, errors = values * ~is_noise, errors + abs(values) * is_noise
        return np.array([values, errors, errors <= OVERLAP_TARGET * abs(values)])

    def _at_start(self, order: int) -> float:
        if order >= 0:
            return 0.0 if order else float(self.read(self.process.initial))
        if order < -1 or any(clock for (_, clock), _ in self.rewards):
            raise self.process.refusal("so this derivative is not found at t = 0")
        process, slope = self.process, 0.0
        for node in process.fixed.graph.starts.values():
            for move in (
                process.fixed.moves[way.number] for way in process.fixed.graph.leaving[node]
            ):
                if gain := self.read({(move.target, None): 1}) - self.read(
                    {(move.source, None): 1}
                ):
                    slope += gain * move.weight * process.initial[move.source, move.clock]
        return slope
