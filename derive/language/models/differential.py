"""The [differential] equations of a model, read as the states and transitions that they describe."""

from __future__ import annotations

import re
from collections.abc import Mapping

from derive.algebra.identity import is_zero, shortest
from derive.errors import TooLargeError, did_you_mean
from derive.language.expressions.scope import AGES, Names
from derive.language.models.conserving import build_diagram
from derive.language.models.diagram import check_probability, check_start
from derive.language.models.linear_equations import IrregularTerm, LinearEquations, Row
from derive.language.models.state_terms import StateForm, StateScope, StateTerm, linear_terms
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet, statements
from derive.language.text.toml_file import Value, required
from derive.model.expression import ZERO, Expr, Num, looks_negative, negated
from derive.model.records import Diagram, LawDeclaration, Parameter, Transition

_QUOTIENT = re.compile(r"\bd\s*(\w+\s*\([^()]{1,20}\))\s*/\s*d([txyzu])\b")
_APPLIED = re.compile(r"([A-Za-z]\w*)\s*'?\s*[(\[{]\s*(?:([xyzu0])\s*,\s*)?t\s*[)\]}]")


def read_differential(
    section: Value, parameters: Mapping[str, Parameter], laws: Mapping[str, LawDeclaration]
) -> Diagram:
    return build_diagram(read_equations(section, parameters, laws), laws)


def read_equations(
    section: Value, parameters: Mapping[str, Parameter], laws: Mapping[str, LawDeclaration]
) -> LinearEquations:
    block = required(section.table(("equations",)), "equations", section)
    text = block.snippet().sub(_QUOTIENT, lambda m: f"d/d{m[2]} {m[1]}")
    scope = StateScope(parameters, laws)
    mentions = _find_states(text, scope)
    if not mentions:
        raise block.error(
            "there are no equations", "Write one a line: p0'(t) = -lambda p0(t) + mu p1(t)"
        )
    balance = LinearEquations()
    for line in statements(text):
        _read_statement(line, scope, balance)
    for state, mention in mentions.items():
        if state not in balance.equations:
            hint = did_you_mean(state, [*balance.equations, *scope.law_functions])
            absorbing = "A state that only absorbs needs its equation too."
            raise mention.error(
                f"the state {state} has no equation", f"{hint} {absorbing}" if hint else absorbing
            )
    first = next(iter(balance.equations))
    balance.start = check_start(
        balance.start, block.location(), f"Give initial values, as in {first}(0) = 1."
    )
    states = tuple(balance.equations)
    if all(re.fullmatch(r"[A-Za-z]+_?\d+", state) for state in states):
        states = tuple(sorted(states, key=lambda state: int(re.sub(r"\D", "", state))))
    balance.states, balance.ages = states, scope.ages
    return balance


def _find_states(text: Snippet, scope: StateScope) -> dict[str, Snippet]:
    """Every undeclared name that is applied to t is a state. Gives the first mention of each."""
    mentions: dict[str, Snippet] = {}
    states: Names[str] = scope.states
    for match in _APPLIED.finditer(text.text):
        name, age = match.groups()
        if scope.has_function(name) and name not in states:
            continue
        if name in scope.parameters:
            cause = f"{name} is a parameter, so it can be neither a state nor a function of t"
            raise text.error(cause, "Rates are constant, or hazards of an age.", match.start())
        if name not in states:
            states[name] = name
            mentions[name] = text[match.start() :]
        if age in AGES:
            if age in scope.parameters:
                raise text.error(
                    f"{age} is an age variable here, so no parameter may be named so",
                    at=match.start(2),
                )
            scope.ages.setdefault(states[name], age)
        if len(states) > input_limits.STATES:
            raise text.error(
                f"a model may have at most {input_limits.STATES:,} states", kind=TooLargeError
            )
    scope.variables = ("t", *(age for age in AGES if age not in scope.parameters))
    return mentions


def _read_statement(line: Snippet, scope: StateScope, balance: LinearEquations) -> None:
    """Read an initial value, a differential equation or a boundary condition."""
    terms, constant = linear_terms(line, scope)
    for form in (StateForm.INITIAL, StateForm.TIME_DERIVATIVE, StateForm.BOUNDARY):
        leads = [term for term in terms if term.form == form]
        if len(leads) > 1:
            names = " and ".join(term.state for term in leads[:2])
            raise line.error(
                f"one equation cannot determine both {names}", "Give each its own line."
            )
        if leads:
            break
    else:
        raise line.error(
            "this has no derivative in t, and is no boundary condition or initial value"
        )
    state, scale = leads[0].state, negated(terms.pop(leads[0]))
    right = {
        term: shortest(c / scale) if not isinstance(scale, Num) else _divided(c, scale)
        for term, c in terms.items()
    }
    if form == StateForm.INITIAL:
        if right:
            raise line.error("an initial value must be a constant")
        if state in balance.start:
            raise line.error(f"{state} has two initial values")
        balance.start[state] = _divided(constant, scale)
        return
    if constant != ZERO:
        hint = "Every term is a rate times the probability of a state."
        raise line.error(f"the term {negated(constant)!r} creates probability from no state", hint)
    if form == StateForm.BOUNDARY:
        if state not in scope.ages or state in balance.boundaries:
            fault = (
                "two boundary conditions"
                if state in scope.ages
                else "a boundary condition but no age"
            )
            raise line.error(f"{state} has {fault}")
        balance.boundaries.add(state)
    elif state in balance.equations:
        raise line.error(
            f"{state} has two equations", f"The first is at {balance.equations[state].location()}."
        )
    else:
        balance.equations[state] = line
        balance.outflow[state] = {}
    _read_flows(line, state, form, right, scope, balance)


def _read_flows(
    line: Snippet,
    state: str,
    form: StateForm,
    right: dict[StateTerm, Expr],
    scope: StateScope,
    balance: LinearEquations,
) -> None:
    """Record the right side of a state's equation or boundary condition as flows in and out."""
    aged = form == StateForm.TIME_DERIVATIVE and state in scope.ages
    if aged and not is_zero(right.pop(StateTerm(state, StateForm.AGE_DERIVATIVE, None), ZERO) + 1):
        age = scope.ages[state]
        raise line.error(
            f"{state} has an age, so its equation needs (d/dt + d/d{age}) {state}({age},t)"
        )
    row = Row(state, form, right, line)
    balance.rows.append(row)
    for term, weight in right.items():
        if term.form != (StateForm.DENSITY if aged else StateForm.TOTAL):
            hint = f"Terms of an equation in an age are functions of that age; others belong in {state}(0,t)."
            outside = f"Integrate over the age: int({term.state}(x,t), x)."
            error = line.error(
                f"{term.state} cannot appear in this form here", hint if aged else outside
            )
            balance.irregular.append(IrregularTerm(row, term, weight, error))
            continue
        if form == StateForm.TIME_DERIVATIVE and term.state == state:
            balance.outflow[state][term.clock] = negated(weight)
            continue
        restart = frozenset(scope.laws) if form == StateForm.BOUNDARY else frozenset()
        move = Transition(term.state, state, weight, term.clock, restart, line.location())
        if looks_negative(weight):
            error = line.error(
                f"the flow from {term.state} into {state} is negative: {weight!r}",
                "Check its sign.",
            )
            balance.irregular.append(IrregularTerm(row, term, weight, error))
            continue
        if term.clock:
            check_probability(weight, move.location)
        balance.transitions.append(move)
        if aged:
            balance.carried.append((move, line))


def _divided(value: Expr, scale: Expr) -> Expr:
    return negated(value) / -scale if looks_negative(scale) else value / scale
