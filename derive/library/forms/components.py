"""The forms of a system of components. Its formulas come as a diagram's do, from its own solver."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from derive.algebra.rational import Budget
from derive.errors import NotApplicableError, TooLargeError, UndefinedError
from derive.library.base import Laws
from derive.library.forms.finite import FiniteForms
from derive.library.formula import Formula
from derive.methods.derivation import Derivation, about
from derive.methods.techniques.phases import NeedsPhasesError
from derive.model.records import Measure, ModelRecord

if TYPE_CHECKING:
    from derive.emit.latex.writers import Writer

# A notebook and a report leave out the picture and the curves of a larger system.
_MOST_SHOWN = 60


class ComponentForms(FiniteForms):
    def formula(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        try:
            return super().formula(measure, laws, method, expansion)
        except TooLargeError as error:
            if expansion:
                raise
            # The other measures may well have formulas, so a listing goes on.
            raise NotApplicableError(f"{measure.name}: {error.cause}", hint=error.hint) from None

    def inverse(self, measure: Measure, laws: Laws, budget: Budget) -> Formula:
        from derive.methods.forms.time_domain import explicit_function

        derivation = self.model._derivation(laws)
        with about(measure):
            function = explicit_function(derivation, measure.expression)
        if function is None:
            try:
                return super().inverse(measure, laws, budget)
            except NotApplicableError as error:
                error.hint = "derive eval --at gives its values at given times."
                raise
        function = self._readable(derivation).transform(function)
        derivation.guard.function_of_time(measure.expression, function, derivation.laws)
        return Formula(self.record, measure.name, "t", function)

    def derivation(self, measures: Sequence[Measure], method: str | None, writer: Writer) -> str:
        from derive.emit.latex.derivation.components import components_body

        fresh = Derivation(self._for_overlaps(measures), method, guard=self.model._guard)
        return components_body(fresh, measures, writer)

    def _for_overlaps(self, measures: Sequence[Measure]) -> ModelRecord:
        """The model with those default laws put in without which overlapping clocks have no formula."""
        record = self.record
        if record.system.size > _MOST_SHOWN or not record.default_laws:
            return record
        trial, waiting = Derivation(record), list(measures)
        while waiting:
            with suppress(NotApplicableError, TooLargeError, UndefinedError):
                measure = waiting.pop()
                try:
                    trial.result(measure)
                except NeedsPhasesError as error:
                    if error.defaults.keys() - record.stated_laws.keys():
                        record = record.with_stated(error.defaults)
                        trial = Derivation(record)
                        waiting.append(measure)
        return record

    def picture(self, form: str) -> bytes:
        from derive.emit.latex.structure_tikz import structure_tikz_file
        from derive.emit.pictures.structures import draw_structure

        if form == "tikz":
            return structure_tikz_file(self.record).encode()
        return draw_structure(self.record, form)

    def _figure(self) -> str:
        from derive.emit.pictures.structures import structure_figure

        return structure_figure(self.record) if self.has_quick_curves() else ""

    def has_quick_curves(self) -> bool:
        return self.record.system.size <= _MOST_SHOWN
