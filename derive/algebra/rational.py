"""Rational functions of many variables in lowest terms, on FLINT's integer polynomials."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from derive.errors import TooLargeError
from derive.model.expression import (
    ZERO,
    Add,
    Exp,
    Expr,
    Mul,
    Named,
    Num,
    Rational,
    S,
    Sym,
    add,
    mul,
    power,
)
from derive.model.generating_functions import Pgf
from derive.model.traversal import Evaluator, size

if TYPE_CHECKING:
    import flint

Polynomial: TypeAlias = Any


@dataclass(frozen=True)
class Budget:
    """How far an expansion may grow. Without `seconds`, the outcome does not depend on timing."""

    terms: int = 200_000
    seconds: float | None = 60.0


DEFAULT_BUDGET = Budget()
# A product is not begun if it pairs up more than this many times the budget's terms.
_PAIRS_A_TERM = 2000
# A fraction with more terms is not factored: that is slow, and would not make it readable.
_MOST_FACTORED_TERMS = 400
# A polynomial with more terms is printed as FLINT orders it, since collecting visits each term.
_MOST_COLLECTED_TERMS = 20_000
# A stand-in for the value of a transform, which lies in (0, 1), when choosing a factor's sign.
_TYPICAL_TRANSFORM = 0.3


def atoms(*roots: Expr) -> list[Expr]:
    """The nodes that are not sums, products, numbers or names, in order of appearance."""
    found, seen, stack = [], set(), list(reversed(roots))
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if isinstance(node, Named):
            stack.append(node.definition)
        elif isinstance(node, Add | Mul):
            stack.extend(reversed(node.children))
        elif not isinstance(node, Num):
            found.append(node)
    return found


class Ratio:
    """top / bottom, with no common factor and a positive leading coefficient below."""

    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: Field, top: Polynomial, bottom: Polynomial):
        if bottom.is_zero():
            raise ZeroDivisionError
        if bottom.leading_coefficient() < 0:
            top, bottom = -top, -bottom
        self.field, self.top, self.bottom = field, top, bottom

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __add__(self, other: Ratio) -> Ratio:
        """a / b + c / d = (a d' + c b') / (b' d), where b = g b' and d = g d' with g = gcd(b, d).

        Only a factor of g can then cancel (Knuth 1997).
        """
        times = self.field.times
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        top = times(self.top, theirs) + times(other.top, mine)
        cancelled = top.gcd(common)
        return Ratio(self.field, top / cancelled, times(mine, other.bottom / cancelled))

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self.top, self.bottom)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        """(a / b) (c / d), with gcd(a, d) and gcd(c, b) cancelled first (Knuth 1997)."""
        times = self.field.times
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        top = times(self.top / first, other.top / second)
        return Ratio(self.field, top, times(self.bottom / second, other.bottom / first))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * Ratio(self.field, other.bottom, other.top)

    def __pow__(self, n: int) -> Ratio:
        top = bottom = self.field.context.constant(1)
        for _ in range(n):
            top, bottom = self.field.times(top, self.top), self.field.times(bottom, self.bottom)
        return Ratio(self.field, top, bottom)

    @property
    def terms(self) -> int:
        return len(self.top) + len(self.bottom)

    def at(self, values: Sequence[Fraction]) -> tuple[Fraction, Fraction]:
        """The top and the bottom, exactly, at values of the field's variables."""
        # Each variable is a whole multiple of one unit, which leaves polynomials in that unit.
        scale = math.lcm(*(value.denominator for value in values))
        context = _integer_ring("unit", 1)
        multiples = [int(value * scale) * context.gen(0) for value in values or [Fraction(0)]]
        sides = (side.compose(*multiples, ctx=context) for side in (self.top, self.bottom))
        top, bottom = (
            sum((Fraction(int(c), scale ** int(n)) for (n,), c in side.terms()), Fraction(0))
            for side in sides
        )
        return top, bottom


def clear_denominators(ratios: Sequence[Ratio]) -> list[Polynomial]:
    """The ratios times the least common multiple of their denominators."""
    if not ratios:
        return []
    multiple = ratios[0].bottom
    for ratio in ratios[1:]:
        multiple = multiple * (ratio.bottom / multiple.gcd(ratio.bottom))
    return [ratio.top * (multiple / ratio.bottom) for ratio in ratios]


class Field(Evaluator[Ratio]):
    """Rational functions in which each of `variables` is an indeterminate."""

    def __init__(self, variables: Sequence[Expr], budget: Budget = DEFAULT_BUDGET):
        super().__init__()
        self.variables = list(variables)
        self.context = _integer_ring("x", max(len(variables), 1))
        self.budget = budget
        self._began = time.monotonic()
        one = self.context.constant(1)
        for variable, generator in zip(variables, self.context.gens(), strict=False):
            self.known[variable] = Ratio(self, generator, one)

    def number(self, value: Rational) -> Ratio:
        constant = self.context.constant
        return Ratio(self, constant(value.numerator), constant(value.denominator))

    def times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """A product, unless it would break the budget."""
        terms = self.budget.terms
        if len(a) * len(b) > _PAIRS_A_TERM * terms or len(result := a * b) > terms:
            raise TooLargeError(f"the expansion outgrows its limit of {terms:,} terms")
        self.expect(0)
        return result

    def expect(self, seconds_to_come: float) -> None:
        """Raise TooLargeError now if this many more seconds would exceed the budget."""
        seconds = self.budget.seconds
        if seconds is not None and time.monotonic() - self._began + seconds_to_come > seconds:
            raise TooLargeError(f"the expansion would outlast its limit of {seconds:g} seconds")

    def expanded(self, polynomial: Polynomial) -> Expr:
        """A polynomial as a sum of monomials, the positive ones first."""
        terms = [
            mul(int(c), *(power(v, int(n)) for v, n in zip(self.variables, ns, strict=False) if n))
            for ns, c in sorted(polynomial.terms(), key=lambda t: (t[1] < 0, any(t[0])))
        ]
        return add(*terms)

    def factor(self, polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
        """The content, and the irreducible factors with their multiplicities."""
        import flint

        # python-flint 0.9 overflows while sorting integer factors with large coefficients.
        rationals = flint.fmpq_mpoly_ctx.get(self.context.names(), "lex")
        content, factors = rationals.from_dict(polynomial.to_dict()).factor()
        whole = [
            (self.context.from_dict({m: c.p for m, c in f.to_dict().items()}), int(n))
            for f, n in factors
        ]
        return int(content.p), whole

    def coefficients(self, polynomial: Polynomial, variable: Expr) -> list[Polynomial]:
        """The coefficients of the powers of one variable, from the power 0."""
        at, found = self.variables.index(variable), []
        for k in range(int(polynomial.degrees()[at]) + 1):
            found.append(polynomial.subs({at: 0}))
            polynomial = polynomial.derivative(at) / (k + 1)
        return found

    def text(self, polynomial: Polynomial, names: Sequence[str]) -> str:
        """A polynomial of any size as text, straight from FLINT, collected by its transforms."""

        def spelt(part: Polynomial) -> str:
            return re.sub(r"x(\d+)", lambda m: names[int(m[1])], str(part)).replace("*", " ")

        if len(polynomial) > _MOST_COLLECTED_TERMS or not (groups := self._groups(polynomial)):
            return spelt(polynomial)
        terms = []
        for monomial, coefficient in groups:
            if len(coefficient) == 1 or monomial.is_one():
                terms.append(spelt(coefficient * monomial))
            else:
                terms.append(f"({spelt(coefficient)}) {spelt(monomial)}")
        return " + ".join(terms).replace(" + -", " - ")

    def _groups(self, polynomial: Polynomial) -> list[tuple[Polynomial, Polynomial]]:
        """Each product of transforms with its coefficient; with none, each power of s."""
        used = [v for v, n in zip(self.variables, polynomial.degrees(), strict=False) if n > 0]
        leading = {v for v in used if not isinstance(v, Sym | Add)} or {S} & set(used)
        if not leading:
            return []
        mask = [variable in leading for variable in self.variables]
        groups: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
        for ns, c in polynomial.terms():
            outer = tuple(n if leads else 0 for n, leads in zip(ns, mask, strict=True))
            inner = tuple(0 if leads else n for n, leads in zip(ns, mask, strict=True))
            groups.setdefault(outer, {})[inner] = c
        order = list(groups) if leading == {S} else sorted(groups, key=sum)
        build = self.context.from_dict
        return [(build({outer: 1}), build(groups[outer])) for outer in order]

    def collected(self, polynomial: Polynomial) -> Expr:
        """A polynomial in factors, each a sum over products of transforms."""
        return self._factored(polynomial, self._by_transforms)

    def _by_transforms(self, polynomial: Polynomial) -> Expr:
        terms = [
            self._coefficient(coefficient) * self.expanded(monomial)
            for monomial, coefficient in self._groups(polynomial)
        ]
        if not terms:
            return self.expanded(polynomial)
        return add(*terms)

    def _coefficient(self, polynomial: Polynomial) -> Expr:
        return min(self._factored(polynomial, self.expanded), self.expanded(polynomial), key=size)

    def nested(self, polynomial: Polynomial) -> Expr:
        """A polynomial in its shortest form that factoring and gathering by one variable find."""
        return self._factored(polynomial, self._gathered)

    def _exponentials_whole(
        self, factors: list[tuple[Polynomial, int]]
    ) -> list[tuple[Polynomial, int]]:
        """Undo the splitting of 1 - exp(-4 a) into three factors."""
        kept = []
        products: dict[int, Polynomial] = {}
        for factor, n in factors:
            degrees = zip(self.variables, factor.degrees(), strict=False)
            if len(factor) > 1 and all(isinstance(v, Exp) for v, degree in degrees if degree):
                products[n] = factor * products[n] if n in products else factor
            else:
                kept.append((factor, n))
        return kept + [(product, n) for n, product in products.items()]

    def _factored(self, polynomial: Polynomial, form: Callable[[Polynomial], Expr]) -> Expr:
        """The product of the factors, each with its usual sign and in the given form."""
        content, factors = self.factor(polynomial)
        factors = self._exponentials_whole(factors)
        ordered = sorted(factors, key=lambda pair: (len(pair[0]), str(pair[0])))
        flips = [self._looks_negative(factor) for factor, _ in ordered]
        content *= (-1) ** sum(int(n) for flip, (_, n) in zip(flips, ordered, strict=True) if flip)
        # A minus sign in front moves into a difference: -(a - b) c becomes (b - a) c.
        mixed = [
            i
            for i, (f, n) in enumerate(ordered)
            if n % 2 and min(f.coeffs()) < 0 and self._has_only_symbols(f)
        ]
        if content < 0 and mixed:
            content, flips[mixed[0]] = -content, not flips[mixed[0]]
        parts = [
            power(form(-f if flip else f), int(n))
            for flip, (f, n) in zip(flips, ordered, strict=True)
        ]
        return mul(int(content), *parts)

    def _has_only_symbols(self, polynomial: Polynomial) -> bool:
        return all(
            isinstance(v, Sym)
            for v, n in zip(self.variables, polynomial.degrees(), strict=False)
            if n
        )

    def _looks_negative(self, polynomial: Polynomial) -> bool:
        """By its usual sign, or failing that by the signs of most of its terms."""
        if sign := self._usual_sign(polynomial):
            return sign < 0
        return 2 * sum(c < 0 for c in polynomial.coeffs()) > len(polynomial)

    def _usual_sign(self, polynomial: Polynomial) -> float:
        """A number with the sign that a factor usually has: positive for 1 - p and 1 - G~(a)."""
        sizes = [
            1.0
            if isinstance(v, Sym) or (ZERO in v.children and not isinstance(v, Pgf))
            else _TYPICAL_TRANSFORM
            for v in self.variables
        ]
        if self._has_only_symbols(polynomial):
            return sum(1 if c > 0 else -1 for ns, c in polynomial.terms() if not any(ns))
        return sum(
            (1 if c > 0 else -1)
            * min(abs(int(c)), 10**9)
            * math.prod(x ** int(n) for x, n in zip(sizes, ns, strict=False))
            for ns, c in polynomial.terms()
        )

    def _gathered(self, polynomial: Polynomial) -> Expr:
        """With the commonest variable taken out, if that is shorter: a (b + c + d) + e."""
        plain = self.expanded(polynomial)
        if len(polynomial) < 4:
            return plain
        monomials = polynomial.monoms()
        counts = [sum(bool(m[i]) for m in monomials) for i in range(len(self.variables))]
        partial = [count if count < len(monomials) else 0 for count in counts]
        at = partial.index(max(partial))
        if partial[at] < 2:
            return plain
        without = polynomial.subs({at: 0})
        grouped = self.nested(without) + self.nested(polynomial - without)
        return grouped if size(grouped) < size(plain) else plain

    def expression(self, ratio: Ratio, tidy: bool = True) -> Expr:
        """A ratio as one fraction; factored and gathered if `tidy` and it is small enough."""
        if tidy and ratio.terms <= _MOST_FACTORED_TERMS:
            return self._fraction(ratio, self.nested)
        return self.expanded(ratio.top) / self.expanded(ratio.bottom) if ratio else Num(0)

    def collected_expression(self, ratio: Ratio) -> Expr:
        """A ratio as one fraction of sums that are collected by transforms."""
        if ratio.terms <= _MOST_FACTORED_TERMS:
            return self._fraction(ratio, self.collected)
        return self.expression(ratio, tidy=False)

    def _fraction(self, ratio: Ratio, form: Callable[[Polynomial], Expr]) -> Expr:
        if not ratio:
            return Num(0)
        top, bottom = self.oriented(ratio)
        return form(top) / form(bottom)

    def oriented(self, ratio: Ratio) -> tuple[Polynomial, Polynomial]:
        """The numerator and the denominator, with the signs that make the latter look positive."""
        top, bottom = ratio.top, ratio.bottom
        if ratio.terms > _MOST_COLLECTED_TERMS or min(bottom.coeffs()) > 0:
            return top, bottom
        # Without its common symbols, p^2 (r - 1) shows the sign of r - 1.
        rest = bottom / bottom.term_content() if self._has_only_symbols(bottom) else bottom
        if max(top.coeffs()) < 0 or self._looks_negative(rest):
            return -top, -bottom
        return top, bottom

    def constant(self, ratio: Ratio) -> Fraction | None:
        if not (ratio.top.is_constant() and ratio.bottom.is_constant()):
            return None
        top = int(ratio.top.leading_coefficient()) if ratio else 0
        return Fraction(top, int(ratio.bottom.leading_coefficient()))


def _integer_ring(stem: str, count: int) -> flint.fmpz_mpoly_ctx:
    import flint  # It is slow to load, and the numbers of most diagrams need no algebra.

    return flint.fmpz_mpoly_ctx.get((stem, count), "lex")
