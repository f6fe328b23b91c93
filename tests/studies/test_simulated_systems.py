"""Simulated systems of components, against hand formulas and against the exact methods."""

import math

import pytest

import derive
from derive.errors import DeriveError, NotApplicableError
from derive.runtime.core.errors import AccuracyWarning
from derive.studies import experiment
from tests.support.mixed_systems import AT_A_TIME, LONG_RUN, PAIR, mixed_system

SURE = 0.9999
DOWN, MTTF = "probability(down)", "mean_time_to(down)"


def system(components, structure, laws=""):
    return derive.loads(f"[laws]\n{laws}\n[components]\n{components}\n[system]\n{structure}")


def covers(row, value):
    is_narrow = row["high"] - row["low"] < 0.3 * value
    return is_narrow and row["low"] - 1e-9 <= value <= row["high"] + 1e-9


def from_file(folder, text):
    (folder / "pair.toml").write_text(PAIR)
    (folder / "system.toml").write_text(text)
    return derive.load(folder / "system.toml")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [47, 48, 93, 95, 102, 112, 125, 137, 140, 196, 230, 294, 296, 326])
def test_the_exact_methods_agree(seed, monkeypatch):
    monkeypatch.setattr(experiment, "MOST_EVENTS", 2000)  # Some of these systems may never fail.
    model = derive.loads(mixed_system(seed))
    rows = [
        *model.simulate(*LONG_RUN, runs=300, horizon=120, confidence=SURE),
        *model.simulate(*AT_A_TIME, at=6, runs=3000, confidence=SURE),
    ]
    compared = [row for row in rows if row["derived"] is not None]
    assert len(compared) >= 8
    for row in compared:
        assert row["low"] - 1e-9 <= row["derived"] <= row["high"] + 1e-9, row


def test_wearing_lives_pause_while_the_line_is_idle():
    """In series, the downtime for each unit of uptime is the sum of MTTR / MTTF, whatever the laws."""
    model = system(
        'a = { life = "uniform(2, 6)", repair = 1 }\nb = { life = "erlang(3, 0.5)", repair = "G" }',
        'works = "a and b"\nidle_when_down = true',
        'G = "deterministic(3)"',
    )
    (row,) = model.simulate("probability(up)", runs=300, confidence=SURE)
    assert covers(row, 1 / (1 + 1 / 4 + 3 / 6))
    assert row["derived"] == pytest.approx(1 / (1 + 1 / 4 + 3 / 6))


def test_a_fixed_repair_time_after_a_proof_test():
    """An interval begins with a repair if the last ended in failure, which has the chance q."""
    model = system('a = { life = 0.2, test = 4, repair = "deterministic(1)" }', 'works = "a"')
    fresh, repaired = (-math.expm1(-0.2 * exposed) for exposed in (4, 3))
    q = fresh / (1 + fresh - repaired)
    up, failures = model.simulate(
        "probability(up)", "frequency(up -> down)", runs=300, confidence=SURE
    )
    assert covers(up, q / 0.2 / 4)
    assert covers(failures, q / 4)


def test_a_spare_starts_a_fresh_life():
    """Two of three run. The spare outlives the second, which fails the system: max of two uniforms."""
    model = system(
        'a = { life = "uniform(2, 3)", count = 3, needed = 2, standby = 0 }', 'works = "a"'
    )
    (row,) = model.simulate(MTTF, confidence=SURE)
    assert covers(row, 2 + 2 / 3)


@pytest.mark.filterwarnings("ignore")
def test_a_crew_serves_in_order_of_failure():
    """c is repaired from 1 to 6, then b until 11, and only then a."""
    parts = (
        f'{name} = {{ life = "deterministic({life})", repair = "G", crew = "fitter" }}'
        for name, life in (("a", 3), ("b", 2), ("c", 1))
    )
    model = system(
        "\n".join(parts), 'works = "b"\ncrews = { fitter = 1 }', 'G = "deterministic(5)"'
    )
    (row,) = model.simulate(f"total({DOWN})", at=12, runs=5)
    assert row["estimate"] == pytest.approx(9)


@pytest.mark.filterwarnings("ignore")
def test_values_at_a_test_are_those_just_before_it():
    model = system('a = { life = "deterministic(1)", test = 2 }', 'works = "a"')
    measures = DOWN, "total(frequency(down -> up))"
    for t, expected in (0.5, [0, 0]), (1, [1, 0]), (2, [1, 0]), (2.5, [0, 1]), (4, [1, 1]):
        assert [row["estimate"] for row in model.simulate(*measures, at=t, runs=2)] == expected


@pytest.mark.filterwarnings("ignore")
def test_the_long_run_is_over_whole_periods():
    model = system('a = { life = "deterministic(1)", test = 3, first_test = 2 }', 'works = "a"')
    rows = model.simulate(DOWN, "frequency(up -> down)", "frequency(down -> up)", horizon=7, runs=2)
    assert [row["estimate"] for row in rows] == pytest.approx([2 / 3, 1 / 3, 1 / 3])


def test_tests_at_one_instant_cannot_fail_the_system_in_passing():
    """It survives an interval if a fails first or neither does, and each test renews both."""
    model = system(
        "a = { life = 0.3, test = 2 }\nb = { life = 0.3, test = 2 }", 'fails = "b and not a"'
    )
    (row,) = model.simulate("reliability(down)", at=6, confidence=SURE)
    expected = ((1 + math.exp(-0.6 * 2)) / 2) ** 3
    assert covers(row, expected)
    assert row["derived"] == pytest.approx(expected)


def test_a_general_clock_of_a_submodel_is_no_rate_under_tests(tmp_path):
    text = """[components]
    a = { life = 0.15, test = 2 }
    m = { model = "pair.toml", up = "available" }
    [system]
    works = "(a or m) and m"
    """
    rows = {
        row["measure"]: row
        for row in from_file(tmp_path, text).simulate(runs=1500, horizon=80, confidence=SURE)
    }
    failing = 1 - (math.exp(-0.3) - math.exp(-0.6)) / 0.3
    assert covers(rows["mttf"], (2 + failing / 0.3) / failing)
    assert rows["mttf"]["derived"] is None


@pytest.mark.parametrize("at", [None, 5])
def test_an_unseen_failure_gives_a_bound(at):
    model = system("a = { life = 1e-5, repair = 1, count = 2 }", 'works = "a"')
    with pytest.warns(AccuracyWarning, match="same value"):
        down, up = model.simulate(DOWN, "probability(up)", at=at, runs=100, horizon=50)
    bound = 1 - 0.05 ** (1 / 100)
    assert (down["low"], down["high"]) == pytest.approx((0, bound))
    assert (up["low"], up["high"]) == pytest.approx((1 - bound, 1))


def test_a_first_failure_that_is_too_rare_is_given_up(monkeypatch):
    monkeypatch.setattr(experiment, "MOST_EVENTS", 1500)
    model = system("a = { life = 1e-4, repair = 1, count = 4 }", 'works = "a"')
    with pytest.warns() as caught, pytest.raises(NotApplicableError, match="none of these"):
        model.simulate(MTTF, runs=50)
    assert "had not ended" in str(caught[0].message)


@pytest.mark.parametrize(
    ("component", "more", "measure", "cause"),
    [
        ("life = 1, repair = 1", "", "birnbaum(a)", "importance"),
        ("life = 1, count = 6000", "", DOWN, "6,000 units"),
        ('model = "standby_inspection", up = "availability"', "", DOWN, "renewal equations"),
        (
            'life = "weibull(2, 1)", count = 2',
            'common_causes = [{ of = ["a"], beta = 0.1 }]',
            DOWN,
            "a common cause is a share of a failure rate",
        ),
    ],
)
def test_refusals(component, more, measure, cause):
    model = system(f"a = {{ {component} }}", f'works = "a"\n{more}')
    with pytest.raises(DeriveError, match=cause):
        model.simulate(measure)
