"""The module of a model with rates in t, which solves it numerically."""

from __future__ import annotations

from collections.abc import Mapping

from derive.emit.python.solver_source import SolverSource
from derive.emit.python.source import Function, Request, with_function_names
from derive.methods.derivation import about
from derive.methods.preparation.calendar_rates import discounted_limit
from derive.methods.preparation.planning import Planner, is_timed
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.records import Measure


class CalendarSource(SolverSource):
    def __init__(self, request: Request):
        self.measures, self.planned = with_function_names(request.picked()), {}
        for measure in self.measures:
            with about(measure):
                self.planned[measure.name] = Planner(request.model).plan(measure.expression)
        super().__init__(request, request.model, terms_in(*self.planned.values()))
        self.notes.append(
            "Some rates depend on t, the time since the start, which is not a unit's age. So the "
            "functions solve the differential equations, to 8 digits, and none gives a steady state."
        )

    def functions(self, measure: Measure, public: Mapping[str, str]) -> list[Function]:
        name, planned, timed = (
            measure.name,
            self.planned[measure.name],
            is_timed(measure.expression),
        )
        solved = self.solved(f"_{name}_over_time" if timed else f"_{name}_solved", planned, timed)
        own = public[f"{name}_at" if timed else name]
        functions = [
            self.public_function(own, measure, [solved.name, *self.needs(planned)], timed),
            solved,
        ]
        if (limit := discounted_limit(planned)) is not None:
            solved = self.solved(f"_{name}_solved", limit, False)
            passed = [solved.name, *self.needs(planned)]
            functions += [self.public_function(public[name], measure, passed, False), solved]
        return functions
