"""What generated code needs of a model with infinite levels."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from derive.algebra.specializing import specialize
from derive.errors import NotApplicableError
from derive.language.models.questions import symbolic_question
from derive.methods.forms.compiled_forms import ClosedForm
from derive.methods.guard import FormulaGuard
from derive.methods.levels.closed_forms import LevelDerivation
from derive.methods.levels.process import Move, Shift
from derive.methods.limits.periodicity import must_settle
from derive.methods.limits.step_periodicity import needed_stays
from derive.methods.preparation.cancellation import cancelling_sums
from derive.methods.preparation.planning import Planner
from derive.methods.preparation.solver_inputs import requirements, system_expressions
from derive.model.expression import ONE, ZERO, Expr, Num
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.traversal import symbols

# What rounding may leave of a probability that is 0.
_NO_STAY = Num(Fraction(1, 10**15))
# So many arguments of generating functions in one measure have forms for 0 and 1.
_MOST_ARGUMENTS = 2


@dataclass(frozen=True)
class SeriesForms:
    """The z of each weight z^n in a measure, and the measure where some of them are 0 or 1.

    Of those `ends`, the ones that fix more arguments come first.
    """

    arguments: Sequence[Expr]
    ends: Sequence[tuple[Mapping[Expr, Expr], Expr]]


@dataclass(frozen=True)
class LevelFunctions:
    """By the name of a measure, its closed form or why it has none.

    The forms hold where `load` is below 1, the `fixed` parameters have those values, and each
    requirement (kind, what, value) is met.
    """

    closed: Mapping[str, ClosedForm]
    refusals: Mapping[str, str]
    load: Expr
    fixed: Mapping[str, Expr]
    requirements: Sequence[tuple[str, str, Expr]]
    series: Mapping[str, SeriesForms]


def level_functions(
    model: ModelRecord,
    measures: Sequence[Measure],
    guard: FormulaGuard,
    laws: Mapping[str, Distribution] | None = None,
) -> LevelFunctions:
    try:
        derivation = LevelDerivation(model, laws)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"a module of an infinite model needs closed forms: {error.cause}",
            hint="derive eval gives numbers.",
        ) from None
    closed, refusals, series = {}, {}, {}
    for measure in measures:
        try:
            form = derivation.measure(measure)
            guard.infinite(derivation, measure, form)
            closed[measure.name] = ClosedForm(form.value, [], cancelling_sums(form.value))
            if arguments := list(dict(form.series)):
                series[measure.name] = _series_forms(derivation, measure, arguments)
        except NotApplicableError as error:
            refusals[measure.name] = error.cause
    values, _ = system_expressions(model, [])
    needed = {
        (r.kind, r.value): (r.kind, r.what, r.value) for r in requirements(model, symbols(*values))
    }
    # The closed forms take for granted that every transition can happen.
    weights = dict.fromkeys(move.weight for move in model.system.transitions)
    moves: list[Move | Shift] = [
        *itertools.chain(*derivation.process.low.values()),
        *derivation.process.shifts,
    ]
    if any(move.batch for move in moves):  # A batch must be possible, but not each of its sizes.
        weights = dict.fromkeys(specialize(move.weight, derivation.laws) for move in moves)
    positive = [("positive", repr(w), w) for w in weights if not isinstance(w, Num)]
    planned = (Planner(model).plan(m.expression) for m in measures if m.name in closed)
    if (
        model.is_discrete
        and any(must_settle(model, x) for x in planned)
        and (stays := needed_stays(model)) is not None
    ):
        positive.append(
            ("positive", "the chance of a stay, without which it is periodic,", stays - _NO_STAY)
        )
    return LevelFunctions(
        closed,
        refusals,
        derivation.load.definition,
        derivation.reader.fixed,
        [*needed.values(), *positive],
        series,
    )


def _series_forms(
    derivation: LevelDerivation, measure: Measure, arguments: Sequence[Expr]
) -> SeriesForms:
    """The general form is 0 / 0 at z = 1, and may be at z = 0."""
    expression, ends = symbolic_question(derivation.model, measure), []
    free = [z for z in arguments if not isinstance(z, Num)][:_MOST_ARGUMENTS]
    for values in itertools.product((ONE, ZERO, None), repeat=len(free)):
        if known := {z: x for z, x in zip(free, values, strict=True) if x is not None}:
            with suppress(NotApplicableError):
                ends.append((known, derivation.form(expression, known).value))
    return SeriesForms(arguments, sorted(ends, key=lambda end: -len(end[0])))
