"""The closed classes of a chain whose states are numbered."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from derive.runtime.core.graphs import ordered_classes


def closed_classes(targets: Sequence[Iterable[int]], start: Iterable[int]) -> list[list[int]]:
    """Those that the `start` leads to, given the targets of each state."""
    links = {str(i): list(map(str, own)) for i, own in enumerate(targets)}
    found = []
    for members in ordered_classes(links, map(str, start)):
        inside = set(members)
        if all(inside.issuperset(links[member]) for member in members):
            found.append(sorted(map(int, members)))
    return found
