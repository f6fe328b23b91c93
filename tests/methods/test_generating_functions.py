"""Generating functions and functions of t in discrete time, against powers of the matrix."""

import pytest
import sympy

from derive.errors import DisagreementError
from derive.methods.forms import time_domain
from tests.support.step_chains import (
    CHAINS,
    RENEWAL,
    by_matrix_powers,
    chain_text,
    load_text,
    values_of,
)

p, r, t, z = sympy.symbols("p r t z")


@pytest.mark.parametrize("expand", [False, True])
@pytest.mark.parametrize("name", CHAINS)
def test_the_coefficients_are_the_values_at_the_steps(tmp_path, name, expand):
    function = load_text(tmp_path, chain_text(name)).transform("m", expand=expand).expression
    function = function.subs(values_of(name))
    (variable,) = function.free_symbols
    assert variable.name == ("h" if name == "with_z" else "z")
    sides = (sympy.Poly(side, variable) for side in sympy.fraction(sympy.cancel(function)))
    top, bottom = ([side.nth(k) for k in range(7)] for side in sides)
    found = []
    for n in range(7):
        found.append((top[n] - sum(bottom[n - k] * found[k] for k in range(n))) / bottom[0])
    assert list(map(float, found)) == pytest.approx(by_matrix_powers(name, 7), abs=1e-12)


@pytest.mark.parametrize("name", CHAINS)
def test_a_function_of_t_is_right_from_the_first_step(tmp_path, name):
    function = load_text(tmp_path, chain_text(name)).inverse("m").expression.subs(values_of(name))
    found = [complex(function.subs(t, n).evalf()) for n in range(6)]
    assert found == pytest.approx(by_matrix_powers(name, 6), abs=1e-10)


def test_the_forms_that_are_shown(tmp_path):
    unit = load_text(tmp_path, chain_text("unit"))
    shown = str(unit.transform("m"))
    assert shown.startswith("generating(m) = p z / ((1 - z) (1 - (1 - p - r) z))")
    assert "the sum of m(t) z^t" in shown and "(z)" in unit.transform("m").latex()
    assert str(unit.inverse("m")) == "m(t) = p / (p + r) - p (1 - p - r)^t / (p + r)"
    for name, part in [
        ("repeated", "binomial(t, 2)"),
        ("delayed", "kronecker(t, 1)"),
        ("ring", "sum_over_roots"),
        ("cycle", "pi / 3"),
    ]:
        assert part in str(load_text(tmp_path, chain_text(name)).inverse("m"))


def test_a_total_leaves_out_the_present_step(tmp_path):
    unit = load_text(tmp_path, chain_text("unit"))
    ratio = unit.transform("total(m)").expression / unit.transform("m").expression
    assert sympy.cancel(ratio - z / (1 - z)) == 0


def test_the_guard_withholds_the_continuous_function(tmp_path, monkeypatch):
    monkeypatch.setattr(time_domain, "sequence_of", lambda inverse: inverse)
    with pytest.raises(DisagreementError):
        load_text(tmp_path, chain_text("unit")).inverse("m")


@pytest.mark.parametrize("text", [chain_text("unit"), RENEWAL])
def test_the_equations_for_sympy_are_in_z(tmp_path, text):
    equations, unknowns = load_text(tmp_path, text).equations()
    up = sympy.solve(equations, unknowns)[unknowns[0]]
    assert sympy.cancel(up - (1 - (1 - r) * z) / ((1 - z) * (1 - (1 - p - r) * z))) == 0


@pytest.mark.parametrize("text", [chain_text("standby"), RENEWAL])
def test_the_script_solves_them_in_z(tmp_path, text, capsys):
    script = load_text(tmp_path, text).sympy_script()
    assert "Laplace" not in script
    exec(compile(script, "script", "exec"), {"__name__": "__main__"})
    assert "agrees in symbols" in capsys.readouterr().out


def test_a_symbolic_kernel_is_shown_by_its_own_generating_functions(tmp_path):
    text = RENEWAL[: RENEWAL.index("kernel =")] + RENEWAL[RENEWAL.index("equations =") :]
    model = load_text(tmp_path, text)
    q01, q10, known = (sympy.Function(name + "tilde")(z) for name in ("q01", "q10", "Z0"))
    expected = known / (1 - z**2 * q01 * q10)
    equations, unknowns = model.equations()
    assert sympy.cancel(sympy.solve(equations, unknowns)[unknowns[0]] - expected) == 0
    for expand in (False, True):
        assert sympy.cancel(model.transform("A0", expand=expand).expression - expected) == 0
