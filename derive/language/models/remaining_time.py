"""Equations in the time that remains, restated in the age.

There P(0,t) is the rate at which the state's clock ends, and a term with the density b(u) begins it.
"""

from __future__ import annotations

from derive.errors import NotApplicableError
from derive.language.models.linear_equations import Row
from derive.language.models.state_terms import StateForm, StateTerm
from derive.model.expression import ONE, ZERO, Expr

_BEGINS = "What enters with a new time is multiplied by its density, as in lambda P0(t) b(u)."


def in_the_age(rows: list[Row], aged: set[str], begun: dict[str, str]) -> list[Row]:
    """The equations and boundary conditions of the same process.

    `begun` has the law of each state that starts with a whole time remaining.
    """
    clocks = _clocks(rows, aged, begun)
    restated = []
    for row in rows:
        own: dict[StateTerm, Expr] = {}
        entering: dict[StateTerm, Expr] = {}
        for term, weight in row.right.items():
            _check_term(row, term, aged)
            clock = clocks.get(term.state) if term.form == StateForm.BOUNDARY else None
            form = StateForm.TOTAL if clock else term.form
            side, flow = entering if term.begins else own, StateTerm(term.state, form, clock)
            side[flow] = side.get(flow, ZERO) + weight
        if row.state in aged:
            own[StateTerm(row.state, StateForm.DENSITY, clocks[row.state])] = -ONE
        restated.append(row._replace(right=own))
        if entering:
            restated.append(Row(row.state, StateForm.BOUNDARY, entering, row.line))
    return restated


def _check_term(row: Row, term: StateTerm, aged: set[str]) -> None:
    if row.form == StateForm.BOUNDARY:
        cause = "equations in the remaining time have no boundary conditions"
        raise row.line.error(cause, _BEGINS)
    if term.clock:
        cause = "a hazard is a function of the age, but these equations are in the remaining time"
        raise row.line.error(cause, f"The rate at which its time ends is {term.state}(0,t).")
    if term.form == StateForm.BOUNDARY and term.state not in aged:
        raise row.line.error(f"{term.state} has no remaining time, so it has no value at 0")
    if term.begins and row.state not in aged:
        raise row.line.error(f"{row.state} has no remaining time, so no density enters it")
    if row.state in aged and not term.begins and term.form != StateForm.DENSITY:
        raise row.line.error(f"the term in {term.state} lacks a density", _BEGINS)


def _clocks(rows: list[Row], aged: set[str], begun: dict[str, str]) -> dict[str, str]:
    """The law whose time remains in each state: the one begun there, or carried into it."""
    onward: dict[str, list[Row]] = {}
    pending = [(row, begun[row.state]) for row in rows if row.state in begun]
    for row in rows:
        for term in row.right:
            if term.begins:
                pending.append((row, term.begins))
            elif term.form == StateForm.DENSITY:
                onward.setdefault(term.state, []).append(row)
    clocks: dict[str, str] = {}
    while pending:
        row, law = pending.pop()
        if row.state not in clocks:
            clocks[row.state] = law
            pending += [(other, law) for other in onward.get(row.state, ())]
        elif clocks[row.state] != law:
            raise row.line.error(
                f"the time that remains in {row.state} is of both {clocks[row.state]} and {law}",
                "Give each law a state of its own.",
                kind=NotApplicableError,
            )
    for row in rows:
        if row.state in aged and row.state not in clocks:
            raise row.line.error(f"nothing begins the time that remains in {row.state}", _BEGINS)
    return clocks
