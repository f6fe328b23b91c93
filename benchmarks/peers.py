"""derive, Storm and SymPy side by side, each giving one reduced fraction."""

from __future__ import annotations

import math
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import derive
from benchmarks import families
from derive import resources

BUNDLED = [
    "warranty_1",
    "warranty_2",
    "deterioration",
    "repairman_1",
    "repairman_2",
    "two_unit_standby",
    "standby_inspection",
    "standby_inspection_diagram",
]
GROWING = {
    "6 of 10, common cause": families.k_out_of_n(6, 10),
    "11 of 20, common cause": families.k_out_of_n(11, 20),
    "3 unlike units": families.unlike_units(3),
    "4 unlike units": families.unlike_units(4),
    "two pools of 2": families.two_pools(2),
    "two pools of 4": families.two_pools(4),
}


class Timing(NamedTuple):
    """`seconds` is inf for a time-out, and nan where the tool stopped with an error."""

    seconds: float
    value: float | None = None


def timed(tool: str, path: Path, measure: str, cap: float) -> Timing:
    command = [sys.executable, "-m", "benchmarks.solvers", tool, str(path), measure]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        lines: queue.Queue[str] = queue.Queue()

        def read() -> None:
            for line in process.stdout or ():
                if line.startswith("@"):
                    lines.put(line[1:].strip())
            lines.put("nan")

        threading.Thread(target=read, daemon=True).start()
        try:
            if lines.get(timeout=300) != "ready":
                return Timing(math.nan)
            seconds = float(lines.get(timeout=cap))
            return Timing(seconds, None if math.isnan(seconds) else float(lines.get(timeout=600)))
        except queue.Empty:
            return Timing(math.inf)
        finally:
            process.kill()


def best(tools: list[str], path: Path, measure: str, cap: float, expected: float) -> float:
    """The least time of some tools, short runs being repeated. Every answer must be the expected one."""
    least = math.nan
    for tool in tools:
        for _ in range(5):
            seconds, value = timed(
                tool, path, measure, min(cap, least + 0.5) if math.isfinite(least) else cap
            )
            if value is not None and not math.isclose(value, expected, rel_tol=1e-9):
                raise AssertionError(
                    f"{tool} gives {value} for {measure} of {path.stem}, not {expected}"
                )
            least = seconds if math.isnan(least) else min(least, seconds)
            if not seconds < 1:
                break
    return least


def shown(seconds: float, cap: float) -> str:
    return (
        "error"
        if math.isnan(seconds)
        else f"time-out at {cap:g}"
        if seconds == math.inf
        else f"{seconds:.2g}"
        if seconds < 10
        else f"{seconds:.0f}"
    )


def rows(folder: Path, cap: float, peers: bool) -> Iterator[list[str]]:
    yield ["model", "measure", "derive (s)", "Storm (s)", "SymPy (s)", "Storm / derive"]
    texts = {name: (resources.MODELS / f"{name}.toml").read_text() for name in BUNDLED}
    for name, text in (texts | {name: builder.text() for name, builder in GROWING.items()}).items():
        path = folder / "model.toml"
        path.write_text(text)
        for measure in ("availability", "mtsf"):
            expected = derive.load(path).evaluate(measure)[measure]
            own = best(["derive"], path, measure, cap, expected)
            storm = (
                best(["storm", "storm-elimination"], path, measure, cap, expected)
                if peers
                else math.nan
            )
            sympy = (
                best(["sympy-solve_den", "sympy-linsolve"], path, measure, cap, expected)
                if peers
                else math.nan
            )
            times = min(storm, cap) / own
            ratio = (
                ""
                if math.isnan(storm)
                else "over " * (storm == math.inf) + f"{times:,.{int(times < 10)}f}"
            )
            yield [name, measure, *(shown(seconds, cap) for seconds in (own, storm, sympy)), ratio]
