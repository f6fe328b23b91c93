"""Functions of t as SymPy expressions, against the matrix exponential."""

import pickle

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import derive

t = sympy.Symbol("t")


def ring(n):
    """The probability of the first of n states in a ring, whose roots are complex."""
    parameters = "\n".join(f"r{i} = 1" for i in range(n))
    moves = "\n".join(f"S{i} -> S{(i + 1) % n} : r{i}" for i in range(n))
    model = derive.loads(
        f"[parameters]\n{parameters}\n[diagram]\nstart = 'S0'\ntransitions = '''\n{moves}'''\n"
        "[measures]\nfirst = 'probability(S0)'"
    )
    return model.inverse("first").expression, sympy.symbols(f"r:{n}")


def expected(rates, time):
    leaving = np.diag(rates)
    return expm((np.roll(leaving, 1, axis=1) - leaving) * time)[0, 0]


@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_it_works_as_any_expression(n):
    formula, names = ring(n)
    rates = 1 + np.arange(n) / 7
    at = {**dict(zip(names, map(float, rates), strict=True)), t: 2.0}
    value = pytest.approx(expected(rates, 2), rel=1e-11)
    assert float(formula.subs(at).evalf()) == value
    assert float(formula.evalf(subs=at)) == value
    assert complex(sympy.lambdify(list(at), formula, "mpmath")(*at.values())) == value
    function, times = sympy.lambdify(list(at), formula), np.array([0, 0.5, 2])
    assert function(*at.values()) == value
    assert function(*rates, times).dtype == float
    assert function(*rates, times) == pytest.approx([expected(rates, x) for x in times])
    assert function(np.array([1.0, 3.0]), *rates[1:], 2)[1] == pytest.approx(
        expected([3, *rates[1:]], 2)
    )
    assert pickle.loads(pickle.dumps(formula)) == formula
    assert "e^{" in sympy.latex(formula)


def test_derivatives_by_time_and_by_a_rate():
    formula, names = ring(4)
    rates, h = np.array([1, 1.5, 0.7, 2]), 1e-5
    at = {**dict(zip(names, map(float, rates), strict=True)), t: 2.0}
    by_time = (expected(rates, 2 + h) - expected(rates, 2 - h)) / (2 * h)
    step = np.array([h, 0, 0, 0])
    by_rate = (expected(rates + step, 2) - expected(rates - step, 2)) / (2 * h)
    assert float(formula.diff(t).subs(at)) == pytest.approx(by_time, rel=1e-6)
    assert float(formula.diff(names[0]).subs(at)) == pytest.approx(by_rate, rel=1e-6)


def test_many_digits_survive_cancellation():
    formula, names = ring(4)
    at = {**dict(zip(names, [1, 2, 3, 5], strict=True)), t: sympy.Rational(1, 10**30)}
    assert float((1 - formula).subs(at).evalf()) * 1e30 == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    "rates", [(1, 1, 4), (0.1, 0.1, 0.4), (0, 1, 1, 1), (0.3, 0.3, 0.3, 1e-30, 0.7)]
)
def test_roots_that_meet_at_these_values(rates):
    formula, names = ring(len(rates))
    at, value = {**dict(zip(names, rates, strict=True)), t: 2}, expected(np.array(rates), 2)
    assert float(formula.subs(at)) == pytest.approx(value, rel=1e-11)
    compiled = sympy.lambdify(list(at), formula)(*at.values())
    assert compiled == pytest.approx(value, rel=1e-4)
