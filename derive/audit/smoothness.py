"""Columns that bend to and fro, as no measure of the model does."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from derive.audit.evidence import place
from derive.audit.failing_column import FailingColumn
from derive.audit.findings import Cell, Explanation, ExplanationKind

_ROUNDING_UNITS = 5  # The error allowed in each cell, in units of its last digit: that of `close`.
_FEWEST_ROWS = 5  # Fewer rows cannot show two changes of curvature.
_TRANSIENT_BENDS = (
    2  # Allowed besides in a function of time, which may overshoot before it settles.
)


def _runs(cells: Sequence[Cell]) -> Iterator[tuple[str, list[Cell]]]:
    """Each input, with the cells along which it alone changes, in its order."""
    for name in cells[0].inputs:
        runs: dict[object, dict[object, Cell]] = {}
        for cell in sorted(cells, key=lambda cell: cell.inputs[name]):
            if cell.printed.value is not None and math.isfinite(cell.derived):
                others = tuple(value for key, value in cell.inputs.items() if key != name)
                runs.setdefault(others, {})[cell.inputs[name]] = cell
        yield from ((name, list(run.values())) for run in runs.values() if len(run) >= _FEWEST_ROWS)


def _sign_changes(
    name: str, run: Sequence[Cell], values: Sequence[float], order: int
) -> list[Cell]:
    """Where the divided differences of an order change sign, by more than rounding could cause."""
    inputs = [float(cell.inputs[name]) for cell in run]
    signs = []
    for start in range(len(run) - order):
        window = range(start, start + order + 1)
        weights = {
            i: 1 / math.prod(inputs[i] - inputs[j] for j in window if j != i) for i in window
        }
        difference = sum(weights[i] * values[i] for i in window)
        rounding = sum(abs(weights[i]) * float(run[i].printed.unit) for i in window)
        if abs(difference) > _ROUNDING_UNITS * rounding:
            signs.append((difference > 0, run[start + order // 2]))
    return [cell for (before, _), (after, cell) in itertools.pairwise(signs) if before != after]


def irregular(column: FailingColumn) -> list[Explanation]:
    """A smooth column may have one inflection more than the derived one, or two around one peak."""
    for name, run in _runs(column.cells):
        printed = [float(cell.printed.value or 0) for cell in run]
        bends = _sign_changes(name, run, printed, 2)
        expected = len(_sign_changes(name, run, [cell.derived for cell in run], 2))
        has_one_peak = len(_sign_changes(name, run, printed, 1)) == 1
        allowed = max(expected + 1, 2 * has_one_peak) + _TRANSIENT_BENDS * (name == "t")
        if len(bends) > allowed:
            sentence = (
                f"the column is not smooth: over {len(run)} cells its curvature changes sign "
                f"{len(bends)} times, first near {place(bends[0])}, by more than rounding allows "
                f"(the derived values have {expected or 'no'} such change{'s' * (expected > 1)})"
            )
            details = {"along": name, "bends": len(bends), "derived_bends": expected}
            return [Explanation(ExplanationKind.IRREGULAR, sentence, details)]
    return []
