"""Whether a model's batches have whole sizes, and masses that add up to 1 at its values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from derive.errors import DeriveError
from derive.laws.whole import require_whole
from derive.model.expression import Mul
from derive.model.operators import Mass
from derive.model.records import Distribution
from derive.model.systems import Diagram
from derive.model.traversal import laws_in, nodes, symbols
from derive.numeric.setting import Setting


def check_batch_laws(setting: Setting, laws: Mapping[str, Distribution]) -> None:
    """Refuse a law for a batch's size that has other values than whole numbers."""
    ranged = setting.model.ranged
    weights = [move.weight for move in ranged.batches] if ranged else []
    if ranged and weights:
        weights += [piece.value for pieces in ranged.rates.values() for piece in pieces]
    for node in nodes(*weights):
        if isinstance(node, Mass) and node.law in laws:
            require_whole(node.law, laws[node.law])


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
