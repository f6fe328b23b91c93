"""The measures of a ranged model at given sizes, in time linear in the number of their terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from math import lcm

from derive.algebra.index_bounds import multiplied_out
from derive.errors import DeriveError
from derive.language.models.ranged_terms import member_of
from derive.model.expression import (
    INFINITY,
    ZERO,
    Add,
    Expr,
    Frequency,
    Mul,
    Num,
    Probability,
    Rational,
    Sym,
    Unknown,
    add,
    magnitude,
    split_coefficient,
)
from derive.model.operators import Bound, Iterated, Product, whole_number
from derive.model.ranged import Member, RangedSystem, member_name
from derive.model.ranged_terms import (
    Arrow,
    Clock,
    Each,
    RangedFrequency,
    RangedLeaving,
    RangedProbability,
    RangedReliability,
    RangedTerm,
    RangedUnknown,
)
from derive.model.sums import written_out
from derive.model.systems import System
from derive.model.traversal import nodes, rewrite, substitute, symbols

# A sum over states with more distinct whole weights than this is regrouped by their binary digits.
_MOST_WEIGHTS = 40


def has_members(value: Expr) -> bool:
    return any(isinstance(node, Member | RangedTerm) for node in nodes(value))


def sizes_in(*measures: Expr) -> list[str]:
    """The parameters on which it depends which members the measures have."""
    found: list[Expr] = []
    for node in nodes(*measures):
        if isinstance(node, Member):
            found += node.indices
        elif isinstance(node, Iterated) and has_members(node.body):
            found += [node.low, node.high]
    return list(dict.fromkeys(symbols(*found)))


def _step(source: Expr, target: Expr) -> object:
    """The families of two members, and the changes of their indices."""
    if not (isinstance(source, Member) and isinstance(target, Member)):
        return source, target
    changes = (b - a for a, b in zip(source.indices, target.indices, strict=False))
    return source.name, target.name, *map(multiplied_out, changes)


class MeasureUnroller:
    """Turns ranged terms into those of `system`, which is `ranged` at `sizes`."""

    def __init__(self, ranged: RangedSystem, system: System, sizes: Mapping[str, int]):
        self.ranged, self.system = ranged, system
        self.sizes: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in sizes.items()}
        self.names = {*system.states, *system.unknowns}
        self._is_open = False  # Whether members past the highest index count as never reached.

    def __call__(self, measure: Expr) -> Expr:
        for name in sizes_in(measure):
            if Sym(name) not in self.sizes:
                hint = "Write its value, or use it in a measure of the model's file."
                raise DeriveError(
                    f"{name} picks members, but is not a size of the model", hint=hint
                )
        self._is_open = self.ranged.is_infinite
        try:
            return written_out(rewrite(measure, self._cut_off), self.sizes, self._rule)
        except ZeroDivisionError:
            raise DeriveError("this divides by zero at some value of an index or size") from None

    @cached_property
    def _highest(self) -> dict[tuple[str, int], int]:
        """The highest value of each index, by the indexed name and the place of the index."""
        highest: dict[tuple[str, int], int] = {}
        for name in self.names:
            found = member_of(name, self.ranged.indexed)
            for place, value in enumerate(self._numbers(found)):
                highest[found.name, place] = max(value, highest.get((found.name, place), value))
        return highest

    def _cut_off(self, node: Expr) -> Expr | None:
        """An infinite sum over states ends where they do."""
        if not isinstance(node, Iterated) or node.high != INFINITY or not has_members(node.body):
            return None
        if not isinstance(node, Each):
            terms = [
                n for n in nodes(node.body) if isinstance(n, RangedProbability | RangedFrequency)
            ]
            moving = [term for term in terms if node.index in nodes(term)]
            rest = substitute(node.body, dict.fromkeys(moving, ZERO))
            if isinstance(node, Product) or rest != ZERO:
                raise DeriveError(
                    "each term of an infinite sum over members needs a probability or a frequency "
                    f"with the index {node.index.name} as a factor"
                )
        self._is_open = True
        offsets = [self._offset(m, node.index) for m in nodes(node.body) if isinstance(m, Member)]
        last = self._last_index(node) + max(offsets, default=0)
        return type(node)(node.body, node.index, node.low, Num(last))

    def _last_index(self, node: Iterated) -> int:
        """The highest value in the places that an index has to itself, or else in any place."""
        inner = list(nodes(node.body))
        places = [
            (member.name, place, {n for n in nodes(index) if isinstance(n, Bound)})
            for member in inner
            if isinstance(member, Member) and member.name not in self.ranged.rates
            for place, index in enumerate(member.indices)
            if node.index in nodes(index)
        ]
        limits = [end for n in inner if isinstance(n, Iterated) for end in (n.low, n.high)]
        is_alone = node.index not in nodes(*limits) and all(
            bound == {node.index} and (name, place) in self._highest
            for name, place, bound in places
        )
        own = [self._highest[name, place] for name, place, _ in places] if is_alone else []
        return max(own or self._highest.values(), default=0)

    def _offset(self, member: Member, index: Sym) -> int:
        """How far the index of a sum can run ahead of a member's, as by 1 in P[n-1]."""
        offset = 0
        for value in (value for value in member.indices if index in nodes(value)):
            others: dict[Expr, Expr] = {n: ZERO for n in nodes(value) if isinstance(n, Bound)}
            at_zero = whole_number(substitute(value, self.sizes | others))
            offset = max(offset, -(at_zero or 0))
        return offset

    def _rule(self, node: Expr) -> Expr | None:
        match node:
            case Member() if node.name in self.ranged.rates:
                return self._rate(node)
            case RangedProbability():
                states = self._states(node.items)
                return Probability(states) if states else ZERO
            case RangedReliability():
                failed = frozenset(self._states(node.items))
                if not failed and not self.ranged.is_infinite:
                    raise DeriveError("at these sizes the ranges are empty, so no state is listed")
                return Probability(tuple(s for s in self.system.states if s not in failed), failed)
            case RangedLeaving():
                return self._leaving(set(self._states(node.items)))
            case RangedFrequency():
                picked = {i for item in node.items for i in self._transitions(item)}
                return Frequency(tuple(sorted(picked))) if picked else ZERO
            case RangedUnknown():
                return add(*(Unknown((name,)) for name in self._states(node.items)))
            case Add():
                return gathered(node)
        return None

    def _numbers(self, member: Member) -> list[int]:
        numbers = [whole_number(index) for index in member.indices]
        if None in numbers:
            raise DeriveError(f"an index of {member!r} is not a whole number")
        return [number for number in numbers if number is not None]

    def _states(self, members: Iterable[Expr]) -> tuple[str, ...]:
        found = []
        for item in members:
            assert isinstance(item, Member)
            numbers = self._numbers(item)
            name = member_name(item.name, numbers)
            if name in self.names:
                found.append(name)
            elif not (self._is_open and self._is_beyond(item.name, numbers)):
                at = ", ".join(f"{size!r} = {value!r}" for size, value in self.sizes.items())
                cause = f"{item!r} is out of range: the model has no such member"
                raise DeriveError(f"{cause} at {at}" if at else cause)
        return tuple(dict.fromkeys(found))

    def _is_beyond(self, name: str, numbers: list[int]) -> bool:
        return any(n > self._highest.get((name, place), n) for place, n in enumerate(numbers))

    def _rate(self, member: Member) -> Expr:
        """The value of a rate that is defined piece by piece."""
        numbers = self._numbers(member)
        for piece in self.ranged.rates[member.name]:
            values, unknown = dict(self.sizes), {Sym(r.index) for r in piece.ranges}
            for pattern, number in zip(piece.member.indices, numbers, strict=True):
                for index in unknown.intersection(nodes(pattern)):
                    values[index] = written_out(number - (pattern - index), self.sizes)

            def at(value: Expr, values: dict[Expr, Expr] = values) -> float:
                found = written_out(value, values)
                return float(found.value) if isinstance(found, Num) else float("inf")

            is_inside = all(at(r.low) <= at(Sym(r.index)) <= at(r.high) for r in piece.ranges)
            if is_inside and list(map(at, piece.member.indices)) == numbers:
                return written_out(piece.value, values, self._rule)
        raise DeriveError(f"{member!r} is out of range: no piece of {member.name} defines it")

    @cached_property
    def _arrows(self) -> dict[tuple[str, ...], list[int]]:
        arrows: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for i, move in enumerate(self.system.transitions):
            arrows[move.source, move.target].append(i)
        return arrows

    @cached_property
    def _clocks(self) -> dict[str, list[int]]:
        clocks: dict[str, list[int]] = defaultdict(list)
        for i, move in enumerate(self.system.transitions):
            if move.clock:
                clocks[move.clock].append(i)
        return clocks

    def _transitions(self, item: Expr) -> list[int]:
        if isinstance(item, Clock) and isinstance(law := item.args[0], Member):
            if not law.indices:
                clocks = (
                    c for c in self._clocks if member_of(c, self.ranged.indexed).name == law.name
                )
                return [i for clock in clocks for i in self._clocks[clock]]
            numbers = self._numbers(law)
            found = self._clocks.get(member_name(law.name, numbers), [])
            if not found and not self._is_open:
                at = ", ".join(f"{size!r} = {value!r}" for size, value in self.sizes.items())
                raise DeriveError(f"there is no transition {law!r}" + (at and f" at {at}"))
            return found
        if isinstance(item, Clock):
            found = [i for i, move in enumerate(self.system.transitions) if move.clock == item.law]
            if not found:
                raise DeriveError(f"there is no transition {item.law}")
            return found
        assert isinstance(item, Arrow)
        ends = tuple(state for end in item.args for state in self._states([end]))
        if len(ends) == 2 and ends not in self._arrows and not self._is_stated(item):
            raise DeriveError(f"there is no transition {item.args[0]!r} -> {item.args[1]!r}")
        return self._arrows.get(ends, [])

    def _is_stated(self, arrow: Arrow) -> bool:
        """Whether some statement has this step, which a rate of 0 may have left out."""
        steps = {_step(move.source, move.target) for move in self.ranged.transitions if move.ranges}
        return _step(*arrow.args) in steps

    def _leaving(self, states: set[str]) -> Expr:
        moves = enumerate(self.system.transitions)
        leaving = tuple(i for i, m in moves if m.source in states and m.target not in states)
        if not leaving:
            raise DeriveError("no transition leaves these states, so a stay has no end")
        return Frequency(leaving)


def gathered(total: Add) -> Expr:
    """A sum over states in few terms, since solving for each term takes a pass over all states.

    States of one weight become one probability. Many whole weights, as in the sum of n P_n, are
    split into powers of two, which leaves about log2(N) terms and subtracts nothing.
    """
    others: list[Expr] = []
    groups: dict[tuple[Expr, bool], dict[str, Rational]] = defaultdict(dict)
    for term in total.terms:
        factors = term.powers if isinstance(term, Mul) else ((term, 1),)
        match [pair for pair in factors if isinstance(pair[0], Probability)]:
            case [(Probability() as part, 1)] if not part.absorbing and not part.order:
                weight, rest = split_coefficient(term / part)
                weights = groups[rest, weight < 0]
                for state in part.states:
                    weights[state] = weights.get(state, 0) + magnitude(weight)
            case _:
                others.append(term)
    terms = [
        (-weight if is_negative else weight) * rest * Probability(tuple(states))
        for (rest, is_negative), weights in groups.items()
        for weight, states in _states_by_weight(weights).items()
    ]
    return add(*terms, *others) if len(terms) + len(others) < len(total.terms) else total


def _states_by_weight(weights: Mapping[str, Rational]) -> dict[Expr, list[str]]:
    alike: dict[Expr, list[str]] = defaultdict(list)
    for state, weight in weights.items():
        alike[Num(weight)].append(state)
    if len(alike) <= _MOST_WEIGHTS:
        return alike
    scale = lcm(*{weight.denominator for weight in weights.values()})
    digits = int(max(weights.values()) * scale).bit_length()
    if digits >= min(len(alike), 200):  # Longer weights would overflow floating point.
        return alike
    whole = {state: int(weight * scale) for state, weight in weights.items()}
    by_digit = {
        Num(2**k) / scale: [state for state, n in whole.items() if n >> k & 1]
        for k in range(digits)
    }
    return {weight: states for weight, states in by_digit.items() if states}
