"""A measure whose own arithmetic loses digits is found again, or comes with a warning."""

import pytest

import derive
from tests.support.running import module_of

MODEL = '''
[parameters]
a = 0.1
b = 2
p = 0.9
r = 0.05
[diagram]
start = "U"
transitions = """
U -> D : a p
U -> F : a (1 - p)
D -> U : b
"""
[measures]
R = "reliability(F)"
hazard = "-log(R) / t"
downtime = "total(R) - total(probability(U))"
annuity = "(1 - exp(-r t)) / r"
'''


@pytest.fixture(scope="module")
def model():
    return derive.loads(MODEL)


@pytest.fixture(scope="module")
def module(model):
    return module_of(model.python())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("measure", "values", "time", "expected"),
    [
        ("downtime", {"a": 1e-16}, None, 0.9 / (0.1 * 2)),
        ("hazard", {}, 1e-12, 0.1 * 0.1),
        ("annuity", {"r": 1e-18}, 10, 10),
        ("annuity", {}, 0, 0),
    ],
)
def test_the_engine_finds_the_lost_digits(model, measure, values, time, expected):
    found = model.replace(values).evaluate(measure, at=time)[measure]
    assert found == pytest.approx(expected, rel=1e-9)


def test_the_logarithm_of_an_underflow_warns(model, module):
    with pytest.warns(derive.AccuracyWarning):
        model.evaluate("hazard", at=1e5)
    with pytest.warns(module.AccuracyWarning):
        module.hazard_at(1e5)


def test_a_module_warns_only_where_digits_are_lost(module, recwarn):
    assert module.downtime() == pytest.approx(4.5, rel=1e-12)
    assert module.annuity_at(0) == 0
    assert not recwarn.list
    with pytest.warns(module.AccuracyWarning):
        module.downtime(a=1e-14)
    with pytest.warns(module.AccuracyWarning):
        module.annuity_at(10, r=1e-14)


def test_a_divisor_of_0_is_refused_though_it_leaves_the_limit(model, module):
    with pytest.raises(derive.NotApplicableError):
        model.replace(r=0).evaluate("annuity")
    with pytest.raises(module.DomainError):
        module.annuity(r=0)
