"""Small numbers, singular points and many digits."""

import json
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

import derive
from tests.support.running import module_of, unit


def test_an_unavailability_of_1e_minus_18(run):
    """For a fixed repair time, it is (exp(-x) - 1 + x) / (exp(-x) + x) with x = lambda d."""
    with mp.workdps(60):
        x = mp.mpf(2) / 10**9
        expected = float((mp.exp(-x) - 1 + x) / (mp.exp(-x) + x))
    renewal = run("new", "--form", "renewal").out.replace(
        "[measures]", '[measures]\nunavailability = "1 - A0"'
    )
    for model in (derive.load("two_unit_standby"), derive.loads(renewal)):
        found = model.replace(G="deterministic(2)", lambda_=1e-9).evaluate("unavailability")[
            "unavailability"
        ]
        assert found == pytest.approx(expected, rel=1e-11, abs=0)
        assert module_of(model.python()).unavailability(lambda_=1e-9, G=2) == pytest.approx(
            expected, rel=1e-11, abs=0
        )


def test_one_minus_a_measure_keeps_its_digits():
    model = derive.loads(
        unit('down = "8760 (1 - availability)"\nlost = "t - total(availability)"')
    ).replace(lambda_=1e-19)
    assert model.evaluate("down")["down"] == pytest.approx(8760 * 2e-19, rel=1e-12, abs=0)
    assert model.evaluate("lost", at=100)["lost"] == pytest.approx(2e-19 * 98, rel=1e-8, abs=0)


def test_rates_of_zero_change_the_closed_classes():
    model = derive.load("warranty_1")
    assert model.replace(alpha=0).evaluate("availability")["availability"] == pytest.approx(
        0.2 / 0.21
    )
    assert model.replace(alpha=0, lambda_=0).evaluate() == {
        "availability": 1,
        "unavailability": 0,
        "reliability": 1,
        "mtsf": np.inf,
    }
    assert module_of(model.python()).availability(alpha=[0, 0.003]) == pytest.approx(
        [0.2 / 0.21, 0.75]
    )


def test_a_repairman_who_never_comes():
    model = derive.load("repairman_1")
    expected = {"availability": 0, "busy": 0, "visits": 0, "mtsf": 1 / 0.16 + 1 / 1.2}
    assert model.replace(a=0).evaluate(*expected) == pytest.approx(expected)
    module = module_of(model.python())
    assert {name: getattr(module, name)(a=0) for name in expected} == pytest.approx(expected)
    assert module.availability(lambda2=0, G1=1.0) == pytest.approx(1)


@pytest.mark.parametrize("c", [0, 1])
def test_a_probability_of_exactly_zero_or_one(c):
    expected = (3e-4 + 0.5) / 2e-8 if c else 1 / 2e-4
    model = derive.load("imperfect_coverage")
    assert model.replace(c=c).evaluate("mtsf")["mtsf"] == pytest.approx(expected)
    assert module_of(model.python()).mtsf(c=c) == pytest.approx(expected)


def test_equal_rates_in_the_reliability():
    """With lambda + alpha = lambda1 + lambda_m, the two exponentials merge."""
    found = (
        derive.load("warranty_1")
        .replace(lambda_=0.057)
        .evaluate("reliability", at=12)["reliability"]
    )
    assert found == pytest.approx((1 + 0.003 * 12) * np.exp(-0.72), rel=1e-12)


def test_a_rate_that_cancels_from_the_formula():
    builder = (
        derive.Builder("Alike")
        .parameter("a", 1)
        .rate(0, 1, "a")
        .rate(1, 0, "a")
        .measure("up", "probability(0)")
    )
    assert list(module_of(builder.build().python()).up(a=[0, 2])) == [1, 0.5]


def test_digits_of_a_rational_result(run):
    out = run(
        "eval", "two_unit_standby", "-m", "availability", "--digits", 60, "--format", "json"
    ).out
    a, b = Fraction(1, 50), Fraction(1, 4)
    assert abs(
        json.loads(out, parse_float=Fraction)[0]["availability"]
        - b * (a + b) / (a * a + a * b + b * b)
    ) < Fraction(1, 10**59)


@pytest.mark.parametrize(
    "law", ["weibull(2, 4)", "weibull(0.5, 4)", "deterministic(4)", "uniform(0, 4)"]
)
def test_digits_with_general_laws(law):
    with mp.workdps(45):
        quantile = {
            "weibull(2, 4)": lambda u: 4 * mp.sqrt(-mp.log(u)),
            "weibull(0.5, 4)": lambda u: 4 * mp.log(u) ** 2,
            "deterministic(4)": lambda u: 4,
            "uniform(0, 4)": lambda u: 4 * u,
        }[law]
        rate = mp.mpf(1) / 50
        expected = 1 - 1 / mp.quad(
            lambda u: mp.exp(-rate * quantile(u)) + rate * quantile(u), [0, 0.5, 1]
        )
        found = (
            derive.load("two_unit_standby")
            .replace(G=law)
            .evaluate("unavailability", digits=30)["unavailability"]
        )
        assert abs(found / expected - 1) < mp.mpf(10) ** -29


def test_digits_over_time():
    with mp.workdps(50):
        found = derive.loads(unit()).evaluate(at=3, digits=40)["availability"]
        assert abs(found - (5 + mp.exp(-mp.mpf(18) / 10)) / 6) < mp.mpf(10) ** -39


def test_digits_where_a_clock_runs_through_a_cycle():
    """The weather does not affect the repair or, here, the failures."""
    builder = (
        derive.Builder("Weather").law("G", "erlang(2, 1)").measure("up", "probability(U0, U1)")
    )
    for w in (0, 1):
        builder.rate(f"U{w}", f"D{w}", 0.25).clock(f"D{w}", f"U{w}", "G").rate(
            f"U{w}", f"U{1 - w}", 1 + w
        ).rate(f"D{w}", f"D{1 - w}", 1 + w)
    with mp.workdps(30):
        assert abs(builder.build().evaluate(digits=20)["up"] - mp.mpf(2) / 3) < 1e-19


def test_digits_are_refused_where_they_cannot_be_had():
    with pytest.raises(derive.NotApplicableError, match="fixed delays"):
        derive.loads(unit(law="deterministic(2)")).evaluate(at=3, digits=30)
