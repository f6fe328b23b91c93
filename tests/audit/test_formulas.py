"""Verdicts and explanations for formulas."""

import json
from pathlib import Path

import pytest

import derive
from tests.support.running import assert_typesets, unit

STANDBY = derive.load("two_unit_standby")
MTSF = "(2 - G~(lambda)) / (lambda (1 - G~(lambda)))"


def kinds(verdict):
    return [explanation["kind"] for explanation in verdict.explanations]


@pytest.mark.parametrize(
    ("of", "printed", "laws"),
    [
        ("mtsf", MTSF, "general"),
        ("mtsf", "1/lambda + 1/(lambda^2 Gbar~(lambda))", "general"),
        ("availability", "G~(0) / (G~(lambda) - lambda G~'(0))", "general"),
        (
            "mtsf",
            "(2 - exp(-3 lambda)) exp(3 lambda) / (lambda (exp(3 lambda) - 1))",
            {"G": "deterministic(3)"},
        ),
        (
            "laplace(reliability)",
            "(s + 2 lambda + mu) / (s^2 + (2 lambda + mu) s + lambda^2)",
            "default",
        ),
        ("total(availability)", "inf", "general"),
    ],
)
def test_identities_hold(of, printed, laws):
    assert STANDBY.check(of, printed, laws=laws).verdict == "holds"


def test_a_function_of_time_with_square_roots():
    where = [
        "r = sqrt(mu^2 + 4 lambda mu)",
        "a = (-(2 lambda + mu) + r) / 2",
        "b = (-(2 lambda + mu) - r) / 2",
    ]
    assert (
        STANDBY.check(
            "reliability", "(a exp(b t) - b exp(a t)) / (a - b)", where=where, laws="default"
        ).verdict
        == "holds"
    )
    wrong = STANDBY.check(
        "reliability", "(a exp(b t) - b exp(a t)) / (a + b)", where=where, laws="default"
    )
    assert wrong.explanations[0]["corrected"] == "(a exp(b t) - b exp(a t)) / (a - b)"


def test_a_function_of_time_with_a_general_law():
    model = derive.load("age_replacement").replace(H="exponential(1)")
    builder = (
        derive.Builder("Life")
        .parameter("a", 1)
        .law("F")
        .clock("Up", "Down", "F")
        .rate("Up", "Down", "a")
        .measure("r", "reliability(Down)")
    )
    assert builder.build().check("r", "exp(-a t) (1 - F(t))").verdict == "holds"
    assert model.check("reliability", "Fbar(t)").verdict == "fails"


def test_agreement_to_many_digits_is_no_identity():
    verdict = STANDBY.check("mtsf", f"{MTSF} + 1e-15")
    assert verdict.verdict == "fails"


def test_a_counterexample_can_be_reproduced():
    witness = STANDBY.check("mtsf", "(2 + G~(lambda)) / (lambda (1 - G~(lambda)))").counterexample
    assert witness["laws"] == {"G": "erlang(2, 0.5)"}
    assert witness["set"] == {"lambda": 0.02}
    kept = (0.5 / 0.52) ** 2
    assert (witness["printed"], witness["derived"]) == pytest.approx(
        ((2 + kept) / 0.02 / (1 - kept), (2 - kept) / 0.02 / (1 - kept))
    )


@pytest.mark.parametrize(
    "printed", ["(2 lambda + mu) / lambda^2", "(2 lambda + 1 / mean(G)) / lambda^2"]
)
def test_true_only_for_exponential_laws(printed):
    verdict = STANDBY.check("mtsf", printed)
    assert (verdict.verdict, kinds(verdict)[0]) == ("fails", "exponential")
    assert STANDBY.check("mtsf", printed, laws="default").verdict == "holds"


def test_true_for_the_first_law_tried_is_not_enough():
    verdict = STANDBY.check("G~(lambda)", "(1 + lambda mean(G) / 2)^-2")
    assert verdict.verdict == "fails"


@pytest.mark.parametrize(
    ("printed", "corrected"),
    [
        ("(2 + G~(lambda)) / (lambda (1 - G~(lambda)))", MTSF),
        ("(2 - G~(mu)) / (lambda (1 - G~(lambda)))", MTSF),
        ("(3 - G~(lambda)) / (lambda (1 - G~(lambda)))", MTSF),
        ("(2 - G~(lambda)) / (mu lambda (1 - G~(lambda)))", MTSF),
        ("(2 - G~(lambda)) / (lambda (1 - G~(lambda) + mu))", MTSF),
        ("2 - G~(lambda) / (lambda (1 - G~(lambda)))", MTSF),
        ("(2 - G~(lambda)) / (1 - G~(lambda))", MTSF),
    ],
)
def test_the_smallest_edit(printed, corrected):
    assert STANDBY.check("mtsf", printed).explanations[-1]["corrected"] == corrected


def test_without_a_small_edit_the_right_formula_is_given():
    (explanation,) = STANDBY.check("mtsf", "mu^3 + 7 mean(G)^2").explanations
    assert explanation["kind"] == "formula"
    assert (
        STANDBY.check("mtsf", explanation["corrected"], where=explanation["where"]).verdict
        == "holds"
    )


def test_what_cannot_be_proved_or_refuted_is_undecided():
    verdict = STANDBY.check("mtsf", f"{MTSF} + sqrt(3 + 2 sqrt(2)) - sqrt(2) - 1")
    assert (verdict.verdict, "no counterexample" in verdict.reason) == ("undecided", True)


CLAIMS = """model = "m.toml"
notation = "D(s) = s + lambda + lambda G~(s)"
[[formula]]
label = "up_%&<b>"
of = "laplace(availability)"
printed = "1 / D(s)"
[[formula]]
label = "down"
of = "laplace(probability(Down))"
printed = "lambda (1 - G~(s)) / (s D(s))"
[[formula]]
label = "own"
of = "laplace(availability)"
printed = "1 / D(s)"
where = "D(s) = s + lambda - lambda G~(s)"
"""


def test_a_shared_slip_is_reported_once_and_where_wins(run):
    Path("m.toml").write_text(unit())
    Path("c.toml").write_text(CLAIMS)
    status, out, _ = run("check", "c.toml", "--format", "json")
    first, second, own = json.loads(out)["claims"]
    assert (status, own["verdict"]) == (1, "holds")
    assert first["explanations"][0]["corrected"] == "D(s) = s + lambda - lambda G~(s)"
    assert second["explanations"][0]["same_as"] == first["label"]
    assert run("check", "c.toml").out.count("corrected:") == 1
    assert_typesets(run("check", "c.toml", "--format", "latex").out)


def test_the_quick_form(run):
    assert run("check", "two_unit_standby", "-m", "mtsf", "--formula", MTSF).status == 0
    assert (
        run(
            "check",
            "two_unit_standby",
            "-m",
            "mtsf",
            "--formula",
            "N / lambda^2",
            "--where",
            "N = lambda + mu",
            "--laws",
            "default",
        ).status
        == 1
    )
    assert run("check", "two_unit_standby", "-m", "mtsf", "--formula", "1 / nu").status == 2
