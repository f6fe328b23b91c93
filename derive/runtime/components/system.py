"""A system of components, solved numerically. It answers what a `Process` does, for `up` and `down`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import TypeAlias

import numpy as np

from derive.runtime.components.curves import (
    CURVE_TARGET,
    CURVE_TRUSTED,
    Curve,
    trusted_integral,
    with_margin,
)
from derive.runtime.components.decision_diagram import DecisionDiagram, WeightedDiagram
from derive.runtime.components.first_failure import FirstFailure, bearing_on
from derive.runtime.components.groups import AlternatingUnit, JointChain, group_of
from derive.runtime.components.layout import Layout, ProofTests
from derive.runtime.components.rules import Rules, UnsolvedError
from derive.runtime.components.schedules import all_test_times, check_tests, require_resolved_tests
from derive.runtime.components.timeline import Timeline
from derive.runtime.components.units import Flows, Group, MarkovUnit, When
from derive.runtime.core.arrays import Array, Values
from derive.runtime.distributions.laws import Exponential, Law, components_of
from derive.runtime.transforms.quantities import Quantity

# The terms of a measure ask for the same few sets of times.
KEPT_SNAPSHOTS = 6


def is_concentrated(life: Law, schedules: Sequence[ProofTests]) -> bool:
    """Whether a life may end within a span that is too short for floating point to resolve.

    So it may at a corner, or with an infinite density just after a test.
    """
    corners = np.array([c for part in components_of([life]) for c in part.corners() if c > 0])
    spans = np.array([tests.first + tests.interval for tests in schedules])
    within = life.cdf(corners * (1 + 1e-13)) - life.cdf(corners * (1 - 1e-13))
    return bool(np.any(within > 1e-9) or np.any(life.cdf(1e-13 * spans) > 1e-9 * life.cdf(spans)))


class Snapshot:
    """The chances of every group at some times, and what the structure makes of them."""

    def __init__(self, groups: Sequence[Group], diagram: Callable[[], DecisionDiagram], when: When):
        self._groups, self._diagram, self.when = groups, diagram, when
        self.chances = [group.chances(when) for group in groups]

    @cached_property
    def structure(self) -> WeightedDiagram:
        return self._diagram().weighted(self.chances)

    @cached_property
    def flows(self) -> list[Flows]:
        return [group.flows(self.when) for group in self._groups]

    def frequency(self, is_failure: bool, is_coherent: bool) -> Values:
        """The sum over the moves of each group of their rate, times the chance that they are critical.

        For independent components it is sum(I_B(i) w_i), with the Birnbaum importances I_B.
        """
        total: Values = 0.0
        for group, flows in enumerate(self.flows):
            for way, rate in flows.items():
                up, down = way if is_failure else way[::-1]
                if np.any(rate) and (down & ~up or not is_coherent):
                    critical = self.structure.crossing(group, up, down)
                    total = total + np.where(critical == 0, 0.0, rate * critical)
        return total

    def held(self, group: int, bit: int, has_failed: bool) -> Values:
        """The probability that the system is down with one component held failed, or working."""
        return sum(
            p * self.structure.given(group, x | bit if has_failed else x & ~bit)
            for x, p in self.chances[group].items()
        )

    def critical(self, group: int, bit: int, is_failed: bool, is_coherent: bool) -> Values:
        """Q1 - Q0, or with `is_failed` Q - Q0, where no Q is subtracted from another."""
        total = 0.0
        for x, p in self.chances[group].items():
            if x & bit or not is_failed:
                total = total + p * self.structure.crossing(group, x & ~bit, x | bit)
                if not is_coherent:
                    total = total - p * self.structure.crossing(group, x | bit, x & ~bit)
        return total


Reading: TypeAlias = Callable[[Snapshot], Values]


class ComponentSystem:
    """`diagram` is that of the layout's gates over its groups, as they are with these laws general.

    It may be a function that makes it, since cut sets do without one that is too large.
    `cut_union(i)` is the diagram of the minimal cut sets that have the component i. `apart` is as
    in `group_of`. Where every unit is independent and exponential, the layout's values may be arrays,
    with an element for each time. They give values at those times, and without tests in the long run.
    """

    def __init__(
        self,
        layout: Layout,
        laws: Mapping[str, Law],
        diagram: DecisionDiagram | Callable[[], DecisionDiagram],
        cut_union: Callable[[int], DecisionDiagram] | None = None,
        apart: Mapping[str, Sequence[Quantity]] | None = None,
    ):
        simplest = {name: law.simplest() for name, law in laws.items()}
        rates = {n: law.args[0] for n, law in simplest.items() if isinstance(law, Exponential)}
        self.layout, self._laws = layout.with_rates(rates), simplest
        self._diagram = diagram if callable(diagram) else lambda: diagram
        self._cut_union, self._apart = cut_union, apart or {}
        for part in layout.components:
            if part.tests:
                check_tests(part.name, part.tests)
        self.members = layout.groups()
        self._bearing = set(bearing_on(layout, layout.used()))
        self._parts = [self.layout.components[i] for i in sorted(self._bearing)]
        self.timeline = Timeline(self._parts, simplest)
        self._snapshots: dict[object, Snapshot] = {}

    @cached_property
    def _groups(self) -> list[Group]:
        """One that bears on nothing is not solved."""
        return [
            group_of(self.layout, own, self._laws, self._apart)
            if own[0] in self._bearing
            else MarkovUnit(0.0, 0.0, 0.0)
            for own in self.members
        ]

    @cached_property
    def _whole(self) -> JointChain | None:
        """The one process of a system that is a single group without tests."""
        own = [g for g, members in enumerate(self.members) if members[0] in self._bearing]
        if len(own) != 1 or self.timeline.schedules:
            return None
        group = self._groups[own[0]]
        if isinstance(group, AlternatingUnit):
            return JointChain(Rules(self.layout, self.members[own[0]]), self._laws)
        return group if isinstance(group, JointChain) else None

    @cached_property
    def _cycling_units(self) -> int:
        return sum(group.cycling_units() for group in self._groups)

    def approximation_error(self) -> float:
        """As that of a `Process`. The errors of independent groups add up in their product."""
        solved = vars(self)
        parts = [*solved.get("_groups", ()), solved.get("_first_failure")]
        return sum(part.approximation_error() for part in parts if part)

    def snapshot(self, times: Array, is_settled: bool = False) -> Snapshot:
        if is_settled and self._cycling_units + bool(self.timeline.schedules) > 1:
            raise UnsolvedError(
                "several parts go round for ever by fixed times, so their long run depends on how "
                "they keep step; values at given times can still be found"
            )
        require_resolved_tests(self.timeline.schedules, times)
        key = times.tobytes(), is_settled
        if key not in self._snapshots:
            if len(self._snapshots) == KEPT_SNAPSHOTS:
                self._snapshots.clear()
            self._snapshots[key] = Snapshot(self._groups, self._diagram, When(times, is_settled))
        return self._snapshots[key]

    def _average(self, reading: Reading) -> Values:
        with np.errstate(all="ignore"):
            return self.timeline.average(lambda times: reading(self.snapshot(times, True)))

    def _quantity(
        self, reading: Reading, average: Callable[[], float] | None = None, has_totals: bool = True
    ) -> Quantity:
        def edges(end: float) -> Array:
            if not has_totals or self._cycling_units:
                raise UnsolvedError("fixed times put events or jumps in it that a total would miss")
            return self.timeline.edges(end)

        return Curve(
            lambda times: reading(self.snapshot(times)),
            cache(average or partial(self._average, reading)),
            edges,
            self.timeline.span,
            lambda: bool(self.timeline.schedules or self._cycling_units),
        ).quantity()

    @cached_property
    def _first_failure(self) -> FirstFailure:
        return FirstFailure(self.layout, self._laws, self.timeline)

    def probability(self, *states: str, absorbing: Collection[str] = ()) -> Quantity:
        """Of "up" or "down". If "down" is absorbing, the first is the reliability."""
        if "up" in absorbing:
            raise UnsolvedError("components give the first time down, but not the first time up")
        if len(states) != 1:
            return self._quantity(lambda _: len(states) / 2, lambda: len(states) / 2)
        is_down = states == ("down",)
        stays_down = self.layout.is_coherent and not any(p.is_restored for p in self._parts)
        if absorbing and not stays_down:
            return self._first_failure.quantity(is_down)
        if whole := self._whole:
            return whole.probability(lambda state: whole.rules.is_down(state) == is_down)
        return self._quantity(lambda at: at.structure.down if is_down else at.structure.up)

    def frequency(self, *ways: int) -> Quantity:
        """The rate of failures (the way 0), of restorations (1), or of both."""
        coherent, whole = self.layout.is_coherent, self._whole
        if whole and len(ways) == 1:
            return whole.frequency(lambda state: whole.rules.is_down(state) == bool(ways[0]))
        is_sudden = any(part.tests and part.repair is None for part in self._parts)
        if is_sudden and not coherent:
            raise UnsolvedError("with 'not' in the structure, a test could itself fail the system")

        def reading(at: Snapshot) -> Values:
            if is_sudden and 1 in ways:
                raise UnsolvedError("tests restore the system at fixed times, and not at a rate")
            return sum(at.frequency(not way, coherent) for way in ways)

        named = [law for part in self._parts for law in part.failure_laws]
        is_rough = any(is_concentrated(self._laws[n], self.timeline.schedules) for n in named)
        only_rises = bool(named) and coherent and all(map(self._only_tests_restore, self._bearing))

        def average() -> Values:  # In the long run the two ways have one rate.
            if only_rises and self.timeline.schedules:
                begin, end = self.timeline.cycle[[0, -1]]
                count, error = self._failures(begin, end, True)
                if is_rough or error <= CURVE_TARGET * count:
                    return len(ways) * trusted_integral(count, error) / (end - begin)
            if is_rough and self.timeline.schedules:
                raise UnsolvedError(
                    "a life ends at a fixed time, or all but, which an average over tests would miss"
                )
            return len(ways) * self._average(lambda at: at.frequency(True, coherent))

        quantity = self._quantity(reading, average, not is_rough)
        if not only_rises or ways != (0,):
            return quantity

        def over_time(times: Array, order: int, discount: float | None) -> Array | None:
            if order == 1 and discount is None:
                values, errors = np.transpose([self._failures(0.0, t, False) for t in times])
                errors[times == 0] = 0
                if is_rough or np.all(errors <= CURVE_TARGET * values):
                    return np.array([values, errors, errors <= CURVE_TRUSTED * values])
            return quantity.over_time(times, order, discount) if quantity.over_time else None

        def limit(power: int) -> float | None:
            if power == 0 and not self.timeline.schedules:
                return trusted_integral(*self._failures(0.0, 1e300, False))
            return quantity.limit(power) if quantity.limit else None

        return quantity._replace(over_time=over_time, limit=limit)

    def _only_tests_restore(self, index: int) -> bool:
        part = self.layout.components[index]
        is_plain = part.repair is None and not (part.diagram or part.is_solved_apart)
        return is_plain and self.layout.has_independent_units(index)

    def _failures(self, begin: float, end: float, is_settled: bool) -> tuple[float, float]:
        """The mean number of failures in a span, and its error, where nothing but tests restores.

        It is the sum of the rises of the unavailability from each test to the next, so it needs no
        density, which may be infinite.
        """
        tests = all_test_times(self.timeline.schedules, end)
        inner = tests[(tests > begin * (1 + 1e-12)) & (tests < end * (1 - 1e-12))]
        after, before = np.append(begin, inner), np.append(inner, end)
        low, high = (
            np.broadcast_to(Snapshot(self._groups, self._diagram, when).structure.down, len(after))
            for when in (When(after, is_settled, True), When(before, is_settled))
        )
        return float((high - low).sum()), 1e-14 * float(high.sum())

    def importance(self, kind: str, name: str) -> Quantity:
        """A component's birnbaum, criticality, fussell_vesely, raw or rrw."""
        above, below = self.importance_ratio(kind, name)

        def ratio(at: Snapshot) -> Values:
            tops, bottoms = (with_margin(x(at), len(at.when.times)) for x in (above, below))
            value = tops[0] / bottoms[0]
            spread = abs(tops[1] / bottoms[0] - value) + abs(tops[0] / bottoms[1] - value)
            return np.array([value, value + np.where(np.isfinite(value), spread, 0)])

        def average() -> Values:
            with np.errstate(all="ignore"):
                return np.divide(self._average(above), self._average(below))

        return self._quantity(ratio, average)

    @cached_property
    def _places(self) -> dict[str, tuple[int, int, int]]:
        """The index of each component, its group, and its bit in that group's patterns."""
        return {
            self.layout.components[index].name: (index, group, 1 << k)
            for group, members in enumerate(self.members)
            for k, index in enumerate(members)
        }

    def importance_ratio(self, kind: str, name: str) -> tuple[Reading, Reading]:
        """The numerator and the denominator of a measure of importance."""
        (index, group, bit), coherent = self._places[name], self.layout.is_coherent

        def down(at: Snapshot) -> Values:
            return at.structure.down

        def in_failed_cut(at: Snapshot) -> Values:
            if not coherent or self._cut_union is None:
                raise UnsolvedError(
                    "fussell_vesely needs minimal cut sets, so a structure without 'not'"
                )
            return self._cut_union(index).weighted(at.chances).down

        ratios: dict[str, tuple[Reading, Reading]] = {
            "birnbaum": (lambda at: at.critical(group, bit, False, coherent), lambda _: 1.0),
            "criticality": (lambda at: at.critical(group, bit, True, coherent), down),
            "fussell_vesely": (in_failed_cut, down),
            "raw": (lambda at: at.held(group, bit, True), down),
            "rrw": (down, lambda at: at.held(group, bit, False)),
        }
        return ratios[kind]
