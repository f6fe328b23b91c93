"""What stops a list of measures, and what leaves one of them out."""

from pathlib import Path

import pytest

from tests.support.running import unit


def test_a_model_that_no_technique_suits_has_numbers_but_no_formulas(run):
    # H begins in Worn, where G has already been running.
    moves = ["Up -> Worn : lambda", "Up -> Down : G", "Worn -> Down : G", "Worn -> Up : H"]
    text = unit(law="weibull(2, 3)", moves=[*moves, "Down -> Up : mu"])
    Path("m.toml").write_text(text.replace("[diagram]", 'H = "weibull(2, 1)"\n[diagram]'))
    status, out, err = run("show", "m.toml")
    assert (status, out, "derive eval" in err) == (2, "", True)
    assert run("eval", "m.toml").status == run("python", "m.toml").status == 0


@pytest.mark.parametrize("command", ["show", "python", "eval"])
def test_a_measure_with_no_limit_is_left_out(run, command):
    Path("m.toml").write_text(unit('squares = "total(availability^2) / t"'))
    status, out, err = run(command, "m.toml")
    assert (status, "availability" in out, "has a limit here only" in out + err) == (0, True, True)
