"""How fast a process may still oscillate at a time, which a Fourier series must reach to see it."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from derive.runtime.core.graphs import ordered_classes
from derive.runtime.distributions.laws import Law
from derive.runtime.overlap.blocks import AgeBlock
from derive.runtime.overlap.realisations import quartiles_of

# A wave that has been blurred over this many radians has fallen to exp(-6^2 / 2), or 1e-8.
BLURRED_RADIANS = 6
# An event is rare if it comes within twice the median of a clock with a smaller chance than this.
USUAL_CHANCE = 0.5
MOST_CYCLE_STARTS = 16
# The distance between the quartiles of a normal distribution, in standard deviations.
QUARTILE_RANGE = 1.35


def middle_and_spread(law: Law) -> tuple[float, float]:
    """Those of the narrowest part of a law. Several fixed times are as sharp as one."""
    found = [
        (max(part.corners()), 0.0) if part.masses() else (float(middle), float(high - low))
        for _, part in law.components()
        for low, middle, high in [quartiles_of(part)]
    ]
    middle, width = min(found, key=lambda own: own[1] / own[0])
    return middle, width / QUARTILE_RANGE


class Oscillations:
    """Each ending of a clock, or move by a rate, starts further times. Around a cycle of such times
    the variances add up, and so blur each later turn more.

    A time is named for its clock, or its link if that has none, and the block where it begins.
    """

    def __init__(self, blocks: Sequence[AgeBlock], laws: Mapping[str, Law]):
        self._blocks, self._laws = blocks, laws
        self._clocks = {name: middle_and_spread(law) for name, law in laws.items()}
        self._times: dict[str, tuple[float, float]] = {}
        self._chances: dict[tuple[str, float], float] = {}
        self._waiting: list[tuple[str, int, str | int]] = []
        starts = [self._begun(b, frozenset()) for b, own in enumerate(blocks) if own.start.any()]
        # What a time may start, and what it starts with no rare event on the way.
        heirs: dict[str, set[str]] = {}
        usual_heirs: dict[str, set[str]] = {}
        for name, b, own in self._waiting:
            heirs[name] = self._heirs(b, own, -1)
            usual_heirs[name] = self._heirs(b, own, USUAL_CHANCE)
        first = self._reached(set().union(*starts), heirs)
        self._first = list(first.values())
        # A cycle that needs a rare event in each turn only passes on the waves that reach it.
        self._cycles = [(*cycle, first[name][1]) for name, cycle in self._cycles_of(heirs, first)]
        self._cycles += [(*cycle, 0.0) for _, cycle in self._cycles_of(usual_heirs, first)]

    def _begun(self, b: int, kept: frozenset[str]) -> set[str]:
        block = self._blocks[b]
        times: dict[str | int, tuple[float, float]] = {
            c: self._clocks[c] for c in block.running - kept
        }
        for k, link in enumerate(block.links):
            if link.clock is None:
                mean = 1 / float(link.weights.sum(axis=1).max())
                times[k] = mean, mean
        for own, time in times.items():
            if f"{own} {b}" not in self._times:
                self._times[f"{own} {b}"] = time
                self._waiting.append((f"{own} {b}", b, own))
        return {f"{own} {b}" for own in times}

    def _heirs(self, b: int, own: str | int, least: float) -> set[str]:
        """Other events may come first, if their chance within twice its median is above `least`."""
        if isinstance(own, int):
            link = self._blocks[b].links[own]
            return self._begun(link.target, link.kept)
        span, passed, found = 2 * self._clocks[own][0], [b], set()
        chances = {name: self._chance(name, span) for name in self._laws}
        for block in (self._blocks[i] for i in passed):
            for link in block.links:
                chance = (
                    chances[link.clock] if link.clock else span * link.weights.sum(axis=1).max()
                )
                if link.clock == own:
                    found |= self._begun(link.target, link.kept)
                elif own in link.kept and link.target not in passed:
                    passed += [link.target] * bool(chance > least or own not in block.running)
        return found

    def _chance(self, clock: str, span: float) -> float:
        if (clock, span) not in self._chances:
            self._chances[clock, span] = float(self._laws[clock].cdf(np.array([span]))[0])
        return self._chances[clock, span]

    def _reached(
        self, first: set[str], heirs: Mapping[str, set[str]]
    ) -> dict[str, tuple[float, float]]:
        """By each time that follows these, the mean and the spread of its end, the sharpest way."""
        waiting = [(self._times[name][1] ** 2, self._times[name][0], name) for name in first]
        heapq.heapify(waiting)
        found: dict[str, tuple[float, float]] = {}
        while waiting:
            variance, mean, name = heapq.heappop(waiting)
            if name not in found:
                found[name] = mean, math.sqrt(variance)
                for heir in heirs[name]:
                    middle, spread = self._times[heir]
                    heapq.heappush(waiting, (variance + spread**2, mean + middle, heir))
        return found

    def _cycles_of(
        self, heirs: Mapping[str, set[str]], first: Collection[str]
    ) -> Iterator[tuple[str, tuple[float, float]]]:
        """The sharpest through each clock, in the first few blocks where it begins."""
        order = {name: i for i, name in enumerate(first)}
        for members in ordered_classes({name: sorted(own) for name, own in heirs.items()}, first):
            tried: Counter[str] = Counter()
            for name in (
                sorted(members, key=order.__getitem__) if heirs[members[0]] & set(members) else ()
            ):
                clock = name.rpartition(" ")[0]
                tried[clock] += 1
                if clock in self._laws and tried[clock] <= MOST_CYCLE_STARTS:
                    yield name, self._reached(heirs[name], heirs)[name]

    def highest_frequency(self, first: float, last: float) -> float:
        """In radians, between two times. It is inf where fixed times alone leave a jump."""
        found = [0.0]
        for mean, spread in self._first:
            if mean < 2 * last and first < 3 * (mean + BLURRED_RADIANS * spread):
                found.append(BLURRED_RADIANS / spread if spread else math.inf)
        for mean, spread, before in self._cycles:
            blur = math.hypot(spread * math.sqrt(max(first / mean, 1)), before)
            if mean < 2 * last and 2 * blur < BLURRED_RADIANS * mean:
                found.append(BLURRED_RADIANS / blur if blur else math.inf)
        return max(found)
