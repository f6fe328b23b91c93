"""The composite laws by every route, against the hand formulas of two units in cold standby."""

import math
import runpy

import pytest

from derive.cli.main import main

RATE = 0.02
# A law with its transform at RATE.
CASES = {
    "mixture(0.3, det(2), 0.7, shifted(exp(mu), 1))": (
        0.3 * math.exp(-2 * RATE) + 0.7 * math.exp(-RATE) * 0.25 / (0.25 + RATE)
    ),
    "empirical(1, 3, 3)": (math.exp(-RATE) + 2 * math.exp(-3 * RATE)) / 3,
    "hazard(mu^2 x / (1 + mu x))": (0.25 / (0.25 + RATE)) ** 2,  # That of an Erlang law.
}


@pytest.mark.parametrize(("law", "transform"), CASES.items())
def test_commands_and_modules_give_the_mean_time_to_failure(law, transform, tmp_path, capsys):
    expected = (2 - transform) / (RATE * (1 - transform))
    model = tmp_path / "standby.toml"
    model.write_text(f"""
        [parameters]
        lambda = {RATE}
        mu = 0.25
        [laws]
        G = "{law}"
        [diagram]
        start = "A"
        transitions = "A -> B : lambda\\nB -> A : G\\nB -> C : lambda\\nC -> B : G"
        [measures]
        mtsf = "mean_time_to(C)"
    """)
    main(["eval", str(model), "--format", "csv"])
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(expected, rel=1e-10)
    main(["python", str(model), "-o", str(tmp_path / "standby.py")])
    module = runpy.run_path(str(tmp_path / "standby.py"))
    assert module["mtsf"](mu=[0.25, 1])[0] == pytest.approx(expected, rel=1e-10)


def test_no_formula_is_shown_for_what_is_no_law(capsys):
    law = "G=mixture(0.5, exp(1), 0.6, det(1))"
    assert main(["show", "two_unit_standby", "--law", law]) == 2
    assert "must be 1" in capsys.readouterr().err
