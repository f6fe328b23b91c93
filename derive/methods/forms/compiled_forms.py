"""The ways in which generated code can compute the long-run value of a measure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import assert_never

from derive.algebra.elimination import product_limit
from derive.errors import NotApplicableError, TooLargeError, UnsuitableError
from derive.laws import exponential_rate
from derive.methods.derivation import Derivation, Result
from derive.methods.limits.long_run import Cases, LongRun
from derive.methods.limits.periodicity import must_settle
from derive.methods.preparation.cancellation import cancelling_sums
from derive.methods.techniques.phases import NeedsPhasesError
from derive.model.expression import INFINITY, ZERO, Add, Expr, Num, Term
from derive.model.operators import AtTime, Definite, LawFunction
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Components, Diagram, Renewal
from derive.model.traversal import entries_in, laws_in, nodes, symbols

# Past this many states or kernel functions, a second closed form and the search for shared
# subexpressions cost more than they save.
_LARGE = 60
# Longer closed forms make a module of many megabytes, which is slower than its numerical solver.
_MOST_PRODUCTS = 200_000


@dataclass(frozen=True)
class ClosedForm:
    """`value` holds where the `conditions` are positive, and is accurate unless `differences` cancel."""

    value: Expr
    conditions: Sequence[Expr]
    differences: Sequence[Add]


@dataclass(frozen=True)
class LongRunForms:
    """Closed forms for any laws and for the default ones, and the limit by a numerical solution.

    The limit exists only where the `settling` terms converge, as they may not with fixed times.
    `too_large` says why the closed forms are left out, if that is for their size.
    """

    planned: Expr
    general: ClosedForm | None
    default: ClosedForm | None
    numerical: Expr | Cases
    settling: Sequence[Term]
    too_large: str = ""


def module_size_limit() -> AbstractContextManager[None]:
    """The limit that the closed forms of one module share."""
    return product_limit(_MOST_PRODUCTS)


def is_large(model: ModelRecord) -> bool:
    return len(model.system.kernel or model.system.states) > _LARGE


def long_run_forms(
    derivation: Derivation,
    measure: Measure,
    planned: Expr,
    laws: Sequence[str],
    values: Sequence[Expr],
) -> LongRunForms | None:
    """None for a measure that grows without bound. The system is built of `laws` and `values`."""
    model, derivation = derivation.model, derivation.for_floats
    cases = Cases(model, planned)
    if cases.generic().growth:
        return None
    first = cases.after(())
    numerical = first.value if isinstance(first, LongRun) else cases
    result, too_large, overlaps = None, "", False
    # Components have numbers for many measures that have no formula, or one only for some laws.
    has_components = isinstance(model.system, Components)
    try:
        result = derivation.limit(measure.expression)
    except TooLargeError as error:
        too_large = error.cause
    except NeedsPhasesError:
        overlaps = True
    except ZeroDivisionError:
        if not has_components:
            raise
    except NotApplicableError as error:
        # A limit that needs deviations or rates of decay may have numbers but no formula.
        # So has a value at a given time.
        has_numbers = isinstance(numerical, Cases) or any(
            isinstance(node, AtTime) for node in nodes(planned)
        )
        if not has_components and (isinstance(error, UnsuitableError) or not has_numbers):
            raise
    general = default = None
    if result or overlaps or (has_components and not too_large):
        rates = exit_rates(model, values)
        general = _closed_form(result, rates, laws, has_components) if result else None
        if laws and not is_large(model) and (overlaps or _default_to_exponential(model, laws)):
            excused = [NotApplicableError, ZeroDivisionError] * (has_components or overlaps)
            with suppress(TooLargeError, *excused):
                special = derivation.special.limit(measure.expression)
                if not laws_in(special.value):
                    default = _closed_form(special, rates, laws, has_components)
    if model.stated_laws:
        # The form has those laws put in, so it must not answer a caller who passes others.
        general, default = None, general if set(laws) <= set(model.stated_laws) else default
    settling = must_settle(model, planned) if laws or model.is_discrete else []
    return LongRunForms(cases.planned, general, default, numerical, settling, too_large)


def _default_to_exponential(model: ModelRecord, laws: Sequence[str]) -> bool:
    defaults = [model.laws[law].default for law in laws]
    return all(law and exponential_rate(law) is not None for law in defaults)


def _closed_form(
    result: Result, rates: Sequence[Expr], laws: Sequence[str], steps_subtract: bool
) -> ClosedForm | None:
    """None if the result is 0 or infinite, or itself needs a numerical solution."""
    if result.tails and result.tails.order == math.inf:
        return None
    finite = result.tails.conditions() if result.tails else []
    conditions = list(dict.fromkeys([*result.conditions, *result.pivots, *rates, *finite]))
    if result.value in (INFINITY, ZERO) or (laws and entries_in(result.value, *conditions)):
        return None
    if any(isinstance(n, LawFunction | Definite) for n in nodes(result.value, *conditions)):
        return None
    return ClosedForm(result.value, conditions, cancelling_sums(result.value, steps_subtract))


def exit_rates(model: ModelRecord, values: Sequence[Expr]) -> list[Expr]:
    """The rates out of a renewal model's states. At 0, a state is never left although its p is 1."""
    match model.system:
        case Diagram() | Components():
            return []
        case Renewal(equations=equations):
            pieces = [piece for equation in equations.values() for piece in equation.sojourn or ()]
        case other:
            assert_never(other)
    known = set(symbols(*values))
    rates = [rate for piece in pieces if not piece.factors for rate in piece.rates]
    return [rate for rate in rates if not isinstance(rate, Num) and known >= set(symbols(rate))]
