"""The verdict on a comparison: refuted at a point, proved on its ranges, or only sampled."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from fractions import Fraction

from derive.algebra.polynomial_signs import Positivity, positivity
from derive.algebra.rational import Budget, Field, Ratio, atoms
from derive.audit.findings import Finding, Verdict
from derive.audit.verdicts.claimed_quantity import Derivations
from derive.audit.verdicts.finite_quantity import FiniteQuantity
from derive.audit.verdicts.tables import ColumnModel
from derive.errors import DeriveError
from derive.language.claims.records import Claim, Column, ComparisonClaim, FormulaClaim, TableClaim
from derive.language.claims.scope import Statement
from derive.language.text.snippets import Snippet
from derive.methods.preparation.as_printed import is_as_printed
from derive.model.expression import ZERO, Expr, Num, Sym
from derive.model.records import Distribution
from derive.runtime.core.errors import AccuracyWarning

# Values of each parameter in the grid, by the number of parameters that vary.
_GRID_SIDE = {0: 1, 1: 41, 2: 11, 3: 5, 4: 3, 5: 3, 6: 2}
_MOST_SIZES = 200  # Where only sizes vary, and have no more points than this, each is tried.
# In discrete time, each step is tried if there are at most so many: in the only range, or in one of several.
_MOST_STEPS_ALONE, _MOST_STEPS = 500, 50
_EARLY_STEPS = 30  # Otherwise the grid gains so many from the start,
_NEIGHBOURS = 3  # and so many in a row at each of its points, since a chain may alternate.
_NOISE = 1e-9  # Two computed values that differ by less than this, relatively, are a tie.
_ROUNDING = 1e-14  # And by less than this, they are equal.
_SLOPE_STEP = Fraction(1, 10_000)  # Of a range: two points this close show a wrong slope.
_BUDGET = Budget(terms=20_000, seconds=None)


@dataclass(frozen=True)
class _BothSides:
    """Both sides at a point. For a trend, the subject at `end` and at `point`, just before it."""

    point: Mapping[str, Fraction]
    end: Mapping[str, Fraction]
    left: float
    right: float
    error: float = 0.0  # Relative, where the values have fewer digits than usual.

    @property
    def margin(self) -> float:
        """Left minus right, relative to the larger; 0 for a tie."""
        if math.isclose(self.left, self.right, rel_tol=max(_NOISE, self.error)):
            return 0.0
        gap = self.left - self.right
        if math.isinf(gap):
            return math.copysign(1, gap)
        return gap / max(abs(self.left), abs(self.right))


class _Comparison:
    def __init__(self, claim: ComparisonClaim):
        self.claim, self.sign = claim, claim.relation.sign
        self.left = self._side(claim.of, claim.left_text)
        self.right = (
            self.left if claim.relation.is_trend else self._side(claim.right, claim.right_text)
        )
        self.trend = repr(claim.right) if claim.relation.is_trend else None

    @property
    def _counts_steps(self) -> bool:
        return any(model.is_discrete for model in (self.claim.model, *self.claim.others.values()))

    @property
    def _sizes(self) -> set[str]:
        models = (self.claim.model, *self.claim.others.values())
        return {name for model in models for name in model.sizes}

    @property
    def _is_exhaustive(self) -> bool:
        """Whether the grid has every point of the ranges."""
        ranges = self.claim.ranges
        count = math.prod(high - low + 1 for low, high in ranges.values())
        return ranges.keys() <= self._sizes and count <= _MOST_SIZES

    def _side(self, of: Expr, text: str) -> ColumnModel:
        common = {field.name: getattr(self.claim, field.name) for field in fields(Claim)}
        common.update(of=of, of_text=text)
        return ColumnModel(TableClaim(**common, columns=()), Column("", of, {}, ()))

    def grid(self) -> list[_BothSides]:
        ranges = self.claim.ranges
        count = _GRID_SIDE[len(ranges)]
        steps = {name: (high - low) / (count - 1) for name, (low, high) in ranges.items()}
        axes = {}
        for name, (low, high) in ranges.items():
            # What decides the states is whole, and so is a number of steps.
            if self._is_exhaustive:
                steps[name] = Fraction(1)
            elif name in {*self.claim.model.built_for, *self._sizes} or (
                name == "t" and self._counts_steps
            ):
                low, steps[name] = Fraction(math.ceil(low)), Fraction(math.ceil(steps[name]))
            points = int((high - low) / steps[name]) + (name != self.trend)
            if points < 1:
                raise DeriveError(f"{name} is a whole number, and its range has too few of them")
            axes[name] = [low + k * steps[name] for k in range(points)]
        step = steps[self.trend] if self.trend else None
        if not self._ranges_over_steps:
            return self.trials(itertools.product(*axes.values()), step)
        finer = itertools.product(*{**axes, "t": self._steps_to_try(axes["t"])}.values())
        if self.trend != "t":
            return self.trials(finer, step)
        # One step may change too little to show, where the longer ones of the grid do not.
        single = self.trials(finer, Fraction(1))
        if self._tries_every_step:
            return single
        longer = self.trials(itertools.product(*axes.values()), step)
        return [trial for trial in single if trial.margin] + longer

    @property
    def _ranges_over_steps(self) -> bool:
        return "t" in self.claim.ranges and self._counts_steps

    @property
    def _tries_every_step(self) -> bool:
        low, high = self.claim.ranges["t"]
        return high - low <= (_MOST_STEPS if len(self.claim.ranges) > 1 else _MOST_STEPS_ALONE)

    def _steps_to_try(self, grid: Sequence[Fraction]) -> list[Fraction]:
        """All the steps if they are few; else the first, the last, and those beside the grid's."""
        first, last = int(grid[0]), math.floor(self.claim.ranges["t"][1]) - (self.trend == "t")
        if self._tries_every_step:
            return [Fraction(t) for t in range(first, last + 1)]
        starts = (*map(int, grid), last + 1 - _NEIGHBOURS)
        beside = (t + k for t in starts for k in range(_NEIGHBOURS))
        chosen = {*range(first, first + _EARLY_STEPS), *beside}
        return [Fraction(t) for t in sorted(chosen) if t <= last]

    def trials(
        self, places: Iterable[Sequence[Fraction]], step: Fraction | None
    ) -> list[_BothSides]:
        points = [dict(zip(self.claim.ranges, place, strict=False)) for place in places]
        ends = points
        if self.trend and step:
            last = self.claim.ranges[self.trend][1] - step
            points = [point | {self.trend: min(point[self.trend], last)} for point in points]
            ends = [point | {self.trend: point[self.trend] + step} for point in points]
        left = self.left.values([self.left.stated(end) for end in ends])
        right = self.right.values([self.right.stated(point) for point in points])
        error = max(self.left.error, self.right.error)
        return [_BothSides(*own, error) for own in zip(points, ends, left, right, strict=True)]

    def judge(self, derivations: Derivations) -> Finding:
        claim, trials = self.claim, self.grid()
        values = self.left.stated(trials[0].point)
        what = "steps" if self.trend else "points"
        if wrong := [trial for trial in trials if self.sign * trial.margin < 0]:
            extent = f"it is false at {len(wrong)} of the {len(trials)} {what} tried"
            if len(wrong) == len(trials):
                extent = f"the reverse is true at all {len(trials)} {what} tried"
                if claim.ranges and _prove(claim, values, -self.sign, derivations).is_proved:
                    extent = f"the reverse is proved {self._scope()}"
            worst = min(wrong, key=lambda trial: self.sign * trial.margin)
            return self._failure(worst, extent if claim.ranges else "")
        proof = _prove(claim, values, self.sign, derivations)
        ties = [trial for trial in trials if not trial.margin]
        if proof.is_proved:
            return Finding(claim, Verdict.HOLDS, f"{self._scope()}, by an exact proof")
        if proof.violation is not None:
            low, high = claim.ranges[self.trend] if self.trend else (Fraction(0), Fraction(0))
            (trial,) = self.trials([proof.violation], (high - low) * _SLOPE_STEP)
            if self.sign * trial.margin < 0 or not (trial.margin or self.trend):
                return self._failure(trial, "exact algebra shows that it is false there")
            if len(ties) == len(trials):
                return self._failure(ties[0], "it does not change")
            reason = f"its slope is 0 or of the wrong sign {_at(trial.point)}, too briefly to show"
            return Finding(claim, Verdict.UNDECIDED, reason)
        if not claim.relation.is_strict:
            # Equality is allowed, but a tie that leans the wrong way may be a true difference.
            ties = [t for t in ties if self.sign * (t.right - t.left) > _ROUNDING * abs(t.left)]
        if ties:
            reason = f"the two values are too close to tell apart {_at(ties[0].point)}"
            return Finding(claim, Verdict.UNDECIDED, reason)
        if self._is_exhaustive:
            return Finding(claim, Verdict.HOLDS, f"{self._scope()}, by numerical values")
        where = "tried" if self._ranges_over_steps else "of an even grid"
        reason = f"true at all {len(trials)} {what} {where} {self._scope()}, but not proved"
        return Finding(claim, Verdict.SUPPORTED, reason)

    def _scope(self) -> str:
        ranges = " and ".join(
            f"{name} from {float(low):.10g} to {float(high):.10g}"
            for name, (low, high) in self.claim.ranges.items()
        )
        if not ranges:
            return "at the stated values and laws"
        return f"for {ranges}, at the stated values and laws otherwise"

    def _failure(self, trial: _BothSides, extent: str) -> Finding:
        claim = self.claim
        digits = 7 if abs(trial.margin) > 1e-5 else 11
        left, right = f"{trial.left:.{digits}g}", f"{trial.right:.{digits}g}"
        if self.trend:
            end = f"{self.trend} = {float(trial.end[self.trend]):.10g}"
            shown = f"{claim.left_text} is {right}, and at {end} it is {left}"
            witness = {"value": trial.right, "next_set": trial.end, "next_value": trial.left}
        else:
            shown = f"{claim.left_text} is {left}"
            if right != claim.right_text:
                shown += f" and {claim.right_text} is {right}"
            witness = {"left": trial.left, "right": trial.right}
        reason = "; ".join(filter(None, [f"{_at(trial.point)}, where {shown}", extent]))
        details = {"counterexample": {"set": trial.point, **witness}}
        return Finding(claim, Verdict.FAILS, reason, details=details)


def _at(point: Mapping[str, Fraction]) -> str:
    values = ", ".join(f"{name} = {float(value):.10g}" for name, value in point.items())
    return f"at {values or 'the stated values'}"


def judge_comparison(claim: ComparisonClaim, derivations: Derivations) -> Finding:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", AccuracyWarning)
            return _Comparison(claim).judge(derivations)
    except AccuracyWarning as doubt:
        return Finding(claim, Verdict.UNDECIDED, str(doubt))
    except (DeriveError, ZeroDivisionError) as error:
        return Finding(claim, Verdict.UNDECIDED, getattr(error, "cause", "a value divides by zero"))


def _prove(
    claim: ComparisonClaim, values: Mapping[str, Fraction], sign: int, derivations: Derivations
) -> Positivity:
    """Whether `sign` times left minus right, or times the slope, is positive on the ranges.

    `values` are those of the other parameters.
    """
    ratio = _difference(claim, values, derivations)
    if ratio is None:
        return Positivity(False)
    box = list(claim.ranges.values()) or [(Fraction(0), Fraction(1))]
    top, bottom = ratio.top, ratio.bottom
    if not positivity(bottom, box, strict=True).is_proved:
        top, bottom = -top, -bottom
        if not positivity(bottom, box, strict=True).is_proved:
            return Positivity(False)
    if not claim.relation.is_trend:
        return positivity(sign * top, box, claim.relation.is_strict)
    axis = list(claim.ranges).index(repr(claim.right))
    slope = top.derivative(axis) * bottom - top * bottom.derivative(axis)
    # In one variable a slope has few zeros, and they do not stop a function from rising.
    return positivity(sign * slope, box, strict=len(box) > 1 or slope.is_zero())


def _difference(
    claim: ComparisonClaim, values: Mapping[str, Fraction], derivations: Derivations
) -> Ratio | None:
    """Left minus right, or the subject of a trend, if that is a rational function."""
    models = [claim.model, *claim.others.values()]
    if "t" in (*values, *claim.ranges):
        return None
    if any(model.ranged or is_as_printed(model) for model in models):
        return None
    if any(model.built_for.keys() & {*claim.ranges, *claim.values} for model in models):
        return None
    laws: dict[str, Distribution] = {}
    for model in models:
        for name, law in {**model.default_laws, **claim.laws}.items():
            if laws.setdefault(name, law) != law:
                return None
    subject = claim.of if claim.relation.is_trend else claim.of - claim.right
    free = {name for model in models for name in model.independent_parameters} - set(claim.ranges)
    fixed: dict[str, Expr] = {name: Num(value) for name, value in values.items() if name in free}
    fixed |= claim.values
    common = {field.name: getattr(claim, field.name) for field in fields(Claim)}
    common.update(of=subject, values=fixed, laws=laws)
    formula = FormulaClaim(
        **common,
        printed=Statement(Snippet.of("0", "the comparison")),
        definitions=(),
    )
    variables: list[Expr] = [Sym(name) for name in claim.ranges]
    try:
        quantity = FiniteQuantity(formula, ZERO, laws, False, derivations)
        if quantity.proviso or not set(atoms(quantity.derived)) <= set(variables):
            return None
        return Field(variables, _BUDGET)(quantity.derived)
    except (DeriveError, ZeroDivisionError):
        return None
