"""The derivation of a model with infinitely many levels, by generating functions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from derive.emit.latex.derivation.falling_levels import FallingText
from derive.emit.latex.derivation.opening import Findings
from derive.emit.latex.derivation.wording import in_sentence
from derive.emit.latex.displays import Display, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.symbols import symbol, verbatim
from derive.emit.latex.writers import Writer
from derive.emit.templating import render
from derive.errors import NotApplicableError
from derive.methods.guard import FormulaGuard
from derive.methods.levels.closed_forms import LevelDerivation, is_infinite
from derive.methods.levels.equations import Kind, Node, Unknown, Z
from derive.methods.levels.process import Phase, State
from derive.methods.levels.solution import Solution
from derive.methods.levels.stated import AtOne, Equation, StatedSteps, stated_steps
from derive.model.expression import ZERO, Expr, Factor, FactorKind, Named, Role, Sym, add
from derive.model.law_moments import with_named_moments
from derive.model.records import Measure, ModelRecord
from derive.model.series_variables import series_variables
from derive.model.traversal import nodes, rewrite, symbols
from derive.model.traversal import steps as steps_of

_Results = list[tuple[Measure, Display]]


def levels_section(
    model: ModelRecord,
    measures: Sequence[Measure],
    writer: Writer,
    found: Findings,
    guard: FormulaGuard,
) -> str:
    if not is_infinite(model):
        return ""
    text = LevelsText(model, guard)
    context = text.context(measures)
    context["differences"] = text.displays.mentions("[")
    for key, places in (("measures", found.general), ("special", found.special)):
        places |= {measure.name: display for measure, display in context.get(key, ())}
    context["words"] = lambda measure: in_sentence([measure], writer)
    return render("derivation/levels.j2", writer.escape, out=writer, model=model, **context)


class LevelsText:
    """The displays in the order of the page, so that each name is defined where it first appears."""

    def __init__(self, model: ModelRecord, guard: FormulaGuard):
        self.model, self.guard = model, guard
        self.displays = Displays(TexPrinter(model, r"\infty"))
        in_rates = symbols(*(move.weight for move in model.system.transitions))
        in_laws = symbols(*(x for law in model.default_laws.values() for x in law.arguments))
        free = series_variables(model).difference(in_rates, in_laws)
        self.z = next(
            z for z in ("z", "w", "zeta", "z_0") if z in free or z not in model.parameters
        )
        # For each result, the arguments of transforms that it is the first to use.
        self._where: dict[Display, Display] = {}

    def context(self, measures: Sequence[Measure]) -> dict[str, Any]:
        try:
            derivation = LevelDerivation(self.model)
        except NotApplicableError as error:
            return {"refusal": error.cause, "load": None}
        printer = self.displays.printer
        context: dict[str, Any] = {
            "load": self.displays.define([derivation.load]),
            "rho": math(printer(derivation.load) + " < 1"),
            "fixed": listed(
                [
                    math(f"{printer(Sym(n))} = {printer(v)}")
                    for n, v in derivation.reader.fixed.items()
                ]
            ),
        }
        try:
            if not isinstance(derivation.solution, Solution):
                context |= FallingText(derivation, self.displays, _function, self._shown).context()
                return context | {"refusal": None} | self._conclusions(derivation, measures)
            steps = stated_steps(derivation, Sym(self.z))
        except NotApplicableError as error:
            return context | {"refusal": error.cause}
        process = derivation.process
        context |= {
            "refusal": None,
            "steps": None,
            "z": math(symbol(self.z)),
            "at_one": math(symbol(self.z) + " = 1"),
            "powers": math(symbol(self.z) + "^n"),
            "expansion": math(f"({symbol(self.z)} - 1)^k"),
            "definitions": self.displays.display(
                [self._definition(derivation, phase) for phase in process.phases], packed=True
            ),
            "batches": any(shift.batch for shift in process.shifts),
            "pauses": listed(
                [math(symbol(name)) for name in dict.fromkeys(process.paused.values())]
            ),
            "aging": self._aging(derivation, steps),
            "rates": self.displays.define(steps.rates),
            "ages": self._display(steps.ages),
            "summed": self._display(steps.summed),
            "low": self._display(steps.low),
            "relations": self._display(steps.relations, packed=True),
            "free": listed([math(printer(self._shown(u))) for u in derivation.solution.free]),
            "functions": self._display(steps.functions),
            "factors": self._display(steps.factors),
            "zeros": self.displays.define(derivation.zeros.values()),
            "total": self._display(steps.total),
            "constants": self._display(steps.constants),
            "normalised": self._display(steps.normalised),
            "shares": self._display(steps.shares, packed=True),
        }
        return context | self._conclusions(derivation, measures)

    def _conclusions(
        self, derivation: LevelDerivation, measures: Sequence[Measure]
    ) -> dict[str, Any]:
        context: dict[str, Any] = {"where": self._where, "disc": math(f"|{symbol(self.z)}| \\le 1")}
        context["measures"], context["refused"] = self._results(derivation, measures)
        context["special"], context["special_names"] = self._special(measures)
        return context

    def _results(
        self, derivation: LevelDerivation, measures: Sequence[Measure]
    ) -> tuple[_Results, list[tuple[Measure, str]]]:
        results, refused = [], []
        for measure in measures:
            try:
                form = derivation.measure(measure)
            except NotApplicableError as error:
                refused.append((measure, error.cause))
                continue
            self.guard.infinite(derivation, measure, form)
            left = verbatim(self.displays.printer.measure(measure.name))
            results.append((measure, display := self._display([(left, form.value)])))
            names = steps_of(form.value, into=lambda name: name.role != Role.MEASURE)
            self._where[display] = self.displays.define(name for name in names if name.argument)
        return results, refused

    def _special(self, measures: Sequence[Measure]) -> tuple[_Results, Display]:
        if not self.model.default_laws:
            return [], Display()
        try:
            derivation = LevelDerivation(self.model, self.model.default_laws)
            names = list(derivation.zeros.values())
        except NotApplicableError:
            return [], Display()
        results, _ = self._results(derivation, [m for m in measures if m.is_primary])
        used = set(nodes(*self.displays.printed))
        return results, self.displays.define([derivation.load, *(n for n in names if n in used)])

    def _display(self, equations: Iterable[Equation], packed: bool = False) -> Display:
        return self.displays.display([tuple(map(self._shown, e)) for e in equations], packed=packed)

    def _shown(self, value: Expr) -> Expr:
        def rule(node: Expr) -> Expr | None:
            if isinstance(node, Named) and node.role == Role.MEASURE:
                return verbatim(self.displays.printer.measure(node.letter))
            if isinstance(node, Unknown):
                return verbatim(self._unknown(node))
            return Sym(self.z) if node == Z else None

        return rewrite(with_named_moments(value), rule)

    def _unknown(self, unknown: Unknown) -> str:
        node = unknown.node
        if isinstance(unknown, AtOne):
            return _function(node, ["1"])
        arguments = [symbol(self.z)] if isinstance(node, Phase) else []
        if unknown.kind == Kind.ENTRY:
            arguments.insert(0, "0")
        return _function(node, arguments, "hat" if unknown.kind == Kind.ENDING else "")

    def _definition(self, derivation: LevelDerivation, phase: Phase) -> tuple[str, str]:
        process, z = derivation.process, symbol(self.z)
        age = ["x"] if process.clock(process.high(phase)) else []
        member = _function(phase, age, level="n")
        return (
            _function(phase, [*age, z]),
            f"\\sum_{{n = {process.first[phase]}}}^{{\\infty}} {member} \\, {z}^n",
        )

    def _aging(self, derivation: LevelDerivation, steps: StatedSteps) -> Display:
        """The differential equations in the age, of the generating functions and the states apart."""
        process, printer = derivation.process, self.displays.printer

        def density(node: Node) -> Expr:
            return verbatim(
                _function(node, ["x", symbol(self.z)] if isinstance(node, Phase) else ["x"])
            )

        equations = []
        for node, (rate, inflows) in steps.aging.items():
            clock = process.clock(process.high(node) if isinstance(node, Phase) else node)
            hazard = printer.law_function(Factor(clock or "", FactorKind.HAZARD), "x")
            slope = verbatim(r"\frac{\partial}{\partial x} " + printer(density(node)))
            inflow = add(ZERO, *(weight * density(source) for source, weight in inflows))
            equations.append((slope, inflow - (rate + verbatim(hazard)) * density(node)))
        return self._display(equations)


def _function(node: Node, arguments: Sequence[str], accent: str = "", level: str = "") -> str:
    """A state or a phase with its indices below it, where `level` stands for a phase's level."""
    phase = node.phase if isinstance(node, State) else node
    if isinstance(node, State):
        level = str(node.level)
    indices = ",".join(filter(None, (level if i is None else str(i) for i in phase.indices)))
    head = symbol(phase.name)
    if accent:
        head = f"\\wide{accent}{{{head}}}"
    if indices:
        head = (f"{{{head}}}" if "_" in head else head) + f"_{{{indices}}}"
    return head + (f"({', '.join(arguments)})" if arguments else "")
