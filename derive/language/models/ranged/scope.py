"""What indices, rates defined piece by piece, and sums mean in ranged statements."""

from __future__ import annotations

import re
from collections.abc import Mapping

from derive.errors import Mistakes
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.models.calendar_rates import read_rate
from derive.language.models.indexed_laws import law_functions
from derive.language.models.ranged.statements import STAND_IN, Statement, StatementReader
from derive.language.models.state_terms import StateScope
from derive.model.equation_operators import StateProbability
from derive.model.expression import INFINITY, Expr, FactorKind, Integral, Mul, Sym
from derive.model.law_members import LawMember, with_open_indices
from derive.model.letters import NAME, NAME_START
from derive.model.operators import Bound, Product, Sum
from derive.model.ranged import IndexRange, RangedValue, member
from derive.model.records import LawDeclaration
from derive.model.traversal import nodes, substitute, symbols

_DEFINITION = re.compile(rf"({STAND_IN.pattern})\s*=")
_OF_TIME = re.compile(
    rf"{NAME_START}dt\b|\( *[xyzu] *\)|(?:{STAND_IN.pattern})[ ']*\((?:\w *,)? *t *\)"
)


class RangedScope(StateScope):
    """A sum over states is its summand times a marker, whose range is in `sums`.

    That keeps an equation linear in its states. With `keeps_sums`, it is a `Sum`, for printing.
    """

    def __init__(self, reader: StatementReader, laws: Mapping[str, LawDeclaration]):
        super().__init__(reader.parameters, {n: law for n, law in laws.items() if not law.indices})
        self.indexed_functions = law_functions(laws)
        for stand_in, found in reader.members.items():
            if found.name in self.indexed_functions:
                kind, law = self.indexed_functions[found.name]
                if len(found.indices) != len(law.indices):
                    raise reader.error(f"the law is {law.written}, not {reader.spelt[stand_in]}")
                name = LawMember(member(law.name, *found.indices))
                self.law_functions[stand_in] = kind, name
                if kind == FactorKind.CDF:
                    self.laws[stand_in] = name
        self.reader = reader
        self.rates: dict[str, tuple[RangedValue, ...]] = {}
        self.sums: dict[Expr, IndexRange] = {}
        self.keeps_sums = False

    def value_names(self) -> list[str]:
        return [*super().value_names(), *self.reader.indices]

    def is_rate(self, name: str) -> bool:
        """Whether an indexed name is defined in pieces, or by parameters such as a1 and a2."""
        return name in self.rates or any(
            re.fullmatch(rf"{name}_?\d+(?:_\d+)*", parameter) for parameter in self.parameters
        )

    def name(self, node: Node) -> Expr:
        if node.value in self.indexed_functions and node.value not in self.parameters:
            law = self.indexed_functions[node.value][1]
            raise self.error(node, f"{node.value} needs an index, as in {law.written}")
        if node.value in self.reader.indices:
            return Sym(node.value)
        found = self.reader.members.get(node.value)
        if found is None or node.value in self.states or node.value in self.law_functions:
            return super().name(node)
        if not self.is_rate(found.name):
            hint = f"Define it among the statements, as in {found.name}_n = n mu, 1 <= n <= N."
            raise self.error(node, f"the rate {node.value} is not defined", hint)
        return found

    def call(self, node: Node) -> Expr:
        if node.value not in ("sum", "prod") or len(node.children) != 4:
            value = super().call(node)
            is_constant = isinstance(value, Integral | Mul) and self.indexed_functions
            return with_open_indices(value) if is_constant else value
        body, index, first, last = node.children
        if index.kind != NodeKind.NAME or index.value not in self.reader.indices:
            raise self.error(index, "this cannot be an index", "Write sum(f, n, 0, N).")
        value, low = self.build(body), self.build(first)
        high = INFINITY if last.value == "inf" else self.build(last)
        has_states = any(isinstance(part, StateProbability) for part in nodes(value))
        if node.value == "sum" and has_states and not self.keeps_sums:
            marker = Sym(f"sum over {len(self.sums)}")
            self.sums[marker] = IndexRange(index.value, low, high)
            return marker * value
        bound = Bound(index.value)
        value = substitute(substitute(value, self.reader.replacements()), {Sym(bound.name): bound})
        return (Sum if node.value == "sum" else Product)(value, bound, low, high)

    def without_rates(self, statements: list[Statement]) -> list[Statement]:
        """Read the statements that define rates, and give the others."""
        heads = {}
        for statement in statements:
            head = _DEFINITION.match(statement.text.text)
            if head and not _OF_TIME.search(statement.text.text):
                heads[id(statement)] = head
        states = self._normalised(statements)
        pieces = [
            (statement, head, self.reader.members[head[1]])
            for statement in statements
            if (head := heads.get(id(statement)))
            and self.reader.members[head[1]].name not in states
        ]
        for _, _, defined in pieces:
            self.rates.setdefault(defined.name, ())
        mistakes = Mistakes()
        for statement, head, defined in pieces:
            with mistakes:
                text = statement.text
                for index in defined.indices:
                    used = self.reader.indices.intersection(symbols(index))
                    rest = index - Sym(min(used)) if used else index
                    if self.reader.indices.intersection(symbols(rest)):
                        cause = f"a rate is defined at n or at n + 1, say, and not at {index!r}"
                        raise text.error(cause)
                value = read_rate(text[head.end() :], self)
                piece = RangedValue(defined, value, statement.ranges, text.location())
                self.rates[defined.name] += (piece,)
        mistakes.raise_any()
        taken = {id(statement) for statement, _, _ in pieces}
        return [statement for statement in statements if id(statement) not in taken]

    def _normalised(self, statements: list[Statement]) -> set[str]:
        """The names in a normalising condition. They are states, even in P_n = rho P_{n-1}."""
        conditions = [s.text.text for s in statements if is_normalising(s)]
        words = re.findall(NAME, " ".join(conditions))
        found = {re.sub(r"_.*", "", word) for word in words}
        return found | {self.reader.member_of(word).name for word in words}


def is_normalising(statement: Statement) -> bool:
    left, _, right = statement.text.text.rpartition("=")
    is_sum = re.search(r"\+|sum|∑|Sigma", left) and not re.search(r"d/d|'|/ *d[txyzu]", left)
    return bool(is_sum) and right.strip(" $") == "1" and not statement.ranges
