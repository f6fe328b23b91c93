"""The closed forms of a model with infinite levels that can be evaluated without a solver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, cast

from derive.algebra.specializing import specialize
from derive.errors import NotApplicableError
from derive.laws.declared import all_resolved
from derive.methods.forms.lean_forms import (
    LeanForms,
    LeanModel,
    LongRunForm,
    law_domain,
    long_run_form,
    passable_laws,
)
from derive.methods.forms.level_functions import LevelFunctions, level_functions
from derive.methods.guard import FormulaGuard
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.deflation import search_for
from derive.methods.preparation.solver_inputs import Requirement
from derive.methods.preparation.whole_laws import whole_laws
from derive.model.expression import ONE, ZERO, Expr, Sym
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.traversal import inline, laws_in, nodes, substitute
from derive.model.zeros import RealRoot

_HINT = "Leave out --lean for a module with a solver."


def lean_levels(model: ModelRecord, measures: Sequence[Measure], guard: FormulaGuard) -> LeanModel:
    """Other laws are taken unless some law is a size of batch, or time is discrete."""
    if is_as_printed(model):
        raise NotApplicableError("a lean module needs probability to be conserved", hint=_HINT)
    general = level_functions(model, measures, guard)
    domain = [
        Requirement(cast("Literal['rate', 'probability', 'one']", kind), what, value)
        for kind, what, value in general.requirements
        if kind != "positive"
    ]
    defaults = all_resolved(model.default_laws)
    special: LevelFunctions | None = None
    with suppress(NotApplicableError):
        domain += [own for name, law in defaults.items() for own in law_domain(name, law)]
        special = level_functions(model, measures, guard, defaults) if defaults else None
    # A demand on a law cannot be checked here, so then only the defaults will do.
    is_general = not whole_laws(model) and not laws_in(*(own.value for own in domain))
    checked = (_with_laws(own, defaults) for own in domain)
    domain = [own for own in checked if not laws_in(own.value)]
    forms = [_forms(model, m, general if is_general else None, special) for m in measures]
    if not any(own.any_laws or own.default_laws for own in forms):
        raise NotApplicableError(
            f"there is no closed form to write; {forms[0].missing[0]}", hint=_HINT
        )
    return LeanModel(model, forms, domain, general.fixed)


def _with_laws(demand: Requirement, laws: Mapping[str, Distribution]) -> Requirement:
    return Requirement(demand.kind, demand.what, specialize(demand.value, laws))


def _forms(
    model: ModelRecord,
    measure: Measure,
    general: LevelFunctions | None,
    special: LevelFunctions | None,
) -> LeanForms:
    forms, reason = LeanForms(measure), "its laws have no closed forms here"
    if any(isinstance(node, RealRoot) for node in nodes(measure.expression)):
        general = special = None  # Bisection is for derived roots, which are known to be single.
        reason = "it has a root of its own, which is not elementary"
    try:
        forms.any_laws = _form(general, measure.name) if general else None
    except NotApplicableError as error:
        reason = error.cause
    if forms.any_laws and (laws := passable_laws(model, forms.any_laws)):
        forms.passed_laws = laws
    try:
        form = _form(special, measure.name) if special else None
        if form and form.load is not None and not laws_in(form.value, form.load, *form.conditions):
            forms.default_laws, forms.passed_laws = form, {}
    except NotApplicableError as error:
        reason = error.cause
    if not (forms.any_laws or forms.default_laws):
        forms.missing.append(f"{measure.name} has no function: {reason}")
    return forms


def _form(functions: LevelFunctions, name: str) -> LongRunForm:
    if name not in functions.closed:
        raise NotApplicableError(functions.refusals[name])
    positive = [value for kind, _, value in functions.requirements if kind == "positive"]
    value = functions.closed[name].value
    roots = [node for node in nodes(value) if isinstance(node, RealRoot)]
    for root in roots:
        search = search_for(root)
        if (root.low, root.high) != (ZERO, ONE) or search.upper == inline(root.function):
            raise NotApplicableError("its root would lose its digits next to the zero at 1")
        long_run_form(search.lower, [search.upper])  # Raises unless they are elementary.
    form = long_run_form(value, positive, roots=roots)
    load = long_run_form(inline(functions.load), []).value
    series = functions.series.get(name)
    arguments = series.arguments if series else []
    ends: dict[Expr, LongRunForm] = {}
    if series and len(arguments) == 1 and type(z := arguments[0]) is Sym:
        for known, end in series.ends:
            ends[known[z]] = long_run_form(
                substitute(inline(end), dict(known)), [], roots=[*map(inline, roots)]
            )
    return replace(form, load=load, arguments=arguments, ends=ends)
