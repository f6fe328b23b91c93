"""What the solver must be told of a rate in t, and what such rates leave without a value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

from derive.errors import Refusal
from derive.methods.preparation.discounting import discounted_parts
from derive.model.display_operators import Cos, Sin
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Expr,
    Frequency,
    Mul,
    Num,
    Probability,
    Sym,
    T,
    Term,
    add,
)
from derive.model.graphs import reachable
from derive.model.operators import Accumulated, Extremum, Total
from derive.model.records import ModelRecord
from derive.model.systems import Diagram
from derive.model.timing import is_timed
from derive.model.traversal import inline, nodes, rewrite, substitute, without_dependents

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

    They are the sums, sines and cosines in t, and the differences of the arguments of min and max;
    innermost first.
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
        elif isinstance(node, Add | Sin | Cos):
            found[node] = None

    visit(rate)
    return [part for part in found if is_timed(part) and not _is_multiple_of_t(part)]


def frequencies_in(value: Expr) -> list[Expr]:
    """The w of each sin(w t + c) and cos(w t + c)."""
    angles = (node.argument for node in nodes(value) if isinstance(node, Sin | Cos))
    return list(dict.fromkeys(substitute(x, {T: ONE}) - substitute(x, {T: ZERO}) for x in angles))


def parts_and_waves(rate: Expr) -> tuple[list[Expr], list[Expr]]:
    """The inner parts that do not oscillate, and those that do."""
    parts = inner_parts(rate)
    waves = [part for part in parts if frequencies_in(part)]
    return [part for part in parts if part not in waves], waves


def discounted_limit(planned: Expr) -> Expr | None:
    """The long run of a measure that depends on time only through discounted totals."""

    def rule(node: Expr) -> Expr | None:
        parts = discounted_parts(node.argument) if isinstance(node, Total) else None
        rates = {part.rate for part in parts or () if part.term} - {ZERO}
        if not parts or any(part.rate not in rates for part in parts):
            return None
        return add(*(c * (Accumulated(term, r) if term else 1 / r) for c, r, term in parts))

    limit = rewrite(inline(planned), rule)
    return limit if is_timed(planned) and not is_timed(limit) else None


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
