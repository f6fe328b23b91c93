"""Tables computed by hand from wrong formulas, or from right ones with shortened numbers."""

import math
import random

import pytest

import derive
from tests.support.running import unit

RATES = [0.05, 0.1, 0.2, 0.3, 0.4, 0.6]
TIMES = [0.5, 1, 2, 3, 5, 8]
KINDS = ("formula_used", "rounded")


def formula(printed, of="availability", label="(1)", where=""):
    return (
        f'[[formula]]\nlabel = "{label}"\nof = "{of}"\nlaws = "default"\n'
        f'printed = "{printed}"\nwhere = """{where}"""\n'
    )


def table(function, of="availability", by="lambda", label="T", digits=6):
    inputs = TIMES if by == "t" else RATES
    rows = "\n".join(f"{x}, {function(x):.{digits}f}" for x in inputs)
    return f'[[table]]\nlabel = "{label}"\nof = "{of}"\nrows = """\n{by}, value\n{rows}\n"""\n'


@pytest.fixture
def explain(tmp_path):
    def explanations(*claims):
        measures = 'down = "probability(Down)"\nprofit = "100 availability - 30 down"'
        (tmp_path / "m.toml").write_text(unit(measures))
        (tmp_path / "c.toml").write_text('model = "m.toml"\n' + "".join(claims))
        found = derive.check(tmp_path / "c.toml", only="T", budget=None)["T"].explanations
        return [explanation for explanation in found if explanation["kind"] in KINDS]

    return explanations


def wrong(rate):
    return 0.5 / (rate**2 + 0.5)


def test_a_table_follows_from_a_formula_that_is_not_itself_checked(explain):
    (found,) = explain(formula("mu / (lambda^2 + mu)"), table(wrong))
    assert (found["kind"], found["label"], found["fits"]) == ("formula_used", "(1)", 6)


def test_two_wrong_formulas_enter_a_profit(explain):
    (found,) = explain(
        formula("mu / (lambda^2 + mu)"),
        formula("lambda / mu", "down", "(2)"),
        table(lambda rate: 100 * wrong(rate) - 60 * rate, "profit"),
    )
    assert found["labels"] == ["(1)", "(2)"]


def test_a_right_formula_inherits_the_slip_of_one_that_it_uses(explain):
    (found,) = explain(
        formula("mu / (lambda^2 + mu)"),
        formula("1 - availability", "down", "(2)"),
        table(lambda rate: 1 - wrong(rate), "down"),
    )
    assert found["labels"] == ["(2)", "(1)"]


def test_a_wrong_transform_is_inverted_and_integrated(explain):
    (found,) = explain(
        formula("1 / (s + lambda + mu)", "laplace(availability)"),
        table(lambda t: (1 - math.exp(-0.6 * t)) / 0.6, "total(availability)", "t"),
    )
    assert (found["kind"], found["label"]) == ("formula_used", "(1)")


def test_a_parameter_is_changed_in_the_numerator_only(explain):
    (found,) = explain(formula("mu / (lambda + mu)"), table(lambda rate: 0.45 / (rate + 0.5)))
    assert found["part"] == {"in": "numerator", "set": {"mu": 0.45}}


def test_a_defined_constant_is_rounded(explain):
    (found,) = explain(
        formula("1 - r", where="r = lambda / (lambda + mu)"),
        table(lambda rate: 1 - round(rate / (rate + 0.5), 2)),
    )
    assert found["roundings"] == [{"of": "r", "digits": 2, "significant": False, "cut": False}]


def test_the_roots_of_the_right_formula_are_cut_though_no_formula_is_printed(tmp_path):
    def reliability(t, a=-0.0013, b=-0.2886):  # The roots of s^2 + 0.29 s + 0.0004.
        return ((a + 0.29) * math.exp(a * t) - (b + 0.29) * math.exp(b * t)) / (a - b)

    path = tmp_path / "c.toml"
    path.write_text(
        'model = "two_unit_standby"\n' + table(reliability, "reliability", "t", digits=8)
    )
    (found,) = (e for e in derive.check(path)["T"].explanations if e["kind"] == "rounded")
    assert "the right formula, with its roots cut to 4 decimals" in found["text"]


def test_a_comparison_takes_the_other_model_from_its_printed_table(tmp_path):
    for name in ("one", "two"):
        (tmp_path / f"{name}.toml").write_text(unit())
    other = table(lambda rate: 0.9 - rate, digits=2)
    (tmp_path / "two.claims.toml").write_text(f'model = "two.toml"\n{other}')
    difference = table(lambda rate: wrong(rate) - 0.9 + rate, "availability - two.availability")
    path = tmp_path / "one.claims.toml"
    path.write_text('model = "one.toml"\n' + formula("mu / (lambda^2 + mu)") + difference)
    (found,) = derive.check(path, only="T")["T"].explanations
    assert "formula (1) as printed; and the printed values of [T] for two" in found["text"]


def test_a_table_follows_from_equations_that_lose_probability(tmp_path):
    def model(outflow):
        return f'''
[parameters]
lambda = 0.1
[differential]
equations = """
d/dt P0(t) = -{outflow} P0(t)
d/dt P1(t) = lambda P0(t)
P0(0) = 1
"""
[measures]
failed = "probability(P1)"
'''

    (tmp_path / "mended.toml").write_text(model("lambda"))
    (tmp_path / "printed.toml").write_text(model("2 lambda"))
    rows = table(lambda t: (1 - math.exp(-0.2 * t)) / 2, "failed", "t")
    path = tmp_path / "c.toml"
    path.write_text(f'model = "mended.toml"\nprinted_model = "printed.toml"\n{rows}')
    (found,) = derive.check(path)["T"].explanations
    assert found["text"] == "it holds with the equations as printed (6 of 6 cells)"


def test_noise_is_not_explained(explain):
    rng = random.Random(15)
    noisy = table(lambda rate: 0.5 / (rate + 0.5) + rng.uniform(-0.003, 0.003), digits=4)
    assert not explain(formula("1 - r", where="r = lambda / (lambda + mu)"), noisy)
