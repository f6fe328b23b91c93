"""The long-run equations of a level process: summed with z^n, and at the lowest levels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import StrEnum
from functools import cache
from itertools import count
from typing import TypeAlias

from derive.algebra.collecting import collect
from derive.methods.levels.process import LevelProcess, Move, Phase, State, refusal
from derive.methods.levels.process import Z as Z
from derive.model.expression import ONE, ZERO, Expr, Factor, FactorKind, Sym, add, integral, negated
from derive.model.traversal import substitute

# With batches the paths through the low levels double with each level, and each is an integral.
_MOST_PATHS = 2000

# A single state, or a phase with all its summed levels.
Node: TypeAlias = State | Phase


class Kind(StrEnum):
    """What is unknown about a state, or about a phase as a generating function."""

    PROBABILITY = "probability"
    ENTRY = "entry"  # The density at age 0.
    ENDING = "ending"  # The rate at which the clock ends.


class Unknown(Sym):
    def __init__(self, kind: Kind, node: Node):
        self.kind, self.node = kind, node
        self.name = f"{kind} {node}"
        self._identify("level unknown", self.name)


def own_unknown(process: LevelProcess, node: Node) -> Unknown:
    """What a node's balance equation determines."""
    state = process.high(node) if isinstance(node, Phase) else node
    return Unknown(Kind.ENTRY if process.clock(state) else Kind.PROBABILITY, node)


def outflow(process: LevelProcess, node: Node) -> Expr:
    """The left side of a node's balance equation."""
    state = process.high(node) if isinstance(node, Phase) else node
    return own_unknown(process, node) * (ONE if process.clock(state) else process.rate_out(state))


def flow(move: Move, source: Node) -> Expr:
    return move.weight * _carrier(move, source)


def _carrier(move: Move, source: Node) -> Unknown:
    return Unknown(Kind.ENDING if move.clock else Kind.PROBABILITY, source)


def over_ages(
    process: LevelProcess, nodes: Sequence[Node], origins: Sequence[Node] | None = None
) -> dict[Expr, Expr]:
    """The probabilities and endings of the nodes that have a clock, in terms of the entries.

    The equations in the age are triangular, so each path that keeps the age gives one integral.

    For one phase with arrivals at the rate a, the endings are entry(z) G~(a - a z), and the
    probability is entry(z) (1 - G~(a - a z)) / (a - a z) (Cox 1955).
    """
    parts: dict[Expr, list[Expr]] = {}
    aged, paths = cache(lambda node: aging(process, node, nodes)), count()

    def follow(path: Sequence[Node], rates: Sequence[Expr], weight: Expr, clock: str) -> None:
        node = path[-1]
        if next(paths) > _MOST_PATHS:
            raise refusal(f"there are too many ways through the low levels while {clock} runs")
        rate, onward = aged(node)
        rates = [*rates, rate]
        for kind, factor in (
            (Kind.PROBABILITY, FactorKind.SURVIVAL),
            (Kind.ENDING, FactorKind.DENSITY),
        ):
            value = weight * integral(rates, [Factor(clock, factor)])
            parts.setdefault(Unknown(kind, node), []).append(value)
        for target, own in onward:
            if target in path:
                raise refusal(f"the phase can return while {clock} runs on")
            follow([*path, target], rates, weight * own, clock)

    for node in nodes if origins is None else origins:
        if clock := process.clock(process.high(node) if isinstance(node, Phase) else node):
            follow([node], [], Unknown(Kind.ENTRY, node), clock)
    return {unknown: add(*values) for unknown, values in parts.items()}


def aging(
    process: LevelProcess, node: Node, nodes: Sequence[Node]
) -> tuple[Expr, list[tuple[Node, Expr]]]:
    """The rate at which a node's density decays, and the weights with which it feeds others.

    What returns from a pause comes back at the same age. With pauses H at the rate c, the rate
    a - a z so becomes a - a z + c - c H~(a - a z).
    """
    weights = dict(_resumed(process, node, nodes))
    for move, target, weight in arrows(process, node, nodes):
        if process.keeps_age(move):
            weights[target] = add(weight, weights.get(target, 0))
    rate = process.rate_out(process.high(node) if isinstance(node, Phase) else node)
    return add(rate, negated(weights.pop(node, ZERO))), list(weights.items())


def arrows(
    process: LevelProcess, node: Node, nodes: Sequence[Node]
) -> Iterator[tuple[Move, Node, Expr]]:
    """Each move of a node into one of the nodes, with its weight times z for each level gained."""
    if isinstance(node, Phase):
        state = process.high(node)
        for move in process.moves(state):
            step = (move.target.level or 0) - (state.level or 0)
            yield move, move.target.phase, move.weight * Z**step * move.excess
        return
    for move in process.moves(node):
        singles, rest = landings(move, nodes.__contains__)
        yield from ((move, target, weight) for target, weight in singles.items())
        if move.target.phase in nodes and rest != ZERO:
            yield move, move.target.phase, rest


def landings(move: Move, is_single: Callable[[State], bool]) -> tuple[dict[State, Expr], Expr]:
    """A move's weights into the lowest states, which are single, and the sum with z^n of the rest."""
    phase, least = move.target
    whole = move.weight * Z ** (least or 0) * move.excess
    if move.batch is None or least is None:
        return ({move.target: move.weight}, ZERO) if is_single(move.target) else ({}, whole)
    singles: dict[State, Expr] = {}
    while is_single(state := State(phase, least + len(singles))):
        singles[state] = move.weight * move.batch.mass(len(singles))
    return singles, add(whole, *(-w * Z ** (own.level or 0) for own, w in singles.items()))


def _is_paused(process: LevelProcess, node: Node) -> bool:
    return (node if isinstance(node, Phase) else node.phase) in process.paused


def _resumed(process: LevelProcess, node: Node, nodes: Sequence[Node]) -> Mapping[Node, Expr]:
    """The rates at which the pauses that begin in a node end in each node, at the same age."""
    if not process.paused or _is_paused(process, node):
        return {}
    inflows: dict[Node, Expr] = {}
    for _, target, weight in arrows(process, node, nodes):
        if _is_paused(process, target):
            inflows[target] = add(inflows.get(target, 0), weight)
    if not inflows:
        return {}
    within = [own for own in nodes if _is_paused(process, own)]
    returns: dict[Node, Expr] = {}
    for source in within:
        for move, target, weight in arrows(process, source, nodes):
            if process.resumes(move) or (target in within and process.is_fresh(move)):
                into = inflows if target in within else returns
                into[target] = add(into.get(target, 0), weight * _carrier(move, source))
    solved = within_pauses(process, within, inflows, over_ages(process, nodes, within))
    rates = {target: substitute(value, solved) for target, value in returns.items()}
    return {target: rate for target, rate in rates.items() if rate != ZERO}


def within_pauses(
    process: LevelProcess,
    within: Sequence[Node],
    inflows: Mapping[Node, Expr],
    ages: Mapping[Expr, Expr],
) -> dict[Expr, Expr]:
    """The unknowns of paused nodes, from their inflows. Nothing is multiplied out."""
    solved: dict[Expr, Expr] = {}
    for node in within:
        own = own_unknown(process, node)
        inflow = substitute(substitute(inflows.get(node, ZERO), ages), solved)
        parts = collect(inflow, own.__eq__)
        value = parts.get(ONE, ZERO) / (
            outflow(process, node) / own + negated(parts.get(own, ZERO))
        )
        solved = {u: substitute(x, {own: value}) for u, x in solved.items()} | {own: value}
    inner = {u: x for u, x in ages.items() if isinstance(u, Unknown) and u.node in within}
    return solved | {u: substitute(x, solved) for u, x in inner.items()}


def regular_inflows(process: LevelProcess, falling: Expr = Z) -> dict[Phase, Expr]:
    """Each phase's inflow at age 0, were all levels alike. `falling` stands for z in a fall."""
    inflows: dict[Phase, list[Expr]] = {phase: [] for phase in process.phases}
    for shift in process.shifts:
        move = shift.at(process.top + process.deepest_fall)
        if process.is_fresh(move):
            mark = (falling if shift.step < 0 else Z) ** shift.step * move.excess
            inflows[shift.target].append(mark * flow(move, shift.source))
    return {phase: add(*terms) for phase, terms in inflows.items()}


def summed_inflows(process: LevelProcess) -> dict[Phase, Expr]:
    """The regular inflows, corrected by what the low levels really do."""
    inflows = regular_inflows(process)
    for state in process.states_up_to(process.last_irregular):
        for move in process.moves(state):
            if move.target.phase in inflows and process.is_fresh(move):
                _, summed = landings(move, lambda target: not process.is_summed(target))
                inflows[move.target.phase] += summed * _carrier(move, state)
        if state.level is None or not process.is_summed(state):
            continue
        for shift in process.shifts:
            is_fresh = process.is_fresh(shift.at(process.top + process.deepest_fall))
            if shift.source == state.phase and is_fresh:
                mark = Z ** (state.level + shift.step) * shift.at(state.level).excess
                inflows[shift.target] -= mark * flow(shift.at(state.level), state)
    return inflows


def low_inflows(process: LevelProcess, highest: int) -> Mapping[State, Expr]:
    """The inflow at age 0 of each state up to a level, where its equation can tell of the others.

    That is if no higher level leads to it, or if what does so also leads to another of them.
    """
    states = process.states_up_to(highest)
    inflows: dict[State, list[Expr]] = {state: [] for state in states}
    for state in states:
        for move in filter(process.is_fresh, process.moves(state)):
            for target, weight in landings(move, inflows.__contains__)[0].items():
                inflows[target].append(weight * _carrier(move, state))
    reached: dict[Unknown, set[State]] = {}
    for shift in process.shifts:
        for move in map(shift.at, range(highest + 1, highest + 1 - shift.step)):
            for target, weight in landings(move, inflows.__contains__)[0].items():
                inflows[target].append(weight * _carrier(move, move.source))
                reached.setdefault(_carrier(move, move.source), set()).add(target)
    while lone := [targets for targets in reached.values() if len(targets & inflows.keys()) == 1]:
        del inflows[(lone[0] & inflows.keys()).pop()]
    return {state: add(*terms) for state, terms in inflows.items()}
