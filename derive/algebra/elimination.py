"""Gaussian elimination of balance equations as a chain of named steps.

Nothing is multiplied out, so the result grows with the number of steps and no faster.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from derive import progress
from derive.algebra.garbage_collection import without_collection
from derive.model.expression import ONE, ZERO, Add, Expr, Mul, Named, Role, add, mul
from derive.model.graphs import postorder
from derive.model.traversal import nodes, rewrite_all, size, steps
from derive.runtime.balance import sparse_order

# Up to this many nodes, several orders are tried and short steps are written out in place.
TIDY_NODES = 40


@dataclass(frozen=True)
class Network:
    """The equations u[j] diagonal[j] = start[j] + the sum over i of u[i] flows[i][j].

    Probability is conserved: diagonal[i] = sum of flows[i] + exits[i] + s sojourn[i].
    """

    start: Mapping[str, Expr]
    flows: Mapping[str, Mapping[str, Expr]]
    exits: Mapping[str, Expr]
    diagonal: Mapping[str, Expr]
    sojourn: Mapping[str, Expr]

    def within(self, members: Sequence[str]) -> Network:
        """The network of some nodes, whose flows to the others become exits."""
        kept = set(members)
        return Network(
            {node: p for node, p in self.start.items() if node in kept},
            {i: {j: flow for j, flow in self.flows[i].items() if j in kept} for i in members},
            {
                i: add(self.exits[i], *(f for j, f in self.flows[i].items() if j not in kept))
                for i in members
            },
            {i: self.diagonal[i] for i in members},
            {i: self.sojourn[i] for i in members},
        )


@dataclass(frozen=True)
class Solution:
    """Weights relative to that of `reference`, the node left last, whose pivot is `pivot`.

    `outflow` is the sum of its ways out that never come back. The solution holds where all of
    `pivots`, the sums of ways out of the other nodes, are positive.
    """

    reference: str
    weights: Mapping[str, Expr]
    pivot: Expr
    outflow: Expr
    pivots: tuple[Expr, ...]


@dataclass(frozen=True)
class Naming:
    """How steps are named: `step` gives an intermediate its final name, `weight` a node's weight."""

    step: Callable[[Expr], Expr]
    weight: Callable[[str, Expr], Expr]


def _draft(value: Expr) -> Expr:
    return Named("c", "", value, Role.STEP) if isinstance(value, Add | Mul) else value


@without_collection()
def eliminate(
    network: Network, reference: str, order: Sequence[str], naming: Naming, subtract: bool
) -> Solution:
    """Eliminate the nodes in `order`, which leaves the reference, and substitute back.

    With `subtract`, a pivot is its diagonal less the flow that returns, as papers write transforms.
    Without, it is the sum of the ways out that remain, which holds at s = 0 and never cancels.
    """
    name = naming.step
    rows = {i: {j: [flow] for j, flow in row.items()} for i, row in network.flows.items()}
    exits = {i: [] if subtract or value == ZERO else [value] for i, value in network.exits.items()}
    columns: dict[str, dict[str, None]] = {node: {} for node in rows}
    for i, row in rows.items():
        for j in row:
            columns[j][i] = None

    def take(node: str) -> tuple[dict[str, Expr], Expr, Expr]:
        row = rows.pop(node)
        loop = row.pop(node, None)
        columns[node].pop(node, None)
        outs = {j: name(add(*terms)) for j, terms in row.items()}
        out = name(add(*exits[node]))
        if not loop:
            return outs, out, network.diagonal[node]
        if subtract:
            return outs, out, name(add(network.diagonal[node], *(-term for term in loop)))
        return outs, out, name(add(*outs.values(), out))

    eliminated = []
    for node in progress.track(order, "eliminating states"):
        outs, out, pivot = take(node)
        ins = {i: name(add(*rows[i].pop(node))) for i in columns.pop(node)}
        for j in outs:
            del columns[j][node]
        for i, flow in ins.items():
            share = flow / pivot if len(outs) < 3 else name(flow / pivot)
            upper = rows[i]
            for j, onward in outs.items():
                if j not in upper:
                    upper[j] = []
                    columns[j][i] = None
                # A flow that returns only tells that the pivot is no longer the diagonal.
                upper[j].append(mul(share, onward) if subtract or j != i else ONE)
            if out != ZERO:
                exits[i].append(mul(share, out))
        eliminated.append((node, ins, pivot))
    _, outflow, last = take(reference)
    weights = {reference: naming.weight(reference, 1 / last) if subtract else ONE}
    for node, ins, pivot in reversed(eliminated):
        weights[node] = naming.weight(
            node, add(*(mul(flow, weights[i]) for i, flow in ins.items())) / pivot
        )
    pivots = tuple(dict.fromkeys(pivot for _, _, pivot in eliminated))
    return Solution(
        reference, {node: weights[node] for node in network.flows}, last, outflow, pivots
    )


def solve(
    network: Network, references: Sequence[str], naming: Naming, subtract: bool = False
) -> Solution:
    """The shortest solution that one of the references and a good order give."""
    if len(network.flows) > TIDY_NODES:

        def step(value: Expr) -> Expr:
            return naming.step(value) if isinstance(value, Add | Mul) else value

        order = sparse_order(network.flows, references[:1])
        return eliminate(network, references[0], order, Naming(step, naming.weight), subtract)
    drafting = Naming(_draft, naming.weight)
    drafts = []
    for reference in references[:8]:
        downstream_first = postorder(network.flows, [reference])[:-1]
        for order in (downstream_first, sparse_order(network.flows, [reference])):
            drafts.append(
                _tidied(eliminate(network, reference, order, drafting, subtract), subtract)
            )
    best = min(drafts, key=_length)
    return _rewritten(
        best, lambda n: naming.step(n.definition) if _is_draft(n) and isinstance(n, Named) else None
    )


def _is_draft(node: Expr) -> bool:
    return isinstance(node, Named) and node.role == Role.STEP and not node.index


def _length(solution: Solution) -> int:
    weights = list(solution.weights.values())
    named = steps(*weights, into=lambda named: named.role != Role.KERNEL)
    return sum(map(size, weights)) + sum(
        size(n.definition) + 1 for n in named if n.role != Role.KERNEL
    )


def _rewritten(solution: Solution, rule: Callable[[Expr], Expr | None]) -> Solution:
    roots = [solution.pivot, solution.outflow, *solution.weights.values(), *solution.pivots]
    pivot, outflow, *rest = rewrite_all(roots, rule)
    count = len(solution.weights)
    weights = dict(zip(solution.weights, rest[:count], strict=True))
    return Solution(solution.reference, weights, pivot, outflow, tuple(rest[count:]))


def _tidied(solution: Solution, keep_weights: bool) -> Solution:
    """The solution with each step that is trivial, or short and used once, written in place."""
    roots = list(solution.weights.values())
    uses: Counter[Expr] = Counter()
    for named in steps(*roots, into=lambda named: named.role != Role.KERNEL):
        uses.update(
            n for n in nodes(named.definition, into=lambda _: False) if isinstance(n, Named)
        )
    replaced: dict[Expr, Expr] = {}

    def put_in(node: Expr) -> Expr:
        if isinstance(node, Named):
            return replaced.get(node, node)
        return (
            node.rebuild([put_in(child) for child in node.children])
            if isinstance(node, Add | Mul)
            else node
        )

    everything = [solution.pivot, solution.outflow, *roots, *solution.pivots]
    for named in steps(*everything, into=lambda named: named.role != Role.KERNEL):
        if named.role == Role.KERNEL:
            continue
        value = put_in(named.definition)
        divides = any(
            isinstance(n, Mul) and any(k < 0 for _, k in n.powers)
            for n in nodes(value, into=lambda _: False)
        )
        if named.role == Role.WEIGHT:
            in_place = not keep_weights and size(value) <= 2 and not isinstance(value, Add)
        else:
            limit = (
                (0 if divides and keep_weights else 4 if divides else 12)
                if uses[named] <= 1
                else 2
                if divides or isinstance(value, Add)
                else 3
            )
            in_place = size(value) <= limit
        replaced[named] = value if in_place else named.redefine(value)
    return Solution(
        solution.reference,
        {node: put_in(weight) for node, weight in solution.weights.items()},
        put_in(solution.pivot),
        put_in(solution.outflow),
        tuple(map(put_in, solution.pivots)),
    )
