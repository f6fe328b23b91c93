"""Generated functions whose arguments include sizes."""

import math

import numpy as np
import pytest
from scipy import stats

import derive
from tests.support.running import module_of
from tests.support.sized_models import BUFFER, WORKSHOP, workshop_availability

PIECEWISE = """
[parameters]
K = 3
a = 0.2
b = 1

[differential]
equations = '''
u_n = 2 a,   0 ≤ n ≤ 1
u_n = a,   2 ≤ n ≤ K
P_0'(t) = -u_0 P_0(t) + b P_1(t)
P_n'(t) = -(u_n + b) P_n(t) + u_{n-1} P_{n-1}(t) + b P_{n+1}(t),   1 ≤ n ≤ K - 1
P_K'(t) = -b P_K(t) + u_{K-1} P_{K-1}(t)
P_0(0) = 1
'''

[measures]
top = "P_K(t)"
mean_level = "sum(n P_n(t), n, 0, K)"
spread = "sum((n - mean_level)^2 P_n(t), n, 0, K)"
climbs = "sum(u_n P_n(t), n, 0, K - 1)"
"""


def test_sizes_broadcast():
    module = module_of(derive.loads(WORKSHOP).python())
    found = module.availability(M=6, S=np.arange(3), R=[[1], [2]])
    expected = [[workshop_availability(6, s, r) for s in range(3)] for r in (1, 2)]
    assert found == pytest.approx(np.array(expected), rel=1e-12)
    with pytest.raises(module.DomainError, match="whole number"):
        module.availability(S=1.5)
    with pytest.raises(module.DomainError, match="at most"):
        module.availability(M=10**9)


def test_the_source_does_not_grow_with_the_size():
    model = derive.loads(WORKSHOP)
    assert len(model.replace(M=90).python().splitlines()) == len(model.python().splitlines())


def test_a_general_law_at_any_size():
    model = derive.loads(BUFFER)
    module = module_of(model.python("wait", "full", "mean_time_to(B[N])", "frequency(G)"))
    assert module.wait(N=200) == pytest.approx(0.8 / (2 * 0.2), rel=1e-10)
    assert module.full(N=1, G=stats.uniform(0, 4)) == pytest.approx(1.6 / 2.6)
    assert module.frequency_G(N=1) == pytest.approx(0.8 / 1.8)
    assert module.mean_time_to_B_N(N=2) == pytest.approx((1 + 1 / -math.expm1(-0.8)) / 0.8)
    assert module.full_at(0.5, N=1) == pytest.approx(-math.expm1(-0.4))


def test_rates_in_pieces_and_sums_with_other_measures():
    module = module_of(derive.loads(PIECEWISE).python())
    rates, levels = np.array([0.4, 0.4, 0.2, 0.2, 0.2]), np.arange(6)
    p = np.cumprod([1, *rates]) / np.cumprod([1, *rates]).sum()
    assert module.top(K=5) == pytest.approx(p[5])
    assert module.spread(K=5) == pytest.approx(p @ (levels - p @ levels) ** 2)
    assert module.climbs(K=5) == pytest.approx(rates @ p[:5])
    with pytest.raises(module.DomainError, match="2 equations"):
        module.top(K=0)


def test_a_module_without_loops_refuses_other_sizes():
    source = derive.loads(BUFFER).python("sum(probability(B[n])^2, n, 0, N)")
    module = module_of(source)
    assert "sizes cannot be changed" in source
    with pytest.raises(module.DomainError, match="this module was written"):
        module.sum_probability_B_n_2_n_0_N(N=5)
