"""The section of a derivation that solves a cycle of stages for every size."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from derive.emit.latex.derivation.wording import in_sentence
from derive.emit.latex.displays import Display, DisplayGrid, Displays, listed, math
from derive.emit.latex.ranged_printer import RangedTexPrinter
from derive.emit.latex.symbols import symbol
from derive.emit.latex.writers import Writer, aligned
from derive.emit.templating import Raw, render
from derive.errors import NotApplicableError
from derive.language.models.questions import read_question, symbolic_question
from derive.methods.birth_death.chains import inequality, unused
from derive.methods.birth_death.every_size import SizedResult
from derive.methods.guard import FormulaGuard
from derive.methods.preparation.planning import symbol_of
from derive.methods.stages.solver import StageSolver
from derive.model.expression import Expr, Role
from derive.model.operators import Accumulated
from derive.model.records import Measure
from derive.model.traversal import nodes, steps


class StagesText:
    def __init__(self, solver: StageSolver):
        self.solver, self.model = solver, solver.model
        self.printer = RangedTexPrinter(solver.model, r"\infty")
        self.displays = Displays(self.printer)

    def formula(self, measure: str, result: SizedResult) -> str:
        name = symbol_of(read_question(self.model, measure))
        display = self.displays.display([(name, result.value)])
        display.lines += self._where(result.value).lines
        return aligned(display)

    def section(
        self,
        measures: Sequence[Measure],
        writer: Writer,
        places: dict[str, Display],
        guard: FormulaGuard,
        is_first: bool,
    ) -> str:
        """Only the first such section explains the method. It is empty if no measure has a formula."""
        solver, model, show = self.solver, self.model, self.printer.small
        found, others, has_passage = [], [], False
        for measure in measures:
            expression = symbolic_question(model, measure)
            try:
                result = solver.result(expression)
            except NotApplicableError:
                others.append(in_sentence([measure], writer))
                continue
            guard.every_size(solver, measure, result)
            places[measure.name] = self.displays.display([(symbol_of(measure), result.value)])
            found.append(
                {
                    "words": in_sentence([measure], writer),
                    "result": places[measure.name],
                    "where": self._where(result.value),
                    "provisos": self._provisos(result.provisos),
                }
            )
            has_passage |= any(isinstance(node, Accumulated) for node in nodes(expression))
        if not found:
            return ""
        laws = [
            math(f"{symbol(law.written)} = {self.printer.distribution(given)}")
            for name, law in model.declared_laws.items()
            if (given := law.default if law.is_never_general else solver.laws.get(name))
        ]
        context: dict[str, Any] = {
            "out": writer,
            "is_first": is_first,
            "sizes": listed([math(show(size)) for size in sorted(solver.bounds.sizes, key=repr)]),
            "laws": listed(laws),
            "entry": Raw(show(solver.layout.entry_at(solver.index))),
            "renewal": Raw(show(solver.layout.entry_at(solver.layout.first))),
            "first": Raw(show(solver.layout.first)),
            "last": Raw(show(solver.layout.last)),
            "n": Raw(show(solver.index)),
            "table": None,
            "has_skips": solver.has_skips,
            "has_passage": has_passage,
            "measures": found,
            "others": listed(others),
        }
        letters = {"w": ("w", "u", "v"), "q": ("q", "p", "h"), "R": ("x", "y", "z")}
        context |= {key: Raw(symbol(unused(model, own)[0])) for key, own in letters.items()}
        with suppress(NotApplicableError):
            context["table"] = self._table(context["q"])
        return render("derivation/stages.j2", writer.escape, **context)

    def _table(self, onward: str) -> DisplayGrid:
        show, n, rows = self.printer.small, self.printer.small(self.solver.index), []
        for low, high, chance, times in self.solver.described():
            stages = (
                f"{n} = {show(low)}" if low == high else rf"{show(low)} \le {n} \le {show(high)}"
            )
            for i, (state, time) in enumerate(times):
                head = ["", ""] if i else [math(stages), math(show(chance))]
                rows.append([*head, math(show(state)), math(show(time))])
        return DisplayGrid(
            "llll", ["Stages", math(f"{onward}_{{{n}}}"), "State", "Mean time"], rows
        )

    def _where(self, value: Expr) -> Display:
        needed = steps(value, into=lambda named: named.role != Role.MEASURE)
        return self.displays.define(n for n in reversed(needed) if n.role != Role.MEASURE)

    def _provisos(self, provisos: Iterable[Expr]) -> Raw:
        show, pairs = self.printer.small, map(inequality, provisos)
        return listed([math(f"{show(smaller)} \\le {show(larger)}") for smaller, larger in pairs])
