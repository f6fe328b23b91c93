"""Identities among radicals, logarithms and roots, known by hand."""

from fractions import Fraction

import pytest

from derive.algebra.equations import root, solutions, vanishes
from derive.algebra.identity import is_zero
from derive.algebra.radicals import sign_of
from derive.algebra.rational import DEFAULT_BUDGET
from derive.model.expression import ONE, Sym, exp
from derive.model.operators import GammaFunction, Log

a, b, c = map(Sym, "abc")
HALF = Fraction(1, 2)
# The roots of s^3 + a s^2 + b s + c.
r0, r1, r2 = (root(k, (c, b, a, ONE)) for k in range(3))


@pytest.mark.parametrize(
    "value",
    [
        (4 * a**2 * b) ** HALF - 2 * a * b**HALF,
        (a**HALF + b**HALF) * (a**HALF - b**HALF) - a + b,
        Log(a * b**2) - Log(a) - 2 * Log(b),
        Log(exp(a)) - a,
        r0 + r1 + r2 + a,
        r0 * r1 * r2 + c,
    ],
    ids=repr,
)
def test_identities_are_proved(value):
    assert vanishes(value, DEFAULT_BUDGET)


@pytest.mark.parametrize(
    "value",
    [((a - b) ** 2) ** HALF - (a - b), Log(a + b) - Log(a) - Log(b), r0 - r1, r0 + r1 + a],
    ids=repr,
)
def test_false_identities_are_not(value):
    assert not vanishes(value, DEFAULT_BUDGET)


@pytest.mark.parametrize(
    ("value", "sign"),
    [(a**HALF + GammaFunction(b), 1), (-a * exp(-b), -1), (a - b, None), (GammaFunction(-a), None)],
)
def test_signs(value, sign):
    assert sign_of(value) == sign


def test_only_rational_solutions_are_found():
    (found,) = solutions((a * b - c) * (a**2 - b) / (a + 1), a, DEFAULT_BUDGET)
    assert is_zero(found - c / b)
