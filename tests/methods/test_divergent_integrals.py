"""An integral of parameters alone is infinite where it diverges, and its formula says where."""

import math

import pytest

import derive

MODEL = """{time}
[parameters]
r = 0.3
p = 0.1
[diagram]
start = "U"
transitions = "U -> D : p"
[measures]
whole = "{measure}"
"""


@pytest.mark.parametrize(
    ("time", "measure", "values", "expected", "condition"),
    [
        ("", "int(exp((r - p) t), t)", {"r": 0.05}, 20, "p - r > 0"),
        ("", "int(t exp((r - p) t), t)", {"r": 0.05}, 400, "p - r > 0"),
        ('time = "discrete"', "int((20 p)^x, x)", {"p": 0.01}, 1.25, "1 - 20 p > 0"),
    ],
)
def test_an_integral_that_may_diverge(time, measure, values, expected, condition):
    model = derive.loads(MODEL.format(time=time, measure=measure))
    assert model.evaluate("whole")["whole"] == math.inf
    assert model.replace(values).evaluate("whole")["whole"] == pytest.approx(expected)
    assert condition in str(model.formula("whole"))
