"""The values of zeros, in floats and to many digits."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from derive.algebra.deflation import search_for
from derive.model.traversal import Evaluator
from derive.model.zeros import RealRoot
from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import DomainError
from derive.runtime.core.real_roots import root_between

if TYPE_CHECKING:
    from derive.laws.family import MpNumber

_MOST_STEPS = 60


def float_root(node: RealRoot, evaluator: Evaluator[Values]) -> Values:
    search = search_for(node)
    lower, upper = (evaluator.as_function(f, node.variable) for f in search[:2])
    return _located(node, lower, evaluator(node.low), evaluator(node.high), upper)


def _located(
    node: RealRoot,
    lower: Callable[[Values], Values],
    low: Values,
    high: Values,
    upper: Callable[[Values], Values],
) -> Values:
    try:
        return root_between(lower, low, high, upper, search_for(node).underflows)
    except DomainError as error:
        raise DomainError(f"{node!r} has no value: {error}") from None


def precise_root(node: RealRoot, evaluator: Evaluator[MpNumber], near: float | None) -> MpNumber:
    """The root at the working precision, from its value in floats if that is `near`."""
    import mpmath as mp

    lower, upper = (evaluator.as_function(f, node.variable) for f in search_for(node)[:2])
    low, high = evaluator(node.low), evaluator(node.high)

    def rounded(function: Callable[[MpNumber], MpNumber]) -> Callable[[Values], Values]:
        def at(x: Values) -> Values:
            try:
                value = function(mp.mpf(float(x)))
            except ZeroDivisionError:
                return np.nan
            return np.nan if mp.im(value) else float(mp.re(value))

        return at

    if near is None:
        near = float(_located(node, rounded(lower), float(low), float(high), rounded(upper)))
    is_upper = near > (low + high) / 2
    start = min(max(mp.mpf(near), low), high)
    step = (abs(start) or mp.mpf(10) ** -330) * mp.mpf(-1e-12 if is_upper else 1e-12)
    root = secant(upper if is_upper else lower, start + step, start)
    if root is None or not low <= root <= high or abs(root - near) > 1e-4 * abs(near) + 1e-300:
        raise DomainError(f"{node!r} does not settle to the digits asked for")
    return root


def secant(function: Callable[[MpNumber], MpNumber], a: MpNumber, b: MpNumber) -> MpNumber | None:
    """A simple zero near two points, which may be complex, or None if the steps do not settle."""
    import mpmath as mp

    fa, tolerance = function(a), mp.mpf(10) ** (-3 * mp.mp.dps // 4)
    for _ in range(_MOST_STEPS):
        fb = function(b)
        if fb == fa or not fb:
            return b if not fb or abs(a - b) <= mp.sqrt(tolerance) * abs(b) else None
        a, fa, b = b, fb, b - fb * (b - a) / (fb - fa)
        if abs(a - b) <= tolerance * abs(b):
            return b
    return None
