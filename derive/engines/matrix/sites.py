"""The moves out of each state of a ranged model, at any level, without unrolling it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from derive.engines.matrix.far_values import INDEX, Far, OutOfReachError, whole
from derive.engines.matrix.index_values import IndexValues, Indices
from derive.model.law_members import LawMember
from derive.model.ranged import Member, RangedTransition, member_name
from derive.model.traversal import symbols
from derive.runtime.core.arrays import Values

# The name of a state, followed by its indices other than the level.
Phase: TypeAlias = tuple[str | int, ...]


class Site(NamedTuple):
    """A state of the model. One whose name has no unbounded index has no level."""

    phase: Phase
    level: int | None


class SiteMove(NamedTuple):
    """At the rate `weight`, or with that probability when `clock` ends.

    Where it `repeats`, the level of the target is counted from that of the source.
    """

    target: Site
    weight: Values
    clock: str | None = None
    restart: frozenset[str] = frozenset()
    pause: frozenset[str] = frozenset()
    repeats: bool = False


class Sites:
    """From the level `top` on, every level has the moves of `repeating`.

    No move but those of a high level leads above `highest_target`. `width` is their longest jump.
    """

    def __init__(self, values: IndexValues):
        self.values, self.ranged = values, values.ranged
        self._places: dict[str, int] = {}
        self._endless = [
            (move, self._find_level(move))
            for move in self.ranged.transitions
            if any(r.is_infinite for r in move.ranges)
        ]
        if not self._endless:
            raise OutOfReachError("no transition has levels")
        self.repeating: dict[Phase, list[SiteMove]] = {}
        self._single: dict[Site, list[SiteMove]] = {}
        self._levels: dict[int, dict[Phase, list[SiteMove]]] = {}
        for move, offset in self._endless:
            for indices in values.instances(move.ranges, {}, INDEX + -offset):
                phase, _ = self.locate(move.source, indices)
                self.repeating.setdefault(phase, []).extend(self._moves(move, indices))
        since = values.since
        for move in self.ranged.transitions:
            if not any(r.is_infinite for r in move.ranges):
                for indices in values.instances(move.ranges, {}):
                    source = self.site(move.source, indices)
                    self._single.setdefault(source, []).extend(self._moves(move, indices))
        self.top = int(max([since, *(level + 1 for level in _levels_of(self._single))]))
        self.starts = list(self._starts())
        moves = [m for own in (*self.repeating.values(), *self._single.values()) for m in own]
        self.width = max([1, *(abs(m.target.level or 0) for m in moves if m.repeats)])
        fixed = [*(m.target for m in moves if not m.repeats), *self.starts]
        self.highest_target = max(_levels_of(fixed), default=self.top)
        self.clocks = {m.clock for m in moves if m.clock}

    def moves(self, site: Site) -> Sequence[SiteMove]:
        phase, level = site
        if level is None:
            return self._single.get(site, ())
        if level >= self.top:
            return [
                SiteMove(Site(m.target.phase, level + (m.target.level or 0)), *m[1:-1])
                if m.repeats
                else m
                for m in self.repeating.get(phase, ())
            ]
        return [*self._single.get(site, ()), *self._at_level(level).get(phase, ())]

    def locate(self, state: Member, indices: Indices) -> tuple[Phase, Values]:
        """The phase, and the level, which may be a `Far` or None."""
        found = [self.values(index, indices) for index in state.indices]
        place = self._places.get(state.name)
        level = None if place is None else found.pop(place)
        return (state.name, *map(whole, found)), level

    def site(self, state: Member, indices: Indices) -> Site:
        phase, level = self.locate(state, indices)
        return Site(phase, None if level is None else whole(level))

    def clock_name(self, law: str, indices: Indices) -> str:
        if not isinstance(law, LawMember):
            return law
        found = [self.values(index, indices) for index in law.member.indices]
        if any(isinstance(index, Far) for index in found):
            raise OutOfReachError("a law changes with the level, so the levels do not repeat")
        return member_name(law.member.name, list(map(whole, found)))

    def _find_level(self, move: RangedTransition) -> int:
        """Note which index of the source is its level, n + k, and give k."""
        endless = [r.index for r in move.ranges if r.is_infinite]
        if move.batch or len(endless) > 1:
            raise OutOfReachError("two indices are unbounded, or a jump is")
        source = move.source
        places = [at for at, index in enumerate(source.indices) if endless[0] in symbols(index)]
        if len(places) != 1 or self._places.setdefault(source.name, places[0]) != places[0]:
            raise OutOfReachError(f"no single index of {source.name} is its level")
        before, self.values.since = self.values.since, float("-inf")
        level = self.values(source.indices[places[0]], {endless[0]: INDEX})
        if not isinstance(level, Far) or self.values.since > float("-inf"):
            raise OutOfReachError(f"no single index of {source.name} is its level")
        self.values.since = before
        return level.offset()

    def _at_level(self, level: int) -> dict[Phase, list[SiteMove]]:
        if level not in self._levels:
            found = self._levels[level] = {}
            for move, offset in self._endless:
                for indices in self.values.instances(move.ranges, {}, level - offset):
                    phase, _ = self.locate(move.source, indices)
                    found.setdefault(phase, []).extend(self._moves(move, indices))
        return self._levels[level]

    def _moves(self, move: RangedTransition, indices: Indices) -> Iterator[SiteMove]:
        weight = self.values(move.weight, indices)
        if isinstance(weight, Far):
            raise OutOfReachError("a rate changes at every level, so the levels do not repeat")
        if not 0 <= float(weight) < float("inf"):
            raise OutOfReachError("a rate is negative or has no value")
        if not weight:
            return
        phase, level = self.locate(move.target, indices)
        repeats = isinstance(level, Far)
        if level is not None:
            level = level.offset() if repeats else whole(level)
        clock = move.clock and self.clock_name(move.clock, indices)
        restart, pause = move.restart, move.pause
        if restart or pause:
            restart, pause = (
                frozenset(self.clock_name(law, indices) for law in own) for own in (restart, pause)
            )
        yield SiteMove(Site(phase, level), weight, clock, restart, pause, repeats)

    def _starts(self) -> Iterator[Site]:
        """Balance equations have no start, and stand for all their states."""
        for piece in self.ranged.start:
            for indices in self.values.instances(piece.ranges, {}):
                if self.values(piece.value, indices) != 0:
                    yield self.site(piece.member, indices)
        if not self.ranged.start:
            yield from self._single
            yield from (Site(phase, self.top) for phase in self.repeating)


def _levels_of(sites: Iterable[Site]) -> list[int]:
    return [site.level for site in sites if site.level is not None]
