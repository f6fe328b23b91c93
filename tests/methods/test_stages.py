"""Scaled laws, laws with an index, and the formulas of a cycle of stages."""

import importlib.util
import math

import pytest
import sympy
from scipy import stats

import derive
from derive.errors import DeriveError

LAWS = """
[parameters]
N = 3
a = 0.8
mu = 0.5
p = 0.3
r = 0.25
[laws]
X = "erlang(2, 0.1)"
"F[n]" = "scaled(X, a^(n - 1))"
"G[n]" = { default = "erlang(2, n mu)", hazard = "h", density = "g" }
"""
CYCLE = """
W[n] -> R[n] : F[n], 1 <= n < N
R[n] -> W[n+1] : G[n], 1 <= n < N
W[N] -> New : F[N]
New -> W[1] : r
"""
PLAIN = """
[parameters]
c = 0.5
lambda = 0.1
[laws]
G = "scaled(X, c)"
X = "gamma(2.5, 1)"
[diagram]
start = "A"
transitions = '''
A -> B : lambda
B -> A : G
B -> C : lambda
'''
[measures]
T = "mean_time_to(C)"
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "model.toml").write_text(text)
        return derive.load(tmp_path / "model.toml")

    return loaded


def diagram(transitions=CYCLE, laws=LAWS):
    measure = '[measures]\nA = "probability(W[n], 1 <= n <= N)"\n'
    return f"{laws}[diagram]\nstart = 'W[1]'\ntransitions = '''{transitions}'''\n{measure}"


def availability(size, life=20.0, repair=lambda n: 4 / n):
    up = life * sum(0.8**k for k in range(size))
    return up / (up + sum(map(repair, range(1, size))) + 4)


def at_size(model, measure, size):
    """The formula for every size, with the default laws and values put in afterwards."""
    formula = model.formula(measure, laws="default")
    assert "only" not in str(formula)
    values = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    return float(written_out(formula.expression.subs(values | {sympy.Symbol("N"): size})))


def written_out(value):
    """Term by term, since SymPy's closed forms of nested products may be complex."""
    if isinstance(value, sympy.Sum | sympy.Product):
        ((index, low, high),) = value.limits
        parts = [written_out(value.function.subs(index, k)) for k in range(low, high + 1)]
        return sum(parts) if isinstance(value, sympy.Sum) else math.prod(parts)
    return value.func(*map(written_out, value.args)) if value.args else value


def module_of(model, tmp_path):
    (tmp_path / "written.py").write_text(model.python())
    spec = importlib.util.spec_from_file_location("written", tmp_path / "written.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_a_scaled_law_follows_the_one_that_it_names(load):
    model = load(PLAIN)
    assert "X~(c lambda)" in str(model.formula("T"))
    for changes, transform in [
        ({}, 1.05**-2.5),
        ({"X": "deterministic(4)"}, math.exp(-0.2)),
        ({"X": stats.gamma(3)}, 1.05**-3),
    ]:
        expected = (2 - transform) / (0.1 * (1 - transform))
        assert model.replace(**changes).evaluate("T")["T"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("gamma(2.5, 1)", "scaled(G, 2)", "in a circle"),
        ("scaled(X, c)", "scaled(X, 0)", "must be positive"),
        ("c = 0.5", "c = -1", "must be positive"),
        ("scaled(X, c)", "scaled(Y, c)", "'Y' is not a law"),
        ('G = "', '"G[n]" = "', "the model has no range"),
        ('G = "', '"G[c]" = "', "cannot be the index"),
    ],
)
def test_faults_in_laws_are_refused(load, old, new, cause):
    with pytest.raises(DeriveError, match=cause):
        load(PLAIN.replace(old, new)).evaluate("T")


@pytest.mark.parametrize("size", [1, 2, 6])
def test_numbers_and_the_formula_are_the_ratio_of_sums(load, size):
    model = load(diagram())
    assert model.replace(N=size).evaluate("A")["A"] == pytest.approx(availability(size))
    assert at_size(model, "A", size) == pytest.approx(availability(size))


@pytest.mark.filterwarnings("ignore:the model does not use")
def test_a_choice_of_laws_holds_at_other_sizes(load):
    model = load(diagram()).replace(**{"G[k]": "det(k)", "G[4]": "det(9)", "X": "exp(1)"})
    expected = availability(6, 1, lambda n: 9 if n == 4 else n)
    assert model.replace(N=6).evaluate("A")["A"] == pytest.approx(expected)


def test_branches_that_skip_a_repair_or_end_the_cycle(load):
    model = load(
        diagram("""
        W[n] -> R[n] : F[n] with p, 1 <= n < N
        W[n] -> W[n+1] : F[n] with 1 - p, 1 <= n < N
        R[n] -> W[n+1] : G[n], 1 <= n < N
        R[n] -> W[1] : r, 1 <= n < N
        W[N] -> W[1] : F[N]
        """)
    )
    reach, up, down = 1.0, 0.0, 0.0
    for n in range(1, 6):
        repaired = (n * 0.5 / (n * 0.5 + 0.25)) ** 2
        up += reach * 20 * 0.8 ** (n - 1)
        down += reach * 0.3 * (1 - repaired) / 0.25 * (n < 5)
        reach *= 0.7 + 0.3 * repaired
    assert at_size(model, "A", 5) == pytest.approx(up / (up + down))
    assert "prod(" in str(model.formula("A"))


@pytest.mark.parametrize("size", [2, 3, 6])
def test_a_branch_that_skips_a_stage(load, size):
    model = load(
        diagram("""
        W[n] -> R[n] : F[n], 1 <= n < N
        R[n] -> W[n+1] : G[n] with 1 - p, 1 <= n <= N - 2
        R[n] -> W[n+2] : G[n] with p, 1 <= n <= N - 2
        R[N-1] -> W[N] : G[N-1]
        W[N] -> W[1] : F[N]
        """)
    )
    reach = [0.0, 1.0]
    while len(reach) < size:
        reach.append(0.7 * reach[-1] + 0.3 * reach[-2])
    up = sum(w * 20 * 0.8 ** (n - 1) for n, w in enumerate([*reach, 1]))
    down = sum(reach[n] * 4 / n for n in range(1, size))
    assert at_size(model, "A", size) == pytest.approx(up / (up + down))


def test_a_mean_time_and_a_frequency(load):
    model = load(diagram())
    time = 20 * (1 - 0.8**5) / 0.2 + sum(4 / n for n in range(1, 5))
    assert at_size(model, "mean_time_to(New)", 5) == pytest.approx(time)
    assert at_size(model, "frequency(G[n], 1 <= n < N)", 5) == pytest.approx(4 / (time + 4))


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("W[n] -> W[n+3] : r, 1 <= n <= N - 3", "not the next stage"),
        ("W[n] -> W[n+2] : r, 1 <= n <= N - 2", "a probability that changes"),
        ("R[n] -> W[n+1] : r pause G[n], 1 <= n < N", "stays paused"),
    ],
)
def test_without_a_formula_for_every_size_the_reason_is_given(load, extra, reason):
    text = str(load(diagram(CYCLE + extra)).formula("A", laws="default"))
    assert "for N = 3 only" in text and reason in text


def test_differential_equations_with_a_hazard_for_each_index(load, tmp_path):
    model = load(f"""{LAWS}
[differential]
equations = '''
(d/dt + p) W_1(t) = r D(t)
(d/dt + p) W_n(t) = int(h_{{n-1}}(x) R_{{n-1}}(x,t), x), 2 <= n <= N
(d/dt + d/dx + h_n(x)) R_n(x,t) = 0, 1 <= n <= N - 1
R_n(0,t) = p W_n(t), 1 <= n <= N - 1
(d/dt + r) D(t) = p W_N(t)
W_1(0) = 1
'''
[measures]
A = "sum(W_n, n, 1, N)"
""")
    expected = (4 / 0.3) / (4 / 0.3 + 4 + 2 + 4 / 3 + 4)
    assert model.replace(N=4).evaluate("A")["A"] == pytest.approx(expected)
    assert at_size(model, "A", 4) == pytest.approx(expected)
    assert module_of(model, tmp_path).A(N=4) == pytest.approx(expected)


def test_renewal_equations_with_a_density_for_each_index(load):
    model = load(f"""{LAWS}
[renewal]
kernel = '''
q_{{n,n+1}}(t) = g_n(t), 1 <= n < N
q_{{N,1}}(t) = g_N(t)
'''
equations = '''
A_1(t) = Gbar_1(t) + q_{{1,2}}(t) © A_2(t)
A_n(t) = q_{{n,n+1}}(t) © A_{{n+1}}(t), 2 <= n < N
A_N(t) = q_{{N,1}}(t) © A_1(t)
'''
""")
    assert model.evaluate("A_1")["A_1"] == pytest.approx(1 / (1 + 1 / 2 + 1 / 3))


def test_a_module_takes_the_size_and_the_laws(load, tmp_path):
    module = module_of(load(diagram()), tmp_path)
    assert module.A(N=[1, 5]) == pytest.approx([availability(1), availability(5)])
    given = module.A(N=4, X=stats.expon(scale=3), G=lambda n: stats.uniform(0, 2 * n))
    assert given == pytest.approx(availability(4, 3, lambda n: n))


def test_claims_with_sums_and_in_closed_form(tmp_path):
    lives = "mean(X) (1 - a^N) / (1 - a)"
    claims = [
        ("", f"{lives} + mean(Y) (1 - b^(N - 1)) / (1 - b)"),
        ("", "sum(mean(F[n]), n, 1, N) + sum(mean(G[n]), n, 1, N - 1)"),
        ('laws = { "G[k]" = "erlang(2, 1 / k)" }', f"{lives} + N (N - 1)"),
        ("", "sum(mean(F[n]) + mean(G[n]), n, 1, N)"),
    ]
    entry = '[[formula]]\nlabel = "{1}"\nof = "service_life"\n{0}\nprinted = "{1}"\n'
    entries = (entry.format(*claim) for claim in claims)
    (tmp_path / "claims.toml").write_text('model = "geometric_process"\n' + "".join(entries))
    verdicts = [finding.verdict for finding in derive.check(tmp_path / "claims.toml")]
    assert verdicts == ["holds", "holds", "holds", "fails"]
