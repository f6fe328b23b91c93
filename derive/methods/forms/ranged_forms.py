"""Measures of a ranged model, planned once for every size.

Each ranged term, and each weighted sum of them, is one function of time whatever the sizes are.
A plain term stands in for it, so that the planner and the limits can work as on any model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.errors import NotApplicableError
from derive.methods.forms.compiled_forms import LongRunForms
from derive.methods.limits.long_run import Cases, LongRun
from derive.methods.limits.periodicity import must_settle
from derive.model.expression import (
    INFINITY,
    ONE,
    Add,
    Expr,
    Mul,
    Named,
    Sym,
    T,
    mul,
    negated,
)
from derive.model.operators import Iterated, Sum
from derive.model.ranged_terms import RangedProbability, RangedReliability, RangedTerm, StandIn
from derive.model.records import ModelRecord
from derive.model.systems import Diagram, Transition
from derive.model.traversal import inline, nodes, rewrite


class RangedComplement(RangedTerm):
    """The probability of being in none of the states."""

    spelling = "complement"


def has_ranged_terms(value: Expr) -> bool:
    return any(isinstance(node, RangedTerm) for node in nodes(value))


def with_stand_ins(measures: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The measures in stand-ins, and what each number stands for.

    That is a ranged term, or a Sum of a constant weight times one, or times such a Sum.
    """
    numbers: dict[Expr, int] = {}

    def replaced(node: Expr) -> Expr:
        if isinstance(node, Named):
            return node.redefine(replaced(node.definition))
        if not has_ranged_terms(node):
            return node
        if isinstance(node, RangedTerm | Sum):
            return StandIn((numbers.setdefault(node, len(numbers)),))
        return node.rebuild([replaced(child) for child in node.children])

    return [replaced(rewrite(measure, _separated)) for measure in measures], list(numbers)


def stand_in_model(model: ModelRecord, functions: Sequence[Expr]) -> ModelRecord:
    """A model in which the stand-ins are unrelated, and only those of reliabilities tend to 0."""
    moves = [
        Transition("new" if isinstance(function, RangedReliability) else "a", "b", Sym(f"rate {i}"))
        for i, function in enumerate(functions)
    ]
    for source, target in (("new", "a"), ("a", "b"), ("b", "a")):
        moves.append(Transition(source, target, Sym(f"{source} to {target}")))
    system = Diagram(("new", "a", "b"), {"new": ONE}, tuple(moves))
    return replace(model, system=system, measures={}, ranged=None, sizes={})


def stand_in_forms(model: ModelRecord, planned: Expr, has_laws: bool) -> LongRunForms | None:
    """The limit of a measure in stand-ins, with no closed form. None if it grows without bound."""
    cases = Cases(model, planned)
    if cases.generic().growth:
        return None
    first = cases.after(())
    settling = must_settle(model, planned) if has_laws or model.is_discrete else []
    numerical = first.value if isinstance(first, LongRun) else cases
    return LongRunForms(planned, None, None, numerical, settling)


def _separated(node: Expr) -> Expr | None:
    """A rule that leaves each sum with one weighted term, and subtracts no probability from 1."""
    if isinstance(node, Add) and len(node.terms) == 2 and ONE in node.terms:
        other = inline(negated(node - 1))
        return RangedComplement(*other.args) if isinstance(other, RangedProbability) else None
    if not isinstance(node, Iterated) or not has_ranged_terms(node.body):
        return None
    refusal = NotApplicableError("a sum or product over members is not a finite weighted sum")
    if not isinstance(node, Sum) or node.high == INFINITY:
        raise refusal

    def is_function(part: Expr) -> bool:
        return not isinstance(part, Add | Mul) and (has_ranged_terms(part) or T in nodes(part))

    try:
        form = collect(node.body, is_function)
    except NotPolynomialError:
        raise refusal from None
    parts = []
    for key, weight in form.items():
        moving = [factor for factor in factors_of(key) if _varies_with(factor, node.index)]
        if len(moving) > 1 or not all(map(_can_be_weighted, moving)):
            raise refusal
        parts.append(key / mul(*moving) * Sum(weight * mul(*moving), *node.args[1:]))
    return node.combined(parts)


def _varies_with(value: Expr, index: Expr) -> bool:
    """Another measure, or an inner sum, may have an index of the same name that is its own."""
    if isinstance(value, Named):
        return False
    if isinstance(value, Iterated) and value.index == index:
        return _varies_with(value.low, index) or _varies_with(value.high, index)
    return value == index or any(_varies_with(child, index) for child in value.children)


def _can_be_weighted(function: Expr) -> bool:
    is_ranged = isinstance(function, RangedTerm | Sum) and has_ranged_terms(function)
    return is_ranged and not isinstance(function, RangedReliability)
