"""A system under proof tests never settles, so the mean of a square is not the square of the mean."""

import math

import pytest
import scipy.stats

import derive
from tests.support.running import module_of, unit

HEAD = """
[parameters]
lambda = 0.001
tau = 100
[laws]
T = { density = "g", default = "deterministic(tau)" }
"""
DIAGRAM = f'''{HEAD}
[diagram]
start = "Ok"
transitions = """
Ok -> Bad : lambda
Ok -> Ok : T
Bad -> Ok : T
"""
[measures]
pfd = "probability(Bad)"
pair = "pfd^2"
'''
RENEWAL = f'''{HEAD}
[renewal]
kernel = """
q00(t) = g(t)
M0(t) = (1 - exp(-lambda t)) Tbar(t)
"""
equations = "U0(t) = M0(t) + q00(t) @ U0(t)"
[measures]
pfd = "U0(t)"
pair = "pfd^2"
'''
PFD = 1 - (1 - math.exp(-0.1)) / 0.1
ERLANG_PFD = 1 - (1 - (30 / 31) ** 3) / 0.1

forms = pytest.mark.parametrize("text", [DIAGRAM, RENEWAL], ids=["diagram", "renewal"])


@forms
def test_only_the_linear_measure_has_a_long_run(text):
    model = derive.loads(text)
    with pytest.warns(UserWarning, match="left out of the long run: pair"):
        assert dict(model.evaluate()) == pytest.approx({"pfd": PFD})
    with pytest.raises(derive.NotApplicableError, match="repeats itself"):
        model.evaluate("pair")
    with pytest.raises(derive.NotApplicableError, match="repeats itself"):
        model.formula("pair", laws="default")
    assert model.evaluate("pair", at=150)["pair"] == pytest.approx((1 - math.exp(-0.05)) ** 2, 1e-5)


@forms
def test_a_general_formula_states_the_condition(text):
    model = derive.loads(text)
    assert "not periodic" in str(model.formula("pair"))
    assert "not periodic" not in str(model.formula("pfd"))
    assert "not periodic" in model.latex()


@pytest.mark.parametrize("form", ["text", "json", "latex"])
def test_a_claim_holds_with_the_condition(run, tmp_path, form):
    (tmp_path / "tests.toml").write_text(DIAGRAM)
    formula = "(1 - (1 - T~(lambda)) / (lambda mean(T)))^2"
    outcome = run("check", "tests.toml", "-m", "pair", "--formula", formula, "--format", form)
    assert outcome.status == 0
    assert "provided the system is not periodic" in outcome.out


@forms
def test_a_module_refuses_only_the_fixed_time(text):
    module = module_of(derive.loads(text).python())
    assert module.pfd() == pytest.approx(PFD)
    assert module.pair(T=scipy.stats.gamma(3, scale=100 / 3)) == pytest.approx(ERLANG_PFD**2)
    with pytest.raises(ValueError, match="repeats itself"):
        module.pair()


def test_the_average_over_whole_periods_can_be_evaluated():
    model = derive.loads(DIAGRAM + 'mean_pair = "total(pair) / t"')
    expected = 1 - 2 * (1 - math.exp(-0.1)) / 0.1 + (1 - math.exp(-0.2)) / 0.2
    assert model.evaluate("mean_pair", at=200)["mean_pair"] == pytest.approx(expected, rel=1e-5)
    with pytest.raises(derive.NotApplicableError):
        model.evaluate("mean_pair")


def test_a_fixed_repair_after_a_random_life_settles():
    model = derive.loads(unit('both = "availability^2"', law="deterministic(2)"))
    assert model.evaluate("both")["both"] == pytest.approx(25 / 36)
    assert module_of(model.python()).both() == pytest.approx(25 / 36)
    assert "periodic" not in str(model.formula("both"))


def test_a_simulation_gives_no_estimate_either():
    with (
        pytest.warns(UserWarning, match="pair cannot be estimated"),
        pytest.raises(derive.NotApplicableError, match="none of these measures"),
    ):
        derive.loads(DIAGRAM).simulate("pair")


@pytest.mark.parametrize("command", ["eval", "sensitivity"])
def test_commands_refuse_with_the_line(run, tmp_path, command):
    (tmp_path / "tests.toml").write_text(DIAGRAM)
    outcome = run(command, "tests.toml", "-m", "pair")
    assert outcome.status == 2
    assert "tests.toml:17: pair: the system repeats itself" in outcome.err
