"""What a ranged model does far from the sizes and levels that are looked at first."""

import math
import warnings

import pytest

import derive
from derive.errors import TruncationWarning


def chain(up, down, top, measure, parameters="a = 0.1"):
    return derive.loads(f'''
[parameters]
{parameters}
[diagram]
start = "P[0]"
transitions = """
P[n] -> P[n+1] : {up}, {f"0 <= n < {top}" if top else "n >= 0"}
P[n] -> P[n-1] : {down}, {f"1 <= n <= {top}" if top else "n >= 1"}
"""
[measures]
x = "{measure}"
''')


def test_probability_that_gathers_far_up_is_found():
    model = chain("a", "1 / (1 + (n/4)^2) + n / 2000", None, "sum(n P[n], n, 0, inf)")
    logarithms = [0.0]
    for n in range(1, 800):
        logarithms.append(logarithms[-1] + math.log(0.1 / (1 / (1 + (n / 4) ** 2) + n / 2000)))
    weights = [math.exp(x - max(logarithms)) for x in logarithms]
    with pytest.warns(TruncationWarning):
        found = model.evaluate("x")["x"]
    assert found == pytest.approx(sum(n * w for n, w in enumerate(weights)) / sum(weights))


def test_a_claim_is_tried_past_a_threshold_of_the_model():
    model = chain("a", "min(n, 14)", "N", "P[N]", "a = 2\nN = 3")
    assert model.check("x", "a^N / (N! sum(a^n / n!, n, 0, N))", budget=0).verdict == "fails"


def test_equations_that_conserve_probability_at_one_size_only():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        derive.loads('''
[parameters]
N = 3
a = 0.1
[differential]
equations = """
P_0'(t) = -3 a P_0(t) + P_1(t)
P_n'(t) = -((N - n) a + 1) P_n(t) + (N - n + 1) a P_{n-1}(t) + P_{n+1}(t), 1 <= n <= N - 1
P_N'(t) = -P_N(t) + a P_{N-1}(t)
P_0(0) = 1
"""
''')
    assert "do not hold for every size: at N = 4" in str(caught[0].message)
