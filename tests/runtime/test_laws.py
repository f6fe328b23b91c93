"""Transforms of every family, against mpmath's quadrature and hand formulas."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import derive
from tests.support.running import module_of, unit

STANDBY = derive.load("two_unit_standby")


def by_quantiles(quantile, rate):
    """The transform, one minus it, and the mean, as integrals over the probability of surviving."""
    with mp.workdps(30):
        marks = [0, 1e-12, 1e-6, 0.01, 0.5, 0.99, 1 - mp.mpf(1e-6), 1]
        lost = mp.quad(lambda u: -mp.expm1(-rate * quantile(u)), marks)
        return float(1 - lost), float(lost), float(mp.quad(quantile, marks))


def standby(kept, lost, mean, rate):
    """The textbook results for two units in cold standby."""
    return {"availability": 1 / (kept + rate * mean), "mtsf": (1 + lost) / (rate * lost)}


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("load", [1e-7, 0.3, 40])
@pytest.mark.parametrize("shape", [0.2, 0.7, 2, 25])
def test_weibull(shape, load, scale):
    expected = standby(*by_quantiles(lambda u: (-mp.log(u)) ** (1 / mp.mpf(shape)), load), load)
    found = STANDBY.replace(G=f"weibull({shape}, {scale})", lambda_=load / scale).evaluate(
        "availability", "mtsf"
    )
    assert found["availability"] == pytest.approx(expected["availability"], rel=1e-10)
    assert found["mtsf"] == pytest.approx(expected["mtsf"] * scale, rel=1e-10)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("shape", [0.05, 0.5, 3.5, 900])
def test_gamma_by_closed_form_and_as_a_frozen_law(shape, scale):
    rate = 0.3 / (shape * scale)
    kept = (1 + 0.3 / shape) ** -shape
    expected = standby(kept, 1 - kept, shape * scale, rate)
    for law in (f"gamma({shape}, {1 / scale})", stats.gamma(shape, scale=scale)):
        assert STANDBY.replace(G=law, lambda_=rate).evaluate(*expected) == pytest.approx(
            expected, rel=1e-10
        )


@pytest.mark.parametrize(
    ("law", "kept", "mean"),
    [
        ("erlang(3, 2)", (2 / 2.4) ** 3, 1.5),
        ("deterministic(2)", math.exp(-0.8), 2),
        ("uniform(1, 4)", (math.exp(-0.4) - math.exp(-1.6)) / 1.2, 2.5),
        ("uniform(2, 2)", math.exp(-0.8), 2),
        ("hyperexponential(0.25, 1, 3)", 0.25 / 1.4 + 2.25 / 3.4, 0.5),
        (
            "lognormal(0.5, 1.5)",
            stats.lognorm(1.5, scale=math.exp(0.5)).expect(
                lambda x: math.exp(-0.4 * x), epsabs=1e-13
            ),
            math.exp(1.625),
        ),
        (stats.gamma(0.4, loc=1), math.exp(-0.4) * 1.4**-0.4, 1.4),
        (stats.triang(0.5, loc=1, scale=2), math.exp(-0.4) * ((1 - math.exp(-0.4)) / 0.4) ** 2, 2),
        (stats.beta(0.5, 0.5), float(mp.hyp1f1(0.5, 1, -0.4)), 0.5),
        (stats.pareto(1.05), float(1.05 * mp.expint(2.05, 0.4)), 21),
        (stats.invgauss(2), math.exp(0.5 * (1 - math.sqrt(4.2))), 2),
        (
            stats.fisk(3),
            stats.fisk(3).expect(lambda x: math.exp(-0.4 * x), epsabs=1e-13),
            math.pi / 3 / math.sin(math.pi / 3),
        ),
        (stats.poisson(2), math.exp(2 * (math.exp(-0.4) - 1)), 2),
        (2.0, math.exp(-0.8), 2),
    ],
)
def test_each_family_in_the_engine_and_a_module(law, kept, mean):
    expected = standby(kept, 1 - kept, mean, 0.4)
    model = STANDBY.replace(G=law, lambda_=0.4)
    assert model.evaluate(*expected) == pytest.approx(expected, rel=1e-9)
    module = module_of((model if isinstance(law, str) else STANDBY).python())
    given = {} if isinstance(law, str) else {"G": law, "lambda_": 0.4}
    assert {name: getattr(module, name)(**given) for name in expected} == pytest.approx(
        expected, rel=1e-9
    )
    assert module.unavailability(**given) == pytest.approx(1 - expected["availability"], rel=1e-8)


def test_a_law_with_no_finite_mean():
    found = STANDBY.replace(G=stats.pareto(0.8), lambda_=0.4).evaluate(
        "availability", "unavailability", "mtsf"
    )
    kept = float(0.8 * mp.expint(1.8, 0.4))
    assert found == pytest.approx(
        {"availability": 0, "unavailability": 1, "mtsf": (2 - kept) / (0.4 * (1 - kept))}, rel=1e-9
    )
    module = module_of(STANDBY.python())
    assert module.availability(G=stats.pareto(0.8)) == 0
    assert module.unavailability(G=stats.levy()) == pytest.approx(1, rel=1e-12)


def test_two_laws_with_no_finite_mean_are_refused():
    with pytest.raises(derive.DeriveError, match="no finite mean"):
        derive.load("warranty_1").replace(S1=stats.pareto(0.5), S2=stats.pareto(0.7)).evaluate(
            "availability"
        )


def test_a_repair_that_never_ends():
    model = derive.load("warranty_1")
    expected = 0.75 * 0.003 / 0.013
    assert model.replace(mu=0).evaluate("availability")["availability"] == pytest.approx(expected)
    module = module_of(model.python())
    assert module.availability(mu=0) == pytest.approx(expected)
    assert module.availability(mu=0, S1=10.0) == pytest.approx(expected)


def test_clocks_that_end_together_are_refused():
    with pytest.raises(derive.DeriveError, match="same instant"):
        derive.load("age_replacement").replace(F="deterministic(50)").evaluate("availability")


def test_a_negative_time_is_refused():
    with pytest.raises(derive.DeriveError, match="negative time"):
        derive.loads(unit()).replace(G=stats.norm(1, 1)).evaluate()


def test_a_clock_that_outlasts_its_rival():
    """Two wearing units in parallel live as long as the longer life."""
    model = derive.Builder("Parallel").law("F", "weibull(0.6, 2)").law("H", "weibull(3, 4)")
    model.clock("Both", "OnlyH", "F").clock("Both", "OnlyF", "H").clock("OnlyH", "Dead", "H").clock(
        "OnlyF", "Dead", "F"
    )
    model.parameter("a", 0.2).rate("OnlyH", "Dead", "a").measure(
        "life", "mean_time_to(Dead)"
    ).measure("r", "reliability(Dead)")
    first, second = stats.weibull_min(0.6, scale=2), stats.weibull_min(3, scale=4)

    def alive(t):
        hurt = float(mp.quad(lambda y: first.pdf(float(y)) * math.exp(-0.2 * (t - y)), [0, t]))
        return first.sf(t) + second.sf(t) * hurt

    assert model.build().evaluate("r", at=3)["r"] == pytest.approx(alive(3), rel=1e-8)
    times = np.linspace(0, 40, 400_001) ** 2
    longest = np.trapezoid(1 - first.cdf(times) * second.cdf(times), times)
    assert model.build().replace(a=0).evaluate("life")["life"] == pytest.approx(longest, rel=1e-8)
