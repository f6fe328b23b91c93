"""The joint states of components that depend on each other, and the moves between them."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from typing import TypeAlias

from derive.runtime.components.clock_names import ClockNames
from derive.runtime.components.crews import NO_CLOCK, RepairJob, RepairQueue
from derive.runtime.components.layout import Component, Layout, structure_function
from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import UnresolvedLimitError
from derive.runtime.core.state_space import StateMove, StateSpace

# For each member, how many of its units are in each condition, or the state of its own diagram.
# Then the jobs of each `RepairQueue`. Then, for each member with several general lives at once,
# the numbers of their clocks.
JointState: TypeAlias = tuple[Values, ...]
# A unit has one kind of failure, or with partial tests two. Its condition has a digit for each.
WORKING, HIDDEN, REVEALED = range(3)
# Where the first failure of the system ends the process, all its down states are this one.
STOPPED: JointState = (None,)
# The action that stops a system which is down once all the tests of an instant are made.
AFTER_TESTS = "after tests"
# A state takes time in proportion to its members, so their product has a limit too.
MOST_JOINT_STATES, MOST_JOINT_ENTRIES = 20_000, 1_000_000
# Dense matrices carry a chain from one test to the next.
MOST_TESTED_STATES = 400
# Like units with clocks of their own make a state for each set of them that has failed.
MOST_LIKE_CLOCKS = 100


class UnsolvedError(UnresolvedLimitError):
    """The components are sound, but the methods do not reach this result."""


class JointSizeError(UnsolvedError):
    """A joint chain has too many states."""


def without_entry(state: JointState, at: int, place: int) -> JointState:
    """Without one job of a queue, or one clock of a member's lives."""
    return (*state[:at], state[at][:place] + state[at][place + 1 :], *state[at + 1 :])


class Rules:
    """Of some `members` of a layout, which no other component bears on. Like units are lumped.

    `one` is 1 in the type of the layout's values. With `stops`, a system that is down stays so.
    A unit has a clock of its own for a general time, and `clocks` gives the law of each name.
    A test is a move with the action "proof i" or "partial i".
    """

    def __init__(
        self, layout: Layout, members: Sequence[int], one: Values = 1.0, stops: bool = False
    ):
        self.layout, self.members, self.stops = layout, list(members), stops
        self.parts = [layout.components[i] for i in members]
        self._one, self._zero = one, one - one
        self._is_down = cache(structure_function(len(layout.components), layout.gates))
        place = {index: k for k, index in enumerate(members)}
        self._causes = [
            ([place[i] for i in cause.members], cause.beta)
            for cause in layout.causes
            if cause.members[0] in place
        ]
        self._own_shares = [
            one - sum((beta for places, beta in self._causes if k in places), self._zero)
            for k in range(len(members))
        ]
        for part in self.parts:
            if part.is_solved_apart:
                raise UnsolvedError(
                    f"{part.name} is given by renewal equations, which have its availability alone"
                )
        self._names = ClockNames(self.parts)
        self.clocks = self._names.laws
        queued = layout.queued()
        self._crews = {crew: size for crew, size in layout.crews if crew in queued}
        # What a state holds after its members: first the queues, and then the clocks of lives.
        places = itertools.count(len(members))
        self._queues = {next(places): queue for queue in self._repair_queues()}
        self._queue_of = {k: at for at, queue in self._queues.items() for k in queue.priorities}
        self._lives = {
            k: next(places)
            for k, part in enumerate(self.parts)
            if isinstance(part.life, str) and part.running(part.units) > 1
        }

    def _repair_queues(self) -> Iterator[RepairQueue]:
        """One for each crew of several members, and for like units with general repairs at once."""
        timed = {k for k, part in enumerate(self.parts) if isinstance(part.repair, str)}
        served: dict[object, dict[int, int]] = {}
        for k, part in enumerate(self.parts):
            served.setdefault(part.crew if part.crew in self._crews else k, {})[k] = part.priority
        for priorities in served.values():
            first = self.parts[k := next(iter(priorities))]
            size = self._crews.get(first.crew or "", first.units)
            if len(priorities) > 1 or (k in timed and size > 1 and not self.is_tested):
                yield RepairQueue(size, priorities, timed)

    @property
    def is_tested(self) -> bool:
        return any(part.tests for part in self.parts)

    @property
    def has_numbered_clocks(self) -> bool:
        """Once explored, whether some like units have several clocks at once."""
        return len(self.clocks) > self._names.first_count

    def explore(
        self, most: int = MOST_JOINT_STATES
    ) -> tuple[StateSpace[JointState], dict[JointState, Values]]:
        """The states that can be reached, and the probability of each at the start."""
        width = max(len(self.parts), 1)
        most = min(most, max(MOST_JOINT_ENTRIES // width, 2 * width))
        most = MOST_TESTED_STATES if self.is_tested else most

        def too_large() -> UnsolvedError:
            return JointSizeError(
                f"the joint chain of {self.listed()} has more than {most:,} states"
                f"{' with proof tests' * self.is_tested}, which is the limit"
            )

        if math.prod(len(self._own_starts(k, False)) for k in range(len(self.parts))) > 10 * most:
            raise too_large()
        start: dict[JointState, Values] = {}
        for count, (state, chance) in enumerate(self._starts()):
            if count > 10 * most or len(start) > most:
                raise too_large()
            if chance != self._zero:
                state = self._entered(state)
                start[state] = start.get(state, self._zero) + chance
        space: StateSpace[JointState] = StateSpace(most, too_large)
        space.explore(start, self._moves_from)
        return space, start

    def listed(self) -> str:
        """The members, for a message."""
        names = [part.name for part in self.parts]
        return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")

    def pattern(self, state: JointState) -> int:
        """Bit k says that member k has failed."""
        return sum(1 << k for k in self._failed(state))

    def is_down(self, state: JointState) -> bool:
        """Whether the system is down, while the components that are not members work."""
        if state == STOPPED:
            return True
        return self._is_down(sum(1 << self.members[k] for k in self._failed(state)))

    def _failed(self, state: JointState) -> list[int]:
        return [
            k
            for k, part in enumerate(self.parts)
            if (state[k] not in part.diagram.up if part.diagram else state[k][0] < part.needed)
        ]

    def described(self, state: JointState) -> str:
        """A state in words, such as "2 of pump failed; valve failed, hidden"."""
        if state == STOPPED:
            return "the system has failed"
        words = []
        for part, own in zip(self.parts, state, strict=False):
            if part.diagram:
                words.append(f"{part.name} in {own}")
                continue
            for condition, count in enumerate(own):
                if condition and count:
                    how = ", hidden" if HIDDEN in divmod(condition, 3) else ""
                    words.append(f"{f'{count} of ' * (part.units > 1)}{part.name} failed{how}")
        for place, queue in self._queues.items():
            waiting = (
                self.parts[job.member].name + " (interrupted)" * (job.clock != NO_CLOCK)
                for job in state[place][queue.size :]
            )
            words += [f"{names} waiting"] if (names := ", then ".join(waiting)) else []
        if words and self.has_numbered_clocks and (running := self._running(state)):
            words.append(f"timed by {', '.join(running)}")
        return "; ".join(words) or "all work"

    def _starts(self) -> Iterator[tuple[JointState, Values]]:
        one = self._one
        fixed = [c for c in self._causes if self.parts[c[0][0]].probability is not None]
        chances = [beta * self.parts[places[0]].probability for places, beta in fixed]
        for happened in itertools.product((False, True), repeat=len(fixed)):
            pairs = zip(chances, happened, strict=True)
            weight = math.prod((p if has else one - p for p, has in pairs), start=one)
            struck = {k for places, _ in itertools.compress(fixed, happened) for k in places}
            choices = [self._own_starts(k, k in struck) for k in range(len(self.parts))]
            for chosen in itertools.product(*choices):
                state = (
                    *(own for own, _ in chosen),
                    *[()] * (len(self._queues) + len(self._lives)),
                )
                yield self._arranged(state), math.prod((p for _, p in chosen), start=weight)

    def _own_starts(self, k: int, is_struck: bool) -> list[tuple[Values, Values]]:
        part, one = self.parts[k], self._one
        if part.diagram:
            return list(part.diagram.start)
        n = part.units
        if part.probability is None:
            return [((n, *[0] * (3 ** len(self._shares(part)) - 1)), one)]
        if is_struck:
            return [((0, 0, n), one)]
        if n > 1000:
            raise UnsolvedError(f"{part.name} has too many units for a joint chain")
        q = self._own_shares[k] * part.probability
        chances = ((j, math.comb(n, j) * q**j * (one - q) ** (n - j)) for j in range(n + 1))
        return [((n - j, 0, j), p) for j, p in chances if p != self._zero]

    def _shares(self, part: Component) -> list[Values]:
        """The share of each kind of failure: those that only proof tests reveal come first."""
        if part.tests and part.tests.partial is not None:
            return [self._one - part.tests.coverage, part.tests.coverage]
        return [self._one]

    def _entered(self, state: JointState) -> JointState:
        return STOPPED if self.stops and self.is_down(state) else state

    def _arranged(self, state: JointState) -> JointState:
        """With each queue in its order, and a clock for each general time that begins."""
        if len(state) == len(self.parts):
            return state
        changed = list(state)
        for place, queue in self._queues.items():
            changed[place] = queue.arranged(state[place])
        for k, place in self._lives.items():
            part, taken = self.parts[k], set(state[place])
            if (running := part.running(state[k][WORKING])) > MOST_LIKE_CLOCKS:
                raise JointSizeError(
                    f"{running:,} units of {part.name} have the general life {part.life} at once, "
                    f"and a joint chain can follow {MOST_LIKE_CLOCKS}; derive simulate gives estimates"
                )
            free = (n for n in itertools.count() if n not in taken)
            changed[place] = tuple(sorted([*taken, *itertools.islice(free, running - len(taken))]))
        return tuple(changed)

    def _is_idle(self, state: JointState) -> bool:
        return self.layout.is_idle_when_down and self.is_down(state)

    def _running(self, state: JointState) -> list[str]:
        """The clocks of the lives and the repairs that run in a state."""
        moves: list[StateMove[JointState]] = []
        for k, part in enumerate(self.parts):
            if isinstance(part.life, str) and not self._is_idle(state):
                moves += self._failures(state, k)
            if isinstance(part.repair, str):
                moves += self._repairs(state, k)
        return [move.clock for move in moves if move.clock]

    def _moves_from(self, state: JointState) -> Iterator[StateMove[JointState]]:
        if state == STOPPED:
            return
        if self._entered(state) == STOPPED:  # Amid the tests of one instant, which may yet mend it.
            yield from (move for k in range(len(self.parts)) for move in self._tests(state, k))
            yield StateMove(state, STOPPED, self._one, action=AFTER_TESTS)
            return
        is_idle = self._is_idle(state)
        moves = [] if is_idle else list(self._common_failures(state))
        for k, part in enumerate(self.parts):
            if part.diagram:
                moves += self._own_moves(state, k)
            else:
                moves += [] if is_idle else self._failures(state, k)
                moves += [*self._repairs(state, k), *self._tests(state, k)]
        running = frozenset(self._running(state) if self._has_pauses else ())
        for move in moves:
            target = self._arranged(move.target)
            if move.weight == self._zero or not (target != state or move.clock or move.restart):
                continue
            target = target if move.action else self._entered(target)
            pause = move.pause
            if running and target != STOPPED:
                # A unit's clock that stops without having ended is idle, or has been interrupted.
                pause |= running - {move.clock, *self._running(target)}
            yield move._replace(target=target, pause=pause)

    @cached_property
    def _has_pauses(self) -> bool:
        ranked = (len(set(queue.priorities.values())) > 1 for queue in self._queues.values())
        return bool(self.clocks) and (self.layout.is_idle_when_down or any(ranked))

    def _own_moves(self, state: JointState, k: int) -> Iterator[StateMove[JointState]]:
        diagram = self.parts[k].diagram
        assert diagram is not None
        if self.is_tested and (laws := self.parts[k].laws):
            raise UnsolvedError(
                f"the clock {laws[0]} of {self.parts[k].name} is not exponential, as it must be in "
                f"the joint chain of {self.listed()}, with proof tests"
            )
        for move in diagram.moves:
            if move.source == state[k]:
                target = (*state[:k], move.target, *state[k + 1 :])
                clock = move.clock and self._names.of(k, "", move.clock)
                restart, pause = (
                    frozenset(
                        self._names.of(k, "", law) for law in own if law in self.parts[k].laws
                    )
                    for own in (move.restart, move.pause)
                )
                yield StateMove(state, target, move.weight, clock, restart, pause=pause)

    def _changed(self, state: JointState, k: int, change: Callable[[int], int]) -> JointState:
        """With every unit of a member in the condition that `change` makes of its own."""
        for condition, count in enumerate(state[k]):
            if count and change(condition) != condition:
                state = self._moved(state, k, condition, change(condition), count)
        return state

    def _moved(self, state: JointState, k: int, old: int, new: int, count: int = 1) -> JointState:
        """With some units of a member in a new condition. Those that are found failed join a queue."""
        counts, changed = list(state[k]), list(state)
        counts[old] -= count
        counts[new] += count
        changed[k] = tuple(counts)
        if k in self._queue_of and new == REVEALED:
            changed[self._queue_of[k]] += (RepairJob(k),) * count
        return tuple(changed)

    def _clock(self, k: int, role: str, law: str, number: int, share: Values) -> str:
        if self.is_tested or share != self._one:
            raise UnsolvedError(
                f"the {role} of {self.parts[k].name} is not exponential, as it must be in the joint "
                f"chain of {self.listed()}, with "
                f"{'proof tests' if self.is_tested else 'a common cause'}; "
                "give it as a rate, or use derive simulate"
            )
        return self._names.of(k, role, law, number)

    def _failures(self, state: JointState, k: int) -> Iterator[StateMove[JointState]]:
        part = self.parts[k]
        for kind, share in enumerate(self._shares(part) if part.life is not None else ()):
            step = (HIDDEN if part.tests else REVEALED) * 3**kind
            for condition, count in enumerate(state[k]):
                if not count or condition // 3**kind % 3 != WORKING:
                    continue
                target = self._moved(state, k, condition, condition + step)
                running, own = part.running(count), share * self._own_shares[k]
                if not isinstance(part.life, str):
                    yield StateMove(state, target, running * own * part.life)
                elif k in self._lives:
                    for place, number in enumerate(state[self._lives[k]]):
                        clock = self._clock(k, "life", part.life, number, own)
                        yield StateMove(
                            state, without_entry(target, self._lives[k], place), self._one, clock
                        )
                else:
                    yield StateMove(
                        state, target, self._one, self._clock(k, "life", part.life, 0, own)
                    )
                if count > running:
                    yield StateMove(state, target, (count - running) * part.standby)

    def _common_failures(self, state: JointState) -> Iterator[StateMove[JointState]]:
        for places, beta in self._causes:
            first = self.parts[places[0]]
            if isinstance(first.life, str):
                raise UnsolvedError(f"a common cause needs a rate, and {first.life} has none")
            for kind, share in enumerate(self._shares(first) if first.life is not None else ()):
                target = state
                for k in places:
                    step = (HIDDEN if self.parts[k].tests else REVEALED) * 3**kind

                    def struck(condition: int, kind: int = kind, step: int = step) -> int:
                        return condition + step * (condition // 3**kind % 3 == WORKING)

                    target = self._changed(target, k, struck)
                yield StateMove(state, target, beta * share * first.life)

    def _repairs(self, state: JointState, k: int) -> Iterator[StateMove[JointState]]:
        part = self.parts[k]
        for kind in range(len(self._shares(part)) if part.repair is not None else 0):
            for condition, count in enumerate(state[k]):
                if not count or condition // 3**kind % 3 != REVEALED:
                    continue
                target = self._moved(state, k, condition, condition - REVEALED * 3**kind)
                for (ended, number), served in self._served(state, target, k, count).items():
                    if isinstance(part.repair, str):
                        clock = self._clock(k, "repair", part.repair, number, self._one)
                        yield StateMove(state, ended, self._one, clock)
                    else:
                        yield StateMove(state, ended, served * part.repair)

    def _served(
        self, state: JointState, target: JointState, k: int, failed: int
    ) -> dict[tuple[JointState, int], int]:
        """How many units of a member are in repair, by the state that follows and by their clock."""
        if k not in self._queue_of:
            return {(target, 0): min(failed, self._crews.get(self.parts[k].crew or "", failed))}
        at = self._queue_of[k]
        jobs = enumerate(state[at][: self._queues[at].size])
        return Counter(
            (without_entry(target, at, place), job.clock) for place, job in jobs if job.member == k
        )

    def _tests(self, state: JointState, k: int) -> Iterator[StateMove[JointState]]:
        part = self.parts[k]
        if not part.tests:
            return
        kinds = range(len(self._shares(part)))
        step = (WORKING if part.repair is None else REVEALED) - HIDDEN
        for name, found in (("proof", kinds), ("partial", kinds[1:])):

            def tested(condition: int, found: range = found) -> int:
                return condition + sum(
                    step * 3**j for j in found if condition // 3**j % 3 == HIDDEN
                )

            action = f"{name} {self.members[k]}"
            yield StateMove(state, self._changed(state, k, tested), self._one, action=action)
