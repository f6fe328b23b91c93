"""The functions of a law at a time, and their integrals between two times."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.laws import Law, components_of

# An integral from 0, or to infinity, is taken from or to these times.
EARLIEST_TIME, LATEST_TIME = 1e-290, 1e100
# The relative error that a definite integral must reach.
DEFINITE_ERROR = 1e-10


def law_value(law: Law, kind: str, time: Values) -> Values:
    """The "cdf", "survival", "density" or "hazard" of a law at a time."""
    law, times = law.simplest(), np.atleast_1d(np.asarray(time, dtype=float))
    if times.min() < 0:
        raise DomainError(f"a law is taken at the time {times.min():g}, which is negative")
    if kind in ("density", "hazard") and any(part.masses() for part in components_of([law])):
        raise DomainError(f"a law with fixed times has no {kind}; write this with its cdf")
    functions = {"cdf": law.cdf, "survival": law.sf, "density": law.pdf, "hazard": law.hazard}
    with np.errstate(all="ignore"):
        values = functions[kind](times)
    return values.reshape(np.shape(time))[()]


def law_landmarks(laws: Sequence[Law]) -> list[float]:
    """Times between which the functions of the laws are smooth and change little in scale."""
    tails = np.array([1e-12, 1e-4, 0.05, 0.5])
    marks: list[float] = []
    for part in components_of([law.simplest() for law in laws]):
        with np.errstate(all="ignore"):
            marks += [*part.corners(), *part.quantiles(tails, tails)]
    return [mark for mark in marks if 0 < mark < math.inf]


def integral_between(
    function: Callable[[Values], Values], low: Values, high: Values, laws: Sequence[Law] = ()
) -> Values:
    """The integral of a function of the `laws`, by adaptive quadrature in the logarithm of time."""
    from scipy import integrate

    marks = [*law_landmarks(laws), *10.0 ** np.arange(-12, 13, 2), 1e-40, 1e40]

    def logarithmic(u: float) -> float:
        return float(function(np.exp(u)) * np.exp(u))

    def between(a: float, b: float) -> float:
        if min(a, b) < 0:
            raise DomainError(f"an integral reaches the time {min(a, b):g}, which is negative")
        if a >= b:
            return -between(b, a) if a > b else 0.0
        first, last = max(a, EARLIEST_TIME), min(b, LATEST_TIME)
        edges = np.log(sorted({first, last, *(m for m in marks if first < m < last)}))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", integrate.IntegrationWarning)
            parts = [
                integrate.quad(logarithmic, u, v, epsabs=0, epsrel=1e-12)
                for u, v in itertools.pairwise(edges)
            ]
            cut = [abs(logarithmic(math.log(end))) for end in {first, last} - {a, b}]
        error = sum(part[1] for part in parts) + sum(cut)
        if not error <= DEFINITE_ERROR * sum(abs(part[0]) for part in parts) < math.inf:
            raise DomainError(f"the integral from {a:g} to {b:g} does not converge")
        return float(sum(part[0] for part in parts))

    return np.vectorize(between, otypes=[float])(low, high)[()]
