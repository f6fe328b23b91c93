"""A short Python module that has a model's closed forms, and no solver."""

from __future__ import annotations

import builtins
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from derive.emit.python.printer import PyPrinter, call, identifiers, paragraph, quoted, statement
from derive.emit.python.system import SystemSource
from derive.emit.templating import render
from derive.errors import NotApplicableError
from derive.methods.lean_forms import LeanForms, LeanModel, LongRunForm
from derive.methods.planning import is_timed
from derive.model.expression import ZERO, Add, Expr, Integral, S, T, exp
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

    def polynomials(self, roots: Sequence[Expr]) -> list[str]:
        """A statement for each name, where one that depends on s is a function of it."""
        lines = []
        for named in steps(*roots):
            name = named.name.replace("'", "_prime")
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            head = f"{name} = lambda s: " if named.argument == "s" else f"{name} = "
            lines.append(statement(head, self(named.definition)))
            self.locals[named] = f"{name}(s)" if named.argument == "s" else name
        return lines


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
        coefficients = [c for part in sums for c in part.coefficients]
        # A polynomial that occurs only for its roots is given by its coefficients.
        body = printer.polynomials([explicit, *coefficients, *(part.weight for part in sums)])
        body.append("    return [")
        terms = explicit.terms if isinstance(explicit, Add) else (explicit,)
        body += [statement("", printer(term), " " * 8, ",") for term in terms]
        for part in sums:
            summand = printer(part.weight * exp(S * T))
            listed = ", ".join(map(printer, reversed(part.coefficients)))
            body.append(call("*_at_roots", f"[{listed}], lambda\0s:\0{summand}", " " * 8, ","))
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

    def check(self, lean: LeanModel) -> _Function:
        printer, body = self.printer(), []
        for rule in lean.domain:
            test = _RULES[rule.kind].format(printer(inline(rule.value)))
            words = quoted(f"{rule.what[:60]} must {_RULE_WORDS[rule.kind]}")
            body.append(call("_require", f"{test}, {words}"))
        for name, size in self.model.sizes.items():
            words = quoted(f"these formulas are for {name} = {size}")
            body.append(call("_require", f"{printer.symbol(name)} == {size}, {words}"))
        doc = "Refuse values for which the model describes no process."
        return self.function("", "_check", doc, printer, list(dict.fromkeys(body)))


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
    printer = source.printer()
    defaults = {
        source.names[name]: "None" if parameter.value is None else printer.number(parameter.value)
        for name, parameter in model.independent_parameters.items()
    }
    remarks = [model.source and f"Source: {model.source}"]
    remarks += [reason for forms in lean.forms for reason in forms.missing]
    return render(
        "lean_module.py.j2",
        title=paragraph(model.title + "."),
        remarks=[paragraph(f"{text}.") for text in remarks if text],
        described=SystemSource(model, ()).keywords()[1],
        defaults=call("DEFAULTS = dict", ", ".join(f"{k}={v}" for k, v in defaults.items()), ""),
        laws=", ".join(quoted(source.names[law]) for law in model.laws),
        functions=functions,
        code="\n".join(function.body for function in functions),
    )
