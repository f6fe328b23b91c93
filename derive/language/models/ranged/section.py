"""A section with ranges: its record, and its system at any sizes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from derive.errors import DeriveError, NotApplicableError
from derive.language.models.indexed_laws import law_functions
from derive.language.models.ranged.equations import RangedEquations
from derive.language.models.ranged.renewal import RangedRenewal
from derive.language.models.ranged.rows import settle_balances, unroll_equations
from derive.language.models.ranged.scope import RangedScope
from derive.language.models.ranged.statements import StatementReader
from derive.language.models.ranged.transitions import RangedDiagram
from derive.language.models.ranged.values import Cut, Values
from derive.language.models.renewal import read_renewal
from derive.language.models.step_renewal import read_step_renewal
from derive.language.models.unrolling import whole_size
from derive.language.text.range_clauses import RangedLine
from derive.language.text.toml_file import Value, required
from derive.model.expression import Expr, Sym
from derive.model.operators import Binomial, Factorial, Iterated, Max, Min
from derive.model.ranged import (
    IndexRange,
    Member,
    RangedEquation,
    RangedSystem,
    level_indices,
    level_places,
)
from derive.model.records import LawDeclaration, Parameter
from derive.model.systems import AnySystem, Diagram
from derive.model.traversal import laws_in, nodes, symbols

_KEYS = {
    "diagram": ("start", "transitions"),
    "differential": ("equations", "lost"),
    "renewal": ("kernel", "equations"),
}
# An infinite model is kept at least this far past the last level at which its statements change.
_LEVELS_PAST_BOUNDARY = 4
# Equations this far above the cut are searched for jumps up to them, besides twice the sizes.
_LONGEST_JUMP = 32


class RangedSection:
    """The statements are parsed here, once. `record` is complete after the first `unroll`."""

    def __init__(
        self,
        section: Value,
        form: str,
        blocks: Mapping[str, tuple[Value, list[RangedLine]]],
        parameters: Mapping[str, Parameter],
        laws: dict[str, LawDeclaration],
        as_printed: bool,
        is_discrete: bool = False,
    ):
        self.section, self.laws, self.as_printed = section, laws, as_printed
        self.parameters = dict(parameters)
        self.fields = section.table(_KEYS[form])
        required(self.fields, "transitions" if form == "diagram" else "equations", section).string()
        self.indexed_laws = {name: law for name, law in laws.items() if law.indices}
        counts = {name: len(law.indices) for name, (_, law) in law_functions(laws).items()}
        self.reader = reader = StatementReader(blocks, self.parameters, form != "diagram", counts)
        self.scope = scope = RangedScope(reader, laws)
        scope.is_discrete = is_discrete
        self.statements: RangedDiagram | RangedEquations | RangedRenewal
        with reader.naming_members():
            if form == "diagram":
                self.statements = RangedDiagram(section, scope)
            elif form == "differential":
                self.statements = RangedEquations(scope, laws)
            else:
                self.statements = RangedRenewal(scope)
            self.sizes = self._sizes()
            self.record = RangedSystem(tuple(self.sizes), reader.indexed, (), (), scope.rates)
            self._complete_record()

    def _ranges(self) -> list[IndexRange]:
        statements = (s for block in self.reader.blocks.values() for s in block)
        return [*(found for s in statements for found in s.ranges), *self.scope.sums.values()]

    def _weights(self) -> Iterator[Expr]:
        yield from (piece.value for pieces in self.scope.rates.values() for piece in pieces)
        if isinstance(self.statements, RangedDiagram):
            yield from (move.weight for move in self.statements.transitions)
        elif isinstance(self.statements, RangedEquations):
            yield from (side for e in self.statements.written for side in (e.left, e.right))

    def _sizes(self) -> dict[str, int]:
        """The parameters in ranges and indices, and whole ones like the R of min(n, R)."""
        parameters = self.parameters
        ends = [end for found in self._ranges() for end in (found.low, found.high)]
        parts = list(nodes(*self._weights()))
        ends += [end for part in parts if isinstance(part, Iterated) for end in part.args[2:]]
        needed = set(symbols(*ends, *self.reader.members.values())) & parameters.keys()
        for part in parts:
            if not isinstance(part, Min | Max | Binomial | Factorial):
                continue
            counts = [set(symbols(argument)) for argument in part.args]
            if any(c & self.reader.indices and c <= needed | self.reader.indices for c in counts):
                for name in set().union(*counts) & parameters.keys():
                    value = parameters[name].value
                    if value is not None and value >= 0 and value.denominator == 1:
                        needed.add(name)
        sizes = {}
        for name in filter(needed.__contains__, parameters):
            value = parameters[name].value
            if value is None:
                cause = f"{name} is used in a range, so it needs a value"
                raise self.section.error(cause, f"Write {name} = 3, say, under [parameters].")
            try:
                sizes[name] = whole_size(name, value)
            except DeriveError as error:
                raise self.section.error(error.cause) from None
        return sizes

    def _complete_record(self) -> None:
        statements = self.statements
        self._patterns: list[tuple[Member, tuple[IndexRange, ...]]] = []
        match statements:
            case RangedDiagram():
                self._patterns = statements.patterns
                moves, start = statements.transitions, statements.start
                self.record = replace(self.record, transitions=moves, start=start)
                self.record = replace(self.record, batches=tuple(m for m in moves if m.batch))
            case RangedEquations():
                roomy = {name: 2 * size + 5 for name, size in self.sizes.items()}
                top = sum(roomy.values()) + _LONGEST_JUMP
                settle_balances(statements, Values(self.record, self.parameters, roomy, top))
                self._patterns = [(row.state, row.ranges) for row in statements.rows]
                jumps = (m for row in statements.rows for t in row.terms for m in row.unbounded(t))
                self.record = replace(
                    self.record,
                    batches=tuple(move for move in jumps if move.batch),
                    transitions=statements.transitions(),
                    start=tuple(statements.start),
                    equations=tuple(statements.written),
                    ages={row.state.name: row.age for row in statements.rows if row.age},
                    is_steady=statements.is_steady and not statements.start,
                )
            case RangedRenewal():
                written = []
                for statement in (s for block in statements.blocks.values() for s in block):
                    if any(found.is_infinite for found in statement.ranges):
                        raise statement.text.error(
                            "renewal equations must be finite in number",
                            "End the range, or give the system as a [diagram].",
                            kind=NotApplicableError,
                        )
                    text = " ".join(self.reader.as_written(statement.text.text).split())
                    left, _, right = (Sym(side.strip()) for side in text.partition("="))
                    place = statement.text.location()
                    written.append(RangedEquation(left, right, statement.ranges, text, place))
                self.record = replace(self.record, equations=tuple(written))
        is_infinite = any(found.is_infinite for _, ranges in self._patterns for found in ranges)
        self.record = replace(self.record, is_infinite=is_infinite)

    def least_levels(self, sizes: Mapping[str, int]) -> int:
        """The lowest cut that keeps the start and every statement about a single level."""
        values = Values(self.record, self.parameters, sizes)
        values.location = self.section.location()
        fixed = [found.low for _, ranges in self._patterns for found in ranges]
        states = [*(piece.member for piece in self.record.start), *(p for p, _ in self._patterns)]
        places = level_places(self._patterns)
        fixed += [index for state in states for index in level_indices(state, places)]
        known = [node for node in fixed if not self.reader.indices.intersection(symbols(node))]
        return max([0, *(values.whole(node, {}) for node in known)]) + _LEVELS_PAST_BOUNDARY

    def unroll(
        self, sizes: Mapping[str, int], levels: int | None, warnings: list[str]
    ) -> tuple[AnySystem, dict[str, LawDeclaration]]:
        """The system, and its laws. Those with an index are there as their members."""
        top = (levels or 0) + min(2 * sum(sizes.values()), levels or 0) + _LONGEST_JUMP
        values = Values(self.record, self.parameters, sizes, top, self.laws)
        system = self._system(values, Cut(self._patterns, levels or 0), warnings)
        laws = {name: law for name, law in values.laws.items() if not law.indices}
        if self.indexed_laws and isinstance(system, Diagram):
            used = {move.clock for move in system.transitions}
            used.update(laws_in(*(move.weight for move in system.transitions)))
            laws = {name: law for name, law in laws.items() if name in used or not law.member_of}
        return system, laws

    def _system(self, values: Values, cut: Cut, warnings: list[str]) -> AnySystem:
        statements = self.statements
        with self.reader.naming_members():
            match statements:
                case RangedDiagram():
                    return statements.unroll(values, cut)
                case RangedEquations():
                    diagram, is_whole = unroll_equations(
                        statements, self.fields, values, cut, self.as_printed
                    )
                    if not is_whole:
                        self.record = replace(self.record, transitions=())
                    return diagram
                case RangedRenewal():
                    texts = statements.written_out(values)
                    read = read_step_renewal if self.scope.is_discrete else read_renewal
                    laws = {name: law for name, law in values.laws.items() if not law.indices}
                    system = read(
                        self.section, self.parameters, laws, warnings, self.as_printed, texts
                    )
                    values.laws |= laws  # Reading may declare some.
                    return system
