"""No formula is output unless it agrees with the numerical solution."""

from dataclasses import replace
from fractions import Fraction

import pytest

import derive
from derive.algebra.inverse import Inverse
from derive.engines import exact_slopes
from derive.methods.birth_death.every_size import EverySize
from derive.methods.derivation import Derivation
from derive.methods.levels.closed_forms import LevelDerivation
from derive.model.expression import Num, Sym
from derive.model.operators import Max
from tests.support.running import ROOT

SLIGHTLY_MORE = Num(Fraction(1001, 1000))
QUEUE = '''
[parameters]
N = 4
lambda = 0.5
mu = 1
[diagram]
start = "P[0]"
transitions = """
P[n] -> P[n+1] : lambda, 0 <= n < N
P[n] -> P[n-1] : {death}, 1 <= n <= N
"""
[measures]
idle = "P[0]"
'''


def refused():
    return pytest.raises(derive.DeriveError, match="disagrees with the numerical solution")


def spoil(monkeypatch, owner, name, change):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: change(original(*a, **k)))


def with_more(result):
    return replace(result, value=SLIGHTLY_MORE * result.value)


@pytest.mark.parametrize(
    "output",
    [
        lambda model: model.formula("availability"),
        lambda model: model.formula("availability", laws="default"),
        lambda model: model.formula("availability", expand=True),
        lambda model: model.transform("availability"),
        lambda model: model.latex(),
        lambda model: model.report(),
        lambda model: model.python(),
        lambda model: model.python(lean=True),
    ],
)
def test_a_wrong_limit_or_transform_is_not_output(monkeypatch, output):
    spoil(monkeypatch, Derivation, "specialized", lambda xs: [SLIGHTLY_MORE * x for x in xs])
    with refused():
        output(derive.load("two_unit_standby"))


def test_a_wrong_derivation_gives_no_verdict(monkeypatch):
    spoil(monkeypatch, Derivation, "specialized", lambda xs: [SLIGHTLY_MORE * x for x in xs])
    verdict = derive.load("two_unit_standby").check(
        "mtsf", "1 / lambda + 1 / (lambda (1 - G~(lambda)))"
    )
    assert verdict.verdict == "undecided"
    assert "disagrees with the numerical solution" in verdict.reason


def test_a_wrong_function_of_time_is_not_output(monkeypatch):
    model = derive.loads(QUEUE.format(death="mu")).replace(N=1)
    spoil(monkeypatch, Inverse, "written", lambda value: SLIGHTLY_MORE * value)
    with refused():
        model.inverse("idle")


def test_a_wrong_derivative_is_not_output(monkeypatch):
    spoil(monkeypatch, exact_slopes, "exact_derivative", lambda slope: SLIGHTLY_MORE * slope)
    with refused():
        derive.load("two_unit_standby").derivative("mtsf", "lambda")


@pytest.mark.parametrize("name", ["machine_repair", "general_k_out_of_n"])
@pytest.mark.parametrize("output", ["formula", "latex"])
def test_a_wrong_formula_for_every_size_is_not_output(monkeypatch, name, output):
    spoil(monkeypatch, EverySize, "result", with_more)
    with refused():
        getattr(derive.load(name), output)("availability")


def test_a_formula_that_is_wrong_only_past_a_threshold_is_not_output(monkeypatch):
    late = 1 + Max(Sym("N") - 20, Num(0))
    spoil(monkeypatch, EverySize, "result", lambda found: replace(found, value=found.value * late))
    with pytest.raises(derive.DeriveError, match="at N = 22"):
        derive.loads(QUEUE.format(death="min(n, 20) mu")).formula("idle")


@pytest.mark.parametrize("output", ["formula", "latex", "python"])
def test_a_wrong_formula_for_infinite_levels_is_not_output(monkeypatch, output):
    spoil(monkeypatch, LevelDerivation, "measure", with_more)
    with refused():
        getattr(derive.load("vacation_queue"), output)("length")


@pytest.mark.parametrize(
    "name", sorted(p.stem for p in (ROOT / "models").glob("*.toml") if "claims" not in p.name)
)
def test_every_bundled_formula_is_really_compared(name):
    model = derive.load(name)
    for measure in model.measures:
        before = model._guard.comparisons
        model._guard._passed.clear()
        model.formula(measure)
        assert model._guard.comparisons > before, measure


def test_a_formula_that_overflows_at_a_point_is_not_taken_to_be_wrong():
    model = derive.loads('''
        [parameters]
        lambda = 1e-6
        T = 8760
        [laws]
        H = "deterministic(T)"
        [diagram]
        start = "Up"
        transitions = """
        Up -> Down : lambda
        Up -> Up : H
        Down -> Up : H
        """
    ''')
    formula = model.formula("probability(Up)", laws="default").expression
    values = {"lambda": Fraction(1, 10**6), "T": 8760}
    value = formula.subs({x: values[x.name] for x in formula.free_symbols})
    assert float(value) == pytest.approx(0.9956327616, rel=1e-9)  # (1 - exp(-x)) / x at 0.00876
