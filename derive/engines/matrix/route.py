"""Measures by the matrix-geometric solution, in floats and where those fall short in many digits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np

from derive.engines.matrix.arithmetic import FLOATS, Rounded, many_digits
from derive.engines.matrix.chain import LevelChain, level_chain
from derive.engines.matrix.drift import require_downward_drift
from derive.engines.matrix.far_values import OutOfReachError
from derive.engines.matrix.index_values import IndexValues
from derive.engines.matrix.measures import MeasureValues
from derive.engines.matrix.sites import Sites
from derive.engines.matrix.stationary_levels import StationaryLevels, UnresolvedError
from derive.laws.family import MpNumber
from derive.model.expression import Expr
from derive.numeric.point import Point, domain

# The relative error that a value may have without a warning.
TOLERANCE = 5e-11
# The digits in which a value is found again where floats miss that, each tried in turn. The last
# leave an error below the smallest float, so that only then does a sum that cancels count as 0.
_RESCUE_DIGITS = (50, 150, 400)
# Many digits are slow. They serve up to this cube of a level's states, and this many low states.
_MOST_PRECISE_WORK, _MOST_PRECISE_STATES = 16**3, 25_000
# Floats below this have lost digits to underflow.
_SMALLEST = 1e-280
# The error from what is left out as too rare is up to this many times its probability.
_LARGE = 1e4


class MatrixRoute:
    """A model at one setting. Whatever it cannot do raises `OutOfReachError`."""

    def __init__(self, point: Point):
        self.point = point
        self._failure: OutOfReachError | None = None
        self._precise: dict[int, MeasureValues] = {}

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """A fault in the model is left for the other routes to report, with its place."""
        with domain(self.point.model):
            try:
                yield
            except (ZeroDivisionError, OverflowError):
                raise OutOfReachError("a value divides by zero or overflows") from None

    @cached_property
    def sites(self) -> Sites:
        with self._attempt():
            return Sites(IndexValues(self.point))

    @cached_property
    def chain(self) -> LevelChain:
        """Raises `UnstableError` unless the high levels drift down."""
        if self._failure:
            raise self._failure
        try:
            with self._attempt():
                chain = level_chain(self.sites)
                require_downward_drift(chain)
        except OutOfReachError as error:
            self._failure = error
            raise
        return chain

    @cached_property
    def _floats(self) -> MeasureValues:
        return MeasureValues(StationaryLevels(self.chain, FLOATS))

    @property
    def has_missed(self) -> bool:
        """Whether a measure has named a state that the model may not have."""
        return "_floats" not in vars(self) or self._floats.has_missed

    def value(self, measure: Expr) -> tuple[float, float]:
        """The long-run value, and its absolute error."""
        value = error = math.nan
        with suppress(UnresolvedError), self._attempt():
            found = self._floats.of(measure)
            value, error = float(found.value), float(found.error)
        if not error <= TOLERANCE * abs(value) or 0 < abs(value) < _SMALLEST:
            with suppress(OutOfReachError):
                for digits in _RESCUE_DIGITS:
                    found = self._in_digits(measure, digits)
                    value, error = float(found.value), float(found.error)
                    if error <= TOLERANCE * abs(value):
                        break
        if not np.isfinite([value, error]).all():
            raise OutOfReachError("floats cannot hold the value")
        if error > TOLERANCE * abs(value) < _LARGE * self.chain.neglected(is_high=True):
            raise OutOfReachError("the value is too small beside what is left out as too rare")
        return value + 0.0, error

    def precise(self, measure: Expr, digits: int) -> MpNumber:
        for extra in (15, 60):
            found = self._in_digits(measure, digits + extra)
            if found.error * 10 ** (digits + 2) <= abs(found.value):
                return found.value
        raise OutOfReachError("the terms of the measure cancel")

    def _in_digits(self, measure: Expr, digits: int) -> Rounded:
        import mpmath as mp

        chain = self.chain
        size, count = len(chain.phases) * chain.width, len(chain.boundary)
        if size**3 > _MOST_PRECISE_WORK or count * size > _MOST_PRECISE_STATES:
            raise OutOfReachError("there are too many states for many digits")
        if not chain.sites.values.is_exact:
            raise OutOfReachError("the rates are known in floats only")
        with mp.workdps(digits), self._attempt():
            if digits not in self._precise:
                self._precise[digits] = MeasureValues(StationaryLevels(chain, many_digits()))
            values = self._precise[digits]
            values.is_exact = True
            found = values.of(measure)
        if not values.is_exact or not chain.sites.values.is_exact:
            del self._precise[digits]
            raise OutOfReachError("the measure is known in floats only")
        return found
