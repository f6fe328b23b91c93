"""What a ranged term, or a weighted sum of one, adds up in one pass through a stage."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

from derive.algebra.index_bounds import IndexBounds
from derive.errors import NotApplicableError
from derive.methods.forms.ranged_forms import RangedComplement, has_ranged_terms
from derive.methods.stages.matching import Range, matched, put_in
from derive.methods.stages.stage import Stage, Step
from derive.model.expression import ONE, Expr, Mul
from derive.model.operators import Sum
from derive.model.ranged import Member, member
from derive.model.ranged_terms import (
    Arrow,
    Clock,
    RangedFrequency,
    RangedLeaving,
    RangedProbability,
    RangedTerm,
    ranges_of,
)


def _found(
    term: RangedTerm, outer: Sequence[Range], subject: Member | Step, bounds: IndexBounds
) -> dict[Expr, Expr] | None:
    """The indices at which a term lists a state or a step, if it does."""
    for item, ranges in map(ranges_of, term.items):
        ends: Sequence[Expr]
        if isinstance(subject, Member):
            ends, own = [item], [subject]
        elif isinstance(item, Arrow):
            ends, own = item.args, [subject.source, subject.target]
        elif subject.clock is None:
            continue
        else:
            assert isinstance(item, Clock)
            law = item.args[0] if isinstance(item.args[0], Member) else member(item.law)
            ends, own = [law], [subject.clock if law.indices else member(subject.clock.name)]
        patterns = [end for end in ends if isinstance(end, Member)]
        if (values := matched(patterns, [*outer, *ranges], own, bounds)) is not None:
            return values
    return None


def is_listed(term: RangedTerm, state: Member, bounds: IndexBounds) -> bool:
    return _found(term, (), state, bounds) is not None


def times_in_states(stage: Stage) -> Iterator[tuple[Hashable, Expr]]:
    for state in stage.states:
        yield state.name, stage.time_in([state])


def earnings(function: Expr, stage: Stage) -> Iterator[tuple[Hashable, Expr]]:
    """The time in each state that a function lists, or the count of each step, times its weight."""
    weight: Expr = ONE
    outer: list[Range] = []
    while isinstance(function, Sum):
        outer.append((function.index, function.low, function.high))
        body = function.body
        (function,) = filter(has_ranged_terms, body.children if type(body) is Mul else [body])
        weight *= body / function
    bounds = stage.bounds

    def weighted(values: dict[Expr, Expr]) -> Expr:
        return stage.statements.with_rates(put_in(weight, values), bounds)

    is_simple = isinstance(function, RangedProbability | RangedFrequency)
    if not isinstance(function, RangedTerm) or (outer and not (is_simple and _is_single(function))):
        raise NotApplicableError("each term of a sum needs exactly one state or transition")
    if isinstance(function, RangedProbability | RangedComplement):
        for state in stage.states:
            values = _found(function, outer, state, bounds)
            if (values is None) == isinstance(function, RangedComplement):
                yield state.name, weighted(values or {}) * stage.time_in([state])
        return
    if not isinstance(function, RangedFrequency | RangedLeaving):
        raise NotApplicableError("only long-run values and mean times are found for every size")
    counted: dict[tuple[Member, Expr], list[int]] = {}
    for i, step in enumerate(stage.steps):
        if isinstance(function, RangedLeaving):
            inside = is_listed(function, step.source, bounds)
            values = {} if inside and not is_listed(function, step.target, bounds) else None
        else:
            values = _found(function, outer, step, bounds)
        if values is not None:
            counted.setdefault((step.source, weighted(values)), []).append(i)
    for (source, factor), steps in counted.items():
        yield source.name, factor * stage.count(steps)


def _is_single(term: RangedTerm) -> bool:
    return len(term.args) == 1 and not ranges_of(term.args[0])[1]
