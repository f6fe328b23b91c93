"""The flows that equations leave unwritten: into a lost state, or one whose equation is left out."""

from __future__ import annotations

from derive.algebra.identity import is_zero, shortest
from derive.language.models.linear_equations import LinearEquations
from derive.language.models.state_terms import StateForm, StateTerm
from derive.model.expression import ZERO, Expr, add, looks_negative, negated


def lost_flows(equations: LinearEquations) -> dict[StateTerm, Expr]:
    """What leaves each state and arrives nowhere, as the right side of an equation that takes it."""
    arriving: dict[tuple[str, str | None], list[Expr]] = {}
    for move in equations.transitions:
        arriving.setdefault((move.source, move.clock), []).append(move.weight)
    flows = {}
    for state, outflow in equations.outflow.items():
        for clock, leaving in outflow.items():
            gap = shortest(leaving + negated(add(*arriving.get((state, clock), ()))))
            if not is_zero(gap) and not looks_negative(gap):
                flows[StateTerm(state, StateForm.TOTAL, clock)] = gap
    return flows


def redundant_equation(equations: LinearEquations, state: str) -> dict[StateTerm, Expr]:
    """The right side of the one equation that follows from all the others."""
    leaving = add(*(move.weight for move in equations.transitions if move.source == state))
    flows = lost_flows(equations)
    if leaving != ZERO:
        flows[StateTerm(state, StateForm.TOTAL, None)] = negated(shortest(leaving))
    return flows
