"""What measures mean, on one repairable unit, where all is known by hand."""

import math

import pytest
import sympy

import derive
from tests.support.running import module_of, unit


def availability(t):
    return (5 + math.exp(-0.6 * t)) / 6


def up_time(t):
    return 5 * t / 6 + (1 - math.exp(-0.6 * t)) / 3.6


@pytest.mark.parametrize(
    ("expression", "limit", "at_2"),
    [
        ("frequency(G)", 1 / 12, 0.5 * (1 - availability(2))),
        ("frequency(Up -> Down, Down -> Up)", 1 / 6, 0.5 - 0.4 * availability(2)),
        ("availability / frequency(Up -> Down)", 10, 10),
        ("total(availability) / t", 5 / 6, up_time(2) / 2),
        ("total(reliability(Down))", 10, 10 * (1 - math.exp(-0.2))),
        ("1 - (1 - availability)^2", 35 / 36, 1 - (1 - availability(2)) ** 2),
        ("mean_time_to(Down) + mean(G)", 12, 12),
        ("mean_time_to(Up)", 0, 0),
        (
            "total(exp(-0.4 t) availability)",
            0.9 / 0.4,
            (1 - math.exp(-0.8)) * 25 / 12 + (1 - math.exp(-2)) / 6,
        ),
        ("G~(lambda) sqrt(4) exp(-t)", 0, 2 * 5 / 6 * math.exp(-2)),
    ],
)
def test_in_the_engine_and_in_a_module(expression, limit, at_2):
    model = derive.loads(unit(f'm = "{expression}"'))
    module = module_of(model.python())
    assert [model.evaluate("m")["m"], module.m()] == pytest.approx([limit] * 2, rel=1e-10)
    assert model.evaluate("m", at=2)["m"] == pytest.approx(at_2, rel=1e-8)
    assert getattr(module, "m_at", lambda _: module.m())(2) == pytest.approx(at_2, rel=1e-8)
    values = {"lambda": 0.1, "mu": 0.5}
    formula = model.formula("m", laws="default").expression
    assert float(formula.subs({sympy.Symbol(n): v for n, v in values.items()})) == pytest.approx(
        limit
    )


def test_an_unbounded_measure_is_left_out_unless_asked_for():
    model = derive.loads(unit('gain = "total(availability)"\nloss = "total(availability) - t"'))
    assert list(model.evaluate()) == ["availability"]
    assert model.evaluate("gain", "loss") == {"gain": math.inf, "loss": -math.inf}
    assert not hasattr(module_of(model.python()), "gain")


def test_a_total_that_is_finite_only_at_these_values():
    model = derive.loads(unit('gain = "total(availability)"')).replace(mu=0)
    assert model.evaluate("gain")["gain"] == pytest.approx(10)


def test_a_limit_that_is_not_resolved_is_refused():
    model = derive.loads(unit('m = "exp(t / 10) reliability(Down)"'))
    with pytest.raises(derive.NotApplicableError, match="not resolved"):
        model.evaluate("m")
    assert model.evaluate("m", at=3)["m"] == pytest.approx(1)


def test_several_closed_classes_and_an_end_that_may_never_come():
    builder = (
        derive.Builder("Fates")
        .parameter("a", 3)
        .parameter("b", 1)
        .rate("Trial", "Up", "a")
        .rate("Trial", "Scrap", "b")
    )
    builder.rate("Up", "Down", 0.1).rate("Down", "Up", 0.4).measure(
        "up", "probability(Up)"
    ).measure("end", "mean_time_to(Scrap)")
    model = builder.build()
    assert model.evaluate() == pytest.approx({"up": 0.6, "end": math.inf})
    assert str(model.formula("end")) == "end = inf\n  provided a / (a + b) > 0"
    assert module_of(model.python()).end(a=[3, 0]) == pytest.approx([math.inf, 1])


def test_overlapping_clocks_name_the_state_and_the_clocks():
    builder = derive.Builder("Overlap").law("Life", "weibull(2, 9)").law("Fix", "uniform(1, 2)")
    builder.clock("Two", "One", "Life").rate("Two", "One", 0.01).clock("One", "Two", "Fix").clock(
        "One", "None", "Life"
    ).clock("None", "One", "Fix")
    model = builder.measure("up", "probability(Two, One)").build()
    with pytest.raises(derive.NotApplicableError, match=r"(?s)state One .* Life .* Fix .*eval"):
        model.formula("up")
    (row,) = model.simulate(runs=200)
    assert row["derived"] == pytest.approx(row["estimate"], abs=0.01)
    assert 0.99 < row["estimate"] <= 1


def test_a_state_may_have_the_name_of_its_clock():
    builder = (
        derive.Builder("Alike")
        .law("Repair", "deterministic(2)")
        .rate("Up", "Repair", 0.5)
        .clock("Repair", "Up", "Repair")
    )
    model = (
        builder.measure("down", "probability(Repair)")
        .measure("repairs", "frequency(Repair)")
        .build()
    )
    assert model.evaluate() == pytest.approx({"down": 0.5, "repairs": 0.25})
