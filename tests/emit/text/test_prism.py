"""Exported programs and their properties, read and checked by Storm."""

import importlib
import os
import re
from math import exp, log

import pytest

import derive


@pytest.fixture
def storm(tmp_path):
    """The value of each property in a program's comments."""
    load = importlib.import_module if os.environ.get("CI") else pytest.importorskip
    stormpy = load("stormpy")

    def check(program):
        path = tmp_path / "model.prism"
        path.write_text(program, encoding="utf-8")
        parsed = stormpy.parse_prism_program(str(path), prism_compatibility=True)
        environment = stormpy.Environment()
        environment.solver().set_linear_equation_solver_type(
            stormpy.environments.EquationSolverType.ELIMINATION
        )
        found = {}
        for name, text in re.findall(r"^// (\w+): (.*)", program, flags=re.M):
            properties = stormpy.parse_properties(text, context=parsed)
            chain = stormpy.build_model(parsed, properties)
            result = stormpy.model_checking(chain, properties[0], environment=environment)
            found[name] = float(result[chain.initial_states[0]])
        return found

    return check


def unit(measures, parameters="a = 0.1\nb = 0.5", failure="a", repair="b", more=""):
    return derive.loads(
        f"[parameters]\n{parameters}\n[diagram]\nstart = 'Up'\ntransitions = '''\n"
        f"Up -> Down : {failure}\nDown -> Up : {repair}\n{more}'''\n[measures]\n"
        + "\n".join(f"'{name}' = '{text}'" for name, text in measures.items())
    )


@pytest.mark.parametrize(
    "name",
    [
        "deterioration",
        "warranty_1",
        "warranty_2",
        "repairman_1",
        "standby_inspection",
        "standby_inspection_diagram",
    ],
)
def test_the_chain_has_the_models_values(storm, name):
    model = derive.load(name)
    model = model.replace(alpha2=0.08, p1=0.55) if "p1" in model.parameters else model
    expected = model.evaluate()
    if "reliability" in model.measures:
        expected |= model.evaluate("reliability", at=10)
    found = storm(model.prism())
    assert {"mtsf", "availability"} <= set(found)
    assert found == pytest.approx({measure: expected[measure] for measure in found}, rel=1e-5)


def test_scaled_and_shifted_measures(storm):
    up_at_10 = 5 / 6 + exp(-6) / 6
    expected = {
        "2 mean_time_to(Down)": 20,
        "mean_time_to(Down) / b + 3": 23,
        "30 - mean_time_to(Down)": 20,
        "reliability(Down)": exp(-1),
        "1 - reliability(Down)": 1 - exp(-1),
        "100 reliability(Down) + b": 100 * exp(-1) + 0.5,
        "3 - 3 reliability(Down)": 3 - 3 * exp(-1),
        "probability(Up) - reliability(Down)": up_at_10 - exp(-1),
        "2 reliability(Up) + 1": 1,
        "7 probability(Up) - 2 frequency(Up -> Down) + 1": 6.8 * 5 / 6 + 1,
    }
    found = storm(unit({f"m{i}": text for i, text in enumerate(expected)}).prism())
    assert list(found.values()) == pytest.approx(list(expected.values()), rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "1 / mean_time_to(Down)",
        "probability(Up)^2",
        "total(probability(Up))",
        "t probability(Up)",
        "exp(-t) probability(Up)",
        "log(probability(Up))",
        "mean_time_to(Down) probability(Up)",
        "mean_time_to(Down) + mean_time_to(Up)",
    ],
)
def test_a_measure_without_a_property_is_named(storm, text):
    program = unit({"up": "probability(Up)", "other": text}).prism()
    assert "// The measure other is not exported" in program
    assert storm(program) == pytest.approx({"up": 5 / 6}, rel=1e-5)


NAMES = [
    ("R", "R_"),
    ("state", "state_"),
    ("time", "entered"),
    ("init", "deadlock"),
    ("true_rate", "falsely"),
    ("endmodule", "endrewards1"),
    ("ctmdp", "atLeastOneOf"),
    ("chain", "module"),
    ("minimum", "information"),
    ("λ", "μ₁"),
]


@pytest.mark.parametrize(("first", "second"), NAMES)
def test_any_names_for_parameters_and_measures(storm, first, second):
    measures = {"x": "mean_time_to(Down)", "y": "2 reliability(Down)", "z": "probability(Up)"}
    model = unit(measures, f"'{first}' = 0.1\n'{second}' = 0.5", first, second)
    assert storm(model.prism()) == pytest.approx({"x": 10, "y": 2 / exp(1), "z": 5 / 6}, rel=1e-5)
    model = unit({first: "6 probability(Up)", second: "mean_time_to(Down)"})
    assert list(storm(model.prism()).values()) == pytest.approx([5, 10], rel=1e-5)


@pytest.mark.parametrize(
    ("a", "rate", "value"),
    [
        ("1e-20", "a", 1e-20),
        ("1e20", "a", 1e20),
        ("3000000000", "a", 3e9),
        ("100000", "a^4", 1e20),
        ("2", "1 / a", 0.5),
        ("2", "a^(-a) / 3", 1 / 12),
        ("2", "a^70", 2.0**70),
        ("2", "sqrt(a)", 2**0.5),
        ("2", "exp(-a) log(a)", exp(-2) * log(2)),
        ("2", "a / 7000000000001", 2 / 7000000000001),
        ("'1/3'", "1e-25 a", 1e-25 / 3),
    ],
)
def test_numbers_of_any_size(storm, a, rate, value):
    program = unit({"life": "mean_time_to(Down)"}, f"a = {a}\nb = 1", rate).prism()
    assert storm(program)["life"] * value == pytest.approx(1, rel=1e-9)
    assert not re.search(r"(?<![\w.])\d{10,}(?![\d.])", program)


def test_a_zero_rate_is_kept_for_other_constants(storm):
    measures = {"up": "probability(Up)", "life": "mean_time_to(Down)"}
    more = "Up -> Lost : b - 1/2\nLost -> Up : 1\n"
    program = unit(measures, "a = 0\nb = 0.5", more=more).prism()
    assert storm(program) == {"up": 1, "life": float("inf")}
    changed = storm(program.replace("a = 0.0;", "a = 0.1;"))
    assert changed == pytest.approx({"up": 5 / 6, "life": 10}, rel=1e-5)


def test_a_mean_time_of_minus_infinity_is_not_exported():
    program = unit({"left": "30 - mean_time_to(Down)"}, "a = 0\nb = 1").prism()
    assert "left is not exported" in program


def test_open_constants_and_reserved_words(run):
    assert (
        "const double R_;" in run("export", "deterioration", "--format", "prism", "--symbolic").out
    )


def test_a_general_law_is_refused(run):
    status, _, err = run("export", "k_out_of_n", "--law", "G=weibull(2, 4)", "--format", "prism")
    assert (status, "needs exponential laws" in err) == (2, True)


def test_names_that_are_alike_in_ascii_stay_distinct(storm):
    model = derive.loads(
        """
title = "Насос"
[parameters]
"мю" = 1
myu = 2
"率" = 3
[diagram]
start = "Работает"
transitions = "Работает -> Отказ : мю\\nОтказ -> Работает : myu + 率"
[measures]
"готовность" = "probability(Работает)"
"""
    )
    assert storm(model.prism()) == pytest.approx({"готовность": 5 / 6})
