"""The zero in the unit disc of a phase with a general time that high levels leave for good.

In a working vacation with the service time H, which ends at the rate theta, it solves
z = H~(theta + lambda - lambda z). The right side is a series with no negative coefficient that is
below 1 at z = 1. So by Rouché's theorem there is one zero in the disc, and it lies in (0, 1).
"""

from __future__ import annotations

from collections.abc import Collection

from derive.algebra.identity import field_for, is_zero, reduced
from derive.algebra.rational import Budget
from derive.methods.levels import equations
from derive.methods.levels.process import LevelProcess, Phase, Z
from derive.methods.levels.shorthands import free_variable
from derive.model.expression import ONE, ZERO, Expr, Integral, add
from derive.model.traversal import nodes, substitute
from derive.model.zeros import RealRoot


def leaking_zero(
    process: LevelProcess, phase: Phase, factor: Expr, taken: Collection[str], budget: Budget
) -> RealRoot | None:
    """The zero of a factor of a denominator, if that factor is this phase's z - K(z)."""
    own = [shift for shift in process.shifts if shift.source == shift.target == phase]
    if not process.clock(process.high(phase)) or min((s.step for s in own), default=0) != -1:
        return None
    if process.paused:
        return None
    ages, entry = equations.over_ages(process, [phase]), equations.own_unknown(process, phase)
    moves = ((shift.step, shift.at(process.top + process.deepest_fall)) for shift in own)
    returns = add(
        *(
            Z ** (step + 1) * move.excess * substitute(equations.flow(move, phase), ages)
            for step, move in moves
            if process.is_fresh(move)
        )
    )
    function = substitute(returns, {entry: ONE}) - Z
    rest = nodes(reduced(function / factor, budget))
    if any(isinstance(node, Integral) for node in rest) or is_zero(substitute(function, {Z: ONE})):
        return None
    x = free_variable("x y u", taken)
    return RealRoot(substitute(function, {Z: x}), x, ZERO, ONE)


def without_transform(value: Expr, zero: Expr, factor: Expr, budget: Budget) -> Expr:
    """A value with the transform at a zero of `factor` replaced, as H~(a(z_1)) is by z_1."""
    field, (equation,) = field_for(substitute(factor, {Z: zero}), budget=budget)
    for atom in field.variables:
        parts = field.coefficients(equation.top, atom)
        if isinstance(atom, Integral) and zero in nodes(atom) and len(parts) == 2:
            solved = -field.expanded(parts[0]) / field.expanded(parts[1])
            return substitute(reduced(value, budget, tidy=False), {atom: solved})
    return value
