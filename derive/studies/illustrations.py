"""The functions of t and the numbers that illustrate a written derivation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from fractions import Fraction

from derive.algebra.collecting import collect
from derive.algebra.inverse import Inverse
from derive.algebra.rational import Budget
from derive.engines.base import Evaluation
from derive.engines.drawing import for_drawing
from derive.engines.kinds import evaluation_for
from derive.errors import DeriveError, DisagreementError, NotApplicableError
from derive.methods.derivation import Derivation
from derive.methods.forms.cofactor_forms import CofactorForms
from derive.methods.forms.rational_case import (
    RationalCase,
    has_rational_laws,
    in_primary_totals,
    integrated,
)
from derive.methods.forms.time_domain import TimeForms
from derive.methods.preparation.planning import is_timed, symbol_of
from derive.methods.preparation.solver_inputs import is_symbolic
from derive.model.display_operators import RootSummation
from derive.model.expression import ONE, Exp, Expr, Named, Probability, Role, T, add
from derive.model.operators import Laplace, Total
from derive.model.records import Measure, ModelRecord
from derive.model.studies import Study
from derive.model.traversal import nodes, size
from derive.numeric.exponentials import decimal_inverse
from derive.numeric.setting import Setting
from derive.studies.horizons import natural_times

# An inverse whose explicit terms have more symbols is given only at the default values.
_LONGEST_INVERSE = 330
# A constant term of more symbols than this is given a name, which its integral shares.
_LONGEST_CONSTANT = 20
# The transforms of single states are stated for a model of at most this many.
_MOST_STATES = 8
# A curve is drawn in this many straight pieces.
_PIECES = 40
# There is no limit on time, so that a document does not depend on the speed of the machine.
_BUDGET = Budget(terms=1500, seconds=None)


@dataclass(frozen=True)
class SymbolicInverse:
    """A measure as a function of t, or with `is_total` its integral as `integrated` gives it."""

    measure: Measure
    inverse: Inverse
    is_total: bool = False

    @property
    def left(self) -> Expr:
        return Total(symbol_of(self.measure)) if self.is_total else symbol_of(self.measure)

    @property
    def expression(self) -> Expr:
        return Total(self.measure.expression) if self.is_total else self.measure.expression

    def written(self) -> Expr:
        sums = self.inverse.sums if self.is_total else ()
        return self.inverse.written() - add(*(RootSummation(p.polynomial, p.weight) for p in sums))


@dataclass(frozen=True)
class TimeResults:
    """Transforms and functions of t at the default laws, in symbols where those are readable.

    `in_totals` states measures by the `totals`; `rounded` has functions at the default values.
    """

    states: list[tuple[str, Expr]] = field(default_factory=list)
    transforms: list[tuple[Measure, Expr]] = field(default_factory=list)
    inverses: list[SymbolicInverse] = field(default_factory=list)
    totals: list[SymbolicInverse] = field(default_factory=list)
    in_totals: list[tuple[Measure, Expr]] = field(default_factory=list)
    rounded: list[tuple[Expr, Expr]] = field(default_factory=list)


@dataclass(frozen=True)
class Series:
    """One column or curve of a study: a measure's (value, error) at each of the `points`."""

    measure: str
    family_value: Fraction | None
    points: Sequence[float]
    values: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class ValueTable:
    """By the name of a measure: its (value, error) at each of the `times`, and its finite limit.

    `gaps` says why some of these could not be found.
    """

    times: Sequence[float]
    over_time: Mapping[str, list[tuple[float, float]]]
    limits: Mapping[str, float]
    gaps: Mapping[str, str] = field(default_factory=dict)


def time_results(
    derivation: Derivation, measures: Sequence[Measure], cofactors: CofactorForms
) -> TimeResults:
    """There are none unless the default laws have rational transforms."""
    model, found = derivation.model, TimeResults()
    if not has_rational_laws(model):
        return found
    timed = [measure for measure in measures if is_timed(measure.expression)]
    primary = [measure for measure in timed if measure.is_primary]
    by_powers = RationalCase(derivation)
    too_long = [m.expression for m in primary if not by_powers.is_short(m.expression)]
    case = cofactors if any(cofactors.transform(e) is not None for e in too_long) else by_powers
    if len(model.system.states) <= _MOST_STATES and derivation.solver.method == "supplementary":
        pairs = [(state, case.transform(Probability((state,)))) for state in model.system.states]
        found.states.extend((state, value) for state, value in pairs if value is not None)
    for measure in primary:
        if (transform := case.transform(measure.expression)) is not None:
            found.transforms.append((measure, transform))
    spread = {m.name: in_primary_totals(model, m) for m in timed if not m.is_primary}
    totals = {name: _totalled(value) for name, value in spread.items()}
    totalled = [m for m in primary if any(m.name in names for names in totals.values())]
    for measure in primary:
        inverse = case.inverse(measure.expression)
        if inverse is None or size(inverse.explicit) > _LONGEST_INVERSE:
            continue
        inverse = _with_named_constant(inverse, derivation)
        found.inverses.append(SymbolicInverse(measure, inverse))
        if measure in totalled and (total := integrated(inverse)):
            found.totals.append(SymbolicInverse(measure, total, is_total=True))
    with_totals = [m for m in timed if totals.get(m.name)]
    in_symbols = {total.measure.name for total in found.totals}
    found.in_totals.extend((m, spread[m.name]) for m in with_totals if totals[m.name] <= in_symbols)
    wanted: list[tuple[Expr, Expr]] = [(symbol_of(m), m.expression) for m in primary]
    wanted += [(Total(symbol_of(m)), Total(m.expression)) for m in totalled]
    wanted += [(symbol_of(m), m.expression) for m in with_totals]
    forms, values = TimeForms(derivation.special), Setting.defaults(model).values
    guard, laws = derivation.guard, derivation.special.laws
    for left, expression in wanted:
        try:
            at_values = forms.at_values(expression, values, _BUDGET)
            found.rounded.append((left, decimal_inverse(at_values)))
        except DisagreementError:
            raise
        except (DeriveError, ZeroDivisionError):
            continue  # The table of values still has this measure, from the numerical inverse.
        guard.function_of_time(expression, found.rounded[-1][1], laws, at_defaults=True)
    for state, value in found.states:
        guard.limit(Laplace(Probability((state,))), value, laws)
    for measure, value in found.transforms:
        guard.limit(Laplace(measure.expression), value, laws)
    for one in (*found.inverses, *found.totals):
        guard.function_of_time(one.expression, one.written(), laws)
    return found


def _totalled(value: Expr) -> set[str]:
    """The names of the measures whose integrals a value has."""
    arguments = [n.argument for n in nodes(value, into=lambda _: False) if isinstance(n, Total)]
    return {argument.letter for argument in arguments if isinstance(argument, Named)}


def _with_named_constant(inverse: Inverse, derivation: Derivation) -> Inverse:
    parts = collect(inverse.explicit, lambda node: node == T or isinstance(node, Exp))
    if ONE not in parts or size(parts[ONE]) <= _LONGEST_CONSTANT:
        return inverse
    parts[ONE] = derivation.solver.namer.numbered("coefficient", "a e g", parts[ONE], Role.STEP)
    return replace(inverse, explicit=add(*(value * key for key, value in parts.items())))


def study_series(model: ModelRecord, study: Study) -> list[Series]:
    """The numbers of a table or a plot, at the default laws and the other default values."""
    points = list(study.axis.values)
    if study.is_plot:
        low, high = min(points), max(points)
        is_whole = study.axis.name in model.sizes or (study.axis.name == "t" and model.is_discrete)
        steps = [low + (high - low) * Fraction(k, _PIECES) for k in range(_PIECES + 1)]
        points = sorted({Fraction(round(x)) for x in steps}) if is_whole else steps
    evaluation = evaluation_for(model, [model.measures[name] for name in study.measures])
    defaults, axis = Setting.defaults(model), study.axis.name

    def rows(fixed: Mapping[str, Fraction]) -> list[dict[str, float]]:
        if axis == "t":
            return evaluation.at(defaults.with_values(fixed), list(map(float, points)), errors=True)
        others = {name: value for name, value in fixed.items() if name != "t"}
        settings = [defaults.with_values({**others, axis: x}) for x in points]
        if "t" in fixed:
            return [evaluation.at(s, [float(fixed["t"])], errors=True)[0] for s in settings]
        return [evaluation.long_run(setting) for setting in settings]

    family = study.family
    series = []
    for fixed in [{family.name: value} for value in family.values] if family else [{}]:
        with warnings.catch_warnings(), for_drawing() if study.is_plot else nullcontext():
            warnings.simplefilter("ignore")
            found = rows(fixed)
        for name in study.measures:
            values = [(row[name], row.get(name + "_error", 0.0)) for row in found]
            if study.is_plot and not all(math.isfinite(value) for value, _ in values):
                raise NotApplicableError(f"{name} is not finite over the whole range")
            member = fixed[family.name] if family else None
            series.append(Series(name, member, list(map(float, points)), values))
    return series


def finite_limits(evaluation: Evaluation, setting: Setting) -> dict[str, float]:
    """The long-run values of those measures that have one."""
    try:
        bounded = evaluation.bounded(setting)
    except NotApplicableError:
        return {}
    return bounded.long_run(setting)


def value_table(model: ModelRecord, measures: Sequence[Measure], over_time: bool) -> ValueTable:
    """The measures at the default values and laws."""
    setting = Setting.defaults(model)
    timed = [measure.name for measure in measures if is_timed(measure.expression)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        evaluation = evaluation_for(model, measures)
        limits = finite_limits(evaluation, setting)
        has_times = over_time and timed and model.notation.has_start and not is_symbolic(model)
        times = natural_times(evaluation, setting) if has_times else []
        rows = evaluation.at(setting, times, errors=True) if times else []
    values = {name: [(row[name], row[name + "_error"]) for row in rows] for name in timed}
    return ValueTable(times, values, limits)
