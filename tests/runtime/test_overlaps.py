"""General clocks that overlap or pause. No value may lie outside its stated error."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from derive.errors import NotApplicableError
from tests.support.overlaps import (
    Trial,
    built,
    file_text,
    hazard_trial,
    independent,
    outcome,
    own_crews,
    two_servers,
)
from tests.support.running import module_of

pytestmark = pytest.mark.filterwarnings("error")

WEARING = "weibull(2, 50)", "lognormal(1, 0.5)"


def assert_met(trial):
    assert {key: outcome(trial, *key) for key in trial.exact} == dict.fromkeys(trial.exact, "meets")


@pytest.mark.parametrize(
    ("other", "times"),
    [
        (("gamma(2.5, 0.05)", "weibull(3, 4)"), [None, 1, 60]),
        (("weibull(0.5, 40)", "gamma(0.5, 0.2)"), [None, 30]),
        (("weibull(1.5, 30)", "deterministic(6)"), [None, 6, 6.3, 45]),
        (("deterministic(20)", "exponential(0.3)"), [None, 19, 20, 43]),
        (("lognormal(3, 1)", "shifted(gamma(0.5, 1), 1)"), [None, 12]),
        (("pareto(2.5, 10)", "uniform(2, 6)"), [None, 16]),
        (("weibull(0.8, 1e6)", "deterministic(0.01)"), [None, 500]),
    ],
)
def test_independent_units_give_the_product(other, times):
    assert_met(independent([WEARING, other], times))


def test_three_clocks_keep_the_digits_of_a_small_probability():
    units = [
        ("weibull(2, 1e4)", "deterministic(2)"),
        ("gamma(0.5, 1e-4)", "weibull(2, 1)"),
        WEARING,
    ]
    assert_met(independent(units, [None]))


@pytest.mark.parametrize("seed", [1, 6])
def test_erlang_laws_by_their_hazards_match_their_phases(seed):
    assert_met(hazard_trial(seed))


def test_two_fixed_times_that_overlap_match_crommelins_chain():
    assert_met(two_servers(0.1, 2, 9))


def test_frequencies_totals_and_moments_of_two_lives_that_begin_apart():
    arrows = ["New -> Both : 0.5", "New -> Failed : F", "Both -> Failed : F", "Both -> Failed : G"]
    measures = {
        "alive": "reliability(Failed)",
        "failing": "frequency(F, G)",
        "worth": "total(exp(-0.1 t) alive)",
        "mttf": "mean_time_to(Failed)",
        "spread": "variance_time_to(Failed)",
    }
    model = built({"F": "weibull(2, 10)", "G": "gamma(1.5, 0.4)"}, arrows, "New", measures)
    t = np.linspace(0, 64, 129)
    # The cdf of the wait in New plus G.
    ended = [
        integrate.quad(
            lambda u, x=x: 0.5 * math.exp(-0.5 * (x - u)) * stats.gamma.cdf(u, 1.5, scale=2.5), 0, x
        )[0]
        for x in t
    ]
    alive = np.exp(-((t / 10) ** 2)) * (1 - np.array(ended))
    mean = integrate.simpson(alive, x=t)
    assert model.evaluate("mttf", "spread") == pytest.approx(
        {"mttf": mean, "spread": 2 * integrate.simpson(t * alive, x=t) - mean**2}, rel=1e-4
    )
    found = model.evaluate("alive", "worth", "failing", "total(failing)", at=8)
    assert found["alive"] == pytest.approx(alive[16], rel=1e-7)
    assert found["total(failing)"] == pytest.approx(1 - alive[16], rel=1e-7)
    worth = integrate.simpson((alive * np.exp(-0.1 * t))[:17], x=t[:17])
    assert found["worth"] == pytest.approx(worth, rel=1e-4)
    slope = (8 * (alive[15] - alive[17]) - alive[14] + alive[18]) / 6
    assert found["failing"] == pytest.approx(slope, rel=1e-4)
    assert model.evaluate("alive", "failing", at=0) == {"alive": 1, "failing": 0}


def test_a_fixed_repair_that_is_paused_ends_after_its_breaks():
    arrows = ["Repair -> Done : G", "Repair -> Away : 0.4 pause G", "Away -> Repair : 2"]
    measures = {"done": "probability(Done)", "mean": "mean_time_to(Done)"}
    model = built({"G": "deterministic(3)"}, arrows, "Repair", measures)
    breaks = np.arange(1, 40)
    within = math.exp(-1.2) + stats.poisson.pmf(breaks, 1.2) @ stats.gamma.cdf(2 * 1.5, breaks)
    rows = model.sweep({"t": [2.9, 3, 4.5]}, "done").column("done")
    assert rows == pytest.approx([0, math.exp(-1.2), within], rel=1e-6)
    assert model.evaluate("mean")["mean"] == pytest.approx(3 * (1 + 0.4 / 2), rel=1e-9)


def test_two_inspections_that_began_together_stay_in_step():
    """The unit is renewed at the times 2, 3, 4 and 6 of each period of 6."""
    arrows = ["Up -> Down : F", "Down -> Up : A", "Down -> Up : B"]
    arrows += ["Up -> Up : A restart F", "Up -> Up : B restart F"]
    laws = {"F": "weibull(2, 5)", "A": "deterministic(2)", "B": "deterministic(3)"}
    model = built(laws, arrows, "Up", {"up": "probability(Up)"})
    alive = [integrate.quad(lambda x: math.exp(-((x / 5) ** 2)), 0, span)[0] for span in (1, 2)]
    assert model.evaluate("up")["up"] == pytest.approx(sum(alive) / 3, rel=1e-6)
    with pytest.raises(NotApplicableError, match="repeats itself in fixed times"):
        model.evaluate("up^2")


def test_fixed_times_that_end_together_are_refused_where_their_order_matters():
    arrows = ["S -> T : A", "S -> Late : B", "T -> Early : C", "T -> Late : B"]
    laws = {"A": "deterministic(1)", "B": "deterministic(3)", "C": "deterministic(2)"}
    with pytest.raises(NotApplicableError, match="B and C can end at the same instant"):
        built(laws, arrows, "S", {"early": "probability(Early)"}).evaluate("early")


@pytest.mark.parametrize(
    ("units", "reason"),
    [
        ([WEARING] * 5, "at most 4 can be solved"),
        ([WEARING, ("pareto(0.9, 1)", "deterministic(1)")], "too heavy"),
        ([WEARING, ("weibull(2, 9)", "deterministic(0)")], "no time at all"),
    ],
)
def test_what_cannot_be_solved_points_to_simulation(units, reason):
    with pytest.raises(NotApplicableError, match=f"{reason}.*derive simulate"):
        own_crews(units).evaluate("down")


def test_a_module_solves_the_laws_that_it_is_given():
    module = module_of(own_crews([WEARING, ("weibull(3, 20)", "deterministic(2)")]).python())
    shares = math.exp(1.125) / (math.exp(1.125) + 25 * math.sqrt(math.pi)), 2 / (2 + 15)
    assert module.down(F1=stats.gamma(1.5, scale=10)) == pytest.approx(math.prod(shares), rel=1e-8)


SHARED_CREW = [
    "Both -> A : F",
    "Both -> B : H",
    "A -> Both : G",
    "B -> Both : G",
    "A -> AB : H",
    "B -> BA : F",
    "AB -> B : G",
    "BA -> A : G",
]


def shared_crew(life, repair):
    laws = {"F": life, "H": life, "G": repair}
    return built(laws, SHARED_CREW, "Both", {"down": "probability(AB, BA)"})


@pytest.mark.parametrize(("shape", "scale", "t"), [(3, 1000, 0.01), (1.5, 1e6, 4), (8, 10, 1)])
def test_lives_that_have_hardly_begun_to_end_keep_their_digits(shape, scale, t):
    model = shared_crew(f"weibull({shape}, {scale})", "deterministic(5)")
    exact = math.expm1(-((t / scale) ** shape)) ** 2
    assert outcome(Trial(model, {("down", t): (exact, 0)}, ""), "down", t) == "meets"


def test_a_late_value_with_a_fixed_repair_is_the_steady_state():
    model = shared_crew("weibull(2, 100)", "deterministic(5)")
    assert model.evaluate(at=40_000) == pytest.approx(model.evaluate(), rel=1e-6)


def test_a_life_that_an_inspection_bounds_may_be_rare_or_never_end():
    arrows = ["Up -> Down : F", "Up -> Up : P restart F", "Down -> Up : G", "Down -> Down : P"]
    laws = {"F": "weibull(4, 1e5)", "P": "deterministic(100)", "G": "deterministic(5)"}
    model = built(laws, arrows, "Up", {"down": "probability(Down)"})
    assert model.evaluate("down")["down"] == pytest.approx(1e-12 * 5 / 100, rel=1e-6, abs=0)
    assert model.replace(F="uniform(120, 200)").evaluate("down") == {"down": 0}


def test_a_tie_is_seen_through_a_pause():
    arrows = ["A -> B : H pause G", "B -> A : K", "A -> C : G"]
    laws = {"G": "deterministic(2.5)", "H": "deterministic(1)", "K": "deterministic(1)"}
    model = built(laws, arrows, "A", {"mean": "mean_time_to(C)"})
    assert model.evaluate() == pytest.approx({"mean": 4.5})
    with pytest.raises(NotApplicableError, match="G and H can end at the same instant"):
        model.replace(G=3).evaluate("mean")


def test_a_plainly_false_formula_fails_by_numbers(run):
    Path("m.toml").write_text(
        file_text(
            dict.fromkeys("FGH", "weibull(2, 9)"), SHARED_CREW, "Both", {"down": "probability(AB)"}
        )
    )
    status, out, _ = run("check", "m.toml", "-m", "down", "--formula", "1/2")
    assert (status, "by numbers alone" in out) == (1, True)
