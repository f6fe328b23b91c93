"""What the modules with a solver share: closed forms, numerical solutions and public functions."""

from __future__ import annotations

import builtins
import re
from collections.abc import Sequence
from typing import assert_never

from derive.emit.python.bundling import bundle, shared_solver
from derive.emit.python.limit_cases import case_statements
from derive.emit.python.printer import (
    ErrorTrackingPrinter,
    PyPrinter,
    call,
    law_of,
    paragraph,
    quoted,
    statement,
)
from derive.emit.python.source import Function, ModuleSource, Request
from derive.emit.python.system import SystemSource
from derive.methods.forms.compiled_forms import ClosedForm, is_large
from derive.methods.limits.long_run import Cases
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.cancellation import can_lose_digits
from derive.methods.preparation.discounting import discounted_parts, impulsive_laws
from derive.methods.preparation.planning import is_timed
from derive.model.expression import Expr, Term
from derive.model.operators import Total
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Components, Diagram, Renewal
from derive.model.traversal import inline, laws_in, nodes, symbols


class SolverSource(SystemSource, ModuleSource):
    """A module whose public functions hand their formulas to the runtime's `Binding`."""

    template = "module.py.j2"

    def __init__(self, request: Request, model: ModelRecord, terms: Sequence[Term]):
        super().__init__(model, terms)
        self.shares_solver = request.shares_solver
        self.notes: list[str] = []

    def model_functions(self) -> list[Function]:
        return [self.check(), self.system()]

    def remarks(self) -> list[str]:
        return [self.model.notes, *self.size_notes(), *self.notes]

    def context(self, functions: Sequence[Function]) -> dict[str, object]:
        public = [function.name for function in functions if not function.name.startswith("_")]
        laws, as_printed = self.default_laws(), is_as_printed(self.model)
        constants = self.constants()
        code = "\n".join([*laws, *constants, *(f.signature + f.body for f in functions)])
        wanted = ["Binding", "Any", "ArrayLike", "DomainError", "AccuracyWarning"]
        wanted += sorted(set(re.findall(r"_(?<!\w_)([A-Za-z]\w*)", code)))
        wanted += ["_warn"] if as_printed else []
        return {
            "as_printed": as_printed,
            "constants": constants,
            "indexed": ", ".join(
                quoted(self.names[n]) for n, x in self.declared.items() if x.indices
            ),
            "described": self.keywords()[1],
            "ambiguous": bool({"l", "I", "O"} & {*self.names.values(), *public}),
            "exported": sorted(
                [*public, "AccuracyWarning", "DomainError"],
                key=lambda name: (len(name) == 1 or not name.isupper(), name[0].islower(), name),
            ),
            "has_hidden": any(map(_is_hidden, public)),
            "laws": laws,
            "runtime": shared_solver(wanted) if self.shares_solver else bundle(wanted, public),
        }

    def constants(self) -> list[str]:
        """The statements that are run once, after the solver is defined."""
        return []

    def size_notes(self) -> list[str]:
        sizes = ", ".join(f"{name} = {size}" for name, size in self.model.built_for.items())
        return [f"This module is for {sizes}, and refuses other sizes."] if sizes else []

    def preamble(self, planned: Expr, printer: PyPrinter) -> list[str]:
        """The statements that a numerical solution begins with."""
        return []

    def symbols_needed(self, planned: Expr) -> list[str]:
        return symbols(planned, *self.values)

    def public_function(
        self, name: str, measure: Measure, passed: Sequence[str], timed: bool
    ) -> Function:
        """The function that users call. It passes its arguments, and `passed`, to the solver."""
        keywords = self.keywords()[0]
        arguments = [*["t: ArrayLike"] * timed, *["*"] * bool(keywords), *keywords]
        head = f"def {'_measure_' * _is_hidden(name)}{name}("
        signature = "\n".join([head, *(f"    {line}," for line in arguments), ") -> _Values:"])
        summary = f"The measure {measure.name}{' at the times t' * timed}."
        if not timed and is_timed(measure.expression):
            summary = f"The long-run value of {measure.name}."
        definition = paragraph(f"{measure.name} = {measure.text}", " " * 8, "    ")
        method = "over_time" if timed else "long_run"
        body = call(f"return _MODEL.{method}", ", ".join(["_arguments()", *passed]))
        return Function(name, signature, f"{summary}\n\n{definition}\n    ", body)

    def formula(self, name: str, about: str, form: ClosedForm) -> Function:
        """The function that evaluates a closed form, and gives it up where it does not hold."""
        printer = self.printer()
        body = printer.assignments([form.value, *form.conditions], share=not is_large(self.model))
        value = printer(form.value)
        checks = [*map(printer, form.conditions)]
        checks += [
            f"_digits_to_spare({', '.join(map(printer, difference.terms))})"
            for difference in form.differences
        ]
        return self.helper(name, printer, about, body + self.returned(value, checks, printer))

    def returned(self, value: str, checks: Sequence[str], printer: PyPrinter) -> list[str]:
        """The statements that return a value where the checks are positive, and elsewhere nan."""
        if checks:
            local = next(
                n
                for n in ("value", "value_", "value__")
                if n not in self.names.values() and n not in printer.locals.values()
            )
            provided = call("return _provided", ", ".join([local, *checks]))
            return [statement(f"{local} = ", value), provided]
        return [statement("return ", value)]

    def solved(
        self, name: str, planned: Expr | Cases, timed: bool, settling: Sequence[Term] = ()
    ) -> Function:
        printer = self.printer()
        if can_lose_digits(planned.planned if isinstance(planned, Cases) else planned):
            printer = ErrorTrackingPrinter(self.model, self.names)
        body = self.preamble(planned.planned if isinstance(planned, Cases) else planned, printer)
        body += [call("_require_settling", printer.quantity(term)) for term in settling]
        if isinstance(planned, Cases):
            body += case_statements(planned, printer)
        else:
            totals = [n for n in nodes(planned) if isinstance(n, Total)]
            summed = [total.args[0] for total in totals if not discounted_parts(total.args[0])]
            body += [
                call("_require_no_impulses", f"{quoted(law)}, {printer.symbol(law)}")
                for integrand in summed
                for law in impulsive_laws(self.model, integrand)
            ]
            planned = inline(planned) if totals else planned
            named = printer.assignments([planned], share=False)
            needed = [statement("return ", printer.result(planned))]
            # A step that stands only inside an integral has been written out there.
            for line in reversed(named):
                if re.search(rf"\b{re.escape(line.split()[0])}\b", "\n".join(needed)):
                    needed.insert(0, line)
            body += needed
        first = [f"system_:\0{self._system_class()}", "/"]
        if timed:
            first.insert(1, "t:\0_Values")
        return self.helper(
            name, printer, "From the numerical solution of the system at one point.", body, first
        )

    def _system_class(self) -> str:
        match self.model.system:
            case Diagram():
                return "_Process"
            case Renewal():
                return "_Equations"
            case Components():
                return "_ComponentSystem"
            case other:
                assert_never(other)

    def needs(self, planned: Expr) -> list[str]:
        """The option that lists the parameters and laws with no default, if there are any."""
        model = self.model
        laws = [*self.laws, *laws_in(planned)]
        laws = [law if law in self.declared else law_of(law, model).name for law in laws]
        # Every default is built at each call, and needs the laws that it names.
        laws += [n for x in self.declared.values() if x.default for n in x.default.named_laws]
        missing = [
            n
            for n in self.symbols_needed(planned)
            if n in model.parameters and model.parameters[n].value is None
        ]
        names = dict.fromkeys(
            [*missing, *(law for law in laws if self.declared[law].default is None)]
        )
        return [f"needs=[{', '.join(quoted(self.names[n]) for n in names)}]"] if names else []


def _is_hidden(name: str) -> bool:
    """A measure named like a built-in is reached through the module's __getattr__."""
    return hasattr(builtins, name)
