"""Values over time, against formulas worked by hand."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import derive
from tests.support.chains import Arc, Chain
from tests.support.running import module_of, unit

pytestmark = pytest.mark.filterwarnings("error")


def fixed_repair(t, rate=0.1, delay=2):
    """Up at t after k repairs means k failures in the t - k delay that is left."""
    return sum(stats.poisson.pmf(k, rate * (t - k * delay)) for k in range(int(t / delay) + 1))


@pytest.mark.parametrize("t", [0, 1e-9, 1, 1.999, 2, 2.001, 4, 5.3, 6, 41, 3000, 1e7])
def test_a_fixed_delay_at_and_beside_its_kinks(t):
    found = derive.loads(unit(law="deterministic(2)")).evaluate(at=t)["availability"]
    assert found == pytest.approx(fixed_repair(t) if t < 1e4 else 1 / 1.2, rel=1e-7)


@pytest.mark.parametrize("t", [49.9, 49.99999, 50, 50.0001, 50.4])
def test_a_jump_is_continuous_from_the_right(t):
    model = derive.load("age_replacement").replace(G1="deterministic(1000)")
    expected = math.exp(-((t / 120) ** 2.5)) if t < 50 else 0
    assert model.evaluate("availability", at=t)["availability"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("t", "expected"), [(2.5, 1), (3.5, 0), (42.5, 1), (43.5, 0), (44, 1)])
def test_a_periodic_system_keeps_its_phase(t, expected):
    model = derive.Builder("Clockwork").law("F", "deterministic(3)").law("G", "deterministic(1)")
    model = (
        model.clock("Up", "Down", "F")
        .clock("Down", "Up", "G")
        .measure("a", "probability(Up)")
        .build()
    )
    assert model.evaluate(at=t)["a"] == pytest.approx(expected, abs=1e-6)
    assert model.evaluate()["a"] == pytest.approx(0.75)
    with pytest.warns(derive.AccuracyWarning):
        model.evaluate(at=1e6 + 0.5)


@pytest.mark.parametrize("t", [0.3, 20, 150.2])
def test_a_ringing_system(t):
    arcs = [Arc(0, 1, 1, "F"), Arc(1, 0, 1, "G")]
    chain = Chain(2, arcs, {"F": ("erlang", 150, 150), "G": ("erlang", 60, 120)}, {0: 1})
    model = derive.Builder("Ringing").law("F", "erlang(150, 150)").law("G", "erlang(60, 120)")
    model = (
        model.clock("Up", "Down", "F")
        .clock("Down", "Up", "G")
        .measure("a", "probability(Up)")
        .build()
    )
    assert model.evaluate(at=t)["a"] == pytest.approx(chain.at(t) @ chain.within([0]), rel=1e-8)


@pytest.mark.parametrize("t", [1e-6, 0.5, 30, 1e5])
@pytest.mark.parametrize("shape", [0.4, 2.5])
def test_a_smooth_law_against_talbot(shape, t):
    def transform(s):
        return 1 / (s + 0.1 - 0.1 * (1 + s / 0.5) ** -shape)

    with mp.workdps(40):
        expected = float(mp.invertlaplace(transform, t, method="talbot"))
    for law in (f"gamma({shape}, 0.5)", stats.gamma(shape, scale=2)):
        assert derive.loads(unit()).replace(G=law).evaluate(at=t)["availability"] == pytest.approx(
            expected, rel=1e-9
        )


def parallel_failure(rate, repair, t):
    """The probability that two units in cold standby have both failed by t, at 80 digits."""
    with mp.workdps(80):
        a, b = mp.mpf(rate), mp.mpf(repair)
        return float(mp.expm(mp.matrix([[-a, a, 0], [b, -a - b, a], [0, 0, 0]]) * t)[0, 2])


@pytest.mark.parametrize("form", ["diagram", "renewal"])
@pytest.mark.parametrize(
    ("rate", "repair", "t"),
    [(1e-9, 1e7, 1e12), (1e-9, 1e7, 1), (1e-9, 0.1, 1e4), (1e-7, 1e-9, 4), (1e-3, 1e7, 1e-8)],
)
def test_a_tiny_probability_of_failure_keeps_its_digits(rate, repair, t, form, run):
    text = run("new", "--form", form).out.replace(
        "[measures]", '[measures]\nunreliability = "1 - reliability"'
    )
    model = derive.loads(text) if form == "renewal" else derive.load("two_unit_standby")
    expected = parallel_failure(rate, repair, t)
    assert model.replace(lambda_=rate, mu=repair).evaluate("unreliability", at=t)[
        "unreliability"
    ] == pytest.approx(expected, rel=1e-7, abs=0)
    assert module_of(model.python()).unreliability_at(t, lambda_=rate, mu=repair) == pytest.approx(
        expected, rel=1e-7, abs=0
    )


def test_a_tiny_probability_with_a_general_law():
    """Before the first repair can end, failure takes three events of a pure birth process."""
    model = derive.load("k_out_of_n").replace(G="deterministic(5)", lambda_=1e-6)
    with mp.workdps(60):
        rates = [mp.mpf(k) / 10**6 for k in (4, 3, 2)]
        generator = mp.matrix(4)
        for i, rate in enumerate(rates):
            generator[i, i], generator[i, i + 1] = -rate, rate
        expected = float(mp.expm(generator * 3)[0, 3])
    assert model.evaluate("unavailability", at=3)["unavailability"] == pytest.approx(
        expected, rel=1e-7, abs=0
    )


def test_a_reliability_that_has_all_but_died_away():
    chain = mp.matrix(
        [[-0.46, 0.3, 0.16, 0], [0.7, -0.86, 0, 0.16], [0, 0, -1.5, 0.3], [0, 0, 0.7, -1.9]]
    )
    with mp.workdps(60):
        expected = float(sum(mp.expm(chain * 400)[0, :]))
    assert derive.load("repairman_2").evaluate("reliability", at=400)[
        "reliability"
    ] == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_missed_target_is_warned_of_with_an_error_that_covers_it():
    model = derive.load("two_unit_standby").replace(G="weibull(2, 4)", lambda_=0.5)
    with pytest.warns(derive.AccuracyWarning, match="known only to within"):
        (row,) = model.sweep({"t": [400]}, "reliability", errors=True)
    assert 0 <= row["reliability"] <= row["reliability_error"] < 1e-10


def test_values_at_time_zero():
    found = derive.load("repairman_1").replace(G1="weibull(0.5, 1)").evaluate(at=0)
    assert [
        found[name] for name in ("availability", "busy", "visits", "reliability", "total_profit")
    ] == [1, 0, 0.3, 1, 0]


def test_many_times_at_once():
    times = np.linspace(0, 50, 201)
    module = module_of(derive.loads(unit('up = "total(availability)"')).python())
    assert module.availability_at(times) == pytest.approx(
        (0.5 + 0.1 * np.exp(-0.6 * times)) / 0.6, rel=1e-12
    )
    assert module.up_at(times) == pytest.approx(
        times * 5 / 6 - np.expm1(-0.6 * times) / 3.6, rel=1e-10
    )
    assert module.availability_at(times, G=2.0) == pytest.approx(
        [fixed_repair(t) for t in times], rel=1e-6
    )
