"""The numerical system of a model of components."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

from derive.algebra.boolean.diagrams import decision_diagram
from derive.model.expression import Expr
from derive.model.systems import Components
from derive.runtime.components.decision_diagram import DecisionDiagram
from derive.runtime.components.system import ComponentSystem
from derive.runtime.distributions.laws import Law
from derive.runtime.transforms.quantities import Quantity


def component_system(
    system: Components,
    constant: Callable[[Expr], float],
    laws: Mapping[str, Law],
    apart: Mapping[str, Sequence[Quantity]],
) -> ComponentSystem:
    gates, groups = system.layout.gates, system.layout.groups()

    def cut_union(component: int) -> DecisionDiagram:
        from derive.algebra.boolean.cut_sets import cut_union_diagram

        return cut_union_diagram(gates, groups, component)

    diagram = cache(partial(decision_diagram, gates, groups))
    return ComponentSystem(system.layout.mapped(constant), laws, diagram, cut_union, apart)
