"""The greatest common divisor of a system's fixed times, so that simultaneous events are exact."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from derive.runtime.arrays import Array, Values

# Times this close, relatively, differ only by rounding: 3 * 0.1 is the third event of period 0.1.
SAME_TIME = 1e-15


class Lattice:
    """The multiples of the longest step that divides all the delays."""

    def __init__(self, delays: Sequence[float]):
        shortest = Fraction(repr(float(min(delays))))
        parts = 1
        for delay in delays:
            ratio, limit = Fraction(repr(float(delay))) / shortest, 1
            while abs(ratio.limit_denominator(limit) - ratio) > SAME_TIME * ratio:
                limit *= 10
            parts = math.lcm(parts, ratio.limit_denominator(limit).denominator)
        self.exact_step = shortest / parts
        self.step = float(self.exact_step)

    def ticks(self, delay: float) -> int:
        """The number of steps in a delay."""
        return round(Fraction(repr(float(delay))) / self.exact_step)

    def split(self, times: Array) -> tuple[Values, Array]:
        """The whole steps in each time, and the time that is left over."""
        wholes, rests = [], []
        for time in times:
            position = Fraction(repr(float(time))) / self.exact_step
            if abs(position - round(position)) <= SAME_TIME * position:
                position = Fraction(round(position))
            wholes.append(math.floor(position))
            rests.append(float(position % 1 * self.exact_step))
        return np.array(wholes), np.array(rests)


def lattice_up_to(delays: Sequence[float], top: float) -> Lattice:
    """A lattice with no delay inside a cell, up to the cell of the time `top`. Delays are in order."""
    count = sum(delay <= top * (1 + SAME_TIME) for delay in delays)
    if count == 0:
        return Lattice([min(delays[0], 2 * top)])
    lattice = Lattice(delays[:count])
    while count < len(delays) and delays[count] < (top // lattice.step + 1.01) * lattice.step:
        count += 1
        lattice = Lattice(delays[:count])
    return lattice
