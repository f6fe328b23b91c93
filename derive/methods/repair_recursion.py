"""The recursion in n for a chain whose deaths are the ends of one general repair time.

Across the cut above the level n, repairs end as often as failures occur, so a_n w_n repairs begin
at n for each unit of time at the lowest level. The weight w_n adds up the times that they spend at n.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from derive.algebra.index_bounds import at_index, depends_on, multiplied_out
from derive.errors import NotApplicableError
from derive.methods.birth_death import Chain, unused
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Sym,
    T,
    exp,
    integral,
    mean_of,
)
from derive.model.operators import Bound, Definite, Factorial, Sum, Survival
from derive.model.ranged import member
from derive.model.records import ModelRecord


class Rule(NamedTuple):
    """left = right, wherever the expressions of `order` do not decrease."""

    left: Expr
    right: Expr
    order: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Recursion:
    """`weights` give w_n from the lower levels. `times` give the mean times that they use.

    With `is_constant`, failures come at one rate. If not, `rates` define a_n, and two levels with
    the same rate need the limit of the formula for `times`.
    """

    weights: tuple[Rule, ...]
    times: tuple[Rule, ...]
    rates: tuple[Rule, ...]
    is_constant: bool


def recursion_of(chain: Chain, model: ModelRecord, letter: str) -> Recursion:
    if not (chain.clock and chain.births and chain.is_closed_below and chain.is_closed_above):
        raise NotApplicableError("the repair does not run at every level above the lowest")
    law, low, top, (n, k, *_) = chain.clock, chain.low, chain.top, chain.indices
    first, last = low + 1, multiplied_out(top - 1)
    rate, time = unused(model, ("a", "c", "f"))[0], unused(model, ("tau", "eta", "xi"))[0]
    is_constant = len(chain.births) == 1 and not depends_on(chain.births[0].rate, n)

    def w(level: Expr) -> Expr:
        return member(letter, level)

    def a(level: Expr) -> Expr:
        return chain.births[0].rate if is_constant else member(rate, level)

    def tau(begun: Expr, level: Expr) -> Expr:
        if is_constant:
            return member(time, multiplied_out(level - begun))
        return member(time, begun, level)

    undisturbed = integral([a(n)], [Factor(law, FactorKind.DENSITY)])
    earlier = a(low) * tau(first, n) + Sum(a(k) * w(k) * tau(k, n), k, first, n - 1)
    # Above the lowest level a repair is always in progress, and each failure brings one.
    busy = mean_of(law) * Sum(a(k) * w(k), k, low, last)
    weights = (
        Rule(w(low), ONE),
        Rule(w(n), earlier / undisturbed, (first, n, last)),
        Rule(w(top), busy - Sum(w(k), k, first, last)),
    )
    if is_constant:
        x = Bound(T.name)
        poisson = exp(-a(n) * x) * (a(n) * x) ** k / Factorial(k)
        spent = Definite(poisson * Survival(Sym(law), x), x, ZERO, INFINITY)
        return Recursion(weights, (Rule(member(time, k), spent),), (), True)
    step = (a(n - 1) * tau(k, n - 1) - a(k) * tau(k + 1, n)) / (a(n) - a(k))
    times = (
        Rule(tau(n, n), (1 - undisturbed) / a(n)),
        Rule(tau(k, n), step, (first, k, n - 1)),
    )
    rates = tuple(
        Rule(a(p.low), at_index(p.rate, n, p.low))
        if p.low == p.high
        else Rule(a(n), p.rate, (p.low, n, p.high))
        for p in chain.births
    )
    return Recursion(weights, times, rates, False)
