"""root(f, x, a, b): its values, its derivative, its proofs and its refusals."""

from __future__ import annotations

import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

import derive
from derive.algebra.equations import vanishes
from derive.algebra.rational import DEFAULT_BUDGET
from derive.emit.python.sympy_expressions import to_sympy
from derive.errors import DeriveError
from derive.language.expressions.scope import Scope
from derive.language.text.snippets import Snippet
from derive.model.expression import Expr
from derive.runtime.core.errors import DomainError
from derive.runtime.core.real_roots import root_between

SIGMA = "root(A~(mu - mu x) - x, x, 0, 1)"
MODEL = """
[parameters]
mu = 1
d = 1.25
[laws]
A = "deterministic(d)"
[diagram]
start = "U"
transitions = '''
U -> D : A
D -> U : mu
'''
[measures]
it = "{}"
"""


def model_with(folder: Path, measure: str) -> derive.Model:
    (folder / "m.toml").write_text(MODEL.format(measure))
    return derive.load(folder / "m.toml")


def sigma(d: str) -> mp.mpf:
    """The root of exp(-d (1 - x)) = x, by Lambert's function."""
    with mp.workdps(60):
        return -mp.lambertw(-mp.mpf(d) * mp.exp(-mp.mpf(d))).real / mp.mpf(d)


@pytest.mark.parametrize("d", ["1.25", "1.0001", "1.0000001", "300", "1e6"])
def test_the_root_at_any_load(tmp_path: Path, d: str) -> None:
    found = model_with(tmp_path, SIGMA).replace(d=float(d)).evaluate("it")["it"]
    assert found == pytest.approx(float(sigma(d)), rel=1e-12, abs=0)


def test_a_root_is_solved_for_whole_arrays() -> None:
    squares = np.array([1e-40, 0.25, 2.0, 1e12])
    assert root_between(lambda x: x * x - squares, 0, math.inf) == pytest.approx(
        np.sqrt(squares), rel=1e-14, abs=0
    )


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x + 1, "no zero"),
        (lambda x: x * (1 - x), "no zero"),
        (lambda x: 1 / (x - 0.3), "no zero"),
        (lambda x: (x - 0.3) * (x - 0.5), "several"),
        (lambda x: np.sin(10 * x), "several"),
    ],
)
def test_no_zero_or_several_is_refused(function, cause: str) -> None:
    with pytest.raises(DomainError, match=cause):
        root_between(function, 0, 1)


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        ("root(x - U, x, 0, 1)", "not on t or on the model's states"),
        ("root(mu, x, 0, 1)", "does not depend on x"),
        ("root(x, x, 1, 0)", "is empty"),
        ("root(x - 1, x)", "root takes"),
        ("root(mu - 1, mu, 0, 2)", "has a meaning already"),
    ],
)
def test_a_root_that_means_nothing_is_refused(tmp_path: Path, measure: str, cause: str) -> None:
    with pytest.raises(DeriveError, match=cause):
        model_with(tmp_path, measure)


def read(text: str) -> Expr:
    return Scope(["a", "b"]).read(Snippet.of(text, "a test"))


@pytest.mark.parametrize(
    ("difference", "holds"),
    [
        ("root(exp(a x - a) - x, x, 0, 1) - root(b (1 - exp(-a (1 - y)) / y), y, 0, 1)", True),
        ("root(a x^4 - (a + b) x + b, x, 0, 1) - root(a (x + x^2 + x^3) - b, x, 0, 1)", True),
        ("exp(a root(exp(a x - a) - x, x, 0, 1) - a) - root(exp(a x - a) - x, x, 0, 1)", True),
        ("root(a / (a + b - b x) - x, x, 0, 1) - a / b", True),
        ("root(x^2 + x - a, x, 0, 1) - (sqrt(1 + 4 a) - 1) / 2", True),
        ("root(x^2 + x - a, x, 0, 1) + (sqrt(1 + 4 a) + 1) / 2", False),
        ("root(exp(a x - a) - x, x, 0, 1) - root(exp(a x - a) - x, x, 1, 9)", False),
        ("root(exp(a x - a) - x, x, 0, 1) - 1", False),
    ],
)
def test_proofs_know_the_equation_of_a_root(difference: str, holds: bool) -> None:
    assert vanishes(read(difference), DEFAULT_BUDGET) == holds


def test_a_root_that_plainly_does_not_exist_proves_nothing() -> None:
    with pytest.raises(DeriveError, match="has no value"):
        vanishes(read("root(x - 2, x, 0, 1) - 2"), DEFAULT_BUDGET)


def test_sympy_evaluates_and_differentiates_a_root() -> None:
    root = to_sympy(read("root(x^3 - a, x, 0, 5)"))
    assert float(root.subs("a", 2).evalf()) == pytest.approx(2 ** (1 / 3))
    assert float(root.diff("a").subs("a", 8).evalf()) == pytest.approx(1 / 12)
