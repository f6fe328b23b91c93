"""Terms that are no plain flow, as transitions: chained boundary values and negative inflows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from derive.algebra.identity import is_zero, shortest
from derive.errors import NotApplicableError
from derive.language.models.linear_equations import IrregularTerm, LinearEquations
from derive.language.models.state_terms import StateForm
from derive.model.expression import ONE, ZERO, Expr
from derive.model.records import LawDeclaration
from derive.model.systems import ChainedInflow, Transition

# A constant rate out of a state, or the end of a clock in it.
Way = tuple[str, str | None]


def is_in_age(item: IrregularTerm, equations: LinearEquations) -> bool:
    """Whether a term stands in a differential equation in an age."""
    return item.row.form == StateForm.TIME_DERIVATIVE and item.row.state in equations.ages


def is_chained(item: IrregularTerm, equations: LinearEquations) -> bool:
    """Whether a term is a boundary value where the probability of a state belongs."""
    is_boundary = item.term.form == StateForm.BOUNDARY and item.term.state in equations.ages
    return is_boundary and not item.term.clock and not is_in_age(item, equations)


def is_negative_flow(item: IrregularTerm, equations: LinearEquations) -> bool:
    return item.term.form == (StateForm.DENSITY if is_in_age(item, equations) else StateForm.TOTAL)


def all_transitions(
    equations: LinearEquations, laws: Mapping[str, LawDeclaration]
) -> list[Transition]:
    """The same linear system, with each boundary value on a right side replaced by its condition."""
    moves = list(equations.transitions)
    chained = []
    for item in equations.irregular:
        if is_chained(item, equations):
            chained.append(item)
        elif is_negative_flow(item, equations) and not is_in_age(item, equations):
            moves.append(_transition(item, laws))
        else:
            raise item.error
    values = _boundary_values(equations, moves, chained) if chained else {}
    boundaries = {item.row.state for item in chained if item.row.form == StateForm.BOUNDARY}
    carried = {id(move) for move, _ in equations.carried}
    moves = [move for move in moves if move.target not in boundaries or id(move) in carried]
    for item in chained:
        move = _transition(item, laws)
        if item.row.form != StateForm.BOUNDARY:
            flows = {way: item.weight * weight for way, weight in values[item.term.state].items()}
        elif move.target in boundaries:
            boundaries.remove(move.target)
            flows = values[move.target]
        else:
            continue
        moves += [
            replace(move, source=source, clock=clock, weight=weight)
            for (source, clock), weight in flows.items()
            if weight != ZERO
        ]
    return moves


def chains_as_written(
    equations: LinearEquations, laws: Mapping[str, LawDeclaration]
) -> dict[str, ChainedInflow]:
    """The inflow of each state that is fed by a boundary value, for showing it as it was given."""
    moves = _uncarried(equations, equations.transitions)
    links: dict[str, dict[str, Expr]] = {}
    for item in equations.irregular:
        if is_chained(item, equations):
            links.setdefault(item.row.state, {})[item.term.state] = item.weight
        else:
            moves.append(_transition(item, laws))
    return {
        state: ChainedInflow(tuple(move for move in moves if move.target == state), weights)
        for state, weights in links.items()
    }


def _uncarried(equations: LinearEquations, moves: list[Transition]) -> list[Transition]:
    carried = {id(move) for move, _ in equations.carried}
    return [move for move in moves if id(move) not in carried]


def _transition(item: IrregularTerm, laws: Mapping[str, LawDeclaration]) -> Transition:
    row, term = item.row, item.term
    restart = frozenset(laws) if row.form == StateForm.BOUNDARY else frozenset()
    return Transition(term.state, row.state, item.weight, term.clock, restart, row.line.location())


def _boundary_values(
    equations: LinearEquations, moves: list[Transition], chained: list[IrregularTerm]
) -> dict[str, dict[Way, Expr]]:
    """Each boundary value in the states' probabilities alone, by Gauss-Jordan elimination."""
    values: dict[str, dict[Way, Expr]] = {state: {} for state in equations.ages}
    links: dict[str, dict[str, Expr]] = {state: {} for state in equations.ages}
    for move in _uncarried(equations, moves):
        if move.target in values:
            way = move.source, move.clock
            values[move.target][way] = values[move.target].get(way, ZERO) + move.weight
    for item in chained:
        if item.term.state in equations.start:
            raise item.row.line.error(
                f"the system starts in {item.term.state}, and the equations do not say whether "
                f"{item.term.state}(0,t) includes that start",
                kind=NotApplicableError,
            )
        if item.row.form == StateForm.BOUNDARY:
            links[item.row.state][item.term.state] = item.weight
    for state, line in {item.term.state: item.row.line for item in chained}.items():
        pivot = shortest(ONE - links[state].pop(state, ZERO))
        if is_zero(pivot):
            raise line.error(f"the boundary conditions do not determine {state}(0,t)")
        values[state] = {way: weight / pivot for way, weight in values[state].items()}
        links[state] = {other: weight / pivot for other, weight in links[state].items()}
        for user in [other for other in links if state in links[other]]:
            factor = links[user].pop(state)
            for way, weight in values[state].items():
                values[user][way] = values[user].get(way, ZERO) + factor * weight
            for other, weight in links[state].items():
                links[user][other] = links[user].get(other, ZERO) + factor * weight
    return values
