"""The intermediate results that a written derivation shows on the way to its measures."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from derive.algebra.identity import shortest
from derive.algebra.time_functions import first_moment
from derive.methods.techniques.conservation import verify_conservation
from derive.methods.techniques.solver import Block, Solver
from derive.methods.techniques.technique import START_NODE
from derive.model.expression import ZERO, Expr, S, Sym, Term, add
from derive.model.systems import Kernel, TimeFunction
from derive.model.traversal import size

# A mean of this many symbols or more is not searched for a shorter equivalent.
_TOO_LONG_TO_SHORTEN = 30


def mean_passage_time(kernel: Kernel) -> Expr:
    """m_ij, the integral of t q_ij(t)."""
    mean = first_moment(kernel.function)
    if isinstance(mean, Sym) or size(mean) >= _TOO_LONG_TO_SHORTEN:
        return mean
    return shortest(mean)


def damped(function: TimeFunction) -> TimeFunction:
    """A function of the age times exp(-s age)."""
    return tuple(
        piece._replace(rates=tuple(S + rate for rate in piece.rates)) for piece in function
    )


def solved_blocks(solver: Solver, terms: Sequence[Term]) -> list[Block]:
    """The solved transforms of terms that share a network, which is checked to conserve probability."""
    blocks = [solver.transform(term).blocks[0] for term in terms]
    verify_conservation(solver.network(terms[0], S))
    return blocks


def long_run_blocks(solver: Solver, terms: Sequence[Term]) -> list[Block]:
    """The distinct sets of balance equations behind the terms that have no absorbing states."""
    limits = [solver.average(term.with_order(0)) for term in terms if not term.absorbing]
    return list({id(block): block for limit in limits for block in limit.blocks}.values())


def balance_equations(
    block: Block, unknown: Callable[[str], Expr], skip: str | None = None
) -> list[tuple[Expr, Expr]]:
    """Both sides of diagonal_j u_j = start_j + the sum of u_i flow_ij, at each node j.

    With `skip`, that node and the start are left out.
    """
    network = block.network
    return [
        (
            network.diagonal[j] * unknown(j),
            add(
                network.start.get(j, ZERO) if skip is None else ZERO,
                *(row[j] * unknown(i) for i, row in network.flows.items() if j in row),
            ),
        )
        for j in network.flows
        if j != skip and j != START_NODE
    ]
