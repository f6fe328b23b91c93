"""Rates in t: where they may stand, and the warning that goes with them."""

from __future__ import annotations

import re
from dataclasses import replace

from derive.errors import DeriveError, NotApplicableError
from derive.language.expressions.scope import Scope
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import GLUE
from derive.model.expression import Add, Expr, Integral, Mul, T, add
from derive.model.letters import NAME, NAME_START
from derive.model.operators import Binomial, Cdf, Density, Factorial, Hazard, Iterated, Survival
from derive.model.records import ModelRecord
from derive.model.timing import is_timed
from derive.model.traversal import nodes, rewrite

NOT_AN_AGE = (
    "t is the time since the start, not a unit's age, so a repair does not renew the unit; "
    "for an age, declare a law. Rates in t give values over time, and have no Laplace transform"
)
SPELL_OUT = (
    'Write the function out, as in a + b t, or declare a law, G = { hazard = "h", default = '
    '"weibull(2, 10)" }, and write h(t). For the hazard of an age, write h(x) P1(x,t), or '
    "'A -> B : G' under [diagram]."
)
_NOT_OF_TIME = Binomial, Factorial, Integral, Iterated
_OF_TIME = re.compile(rf"{NAME_START}({NAME}){GLUE}?[(\[{{] *t *[)\]}}]")


def refuse_parameters_of_time(text: Snippet, scope: Scope) -> None:
    """lambda(t) would be read as lambda times t, which is never what it means."""
    for match in _OF_TIME.finditer(text.text):
        if match[1] in scope.parameters and not scope.has_function(match[1]):
            cause = f"{match[1]} is a constant, so {match[1]}(t) is no function of t"
            raise text.error(cause, SPELL_OUT, match.start())


def as_hazard(node: Expr) -> Expr | None:
    """A rewriting rule: g(x) / Gbar(x) and g(x) / (1 - G(x)) become the hazard of G."""
    if isinstance(node, Add) and isinstance(cdf := add(*(-t for t in node.terms), 1), Cdf):
        return Survival(*cdf.args)
    for base, n in node.powers if isinstance(node, Mul) else ():
        if isinstance(base, Survival) and n == -1:
            density = Density(*base.args)
            if density in node.children:
                return node * base / density * Hazard(*base.args)
    return None


def read_rate(text: Snippet, scope: Scope) -> Expr:
    """An expression that may have t, and the functions of laws at t."""
    refuse_parameters_of_time(text, scope)
    outer, scope.variables = scope.variables, (*scope.variables, "t")
    read_rates, scope.reads_rates = scope.reads_rates, True
    try:
        rate = scope.read(text)
    finally:
        scope.variables, scope.reads_rates = outer, read_rates
    return rewrite(rate, as_hazard) if any(isinstance(n, Density) for n in nodes(rate)) else rate


def with_calendar_checked(model: ModelRecord, is_infinite: bool = False) -> ModelRecord:
    """The model with its warning if it has rates in t, unless it is of a kind that cannot."""
    if not model.follows_calendar:
        return model
    diagram = model.system.as_diagram()
    timed = [move for move in diagram.transitions if move.weight in diagram.timed_rates]
    place = timed[0].location
    if model.is_discrete:
        raise NotApplicableError("in discrete time, a probability may not depend on t", place)
    if diagram.remainder:
        raise NotApplicableError(
            "equations with rates in t are solved only if they conserve probability",
            place,
            "Leave out --as-printed to see how they can be mended.",
        )
    if diagram.notation.is_steady:
        cause = "balance equations are those of a steady state, so their rates may not depend on t"
        raise DeriveError(cause, place, "Write the equations in t, with their initial values.")
    if is_infinite:
        raise NotApplicableError(
            "rates in t are solved only for finitely many states",
            place,
            "End the ranges at a parameter, as in 0 <= n < N.",
        )
    for move in timed:
        if any(isinstance(part, _NOT_OF_TIME) and T in nodes(part) for part in nodes(move.weight)):
            raise NotApplicableError(
                "in a rate, t may not stand in a transform, a factorial or a binomial, or in a sum "
                "or product whose limits are parameters",
                move.location,
                "Use arithmetic, exp, log, sin, cos, min, max, abs, and a law's h(t) or G(t).",
            )
        if move.clock:
            cause = f"the probability of a branch of {move.clock} may not depend on t"
            raise DeriveError(cause, move.location, "Only a rate may.")
    if any(map(is_timed, diagram.start.values())):
        raise DeriveError("an initial value may not depend on t", place)
    warning = f"{place}: {NOT_AN_AGE}" if place else NOT_AN_AGE
    return replace(model, warnings=(*model.warnings, warning))
