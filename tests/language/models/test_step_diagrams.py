"""Diagrams and matrices of probabilities per step."""

import numpy as np
import pytest
import sympy

import derive
from derive import resources

DIAGRAM = 'time = "discrete"\n{head}\n[diagram]\nstart = "A"\ntransitions = """\n{arrows}\n"""'


def diagram(arrows, head=""):
    return derive.loads(DIAGRAM.format(arrows=arrows, head=head))


def after(model, steps):
    return list(model.evaluate(at=steps).values())


def matrix_file(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    return derive.load(tmp_path / "p.csv")


def test_what_is_left_stays():
    assert after(diagram("A -> B : 0.25"), 2) == [0.5625, 0.4375]
    model = diagram("A -> B : 0.25\nA -> A : 0.75")
    assert after(model, 2) == [0.5625, 0.4375]
    assert model.evaluate("total(frequency(A -> A))") == {"total(frequency(A -> A))": 3}


def test_a_row_in_parameters_must_add_up_at_their_values():
    model = diagram("A -> B : p\nA -> A : q", "[parameters]\np = 0.25\nq = 0.75")
    assert after(model, 1) == [0.75, 0.25]
    with pytest.raises(derive.DeriveError, match=r"out of A.* but must be 1"):
        model.replace(p=0.3).evaluate()


@pytest.mark.parametrize(
    ("arrows", "cause"),
    [
        ("A -> B : 1.5", "probability 1.5 of A -> B"),
        ("A -> B : 0.5\nA -> C : 0.51", "1.01, which is over 1"),
        ("A -> B : 0.5\nA -> A : 0.4", "0.9, not 1"),
        ("A -> B : 0.501\nA -> A : 0.489", "0.99, not 1"),
    ],
)
def test_faults(arrows, cause):
    with pytest.raises(derive.DeriveError, match=cause) as caught:
        diagram(arrows)
    assert caught.value.location.line


def test_other_faults(tmp_path):
    with pytest.raises(derive.DeriveError, match="not a kind of time"):
        derive.loads('time = "discret"\n[diagram]')
    with pytest.raises(derive.DeriveError, match="continuous time"):
        derive.loads('time = "discrete"\n[components]\na = { life = 1 }\n[system]\nworks = "a"')
    with pytest.raises(derive.DeriveError, match="in discrete time"):
        derive.loads(
            '[components]\na = { model = "daily_inspection", up = "availability" }\n[system]\nworks = "a"'
        )


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("0.33,0.33,0.33\n0.5,0.5,0\n0,1,0", [0.34, 0.33, 0.33], "staying is changed by 0.01"),
        ("0,0.334,0.667\n0.5,0.5,0\n0,1,0", [0, 334 / 1001, 667 / 1001], "divided by that sum"),
        ("0.9,0.5\n0.1,0.5", [0.9, 0.1], "the columns add up to 1"),
    ],
)
def test_a_matrix_that_needs_a_word(tmp_path, text, expected, warning):
    with pytest.warns(derive.ModelWarning, match=warning):
        assert after(matrix_file(tmp_path, text), 1) == pytest.approx(expected)


def test_the_rows_come_before_the_columns(tmp_path):
    model = matrix_file(tmp_path, "0.5,0.5,0\n0,0.5,0.5\n0.5,0,0.5")
    assert after(model, 1) == [0.5, 0.5, 0]


def test_arrays():
    rows = np.random.default_rng(1).dirichlet(np.ones(4), 4)
    assert after(derive.from_matrix(rows), 5) == pytest.approx(np.linalg.matrix_power(rows, 5)[0])
    p = sympy.Symbol("p")
    model = derive.from_sympy(sympy.Matrix([[1 - p, p], [1, 0]]))
    assert after(model.replace(p=0.5), 2) == [0.75, 0.25]


def test_the_file_decides_where_the_matrix_does_not():
    assert after(derive.from_matrix([[0, 1], [1, 0]], time="discrete"), 3) == [0, 1]
    assert after(derive.from_matrix([[0, 1], [1, 0]]), 3)[0] == pytest.approx(0.5 + np.exp(-6) / 2)
    assert after(derive.from_matrix([[0, 0.25], [1, 0]], time="discrete"), 1) == [0.75, 0.25]
    with pytest.raises(derive.DeriveError, match="matrix of probabilities"):
        derive.from_matrix([[0.5, 0.5], [1, 0]], time="continuous")


def test_the_builder():
    builder = derive.Builder("A unit", time="discrete").rate("Up", "Down", 0.25)
    assert after(builder.build(), 1) == [0.75, 0.25]


def test_the_starter():
    model = derive.load(resources.TEMPLATES / "starters" / "discrete.toml")
    assert model.evaluate("downtime", at=2)["downtime"] == pytest.approx(1e-4)
