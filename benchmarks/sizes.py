"""Long-run numbers of ranged models at large sizes, each in a process of its own."""

from __future__ import annotations

import json
import math
import resource
import subprocess
import sys
import time
from collections.abc import Iterator

import derive
from tests.support.sized_models import BUFFER, WORKSHOP

_MACHINES = {"S": 0, "lambda": 0.1, "mu": 0.5}
# The model, its changes, and a measure with its value by a hand formula. The waits are those of
# Pollaczek and Khinchine. With a repairman for each machine, the number that have failed is binomial.
CASES: dict[str, tuple[str, dict[str, object], str, float]] = {
    "M/D/1/N, N = 1,000": (BUFFER, {"N": 1000}, "wait", 2.0),
    "M/G/1/N, N = 1,000, Weibull": (BUFFER, {"N": 1000, "G": "weibull(0.5, 0.5)"}, "wait", 12.0),
    **{
        f"machine repair, {n:,} machines": (WORKSHOP, _MACHINES | {"M": n, "R": n}, "failed", n / 6)
        for n in (1_000, 10_000, 40_000)
    },
}


def measure(case: str) -> dict[str, float]:
    text, changes, name, expected = CASES[case]
    loads = derive.loads
    began = time.process_time()
    model = loads(text).replace(changes)
    read = time.process_time()
    value = model.evaluate()[name]
    solved = time.process_time()
    assert math.isclose(value, expected, rel_tol=1e-8), (case, value)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return {"reading": read - began, "solving": solved - read, "megabytes": megabytes}


def rows() -> Iterator[list[str]]:
    yield ["model", "reading (s)", "solving (s)", "peak MB"]
    for case in CASES:
        command = [sys.executable, "-m", "benchmarks.sizes", case]
        found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        yield [
            case,
            f"{found['reading']:.1f}",
            f"{found['solving']:.1f}",
            f"{found['megabytes']:.0f}",
        ]


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
