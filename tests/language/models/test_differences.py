"""Difference equations are read as the chain that they describe."""

import numpy as np
import pytest

import derive

START = "\nP0(0) = 1"
PLAIN = "P0(t+1) = (1 - p) P0(t) + r P1(t)\nP1(t+1) = p P0(t) + (1 - r) P1(t)" + START


def read(equations, top='time = "discrete"', more="", **options):
    parameters = "p = 0.1\nr = 0.4\nq = 0.9\nN = 3"
    section = f"[differential]\n{more}\nequations = '''\n{equations}\n'''"
    return derive.loads(f"{top}\n[parameters]\n{parameters}\n{section}", **options)


def value(model, measure, **options):
    return model.evaluate(measure, **options)[measure]


@pytest.mark.parametrize(
    "equations",
    [
        PLAIN,
        PLAIN.replace("(t", "(n"),
        "P0(t+1) - P0(t) = -p P0(t) + r P1(t)\nP1(t) = p P0(t-1) + (1 - r) P1(t - 1)" + START,
        "P0(t+1) = (1 - p) P0(t) + r P1(t)\nP0(t) + P1(t) = 1" + START,
        r"P_0(t+1) &= (1-p)\,P_0(t) + r P_1(t) \\ P_{1}\left(t+1\right) &= p P_0(t) + (1-r) P_1(t)"
        + START,
    ],
)
def test_each_notation_gives_the_same_chain(equations):
    model = read(equations)
    assert value(model, "P1") == pytest.approx(0.2)
    assert value(model, "P1", at=3) == pytest.approx(0.2 * (1 - 0.5**3))


@pytest.mark.parametrize(
    "equations",
    [
        "P0 = (1 - p) P0 + r P1\nP1 = p P0 + (1 - r) P1",
        "P0 = 0.9 P0 + 0.4 P1",
        "p P0 = r P1",
    ],
)
def test_balance_equations_show_the_steps(equations):
    model = read(equations + "\nP0 + P1 = 1")
    assert value(model, "frequency(P0 -> P1)") == pytest.approx(0.8 * 0.1)


def test_a_solved_balance_equation_may_have_a_ratio_over_1():
    assert value(read("P1 = 3 P0\nP0 + P1 = 1"), "P1") == pytest.approx(0.75)


def test_ranged_equations_agree_with_the_powers_of_their_matrix():
    model = read(
        "P[0](t+1) = (1 - p) P[0](t) + r P[1](t)\n"
        "P[n](t+1) = p P[n-1](t) + (1 - p - r) P[n](t) + r P[n+1](t), 1 <= n <= N - 1\n"
        "P[N](t+1) = p P[N-1](t) + (1 - r) P[N](t)\nP[0](0) = 1"
    )
    matrix = np.diag([0.9, 0.5, 0.5, 0.6]) + 0.1 * np.eye(4, k=1) + 0.4 * np.eye(4, k=-1)
    assert value(model, "P[N]", at=9) == pytest.approx(np.linalg.matrix_power(matrix, 9)[0, 3])


def test_what_is_lost_may_have_a_state():
    model = read("P0(t+1) = q P0(t)" + START, more='lost = "F"')
    assert value(model, "F", at=2) == pytest.approx(0.19)


def test_rounded_coefficients_get_a_warning():
    with pytest.warns(derive.ModelWarning, match="add up to 0.999"):
        model = read("P0(t+1) = 0.666 P0(t) + P1(t)\nP1(t+1) = 0.333 P0(t)" + START)
    assert value(model, "P0 + P1", at=50) == pytest.approx(1)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (PLAIN.replace("(1 - r) ", ""), "staying in P1 from 1 to 1 - r"),
        (PLAIN.replace("(1 - p)", "q"), 'q = "1 - p"'),
        ("P0(t+1) = 0.6 P0(t) + P1(t)\nP1(t+1) = 0.3 P0(t)" + START, "probability is lost"),
        ("P0(t+1) = -0.2 P0(t) + P1(t)\nP1(t+1) = 1.2 P0(t)" + START, "not between 0 and 1"),
        (PLAIN.replace("r P1(t)", "r P1(t-1)"), "two steps in a row"),
        (PLAIN.replace("P0(t+1)", "dP0(t)/dt"), "no derivatives"),
        (PLAIN.replace("r P1", "b P1"), "'b' is not declared"),
    ],
)
def test_a_fault_is_named(equations, message):
    with pytest.raises(derive.DeriveError, match=message):
        read(equations)


def test_equations_that_lose_probability_are_not_solved_as_printed():
    with pytest.raises(derive.DeriveError, match="cannot be solved as printed"):
        read(PLAIN.replace("(1 - r) ", ""), as_printed=True)


def test_a_file_in_continuous_time_is_told_what_it_lacks():
    with pytest.raises(derive.DeriveError, match='time = "discrete"'):
        read(PLAIN, top="")
