"""The ranged statements of a model, as Python loops."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from derive.emit.python.printer import PyPrinter, call, law_of, quoted, rate_function, statement
from derive.methods.forms.ranged_forms import RangedComplement, has_ranged_terms
from derive.model.equation_operators import Differential
from derive.model.expression import INFINITY, ONE, Expr, Mul, Sym
from derive.model.law_members import LawMember
from derive.model.operators import Sum
from derive.model.ranged import IndexRange, Member, RangedSystem, RangedValue
from derive.model.ranged_terms import (
    Arrow,
    Clock,
    RangedFrequency,
    RangedLeaving,
    RangedProbability,
    RangedReliability,
    ranges_of,
)
from derive.model.traversal import inline, nodes, substitute

_STEP = "    "


class Loops:
    """Statements for the body of one function."""

    def __init__(self, ranged: RangedSystem, printer: PyPrinter):
        self.ranged, self.printer = ranged, printer

    def state(self, state: Expr) -> str:
        assert isinstance(state, Member)
        if not state.indices:
            return quoted(state.name)
        arguments = [quoted(state.name), *map(self.printer, state.indices)]
        return "_state_at(" + ",\0".join(arguments) + ")"

    def clock(self, name: str) -> str:
        found = name.member if isinstance(name, LawMember) else law_of(name, self.printer.model)
        return self.state(found)

    def rates(self, users: Iterable[Expr]) -> list[str]:
        """A local function for each rate that these expressions need, directly or not."""
        waiting, lines = list(users), []
        done: set[str] = set()
        for user in waiting:
            for node in nodes(user):
                if isinstance(node, Member) and node.name in self.ranged.rates.keys() - done:
                    done.add(node.name)
                    waiting += [piece.value for piece in self.ranged.rates[node.name]]
                    lines += self._rate(node.name)
        return ["", *lines] if lines else []

    def _rate(self, name: str) -> list[str]:
        pieces, count = self.ranged.rates[name], self.ranged.indexed[name]
        named = [[r.index for r in piece.ranges] for piece in pieces]
        indices = next((n for n in named if len(n) == count), [f"i{k}_" for k in range(count)])
        arguments = ", ".join(f"{index}: float" for index in indices)
        lines = [f"    def {rate_function(name)}({arguments}) -> _Values:"]
        for piece in pieces:
            condition, value = self._piece(piece, list(map(Sym, indices)))
            lines.append(statement("if ", condition, 2 * _STEP, ":"))
            lines.append(statement("return ", self.printer(value), 3 * _STEP))
        return [*lines, f"        _undefined_rate({quoted(name)}, {', '.join(indices)})", ""]

    def _piece(self, piece: RangedValue, arguments: Sequence[Sym]) -> tuple[str, Expr]:
        """When a piece applies, and its value, in the arguments of the rate's function."""
        own: dict[Expr, Expr] = {}
        equal = []
        for pattern, argument in zip(piece.member.indices, arguments, strict=True):
            free = [Sym(r.index) for r in piece.ranges if Sym(r.index) in nodes(pattern)]
            if free := [index for index in free if index not in own]:
                own[free[0]] = argument - substitute(pattern - free[0], own)
            else:
                equal.append((argument, pattern))

        def printed(value: Expr) -> str:
            return self.printer(substitute(value, own))

        tests = [f"{argument.name} == {printed(pattern)}" for argument, pattern in equal]
        for index, low, high in piece.ranges:
            chain = [low, Sym(index)] if high == INFINITY else [low, Sym(index), high]
            tests.append(" <= ".join(map(printed, chain)))
        return " and ".join(tests), substitute(piece.value, own)

    def _for(self, index: str, low: Expr, high: Expr) -> str:
        return f"for\0{index}\0in\0_from_to({self.printer(low)},\0{self.printer(high)})"

    def _heads(self, ranges: Sequence[IndexRange]) -> list[str]:
        heads = [f"{_STEP * depth}{self._for(*r)}:" for depth, r in enumerate(ranges, 1)]
        return [head.replace("\0", " ") for head in heads]

    def transitions(self) -> list[str]:
        """The body of a generator. Neighbours with the same ranges share their loops."""
        lines = self.rates(move.weight for move in self.ranged.transitions)
        before: tuple[IndexRange, ...] = ()
        for move in self.ranged.transitions:
            if move.ranges != before:
                lines += self._heads(before := move.ranges)
            arguments = [
                self.state(move.source),
                self.state(move.target),
                self.printer(move.weight),
            ]
            if move.clock:
                arguments.append(f"clock={self.clock(move.clock)}")
            if restart := sorted(move.restart - {move.clock}):
                arguments.append(f"restart=[{', '.join(map(self.clock, restart))}]")
            if move.pause:
                arguments.append(f"pause=[{', '.join(map(self.clock, sorted(move.pause)))}]")
            lines.append(call("yield _Move", ", ".join(arguments), _STEP * (len(before) + 1)))
        return lines

    def overlap_check(self) -> list[str]:
        """The statement that refuses sizes at which a state has two differential equations."""
        lists = []
        for equation in self.ranged.equations:
            parts = list(nodes(equation.left))
            states = [p for p in parts if isinstance(p, Member) and p.name not in self.ranged.rates]
            if len(states) == 1 and any(isinstance(part, Differential) for part in parts):
                loops = [self._for(*each) for each in equation.ranges]
                lists.append(f"[{' '.join([self.state(states[0]), *loops])}]")
        return [call("_require_one_equation", " + ".join(lists))] if lists else []

    def start(self) -> list[str]:
        """Statements that fill start_."""
        lines = [*self.rates(piece.value for piece in self.ranged.start), "    start_ = {}"]
        for piece in self.ranged.start:
            head = f"start_[{self.state(piece.member)}] = ".replace("\0", " ")
            lines += self._heads(piece.ranges)
            lines.append(
                statement(head, self.printer(piece.value), _STEP * (len(piece.ranges) + 1))
            )
        return lines

    def function_of_time(self, name: str, function: Expr) -> str:
        """The statement that asks the system for a ranged term, or for a weighted sum of one."""
        if isinstance(function, RangedReliability):
            return call(f"{name} = system_.reliability", self._listed(function.args))
        weight: Expr = ONE
        loops = ""
        while isinstance(function, Sum):
            loops += " " + self._for(function.index.name, function.low, function.high)
            body = function.body
            (function,) = filter(has_ranged_terms, body.children if type(body) is Mul else [body])
            weight *= body / function
        pair = f"({self.printer(inline(weight))}, {self._counted(function)})"
        return call(f"{name} = system_.weighted", pair + loops if loops else f"[{pair}]")

    def _counted(self, term: Expr) -> str:
        match term:
            case RangedProbability():
                return self._listed(term.args)
            case RangedComplement():
                return f"system_.others({self._listed(term.args)})"
            case RangedFrequency():
                return f"system_.transitions({self._listed(term.args)})"
            case RangedLeaving():
                return f"system_.exits({self._listed(term.args)})"
        raise TypeError(f"{term!r} is not a term of a ranged diagram")

    def _listed(self, items: Sequence[Expr]) -> str:
        lists = []
        for item, ranges in map(ranges_of, items):
            loops = [self._for(index.name, low, high) for index, low, high in ranges]
            lists.append(f"[{' '.join([self._item(item), *loops])}]")
        return " + ".join(lists)

    def _item(self, item: Expr) -> str:
        if isinstance(item, Arrow):
            return f"({', '.join(map(self.state, item.args))})"
        if isinstance(item, Clock):
            (law,) = item.args
            return self.state(law) if isinstance(law, Member) else self.clock(item.law)
        return self.state(item)
