"""The [differential] equations of a model, read as the states and transitions that they describe."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from derive.errors import NotApplicableError, TooLargeError, did_you_mean
from derive.language.expressions.scope import AGES, Names
from derive.language.models.balance import balanced_states, is_steady, with_time
from derive.language.models.calendar_rates import SPELL_OUT
from derive.language.models.conserving import build_diagram
from derive.language.models.diagram import check_start
from derive.language.models.differences import counted_in_t, stationary_as_steps, without_rounding
from derive.language.models.hazard_expressions import with_hazard_names
from derive.language.models.linear_equations import IrregularTerm, LinearEquations, Row
from derive.language.models.missing_flows import lost_flows, redundant_equation
from derive.language.models.remaining_time import in_the_age
from derive.language.models.state_equations import Statements
from derive.language.models.state_terms import StateForm, StateScope
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet, statements
from derive.language.text.spelling import declared, is_name
from derive.language.text.toml_file import Value, required
from derive.model.expression import ONE, add, looks_negative, negated
from derive.model.graphs import closed_classes
from derive.model.letters import LETTER, NAME, NAME_CHARACTER
from derive.model.records import LawDeclaration, Parameter
from derive.model.systems import Diagram, Notation, Transition

_QUOTIENT = re.compile(rf"\bd\s*({NAME_CHARACTER}+\s*\([^()]{{1,20}}\))\s*/\s*d([txyzu])\b")
_APPLIED = re.compile(rf"({NAME})\s*'?\s*[(\[{{]\s*(?:([xyzu0])\s*,\s*)?t\s*[)\]}}]")
_STEPPED = re.compile(rf"({NAME})\s*'?\s*[(\[{{]\s*(?:([xyzu0])\s*,\s*)?t[\s\d+-]*[)\]}}]")


def read_differential(
    section: Value,
    parameters: Mapping[str, Parameter],
    laws: Mapping[str, LawDeclaration],
    as_printed: bool = False,
) -> Diagram:
    return diagram_of(read_equations(section, parameters, laws), laws, as_printed)


def read_differences(
    section: Value,
    parameters: Mapping[str, Parameter],
    laws: Mapping[str, LawDeclaration],
    warnings: list[str],
    as_printed: bool = False,
) -> Diagram:
    """Equations in discrete time, as the diagram of their probabilities per step."""
    diagram = diagram_of(read_equations(section, parameters, laws, warnings), laws, as_printed)
    if diagram.notation.has_rates:
        return diagram
    # Solved balance equations give only ratios, which may be over 1. One scale keeps the long run.
    scale = 1 + add(*(move.weight for move in diagram.transitions))
    moves = (replace(move, weight=move.weight / scale) for move in diagram.transitions)
    return replace(diagram, transitions=tuple(moves))


def with_derivatives_first(text: Snippet) -> Snippet:
    """The text with dP(t)/dt as d/dt P(t)."""
    return text.sub(_QUOTIENT, lambda match: f"d/d{match[2]} {match[1]}")


def diagram_of(
    equations: LinearEquations, laws: Mapping[str, LawDeclaration], as_printed: bool
) -> Diagram:
    # Balance equations that do not conserve probability contradict their normalising condition.
    is_timed = not equations.notation.is_steady
    diagram = build_diagram(equations, laws, as_printed and is_timed, offer=is_timed)
    return replace(diagram, notation=equations.notation)


def read_equations(
    section: Value,
    parameters: Mapping[str, Parameter],
    laws: Mapping[str, LawDeclaration],
    step_warnings: list[str] | None = None,
) -> LinearEquations:
    """Time is discrete if there is a list for the warnings that only difference equations give."""
    fields = section.table(("equations", "lost"))
    block = required(fields, "equations", section)
    text = with_derivatives_first(with_hazard_names(block.snippet(), laws))
    scope = StateScope(parameters, laws)
    scope.is_discrete = step_warnings is not None
    if scope.is_discrete:
        text = counted_in_t(text, parameters)
    found = Statements(scope, is_steady(text))
    if found.is_steady:
        text = with_time(text, scope)
    mentions = find_states(text, scope)
    if not mentions:
        raise block.error(
            "there are no equations", "Write one a line: p0'(t) = -lambda p0(t) + mu p1(t)"
        )
    lines = statements(text)
    found.read(stationary_as_steps(lines) if scope.is_discrete and found.is_steady else lines)
    if step_warnings is not None and "lost" not in fields and len(found.rows) == len(mentions):
        found.rows = without_rounding(found.rows, step_warnings)
    unaged = [state for state in mentions if state not in scope.ages]
    balances, has_rates = balanced_states(found.balances, unaged)
    found.rows[:0] = balances
    return assembled(found, mentions, fields, has_rates)


def assembled(
    found: Statements, mentions: Mapping[str, Snippet], fields: Mapping[str, Value], has_rates: bool
) -> LinearEquations:
    """The rows as flows between states, with what `lost` or a normalising condition implies."""
    scope, rows, block = found.scope, found.rows, fields["equations"]
    equations = LinearEquations(ages=scope.ages, is_discrete=scope.is_discrete)
    for row in in_the_age(rows, set(scope.ages), found.begun) if found.is_remaining else rows:
        _add_row(row, scope, equations)
    if found.normalising:
        _add_redundant(found.normalising, list(mentions), scope, equations)
    if "lost" in fields:
        _add_lost(fields["lost"], found, equations)
    for state, mention in mentions.items():
        if state not in equations.equations:
            hint = did_you_mean(state, [*equations.equations, *scope.law_functions])
            absorbing = f'A state that only absorbs needs its equation too, or lost = "{state}".'
            if found.is_steady:
                absorbing = "Only one equation may be left out, and of a state with no age."
            raise mention.error(
                f"the state {state} has no equation", f"{hint} {absorbing}" if hint else absorbing
            )
    equations.states = _in_order(list(equations.equations), mentions)
    has_start = bool(found.start) or not found.is_steady
    equations.notation = Notation(not has_start, found.is_remaining, has_start, has_rates)
    if not has_start:
        equations.start = {_recurrent_state(equations, block): ONE}
    elif has_rates:
        hint = f"Give initial values, as in {next(iter(equations.equations))}(0) = 1."
        equations.start = check_start(found.start, block.location(), hint)
    else:
        cause = "these balance equations do not show the rates, so they can have no initial values"
        raise block.error(cause, "Leave those out, or write the equations in t.")
    return equations


def _in_order(states: list[str], mentioned: Mapping[str, Snippet]) -> tuple[str, ...]:
    """By number if they have numbers, and with a state that no equation mentions last."""
    written = [state for state in states if state in mentioned]
    if all(re.fullmatch(rf"{LETTER}+_?[0-9]+", state) for state in written):
        written.sort(key=lambda state: int(re.sub(r"\D", "", state)))
    return (*written, *(state for state in states if state not in mentioned))


def _recurrent_state(equations: LinearEquations, block: Value) -> str:
    """A stand-in for the start, where every start has the same long run."""
    links = Diagram(equations.states, {}, tuple(equations.transitions)).links()
    first, *others = closed_classes(links)
    if others:
        raise (
            block.raw()
            .strip()
            .error(
                f"these equations have many solutions: {first[0]} and {others[0][0]} never lead "
                "to each other, so the long run depends on the start",
                "Write the equations in t, with their initial values.",
                kind=NotApplicableError,
            )
        )
    # The start has every clock at age 0, so it must be a state that can be entered so.
    fresh = [s for s in equations.states if s not in equations.ages or s in equations.boundaries]
    return next((state for state in fresh if state in first), equations.states[0])


def _add_redundant(
    line: Snippet, states: list[str], scope: StateScope, equations: LinearEquations
) -> None:
    """Supply the one equation or boundary condition that the normalising condition replaces."""
    missing = [state for state in states if state not in equations.equations]
    entered = {move.target for move in equations.transitions} | equations.boundaries
    unentered = [state for state in scope.ages if state not in entered]
    if len(missing) == 1 and missing[0] not in scope.ages:
        right = redundant_equation(equations, missing[0])
        _add_row(Row(missing[0], StateForm.TIME_DERIVATIVE, right, line), scope, equations)
    elif not missing and len(unentered) == 1:
        row = Row(unentered[0], StateForm.BOUNDARY, lost_flows(equations), line)
        _add_row(row, scope, equations)


def _add_lost(value: Value, found: Statements, equations: LinearEquations) -> None:
    """Give the state that `lost` names all that the equations lose."""
    name, scope = declared(value.string()), found.scope
    if found.is_steady:
        raise value.error("balance equations cannot lose probability", "Write them in t.")
    if not is_name(name) or (scope.knows(name) and name not in scope.states):
        raise value.error(f"'{name[:60]}' cannot name a state", 'Give a new name, as in "Failed".')
    state = name
    if name in scope.states:
        state = scope.states[name]
    if state in equations.equations or state in scope.ages:
        cause = f"{state} has an equation or an age, so it cannot take what is lost"
        raise value.error(cause, 'Give a new name, as in "Failed".')
    row = Row(state, StateForm.TIME_DERIVATIVE, lost_flows(equations), value.raw())
    _add_row(row, scope, equations)


def find_states(text: Snippet, scope: StateScope) -> dict[str, Snippet]:
    """Every undeclared name that is applied to t is a state. Gives the first mention of each."""
    mentions: dict[str, Snippet] = {}
    states: Names[str] = scope.states
    for match in (_STEPPED if scope.is_discrete else _APPLIED).finditer(text.text):
        name, age = match.groups()
        if scope.has_function(name) and name not in states:
            continue
        if name in scope.parameters:
            cause = f"{name} is a parameter, so it can be neither a state nor a function of t"
            raise text.error(cause, SPELL_OUT, match.start())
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


def _add_row(row: Row, scope: StateScope, equations: LinearEquations) -> None:
    state, line = row.state, row.line
    if row.form == StateForm.BOUNDARY:
        if state not in scope.ages:
            raise line.error(f"{state} has a boundary condition but no age")
        if state in equations.boundaries:
            raise line.error(f"{state} has two boundary conditions")
        equations.boundaries.add(state)
    elif state in equations.equations:
        first = equations.equations[state].location()
        raise line.error(f"{state} has two equations", f"The first is at {first}.")
    else:
        equations.equations[state] = line
        equations.outflow[state] = {}
    equations.rows.append(row)
    _add_flows(row, scope, equations)


def _add_flows(row: Row, scope: StateScope, equations: LinearEquations) -> None:
    """Record the right side of a state's equation or boundary condition as flows in and out."""
    state, form, right, line = row
    aged = form == StateForm.TIME_DERIVATIVE and state in scope.ages
    for term, weight in right.items():
        if term.form != (StateForm.DENSITY if aged else StateForm.TOTAL):
            hint = f"Terms of an equation in an age are functions of that age; others belong in {state}(0,t)."
            outside = f"Integrate over the age: int({term.state}(x,t), x)."
            error = line.error(
                f"{term.state} cannot appear in this form here", hint if aged else outside
            )
            equations.irregular.append(IrregularTerm(row, term, weight, error))
            continue
        if form == StateForm.TIME_DERIVATIVE and term.state == state:
            equations.outflow[state][term.clock] = negated(weight)
            continue
        restart = frozenset(scope.laws) if form == StateForm.BOUNDARY else frozenset()
        move = Transition(term.state, state, weight, term.clock, restart, line.location())
        if looks_negative(weight):
            error = line.error(
                f"the flow from {term.state} into {state} is negative: {weight!r}",
                "Check its sign.",
            )
            equations.irregular.append(IrregularTerm(row, term, weight, error))
            continue
        equations.transitions.append(move)
        if aged:
            equations.carried.append((move, line))
