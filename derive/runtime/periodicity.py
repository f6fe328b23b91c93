"""Whether a process can fall into cycles of fixed times, so that it never settles."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

CYCLING = (
    "the system repeats itself in fixed times, and the long-run average of a measure that is not "
    "linear does not follow from the averages of its terms"
)


def cycling(paced: Mapping[str, Sequence[Collection[str]]]) -> list[str]:
    """The regeneration points from which the process may go on by fixed times alone.

    `paced` has the points that only a fixed time can end, and where each such time may lead.
    """
    kept = list(paced)
    while True:
        inside = set(kept)
        kept = [
            point
            for point in kept
            if any(ends and inside.issuperset(ends) for ends in paced[point])
        ]
        if len(kept) == len(inside):
            return kept
