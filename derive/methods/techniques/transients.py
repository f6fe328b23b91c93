"""Closed forms for how a term approaches its limit: its deviation and its rate of decay."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from derive.algebra.calculus import differentiate
from derive.algebra.identity import reduced, shortest
from derive.algebra.rational import Budget
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.techniques.solver import Limit, Solver
from derive.model.expression import ZERO, Expr, Integral, S, Term, add
from derive.model.graphs import reachable
from derive.model.operators import Log
from derive.model.records import ModelRecord
from derive.model.traversal import entries_in, nodes, rewrite, substitute
from derive.runtime.core.graphs import reversed_links

_BUDGET = Budget(terms=5000, seconds=None)


def deviation(solver: Solver, term: Term) -> Limit:
    """The integral over all time of a term less its average a: the limit of F(s) - a / s."""
    average, transform = solver.average(term), solver.transform(term).value
    refusal = NotApplicableError(
        "its limit needs the constant term of a total, which has no short closed form here"
    )
    if entries_in(transform):
        raise refusal
    try:
        regular = reduced(rewrite(transform, _taylor) - average.value / S, _BUDGET, tidy=False)
        value = reduced(substitute(regular, {S: ZERO}), _BUDGET)
    except (TooLargeError, ZeroDivisionError):
        raise refusal from None
    return Limit(value, average.blocks, average.conditions)


def _taylor(node: Expr) -> Expr | None:
    """An integral to second order in s. The pole at 0 is simple, so no more reaches the constant."""
    if not isinstance(node, Integral) or S not in nodes(node):
        return None
    slope = differentiate(node, S)
    coefficients = (node, slope, differentiate(slope, S) / 2)
    return add(*(substitute(c, {S: ZERO}) * S**k for k, c in enumerate(coefficients)))


def decay(model: ModelRecord, term: Term) -> Limit:
    """The limit of -log(term) / t, where one or two states without clocks bear on the term.

    With the total rates a and b out of two states, and c and d between them, it is the smaller root
    of (x - a) (x - b) = c d. In discrete time it is -log(1 - x).
    """
    if model.is_discrete:
        found = decay(replace(model, is_discrete=False), term)
        return Limit(-Log(shortest(1 - found.value)), conditions=found.conditions)
    diagram = model.system.as_diagram()
    links = diagram.links(term.absorbing)
    useful = set(reachable(reversed_links(links), term.states))
    states = [state for state in reachable(links, diagram.start) if state in useful]
    moves = [m for m in diagram.transitions if m.source in states and m.source != m.target]
    if diagram.remainder:
        raise NotApplicableError("its limit needs a rate of decay, which is not derived as printed")
    if len(states) not in (1, 2) or any(move.clock for move in moves):
        raise NotApplicableError(
            "its limit needs a rate of decay, which has a closed form "
            "only where one or two states, with constant rates, come before failure"
        )
    leaving = [add(*(m.weight for m in moves if m.source == state)) for state in states]
    across = [add(*(m.weight for m in moves if m.target == state)) for state in states]
    starts = [p for state, p in diagram.start.items() if state in states]
    if len(states) == 1:
        return Limit(leaving[0], conditions=starts)
    # The smaller eigenvalue, as the determinant over the larger one, so that nothing cancels.
    (a, b), (c, d) = leaving, across
    root = ((a - b) ** 2 + 4 * c * d) ** Fraction(1, 2)
    conditions = [*starts, *(rate for rate in across if rate != ZERO)]
    return Limit(2 * shortest(a * b - c * d) / (a + b + root), conditions=conditions)
