"""Calculus on known functions of time: sums of t^n exp(-a t) times functions of laws.

A function is *plain* if each piece has one rate, perhaps repeated. The calculus works on plain
functions; `stable` then gathers pieces that would cancel in floating point.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import comb

from derive.algebra import step_functions
from derive.algebra.identity import is_zero, normal, shortest
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    add,
    integral,
    looks_negative,
    mul,
    negated,
)
from derive.model.systems import Piece, TimeFunction
from derive.model.traversal import size

CONSTANT: TimeFunction = (Piece(ONE, (ZERO,)),)
# A convolution of more exponentials than this has weights too long to be worth finding.
_MOST_KNOTS = 12


def gather(pieces: Iterable[Piece]) -> TimeFunction:
    """The sum of the pieces, with like ones merged and vanishing ones dropped."""
    groups: dict[object, list[Piece]] = {}
    for piece in pieces:
        key = tuple(map(normal, piece.rates)), tuple(sorted(piece.factors))
        groups.setdefault(key, []).append(piece)
    result = []
    for first, *rest in groups.values():
        total = add(first.coefficient, *(piece.coefficient for piece in rest))
        total = shortest(total) if rest else total
        if total != ZERO:
            rates = tuple(ZERO if normal(rate) == ZERO else rate for rate in first.rates)
            result.append(Piece(total, rates, tuple(sorted(first.factors))))
    return tuple(result)


def scaled(function: Iterable[Piece], factor: Expr | int) -> TimeFunction:
    return tuple(piece._replace(coefficient=mul(factor, piece.coefficient)) for piece in function)


def multiplied(first: TimeFunction, second: TimeFunction) -> TimeFunction:
    """The product of two plain functions.

    t^m exp(-a t) / m! times t^n exp(-b t) / n! is binomial(m + n, m) t^(m + n) exp(-(a + b) t) / (m
    + n)!.
    """
    pieces = []
    for a in first:
        for b in second:
            m, n = len(a.rates) - 1, len(b.rates) - 1
            rates = (a.rates[0] + b.rates[0],) * (m + n + 1)
            coefficient = comb(m + n, m) * a.coefficient * b.coefficient
            pieces.append(Piece(coefficient, rates, a.factors + b.factors))
    return gather(pieces)


def transform(function: Iterable[Piece], at: Expr) -> Expr:
    """The Laplace transform at `at`. The factor exp(-at t) adds `at` to each rate."""
    pieces = list(function)
    value = add(*(_transform(piece, at) for piece in pieces))
    is_nested = any(step_functions.has_step_factor(p) and p.rates[1:] for p in pieces)
    return step_functions.flattened(value) if is_nested and at == ZERO else value


def _transform(piece: Piece, at: Expr) -> Expr:
    if step_functions.has_step_factor(piece):
        return step_functions.step_transform(piece, at)
    return piece.coefficient * integral([at + r for r in piece.rates], piece.factors)


def first_moment(function: Iterable[Piece]) -> Expr:
    """The integral of t times the function, which is -F'(0). The factor t repeats each rate in turn."""
    pieces = list(function)
    value = add(*map(_first_moment, pieces))
    has_steps = any(map(step_functions.has_step_factor, pieces))
    return step_functions.flattened(value) if has_steps else value


def _first_moment(piece: Piece) -> Expr:
    if step_functions.has_step_factor(piece):
        return step_functions.step_moment(piece)
    c, rates, factors = piece
    return add(*(c * integral([*rates, r], factors) for r in rates))


def initial_value(function: Iterable[Piece]) -> Expr | None:
    """The value at t = 0, unless it depends on a density there."""
    alive = [
        p
        for p in function
        if len(p.rates) == 1 and all(f.kind != FactorKind.CDF for f in p.factors)
    ]
    tails = (FactorKind.SURVIVAL, *step_functions.MASS_OF_TAIL)
    if any(factor.kind not in tails for piece in alive for factor in piece.factors):
        return None
    return add(*(piece.coefficient for piece in alive))


def without_cdfs(function: Iterable[Piece]) -> TimeFunction:
    """The same function with each cdf written as one minus a survival function."""
    done, waiting = [], list(function)
    for piece in waiting:
        cdf = next((factor for factor in piece.factors if factor.kind == FactorKind.CDF), None)
        if cdf is None:
            done.append(piece)
        else:
            rest = _without(piece.factors, cdf)
            waiting.append(piece._replace(factors=rest))
            waiting.append(
                Piece(
                    -piece.coefficient, piece.rates, (*rest, Factor(cdf.name, FactorKind.SURVIVAL))
                )
            )
    return gather(done)


def with_survivals(function: TimeFunction) -> TimeFunction:
    """X - X G as X Gbar, which loses no digits where G is near 1."""
    if not _minus_signs(function):
        return function
    other = without_cdfs(function)
    return other if _minus_signs(stable(other)) < _minus_signs(stable(function)) else function


def _minus_signs(function: Iterable[Piece]) -> int:
    return sum(looks_negative(piece.coefficient) for piece in function)


def _without(factors: tuple[Factor, ...], factor: Factor) -> tuple[Factor, ...]:
    at = factors.index(factor)
    return factors[:at] + factors[at + 1 :]


def derivative(function: TimeFunction) -> TimeFunction | None:
    """The derivative of a plain function, unless it has a density or a symbolic factor."""
    pieces = []
    for c, rates, factors in function:
        pieces.append(Piece(-c * rates[0], rates, factors))
        if len(rates) > 1:
            pieces.append(Piece(c, rates[1:], factors))
        if step_functions.has_step_factor(piece := Piece(c, rates, factors)):
            if (change := step_functions.factor_change(piece)) is None:
                return None
            pieces += change
            continue
        for factor in factors:
            if factor.kind not in (FactorKind.CDF, FactorKind.SURVIVAL):
                return None
            changed = (*_without(factors, factor), Factor(factor.name, FactorKind.DENSITY))
            pieces.append(Piece(c if factor.kind == FactorKind.CDF else -c, rates, changed))
    return gather(pieces)


def tail(function: TimeFunction) -> TimeFunction | None:
    """The integral of a plain function from t to infinity, if that is a function of this kind.

    Each density must come from differentiating a survival function, which fixes the pieces of the
    answer one by one. What is left once all the densities are gone is a sum of exponentials.
    """
    rest = without_cdfs(function)
    found: list[Piece] = []
    # Each pass removes the leading piece. The generous bound only stops a search that cannot end.
    for _ in range(20 + 10 * sum(len(piece.rates) for piece in rest)):
        if not rest:
            return gather(found)
        c, rates, factors = max(rest, key=lambda p: (_densities(p), not p.factors, len(p.rates)))
        densities = [factor for factor in factors if factor.kind == FactorKind.DENSITY]
        if step_functions.has_step_factor(leading := Piece(c, rates, factors)):
            if (guess := step_functions.leading_tail(leading)) is None:
                return None
        elif len(densities) == 1:
            survival = Factor(densities[0].name, FactorKind.SURVIVAL)
            alive = (*_without(factors, densities[0]), survival)
            guess = Piece(c / alive.count(survival), rates, alive)
        elif not factors and rates and rates[0] != ZERO:
            guess = Piece(shortest(c / rates[0]), rates)
        else:
            return None
        change = derivative((guess,))
        if change is None:
            return None
        found.append(guess)
        rest = tuple(p for p in gather(rest + change) if not is_zero(p.coefficient))
    return None


def _densities(piece: Piece) -> int:
    kinds = (FactorKind.DENSITY, *step_functions.MASS_OF_TAIL.values())
    return sum(factor.kind in kinds for factor in piece.factors)


def stable(function: TimeFunction) -> TimeFunction:
    """The function with fewer minus signs, where its differences are cdfs or convolutions."""
    if not any(looks_negative(piece.coefficient) for piece in function):
        return function
    groups: dict[tuple[Factor, ...], list[Piece]] = {}
    for piece in _with_cdfs(function):
        groups.setdefault(piece.factors, []).append(piece)
    return tuple(piece for group in groups.values() for piece in _as_convolutions(group))


def _with_cdfs(function: TimeFunction) -> TimeFunction:
    """c X - c X Gbar as c X G."""
    for piece in function:
        for factor in piece.factors if looks_negative(piece.coefficient) else ():
            rest = _without(piece.factors, factor)
            rates = list(map(normal, piece.rates))
            partnered = any(
                p.factors == rest and list(map(normal, p.rates)) == rates for p in function
            )
            if factor.kind == FactorKind.SURVIVAL and partnered:
                others = [p for p in function if p is not piece]
                cdf = Piece(
                    negated(piece.coefficient),
                    piece.rates,
                    (*rest, Factor(factor.name, FactorKind.CDF)),
                )
                return _with_cdfs(gather([*others, piece._replace(factors=rest), cdf]))
    return function


def _as_convolutions(group: list[Piece]) -> list[Piece]:
    """Plain pieces in the Newton basis chain(z1), chain(z1, z2), ..., the fastest rate first.

    A function that vanishes at t = 0 to order k has no weight on the first k of these, which is
    just what its pieces lose by cancellation.
    """
    minuses = _minus_signs(group)
    if not minuses or any(len(set(piece.rates)) != 1 for piece in group):
        return group
    longest: dict[Expr, tuple[Expr, ...]] = {}
    for piece in sorted(group, key=lambda p: len(p.rates)):
        longest[normal(piece.rates[0])] = piece.rates
    runs = sorted(longest.values(), key=lambda run: 0 if run[0] == ZERO else -size(run[0]))
    knots = [rate for run in runs for rate in run]
    if len(runs) < 2 or len(knots) > _MOST_KNOTS:
        return group
    # The k-th weight is the value at 0 after applying (d/dt + z1) ... (d/dt + zk).
    rest = gather(piece._replace(factors=()) for piece in group)
    result = []
    for k, knot in enumerate(knots):
        weight = shortest(initial_value(rest) or ZERO)
        if weight != ZERO:
            result.append(Piece(weight, tuple(knots[: k + 1]), group[0].factors))
        rest = gather((derivative(rest) or ()) + scaled(rest, knot))
    return result if _minus_signs(result) < minuses else group


def split_orders(function: TimeFunction) -> dict[int, TimeFunction]:
    """The f_k, each decaying or an impulse, with F(s) = the sum of F_k(s) / s^k.

    For example 1 + exp(-a t) has f_0 = exp(-a t) and f_1 = a unit impulse.
    """
    lasting = [
        p
        for p in function
        if set(p.rates) == {ZERO} and all(f.kind == FactorKind.CDF for f in p.factors)
    ]
    orders: dict[int, list[Piece]] = {0: [piece for piece in function if piece not in lasting]}
    for piece in lasting:
        if piece.factors and len(piece.rates) == 1:
            orders.setdefault(1, []).extend(derivative((piece,)) or ())
            continue
        for part in without_cdfs([piece]):
            if part.factors:
                orders[0].append(part)
            else:
                orders.setdefault(len(part.rates), []).append(Piece(part.coefficient, ()))
    return {order: whole for order, pieces in orders.items() if (whole := gather(pieces))}
