"""The points at which each kind of formula is compared with the numerical solution.

The two routes share the model and the plan of the measure, and nothing after that.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import TYPE_CHECKING, cast

from derive.algebra.rational import Ratio
from derive.errors import DeriveError
from derive.language.models.questions import read_question, symbolic_question
from derive.language.models.unrolling import unrolled
from derive.methods.guard import FormulaGuard, GivenLaws
from derive.methods.limits.long_run import long_run
from derive.methods.preparation.planning import Planner, needed_decays
from derive.methods.preparation.solver_inputs import forcing_key, terms_in
from derive.model.expression import Expr, Num, Probability, S, Sym, T
from derive.model.ranged import member_name
from derive.model.records import Measure, ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import inline, symbols
from derive.numeric.exact import Exact
from derive.numeric.point import SystemDescription
from derive.numeric.seeded_settings import seeded_settings
from derive.numeric.setting import Setting
from derive.numeric.trial_sizes import Sizes, meet, sizes_past, small_sizes, thresholds
from derive.studies.guard.comparison import compare, compare_slope, is_valid, side_of, values_at
from derive.studies.guard.formula_values import FormulaValues

if TYPE_CHECKING:
    from derive.methods.birth_death.every_size import EverySize, SizedResult
    from derive.methods.guard import AnySizes
    from derive.methods.levels.closed_forms import LevelDerivation, LevelForm

# So many points are compared. One will do in a model of more states, and for further sets of laws.
_POINTS, _MOST_STATES_FOR_SEVERAL = 2, 30
# So many settings are drawn in search of valid ones, and in search of a light load.
_DRAWS, _DRAWS_FOR_LOAD = 12, 60
# The values of s and of t at successive points.
_S_VALUES, _T_VALUES = (0.37, 0.11), (1.3, 7.1)
# In discrete time, the steps at successive points. The first few may have terms of their own.
_STEPS = (0, 1, 4), (2, 9)
# A formula for every size is tried up to this size, or to this one if it has a recursion.
_LARGEST_SIZE, _LARGEST_RECURSION = 64, 5
# An infinite model is tried at a light load, where a low cut of its levels will do. If its rates
# change above a low threshold, it is tried at a load that is heavy enough to get there.
_LIGHT_LOADS, _HEAVY_LOADS, _LOW_THRESHOLD = (0.01, 0.08), (0.5, 0.8), 3
# The levels of such cuts, and the relative gap that passes without a higher one being tried.
_LOW_CUTS, _CUT_TOLERANCE = (7, 11), 1e-4


class NumericalGuard(FormulaGuard):
    """`comparisons` counts the points at which a formula has been seen to agree."""

    def __init__(self, model: ModelRecord):
        self.model, self.comparisons = model, 0
        self._points: dict[Hashable, list[FormulaValues]] = {}
        self._passed: set[Hashable] = set()
        self._sized: dict[Hashable, NumericalGuard | None] = {}
        self._limits: dict[Expr, Expr] = {}
        self._first_laws: Hashable = None

    def limit(
        self,
        expression: Expr,
        formula: Expr | Ratio,
        laws: GivenLaws,
        conditions: Sequence[Expr] = (),
    ) -> None:
        key = expression, formula, tuple(laws.items())
        if key not in self._passed:
            for point in self._generic_points(expression, laws, conditions):
                self.comparisons += compare(
                    expression, point, side_of(formula), partial(self._solved, expression)
                )
            self._passed.add(key)

    def derivative(
        self,
        expression: Expr,
        parameter: str,
        formula: Expr,
        laws: GivenLaws,
        conditions: Sequence[Expr] = (),
    ) -> None:
        for point in self._generic_points(expression, laws, conditions):
            self.comparisons += compare_slope(
                expression, parameter, point, formula, partial(self._solved, expression)
            )

    def function_of_time(
        self, expression: Expr, formula: Expr, laws: GivenLaws, at_defaults: bool = False
    ) -> None:
        from derive.engines.finite import FiniteEvaluation

        def solved(point: FormulaValues) -> complex:
            evaluation = FiniteEvaluation(self.model, [Measure("it", expression, "")])
            return evaluation.at(point.setting, [point.known[T]])[0]["it"]

        points = self._generic_points(expression, laws, ())
        if at_defaults:
            points = [point.moved_to(Setting.defaults(self.model)) for point in points]
            points = points[:1]
        for rate in needed_decays(Planner(self.model).plan(expression)).values():
            points = [p for p in points if (values_at(p, side_of(rate)) or [0])[0].real > 0]
        if self.model.is_discrete:
            pairs = zip(points, _STEPS, strict=False)
            points = [_at_step(point, t) for point, steps in pairs for t in steps]
        for point in points:
            self.comparisons += compare(expression, point, side_of(formula), solved, T)

    def every_size(self, solver: AnySizes, measure: Measure | None, result: SizedResult) -> None:
        for count, (sizes, guard) in enumerate(self._at_sizes(solver, measure, result)):
            values: dict[Expr, Expr] = {Sym(name): Num(size) for name, size in sizes.items()}
            try:
                if measure is None:
                    chain = cast("EverySize", solver).chain
                    top = values[chain.indices[0]] = written_out(chain.top, values)
                    state = member_name(chain.state, [int(repr(top))])
                    expression: Expr = Probability((state,))
                else:
                    expression = read_question(guard.model, measure.name).expression
            except DeriveError:
                continue  # At these sizes the measure names a state that does not exist.
            cases = [(p, result.value) for p in guard._valid_points(expression, solver.laws)[:1]]
            if cases and count == 1 and solver.ratio is not None and result.at_one is not None:
                cases += [(p, result.at_one) for p in _with_unit(cases[0][0], solver.ratio)]
            for point, formula in cases:
                shown = partial(_at_sizes, solver, formula, values)
                solved = partial(guard._solved, expression)
                self.comparisons += compare(measure or expression, point, shown, solved)

    def infinite(
        self,
        derivation: LevelDerivation,
        measure: Measure,
        form: LevelForm,
        parameter: str | None = None,
    ) -> None:
        from derive.engines.level_matrices import guarding_value

        written = symbolic_question(self.model, measure)

        @cache
        def by_matrices(point: FormulaValues) -> float | None:
            return guarding_value(point.description, point.setting, written)

        def converged(point: FormulaValues) -> complex:
            from derive.engines.truncation import Truncations

            if (value := by_matrices(point)) is not None:
                return value
            return Truncations(self.model, [measure]).long_run(point.setting).values[0]

        def at_cut(levels: int, point: FormulaValues) -> complex:
            guard = self._resized({}, levels)
            if guard is None or measure.name not in guard.model.measures:
                return math.nan
            key = "cut", levels, tuple(derivation.laws.items())
            if key not in self._points:
                setting = replace(point.setting, model=guard.model)
                self._points[key] = [FormulaValues(SystemDescription(guard.model, []), setting)]
            return guard._solved(
                guard.model.measures[measure.name].expression, self._points[key][0]
            )

        for point in self._stable_points(derivation):
            if parameter is not None:
                self.comparisons += compare_slope(measure, parameter, point, form.value, converged)
                continue
            pairs = (values_at(point, side_of(form.value), partial(at_cut, n)) for n in _LOW_CUTS)
            is_cut = by_matrices(point) is None
            if is_cut and any(
                pair and cmath.isclose(*pair, rel_tol=_CUT_TOLERANCE) for pair in pairs
            ):
                self.comparisons += 1
            else:
                self.comparisons += compare(measure, point, side_of(form.value), converged)

    def _solved(self, expression: Expr, point: FormulaValues) -> complex:
        """The limit, or the coefficient of the power of t, by the numerical route."""
        return point.of(self._limit_of(expression))

    def _limit_of(self, expression: Expr) -> Expr:
        if expression not in self._limits:
            planned = Planner(self.model).plan(expression)
            self._limits[expression] = long_run(self.model, planned).value
        return self._limits[expression]

    def _valid_points(self, expression: Expr, laws: GivenLaws) -> list[FormulaValues]:
        """Points at which the model describes a process. A diagram's serve all its measures."""
        model = self.model
        terms = terms_in(self._limit_of(expression)) if model.system.unknowns else []
        key = frozenset(map(forcing_key, terms)), tuple(laws.items())
        if key not in self._points:
            description = SystemDescription(model, terms)
            self._first_laws = self._first_laws or key[1:]
            is_first = self._first_laws == key[1:]
            count = _POINTS if is_first and model.system.size <= _MOST_STATES_FOR_SEVERAL else 1
            drawn = (FormulaValues(description, s) for s in seeded_settings(model, laws, _DRAWS))
            self._points[key] = list(itertools.islice(filter(is_valid, drawn), count))
            for point, s, t in zip(self._points[key], _S_VALUES, _T_VALUES, strict=False):
                point.known |= {S: point.number(Fraction(s)), T: point.number(Fraction(t))}
        return self._points[key]

    def _generic_points(
        self, expression: Expr, laws: GivenLaws, conditions: Sequence[Expr]
    ) -> list[FormulaValues]:
        """Those at which every transition can happen, as a formula of one size takes for granted."""
        moves = () if self.model.form == "components" else self.model.system.transitions
        weights = {move.weight for move in moves}

        def is_generic(point: FormulaValues) -> bool:
            sides = map(side_of, [*(w for w in weights if not isinstance(w, Num)), *conditions])
            values = values_at(point, *sides)
            return values is not None and all(
                value.real > 0 if at >= len(values) - len(conditions) else value
                for at, value in enumerate(values)
            )

        return list(filter(is_generic, self._valid_points(expression, laws)))

    def _stable_points(self, derivation: LevelDerivation) -> list[FormulaValues]:
        """A point of an infinite model with a suitable load, or else the nearest that was found."""
        key = "stable", tuple(derivation.laws.items())
        if key not in self._points:
            description, found = SystemDescription(self.model, []), []
            own = Setting.defaults(self.model).values
            fixed = {name: own[name] for name in derivation.reader.fixed}
            is_low = max(thresholds(self.model), default=0) <= _LOW_THRESHOLD
            least, most = _LIGHT_LOADS if is_low else _HEAVY_LOADS
            for drawn in seeded_settings(self.model, derivation.laws, _DRAWS_FOR_LOAD, spread=30):
                point = FormulaValues(description, replace(drawn, values={**drawn.values, **fixed}))
                (load,) = values_at(point, side_of(derivation.load)) or (0,)
                if _LIGHT_LOADS[0] < load.real < _HEAVY_LOADS[1] and is_valid(point):
                    found.append((max(least - load.real, load.real - most), point))
                    if least < load.real < most:
                        break
            self._points[key] = [min(found, key=lambda pair: pair[0])[1]] if found else []
        return self._points[key]

    def _at_sizes(
        self, solver: AnySizes, measure: Measure | None, result: SizedResult
    ) -> Iterator[tuple[Sizes, NumericalGuard]]:
        """The smallest sizes, the model's own or else middling ones, and those past thresholds."""
        model = self.model
        own = {n: size for n, size in model.sizes.items() if Sym(n) in solver.bounds.sizes}
        groups = [[own]]
        if own:
            small = small_sizes(list(own))
            questions = [symbolic_question(model, measure)] if measure else []
            levels = [level for level in thresholds(model, *questions) if level > 2]
            middling = [*sizes_past(3, dict.fromkeys(own, 2)), *reversed(small)]
            is_own_small = 2 < max(own.values()) <= 2 * _LARGEST_RECURSION
            groups = [small, [own, *middling] if is_own_small else middling]
            groups += [sizes_past(level + 1, own) for level in levels[-2:]]
        largest = _LARGEST_RECURSION if solver.recursion else _LARGEST_SIZE
        for group in groups:
            for sizes in group:
                if max(sizes.values(), default=0) > largest or not meet(result.provisos, sizes):
                    continue
                if (guard := self._resized(sizes)) is not None:
                    yield {**model.sizes, **sizes}, guard
                    break

    def _resized(self, sizes: Sizes, levels: int | None = None) -> NumericalGuard | None:
        """None where the statements make no model."""
        key = tuple(sizes.items()), levels
        if key not in self._sized:
            self._sized[key] = None
            with suppress(DeriveError, ZeroDivisionError):
                self._sized[key] = NumericalGuard(unrolled(self.model, sizes, levels))
        return self._sized[key]


def _at_step(point: FormulaValues, t: int) -> FormulaValues:
    other = point.moved_to(point.setting)
    other.known[T] = other.number(t)
    return other


def _at_sizes(
    solver: AnySizes, formula: Expr, values: Mapping[Expr, Expr], point: FormulaValues
) -> complex:
    plain = inline(formula)
    try:
        if solver.recursion:
            return point.of(solver.recursion.at_sizes(plain, values))
        return point.of(written_out(plain, values))
    except ZeroDivisionError:
        return complex(math.nan)


def _with_unit(point: FormulaValues, ratio: Expr) -> Iterable[FormulaValues]:
    """A valid point, if one is found, at which a change of one parameter has made a ratio 1."""
    with suppress(DeriveError, LookupError, ZeroDivisionError):
        factor = Exact(point.setting)(ratio)
        for name, power in itertools.product(symbols(ratio), (-1, 1)):
            setting = point.setting.moved(name, point.setting.values[name] * factor**power)
            other = point.moved_to(setting)
            if name not in point.model.sizes and Exact(setting)(ratio) == 1 and is_valid(other):
                return [other]
    return []
