"""What a system is made of. Its rates and times are numbers, or the expressions of a formula."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from derive.runtime.core.arrays import Values
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.periods import Move


class Gate(NamedTuple):
    """An event that occurs if at `least` so many of its `inputs` do; if negated, unless they do.

    Events are failures. With n components, the event i < n is that component i has failed, and
    n + j is the gate j. A gate comes after its inputs, which are distinct, and the last gate is the
    failure of the system. So `least` is 1 for "or", and the number of inputs for "and".
    """

    least: int
    inputs: tuple[int, ...]
    is_negated: bool = False
    name: str = ""


class ProofTests(NamedTuple):
    """Tests at first + k interval. Partial tests follow each at their own interval, and so do they
    the time 0. They reveal the share `coverage` of the failure rate.
    """

    interval: Values
    first: Values
    partial: Values = None
    coverage: Values = None


class Subdiagram(NamedTuple):
    """A model that serves as one component, which works in the states `up`."""

    moves: tuple[Move, ...]
    start: tuple[tuple[str, Values], ...]
    up: tuple[str, ...]


class Component(NamedTuple):
    """So many like `units`, which fail the component when fewer than `needed` work.

    `life` and `repair` are each a rate, the name of a law, or None for never. `probability` is that
    of being failed at the time 0. With `standby`, only `needed` units run, and the others fail at
    that rate. A tested unit with no `repair` is restored at once. The availability of a component
    that `is_solved_apart` comes from renewal equations. Its crew serves the lowest `priority`
    first, and interrupts other repairs for it.
    """

    name: str
    life: Values = None
    repair: Values = None
    probability: Values = None
    units: int = 1
    needed: int = 1
    standby: Values = None
    crew: str | None = None
    tests: ProofTests | None = None
    diagram: Subdiagram | None = None
    is_solved_apart: bool = False
    priority: int = 1

    def running(self, working: int) -> int:
        """How many of the units that work are running, and not waiting as spares."""
        return working if self.standby is None else min(working, self.needed)

    @property
    def is_restored(self) -> bool:
        """Whether it can ever work again once it has failed."""
        return bool(self.repair is not None or self.tests or self.diagram or self.is_solved_apart)

    @property
    def laws(self) -> list[str]:
        clocks = [move.clock for move in self.diagram.moves] if self.diagram else []
        named = (law for law in (self.life, self.repair, *clocks) if isinstance(law, str))
        return list(dict.fromkeys(named))

    @property
    def failure_laws(self) -> list[str]:
        """Those whose end may fail it: its life, or any of its own diagram."""
        return self.laws if self.diagram else [self.life] * isinstance(self.life, str)


class CommonCause(NamedTuple):
    """The share `beta` of the members' failure rate, or probability, fails all their units at once."""

    members: tuple[int, ...]
    beta: Values


class Layout(NamedTuple):
    """`crews` has the name and the size of each crew."""

    components: tuple[Component, ...]
    gates: tuple[Gate, ...]
    crews: tuple[tuple[str, int], ...] = ()
    causes: tuple[CommonCause, ...] = ()
    is_idle_when_down: bool = False

    @property
    def is_coherent(self) -> bool:
        """Whether no failure can mend the system, as is sure where nothing is negated."""
        return not any(gate.is_negated for gate in self.gates)

    @property
    def laws(self) -> list[str]:
        return list(dict.fromkeys(law for part in self.components for law in part.laws))

    def mapped(
        self, change: Callable[[Values], Values], rename: Callable[[str], Values] = str
    ) -> Layout:
        """With each rate, time and probability changed, and each law renamed or made a rate."""

        def value(old: Values) -> Values:
            return None if old is None else rename(old) if isinstance(old, str) else change(old)

        def move(old: Move) -> Move:
            weight, clock = change(old.weight), value(old.clock)
            if clock is not None and not isinstance(clock, str):
                weight, clock = weight * clock, None
            restart, pause = (
                tuple(law for law in map(rename, own) if isinstance(law, str))
                for own in (old.restart, old.pause)
            )
            return Move(old.source, old.target, weight, clock, restart, pause)

        def component(old: Component) -> Component:
            diagram = old.diagram and Subdiagram(
                tuple(map(move, old.diagram.moves)),
                tuple((state, change(p)) for state, p in old.diagram.start),
                old.diagram.up,
            )
            return old._replace(
                life=value(old.life),
                repair=value(old.repair),
                probability=value(old.probability),
                standby=value(old.standby),
                tests=old.tests and ProofTests(*map(value, old.tests)),
                diagram=diagram,
            )

        return self._replace(
            components=tuple(map(component, self.components)),
            causes=tuple(CommonCause(cause.members, change(cause.beta)) for cause in self.causes),
        )

    def with_rates(self, rates: Mapping[str, Values]) -> Layout:
        """The same system where these laws are exponential."""
        return self.mapped(lambda value: value, lambda law: rates.get(law, law)) if rates else self

    def used(self, events: Iterable[int] | None = None) -> set[int]:
        """The components below some events, or below the failure of the system."""
        count = len(self.components)
        below = {count + j: gate.inputs for j, gate in enumerate(self.gates)}
        tops = [count + len(self.gates) - 1] if events is None else list(events)
        return {event for event in reached_from(below, tops) if event < count}

    def queued(self) -> dict[str, list[int]]:
        """The components of each crew that has more units than members, so that some may wait."""
        served = {
            name: [i for i, part in enumerate(self.components) if part.crew == name]
            for name, _ in self.crews
        }
        return {
            name: served[name]
            for name, size in self.crews
            if sum(self.components[i].units for i in served[name]) > size
        }

    def has_priorities(self, crew: str | None) -> bool:
        return len({part.priority for part in self.components if part.crew == crew}) > 1

    @property
    def is_idle_series(self) -> bool:
        """Whether several units, some of which wear, each stop all the others until it is repaired."""
        parts = self.components
        if not self.is_idle_when_down or self.causes or sum(part.units for part in parts) < 2:
            return False
        if not any(isinstance(part.life, str) for part in parts):
            return False
        if any(p.life is None or p.repair is None or p.tests or p.needed < p.units for p in parts):
            return False
        is_down = structure_function(len(parts), self.gates)
        return not is_down(0) and all(is_down(1 << i) for i in range(len(parts)))

    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The components in independent groups, which share no crew, cause or idle time."""
        everything = range(len(self.components))
        ties: list[Collection[int]] = [*self.queued().values()]
        ties += [cause.members for cause in self.causes]
        return tied_together(everything, [everything] if self.is_idle_when_down else ties)

    def has_independent_units(self, index: int) -> bool:
        """Whether a component is a group by itself, in which no unit bears on another."""
        part = self.components[index]
        return not (
            self.is_idle_when_down
            or (part.standby is not None and part.units > part.needed)
            or (part.crew is not None and part.crew in self.queued())
            or any(index in cause.members for cause in self.causes)
        )


def tied_together(
    items: Iterable[int], ties: Iterable[Collection[int]]
) -> tuple[tuple[int, ...], ...]:
    """The finest partition of the items that keeps each tie in one part."""
    parts = {item: frozenset([item]) for item in items}
    for tie in ties:
        joined = frozenset[int]().union(*{parts[item] for item in tie})
        parts.update(dict.fromkeys(joined, joined))
    return tuple(tuple(sorted(part)) for part in dict.fromkeys(parts.values()))


def structure_function(count: int, gates: Sequence[Gate]) -> Callable[[int], bool]:
    """Whether a system of `count` components is down, where bit i says that component i has failed."""
    masks = [sum(1 << event for event in gate.inputs) for gate in gates]

    def is_down(events: int) -> bool:
        for j, (gate, mask) in enumerate(zip(gates, masks, strict=True)):
            if ((events & mask).bit_count() >= gate.least) != gate.is_negated:
                events |= 1 << (count + j)
        return bool(events >> (count + len(gates) - 1))

    return is_down
