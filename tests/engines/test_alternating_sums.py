"""Sums over the levels whose terms cancel, as those with the weight z^n do for z < 0."""

import math
from fractions import Fraction

import pytest

import derive

pytestmark = pytest.mark.filterwarnings("ignore::derive.errors.TruncationWarning")

QUEUE = '''
[parameters]
lambda = {arrivals}
z = {z}

[diagram]
start = "P[0]"
transitions = """
P[n] -> P[n+1] : lambda, n >= 0
P[n] -> P[n-1] : {service}, n >= 1
"""

[measures]
generating = "sum(z^n P[n], n, 0, inf)"
nothing = "sum(P[n], n, 0, inf) - 1"
'''


def long_run(tmp_path, measure, **fields):
    path = tmp_path / "queue.toml"
    path.write_text(QUEUE.format(**fields))
    return derive.load(path).evaluate(measure)[measure]


@pytest.mark.parametrize(("arrivals", "z"), [(20, -1), (30, -0.5)])
def test_a_truncation_that_cancels_gives_its_error(tmp_path, arrivals, z):
    with pytest.warns(derive.AccuracyWarning, match="terms cancel") as caught:
        found = long_run(tmp_path, "generating", arrivals=arrivals, z=z, service="n")
    (message,) = [str(w.message) for w in caught if w.category is derive.AccuracyWarning]
    assert abs(found - math.exp(arrivals * (z - 1))) <= float(message.split()[-1]) < 1e-10


def test_the_matrices_do_not_take_a_tiny_sum_for_zero(tmp_path):
    def total(load):
        terms = [Fraction(load**n, math.factorial(n)) for n in range(301)]
        return sum(terms[:-1]) + terms[-1] / (1 - Fraction(load, 300))

    found = long_run(tmp_path, "generating", arrivals=100, z=-1, service="min(n, 300)")
    assert found == pytest.approx(float(total(-100) / total(100)), rel=1e-9, abs=0)


@pytest.mark.filterwarnings("error::derive.AccuracyWarning")
def test_a_sum_that_cancels_exactly_is_zero(tmp_path):
    assert long_run(tmp_path, "nothing", arrivals=7, z=1, service="min(n, 9)") == 0
