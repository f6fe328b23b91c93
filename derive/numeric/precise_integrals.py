"""Integrals of laws to any precision, with mpmath."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import mpmath as mp

from derive.errors import NotApplicableError

Function = Callable[[Any], Any]


def law_function(family: str, args: Sequence[Any], kind: str) -> Function:
    """The density, survival function or cdf of a law. A fixed time has no density here."""
    functions: tuple[Function | None, Function, Function]
    match family, args:
        case (("erlang" | "gamma"), (shape, rate)):
            functions = (
                lambda t: mp.exp(shape * mp.log(rate * t) - rate * t - mp.loggamma(shape)) / t,
                lambda t: mp.gammainc(shape, rate * t, mp.inf, regularized=True),
                lambda t: mp.gammainc(shape, 0, rate * t, regularized=True),
            )
        case "weibull", (shape, scale):

            def exposure(t: Any) -> Any:
                return min((t / scale) ** shape, mp.mpf(10) ** 9)

            functions = (
                lambda t: shape * exposure(t) * mp.exp(-exposure(t)) / t,
                lambda t: mp.exp(-exposure(t)),
                lambda t: -mp.expm1(-exposure(t)),
            )
        case "lognormal", (mu, sigma):
            functions = (
                lambda t: mp.npdf(mp.log(t), mu, sigma) / t,
                lambda t: mp.ncdf((mu - mp.log(t)) / sigma),
                lambda t: mp.ncdf((mp.log(t) - mu) / sigma),
            )
        case "uniform", (low, high):
            functions = (
                lambda t: (low <= t <= high) / (high - low),
                lambda t: min(max((high - t) / (high - low), 0), 1),
                lambda t: min(max((t - low) / (high - low), 0), 1),
            )
        case "deterministic", (time,):
            functions = (None, lambda t: int(t < time), lambda t: int(t >= time))
        case "hyperexponential", (p, first, second):
            parts = ((p, first), (1 - p, second))
            functions = (
                lambda t: sum(w * rate * mp.exp(-rate * t) for w, rate in parts),
                lambda t: sum(w * mp.exp(-rate * t) for w, rate in parts),
                lambda t: -sum(w * mp.expm1(-rate * t) for w, rate in parts),
            )
        case _:
            return law_function("gamma", (1, *args), kind)
    function = functions[("density", "survival", "cdf").index(kind)]
    assert function is not None
    return function


def matrix_entry(generator: Sequence[Sequence[Any]], column: int) -> Function:
    """t -> exp(generator t)[0, column].

    The diagonal is moved by less than the last digit, so that the eigenvalues are distinct; the
    extra precision covers the cancellation that this brings.
    """
    n, digits = len(generator), mp.mp.dps
    if n == 1:
        return lambda t: mp.exp(generator[0][0] * t)
    precision = (n + 1) * (digits + 30)
    with mp.workdps(precision):
        matrix = mp.matrix([list(row) for row in generator])
        sizes = [abs(x) for row in generator for x in row if abs(x) > mp.mpf(10) ** -100]
        for i in range(n):
            matrix[i, i] -= (i + 1) * min(sizes) * mp.mpf(10) ** -(digits + 20)
        roots, vectors = mp.eig(matrix)
        inverse = vectors**-1
        weights = [vectors[0, k] * inverse[k, column] for k in range(n)]

    def value(t: Any) -> Any:
        with mp.workdps(precision):
            return mp.re(
                mp.fsum(w * mp.exp(root * t) for w, root in zip(weights, roots, strict=True))
            )

    return value


def chain(rates: Sequence[Any]) -> Function:
    """The convolution of exp(-rate t) over the rates."""
    n = len(rates)
    if len(set(rates)) == 1:
        return lambda t: t ** (n - 1) * mp.exp(-rates[0] * t) / mp.factorial(n - 1)
    return matrix_entry(
        [[-rates[i] if i == j else int(j == i + 1) for j in range(n)] for i in range(n)], n - 1
    )


def integrate(integrand: Function, marks: Sequence[Any], end: Any) -> Any:
    """The integral over (0, end), in the logarithm of time, to the working precision."""
    points = [-mp.inf, *sorted({mp.log(mark) for mark in marks if 0 < mark < end}), mp.log(end)]

    def logarithmic(u: Any) -> Any:
        return integrand(mp.exp(u)) * mp.exp(u) if u > -1e6 else 0

    # mpmath aims at an absolute error, so the integrand is first brought to the size of 1.
    scale = max(abs(logarithmic((a + b) / 2)) for a, b in itertools.pairwise(points)) or 1
    value, error = mp.quad(lambda u: logarithmic(u) / scale, points, error=True)
    if error > mp.mpf(10) ** (8 - mp.mp.dps) * max(abs(value), mp.mpf(10) ** -5):
        raise NotApplicableError("an integral of the laws does not reach the digits asked for")
    return value * scale
