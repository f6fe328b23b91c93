"""A function of t, as the library hands it out."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

from derive.algebra.inverse import Inverse
from derive.errors import NotApplicableError
from derive.library.formula import Formula
from derive.methods.forms.time_domain import TimeForms
from derive.model.expression import Expr, Num
from derive.model.records import Measure
from derive.model.traversal import symbols
from derive.numeric.powers import in_decimals
from derive.numeric.setting import Setting


class TimeFormula(Formula):
    """It prints with its quadratics solved, or in decimals where no parameter is left."""

    def __init__(self, setting: Setting, measure: Measure, inverse: Inverse, forms: TimeForms):
        super().__init__(setting.model, measure.name, "t", inverse)
        self._inverse, self._forms, self._values = inverse, forms, setting.values
        self._expression = measure.expression

    @cached_property
    def _value(self) -> Expr:
        derivation, value = self._forms.derivation, self._printed()
        derivation.guard.function_of_time(self._expression, value, derivation.laws)
        return value

    def _printed(self) -> Expr:
        has_fixed = any(isinstance(p.definition, Num) for p in self._model.parameters.values())
        is_numeric = set(symbols(self._inverse.written())) <= {"s", "t"}
        if is_numeric and (has_fixed or self._inverse.sums):
            with suppress(NotApplicableError):  # A coefficient such as sqrt(2) stays exact.
                return in_decimals(self._inverse)
        return self._forms.written(self._inverse, self._values)
