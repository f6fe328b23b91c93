"""Queues whose formulas hold a root, against Markov chains that are written from their descriptions.

Every general time has two exponential stages, so that a chain can count them.
"""

from __future__ import annotations

import math
import runpy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import lambertw

import derive
from derive.cli.main import main
from derive.errors import NotApplicableError, UnstableError
from derive.methods.levels.closed_forms import LevelDerivation
from derive.numeric.point import Point, SystemDescription
from derive.runtime.core.disc_zeros import disc_zeros

pytestmark = [
    pytest.mark.filterwarnings("error::derive.errors.TruncationWarning"),
    pytest.mark.filterwarnings("ignore::derive.errors.ModelWarning"),
]

LAMBDA, MU, ETA, THETA, Z, LEVELS = 0.7, 1.1, 0.3, 0.25, 0.6, 160
STAGES = {"A": 1.4, "G": 2.2, "H": 0.6}
# What the server does, the level, and the stage of the general time.
State = tuple[str, int, int]
Steps = Iterator[tuple[State, float]]


class Queue(NamedTuple):
    """`lowest` has the first level of each phase. The chain starts empty in `start`."""

    transitions: str
    lowest: dict[str, int]
    start: str
    steps: Callable[[str, int, int], Steps]


def renewal(served: Callable[[str, int], list[tuple[str, int, float]]], joined=None):
    """Arrivals after two stages, and exponential moves that leave the stage alone."""

    def steps(name: str, n: int, stage: int) -> Steps:
        after = joined(name, n) if joined else (name, n + 1)
        yield ((*after, 0) if stage else (name, n, 1)), STAGES["A"]
        yield from (((to, level, stage), rate) for to, level, rate in served(name, n))

    return steps


def poisson(served: Callable[[str, int], list[tuple[str, int, float]]], joined=None):
    def steps(name: str, n: int, _: int) -> Steps:
        yield (*(joined(name, n) if joined else (name, n + 1)), 0), LAMBDA
        yield from (((to, level, 0), rate) for to, level, rate in served(name, n))

    return steps


def servers(c: int):
    return lambda _, n: [("P", n - 1, min(n, c) * MU / 2)] if n else []


def up_to(b: int):
    return lambda _, n: [("P", max(n - b, 0), MU)] if n else []


def vacations(slow: float):
    def served(name: str, n: int):
        if name == "P":
            return [("P" if n > 1 else "V", n - 1, MU)]
        return [("V", n - 1, slow), ("P", n, THETA)] if n else []

    return served


def after_batch(n: int) -> tuple[str, int]:
    """The rule (2, 4): the server waits for two, and takes up to four of those who wait."""
    return ("I", n) if n < 2 else ("P", max(n - 4, 0))


def to_quorum(name: str, n: int) -> tuple[str, int]:
    return ("P", 0) if (name, n) == ("I", 1) else (name, n + 1)


def bulk_rule(name: str, n: int):
    return [(*after_batch(n), MU)] if name == "P" else []


def general_bulk(name: str, n: int, stage: int) -> Steps:
    yield (*to_quorum(name, n), stage), LAMBDA
    if name == "P":
        yield ((*after_batch(n), 0) if stage else (name, n, 1)), STAGES["G"]


def joining_batch(name: str, n: int, stage: int) -> Steps:
    yield (name, n + 1, stage), LAMBDA
    if n:
        yield ((name, max(n - 3, 0), 0) if stage else (name, n, 1)), STAGES["G"]


def general_vacations(name: str, n: int, stage: int) -> Steps:
    yield (name, n + 1, stage), LAMBDA
    if n:
        done = (name if n > 1 else "V", n - 1, 0)
        yield (done if stage else (name, n, 1)), STAGES["G" if name == "P" else "H"]
    if n and name == "V":
        yield ("P", n, 0), THETA


RISE = "P[n] -> P[n+1] : {0}, n >= 0\n"
BATCH = RISE + "P[n] -> P[0] : {1}, 1 <= n <= {2}\nP[n] -> P[n-{2}] : {1}, n > {2}"
SERVERS = RISE.format("A") + "P[n] -> P[n-1] : min(n, {}) mu / 2, n >= 1"
RULE = """I[0] -> I[1] : {0}
I[1] -> P[0] : {0}
P[n] -> P[n+1] : {0}, n >= 0
P[n] -> I[n] : {1}, 0 <= n <= 1
P[n] -> P[0] : {1}, 2 <= n <= 4
P[n] -> P[n-4] : {1}, n > 4"""
VACATIONS = """V[n] -> V[n+1] : {0}, n >= 0
V[n] -> P[n] : theta, n >= 1
P[n] -> P[n+1] : {0}, n >= 1
P[n] -> P[n-1] : {1}, n >= 2
P[1] -> V[0] : {1}"""
WORKING = VACATIONS + "\nV[n] -> V[n-1] : {2}, n >= 1"
ONE, TWO = {"P": 0}, {"P": 1, "V": 0}
QUEUES = {
    "GI/M/1": Queue(RISE.format("A") + "P[n] -> P[n-1] : mu, n >= 1", ONE, "P", renewal(up_to(1))),
    "GI/M/2": Queue(SERVERS.format(2), ONE, "P", renewal(servers(2))),
    "GI/M/5": Queue(SERVERS.format(5), ONE, "P", renewal(servers(5))),
    "GI/M/1 that speeds up": Queue(
        RISE.format("A") + "P[1] -> P[0] : eta\nP[n] -> P[n-1] : mu, n >= 2",
        ONE,
        "P",
        renewal(lambda _, n: [("P", n - 1, MU if n > 1 else ETA)] if n else []),
    ),
    "M/M^2/1": Queue(BATCH.format("lambda", "mu", 2), ONE, "P", poisson(up_to(2))),
    "M/M^5/1": Queue(BATCH.format("lambda", "mu", 5), ONE, "P", poisson(up_to(5))),
    "M/M^3/1 in numbers": Queue(BATCH.format(LAMBDA, MU, 3), ONE, "P", poisson(up_to(3))),
    "GI/M^3/1": Queue(BATCH.format("A", "mu", 3), ONE, "P", renewal(up_to(3))),
    "M/G^3/1": Queue(BATCH.format("lambda", "G", 3), ONE, "P", joining_batch),
    "M/M(2,4)/1": Queue(RULE.format("lambda", "mu"), ONE, "I", poisson(bulk_rule, to_quorum)),
    "GI/M(2,4)/1": Queue(RULE.format("A", "mu"), ONE, "I", renewal(bulk_rule, to_quorum)),
    "M/G(2,4)/1": Queue(RULE.format("lambda", "G"), ONE, "I", general_bulk),
    "GI/M/1/V": Queue(VACATIONS.format("A", "mu"), TWO, "V", renewal(vacations(0))),
    "M/M/1/WV": Queue(WORKING.format("lambda", "mu", "eta"), TWO, "V", poisson(vacations(ETA))),
    "GI/M/1/WV": Queue(WORKING.format("A", "mu", "eta"), TWO, "V", renewal(vacations(ETA))),
    "M/G/1/WV": Queue(WORKING.format("lambda", "G", "H"), TWO, "V", general_vacations),
}
WEIGHTS = {"L": "n", "second": "n^2", "Pz": "z^n"}


def text_of(queue: Queue) -> str:
    laws = [f'{x} = "erlang(2, {r})"' for x, r in STAGES.items() if f": {x}" in queue.transitions]
    sums = {
        name: " + ".join(f"sum({weight} {x}[n], n, {low}, inf)" for x, low in queue.lowest.items())
        for name, weight in WEIGHTS.items()
    }
    lines = [
        f"[parameters]\nlambda = {LAMBDA}\nmu = {MU}\neta = {ETA}\ntheta = {THETA}\nz = {Z}",
        *(["[laws]", *laws] if laws else []),
        f"[diagram]\nstart = \"{queue.start}[0]\"\ntransitions = '''\n{queue.transitions}\n'''",
        '[measures]\nlow = "P[1]"\nhigh = "P[7]"',
        *(f'{name} = "{text}"' for name, text in sums.items()),
    ]
    return "\n".join(lines)


def model_of(queue: Queue) -> derive.Model:
    return derive.loads(text_of(queue))


def chain_values(queue: Queue) -> dict[str, float]:
    states, rates = [(queue.start, 0, 0)], sparse.dok_array((5 * LEVELS, 5 * LEVELS))
    for i, state in enumerate(states):
        for target, rate in queue.steps(*state):
            if target[1] <= LEVELS and rate:
                states += [target] * (target not in states)
                rates[states.index(target), i] += rate
                rates[i, i] -= rate
    balance = rates.tolil()[: len(states), : len(states)]
    balance[0] = 1
    shares = spsolve(balance.tocsc(), np.eye(len(states))[0])

    def mean(weight: Callable[[int], float], names=queue.lowest) -> float:
        return sum(p * weight(s[1]) for s, p in zip(states, shares, strict=True) if s[0] in names)

    return {
        "L": mean(lambda n: n),
        "second": mean(lambda n: n * n),
        "Pz": mean(lambda n: Z**n),
        "low": mean(lambda n: n == 1, "P"),
        "high": mean(lambda n: n == 7, "P"),
    }


@pytest.mark.parametrize("name", QUEUES)
def test_the_formulas_agree_with_a_markov_chain(name: str) -> None:
    model, expected = model_of(QUEUES[name]), chain_values(QUEUES[name])
    derivation = LevelDerivation(model._record)
    point = Point(SystemDescription(model._record, []), model._setting)
    if name == "M/G/1/WV":
        del expected["second"], expected["high"]  # Their formulas are too long to derive.
    measures = model._record.measures
    found = {key: point(derivation.measure(measures[key]).value) for key in expected}
    assert found == pytest.approx(expected, rel=1e-8)


def test_the_mean_of_gi_m_1_is_that_of_the_textbooks() -> None:
    assert str(model_of(QUEUES["GI/M/1"]).formula("L")).splitlines()[:3] == [
        "L = rho / (1 - sigma)",
        "  where",
        "    sigma = root(A~(mu - mu x) - x, x, 0, 1)",
    ]


def test_working_vacations_need_only_a_square_root() -> None:
    shown = str(model_of(QUEUES["M/M/1/WV"]).formula("L"))
    assert "sqrt(" in shown
    assert "root(" not in shown


def test_fixed_arrivals_in_heavy_traffic() -> None:
    """With the load 1 / d, 1 - sigma is the y of d = -log(1 - y) / y."""
    d = -math.log1p(-1e-4) / 1e-4
    model = model_of(QUEUES["GI/M/1"]).replace(A=f"deterministic({d!r})", mu=1)
    assert model.evaluate("L")["L"] == pytest.approx(1e4 / d, rel=1e-9)


def test_an_unstable_queue_is_refused_with_its_load() -> None:
    with pytest.raises(UnstableError, match=r"mu mean\(A\)\) < 1"):
        model_of(QUEUES["GI/M/1"]).replace(A="deterministic(0.5)").evaluate("L")


def test_phases_that_return_are_refused() -> None:
    text = WORKING.format("A", "mu", "eta") + "\nP[n] -> V[n] : eta, n >= 1"
    with pytest.raises(NotApplicableError, match="the phases return to one another"):
        model_of(QUEUES["GI/M/1/WV"]._replace(transitions=text)).formula("L")


@pytest.mark.parametrize("b", [2, 3, 8, 29])
@pytest.mark.parametrize("load", [1e-6, 0.5, 0.9999])
def test_the_zeros_of_a_fixed_service_time(b: int, load: float) -> None:
    """Those of z^b = exp(b load (z - 1)) are values of Lambert's function."""
    units = np.exp(2j * np.pi * np.arange(1, b) / b)
    expected = -lambertw(-load * np.exp(-load) * units) / load
    found = disc_zeros(lambda z: z**b - np.exp(b * load * (z - 1)), b - 1)
    assert abs(found[:, None] - expected).min(axis=0).max() < 1e-13


@pytest.mark.parametrize("name", ["GI/M/2", "M/G(2,4)/1"])
def test_modules_and_derivations(name: str, tmp_path) -> None:
    text = text_of(QUEUES[name]).partition("[measures]")[0]
    (tmp_path / "m.toml").write_text(text + '[measures]\nL = "sum(n P[n], n, 0, inf)"')
    assert main(["python", str(tmp_path / "m.toml"), "-o", str(tmp_path / "m.py")]) == 0
    length = runpy.run_path(str(tmp_path / "m.py"))["L"]
    assert length() == pytest.approx(chain_values(QUEUES[name])["L"], rel=1e-9)
    assert main(["latex", str(tmp_path / "m.toml"), "-o", str(tmp_path / "m.tex")]) == 0
    assert ("Tak" if name == "GI/M/2" else "Rouch") in (tmp_path / "m.tex").read_text()
