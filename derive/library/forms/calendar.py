"""The forms of a model with rates in t. Only a measure that does not feel them has formulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from derive.algebra.rational import Budget
from derive.errors import NotApplicableError
from derive.library.base import Laws
from derive.library.forms.base import Forms, ModelWithForms
from derive.library.forms.finite import FiniteForms
from derive.library.formula import Formula
from derive.methods.derivation import about
from derive.methods.preparation.calendar_rates import NO_FORMULAS, feels_calendar, without_calendar
from derive.model.records import Measure

if TYPE_CHECKING:
    from derive.emit.latex.writers import Writer


class CalendarForms(FiniteForms):
    @cached_property
    def _constant(self) -> Forms:
        model = replace(without_calendar(self.record), ranged=None, unroller=None)
        return ModelWithForms(replace(self.model._setting, model=model))._forms

    def _for(self, measure: Measure) -> Forms:
        diagram = self.record.system.as_diagram()
        if feels_calendar(diagram, measure.expression):
            # A listing goes on if some other measure has a formula.
            feeling = (feels_calendar(diagram, m.expression) for m in self.record.measures.values())
            refusal = NO_FORMULAS if all(feeling) else replace(NO_FORMULAS, kind=NotApplicableError)
            with about(measure):
                raise refusal.error()
        return self._constant

    def formula(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        return self._for(measure).formula(measure, laws, method, expansion)

    def derivative(self, measure: Measure, parameter: str, laws: Laws) -> Formula:
        return self._for(measure).derivative(measure, parameter, laws)

    def derivation(self, measures: Sequence[Measure], method: str | None, writer: Writer) -> str:
        from derive.emit.latex.derivation.calendar import calendar_body

        return calendar_body(self.record, measures, writer)
