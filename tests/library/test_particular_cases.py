"""Fixed parameters, chosen laws, and the forms in t, against formulas worked out by hand."""

import json
import math

import pytest

import derive
from derive.cli.main import main
from tests.support.running import module_of

# Three phases of one rate in a ring: the roots are 0 and a (-3 +- i sqrt(3)) / 2.
RING = """
[parameters]
a = 1
[diagram]
start = "A"
transitions = \"\"\"
A -> B : a
B -> C : a
C -> A : a
\"\"\"
[measures]
home = "probability(A)"
"""


def shown(capsys, *words):
    assert not main(["show", *words, "--format", "json"])
    return json.loads(capsys.readouterr().out)


def test_a_fixed_value_changes_the_closed_classes(capsys):
    (entry,) = shown(capsys, "warranty_1", "-m", "availability", "--laws=general", "--fix=alpha=0")
    assert entry == {
        "measure": "availability",
        "laws": "general",
        "formula": "1 / (1 + lambda mean(S))",
        "where": [],
        "provided": [],
    }


def test_a_claim_may_name_a_fixed_parameter():
    model = derive.load("two_unit_standby").fix(mu="3 lambda")
    assert model.check("mtsf", "5 / lambda", laws="default").verdict == "holds"
    assert model.check("mtsf", "(2 lambda + mu) / lambda^2", laws="default").verdict == "holds"
    assert model.check("mtsf", "4 / lambda", laws="default", budget=0).verdict == "fails"


@pytest.mark.parametrize("values", [{"mu": "2 mu"}, {"lambda": -1}, {"nu": 1}, {"mu": "t"}])
def test_impossible_values_are_refused(values):
    with pytest.raises(derive.DeriveError):
        derive.load("two_unit_standby").fix(values)


def test_a_module_of_a_particular_case():
    model = derive.load("two_unit_standby").fix({"lambda": "1/2"})
    module = module_of(model.python("mtsf", laws={"G": "deterministic(2)"}))
    assert module.mtsf() == pytest.approx(2 * (2 - math.exp(-1)) / (1 - math.exp(-1)))
    assert module.mtsf(G=4) == pytest.approx(2 * (2 - math.exp(-2)) / (1 - math.exp(-2)))


def test_complex_roots_give_a_cosine():
    model = derive.loads(RING)
    text = str(model.inverse("home"))
    assert "cos(" in text
    assert "sum_over_roots" not in text
    by_hand = "1/3 + 2 exp(-3 a t / 2) cos(sqrt(3) a t / 2) / 3"
    assert model.check("home", by_hand).verdict == "holds"
    assert model.check("home", by_hand.replace("cos", "sin"), budget=1).verdict == "fails"


def test_every_value_fixed_gives_decimals_that_are_close():
    model = derive.loads(RING).fix(a=1)
    line = "0.333333 + 0.666667 cos(0.866025 t) exp(-1.5 t)"
    assert str(model.inverse("home")) == f"home(t) = {line}"
    assert model.check("home", line).verdict == "close"
    assert model.check("home", line.replace("0.866", "0.868"), budget=0).verdict == "fails"
