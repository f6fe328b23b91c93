"""The parts of a generated module that describe the model: its keywords, checks, laws and system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from graphlib import TopologicalSorter

from derive.emit.python.printer import PyPrinter, call, identifiers, paragraph, quoted, statement
from derive.emit.python.source import Function
from derive.laws import family_of
from derive.methods.preparation.calendar_rates import frequencies_in, parts_and_waves
from derive.methods.preparation.solver_inputs import (
    renewal_tables,
    requirements,
    step_arguments,
    system_expressions,
)
from derive.methods.preparation.step_rows import implied_stays
from derive.model.expression import Add, Expr, Num, Sym, Term, looks_negative, negated, terms_of
from derive.model.law_members import LawIndex
from derive.model.records import LawDeclaration, ModelRecord
from derive.model.systems import Diagram, Piece, Renewal
from derive.model.traversal import laws_in, nodes, symbols, without_dependents


class _RatePrinter(PyPrinter):
    """Prints some sums so that they are 0 where their terms cancel, and not a rounding error."""

    def __init__(self, model: ModelRecord, names: dict[str, str], cancelling: frozenset[Expr]):
        super().__init__(model, names)
        self._cancelling = cancelling

    def sum(self, node: Add) -> str:
        if node not in self._cancelling:
            return super().sum(node)
        return f"_sum_or_zero({', '.join(map(self, terms_of(without_dependents(node))))})"


def _may_round_off_zero(node: Expr) -> bool:
    """Whether it is a difference such as 1 - p - q. One of two plain values is 0 exactly."""
    if not isinstance(node, Add) or not any(map(looks_negative, node.terms)):
        return False
    sizes = [negated(term) if looks_negative(term) else term for term in node.terms]
    return len(sizes) > 2 or any(type(size) not in (Num, Sym) for size in sizes)


def _stay(printer: PyPrinter, stay: Expr) -> str:
    """What is left of a row, which must be 0 where the rest of it adds up to 1."""
    if _may_round_off_zero(stay):
        return f"_sum_or_zero({', '.join(map(printer, terms_of(without_dependents(stay))))})"
    return printer(stay)


def _calendar_rate(name: str, rate: Expr, printer: PyPrinter) -> str:
    function, parts, waves = (
        ", ".join(f"lambda\0t:\0{printer(x)}" for x in own)
        for own in ([rate], *parts_and_waves(rate))
    )
    laws = ", ".join(map(printer.symbol, laws_in(rate)))
    arguments = f"{quoted(repr(rate)[:60])}, {function}, [{parts}], [{laws}]"
    if waves:
        arguments += f", [{waves}], [{', '.join(map(printer, frequencies_in(rate)))}]"
    return call(f"{name} = _CalendarRate", arguments)


def _step_piece(piece: Piece, printer: PyPrinter) -> str:
    lists = [f"[{', '.join(map(printer, own))}]" for own in step_arguments(piece)]
    laws = [f"{printer.symbol(name)}, {quoted(kind)}" for name, kind, _ in piece.factors]
    return f"_StepPiece({', '.join([printer(piece.coefficient), *lists, *laws])})"


class SystemSource:
    def __init__(self, model: ModelRecord, terms: Sequence[Term]):
        self.model, self.terms = model, terms
        self.declare(model.laws)
        self.values, self.laws = system_expressions(model, terms)

    def declare(self, laws: Mapping[str, LawDeclaration]) -> None:
        """Choose the laws that are keywords."""
        self.declared = laws
        self.names = identifiers([*self.model.independent_parameters, *laws])

    def printer(self) -> PyPrinter:
        return _RatePrinter(self.model, self.names, self._cancelling)

    @cached_property
    def _cancelling(self) -> frozenset[Expr]:
        """The sums in rates and probabilities whose rounding could open a branch that is shut."""
        real = self.model.independent_parameters.keys() - self.model.sizes.keys()
        sums = filter(_may_round_off_zero, nodes(*self.values))
        return frozenset(node for node in sums if real.intersection(symbols(node)))

    def helper(
        self,
        name: str,
        printer: PyPrinter,
        about: str,
        body: list[str],
        first: Sequence[str] = (),
        returns: str = "_Values",
    ) -> Function:
        taken = [
            f"{self.names[n]}:\0{'_Law' if n in self.declared else '_Values'}"
            for n in self.names
            if n in printer.used
        ]
        arguments = ", ".join([*first, *taken, "**_:\0object"])
        signature = call(f"def {name}", arguments, "", f" -> {returns}:")
        return Function(name, signature, about, "\n".join(body))

    def check(self) -> Function:
        printer = self.printer()
        about = "Refuse values for which the model describes no process."
        return self.helper("_check_values", printer, about, self.checks(printer), returns="None")

    def checks(self, printer: PyPrinter) -> list[str]:
        lines = [
            call(f"_require_{r.kind}", f"{quoted(r.what[:60])}, {printer(r.value)}")
            for r in requirements(self.model, symbols(*self.values))
            if not laws_in(r.value)
        ]
        lines += [
            call("_require_fixed_size", f"{quoted(name)}, {printer.symbol(name)}, {size}")
            for name, size in self.model.built_for.items()
        ]
        return lines

    def system(self) -> Function:
        printer, system = self.printer(), self.model.system
        if isinstance(system, Diagram):
            rates = dict.fromkeys(
                m.weight for m in system.transitions if m.weight in system.timed_rates
            )
            timed = {rate: f"_rate_{i}" for i, rate in enumerate(rates, 1)}
            body = [_calendar_rate(name, rate, printer) for rate, name in timed.items()]
            body.append("    moves_ = [")
            for move in system.transitions:
                restart, pause = sorted(system.restarted(move)), sorted(move.pause)
                options = [f"clock={quoted(move.clock)}"] if move.clock else []
                options += [f"restart=[{', '.join(map(quoted, restart))}]"] if restart else []
                options += [f"pause=[{', '.join(map(quoted, pause))}]"] if pause else []
                weight = timed.get(move.weight) or printer(move.weight)
                arguments = ", ".join([quoted(move.source), quoted(move.target), weight, *options])
                body.append(call("_Move", arguments, " " * 8, ","))
            start = ", ".join(
                f"{quoted(state)}:\0{printer(p)}" for state, p in system.start.items()
            )
            laws = ", ".join(f"{quoted(law)}:\0{printer.symbol(law)}" for law in self.laws)
            made, arguments = "_Process", f"moves_, {{{start}}}, {{{laws}}}"
            if system.remainder:
                made, arguments = "_UnbalancedProcess", f"{arguments}, {quoted(system.remainder)}"
            elif timed:
                made = "_CalendarProcess"
            elif self.model.is_discrete:
                stays = implied_stays(system).items()
                listed = ", ".join(f"{quoted(i)}:\0{_stay(printer, p)}" for i, p in stays)
                made, arguments = "_StepProcess", f"{arguments}, {{{listed}}}"
            body += ["    ]", call(f"return {made}", arguments)]
            return self.helper(
                "_system_at",
                printer,
                "The transitions at one point of the parameters.",
                body,
                returns="_Process",
            )
        return self.helper(
            "_system_at",
            printer,
            "The renewal equations at one point of the parameters.",
            self.equations("return", system.as_renewal(), self.terms, printer),
            returns="_Equations",
        )

    def equations(
        self, head: str, renewal: Renewal, terms: Sequence[Term], printer: PyPrinter
    ) -> list[str]:
        """A statement that begins with `head`, and makes the equations for these terms."""
        tables = renewal_tables(renewal, terms)
        step = "Step" * self.model.is_discrete
        body = [f"    {head} _{step}Equations(", "        functions={"]

        def entry(key: str, value: str) -> None:
            body.append(statement(f"{quoted(key)}: ", value, " " * 12, ","))

        def listed(names: Sequence[str]) -> str:
            return f"[{', '.join(map(quoted, names))}]"

        for name, function in tables.functions.items():
            if step:
                entry(name, f"[{', '.join(_step_piece(piece, printer) for piece in function)}]")
                continue
            pieces = [
                ", ".join([printer(c), f"[{', '.join(map(printer, rates))}]", *printer.laws(f)])
                for c, rates, f in function
            ]
            entry(name, f"[{', '.join(f'_KernelPiece({piece})' for piece in pieces)}]")
        body += ["        },", "        rows={"]
        for unknown, (edges, exits, sojourn) in tables.rows.items():
            pairs = ", ".join(f"({quoted(q)},\0{quoted(other)})" for q, other in edges)
            entry(
                unknown, f"_RenewalRow([{pairs}], {listed(exits)}, {sojourn and quoted(sojourn)})"
            )
        body += ["        },", "        forcings={"]
        for key, right in tables.forcings.items():
            entry(
                key,
                "{"
                + ", ".join(f"{quoted(u)}:\0{listed(names)}" for u, names in right.items())
                + "}",
            )
        return [*body, "        },", "    )"]

    def default_laws(self) -> list[str]:
        lines = []
        named = {
            n: law.default.named_laws if law.default else () for n, law in self.declared.items()
        }
        for name in TopologicalSorter(named).static_order() if any(named.values()) else named:
            law, printer, value = self.declared[name], self.printer(), "None"
            if law.default:
                indices = [f"_index_{place}" for place in range(len(law.indices))]
                printer.locals = {LawIndex("", name, i): text for i, text in enumerate(indices)}
                made = family_of(law.default).source(printer.argument)
                used = [self.names[n] for n in self.names if n in printer.used]
                if indices:
                    member = f"lambda {', '.join([*indices, *used])}: {made}"
                    made = f"_IndexedLaw({', '.join([member, *used])})"
                value = f"lambda {''.join(own + ', ' for own in used)}**_: {made}"
            lines.append(statement(f"{quoted(self.names[name])}: ", value, " " * 8, ","))
        return lines

    def keywords(self) -> tuple[list[str], list[str]]:
        """The lines of a signature, and those that describe them."""
        printer, signature, described = self.printer(), [], []
        for name, parameter in self.model.independent_parameters.items():
            default = (
                "ArrayLike | None = None"
                if parameter.value is None
                else f"ArrayLike = {printer.number(parameter.value)}"
            )
            signature.append(f"{self.names[name]}: {default}")
            value = (
                "no default"
                if parameter.value is None
                else f"default {printer.number(parameter.value)}"
            )
            described.append(
                paragraph(
                    f"{self.names[name]}: {parameter.about or 'a parameter'} ({value})",
                    "    ",
                    "    ",
                )
            )
        for name, law in self.declared.items():
            signature.append(f"{self.names[name]}: Any = None")
            value = f"default {law.default}" if law.default else "no default"
            if law.indices:
                value += f"; give a function of {', '.join(law.indices)}, or one law for all"
            described.append(
                paragraph(
                    f"{self.names[name]}: the law of "
                    f"{'the ' + law.about if law.about else 'a time'} ({value})",
                    "    ",
                    "    ",
                )
            )
        return signature, described
