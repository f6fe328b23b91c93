"""What a many-digit quadrature needs beside its laws: the integrand of a period, and its range."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import mpmath as mp
import numpy as np

from derive.errors import NotApplicableError
from derive.laws.family import ManyDigits, MpNumber
from derive.methods.preparation.refusals import periods_of
from derive.model.expression import (
    Entry,
    Expr,
    FactorKind,
    add,
)
from derive.model.systems import Diagram
from derive.numeric import precise_integrals
from derive.runtime.distributions.laws import Law, components_of


def range_marks(
    parts: Sequence[tuple[ManyDigits, Law, FactorKind]],
    rates: list[MpNumber],
    shift: MpNumber,
    is_entry: bool,
) -> tuple[list[MpNumber], MpNumber]:
    """Where to split the range of integration, and where it may end."""
    marks: list[MpNumber] = [k / z for z in (*rates, abs(shift)) if z > 1e-100 for k in (1, 30)]
    decay = min(rates) + mp.re(shift)
    ends = [(3 * mp.mp.dps + 200 + 10 * len(rates)) / decay] if decay else []
    negligible = mp.mpf(10) ** -(2 * mp.mp.dps + 30)
    # With heavy tails alone, what lies beyond the time t falls as t^-falling.
    falling, latest = -float(rates.count(0)), mp.mpf(0)
    for law, floats, kind in parts:
        marks += law.corners
        for part in components_of([floats]):
            if not part.masses():
                with np.errstate(all="ignore"):
                    marks += list(part.quantiles(np.array([1e-6, 0.5]), np.array([1e-3, 1e-15])))
        if kind == FactorKind.CDF:
            continue
        end = mp.mpf(min(max(marks[-1], 1e-300), 1e300))
        if floats.tail_index() < math.inf:
            falling += floats.tail_index() + (kind == FactorKind.DENSITY)
            latest = max(latest, end)
            continue
        power = 0 if decay > 1e-100 else rates.count(0) - (kind == FactorKind.DENSITY)
        ends.append(precise_integrals.end_of_tail(law.survival, end, power, negligible))
    if latest and falling > 0:
        ends.append(latest * negligible ** (-1 / mp.mpf(falling)))
    if not ends and is_entry:
        raise NotApplicableError("an integral over a heavy tail has no more digits")
    end = min(ends, default=mp.inf)
    if end == mp.inf:
        return [], end
    if latest:
        marks += [end / 10**k for k in (1, 2, 3, 5, 9, 17, 33, 65, 129, 257)]
    turns = int(min(abs(mp.im(shift)) * end / 20, 2000))
    return [*marks, *(end * k / turns for k in range(1, turns)), end / 2], end


def entry_integrand(
    diagram: Diagram, entry: Entry, value: Callable[[Expr], MpNumber]
) -> tuple[precise_integrals.Function, list[tuple[str, FactorKind]], list[MpNumber]]:
    """A state's probability by the age of its period, the laws that multiply it, and its rates."""
    period = periods_of(diagram, entry.absorbing)[entry.origin]
    if len(set(period.clocks.values())) > 1:
        raise NotApplicableError(
            "a clock that outlasts its rivals needs nested integrals, which have no more digits"
        )
    states = period.states

    def rate(i: str, j: str) -> MpNumber:
        if i == j:
            return -value(
                add(
                    *(
                        m.weight
                        for m in (*period.inner, *period.leaving)
                        if m.source == i and not m.clock
                    )
                )
            )
        return value(add(*(m.weight for m in period.inner if (m.source, m.target) == (i, j))))

    generator = [[rate(i, j) for j in states] for i in states]
    parts = [
        (c, FactorKind.DENSITY if c == entry.clock else FactorKind.SURVIVAL)
        for c in period.clocks[entry.state]
    ]
    scales = [mp.mpf(0), *(-generator[i][i] for i in range(len(states)))]
    return precise_integrals.matrix_entry(generator, states.index(entry.state)), parts, scales
