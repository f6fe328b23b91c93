"""The minimal cut sets and the components of a system, in the order of their importance."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from derive import progress
from derive.errors import DeriveError, ModelWarning, TooLargeError, UnsuitableError
from derive.model.state_labels import label_of
from derive.model.systems import Components
from derive.numeric.point import Point, SystemDescription, domain
from derive.numeric.setting import Setting
from derive.runtime.components.curves import CURVE_TRUSTED, with_margin
from derive.runtime.components.system import ComponentSystem, Reading
from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.errors import AccuracyWarning


class CutSet(NamedTuple):
    """Components whose failure fails the system, and the probability that they are all failed."""

    events: tuple[str, ...]
    probability: float


class ComponentImportance(NamedTuple):
    """A measure is None where it is undefined."""

    component: str
    unavailability: float
    birnbaum: float | None
    criticality: float | None
    fussell_vesely: float | None
    raw: float | None
    rrw: float | None


class _Moment:
    """A system at one time, or on average in the long run."""

    def __init__(self, setting: Setting, t: float | None, purpose: str):
        model = setting.model
        if not isinstance(model.system, Components):
            raise UnsuitableError(
                f"{purpose} need a model of components, and {model.name} is not one",
                hint="derive new --form components writes an example.",
            )
        if t is not None and t < 0:
            raise DeriveError(f"the time {t:g} is negative")
        self.system: ComponentSystem = Point(SystemDescription(model, []), setting).components
        self._weights: Array
        times, self._weights = (
            self.system.timeline.averaging_rule() if t is None else (np.array([t]), np.ones(1))
        )
        self.snapshot, self._is_doubtful = self.system.snapshot(times, t is None), False
        parts = [self.system.layout.components[i] for i in sorted(self.system.layout.used())]
        lasting = [p.name for p in parts if p.life is not None and not p.is_restored]
        if t is None and lasting:
            warnings.warn(
                f"this is the long run, by which {lasting[0]}{' and others' * (len(lasting) > 1)} "
                "will have failed for good; give a time with --at",
                ModelWarning,
                stacklevel=4,
            )

    def mean(self, values: Values) -> float:
        if isinstance(values, float):
            return values
        value, upper = with_margin(values, len(self._weights)) @ self._weights
        if abs(upper - value) > CURVE_TRUSTED * abs(value) and not self._is_doubtful:
            self._is_doubtful = True
            message = f"a probability of {value:.9g} is known only to within {upper - value:.1e}"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return float(value)

    def all_failed(self) -> Callable[[Sequence[int]], float]:
        """The probability that some components are all failed: a product over their groups."""
        members = enumerate(self.system.members)
        places = {i: (group, 1 << k) for group, own in members for k, i in enumerate(own)}

        @cache
        def within(group: int, bits: int) -> Values:
            chance = sum(p for x, p in self.snapshot.chances[group].items() if x & bits == bits)
            return float(np.ravel(chance)[0]) if np.size(chance) == 1 else chance

        def probability(components: Sequence[int]) -> float:
            bits: dict[int, int] = {}
            for group, bit in map(places.__getitem__, components):
                bits[group] = bits.get(group, 0) | bit
            return self.mean(math.prod((within(*pair) for pair in bits.items()), start=1.0))

        return probability


def _rounded(value: float | None) -> float:
    """For sorting, so that values which are equal but for rounding keep the model's order."""
    return float(f"{value or 0:.11g}")


def ranked_cut_sets(
    setting: Setting, t: float | None = None, max_order: int | None = None
) -> list[CutSet]:
    """Those of up to `max_order` components, the likeliest first."""
    from derive.algebra.boolean.cut_sets import minimal_cut_sets

    if max_order is not None and max_order < 1:
        raise DeriveError("the order of a cut set is a whole number from 1")
    with domain(setting.model):
        moment = _Moment(setting, t, "cut sets")
        layout, probability = moment.system.layout, moment.all_failed()
        if not layout.is_coherent:
            warnings.warn(
                "the structure has 'not', so these sets leave out the components that must work",
                ModelWarning,
                stacklevel=3,
            )
        sets = sorted(
            map(sorted, minimal_cut_sets(layout.gates, len(layout.components), max_order))
        )
        names = [label_of(part.name) for part in layout.components]
        found = [CutSet(tuple(names[i] for i in own), probability(own)) for own in sets]
    return sorted(found, key=lambda cut: (-_rounded(cut.probability), len(cut.events)))


def ranked_importance(setting: Setting, t: float | None = None) -> list[ComponentImportance]:
    """The components that bear on the structure, by their criticality and then by Birnbaum's measure."""
    with domain(setting.model):
        moment = _Moment(setting, t, "measures of importance")
        system, probability = moment.system, moment.all_failed()
        declined = set() if system.layout.is_coherent else {"fussell_vesely"}

        def mean(reading: Reading) -> float:
            return moment.mean(reading(moment.snapshot))

        def ratio(kind: str, name: str) -> float | None:
            if kind in declined:
                return None
            try:
                above, below = map(mean, system.importance_ratio(kind, name))
            except TooLargeError as error:
                warnings.warn(f"left out: {kind}: {error.cause}", stacklevel=4)
                declined.add(kind)
                return None
            value = float(np.divide(above, below))
            return None if math.isnan(value) else value

        rows = []
        for index in progress.track(sorted(system.layout.used()), "ranking components"):
            name = system.layout.components[index].name
            ratios = (ratio(kind, name) for kind in ComponentImportance._fields[2:])
            rows.append(ComponentImportance(label_of(name), probability([index]), *ratios))
    return sorted(rows, key=lambda row: (-_rounded(row.criticality), -_rounded(row.birnbaum)))
