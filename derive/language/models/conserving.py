"""Linear equations to a diagram, if they conserve probability or are to be solved as printed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from derive.algebra.identity import is_zero
from derive.errors import DeriveError, NotApplicableError
from derive.language.models.boundary_chains import Way, all_transitions, chains_as_written
from derive.language.models.diagram import check_probability
from derive.language.models.linear_equations import LinearEquations
from derive.language.models.mending import faults
from derive.model.expression import ZERO, Expr, add, looks_negative, negated
from derive.model.records import LawDeclaration
from derive.model.systems import Diagram, Transition

_OFFER = "To solve the equations as they stand, add --as-printed."
NOT_AS_PRINTED = "In discrete time, such equations cannot be solved as printed."
COMPLEMENTS = 'If q stands for 1 - p, declare it so: q = "1 - p" under [parameters].'


def build_diagram(
    equations: LinearEquations,
    laws: Mapping[str, LawDeclaration],
    as_printed: bool = False,
    offer: bool = True,
) -> Diagram:
    """With `as_printed`, a further state takes up what is lost or gained.

    Without, all faults are reported, with an `offer` of that option if it would help.
    """
    ending = _OFFER if offer else None
    if equations.is_discrete:
        ending, as_printed = NOT_AS_PRINTED if as_printed else COMPLEMENTS, False
    try:
        diagram = _as_they_stand(equations, laws)
    except DeriveError as obstacle:
        found = faults(equations, laws)
        if as_printed or not found:
            raise obstacle from None
        raise _together(found, None) from None
    if diagram.remainder is None:
        for move in diagram.transitions:
            if move.clock:
                check_probability(move.weight, move.location)
    elif not as_printed:
        raise _together(faults(equations, laws), ending)
    return diagram


def _together(errors: list[DeriveError], ending: str | None) -> DeriveError:
    """The first error, followed by all the others however many they are."""
    first, *others = errors
    rest = "".join(f"\n\n{part}" for part in (*others, ending) if part)
    return type(first)(first.cause, first.location, (first.hint or "") + rest or None)


def _as_they_stand(equations: LinearEquations, laws: Mapping[str, LawDeclaration]) -> Diagram:
    moves = all_transitions(equations, laws)
    diagram = Diagram(equations.states, equations.start, tuple(moves), equations.ages)
    diagram = replace(diagram, chains=chains_as_written(equations, laws))
    gaps = _gaps(equations, moves)
    if gaps or any(looks_negative(move.weight) for move in moves):
        remainder = "Lost"
        while remainder in (*equations.states, *laws):
            remainder += "0"
        for (state, clock), gap in gaps.items():
            place = equations.equations[state].location()
            moves.append(Transition(state, remainder, gap, clock, location=place))
        states = (*equations.states, remainder)
        diagram = replace(diagram, states=states, transitions=tuple(moves), remainder=remainder)
    _check_carried_ages(equations, diagram)
    return diagram


def _gaps(equations: LinearEquations, moves: list[Transition]) -> dict[Way, Expr]:
    """What leaves a state less what others take from it, where that is not 0.

    A gap is not simplified, so that adding the inflows to it gives the outflow as written.
    """
    parts: dict[Way, list[Expr]] = {
        (state, clock): [rate]
        for state, rates in equations.outflow.items()
        for clock, rate in rates.items()
    }
    for move in moves:
        parts.setdefault((move.source, move.clock), [ZERO]).append(negated(move.weight))
    for (state, clock), (leaving, *_) in parts.items():
        if clock and not is_zero(leaving - 1):
            raise equations.equations[state].error(
                f"{state} is left at {leaving!r} times the hazard of {clock}, so even as printed "
                f"the solution is no transform of {clock}",
                "Put that hazard whole into its outflow, or write a constant rate for it throughout.",
                kind=NotApplicableError,
            )
    gaps = {way: add(*terms) for way, terms in parts.items()}
    return {way: gap for way, gap in gaps.items() if not is_zero(gap)}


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
