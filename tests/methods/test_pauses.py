"""Paused clocks: reading, formulas, numbers and outputs, against formulas worked by hand."""

import math
import runpy
import warnings

import mpmath as mp
import numpy as np
import pytest

import derive
from derive import DeriveError

RESUMED = "Up -> Work : a\nWork -> Up : G\nWork -> Away : b pause G\nAway -> Work : H"
# Three units with one crew. A takes it from B and C, and B takes it from C.
PRIORITY = """
O -> A : a
O -> B : b
O -> C : c
A -> O : G
B -> O : H
C -> O : K
A -> AB : b
A -> AC : c
B -> AB : a pause H
B -> BC : c
C -> AC : a pause K
C -> BC : b pause K
AB -> B : G
AC -> C : G
BC -> C : H
AB -> ABC : c
AC -> ABC : b
BC -> ABC : a pause H
ABC -> BC : G
"""
# Each interruption of the work is itself interrupted.
NESTED = RESUMED + "\nAway -> Far : c pause H\nFar -> Away : K"
QUEUE = """
Q[n] -> Q[n+1] : a, n >= 0
Q[n] -> Q[n-1] : G, n >= 1
Q[n] -> B[n] : b pause G, n >= 1
B[n] -> B[n+1] : a, n >= 1
B[n] -> Q[n] : H, n >= 1
"""
LAWS = {"G": "erlang(2, 3)", "H": "erlang(2, 2)", "K": "erlang(3, 4)"}
A, B, C = 0.3, 0.2, 0.25
METHODS = pytest.mark.parametrize("method", ["supplementary", "regenerative"])


def model(transitions, more="", **laws):
    declared = "".join(f'{name} = "{law}"\n' for name, law in (LAWS | laws).items())
    start = transitions.split()[0].replace("[n]", "[0]")
    return derive.loads(
        f"[parameters]\na = {A}\nb = {B}\nc = {C}\n{more}\n[laws]\n{declared}"
        f'[diagram]\nstart = "{start}"\ntransitions = """\n{transitions}\n"""\n'
        f'[measures]\nidle = "probability({start})"\n'
    )


def value(own, measure="idle", **options):
    return own.evaluate(measure, **options)[measure]


def verdict(own, measure, formula):
    return own.check(measure, formula, budget=0).verdict


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Up -> Away : c pause G", "cannot pause on leaving Up"),
        ("Work -> Up : G pause G", "ends with this transition"),
        ("Work -> Work : c pause G", "cannot pause in Work, where it runs"),
        ("Work -> Away : c pause G restart G", "both pause and restart"),
        ("Work -> Away : c restart G, pause G", "both pause and restart"),
        ("Work -> Away : c pause", "needs the name of a law"),
        ("Work -> Away : c pause L", "'L' is not a law"),
        ("Work -> Away : pause G", "no rate or law"),
        ("Up -> Away : c restart G", "cannot restart in Away"),
    ],
)
def test_a_senseless_pause_is_refused(line, cause):
    with pytest.raises(DeriveError, match=cause):
        model(f"{RESUMED}\n{line}")


def test_a_pause_that_never_ends_is_warned_of():
    with pytest.warns(derive.ModelWarning, match="G never goes on"):
        model(RESUMED + " restart G")


def test_a_parameter_may_be_called_pause():
    own = model("Up -> Down : a pause\nDown -> Up : b", "pause = 2")
    assert value(own) == pytest.approx(B / (B + 2 * A))


def test_the_builder_pauses():
    unit = derive.Builder("A unit").law("G", "erlang(2, 1)").rate("Up", "Work", 1)
    unit.clock("Work", "Up", "G").rate("Work", "Away", 3, pause="G").rate("Away", "Work", 6)
    assert value(unit.build(), "Up") == pytest.approx(1 / (1 + 2 * (1 + 3 / 6)))


def test_the_formula_is_short():
    formula = model(RESUMED).formula("idle")
    assert str(formula) == "idle = 1 / (1 + a (1 + b mean(H)) mean(G))"


@pytest.mark.parametrize(
    ("transitions", "measure", "formula"),
    [
        (RESUMED, "laplace(idle)", "1 / (s + a - a G~(s + b (1 - H~(s))))"),
        (RESUMED, "frequency(H)", "a b mean(G) / (1 + a mean(G) (1 + b mean(H)))"),
        (RESUMED, "mean_time_to(Away)", "1 / b + 1 / (a (1 - G~(b)))"),
        (NESTED, "idle", "1 / (1 + a mean(G) (1 + b mean(H) (1 + c mean(K))))"),
        (NESTED, "laplace(idle)", "1 / (s + a - a G~(s + b - b H~(s + c - c K~(s))))"),
        # A unit of the highest priority does not notice the others.
        (PRIORITY, "probability(O, B, C, BC)", "1 / (1 + a mean(G))"),
        # The work is abandoned with the chance 1 - H~(c) in each pause.
        (
            RESUMED + "\nAway -> Lost : c",
            "mean_time_to(Lost)",
            "(1 + b (1 - H~(c)) / c) / (b - b H~(c)) + 1 / (a (1 - G~(b - b H~(c))))",
        ),
    ],
)
def test_formulas_stay_general(transitions, measure, formula):
    assert verdict(model(transitions), measure, formula) == "holds"


def test_a_wrong_inner_transform_fails():
    wrong = "1 / (s + a - a G~(s + b - b H~(s + b)))"
    assert verdict(model(RESUMED), "laplace(idle)", wrong) == "fails"


def test_the_second_moment_of_a_completion_time():
    own = model("Work -> Done : G\nWork -> Away : b pause G\nAway -> Work : H")
    by_hand = "(moment(G, 2) (1 + b mean(H))^2 + b mean(G) moment(H, 2)) / 2"
    assert verdict(own, "int(t reliability(Done), t)", by_hand) == "holds"


@METHODS
def test_a_return_to_another_state_agrees_with_the_chain_of_phases(method):
    """G has two phases of the rate 3, and H is exponential: the generator is written by hand."""
    own = model(
        "S0 -> S1 : a\nS1 -> S0 : G\nS1 -> S2 : a\nS2 -> S1 : G\nS1 -> B1 : b pause G\n"
        "B1 -> B2 : a\nB1 -> S1 : H\nB2 -> S2 : H\nB2 -> S0 : c restart G",
        H="exponential(2)",
    )
    names = ["S0", *(f"{state}{k}" for state in ("S1", "S2", "B1", "B2") for k in "ab")]
    arcs = [("S0", "S1a", A), ("S1a", "S1b", 3), ("S1b", "S0", 3)]
    arcs += [("S2a", "S2b", 3), ("S2b", "S1a", 3), ("B2a", "S0", C), ("B2b", "S0", C)]
    kept = [("S1", "S2", A), ("S1", "B1", B), ("B1", "B2", A), ("B1", "S1", 2), ("B2", "S2", 2)]
    arcs += [(i + k, j + k, rate) for i, j, rate in kept for k in "ab"]
    generator = np.zeros((len(names), len(names)))
    for i, j, rate in arcs:
        generator[names.index(i), names.index(j)] += rate
    generator -= np.diag(generator.sum(axis=1))
    expected = np.linalg.inv(0.5 * np.eye(len(names)) - generator)[0, 0]
    assert not own.transform("idle", method=method).assumed_laws
    found = own.transform("idle", laws="default", method=method).expression
    point = {"a": A, "b": B, "c": C, "s": 0.5}
    assert float(found.subs({x: point[x.name] for x in found.free_symbols})) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("transitions", "cause"),
    [
        ("Up -> Away : H pause G\nUp -> Done : G\nAway -> Up : a\nDone -> Up : a", "H, which is"),
        (
            "A -> B : a pause G\nB -> A : b pause H\nA -> C : G\nB -> C : H\nC -> A : c",
            "paused after it",
        ),
    ],
)
def test_pauses_that_do_not_nest_need_phases(transitions, cause):
    assert model(transitions).formula("idle").assumed_laws
    with pytest.raises(DeriveError, match=cause):
        model(transitions, G="weibull(2, 1)", H="weibull(2, 1)").formula("idle")


def test_many_digits_of_a_nested_transform(run, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[laws]\nG = "deterministic(1)"\nH = "weibull(2, 1)"\n[diagram]\nstart = "Work"\n'
        'transitions = """\nWork -> Done : G\nWork -> Away : 2 pause G\nAway -> Work : H\n"""\n'
        '[measures]\ndone = "int(exp(-t) probability(Done), t)"\n'
    )
    with mp.workdps(30):
        inner = mp.quad(lambda x: 2 * x * mp.exp(-x - x * x), [0, 1, mp.inf])
        expected = mp.nstr(mp.exp(-(3 - 2 * inner)), 22)[:20]
    assert expected in run("eval", "m.toml", "--digits", "22")[1]


def test_simulation_keeps_the_age():
    own = model(RESUMED.replace("b pause", "10 b pause"), G="deterministic(2)", H="uniform(0, 1)")
    (row,) = own.simulate("idle", runs=200, horizon=400, confidence=0.999)
    assert row["low"] < 1 / (1 + A * 2 * (1 + 10 * B / 2)) < row["high"]


def test_a_module_takes_any_laws(tmp_path):
    from scipy import stats

    path = tmp_path / "nested.py"
    path.write_text(model(NESTED).python())
    idle = runpy.run_path(str(path))["idle"]
    mean = math.gamma(1.5)
    expected = 1 / (1 + A * mean * (1 + B * (1 + C * 0.75)))
    assert idle(G=stats.weibull_min(2)) == pytest.approx(expected, rel=1e-10)


def test_infinite_levels_are_stable_if_the_completion_time_allows():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert value(model(QUEUE)) == pytest.approx(1 - A * 2 / 3 * (1 + B), rel=1e-8)
        with pytest.raises(DeriveError, match="unstable"):
            value(model(QUEUE, H="erlang(2, 0.09)"))


def test_the_derivation_has_the_frozen_age():
    text = model(RESUMED).latex(laws="general")
    assert "P_{2}(x,y,t)" in text
    assert r"\mathrm{pause}" in text
    assert "The renewal equations" in model(PRIORITY).latex(laws="general", method="regenerative")


def test_fixed_pauses_keep_a_cycle_of_fixed_times():
    fixed = dict.fromkeys(LAWS, "deterministic(1)")
    cycle = RESUMED.replace(": a", ": K")
    with pytest.raises(DeriveError, match="fixed"):
        model(cycle, **fixed).formula("idle^2", laws="default")
    assert model(cycle, **fixed | {"H": "erlang(2, 2)"}).formula("idle^2", laws="default")


def test_what_cannot_honour_a_pause_says_so():
    with pytest.raises(DeriveError, match="across a pause"):
        model(RESUMED).evaluate("p01 + 1")
