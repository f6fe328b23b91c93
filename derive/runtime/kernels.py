"""The kernel of a Markov renewal equation in the time domain: point masses and densities."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from derive.runtime.arrays import Array
from derive.runtime.integrals import chain
from derive.runtime.laws import Law
from derive.runtime.periods import Period
from derive.runtime.propagation import propagate


class Signal(NamedTuple):
    """What follows an entrance to `source`: entrances to `target`, or with no target a reward.

    It is a `curve` in the time since that entrance, which is 0 from `end` on, or else `atoms`,
    each a delay and a mass.
    """

    source: str
    target: str | None
    curve: Callable[[Array], Array] | None = None
    end: float = math.inf
    atoms: Sequence[tuple[float, float]] = ()


class RenewalKernel(NamedTuple):
    """The entrances at time 0, and the signals that lead from them to a reward."""

    start: Mapping[str, float]
    signals: Sequence[Signal]


def relevant_kernel(start: Mapping[str, float], signals: Sequence[Signal]) -> RenewalKernel:
    """The kernel without the regeneration points that are never reached, or lead to no reward."""
    signals = [signal for signal in signals if signal.curve or signal.atoms]
    reached: set[str | None] = set(start)
    while ahead := {each.target for each in signals if each.source in reached} - reached:
        reached |= ahead
    useful: set[str | None] = {None}
    while behind := {each.source for each in signals if each.target in useful} - useful:
        useful |= behind
    return RenewalKernel(
        {node: mass for node, mass in start.items() if node in useful},
        [each for each in signals if each.source in reached and each.target in useful],
    )


def product_signal(
    link: tuple[str, str | None],
    weight: float,
    shape: Callable[[Array], Array],
    density: Sequence[Law] = (),
    survival: Sequence[Law] = (),
    cdf: Sequence[Law] = (),
) -> Signal:
    """weight shape(x) times the laws' densities, survival functions and cdfs."""
    discrete = next((law for law in density if law.masses()), None)
    factors = [law.pdf for law in density if law is not discrete]
    factors += [law.sf for law in survival] + [law.cdf for law in cdf]

    def curve(ages: Array) -> Array:
        return math.prod((factor(ages) for factor in factors), start=weight * shape(ages))

    if discrete is None:
        ends = [max(law.corners()) for law in survival if law.masses()]
        return Signal(*link, curve, min(ends, default=math.inf))
    masses = np.array(discrete.masses()) * curve(np.array(discrete.corners(), dtype=float))
    pairs = zip(discrete.corners(), masses, strict=True)
    return Signal(*link, atoms=[(float(delay), float(mass)) for delay, mass in pairs if mass])


def piece_signal(
    link: tuple[str, str | None], weight: float, rates: Sequence[float], *factors: Sequence[Law]
) -> Signal:
    """A piece of a function in renewal equations. With no rates it is an impulse at 0."""
    if not rates:
        return Signal(*link, atoms=[(0.0, weight)])
    return product_signal(link, weight, lambda ages: chain(rates, ages), *factors)


def period_signals(
    period: Period, laws: Mapping[str, Law], rewards: Sequence[tuple[tuple[str, str | None], float]]
) -> list[Signal]:
    """The signals of a period in all of whose states the same clocks run."""
    origin, index = period.states[0], {state: i for i, state in enumerate(period.states)}
    rates, leaks = np.zeros((len(index), len(index))), np.zeros(len(index))
    for move in period.inner:
        rates[index[move.source], index[move.target]] += move.weight
    for move in period.leaving:
        if move.clock is None:
            leaks[index[move.source]] += move.weight
    weights: dict[tuple[str | None, str | None], Array] = {}
    outcomes: list[tuple[str | None, str, str | None, float]] = [
        (move.target, move.source, move.clock, move.weight) for move in period.leaving
    ]
    outcomes += [(None, state, clock, weight) for (state, clock), weight in rewards]
    for target, state, clock, weight in outcomes:
        if state in index and weight and clock in (None, *period.clocks[origin]):
            weights.setdefault((target, clock), np.zeros(len(index)))[index[state]] += weight

    def occupancy(shares: Array) -> Callable[[Array], Array]:
        if len(index) == 1:
            return lambda ages: shares[0] * np.exp(-leaks[0] * ages)
        return lambda ages: propagate(rates, leaks, np.eye(len(index))[0], ages) @ shares

    return [
        product_signal(
            (origin, target),
            1.0,
            occupancy(shares),
            [laws[clock]] if clock else [],
            [laws[other] for other in sorted(period.clocks[origin] - {clock})],
        )
        for (target, clock), shares in weights.items()
    ]
