"""Limits whose form turns on a parameter being 0, or on a term that fades."""

import math

import mpmath
import pytest

import derive
from tests.support.running import module_of

FAIL, MEND = 0.25, 2.0
UP = MEND / (FAIL + MEND)


def model(measure, law="exponential(mu)", moves="Up -> Down : lambda\nDown -> Up : G"):
    return derive.loads(f'''
[parameters]
lambda = {FAIL}
mu = {MEND}
r = 0.1
[laws]
G = "{law}"
[diagram]
start = "Up"
transitions = """
{moves}
"""
[measures]
A = "probability(Up)"
R = "reliability(Down)"
m = "{measure}"
''')


def by_formula(made, **options):
    value = made.formula("m", laws="default", **options).expression
    known = {"lambda": FAIL, "mu": MEND, "r": 0.1}
    return float(value.subs({s: known[s.name] for s in value.free_symbols}))


BACKLOG = "total(frequency(Up -> Down)) - total(frequency(Down -> Up))"
GENERIC = [
    ("-log(R) / t", FAIL),
    ("R^(1/t)", math.exp(-FAIL)),
    ("t R", 0),
    ("sqrt(R) + A", UP),
    ("log(total(A)) / t", 0),
    ("R exp(r t)", 0),
    ("A exp(-r t)", 0),
    ("exp(r t)", math.inf),
    ("-sqrt(total(A))", -math.inf),
    (BACKLOG, 1 - UP),
    ("total(A) - t mu / (lambda + mu)", FAIL / (FAIL + MEND) ** 2),
    ("total(exp(-r t) R)", 1 / (FAIL + 0.1)),
]


@pytest.mark.parametrize(("measure", "expected"), GENERIC)
def test_every_route_gives_the_limit(measure, expected):
    made = model(measure, moves="Up -> Down : lambda\nDown -> Up : mu")
    assert made.evaluate("m")["m"] == pytest.approx(expected, rel=1e-12)
    assert module_of(made.python("m")).m() == pytest.approx(expected, rel=1e-12)
    assert by_formula(made) == pytest.approx(expected, rel=1e-12)
    assert by_formula(made, expand=True) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("measure", "values", "expected"),
    [
        ("A exp(-r t)", {"r": 0}, UP),
        ("A exp(-r t)", {"r": -1}, math.inf),
        ("exp(r t)", {"r": 0}, 1),
        ("R exp(r t)", {"r": 1}, math.inf),
        ("total(R) / t", {"lambda": 0}, 1),
        ("t R", {"lambda": 0}, math.inf),
        ("-log(R) / t", {"lambda": 0}, 0),
        ("total(exp(-r t) A) / t", {"r": 0}, UP),
        ("exp(-total(frequency(Up -> Down)))", {"mu": 0}, math.exp(-1)),
        (BACKLOG, {"mu": 0}, 1),
    ],
)
def test_a_value_is_put_in_before_the_limit(measure, values, expected):
    made = model(measure)
    assert made.replace(values).evaluate("m")["m"] == pytest.approx(expected, rel=1e-12)
    keywords = {name.replace("lambda", "lambda_"): value for name, value in values.items()}
    assert module_of(made.python("m")).m(**keywords) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("law", ["erlang(2, 4)", "deterministic(0.5)", "uniform(0, 1)"])
def test_the_constant_term_for_any_law(law):
    # Failures less repairs is the probability of being down, and each law has the mean 1 / MEND.
    made = model(BACKLOG, law)
    assert made.evaluate("m")["m"] == pytest.approx(1 - UP, rel=1e-8)
    assert by_formula(made) == pytest.approx(1 - UP, rel=1e-12)


def test_the_decay_rate_of_a_repairable_pair():
    moves = "Up -> One : 2 lambda\nOne -> Up : G\nOne -> Down : lambda"
    b = 3 * FAIL + MEND
    expected = (b - math.sqrt(b * b - 8 * FAIL**2)) / 2
    made = model("-log(R) / t", moves=moves)
    assert made.evaluate("m")["m"] == pytest.approx(expected, rel=1e-12)
    assert module_of(made.python("m")).m() == pytest.approx(expected, rel=1e-12)
    assert by_formula(made) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(derive.NotApplicableError, match="only for exponential laws"):
        model("-log(R) / t", "erlang(2, 1)", moves).evaluate("m")


@pytest.mark.parametrize("measure", ["R exp(lambda t)", "t (A - mu / (lambda + mu))"])
def test_a_tie_is_refused(measure):
    with pytest.raises(derive.NotApplicableError, match="not resolved"):
        model(measure).evaluate("m")


def test_no_formula_rests_on_a_false_condition():
    with pytest.raises(derive.NotApplicableError, match="not resolved"):
        model("(1 - R)^t").formula("m")


def test_an_infinite_mean_time_is_not_outweighed():
    with pytest.raises(derive.NotApplicableError, match="not resolved"):
        model("mean_time_to(Down) / t").replace({"lambda": 0}).evaluate("m")


def test_a_formula_states_what_it_assumes():
    assert "provided r > 0" in str(model("A exp(-r t)").formula("m"))
    assert "provided r > 0" in str(model("A exp(-r t)").formula("m", expand=True))
    assert "provided r > 0" in str(model("A / (1 + r t)").formula("m"))
    assert "provided lambda > 0" in str(model("t R").formula("m"))
    assert "This holds provided" in model("A exp(-r t)").latex("m")
    moves = "Up -> Down : lambda\nUp -> Safe : r\nDown -> Up : G"
    assert "r / (lambda + r) > 0" in str(model("mean_time_to(Down)", moves=moves).formula("m"))


@pytest.mark.parametrize("measure", ["exp(-r t) frequency(G)", "frequency(G) / exp(r t)"])
def test_a_discounted_total_counts_events_at_fixed_times(measure):
    made = model(f"total({measure})", "deterministic(2)", "Up -> Down : G")
    assert made.evaluate("m", at=5)["m"] == pytest.approx(math.exp(-0.2), rel=1e-6)
    assert module_of(made.python("m")).m_at(5) == pytest.approx(math.exp(-0.2), rel=1e-6)


def test_a_discounted_total_to_many_digits():
    found = model("total(exp(-r t) (R + 3))").evaluate("m", at=2, digits=20)["m"]
    assert float(found) == pytest.approx(-math.expm1(-0.7) / 0.35 - 30 * math.expm1(-0.2), 1e-14)


def test_another_weight_on_events_at_fixed_times_is_refused():
    made = model("total(t frequency(G))", "deterministic(2)", "Up -> Down : G")
    with pytest.raises(derive.DeriveError, match="events at fixed times"):
        made.evaluate("m", at=5)
    module = module_of(made.python("m"))
    with pytest.raises(module.DomainError, match="events at fixed times"):
        module.m_at(5)


@pytest.mark.parametrize("law", ["uniform(1, 1)", "lognormal(0, 0)"])
def test_a_degenerate_law_is_a_fixed_time(law):
    made = model("A^2", law, "Up -> Down : G\nDown -> Up : G")
    with pytest.raises(derive.NotApplicableError, match="repeats itself"):
        made.formula("m", laws="default")
    with pytest.raises(derive.NotApplicableError, match="repeats itself"):
        made.evaluate("m")


def test_a_law_that_may_be_degenerate_is_named():
    made = model("A^2", "uniform(r, mu)", "Up -> Down : G\nDown -> Up : G")
    assert "not periodic" in str(made.formula("m", laws="default"))


@pytest.mark.parametrize("alive", ["e^(-a t) (1 - G(t))", "(e^(-a t) - e^(-a t) G(t))"])
def test_one_less_a_cdf_costs_no_digits(alive):
    made = derive.loads(f'''
[parameters]
a = 1e-13
[laws]
G = {{ density = "g", default = "deterministic(3)" }}
[renewal]
kernel = """
q01(t) = g(t) e^(-a t)
q02(t) = a {alive}
"""
equations = "R0(t) = {alive} + q01(t) @ R0(t)"
[measures]
m = "total(R0)"
''')
    assert made.evaluate("m")["m"] == pytest.approx(1e13, rel=1e-12)


def test_many_digits_survive_a_cancellation():
    # At first A - R is lambda mu t^2 / 2, with a relative correction of the order of t.
    found = model("A - R").evaluate("m", at="1e-20", digits=20)["m"]
    assert float(found) == pytest.approx(FAIL * MEND * 1e-40 / 2, rel=1e-14, abs=0)


def test_many_digits_are_not_claimed_for_terms_that_cancel_wholly():
    made = model("total(A) - total(R)", moves="Up -> Down : G")
    with pytest.warns(derive.AccuracyWarning, match="terms cancel"):
        assert made.evaluate("m", at=3, digits=20)["m"] == 0


@pytest.mark.parametrize(
    ("measure", "numerator", "denominator"),
    [("-log(R) / t", 1, 4), (BACKLOG, 1, 9), ("A exp(-r t)", 8, 9)],
)
def test_a_limit_to_many_digits(measure, numerator, denominator):
    found = model(measure).replace(r=0).evaluate("m", digits=30)["m"]
    with mpmath.workdps(40):
        assert abs(found * denominator - numerator) < 1e-28
