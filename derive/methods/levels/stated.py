"""The equations that a written derivation by generating functions states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from derive.algebra.identity import normal, reduced
from derive.methods.levels import equations
from derive.methods.levels.closed_forms import LevelDerivation
from derive.methods.levels.equations import Kind, Node, Unknown, outflow, own_unknown
from derive.methods.levels.process import Phase, State
from derive.methods.levels.readable import oriented
from derive.methods.levels.solution import BUDGET, Solution
from derive.model.expression import ONE, ZERO, Expr, Integral, add
from derive.model.traversal import nodes, rewrite

Equation: TypeAlias = tuple[Expr, ...]


class AtOne(Unknown):
    """A generating function at z = 1."""

    def __init__(self, phase: Phase):
        super().__init__(Kind.PROBABILITY, phase)
        self._identify("at one", phase)


@dataclass(frozen=True)
class StatedSteps:
    """In the order of the page. `aging` has each node's rate of decay, and what feeds it."""

    aging: dict[Node, tuple[Expr, list[tuple[Node, Expr]]]]
    ages: list[Equation]
    summed: list[Equation]
    low: list[Equation]
    relations: list[Equation]
    functions: list[Equation]
    factors: list[Equation]
    total: list[Equation]
    constants: list[Equation]
    shares: list[Equation]


def stated_steps(derivation: LevelDerivation) -> StatedSteps:
    solution, process = derivation.solution, derivation.process
    assert isinstance(solution, Solution)
    summed: list[Equation] = [(outflow(process, p), solution.inflows[p]) for p in process.phases]
    low: list[Equation] = [
        (outflow(process, state), inflow)
        for state, inflow in equations.low_inflows(process, process.last_irregular).items()
        if inflow != ZERO
    ]
    needed = _low_unknowns([*solution.inflows.values(), *solution.ages.values()])
    apart = [Unknown(Kind.PROBABILITY, state) for state in solution.apart]
    wholes = [Unknown(Kind.PROBABILITY, phase) for phase in process.phases]
    at_one = {
        AtOne(p): solution.coefficient(u, 0) for p, u in zip(process.phases, wholes, strict=True)
    }
    ages = equations.over_ages(process, solution.states)
    low += [(u, ages[u]) for u in _low_unknowns([*needed, *(r for _, r in low)]) if u in ages]
    shares = {u: solution.relations[u] for u in apart if u not in solution.free} | at_one
    return StatedSteps(
        aging=_aging(solution),
        ages=list(solution.ages.items()),
        summed=summed,
        low=low,
        relations=[
            (u, reduced(solution.relations[u], BUDGET))
            for u in dict.fromkeys([*needed, *apart])
            if u not in solution.free
        ],
        functions=[
            (u, oriented(_with_rates_as_written(solution, solution.functions[u]))) for u in wholes
        ],
        factors=[(zero.factor, ZERO) for zero in solution.zeros],
        total=[(add(*apart, *at_one), oriented(solution.total), ONE)],
        constants=[(u, derivation.normalised(u)) for u in solution.free],
        shares=[(u, derivation.normalised(value)) for u, value in shares.items()],
    )


def _low_unknowns(values: list[Expr]) -> list[Expr]:
    return [n for n in nodes(*values) if isinstance(n, Unknown) and isinstance(n.node, State)]


def _aging(solution: Solution) -> dict[Node, tuple[Expr, list[tuple[Node, Expr]]]]:
    process = solution.process
    everything: list[Node] = [*solution.apart, *process.phases]
    timed = [node for node in everything if own_unknown(process, node).kind == Kind.ENTRY]
    own = {node: equations.aging(process, node, everything) for node in timed}
    return {
        node: (rate, [(n, w) for n in timed for target, w in own[n][1] if target == node])
        for node, (rate, _) in own.items()
    }


def _with_rates_as_written(solution: Solution, value: Expr) -> Expr:
    """With the arguments of transforms as in the equations in the age, and not multiplied out."""
    written = {
        normal(rate): rate
        for node in nodes(*solution.ages.values())
        if isinstance(node, Integral)
        for rate in node.rates
    }

    def rule(node: Expr) -> Expr | None:
        if not isinstance(node, Integral):
            return None
        return node.rebuild([written.get(rate, rate) for rate in node.rates])

    return rewrite(value, rule)
