"""The module of a finite system: its closed forms, and a numerical solution where they fail."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

from derive.emit.python.solver_source import SolverSource
from derive.emit.python.source import Function, Request, with_function_names
from derive.errors import ModelWarning, NotApplicableError, UnsuitableError
from derive.methods.derivation import Derivation, about, pick_measures
from derive.methods.forms.compiled_forms import LongRunForms, long_run_forms
from derive.methods.preparation.goals import with_tests_of_goals
from derive.methods.preparation.planning import is_timed
from derive.methods.preparation.solver_inputs import is_symbolic, terms_in
from derive.model.expression import Expr
from derive.model.records import Measure, ModelRecord


class FiniteSource(SolverSource):
    def __init__(
        self,
        request: Request,
        derivation: Derivation,
        measures: Sequence[Measure],
        model: ModelRecord | None = None,
    ):
        """The `model` that is solved numerically is by default that of the derivation."""
        self.derivation, self.measures = derivation, with_function_names(measures)
        self.planned = {}
        for measure in self.measures:
            with about(measure):
                self.planned[measure.name] = derivation.planner.plan(measure.expression)
        super().__init__(request, model or derivation.model, terms_in(*self.planned.values()))
        self.too_large: dict[str, str] = {}  # Why each of these measures has no closed form.

    def forms(self, measure: Measure, planned: Expr) -> LongRunForms | None:
        return long_run_forms(self.derivation, measure, planned, self.laws, self.values)

    def functions(self, measure: Measure, public: Mapping[str, str]) -> list[Function]:
        name, planned, found = measure.name, self.planned[measure.name], []
        try:
            if forms := self.forms(measure, planned):
                found += self._long_run(measure, public[name], forms)
        except UnsuitableError:
            raise
        except NotApplicableError as error:
            self.notes.append(f"{name} has no long-run function: {error.cause}.")
        has_times = self.model.notation.has_start and not is_symbolic(self.model)
        if is_timed(measure.expression) and has_times:
            solved = self.solved(f"_{name}_over_time", planned, timed=True)
            passed = [solved.name, *self.over_time_options(planned)]
            found += [self.public_function(public[f"{name}_at"], measure, passed, True), solved]
        return found

    def _long_run(self, measure: Measure, public: str, forms: LongRunForms) -> list[Function]:
        stem, closed = f"_{measure.name}", {}
        # Whether a chain in discrete time is periodic turns on the values, so each point is solved.
        may_cycle = self.model.is_discrete and bool(forms.settling)
        if forms.general and not may_cycle:
            about = "The closed form for any laws." if self.model.laws else "The closed form."
            closed["general"] = self.formula(f"{stem}_general", about, forms.general)
        if forms.default and not may_cycle:
            about = "The closed form for the default laws."
            closed["default"] = self.formula(f"{stem}_default", about, forms.default)
        solved = self.solved(f"{stem}_solved", forms.numerical, False, forms.settling)
        passed = [solved.name, *(f"{option}={form.name}" for option, form in closed.items())]
        passed += self.long_run_options(forms)
        if forms.too_large:
            self.too_large[measure.name] = forms.too_large
        return [self.public_function(public, measure, passed, False), *closed.values(), solved]

    def long_run_options(self, forms: LongRunForms) -> list[str]:
        """The last arguments of `Binding.long_run`."""
        return [*["must_settle=True"] * bool(forms.settling), *self.needs(forms.planned)]

    def over_time_options(self, planned: Expr) -> list[str]:
        """The last arguments of `Binding.over_time`."""
        return self.needs(planned)

    def remarks(self) -> list[str]:
        if not self.too_large:
            return super().remarks()
        omission = (
            f"closed forms are left out for {', '.join(self.too_large)}, which the module solves "
            f"numerically: {next(iter(self.too_large.values()))}"
        )
        warnings.warn(omission, ModelWarning, stacklevel=5)
        return [*super().remarks(), f"The {omission}."]


def finite_measures(request: Request) -> list[Measure]:
    return pick_measures(with_tests_of_goals(request.model), request.measures)


def finite_source(request: Request) -> FiniteSource:
    return FiniteSource(request, request.derivation(), finite_measures(request))
