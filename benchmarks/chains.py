"""A PRISM file, solved by `derive eval` and by Storm, each as a whole process.

    python -m benchmarks.chains cluster.prism --label premium --set N=64 --at 20

Both give the probability that the label does not hold: in the long run, and at each time.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_STORM = """
import sys, stormpy
path, formula = sys.argv[1:]
program = stormpy.parse_prism_program(path, prism_compatibility=True)
properties = stormpy.parse_properties(formula, context=program)
model = stormpy.build_model(program, properties)
result = stormpy.model_checking(model, properties[0])
print(repr(float(result[model.initial_states[0]])))
"""


def measured(command: list[str]) -> tuple[str, list[str]]:
    """What a command prints; and its processor time, elapsed time and peak memory."""
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the command failed, for the reason above")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    seconds = usage.ru_utime + usage.ru_stime, time.monotonic() - began
    return output, [*(f"{value:.1f}" for value in seconds), f"{megabytes:.0f}"]


def by_derive(path: str, label: str, constants: list[str], at: str | None) -> list[str]:
    measure = f"1 - {label}"
    command = [sys.executable, "-m", "derive", "eval", path, "-m", measure, "--format", "json"]
    command += [f"--set={constant}" for constant in constants]
    output, costs = measured(command if at is None else [*command, "--at", at])
    return [*costs, f"{json.loads(output)[0][measure]:.12e}"]


def by_storm(path: str, label: str, constants: list[str], at: str | None) -> list[str]:
    formula = f'S=? [ !"{label}" ]' if at is None else f'P=? [ F[{at},{at}] !"{label}" ]'
    text = Path(path).read_text(encoding="utf-8")
    for name, _, value in (constant.partition("=") for constant in constants):
        declaration = rf"(const\s+(?:\w+\s+)?{re.escape(name)})\s*(?:=[^;]*)?;"
        text = re.sub(declaration, rf"\1 = {value};", text)
    with tempfile.TemporaryDirectory() as folder:
        filled = Path(folder, "model.prism")
        filled.write_text(text, encoding="utf-8")
        output, costs = measured([sys.executable, "-c", _STORM, str(filled), formula])
    return [*costs, f"{float(output.split()[-1]):.12e}"]


def rows(options: argparse.Namespace) -> Iterator[list[str]]:
    yield ["work", "tool", "processor (s)", "elapsed (s)", "peak MB", "value"]
    for at in [None, *options.at]:
        work = "long run" if at is None else f"t = {at}"
        question = options.file, options.label, options.set, at
        yield [work, "derive", *by_derive(*question)]
        if not options.no_peers:
            yield [work, "Storm", *by_storm(*question)]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.chains",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("file", help="a CTMC in the PRISM language")
    parser.add_argument("--label", required=True, help="the states that count as up")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--at", action="append", default=[], metavar="T")
    parser.add_argument("--no-peers", action="store_true", help="time derive alone")
    for i, row in enumerate(rows(parser.parse_args())):
        print("| " + " | ".join(row) + " |" + ("\n|" + "---|" * len(row)) * (i == 0), flush=True)


if __name__ == "__main__":
    main()
