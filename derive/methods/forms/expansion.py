"""A measure as one fraction in lowest terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, assert_never

from derive.algebra.fraction_free import BOTTOM, TOP, quotient
from derive.algebra.identity import prepare, reduced
from derive.algebra.rational import DEFAULT_BUDGET, Budget, Field, Ratio
from derive.algebra.rewrite_rules import tidied
from derive.errors import TooLargeError
from derive.methods.derivation import Derivation
from derive.methods.limits.long_run import long_run
from derive.methods.preparation.as_printed import is_as_printed
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Call,
    Expr,
    Integral,
    NamedPassage,
    S,
    Sym,
    Term,
)
from derive.model.graphs import closed_classes, reachable
from derive.model.operators import (
    Accumulated,
    Average,
    Decay,
    Deviation,
    Laplace,
    Moment,
    SolverQuestion,
    Variance,
)
from derive.model.printing import reading_length, written_length
from derive.model.traversal import nodes, size, steps, substitute
from derive.runtime.core.graphs import reversed_links

# A reduced fraction is looked for unasked only where that is sure to be quick.
QUICK = Budget(terms=400, seconds=None)
_MOST_NODES_TO_REDUCE = 30
_MOST_STEPS_TO_REDUCE = 200
# A fraction with more terms is too long to replace the steps, so no form of it is sought.
_MOST_TERMS_TO_ARRANGE = 40


@dataclass(frozen=True)
class Expansion:
    """`ratio` is None for an infinite mean time. `growth` is as in a `Result`.

    The limit has this form where each of `conditions` is positive.
    """

    field: Field
    ratio: Ratio | None
    growth: int
    conditions: tuple[Expr, ...] = ()

    def expression(self, tidy: bool = True) -> Expr:
        """The fraction; if `tidy`, in factors that are collected by transforms."""
        if self.ratio is None:
            return INFINITY
        if not tidy:
            return self.field.expression(self.ratio, tidy=False)
        return tidied(self.field.collected_expression(self.ratio))


class _Problem(NamedTuple):
    """The arguments of `quotient`, and a factor of its result."""

    rows: Mapping[str, Mapping[str, Expr]]
    last: str
    bottom_leaks: bool
    factor: Expr = ONE


def _problem(derivation: Derivation, question: SolverQuestion) -> _Problem | None:
    """A question to the solver as a single quotient, unless several closed classes stand in the way."""
    if derivation.model.form == "components":
        return None
    if is_as_printed(derivation.model) and not isinstance(question, Laplace):
        return None
    at: Expr
    match question:
        case Average():
            at = ZERO
        case Laplace():
            at = S
        case Accumulated(_, discount):
            at = discount
        case Deviation() | Decay() | Moment() | Variance():
            return None
        case _:
            assert_never(question)
    assert isinstance(question.argument, Term)
    solver, term = derivation.solver_of(question.argument)
    network, rewards = solver.network(term, at), solver.technique.rewards(term, at)
    if not isinstance(question, Average):
        useful = set(reachable(reversed_links(network.flows), rewards))
        network = network.within([node for node in network.flows if node in useful])
    leaking = [node for node, out in network.exits.items() if out != ZERO]
    classes = closed_classes(network.flows, leaking)
    if isinstance(question, Average):
        if leaking or len(classes) != 1:
            return None
        rows = {
            i: {**network.flows[i], TOP: rewards.get(i, ZERO), BOTTOM: network.sojourn[i]}
            for i in classes[0]
        }
        return _Problem(rows, classes[0][0], False)
    if list(network.start.values()) != [ONE] or (at == ZERO and (classes or term.order)):
        return None
    rows = {
        i: {**row, TOP: rewards.get(i, ZERO), BOTTOM: network.exits[i] + at * network.sojourn[i]}
        for i, row in network.flows.items()
    }
    return _Problem(rows, next(iter(network.start)), True, at**-term.order)


def expand(derivation: Derivation, expression: Expr, budget: Budget = DEFAULT_BUDGET) -> Expansion:
    """The limit of a measure's expression, or a Laplace(...) of one, within a budget."""
    plan = long_run(derivation.model, derivation.planner.plan(expression))
    questions = [
        n
        for n in nodes(plan.value)
        if isinstance(n, SolverQuestion) and isinstance(n.argument, Term)
    ]
    inside_functions = any(
        isinstance(n, Call) and n not in questions and set(questions) & set(nodes(n))
        for n in nodes(plan.value)
    )
    problems = {
        q: problem
        for q in questions
        if not inside_functions and (problem := _problem(derivation, q))
    }
    placeholders: dict[Expr, Expr] = {
        question: Sym(f"(answer {i})") for i, question in enumerate(problems)
    }
    outer, _ = derivation.resolve(substitute(plan.value, placeholders))
    if outer == INFINITY:
        return Expansion(Field([]), None, plan.growth, derivation.limit(expression).conditions)
    entries = list(
        dict.fromkeys(
            e
            for p in problems.values()
            for row in p.rows.values()
            for e in (p.factor, *row.values())
        )
    )
    field, (outer, *prepared) = prepare(derivation.specialized([outer, *entries]), budget)
    ratios = {entry: field(value) for entry, value in zip(entries, prepared, strict=True)}
    for question, (rows, last, bottom_leaks, factor) in problems.items():
        exact = {i: {j: ratios[entry] for j, entry in row.items()} for i, row in rows.items()}
        answer = quotient(field, exact, last, bottom_leaks)
        field.known[placeholders[question]] = answer if factor == ONE else answer * ratios[factor]
    return Expansion(field, field(outer), plan.growth, derivation.assumed(expression))


def quick_expansion(derivation: Derivation, expression: Expr) -> Expansion | None:
    """The limit as one reduced fraction, if that takes little work."""
    if any(
        len(block.network.flows) > _MOST_NODES_TO_REDUCE
        for block in derivation.limit(expression).blocks
    ):
        return None
    try:
        return expand(derivation, expression, QUICK)
    except TooLargeError:
        return None


def fraction_forms(field: Field, ratio: Ratio) -> list[Expr]:
    """A short fraction collected by transforms, and nested. A long one has no forms."""
    if ratio.terms > _MOST_TERMS_TO_ARRANGE:
        return []
    return [tidied(field.collected_expression(ratio)), tidied(field.expression(ratio))]


def short_fraction(derivation: Derivation, expression: Expr, longest: int) -> Expr | None:
    """The limit as one reduced fraction, if that is quickly found and has at most `longest` symbols."""
    expansion = quick_expansion(derivation, expression)
    if expansion is None:
        return None
    field, ratio = expansion.field, expansion.ratio
    if ratio is None:
        return INFINITY
    if ratio.terms > 2 * longest:
        return None
    forms = fraction_forms(field, ratio) or [tidied(field.expression(ratio))]
    fraction = min(forms, key=written_length)
    has_integrals = any(
        isinstance(n, Integral) and (n.factors[1:] or n.factors[0].entry) for n in nodes(fraction)
    )
    return fraction if size(fraction) <= longest and not has_integrals else None


def shorter(value: Expr, keep_kernel: bool = False) -> Expr:
    """Any value as it is, or as one fraction if that is quickly found and shorter."""
    if keep_kernel and any(isinstance(named, NamedPassage) for named in steps(value)):
        return value
    try:
        fraction = reduced(value, QUICK) if len(steps(value)) < _MOST_STEPS_TO_REDUCE else value
    except TooLargeError:
        return value
    fraction = tidied(fraction)
    return fraction if reading_length(fraction) < reading_length(value) else value
