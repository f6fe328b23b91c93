"""The equations that a written derivation by generating functions states."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

from derive.algebra.identity import reduced
from derive.errors import NotApplicableError
from derive.methods.levels import equations
from derive.methods.levels.closed_forms import LevelDerivation
from derive.methods.levels.equations import Kind, Node, Unknown, Z, outflow, own_unknown
from derive.methods.levels.factored import factored
from derive.methods.levels.powers import Argument
from derive.methods.levels.process import Phase, State
from derive.methods.levels.readable import oriented
from derive.methods.levels.solution import BUDGET, Solution
from derive.model.expression import ONE, ZERO, Expr, Named, Sym, add
from derive.model.traversal import nodes, substitute

Equation: TypeAlias = tuple[Expr, ...]


class AtOne(Unknown):
    """A generating function at z = 1."""

    def __init__(self, phase: Phase):
        super().__init__(Kind.PROBABILITY, phase)
        self._identify("at one", phase)


@dataclass(frozen=True)
class StatedSteps:
    """In the order of the page. `aging` has each node's rate of decay, and what feeds it."""

    rates: list[Named]
    aging: dict[Node, tuple[Expr, list[tuple[Node, Expr]]]]
    ages: list[Equation]
    summed: list[Equation]
    low: list[Equation]
    relations: list[Equation]
    functions: list[Equation]
    factors: list[Equation]
    total: list[Equation]
    constants: list[Equation]
    normalised: list[Equation]
    shares: list[Equation]


def stated_steps(derivation: LevelDerivation, z: Sym) -> StatedSteps:
    """With `z` for the variable, and with names for the long arguments of transforms."""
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
    rates = derivation.rates
    derivation.name_rates(z)

    def named(value: Expr) -> Expr:
        return rates.shown(substitute(value, {Z: z}))

    def in_factors(unknown: Unknown) -> Expr:
        function = substitute(solution.functions[unknown], {Z: z})
        return factored(function, [z], lambda constant: constant, rates, BUDGET)

    normalised: list[Equation] = []
    with suppress(NotApplicableError):  # They may be too long where their moments are not.
        at_z = {u: substitute(solution.functions[u], {Z: Argument(z)}) for u in wholes}
        normalised = [(u, derivation.normalised(value)) for u, value in at_z.items()]
    return StatedSteps(
        rates=rates.names,
        aging={
            node: (named(rate), [(source, named(weight)) for source, weight in inflows])
            for node, (rate, inflows) in _aging(solution).items()
        },
        ages=[(u, named(value)) for u, value in solution.ages.items()],
        summed=[tuple(map(named, equation)) for equation in summed],
        low=low,
        relations=[
            (u, reduced(solution.relations[u], BUDGET))
            for u in dict.fromkeys([*needed, *apart])
            if u not in solution.free
        ],
        functions=[(u, in_factors(u)) for u in wholes],
        factors=[(zero.factor, ZERO) for zero in solution.zeros],
        total=[(add(*apart, *at_one), oriented(solution.total), ONE)],
        constants=[(u, derivation.normalised(u)) for u in solution.free],
        normalised=normalised,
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
