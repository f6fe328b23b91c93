"""Claims that need more than rational algebra: products, logarithms, roots, tiny terms and growth."""

import pytest

import derive

UNIT = (
    derive.Builder("Unit")
    .parameter("a", 0.03)
    .parameter("b", 0.9)
    .parameter("r", 0)
    .rate("Up", "Down", "a")
    .rate("Down", "Up", "b")
    .measure("A", "probability(Up)")
    .measure("U", "probability(Down)")
    .measure("R", "reliability(Down)")
    .build()
)
LIFE = (
    derive.Builder("Life")
    .parameter("a", 1)
    .law("F")
    .clock("Up", "Down", "F")
    .rate("Up", "Down", "a")
    .measure("R", "reliability(Down)")
    .build()
)
STANDBY = derive.load("two_unit_standby")
A = "(b + a exp(-(a + b) t)) / (a + b)"
INTERVAL = "b / (a + b) + a (1 - exp(-(a + b) t)) / ((a + b)^2 t)"


@pytest.mark.parametrize(
    ("of", "right", "wrong"),
    [
        ("log(A)", "log(b / (a + b))", "log(a / (a + b))"),
        ("log(A)", "-log(1 + a / b)", "log(b) + log(a + b)"),
        ("log(A)", f"log({A})", "-a t"),
        ("log(A)", "log(b + a exp(-(a + b) t)) - log(a + b)", "log(-t)"),
        ("log(R)", "-a t", "-b t"),
        ("-log(R) / t", "a t / (t + 1) + a / (t + 1)", "a t"),
        ("total(A) / t", INTERVAL, "5 t"),
        ("total(A) / t", INTERVAL, f"{INTERVAL} + 1e-40"),
        ("R^2", "exp(-2 a t)", "exp(-a t)"),
        ("R^2", "exp(-a t)^2", "exp(-2 a t) (1 + 1e-9)"),
        ("1 - (1 - R)^2", "2 exp(-a t) - exp(-2 a t)", "2 exp(-a t) - exp(-a t^2)"),
        ("3 R^2 - 2 R^3", "3 exp(-2 a t) - 2 exp(-3 a t)", "3 exp(-2 a t) - exp(-3 a t)"),
        ("A R", f"exp(-a t) {A}", f"exp(-b t) {A}"),
        ("A U + R^2", f"({A}) (1 - {A}) + exp(-2 a t)", f"{A} + exp(-2 a t)"),
        ("R / A", f"exp(-a t) / ({A})", "exp(-a t)"),
        ("t A exp(-r t)", f"t exp(-r t) {A}", f"t {A}"),
        ("sqrt(R)", "exp(-a t / 2)", "-exp(-a t / 2)"),
        ("R^(1/3)", "exp(-a t / 3)", "exp(-a t / 2)"),
        ("total(R^2)", "(1 - exp(-2 a t)) / (2 a)", "(2 - exp(-2 a t)) / (2 a)"),
        ("R^b", "exp(-a b t)", "exp(-a t)"),
        ("exp(-U)", f"exp({A} - 1)", f"exp({A})"),
        ("sqrt(A)", "sqrt(4 b) / (2 sqrt(a + b))", "sqrt(b) / (a + b)"),
        ("A", "b / (a + b)", "b / (a + b) + 1e-40"),
        ("A", "b / (a + b)", "b (1 + 1e-200 a) / (a + b)"),
        ("A", "b / (a + b)", "b / (a + b) + exp(-1000)"),
        ("1e-35 A", "1e-35 b / (a + b)", "2e-35 b / (a + b)"),
        ("A", A, f"{A} + 1e-40 t"),
        ("R", "exp(-a t)", "exp(-a t) + exp(-1000 t)"),
        ("a - b", "sqrt(a^2) - b", "sqrt((a - b)^2)"),
        ("total(A)", "inf", "-inf"),
        ("-total(A)", "-inf", "inf"),
        ("total(A)", "total(1 - U)", "-total(A)"),
        ("total(A)", "total(1 - U)", "2 total(A)"),
        ("total(A)", "total(1 - U)", "total(A) + 1"),
        ("total(A) + total(U)", "t", "2 t"),
        ("total(A) - 2 t", "-inf", "1000"),
    ],
)
def test_the_right_formula_is_proved_and_the_wrong_one_refuted(of, right, wrong):
    assert UNIT.check(of, right, budget=0).verdict == "holds"
    refuted = UNIT.check(of, wrong, budget=0.2)
    assert (refuted.verdict, bool(refuted.counterexample)) == ("fails", True)


@pytest.mark.parametrize(
    ("of", "printed"),
    [
        ("R^2", "exp(-2 a t) Fbar(t)^2"),
        ("1 - (1 - R)^2", "1 - (1 - exp(-a t) Fbar(t))^2"),
        ("log(R)", "log(1 - F(t)) - a t"),
        ("R exp(a t)", "1 - F(t)"),
    ],
)
def test_nonlinear_claims_for_a_general_law(of, printed):
    assert LIFE.check(of, printed).verdict == "holds"


PAIR = "(x exp(y t) - y exp(x t)) / (x - y)"
SCALED = ["u, v = roots(s^2 + (2 + mu / lambda) s + 1)", "x = lambda u", "y = lambda v"]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(
    "where",
    [
        SCALED,
        ["x, y = roots(3 s^2 / lambda + 3 (2 + mu / lambda) s + 3 lambda)"],
        ["u, v = roots(s^2 + (2 + mu / lambda) s + 1)", "x = lambda u", "y = lambda / u"],
        [
            "x = (-(2 lambda + mu) + sqrt(mu^2 + 4 lambda mu)) / 2",
            "y = -(lambda + mu / 2) - mu sqrt(1 / 4 + lambda / mu)",
        ],
        [
            "x, z = roots(s^2 + (2 lambda + mu) s + lambda^2)",
            "u, v = roots(s^2 + (2 + mu / lambda) s + 1)",
            "y = lambda v",
        ],
    ],
)
def test_rescaled_roots(where, power):
    verdict = STANDBY.check(
        f"reliability^{power}", f"({PAIR})^{power}", where=where, laws="default"
    )
    assert verdict.verdict == "holds"


def test_rescaled_roots_of_a_cubic():
    where = ["x, y, z = roots(s^3 + a s^2 + b s + 1)", "u, v, w = roots(s^3 + 2 a s^2 + 4 b s + 8)"]
    assert UNIT.check("a", "-(x + v / 2 + z)", where=where).verdict == "holds"


def test_a_power_with_a_symbolic_exponent():
    laws = {"G": "gamma(mu, 2)"}
    assert STANDBY.check("G~(lambda)", "(1 + lambda / 2)^(-mu)", laws=laws).verdict == "holds"


def test_a_tiny_difference_is_reported():
    assert UNIT.check("A", "b / (a + b) + 1e-40").counterexample["difference"] == "1.0e-40"


def test_growth_whose_sign_depends_on_the_parameters_is_not_inf():
    assert UNIT.check("total(A) - total(U)", "inf").verdict == "fails"


def test_a_verdict_says_if_it_compared_only_the_limits():
    assert "only the limits" in UNIT.check("A", "b / (a + b)").reason
    assert "only the limits" in UNIT.check("R", "R^2").reason
    assert "only the limits" in UNIT.check("total(A)", "inf").reason
    assert UNIT.check("A", A).reason is None
    assert STANDBY.check("mtsf", "(2 lambda + mu) / lambda^2", laws="default").reason is None
