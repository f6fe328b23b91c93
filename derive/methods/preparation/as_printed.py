"""The structure of equations that are solved as printed, although they do not conserve probability."""

from __future__ import annotations

from derive.algebra.identity import normal
from derive.model.expression import ONE, ZERO, Expr, Probability, Term, add
from derive.model.graphs import reachable
from derive.model.records import ModelRecord
from derive.model.systems import Diagram, Renewal
from derive.model.traversal import rewrite
from derive.runtime.core.graphs import ordered_classes, reversed_links


def remainder_of(model: ModelRecord) -> str | None:
    """The state that holds 1 less the total probability, if the model is solved as printed."""
    return model.system.remainder if isinstance(model.system, Diagram) else None


def shortfalls(model: ModelRecord) -> dict[str, Expr]:
    """1 less the total probability of the ways out, for each state of renewal equations that has one.

    It is held as a way out that takes no time.
    """
    equations = model.system.equations.values() if isinstance(model.system, Renewal) else ()
    return {e.state: c for e in equations for c, q in e.exits if not q and c != ONE}


def is_as_printed(model: ModelRecord) -> bool:
    return bool(remainder_of(model) or shortfalls(model))


def total_probability(diagram: Diagram) -> Probability:
    return Probability(tuple(state for state in diagram.states if state != diagram.remainder))


def without_remainder(model: ModelRecord, expression: Expr) -> Expr:
    """An expression in the printed states alone. A reliability does not count what is lost."""
    remainder = remainder_of(model)

    def rule(node: Expr) -> Expr | None:
        if not isinstance(node, Probability) or remainder not in node.states:
            return None
        if node.absorbing:
            printed = tuple(state for state in node.states if state != remainder)
            return Probability(printed, node.absorbing, node.order)
        others = tuple(state for state in model.system.states if state not in node.states)
        return ONE - Probability(others)

    return rewrite(expression, rule) if remainder else expression


def classes_behind(diagram: Diagram, term: Term) -> list[list[str]]:
    """The sets of states that lead to each other and bear on a term, the earlier first."""
    links = diagram.links(term.absorbing)
    marked = [*term.states, *(diagram.transitions[i].source for i in term.transitions)]
    useful = set(reachable(reversed_links(links), marked))
    return [states for states in ordered_classes(links, diagram.start) if states[0] in useful]


def net_exits(diagram: Diagram, term: Term, states: list[str]) -> list[Expr]:
    """What a class loses by each state and clock, where that is not 0. A gain is negative."""
    inside = set(states)
    outward: dict[tuple[str, str | None], list[Expr]] = {}
    for move in diagram.transitions:
        is_outward = move.source in inside and move.target not in inside
        if is_outward and move.source not in term.absorbing:
            outward.setdefault((move.source, move.clock), []).append(move.weight)
    return [net for weights in outward.values() if (net := normal(add(*weights))) != ZERO]


def lasting_classes(diagram: Diagram, term: Term) -> list[list[str]]:
    """The classes behind a term that keep exactly what they have, whatever they feed."""
    return [each for each in classes_behind(diagram, term) if not net_exits(diagram, term, each)]
