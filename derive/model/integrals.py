"""Integrals in terms of independent ones: G~(z), its derivatives and the moments.

A basic integral has one rate, perhaps repeated, and no cdf. For one law its factor is the
density. For several, integration by parts removes the one where the last law has the density.
No linear relation that holds for all laws is left among basic integrals.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Integral,
    add,
    integral,
    looks_negative,
    negated,
)


def basic_form(node: Integral, share: Callable[[Expr], Expr] = lambda value: value) -> Expr:
    """The integral as a rational function of basic integrals.

    Rates count as equal only if they are written alike. `share` may name a subexpression that
    the recurrences use many times.
    """
    order = {rate: i for i, rate in enumerate(dict.fromkeys((ZERO, *node.rates)))}
    done: dict[tuple[tuple[Expr, ...], tuple[Factor, ...]], Expr] = {}

    def reduce(rates: Sequence[Expr], factors: Sequence[Factor]) -> Expr:
        key = tuple(sorted(rates, key=order.__getitem__)), tuple(sorted(factors))
        if key not in done:
            done[key] = share(step(*key))
        return done[key]

    def step(rates: tuple[Expr, ...], factors: tuple[Factor, ...]) -> Expr:
        kinds = [factor.kind for factor in factors]
        if not factors:
            return integral(rates)
        if kinds == [FactorKind.SURVIVAL]:
            return reduce((ZERO, *rates), [Factor(factors[0].name, FactorKind.DENSITY)])
        if FactorKind.CDF in kinds:
            at = kinds.index(FactorKind.CDF)
            rest = factors[:at] + factors[at + 1 :]
            survival = Factor(factors[at].name, FactorKind.SURVIVAL)
            return reduce(rates, rest) - reduce(rates, (*rest, survival))
        if rates[0] != rates[-1]:
            first, second = reduce(rates[:-1], factors), reduce(rates[1:], factors)
            gap = rates[-1] + negated(rates[0])
            if looks_negative(gap):
                return (second - first) / negated(gap)
            return (first - second) / gap
        not_survival = [kind for kind in kinds if kind != FactorKind.SURVIVAL]
        if len(factors) > 1 and not_survival == [FactorKind.DENSITY]:
            return by_parts(rates, factors)
        return integral(rates, factors)

    def by_parts(rates: tuple[Expr, ...], factors: tuple[Factor, ...]) -> Expr:
        names = sorted(factor.name for factor in factors)
        if Factor(names[-1], FactorKind.DENSITY) not in factors:
            return integral(rates, factors)
        alive = [Factor(name, FactorKind.SURVIVAL) for name in names]
        others = [
            integral(rates, [*alive[:i], Factor(name, FactorKind.DENSITY), *alive[i + 1 :]])
            for i, name in enumerate(names)
            if name != names[-1]
        ]
        lower = integral(rates[1:], alive) if len(rates) > 1 else ONE
        total = add(lower, -rates[0] * integral(rates, alive), *(-other for other in others))
        return total / names.count(names[-1])

    return reduce(node.rates, node.factors)
