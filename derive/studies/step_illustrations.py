"""The fractions in z and the functions of t that illustrate the derivation of a discrete model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from derive.algebra.rational import Budget
from derive.errors import DeriveError, DisagreementError
from derive.methods.derivation import Derivation
from derive.methods.forms.generating import GeneratingFunctions
from derive.methods.forms.time_domain import TimeForms
from derive.methods.preparation.planning import is_timed
from derive.methods.preparation.solver_inputs import is_symbolic
from derive.model.expression import Expr
from derive.model.printing import reading_length
from derive.model.records import Measure
from derive.numeric.powers import in_decimals
from derive.numeric.setting import Setting

# A fraction or a function of t of more symbols is too long to read.
_LONGEST_FRACTION, _LONGEST_FUNCTION = 160, 330
# There is no limit on time, so that a document does not depend on the speed of the machine.
_BUDGET = Budget(terms=1500, seconds=None)


@dataclass(frozen=True)
class StepResults:
    """At the default laws. `rounded` has functions of t at the default values too."""

    fractions: list[tuple[Measure, Expr]] = field(default_factory=list)
    functions: list[tuple[Measure, Expr]] = field(default_factory=list)
    rounded: list[tuple[Measure, Expr]] = field(default_factory=list)


def step_results(derivation: Derivation, measures: Sequence[Measure]) -> StepResults:
    """Each has passed the guard."""
    model, found = derivation.model, StepResults()
    if is_symbolic(model) or not model.notation.has_start:
        return found
    special, values = derivation.special, Setting.defaults(model).values
    generating, forms = GeneratingFunctions(special), TimeForms(special, derivation.solver.namer)
    for measure in (m for m in measures if is_timed(m.expression)):
        expression, guard = measure.expression, derivation.guard
        with _unless_refused():
            fraction = generating.fraction(expression) if measure.is_primary else None
            if fraction is not None and reading_length(fraction) <= _LONGEST_FRACTION:
                found.fractions.append((measure, fraction))
                function = forms.written(forms.symbolic(expression, _BUDGET), values)
                guard.function_of_time(expression, function, special.laws)
                if reading_length(function) <= _LONGEST_FUNCTION:
                    found.functions.append((measure, function))
        with _unless_refused():
            rounded = in_decimals(forms.at_values(expression, values, _BUDGET))
            guard.function_of_time(expression, rounded, special.laws, at_defaults=True)
            found.rounded.append((measure, rounded))
    return found


@contextmanager
def _unless_refused() -> Iterator[None]:
    """Leave out what is too long or has no closed form. The table of values still has it."""
    try:
        yield
    except DisagreementError:
        raise
    except (DeriveError, ZeroDivisionError):
        return
