"""Generated functions against dense linear algebra, and whole commands against their yardsticks."""

from __future__ import annotations

import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import expm

import derive
from benchmarks import families
from derive.model.systems import Diagram
from derive.numeric.point import Point, SystemDescription
from tests.support.small_chains import write_small_chains

_UP = np.arange(14) < 8


def fastest(work: Callable[[], object], repeat: int = 7) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeat))


def generator(**changes: float) -> Any:
    """The 14-state system's matrix of rates."""
    model = derive.load("standby_inspection_diagram").replace(changes)
    assert isinstance(model._record.system, Diagram)
    system: Any = Point(SystemDescription(model._record, []), model._setting).system
    matrix = np.zeros((14, 14))
    for move in system.moves:
        matrix[int(move.source[1:]), int(move.target[1:])] += move.weight
    return matrix - np.diag(matrix.sum(axis=1))


def function_rows() -> Iterator[list[str]]:
    yield ["work", "model", "derive (ms)", "yardstick (ms)", "ratio"]
    rng = np.random.default_rng(0)
    defaults = derive.load("standby_inspection").parameters
    rates = [name for name in defaults if name[-1] in "12" and name[0] != "p"]
    points = {name: float(defaults[name] or 0) * rng.uniform(0.5, 1.5, 100_000) for name in rates}
    # The generator is linear in the rates. Only the solution is timed, not building the matrices.
    base = generator()
    slopes = {name: (generator(**{name: float(defaults[name] or 0) + 1}) - base) for name in rates}
    matrices = base + sum(
        (points[n] - float(defaults[n] or 0))[:, None, None] * slopes[n] for n in rates
    )
    balance = np.ascontiguousarray(matrices.transpose(0, 2, 1))
    balance[:, 0, :] = 1
    right, times = np.eye(14)[:, :1], np.linspace(0, 100, 1000)

    def by_solve() -> Any:
        return np.linalg.solve(balance, right)[:, :, 0] @ _UP

    def by_expm() -> Any:
        return np.array([expm(base * t)[0] @ _UP for t in times])

    for name in ("standby_inspection", "standby_inspection_diagram"):
        module: dict[str, Any] = {}
        exec(derive.load(name).python(), module)
        cases = [
            (
                "long run, 100,000 points of 10 rates, against `numpy.linalg.solve`",
                partial(module["availability"], **points),
                by_solve,
            ),
            (
                "1,000 times, against `scipy.linalg.expm`",
                partial(module["availability_at"], times),
                by_expm,
            ),
        ]
        for work, own, yardstick in cases:
            assert np.allclose(own(), yardstick(), rtol=1e-9, atol=0)
            # They take turns, so that a busy spell slows both alike.
            turns = [(fastest(own, 5), fastest(yardstick, 1)) for _ in range(25)]
            first, second = map(min, zip(*turns, strict=True))
            yield [work, name, f"{1e3 * first:.1f}", f"{1e3 * second:.0f}", f"{second / first:.1f}"]


def processes(commands: dict[str, list[str]], rounds: int = 7) -> dict[str, float]:
    """The least time of each command. They take turns, so that a busy spell slows them all alike."""
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, arguments in commands.items():
            run = partial(
                subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
            )
            times[name].append(fastest(run, 1))
    return {name: min(seconds) for name, seconds in times.items()}


def command_rows(folder: Path) -> Iterator[list[str]]:
    yield ["whole process", "seconds"]
    path = folder / "unlike_4.toml"
    families.unlike_units(4).save(path)
    expand = ["-m", "derive", "show", str(path), "--expand"]
    others = {
        '`python -c "import numpy"`': ["-c", "import numpy"],
        '`python -c "import sympy"`': ["-c", "import sympy"],
        "`derive --help`": ["-m", "derive", "--help"],
        "`derive show --expand`, 4 unlike units, both measures": expand,
    }
    for case in ("two_unit_standby", "warranty_1 --at 10"):
        others[f"`derive eval {case}`"] = ["-m", "derive", "eval", *case.split()]
    for chain in write_small_chains(folder):
        others[f"`derive eval {chain.name}`, 3 states"] = ["-m", "derive", "eval", str(chain)]
    times = processes(others | {name: ["-m", "derive", "eval", name] for name in derive.bundled()})
    yield from ([name, f"{times[name]:.2f}"] for name in others)
    ranked = sorted(derive.bundled(), key=times.__getitem__)
    for name, which in ((ranked[0], "fastest"), (ranked[-1], "slowest")):
        yield [f"`derive eval {name}`, the {which} bundled model", f"{times[name]:.2f}"]
