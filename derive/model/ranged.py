"""A model whose statements range over indices, with its indices and sizes left symbolic.

An index is a plain `Sym`. Unrolling the record at given sizes gives an ordinary system.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from derive.errors import Location
from derive.model.expression import INFINITY, Call, Expr, Sym
from derive.model.traversal import symbols


class Member(Call):
    """Member(name, *indices): a state such as P[n-1], or a rate such as a[n]. See `member`."""

    spelling = "member"

    @property
    def name(self) -> str:
        head = self.args[0]
        assert isinstance(head, Sym)
        return head.name

    @property
    def indices(self) -> tuple[Expr, ...]:
        return self.args[1:]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.indices

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return Member(self.args[0], *children)


def member(name: str, *indices: Expr) -> Member:
    """A state with no index is a member with no indices."""
    return Member(Sym(name), *indices)


def member_name(name: str, indices: Sequence[int]) -> str:
    """The name of a member once it is unrolled: P_3, S_1_2, and P_m1 for the index -1."""
    return "_".join([name, *(str(i).replace("-", "m") for i in indices)])


class IndexRange(NamedTuple):
    """low <= index <= high, both ends included. An end may hold sizes and earlier indices."""

    index: str  # type: ignore[assignment]  # It hides tuple.index, which is not used.
    low: Expr
    high: Expr  # INFINITY if there is no end

    @property
    def is_infinite(self) -> bool:
        return self.high == INFINITY


def level_places(patterns: Iterable[tuple[Member, Sequence[IndexRange]]]) -> set[tuple[str, int]]:
    """The names and places of the indices that some statement lets grow without end."""
    return {
        (state.name, place)
        for state, ranges in patterns
        for place, index in enumerate(state.indices)
        if any(r.is_infinite and r.index in symbols(index) for r in ranges)
    }


def level_indices(state: Member, places: Set[tuple[str, int]]) -> Sequence[Expr]:
    """The indices of a state without those of its phase. One with no level has them all."""
    own = [index for place, index in enumerate(state.indices) if (state.name, place) in places]
    return own or state.indices


@dataclass(frozen=True)
class RangedTransition:
    """A `Transition` for each value of the indices in `ranges`, of which there may be none."""

    source: Member
    target: Member
    weight: Expr
    clock: str | None = None
    restart: frozenset[str] = frozenset()
    ranges: tuple[IndexRange, ...] = ()
    location: Location | None = field(default=None, compare=False)
    pause: frozenset[str] = frozenset()

    @property
    def batch(self) -> IndexRange | None:
        """The range of a jump with no bound, as that of k is in P[n] -> P[n+k]."""
        own = symbols(self.source)
        return next((r for r in self.ranges if r.is_infinite and r.index not in own), None)


@dataclass(frozen=True)
class RangedValue:
    """`member` = `value` over `ranges`: one piece of a rate, or of the start."""

    member: Member
    value: Expr
    ranges: tuple[IndexRange, ...] = ()
    location: Location | None = field(default=None, compare=False)


@dataclass(frozen=True)
class RangedEquation:
    """A statement as written, for printing. `text` is in plain notation, without its ranges."""

    left: Expr
    right: Expr
    ranges: tuple[IndexRange, ...]
    text: str
    location: Location | None = field(default=None, compare=False)


@dataclass(frozen=True)
class RangedSystem:
    """What ranged statements say. Renewal equations give no `transitions` and no `start`.

    `sizes` are the independent parameters that must be whole numbers, because ranges or indices
    depend on them. `indexed` has the number of indices of each indexed name, rates included.
    `ages` is by the name of the state, without indices.
    """

    sizes: tuple[str, ...]
    indexed: Mapping[str, int]
    transitions: tuple[RangedTransition, ...]
    start: tuple[RangedValue, ...]
    rates: Mapping[str, tuple[RangedValue, ...]] = field(default_factory=dict)
    equations: tuple[RangedEquation, ...] = ()
    ages: Mapping[str, str] = field(default_factory=dict)
    is_infinite: bool = False
    is_steady: bool = False  # balance equations without a start
    # The measures with their sizes symbolic, in the terms of ranged_terms.py.
    measures: Mapping[str, Expr] = field(default_factory=dict)
    # The jumps of unbounded size, also of equations that give no `transitions`.
    batches: tuple[RangedTransition, ...] = ()
