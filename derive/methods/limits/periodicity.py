"""Where a limit needs the system to settle, and which laws can keep it from settling.

An Abel limit is an average over time. It passes through sums, but through products and functions
only if their terms have ordinary limits. Those of a periodic system have none.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import assert_never

from derive.errors import DeriveError, NotApplicableError
from derive.language.models.unrolled_measures import MeasureUnroller
from derive.laws import is_discrete, may_be_discrete, may_start_late
from derive.laws.whole import is_aperiodic
from derive.methods.limits.long_run import long_run, persists
from derive.methods.limits.step_periodicity import is_periodic_as_written
from derive.methods.preparation.planning import Planner, is_timed, linear_form
from derive.methods.preparation.refusals import excursions_of, periods_of
from derive.methods.preparation.solver_inputs import solved_apart, terms_in
from derive.model.expression import ONE, STEP_KINDS, Add, Expr, FactorKind, Mul, Named, Term
from derive.model.operators import Deviation, Total
from derive.model.ranged_terms import RangedTerm
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import Components, Diagram, Renewal
from derive.model.traversal import nodes
from derive.runtime.components.first_failure import bearing_on
from derive.runtime.core.periodicity import (
    CYCLING,
    Departure,
    periodic_departures,
)


def must_settle(model: ModelRecord, planned: Expr) -> list[Term]:
    """The terms that could oscillate, and in which a planned measure is not linear."""
    found: dict[Term, None] = {}

    def oscillating(node: Expr) -> list[Term]:
        if isinstance(node, Term):
            # With absorbing states, a term is monotone.
            return [node.with_order(0)] if node.order <= 0 and not node.absorbing else []
        if not is_timed(node) or isinstance(node, Total):
            return []
        if isinstance(node, Named):
            return oscillating(node.definition)
        parts = {child: terms for child in node.children if (terms := oscillating(child))}
        terms = list(dict.fromkeys(term for part in parts.values() for term in part))
        is_linear = isinstance(node, Add) or (
            isinstance(node, Mul) and [n for base, n in node.powers if base in parts] == [1]
        )
        found.update(dict.fromkeys(() if is_linear else terms))
        return terms

    oscillating(planned)
    found.update(dict.fromkeys(_deviating(model, planned)))
    return [term for term in found if persists(model, term)]


def _deviating(model: ModelRecord, planned: Expr) -> list[Term]:
    """The terms X for which the limit is nonlinear in total(X) - t Average(X), which can oscillate."""
    if not any(isinstance(n, Term) and n.order > 0 for n in nodes(planned)):
        return []
    form = linear_form(planned)
    if form is not None and all(not key.children for key in form):
        return []
    try:
        value = long_run(model, planned).value
    except NotApplicableError:
        return []
    calls = [n for n in nodes(value) if isinstance(n, Deviation)]
    return [term for call in calls for term in call.args if isinstance(term, Term)]


def periodic_refusal() -> NotApplicableError:
    return NotApplicableError(f"{CYCLING}; its values at given times can still be found")


def require_settling_levels(model: ModelRecord, measure: Expr) -> None:
    """Refuse a measure in ranged terms, unless it is linear, if its chain is periodic in steps."""
    if not model.is_discrete or isinstance(measure, RangedTerm) or not is_timed(measure):
        return
    assert model.ranged is not None
    try:
        unrolled = MeasureUnroller(model.ranged, model.system, model.sizes)(measure)
        is_linear = not must_settle(model, Planner(model).plan(unrolled))
    except DeriveError:
        is_linear = False
    if not is_linear and is_periodic_as_written(model):
        raise periodic_refusal()


def periodic_proviso(pacing: Collection[str]) -> str:
    """The condition on a formula with these `pacing_laws`; empty if there are none."""
    if not pacing:
        return ""
    laws = ", ".join(pacing)
    return f"provided the system is not periodic, as it can be with fixed times for {laws}"


def pacing_laws(model: ModelRecord, planned: Expr, laws: Mapping[str, Distribution]) -> list[str]:
    """The general laws that, as fixed times, could make the system periodic and the limit wrong.

    Refuses the limit where the given `laws` already make it periodic.
    """
    terms = must_settle(model, planned)
    if terms and model.is_discrete and model.system.states and is_periodic_as_written(model):
        raise periodic_refusal()
    has_parts = isinstance(model.system, Components) and bool(model.laws)
    has_parts = has_parts and any(not x.absorbing for x in terms_in(planned))
    if not terms and not has_parts:
        return []
    fixed = {name for name, law in laws.items() if is_discrete(law)}
    fixed -= {name for name in fixed if model.is_discrete and is_aperiodic(laws[name])}
    bounded = {name for name, law in laws.items() if may_start_late(law)}
    departures = list(_departures(model, terms)) if terms else []
    if _pacing(departures, fixed, bounded):
        raise periodic_refusal()
    general = [name for name in model.laws if name not in laws or may_be_discrete(laws[name])]
    widest = {*fixed, *general}, bounded - set(general)
    pacing = _pacing(departures, *widest)
    if has_parts:
        if _in_step(model, fixed, bounded):
            raise NotApplicableError(
                "several parts go round for ever by fixed times, so their long run depends on how "
                "they keep step; values at given times can still be found"
            )
        pacing |= _in_step(model, *widest)
    return [name for name in general if name in pacing]


def _pacing(
    ways: Iterable[tuple[str, Departure]], fixed: Collection[str], bounded: Collection[str]
) -> set[str]:
    """The `fixed` laws that time a cycle.

    A `bounded` law, such as a uniform one, is passed over: a fixed rival may always end first.
    """
    departures: dict[str, list[Departure]] = {}
    for point, way in ways:
        if way.clock not in bounded:
            timed = way._replace(delay="fixed") if way.clock in fixed else way
            departures.setdefault(point, []).append(timed)
    return {way.clock for way in periodic_departures(departures)}


def _departures(model: ModelRecord, terms: Iterable[Term]) -> Iterator[tuple[str, Departure]]:
    """Each regeneration point with each way to leave it, as if every law were random."""
    match model.system:
        case Diagram() as diagram if diagram.has_pauses:
            yield from _with_pauses(diagram)
        case Diagram() as diagram:
            for origin, period in periods_of(diagram, frozenset()).items():
                for move in period.leaving:
                    yield origin, Departure(move.target, "random", move.clock or "")
        case Renewal() as renewal:
            for equation in (e for term in terms for e in renewal.closure(term.unknown)):
                if equation.exits:
                    yield equation.unknown, Departure("", "random")
                for _, q, target in equation.edges:
                    for _, rates, factors in renewal.function_of(q):
                        law = next((f.name for f in factors if f.kind == FactorKind.DENSITY), "")
                        law = next((f.name for f in factors if f.kind in STEP_KINDS), law)
                        way = Departure(target, "random" if rates else "zero", law)
                        if model.is_discrete and not law and set(rates) == {ONE}:
                            way = way._replace(delay="fixed")
                        yield equation.unknown, way
        case Components(layout=layout):
            yield from _of_components(model, bearing_on(layout, layout.used()))
        case _:
            assert_never(model.system)


def _with_pauses(diagram: Diagram) -> Iterator[tuple[str, Departure]]:
    """A pause lengthens a period by the times within it, as loops at its beginning would."""
    for origin, period in excursions_of(diagram, frozenset()).periods.items():
        for crossing, end in period.endings():
            yield origin.state, Departure(end.target.state, "random", crossing.move.clock or "")
        for _, excursion in period.pausing:
            periods = (
                p for each in (excursion, *excursion.within()) for p in each.periods.values()
            )
            for crossing, _ in (ending for own in periods for ending in own.endings()):
                yield origin.state, Departure(origin.state, "random", crossing.move.clock or "")


def _of_components(model: ModelRecord, members: Iterable[int]) -> Iterator[tuple[str, Departure]]:
    assert isinstance(model.system, Components)
    for part in (model.system.layout.components[i] for i in members):
        if part.tests:
            yield part.name, Departure(part.name, "fixed")
        elif isinstance(part.life, str) and isinstance(part.repair, str):
            yield part.name, Departure(f"{part.name} failed", "random", part.life)
            yield f"{part.name} failed", Departure(part.name, "random", part.repair)
        own = _departures(*solved_apart(model)[part.name]) if part.is_solved_apart else ()
        for point, way in own:
            yield f"{part.name} {point}", way._replace(target=f"{part.name} {way.target}")
        for move in part.diagram.moves if part.diagram else ():
            way = Departure(f"{part.name} {move.target}", "random", move.clock or "")
            yield f"{part.name} {move.source}", way


def _in_step(model: ModelRecord, fixed: Collection[str], bounded: Collection[str]) -> set[str]:
    """The `fixed` laws that time the cycles of independent parts, if there are several such parts.

    Those keep step, so the average of a product of their chances is not the product of the averages.
    All the proof tests count as one part.
    """
    assert isinstance(model.system, Components)
    layout, used = model.system.layout, model.system.layout.used()
    laws: set[str] = set()
    count = int(any(layout.components[i].tests for i in used))
    for group in (group for group in layout.groups() if used.intersection(group)):
        untested = [i for i in group if not layout.components[i].tests]
        if own := _pacing(_of_components(model, untested), fixed, bounded):
            is_apart = len(group) == 1 and layout.has_independent_units(group[0])
            laws, count = laws | own, count + (layout.components[group[0]].units if is_apart else 1)
    return laws if count > 1 else set()
