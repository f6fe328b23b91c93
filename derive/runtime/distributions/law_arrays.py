"""Laws whose arguments are arrays, taken one point at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from derive.runtime.core.arrays import Values
from derive.runtime.distributions.laws import Law


def shape_of(value: Values | Law) -> tuple[int, ...]:
    if not isinstance(value, Law):
        return np.shape(value)
    return np.broadcast_shapes(*map(shape_of, value.args))


def spread_over(value: Values | Law, shape: tuple[int, ...]) -> Callable[[Any], Any]:
    """Broadcast a number, an array or a law to a shape; the result takes it at a flat index."""
    if shape_of(value) == ():
        return lambda _: value
    if isinstance(value, Law):
        parts = [spread_over(arg, shape) for arg in value.args]
        return lambda at: value.like([part(at) for part in parts])
    flat = np.broadcast_to(value, shape).ravel()
    return lambda at: flat[at]
