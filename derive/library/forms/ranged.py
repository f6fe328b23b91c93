"""The forms of a ranged model, which are for every size where its chain allows it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.algebra.rational import Budget
from derive.emit.text.formula_listing import Listing, wrapped
from derive.errors import NotApplicableError
from derive.language.models.questions import symbolic_question
from derive.library.base import Laws, ModelBase
from derive.library.forms.finite import FiniteForms
from derive.library.formula import Formula
from derive.methods.birth_death.chains import inequality
from derive.methods.birth_death.every_size import EverySize
from derive.methods.derivation import Derivation
from derive.methods.guard import FormulaGuard
from derive.methods.limits.periodicity import periodic_proviso
from derive.methods.stages.choice import SizedSolver, sized_solver
from derive.methods.stages.solver import StageSolver
from derive.model.expression import Role
from derive.model.ranged import Member
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import inline, nodes, steps

if TYPE_CHECKING:
    from derive.emit.latex.writers import HtmlWriter, Writer


class RangedForms(FiniteForms):
    def __init__(self, model: ModelBase):
        super().__init__(model)
        # One chain for each choice of laws, so that its formulas share their named steps.
        self._chains: dict[Derivation, SizedSolver] = {}

    def formula(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        derivation, limitation = self.model._derivation(laws, method), ""
        if self.record.sizes.keys() - self.record.set_sizes and not (method or expansion):
            try:
                if derivation not in self._chains:
                    given = {**self.record.stated_laws, **self.model._chosen(laws)}
                    self._chains[derivation] = sized_solver(self.record, given)
                sized = SizedFormula(self._chains[derivation], measure, derivation.guard)
                if isinstance(sized._solver, StageSolver):
                    sized._pacing = _declared(self.record, derivation.pacing(measure.expression))
                return sized
            except NotApplicableError as error:
                limitation = error.cause
        formula = super().formula(measure, laws, method, expansion)
        formula._limitation = limitation
        return formula

    def derivation(self, measures: Sequence[Measure], method: str | None, writer: Writer) -> str:
        from derive.emit.latex.derivation.ranged import ranged_body

        if self.record.is_discrete:
            return super().derivation(measures, method, writer)
        # Its sections choose their own methods, but one that does not apply is still refused.
        checked = Derivation(self.record, method, guard=self.model._guard)
        return ranged_body(checked.model, measures, writer, checked.guard)

    def _definitions(self, writer: HtmlWriter) -> str:
        from derive.emit.latex.derivation.ranged import measure_definitions

        measures = list(self.record.measures.values())
        return writer.equations(measure_definitions(self.record, measures))


def _declared(model: ModelRecord, laws: Sequence[str]) -> tuple[str, ...]:
    """The laws, with G[n] in the place of its members."""
    families = (model.laws[name].member_of or (name,) for name in laws)
    return tuple(dict.fromkeys(model.declared_laws[family[0]].written for family in families))


class SizedFormula(Formula):
    """A long-run value or a mean time in symbolic sizes.

    Where the ratio of the rates is 1, `expression` and `steps` have a case of their own. Under a
    general repair law they are in the weights w[n], whose recursion is printed with the formula.
    """

    def __init__(self, solver: SizedSolver, measure: Measure, guard: FormulaGuard):
        self._solver = solver
        self._result = solver.result(symbolic_question(solver.model, measure))
        guard.every_size(solver, measure, self._result)
        super().__init__(solver.model, measure.name, 0, self._result.value)

    def _cases(self, generic: Any, at_one: Any) -> Any:
        import sympy

        from derive.emit.python.sympy_expressions import to_sympy

        assert self._solver.ratio is not None
        return sympy.Piecewise((at_one, sympy.Eq(to_sympy(self._solver.ratio), 1)), (generic, True))

    @cached_property
    def expression(self) -> Any:
        from derive.emit.python.sympy_expressions import to_sympy

        generic, at_one = to_sympy(self._value), self._result.at_one
        return generic if at_one is None else self._cases(generic, to_sympy(at_one))

    @cached_property
    def steps(self) -> tuple[list[tuple[Any, Any]], Any]:
        from derive.emit.python.sympy_expressions import to_steps, to_sympy

        # A weight depends on the index of its sum, so it cannot be a step outside that sum.
        definitions, (value,) = to_steps([inline(self._value, lambda n: n.role == Role.WEIGHT)])
        at_one = self._result.at_one
        return definitions, value if at_one is None else self._cases(value, to_sympy(at_one))

    @cached_property
    def conditions(self) -> list[Any]:
        from derive.emit.python.sympy_expressions import to_sympy

        return [to_sympy(proviso) >= 0 for proviso in self._result.provisos]

    def _list(self, listing: Listing) -> None:
        solver, result = self._solver, self._result
        head = " ".join(self._measure.split())
        aliases = list(filter(solver.is_alias, steps(self._value)))
        listing.leave_undefined(aliases)
        also = [solver.general_weight] if aliases and isinstance(solver, EverySize) else []
        listing.equation(head, self._value, also=also)
        if self._pacing:
            listing.qualify(f"  {periodic_proviso(self._pacing)}")
        if solver.recursion and any(isinstance(node, Member) for node in nodes(self._value)):
            self._list_recursion(listing)
        if solver.ratio and result.at_one is not None and result.has_own_case:
            case = f"if {solver.ratio.name} = 1, {head}"
            listing.qualify(wrapped(case, repr(result.at_one), "  "))
        if result.provisos:
            pairs = map(inequality, result.provisos)
            listing.provided([f"{a!r} <= {b!r}" for a, b in pairs])

    def _list_recursion(self, listing: Listing) -> None:
        recursion = self._solver.recursion
        assert recursion is not None
        lines = []
        for left, right, order in (*recursion.weights, *recursion.times, *recursion.rates):
            ranges = ",  " + " <= ".join(map(repr, order)) if order else ""
            lines.append(wrapped(repr(left), repr(right), "    ") + ranges)
        listing.stated[-1].where += [" ".join(line.split()) for line in lines]
        if not recursion.is_constant:
            lines.append("    (where two levels have the same rate, take the limit)")
        if not set(lines) <= set(listing.lines):
            listing.note("  by the recursion")
            listing.lines += lines

    def latex(self) -> str:
        from derive.emit.latex.derivation.every_size import sized_formula_latex
        from derive.emit.latex.derivation.stages import StagesText

        if isinstance(self._solver, StageSolver):
            return StagesText(self._solver).formula(self._measure, self._result)
        return sized_formula_latex(self._solver, self._measure, self._result)
