"""The verification script: declarations, equations, limits, formulas and the checks to run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import factorial
from typing import NamedTuple, assert_never

from derive.emit.python.printer import call, paragraph
from derive.emit.templating import render
from derive.emit.verification.equations import DiagramEquations, RenewalEquations
from derive.emit.verification.limits import Limits, series_order
from derive.emit.verification.source import Source, assignment, product, total
from derive.emit.verification.steps import ChainEquations, StepSource
from derive.errors import NotApplicableError
from derive.model.expression import Dependent, Expr, Sym
from derive.model.records import ModelRecord
from derive.model.systems import Components, Diagram, Renewal
from derive.model.traversal import without_dependents

# The relative error allowed for cutting off infinite levels under a light load.
_TOLERANCE = "1e-12"


class Erlang(NamedTuple):
    stages: int
    rate: Expr


class Claim(NamedTuple):
    """A measure behaves as `formula` t^`growth`."""

    name: str
    measure: Expr
    growth: int
    formula: Expr


@dataclass
class Verification:
    """What a script checks. `special` is for the laws in `defaults`.

    An infinite model is cut off in `model`, and checked at the `light_values` and `light_laws`.
    """

    model: ModelRecord
    general: list[Claim] = field(default_factory=list)
    special: list[Claim] = field(default_factory=list)
    defaults: Mapping[str, Erlang] = field(default_factory=dict)
    sizes: Mapping[str, Expr] = field(default_factory=dict)
    light_values: Mapping[str, Expr] = field(default_factory=dict)
    light_laws: Mapping[str, Erlang] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _Script:
    def __init__(self, verification: Verification):
        self.verification, self.model = verification, verification.model
        self.source = StepSource() if self.model.is_discrete else Source()
        self.notes = list(verification.notes)
        for parameter in self.model.parameters.values():
            self.source(parameter.symbol)  # Parameters have the first choice of names.
        self.equations: DiagramEquations | RenewalEquations | ChainEquations
        match self.model.system:
            case Diagram() as chain if isinstance(self.source, StepSource):
                self.equations = ChainEquations(chain, self.source)
            case Diagram() | Components():
                self.equations = DiagramEquations(self.model.system.as_diagram(), self.source)
            case Renewal() as renewal:
                self.equations = RenewalEquations(renewal, self.source)
            case _:
                assert_never(self.model.system)
        self.limits: dict[str, str] = {}
        self.order = 1

    def formulas(self, table: str, claims: Sequence[Claim]) -> list[str]:
        """The statements that fill a table of formulas, or none if no claim can be stated."""
        lines, limits = [], Limits(self.source, self.equations.transform, self.model.is_discrete)
        for name, measure, growth, formula in claims:
            try:
                limit, value = limits.long_run(measure, growth), self.source(formula)
                lines += self.source.definitions(formula)
            except NotApplicableError as error:
                self.notes.append(f"Not checked: {name}: {error.cause}.")
                continue
            self.limits.setdefault(name, limit)
            self.order = max(self.order, series_order(measure, growth))
            lines.append(assignment(f"{table}[{name!a}]", value))
        return [f"{table} = {{}}", *lines] if lines else []

    def declarations(self) -> list[str]:
        source, sizes = self.source, self.verification.sizes
        lines: dict[str, str] = {}

        def declare(symbol: Sym) -> None:
            name = source(symbol)
            if symbol.name in sizes:
                lines[name] = assignment(name, source(sizes[symbol.name]))
            elif isinstance(symbol, Dependent):
                lines[name] = assignment(name, source(without_dependents(symbol)))
            else:
                lines[name] = f'{name} = Symbol("{name}")'

        for symbol in sorted(source.symbols.values(), key=lambda s: isinstance(s, Dependent)):
            declare(symbol)
        for law in self.model.laws:
            survival = source.survival(law)
            lines[survival] = f'{survival} = Function("{survival}")(x)  # a survival function'
            lines[source.density(law)] = f"{source.density(law)} = -{survival}.diff(x)"
        return list(lines.values())

    def _laws(self, laws: Mapping[str, Erlang]) -> str:
        entries = []
        for name, (stages, rate) in laws.items():
            mean = f"{self.source.factor(rate)} * x"
            powers = [f"({mean}) ** {k} / {factorial(k)}" for k in range(2, stages)]
            weight = f"({total(['1', mean, *powers])})" if stages > 1 else "1"
            entries.append(f"{self.source.survival(name)}: {product(weight, f'exp(-{mean})')}")
        return "{" + ", ".join(entries) + "}"

    def check(self, table: str, subject: str, laws: Mapping[str, Erlang]) -> str:
        light = self.verification.light_values
        values = ", ".join(f"{self.source(Sym(n))}: {self.source(v)}" for n, v in light.items())
        heading = ascii(f"{subject}:").replace(" ", "\0")
        arguments = f"{heading}, {table}, laws={self._laws(laws)}, values={{{values}}}"
        return call("verify", arguments)


def verification_script(verification: Verification, symbolic: bool = True) -> str:
    """The source of the script. It is refused if no measure can be checked."""
    script, model = _Script(verification), verification.model
    general = script.formulas("general", verification.general)
    special = script.formulas("special", verification.special)
    notes = list(dict.fromkeys(script.notes))
    if not general and not special:
        raise NotApplicableError("no formula can be verified", hint=" ".join(notes))
    checks = []
    if general:
        subject = "Formulas for general laws" if model.laws else "Formulas"
        checks.append(script.check("general", subject, verification.light_laws))
    if special:
        checks.append(
            script.check("special", "Formulas for the default laws", verification.defaults)
        )
    checks += [f"    print({note!a})" for note in notes]
    limits = [assignment(f"limits[{name!a}]", limit) for name, limit in script.limits.items()]
    return render(
        "verify.py.j2",
        description="\n\n".join(map(paragraph, [model.title or model.name, *notes])),
        z=script.source.z if isinstance(script.source, StepSource) else "",
        is_renewal=bool(model.system.unknowns),
        declarations="\n".join(script.declarations()),
        imports="".join(f", {name}" for name in sorted(script.source.functions - {"factorial"})),
        equations="\n".join(script.equations.lines),
        limits="\n".join(limits),
        formulas="\n".join([*general, *([""] if general and special else []), *special]),
        symbolic=symbolic,
        order=script.order,
        checks="\n".join(checks),
        tolerance=_TOLERANCE if model.levels is not None else "",
    )
