"""A series system whose components do not age while it is down."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from derive.runtime.components.decision_diagram import Chances
from derive.runtime.components.layout import Layout
from derive.runtime.components.units import Flows, Group, When
from derive.runtime.core.arrays import Values
from derive.runtime.distributions.laws import Law


class IdleSeries(Group):
    """In the long run A = 1 / (1 + sum of MTTR_i / MTTF_i) over the units, whatever the laws.

    In operating time the lives are independent renewal processes, so the unit i fails at the rate
    A / MTTF_i, and no other fails before it is restored. Values over time come from the `chain`.
    """

    def __init__(self, layout: Layout, laws: Mapping[str, Law], chain: Callable[[], Group]):
        def mean(time: Values) -> float:
            return float(laws[time].mean() if isinstance(time, str) else np.divide(1.0, time))

        parts, self._chain = layout.components, cache(chain)
        with np.errstate(all="ignore"):
            self._rates = [np.divide(part.units, mean(part.life)) for part in parts]
            self._ratios = [x * mean(p.repair) for x, p in zip(self._rates, parts, strict=True)]
        # Lives that are made of fixed times may end together, and are then repaired together.
        fixed = sum(p.units for p in parts if isinstance(p.life, str) and laws[p.life].masses())
        self.applies = fixed < 2 and sum(self._ratios) < math.inf and all(self._rates)

    def chances(self, when: When) -> Chances:
        if not when.is_settled:
            return self._chain().chances(when)
        up = 1 / (1 + sum(self._ratios))
        return {0: up} | {1 << k: up * ratio for k, ratio in enumerate(self._ratios)}

    def flows(self, when: When) -> Flows:
        if not when.is_settled:
            return self._chain().flows(when)
        up = self.chances(when)[0]
        ways = (
            (way, rate) for k, rate in enumerate(self._rates) for way in ((0, 1 << k), (1 << k, 0))
        )
        return {way: up * rate for way, rate in ways}
