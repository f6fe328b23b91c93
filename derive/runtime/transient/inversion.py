"""Values at given times, with an estimate of the error.

Systems with fixed times are solved in the time domain where that is feasible, and all else from
Laplace transforms.

The transform is read only on a vertical line in the right half-plane, so fixed delays and heavy
tails do no harm. What happens after a time cannot affect the value there, so quadrature may stop
at 2.5 times the latest time of a series.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.error_propagation import UNDERFLOW_ERROR, Uncertain
from derive.runtime.core.errors import AccuracyWarning, DomainError
from derive.runtime.transforms.kernels import RenewalKernel
from derive.runtime.transforms.quantities import Quantity, initial
from derive.runtime.transient.collocation import solve_by_cells
from derive.runtime.transient.fourier import NumericalInverter, Source
from derive.runtime.transient.lattice import SAME_TIME, delays_of, lattice_up_to, sums_of
from derive.runtime.transient.marching import march_through
from derive.runtime.transient.stepping import step_through

# The multiplications that the time domain may take before the series is tried, and after it fails.
QUICK_WORK, MOST_WORK = 1.5e9, 2e10
# An adaptive mesh is tried before the series if it has at most this many sums of delays to pass.
FEW_CORNERS = 40
# It is preferred to a mesh for each cell of the lattice if it has this many times fewer to pass.
CELLS_PER_CORNER = 30
# Quadrature is cut around pulses shorter than this share of a delay, at up to so many sums of delays.
NARROW_PULSE, MOST_CUTS = 0.05, 100


class Estimate(NamedTuple):
    """Values, their absolute errors, and whether each meets its target."""

    values: Values
    errors: Values
    met: Values


def by_series(quantity: Quantity, times: Array, order: int, discount: float | None) -> Estimate:
    """From the transform. A total that grows exponentially has that growth divided out first."""
    kernel = quantity.kernel() if quantity.kernel and delays_of(quantity.laws) else None
    is_weighted = discount is not None or quantity.growth > 0
    source = Source(kernel, order + (discount is not None), is_weighted) if kernel else None
    growth = max(-(discount or 0.0), 0.0)
    gain = quantity.growth - max(discount or 0.0, 0.0)
    if discount is not None:
        quantity, order = discounted_total(quantity, order, discount), 0
    if gain > 0:
        quantity, order, growth = damped(quantity, order, gain), 0, growth + gain
    values, errors = np.zeros(len(times)), np.zeros(len(times))
    met, waiting = np.ones(len(times), dtype=bool), times > 0
    if not waiting.all():
        values[~waiting] = initial(quantity, order)
    inverter = NumericalInverter(quantity, order, source)
    while waiting.any():
        group = waiting & (times >= times[waiting].max() / 4)
        values[group], errors[group], met[group] = inverter(times[group])
        waiting &= ~group
    scale = np.exp(growth * times) if growth else 1.0
    return Estimate(values * scale, errors * scale, met)


def damped(quantity: Quantity, order: int, rate: float) -> Quantity:
    """The quantity, integrated `order` times, and then multiplied by exp(-rate t).

    Its transform is F(s + rate) / (s + rate)^order.
    """

    def transform(s: Values) -> Values:
        return quantity.transform(s + rate) * (1 / (s + rate)) ** order

    return Quantity(transform, quantity.laws, quantity.is_periodic, fastest=quantity.fastest + rate)


def discounted_total(quantity: Quantity, order: int, discount: float) -> Quantity:
    """The discounted total up to t; for a negative discount, times exp(discount t).

    For r >= 0 its transform is F(s + r) / ((s + r)^order s).
    """
    decay, growth = max(discount, 0.0), max(-discount, 0.0)

    def transform(s: Values) -> Values:
        return quantity.transform(s + decay) * (1 / (s + decay)) ** order / (s + growth)

    return Quantity(
        transform, quantity.laws, quantity.is_periodic, fastest=quantity.fastest + abs(discount)
    )


def solve_renewal(
    kernel: RenewalKernel,
    quantity: Quantity,
    times: Array,
    order: int,
    discount: float | None,
    usual: float,
    budget: float,
) -> tuple[Array, Array] | None:
    """Values and errors, by the method that suits the sums of the fixed times."""
    delays, top = delays_of(quantity.laws), float(times.max())
    lattice = lattice_up_to(delays, top)
    cells = int(lattice.split(np.array([top]))[0][0]) + 1
    # What happens after the last cell cannot matter, and need not lie on the lattice.
    end = cells * lattice.step * (1 - SAME_TIME * (not lattice.is_rounded))
    signals = [
        signal._replace(atoms=[atom for atom in signal.atoms if atom[0] < end])
        for signal in kernel.signals
    ]
    problem = lattice, quantity.laws, quantity.fastest, times, order, discount
    is_quick = budget == QUICK_WORK
    has_density = any(signal.curve and signal.target is not None for signal in signals)
    if is_quick and not has_density:
        return step_through(kernel._replace(signals=signals), *problem)
    if order < 0:
        return None
    sums = sums_of(delays, top, FEW_CORNERS if is_quick else 10 * FEW_CORNERS)
    is_filled = has_density and (sums is None or cells <= CELLS_PER_CORNER * len(sums))
    if is_filled and (found := solve_by_cells(kernel._replace(signals=signals), *problem, budget)):
        return found
    return None if is_quick and sums is None else march_through(kernel, *problem, usual, budget)


def in_time_domain(
    quantity: Quantity, times: Array, order: int, discount: float | None, budget: float
) -> Estimate | None:
    """From the renewal equation, for a system with fixed times, if the work is within `budget`."""
    delays = delays_of(quantity.laws)
    lowest = -1 if discount is None else 0
    kernel = quantity.kernel() if quantity.kernel and delays and order >= lowest else None
    if kernel is None:
        return None
    # Evaluating the transform raises for tied clocks or a negative density. It is infinite where a
    # cycle takes no time.
    usual = abs(quantity.transform(1 / times.max())) / times.max()
    if not np.isfinite(usual):
        return None
    if not kernel.signals:
        return Estimate(0 * times, 0 * times, np.ones(len(times), dtype=bool))
    usual = usual * times ** (order + (discount is not None))
    found = solve_renewal(kernel, quantity, times, order, discount, usual.max(), budget)
    if found is None:
        return None
    values, errors = found[0], np.where(np.isfinite(found[0] + found[1]), found[1], math.inf)
    if kernel.is_interpolated:
        errors += 1e-10 * abs(values) + 1e-12 * usual * (errors > 0)
    return Estimate(values, errors, np.isfinite(errors) & (errors <= 1e-6 * abs(values)))


def keep_better(best: Estimate, places: Values, found: Estimate) -> None:
    """Put what was `found` at these places into `best`, where it is an improvement."""
    better = found.met | (found.errors <= best.errors[places])
    for array, new in zip(best, found, strict=True):
        array[places[better]] = new[better]


def improve_in_time_domain(
    best: Estimate,
    quantity: Quantity,
    times: Array,
    order: int,
    discount: float | None,
    budget: float,
) -> None:
    """Try the times that have missed the target; if they take too long, the earlier ones."""
    waiting = np.flatnonzero(~best.met & (times > 0))
    while len(waiting):
        found = in_time_domain(quantity, times[waiting], order, discount, budget)
        left = times[waiting] < times[waiting].max() / 4
        if found is not None:
            keep_better(best, waiting, found)
            left &= np.isinf(found.errors)
        waiting = waiting[left]


def invert(
    quantity: Quantity, t: Values, order: int = 0, discount: float | None = None
) -> Estimate:
    """The quantity, integrated `order` times, at each time.

    With a `discount` r, even 0, it is the integral over (0, t] of exp(-r u) times that.
    Each method, cheapest first, is tried at the times where those before it missed the target.
    """
    if discount is not None and not math.isfinite(discount):
        raise DomainError(f"a rate of discount is {discount:.12g}, but must be finite")
    times = np.asarray(t, dtype=float).ravel()
    values, errors = np.full(len(times), math.nan), np.full(len(times), math.inf)
    met = np.zeros(len(times), dtype=bool)
    with np.errstate(all="ignore"):
        rows = quantity.over_time(times, order, discount) if quantity.over_time else None
        if rows is not None:
            found = rows[0], rows[1], rows[2] > 0
            return Estimate(*(array.reshape(np.shape(t))[()] for array in found))
        if quantity.direct and order == 0 and discount is None:
            values = quantity.direct(times)
            errors, met = 1e-13 * values, ~met
        best = Estimate(values, errors, met)
        improve_in_time_domain(best, quantity, times, order, discount, QUICK_WORK)
        if not met.all():
            keep_better(
                best, np.flatnonzero(~met), by_series(quantity, times[~met], order, discount)
            )
        improve_in_time_domain(best, quantity, times, order, discount, MOST_WORK)
    return Estimate(*(array.reshape(np.shape(t))[()] for array in (values, errors, met)))


def warn_if_unmet(estimate: Estimate, t: Values) -> None:
    if not np.all(estimate.met):
        worst = np.argmax(np.where(estimate.met, -1, estimate.errors))
        time, value, error = (
            np.ravel(array)[worst] for array in (t, estimate.values, estimate.errors)
        )
        message = (
            f"at t = {time:g} the numerical inverse {value:.9g} is known only to within {error:.1e}"
        )
        if others := np.size(estimate.met) - np.count_nonzero(estimate.met) - 1:
            message += f"; {others} more missed the target by less"
        warnings.warn(message, AccuracyWarning, stacklevel=2)


def at_time(quantity: Quantity, t: Values, order: int = 0, discount: float | None = None) -> Values:
    """The values of `invert`, with a warning where one misses its target."""
    estimate = invert(quantity, t, order, discount)
    warn_if_unmet(estimate, t)
    return estimate.values


def uncertain_of(estimate: Estimate, t: Values) -> Uncertain:
    """An inverse for further arithmetic. At t = 0 it is a given initial value, and so exact."""
    return Uncertain(estimate.values, np.where(t > 0, estimate.errors + UNDERFLOW_ERROR, 0.0))


def uncertain_at_time(
    quantity: Quantity, t: Values, order: int = 0, discount: float | None = None
) -> Uncertain:
    """As `at_time`, with the errors."""
    estimate = invert(quantity, t, order, discount)
    warn_if_unmet(estimate, t)
    return uncertain_of(estimate, t)


def narrow_cuts(quantity: Quantity, end: float) -> Array | None:
    """The times around any short pulses before `end`, unless they persist and are too many."""
    if quantity.cuts:
        return quantity.cuts(end)
    delays = delays_of(quantity.laws)
    fast = 1 / quantity.fastest if quantity.fastest else math.inf
    if not delays or min(fast, *np.diff([0, *delays])) > NARROW_PULSE * min(delays[-1], end):
        return np.zeros(0)
    sums = sums_of(delays, end, MOST_CUTS)
    if sums is None:
        return None if quantity.is_periodic() else np.zeros(0)
    cuts = np.append(sums, sums + 20 * fast) if fast < NARROW_PULSE * delays[-1] else sums
    return cuts[(cuts > 0) & (cuts < end)]


def total_of(function: Callable[[Values], Values], t: Values, *quantities: Quantity) -> Values:
    """The integral over (0, t] of a function that is not linear in these quantities."""
    from scipy import integrate

    def up_to(end: float) -> float:
        cuts = [narrow_cuts(quantity, end) for quantity in quantities]
        listed = [each for each in cuts if each is not None]
        marks = np.unique(np.concatenate([end * 0.1 ** np.arange(1, 7), *listed]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value, error = integrate.quad(
                function, 0, end, points=marks, epsabs=0, epsrel=1e-9, limit=54 + len(marks)
            )
        # Quadrature may step over every pulse.
        error = error if len(listed) == len(cuts) else math.inf
        warn_if_unmet(Estimate(value, error, error <= 1e-7 * abs(value)), end)
        return float(value)

    return np.vectorize(lambda end: up_to(end) if end else 0.0, otypes=[float])(t)[()]
