"""Each statement of a [differential] section, sorted by what it determines."""

from __future__ import annotations

from dataclasses import dataclass, field

from derive.algebra.identity import is_zero, shortest
from derive.errors import Mistakes
from derive.language.models.balance import Flows, check_normalising
from derive.language.models.differences import USAGE, is_step, step_row
from derive.language.models.linear_equations import Row
from derive.language.models.state_terms import StateForm, StateScope, StateTerm, linear_terms
from derive.language.text.snippets import Snippet
from derive.model.expression import ZERO, Expr, Num, looks_negative, negated
from derive.model.timing import is_timed


@dataclass
class Statements:
    """The statements read so far. `balances` have no derivative, and so name no state as theirs."""

    scope: StateScope
    is_steady: bool
    rows: list[Row] = field(default_factory=list)
    balances: list[Flows] = field(default_factory=list)
    start: dict[str, Expr] = field(default_factory=dict)
    normalising: Snippet | None = None
    is_remaining: bool = False
    begun: dict[str, str] = field(default_factory=dict)  # the law of each start P(u,0) = b(u)

    def read(self, lines: list[Snippet]) -> None:
        parsed = []
        mistakes = Mistakes()
        for line in lines:
            with mistakes:
                parsed.append((line, *linear_terms(line, self.scope)))
        self.is_remaining = any(term.begins for _, terms, _ in parsed for term in terms)
        for line, terms, constant in parsed:
            with mistakes:
                self.add(line, terms, constant)
        mistakes.raise_any()

    def add(self, line: Snippet, terms: dict[StateTerm, Expr], constant: Expr) -> None:
        forms = {term.form for term in terms}
        if StateForm.INITIAL in forms:
            self._read_initial(line, terms, constant)
        elif constant != ZERO and forms == {StateForm.TOTAL}:
            check_normalising(line, self.scope)
            self.normalising = line
        elif constant != ZERO and forms:
            raise line.error(
                f"the term {negated(constant)!r} creates probability from no state",
                "Every term is a rate times the probability of a state.",
            )
        elif is_step(terms):
            self.rows.append(step_row(line, terms))
        elif self.scope.is_discrete and not self.is_steady:
            raise line.error("this joins no two steps, and is no initial value", USAGE)
        elif StateForm.TIME_DERIVATIVE in forms:
            self._add_equation(line, *_solved(line, terms, StateForm.TIME_DERIVATIVE)[:2])
        elif self.is_steady and StateForm.AGE_DERIVATIVE in forms:
            state, right, _ = _solved(line, terms, StateForm.AGE_DERIVATIVE)
            if self.is_remaining:
                right = {term: negated(weight) for term, weight in right.items()}
            self.rows.append(Row(state, StateForm.TIME_DERIVATIVE, right, line))
        elif StateForm.BOUNDARY in forms and not (self.is_steady and self.is_remaining):
            state, right, _ = _solved(line, terms, StateForm.BOUNDARY)
            self.rows.append(Row(state, StateForm.BOUNDARY, right, line))
        elif self.is_steady and terms:
            self.balances.append(Flows(terms, line))
        else:
            cause = "this has no derivative in t, and is no boundary condition or initial value"
            raise line.error(cause)

    def _read_initial(self, line: Snippet, terms: dict[StateTerm, Expr], constant: Expr) -> None:
        state, right, scale = _solved(line, terms, StateForm.INITIAL)
        if right or is_timed(constant / scale):
            raise line.error("an initial value must be a constant")
        if state in self.start:
            raise line.error(f"{state} has two initial values")
        if law := next(iter(terms)).begins:
            self.begun[state] = law
        self.start[state] = _divided(constant, scale)

    def _add_equation(self, line: Snippet, state: str, right: dict[StateTerm, Expr]) -> None:
        if age := self.scope.ages.get(state):
            slope = right.pop(StateTerm(state, StateForm.AGE_DERIVATIVE, None), ZERO)
            needs = f"so its equation needs (d/dt %s d/d{age}) {state}({age},t)"
            if self.is_remaining and not is_zero(slope - 1):
                raise line.error(
                    f"a density begins the time that remains in {state}, {needs % '-'}"
                )
            if not self.is_remaining and not is_zero(slope + 1):
                hint = (
                    f"If {age} is the time that remains, what enters has a density: P0(t) b({age})."
                )
                raise line.error(f"{state} has an age, {needs % '+'}", hint)
        self.rows.append(Row(state, StateForm.TIME_DERIVATIVE, right, line))


def _solved(
    line: Snippet, terms: dict[StateTerm, Expr], form: StateForm
) -> tuple[str, dict[StateTerm, Expr], Expr]:
    """The state whose term has this form, what that term equals, and the divisor that it took."""
    lead, *others = (term for term in terms if term.form == form)
    # Chained boundary values stay on the right side, where the check of conservation finds them.
    if others and form != StateForm.BOUNDARY:
        cause = f"one equation cannot determine both {lead.state} and {others[0].state}"
        raise line.error(cause, "Give each its own line.")
    scale = negated(terms[lead])
    right = {
        term: _divided(c, scale) if isinstance(scale, Num) else shortest(c / scale)
        for term, c in terms.items()
        if term != lead
    }
    return lead.state, right, scale


def _divided(value: Expr, scale: Expr) -> Expr:
    return negated(value) / -scale if looks_negative(scale) else value / scale
