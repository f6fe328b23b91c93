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
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from derive.runtime.arrays import Array, Values
from derive.runtime.collocation import solve_by_cells
from derive.runtime.error_propagation import UNDERFLOW_ERROR, Uncertain
from derive.runtime.errors import AccuracyWarning, DomainError
from derive.runtime.lattice import SAME_TIME, lattice_up_to
from derive.runtime.laws import Law
from derive.runtime.panels import median_and_width
from derive.runtime.quantities import Quantity, initial
from derive.runtime.series import Series
from derive.runtime.stepping import step_through

# The terms of a Fourier series are doubled from the first number, up to the second.
FEWEST_TERMS, MOST_TERMS = 768, 49_152
# The relative error aimed at for a smooth function, and for one with jumps or kinks.
SMOOTH_TARGET, CORNER_TARGET = 1e-8, 1e-6
# The line of integration is Re s = DAMPING / t, which makes the aliasing error exp(-4 DAMPING).
DAMPING = 8
# A law whose sigma / median is below this makes the system oscillate, with its median as the period.
NARROW_SPREAD = 0.6
# An oscillation is resolved over this many periods. Later, what is left of it counts as error.
RESOLVED_PERIODS = 400
# The most sums of delays that are listed as possible corners.
MOST_CORNERS = 200_000
# The multiplications that the time domain may take before the series is tried, and after it fails.
QUICK_WORK, MOST_WORK = 1.5e9, 2e10


class Estimate(NamedTuple):
    """Values, their absolute errors, and whether each meets its target."""

    values: Values
    errors: Values
    met: Values


def delays_of(laws: Sequence[Law]) -> list[float]:
    """The positive times at which the laws have a mass or a corner, in order."""
    return sorted({corner for law in laws for corner in law.corners() if corner > 0})


def shortest_transient(quantity: Quantity) -> float:
    """The least time in which the quantity can change after a jump."""
    spans = list(np.diff([0, *delays_of(quantity.laws)]))
    spans += [1 / quantity.fastest] if quantity.fastest else []
    for law in quantity.laws:
        if not law.masses():
            spans += median_and_width(law)
    return float(min((span for span in spans if span > 0), default=math.inf))


def past_corners(delays: list[float], times: Array) -> Array:
    """How far each time lies past the nearest sum of delays, where a function may have a corner.

    If there are too many sums to list, any time may be at one.
    """
    sums, end = np.zeros(1), 1.5 * times.max()
    for delay in delays:
        if len(sums) * (end / delay + 1) > MOST_CORNERS:
            return 0 * times
        sums = np.unique(sums[:, None] + delay * np.arange(end // delay + 1))
        sums = sums[sums <= end]
    return np.array([t - sums[abs(t - sums).argmin()] for t in times])


class NumericalInverter:
    """Inverts F(s) / s^order by Fourier series, refined until the error meets its target."""

    def __init__(self, quantity: Quantity, order: int):
        self.transform: Callable[[Values], Values] = lambda s: (
            quantity.transform(s) * (1 / s) ** order
        )
        self.delays = delays_of(quantity.laws)
        self.target = CORNER_TARGET if self.delays else SMOOTH_TARGET
        # Each oscillation's period, and how long it lasts: until the spread adds up over the cycles.
        self.oscillations = []
        for law in quantity.laws:
            if not law.mixture():
                middle, width = median_and_width(law)
                spread = 0 if law.masses() or middle == 0 else width / (2 * middle)
                if middle > 0 and spread < NARROW_SPREAD:
                    lasting = 1.3 * middle / spread**2 if spread else math.inf
                    self.oscillations.append((middle, lasting))
        # One that lasts 500 periods comes from a spread of 5%, which acts almost as a fixed time.
        has_jumps = self.delays or any(
            lasting > 500 * period for period, lasting in self.oscillations
        )
        self.transient = shortest_transient(quantity) if has_jumps else math.inf

    def __call__(self, times: Array) -> Estimate:
        """For positive times within a factor of 4 of each other."""
        top = float(times.max())
        # s F(s) is a weighted mean of f, here over about 5 times the range: its typical size.
        magnitude = math.e * abs(self.transform(0.2 / top)) * 0.2 / top
        values, errors, floors = self._series(times, DAMPING / top, magnitude)
        for i in np.flatnonzero(100 * floors + errors > self.target * abs(values)):
            t = float(times[i])
            damping = DAMPING / t
            if floors[i] > 0.01 * self.target * abs(values[i]):
                damping = self._damping_for(t)
            elif errors[i] <= self.target * abs(values[i]):
                continue
            # A series of its own resolves a time better than one that it shares with later times.
            if damping > (DAMPING + 1) / t or t < 0.8 * top:
                again = self._series(times[i : i + 1], damping, magnitude)
                if again[1][0] < errors[i]:
                    values[i], errors[i] = again[0][0], again[1][0]
        values[(abs(values) <= errors) & (errors <= self.target * magnitude)] = 0
        met = errors <= np.minimum(
            1e-6 * abs(values), self.target * np.maximum(abs(values), magnitude)
        )
        return Estimate(values, errors, met)

    def _damping_for(self, t: float) -> float:
        """A function that is still climbing steeply at t needs a line further to the right."""
        damping = DAMPING / t
        for _ in range(3):
            here, further = abs(self.transform(damping)), abs(self.transform(2 * damping))
            steepness = math.log2(here / further) - 1 if here and further else 60
            damping = (DAMPING + min(max(steepness, 0), 60)) / t
        return damping

    def _series(self, times: Array, damping: float, magnitude: float) -> tuple[Array, Array, Array]:
        """Values, errors, and the part of the errors that more terms would not lessen."""
        top = float(times.max())
        series = Series(self.transform, top, damping)
        count, unresolved = FEWEST_TERMS, 0.0
        for period, lasting in self.oscillations:
            if top / 4 < lasting and top > RESOLVED_PERIODS * period:
                unresolved += self._late_amplitude(period, top / 4) * max(
                    1, period / self.transient
                )
            while (
                top / 4 < lasting and top <= RESOLVED_PERIODS * period and count < 60 * top / period
            ):
                count *= 2
        offsets = past_corners(self.delays, times) if self.delays else times
        sides = np.where(offsets >= -1e-13 * times, 1.0, -1.0)
        while True:
            series.extend(count)
            values = series.central(count, times)
            errors = abs(values - series.central(count // 2, times))
            near = abs(offsets) < series.resolution(count // 2)
            if self.delays and near.any():
                sided = series.sided(count, times, sides)
                coarser = series.sided(count // 2, times, sides)
                doubt = 4 * abs(sided - coarser) + 100 * series.noise(times)
                # Beside a jump that it cannot resolve, the central sum settles on the midpoint.
                errors += near * abs(sided - values)
                values, errors = np.where(doubt < errors, sided, values), np.minimum(doubt, errors)
            floors = series.noise(times) + magnitude * math.exp(-4 * damping * top)
            errors += self._transient_error(series, count, times)
            settled = errors <= 0.1 * self.target * abs(values) + 300 * floors
            if self.delays:
                settled |= (abs(values) <= errors) & (errors <= 1e-10 * magnitude)
            if count >= MOST_TERMS or settled.all():
                # Near corners the series converges slowly, so halving it understates the error.
                return values, errors * (3 if self.delays else 1) + floors + unresolved, floors
            count *= 2

    def _transient_error(self, series: Series, count: int, times: Array) -> Array:
        """A bound on transients that are too short for `count` terms to resolve.

        The series blurs such a transient over its resolution, and lowers it in proportion. So any
        roughness near a time may stand for a transient that is so many times higher.
        """
        width = series.resolution(count)
        if width < 8 * self.transient:
            return 0 * times
        around = np.maximum(times[:, None] + width * np.linspace(-0.5, 0.5, 23), 0).ravel()
        change = abs(series.central(count, around) - series.central(count // 2, around))
        roughness = np.maximum(change - 100 * series.noise(around), 0).reshape(len(times), -1)
        return roughness.max(axis=1) * width / self.transient

    def _late_amplitude(self, period: float, t: float) -> float:
        """An oscillation's amplitude at a late time, from its decay over the first 100 periods.

        It is the difference between a series that resolves the period and one that does not.
        """
        series = Series(self.transform, 100 * period, 0.08 / period)
        series.extend(6144)
        times = period * np.linspace([35.13, 75.13], [59.71, 99.71], 41).T.ravel()
        missed = abs(series.central(6144, times) - series.central(384, times))
        early, late = missed.reshape(2, -1).max(axis=1)
        if 2 * late < early:
            return float(late * (2 * late / early) ** max(0, (t / period - 100) / 40))
        return float(late)


def by_series(quantity: Quantity, times: Array, order: int, discount: float | None) -> Estimate:
    """From the transform. A total that grows exponentially has that growth divided out first."""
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
    inverter = NumericalInverter(quantity, order)
    while waiting.any():
        group = waiting & (times >= times[waiting].max() / 4)
        values[group], errors[group], met[group] = inverter(times[group])
        waiting &= ~group
    scale = np.exp(growth * times) if growth else 1.0
    return Estimate(values * scale, errors * scale, met)


def damped(quantity: Quantity, order: int, rate: float) -> Quantity:
    """The quantity, integrated `order` times, and then multiplied by exp(-rate t)."""

    def transform(s: Values) -> Values:
        return quantity.transform(s + rate) * (1 / (s + rate)) ** order

    return Quantity(transform, quantity.laws, quantity.is_periodic, fastest=quantity.fastest + rate)


def discounted_total(quantity: Quantity, order: int, discount: float) -> Quantity:
    """The discounted total up to t; for a negative discount, times exp(discount t)."""
    decay, growth = max(discount, 0.0), max(-discount, 0.0)

    def transform(s: Values) -> Values:
        return quantity.transform(s + decay) * (1 / (s + decay)) ** order / (s + growth)

    return Quantity(
        transform, quantity.laws, quantity.is_periodic, fastest=quantity.fastest + abs(discount)
    )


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
    lattice = lattice_up_to(delays, float(times.max()))
    if times.max() > 2.0**52 * lattice.step:
        return None
    # What happens after the last cell cannot matter, and need not lie on the lattice.
    end = (lattice.split(times)[0].max() + 1) * lattice.step * (1 - SAME_TIME)
    signals = [
        signal._replace(atoms=[atom for atom in signal.atoms if atom[0] < end])
        for signal in kernel.signals
    ]
    problem = kernel._replace(signals=signals), lattice, quantity.laws, quantity.fastest, times
    if any(signal.curve and signal.target is not None for signal in signals):
        found = solve_by_cells(*problem, order, discount, budget) if order >= 0 else None
    else:
        found = step_through(*problem, order, discount) if budget == QUICK_WORK else None
    if found is None:
        return None
    values, errors = found[0], np.where(np.isfinite(found[0] + found[1]), found[1], math.inf)
    if kernel.is_interpolated:
        usual = usual * times ** (order + (discount is not None))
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
        if found is not None:
            keep_better(best, waiting, found)
            return
        waiting = waiting[times[waiting] < times[waiting].max() / 4]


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


def total_of(function: Callable[[Values], Values], t: Values) -> Values:
    """The integral over (0, t] of a function that is not linear in the model's quantities."""
    from scipy import integrate

    def up_to(end: float) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            marks = end * 0.1 ** np.arange(1, 7)
            value, error = integrate.quad(
                function, 0, end, points=marks, epsabs=0, epsrel=1e-9, limit=60
            )
        warn_if_unmet(Estimate(value, error, error <= 1e-7 * abs(value)), end)
        return float(value)

    return np.vectorize(lambda end: up_to(end) if end else 0.0, otypes=[float])(t)[()]
