"""Whether a process can be periodic: go on for ever by fixed times alone, and never settle.

There is one test for continuous time and one for discrete. Formulas and numbers differ only in how
they list the departures.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from derive.runtime.core.graphs import Links, ordered_classes

CYCLING = (
    "the system repeats itself in fixed times, and the long-run average of a measure that is not "
    "linear does not follow from the averages of its terms"
)


class Departure(NamedTuple):
    """A way to leave a regeneration point, and how long after entry it is taken.

    Where it is not known which of several fixed times is the shortest, `clock` tells them apart,
    and any one of them may be the one that ends first.
    """

    target: str
    delay: Literal["random", "fixed", "zero"]
    clock: str = ""


def periodic_departures(departures: Mapping[str, Sequence[Departure]]) -> list[Departure]:
    """The fixed-time departures from points where the process may never meet a random time again.

    There are none if the process is aperiodic. Points with a random departure are struck out,
    and then, repeatedly, those at which every clock can lead to a point already struck out.
    """
    kept = {
        point: ways
        for point, ways in departures.items()
        if all(way.delay != "random" for way in ways)
    }

    def can_stay(ways: Sequence[Departure]) -> bool:
        escaping = {way.clock for way in ways if way.target not in kept}
        return any(way.clock not in escaping for way in ways)

    while struck_out := [point for point, ways in kept.items() if not can_stay(ways)]:
        for point in struck_out:
            del kept[point]
    return [way for ways in kept.values() for way in ways if way.delay == "fixed"]


def class_periods(links: Links, start: Iterable[str]) -> list[int]:
    """The periods above 1 of the closed classes that a chain in discrete time can reach.

    The period is the greatest common divisor of d(i) + 1 - d(j) over the steps from i to j, where d
    is the distance from one member.
    """
    found = []
    for members in ordered_classes(links, start):
        inside = set(members)
        if not all(inside.issuperset(links.get(i, ())) for i in members):
            continue
        distance, waiting, period = {members[0]: 0}, members[:1], 0
        for i in waiting:
            for j in links.get(i, ()):
                if j not in distance:
                    distance[j] = distance[i] + 1
                    waiting.append(j)
                period = math.gcd(period, distance[i] + 1 - distance[j])
        if period > 1:
            found.append(period)
    return found
