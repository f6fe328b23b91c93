"""Batches of unbounded size: how they are read, cut off and refused."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import derive
from derive.engines.level_drift import far_flows
from derive.errors import DeriveError, TooLargeError, UnstableError
from derive.language.models.unrolling import unrolled
from derive.methods.forms.ranged_balance import balance_equations
from derive.numeric.point import Point, SystemDescription

pytestmark = pytest.mark.filterwarnings("ignore::derive.errors.TruncationWarning")

HEAD = """
[parameters]
lambda = 0.25
mu = 1
q = 0.2
N = 4
[laws]
X = "geometric(0.8)"
G = { default = "erlang(2, 4)", hazard = "h" }
W = { default = "deterministic(0.5)", hazard = "v" }
[measures]
"""
LENGTH = "L = 'sum(n P[n], n, 0, inf)'"
GEOMETRIC = "c_k = (1 - q) q^(k-1), k >= 1\n"
POISSON = "c_k = exp(-q) q^(k-1) / factorial(k-1), k >= 1\n"
BY_LAW = "P[n] -> P[n+k] : lambda mass(X, k), n >= 0, k >= 1\n"
BY_NAME = "P[n] -> P[n+k] : lambda c_k, n >= 0, k >= 1\n"
SERVICE = "P[n] -> P[n-1] : mu, n >= 1\n"
CONVOLUTION = r"\lambda \sum_{k=1}^{n} c_k P_{n-k}"


def diagram(lines, measures=LENGTH):
    return derive.loads(
        f"{HEAD}{measures}\n[diagram]\nstart = 'P[0]'\ntransitions = '''\n{lines}'''"
    )


def equations(lines, measures=LENGTH):
    return derive.loads(f"{HEAD}{measures}\n[differential]\nequations = '''\n{lines}'''")


def balances(inflow=CONVOLUTION, masses=GEOMETRIC, first=1, more=""):
    return equations(
        f"{masses}{more}lambda P_0 = mu P_1\n"
        f"(lambda + mu) P_n = mu P_{{n+1}} + {inflow}, n >= {first}\nsum(P_n, n, 0, inf) = 1\n"
    )


def length(mean, second):
    """Of M[X]/M/1 at lambda = 1/4 and mu = 1."""
    return (second + mean) / 4 / (2 * (1 - mean / 4))


def generator(size, up, down):
    rates = np.zeros((size, size))
    for n in range(size):
        for k in range(1, 200):
            rates[n, min(n + k, size - 1)] += up(k)
            rates[n, max(n - k, 0)] += down(k)
    return rates - np.diag(rates.sum(axis=1))


def stationary_mean(rates):
    system = np.vstack([rates.T[:-1], np.ones(len(rates))])
    return np.linalg.solve(system, np.eye(len(rates))[-1]) @ np.arange(len(rates))


def geometric(k):
    return 0.8 * 0.2 ** (k - 1)


@pytest.mark.parametrize(
    "batch",
    [
        BY_LAW,
        GEOMETRIC + BY_NAME,
        POISSON + BY_NAME,
        "c_k = k (1 - q)^2 q^(k-1), k >= 1\n" + BY_NAME,
        "c_1 = 1/2\nc_k = (1 - q) q^(k-2) / 2, k >= 2\n" + BY_NAME,
        "P[n] -> P[m] : lambda mass(X, m - n), n >= 0, m >= n + 1\n",
    ],
)
def test_no_rate_is_lost_at_a_cut(batch):
    model = diagram(batch + SERVICE)
    cut = unrolled(model._record, {}, 7)
    point = Point(SystemDescription(cut, []), model._setting)
    for n in range(7):
        rates = [point.constant(m.weight) for m in cut.system.transitions if m.source == f"P_{n}"]
        assert sum(rates) == pytest.approx(0.25 + (n > 0), rel=1e-14)


def test_values_over_time_agree_with_a_matrix_exponential():
    rates = generator(60, lambda k: geometric(k) / 4, lambda k: k == 1)
    expected = expm(2 * rates)[0] @ np.arange(60)
    assert diagram(BY_LAW + SERVICE).evaluate(at=2)["L"] == pytest.approx(expected, rel=1e-8)


def test_batches_of_size_0_change_nothing_in_a_diagram():
    model = diagram(BY_LAW + SERVICE).replace(X="poisson(1)")
    assert model.evaluate()["L"] == pytest.approx(length(1, 2))


def test_infinitely_many_servers_hold_the_offered_load():
    model = diagram(POISSON + BY_NAME + "P[n] -> P[n-1] : n mu, n >= 1\n")
    assert model.evaluate()["L"] == pytest.approx(0.25 * 1.2, rel=1e-9)


@pytest.mark.parametrize(
    "written",
    [
        {},
        {"inflow": r"\lambda \sum_{k=0}^{n-1} c_{n-k} P_k"},
        {"inflow": r"\lambda \sum_{k=1}^{n-1} c_k P_{n-k} + \lambda c_n P_0"},
        {"inflow": r"\lambda \sum_{k=1}^{n} mass(X, k) P_{n-k}", "masses": ""},
        {"masses": "c_k = mass(X, k), k >= 1\n"},
        {"first": 2, "more": "(lambda + mu) P_1 = mu P_2 + lambda c_1 P_0\n"},
    ],
)
def test_each_way_to_print_the_sum_gives_the_same_queue(written):
    model = balances(**written)
    assert any(move.batch for move in model._record.ranged.transitions)
    assert model.evaluate()["L"] == pytest.approx(length(1.25, 1.875))


def test_equations_with_ages_and_vacations():
    model = equations(
        GEOMETRIC
        + r"""\frac{d}{dx} P_0(x) + (\lambda + h(x)) P_0(x) = 0
\frac{d}{dx} P_n(x) + (\lambda + h(x)) P_n(x) = \lambda \sum_{k=1}^{n} c_k P_{n-k}(x), n \ge 1
\frac{d}{dx} V_0(x) + (\lambda + v(x)) V_0(x) = 0
\frac{d}{dx} V_n(x) + (\lambda + v(x)) V_n(x) = \lambda \sum_{k=1}^{n} c_k V_{n-k}(x), n \ge 1
\lambda Q = \int_0^\infty V_0(x) v(x) dx
P_n(0) = \int_0^\infty V_{n+1}(x) v(x) dx + \lambda c_{n+1} Q, n \ge 0
V_n(0) = \int_0^\infty P_n(x) h(x) dx, n \ge 0
Q + \sum_{n=0}^\infty \int_0^\infty P_n(x) dx + \sum_{n=0}^\infty \int_0^\infty V_n(x) dx = 1
""",
        "idle = 'Q'\nwaiting = 'sum(n (P[n] + V[n]), n, 0, inf)'",
    )
    # A service and the vacation after it take 1 on average, with the second moment 9/8.
    flow = 0.25 * 1.25
    waiting = (flow**2 * 9 / 8 + 0.25 * (1.875 - 1.25)) / (2 * (1 - flow))
    assert model.evaluate() == pytest.approx({"idle": 1 - flow, "waiting": waiting})


@pytest.mark.parametrize(
    ("read", "reason"),
    [
        (lambda: balances(masses="c_k = (1 - q) q^k, k >= 1\n"), "adds up to q, which is 0.2"),
        (lambda: diagram("c_k = 1 / 3^k, k >= 1\n" + BY_NAME + SERVICE), "adds up to 0.5, not 1"),
        (lambda: balances(masses="c_k = exp(-q) q^k / factorial(k), k >= 1\n"), "is 0.181269"),
        (lambda: balances(r"\lambda \sum_{k=2}^{n} c_k P_{n-k}"), "probability is lost"),
        (lambda: balances(r"\lambda \sum_{k=2}^{n} c_k P_{n-k}", POISSON), "probability is lost"),
        (lambda: balances(r"\lambda \sum_{k=1}^{n-1} c_k P_{n-k}"), "probability is lost"),
        (lambda: diagram("c_k = 1 / (k (k + 1)), k >= 1\n" + BY_NAME + SERVICE), "infinite mean"),
        (lambda: diagram("P[n] -> P[n+k] : lambda, n >= 0, k >= 1\n"), "its sum is infinite"),
        (lambda: diagram(BY_LAW.replace("n+k", "n+2k") + SERVICE), "added to one index"),
        (lambda: diagram(BY_LAW + BY_LAW.replace("n >= 0", "n >= 2") + SERVICE), "given twice"),
        (lambda: diagram(GEOMETRIC + BY_NAME + SERVICE).replace(q=1), "do not fall"),
        (lambda: diagram("P[n] -> P[n+k] : G with q^k, n >= 0, k >= 1\n" + SERVICE), "add up to"),
    ],
)
def test_refusals_give_the_true_reason(read, reason):
    with pytest.raises(DeriveError, match=reason):
        read()


def test_a_negative_mass_is_refused():
    masses = "c_1 = 1 + q\nc_2 = -q\nc_k = 0, k >= 3\n"
    with pytest.raises(DeriveError, match="negative"):
        diagram(masses + BY_NAME + SERVICE).evaluate()


def test_equations_that_leave_out_the_size_0_need_a_law_without_it():
    model = balances(masses="c_k = mass(X, k), k >= 1\n")
    with pytest.raises(DeriveError, match=r"0\.632120558829, but must be 1"):
        model.replace(X="poisson(1)").evaluate()
    with pytest.raises(DeriveError, match=r"0\.632120558829, but must be 1"):
        model.formula("L", laws={"X": "poisson(1)"})


def test_rates_for_each_size_need_not_add_up_to_1():
    lines = "lambda_k = q^k, k >= 1\nP[n] -> P[n+k] : lambda_k / 2, n >= 0, k >= 1\n"
    load, second = 0.2 / 0.8**2 / 2, 0.2 * 1.2 / 0.8**3 / 2
    expected = (second + load) / (2 * (1 - load))
    assert diagram(lines + SERVICE).evaluate()["L"] == pytest.approx(expected)


def test_the_drift_counts_the_mean_size():
    model = diagram(POISSON + BY_NAME + "P[n] -> P[n-1] : mu n / (n + 1), n >= 1\n")
    assert far_flows(model._record, model._setting) == pytest.approx((0.3, 1), rel=1e-5)
    with pytest.raises(UnstableError, match=r"rises at the mean rate 1\.08"):
        model.replace({"lambda": 0.9}).evaluate()


def test_a_rare_long_batch_is_not_missed():
    model = diagram(BY_LAW + SERVICE).replace(X="discrete(1 - 1e-13, 1, 1e-13, 1e12)")
    with pytest.raises(TooLargeError, match="past any truncation"):
        model.evaluate(at=1)


def test_a_buffer_takes_what_fits():
    lines = "P[n] -> P[min(n+k, N)] : lambda mass(X, k), 0 <= n < N, k >= 1\n"
    model = diagram(lines + "P[n] -> P[n-1] : mu, 1 <= n <= N\n", "L = 'sum(n P[n], n, 0, N)'")
    rates = generator(5, lambda k: geometric(k) / 4, lambda k: k == 1)
    assert model.evaluate()["L"] == pytest.approx(stationary_mean(rates))


def test_departures_of_random_size():
    model = diagram(
        "P[n] -> P[n+1] : lambda, n >= 0\nP[n] -> P[max(n-k, 0)] : mu mass(X, k), n >= 1, k >= 1\n"
    )
    rates = generator(60, lambda k: (k == 1) / 4, geometric)
    assert model.evaluate()["L"] == pytest.approx(stationary_mean(rates))


def test_batches_as_the_branches_of_a_clock():
    model = diagram("P[n] -> P[n+k] : W with mass(X, k), n >= 0, k >= 1\n", "none = 'P[1]'")
    assert model.evaluate(at=0.75)["none"] == pytest.approx(0.8)


def test_the_equations_of_a_diagram_have_the_sum():
    found = balance_equations(diagram(GEOMETRIC + BY_NAME + SERVICE)._record)
    assert "sum(" in repr(found[-1].right) and "k, 1, n)" in repr(found[-1].right)
    assert "sum(" not in repr(found[-1].left)


def test_simulation_covers_the_mean():
    model = diagram(BY_LAW + "P[n] -> P[n-1] : n mu, n >= 1\n")
    (found,) = model.simulate(at=2, runs=2000, seed=1, confidence=0.999)
    assert found["low"] < 0.25 * 1.25 * (1 - math.exp(-2)) < found["high"]


@pytest.mark.parametrize("law", ["uniform(1, 2)", "deterministic(1.5)"])
def test_the_size_of_a_batch_must_be_whole(law):
    model = diagram(BY_LAW + SERVICE)
    with pytest.raises(DeriveError, match="whole numbers"):
        model.formula("L", laws={"X": law})
    with pytest.raises(DeriveError, match="whole numbers"):
        model.replace(X=law).evaluate()


@pytest.mark.filterwarnings("error")
def test_the_cut_does_not_make_a_state_of_a_retrial_queue_unreachable():
    queue = derive.loads('''
[diagram]
start = "Idle[0]"
transitions = """
Idle[n] -> Busy[n+1] : 1, n >= 0
Idle[n] -> Busy[n] : 2, n >= 1
Busy[n] -> Busy[n+1] : 1, n >= 1
Busy[n] -> Idle[n-1] : 4, n >= 1
"""
''')
    assert queue.evaluate("probability(Idle[n], n >= 0)") == {
        "probability(Idle[n], n >= 0)": pytest.approx(3 / 4)
    }
