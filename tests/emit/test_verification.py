"""SymPy's own solution agrees with every bundled model, and disagrees with a wrong formula."""

import ast
import re
from fractions import Fraction

import pytest

import derive
from derive.emit.verification.script import verification_script
from derive.library.verification import verification_of


def output_of(script, capsys):
    exec(compile(script, "verify.py", "exec"), {"__name__": "__main__"})
    return capsys.readouterr().out


def two_states(**measures):
    unit = derive.Builder("A unit").parameter("a", 0.1).parameter("r", 0.2).law("G")
    unit = unit.rate("Up", "Down", "a").clock("Down", "Up", "G")
    for name, definition in measures.items():
        unit = unit.measure(name, definition)
    return unit.build()


# Of each bundled system of components, the measures that its joint chain can check.
SYSTEMS = {
    "bridge": {"availability", "unavailability", "failures", "mean_down_time"},
    "pumping_station": {"reliability", "mttf"},
    "safety_1oo2": None,
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_of_components_is_checked_on_its_joint_chain(name, capsys):
    model = derive.load(name)
    if SYSTEMS[name] is None:
        with pytest.raises(derive.NotApplicableError, match="proof tests"):
            model.sympy_script()
        return
    printed = output_of(model.sympy_script(), capsys)
    assert set(re.findall(r"(\w+): agrees", printed)) == SYSTEMS[name]
    assert set(re.findall(r"Not checked: (\w+):", printed)) == set(model.measures) - SYSTEMS[name]


@pytest.mark.parametrize("name", [name for name in derive.bundled() if name not in SYSTEMS])
def test_every_measure_of_every_bundled_diagram_or_equations(name, capsys):
    model = derive.load(name)
    if name == "batch_queue":
        with pytest.raises(derive.NotApplicableError, match="can pass any cut"):
            model.sympy_script()
        return
    script = model.sympy_script()
    imports = [n for n in ast.walk(ast.parse(script)) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert {node.module.split(".")[0] for node in imports} == {"sympy"}
    printed = output_of(script, capsys)
    assert set(re.findall(r"(\w+): agrees", printed)) == set(model.measures)
    said = {
        "machine_repair": "sizes M = 4, S = 2, R = 2",
        "general_k_out_of_n": "sizes N = 5, K = 3",
        "vacation_queue": "cut off at 8",
        "standby_inspection": "exactly at 3 random rational points",
        "standby_inspection_diagram": "exactly at 3 random rational points",
    }
    assert said.get(name, "in symbols") in printed


@pytest.mark.parametrize(
    ("name", "measure", "symbolic", "table"),
    [
        ("two_unit_standby", "availability", True, "general"),
        ("two_unit_standby", "mtsf", True, "special"),
        ("repairman_1", "visits", False, "general"),
        ("machine_repair", "failed", False, "general"),
        ("vacation_queue", "length", True, "general"),
    ],
)
def test_a_formula_that_is_wrong_by_a_billionth_fails(name, measure, symbolic, table, capsys):
    verification = verification_of(derive.load(name), [measure])
    claims = getattr(verification, table)
    claims[0] = claims[0]._replace(formula=claims[0].formula * (1 + Fraction(1, 10**9)))
    with pytest.raises(AssertionError, match=f"{measure} is not what SymPy finds"):
        output_of(verification_script(verification, symbolic), capsys)


def test_the_command_writes_and_runs_the_script(run, tmp_path, monkeypatch):
    status, printed, _ = run("verify", "two_unit_standby", "-m", "mtsf", "-o", "check.py")
    assert status == 0
    assert "mtsf: agrees in symbols" in printed
    script = (tmp_path / "check.py").read_text()
    wrong = script.replace("general['mtsf'] = ", "general['mtsf'] = 1 + ")
    monkeypatch.setattr(derive.Model, "sympy_script", lambda *_: wrong)
    status, _, errors = run("verify", "two_unit_standby")
    assert status == 1
    assert "not verified: mtsf" in errors


def test_discounts_products_and_totals(capsys):
    model = two_states(
        worth="total(exp(-r t) probability(Up))",
        both="probability(Up)^2",
        area="total(total(probability(Down)))",
        fading="exp(-t) probability(Up)",
    )
    printed = output_of(model.sympy_script(), capsys)
    assert re.findall(r"(\w+): agrees", printed) == ["worth", "both", "area"]
    assert "Not checked: fading" in printed
    with pytest.raises(derive.NotApplicableError, match="no formula can be verified"):
        model.sympy_script("fading")


def test_users_text_and_names_stay_apart_from_the_code(capsys):
    unit = derive.Builder('"""\nraise SystemExit\n"""\\')
    for name in ("laplace", "print", "lambda", "Gbar"):
        unit = unit.parameter(name, 1)
    unit = unit.law("G").rate("terms", "terms_at_0", "laplace + print + lambda + Gbar")
    model = unit.clock("terms_at_0", "terms", "G").measure("general", "probability(terms)").build()
    assert "general: agrees" in output_of(model.sympy_script(), capsys)


def test_an_infinite_model_is_not_taken_for_its_first_levels():
    with pytest.raises(derive.NotApplicableError, match="infinitely many levels"):
        derive.load("vacation_queue").equations()


def test_a_kernel_without_a_closed_form_is_refused():
    race = derive.Builder("A race").parameter("a", 1).law("F").law("G")
    race = race.clock("A", "B", "F").clock("A", "C", "G").clock("B", "C", "G")
    model = race.rate("B", "C", "a").rate("C", "A", "a").measure("b", "probability(B)").build()
    with pytest.raises(derive.NotApplicableError, match="outlasts a rival"):
        model.sympy_script()
