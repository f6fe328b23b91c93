"""The module of a model with infinite levels: its closed forms, within stability."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from textwrap import shorten

from derive.emit.python.printer import PyPrinter, call, quoted, statement
from derive.emit.python.solver_source import SolverSource
from derive.emit.python.source import Function, Request, with_function_names
from derive.errors import NotApplicableError
from derive.methods.forms.compiled_forms import ClosedForm
from derive.methods.forms.level_functions import SeriesForms, level_functions
from derive.model.expression import ONE, ZERO, Call, Exp, Expr, Integral, Named, Num, Sym
from derive.model.generating_functions import Pgf, PgfDifference, knots_of
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import inline, nodes, symbols, without_dependents

_LONGEST_WORDS = 80
_TRUNCATES = "derive eval gives numbers."


class _DiscPrinter(PyPrinter):
    """For a form in which the `variable` may be complex."""

    def __init__(self, model: ModelRecord, names: dict[str, str], variable: Sym | None):
        super().__init__(model, names)
        self._variable = variable

    def _varies(self, node: Expr) -> bool:
        return self._variable is not None and self._variable in nodes(node)

    def integral(self, node: Integral) -> str:
        if not self._varies(node):
            return super().integral(node)
        rates = ", ".join(map(self, node.rates))
        return f"_disc_integral([{rates}], {', '.join(self.laws(node.factors))})"

    def call(self, node: Call) -> str:
        if not isinstance(node, Pgf | PgfDifference) or not self._varies(node):
            return super().call(node)
        factor, knots = knots_of(node)
        value = f"_disc_pgf({self.symbol(node.law)}, {', '.join(map(self, knots))})"
        return value if factor == 1 else f"({factor} * {value})"


class InfiniteSource(SolverSource):
    """There is no finite system to fall back on, so values outside the closed forms are refused."""

    def __init__(self, request: Request):
        measures = request.picked()
        self.levels = forms = level_functions(request.model, measures, request.guard)
        kept = [measure for measure in measures if measure.name in forms.closed]
        if not kept:
            name, cause = next(iter(forms.refusals.items()))
            raise NotApplicableError(
                f"a module of an infinite model needs closed forms, and {name} has none: {cause}",
                hint=_TRUNCATES,
            )
        super().__init__(request, request.model, [])
        self.measures = with_function_names(kept)
        self.closed = {
            new.name: forms.closed[old.name] for old, new in zip(kept, self.measures, strict=True)
        }
        self.series = {
            new.name: forms.series[old.name]
            for old, new in zip(kept, self.measures, strict=True)
            if old.name in forms.series
        }
        self._ends: Sequence[tuple[Mapping[Expr, Expr], Expr]] = ()  # Of the function in hand.
        self.notes = [
            "The model has infinite levels, so this module has long-run functions only. "
            f"Over time, {_TRUNCATES}",
            *(f"{name} has no function: {cause}." for name, cause in forms.refusals.items()),
        ]

    def size_notes(self) -> list[str]:
        sizes = ", ".join(f"{name} = {size!r}" for name, size in self.levels.fixed.items())
        return [f"This module is for {sizes}, and refuses other values."] if sizes else []

    def check(self) -> Function:
        printer, lines = self.printer(), []
        for name, size in self.levels.fixed.items():
            given, demand = printer.symbol(name), f"{size!r}, for which these formulas were derived"
            lines.append(
                call(
                    "_require",
                    f"{given} == {printer(size)}, {quoted(name)}, {given}, {quoted(demand)}",
                )
            )
        for kind, what, value in self.levels.requirements:
            words = quoted(shorten(what, _LONGEST_WORDS, placeholder=" ..."))
            lines.append(call(f"_require_{kind}", f"{words}, {printer(value)}"))
        load = inline(self.levels.load)
        what, shown = quoted(f"the load {load!r}"), printer(load)
        demand = quoted("below 1 for stability")
        lines.append(call("_require", f"{shown} < 1, {what}, {shown}, {demand}"))
        about = "Refuse values at which the model is unstable, or the closed forms do not hold."
        return self.helper("_check_values", printer, about, lines, returns="None")

    def system(self) -> Function:
        about = "The closed forms need no system."
        return self.helper("_system_at", self.printer(), about, [], returns="None")

    def _system_class(self) -> str:
        return "None"

    def functions(self, measure: Measure, public: Mapping[str, str]) -> list[Function]:
        name, form = measure.name, self.closed[measure.name]
        if isinstance(form.value, Named) and not form.conditions:
            form = replace(form, value=form.value.definition)  # It is returned, so needs no name.
        if series := self.series.get(name):
            return self._of_series(measure, public[name], form, series)
        general = self.formula(f"_{name}_general", "The closed form for any laws.", form)
        careful = replace(
            self.solved(f"_{name}_at_one_point", form.value, timed=False),
            doc="The closed form at one point, with a warning if it loses digits there.",
        )
        passed = [careful.name, f"general={general.name}", *self.needs(form.value)]
        return [self.public_function(public[name], measure, passed, False), general, careful]

    def _of_series(
        self, measure: Measure, public: str, form: ClosedForm, series: SeriesForms
    ) -> list[Function]:
        """The functions of a measure with weights z^n, which are for |z| <= 1."""
        name, variable = measure.name, self._variable(series)
        printer = _DiscPrinter(self.model, self.names, variable)
        body = [
            call("_require_in_disc", f"{quoted(repr(z)[:60])}, {printer(inline(z))}")
            for z in series.arguments
        ]
        body += printer.assignments([form.value], share=True)
        checks = [
            f"abs({printer(inline(z - end))})"
            for z in series.arguments
            for end in (ONE, ZERO)
            if not isinstance(z, Num)
        ]
        checks += [
            f"_digits_to_spare({', '.join(map(printer, d.terms))})" for d in form.differences
        ]
        body += self.returned(printer(form.value), checks, printer)
        general = self.helper(f"_{name}_general", printer, "The closed form for any laws.", body)
        self._ends = series.ends
        careful = replace(
            self.solved(f"_{name}_at_one_point", form.value, timed=False),
            doc="The closed form at one point, or its limit, with a warning if it loses digits.",
        )
        self._ends = ()
        needs = self.needs(form.value)
        passed = [careful.name, f"general={general.name}", *needs]
        function = self.public_function(public, measure, passed, False)
        if variable is not None:
            z = self.names[variable.name]
            passed = ["_MODEL", "_arguments()", quoted(z), *passed]
            calls = (n for n in nodes(inline(form.value)) if isinstance(n, Call))
            is_analytic = all(
                isinstance(node, Pgf | PgfDifference | Exp)
                for node in calls
                if variable in nodes(node)
            )
            passed += [] if is_analytic else ["is_real_only=True"]
            domain = f"real {'or complex ' * is_analytic}|{z}| <= 1"
            function = replace(
                function,
                doc=function.doc.replace(".\n", f", for {domain}.\n", 1),
                body=call("return _over_disc", ", ".join(passed)),
            )
        return [function, general, careful]

    def _variable(self, series: SeriesForms) -> Sym | None:
        """The only z, if it is a parameter that the process ignores."""
        z, model = series.arguments[0], self.model
        if len(series.arguments) > 1 or type(z) is not Sym:
            return None
        laws = [x for law in self.declared.values() if law.default for x in law.default.arguments]
        others = [*(value for _, _, value in self.levels.requirements), self.levels.load, *laws]
        others += [move.weight for move in model.system.transitions]
        is_free = z.name not in symbols(*map(without_dependents, others))
        return z if is_free else None

    def preamble(self, planned: Expr, printer: PyPrinter) -> list[str]:
        plain, lines = PyPrinter(self.model, self.names), []
        plain.used = printer.used
        for known, value in self._ends:
            tests = " and ".join(f"{plain(inline(z))} == {x!r}" for z, x in known.items())
            lines.append(statement("if ", tests, tail=":"))
            lines.append(statement("return ", printer.result(inline(value)), " " * 8))
        return lines
