"""Seeded models whose general clocks overlap, each with answers that are found another way."""

import itertools
import math
import random
import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg

import derive
from derive.errors import DeriveError


class Trial(NamedTuple):
    """`exact` has the value and its own error by measure and time, where None is the long run."""

    model: derive.Model
    exact: dict
    about: str


def file_text(laws, arrows, start, measures):
    lines = ["[laws]", *(f'{name} = "{law}"' for name, law in laws.items())]
    lines += ["[diagram]", f'start = "{start}"', 'transitions = """', *arrows, '"""', "[measures]"]
    return "\n".join([*lines, *(f'{n} = "{m}"' for n, m in measures.items())])


def built(*parts):
    return derive.loads(file_text(*parts))


def own_crews(units):
    """Independent units, each a life and a repair. `down` is the probability that all are."""
    laws, arrows = {}, []
    for k, (life, repair) in enumerate(units):
        laws |= {f"F{k}": life, f"G{k}": repair}
    for state in itertools.product("ud", repeat=len(units)):
        for k, own in enumerate(state):
            target = "".join((*state[:k], "du"[own == "d"], *state[k + 1 :]))
            arrows.append(f"S{''.join(state)} -> S{target} : {'FG'[own == 'd']}{k}")
    return built(
        laws, arrows, "S" + "u" * len(units), {"down": f"probability(S{'d' * len(units)})"}
    )


def independent(units, times):
    exact = {}
    for t in times:
        grid = {} if t is None else {"t": [t]}
        rows = [own_crews([unit]).sweep(grid, "down", errors=True)[0] for unit in units]
        value = math.prod(row["down"] for row in rows)
        upper = math.prod(row["down"] * (1 + 1e-10) + row.get("down_error", 0) for row in rows)
        exact["down", t] = value, upper - value
    return Trial(own_crews(units), exact, str(units))


def any_law(rng, scale, kinds):
    shape, m = rng.choice([0.5, 0.7, 1.3, 1.5, 2, 2.5, 3.5]), max(round(float(f"{scale:.2g}")), 1)
    return {
        "weibull": f"weibull({shape}, {m})",
        "lognormal": f"lognormal({math.log(m):.3f}, {rng.choice([0.2, 0.5, 1])})",
        "gamma": f"gamma({shape}, {shape / m:.4g})",
        "exponential": f"exponential({1 / m:.4g})",
        "fixed": f"deterministic({m})",
        "uniform": f"uniform({m / 2}, {m * 1.5})",
        "shifted": f"shifted(weibull({shape}, {m}), {m / 2})",
        "two times": f"discrete(0.3, {m}, 0.7, {2 * m})",
    }[rng.choice(kinds)]


SMOOTH = ["weibull", "weibull", "lognormal", "gamma", "exponential"]
SHARP = ["fixed", "fixed", "uniform", "shifted", "two times"]


def independent_trial(seed, count):
    rng = random.Random(f"{seed} {count}")
    life = rng.choice([20, 50, 100, 1000])
    units = [
        (
            any_law(rng, life * rng.uniform(0.5, 2), SMOOTH * 2 + ["fixed"] * (k == 0)),
            any_law(rng, rng.uniform(1, 10), SMOOTH + SHARP),
        )
        for k in range(count)
    ]
    t = round(
        life * rng.choice([0.1, 0.5, 1, 3, 10]) * rng.uniform(0.7, 1.3), rng.choice([0, 0, 1])
    )
    return independent(units, [None, t])


def phase_chain(stages, arrows, start, absorbing=()):
    """The generator over states and the stages of Erlang clocks. A stage stays while it is paused."""
    running = {state: {c for s, _, c, _, _ in arrows if s == state and c} for state, *_ in arrows}
    states, rates = [(start, (0,) * len(stages))], {}
    for i, (state, phases) in enumerate(states):
        ages, onward = dict(zip(stages, phases, strict=True)), []
        for clock in running[state] if state not in absorbing else ():
            if ages[clock] + 1 < stages[clock][0]:
                onward.append((state, ages | {clock: ages[clock] + 1}, stages[clock][1]))
        for source, target, clock, rate, paused in arrows:
            is_due = not clock or ages[clock] + 1 == stages[clock][0]
            if source == state and state not in absorbing and is_due:
                lost = {clock, *(running[state] - running[target] - {paused})} - {None}
                onward.append((target, ages | dict.fromkeys(lost, 0), rate or stages[clock][1]))
        for target, later, rate in onward:
            if (key := (target, tuple(later.values()))) not in states:
                states.append(key)
            rates[i, states.index(key)] = rates.get((i, states.index(key)), 0) + rate
    generator = np.zeros((len(states),) * 2)
    for place, rate in rates.items():
        generator[place] += rate
    return [state for state, _ in states], generator - np.diag(generator.sum(axis=1))


def erlang_hazard(k, rate):
    terms = " + ".join(f"({rate} x)^{n} / {math.factorial(n)}" for n in range(1, k))
    return f"hazard({rate} ({rate} x)^{k - 1} / {math.factorial(k - 1)} / (1 + {terms}))"


def hazard_trial(seed):
    """A ring of up to ten states with chords, whose three Erlang clocks are given by their hazards."""
    rng = random.Random(seed)
    names = [f"S{i}" for i in range(rng.randint(4, 10))]
    stages = {c: (rng.randint(2, 4), round(10 ** rng.uniform(-1, 0.5), 2)) for c in "FGH"}
    running = {state: rng.sample("FGH", rng.choice([1, 2, 2, 3])) for state in names}
    arrows = []
    for i, state in enumerate(names):
        for k, clock in enumerate([*running[state], *[None] * rng.randint(0, 1)]):
            target = rng.choice(names) if k else names[(i + 1) % len(names)]
            pausable = sorted(set(running[state]) - set(running[target]) - {clock})
            paused = pausable[0] if pausable and rng.random() < 0.4 else None
            arrows.append((state, target, clock, 0 if clock else rng.choice([0.05, 0.5]), paused))
    lines = [f"{a} -> {b} : {c or rate}{f' pause {p}' if p else ''}" for a, b, c, rate, p in arrows]
    last, t = names[-1], rng.choice([10, 30, 100])
    measures = {"last": f"probability({last})", "first": f"mean_time_to({last})"}
    model = built({c: erlang_hazard(*own) for c, own in stages.items()}, lines, "S0", measures)
    states, generator = phase_chain(stages, arrows, "S0")
    counted = np.array(states) == last
    exact = {("last", x): linalg.expm(generator * (x or 1e5))[0] @ counted for x in (t, None)}
    states, generator = phase_chain(stages, arrows, "S0", [last])
    alive = np.array(states) != last
    exact["first", None] = np.linalg.solve(-generator[alive][:, alive], np.ones(alive.sum()))[0]
    return Trial(model, {key: (x, 1e-9 * x + 1e-15) for key, x in exact.items()}, "; ".join(lines))


def two_servers(rate, time, room):
    """M/D/2 with so much room that it is all but infinite, against Crommelin's chain.

    One service time later, those in service have gone and all others remain.
    """
    arrows = [f"Empty -> A : {rate}", f"A -> N2 : {rate}", f"B -> N2 : {rate}"]
    arrows += ["A -> Empty : G", "B -> Empty : H", "N2 -> B : G", "N2 -> A : H"]
    for n in range(2, room):
        arrows += [f"N{n} -> N{n + 1} : {rate}", *(f"N{n + 1} -> N{n} : {c}" for c in "GH")]
    laws = dict.fromkeys("GH", f"deterministic({time})")
    arriving = [math.exp(-rate * time) * (rate * time) ** k / math.factorial(k) for k in range(60)]
    step = np.array([([0] * max(n - 2, 0) + arriving)[:60] for n in range(60)])
    steady = np.linalg.matrix_power(step / step.sum(axis=1)[:, None], 4096)[0]
    model = built(laws, arrows, "Empty", {"three": "probability(N3)"})
    return Trial(model, {("three", None): (steady[3], 1e-9 * steady[3])}, "M/D/2")


def outcome(trial, measure, t):
    """Whether the value "meets" 1e-6, "warns" or is "refused"; "broken" if it is outside its error."""
    exact, doubt = trial.exact[measure, t]
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            (row,) = trial.model.sweep({} if t is None else {"t": [t]}, measure, errors=True)
        except DeriveError:
            return "refused"
    error = row.get(f"{measure}_error", 1e-9 * exact)
    if abs(row[measure] - exact) > error + doubt:
        return "broken"
    is_met = error <= 1e-6 * abs(row[measure]) or error < 1e-290
    return "meets" if is_met else "warns" if caught else "broken"
