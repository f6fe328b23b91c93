"""Formulas are shown as a person writes them, and `check` proves what is shown."""

import re

import pytest

import derive

REPLACEMENT = """
[parameters]
T = 5
[laws]
F = {}
H = "deterministic(T)"
[diagram]
start = "Up"
transitions = '''
Up -> Down : F
Up -> Up : H restart F
Down -> Up : 2
'''
[measures]
mttf = "mean_time_to(Down)"
"""


def shown(name, measure, **options):
    """The formula on one line, once `check` has proved it."""
    model = derive.load(name)
    formula = " ".join(str(model.formula(measure, **options)).split())
    value = formula.partition(" = ")[2]
    assert model.check(measure, value, laws=options.get("laws", "general")).verdict == "holds"
    return value


def depth(text):
    """How deep the brackets go, without those of functions."""
    text = re.sub(r"(?<=[\w~])\([^()]*\)", "", text)
    return max(text.count("(", 0, i) - text.count(")", 0, i) for i in range(len(text)))


@pytest.mark.parametrize("laws", ["general", "default"])
def test_a_short_fraction_replaces_the_steps(laws):
    assert "where" not in shown("k_out_of_n", "availability", laws=laws)


def test_powers_of_an_exponential_are_one_exponential():
    value = shown("two_unit_standby", "mtsf", laws={"G": "deterministic(4)"})
    assert value == "(2 - exp(-4 lambda)) / (lambda (1 - exp(-4 lambda)))"


def test_a_race_against_a_fixed_time_is_an_integral_up_to_it(tmp_path):
    path = tmp_path / "replacement.toml"
    path.write_text(REPLACEMENT)
    assert shown(path, "mttf", laws={"H": "deterministic(T)"}) == "int(Fbar(x), x, 0, T) / F(T)"


def test_the_mean_of_a_rayleigh_law_is_written_with_pi():
    value = shown("two_unit_standby", "unavailability", laws={"G": "rayleigh(1)"})
    assert "sqrt(pi / 2)" in value
    assert "mean" not in value


def test_a_constant_limit_is_printed_without_provisos_but_keeps_them():
    formula = derive.load("two_unit_standby").formula("reliability")
    assert str(formula) == "reliability = 0"
    assert formula.conditions


def test_a_race_that_the_laws_may_rule_out_stays_a_proviso():
    laws = {"F": "uniform(60, 70)", "H": "deterministic(age)"}
    assert "provided F(age) > 0" in str(
        derive.load("age_replacement").formula("reliability", laws=laws)
    )


def test_names_skip_no_numbers():
    text = str(derive.load("standby_inspection_diagram").formula("availability", laws="default"))
    numbers = sorted(map(int, re.findall(r"^ +c(\d+) =", text, re.MULTILINE)))
    assert numbers
    assert numbers == list(range(1, len(numbers) + 1))


def test_one_integral_has_one_name():
    assert "W0" not in derive.load("age_replacement").latex("cost_rate").replace("_", "")


def test_an_expansion_is_collected_by_transforms():
    value = shown("repairman_1", "mtsf", expand=True)
    assert value.count("G1~(lambda2)") == 2
    assert depth(value) <= 3
