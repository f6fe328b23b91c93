"""The numbers of models in discrete time, against sums over the steps and hand formulas."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse, stats

import derive
from derive import resources
from derive.errors import TruncationWarning
from derive.runtime.core.periodicity import class_periods
from derive.runtime.markov.steps import rewards_at_steps, rewards_by_squaring, rewards_by_walking
from tests.support.running import module_of

# Good, Worn, Failed and Service of the bundled model, and its chance of a failure by state.
P = np.array([[0.95, 0.05, 0, 0], [0, 0.18, 0.1, 0.72], [0.25, 0, 0.75, 0], [1, 0, 0, 0]])
UP, FAILING = np.array([1, 1, 0, 0]), np.array([0, 0.1, 0, 0])
STEPS = np.arange(9000)


def distributions(matrix):
    rows = [np.eye(len(matrix))[0]]
    for _ in STEPS[1:]:
        rows.append(rows[-1] @ matrix)
    return np.array(rows)


def before(values):
    return np.append(0, np.cumsum(values)[:-1])


A, F = distributions(P) @ UP, distributions(P) @ FAILING
R = distributions(P * [1, 1, 0, 1]).sum(axis=1)
OVER_TIME = {
    "availability": A,
    "failures": F,
    "reliability": R,
    "total(failures)": before(F),
    "total(total(availability) + t^2)": before(before(A) + STEPS**2),
    "t^2 / 2 - total(total(availability))": STEPS**2 / 2 - before(before(A)),
    "total(exp(-r t) (2 + availability))": before(np.exp(-0.25 * STEPS) * (2 + A)),
    "total(c^t total(failures))": before(0.8**STEPS * before(F)),
    "total(1.01^t failures)": before(1.01**STEPS * F),
    "total(t availability^2)": before(STEPS * A**2),
}
CONSTANT = {
    "mttf": R.sum(),
    "sum(R(t), t, 0, inf)": R.sum(),
    "sum(R(t), t, 2, 7)": R[2:8].sum(),
    "int(R(t), t, 2, 7)": R[2:7].sum(),
    "R(10)": R[10],
    "variance_time_to(Failed)": (2 * STEPS + 1) @ R - R.sum() ** 2,
    "int(t^3 R(t), t)": STEPS**3 @ R,
    "int(t^2 c^t (1 + failures(t)), t)": STEPS**2 * 0.8**STEPS @ (1 + F),
    "total((1 + r)^(-t) availability)": 0.8**STEPS @ A,
    "total(exp(-r t) (3 + failures))": np.exp(-0.25 * STEPS) @ (3 + F),
    "mean_up_time(Good, Worn)": 20 + 1 / 0.82,
    "-log(reliability) / t": math.log(R[500] / R[501]),
    "availability^2": A[-1] ** 2,
}
SOURCE = (resources.MODELS / "daily_inspection.toml").read_text() + 'R = "reliability"\n'
MACHINE = derive.loads(SOURCE)
UNIT = """
time = "discrete"
[parameters]
p = {p}
r = {r}
N = 3
[diagram]
start = "{start}"
transitions = '''
{arrows}
'''
[measures]
{measures}
"""


def diagram(arrows="U -> D : p\nD -> U : r", measures='A = "U"', p=0.1, r=0.4, start="U"):
    return derive.loads(UNIT.format(**locals()))


def walk(arrows, **values):
    return diagram(arrows, 'A = "P[0]"\nsquare = "A^2"', start="P[0]", **values)


def value(model, text, **options):
    return model.evaluate(text, **options)[text]


@pytest.mark.parametrize("text", OVER_TIME)
def test_values_at_a_step(text):
    times = [1, 2, 3, 40, 700]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", derive.AccuracyWarning)  # Of a value that is 0.
        found = MACHINE.sweep({"t": times}, text).column(text)
    assert found == pytest.approx(OVER_TIME[text][times], rel=1e-10)
    assert float(value(MACHINE, text, at=12, digits=25)) == pytest.approx(OVER_TIME[text][12])


@pytest.mark.parametrize("text", CONSTANT)
def test_sums_and_limits(text):
    assert value(MACHINE, text) == pytest.approx(CONSTANT[text], rel=1e-9)


def test_a_module_has_the_same():
    texts = [*OVER_TIME, *(text for text in CONSTANT if "(10)" not in text)]
    model = derive.loads(SOURCE + "".join(f'x{i} = "{x}"\n' for i, x in enumerate(texts)))
    module = module_of(model.python())
    for i, text in enumerate(texts):
        if i < len(OVER_TIME):
            found = getattr(module, f"x{i}_at")([3, 700])
            assert found == pytest.approx(OVER_TIME[text][[3, 700]], rel=1e-10), text
        else:
            assert getattr(module, f"x{i}")() == pytest.approx(CONSTANT[text], rel=1e-9), text


def test_a_lean_module_has_the_same():
    module = module_of(MACHINE.python(lean=True))
    assert module.failures_at(STEPS[:30]) == pytest.approx(F[:30], rel=1e-12, abs=0)
    assert module.reliability_at([[8000]], r=[0.1, 0.2]) == pytest.approx(R[8000], rel=1e-10, abs=0)
    with pytest.raises(ValueError, match="whole"):
        module.failures_at(0.5)


def test_the_constant_of_a_total():
    """total(D) is t p / (p + r) - p / (p + r)^2 + o(1)."""
    model = diagram(measures='once = "total(D) - t p / (p + r)"')
    assert value(model, "once") == pytest.approx(-0.4)


def test_tiny_probabilities_keep_their_digits():
    model = diagram("U -> D : p", p=1e-15)
    assert value(model, "U", at=3 * 10**15) == pytest.approx(math.exp(-3), rel=1e-12)
    assert value(model, "D", at=2) == pytest.approx(2e-15, rel=1e-12, abs=0)
    nearly_certain = model.replace(p=1 - Fraction(1, 10**30))
    assert value(nearly_certain, "U", at=3) == pytest.approx(1e-90, rel=1e-12, abs=0)


def test_a_large_chain_is_binomial():
    model = diagram("P[n] -> P[n+1] : p, 0 <= n < N", 'x = "P[0]"', start="P[0]", p=0.5)
    for t in (360, 700):
        expected = stats.binom.pmf(350, t, 0.5)
        assert value(model.replace(N=3500), "P[350]", at=t) == pytest.approx(expected, 1e-10, 0)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_walking_and_squaring_agree(order):
    start, steps = np.eye(4)[0], np.array([37, 0, 5, 64])
    expected = before(0.9**STEPS * [F, before(F), before(before(F))][order])[steps]
    for method in (rewards_by_walking, rewards_by_squaring):
        found = method(P, start, FAILING, steps, order, lambda t: 0.9**t)
        assert found == pytest.approx(expected, rel=1e-12)


def test_too_many_steps_of_a_large_chain():
    ones = np.ones(5000)
    with pytest.raises(ValueError, match="too many"):
        rewards_at_steps(sparse.diags_array(ones).tocsr(), ones, ones, np.array([1e12]), 0, None)


def test_periods():
    links = {"a": "bx", "b": "c", "c": "db", "d": "e", "e": "b", "x": "xa"}
    assert class_periods(links, "a") == [2]
    assert class_periods(links | {"d": "b"}, "a") == []


def test_a_periodic_chain_has_an_average():
    model = diagram(measures='A = "U"\nsquare = "A^2"', p=1, r=1)
    assert value(model, "A") == 0.5
    assert model.sweep({"t": [10**15, 10**15 + 1]}, "A").column("A") == [1, 0]
    assert model.simulate("A", runs=5)[0]["estimate"] == 0.5
    assert value(model.replace(r=0.25), "square") == pytest.approx(0.04)
    module = module_of(model.replace(r=0.25).python())
    with pytest.raises(module.DomainError, match="repeats itself"):
        module.square(r=1)


@pytest.mark.parametrize(
    "model",
    [
        diagram("U -> D : 1\nD -> U : 1", 'square = "U^2"'),
        walk("P[0] -> P[1] : 1\nP[n] -> P[n+1] : p, n >= 1\nP[n] -> P[n-1] : 1 - p, n >= 1"),
        walk(
            "P[0] -> P[1] : 1\nP[N] -> P[N-1] : 1\n"
            "P[n] -> P[n+1] : p, 1 <= n < N\nP[n] -> P[n-1] : 1 - p, 1 <= n < N"
        ),
    ],
)
def test_a_nonlinear_measure_of_a_periodic_chain_is_refused(model):
    for use in (model.evaluate, model.formula):
        with pytest.raises(derive.DeriveError, match="repeats itself"):
            use("square")


def test_infinite_levels():
    arrows = "P[n] -> P[n+1] : p, n >= 0\nP[0] -> P[0] : 1 - p\nP[n] -> P[n-1] : r, n >= 1\n"
    model = walk(arrows + "P[n] -> P[n] : 1 - p - r, n >= 1")
    assert model.evaluate() == pytest.approx({"A": 0.75, "square": 0.5625})
    with pytest.warns(TruncationWarning):
        assert value(model, "A", at=2) == pytest.approx(0.81 + 0.04)
    growing = walk("P[n] -> P[n+1] : p, n >= 0\nP[n] -> P[n-1] : n r, n >= 1", r=0.01)
    with pytest.raises(derive.DeriveError, match="over 1"):
        growing.evaluate()


def test_a_ranged_module():
    model = walk("P[n] -> P[n+1] : p, 0 <= n < N\nP[n] -> P[n-1] : n r, 1 <= n <= N", r=0.2)
    module = module_of(model.python())
    assert module.A_at([1, 2], N=4) == pytest.approx([0.9, 0.83])
    with pytest.raises(module.DomainError, match="at most 1"):
        module.A(N=6)
    with pytest.raises(module.DomainError, match="repeats itself"):
        module.square(N=1, p=1, r=1)


@pytest.mark.parametrize(
    "use",
    [
        lambda: MACHINE.evaluate(at=2.5),
        lambda: MACHINE.evaluate("t + 1", at=2.5),
        lambda: MACHINE.evaluate("availability(2.5)"),
        lambda: MACHINE.sweep({"t": "0:2:0.5"}),
        lambda: MACHINE.simulate(at=0.5),
    ],
)
def test_a_time_must_be_whole(use):
    with pytest.raises(derive.DeriveError, match="whole number of steps"):
        use()


def test_values_that_put_a_row_over_1():
    model = diagram("U -> D : p\nU -> E : r")
    for use in (model.replace(p=0.7).evaluate, lambda: model.sweep({"r": [0.5, 0.95]})):
        with pytest.raises(derive.DeriveError, match="out of U, the total probability"):
            use()
    for lean in (False, True):
        with pytest.raises(ValueError, match="total probability"):
            module_of(model.python(lean=lean)).A(p=[0.1, 0.7])


@pytest.mark.parametrize(
    ("at", "texts"),
    [
        (3, ["availability", "failures", "total(failures)", "total(availability)"]),
        (
            None,
            ["availability", "failures", "mean_time_to(Worn)", "variance_time_to(Service, Failed)"],
        ),
    ],
)
def test_simulation(at, texts):
    for row in MACHINE.simulate(*texts, at=at, runs=4000, confidence=0.9999):
        assert row["low"] <= row["derived"] <= row["high"]


def test_simulated_steps_are_counted_exactly():
    model = diagram("U -> M : 1\nM -> D : 1", 'R = "reliability(D)"\nx = "int(t R(t), t)"')
    assert model.simulate("x", runs=5)[0]["estimate"] == 1


def test_a_plot_has_whole_steps():
    (line,) = derive.plot(MACHINE, {"t": "0:20"}, "availability").axes[0].lines
    assert line.get_ydata() == pytest.approx(A[:21])
    assert line.get_drawstyle() == "steps-post"


def test_the_export_has_whole_rows():
    lines = diagram().prism().splitlines()
    assert "dtmc" in lines
    assert sum("(1.0 - p) : (state_'=0)" in line for line in lines) == 1
