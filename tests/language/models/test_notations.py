"""Each school's way of writing differential equations, against formulas worked by hand."""

import math

import pytest

import derive
from derive.errors import DeriveError, NotApplicableError

HEAD = """
[parameters]
a = 0.25
m = 2
[laws]
G = { hazard = "h", density = "g", default = "erlang(2, 2)" }
"""
# Cold standby with repair G of mean 1: the availability is 1 / (G~(a) + a).
STANDBY = 1 / ((2 / 2.25) ** 2 + 0.25)


def model(equations, measure="probability(P0, P1)", head=HEAD, options=""):
    section = f"[differential]\n{options}\nequations = '''\n{equations}\n'''"
    return derive.loads(f'{head}\n{section}\n[measures]\nA = "{measure}"')


def value(*arguments, **options):
    return model(*arguments, **options).evaluate("A")["A"]


@pytest.mark.parametrize(
    "equations",
    [
        "a P0 = m P1\n(a + m) P1 = a P0 + m P2\nm P2 = a P1",
        "0 = -a P0 + m P1\n0 = a P0 - (a + m) P1 + m P2",
        "m P_1 = a P_0\nP_1 a = P_2 m",
        "P1 = (a/m) P0\nP2 = (a/m)^2 P0",
        "(a + m) P1 = a P0 + m P2\na P1 - m P2 = 0",
    ],
)
def test_balance_equations(equations):
    assert value(equations + "\nP0 + P1 + P2 = 1") == pytest.approx(72 / 73)


@pytest.mark.parametrize(
    "equations",
    [
        """P0'(t) = -a P0(t) + P1(0,t)
        (∂/∂t - ∂/∂u) P1(u,t) = -a P1(u,t) + g(u) [a P0(t) + P2(0,t)]
        ∂P2(u,t)/∂t = ∂P2(u,t)/∂u + a P1(u,t)
        P0(0) = 1""",
        """0 = -a P0 + P1(0)
        -d/du P1(u) = -a P1(u) + a P0 g(u) + g(u) P2(0)
        -P2'(u) = a P1(u)
        P0 + P1 + P2 = 1""",
        """a P0 = ∫ h(x) P1(x) dx
        (d/dx + a + h(x)) P1(x) = 0
        dP2(x)/dx = -h(x) P2(x) + a P1(x)
        P1(0) = a P0 + ∫ h(x) P2(x) dx
        P2(0) = 0
        P0 + ∫ P1(x) dx + ∫ P2(x) dx = 1""",
        """a P0 = ∫ h(x) P1(x) dx
        (d/dx + a + h(x)) P1(x) = 0
        (d/dx + h(x)) P2(x) = a P1(x)
        P0 + P1 + P2 = 1""",
    ],
)
def test_supplementary_variables(equations):
    assert value(equations) == pytest.approx(STANDBY)


def test_balance_equations_refuse_what_they_do_not_determine():
    two = "a P0 = m P1\nP0 + P1 = 1"
    assert value(two, "frequency(P0 -> P1)") == pytest.approx(0.25 * 2 / 2.25)
    with pytest.raises(NotApplicableError, match="depends on the start"):
        model(two).evaluate("A", at=1)
    with pytest.raises(NotApplicableError, match="depends on the start"):
        value(two, "mean_time_to(P1)")
    with pytest.raises(NotApplicableError, match="not the rates"):
        value("P1 = (a/m) P0\nP0 + P1 = 1", "frequency(P0 -> P1)")
    with pytest.raises(DeriveError, match="nothing adds up to 1"):
        model("a P0 = m P1")


def test_lost_probability():
    equations = "P0'(t) = -a P0(t) + m P1(t)\nP1'(t) = a P0(t) - (a + m) P1(t)\nP0(0) = 1"
    found = value(equations, "mean_time_to(Failed)", options='lost = "Failed"')
    assert found == pytest.approx((2 * 0.25 + 2) / 0.25**2)
    with pytest.raises(DeriveError) as refusal:
        model(equations)
    assert "lost =" in f"{refusal.value} {refusal.value.hint}"


def test_a_copula_names_a_hazard_in_any_age_and_brackets():
    head = HEAD.replace('"h"', '"exp[x^θ + {log φ(x)}^θ]^(1/θ)"')
    equations = """(d/dt + a) P0(t) = ∫ P1(y,t) exp[y^θ+(log φ(y))^θ]^{1/θ} dy
    (d/dt + d/dy + exp{y^(θ) + [log φ(y)]^θ}^(1/θ)) P1(y,t) = 0
    P1(0,t) = a P0(t)
    P0(0) = 1"""
    assert value(equations, "probability(P0)", head) == pytest.approx(0.8)


DEPENDENT = '[parameters]\nq = "1 - p"\np = 0.75\na = "1/T"\nT = 10'
BRANCHES = """P0'(t) = -a P0(t) + P1(t) + 0.5 P2(t)
P1'(t) = p a P0(t) - P1(t)
P2'(t) = q a P0(t) - 0.5 P2(t)
P0(0) = 1"""


def test_dependent_parameters_follow_and_keep_their_names():
    """The availability is T / (T + 2 - p)."""
    found = model(BRANCHES, "probability(P0)", DEPENDENT)
    assert found.replace(p=0.5, T=2).evaluate("A")["A"] == pytest.approx(2 / 3.5)
    assert "q = 1 - p" in str(found.formula("A"))
    assert found.check("A", "T / (T + 2 - p)").verdict == "holds"
    assert found.check("A", "1 / (1 + a + a q)").verdict == "holds"
    assert found.check("A", "1 / (1 + a + a p)").verdict == "fails"
    slope = found.derivative("A", "p").expression
    assert math.isclose(slope.subs({"p": 0.5, "q": 0.5, "T": 2, "a": 0.5}), 2 / 3.5**2)
    with pytest.raises(DeriveError, match="cannot be set"):
        found.replace(q=0.5)


def test_a_cycle_of_parameters_is_refused():
    with pytest.raises(DeriveError, match="in terms of itself"):
        model(BRANCHES, head=DEPENDENT.replace("0.75", '"1 - q"'))


def test_a_generated_module_follows_a_dependent_argument_of_a_law():
    head = HEAD.replace("m = 2", 'm = 2\nn = "2 m"').replace("erlang(2, 2)", "erlang(2, n)")
    equations = "a P0 = P1(0)\n-d/du P1(u) = a P0 g(u)\nP0 + P1 = 1"
    module = {"__name__": "builtins"}
    exec(model(equations, "probability(P0)", head).python(), module)
    assert module["A"](m=0.5) == pytest.approx(1 / 1.5)


def test_a_start_with_a_whole_time_remaining():
    equations = "P0'(t) = P1(0,t)\n(d/dt - d/du) P1(u,t) = 0\nP1(u,0) = g(u)"
    found = model(equations, "probability(P1)").evaluate("A", at=1)["A"]
    assert found == pytest.approx(3 * math.exp(-2))


@pytest.mark.parametrize(
    "equations",
    [
        [
            r"P_0'(t) = -a P_0(t) + \int_0^t h(x) P_1(x,t) dx",
            r"(\partial_t + \partial_{x} + h(x)) P_1(x,t) = 0",
            "P_1(0,t) = a P_0(t)",
        ],
        [
            "P0'(t) = -a P0(t) + ∫ (g(x) / (1 - G(x))) P1(t,x) dx",
            "(∂ₜ + ∂_x + g(x) / (1 - G(x))) P1(t,x) = 0",
            "P1(t,0) = a P0(t), P1(0,x) = 0",
        ],
    ],
    ids=["subscripts, and an integral up to t", "time first, and a hazard as a ratio"],
)
def test_other_spellings_of_an_elapsed_time(equations):
    lines = ["[parameters]", "a = 0.5", "[laws]"]
    lines += ['G = { hazard = "h", density = "g", default = "erlang(2, 3)" }', "[differential]"]
    model = derive.loads("\n".join([*lines, "equations = '''", *equations, "P0(0) = 1", "'''"]))
    assert model.evaluate("P0")["P0"] == pytest.approx(1 / (1 + 0.5 * 2 / 3))
