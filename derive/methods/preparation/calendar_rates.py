"""What the solver must be told of a rate in t, and what such rates leave without a value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

from derive.errors import Refusal
from derive.model.expression import ONE, Add, Expr, Frequency, Mul, Num, Probability, Sym, T, Term
from derive.model.graphs import reachable
from derive.model.operators import Extremum
from derive.model.records import ModelRecord
from derive.model.systems import Diagram
from derive.model.timing import is_timed
from derive.model.traversal import nodes, substitute, without_dependents

NO_STEADY_STATE = Refusal(
    "rates that depend on t need not lead to a steady state, so values are given only at times (--at)",
    "Give a time, or plot the measure over time.",
)
NO_FORMULAS = Refusal(
    "rates that depend on t give no Laplace transform, and so no formulas",
    "derive eval --at gives values over time.",
)
NO_DIGITS = Refusal(
    "rates that depend on t are solved in floating point, to 8 digits",
    "Leave out --digits; --errors shows the error of each value.",
)


def inner_parts(rate: Expr) -> list[Expr]:
    """The expressions at whose zeros and extremes a rate may have a kink, a step or a pulse.

    They are the sums in t, and the differences of the arguments of min and max; innermost first.
    """
    found: dict[Expr, None] = {}
    seen: set[Expr] = set()

    def visit(node: Expr) -> None:
        if node in seen or not is_timed(node):
            return
        seen.add(node)
        for child in node.children:
            visit(child)
        if isinstance(node, Extremum):
            found.update(dict.fromkeys(a - b for a, b in combinations(node.args, 2)))
        elif isinstance(node, Add):
            found[node] = None

    visit(rate)
    return [part for part in found if is_timed(part) and not _is_multiple_of_t(part)]


def _is_multiple_of_t(value: Expr) -> bool:
    return value == T or (isinstance(value, Mul) and not is_timed(value / T))


def feels_calendar(diagram: Diagram, value: Expr) -> bool:
    """Whether a rate in t leaves a state on some way from the start to those of a term of `value`."""
    return any(_is_reached(diagram, node) for node in nodes(value) if isinstance(node, Term))


def _is_reached(diagram: Diagram, term: Term) -> bool:
    if isinstance(term, Frequency):
        ends = {diagram.transitions[i].source for i in term.transitions}
    else:
        assert isinstance(term, Probability)
        ends = set(term.states)
    links = diagram.links(term.absorbing)
    reached = set(reachable(links, list(diagram.start))) - term.absorbing
    timed = {m.source for m in diagram.transitions if m.weight in diagram.timed_rates}
    return not ends.isdisjoint(reachable(links, list(timed & reached)))


def without_calendar(model: ModelRecord) -> ModelRecord:
    """With 1 for each rate in t. A measure that does not feel them is the same in both."""
    return _with_weights(model, dict.fromkeys(model.system.as_diagram().timed_rates, ONE))


def with_time_cancelled(model: ModelRecord, values: Mapping[str, Fraction]) -> ModelRecord | None:
    """With the values put into the rates in t, if no t is then left."""
    numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}
    timed = model.system.as_diagram().timed_rates
    try:
        rates = {rate: substitute(without_dependents(rate), numbers) for rate in timed}
    except ZeroDivisionError:
        return None
    return None if any(map(is_timed, rates.values())) else _with_weights(model, rates)


def _with_weights(model: ModelRecord, new: Mapping[Expr, Expr]) -> ModelRecord:
    diagram = model.system.as_diagram()
    moves = tuple(replace(m, weight=new.get(m.weight, m.weight)) for m in diagram.transitions)
    return replace(model, system=replace(diagram, transitions=moves, chains={}))
