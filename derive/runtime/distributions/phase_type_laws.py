"""Phase-type distributions in floating point, from the rates of their Markov chains."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.balance import solve_balance
from derive.runtime.core.phases import MarkovForm
from derive.runtime.core.propagation import propagate
from derive.runtime.distributions.laws import Exponential, Law, solve_quantiles

# Twice the longest mean that remains from any phase at least halves the survival function, by
# Markov's inequality. After this many such means it is 0 in floating point.
MEANS_TO_VANISH = 2200


def phase_times(form: MarkovForm, z: Values, order: int = 0) -> list[Values]:
    """By phase, the transform of t^order / order! times its probability: start (z I - T)^-(order + 1).

    The values may be numbers, arrays or expressions. Nothing is subtracted.
    """
    names = [str(i) for i in range(len(form.start))]
    flows = {
        name: {names[j]: rate for j, rate in row.items()}
        for name, row in zip(names, form.onward, strict=True)
    }
    losses = {name: z + rate for name, rate in zip(names, form.ending, strict=True)}
    times = dict(zip(names, form.start, strict=True))
    for _ in range(order + 1):
        times = solve_balance(flows, losses, times, names)
    return [times[name] for name in names]


def ending_flow(form: MarkovForm, shares: Sequence[Values]) -> Values:
    """The rate at which the time ends, if the phases have these weights."""
    return sum(share * rate for share, rate in zip(shares, form.ending, strict=True))


class PhaseTypeLaw(Law):
    """Survival start exp(T t) 1, by uniformisation, to which equal rates make no difference."""

    def markov_form(self) -> MarkovForm:
        """The chain, which ends from every phase. Its rates are arrays where the `args` are."""
        raise NotImplementedError

    def simplest(self) -> Law:
        form = self.markov_form()
        return Exponential(form.ending[0]) if len(set(form.ending)) == 1 else self

    def mean(self) -> Values:
        return sum(phase_times(self.markov_form(), 0.0))

    def moment(self, n: int) -> float | None:
        if not n:
            return 1.0
        return math.factorial(n) * float(sum(phase_times(self.markov_form(), 0.0, n - 1)))

    def closed_form(self, survival: bool, n: int, z: Values) -> Values | None:
        form = self.markov_form()
        times = phase_times(form, z, n)
        return sum(times) if survival else ending_flow(form, times)

    @cached_property
    def _chain(self) -> tuple[Array, Array, float]:
        """The rates and the start, with the end as the last state; and a time that is never reached."""
        form = self.markov_form()
        n = len(form.start)
        rates = np.zeros((n + 1, n + 1))
        for i, row in enumerate(form.onward):
            rates[i, list(row)] = list(row.values())
        rates[:n, n] = form.ending
        means = sum(phase_times(form._replace(start=[1.0] * n), 0.0))
        return rates, np.array([*form.start, 0], dtype=float), MEANS_TO_VANISH * float(means)

    def _weighted(self, weights: Array, t: Array) -> Array:
        """The sum of the states' probabilities, each times its weight."""
        rates, start, horizon = self._chain
        times = np.clip(np.nan_to_num(np.ravel(t)), 0, horizon)
        values = propagate(rates, np.zeros(len(start)), start, times) @ weights
        return np.where(np.isnan(t), np.nan, values.reshape(np.shape(t)))

    def pdf(self, t: Array) -> Array:
        return self._weighted(self._chain[0][:, -1], t)

    def cdf(self, t: Array) -> Array:
        return np.minimum(self._weighted(np.eye(len(self._chain[1]))[-1], t), 1)

    def sf(self, t: Array) -> Array:
        return np.minimum(self._weighted(1 - np.eye(len(self._chain[1]))[-1], t), 1)

    @cached_property
    def _quantiles(self) -> dict[tuple[bytes, bytes], Array]:
        return {}

    def quantiles(self, below: Array, above: Array) -> Array:
        key = below.tobytes(), above.tobytes()
        if key not in self._quantiles:
            self._quantiles[key] = solve_quantiles(self, below, above)
        return self._quantiles[key].copy()
