"""The range that a measure cannot leave, whatever the rates and laws are."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import assert_never

from derive.errors import DeriveError
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.planning import Planner, forcing_of, linear_form
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import ONE, Complement, Expr, Frequency, Probability, T, Term, Unknown
from derive.model.operators import Accumulated
from derive.model.records import ModelRecord
from derive.model.systems import Components, Diagram, Renewal
from derive.model.traversal import inline, laws_in, symbols
from derive.numeric.point import Point, SystemDescription
from derive.numeric.setting import Setting

_UNBOUNDED = -math.inf, math.inf


def bounds(
    model: ModelRecord, expression: Expr, values: Mapping[str, Fraction]
) -> tuple[float, float]:
    """The lowest and highest value of a measure that is linear in its terms, at given values."""
    t = float(values["t"]) if "t" in values else math.inf
    try:
        description = SystemDescription(model, [])
        point = Point(description, Setting(model, values, model.default_laws))
        arguments = (x for law in model.default_laws.values() for x in law.arguments)
        rates = {*description.parameters, *symbols(*arguments)}
        planned = inline(Planner(model).plan(expression))
        if isinstance(planned, Accumulated) and isinstance(planned.argument, Term):
            lowest, _ = _range(model, planned.argument, point, t)
            return (0, math.inf) if lowest == 0 else _UNBOUNDED
        if not (form := linear_form(planned)):
            return _UNBOUNDED
        low = high = 0.0
        for key, coefficient in form.items():
            if terms_in(coefficient) or laws_in(coefficient) or rates & set(symbols(coefficient)):
                return _UNBOUNDED
            scale = point.constant(coefficient)
            if isinstance(key, Term):
                ends = _range(model, key, point, t)
            else:
                ends = {T: (t, t), ONE: (1.0, 1.0)}.get(key, _UNBOUNDED)
            first, second = sorted(scale * end if scale else 0 for end in ends)
            low, high = low + first, high + second
    except (DeriveError, KeyError):
        return _UNBOUNDED
    return (-math.inf if math.isnan(low) else low), (math.inf if math.isnan(high) else high)


def _range(model: ModelRecord, term: Term, point: Point, t: float) -> tuple[float, float]:
    """A probability integrated n times lies between 0 and t^n / n!; a count has no upper bound."""
    if is_as_printed(model):
        return _UNBOUNDED
    match model.system:
        case Diagram() | Components():
            if isinstance(term, Probability):
                return 0, t**term.order / math.factorial(term.order)
            return (0, math.inf) if isinstance(term, Frequency) else _UNBOUNDED
        case Renewal() as system:
            return _renewal_range(system, term, point, t)
        case _:
            assert_never(model.system)


def _renewal_range(system: Renewal, term: Term, point: Point, t: float) -> tuple[float, float]:
    """An unknown X is at least 0 if its forcing is, and at most 1 if that of 1 - X is too."""
    order = term.order

    def is_positive(kind: type[Term]) -> bool:
        whole = kind(term.targets)
        items = [item for own in forcing_of(system, whole).values() for item in own]
        return all(
            point.constant(item.coefficient * c) >= 0
            for item in items
            for c in [p.coefficient for p in item.function] or [ONE]
        )

    if order < 0 or not is_positive(type(term)):
        return _UNBOUNDED
    order -= term.part or 0
    if order < 0 or not is_positive(Unknown if isinstance(term, Complement) else Complement):
        return 0, math.inf
    return 0, t**order / math.factorial(order)
