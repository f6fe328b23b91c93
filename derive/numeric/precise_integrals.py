"""Integrals of laws to any precision, with mpmath."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import mpmath as mp

from derive.errors import NotApplicableError
from derive.laws.family import ManyDigits, MpNumber
from derive.model.expression import FactorKind

Function = Callable[[MpNumber], MpNumber]
# A tail is followed for this many powers of 10.
_MOST_DECADES = 2000


def law_function(law: ManyDigits, kind: FactorKind) -> Function:
    """The survival function, the cdf, or the density of the part that is continuous."""
    functions = {
        FactorKind.DENSITY: law.density or (lambda t: mp.mpf(0)),
        FactorKind.SURVIVAL: law.survival,
        FactorKind.CDF: law.cdf,
    }
    return functions[kind]


def product_integral(
    shape: Function,
    factors: Sequence[tuple[ManyDigits, FactorKind]],
    split: Callable[[], tuple[list[MpNumber], MpNumber]],
) -> MpNumber:
    """The integral of `shape` times functions of laws, where a density may have masses in it.

    `split` gives the marks and the end for `integrate`; an infinite end means that it diverges.
    """

    def product(t: MpNumber, without: int | None = None) -> MpNumber:
        weight = mp.fprod(law_function(*f)(t) for i, f in enumerate(factors) if i != without)
        return weight * shape(t) if weight else weight

    densities = {i: law for i, (law, kind) in enumerate(factors) if kind == FactorKind.DENSITY}
    total = mp.fsum(mass * product(t, i) for i, law in densities.items() for t, mass in law.atoms)
    if all(law.density for law in densities.values()):
        marks, end = split()
        total += integrate(product, marks, end) if end < mp.inf else mp.inf
    return total


def matrix_entry(generator: Sequence[Sequence[MpNumber]], column: int) -> Function:
    """t -> exp(generator t)[0, column].

    The diagonal is moved by less than the last digit, so that the eigenvalues are distinct; the
    extra precision covers the cancellation that this brings.
    """
    n, digits = len(generator), mp.mp.dps
    if n == 1:
        return lambda t: mp.exp(generator[0][0] * t)
    is_complex = any(mp.im(x) for row in generator for x in row)
    precision = (n + 1) * (digits + 30)
    with mp.workdps(precision):
        matrix = mp.matrix([list(row) for row in generator])
        sizes = [abs(x) for row in generator for x in row if abs(x) > mp.mpf(10) ** -100]
        for i in range(n):
            matrix[i, i] -= (i + 1) * min(sizes) * mp.mpf(10) ** -(digits + 20)
        roots, vectors = mp.eig(matrix)
        inverse = vectors**-1
        weights = [vectors[0, k] * inverse[k, column] for k in range(n)]

    def value(t: MpNumber) -> MpNumber:
        with mp.workdps(precision):
            total = mp.fsum(w * mp.exp(root * t) for w, root in zip(weights, roots, strict=True))
            return total if is_complex else mp.re(total)

    return value


def chain(rates: Sequence[MpNumber]) -> Function:
    """The convolution of exp(-rate t) over the rates."""
    n = len(rates)
    if len(set(rates)) == 1:
        return lambda t: t ** (n - 1) * mp.exp(-rates[0] * t) / mp.factorial(n - 1)
    return matrix_entry(
        [[-rates[i] if i == j else int(j == i + 1) for j in range(n)] for i in range(n)], n - 1
    )


def integrate(integrand: Function, marks: Sequence[MpNumber], end: MpNumber) -> MpNumber:
    """The integral over (0, end), in the logarithm of time, to the working precision."""
    points = [-mp.inf, *sorted({mp.log(mark) for mark in marks if 0 < mark < end}), mp.log(end)]

    def logarithmic(u: MpNumber) -> MpNumber:
        return integrand(mp.exp(u)) * mp.exp(u) if u > -1e6 else 0

    # mpmath aims at an absolute error, so the integrand is first brought to the size of 1.
    scale = max(abs(logarithmic((a + b) / 2)) for a, b in itertools.pairwise(points)) or 1
    value, error = mp.quad(lambda u: logarithmic(u) / scale, points, error=True)
    if error > mp.mpf(10) ** (8 - mp.mp.dps) * max(abs(value), mp.mpf(10) ** -5):
        raise NotApplicableError("an integral of the laws does not reach the digits asked for")
    return value * scale


def end_of_tail(survival: Function, start: MpNumber, power: int, negligible: MpNumber) -> MpNumber:
    """A time after `start` at which the survival function times a power of t is negligible."""
    end = start
    while survival(end) * (end / start) ** power > negligible:
        end *= 1.5
        if end > start * mp.mpf(10) ** _MOST_DECADES:
            raise NotApplicableError("an integral over a heavy tail has no more digits")
    return end


def at_time(function: Function, kind: FactorKind, time: MpNumber) -> MpNumber:
    """A function of a law, whose formula need not hold at the time 0 itself."""
    if time or kind == FactorKind.DENSITY:
        return mp.mpf(function(time))
    tiny = mp.mpf(10) ** -(100 * mp.mp.dps)
    return mp.chop(mp.mpf(function(tiny)))


def between(
    integrand: Function, low: MpNumber, high: MpNumber, marks: Sequence[MpNumber]
) -> MpNumber:
    """The integral from `low` to `high`, to the working precision."""
    if low >= high:
        return -between(integrand, high, low, marks) if low > high else mp.mpf(0)
    if high < mp.inf:
        return integrate(lambda x: integrand(low + x), [m - low for m in marks], high - low)
    value, error = mp.quad(integrand, [low, *sorted(m for m in marks if m > low), high], error=True)
    if error > mp.mpf(10) ** (8 - mp.mp.dps) * abs(value):
        raise NotApplicableError("an integral of the laws does not reach the digits asked for")
    return value
