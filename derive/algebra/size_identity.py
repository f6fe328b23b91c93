"""Proofs that an expression is 0 at every size.

Powers x^N, factorials and the sums that have no closed form become independent atoms, once their
recurrences in N have related those that differ by a few steps. What is left is a rational identity.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

from derive.algebra.identity import SMALL_BUDGET, is_zero, normal, reduced
from derive.algebra.index_bounds import IndexBounds, at_index, depends_on, offset
from derive.algebra.rational import Budget
from derive.algebra.summation import MOST_PEELED, closed, monomials, powers_of
from derive.errors import TooLargeError
from derive.model.expression import (
    ONE,
    Add,
    Expr,
    Num,
    Pow,
    add,
    magnitude,
    mul,
    power,
    split_coefficient,
    terms_of,
)
from derive.model.operators import Binomial, Bound, Factorial, Iterated, Product, Sum
from derive.model.traversal import inline, substitute, without_dependents

_BUDGET = Budget(terms=50_000, seconds=None)
_LONGEST_SHIFT = 40  # x^(N + c) and (N + c)! are related to x^N and N! up to this c.
_SMALL_PRIMES = (2, 3, 5, 7, 11, 13)


def is_zero_at_every_size(value: Expr, bounds: IndexBounds) -> bool:
    """True is a proof, wherever the value is defined. False means only that none was found."""
    atoms = _Atoms()
    try:
        plain = atoms.renamed(without_dependents(inline(value)))
        return is_zero(atoms.of(closed(plain, bounds), bounds), _BUDGET)
    except (TooLargeError, ZeroDivisionError):
        return False


class _Atoms:
    """Rewrites expressions in independent atoms, and remembers the sums and products among them."""

    def __init__(self) -> None:
        self._known: list[Iterated] = []
        self._serials = count()

    def renamed(self, value: Expr) -> Expr:
        """Each sum with an index of its own, so that no substitution captures one."""
        value = value.rebuild([self.renamed(child) for child in value.children])
        if isinstance(value, Iterated):
            index = Bound(f"index {next(self._serials)}")
            body = substitute(value.body, {value.index: index})
            return type(value)(body, index, value.low, value.high)
        return value

    def of(self, value: Expr, bounds: IndexBounds) -> Expr:
        match value:
            case Sum(body, index, low, high):
                parts = (Sum(part, index, low, high) for part in monomials(body, index))
                return add(*(self._iterated(part, bounds) for part in parts))
            case Product():
                return self._iterated(value, bounds)
            case Pow(base, exponent) if bounds.is_whole(exponent):
                return _power(self.of(base, bounds), normal(exponent))
            case Factorial(argument):
                return _factorial(normal(argument))
            case Binomial(n, k) if bounds.is_whole(k) and bounds.is_nonnegative(n):
                top, first, second = (_factorial(normal(x)) for x in (n, k, n - k))
                return top / (first * second)
        return value.rebuild([self.of(child, bounds) for child in value.children])

    def _iterated(self, node: Iterated, bounds: IndexBounds) -> Expr:
        if node in self._known:
            return node
        for known in self._known:
            if type(known) is type(node) and (value := self._by(known, node, bounds)) is not None:
                return value
        self._known.append(node)
        return node

    def _by(self, known: Iterated, node: Iterated, bounds: IndexBounds) -> Expr | None:
        """A sum as a multiple of a known one, with a few terms more or fewer; a product likewise."""
        n = node.index
        for image, low, high in _alignments(node, known):
            below, above = offset(known.low, low), offset(high, known.high)
            if below is None or above is None or max(abs(below), abs(above)) > MOST_PEELED:
                continue
            lengths = (high - low + 1, known.high - known.low + 1)
            if (below or above) and not all(map(bounds.is_nonnegative, lengths)):
                continue
            try:
                quotient = node.body / at_index(known.body, known.index, image)
                ratio = reduced(self.of(quotient, bounds.inside(node)), SMALL_BUDGET, tidy=False)
                if depends_on(ratio, n) or (isinstance(node, Product) and ratio != ONE):
                    continue
                ends = [
                    (self.of(at_index(known.body, known.index, level), bounds), sign)
                    for level, sign in (*_steps(low, below), *_steps(known.high + 1, above))
                ]
            except ZeroDivisionError:
                continue
            if isinstance(node, Product):
                return mul(known, *(term**sign for term, sign in ends))
            return ratio * add(known, *(sign * term for term, sign in ends))
        return None


def _alignments(node: Iterated, known: Iterated) -> Iterator[tuple[Expr, Expr, Expr]]:
    """Shifts and reversals of the index: its image, and the limits that the image runs between."""
    for shift in (0, 1, -1, 2, -2):
        low = known.low + shift
        high = low + node.high - node.low
        yield low + node.index - node.low, low, high
        yield low + node.high - node.index, low, high


def _steps(first: Expr, length: int) -> list[tuple[Expr, int]]:
    """The indices from `first` on with the sign 1, or for a negative length those before it."""
    return [(first + i, 1) for i in range(length)] + [(first + i, -1) for i in range(length, 0)]


def _power(base: Expr, exponent: Expr) -> Expr:
    """(a b)^(N + 2) as a^N b^N a^2 b^2, over the irreducible factors of the base."""
    terms = [split_coefficient(term) for term in terms_of(exponent)]
    if any(magnitude(c) > _LONGEST_SHIFT for c, _ in terms):
        return Pow(base, exponent)
    factors: list[tuple[Expr, int]] = []
    for factor, n in powers_of(reduced(base, SMALL_BUDGET)):
        if isinstance(factor, Num):
            factors += _primes(factor.value.numerator, 1) + _primes(factor.value.denominator, -1)
        else:
            factors.append((normal(factor) if isinstance(factor, Add) else factor, n))
    return mul(*(power(f, rest) ** (n * c) for f, n in factors for c, rest in terms))


def _primes(number: int, sign: int) -> list[tuple[Expr, int]]:
    found: list[tuple[Expr, int]] = []
    for prime in _SMALL_PRIMES:
        while number and number % prime == 0:
            found.append((Num(prime), sign))
            number //= prime
    return [*found, (Num(number), sign)]


def _factorial(argument: Expr) -> Expr:
    """(N + 2)! as N! (N + 1) (N + 2)."""
    shift = sum(term.value for term in terms_of(argument) if isinstance(term, Num))
    if isinstance(argument, Num) or not isinstance(shift, int) or abs(shift) > _LONGEST_SHIFT:
        return Factorial.of(argument)
    core = argument - shift
    return mul(Factorial(core), *(factor**sign for factor, sign in _steps(core + 1, shift)))
