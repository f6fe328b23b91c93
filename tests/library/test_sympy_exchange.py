"""Equations go out to SymPy, and models come in from it. Expected values are hand formulas."""

import pytest
from sympy import Eq, Function, Integral, Matrix, Symbol, cancel, oo, solve, symbols

import derive

a, b, s, t, x = symbols("a b s t x")
P0, P1 = Function("P0"), Function("P1")
UP = {"up": "probability(P0)"}
GENERATOR = Matrix([[-a, a], [b, -b]])
FORWARD = [
    Eq(P0(t).diff(t), -a * P0(t) + b * P1(t)),
    Eq(P1(t).diff(t), a * P0(t) - b * P1(t)),
    Eq(P0(0), 1),
]
COLUMN = Matrix([P0(t), P1(t)])
SYSTEMS = {
    "in t": FORWARD,
    "in s": [Eq(s * P0(s) - 1, b * P1(s) - a * P0(s)), Eq(P1(s) * (s + b), a * P0(s))],
    "matrices": [Eq(COLUMN.diff(t), GENERATOR.T * COLUMN), Eq(P0(0), 1)],
}


@pytest.mark.parametrize("form", SYSTEMS)
def test_equations_of_a_unit(form):
    model = derive.from_sympy(SYSTEMS[form], parameters={a: 1, "b": 3}, measures=UP)
    assert cancel(model.formula("up").expression - b / (a + b)) == 0
    assert model.evaluate()["up"] == pytest.approx(0.75)


def test_equations_with_an_age():
    hazard = Function("phi")(x)
    equations = [
        Eq(P0(t).diff(t) + a * P0(t), Integral(hazard * P1(x, t), (x, 0, oo))),
        Eq(P1(x, t).diff(t) + P1(x, t).diff(x) + hazard * P1(x, t), 0),
        Eq(P1(0, t), a * P0(t)),
        Eq(P0(0), 1),
    ]
    model = derive.from_sympy(equations, laws={"G": {"hazard": "phi"}}, measures=UP)
    assert model.formula("up").expression == 1 / (1 + a * Function("mean")(Symbol("G")))


def test_a_generator():
    model = derive.from_sympy(GENERATOR, states=["P0", "P1"], start="P1", measures=UP)
    assert cancel(model.transform("up").expression - b / (s * (s + a + b))) == 0
    floats = Matrix([[-0.3, 0.1, 0.2], [1, -1, 0], [1, 0, -1]])
    model = derive.from_sympy(floats, measures={"up": "probability(0)"})
    assert model.evaluate()["up"] == pytest.approx(1 / 1.3)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (GENERATOR.T, "transpose"),
        (Matrix([[-a, a]]), "square"),
        (GENERATOR.subs(a, Symbol("a + 1")), "cannot be a name"),
        (Matrix([[-a, a], [1, -1]]) + GENERATOR.subs(a, Symbol("a", positive=True)), "two diff"),
        (["P0(0) = 1"], "list of SymPy equations"),
        ([Eq(s**2 * P0(s), 1)], "must each have the form"),
        ([Eq(P0(t).diff(t), -2 * a * P0(t) + b * P1(t)), *FORWARD[1:]], "probability is lost"),
    ],
)
def test_bad_input(system, message):
    with pytest.raises(derive.DeriveError, match=message):
        derive.from_sympy(system, measures=UP)


def test_sympy_solves_the_equations_of_a_diagram():
    model, rate = derive.load("two_unit_standby"), Symbol("lambda")
    (solution,) = solve(*model.equations(), dict=True)
    whole = sum(solution[Function(f"P_{state}")(s)] for state in model.states)
    assert cancel(whole - 1 / s) == 0
    (solution,) = solve(*model.equations(laws="default", absorbing=["Down"]), dict=True)
    working = solution[Function("P_Ready")(s)] + solution[Function("P_Repairing")(s)]
    assert cancel(working.subs(s, 0) - (2 * rate + Symbol("mu")) / rate**2) == 0
    with pytest.raises(derive.DeriveError, match="no state 'Up'"):
        model.equations(absorbing="Up")


def test_renewal_equations_are_transformed_as_written():
    equations, unknowns = derive.load("repairman_1").equations()
    equation = equations[unknowns.index(Function("A4")(s))]
    assert cancel(equation.rhs - a / (s + a) * Function("A5")(s)) == 0


def test_there_and_back():
    equations, _ = derive.load("two_unit_standby").equations(laws="default")
    model = derive.from_sympy(equations, measures={"mtsf": "mean_time_to(P_Down)"})
    assert model.replace(lambda_=1, mu=3).evaluate()["mtsf"] == pytest.approx(5)
