"""Single-server queues twice over: as diagrams, and as Markov chains of Erlang stages.

Each chain is written from the description of its queue, and uses nothing of the package.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

LAMBDA, ALPHA, THETA, P, Z = 0.15, 0.4, 1.5, 0.3, 0.6
# Each law has two stages of this rate.
STAGES = {"B": 4.0, "C": 5.0, "G": 6.0, "D": 7.0, "V": 2.5}
SINGLE = {1: 1.0}
GEOMETRIC = {k: 0.6 * 0.4 ** (k - 1) for k in range(1, 32)}
_LEVELS = 110

# What the server does, the stage of that, and the stage of a service that waits.
Server = tuple[str, int, int]
Step = tuple[int, Server, float]
IDLE: Server = ("I", 0, 0)


class Queue(NamedTuple):
    """`lowest` has the first level of each phase. `arrivals` are the diagram's, as source and target."""

    transitions: str
    lowest: dict[str, int]
    arrivals: dict[str, str]
    ended: Callable[[str, int, int], list[Step]]
    others: Callable[[int, Server], list[Step]] = lambda n, server: []
    woken: Callable[[int], Server] = lambda n: ("B", 0, 0)


def new(name: str, waiting: int = 0) -> Server:
    return name, 0, waiting


def next_one(n: int, share: float = 1.0) -> list[Step]:
    return [(n, new("B") if n else IDLE, share)]


def breaking(into: str) -> Callable[[int, Server], list[Step]]:
    return lambda n, server: [(n, new(into, server[1]), ALPHA)] if server[0] == "B" else []


def _resumed(name: str, n: int, waiting: int) -> list[Step]:
    if name == "D":
        return [(n, new("G", waiting), 1)]
    return next_one(n - 1) if name == "B" else [(n, ("B", waiting, 0), 1)]


def _optional(name: str, n: int, _: int) -> list[Step]:
    return [(n, new("C"), P), *next_one(n - 1, 1 - P)] if name == "B" else next_one(n - 1)


def _bernoulli(name: str, n: int, _: int) -> list[Step]:
    return [(n - 1, new("V"), P), *next_one(n - 1, 1 - P)] if name == "B" else next_one(n)


def _both(name: str, n: int, waiting: int) -> list[Step]:
    if name == "G":
        return [(n, ("B", waiting, 0), 1)]
    n -= name == "B"
    return [(n, new("B" if n else "V"), 1)]


_ENDS = "S[1] -> I : B\nS[n] -> S[n-1] : B, n >= 2\n"
_SOME_END = "S[1] -> I : B with 1 - p\nS[n] -> S[n-1] : B with 1 - p, n >= 2\n"
_WAKES = {"I": "S"}

QUEUES = {
    "plain": Queue(_ENDS, {"S": 1}, _WAKES, _resumed),
    "resumed": Queue(
        _ENDS + "S[n] -> R[n] : alpha pause B, n >= 1\nR[n] -> S[n] : G, n >= 1",
        {"S": 1, "R": 1},
        _WAKES,
        _resumed,
        breaking("G"),
    ),
    "repeated": Queue(
        _ENDS + "S[n] -> R[n] : alpha, n >= 1\nR[n] -> S[n] : G, n >= 1",
        {"S": 1, "R": 1},
        _WAKES,
        lambda name, n, _: next_one(n - (name == "B")),
        breaking("G"),
    ),
    "resumed or repeated": Queue(
        _ENDS + "S[n] -> R[n] : alpha pause B, n >= 1\nR[n] -> S[n] : G with 1 - p, n >= 1\n"
        "R[n] -> S[n] : G with p restart B, n >= 1",
        {"S": 1, "R": 1},
        _WAKES,
        lambda name, n, waiting: (
            next_one(n - 1) if name == "B" else [(n, ("B", waiting, 0), 1 - P), *next_one(n, P)]
        ),
        breaking("G"),
    ),
    "delayed repair": Queue(
        _ENDS + "S[n] -> W[n] : alpha pause B, n >= 1\nW[n] -> R[n] : D, n >= 1\n"
        "R[n] -> S[n] : G, n >= 1",
        {"S": 1, "W": 1, "R": 1},
        _WAKES,
        _resumed,
        breaking("D"),
    ),
    "set-up": Queue(
        _ENDS + "U[n] -> S[n] : V, n >= 1",
        {"S": 1, "U": 1},
        {"I": "U"},
        lambda name, n, _: next_one(n - (name == "B")),
        woken=lambda n: new("V"),
    ),
    "optional service": Queue(
        _SOME_END + "S[n] -> U[n] : B with p, n >= 1\nU[1] -> I : C\nU[n] -> S[n-1] : C, n >= 2",
        {"S": 1, "U": 1},
        _WAKES,
        _optional,
    ),
    "Bernoulli vacations": Queue(
        _SOME_END + "S[n] -> A[n-1] : B with p, n >= 1\nA[0] -> I : V\nA[n] -> S[n] : V, n >= 1",
        {"S": 1, "A": 0},
        _WAKES,
        _bernoulli,
    ),
    "feedback": Queue(
        _SOME_END + "S[n] -> S[n] : B with p, n >= 1",
        {"S": 1},
        _WAKES,
        lambda _, n, __: [*next_one(n, P), *next_one(n - 1, 1 - P)],
    ),
    "breakdowns and vacations": Queue(
        "S[1] -> A[0] : B\nS[n] -> S[n-1] : B, n >= 2\nS[n] -> R[n] : alpha pause B, n >= 1\n"
        "R[n] -> S[n] : G, n >= 1\nA[0] -> A[0] : V\nA[n] -> S[n] : V, n >= 1",
        {"S": 1, "R": 1, "A": 0},
        {},
        _both,
        breaking("G"),
        lambda n: new("V"),
    ),
    "N-policy": Queue(
        "S[1] -> W[0] : B\nS[n] -> S[n-1] : B, n >= 2",
        {"S": 1},
        {"W": "S"},
        _resumed,
        woken=lambda n: new("B") if n >= 3 else IDLE,
    ),
    "constant retrials": Queue(
        "S[n] -> O[n-1] : B, n >= 1\nO[n] -> S[n] : theta, n >= 1",
        {"S": 1, "O": 0},
        {"O": "S"},
        lambda _, n, __: [(n - 1, IDLE, 1)],
        lambda n, server: [(n, new("B"), THETA)] if n and server == IDLE else [],
    ),
    "general retrials": Queue(
        "S[n] -> O[n-1] : B, n >= 1\nO[n] -> S[n] : V, n >= 1",
        {"S": 1, "O": 0},
        {"O": "S"},
        lambda _, n, __: [(n - 1, IDLE, 1)],
        lambda n, server: (
            [(n, new("B") if server[1] else ("I", 1, 0), STAGES["V"])]
            if n and server[0] == "I"
            else []
        ),
    ),
}


def model_text(queue: Queue, batches: bool) -> str:
    """The level is the number in the system."""
    k, rate, sizes = ("k", "lambda mass(X, k)", ", k >= 1") if batches else ("1", "lambda", "")
    lines = [queue.transitions]
    for phase, low in queue.lowest.items():
        target = queue.arrivals.get(phase, phase)
        lines.append(f"{phase}[n] -> {target}[n+{k}] : {rate}, n >= {low}{sizes}")
    sums = [f"sum(WEIGHT {phase}[n], n, {low}, inf)" for phase, low in queue.lowest.items()]
    start, empty = "S[1]", ""
    if "I" in queue.arrivals:
        lines.append(f"I -> {queue.arrivals['I']}[{k}] : {rate}{sizes}")
        empty = "I + "
    if "W" in queue.arrivals:
        sums.append("sum(WEIGHT W[n], n, 0, N - 1)")
        if batches:
            lines.append(f"W[n] -> W[n+k] : {rate}, 0 <= n <= N - 2, 1 <= k <= N - 1 - n")
            lines.append(f"W[n] -> S[n+k] : {rate}, 0 <= n <= N - 1, k >= N - n")
        else:
            lines += ["W[n] -> W[n+1] : lambda, 0 <= n <= N - 2", "W[N-1] -> S[N] : lambda"]
    diagram, total = "\n".join(lines), " + ".join(sums)
    values = {"lambda": LAMBDA, "alpha": ALPHA, "theta": THETA, "p": P, "N": 3}
    words = set(diagram.replace(",", " ").replace(")", " ").split())
    laws = {name: f"erlang(2, {rate})" for name, rate in STAGES.items() if name in words}
    laws |= {"X": "geometric(0.6)"} if batches else {}
    return "\n".join(
        [
            f"[parameters]\nz = {Z}",
            *(f"{name} = {value}" for name, value in values.items() if name in words),
            "[laws]",
            *(f'{name} = "{law}"' for name, law in laws.items()),
            f'[diagram]\nstart = "{start}"\ntransitions = """\n{diagram}\n"""\n[measures]',
            f'Pz = "{empty}{total.replace("WEIGHT", "z^n")}"',
            f'L = "{total.replace("WEIGHT", "n")}"',
            'Sz = "sum(z^n S[n], n, 1, inf)"',
        ]
    )


def _steps(queue: Queue, sizes: dict[int, float], n: int, server: Server) -> Iterator[Step]:
    name, stage, waiting = server
    for k, mass in sizes.items():
        yield n + k, queue.woken(n + k) if name == "I" else server, LAMBDA * mass
    yield from queue.others(n, server)
    if name != "I" and not stage:
        yield n, (name, 1, waiting), STAGES[name]
    elif name != "I":
        for level, after, share in queue.ended(name, n, waiting):
            yield level, after, share * STAGES[name]


def chain_values(queue: Queue, sizes: dict[int, float]) -> dict[str, float]:
    states: list[tuple[int, Server]] = [(1, new("B"))]
    number: dict[Hashable, int] = {states[0]: 0}
    entries = []
    for i, state in enumerate(states):
        for level, server, rate in _steps(queue, sizes, *state):
            if level <= _LEVELS:
                if (level, server) not in number:
                    number[level, server] = len(states)
                    states.append((level, server))
                entries += [(rate, number[level, server], i), (-rate, i, i)]
    rates, rows, columns = zip(*entries, strict=True)
    balance = sparse.csc_matrix((rates, (rows, columns)))
    weights = np.append(1, spsolve(balance[1:, 1:], -balance[1:, 0].toarray().ravel()))
    pairs = list(zip(states, weights / weights.sum(), strict=True))
    return {
        "Pz": sum(Z**n * p for (n, _), p in pairs),
        "L": sum(n * p for (n, _), p in pairs),
        "Sz": sum(Z**n * p for (n, server), p in pairs if server[0] == "B"),
    }
