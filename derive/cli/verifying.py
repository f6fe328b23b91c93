"""The command in which SymPy solves a model again."""

from __future__ import annotations

import argparse
import subprocess
import sys

from derive.cli.options import deliver, models_of


def verify(options: argparse.Namespace) -> int:
    """1 if a formula differs from SymPy's solution. The script runs in a process of its own."""
    (model,) = models_of(options)
    script = model.sympy_script(*options.measures)
    if options.output:
        deliver(script, options)
    if options.output == "-":
        return 0
    # -P keeps a file in the current folder from being imported in the place of SymPy.
    command = [sys.executable, "-P", "-"]
    done = subprocess.run(command, input=script.encode(), capture_output=True, check=False)
    print(done.stdout.decode(errors="replace").replace("\r\n", "\n"), end="")
    if done.returncode == 0:
        return 0
    reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    print(f"not verified: {reason.removeprefix('AssertionError: ')}", file=sys.stderr)
    return 1
