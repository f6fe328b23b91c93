"""Ranged [differential] equations, read once into rows whose states are members."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from derive.algebra.collecting import collect, factors_of
from derive.errors import Mistakes
from derive.language.expressions.scope import AGES
from derive.language.models.balance import Flows, balance_row, candidates, is_solved, is_steady
from derive.language.models.differences import stationary_as_steps
from derive.language.models.differential import find_states, with_derivatives_first
from derive.language.models.hazard_expressions import with_hazard_names
from derive.language.models.linear_equations import Row
from derive.language.models.ranged.batches import is_unbounded
from derive.language.models.ranged.convolved import by_source
from derive.language.models.ranged.scope import RangedScope, is_normalising
from derive.language.models.ranged.statements import STAND_IN, Statement, at_one_place
from derive.language.models.state_equations import Statements
from derive.language.models.state_terms import StateForm, StateTerm, linear_terms
from derive.language.text.shorthand import is_total, with_age_first
from derive.language.text.snippets import Snippet
from derive.model.expression import ONE, Expr, Num, Sym, looks_negative
from derive.model.law_members import LawMember
from derive.model.letters import NAME, NAME_START
from derive.model.ranged import IndexRange, Member, RangedEquation, RangedTransition, RangedValue
from derive.model.records import LawDeclaration
from derive.model.traversal import substitute, symbols

_NAME = re.compile(rf"{NAME_START}({NAME})(\s*'|)(?:\s*\(\s*([xyzu0t, ]+?|t *[+-] *\d+)\s*\))?")
_DOTS = re.compile(rf"({STAND_IN.pattern})( *\(t\))? *\+ *\.\.\.(?: *\+ *({STAND_IN.pattern})\2?)?")


class RangedTerm(NamedTuple):
    """A term of a right side, added up over `sums`."""

    source: Member
    term: StateTerm
    weight: Expr
    sums: tuple[IndexRange, ...]


@dataclass(frozen=True)
class RangedRow:
    """A `Row` for each value of the indices. One that is `partial` is added to its state's others."""

    state: Member
    form: StateForm
    age: str | None
    terms: tuple[RangedTerm, ...]
    ranges: tuple[IndexRange, ...]
    line: Snippet
    partial: bool = False

    def unbounded(self, term: RangedTerm) -> list[RangedTransition]:
        """The jumps of a term by their sources, if their sizes have no bound."""
        ranges, place = (*self.ranges, *term.sums), self.line.location()
        move = RangedTransition(
            term.source, self.state, term.weight, term.term.clock, ranges=ranges, location=place
        )
        return by_source(move) or ([move] if is_unbounded(move) and not move.batch else [])


class RangedEquations:
    """`choices` are the balance equations of two terms, each of which could be that of either."""

    def __init__(self, scope: RangedScope, laws: Mapping[str, LawDeclaration]):
        self.scope, self.reader, self.laws = scope, scope.reader, laws
        statements = scope.without_rates(self.reader.blocks["equations"])
        if not statements or all(is_total(statement.text) for statement in statements):
            raise self.reader.error("there are no equations")
        self.is_steady = is_steady(Snippet.joined([s.text + "\n" for s in statements]))
        self.normalising = next(filter(is_normalising, statements), None)
        if self.is_steady and not self.normalising:
            cause = (
                "these equations have no t, so they are balance equations, but nothing adds up to 1"
            )
            raise statements[0].text.error(cause, "Add sum(P_n, n, 0, N) = 1, or write them in t.")
        statements = self._with_time(statements)
        find_states(Snippet.joined([s.text + "\n" for s in statements]), scope)
        names = {self.reader.member_of(state).name for state in scope.states}
        for stand_in, found in self.reader.members.items():
            if found.name in names:  # An initial value has no t by which to be found.
                scope.states[stand_in] = stand_in
        self.rows: list[RangedRow] = []
        self.choices: list[list[RangedRow]] = []
        self.start: list[RangedValue] = []
        self.begun: dict[Member, str] = {}
        self.total: list[RangedTerm] | None = None
        self.written: list[RangedEquation] = []
        self.has_rates = True
        self._read(statements)

    def _with_time(self, statements: list[Statement]) -> list[Statement]:
        """The statements with every state as a function of t. Σ P_n = 1 needs no reading."""
        scope, reader = self.scope, self.reader
        kept = [s for s in statements if not is_total(s.text)]
        texts = [with_hazard_names(self._without_dots(s), self.laws) for s in kept]
        whole = "\n".join(text.text for text in texts)
        listed = _NAME.findall(self.normalising.text.text) if self.normalising else []
        if self.is_steady and self.normalising and is_total(self.normalising.text):
            listed = _NAME.findall(whole)
        plain = {name for name, _, _ in listed if not scope.knows(name)}
        plain -= {"sum", "prod", "min", "max", "binomial", "inf", "d", "dx", *AGES}
        aged = {
            reader.member_of(name).name for name, _, given in _NAME.findall(whole) if given in AGES
        }

        def applied(match: re.Match[str]) -> str:
            name, prime, given = match.groups()
            lead = "d" if name not in reader.members and name[1:] in reader.members else ""
            state = reader.member_of(name[len(lead) :])
            is_state = not scope.is_rate(state.name) if state.indices else name in plain
            if not is_state or (given and not self.is_steady):
                return match[0]
            if not given:
                return f"{name}{prime}(t)"
            if state.name not in aged:
                return match[0]
            return f"d/d{given} {name}({given},t)" if prime else f"{name}({given},t)"

        texts = [with_derivatives_first(text.sub(_NAME, applied)) for text in texts]
        if not re.search(r"\( *[xyzu] *, *t *\)", whole) and re.search(r"\( *t *, *[xyzu]", whole):
            texts = [with_age_first(text + " (t,x)")[: -len(" (t,x)")] for text in texts]
        if scope.is_discrete and self.is_steady:
            texts = stationary_as_steps(texts)
        return [replace(s, text=text.strip()) for s, text in zip(kept, texts, strict=True)]

    def _without_dots(self, statement: Statement) -> Snippet:
        """P_1 + ... + P_N as a sum, in the normalising condition."""
        reader = self.reader

        def as_sum(match: re.Match[str]) -> str:
            first, last = reader.members[match[1]], reader.members.get(match[3] or "")
            if len(first.indices) != 1 or (last and last.name != first.name) or not reader.indices:
                return match[0]
            index, high = min(reader.indices), repr(last.indices[0]) if last else "inf"
            summand = reader.with_stand_ins(statement.text[:0] + f"{first.name}[{index}]").text
            return f"sum({summand}, {index}, {first.indices[0]!r}, {high})"

        return (
            statement.text.sub(_DOTS, as_sum) if statement is self.normalising else statement.text
        )

    def _read(self, statements: list[Statement]) -> None:
        mistakes = Mistakes()
        parsed = []
        for statement in statements:
            with mistakes:
                parsed.append((statement, *linear_terms(statement.text, self.scope)))
                self.written.append(self._as_written(statement))
        mistakes.raise_any()
        self.is_remaining = any(term.begins for _, terms, _ in parsed for term in terms)
        for statement, terms, constant in parsed:
            with mistakes:
                if constant == -ONE and {term.form for term in terms} == {StateForm.TOTAL}:
                    self.total = list(self._terms(terms))
                    continue
                found = Statements(self.scope, self.is_steady, is_remaining=self.is_remaining)
                found.add(statement.text, terms, constant)
                self._add(found, statement)
        mistakes.raise_any()

    def _as_written(self, statement: Statement) -> RangedEquation:
        scope = self.scope
        scope.keeps_sums = True
        sides = [scope.build(side) for side in scope.sides(statement.text)]
        scope.keeps_sums = False
        left, right = (substitute(side, self.reader.replacements()) for side in sides)
        text = " ".join(self.reader.as_written(statement.text.text).split())
        return RangedEquation(left, right, statement.ranges, text, statement.text.location())

    def _add(self, found: Statements, statement: Statement) -> None:
        self.rows += [self._row(row, statement) for row in found.rows]
        for name, value in found.start.items():
            state = self.reader.member_of(name)
            self.start.append(
                RangedValue(state, value, statement.ranges, statement.text.location())
            )
            if name in found.begun:
                self.begun[state] = found.begun[name]
        for flows in found.balances:
            self._add_balance(flows, statement)

    def _add_balance(self, flows: Flows, statement: Statement) -> None:
        self.has_rates = self.has_rates and not is_solved(flows)
        unaged = {term.state for term in flows.terms} - set(self.scope.ages)
        rows = [
            self._row(balance_row(flows, own), statement)
            for own in candidates(flows, unaged)
            if not self.scope.sums.keys() & map(Sym, symbols(flows.terms[own]))
        ]
        if not rows:
            raise statement.text.error(
                "this is not the balance of a state",
                "Write for each state: its rate out times its probability = the flows into it.",
            )
        if len(rows) == 1:
            self.rows += rows
        else:
            self.choices.append(rows)

    def _row(self, row: Row, statement: Statement) -> RangedRow:
        state, age = self.reader.member_of(row.state), self.scope.ages.get(row.state)
        line = at_one_place(statement.text)
        return RangedRow(state, row.form, age, self._terms(row.right), statement.ranges, line)

    def _terms(self, terms: Mapping[StateTerm, Expr]) -> tuple[RangedTerm, ...]:
        sums, found = self.scope.sums, []
        for term, whole in terms.items():
            is_summed = sums.keys() & map(Sym, symbols(whole))
            parts = collect(whole, sums.__contains__) if is_summed else {ONE: whole}
            for markers, weight in parts.items():
                own = set(factors_of(markers)) if markers != ONE else set()
                # An inner sum is read first, so the outermost has the last marker.
                ranges = tuple(sums[marker] for marker in reversed(sums) if marker in own)
                found.append(RangedTerm(self.reader.member_of(term.state), term, weight, ranges))
        return tuple(found)

    def transitions(self) -> tuple[RangedTransition, ...]:
        """One for each inflow; or none at all, if a term is no plain flow between two states."""
        moves = []
        for row in self.rows:
            is_boundary = row.form == StateForm.BOUNDARY
            flow = StateForm.DENSITY if row.age and not is_boundary else StateForm.TOTAL
            restart = frozenset(self.laws) if is_boundary else frozenset()
            for source, term, weight, sums in row.terms:
                if source == row.state and not is_boundary and term.form == flow:
                    continue
                if self.is_remaining or term.form != flow or looks_negative(weight):
                    return ()
                ranges, place = (*row.ranges, *sums), row.line.location()
                move = RangedTransition(
                    source, row.state, weight, term.clock, restart, ranges, place
                )
                moves += by_source(move) or [_from_bare_index(move)]
        return tuple(moves)


def _shifted(value: Expr, index: Sym, step: Expr) -> Expr:
    """In two steps, since n - 1 at n + 1 is n, which one substitution would replace again."""
    new = Sym("new index")
    return substitute(substitute(value, {index: new - step}), {new: index})


def _from_bare_index(move: RangedTransition) -> RangedTransition:
    """P[n-1] -> P[n] for 1 <= n <= N, as P[n] -> P[n+1] for 0 <= n <= N - 1."""
    for name in [found.index for found in move.ranges]:
        index = Sym(name)
        steps = [position - index for position in move.source.indices]
        step = next((step for step in steps if isinstance(step, Num)), None)
        if step is None or not step.value:
            continue
        shift = partial(_shifted, index=index, step=step)
        ranges = []
        for found in move.ranges:
            low, high = shift(found.low), shift(found.high)
            if found.index == name:
                low, high = low + step, high if found.is_infinite else high + step
            ranges.append(IndexRange(found.index, low, high))
        source, target = shift(move.source), shift(move.target)
        assert isinstance(source, Member) and isinstance(target, Member)
        weight = shift(move.weight)
        if isinstance(move.clock, LawMember):
            clock = shift(move.clock.member)
            assert isinstance(clock, Member)
            move = replace(move, clock=LawMember(clock))
        move = replace(move, source=source, target=target, weight=weight, ranges=tuple(ranges))
    return move
