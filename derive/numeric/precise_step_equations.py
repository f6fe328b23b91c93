"""The solution of renewal equations in discrete time at a step, in many digits."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import accumulate, pairwise

import mpmath as mp

from derive.errors import NotApplicableError
from derive.laws.family import MpNumber
from derive.methods.preparation.solver_inputs import forcing_key, renewal_tables
from derive.model.expression import Expr, Factor, FactorKind, Num, Sym, Term
from derive.model.operators import Mass
from derive.model.systems import Piece, Renewal

# The most products in many digits, which take about a minute.
_MOST_PRODUCTS = 2e7


def unknown_at_step(
    renewal: Renewal, value: Callable[[Expr], MpNumber], term: Term, t: int, discount: MpNumber
) -> MpNumber:
    """A term at the step t, by its recursion; with a `discount` r, the total of exp(-r t) times it.

    The sequences begin at the step -1, where only an impulse has a value.
    """
    tables = renewal_tables(renewal, [term.with_order(0)])
    count = t + 2 + max(-term.order, 0)
    if count**2 * max(sum(len(row[0]) for row in tables.rows.values()), 1) > 2 * _MOST_PRODUCTS:
        raise NotApplicableError(f"{t:,} steps of these equations are too many for more digits")

    @cache
    def of_law(factor: Factor) -> list[MpNumber]:
        masses = [value(Mass(Sym(factor.name), Num(k))) for k in range(count + 1)]
        if factor.kind in (FactorKind.REACHED, FactorKind.PASSED):
            masses = [mp.chop(1 - below) for below in accumulate(masses, initial=0)]
        is_next = factor.kind in (FactorKind.NEXT_MASS, FactorKind.PASSED)
        return masses if is_next else [0, *masses]

    def of_piece(piece: Piece) -> list[MpNumber]:
        values = [value(piece.coefficient), *[0] * (count - 1)]
        for ratio in (1 - value(rate) for rate in piece.rates):
            values = list(accumulate(values[:-1], lambda a, b, x=ratio: x * a + b, initial=0))  # type: ignore[misc]
        for factor in piece.factors:
            values = [a * b for a, b in zip(values, of_law(factor), strict=False)]
        return values

    def added(sequences: list[list[MpNumber]]) -> list[MpNumber]:
        return [mp.fsum(own[u] for own in sequences) for u in range(count)]

    @cache
    def function(name: str) -> list[MpNumber]:
        return added(list(map(of_piece, tables.functions[name])))

    def sojourn(node: str) -> list[MpNumber]:
        edges, exits, name = tables.rows[node]
        if name is not None:
            return function(name)
        ways = added([function(q) for q in (*(q for q, _ in edges), *exits)])
        return [0, *(mp.chop(1 - gone) for gone in accumulate(ways[:-1]))]

    forcing = tables.forcings[forcing_key(term)]
    solution = {
        node: added([function(f) if f else sojourn(node) for f in forcing.get(node, ())])
        for node in tables.rows
    }
    for u in range(1, count):
        for node, (edges, _, _) in tables.rows.items():
            for q, other in edges:
                solution[node][u] += mp.fdot(function(q)[1 : u + 1], solution[other][u - 1 :: -1])
    values = solution[term.unknown]
    for _ in range(term.order):
        values = list(accumulate(values, initial=0))
    for _ in range(-term.order):
        values = [after - before for before, after in pairwise(values)]
    if discount is None:
        return mp.mpf(values[t + 1])
    return mp.fsum(mp.exp(-discount * u) * values[u + 1] for u in range(t))
