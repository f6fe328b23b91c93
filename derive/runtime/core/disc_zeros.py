"""The zeros inside the unit disc of a function such as z^b - G~(lambda - lambda z)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.errors import DomainError


def disc_zeros(function: Callable[[Array], Array], count: int) -> Array:
    """All zeros but z = 1, of which Rouché's theorem has given the `count`.

    They are moved at once by Aberth's rule z_i -= 1 / (f'/f - the sum of 1 / (z_i - z_j)), in which
    z = 1 is one of the z_j. So many distinct zeros are all that there are.
    """
    z = 0.9 * np.exp(2j * np.pi * (np.arange(1, count + 1) + 0.05) / (count + 1))
    for _ in range(500):
        value, gaps = function(z), z[:, None] - np.append(z, 1)
        np.fill_diagonal(gaps, np.inf)
        slope = (value - function(z * (1 - 1e-7))) / (1e-7 * z)
        step = value / (slope - value * (1 / gaps).sum(axis=1))
        z = z - step / np.maximum(1, 4 * abs(step))
        z /= np.maximum(1, abs(z))
        if np.all(abs(step) < 1e-10 * abs(z)) and abs(gaps).min() > 1e-6:
            return np.asarray(z)
    raise DomainError(f"the {count} zeros in the unit disc could not be told apart")


def over_zeros(
    operator: str,
    term: Callable[[Array], Array],
    function: Callable[[Array], Array],
    count: int,
    probe: Values,
) -> Values:
    """A sum or a product over those zeros, which is real. It is NaN if `probe` is an array."""
    if np.ndim(probe):
        return np.nan
    terms = term(disc_zeros(function, count))
    return np.real(terms.sum() if operator == "sum" else terms.prod())
