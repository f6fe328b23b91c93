"""The measures of a model at sizes where some of them have no meaning."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from derive.errors import Refusal
from derive.model.records import Measure


class PartialMeasures(Mapping[str, Measure]):
    """Every measure has its name here, and one that is refused raises its error when it is taken."""

    def __init__(self, entries: Mapping[str, Measure | Refusal]):
        self.entries = entries

    def __getitem__(self, name: str) -> Measure:
        if isinstance(entry := self.entries[name], Refusal):
            raise entry.error()
        return entry

    def __contains__(self, name: object) -> bool:
        return name in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)


def meaningful(measures: Mapping[str, Measure]) -> Mapping[str, Measure]:
    """Those that are not refused."""
    if not isinstance(measures, PartialMeasures):
        return measures
    return {name: own for name, own in measures.entries.items() if isinstance(own, Measure)}
