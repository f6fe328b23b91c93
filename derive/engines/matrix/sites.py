"""The moves out of each state of a ranged model, at any level, without unrolling it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from derive.engines.matrix.batch_sizes import BatchSizes, batch_sizes
from derive.engines.matrix.far_values import INDEX, Far, OutOfReachError, whole
from derive.engines.matrix.index_values import Compiled, IndexValues, Indices
from derive.methods.preparation.as_printed import is_as_printed
from derive.model.law_members import LawMember
from derive.model.operators import Extremum
from derive.model.ranged import IndexRange, Member, RangedTransition, member_name
from derive.model.traversal import nodes, symbols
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


class _Statement(NamedTuple):
    """A ranged transition, with the range of its batch set apart from its other `ranges`."""

    written: RangedTransition
    source: Member
    ranges: tuple[IndexRange, ...]
    endless: list[str]
    batch: IndexRange | None

    @classmethod
    def of(cls, move: RangedTransition) -> _Statement:
        ranges = tuple(r for r in move.ranges if r != move.batch)
        return cls(
            move, move.source, ranges, [r.index for r in ranges if r.is_infinite], move.batch
        )


class Sites:
    """From the level `top` on, every level has the moves of `repeating`.

    No move but those of a high level leads above `highest_target`. `width` is their longest jump.

    The geometric tail of a batch climbs level by level in a phase of its own, whose time does not
    count. `transits` has the ratio of each, and the phase in which it lands.
    """

    def __init__(self, values: IndexValues):
        self.values, self.ranged = values, values.ranged
        if not self.ranged.transitions or is_as_printed(values.point.model):
            raise OutOfReachError("the equations are not those of a process")
        self._places: dict[str, int] = {}
        self.transits: dict[Phase, tuple[Fraction, Phase]] = {}
        self._members: dict[Member, tuple[str, list[Compiled], Compiled | None]] = {}
        self._batches: dict[object, BatchSizes] = {}
        statements = [_Statement.of(move) for move in self.ranged.transitions]
        self._endless = [(own, self._find_level(own)) for own in statements if own.endless]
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
        for move in statements:
            if not move.endless:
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

    @property
    def is_cut(self) -> bool:
        """Whether the largest sizes of a batch are left out, as too rare to count."""
        return any(sizes.is_cut for sizes in self._batches.values())

    def moves(self, site: Site) -> Sequence[SiteMove]:
        phase, level = site
        if level is None:
            return self._single.get(site, ())
        if phase in self.transits:
            z, landing = self.transits[phase]
            return [SiteMove(Site(phase, level + 1), z), SiteMove(Site(landing, level), 1 - z)]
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
        if (known := self._members.get(state)) is None:
            others, place = (
                list(map(self.values.compiled, state.indices)),
                self._places.get(state.name),
            )
            known = self._members[state] = (
                state.name,
                others,
                None if place is None else others.pop(place),
            )
        name, others, level = known
        phase: Phase = (name, *[whole(index(indices)) for index in others]) if others else (name,)
        return phase, level and level(indices)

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

    def _find_level(self, move: _Statement) -> int:
        """Note which index of the source is its level, n + k, and give k."""
        if len(endless := move.endless) > 1:
            raise OutOfReachError("two indices are unbounded")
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

    def _moves(self, statement: _Statement, indices: Indices) -> Iterator[SiteMove]:
        move, batch = statement.written, statement.batch
        if batch is None:
            yield from self._move(move, indices, self.values(move.weight, indices))
            return
        key = id(move), *(indices.get(name) for name in symbols(move.weight, batch.low))
        if key not in self._batches:
            self._batches[key] = batch_sizes(self.values, move.weight, batch, indices)
        sizes = self._batches[key]
        for size, weight in sizes.listed.items():
            yield from self._move(move, {**indices, batch.index: size}, weight)
        place = self._places.get(move.target.name)
        if place is None or batch.index not in symbols(move.target.indices[place]):
            raise OutOfReachError("a batch raises an index that is not the level")
        if any(isinstance(node, Extremum) for node in nodes(move.target)):
            raise OutOfReachError("the target of a batch has min or max")
        for weight, z in sizes.tails:
            for found in self._move(move, {**indices, batch.index: sizes.end}, weight):
                landing, level = found.target
                transit = (f"a batch of the ratio {z}", *landing)
                self.transits[transit] = z, landing
                yield found._replace(target=Site(transit, level))

    def _move(self, move: RangedTransition, indices: Indices, weight: Values) -> Iterator[SiteMove]:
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
