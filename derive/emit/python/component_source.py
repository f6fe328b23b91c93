"""The module of a system of components: a block diagram or a fault tree."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from derive.emit.python.finite_source import FiniteSource, finite_measures
from derive.emit.python.layouts import diagram_source, gates_source, layout_lines, tests_source
from derive.emit.python.printer import PyPrinter, call, literal, quoted
from derive.emit.python.source import Function, Request
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.forms.compiled_components import (
    cut_union,
    structure_diagram,
    takes_arrays,
)
from derive.methods.forms.compiled_forms import ClosedForm, LongRunForms
from derive.methods.forms.lean_forms import complemented_exponent
from derive.methods.limits.long_run import Cases
from derive.methods.limits.periodicity import pacing_laws
from derive.methods.preparation.cancellation import cancelling_sums
from derive.methods.preparation.solver_inputs import forcing_key, solved_apart, terms_in
from derive.model.expression import Add, Call, Exp, Expr, Integral, Pow, Term
from derive.model.expression.terms import FussellVesely
from derive.model.operators import Log
from derive.model.systems import Components
from derive.model.traversal import inline, laws_in, nodes, symbols

_DIAGRAM, _CUT_UNIONS = "_MODEL_DIAGRAM", "_MODEL_CUT_UNIONS"


class _FormulaPrinter(PyPrinter):
    """The `differences` of a closed form carry their rounding errors through the rest of it."""

    differences: Collection[Expr] = ()

    def sum(self, node: Add) -> str:
        if (exponent := complemented_exponent(node)) is not None:
            return f"_one_less_exp({self(exponent)})"
        if node in self.differences:
            return f"_rounded_sum({', '.join(map(self, node.terms))})"
        return super().sum(node)

    def call(self, node: Call) -> str:
        return super().call(node) if isinstance(node, Exp | Log | Pow) else self._plain(node)

    def integral(self, node: Integral) -> str:
        return self._plain(node)

    def _plain(self, node: Expr) -> str:
        """What takes only numbers."""
        printer = PyPrinter(self.model, self.names)
        printer.used = self.used
        return printer(inline(node))

    def result(self, value: Expr) -> str:
        """A number, which is nan where it has lost its digits."""
        sums = (node for node in nodes(value) if isinstance(node, Add))
        if any(node in self.differences and not complemented_exponent(node) for node in sums):
            return f"_if_accurate({self(value)})"
        return self(value)


class ComponentSource(FiniteSource):
    """Its numerical system is a `ComponentSystem`, whose decision diagrams are constants."""

    def __init__(self, request: Request):
        derivation = request.derivation().for_floats
        super().__init__(request, derivation, finite_measures(request), request.model)
        assert isinstance(self.model.system, Components)
        self.components, self.layout = self.model.system, self.model.system.layout
        self._diagram = diagram_source(f"{_DIAGRAM} = ", structure_diagram(self.layout))
        self._cut_unions: list[str] = []
        self._refusals: dict[str, str] = {}  # Why each of these components has no cut sets.
        names = (term.component for term in self.terms if isinstance(term, FussellVesely))
        for name in dict.fromkeys(names) if self.layout.is_coherent else ():
            index = self.components.names.index(name)
            try:
                diagram = cut_union(self.layout, index)
                self._cut_unions.append(diagram_source(f"{index}: ", diagram, " " * 4, ","))
            except (NotApplicableError, TooLargeError) as error:
                self._refusals[name] = error.cause

    def constants(self) -> list[str]:
        lines = [gates_source(self.layout.gates, self.components.size)]
        lines += ["# The binary decision diagram of those gates.", self._diagram]
        if self._cut_unions:
            lines.append("# For a component, that some minimal cut set with it has failed.")
            lines += [f"{_CUT_UNIONS} = {{", *self._cut_unions, "}"]
        return lines

    def checks(self, printer: PyPrinter) -> list[str]:
        tested = {part.tests: part.name for part in reversed(self.layout.components) if part.tests}
        return super().checks(printer) + [
            call("_check_tests", f"{literal(name)}, {tests_source(tests, printer)}")
            for tests, name in reversed(tested.items())
            for values in [[value for value in tests if value is not None]]
            if symbols(*values) and not laws_in(*values)
        ]

    def system(self) -> Function:
        printer = self.printer()
        body = layout_lines("_layout =", self.layout, printer)
        laws = ", ".join(f"{literal(law)}:\0{printer.symbol(law)}" for law in self.laws)
        arguments = ["_layout", f"{{{laws}}}", _DIAGRAM]
        arguments += [f"cut_union={_CUT_UNIONS}.__getitem__"] if self._cut_unions else []
        if apart := solved_apart(self.model):
            body.append("    _apart = {}")
            arguments.append("apart=_apart")
        for name, (part, terms) in apart.items():
            body += self.equations("_renewal =", part.system.as_renewal(), terms, printer)
            both = (
                f"_renewal.unknown({quoted(x.unknown)},\0{quoted(forcing_key(x))})" for x in terms
            )
            body.append(call(f"_apart[{literal(name)}] = ", ", ".join(both)))
        body.append(call("return _ComponentSystem", ", ".join(arguments)))
        about = "The components at one point of the parameters."
        return self.helper("_system_at", printer, about, body, returns="_ComponentSystem")

    def formula(self, name: str, about: str, form: ClosedForm) -> Function:
        printer, roots = _FormulaPrinter(self.model, self.names), [form.value, *form.conditions]
        printer.differences = {found for root in roots for found in cancelling_sums(root, True)}
        body = printer.assignments(roots)
        value, *checks = map(printer.result, roots)
        return self.helper(name, printer, about, body + self.returned(value, checks, printer))

    def solved(
        self, name: str, planned: Expr | Cases, timed: bool, settling: Sequence[Term] = ()
    ) -> Function:
        function = super().solved(name, planned, timed, settling)
        for term in terms_in(planned.planned if isinstance(planned, Cases) else planned):
            if isinstance(term, FussellVesely) and term.component in self._refusals:
                cause = quoted(self._refusals[term.component])
                return replace(function, body=call("raise _DomainError", cause))
        return function

    def long_run_options(self, forms: LongRunForms) -> list[str]:
        options = self.needs(forms.planned)
        if self.laws and (forms.settling or pacing_laws(self.model, forms.planned, {})):
            options.append("must_settle=True")
        if isinstance(forms.numerical, Expr) and takes_arrays(self.layout, forms.numerical, True):
            options.append("takes_arrays=True")
        return options

    def over_time_options(self, planned: Expr) -> list[str]:
        is_vectorised = takes_arrays(self.layout, planned, is_long_run=False)
        return [*self.needs(planned), *["takes_arrays=True"] * is_vectorised]
