"""A short Python module that has a model's closed forms, and no solver."""

from __future__ import annotations

import builtins
import textwrap
from collections.abc import Collection
from dataclasses import dataclass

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
from derive.emit.templating import render
from derive.errors import NotApplicableError
from derive.methods.lean_forms import LeanForms, LeanModel, LongRunForm
from derive.methods.planning import is_timed
from derive.model.expression import ZERO, Add, Expr, Integral, S, Sym, T, exp
from derive.model.records import ModelRecord
from derive.model.traversal import inline, steps

# What the module itself defines or imports, besides names that begin with an underscore.
_OWN_NAMES = ("DEFAULTS", "LAWS")
_RULES = {
    "rate": "{0} >= 0",
    "probability": "-_SLACK <= {0} <= 1 + _SLACK",
    "one": "1 - _SLACK <= {0} <= 1 + _SLACK",
}
_RULE_WORDS = {"rate": "not be negative", "probability": "be between 0 and 1", "one": "be 1"}


@dataclass(frozen=True)
class _Function:
    decorator: str
    signature: str
    doc: str
    body: str


class _LeanPrinter(PyPrinter):
    # The sums that are checked, as they are evaluated, for the loss of their digits.
    checked: Collection[Add] = ()

    def sum(self, node: Add) -> str:
        if node in self.checked:
            return f"_checked_sum({', '.join(map(self, node.terms))})"
        return super().sum(node)

    def integral(self, node: Integral) -> str:
        law, order = self.symbol(node.factors[0].name), len(node.rates) - 1
        if order == 1 and node.rates[0] == ZERO:
            return f"_mean({law})"
        return f"_transform({law}, {self(node.rates[0])}{f', {order}' if order else ''})"

    def definitions(self, forms: LeanForms) -> list[str]:
        """A statement for each name in the function of t. One that depends on s is a function."""
        inverse = forms.over_time
        assert inverse is not None
        lines: list[str] = []
        denominators = {part.polynomial: part.coefficients for part in inverse.sums}
        derivatives = {(d.letter + "'", d.index): d for d in denominators}
        weights = [part.weight for part in inverse.sums]
        # The denominators come first, since their coefficients recur in the rest.
        for named in dict.fromkeys([*steps(*denominators), *steps(inverse.explicit, *weights)]):
            if denominator := derivatives.get((named.letter, named.index)):
                self.locals[named] = f"{self.function_name(denominator)}.deriv()(s)"
                continue
            name = named.name.replace("'", "_prime")
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            if named in denominators:
                listed = ", ".join(map(self, denominators[named]))
                lines.append(call(f"{name} = _np.polynomial.Polynomial", f"[{listed}]"))
            elif named.argument == "s":
                lines.append(statement(f"{name} = lambda s: ", self(named.definition)))
            else:
                lines.append(statement(f"{name} = ", self(named.definition)))
                self.locals[named.definition] = name
            self.locals[named] = f"{name}(s)" if named.argument == "s" else name
        return lines

    def function_name(self, polynomial: Expr) -> str:
        return self.locals[polynomial].removesuffix("(s)")


class _LeanSource:
    def __init__(self, model: ModelRecord):
        self.model = model
        self.names = identifiers([*model.independent_parameters, *model.laws])

    def printer(self) -> _LeanPrinter:
        return _LeanPrinter(self.model, self.names)

    def function(
        self, decorator: str, name: str, doc: str, printer: PyPrinter, body: list[str]
    ) -> _Function:
        arguments = [self.names[n] for n in self.names if n in printer.used]
        if "t" in printer.used:
            arguments.insert(0, "t")
        signature = call(f"def {name}", ", ".join(arguments), "", ":")
        return _Function(decorator, signature, paragraph(doc, "    ").strip(), "\n".join(body))

    def long_run(self, decorator: str, name: str, doc: str, form: LongRunForm) -> _Function:
        printer = self.printer()
        printer.checked = form.differences
        body = printer.assignments([form.value, *form.conditions], share=False)
        if form.conditions:
            body.append(call("_require_positive", ", ".join(map(printer, form.conditions))))
        body.append(statement("return ", printer(form.value)))
        return self.function(decorator, name, doc, printer, body)

    def over_time(self, name: str, forms: LeanForms) -> _Function:
        assert forms.over_time is not None
        explicit, sums, printer = forms.over_time.explicit, forms.over_time.sums, self.printer()
        printer.used.add("t")
        body = printer.definitions(forms)
        terms = [*map(printer, explicit.terms if isinstance(explicit, Add) else [explicit])]
        for part in sums:
            summand = printer(part.weight * exp(S * T))
            terms.append(
                f"*_at_roots({printer.function_name(part.polynomial)}, lambda s: {summand})"
            )
        body.append("    return [")
        body += [
            textwrap.fill(
                f"{term},",
                WIDTH,
                initial_indent=" " * 8,
                subsequent_indent=" " * 12,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for term in terms
        ]
        doc = f"{forms.measure.name} at the times t: the sum of these terms."
        return self.function("@_formula()", name, doc, printer, [*body, "    ]"])

    def functions(self, forms: LeanForms, name: str) -> list[_Function]:
        found, measure = [], forms.measure
        doc = f"{measure.name} = {measure.text}"
        if is_timed(measure.expression):
            doc = f"The long-run value of {doc}"
        general = f"_{name}_any_laws"
        if forms.any_laws and forms.default_laws:
            found.append(self.long_run("", general, "", forms.any_laws))
            decorator = f"@_formula(any_laws={general})"
            found.append(self.long_run(decorator, name, f"{doc}.", forms.default_laws))
        elif forms.any_laws:
            found.append(self.long_run("@_formula(any_laws=True)", name, f"{doc}.", forms.any_laws))
        elif forms.default_laws:
            found.append(self.long_run("@_formula()", name, f"{doc}.", forms.default_laws))
        if forms.over_time:
            found.append(self.over_time(f"{forms.measure.name}_at", forms))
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

    def check(self, lean: LeanModel) -> _Function:
        printer, body = self.printer(), []
        rates = [r for r in lean.domain if r.kind == "rate" and type(r.value) is Sym]
        if rates:
            names = dict.fromkeys(printer(r.value) for r in rates)
            test = f"_np.min([{', '.join(names)}]) >= 0"
            body.append(call("_require", f"{test}, {quoted('a rate must not be negative')}"))
        for rule in (r for r in lean.domain if r not in rates):
            test = _RULES[rule.kind].format(printer(inline(rule.value)))
            words = quoted(f"{rule.what[:60]} must {_RULE_WORDS[rule.kind]}")
            body.append(call("_require", f"{test}, {words}"))
        for name, size in self.model.built_for.items():
            words = quoted(f"these formulas are for {name} = {size}")
            body.append(call("_require", f"{printer.symbol(name)} == {size}, {words}"))
        doc = "Refuse values for which the model describes no process."
        return self.function("", "_check", doc, printer, list(dict.fromkeys(body)))


def _commented(code: str, comment: str) -> str:
    return f"{code}  # {plain(comment)}" if comment else code


def lean_module(lean: LeanModel) -> str:
    model, source = lean.model, _LeanSource(lean.model)
    public = identifiers([forms.measure.name for forms in lean.forms])
    functions = []
    for forms in lean.forms:
        name = forms.measure.name
        if (
            name in _OWN_NAMES
            or hasattr(builtins, name)
            or (forms.over_time and f"{name}_at" in public)
        ):
            raise NotApplicableError(
                f"the function of {name} would hide another in a lean module",
                forms.measure.location,
                "Rename the measure.",
            )
        functions += source.functions(forms, public[name])
    functions.append(source.check(lean))
    remarks = [model.source and f"Source: {model.source}"]
    remarks += [reason for forms in lean.forms for reason in forms.missing]
    return render(
        "lean_module.py.j2",
        title=paragraph(model.title + "."),
        remarks=[paragraph(f"{text}.") for text in remarks if text],
        defaults=source.defaults(),
        laws=source.laws(),
        functions=functions,
        code="\n".join(function.body for function in functions),
    )
