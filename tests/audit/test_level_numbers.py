"""Claims about infinite levels that have no closed form here. The true ones are from textbooks."""

import pytest

import derive

LENGTH = 'L = "sum(n P[n], n, 0, inf)"'
ARRIVALS = "P[n] -> P[n+1] : lambda, n >= 0\n"
MODELS = {
    "unlimited": ("lambda = 2\nmu = 1", "", ARRIVALS + "P[n] -> P[n-1] : n mu, n >= 1", LENGTH),
    "unstable_retrials": (
        "lambda = 1.1\nmu = 1\nnu = 2",
        "",
        """P[n] -> B[n] : lambda, n >= 0
        P[n] -> B[n-1] : n nu, n >= 1
        B[n] -> B[n+1] : lambda, n >= 0
        B[n] -> P[n] : mu, n >= 0""",
        'L = "sum(n (P[n] + B[n]), n, 0, inf)"',
    ),
    "hundred": (
        "lambda = 8\nmu = 1\nc = 100",
        "",
        ARRIVALS + "P[n] -> P[n-1] : min(n, c) mu, n >= 1",
        LENGTH + '\nLq = "sum(max(n - c, 0) P[n], n, 0, inf)"',
    ),
    "two_clocks": (
        "",
        'A = "erlang(2, 1)"\nG = "erlang(2, 4)"',
        "P[n] -> P[n+1] : A, n >= 0\nP[n] -> P[n-1] : G, n >= 1",
        LENGTH,
    ),
}


def check(name, subject, printed):
    parameters, laws, transitions, measures = MODELS[name]
    text = f'[parameters]\n{parameters}\n[laws]\n{laws}\n[diagram]\nstart = "P[0]"\n'
    text += f'transitions = """\n{transitions}\n"""\n[measures]\n{measures}'
    return derive.loads(text).check(subject, printed, budget=0)


@pytest.mark.parametrize("name", MODELS)
def test_a_plainly_false_claim_fails(name):
    assert check(name, "L", "17").verdict == "fails"


def test_a_claim_that_is_true_at_the_models_values_only_fails_elsewhere():
    found = check("unlimited", "L", "2").counterexample
    assert found["derived"] == pytest.approx(found["set"]["lambda"] / found["set"]["mu"])
    assert found["derived"] != pytest.approx(2)


def test_a_claim_that_is_true_for_many_servers_only_fails_for_few():
    assert check("hundred", "L", "lambda / mu").counterexample["set"]["c"] < 3


@pytest.mark.parametrize(
    ("name", "subject", "printed"),
    [
        ("unlimited", "P[0]", "exp(-lambda / mu)"),
        ("unlimited", "P[1]", "lambda P[0] / mu"),
        ("unlimited", "L", "lambda (1 - exp(-mu t)) / mu"),
        ("unstable_retrials", "L", "lambda^2 (mu + nu) / (mu nu (mu - lambda))"),
        ("hundred", "L", "Lq + lambda / mu"),
        ("two_clocks", "P[0]", "1 - mean(G) / mean(A)"),
    ],
)
def test_a_true_claim_is_said_to_agree(name, subject, printed):
    verdict = check(name, subject, printed)
    assert verdict.verdict == "undecided"
    assert "agrees with the numbers to 6 digits" in verdict.reason
