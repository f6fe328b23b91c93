"""min, max, factorials, binomials, sums and products."""

import math
from fractions import Fraction

import pytest

import derive
from derive.algebra.calculus import differentiate
from derive.errors import DeriveError
from derive.language.expressions.scope import Scope
from derive.language.text.snippets import Snippet
from derive.model.expression import Num, Sym
from derive.model.traversal import substitute

MODEL = """
[parameters]
a = 0.5
b = 2
K = 3
[diagram]
start = "U"
transitions = '''
U -> D : min(a, b)
D -> U : sum(b^k / k!, k, 0, K)
'''
[measures]
A = "probability(U)"
capped = "min(0.9, A) + binomial(K, 2)"
series = "sum(a^k / k!, k, 0, inf) prod(1 + j, j, 1, K)"
"""
EXPECTED = {"A": 38 / 41, "capped": 3.9, "series": 24 * math.exp(0.5)}


def read(text, parameters=("x", "N")):
    return Scope(parameters).read(Snippet.of(text, "the test"))


def at(value, **numbers):
    return substitute(value, {Sym(name): Num(n) for name, n in numbers.items()})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("min(N, 2, x) + max(N, x)", 6),
        ("(N - 1)! + N!^2", 582),
        ("binomial(N, 2) + binomial(N, 5) + binomial(N, -1)", 6),
        ("sum(binomial(N, k) x^k, k, 0, N)", 256),
        ("sum(prod(j, j, 1, k), k, 0, N)", 34),
        ("sum(k, k, N + 3, N) + prod(k, k, N + 3, N)", 1),
    ],
)
def test_values_and_text_that_reads_back(text, value):
    expression = read(text)
    assert at(expression, N=4, x=3) == Num(value)
    assert read(repr(expression)) == expression


def test_a_declared_name_wins():
    assert read("min (x + 1)", ("min", "x")) == Sym("min") * (Sym("x") + 1)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("sum(x^k, k, 1, N)", 34),
        ("prod(x + k, k, 1, N)", 74),
        ("min(x^2, 10)", 6),
        ("max(x^2, 10)", 0),
    ],
)
def test_derivatives(text, slope):
    assert at(differentiate(read(text), Sym("x")), N=3, x=3) == Num(slope)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sum(x, x, 0, 3)", "has a meaning already"),
        ("sum(k, k, 0, 2.5)", "whole numbers"),
        ("sum(k, k, 3)", "two limits"),
        ("sum(k, k, 0, 10^9)", "over 100,000"),
        ("(-2)!", "no factorial"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(DeriveError, match=cause):
        read(text)


def test_the_engine_and_a_generated_module_agree_with_the_hand_values():
    model, module = derive.loads(MODEL), {}
    exec(model.python(), module)
    for name, value in EXPECTED.items():
        assert model.evaluate(name)[name] == pytest.approx(value)
        assert module[name]() == pytest.approx(value)
    assert float(
        model.formula("series").expression.subs({"a": Fraction(1, 2), "K": 3}).doit()
    ) == pytest.approx(EXPECTED["series"])
