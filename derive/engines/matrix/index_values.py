"""The values of a ranged model's expressions at given indices, exact where they are rational."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from derive.engines.matrix.far_values import (
    INDEX,
    Far,
    OutOfReachError,
    Shape,
    exact,
    series_from,
    terms_of,
    whole,
)
from derive.model.expression import INFINITY, Add, Call, Exp, Expr, Mul, Named, Pow, Sym, Term
from derive.model.operators import Binomial, Bound, Extremum, Factorial, Iterated, Mass, Sum
from derive.model.ranged import IndexRange, Member, RangedValue
from derive.model.ranged_terms import RangedTerm
from derive.model.records import Distribution
from derive.model.traversal import nodes, symbols
from derive.numeric.exact import Exact
from derive.numeric.point import FUNCTIONS, Point
from derive.runtime.core.arrays import Values
from derive.runtime.distributions.whole_laws import WholeLaw, law_mass, whole_parts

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
                if len(terms) == 1:
                    return lambda indices: first(indices) + terms[0](indices)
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
            """Floats come last, since a^k / k! may be a float where a^k is none."""
            value: Values = node.coefficient
            inexact: Values = None
            for factor, n in factors:
                part = factor(indices) if n == 1 else exact(factor(indices)) ** n
                if isinstance(part, float):
                    inexact = part if inexact is None else inexact * part
                else:
                    value = part if value == 1 else value * part
            return value if inexact is None else value * inexact

        return product

    def _iterated(self, node: Iterated, indices: Indices) -> Values:
        if node.high == INFINITY:
            return self._series(node, indices)
        body, name = self.compiled(node.body), node.index.name
        low, high = whole(self(node.low, indices)), whole(self(node.high, indices))
        parts = (body({**indices, name: i}) for i in range(low, high + 1))
        return sum(parts) if isinstance(node, Sum) else math.prod(parts)

    def _series(self, node: Iterated, indices: Indices) -> Values:
        if not isinstance(node, Sum) or any(isinstance(i, Far) for i in indices.values()):
            raise OutOfReachError("a product has no end, or two sums have none")
        body, name = self.compiled(node.body), node.index.name
        outer, low = self.since, whole(self(node.low, indices))
        self.since = low
        terms = terms_of(body({**indices, name: INDEX}))
        first, self.since = int(self.since), outer
        if first - low > _MOST_EXACT_POWER:
            raise OutOfReachError("a sum with no end takes its last form too late")
        early = sum(body({**indices, name: n}) for n in range(low, first))
        return early + sum(c * series_from(first, shape) for shape, c in terms.items() if c != 0)

    def _mass(self, name: str, size: Values) -> Values:
        law, given = self.point.law(name), self.point.setting.law(name)
        if isinstance(given, Distribution) and given.family == "geometric":
            p = self(given.arguments[0], {})
            if isinstance(size, Far) or size % 1 == 0:
                return p * self._power(1 - p, size + -1) if self._is_at_least(size, 1) else 0
        if not isinstance(size, Far):
            return self.rounded(law_mass(law, float(size)))
        total: Values = 0
        for weight, delay, part in whole_parts(law):
            is_geometric = getattr(part, "family", "") == "geometric"
            if isinstance(part, WholeLaw) and not is_geometric:
                raise OutOfReachError(f"the masses of {name} are not geometric")
            if not self._is_at_least(
                size, delay + 1 + (0 if is_geometric else int(max(part.corners())))
            ):
                raise OutOfReachError(f"the masses of {name} are taken backwards")
            if is_geometric:
                p = Fraction(self.rounded(part.args[0]))
                total = total + float(weight * p) * self._power(1 - p, size + -(delay + 1))
        return total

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
        if (
            isinstance(node, Factorial)
            and isinstance(args[0], int)
            and 0 <= args[0] <= _MOST_EXACT_POWER
        ):
            return math.factorial(args[0])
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
