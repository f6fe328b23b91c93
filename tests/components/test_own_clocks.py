"""Wearing lives, idle time and priorities, against hand formulas and a chain of every unit's phase."""

import math
import random
from typing import NamedTuple

import numpy as np
import pytest
from scipy import linalg

import derive
from derive.errors import DeriveError

SURE = 0.9999


def system(components, structure, head=""):
    return derive.loads(f"{head}\n[components]\n{components}\n[system]\n{structure}")


def by_formula(model, text):
    formula = model.formula(text, laws="default").expression
    return float(formula)


def value(model, text, at=None):
    return model.evaluate(text, at=at)[text]


class Part(NamedTuple):
    """A life and a repair are each a number of stages with their rate."""

    life: tuple
    repair: tuple
    count: int
    needed: int
    is_cold: bool
    priority: int

    def text(self):
        life, repair = (f'"erlang({k}, {rate})"' if k > 1 else rate for k, rate in self[:2])
        keys = f"life = {life}, repair = {repair}, count = {self.count}, needed = {self.needed}"
        return (
            f'{{ {keys}, crew = "c", priority = {self.priority}{", standby = 0" * self.is_cold} }}'
        )


def unit_chain(parts, least, crew, is_idle):
    """A state has the stage of each unit, the working ones in the order of their return, and the
    failed ones in the order of failure. The system needs `least` of its parts.
    """
    owner = [i for i, part in enumerate(parts) for _ in range(part.count)]

    def is_up(working):
        counts = [sum(owner[u] == i for u in working) for i in range(len(parts))]
        return sum(n >= part.needed for n, part in zip(counts, parts, strict=True)) >= least

    def moves(stages, working, failed):
        def staged(unit, stage):
            return (*stages[:unit], stage, *stages[unit + 1 :])

        for i, part in enumerate(parts if is_up(working) or not is_idle else ()):
            own = [u for u in working if owner[u] == i]
            for u in own[: part.needed] if part.is_cold else own:
                if stages[u] + 1 < part.life[0]:
                    yield (staged(u, stages[u] + 1), working, failed), part.life[1]
                else:
                    rest = tuple(v for v in working if v != u)
                    yield (staged(u, 0), rest, (*failed, u)), part.life[1]
        for u in sorted(failed, key=lambda v: parts[owner[v]].priority)[:crew]:
            k, rate = parts[owner[u]].repair
            if stages[u] + 1 < k:
                yield (staged(u, stages[u] + 1), working, failed), rate
            else:
                back = tuple(sorted((*working, u), key=owner.__getitem__))
                yield (staged(u, 0), back, tuple(v for v in failed if v != u)), rate

    states = [((0,) * len(owner), tuple(range(len(owner))), ())]
    index, links = {states[0]: 0}, []
    for source in states:
        for target, rate in moves(*source):
            if target not in index:
                index[target] = len(states)
                states.append(target)
            links.append((index[source], index[target], rate))
    rates = np.zeros((len(states), len(states)))
    for i, j, rate in links:
        rates[i, j] += rate
    return rates - np.diag(rates.sum(axis=1)), np.array([is_up(state[1]) for state in states])


def random_system(seed):
    rng = random.Random(seed)
    counts = rng.choice([(2, 1), (1, 2), (1, 1, 1), (3,), (2, 2), (1, 2, 1)])
    parts = [
        Part(
            (rng.choice([1, 2] if sum(counts) < 4 or n == 1 else [1]), rng.choice([0.3, 0.5, 0.7])),
            (rng.choice([1, 2]), rng.choice([0.9, 1.5, 2.0])),
            n,
            rng.randint(1, n),
            rng.random() < 0.3,
            rng.randint(1, 2),
        )
        for n in counts
    ]
    least, crew, is_idle = rng.randint(1, len(parts)), rng.randint(1, 2), rng.random() < 0.5
    names = "xyz"[: len(parts)]
    model = system(
        "\n".join(f"{name} = {part.text()}" for name, part in zip(names, parts, strict=True)),
        f'works = "at_least({least}, {", ".join(names)})"\ncrews = {{ c = {crew} }}\n'
        f"idle_when_down = {str(is_idle).lower()}",
    )
    return model, *unit_chain(parts, least, crew, is_idle)


def settled(generator):
    equations = np.vstack([generator.T[1:], np.ones(len(generator))])
    return np.linalg.solve(equations, np.eye(len(generator))[-1])


@pytest.mark.parametrize("seed", range(16))
def test_the_numbers_are_those_of_a_chain_of_every_unit(seed):
    model, generator, up = random_system(seed)
    shares = settled(generator)
    expected = {
        "probability(up)": shares[up].sum(),
        "frequency(up -> down)": shares[up] @ generator[up][:, ~up].sum(axis=1),
        "mean_time_to(down)": np.linalg.solve(-generator[up][:, up], np.ones(up.sum()))[0],
    }
    assert model.evaluate(*expected) == pytest.approx(expected, rel=1e-7)
    early = linalg.expm(3 * generator)[0, up].sum()
    assert value(model, "probability(up)", at=3) == pytest.approx(early, rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_simulation_follows_priorities_and_idle_time(seed):
    model, generator, up = random_system(seed)
    (row,) = model.simulate("probability(up)", runs=400, horizon=200, confidence=SURE)
    assert row["low"] <= settled(generator)[up].sum() <= row["high"]


RANKED = """
a = { life = 0.2, repair = "G", crew = "c", priority = 1 }
b = { life = 0.4, repair = "H", crew = "c", priority = 2 }
"""


def test_an_interrupted_repair_is_resumed():
    """The urgent unit never waits. With a fixed repair of the other, a restart would show."""
    laws = '[laws]\nG = "deterministic(1)"\nH = "deterministic(2.5)"'
    urgent = system(RANKED, 'works = "a and (b or not b)"\ncrews = { c = 1 }', laws)
    assert by_formula(urgent, "probability(up)") == pytest.approx(1 / 1.2)
    # The crew works on b for a mean of 2.5 after each failure, whenever it does not work on a.
    model = system(RANKED, 'works = "b and (a or not a)"\ncrews = { c = 1 }', laws)
    waits = (1 - math.exp(-0.4)) / 0.4
    found_busy = 0.2 * (1 - waits) / (0.6 - 0.2 * math.exp(-0.4))
    down = found_busy + 2.5 * 1.2
    assert by_formula(model, "probability(up)") == pytest.approx(2.5 / (2.5 + down))
    (row,) = model.simulate("probability(up)", runs=400, confidence=SURE)
    assert row["low"] <= 2.5 / (2.5 + down) <= row["high"]


def test_an_idle_series_system_needs_only_its_means():
    components = "\n".join(
        f'u{i} = {{ life = "weibull(2, {10 * i})", repair = "uniform(0, {i})", crew = "c" }}'
        for i in range(1, 13)
    )
    works = " and ".join(f"u{i}" for i in range(1, 13))
    model = system(components, f'works = "{works}"\nidle_when_down = true\ncrews = {{ c = 1 }}')
    up = 1 / (1 + 12 * 0.5 / (10 * math.gamma(1.5)))
    failures = up * sum(1 / (10 * i * math.gamma(1.5)) for i in range(1, 13))
    mttf = math.gamma(1.5) / math.hypot(*(0.1 / i for i in range(1, 13)))
    expected = {"probability(up)": up, "frequency(up -> down)": failures, "mttf": mttf}
    assert model.evaluate(*expected) == pytest.approx(expected, rel=1e-8)
    assert by_formula(model, "probability(up)") == pytest.approx(up)


def test_lives_that_end_together_have_no_formula():
    model = system(
        'a = { life = "det(3)", repair = 1, count = 2, needed = 2 }',
        'works = "a"\nidle_when_down = true',
    )
    with pytest.raises(derive.NotApplicableError, match="end together"):
        model.formula("probability(up)", laws="default")
    (row,) = model.simulate("probability(up)", runs=200, confidence=SURE)
    assert row["low"] <= 3 / 4.5 <= row["high"]


def test_a_model_keeps_its_pauses_as_a_component(tmp_path):
    (tmp_path / "part.toml").write_text(
        '[laws]\nG = "erlang(3, 1)"\n[diagram]\nstart = "U"\n'
        'transitions = """\nU -> D : 0.5\nD -> U : G\nD -> B : 2 pause G\nB -> D : 4\n"""\n'
    )
    (tmp_path / "whole.toml").write_text(
        '[components]\nx = { model = "part.toml", up = "probability(U)" }\n[system]\nworks = "x"'
    )
    model, up = derive.load(tmp_path / "whole.toml"), 2 / (2 + 3 * 1.5)
    assert value(model, "probability(up)") == pytest.approx(up)
    assert by_formula(model, "probability(up)") == pytest.approx(up)
    (row,) = model.simulate("probability(up)", runs=200, confidence=SURE)
    assert row["low"] <= up <= row["high"]


@pytest.mark.parametrize(
    ("components", "cause"),
    [
        ("a = { life = 1, repair = 1, priority = 1 }", "needs crew too"),
        ('a = { life = 1, repair = 1, crew = "c", priority = 0 }', "whole number from 1"),
        (
            'a = { life = 1, repair = 1, crew = "c", priority = 2 }\n'
            'b = { life = 1, repair = 1, crew = "c" }',
            "b has no priority, but a has one",
        ),
    ],
)
def test_a_wrong_priority_is_refused(components, cause):
    with pytest.raises(DeriveError, match=cause):
        system(components, 'works = "a"\ncrews = { c = 1 }')
