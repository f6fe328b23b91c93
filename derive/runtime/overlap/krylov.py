"""Linear equations that are known only by their action on a vector, solved by GMRES."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from derive.runtime.core.arrays import Array

LinearMap: TypeAlias = Callable[[Array], Array]

# The relative residual that is aimed at, and that above which there is no solution, and that of a first
# solution which only shows the sizes of the parts.
KRYLOV_RESIDUAL, FAILED_RESIDUAL, ROUGH_RESIDUAL = 2e-14, 1e-9, 1e-10
# A basis has at most this many vectors, and this many entries.
MOST_KRYLOV_STEPS, MOST_KRYLOV_ENTRIES = 400, 20_000_000


def minimal_residual(operator: LinearMap, target: Array, aim: float = KRYLOV_RESIDUAL) -> Array:
    """The x in the Krylov space of `target` that brings operator(x) nearest to it."""
    steps = min(len(target), MOST_KRYLOV_STEPS, MOST_KRYLOV_ENTRIES // len(target))
    basis = np.zeros((steps + 1, len(target)), dtype=target.dtype)
    hessenberg = np.zeros((steps + 1, steps), dtype=target.dtype)
    size = np.linalg.norm(target)
    # The residual is size / |null|, where `null` is the left null vector of the Hessenberg matrix.
    basis[0], null = target / size, np.ones(1, dtype=target.dtype)
    for k in range(1, steps + 1):
        image = operator(basis[k - 1])
        for _ in range(2):
            shares = (basis[:k] @ image.conj()).conj()
            image = image - shares @ basis[:k]
            hessenberg[:k, k - 1] += shares
        length = hessenberg[k, k - 1] = np.linalg.norm(image)
        if not length > KRYLOV_RESIDUAL:
            break
        basis[k], null = image / length, np.append(null, -null @ hessenberg[:k, k - 1] / length)
        if size <= aim * np.linalg.norm(null):
            break
    if not np.isfinite(hessenberg).all():
        return math.nan * target
    weights = np.linalg.lstsq(hessenberg[: k + 1, :k], size * np.eye(k + 1)[0], rcond=1e-15)[0]
    return weights @ basis[:k]


def scaled_solution(
    operator: LinearMap, target: Array, guess: Array, parts: Sequence[slice]
) -> Array:
    """The x with operator(x) = target, or nan. Each of its `parts` is scaled by its own size, so
    that rare flows keep their digits. The `guess` has those sizes roughly."""
    x, scale, residual = guess, np.ones(len(guess)), math.inf
    for attempt in range(5):
        gap = target - operator(x)
        for part in parts:
            size = np.linalg.norm(x[part]) + np.linalg.norm(gap[part])
            scale[part] = size if size > 1e-140 else 1
        earlier, residual = residual, float(np.linalg.norm(gap / scale))
        is_stuck = not residual < 0.1 * earlier and (attempt > 2 or residual < FAILED_RESIDUAL)
        if attempt == 4 or is_stuck or not residual > 50 * KRYLOV_RESIDUAL:
            break
        x = x + scale * minimal_residual(lambda y: operator(scale * y) / scale, gap / scale)
    # A flow that is in truth 0 is noise, whose own residual says nothing.
    is_solved = np.linalg.norm(gap) <= FAILED_RESIDUAL * np.linalg.norm(x)
    return x if is_solved else math.nan * x


def looped_state(step: LinearMap, masses: Array, parts: Sequence[slice]) -> Array:
    """The x with step(x) = x, of mass 1, for a step that conserves the functional `masses`.

    x has one entry more, for what leaves and then begins again at the source. So a mean time to
    failure is a steady state too, whose equations a rare failure leaves well conditioned.
    """
    masses = np.append(masses, 1)
    guess = np.append(0 * masses[:-1], 1)
    first = step(guess)
    guess = (guess + first + step(first)) / 3

    def operator(x: Array) -> Array:
        return x - step(x) + guess * (masses @ x)

    rough = minimal_residual(operator, guess, ROUGH_RESIDUAL)
    return scaled_solution(operator, guess, rough, [*parts, slice(len(guess) - 1, None)])
