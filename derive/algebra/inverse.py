"""The inverse Laplace transform of a rational function, by residues."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import factorial
from typing import ClassVar

import flint

from derive.algebra.calculus import differentiate
from derive.algebra.identity import reduced
from derive.algebra.rational import Field, Polynomial, Ratio
from derive.errors import NotApplicableError
from derive.model.display_operators import RootSummation
from derive.model.expression import ZERO, Add, Expr, Named, Role, S, T, add, exp, mul
from derive.model.traversal import inline, nodes, size, substitute

# A coefficient whose tree has more nodes than this gets a name.
_LONGEST_UNNAMED = 4


@dataclass(frozen=True)
class RootSum:
    """The sum of `weight` exp(s t) over the roots s of `polynomial`, whose coefficients are listed from s^0.

    `weight` is a polynomial in t, of degree above 0 only where the roots are repeated.
    """

    polynomial: Named
    coefficients: tuple[Expr, ...]
    weight: Expr

    def roots(self) -> tuple[Expr, Expr] | None:
        """The two roots of a quadratic, (-b +- sqrt(b^2 - 4 a c)) / (2 a)."""
        if len(self.coefficients) != 3:
            return None
        c, b, a = self.coefficients
        root = (b**2 - 4 * a * c) ** Fraction(1, 2)
        return (root - b) / (2 * a), -(b + root) / (2 * a)


@dataclass(frozen=True)
class Inverse:
    """f(t) = `explicit` + the `sums`, except at parameter values where distinct poles coincide."""

    explicit: Expr
    sums: tuple[RootSum, ...]
    mode: ClassVar[Expr] = exp(S * T)  # What the weight of a root s is multiplied by.

    def written(self) -> Expr:
        """The function, with RootSummation(polynomial, summand) for each sum."""
        return add(
            self.explicit,
            *(RootSummation(p.polynomial, p.weight * self.mode) for p in self.sums),
        )


class ResidueInverter:
    """Names polynomials in s, and their long coefficients, once for all the transforms it inverts."""

    def __init__(self, name: Callable[[str, Expr], Named]):
        self._name = name
        self._named: dict[Expr, Named] = {}

    def __call__(self, field: Field, ratio: Ratio) -> Inverse:
        """f(t) as the sum of the residues of F(s) exp(s t) at the poles of F (Doetsch 1974).

        For F = N / D, a simple root r of D gives N(r) exp(r t) / D'(r).
        """
        if not ratio:
            return Inverse(ZERO, ())
        if S not in field.variables or any(
            v != S and S in nodes(v) and _degree(field, ratio, v) for v in field.variables
        ):
            raise NotApplicableError("the transform is not a rational function of s")
        at = field.variables.index(S)
        if ratio.top.degrees()[at] >= ratio.bottom.degrees()[at]:
            raise NotApplicableError("the function has an impulse at t = 0")
        top_content, top_factors = field.factor(ratio.top)
        bottom_content, bottom_factors = field.factor(ratio.bottom)
        top = (
            mul(top_content, *(self._shown(field, f, "numerator") ** n for f, n in top_factors))
            / bottom_content
        )
        factors = [
            (f, n, self._shown(field, f, "denominator"))
            for f, n in sorted(
                bottom_factors, key=lambda p: (p[0].degrees()[at], len(p[0]), str(p[0]))
            )
        ]
        explicit, sums = [], []
        for polynomial, multiplicity, shown in factors:
            coefficients = self._coefficients(field, polynomial)
            rest = top / mul(*(other**n for _, n, other in factors if other is not shown))
            if len(coefficients) == 2:
                root = reduced(-coefficients[0] / coefficients[1])
                weights = [
                    reduced(substitute(w, {S: root}))
                    for w in _residue(rest, [coefficients[1]], multiplicity)
                ]
                explicit.append(
                    add(*(w * T**k for k, w in enumerate(weights))) * exp(_tidy_rate(root) * T)
                )
            elif len(coefficients) > 2:
                assert isinstance(shown, Named)
                slopes: list[Expr] = [differentiate(shown.definition, S)]
                for k in range(2, multiplicity + 1):
                    slopes.append(differentiate(slopes[-1], S) / k)
                slopes[0] = Named(shown.letter + "'", shown.index, slopes[0], Role.KERNEL, "s")
                weights = _residue(rest, slopes, multiplicity)
                sums.append(
                    RootSum(shown, coefficients, add(*(w * T**k for k, w in enumerate(weights))))
                )
        return Inverse(add(*explicit), tuple(sums))

    def _name_once(self, purpose: str, value: Expr) -> Named:
        if value not in self._named:
            self._named[value] = self._name(purpose, value)
        return self._named[value]

    def _coefficients(self, field: Field, polynomial: Polynomial) -> tuple[Expr, ...]:
        values = [
            ZERO if part.is_zero() else field.nested(part)
            for part in field.coefficients(polynomial, S)
        ]
        return tuple(
            self._name_once("coefficient", v)
            if len(values) > 2 and size(v) > _LONGEST_UNNAMED
            else v
            for v in values
        )

    def _shown(self, field: Field, polynomial: Polynomial, purpose: str) -> Expr:
        coefficients = self._coefficients(field, polynomial)
        value = add(*(c * S**k for k, c in reversed(list(enumerate(coefficients)))))
        return self._name_once(purpose, value) if len(coefficients) > 2 else value


def _degree(field: Field, ratio: Ratio, variable: Expr) -> int:
    at = field.variables.index(variable)
    return int(max(ratio.top.degrees()[at], ratio.bottom.degrees()[at]))


def _tidy_rate(root: Expr) -> Expr:
    """-a - b as -(a + b), for an exponent."""
    return -reduced(-root) if isinstance(root, Add) else root


def _residue(rest: Expr, slopes: list[Expr], multiplicity: int) -> list[Expr]:
    """The coefficients of t^k exp(s t) at a root s of P, for rest / P^multiplicity.

    `slopes` are the Taylor coefficients of P there from the first, so P(s + e) = e U(e), and the
    residue comes from the series of rest(s + e) / U(e)^multiplicity.
    """
    series = [rest]
    for k in range(1, multiplicity):
        series.append(differentiate(inline(series[-1], lambda n: n.argument == "s"), S) / k)
    for _ in range(multiplicity):
        divided: list[Expr] = []
        for k, term in enumerate(series):
            known = (slopes[j] * divided[k - j] for j in range(1, min(k + 1, len(slopes))))
            divided.append((term - add(*known)) / slopes[0])
        series = divided
    return [series[multiplicity - 1 - k] / factorial(k) for k in range(multiplicity)]


def complex_roots(coefficients: list[Fraction], digits: int) -> list[tuple[str, str]]:
    """The real and imaginary parts of a rational polynomial's roots, as decimals."""
    polynomial = flint.fmpq_poly([flint.fmpq(c.numerator, c.denominator) for c in coefficients])
    with flint.ctx.workdps(digits):
        roots = [root for root, _ in polynomial.complex_roots()]
        return [
            (z.real.mid().str(digits, radius=False), z.imag.mid().str(digits, radius=False))
            for z in roots
        ]
