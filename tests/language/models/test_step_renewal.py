"""Renewal equations in discrete time, against their recursion taken literally."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import derive

ALTERNATING = "A0(t) = Z0(t) + q01(t-1) © A1(t-1)\nA1(t) = q10(t-1) © A0(t-1)"
LIFE = "q01(t) = p q^t\nZ0(t) = q^t\n"
STANDBY = (
    LIFE
    + """q10(t) = mass(X, t + 1) q^(t+1)
q12(t) = p q^t Xbar(t)
q11_via2(t) = mass(X, t + 1) (1 - q^(t+1))
Z1(t) = q^t Xbar(t)""",
    """A0(t) = Z0(t) + q01(t-1) © A1(t-1)
A1(t) = Z1(t) + q10(t-1) © A0(t-1) + q11_via2(t-1) © A1(t-1)
R0(t) = Z0(t) + q01(t-1) © R1(t-1)
R1(t) = Z1(t) + q10(t-1) © R0(t-1)
N0(t) = Q01(t-1) © (1 + N1(t-1))
N1(t) = Q10(t-1) © N0(t-1) + Q11_via2(t-1) © N1(t-1)""",
)
T = np.arange(1500)


def read(kernel, equations=ALTERNATING, law="geometric(r)", measure="A0", top='time = "discrete"'):
    return derive.loads(
        f'{top}\n[parameters]\np = 0.1\nq = "1 - p"\nr = 0.4\nN = 2\n[laws]\nX = "{law}"\n'
        f"[renewal]\nkernel = '''\n{kernel}\n'''\nequations = '''\n{equations}\n'''\n"
        f'[measures]\nm = "{measure}"'
    )


def value(model, measure="m", **options):
    return model.evaluate(measure, **options)[measure]


def recursion(known, kernel):
    """The first unknown of A_i(t) = known[i](t) + the sums of kernel[i, j](u) A_j(t - 1 - u)."""
    solution = [np.array(own + 0.0 * T) for own in known]
    for t in T[1:]:
        for (i, j), q in kernel.items():
            solution[i][t] += q[:t] @ solution[j][:t][::-1]
    return solution[0]


@pytest.mark.parametrize(
    ("definition", "repair"),
    [
        ("q10(t) = r (1 - r)^t", 0.4 * 0.6**T),
        ("Q10(t) = 1 - (1 - r)^(t+1)", 0.4 * 0.6**T),
        ("Q10(t) = X(t + 1)", 0.4 * 0.6**T),
        ("q10(t) = mass(X, t)", stats.geom.pmf(T, 0.4)),
        ("q10(t) = (t + 1) r^2 (1 - r)^t", stats.nbinom.pmf(T, 2, 0.4)),
        ("q10(t) = binomial(t + 2, 2) r^3 (1 - r)^t", stats.nbinom.pmf(T, 3, 0.4)),
        ("q10(t) = r / (1 + r)^(t+1)", 0.4 * 1.4 ** -(T + 1.0)),
        ("q10(t) = (1 - exp(-r)) exp(-r t)", -math.expm1(-0.4) * np.exp(-0.4 * T)),
        (
            "f(t) = r (1 - r)^t\nq10(t) = f(t-1) © q01(t-1)",
            np.append(0, np.convolve(0.4 * 0.6**T, 0.1 * 0.9**T))[: len(T)],
        ),
    ],
)
def test_a_repair_time_in_any_spelling(definition, repair):
    model = read(LIFE + definition)
    expected = recursion([0.9**T, 0], {(0, 1): 0.1 * 0.9**T, (1, 0): repair})
    for t in (0, 1, 2, 3, 17, 1000):
        assert value(model, at=t) == pytest.approx(expected[t], rel=1e-11)
    assert float(value(model, at=17, digits=20)) == pytest.approx(expected[17], rel=1e-13)
    assert value(model) == pytest.approx(10 / (10 + (T + 1) @ repair), rel=1e-12)
    model.formula("m")


@pytest.mark.parametrize(
    "equations",
    [
        ALTERNATING.replace("©", "*"),
        ALTERNATING.replace("Z0(t)", "1 - Q01(t-1)"),
        "A0(t) = Z0(t) + q01(t-1) © q10(t-1) © A0(t-1)",
        ALTERNATING.replace("q01(t-1) © A1(t-1)", "sum(q01(u) A1(t-1-u), u, 0, t-1)"),
    ],
)
def test_an_equation_in_any_spelling(equations):
    model = read(LIFE + "q10(t) = r (1 - r)^t", equations)
    assert value(model, at=3) == pytest.approx(0.8 + 0.2 * 0.5**3)


def test_convolutions_at_t_have_passages_of_t_steps():
    kernel = "q01(t) = p q^(t-1)\nq10(t) = mass(X, t)\nZ0(t) = 1 - Q01(t)"
    assert value(read(kernel, ALTERNATING.replace("-1", "")), at=3) == pytest.approx(0.825)
    twice = "q01(t) = p q^(t-1)\nq10(t) = r (1 - r)^(t-1)\nq00_via1(t) = q01(t) © q10(t)"
    model = read(twice, "A0(t) = q^t + q00_via1(t) © A0(t)")
    assert value(model, at=3) == pytest.approx(0.825)


def test_ranged_equations():
    model = read(
        "q[i,i+1](t) = p q^t, 0 <= i < N\nq[N,0](t) = r (1 - r)^t",
        "A[i](t) = q^t + q[i,i+1](t-1) © A[i+1](t-1), 0 <= i < N\n"
        "A[N](t) = q[N,0](t-1) © A[0](t-1)",
        measure="A[0]",
    )
    assert value(model) == pytest.approx(20 / 22.5)
    assert value(model, at=2) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("law", "repair"),
    [
        ("geometric(0.4)", stats.geom(0.4)),
        ("deterministic(3)", stats.randint(3, 4)),
        ("empirical(1, 2, 3, 4)", stats.randint(1, 5)),
        ("shifted(poisson(2), 1)", stats.poisson(2, loc=1)),
        ("negative_binomial(2, 0.5)", stats.nbinom(2, 0.5, loc=2)),
    ],
)
def test_a_general_repair_races_a_geometric_failure(law, repair):
    model = read(*STANDBY, law)
    mass, life = repair.pmf(T + 1), 0.9**T
    known = [life, life * repair.sf(T)]
    direct = {(0, 1): 0.1 * life, (1, 0): 0.9 * life * mass}
    whole = {**direct, (1, 1): mass * (1 - 0.9 * life)}
    up, alive = recursion(known, whole), recursion(known, direct)
    visits = recursion([1 - life, 0], whole)
    for t in (0, 1, 2, 5, 300):
        assert value(model, "A0", at=t) == pytest.approx(up[t], rel=1e-11)
        assert value(model, "1 - A0", at=t) == pytest.approx(1 - up[t], rel=1e-10, abs=1e-15)
        assert value(model, "R0", at=t) == pytest.approx(alive[t], rel=1e-11)
        assert value(model, "N0", at=t) == pytest.approx(visits[t], rel=1e-11)
        assert value(model, "rate(A0)", at=t) == pytest.approx(up[t + 1] - up[t], abs=1e-13)
        assert value(model, "total(A0)", at=t) == pytest.approx(up[:t].sum(), rel=1e-11)
    discounted = (0.95**T * up)[:40].sum()
    assert value(model, "total(0.95^t A0)", at=40) == pytest.approx(discounted, rel=1e-11)
    assert float(value(model, "N0", at=9, digits=20)) == pytest.approx(visits[9], rel=1e-13)
    assert value(model, "A0", at=10**12) == pytest.approx(up[-1], rel=1e-11)
    assert value(model, "A0") == pytest.approx(up[-1], rel=1e-11)
    assert value(model, "int(t R0, t)") == pytest.approx(T @ alive, rel=1e-6)


def test_the_formula_keeps_the_law_general():
    formula = read(*STANDBY).formula("m")
    assert str(formula) == "m = 1 / (p mean(X) + pgf(X, 1 - p))"


def test_rare_failures_keep_their_digits(tmp_path):
    """Only a failure in the first of the two steps of a repair leaves the system down for a step."""
    p = Fraction(1, 10**9)
    model = read(*STANDBY, "deterministic(2)", "1 - A0").replace(p=p)
    expected = float(p**2 / (1 + p**2))
    assert value(model) == pytest.approx(expected, rel=1e-11, abs=0)
    assert value(model, at=10**13) == pytest.approx(expected, rel=1e-11, abs=0)
    module = {}
    exec(model.python(), module)
    assert module["m"](p=1e-9) == pytest.approx(expected, rel=1e-11, abs=0)
    assert module["m_at"](10**13, p=1e-9) == pytest.approx(expected, rel=1e-11, abs=0)


def test_a_counting_equation_may_begin_with_a_constant():
    model = read("q00(t) = p q^t", "N0(t) = 1 + q00(t-1) © N0(t-1)", measure="N0")
    assert value(model, at=30) == pytest.approx(4)
    assert value(model, "rate(N0)", at=30) == pytest.approx(0.1)
    assert value(model, "total(N0)", at=3) == pytest.approx(3.3)
    assert float(value(model, "total(N0)", at=3, digits=20)) == pytest.approx(3.3)


def test_a_periodic_system_has_an_average_but_no_limit_of_a_square():
    kernel = "q01(t) = mass(X, t + 1)\nq10(t) = mass(X, t + 1)\nZ0(t) = Xbar(t)"
    model = read(kernel, law="empirical(2, 4)")
    assert value(model) == pytest.approx(0.5)
    with pytest.raises(derive.DeriveError, match="repeats itself"):
        value(model, "A0^2")
    assert value(read(kernel, law="empirical(2, 3)"), "A0^2") == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("definition", "equations", "message"),
    [
        ("r (1 - p)^t", ALTERNATING, "add up to r / p, not 1"),
        ("r (1 - r)^t", ALTERNATING.replace("-1", ""), r"q01\(0\) is 0"),
        ("r (1 - r)^t", ALTERNATING.replace("A1(t-1)", "A1(t)"), "must be at t - 1"),
        ("r (1 - r)^t", ALTERNATING.replace("q01(t-1)", "p q^(t-1)"), "only q's"),
        ("r^t exp(-r) / t!", ALTERNATING, "no generating function"),
        ("mass(X, t + 2)", ALTERNATING, "cannot be taken at this step"),
        ("mass(X, t + 1) Xbar(t)", ALTERNATING, "only one law"),
        ("1.5 (-0.5)^t", ALTERNATING, "between 0 and 1"),
        ("2 r (1 - r)^t - p q^t", ALTERNATING, "no probability"),
    ],
)
def test_a_fault_is_named(definition, equations, message):
    with pytest.raises(derive.DeriveError, match=message):
        value(read(f"{LIFE}q10(t) = {definition}", equations))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("poisson(2)", "leaves out the value 0"),
        ("exponential(1)", "whole numbers"),
        ("deterministic(1.5)", "whole numbers"),
    ],
)
def test_a_law_that_cannot_count_steps_is_refused(law, message):
    model = read(*STANDBY, law)
    with pytest.raises(derive.DeriveError, match=message):
        value(model)
    with pytest.raises(derive.DeriveError, match=message):
        model.formula("m", laws={"X": law})


def test_a_file_in_continuous_time_is_told_what_it_lacks():
    with pytest.raises(derive.DeriveError, match='time = "discrete"'):
        read(LIFE + "q10(t) = r (1 - r)^t", top="")
