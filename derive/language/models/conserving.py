"""Linear equations to a diagram, if they conserve probability."""

from __future__ import annotations

from collections.abc import Mapping

from derive.algebra.identity import is_zero, shortest
from derive.errors import NotApplicableError
from derive.language.models.linear_equations import LinearEquations
from derive.model.expression import ZERO, Expr, Num, add, looks_negative, negated
from derive.model.records import Diagram, LawDeclaration


def build_diagram(equations: LinearEquations, laws: Mapping[str, LawDeclaration]) -> Diagram:
    if equations.irregular:
        raise equations.irregular[0].error
    _check_conservation(equations, laws)
    diagram = Diagram(
        equations.states, equations.start, tuple(equations.transitions), equations.ages
    )
    _check_carried_ages(equations, diagram)
    return diagram


def _check_conservation(balance: LinearEquations, laws: Mapping[str, LawDeclaration]) -> None:
    """Refuse equations in which the flow out of a state differs from what other states receive."""
    arriving: dict[str, dict[str | None, list[Expr]]] = {state: {} for state in balance.equations}
    for move in balance.transitions:
        arriving[move.source].setdefault(move.clock, []).append(move.weight)
    for state, line in balance.equations.items():
        for clock in dict.fromkeys([*balance.outflow[state], *arriving[state]]):
            leaving = balance.outflow[state].get(clock, ZERO)
            gap = shortest(leaving + negated(add(*arriving[state].get(clock, ()))))
            hazard = f"{laws[clock].hazard or 'hazard of ' + clock}(x)" if clock else ""
            if not is_zero(gap):
                created = looks_negative(gap)
                amount = negated(gap) if created else gap
                rate = repr(amount)
                if clock:
                    rate = hazard if amount == Num(1) else f"({rate}) {hazard}"
                if created:
                    cause = (
                        f"probability is created: other equations take the rate {rate} from {state}"
                    )
                    raise line.error(
                        cause + ", but its own does not lose it", f"Add {rate} to its outflow."
                    )
                hint = (
                    f"Add {rate} times {state} to the state that it leads to, even one that only absorbs. "
                    'Or write lost = "Failed" in [differential], for a state that takes all that is lost.'
                )
                raise line.error(
                    f"probability is lost: {state} is left at the rate {rate} into no state", hint
                )
            if clock and not is_zero(leaving - 1):
                cause = f"{state} is left at {leaving!r} times {hazard}, which is the hazard of another law"
                raise line.error(
                    cause, "Declare that law, and use its hazard whole.", kind=NotApplicableError
                )


def _check_carried_ages(balance: LinearEquations, diagram: Diagram) -> None:
    """A transition that keeps the age may lead only to clocks that were already running."""
    for move, line in balance.carried:
        kept = set(diagram.clocks[move.source]) - {move.clock}
        for clock in diagram.clocks[move.target]:
            if clock not in kept:
                raise line.error(
                    f"the age is carried from {move.source} into {move.target}, but {clock} did not run "
                    "up to that age, so the result is no transform of the laws",
                    f"If {clock} begins afresh, put the term in the boundary condition of {move.target}.",
                    kind=NotApplicableError,
                )
