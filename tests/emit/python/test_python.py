"""Generated modules, imported and run."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import derive
from derive.emit.python.bundling import solver_text
from tests.support.running import ROOT, module_at, module_of, unit

OUTPUT = ROOT / "output"


def committed(name):
    return module_at(OUTPUT / f"{name}.py")


@pytest.mark.parametrize("name", derive.bundled())
def test_the_committed_module_is_current_and_agrees_with_the_engine(name):
    model = derive.load(name)
    built = model._module([], None, shares_solver=True)
    assert built == (OUTPUT / f"{name}.py").read_text(), "run derive build"
    module = committed(name)
    for laws in ({}, dict.fromkeys(list(model.laws)[-1:], stats.gamma(2.5, scale=1.2))):
        limits = model.replace(laws).evaluate()
        assert {m: getattr(module, m)(**laws) for m in limits} == pytest.approx(limits, rel=1e-10)
        if model._record.levels is not None:
            continue  # Its module has long-run functions only.
        timed = model.replace(laws).evaluate(at=4)
        for mean_time in ("mtsf", "mttf", "mtbf", "service_life", "mean_down_time"):
            timed.pop(mean_time, None)
        assert {m: getattr(module, m + "_at")(4, **laws) for m in timed} == pytest.approx(
            timed, rel=1e-8
        )


def test_the_committed_solver_is_current():
    assert solver_text() == (OUTPUT / "_solver.py").read_text(), "run derive build"


def test_nothing_else_is_in_the_output_folder():
    claims = [
        path.name.replace("claims.toml", "audit.tex")
        for path in (ROOT / "models").glob("*.claims.toml")
    ]
    expected = {
        "_solver.py",
        *claims,
        *(f"{name}.{suffix}" for name in derive.bundled() for suffix in ("py", "tex")),
    }
    assert {path.name for path in OUTPUT.iterdir() if path.suffix in (".py", ".tex")} == expected


@pytest.mark.parametrize(
    "tool",
    [
        ["ruff", "check", "--no-cache", "--isolated"],
        [
            "mypy",
            "--strict",
            "--ignore-missing-imports",
            "--allow-untyped-calls",
            "--no-warn-return-any",
            "--cache-dir=cache",
        ],
    ],
)
def test_modules_are_lint_clean_and_typed(tool, tmp_path):
    names = ("_solver", "warranty_1", "standby_inspection", "age_replacement", "vacation_queue")
    names += ("bridge", "pumping_station", "safety_1oo2")
    files = [tmp_path / "alone.py", *(OUTPUT / f"{name}.py" for name in names)]
    files[0].write_text(derive.load("age_replacement").python())
    done = subprocess.run(
        [sys.executable, "-m", *tool, *files], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stdout[:3000]


@pytest.mark.parametrize("is_alone", [False, True])
def test_a_module_needs_no_derive_and_imports_scipy_only_when_needed(is_alone, tmp_path):
    folder = tmp_path if is_alone else OUTPUT
    if is_alone:
        (folder / "warranty_1.py").write_text(derive.load("warranty_1").python())
    program = """
import sys, warranty_1 as m
m.availability(), m.availability(S1=3.0), m.total_profit_at(10), m.reliability_at([1, 2])
print(sorted({"derive", "sympy", "scipy", "flint"} & set(sys.modules)))
"""
    assert (
        subprocess.run(
            [sys.executable, "-B", "-c", program], capture_output=True, text=True, cwd=folder
        ).stdout
        == "[]\n"
    )


def test_every_function_takes_every_name_with_its_default():
    module = committed("warranty_1")
    names = [
        "lambda_",
        "lambda1",
        "lambda_m",
        "alpha",
        "mu",
        "mu1",
        "mu2",
        "K1",
        "K2",
        "w",
        "S",
        "S1",
        "S2",
    ]
    assert list(inspect.signature(module.mtsf).parameters) == names
    assert list(inspect.signature(module.total_profit_at).parameters) == ["t", *names]
    assert inspect.signature(module.mtsf).parameters["alpha"].default == 0.003
    assert isinstance(module.mtsf(), float)


def test_arrays_broadcast():
    module = committed("warranty_1")
    rates, means = np.linspace(0.01, 0.1, 5000), np.array([[5.0], [10.0]])
    assert module.availability(lambda1=rates) == pytest.approx(1 / (1 + 10 * rates + 0.04 / 0.3))
    for law in (means, stats.uniform(0, 2 * means), stats.expon(scale=means)):
        assert module.availability(lambda1=rates[:3], S1=law) == pytest.approx(
            1 / (1 + means * rates[:3] + 0.04 / 0.3)
        )
    assert module.availability(K1=[1, 2, 3]).shape == (3,)
    assert module.availability(alpha=[]).shape == (0,)
    grid = module.reliability_at([10, 13, 17], lambda_=[[0.01], [0.02]])
    assert grid == pytest.approx(
        np.array([[0.899114, 0.869154, 0.829873], [0.814457, 0.764518, 0.701984]]), abs=1e-6
    )


def test_arrays_in_the_arguments_of_a_default_law():
    model, ages = derive.load("age_replacement"), [20, 50, 90]
    assert committed("age_replacement").cost_rate(age=ages) == pytest.approx(
        model.sweep({"age": ages}, "cost_rate").column("cost_rate")
    )


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"lambda_": [1e-4, -1]}, "the rate"),
        ({"c": 1.2}, "the rate"),
        ({"mu": -1}, "the law G"),
        ({"mu": np.nan}, "finite"),
        ({"H": -2}, "the law H"),
        ({"G": "weibull"}, "frozen"),
        ({"G": stats.gamma(-1)}, "invalid"),
    ],
)
def test_values_outside_the_domain(arguments, said):
    module = committed("imperfect_coverage")
    for call in (module.availability, lambda **given: module.availability_at(1, **given)):
        with pytest.raises(ValueError, match=said):
            call(**arguments)


def test_what_has_no_default_must_be_given_where_it_is_used():
    module = module_of(
        derive.loads(
            unit('cost = "c availability"', extra="c = {}").replace('"exponential(mu)"', "{}")
        ).python()
    )
    assert module.availability(G=10) == 0.5
    assert module.cost(G=10, c=4) == 2
    with pytest.raises(ValueError, match="G has no default"):
        module.availability()
    with pytest.raises(ValueError, match="c has no default"):
        module.cost(G=10)


def test_users_names_and_text_cannot_break_a_module():
    names = [
        "np",
        "locals",
        "class",
        "value",
        "system_",
        "moves_",
        "x1",
        "self",
        "given",
        "inf",
        "l",
        "lambda_",
    ]
    measures = [
        f'{name} = "{k} availability + total(availability) / t"'
        for k, name in enumerate(["sum", "max", "math", "for", "average", "check", "Law", "at"])
    ]
    text = unit("\n".join(measures), extra="\n".join(f"{name} = 1" for name in names)).replace(
        ": lambda", f": lambda {' '.join(names)}"
    )
    module = module_of(derive.loads('title = \'"""; raise SystemExit # \\\'\n' + text).python())
    for k, name in enumerate(["sum", "max", "math", "for_", "average", "check", "Law", "at"]):
        assert getattr(module, name)(np=2, class_=0.5) == pytest.approx((k + 1) * 5 / 6)
    assert module.sum_at(1e4, value=5) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("lean", [False, True])
def test_a_measure_may_not_have_the_name_of_another_over_time(lean):
    with pytest.raises(derive.NotApplicableError, match="availability_at would name both"):
        derive.loads(unit('availability_at = "2 availability"')).python(lean=lean)


def test_a_large_model_stays_a_flat_list_of_steps():
    builder = (
        derive.Builder("Queue")
        .parameter("a", 1)
        .parameter("b", 1)
        .measure("idle", "probability(0)")
        .measure("full", "mean_time_to(3000)")
    )
    for i in range(3000):
        builder.rate(i, i + 1, "a").rate(i + 1, i, "b")
    module = module_of(builder.build().python())
    assert (module.idle(), module.full()) == pytest.approx((1 / 3001, 3000 * 3001 / 2))
