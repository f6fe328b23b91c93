"""The best values of several parameters, whole and real, under constraints."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from derive import progress
from derive.engines.kinds import evaluation_for
from derive.errors import DeriveError, ModelWarning, TooLargeError
from derive.language.models.stray_start import StrayStartWarning
from derive.model.records import Measure
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Array
from derive.studies.constraints import Constraint
from derive.studies.dependence import warn_if_unused
from derive.studies.sweeps import check_points

# The points of a scan for each real parameter, and how many of the best are refined.
_SCAN, _REFINED = 32, 3
# A positive range whose ends differ by more than this factor is searched on a logarithmic scale.
_WIDE_RANGE = 30
# Costs this close, relatively, are equal within the solver's error. The first one found is kept.
_TIE = 1e-13
# A refined point this near an end of its range, as a share of the range, is put on that end.
_AT_THE_END = 1e-10
# What the local search is told of a point with no value, beside costs and slacks of about 1.
_PENALTY = 1e6
_BISECTIONS = 40


class Interval(NamedTuple):
    low: float
    high: float

    def at(self, share: float) -> Fraction:
        """The point at this share of the way from one end to the other."""
        if share < _AT_THE_END:
            value = self.low
        elif share > 1 - _AT_THE_END:
            value = self.high
        elif self.high > _WIDE_RANGE * self.low > 0:
            value = self.low * (self.high / self.low) ** share
        else:
            value = self.low + share * (self.high - self.low)
        return Fraction(repr(float(value)))


class Trial(NamedTuple):
    """Values of the parameters, and the measures there. `shortfall` adds up the unmet slacks."""

    values: Mapping[str, Fraction]
    row: Mapping[str, float]
    cost: float
    is_feasible: bool
    shortfall: float

    @property
    def rank(self) -> tuple[bool, float, float]:
        return not self.is_feasible, self.shortfall, self.cost


@dataclass
class Search:
    """One problem: a measure to minimise or maximise at a time, or in the long run."""

    setting: Setting
    measure: Measure
    maximize: bool
    constraints: Sequence[Constraint]
    t: float | None
    refusals: list[tuple[Mapping[str, Fraction], DeriveError]] = field(default_factory=list)

    def __post_init__(self) -> None:
        sides = [side for each in self.constraints for side in (each.smaller, each.larger)]
        measures = {measure.name: measure for measure in (self.measure, *sides)}
        self.evaluation = evaluation_for(self.setting.model, measures.values())

    def best(
        self, listed: Mapping[str, Sequence[Fraction]], intervals: Mapping[str, Interval]
    ) -> Trial:
        """Try every combination of the listed values, and search the intervals at each."""
        if self.t is None and self.evaluation.grows(self.measure):
            raise DeriveError(
                f"{self.measure.name} grows without bound in the long run",
                hint="Give a time with --at.",
            )
        check_points(math.prod(map(len, listed.values())))
        warn_if_unused(self.evaluation, self.setting, [*listed, *intervals])
        best = None
        for point in progress.track(list(itertools.product(*listed.values())), "searching"):
            fixed = dict(zip(listed, point, strict=True))
            found = _RealSearch(self, fixed, intervals).best() if intervals else self.trial(fixed)
            if found and (best is None or _is_better(found, best)):
                best = found
        if best is None:
            raise self.refusals[0][1]
        if self.refusals:
            values, error = self.refusals[0]
            count = f"{len(self.refusals)} point{'s' * (len(self.refusals) > 1)}"
            message = f"the search passed over {count} with no value; at {_spelt(values)}: "
            warnings.warn(message + error.cause, ModelWarning, stacklevel=3)
        if not best.is_feasible:
            raise self._infeasible(best)
        return best

    def trial(self, values: Mapping[str, Fraction]) -> Trial | None:
        moved = replace(self.setting, values={**self.setting.values, **values})
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", StrayStartWarning)
                row = self.evaluation.row(moved, self.t)
        except StrayStartWarning as stray:
            self.refusals.append((values, DeriveError(str(stray))))
            return None
        except TooLargeError:
            raise
        except DeriveError as error:
            self.refusals.append((values, error.with_traceback(None)))
            return None
        unmet = [each for each in self.constraints if not each.holds(row)]
        cost = -row[self.measure.name] if self.maximize else row[self.measure.name]
        return Trial(values, row, cost, not unmet, sum(abs(each.slack(row)) for each in unmet))

    def _infeasible(self, nearest: Trial) -> DeriveError:
        unmet = "; ".join(
            f"{each.text} fails by {abs(each.slack(nearest.row)):.6g}"
            for each in self.constraints
            if not each.holds(nearest.row)
        )
        return DeriveError(
            "no point that was tried meets the constraints",
            hint=f"The nearest is {_spelt(nearest.values)}, where {unmet}. Widen the ranges.",
        )


class _RealSearch:
    """A scan of the intervals, refined by sequential quadratic programming in the unit cube."""

    def __init__(
        self, search: Search, fixed: Mapping[str, Fraction], intervals: Mapping[str, Interval]
    ):
        self.search, self.fixed, self.intervals = search, fixed, intervals
        self.tried: dict[tuple[float, ...], Trial | None] = {}

    def trial(self, shares: Array) -> Trial | None:
        key = tuple(shares)
        if key not in self.tried:
            pairs = zip(self.intervals.items(), key, strict=True)
            values = {name: interval.at(share) for (name, interval), share in pairs}
            self.tried[key] = self.search.trial({**self.fixed, **values})
        return self.tried[key]

    def ranked(self) -> list[tuple[Array, Trial]]:
        found = [(np.array(key), trial) for key, trial in self.tried.items() if trial]
        return sorted(found, key=lambda pair: pair[1].rank)

    def best(self) -> Trial | None:
        from scipy.stats import qmc

        count = len(self.intervals)
        for shares in (*qmc.Halton(count, scramble=False).random(_SCAN * count), np.ones(count)):
            self.trial(shares)
        scanned = self.ranked()
        if not scanned:
            return None
        finite = [trial for _, trial in scanned if np.isfinite(self._outputs(trial)).all()]
        if finite:
            # The typical variation of the cost and of each slack is its unit in the local search.
            outputs = np.array([self._outputs(trial) for trial in finite])
            units = np.median(abs(outputs - outputs[0]), axis=0)
            for shares, _ in scanned[:_REFINED]:
                self._refine(shares, np.where(units > 0, units, 1.0))
        return self.ranked()[0][1]

    def _outputs(self, trial: Trial) -> Array:
        return np.array([trial.cost, *(each.slack(trial.row) for each in self.search.constraints)])

    def _refine(self, start: Array, units: Array) -> None:
        from scipy.optimize import minimize

        undefined = np.array([_PENALTY, *[-_PENALTY] * (len(units) - 1)])

        def scaled(shares: Array) -> Array:
            trial = self.trial(shares)
            return undefined if trial is None else np.nan_to_num(self._outputs(trial) / units)

        slacks = {"type": "ineq", "fun": lambda shares: scaled(shares)[1:]}
        end = minimize(
            lambda shares: scaled(shares)[0],
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, 1)] * len(start),
            constraints=[slacks] if self.search.constraints else [],
            options={"ftol": 1e-13, "maxiter": 60},
        ).x
        # The search may end just outside a constraint. Close in on that from the best point inside.
        last, (inside, best) = self.trial(end), self.ranked()[0]
        if last and not last.is_feasible and best.is_feasible:
            for _ in range(_BISECTIONS):
                middle = (inside + end) / 2
                trial = self.trial(middle)
                inside, end = (middle, end) if trial and trial.is_feasible else (inside, middle)


def _is_better(trial: Trial, best: Trial) -> bool:
    is_tied = math.isclose(trial.cost, best.cost, rel_tol=_TIE)
    return trial.rank < best.rank and not (best.is_feasible and is_tied)


def _spelt(values: Mapping[str, Fraction]) -> str:
    return ", ".join(f"{name} = {float(value):g}" for name, value in values.items())
