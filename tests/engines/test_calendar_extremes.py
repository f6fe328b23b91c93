"""Rates in t that have poles, oscillate or overflow, against integrated rates in closed form."""

import math
import runpy
import warnings

import mpmath as mp
import pytest
from scipy import integrate

import derive
from derive.studies.sensitivity import sensitivities

pytestmark = pytest.mark.filterwarnings("ignore:.*time since the start")


def unit(rate, law="erlang(2, 1)", parameters="b = 0.002"):
    return derive.loads(f"""
[parameters]
mu = 0.5
{parameters}
[laws]
G = {{ hazard = "h", density = "g", default = "{law}" }}
[diagram]
start = "U"
transitions = '''
U -> D : {rate}
D -> U : mu
'''
[measures]
A = "probability(U)"
R = "reliability(D)"
mttf = "mean_time_to(D)"
worth = "total(exp(-0.5 t) A)"
""")


def at(model, measure, t):
    (row,) = model.sweep({"t": [t]}, measure, errors=True)
    return row[measure], row[f"{measure}_error"]


def assert_promised(model, measure, t, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        value, error = at(model, measure, t)
    assert abs(value - expected) <= error + 1e-15 * expected <= 1e-8 * expected


@pytest.mark.filterwarnings("ignore:.*known only to within")
@pytest.mark.parametrize("shape", [0.1, 0.3, 0.45, 0.5, 0.9])
def test_error_covers_a_pole_after_the_start(shape):
    value, error = at(unit("h(t)", f"shifted(weibull({shape}, 10), 3)"), "R", 30)
    missed = abs(value - math.exp(-(2.7**shape)))
    assert missed <= error <= 30 * missed + 1e-10


def test_a_later_pole_does_not_spoil_the_error():
    assert_promised(unit("1 / (100 - t)"), "R", 99, 0.01)


@pytest.mark.parametrize(
    ("rate", "t", "integral"),
    [
        ("0.001 (1 + 0.5 sin(t))", 1000, 0.001 * (1000.5 - 0.5 * math.cos(1000))),
        ("0.01 abs(cos(2 pi t))", 50, 1 / math.pi),
        ("max(0, sin(t) - 0.999)", 200 * math.pi, 200 * (0.001999**0.5 - 0.999 * math.acos(0.999))),
        ("exp(-10000 (1 + cos(t)))", 40 * math.pi, 40 * math.pi * mp.besseli(0, 1e4) / mp.e**1e4),
    ],
)
def test_seasonal_rates(rate, t, integral):
    assert_promised(unit(rate), "R", t, math.exp(-integral))


def test_seasonal_mean_time(tmp_path):
    """One period's integral, over the probability of failing in a period."""
    one = integrate.quad(lambda t: math.exp(-0.1 * (t + 1 - math.cos(t))), 0, 2 * math.pi)[0]
    expected, model = one / -math.expm1(-0.2 * math.pi), unit("0.1 (1 + sin(t))")
    assert model.evaluate("mttf")["mttf"] == pytest.approx(expected, rel=1e-8)
    (path := tmp_path / "seasonal.py").write_text(model.python())
    module = runpy.run_path(str(path))
    assert module["mttf"]() == pytest.approx(expected, rel=1e-8)
    assert module["worth"]() == pytest.approx(model.evaluate("worth")["worth"], rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "t", "message"),
    [
        ("1 + sin(t^2)", 1, "linear in t"),
        ("1 + sin(t)", 1e5, "10,000 periods"),
        ("1 + 0.001 t sin(t)", 2000, r"negative after t = 1003\."),
    ],
)
def test_seasonal_refusals(rate, t, message):
    with pytest.raises(derive.DeriveError, match=message):
        at(unit(rate), "R", t)


def test_declared_names_win():
    model = unit("sin(t + 1) pi", parameters="sin = 0.5\npi = 2")
    assert_promised(model, "R", 2, math.exp(-4))


@pytest.mark.parametrize(
    ("law", "hazard"),
    [
        ("erlang(2, 1)", 1000 / 1001),
        ("gamma(0.4, 2)", 2 * mp.mpf(2000) ** -0.6 * mp.exp(-2000) / mp.gammainc(0.4, 2000)),
        ("hyperexponential(0.3, 1, 2)", 1),
        ("normal(10, 2)", mp.npdf(495) / mp.ncdf(-495) / 2),
        ("lognormal(0, 0.1)", mp.npdf(10 * mp.log(1000)) / mp.ncdf(-10 * mp.log(1000)) / 100),
        ("shifted(scaled(erlang(2, 1), 0.5), 1)", 2 * 1998 / 1999),
    ],
)
def test_hazards_in_far_tails(law, hazard):
    """The frequency of an arrow from the only state to itself is its rate."""
    text = f'[laws]\nG = {{ hazard = "h", default = "{law}" }}\n[diagram]\nstart = "U"\n'
    model = derive.loads(text + 'transitions = "U -> U : h(t)"')
    assert at(model, "frequency(U -> U)", 1000)[0] == pytest.approx(float(hazard), rel=1e-11)


def test_erlang_hazard_as_a_rate_late():
    assert_promised(unit("h(t)"), "A", 1000, at(unit("t / (1 + t)"), "A", 1000)[0])
    with pytest.raises(derive.DeriveError, match="survival function of its law underflows"):
        at(unit("h(t)", "hypoexponential(1, 2)"), "A", 1000)


def test_discounted_total_in_the_long_run():
    """A = 1 / (1 + t) solves A' = mu (1 - A) - (mu t + 1 / (1 + t)) A."""
    expected = float(mp.exp(0.5) * mp.e1(0.5))
    assert unit("mu t + 1 / (1 + t)").evaluate("worth")["worth"] == pytest.approx(
        expected, rel=1e-8
    )


def test_sensitivity_where_time_drops_out():
    model = unit("0.1 + b t", parameters="b = 0")
    setting, measure = model._setting, model._engine.measure("A")
    (row,) = sensitivities(setting, measure, ["mu"], None)
    assert row.derivative == pytest.approx(0.1 / 0.36, rel=1e-6)
    with pytest.raises(derive.DeriveError, match="makes a rate depend on t"):
        sensitivities(setting, measure, ["b"], None)


def test_mean_time_of_a_rate_that_overflows():
    expected = float(mp.quad(lambda t: (2 / (1 + mp.exp(t))) ** 0.1, [0, 5, 50, mp.inf]))
    assert unit("0.1 exp(t) / (1 + exp(t))").evaluate("mttf")["mttf"] == pytest.approx(
        expected, rel=1e-8
    )
    quotient = unit("g(t) / (1 - G(t))", "weibull(3, 10)")
    assert quotient.evaluate("mttf")["mttf"] == pytest.approx(10 * math.gamma(4 / 3), rel=1e-8)
    with pytest.raises(derive.DeriveError, match="has not settled by then"):
        unit("0.001 exp(t) / (1 + exp(t))").evaluate("mttf")


def test_a_parameter_in_t_is_told_its_mend():
    with pytest.raises(derive.DeriveError, match=r"write \(mu t\) in place of b"):
        unit("b", parameters='b = "mu t"')
