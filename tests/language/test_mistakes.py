"""Each mistake in a model gets its file, its line, its cause and a mend."""

from pathlib import Path

import pytest

from derive import resources

STARTERS = {
    form: (resources.TEMPLATES / "starters" / f"{form}.toml").read_text()
    for form in ("diagram", "differential", "renewal")
}
P1 = "(d/dt + lambda) p1(t) = alpha p0(t)"

# The form, the text to replace and its replacement, text of the line to blame, and what is said.
CASES = [
    ("diagram", "2 lambda", "2 lamda", "lamda", "Did you mean 'lambda'?"),
    ("diagram", "[measures]", "[measure]\n[measures]", "[measure]", "unknown section 'measure'"),
    ("diagram", "start =", "strat =", "strat", "Did you mean 'start'?"),
    ("diagram", "value = 0.01", "valeu = 0.01", "valeu", "Did you mean 'value'?"),
    ("diagram", 'start = "Two"', 'start = "two"', "start", "Did you mean 'Two'?"),
    (
        "diagram",
        'start = "Two"',
        "start = { Two = 0.5, One = 0.4 }",
        "start",
        "add up to 0.9, not 1",
    ),
    (
        "diagram",
        "One -> One : G with 1 - p",
        "One -> One : G with 0.05",
        "0.05",
        "add up to p + 0.05, not 1",
    ),
    ("diagram", "One -> Zero : lambda", "One - Zero : lambda", "One - Zero", "not a transition"),
    ("diagram", "One -> Zero : lambda", "One -> Zero : -1", "-1", "negative"),
    ("diagram", "One -> Zero : lambda", "One -> Zero : 2 G", "2 G", "cannot be part of a rate"),
    (
        "diagram",
        "One -> Zero : lambda",
        "One -> Two : lambda restart G",
        "restart G",
        "does not run",
    ),
    ("diagram", "value = 0.01", "value = -0.01", "Two -> One", "the rate 2 lambda is -0.02"),
    ("diagram", "value = 0.95", "value = 1.5", "One -> Two", "between 0 and 1"),
    ("diagram", "value = 0.01", "value = 0,01", "0,01", "decimal with a point"),
    ("diagram", "value = 0.01", "value = nan", "nan", "not a number"),
    (
        "diagram",
        '"exponential(mu)"',
        '"exponental(mu)"',
        "exponental",
        "Did you mean 'exponential'?",
    ),
    ("diagram", '"exponential(mu)"', '"weibull(2)"', "weibull(2)", "lacks its scale"),
    ("diagram", "probability(Two, One)", "probability(Two, Oen)", "Oen", "Did you mean 'One'?"),
    ("diagram", "frequency(G)", "frequency(Two -> Zero)", "Two -> Zero", "no transition"),
    ("diagram", "[measures]", '[measures]\na = "b + 1"\nb = "2 a"', '"2 a"', "circle: a -> b -> a"),
    ("diagram", "[parameters]", "[parameters]\nt = 7", "t = 7", "reserved"),
    ("diagram", "[parameters]", "[parameters]\nk_1 = 1\nk1 = 2", "k1 = 2", "already the name"),
    (
        "diagram",
        "[parameters]",
        "[parameters]\nk = { latex = '\\input{x}' }",
        "\\input",
        "may not use the command",
    ),
    ("diagram", "format = 1", "format = 2", "format = 2", "later format"),
    ("diagram", "[measures]", "[renewal]\n[measures]", "[diagram]", "exactly one of"),
    ("differential", P1, "", "p2(0,t)", "the state p1 has no equation"),
    ("differential", P1, P1 + "\np1'(t) = 0", "p1'(t) = 0", "p1 has two equations"),
    (
        "differential",
        "p2(0,t) = lambda p1(t)",
        "",
        P1,
        "probability is lost: p1 is left at the rate lambda",
    ),
    (
        "differential",
        "(d/dt + lambda) p1",
        "d/dt p1",
        "d/dt p1",
        "probability is created: other equations take the rate lambda from p1",
    ),
    ("differential", "int(h(x) p2(x,t), x)", "0", "d/dx", "p2 is left at the rate h(x)"),
    ("differential", "= alpha p0(t)", "= alpha p0(t) p1(t)", "p0(t) p1(t)", "nonlinear"),
    ("differential", "= alpha p0(t)", "= alpha exp(p0(t))", "exp(p0", "nonlinear"),
    ("differential", "= alpha p0(t)", "= alpha(t) p0(t)", "alpha(t) p0", "function of t"),
    ("differential", "d/dx + h(x))", "d/dx + k(x))", "k(x)", "not the hazard of any law"),
    ("differential", "d/dt + d/dx + h(x)", "d/dt + h(x)", "d/dt + h(x)", "needs (d/dt + d/dx)"),
    ("differential", "p0(0) = 1", "", "equations =", "add up to 0, not 1"),
    ("renewal", "q10(t) = g(t) exp(-lambda t)", "q10(t) = g(t)", "q11_via2(t) =", "add up to"),
    (
        "renewal",
        "q01(t) = lambda exp(-lambda t)",
        "q01(t) = lambda",
        "q01(t) = lambda",
        "does not die away",
    ),
    ("renewal", "M0(t) = exp(-lambda t)", "M0(t) = exp(lambda t^2)", "t^2", "linear in t"),
    ("renewal", "q01(t) @ A1(t)", "q01(t) @ A2(t)", "A2(t)", "A2 has no equation"),
    ("renewal", "q01(t) @ A1(t)", "q01(t) A1(t)", "q01(t) A1(t)", "not convolved"),
    (
        "renewal",
        "q01(t) @ A1(t)",
        "q01(t) @ A1(t) + q10(t) @ A0(t)",
        "A0(t) = M0",
        "both state 0 and state 1",
    ),
    ("renewal", "q01(t) @ A1(t)", "q011(t) @ A1(t)", "q011", "ambiguous"),
    ("renewal", '"A0"', '"probability(0)"', "probability(0)", "needs the states"),
]


@pytest.mark.parametrize(
    ("form", "old", "new", "blamed", "said"), CASES, ids=[case[4] for case in CASES]
)
def test_mistake(run, form, old, new, blamed, said):
    assert old in STARTERS[form]
    text = STARTERS[form].replace(old, new, 1)
    Path("m.toml").write_text(text)
    status, out, err = run("eval", "m.toml")
    line = next(
        i
        for i, line in enumerate(text.split("\n"), 1)
        if blamed in line and not line.startswith("#")
    )
    assert (status, out) == (2, "")
    assert f"m.toml:{line}: " in err
    assert said in err
    assert "^" in err


def test_the_caret_is_under_the_fault_in_the_text_as_typed(run):
    Path("m.toml").write_text(
        STARTERS["diagram"].replace("2 lambda", "2 × λ + β₁"), encoding="utf-8"
    )
    _, shown, caret, _ = run("eval", "m.toml").err.splitlines()
    assert shown[caret.index("^")] == "β"


@pytest.mark.parametrize(
    ("form", "old", "new", "said"),
    [
        (
            "diagram",
            "Two -> One",
            "Lost -> Two : 1\nTwo -> One",
            "the state Lost cannot be reached",
        ),
        (
            "renewal",
            " + q11_via2(t) @ A1(t)",
            " + q11_via2(t) @ A0(t)",
            "q11_via2 is convolved with A0, not A1",
        ),
    ],
)
def test_warnings(run, form, old, new, said):
    Path("m.toml").write_text(STARTERS[form].replace(old, new, 1))
    status, out, err = run("eval", "m.toml")
    assert (status, "availability" in out) == (0, True)
    assert err.startswith("warning: m.toml:")
    assert said in err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--set", "lambda=-1"], "the rate 2 lambda is -2"),
        (["--set", "p=1.01"], "between 0 and 1"),
        (["--set", "mu=-1"], "the law G"),
        (["--set", "lamda=1"], "Did you mean 'lambda'?"),
        (["--set", "lambda"], "NAME=VALUE"),
        (["--set", "G=2"], "--law"),
        (["--law", "G=uniform(3, 1)"], "at least low"),
        (["--law", "G=erlang(1.5, 1)"], "whole number"),
        (["-m", "availabilty"], "Did you mean 'availability'?"),
        (["--at", "-1"], "negative"),
        (["--sweep", "p=1:0:0.1"], "not a range"),
        (["-o", "no/such/folder.csv"], "cannot be written"),
        (["-o", "m.toml"], "not overwritten"),
    ],
)
def test_mistakes_on_the_command_line(run, arguments, said):
    Path("m.toml").write_text(STARTERS["diagram"])
    status, _, err = run("eval", "m.toml", *arguments)
    assert status == 2
    assert said in err


def test_a_parameter_without_a_value_is_needed_only_where_it_is_used(run):
    text = (
        STARTERS["diagram"]
        .replace("[parameters]", "[parameters]\nc = {}")
        .replace("[measures]", '[measures]\ncost = "c repairs"')
    )
    Path("m.toml").write_text(text)
    assert run("eval", "m.toml", "-m", "mtsf").status == 0
    assert "--set c=VALUE" in run("eval", "m.toml").err


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("waranty_1", "Did you mean 'warranty_1'?"),
        ("gone.toml", "no such file"),
        (".", "cannot be read"),
    ],
)
def test_a_missing_model(run, name, said):
    status, _, err = run("eval", name)
    assert (status, said in err) == (2, True)


def test_an_age_carried_to_another_law_is_refused(run):
    text = STARTERS["differential"].replace("[laws]", '[laws]\nH = { hazard = "k" }')
    text = text.replace(
        "d/dx + h(x)) p2(x,t) = 0",
        "d/dx + h(x) + 1) p2(x,t) = 0\n(d/dt + d/dx + k(x)) p3(x,t) = p2(x,t)",
    )
    Path("m.toml").write_text(
        text.replace("= int(h(x) p2(x,t), x)", "= int(h(x) p2(x,t) + k(x) p3(x,t), x)")
    )
    status, _, err = run("show", "m.toml")
    assert (status, "H did not run" in err) == (2, True)


@pytest.mark.parametrize("command", ["show", "latex", "python", "export", "report"])
def test_a_negative_rate_gets_no_formula(run, command):
    text = STARTERS["diagram"].replace("2 lambda", "-2 lambda", 1)
    Path("m.toml").write_text(text)
    line = text[: text.index("-2 lambda")].count("\n") + 1
    status, out, err = run(command, "m.toml", "-o", "out.txt")
    assert (status, out) == (2, "")
    assert f"m.toml:{line}: the rate -2 lambda is negative" in err
    assert not Path("out.txt").exists()


def test_rates_that_cancel_are_refused_without_values(run):
    text = (resources.MODELS / "imperfect_coverage.toml").read_text()
    Path("m.toml").write_text(text.replace("(1 - c)", "(-c)").replace("value = 0.99,", ""))
    status, _, err = run("latex", "m.toml")
    assert status == 2
    assert "divides by zero" in err
