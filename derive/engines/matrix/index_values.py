"""The values of a ranged model's expressions at given indices, exact where they are rational."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from derive.engines.matrix.far_values import INDEX, Far, OutOfReachError, Shape, exact, whole
from derive.model.expression import INFINITY, Add, Call, Exp, Expr, Mul, Named, Pow, Sym, Term
from derive.model.operators import Binomial, Bound, Extremum, Iterated, Mass, Sum
from derive.model.ranged import IndexRange, Member, RangedValue
from derive.model.ranged_terms import RangedTerm
from derive.model.traversal import nodes, symbols
from derive.numeric.exact import Exact
from derive.numeric.point import FUNCTIONS, Point
from derive.runtime.core.arrays import Values
from derive.runtime.distributions.whole_laws import law_mass

# An index is a whole number, or a `Far` for all large ones.
Indices: TypeAlias = Mapping[str, Values]
Compiled: TypeAlias = Callable[[Indices], Values]

# A rational power is not taken exactly beyond this exponent.
_MOST_EXACT_POWER = 2000


class IndexValues:
    """Each expression is turned into a function once, with what has no index worked out.

    A `Far` value holds for the indices from `since` on. `is_exact` falls once a float is used.
    """

    def __init__(self, point: Point):
        assert point.model.ranged is not None
        self.point, self.ranged = point, point.model.ranged
        self.since: float = -math.inf
        self.is_exact = True
        self._exact = Exact(point.setting)
        self._compiled: dict[Expr, Compiled] = {}

    def __call__(self, node: Expr, indices: Indices) -> Values:
        return self.compiled(node)(indices)

    def compiled(self, node: Expr) -> Compiled:
        found = self._compiled.get(node)
        if found is None:
            if any(map(self._varies, nodes(node))):
                found = self._compile(node)
            else:
                value = self._constant(node)
                found = lambda _: value  # noqa: E731
            self._compiled[node] = found
        return found

    def instances(
        self, ranges: Sequence[IndexRange], known: Indices, far: Values = INDEX
    ) -> Iterator[Indices]:
        """Each combination of the finite indices, with `far` for one that has no end."""
        if not ranges:
            yield known
            return
        first, rest = ranges[0], ranges[1:]
        low = whole(self(first.low, known))
        if not first.is_infinite:
            for i in range(low, whole(self(first.high, known)) + 1):
                yield from self.instances(rest, {**known, first.index: i}, far)
        elif self._is_at_least(far, low):
            yield from self.instances(rest, {**known, first.index: far}, far)

    def rounded(self, value: Values) -> Values:
        self.is_exact = False
        return float(value)

    def _varies(self, node: Expr) -> bool:
        if isinstance(node, Sym):
            is_declared = node.name in self.point.model.parameters or self._is_law(node.name)
            return isinstance(node, Bound) or not is_declared
        return isinstance(node, Member | RangedTerm | Term)

    def _is_law(self, name: str) -> bool:
        return name in self.point.model.laws

    def _constant(self, node: Expr) -> Values:
        try:
            value = self._exact(node)
        except LookupError:
            return self.rounded(self.point(node))
        return value.numerator if value.denominator == 1 else value

    def _compile(self, node: Expr) -> Compiled:
        match node:
            case Sym(name=name):
                return lambda indices: _index(indices, name)
            case Named():
                return self.compiled(node.definition)
            case Add():
                first, *terms = map(self.compiled, node.terms)
                return lambda indices: sum([term(indices) for term in terms], first(indices))
            case Mul():
                return self._product(node)
            case Member():
                return lambda indices: self._rate(node, indices)
            case Iterated():
                return lambda indices: self._iterated(node, indices)
            case Mass():
                return lambda indices: self._mass(node.law, self(node.argument, indices))
            case Call() if type(node) in FUNCTIONS:
                parts = list(map(self.compiled, node.args))
                return lambda indices: self._call(node, [part(indices) for part in parts])
        raise OutOfReachError(f"{node!r} is not made of long-run probabilities and frequencies")

    def _product(self, node: Mul) -> Compiled:
        factors = [(self.compiled(base), n) for base, n in node.powers]

        def product(indices: Indices) -> Values:
            value: Values = node.coefficient
            for factor, n in factors:
                value = value * (factor(indices) if n == 1 else exact(factor(indices)) ** n)
            return value

        return product

    def _iterated(self, node: Iterated, indices: Indices) -> Values:
        if node.high == INFINITY:
            raise OutOfReachError("a rate has a sum with no end")
        body, name = self.compiled(node.body), node.index.name
        low, high = whole(self(node.low, indices)), whole(self(node.high, indices))
        parts = (body({**indices, name: i}) for i in range(low, high + 1))
        return sum(parts) if isinstance(node, Sum) else math.prod(parts)

    def _mass(self, law: str, size: Values) -> Values:
        if isinstance(size, Far):
            raise OutOfReachError("a rate or a weight has the mass of a law at the level")
        return self.rounded(law_mass(self.point.law(law), float(size)))

    def _call(self, node: Call, args: Sequence[Values]) -> Values:
        if isinstance(node, Extremum):
            best = args[0]
            for other in args[1:]:
                if self._is_at_least(other, best) == (node.sign > 0):
                    best = other
            return best
        if isinstance(node, Pow):
            return self._power(*args)
        if isinstance(node, Binomial) and isinstance(args[1], int) and args[1] >= 0:
            falling = math.prod(args[0] + -i for i in range(args[1]))
            return falling * Fraction(1, math.factorial(args[1]))
        if isinstance(node, Exp) and isinstance(args[0], Far):
            ratio, factor = (self.rounded(math.exp(x)) for x in args[0].line())
            return _geometric(factor, ratio)
        return self._function(type(node), args)

    def _function(self, kind: type[Expr], args: Sequence[Values]) -> Values:
        if any(isinstance(x, Far) for x in args):
            raise OutOfReachError("a value is not a polynomial in the level")
        return self.rounded(FUNCTIONS[kind](*map(float, args)))

    def _power(self, base: Values, exponent: Values) -> Values:
        if isinstance(exponent, Far):
            slope, intercept = exponent.line()
            if isinstance(base, Far):
                raise OutOfReachError("a value is not a polynomial in the level")
            if base == 0 and slope > 0:
                self.since = max(self.since, math.floor(-exact(intercept) / slope) + 1)
                return 0
            return _geometric(self._power(base, intercept), self._ratio(base, slope))
        is_whole = isinstance(exponent, int | Fraction) and exponent % 1 == 0
        return self._whole_power(base, int(exponent)) if is_whole else self._real(base, exponent)

    def _ratio(self, base: Values, slope: Values) -> Values:
        if not isinstance(base, int | float | Fraction):
            raise OutOfReachError("a probability is raised to the power of the level")
        return exact(base) ** int(slope) if slope % 1 == 0 else self._real(base, slope)

    def _real(self, base: Values, exponent: Values) -> Values:
        return self._function(Pow, [base, exponent])

    def _whole_power(self, base: Values, exponent: int) -> Values:
        if abs(exponent) > _MOST_EXACT_POWER and not isinstance(base, Far):
            return self._real(base, exponent)
        return exact(base) ** exponent

    def _is_at_least(self, value: Values, other: Values) -> bool:
        if not isinstance(value, Far) and not isinstance(other, Far):
            return bool(value >= other)
        gap = value + -1 * other
        if not isinstance(gap, Far):
            return bool(gap >= 0)
        sign, since = gap.sign()
        self.since = max(self.since, since)
        return sign > 0

    def _rate(self, node: Member, indices: Indices) -> Values:
        """The value of a rate such as a[7], from the piece that covers it."""
        place = [self(index, indices) for index in node.indices]
        for piece in self.ranged.rates.get(node.name, ()):
            if (own := self._covering(piece, place)) is not None:
                return self(piece.value, own)
        raise OutOfReachError(f"{node!r} is not defined at every level")

    def _covering(self, piece: RangedValue, place: Sequence[Values]) -> Indices | None:
        zeros = {r.index: 0 for r in piece.ranges}
        own: dict[str, Values] = dict(zeros)
        pairs = list(zip(piece.member.indices, place, strict=True))
        for index, value in pairs:
            own |= {name: value + -self(index, zeros) for name in symbols(index) if name in zeros}
        for index, value in pairs:
            gap = value + -1 * self(index, own)
            if isinstance(gap, Far):
                self.since = max(self.since, gap.sign()[1] + 1)
            if gap != 0:
                return None
        for r in piece.ranges:
            if not self._is_at_least(own[r.index], self(r.low, own)):
                return None
            if not r.is_infinite and self._is_at_least(own[r.index], self(r.high, own) + 1):
                return None
        return own


def _index(indices: Indices, name: str) -> Values:
    if name not in indices:
        raise OutOfReachError(f"a value depends on {name}")
    return indices[name]


def _geometric(factor: Values, ratio: Values) -> Values:
    """factor ratio^n."""
    if not math.isfinite(ratio):
        raise OutOfReachError("a power of the level has no value")
    return Far({Shape(0, Fraction(ratio)): 1}) * factor
