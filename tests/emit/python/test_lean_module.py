"""Lean modules, against formulas worked by hand."""

import numpy as np
import pytest
from scipy import linalg, stats

import derive
from tests.support.running import module_of


@pytest.fixture(scope="module")
def source():
    return derive.load("warranty_1").python(lean=True)


@pytest.fixture(scope="module")
def warranty(source):
    return module_of(source)


def test_it_is_short(source):
    assert len(source.splitlines()) < 250


def test_the_long_run(warranty):
    assert warranty.availability(lambda1=[0.02, 0]) == pytest.approx([3 / 4, 15 / 17])
    assert warranty.availability(S1=stats.gamma(2, scale=5), S2=5) == pytest.approx(1 / 1.4)


def test_values_over_time_are_those_of_the_markov_chain(warranty):
    rates = np.zeros((5, 5))
    rates[[0, 0, 1, 1, 2, 3, 4], [1, 2, 3, 4, 0, 1, 1]] = 0.003, 0.01, 0.04, 0.02, 0.2, 0.3, 0.1
    generator, times = rates - np.diag(rates.sum(axis=1)), [0, 1, 30, 2000]
    expected = [linalg.expm(generator * t)[0, :2].sum() for t in times]
    assert warranty.availability_at(times) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("availability", {"alpha": 0}),
        ("availability", {"mu1": -1}),
        ("availability", {"S1": 3}),
        ("availability", {"S1": stats.pareto(0.5), "S2": 1}),
        ("availability_at", {"t": -1}),
        ("availability_at", {"t": 1, "S": 3}),
        ("reliability_at", {"t": 10, "lambda_": 0.057}),
        ("reliability_at", {"t": 10, "lambda_": 0.057 + 1e-13}),
    ],
)
def test_it_raises_where_a_formula_does_not_hold(warranty, function, arguments):
    with pytest.raises(warranty.DomainError):
        getattr(warranty, function)(**arguments)


def test_the_transform_of_a_given_law():
    standby = module_of(derive.load("two_unit_standby").python("mtsf", lean=True))
    law, transform = stats.gamma(2, scale=3), 1 / 1.3**2
    expected = (2 - transform) / (0.1 * (1 - transform))
    assert standby.mtsf(lambda_=0.1, G=law) == pytest.approx(expected, rel=1e-10)
    with pytest.raises(standby.DomainError):
        standby.mtsf(lambda_=1e-13, G=law)


def test_an_infinite_model_is_refused():
    with pytest.raises(derive.DeriveError, match="finitely many"):
        derive.load("vacation_queue").python(lean=True)
