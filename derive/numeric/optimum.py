"""The best value of one parameter."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from derive import progress
from derive.errors import DeriveError
from derive.model.records import Measure
from derive.numeric.evaluation import Evaluation
from derive.numeric.setting import Setting

_SCAN = 33


class Optimum(NamedTuple):
    """`bound` is "lower" or "upper" where the best value lies on one; `flat` where all are equal."""

    argument: float
    value: float
    bound: str | None
    flat: bool


def optimize(
    setting: Setting,
    measure: Measure,
    name: str,
    low: float,
    high: float,
    maximize: bool,
    t: float | None,
) -> Optimum:
    """Scan the range, evenly and by decades, then refine the best points by Brent's method."""
    from scipy.optimize import minimize_scalar

    if not low < high:
        raise DeriveError(f"the range of {name} is empty: {low:g} is not below {high:g}")
    evaluation, sign = Evaluation(setting.model, [measure]), -1 if maximize else 1
    if t is None and evaluation.plan(measure).growth:
        raise DeriveError(
            f"{measure.name} grows without bound in the long run", hint="Give a time with --at."
        )

    def cost(x: float) -> float:
        moved = Setting(
            setting.model, {**setting.values, name: Fraction(repr(float(x)))}, setting.laws
        )
        return sign * evaluation.row(moved, t)[measure.name]

    grid = np.linspace(low, high, _SCAN)
    if low >= 0 and high > 30 * low:
        grid = np.union1d(grid, np.geomspace(low or 1e-6 * high, high, _SCAN)[1:-1])
    costs = np.array([cost(x) for x in progress.track(list(grid), "scanning")])
    candidates = [(c, float(x)) for c, x in zip(costs, grid, strict=True)]
    padded = np.concatenate([[math.inf], costs, [math.inf]])
    dips = np.flatnonzero((costs <= padded[:-2]) & (costs <= padded[2:]) & np.isfinite(costs))
    for i in dips[np.argsort(costs[dips], kind="stable")][:3]:
        bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
        found = minimize_scalar(
            cost, bounds=bounds, method="bounded", options={"xatol": 1e-9 * (bounds[1] - bounds[0])}
        )
        candidates.append((float(found.fun), float(found.x)))
    best, argument = min(candidates)
    noise = (1e-13 if t is None else 1e-10) * abs(best) if math.isfinite(best) else 0.0
    for bound, at in (("lower", 0), ("upper", -1)):
        if costs[at] <= best + noise:
            return Optimum(
                float(grid[at]), float(sign * costs[at]), bound, bool(costs.max() <= best + noise)
            )
    return Optimum(argument, float(sign * best), None, False)
