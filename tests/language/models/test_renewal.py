"""Kernels as papers write them, against the diagram of the same system."""

import pytest

import derive
from tests.support.running import assert_typesets, module_of

THREE = '''
[parameters]
a = 0.2
[laws]
G = { density = "g", default = "weibull(2, 3)" }
[renewal]
kernel = """
Q01(t) = 1 - exp(-a t)
q10(t) = g(t) exp(-a t)
q11_via2(t) = a t exp(-a t) g(t)
q12_via3(t) = [1 - (1 + a t) exp(-a t)] g(t)
q21(t) = g(t) e^(-a t)
q2_2_via3(t) = (1 - exp(-a t)) G'(t)
M0(t) = 1 - Q01(t)
M1(t) = (1 + a t) exp(-a t) [1 - G(t)]
"""
equations = """
A0(t) = M0(t) + q01(t) © A1(t)
A1(t) = M1(t) + q10(t) ⊗ A0(t) + A1(t) @ q11_via2(t) +
        q12_via3(t) ⊙ A2(t)
A2(t) = exp(-a t) Gbar(t) + q21(t) @ A1(t) + q22_via3(t) @ A2(t)
X0(t) = M0(t) + q01(t) @ [M1(t) + q10(t) @ X0(t)]
"""
[measures]
up = "A0"
down = "1 - A0"
'''


def diagram(a):
    builder = derive.Builder("Three").parameter("a", a).law("G", "weibull(2, 3)")
    for i in range(3):
        builder.rate(i, i + 1, "a").clock(i + 1, i, "G")
    return builder.measure("up", "probability(0, 1, 2)").measure("down", "probability(3)").build()


@pytest.mark.parametrize("a", [0.2, 1e-7])
@pytest.mark.parametrize("at", [None, 9])
def test_via_states_and_powers_of_t(a, at):
    model, expected = derive.loads(THREE).replace(a=a), diagram(a).evaluate(at=at)
    assert model.evaluate(at=at) == pytest.approx(expected, rel=1e-7, abs=0)
    module = module_of(model.python())
    assert (module.down() if at is None else module.down_at(at)) == pytest.approx(
        expected["down"], rel=1e-7, abs=0
    )


def test_a_bracket_after_a_convolution():
    """Each visit to state 0 is followed by another with probability p10, so the times add up as a
    geometric series.
    """
    model = derive.loads(THREE + 'spell = "total(X0)"')
    assert model.check("spell", "(1/a + M1~(0)) / (1 - p10)").verdict == "holds"
    assert_typesets(model.latex())


def test_a_symbolic_kernel_in_latex_and_python():
    text = (
        '[renewal]\nequations = """\nA0(t) = M0(t) + q01(t) @ A1(t)\nA1(t) '
        '= q10(t) @ A0(t)\n"""\n[measures]\nup = "A0"'
    )
    model = derive.loads(text)
    assert str(model.formula("up")).splitlines()[0] == "up = M0 / (m01 + m10)"
    assert_typesets(model.latex())
    assert module_of(model.python()).up(M0=3, m01=3, m10=1) == 0.75
