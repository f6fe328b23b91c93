"""Slips that are put into textbook formulas of queues must be found and named."""

import pytest

import derive

BATCHES = '''
[parameters]
lambda = 0.3
z = 1
[laws]
X = "geometric(0.5)"
G = "erlang(2, 2)"
[diagram]
start = "P[0]"
transitions = """
P[n] -> P[n+k] : lambda mass(X, k), n >= 0, k >= 1
P[n] -> P[n-1] : G, n >= 1
"""
[measures]
L = "sum(n P[n], n, 0, inf)"
Pz = "sum(z^n P[n], n, 0, inf)"
'''
LOAD = "lambda mean(X) mean(G)"
FORMULAS = {
    "L": f"{LOAD} + ((lambda mean(X))^2 moment(G, 2) + lambda mean(G) (moment(X, 2) - mean(X)))"
    f" / (2 (1 - {LOAD}))",
    "Pz": f"(1 - {LOAD}) (1 - z) G~(lambda - lambda pgf(X, z))"
    " / (G~(lambda - lambda pgf(X, z)) - z)",
}


@pytest.fixture(scope="module")
def batches():
    return derive.loads(BATCHES)


@pytest.mark.parametrize(
    ("subject", "right", "wrong", "named"),
    [
        ("L", "moment(G, 2)", "mean(G)^2", "mean(G)^2 should be moment(G, 2)"),
        ("L", "(moment(X, 2) - mean(X))", "moment(X, 2)", "be (moment(X, 2) - mean(X))"),
        ("Pz", "pgf(X, z)", "z", "z should be pgf(X, z)"),
        ("Pz", "lambda - lambda pgf", "lambda pgf", "should be (1 - pgf(X, z))"),
        ("Pz", f"(1 - {LOAD}) ", "", "lacks the factor (1 - lambda"),
        ("Pz", ") - z)", ") + z)", "z has the wrong sign"),
    ],
)
def test_a_slip_is_named(batches, subject, right, wrong, named):
    verdict = batches.check(subject, FORMULAS[subject].replace(right, wrong), budget=None)
    (explanation,) = verdict.explanations
    assert named in explanation["text"]


@pytest.mark.parametrize(
    ("subject", "ours", "theirs"),
    [
        ("L", "(moment(X, 2) - mean(X))", "X''(1)"),
        ("Pz", "G~(lambda - lambda pgf(X, z))", "G*(lambda (1 - X(z)))"),
    ],
)
def test_the_notation_of_papers(batches, subject, ours, theirs):
    assert batches.check(subject, FORMULAS[subject].replace(ours, theirs)).verdict == "holds"


def test_a_law_at_a_number_stays_its_cdf(batches):
    assert batches.check("3 / 4", "X(2)", laws="default", budget=0).verdict != "fails"


@pytest.mark.parametrize("factor", [1, 20])
def test_a_counterexample_is_stable_and_inside_the_disc(batches, factor):
    found = batches.check(f"sum(({factor} z)^n P[n], n, 0, inf)", "17", budget=0).counterexample
    assert 0 < factor * found["set"]["z"] <= 1
    assert 0 < found["derived"] <= 1


def test_the_script_refuses_batches(batches):
    with pytest.raises(derive.DeriveError, match="batch of unbounded size"):
        batches.sympy_script()


RENEWALS = '''
[parameters]
mu = 1
[laws]
A = "deterministic(1.25)"
[diagram]
start = "P[0]"
transitions = """
P[n] -> P[n+1] : A, n >= 0
P[n] -> P[n-1] : mu, n >= 1
"""
[measures]
L = "sum(n P[n], n, 0, inf)"
'''


@pytest.mark.parametrize(
    ("function", "named"),
    [
        ("A~(mu x) - x", "x should be (1 - x)"),
        ("A~(mu - mu x) + x", "x has the wrong sign"),
        ("A~(mu - x) - x", "lacks the factor mu"),
    ],
)
def test_a_slip_within_a_root(function, named):
    printed = f"1 / (mu mean(A) (1 - root({function}, x, 0, 1)))"
    (explanation,) = derive.loads(RENEWALS).check("L", printed, budget=None).explanations
    assert named in explanation["text"]


@pytest.mark.parametrize(
    "printed",
    [
        "1 / (mean(A) root(mu - y - mu A~(y), y, 0, mu))",
        "1 / (mu mean(A) (1 - 1 / root(y A~(mu - mu / y) - 1, y, 1, inf)))",
    ],
)
def test_a_root_on_another_interval(printed):
    assert derive.loads(RENEWALS).check("L", printed, budget=0).verdict == "holds"
