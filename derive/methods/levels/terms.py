"""The long-run values of a measure's probabilities, frequencies and sums over the levels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from math import factorial
from typing import NamedTuple

from derive.algebra.calculus import differentiate
from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import reduced
from derive.methods.levels.choice import AnySolution
from derive.methods.levels.equations import Kind, Unknown, Z
from derive.methods.levels.powers import Argument, binomial_coefficients, geometric_parts
from derive.methods.levels.process import Move, Phase, State, refusal
from derive.methods.levels.reading import LEVEL, MOST_LOW_LEVELS, LevelReader
from derive.methods.levels.solution import BUDGET
from derive.model.expression import INFINITY, ONE, ZERO, Call, Expr, Num, Pow, Sym, T, Term, add
from derive.model.operators import Average, Elementary, Max, Min, Sum
from derive.model.ranged import Member
from derive.model.ranged_terms import (
    Arrow,
    Clock,
    Each,
    Listing,
    RangedFrequency,
    RangedLeaving,
    RangedProbability,
    RangedTerm,
)
from derive.model.traversal import nodes, substitute


class _Item(NamedTuple):
    """A member, an arrow or a clock. With `low`, one for each LEVEL from there on."""

    what: Expr
    low: int | None

    @property
    def members(self) -> list[Member]:
        ends = self.what.args if isinstance(self.what, Arrow) else [self.what]
        return [end for end in ends if isinstance(end, Member)]


def is_constant(value: Expr) -> bool:
    return not any(isinstance(node, RangedTerm | Term) or node == T for node in nodes(value))


def require_limit(node: Expr) -> None:
    """Refuse an operation that does not carry over from functions of time to their limits."""
    is_call = isinstance(node, Call) and not isinstance(node, Elementary | Min | Max)
    if is_call or node == T or isinstance(node, Term):
        raise refusal("the measure is not made of long-run probabilities and frequencies")


class LevelTerms:
    """Values are in terms of the free boundary unknowns of the solution.

    The z of a weight z^n is an `Argument` in them, unless it is `known` to be 0 or 1. `series` has
    each such z with the generating function that is taken there.
    """

    def __init__(
        self, reader: LevelReader, solution: AnySolution, known: Mapping[Expr, Expr] | None = None
    ):
        self.reader, self.solution, self.process = reader, solution, solution.process
        self._known = known or {}
        self.series: list[tuple[Expr, Expr]] = []

    def limit(self, node: Expr) -> Expr:
        if is_constant(node):
            return self.reader.at_level(node)
        match node:
            case RangedProbability():
                items = self._items(node)
                return self._total(Kind.PROBABILITY, partial(self._indicator, items), items)
            case RangedFrequency():
                items = self._items(node)
                return self._frequency(partial(self._is_listed, items), items)
            case RangedLeaving():
                items = self._items(node)
                return self._frequency(partial(self._leaves, items), items)
            case Sum() if node.high == INFINITY:
                body = substitute(node.body, {node.index: LEVEL})
                return self._sum(body, self.reader.whole(node.low))
            case Average(argument):
                return self.limit(argument)
        require_limit(node)
        return node.rebuild([self.limit(child) for child in node.children])

    def _items(self, term: RangedTerm) -> list[_Item]:
        def spread(item: Expr, low: int | None) -> Iterator[_Item]:
            if isinstance(item, Listing):
                for part in item.args:
                    yield from spread(part, low)
            elif not isinstance(item, Each):
                yield _Item(item, low if LEVEL in nodes(item) else None)
            elif low is None and item.high == INFINITY:
                body = substitute(item.body, {item.index: LEVEL})
                yield from spread(body, self.reader.whole(item.low))
            else:
                raise refusal("a range of the measure depends on the level")

        return [found for item in term.args for found in spread(item, None)]

    def _offset(self, member: Member) -> int:
        level = self.reader.level(member)
        if level is None:
            raise refusal(f"{member.name} has no levels to sum over")
        return self.reader.whole(level - LEVEL)

    def _matches(self, item: _Item, states: Sequence[State]) -> bool:
        at: dict[Expr, Expr] = {}
        if item.low is not None:
            offsets, level = list(map(self._offset, item.members)), states[0].level
            if level is None or level - offsets[0] < item.low:
                return False
            at[LEVEL] = Num(level - offsets[0])
        return [self.reader.state(member, at) for member in item.members] == list(states)

    def _indicator(self, items: Sequence[_Item], state: State) -> Expr:
        return ONE if any(self._matches(item, [state]) for item in items) else ZERO

    def _is_listed(self, items: Sequence[_Item], move: Move) -> bool:
        return any(
            item.what.law == move.law
            if isinstance(item.what, Clock)
            else self._matches(item, [move.source, move.target])
            for item in items
        )

    def _leaves(self, items: Sequence[_Item], move: Move) -> bool:
        return self._indicator(items, move.source) - self._indicator(items, move.target) == ONE

    def _frequency(self, is_counted: Callable[[Move], bool], items: Sequence[_Item]) -> Expr:
        def weight(is_ending: bool, state: State) -> Expr:
            moves = filter(is_counted, self.process.moves(state))
            return add(*(move.weight for move in moves if bool(move.clock) == is_ending))

        by_rates = self._total(Kind.PROBABILITY, partial(weight, False), items)
        return by_rates + self._total(Kind.ENDING, partial(weight, True), items)

    def _total(self, kind: Kind, weight: Callable[[State], Expr], items: Sequence[_Item]) -> Expr:
        """A sum over all states, whose weight stays the same above the levels that `items` name."""
        named = [
            self.reader.state(member, {LEVEL: Num(item.low or 0)}).level or 0
            for item in items
            for member in item.members
        ]
        since = max([self.process.top, *named]) + self.process.deepest_fall + 1
        polynomials = {phase: weight(State(phase, since)) for phase in self.process.phases}
        return self._weighted(kind, weight, polynomials, since)

    def _sum(self, body: Expr, low: int) -> Expr:
        """The sum from LEVEL = low of states' probabilities with weights."""
        try:
            weights = collect(body, lambda node: isinstance(node, RangedTerm))
        except NotPolynomialError:
            weights = {ONE: body}
        parts = []
        for term, weight in weights.items():
            if not isinstance(term, RangedProbability) or not is_constant(weight):
                raise refusal("a term of the sum is not a multiple of a probability")
            for item in dict.fromkeys(term.items):
                if not isinstance(item, Member):
                    raise refusal("a range of the measure depends on the level")
                offset = self._offset(item)
                shifted = substitute(weight, {LEVEL: LEVEL - offset})
                parts.append(self._over_phase(self.reader.phase(item), shifted, low + offset))
        return add(*parts)

    def _over_phase(self, phase: Phase, weight: Expr, low: int) -> Expr:
        """The sum from the level `low` of a phase's probabilities with a weight."""
        parts = []
        for ratio, factor in geometric_parts(weight, LEVEL).items():
            if self._known.get(ratio, ratio) == ZERO:
                return self._at_zero(phase, weight, low, ratio)
            z = ONE if self._known.get(ratio, ratio) == ONE else Argument(ratio)
            own = substitute(factor, {ratio: z}) if isinstance(ratio, Sym) else factor
            parts.append(self._with_power(phase, own, low, z))
        return add(*parts)

    def _at_zero(self, phase: Phase, weight: Expr, low: int, ratio: Expr) -> Expr:
        """With the weight 0^(n + b), only the levels up to -b count."""
        powers = [node for node in nodes(weight) if isinstance(node, Pow) and node.base == ratio]
        if len(powers) != 1 or len(geometric_parts(weight, LEVEL)) > 1:
            raise refusal("the weight of a level holds several powers, and one is of 0")
        last = -self.reader.whole(powers[0].exponent - LEVEL)
        parts = []
        for level in range(low, last + 1):
            factor = self.reader.at_level(substitute(weight / powers[0], {LEVEL: Num(level)}))
            if factor != ZERO:
                own = substitute(factor, {ratio: ZERO}) * ZERO ** (level - last)
                parts.append(own * self.solution.at_level(Kind.PROBABILITY, State(phase, level)))
        return add(*parts)

    def _with_power(self, phase: Phase, weight: Expr, low: int, z: Expr) -> Expr:
        def weight_of(state: State) -> Expr:
            if state.phase != phase or state.level is None or state.level < low:
                return ZERO
            return self.reader.at_level(substitute(weight, {LEVEL: Num(state.level)}))

        polynomial, since = self.reader.eventually(weight, low)
        polynomials = {phase: polynomial} if phase in self.process.phases else {}
        return self._weighted(Kind.PROBABILITY, weight_of, polynomials, since, z)

    def _binomial_moment(self, function: Unknown, k: int, z: Expr) -> Expr:
        """The sum of binomial(n, k) z^n p_n, which is z^k P^(k)(z) / k!."""
        if not isinstance(z, Argument):
            return self.solution.coefficient(function, k)
        value = self.solution.functions[function]
        self.series.append((z.value, value))
        for _ in range(k):
            value = differentiate(value, Z)
        return z**k * substitute(value, {Z: z}) / factorial(k)

    def _weighted(
        self,
        kind: Kind,
        weight: Callable[[State], Expr],
        polynomials: dict[Phase, Expr],
        since: int,
        z: Expr = ONE,
    ) -> Expr:
        """The means of the `polynomials`, corrected below the level from which they are the weight.

        Each level n also has the weight z^n.
        """
        if since > 2 * MOST_LOW_LEVELS:
            raise refusal("the measure singles out a level that is too high")
        parts = [
            difference * self._binomial_moment(Unknown(kind, phase), k, z)
            for phase, polynomial in polynomials.items()
            for k, difference in enumerate(binomial_coefficients(polynomial, LEVEL))
            if difference != ZERO
        ]
        for state in self.process.states_up_to(max(since, self.process.last_irregular))[::-1]:
            gap = weight(state)
            if self.process.is_summed(state):
                polynomial = polynomials.get(state.phase, ZERO)
                gap = reduced(gap - substitute(polynomial, {LEVEL: Num(state.level or 0)}), BUDGET)
            if gap != ZERO:
                parts.append(gap * z ** (state.level or 0) * self.solution.at_level(kind, state))
        return add(*parts)
