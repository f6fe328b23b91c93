"""Measures asked for by their text, against hand formulas."""

import math

import pytest

import derive

# The unit fails at the rate a, and is repaired in a time of law G.
UNIT = """
[parameters]
a = 0.5
T = 3
[laws]
G = "erlang(2, 2)"
[diagram]
start = "Up"
transitions = '''
Up -> Down : a
Down -> Up : G
'''
[measures]
R = "reliability(Down)"
"""
LIFE = UNIT.replace("Down -> Up : G", "Down -> Gone : G")
# The time to Gone is an exponential time of mean 2 and variance 4, and then one of mean 1 and variance 1/2.
QUESTIONS = [
    (UNIT, "Up", 2 / 3),
    (UNIT, "mean_up_time(Up)", 2),
    (UNIT, "mean_down_time(Down)", 1),
    (UNIT, "int(R(t), t)", 2),
    (UNIT, "int(t^2 R(t), t)", 16),
    (UNIT, "int(x exp(-x) R(x), x, 0, inf)", 1 / 1.5**2),
    (UNIT, "int(R(x), x, 1, T)", 2 * (math.exp(-0.5) - math.exp(-1.5))),
    (UNIT, "R(2)", math.exp(-1)),
    (UNIT, "R(2 T)", math.exp(-3)),
    (UNIT, "Up (1 + a)", 1),
    (UNIT, "moment(G, 2)", 1.5),
    (UNIT, "Gbar(T)", 7 * math.exp(-6)),
    (UNIT, "int(Gbar(x), x, 0, T)", 1 - 4 * math.exp(-6)),
    (LIFE, "variance_time_to(Gone)", 4.5),
]


@pytest.mark.parametrize(("text", "question", "expected"), QUESTIONS)
def test_numbers(text, question, expected):
    model = derive.loads(text)
    assert model.evaluate(question) == {question: pytest.approx(expected, rel=1e-9)}
    assert model.evaluate(question, digits=16)[question] == pytest.approx(expected, rel=1e-13)


def test_generated_functions_are_named_by_the_words():
    module = {"__name__": "unit"}
    source = derive.loads(LIFE).python("variance_time_to(Gone)", "int(Gbar(x), x, 0, T)", "R(2)")
    exec(source, module)
    assert module["variance_time_to_Gone"]() == pytest.approx(4.5)
    assert module["variance_time_to_Gone"](a=0) == math.inf
    assert module["int_Gbar_x_x_0_T"]() == pytest.approx(1 - 4 * math.exp(-6))
    assert module["R_2"]() == pytest.approx(math.exp(-1))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"a": 0}, math.inf),
        ({"G": "pareto(1.5, 1)"}, math.inf),
        ({"G": "pareto(3, 1)"}, 4.75),
        ({"G": "deterministic(2)"}, 4),
        ({"G": "lognormal(0, 1)"}, 4 + math.e * (math.e - 1)),
    ],
)
def test_variance_at_the_edges(changes, expected):
    (value,) = derive.loads(LIFE).replace(changes).evaluate("variance_time_to(Gone)").values()
    assert value == pytest.approx(expected, rel=1e-9)


def test_variance_for_a_general_law():
    model, question = derive.loads(LIFE), "variance_time_to(Gone)"
    assert model.check(question, "1/a^2 + moment(G, 2) - mean(G)^2").verdict == "holds"
    assert model.check(question, "1/a^2 + moment(G, 2)").verdict == "fails"


def test_simulated_variance():
    (row,) = derive.loads(LIFE).simulate("variance_time_to(Gone)", confidence=0.999)
    assert row["low"] < 4.5 < row["high"]


def test_a_declared_name_keeps_its_meaning():
    text = UNIT.replace("T = 3", "moment = 3") + 'cost = "moment (2) + R (2)"'
    assert derive.loads(text).evaluate("cost", at=0) == {"cost": 8}


def test_a_cdf_and_its_survival_function_add_up_to_one():
    assert derive.loads(UNIT).check("Gbar(T)", "1 - G(T)").verdict == "holds"


def test_a_sum_after_a_measure_is_neither_a_time_nor_a_factor():
    with pytest.raises(derive.DeriveError, match="ambiguous"):
        derive.loads(UNIT).evaluate("R(1 - a)")
