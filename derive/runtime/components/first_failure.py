"""The reliability of a repairable system, from the joint chain of its components up to its failure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from derive.runtime.components.curves import Curve, running_integral, trusted_integral
from derive.runtime.components.groups import JointChain, solved_at
from derive.runtime.components.layout import Gate, Layout, structure_function, tied_together
from derive.runtime.components.rules import STOPPED, Rules
from derive.runtime.components.timeline import Timeline
from derive.runtime.components.units import AgeingUnit, Group, LikeUnits, When
from derive.runtime.core.arrays import Array, Values
from derive.runtime.distributions.laws import Law
from derive.runtime.overlap.refinement import OVERLAP_TARGET
from derive.runtime.transforms.quantities import Quantity

# Stages in series are solved as one chain if that has no more states than this, and only one
# of them has general clocks.
MOST_JOINED_STATES = 150


def bearing_on(layout: Layout, components: set[int]) -> list[int]:
    """Some components with the rest of their groups."""
    return sorted(i for group in layout.groups() if components.intersection(group) for i in group)


def series_stages(layout: Layout) -> list[tuple[Layout, list[int]]]:
    """Independent subsystems with their members, such that the system fails when the first one does.

    Idle time does not tie them, since it comes only after that failure.
    """
    layout = layout._replace(is_idle_when_down=False)
    count = len(layout.components)
    events, waiting, seen = [], [count + len(layout.gates) - 1], set()
    while waiting:
        if (event := waiting.pop()) not in seen:
            seen.add(event)
            gate = layout.gates[event - count] if event >= count else None
            if gate and gate.least == 1 and not gate.is_negated:
                waiting += gate.inputs
            else:
                events.append(event)
    # A component whose first failure is that of the system never keeps a crew from the others.
    parts = list(layout.components)
    for i in (i for i in events if i < count and parts[i].needed == parts[i].units):
        parts[i] = parts[i]._replace(crew=None)
    layout = layout._replace(components=tuple(parts))
    owners = {i: g for g, group in enumerate(layout.groups()) for i in group}
    users: dict[int, list[int]] = {}
    for event in events:
        for group in {owners[i] for i in layout.used([event])}:
            users.setdefault(group, []).append(event)
    stages = []
    for inputs in tied_together(sorted(events), users.values()):
        groups = {group for group, own in users.items() if own[0] in inputs}
        stage = layout._replace(gates=(*layout.gates, Gate(1, inputs)))
        stages.append((stage, sorted(i for i, group in owners.items() if group in groups)))
    return stages


def wearing_stage(stage: Layout, members: Sequence[int], laws: Mapping[str, Law]) -> Group | None:
    """A stage that fails when the first of its general lives ends, or whose units are never repaired."""
    part, count = stage.components[members[0]] if members else None, len(stage.components)
    if part is None or len(members) > 1 or not isinstance(part.life, str):
        return None
    is_down = structure_function(count, stage.gates)
    is_plain = is_down(1 << members[0]) and not is_down(0)
    is_struck = any(members[0] in cause.members for cause in stage.causes)
    is_lasting = part.needed == part.units or (part.repair is None and part.standby is None)
    if is_struck or not (is_plain and is_lasting):
        return None
    return LikeUnits(AgeingUnit(laws[part.life], None), part.units, part.needed)


class FirstFailure:
    """R(t) is the product of the reliabilities of the stages in series."""

    def __init__(self, layout: Layout, laws: Mapping[str, Law], timeline: Timeline):
        self._timeline, stages = timeline, series_stages(layout)

        def chain(stage: Layout, members: Sequence[int]) -> JointChain:
            return JointChain(Rules(stage, members, stops=True), laws)

        self._lasting: list[Group] = []
        self._chains: list[JointChain] = []
        for stage, members in [] if timeline.schedules else stages:
            if unit := wearing_stage(stage, members, laws):
                self._lasting.append(unit)
            else:
                self._chains.append(chain(stage, members))
        size = math.prod(len(own.space.states) - 1 for own in self._chains)
        clocked = sum(any(move.clock for move in own.space.moves) for own in self._chains)
        is_small = size <= MOST_JOINED_STATES and clocked <= 1 and not self._lasting
        if len(self._chains) != 1 and (timeline.schedules or is_small):
            self._chains = [chain(layout, sorted(i for _, members in stages for i in members))]

    def approximation_error(self) -> float:
        """A product of stages is integrated from values over time, which have their target alone."""
        error = sum(chain.approximation_error() for chain in self._chains)
        return (
            max(error, OVERLAP_TARGET)
            if error and len([*self._chains, *self._lasting]) > 1
            else error
        )

    def quantity(self, has_failed: bool) -> Quantity:
        """The reliability, or the unreliability."""
        if len(self._chains) == 1 and not self._lasting:
            (whole,) = self._chains
            if whole.rules.is_tested:
                return self._with_tests(whole, has_failed)
            return whole.probability(lambda state: (state == STOPPED) == has_failed)
        stages = [
            {0: own.probability(STOPPED.__ne__), 1: own.probability(STOPPED.__eq__)}
            for own in self._chains
        ]

        def product(when: When) -> Values:
            working, failed = 1.0, 0.0
            solved = (solved_at(stage if has_failed else {0: stage[0]}, when) for stage in stages)
            for own in (*solved, *(unit.chances(when) for unit in self._lasting)):
                working, failed = working * own.get(0, 0.0), failed + working * own.get(1, 0.0)
            return failed if has_failed else working

        return Curve(
            lambda times: product(When(times)),
            lambda: product(When(np.zeros(1), True)),
            self._timeline.edges,
            self._timeline.span,
            lambda: False,
        ).quantity()

    def _with_tests(self, chain: JointChain, has_failed: bool) -> Quantity:
        tested, timeline = chain.tested, self._timeline
        counted = np.array(
            [(state == STOPPED) == has_failed for state in chain.space.states], float
        )

        def average() -> float:
            return float((tested.settled(np.array([tested.lead + tested.period / 2])) @ counted)[0])

        def whole(discount: float) -> float:
            def weighted(times: Array) -> Array:
                early = times < tested.lead
                values = np.zeros(len(times))
                values[early] = tested.at(times[early]) @ counted
                values[~early] = tested.over_all_cycles(times[~early], counted, discount)
                return values * np.exp(-discount * times)

            if np.isinf(tested.over_all_cycles(np.array([tested.lead]), counted, discount)).any():
                return math.inf
            sums, errors = running_integral(weighted, timeline.edges(tested.lead + tested.period))
            return trusted_integral(sums[-1], errors[-1])

        return Curve(
            lambda times: tested.at(times) @ counted,
            average,
            timeline.edges,
            timeline.span,
            lambda: False,
            None if has_failed else whole,
        ).quantity()
