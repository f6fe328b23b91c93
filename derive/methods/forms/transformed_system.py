"""A model's equations in s, or in discrete time in z, unsolved."""

from __future__ import annotations

from derive.algebra import time_functions
from derive.algebra.collecting import collect
from derive.algebra.rational import DEFAULT_BUDGET
from derive.algebra.sequences import in_powers_of
from derive.errors import NotApplicableError
from derive.methods.derivation import Derivation
from derive.model.expression import ONE, ZERO, Expr, Probability, S, Sym, add
from derive.model.generating import generating_variable, shown_in_z, unshifted_passages
from derive.model.systems import SOJOURN, Equation, Renewal
from derive.model.traversal import inline


class Transformed(Sym):
    """An unknown transform: of a function of t, or with `is_boundary` of a density at age 0."""

    def __init__(self, name: str, is_boundary: bool = False):
        self.name, self.is_boundary = name, is_boundary
        self._identify("transformed", name, is_boundary)


def transformed_system(
    derivation: Derivation, absorbing: frozenset[str]
) -> dict[Transformed, tuple[Expr, Expr]]:
    """The two sides of each unknown's equation. A diagram must be by supplementary variables."""
    system = derivation.model.system
    if isinstance(system, Renewal):
        sides = {
            Transformed(name): (Transformed(name), _renewal_side(system, equation))
            for name, equation in system.equations.items()
        }
        found: dict[Transformed, tuple[Expr, Expr]] = dict(sides)
    else:
        found = _balance(derivation, absorbing)
    if derivation.model.is_discrete:
        z = generating_variable(derivation.model)
        unshifted = unshifted_passages(derivation.model)
        found = {unknown: _in_z(*sides, z, unshifted) for unknown, sides in found.items()}
    return {
        unknown: (left, derivation.specialized([inline(right)])[0])
        for unknown, (left, right) in found.items()
    }


def _in_z(left: Expr, right: Expr, z: Sym, unshifted: frozenset[str]) -> tuple[Expr, Expr]:
    """Each transform is z times a generating function. A renewal equation is then divided by z."""
    divisor = z if isinstance(left, Transformed) else ONE

    def side(value: Expr) -> Expr:
        parts = collect(inline(value), lambda node: isinstance(node, Transformed))
        weights = {
            key: shown_in_z(c, z, unshifted) * (1 if key == ONE else z) / divisor
            for key, c in parts.items()
        }
        return add(*(in_powers_of(c, z, DEFAULT_BUDGET) * key for key, c in weights.items()))

    return side(left), side(right)


def _renewal_side(renewal: Renewal, equation: Equation) -> Expr:
    """M_i(s) + the sum over j of q_ij(s) A_j(s) (Çinlar 1975)."""

    def passage(q: str) -> Expr:
        return time_functions.transform(renewal.function_of(q), S)

    parts = []
    for item in equation.forcing:
        known = time_functions.transform(item.function, S)
        if item.name == SOJOURN:
            ways = [*((c, q) for c, q, _ in equation.edges), *equation.exits]
            known = (1 - add(*(c * passage(q) for c, q in ways))) / S
        parts.append(item.coefficient * known / S**item.order)
    return add(*parts, *(c * passage(q) * Transformed(other) for c, q, other in equation.edges))


def _balance(
    derivation: Derivation, absorbing: frozenset[str]
) -> dict[Transformed, tuple[Expr, Expr]]:
    diagram, solver = derivation.model.system.as_diagram(), derivation.solver
    if diagram.has_pauses:
        raise NotApplicableError(
            "a paused clock gives a state two ages, so there is no equation in s for each state",
            hint="Model.transform gives the transform of any state.",
        )
    network = solver.network(Probability((), absorbing), S)
    aged = [state for state in diagram.states if diagram.clocks[state] and state not in absorbing]
    unknowns = {node: Transformed(f"P_{node}", node in aged) for node in network.flows}
    found: dict[Transformed, tuple[Expr, Expr]] = {}
    for node, unknown in unknowns.items():
        inflows = [row[node] * unknowns[i] for i, row in network.flows.items() if node in row]
        start = network.start.get(node, ZERO)
        found[unknown] = network.diagonal[node] * unknown, add(start, *inflows)
    for state in aged:
        shares = solver.technique.rewards(Probability((state,), absorbing), S)
        whole = Transformed(f"P_{state}")
        found[whole] = whole, add(*(share * unknowns[node] for node, share in shares.items()))
    return found
