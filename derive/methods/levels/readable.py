"""Results in the form of the textbooks: in the load, with one term for each higher moment."""

from __future__ import annotations

from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import field_for, reduced
from derive.algebra.rational import atoms
from derive.methods.levels.solution import BUDGET
from derive.model.expression import ZERO, Expr, Integral, Sym, add
from derive.model.traversal import nodes, size, substitute

LOAD = Sym("the load")


def is_higher_moment(node: Expr) -> bool:
    """Whether a node of a reduced fraction is a moment of a law other than the mean."""
    return isinstance(node, Integral) and set(node.rates) == {ZERO} and len(node.rates) > 2


def by_moments(value: Expr) -> list[Expr]:
    """A value as a sum of reduced fractions, one for each product of higher moments."""
    value = reduced(value, BUDGET)
    try:
        parts = collect(value, is_higher_moment)
    except NotPolynomialError:
        return [value]
    ordered = sorted(parts, key=lambda key: sum(map(is_higher_moment, nodes(key))))
    return [key * reduced(parts[key], BUDGET) for key in ordered]


def in_load(value: Expr, load: Expr) -> Expr:
    """The shortest form of a value, where LOAD may take the place of one symbol of the load."""
    value = reduced(value, BUDGET)
    forms = [value]
    field, (gap,) = field_for(load - LOAD, budget=BUDGET)
    for atom in atoms(value):
        parts = field.coefficients(gap.top, atom) if atom in field.variables else []
        is_inside_a_function = any(atom in nodes(*other.children) for other in atoms(value, load))
        if len(parts) == 2 and not is_inside_a_function:
            solved = -field.expanded(parts[0]) / field.expanded(parts[1])
            forms.append(reduced(substitute(value, {atom: solved}), BUDGET))
    return min(forms, key=size)


def shortest_sum(parts: list[Expr], load: Expr) -> Expr:
    """The parts side by side, or as one fraction if that is shorter."""
    apart = add(*(in_load(part, load) for part in parts))
    if len(parts) < 2 or any(map(is_higher_moment, nodes(*parts))):
        return apart
    return min(apart, in_load(add(*parts), load), key=size)
