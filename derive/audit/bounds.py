"""The range that a measure cannot leave, whatever the rates and laws are."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

from derive.errors import DeriveError
from derive.methods.planning import Planner, forcing_of, linear_form
from derive.model.expression import ONE, Complement, Expr, Probability, T, Term, Unknown
from derive.model.operators import Accumulated
from derive.model.records import ModelRecord, Renewal
from derive.model.traversal import inline
from derive.numeric.point import Blueprint, Point
from derive.numeric.setting import Setting

_ANYTHING = -math.inf, math.inf


def bounds(
    model: ModelRecord, expression: Expr, values: Mapping[str, Fraction]
) -> tuple[float, float]:
    """From the ranges of the terms that a measure is linear in, at given costs and time."""
    point = Point(Blueprint(model, []), Setting(model, values, model.default_laws))
    t = float(values["t"]) if "t" in values else math.inf
    try:
        planned = inline(Planner(model).plan(expression))
        if isinstance(planned, Accumulated) and isinstance(planned.args[0], Term):
            return (0, math.inf) if _range(model, planned.args[0], point, t)[0] == 0 else _ANYTHING
        if not (form := linear_form(planned)):
            return _ANYTHING
        low = high = 0.0
        for key, coefficient in form.items():
            scale = point.constant(coefficient)
            ends = (
                _range(model, key, point, t)
                if isinstance(key, Term)
                else (t, t)
                if key == T
                else (1, 1)
                if key == ONE
                else _ANYTHING
            )
            first, second = sorted(scale * end if scale else 0 for end in ends)
            low, high = low + first, high + second
    except (DeriveError, KeyError):
        return _ANYTHING
    return (-math.inf if math.isnan(low) else low), (math.inf if math.isnan(high) else high)


def _range(model: ModelRecord, term: Term, point: Point, t: float) -> tuple[float, float]:
    system, order = model.system, term.order
    if not isinstance(system, Renewal):
        return 0, t**order / math.factorial(order) if isinstance(term, Probability) else math.inf

    def is_positive(kind: type[Term]) -> bool:
        whole = kind(term.targets)
        items = [item for own in forcing_of(system, whole).values() for item in own]
        return all(
            point.constant(item.coefficient * c) >= 0
            for item in items
            for c in [p.coefficient for p in item.function] or [ONE]
        )

    if order < 0 or not is_positive(type(term)):
        return _ANYTHING
    order -= term.part or 0
    if order < 0 or not is_positive(Unknown if isinstance(term, Complement) else Complement):
        return 0, math.inf
    return 0, t**order / math.factorial(order)
