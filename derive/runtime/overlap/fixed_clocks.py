"""What fixed times can do that an approximation would blur: end together, or stay in step for ever."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from derive.runtime.core.clock_states import ClockGraph, ClockMove, ClockState
from derive.runtime.core.errors import UnresolvedLimitError
from derive.runtime.core.periods import Move
from derive.runtime.distributions.laws import Law

# In a state, how much later the second clock ends than the first; with no first, the time that a
# paused clock has left.
ClockGap: TypeAlias = tuple[ClockState, str, str, Fraction]
# The most exact differences between the ends of two clocks that are followed.
MOST_CLOCK_GAPS = 100_000


class FixedClocks:
    """`times` has the fixed times of each clock that has any."""

    def __init__(self, graph: ClockGraph, moves: Sequence[Move], laws: Mapping[str, Law]):
        self.graph, self.moves, self.laws = graph, moves, laws
        self.times = {
            name: [Fraction(f"{t:.14g}") for t in times]
            for name, law in laws.items()
            if (
                times := [
                    t for _, part in law.components() if part.masses() for t in part.corners()
                ]
            )
        }

    @cached_property
    def ties(self) -> list[tuple[ClockState, str, str]]:
        """Where two clocks may end at the same instant.

        Only clocks that go back to one event through fixed times can. The search follows their gaps.
        """
        seen: set[ClockGap] = set()
        waiting: list[ClockGap] = []

        def meet(node: ClockState, first: str, second: str, gap: Fraction) -> None:
            entry = (node, first, second, gap) if first < second else (node, second, first, -gap)
            is_alike = not first or (first in node.running) == (second in node.running)
            if entry not in seen and is_alike:
                seen.add(entry)
                waiting.append(entry)
                if len(seen) > MOST_CLOCK_GAPS:
                    raise UnresolvedLimitError(
                        f"the fixed times of {second} and others have too many sums to tell whether "
                        "they can end at the same instant; derive simulate gives estimates"
                    )

        def begin(way: ClockMove, clock: str, left: Fraction) -> None:
            """After this move, the clock has exactly that time left."""
            if clock in way.target.paused:
                meet(way.target, "", clock, left)
            elif clock in way.target.running:
                for fresh, time in self._fresh(way.target, way.kept):
                    if fresh != clock:
                        meet(way.target, clock, fresh, time - left)

        entries = [ClockMove(0, node, frozenset()) for node in self.graph.starts.values()]
        for way in {*entries, *(way for ways in self.graph.leaving.values() for way in ways)}:
            for clock, time in self._fresh(way.target, way.kept):
                begin(way, clock, time)
        for node, a, b, gap in waiting:
            for way in self.graph.leaving[node]:
                ending = self.moves[way.number].clock
                if a in way.kept and b in way.kept:
                    meet(way.target, a, b, gap)
                for first, second, later in ((a, b, gap), (b, a, -gap)):
                    if first in ("", ending) and later >= 0 and second in way.kept:
                        begin(way, second, later)
        tied = {(node, a, b) for node, a, b, gap in seen if not gap and a in node.running}
        return sorted(tied, key=str)

    def _fresh(self, node: ClockState, kept: Collection[str]) -> Iterator[tuple[str, Fraction]]:
        for clock in sorted(node.running.difference(kept)):
            yield from ((clock, time) for time in self.times.get(clock, ()))

    def _outcomes(
        self, node: ClockState, clocks: Sequence[str], kept: frozenset[str]
    ) -> Iterator[tuple[tuple[ClockState, frozenset[str]], float]]:
        """Where the clocks that are due lead if they end in this order, with the chances."""
        if not clocks:
            yield (node, kept), 1.0
        elif clocks[0] not in kept & node.running:
            yield from self._outcomes(node, clocks[1:], kept)
        for way in self.graph.leaving[node] if clocks and clocks[0] in kept else ():
            if (move := self.moves[way.number]).clock == clocks[0]:
                for end, chance in self._outcomes(way.target, clocks[1:], kept & way.kept):
                    yield end, chance * move.weight

    def require_order(self, counted: Collection[tuple[str, str | None]]) -> None:
        """Refuse a tie whose order changes where it leads, or which of the `counted` endings happen."""
        for node, *pair in self.ties:
            results = []
            for order in (pair, pair[::-1]):
                chances: dict[tuple[ClockState, frozenset[str]], float] = {}
                for end, chance in self._outcomes(node, order, frozenset(node.clocks)):
                    chances[end] = chances.get(end, 0) + chance
                results.append({end: round(chance, 12) for end, chance in chances.items()})
            if results[0] != results[1] or any(clock in pair for _, clock in counted):
                raise UnresolvedLimitError(
                    f"in state {node.state} the clocks {' and '.join(pair)} can end at the same "
                    "instant, and neither is said to be first"
                )

    @cached_property
    def perpetual(self) -> dict[ClockState, list[str]]:
        """By state, the clocks from which fixed times may follow each other for ever."""
        fixed = {name for name, law in self.laws.items() if law.masses()}
        alive = {(node, clock) for node in self.graph.leaving for clock in node.running & fixed}

        def goes_on(node: ClockState, clock: str) -> bool:
            for way in self.graph.leaving[node]:
                ending = self.moves[way.number].clock
                if ending == clock:
                    heirs = way.target.running - way.kept
                elif clock in way.kept:
                    heirs = frozenset([clock])
                elif ending and not self._can_end_early(ending):
                    continue
                else:
                    return False
                if not any((way.target, heir) in alive for heir in heirs):
                    return False
            return True

        while ended := {token for token in alive if not goes_on(*token)}:
            alive -= ended
        found: dict[ClockState, list[str]] = {}
        for node, clock in sorted(alive, key=lambda token: token[1]):
            found.setdefault(node, []).append(clock)
        return found

    def _can_end_early(self, clock: str) -> bool:
        """Whether a clock is sure to have some chance against any fixed time."""
        first = min(min(times) for times in self.times.values())
        return bool(self.laws[clock].cdf(np.array([0.999 * float(first)]))[0] > 0)

    def are_in_step(self) -> bool:
        """Whether two endless runs of fixed times keep the offset that the start gives them.

        Refuses those whose offset is left to chance, since no steady state has them all.
        """
        most = max(self.perpetual.values(), key=len, default=[])
        if len(most) < 2:
            return False
        first, *others = self.graph.starts.values()
        if others or len(self.perpetual.get(first, ())) < len(most):
            raise UnresolvedLimitError(
                f"the fixed times {' and '.join(most)} stay in step for ever, so the long run depends "
                "on their offset; evaluate total(measure) / t at a late time, or use derive simulate"
            )
        return True


def age_bounds(graph: ClockGraph, laws: Mapping[str, Law]) -> dict[str, float]:
    """The ages that clocks cannot pass, because a bounded one always runs beside them and stops them."""
    bounds: dict[str, float] = {}
    for guard, law in laws.items():
        end = max(law.corners(), default=0.0)
        if not end or law.sf(np.array([end]))[0] > 0:
            continue
        bounded = set(laws) - {guard}
        for node, ways in graph.leaving.items():
            bounded -= set() if guard in node.running else node.running
            bounded -= {clock for way in ways if guard not in way.kept for clock in way.kept}
        bounds |= {clock: min(end, bounds.get(clock, end)) for clock in bounded}
    return bounds
