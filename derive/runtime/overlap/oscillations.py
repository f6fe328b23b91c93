"""How fast a process may still oscillate at a time, which a Fourier series must reach to see it."""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping, Sequence

from derive.runtime.distributions.laws import Law
from derive.runtime.overlap.blocks import AgeBlock
from derive.runtime.overlap.realisations import quartiles_of

# A wave that has been blurred over this many radians has fallen to exp(-6^2 / 2), or 1e-8.
BLURRED_RADIANS = 6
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
    the variances add up, and so blur each later turn more."""

    def __init__(self, blocks: Sequence[AgeBlock], laws: Mapping[str, Law]):
        self._times = {name: middle_and_spread(law) for name, law in laws.items()}
        self._heirs: dict[str, set[str]] = {name: set() for name in laws}
        waits: list[list[str]] = [[] for _ in blocks]
        for b, block in enumerate(blocks):
            for k, link in enumerate(block.links):
                if link.clock is None:
                    mean = 1 / float(link.weights.sum(axis=1).max())
                    self._times[f"{b} {k}"], self._heirs[f"{b} {k}"] = (mean, mean), set()
                    waits[b].append(f"{b} {k}")
        for b, block in enumerate(blocks):
            for k, link in enumerate(block.links):
                begun = blocks[link.target].running - link.kept
                self._heirs[link.clock or f"{b} {k}"].update(begun, waits[link.target])
        self._cycles = [own for name in laws if (own := self._sharpest_cycle(name))]
        first = [block.running for block in blocks if block.start.any()]
        self._first = list(self._reached(set().union(*first)).values())

    def _reached(self, first: set[str]) -> dict[str, tuple[float, float]]:
        """By each time that follows these, the mean and the spread of its end, the sharpest way."""
        waiting = [(self._times[name][1] ** 2, self._times[name][0], name) for name in first]
        heapq.heapify(waiting)
        found: dict[str, tuple[float, float]] = {}
        while waiting:
            variance, mean, name = heapq.heappop(waiting)
            if name not in found:
                found[name] = mean, math.sqrt(variance)
                for heir in self._heirs[name]:
                    middle, spread = self._times[heir]
                    heapq.heappush(waiting, (variance + spread**2, mean + middle, heir))
        return found

    def _sharpest_cycle(self, name: str) -> tuple[float, float] | None:
        return self._reached(self._heirs[name]).get(name)

    def highest_frequency(self, first: float, last: float) -> float:
        """In radians, between two times. It is inf where fixed times alone leave a jump."""
        found = [0.0]
        for mean, spread in self._first:
            if mean < 2 * last and first < 3 * (mean + BLURRED_RADIANS * spread):
                found.append(BLURRED_RADIANS / spread if spread else math.inf)
        for mean, spread in self._cycles:
            blur = spread * math.sqrt(max(first / mean, 1))
            if mean < 2 * last and 2 * blur < BLURRED_RADIANS * mean:
                found.append(BLURRED_RADIANS / blur if blur else math.inf)
        return max(found)
