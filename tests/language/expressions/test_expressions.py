"""The language of expressions, as typed and as pasted."""

import math

import pytest

import derive
from derive.language.expressions.scope import Scope
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import respell

VALUES = {
    "a": 2,
    "b": 3,
    "c": 5,
    "E": 7,
    "I": 11,
    "N": 13,
    "S": 17,
    "gamma": 19,
    "lambda": 23,
    "lambda1": 29,
    "lambda_m": 31,
    "beta12": 37,
    "mu": 41,
    "q1_12": 43,
    "q11_2": 47,
}


def value_of(text):
    builder = derive.Builder("Sums").rate(0, 1, 1).measure("value", text)
    for name, value in VALUES.items():
        builder.parameter(name, value)
    return builder.build().evaluate()["value"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b c", 17),
        ("2 a^2 b", 24),
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a**-1 + a - -b", 5.5),
        ("a b/c * a", 2.4),
        ("a(b + c)^2", 128),
        ("[a + {b}] (c)", 25),
        ("E I + N S gamma", 77 + 13 * 17 * 19),
        ("exp[log(a)] + sqrt(a + 2) + e^(0)  # a comment", 5),
        (".04 + 4e-2 + 1.E1", 10.08),
        ("λ₁ + λ1 + λ_1 + lambda_1 + lambda1", 145),
        ("q1_12 - q11_2", -4),
        ("𝛽₁₂ − 𝜆 × 2 · a", -55),
        ("λₘ + λm + λa + λμ", 62 + 46 + 23 * 41),
        ("a² – b⁻¹\u00a0+\u2009µ", 45 - 1 / 3),
        ("4.5×10⁻²", 0.045),
        ("β₁₂a + √(a + 2)", 76),
        ("a^(1/2)", math.sqrt(2)),
    ],
)
def test_values(text, expected):
    assert value_of(text) == pytest.approx(expected)


def test_a_decimal_is_exact():
    assert repr(Scope(()).read(respell(Snippet.of("0.1 + 0.2 - 0.3", "")))) == "0"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a/b c", r"(?s)ambiguous.*\(a/b\) c or a/\(b c\)"),
        ("1/2 (a + b)", "ambiguous"),
        ("lamda", "Did you mean 'lambda'"),
        ("ab", "Did you mean the product 'a b'"),
        ("a + (b", "never closed"),
        ("(a]", "closes"),
        ("a +", "missing"),
        ("0,5", "decimal with a point"),
        ("0. 04", "side by side"),
        ("a / (b - b)", "divides by zero"),
        ("s", "reserved"),
        ("__import__('os')", "no meaning"),
        ("a.real", "no meaning"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(derive.DeriveError, match=message):
        value_of(text)
