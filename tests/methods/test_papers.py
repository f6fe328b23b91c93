"""The bundled models, against the papers' correct formulas and the oracle's chains."""

import pytest
import sympy as sp

import derive
from tests.support.chains import Arc, Chain


def mean(law):
    return sp.Function("mean")(sp.Symbol(law))


def test_warranty_availability_is_the_papers_34():
    lambda1, lambda_m, alpha = sp.symbols("lambda1 lambda_m alpha")
    formula = derive.load("warranty_1").formula("availability")
    assert formula.expression == 1 / (1 + lambda1 * mean("S1") + lambda_m * mean("S2"))
    assert formula.conditions == [alpha > 0]


def test_warranty_reliability_is_the_papers_42():
    lam, lambda1, lambda_m, alpha, t = sp.symbols("lambda lambda1 lambda_m alpha t")
    gap = lam - lambda1 - lambda_m
    printed = (sp.exp(-(lam + alpha) * t) * gap + alpha * sp.exp(-(lambda1 + lambda_m) * t)) / (
        gap + alpha
    )
    assert (
        sp.cancel(sp.expand(derive.load("warranty_1").inverse("reliability").expression - printed))
        == 0
    )


def test_warranty_2_has_a_sum_over_the_roots_of_a_quartic():
    model = derive.load("warranty_2")
    inverse = model.inverse("availability").expression
    assert [part.poly.degree() for part in inverse.atoms(sp.RootSum)] == [4]
    values = {sp.Symbol(name): sp.Rational(value) for name, value in model.parameters.items()} | {
        sp.Symbol("t"): 10
    }
    assert complex(inverse.subs(values).evalf(20)) == pytest.approx(0.9548757529921756, rel=1e-12)


def test_repairman_mtsf_is_no_longer_than_the_papers():
    """(4.6) has 29 symbols in p_ij and mu_i."""
    definitions, value = derive.load("repairman_1").formula("mtsf").steps
    own = [value, *(d for name, d in definitions if not name.name.startswith(("p", "mu")))]
    assert sum(node.is_Symbol for part in own for node in sp.preorder_traversal(part)) <= 29


def test_no_derivative_that_cancels_is_left():
    for name in ("deterioration", "repairman_1", "standby_inspection"):
        assert "~'" not in str(derive.load(name).formula("availability"))


def test_repairman_against_a_chain():
    rates = [
        (0, 1, 0.3),
        (0, 2, 0.16),
        (1, 0, 0.7),
        (1, 3, 0.16),
        (2, 3, 0.3),
        (2, 4, 1.2),
        (3, 5, 1.2),
        (4, 5, 0.3),
    ]
    arcs = [*(Arc(*rate) for rate in rates), Arc(3, 1, 1, "G1"), Arc(5, 1, 1, "G2")]
    laws = {"G1": ("erlang", 3, 2), "G2": ("hyperexponential", 0.3, 1, 4)}
    chain, cut = Chain(6, arcs, laws, {0: 1}), Chain(6, arcs, laws, {0: 1}, [4, 5])
    model = derive.load("repairman_1").replace(G1="erlang(3, 2)", G2="hyperexponential(0.3, 1, 4)")
    for at, p, alive in (
        (None, chain.limit(), 0),
        (3, chain.at(3), cut.at(3) @ cut.within(range(4))),
    ):
        expected = {
            "availability": p @ chain.within(range(4)),
            "busy": p @ chain.within([3, 5]),
            "visits": 0.3 * p @ chain.within([0, 2, 4]),
            "reliability": alive,
            "mtsf": cut.mean_time_in(range(4)),
        }
        assert model.evaluate(*expected, at=at) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("at", [None, 7])
def test_the_standby_system_in_both_its_forms(at):
    changes = {
        "alpha2": 0.08,
        "p1": 0.55,
        "G1": "weibull(2, 3)",
        "H2": "lognormal(0, 0.5)",
        "K1": "erlang(2, 1)",
        "L2": "gamma(0.5, 1)",
    }
    first, second = (
        derive.load(name).replace(changes).evaluate(at=at)
        for name in ("standby_inspection", "standby_inspection_diagram")
    )
    assert first == pytest.approx(second, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "measure", "at", "changes", "published"),
    [
        ("warranty_1", "reliability", 17, {"lambda": 0.02}, "0.701984"),
        ("deterioration", "availability", None, {"alpha51": 0.2}, "0.92543"),
        ("deterioration", "busy_repair", None, {"alpha51": 0.2, "beta15": 0.1}, "0.30329"),
    ],
)
def test_published_figures(name, measure, at, changes, published):
    found = derive.load(name).replace(changes).evaluate(measure, at=at)[measure]
    assert found == pytest.approx(float(published), abs=10.0 ** -(len(published) - 2))


SYMBOLIC = '''
[renewal]
equations = """
A0(t) = M0(t) + q01(t) @ A1(t) + q02(t) @ A2(t)
A1(t) = M1(t) + q10(t) @ A0(t)
A2(t) = q20(t) @ A0(t)
Phi0(t) = Q01(t) @ Phi1(t) + Q02(t)
Phi1(t) = Q10(t) @ Phi0(t)
"""
[measures]
availability = "A0"
mtsf = "mean(Phi0)"
'''


def test_a_kernel_left_symbolic():
    model = derive.loads(SYMBOLIC)
    assert (
        model.check(
            "availability", "(M0~(0) + p01 M1~(0)) / (m01 + m02 + p01 m10 + (1 - p01) m20)"
        ).verdict
        == "holds"
    )
    assert model.check("mtsf", "(m01 + m02 + p01 m10) / (1 - p01 p10)").verdict == "holds"
    assert model.check("mtsf", "(m01 + m02 + p02 m10) / p02").verdict == "fails"
    values = {
        "p01": 0.75,
        "p02": 0.25,
        "p10": 1,
        "p20": 1,
        "m01": 3,
        "m02": 1,
        "m10": 2,
        "m20": 8,
        "M0": 4,
        "M1": 2,
    }
    assert model.replace(values).evaluate() == pytest.approx(
        {"availability": 5.5 / 7.5, "mtsf": 22}
    )
    with pytest.raises(derive.DeriveError, match="has no value"):
        model.evaluate()
    with pytest.raises(derive.NotApplicableError, match="symbolic"):
        model.replace(values).evaluate(at=1)


def test_a_symbolic_known_function_may_begin_with_q():
    model = derive.loads(SYMBOLIC.replace("M0", "quiet0"))
    by_hand = "(quiet0~(0) + p01 M1~(0)) / (m01 + m02 + p01 m10 + p02 m20)"
    assert model.check("availability", by_hand).verdict == "holds"
