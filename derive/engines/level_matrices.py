"""When an infinite model's long run is taken from the matrix-geometric solution."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from derive.engines.matrix.far_values import OutOfReachError
from derive.engines.matrix.route import TOLERANCE, MatrixRoute
from derive.errors import DeriveError, UnstableError
from derive.laws.family import MpNumber
from derive.methods.derivation import about
from derive.model.expression import Expr
from derive.model.records import Measure
from derive.numeric.point import Point, SystemDescription
from derive.numeric.setting import Setting
from derive.runtime.core.errors import AccuracyWarning

# A closed form is derived in a moment, and then beats the matrices, up to this level from which
# the rates repeat, this level in a measure, and these phases without and with general clocks.
_QUICK_TOP, _QUICK_INDEX, _QUICK_PHASES, _QUICK_CLOCKED_PHASES = 4, 12, 2, 4
# With a law that has no phases the matrices are slower, and wait up to this level and jump.
_QUICK_GENERAL_TOP = 8
# With more states in a level that repeats, a low truncation checks a formula sooner.
_MOST_GUARDING_STATES = 200
# The relative step of a central difference in many digits, and those digits.
_STEP, _SLOPE_DIGITS = Fraction(1, 10**25), 45


class Found(NamedTuple):
    value: float
    error: float

    @property
    def is_accurate(self) -> bool:
        return self.error <= TOLERANCE * abs(self.value)

    def announced(self, name: str) -> float:
        if not self.is_accurate:
            message = (
                f"{name}: rounding may leave an error of {self.error:.1g} in {self.value:.10g}, "
                "since the load is very close to 1, a sum close to diverging, or terms cancel"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return self.value


class LevelMatrices:
    """`written` has the measures with their sizes symbolic, and `highest` is their highest index."""

    def __init__(self, description: SystemDescription, written: Mapping[str, Expr], highest: int):
        self.description, self.written, self.highest = description, written, highest
        self._latest: MatrixRoute | None = None

    def route(self, setting: Setting) -> MatrixRoute:
        if self._latest is None or self._latest.point.setting is not setting:
            self._latest = MatrixRoute(Point(self.description, setting))
        return self._latest

    def come_first(self, setting: Setting) -> bool:
        """Whether they may apply, and to derive a closed form could take longer."""
        try:
            sites = self.route(setting).sites
        except OutOfReachError:
            return False
        phases = _QUICK_CLOCKED_PHASES if sites.clocks else _QUICK_PHASES
        if any(sites.values.point.law(clock).markov_form() is None for clock in sites.clocks):
            return sites.top > _QUICK_GENERAL_TOP or sites.width > _QUICK_GENERAL_TOP
        if sites.transits:
            return True
        is_low = sites.top <= _QUICK_TOP and self.highest <= _QUICK_INDEX
        return not (is_low and sites.width == 1 and len(sites.repeating) <= phases)

    def values(self, setting: Setting, measures: Iterable[Measure]) -> dict[str, Found]:
        """Of the measures that are within reach."""
        found = {}
        for measure in measures:
            with suppress(OutOfReachError):
                route = self.route(setting)
                route.chain  # noqa: B018  # Instability is the model's, and not this measure's.
                with about(measure):
                    found[measure.name] = Found(*route.value(self.written[measure.name]))
        return found

    def is_stable(self, setting: Setting) -> bool:
        """False where the drift is out of reach. An unstable model is refused."""
        try:
            return self.route(setting).chain is not None
        except OutOfReachError:
            return False

    def drift(self, setting: Setting) -> str:
        """The mean rates of rise and fall of an unstable model, to follow its condition."""
        try:
            self.is_stable(setting)
        except UnstableError as error:
            return f"; {error.cause.partition(': ')[2]}"
        return ""

    def precise(self, setting: Setting, measure: Measure, digits: int) -> MpNumber | None:
        with suppress(OutOfReachError):
            return self.route(setting).precise(self.written[measure.name], digits)
        return None

    def slope(self, setting: Setting, measure: Measure, name: str) -> float | None:
        """By differences in many digits, unless those on the two sides differ, as at a corner."""
        import mpmath as mp

        x = setting.values[name]
        if not x:
            return None
        try:
            low, middle, high = (
                self.route(setting.moved(name, x * (1 + k * _STEP))).precise(
                    self.written[measure.name], _SLOPE_DIGITS
                )
                for k in (-1, 0, 1)
            )
        except (OutOfReachError, UnstableError):
            return None
        with mp.workdps(_SLOPE_DIGITS + 15):
            noise = abs(middle) * mp.mpf(10) ** -_SLOPE_DIGITS
            if not abs(high - 2 * middle + low) + noise < abs(high - low) * 1e-13:
                return None
            return float((high - low) / 2) / float(x * _STEP)


def guarding_value(description: SystemDescription, setting: Setting, measure: Expr) -> float | None:
    """The value with which to compare a formula, if the matrices give one quickly and accurately."""
    with suppress(DeriveError):
        route = MatrixRoute(Point(description, setting))
        if len(route.chain.phases) * route.chain.width > _MOST_GUARDING_STATES:
            return None
        found = Found(*route.value(measure))
        return found.value if found.is_accurate else None
    return None
