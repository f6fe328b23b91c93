"""What a kind of model gives in symbols. `Engine` is its counterpart for numbers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

from derive.library.base import Laws, ModelBase

if TYPE_CHECKING:
    from derive.algebra.rational import Budget
    from derive.emit.latex.writers import HtmlWriter, Writer
    from derive.library.formula import Formula
    from derive.model.records import Measure

# By the `kind` of an engine: a module of this package, which is imported on demand, and its class.
_FORMS = {
    "finite": ("finite", "FiniteForms"),
    "PRISM": ("finite", "FiniteForms"),
    "ranged": ("ranged", "RangedForms"),
    "infinite": ("infinite", "InfiniteForms"),
    "calendar": ("calendar", "CalendarForms"),
    "components": ("components", "ComponentForms"),
}


class ModelWithForms(ModelBase):
    @cached_property
    def _forms(self) -> Forms:
        module, name = _FORMS[self._engine.kind]
        forms: Forms = getattr(import_module(f"{__package__}.{module}"), name)(self)
        return forms


class Forms(ABC):
    """Its caller has asked the engine for the service. Every formula passes the model's guard.

    With `expansion`, a result is one reduced fraction, found within that budget.
    """

    def __init__(self, model: ModelBase):
        self.model, self.record = model, model._record

    @abstractmethod
    def formula(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        """The steady-state value."""

    @abstractmethod
    def transform(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        """The Laplace transform."""

    @abstractmethod
    def inverse(self, measure: Measure, laws: Laws, budget: Budget) -> Formula:
        """The function of t."""

    @abstractmethod
    def derivative(self, measure: Measure, parameter: str, laws: Laws) -> Formula:
        """The derivative of the steady-state value."""

    @abstractmethod
    def derivation(self, measures: Sequence[Measure], method: str | None, writer: Writer) -> str:
        """The body of a document. Its names do not depend on earlier calls."""

    @abstractmethod
    def picture(self, form: str) -> bytes:
        """The diagram, in one of the forms of `Model.draw`."""

    @abstractmethod
    def summary(self, writer: HtmlWriter) -> tuple[str, str]:
        """For a notebook: the diagram as SVG, if it is small, and the definitions of the measures."""

    @abstractmethod
    def has_quick_curves(self) -> bool:
        """Whether a report should plot the measures over time."""
