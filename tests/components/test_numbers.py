"""The numbers of systems of components, against hand formulas and chains that are written here."""

import itertools
import math
import random
import warnings

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import derive


def system(components, structure, more="", head=""):
    return derive.loads(f"{head}\n[components]\n{components}\n[system]\n{structure}\n{more}")


def value(model, text, at=None):
    return model.evaluate(text, at=at)[text]


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def average(function, *edges):
    parts = (
        integrate.quad(function, a, b, epsabs=0, epsrel=1e-12)[0]
        for a, b in itertools.pairwise(edges)
    )
    return sum(parts) / (edges[-1] - edges[0])


def random_structure(rng, names, negations):
    """Its text, and the same as a Python expression in the names."""
    if len(names) == 1 or rng.random() < 0.15:
        name = rng.choice(names)
        return (f"(not {name})",) * 2 if negations and rng.random() < 0.3 else (name, name)
    parts = dict(
        random_structure(rng, rng.sample(names, len(names) - 2 or 1), negations) for _ in range(3)
    )
    word = rng.choice(["and", "or", "vote"])
    if word == "vote" and len(names) >= 3:
        listed = ", ".join(rng.sample(names, 3))
        return f"at_least(2, {listed})", f"(sum([{listed}]) >= 2)"
    word = " and " if word == "and" else " or "
    return f"({word.join(parts)})", f"({word.join(parts.values())})"


@pytest.mark.parametrize("seed", range(12))
def test_random_systems_against_the_chain_of_every_unit(seed):
    rng, names = random.Random(seed), list("abcde")
    text, python = random_structure(rng, names, negations=seed % 3 == 2)
    rates = {name: (rng.randint(1, 9) / 50, rng.randint(1, 9) / 5) for name in names}
    beta, is_idle = rng.choice([0, 0.25]), seed % 4 == 3
    rates["b"] = rates["a"][0], rates["b"][1]
    states = list(itertools.product([0, 1], repeat=5))
    down = np.array([bool(eval(python, dict(zip(names, s, strict=True)))) for s in states])
    generator = np.zeros((32, 32))
    for i, state in enumerate(states):
        runs = not (is_idle and down[i])
        for k, name in enumerate(names):
            own = rates[name][0] * (1 - beta * (k < 2)) * runs
            other = (*state[:k], 1 - state[k], *state[k + 1 :])
            generator[i, states.index(other)] += rates[name][1] if state[k] else own
        generator[i, states.index((1, 1, *state[2:]))] += beta * rates["a"][0] * runs
        generator[i, i] -= generator[i].sum()
    more = f'common_causes = [{{ of = ["a", "b"], beta = {beta} }}]\n' * bool(beta)
    with warnings.catch_warnings(action="ignore", category=derive.ModelWarning):
        model = system(
            "\n".join(f"{n} = {{ life = {a}, repair = {b} }}" for n, (a, b) in rates.items()),
            f'fails = "{text}"',
            more + "idle_when_down = true" * is_idle,
        )
    failing = generator[:, down].sum(axis=1) * ~down
    for t in (2, None):
        p = linalg.expm(generator * (t or 500))[0]
        assert value(model, "down", t) == pytest.approx(p @ down, rel=1e-8, abs=1e-14)
        assert value(model, "frequency(up -> down)", t) == pytest.approx(p @ failing, abs=1e-11)
    spent = integrate.quad(lambda u: linalg.expm(generator * u)[0] @ down, 0, 9, epsabs=1e-13)[0]
    assert value(model, "total(down)", 9) == pytest.approx(spent, abs=1e-10)
    if not down[0] and down.any():
        alive = generator[~down][:, ~down]
        assert value(model, "mean_time_to(down)") == close(-np.linalg.inv(alive)[0].sum(), 1e-8)
        assert value(model, "reliability(down)", 7) == close(linalg.expm(7 * alive)[0].sum(), 1e-8)


def test_a_tiny_unavailability_keeps_its_digits():
    model = system(
        "a = { life = 1e-9, repair = 1, count = 3 }\nb = { probability = 1e-30 }",
        'works = "a and b"',
    )
    assert value(model, "1 - up") == close((1e-9 / (1 + 1e-9)) ** 3 + 1e-30)
    assert value(model, "down", 1e-3) == close((-1e-9 * math.expm1(-1e-3)) ** 3 + 1e-30)
    tested = system("a = { life = 1e-12, test = 10, count = 2 }", 'works = "a"')
    assert value(tested, "down") == close(1e-22 / 3)


@pytest.mark.parametrize(("units", "needed"), [(5, 3), (400, 390)])
def test_like_units_need_only_their_means(units, needed):
    part = f'a = {{ life = "weibull(2, 500)", repair = "uniform(1, 3)", count = {units}, needed = {needed} }}'
    model, cycle = system(part, 'works = "a"'), 500 * math.gamma(1.5) + 2
    assert value(model, "down") == close(stats.binom.sf(units - needed, units, 2 / cycle))
    critical = stats.binom.pmf(units - needed, units - 1, 2 / cycle)
    assert value(model, "frequency(up -> down)") == close(units * critical / cycle)


def test_units_that_are_never_repaired():
    model = system(
        'a = { life = "weibull(2, 10)", count = 2 }\nb = { life = 0.05 }', 'works = "a and b"'
    )

    def survival(t):
        return (1 - math.expm1(-((t / 10) ** 2)) ** 2) * math.exp(-t / 20)

    mean, second = (200 * average(lambda t, k=k: t**k * survival(t), 0, 20, 200) for k in (0, 1))
    assert value(model, "reliability(down)", 8) == close(survival(8))
    assert value(model, "mean_time_to(down)") == close(mean)
    assert value(model, "variance_time_to(down)") == close(2 * second - mean**2)
    assert value(model, "up") == 0


@pytest.mark.parametrize(("index", "mean"), [(3, 1.5), (1.25, 5), (1, math.inf), (0.5, math.inf)])
def test_a_heavy_tail(index, mean):
    model = system(f'a = {{ life = "pareto({index}, 1)" }}', 'works = "a"')
    assert value(model, "mean_time_to(down)") == close(mean)


@pytest.mark.parametrize("waiting", [0, 0.02])
def test_a_spare_and_one_crew_with_a_fixed_repair_time(waiting):
    model = system(
        f'a = {{ life = 0.1, repair = "det(4)", count = 2, standby = {waiting}, crew = "c" }}',
        'works = "a"\ncrews = { c = 1 }',
    )
    first, g = 1 / (0.1 + waiting), math.exp(-0.4)
    assert value(model, "mean_time_to(down)") == close(first / (1 - g) + 10)
    assert value(model, "up") == close((g * first + (1 - g) * 10) / (g * first + 4))


def test_stages_in_series_may_each_have_a_general_repair():
    """A repair of two phases makes each stage a Markov chain, and the two a Kronecker sum."""
    unit = '{{ life = {}, repair = "erlang(2, 1)", count = 2, standby = 0, crew = "{}" }}'.format
    model = system(
        f"a = {unit(0.1, 'x')}\nb = {unit(0.2, 'y')}", 'works = "a and b"\ncrews = { x = 1, y = 1 }'
    )
    a, b = (np.array([[-r, r, 0], [0, -1 - r, 1], [1, 0, -1 - r]]) for r in (0.1, 0.2))
    both = np.kron(a, np.eye(3)) + np.kron(np.eye(3), b)
    assert value(model, "mean_time_to(down)") == close(-np.linalg.inv(both)[0].sum(), 1e-7)
    assert value(model, "1 - reliability(down)", 5) == close(
        1 - linalg.expm(5 * both)[0].sum(), 1e-7
    )


def test_wearing_units_in_series_fail_before_any_repair():
    model = system(
        'a = { life = "weibull(2, 10)", repair = "det(1)", count = 3, needed = 3 }\n'
        'b = { life = "weibull(2, 10)", repair = 1 }',
        'works = "a and b"',
    )
    assert value(model, "mean_time_to(down)") == close(5 * math.gamma(1.5))


def test_proof_tests_average_the_product_over_the_common_period():
    model = system(
        "a = { life = 0.01, test = 20 }\nb = { life = 0.02, test = 30, first_test = 5 }",
        'works = "a or b"',
    )

    def down(t):
        return math.expm1(-0.01 * (t % 20)) * math.expm1(-0.02 * ((t - 5) % 30))

    assert value(model, "down") == close(average(down, 5, 20, 35, 40, 60, 65))
    assert value(model, "down", 3) == close(math.expm1(-0.03) * math.expm1(-0.06))
    assert value(model, "down", 6_000_047) == close(down(47))
    assert value(model, "down", 40) == close(down(40 - 1e-11))
    assert value(model, "raw(a)") == close(
        average(lambda x: -math.expm1(-0.02 * x), 0, 30) / value(model, "down")
    )


def test_the_first_failure_under_proof_tests():
    """Each test renews both units, so the MTTF is int(R, 0, T) / (1 - R(T))."""
    model = system("a = { life = 1e-7, test = 100, count = 2 }", 'works = "a"')
    lost = math.expm1(-1e-5) ** 2
    mean = 100 * average(lambda t: 1 - math.expm1(-1e-7 * t) ** 2, 0, 100) / lost
    assert value(model, "mean_time_to(down)") == close(mean)
    assert value(model, "1 - reliability(down)", 1000) == close(10 * lost, 1e-8)


@pytest.mark.parametrize("time", [0.5, 8, 130])
def test_a_fixed_repair_time_after_a_test(time):
    """A cycle runs from one repair to the next, which begins at the first test after a failure."""
    model = system(f'a = {{ life = 0.004, test = 100, repair = "det({time})" }}', 'works = "a"')
    cycle = 100 * sum(math.exp(-0.004 * max(100 * k - time, 0)) for k in range(200))
    assert value(model, "up") == close(250 / cycle)
    assert value(model, "frequency(up -> down)") == close(1 / cycle)


@pytest.mark.parametrize("partial", ["", ", partial_test = 25, coverage = 0.6"])
def test_a_general_repair_after_tests_agrees_with_the_chain_where_it_is_exponential(partial):
    def tested(repair):
        return system(
            f"a = {{ life = 0.004, test = 100, first_test = 150, repair = {repair}{partial} }}",
            'works = "a"',
        )

    general, chain = tested('"weibull(1.0000000001, 20)"'), tested(0.05)
    for t, text in itertools.product((120, 150, 160, 777, None), ("down", "frequency(down -> up)")):
        assert value(general, text, t) == close(value(chain, text, t), 1e-7)


def test_a_common_cause_of_fixed_probabilities():
    model = system(
        "a = { probability = 0.1 }\nb = { probability = 0.1 }",
        'fails = "a and b"',
        'common_causes = [{ of = ["a", "b"], beta = 0.2 }]',
    )
    assert value(model, "down") == close(0.02 + 0.98 * 0.08**2)


def test_five_measures_of_importance():
    model = system(
        "a = { probability = 0.1 }\nb = { probability = 0.2 }\nc = { probability = 0.3 }",
        'fails = "a or b and c"',
    )
    q, failed, working = 0.154, 0.37, 0.1
    expected = {
        "birnbaum": failed - working,
        "criticality": (q - working) / q,
        "fussell_vesely": 0.06 / q,
        "raw": failed / q,
        "rrw": q / working,
    }
    assert {kind: value(model, f"{kind}(b)") for kind in expected} == close(expected)
    rows = model.importance()
    assert rows.column("component") == ["a", "b", "c"]
    assert {kind: rows[1][kind] for kind in expected} == close(expected)
    assert list(model.cut_sets()) == [
        {"events": ["a"], "probability": close(0.1)},
        {"events": ["b", "c"], "probability": close(0.06)},
    ]
    assert model.cut_sets(max_order=1).format("csv") == "events,probability\na,0.1\n"


def test_counts_may_be_swept():
    model = system(
        'a = { probability = 0.1, count = "n" }', 'works = "a"', head="[parameters]\nn = 1"
    )
    assert model.sweep({"n": "1:3"}, "down").column("down") == close([0.1, 0.01, 0.001])
    assert model.optimize("n + 500 down", "n", 1, 9, maximize=False)[0]["n"] == 3
    assert value(model.replace(n=2), "down") == close(0.01)


@pytest.mark.parametrize(
    "name", ["two_unit_standby", "standby_inspection", "machine_repair", "bridge"]
)
def test_a_whole_model_is_a_component(name):
    model = system(
        f'x = {{ model = "{name}", up = "availability" }}\nv = {{ probability = 0.25 }}',
        'works = "x and v"',
    )
    for t in (None, 30):
        assert value(model, "up", t) == close(
            0.75 * value(derive.load(name), "availability", t), 1e-7
        )


def test_the_parameters_of_a_submodel_take_its_name():
    model = system('x = { model = "two_unit_standby", up = "availability" }', 'works = "x"')
    assert value(model.replace(lambda_x=0.1, G_x="det(2)"), "up") == close(
        1 / (0.2 + math.exp(-0.2))
    )


@pytest.mark.parametrize(
    ("components", "structure", "measure", "reason"),
    [
        (
            'a = { life = "weibull(2, 9)", repair = 1, count = 6, crew = "c" }',
            "a",
            "up",
            "all work.* ages",
        ),
        ('a = { life = "det(1)", repair = "det(1)", count = 2 }', "a", "up", "keep step"),
        (
            "a = { life = 1, test = 1 }\nb = { life = 1, test = 1.0000001 }",
            "a or b",
            "up",
            "common period",
        ),
        ("a = { life = 1, test = 1 }", "a", "up^2", "fixed times"),
        (
            'a = { life = 1, repair = 1, count = 30000, crew = "c" }',
            "a",
            "up",
            "more than 20,000 states",
        ),
    ],
)
def test_what_is_not_solved_is_refused(components, structure, measure, reason):
    model = system(
        components, f'works = "{structure}"', "crews = { c = 1 }" * ("crew" in components)
    )
    with pytest.raises(derive.NotApplicableError, match=reason):
        value(model, measure)


def test_a_default_measure_that_is_out_of_reach_is_left_out():
    model = system('a = { life = "weibull(2, 9)", repair = 1, count = 6 }', 'works = "a"')
    with pytest.warns(UserWarning, match="left out: mttf"):
        assert list(model.evaluate()) == [
            "availability",
            "unavailability",
            "mtbf",
            "mean_down_time",
        ]
