"""Difference equations, read as the differential ones of the generator P - I."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

from derive.algebra.identity import shortest
from derive.errors import DeriveError
from derive.language.models.linear_equations import Row
from derive.language.models.state_terms import StateForm, StateTerm
from derive.language.models.step_diagrams import as_steps
from derive.language.text.snippets import Snippet
from derive.model.expression import ZERO, Expr, Num, negated
from derive.model.letters import NAME, NAME_START
from derive.model.systems import Diagram, Transition

USAGE = "Write P0(t+1) = (1 - p) P0(t) + r P1(t)."
_STEPS = {StateForm.PREVIOUS: -1, StateForm.TOTAL: 0, StateForm.NEXT: 1}
_COUNTED = re.compile(r"\w *\( *([nkm]) *[+-] *1 *\)")
_ALONE = re.compile(rf"\s*({NAME})\(t\)(?=\s*=)")


def counted_in_t(text: Snippet, parameters: Collection[str]) -> Snippet:
    """The text with P(t+1) for P(n+1), where n, k or m counts the steps."""
    match = _COUNTED.search(text.text)
    if not match or match[1] in parameters or re.search(r"\bt\b", text.text):
        return text
    return text.sub(re.compile(rf"(?<=\()( *){match[1]}\b"), lambda found: f"{found[1]}t")


def stationary_as_steps(lines: Sequence[Snippet]) -> list[Snippet]:
    """Balance equations P0 = (1 - p) P0 + r P1 with their left sides a step later.

    Unless some state is on both sides, they may be solved forms, which do not show the steps.
    """
    heads = [_ALONE.match(line.text) for line in lines]
    if not any(
        head and re.search(rf"{NAME_START}{re.escape(head[1])}\(t\)", line.text[head.end() :])
        for line, head in zip(lines, heads, strict=True)
    ):
        return list(lines)
    return [
        line[: head.end() - 1] + "+1" + line[head.end() - 1 :] if head else line
        for line, head in zip(lines, heads, strict=True)
    ]


def is_step(terms: Collection[StateTerm]) -> bool:
    return any(term.form in (StateForm.NEXT, StateForm.PREVIOUS) for term in terms)


def step_row(line: Snippet, terms: dict[StateTerm, Expr]) -> Row:
    """The change P(t+1) - P(t) of the one state that an equation has at its later step."""
    steps = {term: _STEPS[term.form] for term in terms}
    last = max(steps.values())
    lead, *others = (term for term in terms if steps[term] == last)
    if last - min(steps.values()) > 1:
        hint = "Add a state that remembers the step before."
        raise line.error("an equation may join only two steps in a row", hint)
    if others:
        cause = f"one equation cannot determine both {lead.state} and {others[0].state}"
        raise line.error(cause, f"Give each its own line. {USAGE}")
    own = lead._replace(form=StateForm.TOTAL)
    right = {
        term._replace(form=StateForm.TOTAL): shortest(
            negated(c) if terms[lead] == Num(1) else -c / terms[lead]
        )
        for term, c in terms.items()
        if term != lead
    }
    right[own] = negated(shortest(1 + negated(right.get(own, ZERO))))
    right = {term: c for term, c in right.items() if c != ZERO}
    return Row(lead.state, StateForm.TIME_DERIVATIVE, right, line)


def without_rounding(rows: list[Row], warnings: list[str]) -> list[Row]:
    """The rows, mended where the coefficients of a state miss 1 by rounding, as a matrix is."""
    mended = {row.state: row._replace(right=dict(row.right)) for row in rows}
    if len(mended) < len(rows):
        return rows
    arrows: dict[str, list[Transition]] = {}
    for state, _, right, line in rows:
        stay = 1 + right.get(StateTerm(state, StateForm.TOTAL, None), ZERO)
        own = Transition(state, state, stay, location=line.location())
        arrows.setdefault(state, []).append(own)
        for term in (term for term in right if term.state != state):
            arrows.setdefault(term.state, []).insert(0, Transition(term.state, state, right[term]))
    for state, moves in arrows.items():
        if all(isinstance(move.weight, Num) for move in moves):
            # A larger gap is reported later, with the change that mends it.
            with suppress(DeriveError):
                for move in as_steps(Diagram((), {}, tuple(moves)), warnings).transitions:
                    term = StateTerm(state, StateForm.TOTAL, None)
                    mended[move.target].right[term] = move.weight - int(move.target == state)
    return list(mended.values())
