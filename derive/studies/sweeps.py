"""Measures over a grid of parameters and times."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from derive import progress
from derive.engines.base import Evaluation
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.language.text import input_limits
from derive.laws.family import MpNumber
from derive.methods.derivation import about
from derive.numeric.setting import Setting, exact_number

# Many digits must match the floats to this relative error, or a value near 0 to its square.
_AGREEMENT = 1e-5
_USAGE = "Write NAME=FROM:TO:STEP, or NAME=A,B,C."
# The relative error of a steady state that is not approximated, beside others that are.
_SOLVED_ERROR = 2e-9


def read_values(
    values: str | Iterable[object], origin: str, points: int | None = None, log: bool = False
) -> list[Fraction]:
    """FROM:TO:STEP, a list with commas, or numbers. With `points`, FROM:TO has that many."""
    if not isinstance(values, str):
        listed = list(itertools.islice(values, input_limits.POINTS + 1))
    elif ":" not in values:
        listed = list(values.split(","))
    else:
        low, high, *step = (exact_number(part, origin) for part in values.split(":"))
        if not step and points and low < high:
            if log and low > 0:
                return [
                    Fraction(f"{float(low) * float(high / low) ** (k / (points - 1)):.12g}")
                    for k in range(points)
                ]
            step = [(high - low) / (points - 1)]
        if len(step) != 1 or not step[0] or (high - low) / step[0] < 0:
            raise DeriveError(
                f"{origin}: '{values}' is not a range whose step leads from its start to its end",
                hint=_USAGE,
            )
        count = math.floor((high - low) / step[0]) + 1
        check_points(count)
        return [low + k * step[0] for k in range(count)]
    check_points(len(listed))
    if not listed:
        raise DeriveError(f"{origin}: there are no values", hint=_USAGE)
    return [exact_number(value, origin) for value in listed]


def read_whole_values(
    values: str | Iterable[object], origin: str, points: int | None = None, log: bool = False
) -> list[Fraction]:
    """As `read_values`, but FROM:TO is the whole numbers in it, thinned to at most `points`."""
    if not isinstance(values, str) or values.count(":") != 1:
        return read_values(values, origin)
    low, high = (exact_number(part, origin) for part in values.split(":"))
    whole = f"{math.ceil(low)}:{math.floor(high)}"
    if points is None or high - low < points:
        return read_values(f"{whole}:1", origin)
    return sorted({Fraction(round(value)) for value in read_values(whole, origin, points, log)})


def check_points(count: int) -> None:
    if count > input_limits.POINTS:
        hint = "Take a longer step. The generated Python module handles arrays of any size."
        raise TooLargeError(f"a sweep may have at most {input_limits.POINTS:,} points", hint=hint)


def sweep(
    evaluation: Evaluation,
    setting: Setting,
    grid: Mapping[str, Sequence[Fraction]],
    digits: int | None = None,
    errors: bool = False,
) -> list[dict[str, Any]]:
    """The measures at each point of the grid, whose last name varies fastest. Without t, in the long run.

    Names that the model lacks are passed over, so that unlike models can share a grid.
    """
    check_points(math.prod(map(len, grid.values())))
    if digits is not None and not 1 <= digits <= input_limits.PRECISION:
        raise TooLargeError(f"the digits must be from 1 to {input_limits.PRECISION:,}")
    names, times = [name for name in grid if name != "t"], grid.get("t")
    for name in evaluation.model.parameters.keys() & names:
        evaluation.model.parameters[name].require_independent()
    if evaluation.model.is_discrete:
        for time in times or ():  # A float may round it to a whole number.
            evaluation.model.require_time(time)
    moments: Sequence[Fraction | None] = [None] if times is None else times
    found: dict[tuple[Fraction, ...], Any] = {}
    for values in progress.track(
        list(itertools.product(*(grid[name] for name in names))), "evaluating"
    ):
        own = {
            name: v
            for name, v in zip(names, values, strict=True)
            if name in evaluation.model.parameters
        }
        needs_digits = digits is not None or errors
        here = replace(setting, values={**setting.values, **own})
        sized, here = evaluation.sized(here, needs_digits)
        if needs_digits and (refusal := sized.digits_refusal()):
            raise refusal.error()
        rows = (
            [sized.long_run(here)]
            if times is None
            else sized.at(here, list(map(float, times)), errors)
        )
        if errors and times is None and digits is None:
            rows = [_with_errors(rows[0], sized.long_run_errors(here))]
        if digits is not None:
            rows = [
                _precise(sized, here, row, digits, t) for row, t in zip(rows, moments, strict=True)
            ]
        found[values] = rows[0] if times is None else dict(zip(times, rows, strict=True))
    result = []
    for point in itertools.product(*grid.values()):
        named = dict(zip(grid, point, strict=True))
        row = found[tuple(named[name] for name in names)]
        result.append(row if times is None else row[named["t"]])
    if not errors:
        return result
    most = max(map(len, result), default=0)
    return [row if len(row) == most else _with_errors(row, {}, _SOLVED_ERROR) for row in result]


def _with_errors(
    row: dict[str, float], errors: Mapping[str, float], share: float = 0.0
) -> dict[str, float]:
    """Each value with its error beside it: the given one, or else this share of it."""
    if not errors and not share:
        return row
    return {
        key: value
        for name, x in row.items()
        for key, value in (
            (name, x),
            (f"{name}_error", errors.get(f"{name}_error", share * abs(x))),
        )
    }


def _precise(
    evaluation: Evaluation,
    setting: Setting,
    floats: dict[str, float],
    digits: int,
    t: Fraction | None,
) -> dict[str, MpNumber]:
    """The same row with more digits. The floats have vetted the setting, and are a check on the result."""
    row: dict[str, MpNumber] = {}
    for measure in evaluation.measures:
        rough = floats[measure.name]
        if t is None and math.isinf(rough):
            row[measure.name] = rough
            continue
        with about(measure):
            row[measure.name] = value = evaluation.precise(setting, measure, digits, t)
            if abs(value - rough) > _AGREEMENT * max(abs(rough), _AGREEMENT):
                raise NotApplicableError(
                    f"the precise value {float(value):.9g} disagrees with the floating-point one, {rough:.9g}"
                )
    return row
