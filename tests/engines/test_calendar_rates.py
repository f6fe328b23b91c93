"""Rates in t, against integrated rates in closed form, quadrature and SciPy's integrator."""

import math
import runpy
import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import derive

pytestmark = pytest.mark.filterwarnings("ignore:.*time since the start")

HEAD = """
[parameters]
a = 0.01
b = 0.002
mu = 0.5
N = 2
[laws]
W = { hazard = "h", default = "weibull(2, 10)" }
G = "erlang(2, 1)"
"""


def diagram(*transitions, start="U", measures='down = "probability(D)"'):
    lines = "\n".join(transitions)
    text = f'{HEAD}[diagram]\nstart = "{start}"\ntransitions = """\n{lines}\n"""\n'
    return derive.loads(f"{text}[measures]\n{measures}")


def equations(text, measure):
    return derive.loads(
        f'{HEAD}[differential]\nequations = """\n{text}\n"""\n[measures]\ndown = "{measure}"'
    )


def assert_promised(model, measure, t, expected):
    """Eight digits, no warning, and an error that covers the truth."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (row,) = model.sweep({"t": [t]}, measure, errors=True)
    assert row[f"{measure}_error"] <= 1e-8 * abs(expected)
    assert abs(row[measure] - expected) <= row[f"{measure}_error"] + 1e-15 * abs(expected)


def repairable_down(t, mu=0.5):
    """The integral of rate(u) exp(-(H(t) - H(u)) - mu (t - u)), for the rate 0.01 + 0.002 u."""

    def integrand(x):
        return (0.01 + 0.002 * (t - x)) * mp.exp(-(0.01 + mu + 0.002 * t) * x + 0.001 * x**2)

    scale = 1 / (0.01 + mu + 0.002 * t)
    with mp.workdps(25):
        return float(mp.quad(integrand, [0, *(min(t, k * scale) for k in (1, 5, 20, 80))]))


REPAIRABLE = "U -> D : a + b t", "D -> U : mu"
INTEGRATED = [
    ("a + b t", 100, 11),
    ("1e-14 t", 10, 5e-13),
    ("0.5 / sqrt(t)", 4, 2),
    ("0.5 / sqrt(t)", 1e-24, 1e-12),
    ("0.1 t^(-0.9)", 1024, 2),
    ("max(0, t - 5)", 5.5, 0.125),
    ("max(0, t - 5)", 5 + 2**-10, 2**-21),
    ("min(a t, 0.1)", 30, 2.5),
    ("abs(t - 1)", 3, 2.5),
    ("1 + abs(t - 2) / (t - 2)", 3, 2),
    ("1000 max(0, 1 - 1000 abs(t - 37.3))", 1e4, 1),
    ("100 exp(-(100 (t - 513))^2)", 1e6, math.sqrt(math.pi)),
    ("1e-3 / (1e-6 + (t - 50)^2)", 100, 2 * math.atan(5e4)),
    ("1 - exp(-t)", 2, 1 + math.exp(-2)),
    ("a exp(t)", 9, 0.01 * math.expm1(9)),
    ("1 / (1 + t)", 1e15, math.log1p(1e15)),
    ("1 - t", 1, 0.5),
    ("h(t)", 20, 4),
    ("t^(-2) exp(-1 / t)", 2, math.exp(-0.5)),
]


@pytest.mark.parametrize(("rate", "t", "integrated"), INTEGRATED)
def test_one_failure(rate, t, integrated):
    model = diagram(f"U -> D : {rate}", measures='down = "probability(D)"\nup = "probability(U)"')
    assert_promised(model, "down", t, -math.expm1(-integrated))
    assert_promised(model, "up", t, math.exp(-integrated))


@pytest.mark.parametrize(("t", "mu"), [(1e-3, 0.5), (100, 0.5), (1e7, 0.5), (1e4, 1e9)])
def test_a_repairable_unit(t, mu):
    assert_promised(diagram(*REPAIRABLE).replace(mu=mu), "down", t, repairable_down(t, mu))


def test_a_slow_leak_from_a_fast_cycle():
    model = diagram(
        "U -> V : 1e6",
        "V -> X : 1e6",
        "X -> U : 1e6",
        *(f"{s} -> D : 2e-12 t" for s in "UVX"),
        measures='up = "reliability(D)"',
    )
    assert_promised(model, "up", 1e6, math.exp(-1))


def test_ranges_with_a_tiny_tail():
    """A Poisson process, whose mean is the integrated rate."""
    model = diagram(
        "P[n] -> P[n+1] : lambda_n, 0 <= n < N",
        "lambda_n = b t, 0 <= n < N",
        start="P[0]",
        measures='x = "P[N-1]"',
    )
    assert_promised(model.replace(N=21), "x", 10, math.exp(-0.1) * 0.1**20 / math.factorial(20))


def test_frequencies_and_totals():
    measures = """
    down = "probability(D)"
    failing = "frequency(U -> D)"
    failures = "total(failing)"
    cost = "total(exp(-0.1 t) down)"
    twice = "total(total(down))"
    square = "total(down^2)"
    """
    model = diagram(*REPAIRABLE, measures=measures)

    def slopes(t, y):
        failing = (0.01 + 0.002 * t) * (1 - y[0])
        return [failing - 0.5 * y[0], failing, math.exp(-0.1 * t) * y[0], y[0], y[3], y[0] ** 2]

    solved = integrate.solve_ivp(slopes, (0, 30), [0] * 6, "DOP853", rtol=1e-13, atol=1e-18)
    down, failures, cost, _, twice, square = solved.y[:, -1]
    expected = [down, 0.07 * (1 - down), failures, cost, twice, square]
    assert list(model.evaluate(at=30).values()) == pytest.approx(expected, rel=1e-10)
    assert list(model.evaluate(at=0).values()) == [0, 0.01, 0, 0, 0, 0]


def test_a_phase_type_clock_beside_a_rate_in_t():
    staged = diagram(
        "U -> D : a + b t", "D -> E : 1", "E -> U : 1", measures='up = "probability(U)"'
    )
    model = diagram("U -> D : a + b t", "D -> U : G", measures='up = "probability(U)"')
    assert model.evaluate(at=20) == pytest.approx(staged.evaluate(at=20), rel=1e-10)
    general = model.replace(G="uniform(1, 3)")
    with pytest.raises(derive.DeriveError, match=r"phase type.*simulate"):
        general.evaluate(at=20)
    (row,) = general.simulate(at=20)
    assert row["estimate"] == pytest.approx(model.evaluate(at=20)["up"], abs=0.03)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("2 t", math.sqrt(math.pi) / 2),
        ("0.5 / sqrt(t)", 2),
        ("3 / (1 + t)", 0.5),
        ("exp(t)", float(mp.e * mp.e1(1))),
        ("h(t)", 5 * math.sqrt(math.pi)),
    ],
)
def test_mean_times(rate, mean):
    model = diagram(f"U -> D : {rate}", "D -> U : mu", measures='m = "mean_time_to(D)"')
    assert model.evaluate()["m"] == pytest.approx(mean, rel=1e-10)


@pytest.mark.parametrize("rate", ["1000 exp(-t)", "0.5 / (1 + t)"])
def test_a_mean_time_whose_tail_has_no_bound(rate):
    with pytest.raises(derive.DeriveError, match="may be infinite"):
        diagram(f"U -> D : {rate}").evaluate("mean_time_to(D)")


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("1 - a t", "negative after t = 100"),
        ("sqrt(100 - t)", "undefined after t = 100"),
        ("1 / (100 - t)^2", "infinite at t = 100"),
        ("1 - 2 exp(-1e6 (t - 100)^2)", "negative after t = 99.999"),
    ],
)
def test_a_rate_that_ceases_to_be_one(rate, message):
    model = diagram(f"U -> D : {rate}")
    assert 0 < model.evaluate(at=1)["down"] < 1
    with pytest.raises(derive.DeriveError, match=message):
        model.evaluate(at=101)


@pytest.mark.parametrize("b", [1e-9, 1e-17])
def test_a_rate_that_cancels_warns_once(b):
    model = diagram(f"U -> D : 1 - exp(-{b} t)")
    with pytest.warns(RuntimeWarning, match="known only to within") as caught:
        (row,) = model.sweep({"t": [1]}, errors=True)
    assert len(caught) == 1
    assert abs(row["down"] - b / 2) <= row["down_error"]


def test_a_failure_that_may_be_escaped():
    assert diagram("U -> A : t", "U -> D : 1").evaluate("mean_time_to(D)") == {
        "mean_time_to(D)": math.inf
    }


def test_a_rate_with_no_integral():
    with pytest.raises(derive.DeriveError, match="integral is infinite"):
        diagram("U -> D : 1 / t").evaluate(at=1)


def test_every_way_of_writing():
    written = (
        "P0'(t) = -(a + b t) P0(t) + mu P1(t)\nP1'(t) = a P0(t) + b t P0(t) - mu P1(t)\nP0(0) = 1"
    )
    ranged = (
        "P_0'(t) = -(a + b t) P_0(t) + mu P_1(t)\n"
        "P_n'(t) = (a + b t) P_{n-1}(t) - mu P_n(t), n = 1, ..., 1\nP_0(0) = 1"
    )
    matrix = (
        f'{HEAD}[matrix]\nrates = [["-a - b t", "a + b t"], ["mu", "-mu"]]\nstates = ["U", "D"]'
    )
    models = [
        equations(written, "probability(P1)"),
        equations(ranged, "P_1"),
        derive.loads(f'{matrix}\n[measures]\ndown = "probability(D)"'),
    ]
    for model in models:
        assert_promised(model, "down", 40, repairable_down(40))


def test_a_declared_hazard_in_equations():
    model = equations("P0'(t) = -h(t) P0(t)\nP1'(t) = h(t) P0(t)\nP0(0) = 1", "probability(P0)")
    assert_promised(model, "down", 10, math.exp(-1))
    late = diagram("U -> D : h(t)", "D -> U : mu", measures='up = "probability(U)"')
    spelt = diagram("U -> D : t / 50", "D -> U : mu", measures='up = "probability(U)"')
    assert late.evaluate(at=1e4) == pytest.approx(spelt.evaluate(at=1e4), rel=1e-10)


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("a(t)", "a is a constant"),
        ("G with t", "may not depend on it"),
        ("W~(t)", "may not stand in"),
        ("sum(t^k, k, 0, N)", "may not stand in"),
    ],
)
def test_what_is_no_rate_in_t(label, message):
    with pytest.raises(derive.DeriveError, match=message):
        diagram(f"U -> D : {label}")


def test_one_warning_and_none_where_t_cancels():
    with warnings.catch_warnings(record=True, action="always") as caught:
        diagram("U -> D : a t", "D -> U : b t").evaluate(at=1)
        assert diagram("U -> D : a + t - t", "D -> U : a").evaluate() == {"down": 0.5}
    assert ["not a unit's age" in str(warning.message) for warning in caught] == [True]


def test_what_does_not_feel_the_calendar():
    model = diagram("U -> D : a", "D -> U : b t", measures='m = "mean_time_to(D)"')
    assert model.evaluate() == pytest.approx({"m": 100})
    assert "1 / a" in str(model.formula("m"))


def test_values_at_which_t_drops_out():
    assert diagram(*REPAIRABLE).replace(b=0).evaluate() == pytest.approx({"down": 1 / 51})


def test_claims(tmp_path):
    measures = '[measures]\nR = "reliability(D)"\nm = "mean_time_to(U)"'
    body = 'start = "S"\ntransitions = """\nS -> U : mu\nU -> D : b t\n"""'
    (tmp_path / "m.toml").write_text(f"{HEAD}[diagram]\n{body}\n{measures}")
    formulas = [
        ("probability(S) + reliability(U)", "2 exp(-mu t)"),
        ("m", "1 / mu"),
        ("R", "exp(-b t^2 / 2)"),
        ("R + probability(D)", "1 + exp(-t) - exp(-t) R - exp(-t) probability(D)"),
    ]
    claims = [f'[[formula]]\nlabel = "{b}"\nof = "{a}"\nprinted = "{b}"' for a, b in formulas]
    (tmp_path / "m.claims.toml").write_text("\n".join(['model = "m.toml"', *claims]))
    found = derive.check(tmp_path / "m.claims.toml")
    assert [claim.verdict for claim in found] == ["holds", "holds", "fails", "undecided"]


def test_refusals():
    model = diagram(*REPAIRABLE)
    for ask, message in [
        (model.evaluate, "steady state"),
        (lambda: model.formula("down"), "no Laplace transform"),
        (lambda: model.transform("down"), "no Laplace transform"),
        (lambda: model.evaluate(at=1, digits=20), "8 digits"),
        (model.prism, "constant"),
    ]:
        with pytest.raises(derive.DeriveError, match=message):
            ask()


def test_a_derivative_by_a_parameter():
    (row,) = diagram("U -> D : b t").elasticities("down", "b", at=10)
    assert row["derivative"] == pytest.approx(50 * math.exp(-0.1), rel=1e-8)


def test_simulation():
    measures = """
    down = "probability(D)"
    failing = "frequency(U -> D)"
    failures = "total(failing)"
    m = "mean_time_to(D)"
    """
    model = diagram("U -> D : 0.2 / sqrt(t) + a t", "U -> D : a", "D -> U : G", measures=measures)
    for row in model.simulate(at=10, runs=4000, confidence=0.9999):
        assert row["low"] < row["derived"] < row["high"]


def test_the_module(tmp_path):
    measures = 'down = "probability(D)"\nm = "mean_time_to(D)"'
    model = diagram("U -> D : 2 b t + 1000 max(0, 1 - 1000 abs(t - 500)) + h(t)", measures=measures)
    path = tmp_path / "timed.py"
    path.write_text(model.python(), encoding="utf-8")
    module = runpy.run_path(str(path))
    assert module["down_at"]([0, 10]) == pytest.approx(-np.expm1([0, -1.2]), rel=1e-10)
    assert module["down_at"](1e3, b=0, W=stats.expon(scale=1e30)) == pytest.approx(
        1 - math.exp(-1), rel=1e-9
    )
    assert module["m"]() == pytest.approx(math.sqrt(math.pi / 0.012) / 2, rel=1e-10)
    with pytest.raises(module["DomainError"], match="negative"):
        module["down_at"](1, b=-1)


def test_the_document():
    document = diagram(*REPAIRABLE).latex()
    assert "not the age" in document
    assert "Radau" in document
    assert "Long run" not in document
