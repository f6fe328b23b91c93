"""Ranged differential equations at given sizes, as a diagram."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from derive.algebra.identity import normal
from derive.errors import NotApplicableError
from derive.language.models.differential import assembled, diagram_of
from derive.language.models.linear_equations import Row
from derive.language.models.ranged.batches import Batches
from derive.language.models.ranged.equations import RangedEquations, RangedRow
from derive.language.models.ranged.values import Cut, Indices, State, Values, in_order, where
from derive.language.models.state_equations import Statements
from derive.language.models.state_terms import StateForm, StateScope, StateTerm
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet
from derive.language.text.toml_file import Value
from derive.model.expression import ONE, ZERO, Expr, add, looks_negative, negated
from derive.model.law_members import LawMember
from derive.model.ranged import RangedTransition
from derive.model.systems import Diagram

_MEND = "A range has a gap, or a term reaches past its end: give the ends their own equations."
_CONVOLUTION = "Write the batches that end at n as one sum, such as sum(c_k P_{n-k}, k, 1, n)."

# A state, the clock by which it is left, and whether the flow is its boundary value.
_Way: TypeAlias = tuple[str, str | None, bool]


def settle_balances(equations: RangedEquations, values: Values) -> None:
    """Decide whose balance each equation of two terms is. `values` has sizes with no range empty.

    If there are no others, they balance the flows across cuts, and count for both their states.
    """
    choices, rows = equations.choices, equations.rows
    if not rows:
        rows += [replace(row, partial=True) for pair in choices for row in pair]
        equations.has_rates = equations.has_rates and not choices
        return

    def is_taken(row: RangedRow) -> bool:
        own = [other for other in rows if other.state.name == row.state.name]
        members = list(values.members(row.ranges, {})) if row.ranges else [{}]
        return any(
            values.match(other.state, other.ranges, values.state(row.state, indices)) is not None
            for other in own
            for indices in members[:1] + members[-1:]
        )

    waiting = list(choices)
    while waiting:
        free = [[row for row in pair if not is_taken(row)] or pair[:1] for pair in waiting]
        at = min(range(len(free)), key=lambda i: len(free[i]))
        equations.has_rates = equations.has_rates and len(free[at]) == 1
        rows.append(free[at][0])
        del waiting[at]


class _Unroller:
    def __init__(self, equations: RangedEquations, values: Values, cut: Cut):
        self.equations, self.values, self.cut = equations, values, cut
        self.rows: dict[tuple[State, StateForm], Row] = {}
        self.ages: dict[str, str] = {}
        self.mentions: dict[State, tuple[Snippet, Indices]] = {}
        self._names: dict[State, str] = {}
        self.batches = Batches(values, cut)
        # For each way out of a state by jumps of unbounded size: those, and the row of the longest.
        self._unbounded: dict[_Way, dict[RangedTransition, Indices]] = {}
        # The flows of each way out of a state, with a batch as one series, which is quick to check.
        self._sums: dict[_Way, list[Expr]] = {}
        self._longest: dict[_Way, tuple[Row, StateTerm]] = {}

    def name(self, state: State, line: Snippet, indices: Indices) -> str:
        if state not in self._names:
            self._names[state] = str(state)
            self.mentions[state] = line, indices
        return self._names[state]

    def check_size(self) -> None:
        total, most = 0, input_limits.STATES
        for row in self.equations.rows:
            self.values.location = row.line.location()
            count = self.values.count(row.ranges, most)
            if row.form != StateForm.BOUNDARY and not row.partial:
                total += count
            if max(total, count) > most:
                raise self.values.too_large("states", most)

    def right_side(self, row: RangedRow, outer: Indices) -> dict[StateTerm, Expr]:
        values = self.values
        right: dict[StateTerm, Expr] = {}
        for pattern, term, weight, sums in row.terms:
            for indices in values.members(sums, outer) if sums else (outer,):
                source = values.state(pattern, indices)
                if self.cut.lowered(source) != source:
                    continue
                value = values.value(weight, indices)
                if value != ZERO:
                    key = StateTerm(self.name(source, row.line, indices), *term[1:])
                    if isinstance(term.clock, LawMember):
                        key = key._replace(clock=values.law(term.clock, indices))
                    _add(right, key, value)
        return right

    def add_rows(self) -> None:
        """What enters a state above the cut enters the highest state that is kept instead."""
        above = []
        unbounded = [(row, t, row.unbounded(t)) for row in self.equations.rows for t in row.terms]
        for whole in self.equations.rows:
            apart = [term for row, term, moves in unbounded if row is whole and moves]
            row = replace(whole, terms=tuple(term for term in whole.terms if term not in apart))
            self.values.location = row.line.location()
            for indices in self.values.members(row.ranges, {}):
                state = self.values.state(row.state, indices)
                right, lowered = self.right_side(row, indices), self.cut.lowered(state)
                if lowered != state:
                    if right and self.values.top in indices.values():
                        cause = f"jumps into {state.written} come from too far below to be followed"
                        raise NotApplicableError(cause, row.line.location(), _CONVOLUTION)
                    above.append((lowered, row, right))
                    continue
                first = self.rows.get((state, row.form))
                if first and not row.partial:
                    what = "boundary conditions" if row.form == StateForm.BOUNDARY else "equations"
                    raise self.values.error(
                        f"{state.written} has two {what}{where(indices)}",
                        f"The ranges overlap. The first is at {first.line.location()}.",
                    )
                self._merge(state, row, right, indices)
        for state, row, right in above:
            if right:
                self._merge(state, row, right, {})
        if any(moves for _, _, moves in unbounded):
            self._sums = self._flows()
        for row, term, moves in unbounded:
            for move in moves:
                self._add_jumps(row, term.term, move)

    def _add_jumps(self, row: RangedRow, term: StateTerm, move: RangedTransition) -> None:
        values = self.values
        values.location = move.location
        self.batches.check_masses(move)
        for indices, weight in self.batches.jumps(move):
            source = self.name(values.state(move.source, indices), row.line, indices)
            target = self.cut.lowered(values.state(move.target, indices))
            key = term._replace(state=source, clock=move.clock and values.law(move.clock, indices))
            self._unbounded.setdefault(_way(key), {})[move] = indices
            sums = self._sums.setdefault(_way(key), [])
            if (batch := move.batch) is None:
                sums.append(weight)
            elif (least := indices[batch.index]) == values.whole(batch.low, indices):
                sums.append(values.series(move.weight, batch.index, least, indices))
            if weight != ZERO:
                self._merge(target, row, {key: weight}, indices)
                self._longest[_way(key)] = self.rows[target, row.form], key

    def _flows(self) -> dict[_Way, list[Expr]]:
        """The coefficients of each state in all the equations. Its own outflow is negative."""
        flows: dict[_Way, list[Expr]] = {}
        for row in self.rows.values():
            for term, weight in row.right.items():
                flows.setdefault(_way(term), []).append(weight)
        return flows

    def add_up_series(self) -> dict[tuple[str, Expr], Expr]:
        """Write each longest jump so that algebra can see what is conserved.

        Gives the weights as they were, by their sources and what they have become.
        """
        flows, before = self._flows() if self._longest else {}, {}
        for way, (row, term) in self._longest.items():
            if term not in row.right:
                continue
            sums, weight = self._sums[way], row.right[term]
            leaving = negated(add(*filter(looks_negative, sums)))
            if leaving == ZERO:  # Its equation is left out.
                continue
            rest = self.batches.unexplained(negated(add(*sums)), leaving, self._unbounded[way])
            row.right[term] = add(weight, *map(negated, flows[way]), negated(rest))
            if rest != ZERO:
                row.right[term] = normal(row.right[term])
            before[term.state, row.right[term]] = weight
        return before

    def _merge(
        self, state: State, row: RangedRow, right: dict[StateTerm, Expr], at: Indices
    ) -> None:
        name = self.name(state, row.line, at)
        if row.age and row.form != StateForm.BOUNDARY:
            self.ages[name] = row.age
        kept = self.rows.setdefault((state, row.form), Row(name, row.form, right, row.line)).right
        for term, weight in right.items() if kept is not right else ():
            _add(kept, term, weight)

    def add_start(self, found: Statements) -> None:
        values = self.values
        for piece in self.equations.start:
            values.location = piece.location
            for indices in values.members(piece.ranges, {}):
                state, value = (
                    values.state(piece.member, indices),
                    values.value(piece.value, indices),
                )
                if str(state) in found.start:
                    raise values.error(f"{state.written} has two initial values{where(indices)}")
                if value != ZERO and state not in self.mentions:
                    raise values.error(
                        f"{state.written} starts, but is out of range{where(indices)}"
                    )
                if value != ZERO:
                    found.start[str(state)] = value
                if piece.member in self.equations.begun:
                    found.begun[str(state)] = self.equations.begun[piece.member]

    def check_total(self, line: Snippet) -> None:
        values = self.values
        counted: dict[State, Expr] = {}
        values.location = line.location()
        for pattern, _, weight, sums in self.equations.total or ():
            for indices in values.members(sums, {}):
                state = values.state(pattern, indices)
                if self.cut.lowered(state) == state:
                    counted[state] = counted.get(state, ZERO) + values.value(weight, indices)
                    if not self.rows:  # Every range is empty, and one state is left.
                        self.name(state, line, indices)
        for state in (*self.mentions, *counted) if self.equations.total else ():
            if counted.get(state) != ONE or state not in self.mentions:
                cause = (
                    f"the normalising condition must add up every state once: see {state.written}"
                )
                raise values.error(cause)

    def without_equation(self, allowed: int) -> list[State]:
        missing = [s for s in self.mentions if (s, StateForm.TIME_DERIVATIVE) not in self.rows]
        # The equation that a normalising condition replaces is not that of a member below 0.
        wrong = [state for state in missing if min(state.indices, default=0) < 0]
        if wrong or len(missing) > allowed:
            state = (wrong or missing)[0]
            line, indices = self.mentions[state]
            self.values.location = line.location()
            cause = f"{state.written} is used{where(indices)} but has no equation"
            raise self.values.error(cause, _MEND)
        return missing


def _way(term: StateTerm) -> _Way:
    return term.state, term.clock, term.form == StateForm.BOUNDARY


def _add(terms: dict[StateTerm, Expr], term: StateTerm, value: Expr) -> None:
    terms[term] = terms[term] + value if term in terms else value
    if terms[term] == ZERO:
        del terms[term]


def unroll_equations(
    equations: RangedEquations,
    fields: Mapping[str, Value],
    values: Values,
    cut: Cut,
    as_printed: bool,
) -> tuple[Diagram, bool]:
    """The diagram, and whether the ranged inflows give all of its transitions."""
    unroller = _Unroller(equations, values, cut)
    unroller.check_size()
    unroller.add_rows()
    exact = unroller.add_up_series()
    normalising = equations.normalising.text if equations.normalising else None
    if normalising:
        unroller.check_total(normalising)
    missing = unroller.without_equation(int(bool(normalising) or "lost" in fields))
    if any(row.partial for row in equations.rows):
        links = sum(1 for pair in equations.choices for _ in _kept(pair, values, cut))
        if links != len(unroller.mentions) - 1:
            cause = "equations of two terms must join the states one by one, without gap or cycle"
            raise values.error(cause, "Write the balance of each state.")
    laws = {name: law for name, law in values.laws.items() if not law.indices}
    scope = StateScope(equations.reader.parameters, laws)
    scope.ages, scope.is_discrete = unroller.ages, equations.scope.is_discrete
    states = in_order(list(unroller.mentions))
    mentions = {str(state): unroller.mentions[state][0] for state in states}
    for name in mentions if "lost" in fields else ():
        scope.states[name] = name
    found = Statements(scope, equations.is_steady, list(unroller.rows.values()))
    found.normalising, found.is_remaining = normalising, equations.is_remaining
    unroller.add_start(found)
    linear = assembled(found, mentions, fields, equations.has_rates)
    linear.states = tuple(dict.fromkeys([*mentions, *linear.states]))
    diagram = diagram_of(linear, laws, as_printed)
    if exact or values.totals:
        moves = (
            replace(m, weight=exact.get((m.source, m.weight), m.weight))
            for m in diagram.transitions
        )
        diagram = replace(diagram, transitions=tuple(moves), totals=tuple(values.totals))
    is_whole = len(linear.rows) == len(found.rows) and not missing and diagram.remainder is None
    return diagram, is_whole


def _kept(pair: list[RangedRow], values: Values, cut: Cut) -> list[Indices]:
    """The members of an equation of two states, neither of which is above the cut."""
    kept = []
    for indices in values.members(pair[0].ranges, {}):
        states = [values.state(row.state, indices) for row in pair]
        if all(cut.lowered(state) == state for state in states):
            kept.append(indices)
    return kept
