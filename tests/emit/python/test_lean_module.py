"""Lean modules, against formulas worked by hand."""

import mpmath as mp
import numpy as np
import pytest
from scipy import linalg, stats

import derive
from tests.support.running import ROOT, module_of


@pytest.fixture(scope="module")
def source():
    return derive.load("warranty_1").python(lean=True)


@pytest.fixture(scope="module")
def warranty(source):
    return module_of(source)


def test_it_is_short(source):
    assert len(source.splitlines()) < 320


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
        ("availability_at", {"t": [1, 2], "mu": [1, -1]}),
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
    assert standby.mtsf(lambda_=1e-13, G=law) == pytest.approx(1e26 / 6, rel=1e-10)


def test_an_infinite_model_has_its_long_run():
    assert "unstable unless" in derive.load("vacation_queue").python(lean=True)


def relatively(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def lean(arrows, measures, parameters="a = 1\nb = 1\nc = 1"):
    listed = "\n".join(f"S{i} -> S{j} : {rate}" for (i, j), rate in arrows.items())
    text = (
        f"[parameters]\n{parameters}\n[diagram]\nstart = 'S0'\n"
        f"transitions = '''\n{listed}\n'''\n[measures]\n{measures}"
    )
    return module_of(derive.loads(text).python(lean=True))


def last_state(arrows, values, t):
    """The probability of the last state, from the matrix exponential in 150 digits."""
    with mp.workdps(150):
        generator = mp.zeros(1 + max(map(max, arrows)))
        for (i, j), rate in arrows.items():
            generator[i, j] += values[rate]
            generator[i, i] -= values[rate]
        return float(mp.expm(generator * t)[0, generator.rows - 1])


@pytest.fixture(scope="module")
def standby():
    return module_of(derive.load("two_unit_standby").python(lean=True))


def test_a_small_unreliability(standby):
    expected = last_state({(0, 1): "a", (1, 0): "b", (1, 2): "a"}, {"a": 1e-9, "b": 0.25}, 10)
    assert standby.unreliability_at(10, lambda_=1e-9) == relatively(expected, rel=1e-13)
    assert standby.unreliability_at([0, 1e-30]) == relatively([0, 0.02**2 * 1e-60 / 2])


@pytest.mark.parametrize(
    "arrows",
    [
        {(0, 1): "a", (1, 2): "a", (2, 3): "a", (3, 4): "c", (1, 0): "b", (2, 1): "b", (3, 2): "b"},
        {(0, 1): "a", (1, 2): "b", (2, 3): "c", (3, 0): "b"},
        {(0, 1): "a", (1, 2): "a", (2, 3): "b", (3, 4): "c"},
    ],
    ids=["clustered poles", "complex poles", "repeated poles"],
)
def test_stiff_chains_keep_their_digits_at_all_times(arrows):
    module = lean(arrows, f"p = 'probability(S{max(map(max, arrows))})'")
    times = [1e-9, 0.3, 7, 1e4, 1e15]
    for rates in [np.ones(3), *10 ** np.random.default_rng(5).uniform(-9, 2, (3, 3))]:
        values = dict(zip("abc", rates, strict=True))
        expected = [last_state(arrows, values, t) for t in times]
        assert module.p_at(times, **values) == relatively(expected)


def test_poles_may_meet(warranty):
    expected = np.exp(-0.6) * (1 + 0.003 * 10)
    assert warranty.reliability_at(10, lambda_=[0.057, 0.057 + 1e-13]) == relatively([expected] * 2)


def test_a_coverage_close_to_1():
    arrows = {(0, 1): "c a", (0, 2): "(1 - c) a"}
    module, missed = lean(arrows, "p = 'probability(S2)'", "a = 0.3\nc = 0.5"), 2.0**-45
    assert module.p_at(2, c=[1 - missed, 1]) == relatively([-missed * np.expm1(-0.6), 0])


def test_complements_in_the_long_run():
    measures = """
        up = 'probability(S0)'
        either = '1 - up^2'
        within = '1 - exp(-a / b)'
        nines = '-log(up)'
        profit = '3 up - 1.5'
    """
    module = lean({(0, 1): "a", (1, 0): "b"}, measures)
    assert module.either(a=1e-20) == relatively(2e-20)
    assert module.within(a=1e-20) == relatively(1e-20)
    assert module.profit() == pytest.approx(0, abs=1e-15)
    assert module.profit_at(50) == pytest.approx(0, abs=1e-15)
    with pytest.raises(module.DomainError, match="logarithm"):
        module.nines(a=1e-20)


def test_rates_that_are_not_rational():
    module = lean({(0, 1): "exp(-a) + min(b, c)"}, "p = 'probability(S1)'")
    rate = np.exp(-1) + np.array([0.5, 1])
    assert module.p_at(1e-12, b=[0.5, 2]) == relatively(-np.expm1(-rate * 1e-12))


@pytest.mark.parametrize(
    ("law", "square"),
    [(3, 9), (stats.gamma(2, scale=3), 54), (stats.pareto(4.5), 1.8), (stats.triang(0.5), 7 / 24)],
)
def test_a_small_unavailability_under_a_given_law(standby, law, square):
    """To the first order, a pair is down for lambda^2 E[X^2] / 2 of the time."""
    rates = np.array([1e-12, 1e-40])
    assert standby.unavailability(lambda_=rates, G=law) == relatively(rates**2 * square / 2)


def test_a_formula_is_evaluated_once_for_whole_arrays(standby, monkeypatch):
    calls, call = [], standby._call
    monkeypatch.setattr(standby, "_call", lambda *given: calls.append(1) or call(*given))
    rates, times = np.geomspace(1e-9, 1, 20), np.linspace(0, 9, 500)[:, None]
    assert standby.mtsf(lambda_=rates) == relatively((2 * rates + 0.25) / rates**2)
    found = standby.unavailability_at(times, lambda_=rates)
    assert len(calls) == 4  # The formula and the check of its domain, for each.
    assert found[-1, 3] == relatively(standby.unavailability_at(9, lambda_=rates[3]))


def pair_with(law):
    text = (ROOT / "models" / "two_unit_standby.toml").read_text().replace("exponential(mu)", law)
    return module_of(derive.loads(text).python("unavailability", lean=True))


@pytest.mark.parametrize(
    ("law", "square"),
    [
        ("det(1 / mu)", 16),
        ("gamma(2.5, mu)", 2.5 * 3.5 * 16),
        ("lognormal(1, 0.5)", np.exp(2.5)),
        ("pareto(4.5, 2)", 7.2),
        ("rayleigh(3)", 18),
        ("uniform(1, 3)", 13 / 3),
        ("weibull(2, 3)", 9),
    ],
)
def test_a_small_unavailability_under_a_default_law(law, square):
    assert pair_with(law).unavailability(lambda_=1e-14) == relatively(1e-28 * square / 2)


def test_differences_within_differences_are_refused_where_they_lose_digits_together():
    pair = pair_with("mixture(0.5, uniform(1, 3), 0.5, det(2))")
    transform = (np.exp(-0.1) - np.exp(-0.3)) / 0.4 + np.exp(-0.2) / 2
    assert pair.unavailability(lambda_=0.1) == relatively(1 - 1 / (transform + 0.2))
    with pytest.raises(pair.DomainError, match="digits"):
        pair.unavailability(lambda_=1e-5)
