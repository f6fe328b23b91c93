"""Indices and rates at given sizes. Each expression is compiled once, for all the members."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from math import prod
from typing import NamedTuple, TypeAlias

from derive.algebra.identity import normal
from derive.errors import DeriveError, Location, NotApplicableError, TooLargeError
from derive.language.expressions.scope import Names
from derive.language.models.indexed_laws import declare_member
from derive.language.text import input_limits
from derive.model.expression import (
    Add,
    Dependent,
    Expr,
    Mul,
    Num,
    Operand,
    Sym,
    add,
    expression,
    mul,
    power,
)
from derive.model.law_members import LawMember, OfMembers
from derive.model.operators import Iterated, Sum
from derive.model.ranged import IndexRange, Member, RangedSystem, RangedValue, member_name
from derive.model.records import LawDeclaration, Parameter
from derive.model.systems import SeriesTotal
from derive.model.traversal import nodes, substitute, symbols

Indices: TypeAlias = dict[str, int]
# Gives a Python number where it can, since indices are most of the work.
Compiled: TypeAlias = Callable[[Indices], Operand]

# An index that is past the beginning of every piece of a rate.
_FAR = 10**9


class State(NamedTuple):
    name: str
    indices: tuple[int, ...]

    def __str__(self) -> str:
        return member_name(self.name, self.indices)

    @property
    def written(self) -> str:
        return f"{self.name}[{', '.join(map(str, self.indices))}]" if self.indices else self.name


def where(indices: Indices) -> str:
    """The words that end a message about one member of a range."""
    listed = ", ".join(f"{name} = {value}" for name, value in indices.items())
    return f" (at {listed})" if listed else ""


def _plain(value: Expr) -> Operand:
    return value.value if type(value) is Num else value


class Values:
    """`top` stands for the end of an infinite range."""

    def __init__(
        self,
        ranged: RangedSystem,
        parameters: Mapping[str, Parameter],
        sizes: Mapping[str, int],
        top: int = 0,
        laws: Mapping[str, LawDeclaration] | None = None,
    ):
        self.laws = dict(laws or {})  # It gains the members of indexed laws as they are met.
        self.ranged, self.sizes, self.top = ranged, sizes, top
        self._parameters = Names((name, p.symbol) for name, p in parameters.items())
        self._compiled: dict[Expr, Compiled] = {}
        self._rates: dict[State, Operand] = {}
        self._offsets: dict[object, list[tuple[int, int]]] = {}
        self._open: list[State] = []
        self._spent = 0
        self.parameters = parameters
        self.totals: dict[SeriesTotal, None] = {}  # what the series that are met ask of the values
        self.location: Location | None = None  # of the statement that is being unrolled

    def error(self, cause: str, hint: str | None = None) -> DeriveError:
        return DeriveError(cause + self._at_sizes(), self.location, hint)

    def _at_sizes(self) -> str:
        return (
            ", when " + ", ".join(f"{n} = {v}" for n, v in self.sizes.items()) if self.sizes else ""
        )

    def too_large(self, what: str, most: int) -> TooLargeError:
        cause = f"a model may have at most {most:,} {what}, and this has more{self._at_sizes()}"
        return TooLargeError(cause, self.location)

    def value(self, node: Expr, indices: Indices) -> Expr:
        try:
            return expression(self.compiled(node)(indices))
        except ZeroDivisionError:
            raise self.error(f"this divides by zero{where(indices)}") from None

    def whole(self, node: Expr, indices: Indices) -> int:
        try:
            value = self.compiled(node)(indices)
        except ZeroDivisionError:
            value = None
        if type(value) is int:
            return value
        if isinstance(value, Fraction) and value.denominator == 1:
            return int(value)
        raise self.error(f"the index {node!r} is not a whole number{where(indices)}")

    def state(self, node: Member, indices: Indices) -> State:
        return State(node.name, tuple([self.whole(i, indices) for i in node.indices]))

    def law(self, name: str, indices: Indices) -> str:
        """The name of a law, or of the member that G[n] is at these indices."""
        if not isinstance(name, LawMember):
            return name
        found = self.state(name.member, indices)
        return declare_member(self.laws, *found) if found.name in self.laws else str(found)

    def span(self, found: IndexRange, indices: Indices) -> range:
        high = self.top if found.is_infinite else self.whole(found.high, indices)
        return range(self.whole(found.low, indices), high + 1)

    def count(self, ranges: Sequence[IndexRange], most: int, outer: Indices | None = None) -> int:
        """How many members the ranges have, or a number over `most`. Nothing is built."""
        if not ranges:
            return 1
        outer = outer or {}
        first, *rest = ranges
        span = self.span(first, outer)
        length = max(0, span.stop - span.start)
        if length > most or not length:
            return length
        if not any(first.index in symbols(r.low, r.high) for r in rest):
            return length * self.count(rest, most, outer)
        total = 0
        for value in span:
            total += max(1, self.count(rest, most, {**outer, first.index: value}))
            if total > most:
                break
        return total

    def members(self, ranges: Sequence[IndexRange], outer: Indices) -> Iterator[Indices]:
        if not ranges:
            yield outer
            return
        for value in self.span(ranges[0], outer):
            self._spent += 1
            if self._spent > input_limits.UNROLLED_TERMS:
                raise self.too_large("terms in its ranges and sums", input_limits.UNROLLED_TERMS)
            yield from self.members(ranges[1:], {**outer, ranges[0].index: value})

    def compiled(self, node: Expr) -> Compiled:
        found = self._compiled.get(node)
        if found is None:
            found = self._compiled[node] = self._compile(node)
        return found

    def _varies(self, node: Expr) -> bool:
        return any(
            isinstance(part, Member | Iterated)
            or (isinstance(part, Sym) and part.name not in self._parameters)
            for part in nodes(node)
        )

    def _compile(self, node: Expr) -> Compiled:
        if not self._varies(node) and not self.sizes.keys() & symbols(node):
            constant = _plain(node)
            if isinstance(node, Dependent) and not symbols(node):
                constant = _plain(node.definition)
            return lambda _: constant
        function = self._operation(node)
        if self._varies(node):
            return function
        fixed = function({})
        return lambda _: fixed

    def _operation(self, node: Expr) -> Compiled:
        if isinstance(node, Member):
            return lambda indices: self._rate(self.state(node, indices), indices)
        if isinstance(node, OfMembers):
            return lambda indices: self.compiled(
                node.spelt(lambda found: self.law(LawMember(found), indices))
            )(indices)
        if isinstance(node, Iterated):
            return lambda indices: self._written_out(node, indices)
        if isinstance(node, Dependent):
            return self.compiled(node.definition)
        if isinstance(node, Sym):
            name, size = node.name, self.sizes.get(node.name, node)
            return lambda indices: indices.get(name, size)
        parts = [self.compiled(child) for child in node.children]

        def added(indices: Indices) -> Operand:
            terms = [part(indices) for part in parts]
            return _plain(add(*terms)) if any(isinstance(t, Expr) for t in terms) else sum(terms)

        def multiplied(indices: Indices) -> Operand:
            assert isinstance(node, Mul)
            factors: list[Operand] = [
                part(indices) if n == 1 else power(part(indices), n)
                for part, (_, n) in zip(parts, node.powers, strict=True)
            ]
            if all(type(factor) is int for factor in factors):
                return prod(factors, start=node.coefficient)
            return _plain(mul(node.coefficient, *factors))

        def rebuilt(indices: Indices) -> Operand:
            children = [expression(part(indices)) for part in parts]
            return _plain(node.rebuild(children))

        if isinstance(node, Add):
            return added
        return multiplied if isinstance(node, Mul) else rebuilt

    def _written_out(self, node: Iterated, outer: Indices) -> Operand:
        found = IndexRange(node.index.name, node.low, node.high)
        if found.is_infinite and isinstance(node, Sum):
            term = substitute(node.body, {node.index: Sym(found.index)})
            return _plain(self.series(term, found.index, self.whole(node.low, outer), outer))
        if found.is_infinite:
            raise self.error("a product of rates must be finite")
        terms = [self.compiled(node.body)(indices) for indices in self.members([found], outer)]
        return _plain(add(*terms) if isinstance(node, Sum) else mul(*terms))

    def series(self, term: Expr, k: str, first: int, indices: Indices) -> Expr:
        """The sum of a term over k from `first` on."""
        from derive.algebra.series_tails import power_of_decay, ratios_of, tail

        general, begins = self._general(term, k, indices, 0)
        if (decay := power_of_decay(general)) is not None:
            what = (
                "its sum is infinite"
                if decay <= 1
                else "a batch with these weights has an infinite mean"
                if decay <= 2
                else "its sum converges too slowly to be taken"
            )
            hint = f"End the range of {k} at a parameter, and raise that."
            form = (
                f"falls only as 1 / {k}^{decay:g}" if decay > 0 else f"does not fall as {k} grows"
            )
            raise NotApplicableError(f"{term!r} {form}, so {what}", self.location, hint)
        settled = max(first, *begins) if begins else first
        early = self.members([IndexRange(k, Num(first), Num(settled - 1))], indices)
        for ratio in ratios_of(general):
            if isinstance(ratio, Num) and not -1 < ratio.value < 1:
                raise self.error(f"the sum of {term!r} over {k} is infinite")
            if not isinstance(ratio, Num):
                what = "the weights of a series do not fall:"
                self.totals[SeriesTotal("rate", what, 1 / (1 - ratio), self.location)] = None
        return add(*(self.value(term, at) for at in early), tail(general, settled))

    def _general(self, term: Expr, k: str, indices: Indices, depth: int) -> tuple[Expr, list[int]]:
        """The term in `SIZE` with each rate by its last piece, and the sizes at which those begin."""
        from derive.algebra.index_bounds import at_index
        from derive.algebra.series_tails import SIZE

        begins: list[int] = []
        known: dict[Expr, Expr] = {}
        for node in nodes(term):
            if not isinstance(node, Member) or k not in symbols(node):
                continue
            far = self.state(node, {**indices, k: _FAR})
            pieces = self.ranged.rates.get(node.name, ())
            found = [(p, at) for p in pieces if (at := self.match(p.member, p.ranges, far))]
            moving = [i for i in node.indices if k in symbols(i)]
            if (
                len(found) != 1
                or depth > 20
                or len(moving) > 1
                or k in symbols(normal(moving[0] - Sym(k)))
            ):
                raise self.error(
                    f"{node!r} must have one formula for all large {k}, since {k} has no end",
                    f"End the range of {k}, or give the rest, as in {node.name}_{k} = 0, {k} >= 4.",
                )
            piece, at = found[0]
            own = max(at, key=at.__getitem__)
            shift = at[own] - _FAR
            low = next(r.low for r in piece.ranges if r.index == own)
            inner, later = self._general(piece.value, own, at, depth + 1)
            begins += [begin - shift for begin in (self.whole(low, at), *later)]
            known[node] = at_index(inner, SIZE, SIZE + shift)
        marks: dict[Expr, Expr] = {node: Sym(f"rate {i}") for i, node in enumerate(known)}
        marked = substitute(substitute(term, marks), {Sym(k): Sym("batch size")})
        general = self.value(marked, indices)
        back = {marks[node]: value for node, value in known.items()}
        return substitute(general, {Sym("batch size"): SIZE} | back), begins

    def _rate(self, rate: State, needed_at: Indices) -> Operand:
        if rate in self._rates:
            return self._rates[rate]
        pieces = self.ranged.rates.get(rate.name, ())
        found = [(p, at) for p in pieces if (at := self._indices_of(p, rate)) is not None]
        if len(found) > 1:
            (first, _), (second, indices) = found[:2]
            self.location = second.location
            cause = f"{rate.written} is defined twice{where(indices)}"
            raise self.error(cause, f"The ranges overlap. The first is at {first.location}.")
        if not found:
            if str(rate) in self._parameters:
                return self.compiled(self._parameters[str(rate)])({})
            cause = f"{rate.written} is needed{where(needed_at)} but is not defined"
            raise self.error(cause, f"No range of {rate.name} has that index.")
        if rate in self._open or len(self._open) > input_limits.NESTING:
            raise self.error(f"{rate.written} is defined through itself, or too many other rates")
        self._open.append(rate)
        self._rates[rate] = self.compiled(found[0][0].value)(found[0][1])
        return self._rates[self._open.pop()]

    def _indices_of(self, piece: RangedValue, rate: State) -> Indices | None:
        return self.match(piece.member, piece.ranges, rate)

    def match(
        self, pattern: Member, ranges: tuple[IndexRange, ...], state: State
    ) -> Indices | None:
        """The values of the indices at which a pattern such as a[n+1] is this member, if any."""
        if len(pattern.indices) != len(state.indices):
            return None
        if (pattern, ranges) not in self._offsets:
            self._offsets[pattern, ranges] = self._offsets_in(pattern, ranges)
        indices: Indices = {}
        for found, (place, offset) in zip(ranges, self._offsets[pattern, ranges], strict=True):
            indices[found.index] = state.indices[place] - offset
            span = self.span(found, indices)
            value = indices[found.index]
            if value < span.start or (value >= span.stop and not found.is_infinite):
                return None
        return indices if self.state(pattern, indices).indices == state.indices else None

    def _offsets_in(self, pattern: Member, ranges: Sequence[IndexRange]) -> list[tuple[int, int]]:
        """For each index, its place in the pattern and what is added to it there."""
        zeros = dict.fromkeys((found.index for found in ranges), 0)
        offsets = []
        for found in ranges:
            places = [i for i, node in enumerate(pattern.indices) if found.index in symbols(node)]
            if not places:
                raise self.error(f"{pattern!r} does not have the index {found.index} of its range")
            offsets.append((places[0], self.whole(pattern.indices[places[0]], zeros)))
        return offsets


class Cut:
    """Where infinite ranges are cut off: the indices of states that may not pass `levels`."""

    def __init__(self, patterns: Sequence[tuple[Member, Sequence[IndexRange]]], levels: int):
        self.levels = levels
        self._places: set[tuple[str, int]] = set()
        for pattern, ranges in patterns:
            infinite = {found.index for found in ranges if found.is_infinite}
            for place, index in enumerate(pattern.indices):
                if infinite.intersection(symbols(index)):
                    self._places.add((pattern.name, place))

    def lowered(self, state: State) -> State:
        if not self._places or max(state.indices, default=0) <= self.levels:
            return state
        indices = (
            min(index, self.levels) if (state.name, place) in self._places else index
            for place, index in enumerate(state.indices)
        )
        return State(state.name, tuple(indices))


def in_order(states: Sequence[State]) -> list[State]:
    """By their indices, so that neighbours stay close; then in the order of their names."""
    return sorted(states, key=lambda state: state.indices)
