"""What is known of sizes and indices: that they are whole numbers, and linear bounds on them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

from derive.algebra.identity import normal
from derive.model.expression import ONE, Add, Expr, Mul, Num, Sym, add, split_coefficient, terms_of
from derive.model.operators import Bound, Extremum, Iterated, Max, Min, whole_number
from derive.model.traversal import nodes, substitute, without_dependents

# A bound is proved by adding up at most this many known ones, which covers a double sum.
_MOST_COMBINED = 4


def multiplied_out(value: Expr) -> Expr:
    """A limit or an exponent without brackets: N - (n - 1) becomes N - n + 1."""
    terms = []
    for term in terms_of(value):
        coefficient, rest = split_coefficient(term)
        inner = terms_of(multiplied_out(rest)) if isinstance(rest, Add) else (rest,)
        terms += [coefficient * part for part in inner]
    total = terms_of(add(*terms))
    return add(*sorted(total, key=lambda t: (isinstance(t, Num), split_coefficient(t)[0] < 0)))


def at_index(value: Expr, index: Expr, new: Expr) -> Expr:
    """The value at another value of an index."""
    return tidied(substitute(value, {index: new}))


def tidied(value: Expr) -> Expr:
    """The value with no brackets inside its sums, other than those of products."""
    if not value.children or isinstance(value, Sym):
        return value
    rebuilt = value.rebuild([tidied(child) for child in value.children])
    if isinstance(rebuilt, Add) and all(_is_linear(term) for term in rebuilt.terms):
        return multiplied_out(rebuilt) if any(map(_has_bracket, rebuilt.terms)) else rebuilt
    return rebuilt


def _is_linear(term: Expr) -> bool:
    return not isinstance(split_coefficient(term)[1], Mul)


def _has_bracket(term: Expr) -> bool:
    return isinstance(split_coefficient(term)[1], Add)


def offset(first: Expr, second: Expr) -> int | None:
    """first - second, if that is one whole number at every size."""
    return whole_number(multiplied_out(without_dependents(first - second)))


def depends_on(value: Expr, index: Expr) -> bool:
    return index in nodes(value)


@dataclass(frozen=True)
class IndexBounds:
    """Each of `sizes` is a whole number from 1, and each of `known` is at least 0."""

    sizes: frozenset[Expr]
    known: tuple[Expr, ...] = ()

    def given(self, *values: Expr) -> IndexBounds:
        return replace(self, known=(*self.known, *values))

    def between(self, index: Expr, low: Expr, high: Expr) -> IndexBounds:
        return self.given(index - low, high - index)

    def inside(self, node: Iterated) -> IndexBounds:
        return self.between(node.index, node.low, node.high)

    def is_whole(self, value: Expr) -> bool:
        value = without_dependents(value)
        if isinstance(value, Mul) and (
            value.coefficient.denominator != 1 or any(n < 0 for _, n in value.powers)
        ):
            return False
        if isinstance(value, Add | Mul | Extremum):
            return all(map(self.is_whole, value.children))
        return value in self.sizes or isinstance(value, Bound) or whole_number(value) is not None

    def is_nonnegative(self, value: Expr) -> bool:
        """True is a proof; false means only that none was found."""
        value = normal(without_dependents(value))
        for term in terms_of(value):
            coefficient, rest = split_coefficient(term)
            if isinstance(rest, Min | Max):
                cases = (self.is_nonnegative(value - term + coefficient * x) for x in rest.args)
                return all(cases) if coefficient * rest.sign < 0 else any(cases)
        known = list(dict.fromkeys(without_dependents(bound) for bound in self.known))
        return any(
            self._is_evident(multiplied_out(value - add(*chosen)))
            for count in range(_MOST_COMBINED + 1)
            for chosen in combinations_with_replacement(known, count)
        )

    def _is_evident(self, value: Expr) -> bool:
        """Whether a value grows with each size, and is not negative where all of them are 1."""
        parts = [split_coefficient(term) for term in terms_of(value)]
        grows = all(rest == ONE or (rest in self.sizes and c > 0) for c, rest in parts)
        return grows and sum(c for c, _ in parts) >= 0

    def least(self, first: Expr, second: Expr) -> Expr:
        if self.is_nonnegative(second - first):
            return first
        return second if self.is_nonnegative(first - second) else Min.of(first, second)

    def greatest(self, first: Expr, second: Expr) -> Expr:
        if self.is_nonnegative(first - second):
            return first
        return second if self.is_nonnegative(second - first) else Max.of(first, second)
