"""The numerical derivative of a measure by a parameter, to six digits or with a warning."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

from derive.engines.base import Evaluation
from derive.errors import DeriveError, NotApplicableError
from derive.laws import has_smooth_transform
from derive.model.expression import ONE, T
from derive.model.records import Distribution
from derive.numeric.setting import Setting
from derive.runtime.core.errors import AccuracyWarning
from derive.studies.differences import Approximation, Search, Slope, derivative
from derive.studies.sweeps import sweep

# One way to evaluate the measure, with its error; None outside the measure's domain.
_Route = Callable[[Setting], Approximation | None]

_IN_FLOATS = Search(first_step=Fraction(1, 8), most_steps=60, confirmations=8)
_DIGITS = 36
_IN_MANY_DIGITS = Search(first_step=Fraction(1, 10**8), most_steps=20, confirmations=1)
# A derivative is 0 if many digits bound its elasticity by this.
_NEGLIGIBLE_ELASTICITY = 1e-24


def numerical_slope(evaluation: Evaluation, setting: Setting, name: str, t: float | None) -> float:
    """The derivative of the evaluation's one measure, by the cheapest route that gives six digits."""
    (measure,) = evaluation.measures
    x = setting.value(name)
    found: list[Slope] = []

    def routes() -> Iterator[tuple[_Route, Search]]:
        yield from _float_routes(evaluation, t, base, x)
        if not evaluation.digits_refusal() and _merits_many_digits(setting, t, found):
            yield partial(_in_many_digits, evaluation, t), _IN_MANY_DIGITS

    with warnings.catch_warnings():
        # The errors that these would report are carried into that of the derivative.
        warnings.simplefilter("ignore", AccuracyWarning)
        base = evaluation.row(setting, t)[measure.name]
        negligible = _NEGLIGIBLE_ELASTICITY * abs(base) / float(abs(x) or 1)
        for route, search in routes():
            slope = derivative(partial(_along, route, setting, name), x, search)
            if slope is None:
                continue
            value, error = slope.estimate
            is_zero = slope.smooth and abs(value) <= error <= negligible
            # Long steps in floats must not overrule what short ones have found.
            if search != _IN_MANY_DIGITS and not all(
                slope.estimate.agrees_with(earlier.estimate) for earlier in found
            ):
                continue
            if is_zero or slope.estimate.meets_target():
                return 0.0 if is_zero else float(value)
            found.append(slope)
    what = f"derivative of {measure.name} by {name}"
    if not found:
        raise NotApplicableError(
            f"there is no {what}: {measure.name} has no finite value close to {name} = {float(x):g}"
        )
    value, error = min((slope.estimate for slope in found), key=lambda estimate: estimate.error)
    # Where the measure is not smooth, a slope is given only if two digits of it are known.
    if not all(slope.smooth for slope in found) and 100 * error > abs(value):
        raise NotApplicableError(
            f"no {what} can be found at {name} = {float(x):g}: "
            f"{measure.name} has a kink, a jump or an infinite slope there, or very close",
            hint=f"Try a value of {name} a little to one side.",
        )
    reported = float(value) if abs(value) > error else 0.0
    bound = float(error) + abs(float(value) - reported)
    message = f"the {what}, {reported:.9g}, is known only to within {bound:.1e}"
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return reported


def _along(route: _Route, setting: Setting, name: str, x: Fraction) -> Approximation | None:
    try:
        return route(setting.moved(name, x))
    except DeriveError:
        return None


def _float_routes(
    evaluation: Evaluation, t: float | None, base: float, x: Fraction
) -> list[tuple[_Route, Search]]:
    """Ways to evaluate the measure, or the measure less a constant; the most promising first."""
    routes: list[_Route] = []
    # A probability near 1, or a total near t, varies in digits that only its complement keeps.
    wholes = [(ONE, 1.0), (T, t)] if t else [(ONE, 1.0)]
    for whole, size in wholes:
        if abs(base - size) < abs(base) / 2 and (found := evaluation.less(whole)):
            # m - 1 has the rounding error of m, unless it is solved as the complementary probability.
            excess, is_direct = found
            routes.append(partial(_in_floats, excess, t, 0.0 if is_direct else size))
    routes.append(partial(_in_floats, evaluation, t, 0.0))
    search = _IN_FLOATS._replace(least_step=evaluation.resolution)
    searches = [search]
    # A tiny rate beside larger ones shows only over steps much longer than itself.
    if 0 < abs(x) < _IN_FLOATS.first_step**2:
        searches.append(search._replace(first_step=_IN_FLOATS.first_step / abs(x)))
    return [(route, search) for search in searches for route in routes]


def _merits_many_digits(setting: Setting, t: float | None, found: list[Slope]) -> bool:
    """Whether to try many digits: always where the transforms are in closed form.

    Other laws need slow quadrature, which is kept for a long-run slope too small for floats.
    """
    laws = setting.laws.values()
    if not all(isinstance(law, Distribution) for law in laws):
        return False
    if all(has_smooth_transform(law) for law in laws):
        return True
    return t is None and all(slope.smooth and not slope.stationary for slope in found)


def _in_floats(
    evaluation: Evaluation, t: float | None, subtracted: float, setting: Setting
) -> Approximation | None:
    (measure,) = evaluation.measures
    row = evaluation.long_run(setting) if t is None else evaluation.at(setting, [t], errors=True)[0]
    value = row[measure.name]
    row |= evaluation.long_run_errors(setting) if t is None else {}
    error = row.get(f"{measure.name}_error", 0.0) + evaluation.accuracy * (abs(value) + subtracted)
    return Approximation(Fraction(value), Fraction(error)) if math.isfinite(error) else None


def _in_many_digits(
    evaluation: Evaluation, t: float | None, setting: Setting
) -> Approximation | None:
    import mpmath as mp

    grid = {} if t is None else {"t": [Fraction(repr(t))]}
    (value,) = sweep(evaluation, setting, grid, _DIGITS)[0].values()
    # A float is what the sweep gives where it has no more digits.
    if isinstance(value, float) or not mp.isfinite(value):
        return None
    exact = Fraction(mp.nstr(value, _DIGITS + 5))
    return Approximation(exact, abs(exact) / 10**_DIGITS)
