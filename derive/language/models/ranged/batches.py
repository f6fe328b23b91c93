"""Jumps of unbounded size: their form, their tails past a cut, and the totals of their masses."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from derive.algebra.identity import is_zero, normal, shortest
from derive.algebra.index_bounds import at_index
from derive.algebra.series_tails import from_first_terms, is_series
from derive.algebra.summation import powers_of
from derive.errors import DeriveError, Location, NotApplicableError
from derive.language.models.ranged.values import Cut, Indices, State, Values
from derive.model.expression import INFINITY, ONE, ZERO, Expr, Num, Sym, add
from derive.model.law_members import LawMember
from derive.model.operators import Bound, Mass, Max, Min, Sum
from derive.model.ranged import IndexRange, Member, RangedTransition
from derive.model.systems import Diagram, SeriesTotal, Transition
from derive.model.traversal import nodes, size, substitute, symbols, without_dependents
from derive.runtime.core.arrays import SUM_SLACK

# Indexed names that stand for a rate of each size, and so need not add up to 1.
_RATE_NAME = re.compile(r"(?i)lambda|lam|λ")
_FORMS = "With k >= 1, a jump may lead from P[n] to P[n+k], P[min(n+k, N)] or P[max(n-k, 0)]."


def without_caps(move: RangedTransition) -> list[RangedTransition]:
    """A jump to min(n + k, N) or to max(n - k, 0), as those that end short of the cap and the rest."""
    batch = move.batch
    places = [i for i in move.target.indices if batch and batch.index in symbols(i)]
    if batch is None or len(places) != 1 or not isinstance(capped := places[0], Min | Max):
        return [move]
    k, sign = Sym(batch.index), 1 if isinstance(capped, Min) else -1
    cap, *free = sorted(capped.args, key=lambda x: k.name in symbols(x))
    room = normal(sign * (cap - free[0]) + k)
    if len(free) != 1 or k.name in symbols(cap, room):
        return [move]
    others = tuple(r for r in move.ranges if r != batch)

    def leading(index: Expr, sizes: IndexRange) -> RangedTransition:
        target = move.target.rebuild([index if i == capped else i for i in move.target.indices])
        assert isinstance(target, Member)
        return replace(move, target=target, ranges=(*others, sizes))

    short, long = batch._replace(high=normal(room - 1)), batch._replace(low=Max.of(batch.low, room))
    return [leading(free[0], short), leading(cap, long)]


def with_series_summed(move: RangedTransition) -> RangedTransition:
    """A jump whose endless index is in its weight alone, as one jump with the sum for its weight.

    Any other endless index that the source lacks must be that of a batch.
    """
    while batch := move.batch:
        others = tuple(r for r in move.ranges if r != batch)
        laws = [
            n.member for n in (move.clock, *move.restart, *move.pause) if isinstance(n, LawMember)
        ]
        k = Sym(batch.index)
        if k.name in symbols(*laws, *(end for r in others for end in (r.low, r.high))):
            cause = (
                f"{k} has no end and is no index of {move.source!r}, so no law or range may have it"
            )
            raise NotApplicableError(cause, move.location, _FORMS)
        places = [index for index in move.target.indices if k.name in symbols(index)]
        if not places:
            bound = Bound(k.name)
            weight = Sum(substitute(move.weight, {k: bound}), bound, batch.low, INFINITY)
            move = replace(move, weight=weight, ranges=others)
            continue
        if len(places) > 1 or k.name in symbols(normal(places[0] - k)):
            cause = (
                f"{k} has no end, so it must be added to one index, and {move.target!r} is not so"
            )
            raise NotApplicableError(cause, move.location, _FORMS)
        if replace(move, ranges=others).batch:
            cause = "a jump may have only one endless index that its source lacks"
            raise NotApplicableError(cause, move.location, _FORMS)
        return _from_level(move, batch, places[0])
    return move


def _from_level(move: RangedTransition, batch: IndexRange, level: Expr) -> RangedTransition:
    """P[n] -> P[m] for m >= n + 1, as P[n] -> P[n+m] for m >= 1."""
    for n in (Sym(r.index) for r in move.ranges if r.is_infinite and r.index in symbols(batch.low)):
        if n.name not in symbols(level, normal(batch.low - n)):
            k = Sym(batch.index)
            target, weight = (at_index(part, k, n + k) for part in (move.target, move.weight))
            assert isinstance(target, Member)
            ranges = tuple(
                r._replace(low=normal(r.low - n)) if r == batch else r for r in move.ranges
            )
            return replace(move, target=target, weight=weight, ranges=ranges)
    return move


class Batches:
    """The batches of one unrolling."""

    def __init__(self, values: Values, cut: Cut):
        self.values, self.cut = values, cut
        self._wholes: dict[str, Expr] = {}

    def sources(self, move: RangedTransition) -> Iterator[tuple[State, Indices, range]]:
        """Each source that is kept, with its indices and the sizes that end below the cut."""
        values, batch = self.values, move.batch
        assert batch is not None
        values.location = move.location
        level = next(index for index in move.target.indices if batch.index in symbols(index))
        for indices in values.members([r for r in move.ranges if r != batch], {}):
            source = values.state(move.source, indices)
            if self.cut.lowered(source) == source:
                low = values.whole(batch.low, indices)
                end = self.cut.levels - values.whole(level, {**indices, batch.index: 0})
                yield source, indices, range(low, max(low, end))

    def jumps(self, move: RangedTransition) -> Iterator[tuple[Indices, Expr]]:
        """The indices and the weight of each jump. The last out of a state has all that are longer."""
        if move.batch is None:
            for indices in self.values.members(move.ranges, {}):
                source = self.values.state(move.source, indices)
                if self.cut.lowered(source) == source:
                    yield indices, self.values.value(move.weight, indices)
            return
        k = move.batch.index
        used = symbols(move.weight)
        weights: dict[tuple[int, ...], Expr] = {}
        for _, indices, sizes in self.sources(move):
            key = tuple(value for name, value in indices.items() if name in used)
            for at in self.values.members(
                [IndexRange(k, Num(sizes.start), Num(sizes.stop - 1))], indices
            ):
                if (weight := weights.get((*key, at[k]))) is None:
                    weight = weights[(*key, at[k])] = self.values.value(move.weight, at)
                yield at, weight
            yield (
                {**indices, k: sizes.stop},
                self.values.series(move.weight, k, sizes.stop, indices),
            )

    def check_masses(self, move: RangedTransition) -> None:
        """Refuse the mass function of a batch, if it has one by name, unless its total is 1."""
        factor, function = mass_function(move)
        if isinstance(function, Member) and (factor != ONE or move.clock):
            self.total_of(function.name)

    def total_of(self, name: str) -> Expr:
        """The sum of an indexed name over all its pieces, which must be 1."""
        if name in self._wholes:
            return self._wholes[name]
        values, parts = self.values, []
        before, pieces = values.location, values.ranged.rates.get(name, ())
        for piece in pieces:
            values.location = piece.location
            if piece.ranges and (span := piece.ranges[0]).is_infinite:
                parts.append(
                    self.values.series(piece.value, span.index, values.whole(span.low, {}), {})
                )
            else:
                parts += [values.value(piece.value, at) for at in values.members(piece.ranges, {})]
        for parameter in values.parameters:
            if found := re.fullmatch(rf"{re.escape(name)}_?(\d+)", parameter):
                state = State(name, (int(found[1]),))
                if all(values.match(p.member, p.ranges, state) is None for p in pieces):
                    parts.append(values.value(values.parameters[parameter].symbol, {}))
        total = self._wholes[name] = shortest(from_first_terms(add(*parts)))
        if not is_zero(total - 1):
            self._require_one(f"the mass function {name}", total, values.location)
        values.location = before
        return total

    def _require_one(self, what: str, total: Expr, location: Location | None) -> None:
        given = {n: p.value for n, p in self.values.parameters.items() if p.value is not None}
        try:
            number = substitute(
                without_dependents(total), {Sym(n): Num(v) for n, v in given.items()}
            )
        except ZeroDivisionError:
            number = total
        if isinstance(number, Num) and abs(Fraction(number.value) - 1) > SUM_SLACK:
            shown = f"{float(number.value):.12g}"
            shown = shown if number == total else f"{total!r}, which is {shown}"
            hint = (
                "Check its formula, and the size at which it begins. Rates for each size need not "
                "add up to 1: name them lambda_k."
            )
            raise DeriveError(f"{what} adds up to {shown}, not 1", location, hint)
        self.values.totals[SeriesTotal("one", f"{what} has a wrong sum:", total, location)] = None

    def with_whole_branches(
        self, diagram: Diagram, ways: Mapping[tuple[str, str], Mapping[RangedTransition, Indices]]
    ) -> Diagram:
        """The diagram to check, where the branches of these clocks are added up as far as they can be."""
        if not ways:
            return diagram
        branches: dict[tuple[str, str], list[Transition]] = {way: [] for way in ways}
        moves: list[Transition] = []
        for move in diagram.transitions:
            branches.get((move.source, move.clock or ""), moves).append(move)
        for way, own in branches.items():
            total = 1 - self.unexplained(1 - add(*(move.weight for move in own)), ONE, ways[way])
            moves += [replace(m, weight=ZERO if i else total) for i, m in enumerate(own)]
        return replace(diagram, transitions=tuple(moves))

    def unexplained(
        self, gap: Expr, leaving: Expr, moves: Mapping[RangedTransition, Indices]
    ) -> Expr:
        """What leaves a state less what arrives, given that the masses of these batches add up to 1.

        What only values can show joins the totals that they must meet.
        """
        rest = shortest(from_first_terms(gap))
        if rest == ZERO:
            return ZERO
        missing: dict[Expr, None] = {}
        wanted: list[SeriesTotal] = []
        for move, indices in moves.items():
            factor, function = mass_function(move)
            if isinstance(function, Mass):
                total = 1 - Mass(Sym(function.law), ZERO)
                what = f"{function.law} cannot be 0 here:"
                wanted.append(SeriesTotal("one", what, total, move.location))
            elif isinstance(function, Member):
                total = self.total_of(function.name)
            else:
                continue
            missing[self.values.value(factor, indices) * (1 - total)] = None
        other = shortest(from_first_terms(gap - add(*missing)))
        if other == ZERO or size(other) < size(rest):
            self.values.totals |= dict.fromkeys(wanted)
            rest = other
        if any(map(is_series, nodes(rest))):
            what = "a state's flows do not balance: their ratio"
            place = next(iter(moves)).location
            self.values.totals[SeriesTotal("one", what, shortest(1 - rest / leaving), place)] = None
            return ZERO
        return rest


def is_unbounded(move: RangedTransition) -> bool:
    """Whether a move is a batch, or has the sum of a series in its weight."""
    return bool(move.batch) or any(map(is_series, nodes(move.weight)))


def mass_function(move: RangedTransition) -> tuple[Expr, Expr | None]:
    """A weight as a factor without k times a mass function, which is mass(X, k) or one like c_k."""
    weight, k = move.weight, move.batch.index if move.batch else ""
    for node in nodes(weight) if not k else ():
        if isinstance(node, Sum) and is_series(node):
            k = node.index.name
            weight = substitute(weight, {node: substitute(node.body, {node.index: Sym(k)})})
            break
    varying = [(base, n) for base, n in powers_of(weight) if k in symbols(base)]
    if len(varying) != 1 or varying[0][1] != 1:
        return weight, None
    function = varying[0][0]
    if isinstance(function, Member) and len(function.indices) == 1:
        return (weight, None) if _RATE_NAME.match(function.name) else (weight / function, function)
    return (weight / function, function) if isinstance(function, Mass) else (weight, None)
