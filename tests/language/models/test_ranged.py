"""Ranged statements give the transitions that were worked out by hand."""

from itertools import pairwise

import pytest

import derive
from derive.algebra.identity import is_zero
from derive.errors import DeriveError, TooLargeError
from derive.language.models.model_file import parse_model
from derive.language.models.unrolling import unrolled
from derive.model.expression import ONE, ZERO, Sym

LAMBDA, MU = Sym("lambda"), Sym("mu")
HEAD = '[parameters]\nN = 3\nlambda = 1\nmu = 2\n[laws]\nG = { hazard = "h", default = "det(1)" }\n'
DIAGRAM = "[diagram]\nstart = 'P[0]'\ntransitions"
EQUATIONS = "[differential]\nequations"
PLAIN = """P_0'(t) = -N lambda P_0(t) + mu P_1(t)
P_n'(t) = -((N - n) lambda + mu) P_n(t) + (N - n + 1) lambda P_{n-1}(t) + mu P_{n+1}(t), 1 <= n < N
P_N'(t) = -mu P_N(t) + lambda P[N-1](t)
P_0(0) = 1"""
UP, DOWN = "P[n] -> P[n+1] : (N - n) lambda, 0 <= n < N\n", "P[n] -> P[n-1] : mu, 1 <= n <= N\n"
BALANCE = """N λ P_0 = μ P_1
((N - n) λ + μ) P_n = (N - n + 1) λ P_{n-1} + μ P_{n+1}, 1 ≤ n ≤ N - 1
λ P_{N-1} = μ P_N
"""
# N machines with one repairman, in each spelling.
MACHINES = {
    "diagram": (DIAGRAM, UP + DOWN),
    "diagram with rates": (
        DIAGRAM,
        "λ_n = (N - n) λ, n ≥ 0\nP_n → P_{n+1} : λ_n for n = 0, 1, …, N\nPₙ → Pₙ₋₁ : μ, N ≥ n > 0",
    ),
    "LaTeX diagram": (
        DIAGRAM,
        r"P_{n} \to P_{n+1} : (N-n)\lambda, \quad 0 \le n \lt N \\ P_n \to P_{n-1} : \mu, n=1..N",
    ),
    "plain": (EQUATIONS, PLAIN),
    "Unicode": (
        EQUATIONS,
        """aₙ = (N − n) λ  (0 ≤ n ≤ N)
        dP₀(t)/dt = −a₀ P₀(t) + μ P₁(t)   (1)
        dPₙ(t)/dt = −[aₙ + μ] Pₙ(t) + aₙ₋₁ Pₙ₋₁(t) + μ Pₙ₊₁(t),  n = 1, 2, …, N − 1   (2)
        dP_N(t)/dt = −μ P_N(t) + λ P_(N-1)(t)
        P₀(0) = 1, Pₙ(0) = 0, n ≥ 1""",
    ),
    "LaTeX": (
        EQUATIONS,
        r"""\begin{align}
        \frac{dP_0(t)}{dt} &= -N\lambda P_0(t) + \mu P_1(t), \\
        \frac{dP_n(t)}{dt} &= -\left[(N-n)\lambda + \mu\right] P_n(t) + (N-n+1)\lambda P_{n-1}(t) \\
          &\quad + \mu P_{n+1}(t), \qquad 1 \leq n \leq N-1, \tag{2} \\
        P'_{N}(t) &= -\mu P_N(t) + \lambda P_{N-1}(t), \quad P_0(0) = 1.
        \end{align}""",
    ),
    "balance": (EQUATIONS, BALANCE + "Σ_{n=0}^{N} P_n = 1"),
    "balance with dots": (EQUATIONS, BALANCE + "P_0 + P_1 + ... + P_N = 1"),
    "balance without limits": (EQUATIONS, BALANCE + "Σ P_n = 1"),
    "cuts": (EQUATIONS, "(N - n) λ P_n = μ P_{n+1}, 0 ≤ n < N\nsum(P_n, n, 0, N) = 1"),
}


def text(section, statements):
    return f"{HEAD}{section} = '''\n{statements}\n'''\n"


def read(section, statements):
    return parse_model(text(section, statements), "m", "m.toml")


def assert_moves(model, expected):
    found = {}
    for move in model.system.transitions:
        key = (move.source, move.target, *filter(None, [move.clock]))
        found[key] = found.get(key, ZERO) + move.weight
    assert found.keys() == expected.keys()
    assert all(is_zero(found[key] - expected[key]) for key in expected)


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("name", MACHINES)
def test_every_spelling_gives_the_same_chain(name, size):
    model = unrolled(read(*MACHINES[name]), {"N": size})
    up = {(f"P_{n}", f"P_{n + 1}"): (size - n) * LAMBDA for n in range(size)}
    assert_moves(model, up | {(b, a): MU for a, b in up})
    assert model.system.states == tuple(f"P_{n}" for n in range(size + 1))


def test_empty_ranges_leave_the_start_alone():
    assert unrolled(read(DIAGRAM, UP + DOWN), {"N": 0}).system.states == ("P_0",)


def test_equations_give_transitions_from_the_bare_index():
    move = read(EQUATIONS, PLAIN).ranged.transitions[1]
    n, size = Sym("n"), Sym("N")
    assert (move.source.indices, move.target.indices) == ((n,), (n + 1,))
    assert is_zero(move.weight - (size - n) * LAMBDA)
    assert move.ranges == (("n", ZERO, size - 2),)


def test_a_range_may_end_at_another_index():
    statements = "P[i,j] -> P[i,j+1] : mu, 0 <= j < i, 1 <= i < N\nP[0] -> P[2,0] : lambda"
    expected = {("P_1_0", "P_1_1"): MU, ("P_2_0", "P_2_1"): MU, ("P_2_1", "P_2_2"): MU}
    assert_moves(read(DIAGRAM, statements), expected | {("P_0", "P_2_0"): LAMBDA})


def test_a_sum_over_states():
    statements = """P_0'(t) = -lambda P_0(t) + mu Σ_{k=1}^{N} k P_k(t)
    P_n'(t) = -n mu P_n(t) + (lambda / N) P_0(t), 1 <= n <= N
    P_0(0) = 1"""
    out = {("P_0", f"P_{n}"): LAMBDA / 3 for n in (1, 2, 3)}
    assert_moves(read(EQUATIONS, statements), out | {(f"P_{n}", "P_0"): n * MU for n in (1, 2, 3)})


def test_an_infinite_queue_with_ages_is_cut_off_without_loss():
    statements = """λ Q = ∫ h(x) P_0(x) dx
    P_0'(x) = -(λ + h(x)) P_0(x)
    d/dx P_n(x) = -(λ + h(x)) P_n(x) + λ P_{n-1}(x), n = 1, 2, ...
    P_0(0) = λ Q + ∫ h(x) P_1(x) dx
    P_n(0) = ∫ h(x) P_{n+1}(x) dx, n ≥ 1
    Q + Σ_{n=0}^∞ ∫ P_n(x) dx = 1"""
    model = unrolled(read(EQUATIONS, statements), {}, levels=7)
    states = ["Q", *(f"P_{n}" for n in range(8))]
    up = dict.fromkeys(pairwise(states), LAMBDA)
    assert model.ranged.is_infinite
    assert_moves(model, up | {(b, a, "G"): ONE for a, b in up})


RENEWAL = """a_n = (N - n) λ, 0 ≤ n < N
q_{n,n+1}(t) = a_n e^(-a_n t), 0 ≤ n < N
'''
equations = '''
R_n(t) = e^(-a_n t) + q_{n,n+1}(t) © R_{n+1}(t), 0 ≤ n ≤ N - 2
R_{N-1}(t) = e^(-λ t)"""


@pytest.mark.parametrize("size", [1, 3, 12])
def test_renewal_equations_of_units_in_parallel(size):
    model = derive.loads(text("[renewal]\nkernel", RENEWAL) + "[measures]\nlife = 'total(R_0)'")
    harmonic = sum(1 / k for k in range(1, size + 1))
    assert model.replace(N=size).evaluate("life")["life"] == pytest.approx(harmonic)


@pytest.mark.parametrize(
    ("section", "statements", "message"),
    [
        (EQUATIONS, PLAIN.replace("n < N", "n <= N"), r"P\[3\] has two equations"),
        (EQUATIONS, PLAIN.replace("1 <= n", "2 <= n"), r"P\[1\] is used but has no equation"),
        (EQUATIONS, PLAIN.replace("P_{n-1}", "P_{n-2}"), r"P\[-1\] is used \(at n = 1\)"),
        (EQUATIONS, PLAIN.replace(", 1 <= n < N", "") + ", P_n(0) = 0, n > 0", "n has no range"),
        (DIAGRAM, UP + DOWN.replace("1 <=", "0 <="), r"P\[-1\].* is out of range"),
        (DIAGRAM, UP + DOWN + "P[n] -> P[n-1] : mu, 3 <= n <= 4", r"given twice \(at n = 3\)"),
        (DIAGRAM, UP + DOWN.replace("N", "1") + DOWN.replace("1 <", "3 <"), r"leave out P\[2\]"),
        (DIAGRAM, "a_n = 1, 0 <= n <= 1\na_n = 2, n >= 1\n" + DOWN.replace("mu", "a_n"), "twice"),
        (DIAGRAM, "a_n = 1, 0 <= n < N\n" + DOWN.replace("mu", "a_n"), r"a\[3\] is needed"),
        (DIAGRAM, "P[n] -> P[n+1] : 1 - n, 0 <= n < N", r"negative \(at n = 2\)"),
        (DIAGRAM, "P[n] -> P[n+1] : mu, n = 0, 2, ..., N", "steps of 1"),
        (DIAGRAM, "P[n] -> P[n+1] : mu, n < N", "no lower end"),
    ],
)
def test_faults_name_the_index(section, statements, message):
    with pytest.raises(DeriveError, match=message):
        read(section, statements)


@pytest.mark.parametrize("name", ["diagram", "plain"])
def test_sizes_are_whole_and_within_the_limit(name):
    model = read(*MACHINES[name])
    with pytest.raises(DeriveError, match="whole number"):
        unrolled(model, {"N": 2.5})
    with pytest.raises(TooLargeError, match="50,000 states"):
        unrolled(model, {"N": 10**30})
