"""The generating function of a module, on the whole of the closed unit disc."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from derive.runtime.core.arrays import Values, require
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.integrals import point_integral
from derive.runtime.distributions.law_arrays import shape_of, spread_over
from derive.runtime.distributions.laws import Law
from derive.runtime.distributions.quadrature import GaussGrid
from derive.runtime.distributions.whole_laws import (
    at_each_point,
    last_listed,
    law_pgf,
    masses_at,
    power_differences,
)
from derive.runtime.systems.broadcasting import Binding, Formula, checked, integral, provided

# So near to 1 a formula is close to 0 / 0. Rounding may put a point of the circle so far outside it.
NEAR_ONE, CIRCLE_SLACK = 1e-4, 1e-15


def require_in_disc(what: str, z: Values) -> None:
    demand = "at most 1: beyond, the sum may diverge, and only derive eval finds out where"
    require(abs(z) <= 1 + CIRCLE_SLACK, f"|{what}|", abs(z), demand)


def disc_integral(rates: Sequence[Values], **laws: Sequence[Law]) -> Values:
    """As `integral`, where the rates may be complex."""
    if not any(map(np.iscomplexobj, rates)):
        return integral(rates, **laws)
    items = [*rates, *(law for group in laws.values() for law in group)]
    shape = np.broadcast_shapes(*map(shape_of, items))

    def chain(own: list[complex], at: int) -> complex:
        """Of unequal rates, by the recursion of divided differences."""
        if own[0] != own[-1]:
            return (chain(own[:-1], at) - chain(own[1:], at)) / (own[-1] - own[0])
        here = {k: [spread_over(x, shape)(at).simplest() for x in v] for k, v in laws.items()}
        return damped_wave(own[0], len(own) - 1, **here)

    rows = np.stack([np.broadcast_to(rate, shape).ravel() for rate in rates], axis=1)
    return np.reshape([chain(list(np.sort(row)), at) for at, row in enumerate(rows)], shape)


def damped_wave(
    s: complex, n: int, density: Sequence[Law] = (), survival: Sequence[Law] = ()
) -> complex:
    """The integral of t^n / n! exp(-s t) times these functions of laws, for Re(s) >= 0."""
    laws = [*density, *survival]
    if not s.imag:
        return point_integral([max(s.real, 0.0)] * (n + 1), density, survival, (), np.float64(0))
    if len(laws) == 1 and (known := laws[0].closed_form(bool(survival), n, s)) is not None:
        return known
    grid, panel = GaussGrid(laws, [0.0], 0.0, max(s.real, 0.0)).lay(), 10 / abs(s.imag)
    if grid.end > 1e5 * panel:
        raise DomainError(f"the transform of a law oscillates too long at {s:.3g}")
    grid.refine(np.arange(0, grid.end, panel))
    wave = grid.times**n / math.factorial(n) * np.exp(-s * grid.times)
    return complex(grid.measure(density, survival) @ wave)


def disc_pgf(law: Law, *knots: Values) -> Values:
    """As `law_pgf`, where the knots may be complex."""
    if not any(map(np.iscomplexobj, knots)):
        return law_pgf(law, *knots)
    if any(map(shape_of, (law, *knots))):
        return at_each_point(disc_pgf, law, *knots)
    values = np.arange(last_listed(law) + 1.0)
    return masses_at(law, values) @ power_differences(knots, values)[:, -1]


def limit_beside(f: Callable[[float], float], x: float) -> float:
    """f(x) by interpolation from points around x in [-1, 1]; nan unless two widths agree."""
    angles, values = np.linspace(0, np.pi, 10), []
    weights = (-1.0) ** np.arange(10) * np.array([0.5, *[1] * 8, 0.5])
    for width in 0.1 / 3.0 ** np.arange(7):
        low, high = max(x - width, -1), min(x + width, 1)
        points = high - (high - low) * (1 - np.cos(angles)) / 2
        shares = weights / (x - points)
        values.append(shares @ list(map(f, points)) / shares.sum())
    changes = np.nan_to_num(abs(np.diff(values)), nan=np.inf)
    best = values[changes.argmin() + 1]
    return best if changes.min() <= 1e-9 * abs(best) else math.nan


def over_disc(
    model: Binding,
    given: Mapping[str, Values | Law],
    variable: str,
    solved: Formula,
    general: Formula,
    needs: Sequence[str] = (),
    is_real_only: bool = False,
) -> Values:
    """A function of `variable`. `solved` has its values at 0 and 1, and `general` those between."""

    def away_from_one(**bound: Values) -> Values:
        return provided(general(**bound), abs(1 - bound[variable]) - NEAR_ONE)

    def at_one_point(system: None, /, **point: Values) -> Values:
        def f(z: float) -> float:
            moved = point | {variable: z}
            return solved(system, **moved) if z == 1 else general(**moved)

        point[variable] = z = min(point[variable], np.float64(1))
        value = away_from_one(**point)  # A formula with zeros in the disc takes no arrays.
        if math.isnan(value) and z not in (0, 1):
            value = limit_beside(f, z)
        return value if value and math.isfinite(value) else solved(system, **point)

    z: Values = given[variable]
    if not np.iscomplexobj(z):
        return model.long_run(given, at_one_point, away_from_one, needs=needs)
    if is_real_only:
        raise DomainError(f"{variable} must be real for this measure")
    z = np.asarray(z)
    is_real = abs(z.imag) <= 10 * CIRCLE_SLACK
    on_axis = {**given, variable: np.where(is_real, z.real, 0.0)}
    real = model.long_run(on_axis, at_one_point, away_from_one, needs=needs) if is_real.any() else 0
    bound, _ = model._bind(on_axis, needs)
    with np.errstate(all="ignore"):
        off_axis = general(**bound | {variable: np.where(is_real, 0.5j, z)})
    return checked(np.where(is_real, real, off_axis))
