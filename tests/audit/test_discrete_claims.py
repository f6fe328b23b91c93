"""Claims about discrete models, which are never judged as if time were continuous."""

import json
import math

import pytest

from derive.errors import DeriveError
from tests.support.step_chains import CHAINS, RANGED, RENEWAL, chain_text, load_text


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    return load_text(tmp_path_factory.mktemp("unit"), chain_text("unit"))


@pytest.mark.parametrize(
    ("subject", "formula", "verdict"),
    [
        ("m", "p / (p + r)", "holds"),
        ("m", "p (1 - (1 - p - r)^t) / (p + r)", "holds"),
        ("m", "p (1 - exp(-(p + r) t)) / (p + r)", "fails"),
        ("generating(m)", "p z / ((1 - z) (1 - (1 - p - r) z))", "holds"),
        ("generating(m)", "p / (z (z + p + r))", "fails"),
        ("generating(t^2)", "z (1 + z) / (1 - z)^3", "holds"),
        ("total(t)", "binomial(t, 2)", "holds"),
        ("total(t)", "t^2 / 2", "fails"),
        ("reliability(B)^2", "(1 - p)^(2 t)", "holds"),
        ("m / reliability(B)", "p (1 - (1 - p - r)^t) / ((p + r) (1 - p)^t)", "holds"),
        ("reliability(B)", "(1 - p)^t + kronecker(t, 0)", "fails"),
        ("reliability(B)", "(1 - p)^t + kronecker(t, 40)", "undecided"),
        ("variance_time_to(B)", "(1 - p) / p^2", "holds"),
        ("variance_time_to(B)", "1 / p^2", "fails"),
        ("mean_time_to(B)", "mu0", "holds"),
    ],
)
def test_verdicts(unit, subject, formula, verdict):
    assert unit.check(subject, formula, budget=0).verdict == verdict


@pytest.mark.parametrize(
    ("subject", "formula", "words"),
    [
        ("laplace(m)", "p", "no Laplace transform"),
        ("generating(m)", "p / (s (s + p + r))", "no Laplace variable"),
        ("m", "p01", "of one step"),
    ],
)
def test_what_has_no_discrete_meaning_is_refused(unit, subject, formula, words):
    with pytest.raises(DeriveError, match=words):
        unit.check(subject, formula)


def test_slips_are_found_in_z_and_in_t(unit):
    found = str(unit.check("generating(m)", "p / ((1 - z) (1 - (1 - p - r) z))", budget=None))
    assert "lacks the factor z" in found and ", z = 0." in found
    assert "wrong sign" in str(unit.check("m", "p (1 - (1 - p + r)^t) / (p + r)", budget=None))


@pytest.mark.parametrize("option", ["--time", "--transform"])
@pytest.mark.parametrize("name", CHAINS)
def test_what_is_shown_can_be_checked(run, tmp_path, name, option):
    model = load_text(tmp_path, chain_text(name))
    (entry,) = json.loads(run("show", "model.toml", option, "--format", "json").out)
    found = model.check(entry["measure"], entry["formula"], where=entry["where"], budget=0)
    assert found.verdict == ("close" if (name, option) == ("cycle", "--time") else "holds")


@pytest.mark.parametrize(
    ("subject", "formula"),
    [
        ("generating(A0)", "Z0~(z) / (1 - z^2 q01~(z) q10~(z))"),
        ("A0", "mu0 / (m01 + m10)"),
        ("q01~(1)", "p01"),
        ("m01", "q01~'(1) + 1"),
        ("q01(t)", "p (1 - p)^t"),
    ],
)
def test_the_functions_of_a_kernel(tmp_path, subject, formula):
    assert load_text(tmp_path, RENEWAL).check(subject, formula, budget=0).verdict == "holds"


def test_a_claim_for_every_size(tmp_path):
    model = load_text(tmp_path, RANGED)
    assert model.check("full", "(1 - p/r) (p/r)^N / (1 - (p/r)^(N + 1))").verdict == "holds"


def test_tables_and_comparisons_are_taken_at_whole_steps(run, tmp_path):
    load_text(tmp_path, chain_text("unit"))
    rows = {
        "right": [(t, 0.2 * (1 - 0.5**t)) for t in (1, 2, 3, 5)],
        "continuous": [(t, 0.2 * (1 - math.exp(-0.5 * t))) for t in (1, 2, 3, 5)],
    }
    text = 'model = "model.toml"\n'
    for label, cells in rows.items():
        lines = "".join(f"{t}, {value:.5f}\n" for t, value in cells)
        text += f'[[table]]\nlabel = "{label}"\nof = "m"\nrows = """\nt, value\n{lines}"""\n'
    text += '[[comparison]]\nlabel = "trend"\nprinted = "m rises with t"\nover = { t = [0, 10] }\n'
    (tmp_path / "model.claims.toml").write_text(text)
    out = run("check", "model.claims.toml", "--budget", "3").out
    assert "holds     right" in out and "fails     continuous" in out and "supported trend" in out
    assert "the right formula" not in out
