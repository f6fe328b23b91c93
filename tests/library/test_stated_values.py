"""Results that are right only for the values or laws that were put into them."""

import math

import pytest
import sympy as sp

import derive
from tests.support.running import module_of

STAGES = '''
[parameters]
a = 1
b = 2
[diagram]
start = "A"
transitions = """
A -> B : a
B -> C : b
"""
[measures]
R = "reliability(C)"
'''
WEIBULL = '''
[parameters]
a = 1
[renewal]
kernel = """
q01(t) = 2 a t exp(-a t^2)
q10(t) = 8 a t exp(-4 a t^2)
M0(t) = exp(-a t^2)
"""
equations = """
A0(t) = M0(t) + q01(t) @ A1(t)
A1(t) = q10(t) @ A0(t)
"""
[measures]
A = "A0"
'''


def test_decimals_keep_close_roots_apart(run, tmp_path):
    (tmp_path / "m.toml").write_text(STAGES)
    shown = run("show", "m.toml", "--time", "--fix", "a=1", "--fix", "b=1.0000003").out
    line = shown.partition("R(t) =")[2].replace("\n", " ")
    value = sp.parse_expr(line, transformations="all").subs("t", 1).evalf(30)
    assert value == pytest.approx(2 / math.e, rel=1e-4)


def test_a_formula_whose_t_cancels_is_still_one_of_t():
    assert derive.loads(STAGES).check("R", "0 t", budget=0).verdict == "fails"


def test_a_module_uses_a_law_given_in_place_of_a_stated_one():
    module, repair = module_of(derive.loads(WEIBULL).python()), math.sqrt(math.pi) / 4
    assert module.A() == pytest.approx(2 / 3)
    assert module.A(H1=5.0) == pytest.approx(5 / (5 + repair))
