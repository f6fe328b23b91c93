"""Checks of the laws that are put into a formula."""

from __future__ import annotations

from collections.abc import Mapping

from derive.laws import exponential
from derive.model.expression import ONE, Sym
from derive.model.records import Distribution
from derive.model.traversal import nodes
from derive.numeric.setting import Setting


def check_laws(setting: Setting, laws: Mapping[str, Distribution]) -> None:
    """Refuse, as evaluation would, each law whose parameters have values that describe no law."""
    if not laws:
        return  # A general formula need not wait for the solver to load.
    from derive.numeric.point import Point, SystemDescription

    # Any law will do in the place of a general one that is scaled.
    named = {name: exponential(ONE) for law in laws.values() for name in law.named_laws}
    chosen = setting.with_laws(
        {**{n: x for n, x in named.items() if n not in setting.laws}, **laws}
    )
    point = Point(SystemDescription(setting.model, []), chosen)
    for name, law in laws.items():
        if name in setting.model.indexed_laws:
            continue
        parameters = {node.name for node in nodes(*law.arguments) if type(node) is Sym}
        if parameters <= setting.values.keys():
            point.law(name)
