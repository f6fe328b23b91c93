"""The command in which SymPy solves a model again."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys

from derive.cli.options import deliver, models_of

# A script that takes longer in symbols is replaced by one that works at rational points.
_MOST_SECONDS = 20


def verify(options: argparse.Namespace) -> int:
    """1 if a formula differs from SymPy's solution. With `-o -`, the script is printed, not run."""
    (model,) = models_of(options)
    script = model.sympy_script(*options.measures)
    if options.output:
        deliver(script, options)
    if options.output == "-":
        return 0
    try:
        done = _run(script, _MOST_SECONDS)
    except subprocess.TimeoutExpired:
        print(f"not done in {_MOST_SECONDS} s; trying at rational points alone", file=sys.stderr)
        script = model.sympy_script(*options.measures, symbolic=False)
        if options.output:
            deliver(script, options)
        done = _run(script, None)
    print(done.stdout, end="")
    if done.returncode == 0:
        return 0
    reason = done.stderr.strip().rpartition("\n")[2].removeprefix("AssertionError: ")
    print(f"not verified: {reason}", file=sys.stderr)
    return 1


def _run(script: str, seconds: float | None) -> subprocess.CompletedProcess[str]:
    # -P keeps a file in the current folder from being imported in the place of SymPy.
    return subprocess.run(
        [sys.executable, "-P", "-"],
        input=script,
        encoding="utf-8",
        env={**os.environ, "PYTHONIOENCODING": "utf-8", "PYTHONOPTIMIZE": ""},
        capture_output=True,
        timeout=seconds,
        check=False,
    )
