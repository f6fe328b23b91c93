"""A short Python module that has a model's closed forms, and no solver."""

from __future__ import annotations

import builtins
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence

from derive.emit.python.printer import (
    WIDTH,
    PyPrinter,
    call,
    identifiers,
    paragraph,
    plain,
    quoted,
    statement,
)
from derive.emit.python.source import Function, ModuleSource, Request, with_function_names
from derive.errors import NotApplicableError
from derive.methods.forms.lean_forms import (
    LeanForms,
    LongRunForm,
    TimeForm,
    complemented_exponent,
    lean_model,
)
from derive.methods.forms.lean_levels import lean_levels
from derive.methods.preparation.deflation import search_for
from derive.methods.preparation.planning import is_timed
from derive.model.expression import ZERO, Add, Call, Exp, Expr, FactorKind, Integral, Rational, Sym
from derive.model.operators import Log
from derive.model.printing import text
from derive.model.records import Measure
from derive.model.systems import Components
from derive.model.traversal import inline, laws_in, symbols
from derive.model.zeros import RealRoot

# What the module itself defines or imports, besides names that begin with an underscore.
_OWN_NAMES = ("DEFAULTS", "LAWS")
_RULES = {
    "rate": "{0} >= 0",
    "probability": "_np.abs({0} - 0.5) <= 0.5 + _SLACK",
    "one": "_np.abs({0} - 1) <= _SLACK",
}
_RULE_WORDS = {"rate": "not be negative", "probability": "be between 0 and 1", "one": "be 1"}


class _LeanPrinter(PyPrinter):
    # The sums and logarithms that are checked, as they are evaluated, for the loss of their digits.
    checked: Collection[Expr] = ()

    def sum(self, node: Add) -> str:
        if (exponent := complemented_exponent(node)) is not None:
            return f"-_np.expm1({self.real(exponent)})"
        if node in self.checked:
            return f"_checked_sum({', '.join(map(self, node.terms))})"
        return super().sum(node)

    def call(self, node: Call) -> str:
        if isinstance(node, Log) and node in self.checked:
            return f"_checked_log({self(node.argument)})"
        if isinstance(node, RealRoot):
            search, inner = search_for(node), _LeanPrinter(self.model, self.names)
            inner.used, inner.locals = self.used, {node.variable: "_x"}
            halves = (f"lambda\0_x:\0{inner(f)}" for f in (search.lower, search.upper))
            return f"_root({', '.join(halves)})"
        return super().call(node)

    def real(self, value: Expr) -> str:
        """The argument of a function of NumPy's."""
        return self(value)

    def integral(self, node: Integral) -> str:
        (factor,) = node.factors
        rates = (ZERO, *node.rates) if factor.kind == FactorKind.SURVIVAL else node.rates
        if rates == (ZERO, ZERO):
            return f"_mean({self.symbol(factor.name)})"
        return f"_transform({self.symbol(factor.name)}, {', '.join(map(self, rates))})"


class _ExactPrinter(_LeanPrinter):
    """For a function of t, whose parameters are fractions."""

    def call(self, node: Call) -> str:
        if isinstance(node, Exp | Log):
            name = "_exp" if isinstance(node, Exp) else "_log"
            return f"_exact({name}({self.real(node.argument)}))"
        return super().call(node)

    def number(self, value: Rational) -> str:
        """At a step, the terms of a value that is 0 must cancel exactly."""
        if self.model.is_discrete and value.denominator != 1:
            return f"_Fraction({value.numerator},\0{value.denominator})"
        return super().number(value)

    def real(self, value: Expr) -> str:
        return f"_np.float64({self(value)})"


def _listed(head: str, items: Sequence[str], indent: str) -> str:
    """`head[items],` on one line, or else with each item on lines of its own."""
    line = f"{indent}{head}[{', '.join(items)}],"
    if len(line) <= WIDTH:
        return line
    wrapper = textwrap.TextWrapper(
        WIDTH, indent + " " * 4, indent + " " * 8, break_long_words=False, break_on_hyphens=False
    )
    # A line may break before a sign, after a comma, or before a bracketed factor.
    glued = (re.sub(r" (?![-+] )(?<!, )(?<!\* (?=\())", "\0", item) for item in items)
    rows = [wrapper.fill(f"{item},").replace("\0", " ") for item in glued]
    return "\n".join([f"{indent}{head}[", *rows, f"{indent}],"])


class LeanSource(ModuleSource):
    template = "lean_module.py.j2"

    def __init__(self, request: Request):
        self.measures = with_function_names(request.picked())
        if request.model.levels is None:
            lean = lean_model(request.derivation(), self.measures)
        else:
            lean = lean_levels(request.model, self.measures, request.guard)
        self.model, self.domain, self.fixed = lean.model, lean.domain, lean.fixed
        self.forms = {forms.measure.name: forms for forms in lean.forms}
        self.names = identifiers([*self.model.independent_parameters, *self.model.laws])

    def remarks(self) -> list[str]:
        return [f"{reason}." for forms in self.forms.values() for reason in forms.missing]

    def context(self, functions: Sequence[Function]) -> dict[str, object]:
        code = "\n".join(function.body for function in functions)
        return {
            "defaults": self.defaults(),
            "laws": self.laws(),
            "code": code,
            "is_discrete": self.model.is_discrete,
            "has_levels": self.model.levels is not None,
        }

    def printer(self) -> _LeanPrinter:
        return _LeanPrinter(self.model, self.names)

    def function(
        self, decorator: str, name: str, doc: str, printer: PyPrinter, body: list[str]
    ) -> Function:
        arguments = [self.names[n] for n in self.names if n in printer.used]
        if "t" in printer.used:
            arguments.insert(0, "t")
        signature = call(f"def {name}", ", ".join(arguments), "", ":")
        return Function(name, signature, paragraph(doc, "    ").strip(), "\n".join(body), decorator)

    def long_run(
        self, decorator: str, name: str, doc: str, form: LongRunForm, timed: bool = False
    ) -> Function:
        printer = self.printer()
        printer.used.update(["t"] * timed)
        printer.checked = form.differences
        body = self._level_checks(form, printer)
        body += printer.assignments([form.value, *form.conditions], share=False)
        for law in (law for law in form.pacing if law in laws_in(form.value)):
            words = quoted(f"with a fixed time for {law}, components may keep step")
            body.append(call("_require", f'hasattr({printer.symbol(law)},\0"pdf"), {words}'))
        if form.conditions:
            body.append(call("_require_positive", ", ".join(map(printer, form.conditions))))
        body.append(statement("_result = " if form.ends else "return ", printer(form.value)))
        for end, own in form.ends.items():
            inner = self.printer()
            inner.used, inner.checked = printer.used, own.differences
            arguments = f"_given == {end!r}, {inner(own.value)}, _result"
            body += [
                f"    if _np.any(_given == {end!r}):",
                call("_result = _np.where", arguments, " " * 8),
            ]
        body += ["    return _result"] * bool(form.ends)
        return self.function(decorator, name, doc, printer, body)

    def _level_checks(self, form: LongRunForm, printer: PyPrinter) -> list[str]:
        """Stability and convergence. Where z is 0 or 1, the general form is taken at another z."""
        if form.load is None:
            return []
        plain = self.printer()
        plain.used = printer.used
        words = quoted(f"the model is unstable unless {text(form.load)} < 1")
        lines = [call("_require", f"{plain(form.load)} < 1, {words}")]
        for own in form.arguments:
            words = quoted(f"the sum may diverge unless |{text(own)}| <= 1")
            lines.append(call("_require", f"abs({plain(inline(own))}) <= 1, {words}"))
        if form.ends:
            z = plain(form.arguments[0])
            test = " | ".join(f"({z} == {end!r})" for end in form.ends)
            lines.append(statement(f"_given, {z} = ", f"{z}, _np.where({test}, 0.3183, {z})"))
        return lines

    def at_default_laws(self, general: str, name: str, doc: str, forms: LeanForms) -> Function:
        """A call of the general form with the default laws."""
        assert forms.any_laws and forms.passed_laws
        inner, printer = self.printer(), self.printer()
        self._level_checks(forms.any_laws, inner)
        roots = [forms.any_laws.value, *forms.any_laws.conditions]
        inner.assignments(roots, share=False)
        for root in roots:
            inner(root)
        arguments = []
        for own in (own for own in self.names if own in inner.used):
            if law := forms.passed_laws.get(own):
                family, (*shapes, scale) = law[0], map(printer, law[1])
                listed = ", ".join([*shapes, f"scale={scale}"])
                arguments.append(f"_stats.{family}({listed})" if family else scale)
            else:
                arguments.append(printer.symbol(own))
        body = [call(f"return {general}", ", ".join(arguments))]
        return self.function(f"@_formula(any_laws={general})", name, doc, printer, body)

    def over_time(self, name: str, public: str, form: TimeForm) -> Function:
        printer = _ExactPrinter(self.model, self.names)
        printer.used.add("t")
        top = [printer(c) for c in form.top]
        factors = [f"[{', '.join(map(printer, factor))}]" for factor in form.factors]
        arguments = [
            "        t,",
            _listed("top=", top, " " * 8),
            _listed("factors=", factors, " " * 8),
        ]
        arguments += ["        is_difference=True,"] * form.is_difference
        body = [f"    return _inverse({' '.join(map(str.strip, arguments))[:-1]})"]
        if len(body[0]) > WIDTH:
            body = ["    return _inverse(", *arguments, "    )"]
        doc = f"{name} at the times t, from its Laplace transform."
        if self.model.is_discrete:
            doc = f"{name} at the steps t, from its generating function."
        if form.explicit is not None:
            doc = f"{name} at the times t. Where the poles differ, it is {text(form.explicit)}."
        return self.function("@_formula()", public, doc, printer, body)

    def functions(self, measure: Measure, public: Mapping[str, str]) -> list[Function]:
        if measure.name in _OWN_NAMES or hasattr(builtins, measure.name):
            raise NotApplicableError(
                f"the function of {measure.name} would hide another in a lean module",
                measure.location,
                "Rename the measure.",
            )
        found, forms, name = [], self.forms[measure.name], public[measure.name]
        doc = f"{measure.name} = {measure.text}"
        if is_timed(measure.expression):
            doc = f"The long-run value of {doc}"
        general = f"_{name}_any_laws"
        if forms.any_laws and forms.default_laws:
            found.append(self.long_run("", general, "", forms.any_laws))
            decorator = f"@_formula(any_laws={general})"
            found.append(self.long_run(decorator, name, f"{doc}.", forms.default_laws))
        elif forms.any_laws and forms.passed_laws:
            found.append(self.long_run("", general, "", forms.any_laws))
            found.append(self.at_default_laws(general, name, f"{doc}.", forms))
        elif forms.any_laws:
            found.append(self.long_run("@_formula(any_laws=True)", name, f"{doc}.", forms.any_laws))
        elif forms.default_laws:
            found.append(self.long_run("@_formula()", name, f"{doc}.", forms.default_laws))
        if forms.factored:
            timed, doc = public[f"{measure.name}_at"], f"{measure.name} at the times t."
            found.append(self.long_run("@_formula()", timed, doc, forms.factored, timed=True))
        if forms.over_time:
            found.append(
                self.over_time(measure.name, public[f"{measure.name}_at"], forms.over_time)
            )
        return found

    def defaults(self) -> list[str]:
        """The entries of the table of parameters."""
        printer, lines = self.printer(), []
        for name, parameter in self.model.independent_parameters.items():
            value = "None" if parameter.value is None else printer.number(parameter.value)
            lines.append(_commented(f'"{self.names[name]}": {value},', parameter.about))
        return lines

    def laws(self) -> list[str]:
        lines = []
        for name, law in self.model.laws.items():
            default = f"by default {law.default}" if law.default else ""
            about = "; ".join(filter(None, [law.about, default]))
            lines.append(_commented(f'"{self.names[name]}",', about))
        return lines

    def model_functions(self) -> list[Function]:
        printer, body = self.printer(), []
        rates = [r for r in self.domain if r.kind == "rate" and type(r.value) is Sym]
        if rates:
            names = dict.fromkeys(printer(r.value) for r in rates)
            test = f"_least_of({', '.join(names)}) >= 0"
            body.append(call("_require", f"{test}, {quoted('a rate must not be negative')}"))
        for rule in (r for r in self.domain if r not in rates):
            test = _RULES[rule.kind].format(printer(inline(rule.value)))
            words = quoted(f"{rule.what[:60]} must {_RULE_WORDS[rule.kind]}")
            body.append(call("_require", f"{test}, {words}"))
        body += self._test_checks(printer)
        for name, size in {**self.model.built_for, **self.fixed}.items():
            words = quoted(f"these formulas are for {name} = {size}")
            body.append(call("_require", f"{printer.symbol(name)} == {size}, {words}"))
        doc = "Refuse values for which the model describes no process."
        return [self.function("", "_check", doc, printer, list(dict.fromkeys(body)))]

    def _test_checks(self, printer: PyPrinter) -> Iterator[str]:
        system = self.model.system
        parts = system.layout.components if isinstance(system, Components) else ()
        for interval, _, partial, _ in (part.tests for part in parts if part.tests):
            for time in (x for x in (interval, partial) if x is not None and symbols(x)):
                words = quoted("a test interval must be positive")
                yield call("_require", f"{printer(time)} > 0, {words}")
            if partial is not None and symbols(partial / interval):
                words = quoted("a partial interval must be no longer than its test interval")
                yield call("_require", f"{printer(partial)} <= {printer(interval)}, {words}")


def _commented(code: str, comment: str) -> str:
    return f"{code}  # {plain(comment)}" if comment else code
