"""What follows for a phase-type family from its Markov chain alone."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from derive.laws.family import Family, ManyDigits, MpNumber, Number, Phases
from derive.model.expression import ZERO, Expr, add
from derive.model.records import Distribution
from derive.model.systems import Piece
from derive.runtime.core.arrays import Values
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.phases import MarkovForm
from derive.runtime.distributions.laws import Exponential
from derive.runtime.distributions.phase_type_laws import ending_flow, phase_times

# With more paths through the phases than this, formulas come from the transform.
_MOST_PATHS = 64
# A chain that makes more jumps than this on average is sampled by its quantiles.
_MOST_JUMPS = 500
_GUARD_DIGITS = 10


def reachable_form(
    start: Sequence[Expr], onward: Sequence[Mapping[int, Expr]], ending: Sequence[Expr]
) -> MarkovForm:
    """The chain without the rates that are 0, and the phases that it then never enters."""
    links = {i: [j for j, rate in row.items() if rate != ZERO] for i, row in enumerate(onward)}
    kept = sorted(reached_from(links, [i for i, p in enumerate(start) if p != ZERO])) or [0]
    return MarkovForm(
        [start[i] for i in kept],
        [{kept.index(j): onward[i][j] for j in links[i] if j in kept} for i in kept],
        [ending[i] for i in kept],
    )


class MarkovFamily(Family):
    """The time until a Markov chain with the subgenerator T and the ending rates e = -T 1 ends.

    survival    start exp(T t) 1
    transform   start (z I - T)^-1 e
    moments     n! start (-T)^-n 1
    """

    has_smooth_transform = True

    @abstractmethod
    def markov_form(self) -> MarkovForm:
        """The chain."""

    def _in(self, number: Number) -> MarkovForm:
        """The chain with the `number` of each entry."""
        start, onward, ending = self.markov_form()
        return MarkovForm(
            [number(add(p)) for p in start],
            [{j: number(add(rate)) for j, rate in row.items()} for row in onward],
            [number(add(rate)) for rate in ending],
        )

    def reduced(self) -> Distribution | None:
        """Where every phase ends at one rate, the law is exponential."""
        rate, *others = set(self._in(add).ending)
        return None if others or rate == ZERO else Distribution(Exponential.family, (rate,))

    def transform(self, z: Expr) -> Expr:
        form = self._in(add)
        return add(ending_flow(form, phase_times(form, z)))

    def moment(self, n: int) -> Expr:
        if not n:
            return add(1)
        return math.factorial(n) * add(*phase_times(self._in(add), ZERO, n - 1))

    def phases(self) -> Phases | None:
        """A piece for each path: the rates along it, times the convolution of its stays."""
        form = self._in(add)
        leaving = [
            add(end, *row.values()) for row, end in zip(form.onward, form.ending, strict=True)
        ]

        def pieces(phase: int, weight: Expr, before: tuple[Expr, ...]) -> Iterator[Piece]:
            rates = (leaving[phase], *before)
            yield Piece(weight, rates)
            for onward, rate in form.onward[phase].items():
                yield from pieces(onward, weight * rate, rates)

        found: list[Piece] = []
        for phase, p in enumerate(form.start):
            for piece in pieces(phase, p, ()) if p != ZERO else ():
                found.append(piece)
                if len(found) > _MOST_PATHS or len(piece.rates) > len(leaving):
                    return None  # A path with more stays than there are phases is in a cycle.
        return tuple(found)

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        form = self._in(number)
        n = len(form.start)
        rates = mp.zeros(n + 1)
        for i, row in enumerate(form.onward):
            for j, rate in (*row.items(), (n, form.ending[i])):
                rates[i, j] = rate
        leaving = [sum(rates[i, :]) for i in range(n + 1)]
        fastest = max(leaving)
        # With this shift no entry is negative, so that squaring keeps the digits of small ones.
        shifted = rates + mp.diag([fastest - rate for rate in leaving])
        start = mp.matrix([[*form.start, 0]])

        @cache
        def probabilities(t: MpNumber, digits: int) -> list[MpNumber]:
            if fastest * t > mp.mpf(10) ** (digits + _GUARD_DIGITS):
                return [0] * n + [1]
            with mp.workdps(digits + _GUARD_DIGITS + int(mp.log10(1 + fastest * t))):
                return list(start * mp.expm(shifted * t) * mp.exp(-fastest * t))

        return ManyDigits(
            density=lambda t: ending_flow(form, probabilities(t, mp.mp.dps)[:n]),
            survival=lambda t: sum(probabilities(t, mp.mp.dps)[:n]),
            cdf=lambda t: +probabilities(t, mp.mp.dps)[n],
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        law = self.numeric(number)
        form = law.markov_form()
        assert form is not None
        n = len(form.start)
        rates = [
            [*(row.get(j, 0) for j in range(n)), end]
            for row, end in zip(form.onward, form.ending, strict=True)
        ]
        bounds = np.cumsum(np.maximum(np.array(rates, dtype=float), 0), axis=1)
        leaving = bounds[:, -1]
        if np.dot(phase_times(form, 0.0), leaving) > _MOST_JUMPS:
            return law.quantiles(np.empty(0), 1 - rng.random(count))
        start = np.maximum(np.array(form.start, dtype=float), 0)
        times, running = np.zeros(count), np.arange(count)
        phase = rng.choice(n, count, p=start / start.sum())
        while len(running):
            times[running] += rng.standard_exponential(len(running)) / leaving[phase]
            drawn = rng.random(len(running)) * leaving[phase]
            phase = (drawn[:, None] >= bounds[phase]).sum(axis=1)
            running, phase = running[phase < n], phase[phase < n]
        return times
