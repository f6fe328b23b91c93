"""How much a measure changes with each parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from derive import progress
from derive.algebra.calculus import differentiate
from derive.errors import DeriveError, NotApplicableError
from derive.methods.derivation import Derivation, about
from derive.model.expression import INFINITY, Expr, Sym
from derive.model.records import Distribution, Measure
from derive.model.traversal import laws_in, symbols
from derive.numeric.evaluation import Evaluation
from derive.numeric.setting import Setting


class Sensitivity(NamedTuple):
    """The elasticity is the relative change of the measure over that of the parameter."""

    parameter: str
    value: float
    derivative: float
    elasticity: float | None
    exact: bool


def exact_derivative(derivation: Derivation, measure: Measure, parameter: str) -> Expr:
    """The derivative of a long-run result. General laws are held fixed; given ones follow the parameter."""
    result = derivation.result(measure)
    with about(measure):
        if result.growth or result.value == INFINITY:
            raise NotApplicableError("it has no finite long-run value to differentiate")
        for name in laws_in(result.value):
            if name in derivation.laws and parameter in symbols(*derivation.laws[name].arguments):
                cause = f"{parameter} changes the law {name}, whose integrals have no closed form"
                raise NotApplicableError(
                    cause, hint="The table of elasticities finds it numerically."
                )
        return differentiate(result.value, Sym(parameter))


def sensitivities(
    setting: Setting, measure: Measure, names: Sequence[str], t: float | None
) -> list[Sensitivity]:
    """For the named parameters, or for all that matter; the largest elasticity first."""
    model = setting.model
    evaluation = Evaluation(model, [measure])

    def value_at(name: str, x: Fraction) -> float:
        moved = Setting(model, {**setting.values, name: x}, setting.laws)
        return evaluation.row(moved, t)[measure.name]

    base = evaluation.row(setting, t)[measure.name]
    if math.isinf(base):
        raise NotApplicableError(
            f"{measure.name} is infinite, so it has no derivative", hint="Give a time with --at."
        )
    families = {name: law for name, law in setting.laws.items() if isinstance(law, Distribution)}
    arguments = [
        a
        for name in (*evaluation.blueprint.laws, *laws_in(measure.expression))
        if name in families
        for a in families[name].arguments
    ]
    used = {*evaluation.blueprint.parameters, *symbols(measure.expression, *arguments)}
    derivation = (
        Derivation(model, None, families)
        if t is None and len(families) == len(setting.laws)
        else None
    )
    rows = []
    for name in progress.track(
        names or [name for name in model.parameters if name in used], "differentiating"
    ):
        x = setting.value(name)
        slope = _exact_slope(derivation, measure, name, setting, base) if derivation else None
        exact = slope is not None
        if slope is None:
            slope = _numerical_slope(partial(value_at, name), x)
        rows.append(
            Sensitivity(
                name, float(x), slope, slope * float(x) / base + 0.0 if base else None, exact
            )
        )
    return sorted(rows, key=lambda row: -float(f"{abs(row.elasticity or 0):.9g}"))


def _exact_slope(
    derivation: Derivation, measure: Measure, name: str, setting: Setting, base: float
) -> float | None:
    """The exact derivative at the setting, if the closed form holds there and needs no quadrature."""
    from derive.numeric.precise import precise_value

    try:
        result, slope = derivation.result(measure), exact_derivative(derivation, measure, name)
        if laws_in(slope) or any(len(block.network.flows) > 60 for block in result.blocks):
            return None
        if abs(precise_value(setting, result.value, 20) - base) > 1e-9 * abs(base):
            return None
        rough, fine = (precise_value(setting, slope, digits) for digits in (50, 70))
    except (DeriveError, ZeroDivisionError):
        return None
    return float(fine) if abs(rough - fine) <= 1e-12 * abs(fine) else 0.0


def _numerical_slope(function: Callable[[Fraction], float], x: Fraction) -> float:
    """A difference of fourth order: central, or one-sided at the edge of the parameter's domain."""
    h = abs(x) / 500 if x else Fraction(1, 10**6)
    forward = {0: -25, 1: 48, 2: -36, 3: 16, 4: -3}
    stencils = [{-2: 1, -1: -8, 1: 8, 2: -1}] * bool(x) + [
        forward,
        {-k: -w for k, w in forward.items()},
    ]
    for stencil in stencils:
        try:
            values = {k: function(x + k * h) for k in stencil}
        except DeriveError:
            if stencil is stencils[-1]:
                raise
            continue
        change = math.fsum(weight * values[k] for k, weight in stencil.items())
        return (
            change / (12 * float(h))
            if abs(change) > 1e-13 * max(map(abs, values.values()))
            else 0.0
        )
    raise AssertionError
