"""The section of a derivation that solves a birth-and-death chain for every size."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from derive.emit.latex.derivation.opening import Findings
from derive.emit.latex.derivation.stages import StagesText
from derive.emit.latex.derivation.wording import in_sentence
from derive.emit.latex.displays import Display, Displays, listed, math
from derive.emit.latex.ranged_printer import RangedTexPrinter, with_ranges
from derive.emit.latex.symbols import symbol
from derive.emit.latex.writers import Writer, aligned
from derive.emit.templating import Raw, render
from derive.errors import NotApplicableError
from derive.language.models.questions import read_question, symbolic_question
from derive.methods.birth_death.chains import RatePiece, inequality, unused
from derive.methods.birth_death.every_size import EverySize, SizedResult
from derive.methods.birth_death.repair_recursion import Rule
from derive.methods.guard import FormulaGuard
from derive.methods.preparation.planning import symbol_of
from derive.methods.stages.choice import sized_solver
from derive.methods.stages.solver import StageSolver
from derive.model.expression import Expr, Named, Role
from derive.model.operators import Accumulated
from derive.model.ranged import IndexRange, Member, member
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import nodes, steps


def every_size_section(
    model: ModelRecord,
    measures: Sequence[Measure],
    writer: Writer,
    findings: Findings,
    guard: FormulaGuard,
) -> str:
    """A part for general laws, and one for the default laws if they make the rates constant."""
    parts: list[str] = []
    for laws in (model.stated_laws, model.declared_defaults):
        try:
            solver = sized_solver(model, laws)
        except NotApplicableError:
            continue
        if parts and solver.recursion:
            break
        is_general = laws.keys() == model.stated_laws.keys()
        places = findings.general if is_general else findings.special
        if isinstance(solver, StageSolver):
            if not (parts and is_general):
                parts.append(StagesText(solver).section(measures, writer, places, guard, not parts))
            continue
        parts.append(_Text(solver).section(measures, writer, places, guard))
        if not solver.recursion:
            break
    return "\n\n".join(filter(None, parts))


def sized_formula_latex(solver: EverySize, measure: str, result: SizedResult) -> str:
    text = _Text(solver)
    display = text.result(symbol_of(read_question(solver.model, measure)), result)
    display.lines += text.where(result).lines
    if solver.recursion and any(isinstance(node, Member) for node in nodes(result.value)):
        rules = solver.recursion
        display.lines += text.rules([*rules.weights, *rules.times, *rules.rates]).lines
    return aligned(display)


class _Text:
    def __init__(self, solver: EverySize):
        self.solver, self.chain = solver, solver.chain
        self.printer = RangedTexPrinter(solver.model, r"\infty")
        self.displays = Displays(self.printer)

    def section(
        self,
        measures: Sequence[Measure],
        writer: Writer,
        places: dict[str, Display],
        guard: FormulaGuard,
    ) -> str:
        solver, chain, model, show = self.solver, self.chain, self.solver.model, self.printer.small
        n = chain.indices[0]
        birth, death = (unused(model, letters)[0] for letters in (("a", "c", "f"), ("b", "d", "g")))
        context: dict[str, Any] = {
            "out": writer,
            "is_discrete": model.is_discrete,
            "sizes": listed([math(show(size)) for size in sorted(chain.bounds.sizes, key=repr)]),
            "laws": listed(
                [
                    math(f"{symbol(law.written)} = {self.printer.distribution(solver.laws[name])}")
                    for name, law in model.declared_laws.items()
                    if name in solver.laws
                ]
            ),
            "provisos": self.provisos(chain.provisos),
            "clock": chain.clock and Raw(symbol(chain.clock)),
            "recursion": solver.recursion,
            "probability": None,
            "weight": None,
        }
        names = {"a": birth, "b": death, "w": solver.letter, "P": chain.state}
        context |= {key: Raw(symbol(name)) for key, name in names.items()}
        context |= {key: Raw(show(index)) for key, index in zip("nkj", chain.indices, strict=False)}
        context |= {"low": Raw(show(chain.low)), "top": Raw(show(chain.top))}
        rates = self._rates(birth, chain.births)
        if solver.recursion:
            context["weights"] = self.rules(solver.recursion.weights)
            context["times"] = self.rules(solver.recursion.times)
            context["time"] = Raw(self.printer(solver.recursion.times[0].left))
        else:
            rates += self._rates(death, chain.deaths)
            if chain.births and chain.deaths:
                weight = solver.general_weight
                context["weight"] = self.displays.define([weight])
                context["weight"].lines += self.displays.where(weight.definition).lines
        context["rates"] = self.rules(rates)
        context["ratio"] = solver.ratio and Raw(show(solver.ratio))
        if chain.is_closed_below and chain.is_closed_above:
            guard.every_size(solver, None, solver.probability)
            context["probability"] = self._stated(member(chain.state, n), solver.probability)
        found, context["others"], context["has_passage"] = [], [], False
        for measure in measures:
            expression = symbolic_question(model, measure)
            try:
                result = solver.result(expression)
            except NotApplicableError:
                context["others"].append(in_sentence([measure], writer))
            else:
                guard.every_size(solver, measure, result)
                found.append(self._stated(symbol_of(measure), result))
                found[-1]["words"] = in_sentence([measure], writer)
                places[measure.name] = found[-1]["result"]
                context["has_passage"] |= any(isinstance(x, Accumulated) for x in nodes(expression))
        context |= {"measures": found, "others": listed(context["others"])}
        return render("derivation/every_size.j2", writer.escape, **context)

    def _rates(self, letter: str, pieces: Iterable[RatePiece]) -> list[Rule]:
        n = self.chain.indices[0]
        return [Rule(member(letter, n), rate, (low, n, high)) for low, high, rate in pieces]

    def rules(self, rules: Iterable[Rule]) -> Display:
        lines = []
        for left, right, order in rules:
            ranges = [IndexRange(repr(order[1]), order[0], order[2])] if order else []
            lines.append((left, with_ranges(self.printer, right, ranges)))
        return self.displays.display(lines)

    def result(self, name: Expr, result: SizedResult) -> Display:
        display = self.displays.display([(name, result.value)])
        if result.at_one is not None and self.solver.ratio and result.has_own_case:
            case = f"\\left.{self.printer(name)}\\right|_{{{self.printer(self.solver.ratio)} = 1}}"
            display.lines += self.displays.display([(case, result.at_one)]).lines
        return display

    def where(self, result: SizedResult) -> Display:
        aliases: list[Named] = list(filter(self.solver.is_alias, steps(result.value)))
        self.displays.defined.update(aliases)
        shown = [result.value, self.solver.general_weight] if aliases else [result.value]
        needed = steps(*shown, into=lambda named: named.role != Role.MEASURE)
        return self.displays.define(n for n in reversed(needed) if n.role != Role.MEASURE)

    def provisos(self, provisos: Iterable[Expr]) -> Raw:
        show, pairs = self.printer.small, map(inequality, provisos)
        return listed([math(f"{show(smaller)} \\le {show(larger)}") for smaller, larger in pairs])

    def _stated(self, name: Expr, result: SizedResult) -> dict[str, Any]:
        own = [proviso for proviso in result.provisos if proviso not in self.chain.provisos]
        display = self.result(name, result)
        return {"result": display, "where": self.where(result), "provisos": self.provisos(own)}
