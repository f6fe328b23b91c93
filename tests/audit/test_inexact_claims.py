"""Comparisons, approximations, rounded coefficients and chains.

With exponential repair, the two-unit standby system has MTSF (2 lambda + mu) / lambda^2.
"""

import math

import pytest

from derive.audit.auditing import audit
from derive.errors import DeriveError
from derive.language.claims.claims_file import load_claims

PARAMETERS = """
[parameters]
lambda = 5e-6
lambda_D = 4e-5
beta = 0.02
T = 8760
MRT = 8
[laws]
H = "deterministic(T)"
[measures]
pfd = "probability(Down, Repair)"
[diagram]
start = "Up"
"""
TESTED = "Up -> Up : H\nDown -> Repair : H\nRepair -> Repair : H\nRepair -> Up : 1 / MRT\n"
ARCHITECTURES = {
    "1oo1": "Up -> Down : lambda\nUp -> Repair : lambda_D",
    "1oo2": "Up -> One : 2 (1 - beta) lambda\nUp -> Down : beta lambda\nOne -> Down : lambda\nOne -> Up : H",
    "2oo3": "Up -> One : 3 (1 - beta) lambda\nUp -> Down : beta lambda\nOne -> Down : 2 lambda\n"
    "One -> Up : H",
}
VOTED = "((1 - beta) lambda)^2 (T/2 + MRT) (T/3 + MRT) + beta lambda (T/2 + MRT)"


@pytest.fixture
def check(tmp_path):
    def run(kind, body, model="two_unit_standby", budget=0):
        if model in ARCHITECTURES:
            moves = f'transitions = """\n{TESTED}{ARCHITECTURES[model]}\n"""'
            (tmp_path / "voted.toml").write_text(PARAMETERS + moves)
            model, body = "voted.toml", f'of = "pfd"\nlaws = "default"\n{body}'
        path = tmp_path / "paper.claims.toml"
        path.write_text(f'model = "{model}"\n[[{kind}]]\nlabel = "it"\n{body}')
        (finding,) = audit(load_claims(path).claims, budget)
        return finding

    return run


@pytest.mark.parametrize(
    ("printed", "over", "verdict"),
    [
        ("mtsf falls with lambda", "lambda = [0.01, 1], mu = [0.1, 2]", "holds"),
        ("mtsf rises with lambda", "lambda = [0.01, 1]", "fails"),
        ("mtsf >= 725", "lambda = [0.01, 0.02]", "holds"),
        ("mtsf > 725", "lambda = [0.01, 0.02]", "fails"),
        ("reliability decreases with t", "t = [0, 100]", "supported"),
    ],
)
def test_comparison(check, printed, over, verdict):
    assert check("comparison", f'printed = "{printed}"\nover = {{ {over} }}').verdict == verdict


def test_comparison_that_fails_between_the_points_of_the_grid(check):
    right = "(2 lambda + mu) / lambda^2 + 1e-6 - (lambda - 0.5123)^2"
    finding = check("comparison", f'printed = "mtsf > {right}"\nover = {{ lambda = [0.1, 1.1] }}')
    assert finding.verdict == "fails"
    assert abs(finding.details["counterexample"]["set"]["lambda"] - 0.5123) <= 1e-3


def test_one_range_may_set_several_parameters(check):
    body = (
        'printed = "mtsf >= 4 / lambda"\nover = { x = [1, 2] }\nset = { lambda = "x", mu = "2 x" }'
    )
    assert check("comparison", body).verdict == "holds"


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("comparison", 'printed = "mtsf = 3"', "a comparison has one of"),
        ("comparison", 'printed = "mtsf falls with mu"', "parameter with a range"),
        ("comparison", 'printed = "mtsf > 3"\nover = { mu = [2, 1] }', "from a lower value"),
        ("formula", 'of = "mtsf"\nprinted = "1"\nsmall = ["lamda"]', "no parameter 'lamda'"),
        ("formula", 'of = "mtsf"\nprinted = "1 = = 2"', "nothing after it"),
    ],
)
def test_bad_input(check, kind, body, message):
    with pytest.raises(DeriveError, match=message):
        check(kind, body)


@pytest.mark.parametrize(
    ("printed", "verdict"),
    [
        ("1 / (lambda^2 mean(G))", "close"),
        ("1 / (2 lambda^2 mean(G))", "fails"),
        ("1 / (lambda mean(G))", "fails"),
        ("(2 - G~(lambda)) / (lambda (1 - G~(lambda)))", "holds"),
    ],
)
def test_leading_term_for_a_general_law(check, printed, verdict):
    finding = check("formula", f'of = "mtsf"\nsmall = ["lambda"]\nprinted = "{printed}"')
    assert finding.verdict == verdict
    if verdict == "close":
        assert finding.details["error"] == pytest.approx(625 / 725 - 1)


@pytest.mark.parametrize(
    ("model", "factor", "verdict"),
    [("1oo2", 2, "close"), ("2oo3", 6, "close"), ("2oo3", 2, "fails")],
)
def test_iec_61508_voting(check, model, factor, verdict):
    body = f'small = ["lambda", "beta", "MRT"]\nprinted = "{factor} {VOTED}"'
    assert check("formula", body, model).verdict == verdict


@pytest.mark.parametrize(("wait", "verdict"), [("T/2", "close"), ("T", "fails")])
def test_iec_61508_with_repairs_between_tests(check, wait, verdict):
    body = f'small = ["lambda", "lambda_D"]\nprinted = "lambda ({wait} + MRT) + lambda_D MRT"'
    finding = check("formula", body, "1oo1")
    assert finding.verdict == verdict
    assert ("not proved" in finding.reason) == (verdict == "close")


def test_an_approximation_that_is_not_stated_as_one(check):
    finding = check("formula", f'printed = "2 {VOTED}"', "1oo2", budget=0.01)
    assert finding.verdict == "fails"
    assert [(e.kind, e.details["small"]) for e in finding.explanations] == [
        ("approximation", ["lambda"])
    ]


@pytest.mark.parametrize(("slip", "verdict"), [(0, "close"), (2e-6, "fails")])
def test_decimals_of_different_lengths(check, slip, verdict):
    # The roots of s^2 + (2 lambda + mu) s + lambda^2.
    slow, fast = ((0.29 + sign * math.sqrt(0.29**2 - 4 * 0.02**2)) / 2 for sign in (-1, 1))
    a, b = fast / (fast - slow), slow / (fast - slow)
    printed = f"{a + slip:.6f} exp(-{slow:.3e} t) - {b:.4f} exp(-{fast:.5f} t)"
    body = 'of = "reliability"\nlaws = "default"\nset = { lambda = 0.02, mu = 0.25 }\n'
    body += f'printed = "{printed}"'
    assert check("formula", body).verdict == verdict


@pytest.mark.parametrize(("decimal", "verdict"), [("0.667", "close"), ("0.666", "fails")])
def test_rounded_coefficient_of_a_fraction(check, decimal, verdict):
    body = f'of = "mtsf"\nlaws = "default"\nset = {{ mu = "2/3" }}\nprinted = "2/lambda + {decimal}/lambda^2"'
    assert check("formula", body).verdict == verdict


def test_chain_names_the_step_that_breaks(check):
    chain = (
        "M = 1/lambda + (lambda + mu)/lambda^2 = (3 lambda + mu)/lambda^2 = 3/lambda + mu/lambda^2"
    )
    finding = check("formula", f'of = "mtsf"\nlaws = "default"\nprinted = "{chain}"')
    assert (finding.verdict, finding.details["step"]) == ("fails", 2)
    assert "step 3 is sound" in finding.reason
    sound = chain.replace("3", "2")
    assert (
        check("formula", f'of = "mtsf"\nlaws = "default"\nprinted = "{sound}"').verdict == "holds"
    )
