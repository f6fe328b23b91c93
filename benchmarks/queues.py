"""Queues at heavy loads by the matrix-geometric solution: processor time, and the error."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path

import derive

SERVERS = '''
[parameters]
lambda = 99
mu = 1
c = 100

[diagram]
start = "P[0]"
transitions = """
P[n] -> P[n+1] : lambda, n >= 0
P[n] -> P[n-1] : min(n, c) mu, n >= 1
"""

[measures]
wait = "sum(P[n], n, c, inf)"
'''

# Erlang service with its stages written as states, so that no closed form is taken.
STAGES = '''
[parameters]
lambda = 0.99
K = 200

[diagram]
start = "Idle"
transitions = """
Idle -> S[1,1] : lambda
S[n,i] -> S[n+1,i] : lambda, n >= 1, 1 <= i <= K
S[n,i] -> S[n,i+1] : K, n >= 1, 1 <= i < K
S[n,K] -> S[n-1,1] : K, n >= 2
S[1,K] -> Idle : K
"""

[measures]
length = "sum(sum(n S[n,i], i, 1, K), n, 1, inf)"
'''
LOADS = "0.5", "0.9", "0.99", "0.999", "0.9999"


def erlang_delay(c: int, a: Fraction) -> float:
    """Erlang's C, from the recursion for his B in 40 digits."""
    import mpmath as mp

    with mp.workdps(40):
        offered, loss = mp.mpf(a.numerator) / a.denominator, mp.mpf(1)
        for k in range(1, c + 1):
            loss = offered * loss / (k + offered * loss)
        return float(c * loss / (c - offered + offered * loss))


def rows(folder: Path) -> Iterator[list[str]]:
    """Each time is that of reading the file and solving it, once the modules are imported."""
    servers, stages = folder / "servers.toml", folder / "stages.toml"
    servers.write_text(SERVERS)
    stages.write_text(STAGES)

    def delay(c: int, a: Fraction) -> float:
        return derive.load(servers).replace(c=c, lambda_=a).evaluate("wait")["wait"]

    def length(rho: Fraction) -> float:
        return derive.load(stages).replace(lambda_=rho).evaluate("length")["length"]

    def least_servers() -> float:
        with warnings.catch_warnings(action="ignore"):
            model, over = derive.load(servers), {"c": "1:200:1"}
            (best,) = model.optimize("c", over, maximize=False, subject_to="wait <= 0.2")
        return float(best["c"])

    delay(40, Fraction(30))
    yield ["model", "load", "time", "relative error"]
    for c, loads in ((1000, LOADS), (10_000, ["0.999"])):
        for load in loads:
            a = c * Fraction(load)
            yield _row(f"M/M/c, c = {c:,}", load, partial(delay, c, a), erlang_delay(c, a))
    for load in LOADS:
        rho = Fraction(load)
        mean = rho + rho**2 * Fraction(201, 200) / (2 * (1 - rho))  # Pollaczek and Khinchine.
        yield _row("200 phases of service", load, partial(length, rho), float(mean))
    least = next(c for c in range(100, 201) if erlang_delay(c, Fraction(99)) <= 0.2)
    yield _row("the least c of 1 to 200, with lambda = 99", "", least_servers, least)


def _row(name: str, load: str, solve: Callable[[], float], exact: float) -> list[str]:
    begun = time.process_time()
    value = solve()
    return [name, load, f"{time.process_time() - begun:.2f} s", f"{abs(value / exact - 1):.0e}"]
