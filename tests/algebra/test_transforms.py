"""Laplace transforms and their inverses, against standard pairs."""

import pytest

from derive.algebra import time_functions
from derive.algebra.identity import field_for, is_zero
from derive.algebra.inverse import ResidueInverter
from derive.errors import NotApplicableError
from derive.model.expression import ONE, ZERO, Factor, FactorKind, Named, Role, S, Sym, T, exp
from derive.model.systems import Piece
from derive.model.traversal import substitute

a, b = Sym("a"), Sym("b")


def inverse(transform):
    field, (ratio,) = field_for(transform)
    return ResidueInverter(lambda _, value: Named("D", "", value, Role.PART, "s"))(field, ratio)


@pytest.mark.parametrize(
    ("transform", "function"),
    [
        ((S + b) / (S * (S + a + b)), (b + a * exp(-(a + b) * T)) / (a + b)),
        (1 / (S + a) ** 3, T**2 * exp(-a * T) / 2),
        (1 / (S**2 * (S + a)), (a * T - 1 + exp(-a * T)) / a**2),
    ],
)
def test_rational_poles_give_explicit_terms(transform, function):
    found = inverse(transform)
    assert not found.sums
    assert is_zero(found.explicit - function)


def test_an_irreducible_factor_gives_a_sum_of_residues():
    (part,) = inverse(1 / (S**2 + a * S + b)).sums
    assert part.coefficients == (b, a, ONE)
    assert is_zero(substitute(part.weight, {S: ONE}) - 1 / (2 + a))


@pytest.mark.parametrize(
    ("transform", "cause"), [(S / (S + a), "impulse"), (exp(-S) / S, "rational")]
)
def test_other_transforms_are_refused(transform, cause):
    with pytest.raises(NotApplicableError, match=cause):
        inverse(transform)


def test_a_product_of_erlang_terms():
    """t exp(-a t) times t exp(-b t) has the transform 2 / (s + a + b)^3."""
    product = time_functions.multiplied((Piece(ONE, (a, a)),), (Piece(ONE, (b, b)),))
    assert is_zero(time_functions.transform(product, S) - 2 / (S + a + b) ** 3)


def test_the_tail_of_a_race_is_the_product_of_survival_functions():
    density, survival = Factor("G", FactorKind.DENSITY), Factor("G", FactorKind.SURVIVAL)
    race = Piece(ONE, (a,), (density,)), Piece(a, (a,), (survival,))
    assert time_functions.tail(race) == (Piece(ONE, (a,), (survival,)),)
    assert time_functions.tail(race[:1]) is None


def test_a_difference_of_exponentials_becomes_a_convolution():
    """1 - exp(-a t) is a times the convolution of exp(-a t) and 1."""
    difference = Piece(ONE, (ZERO,)), Piece(-ONE, (a,))
    assert time_functions.stable(difference) == (Piece(a, (a, ZERO)),)
