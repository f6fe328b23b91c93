"""Whether the mass functions of a model's batches add up to 1 at its values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from derive.errors import DeriveError
from derive.model.expression import Mul
from derive.model.records import Distribution
from derive.model.systems import Diagram
from derive.model.traversal import laws_in, symbols
from derive.numeric.setting import Setting


def check_totals(setting: Setting, laws: Mapping[str, Distribution]) -> None:
    """Refuse a model whose series have wrong sums. Of those in laws, only `laws` are taken."""
    system = setting.model.system
    if not isinstance(system, Diagram) or not system.totals:
        return
    from derive.numeric.point import Point, SystemDescription, domain
    from derive.runtime.core.arrays import require_one

    chosen = replace(setting, laws={**setting.laws, **laws})
    point = Point(SystemDescription(setting.model, []), chosen)
    for kind, what, value, location in system.totals:
        used = laws_in(value)
        arguments = [x for name in used if name in laws for x in laws[name].arguments]
        needed = set(symbols(value, *arguments)) - set(used)
        if not (laws.keys() >= set(used) and setting.values.keys() >= needed):
            continue
        with domain(setting.model, location=location):
            if kind == "one":
                require_one(f"{what} {value!r}", point.constant(value))
            elif isinstance(value, Mul) and point.constant(1 / value) <= 0:
                ratio = point.constant(1 - 1 / value)
                raise DeriveError(
                    f"these weights do not fall as the size grows: their ratio is {ratio:.12g}",
                    location,
                    "Those of a batch must have a finite sum, and a mass function's must be 1.",
                )
