"""Run the benchmarks and print their tables as Markdown."""

from __future__ import annotations

import argparse
import importlib.util
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

PARTS = (
    "peers",
    "scaling",
    "sizes",
    "components",
    "overlaps",
    "queues",
    "functions",
    "commands",
    "guard",
    "slips",
    "noise",
    "routes",
    "fuzzing",
)


def slip_rows(count: int, seed: int) -> Iterator[list[str]]:
    from tests.support.slips import KINDS, trial

    tally = trial(count, seed)
    yield ["outcome", "count", "of"]
    yield ["wrong formulas caught", str(tally["caught"]), str(tally["wrong"])]
    yield ["correct rearrangements accepted", str(tally["accepted"]), str(tally["rearrangements"])]
    groups: dict[str, object] = {}
    for size, name in enumerate(("one slip", "two slips", "three slips"), 1):
        groups[f"{name}, repaired"] = size
        groups[f"{name}, of the papers' kinds only"] = size, "papers"
    groups |= {f"one slip: {kind}": kind for kind in KINDS}
    for name, group in groups.items():
        yield [name, str(tally[group, "repaired"]), str(tally[group, "tried"])]


def noise_rows(papers: int, seed: int) -> Iterator[list[str]]:
    from tests.support.noise import trial

    tally = trial(range(seed, seed + papers))
    tables = str(tally.pop("tables that fail"))
    yield ["outcome", "count", "of"]
    yield ["no explanation other than `irregular`", str(tally.pop("unexplained", 0)), tables]
    yield ["`irregular`", str(tally.pop("irregular", 0)), tables]
    long, irregular = tally.pop("long", 0), tally.pop("long irregular", 0)
    yield ["`irregular`, with 7 rows or more", str(irregular), str(long)]
    yield from ([f"`{kind}`", str(count), tables] for kind, count in sorted(tally.items()))


def fuzzing_rows(count: int, seed: int) -> Iterator[list[str]]:
    from tests.support.fuzzing import PRINTED, fuzz

    yield ["notation", "read", "refused", "other exceptions"]
    for name in PRINTED:
        outcome = fuzz(name, count, seed)
        yield [name, str(outcome.read), str(outcome.refused), str(len(outcome.escaped))]
        for text, error in outcome.escaped[:3]:
            print(f"{error!r} from:\n{text}", file=sys.stderr)


def main() -> None:
    from benchmarks import calls, guard, overlaps, peers, queues, routes, scaling, sizes, trees

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all)"
    )
    parser.add_argument(
        "--cap", type=float, default=40, help="seconds for each solution (default: 40)"
    )
    parser.add_argument("--slips", type=int, default=200, help="formulas to spoil (default: 200)")
    parser.add_argument(
        "--questions", type=int, default=200, help="of each family, for every route (default: 200)"
    )
    parser.add_argument(
        "--family", action="append", choices=routes.FAMILIES, help="of questions (default: all)"
    )
    parser.add_argument(
        "--mutants", type=int, default=5000, help="of each notation, to fuzz with (default: 5000)"
    )
    parser.add_argument(
        "--papers", type=int, default=20, help="of five tables of noise each (default: 20)"
    )
    parser.add_argument(
        "--models", type=int, default=40, help="of each family, with overlaps (default: 40)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the first case (default: 0)")
    parser.add_argument("--no-peers", action="store_true", help="time derive alone")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    has_storm = importlib.util.find_spec("stormpy") is not None
    if not has_storm and not options.no_peers and "peers" in (options.parts or PARTS):
        parser.error('Storm is not installed: pip install ".[benchmark]", or use --no-peers')
    libraries = ["python-flint", "sympy", "numpy", "scipy", *["stormpy"] * has_storm]
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()},",
        ", ".join(f"{n} {version(n)}" for n in libraries),
    )
    with tempfile.TemporaryDirectory() as name:
        tables = {
            "peers": peers.rows(Path(name), options.cap, not options.no_peers),
            "scaling": scaling.rows(Path(name)),
            "sizes": sizes.rows(),
            "components": trees.rows(Path(name), options.cap, not options.no_peers),
            "overlaps": overlaps.rows(range(options.seed, options.seed + options.models)),
            "queues": queues.rows(Path(name)),
            "functions": calls.function_rows(),
            "commands": calls.command_rows(Path(name)),
            "guard": guard.rows(Path(name)),
            "slips": slip_rows(options.slips, options.seed),
            "noise": noise_rows(options.papers, options.seed),
            "fuzzing": fuzzing_rows(options.mutants, options.seed),
            "routes": routes.rows(
                range(options.seed, options.seed + options.questions),
                options.family or list(routes.FAMILIES),
                options.cap,
            ),
        }
        for part in options.parts or PARTS:
            print()
            for i, row in enumerate(tables[part]):
                print(
                    "| " + " | ".join(row) + " |" + ("\n|" + "---|" * len(row)) * (i == 0),
                    flush=True,
                )


if __name__ == "__main__":
    main()
