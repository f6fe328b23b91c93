"""A claim about a model that has numbers but no formula. It can fail, but not hold."""

from __future__ import annotations

import cmath
import math
from contextlib import suppress
from fractions import Fraction

from derive.audit.findings import Finding, Verdict
from derive.audit.verdicts.approximations import at_model_values, ratio_limit
from derive.audit.verdicts.claimed_quantity import Derivations, is_other, uses_time
from derive.audit.verdicts.finite_quantity import FiniteQuantity
from derive.audit.verdicts.rounded_formulas import decimals_of
from derive.audit.verdicts.samples import Sample
from derive.errors import DeriveError
from derive.language.claims.records import FormulaClaim
from derive.model.expression import Expr, S
from derive.model.traversal import nodes

# Relative gaps that no error of the numbers explains, and that no rounded coefficient does.
_EVIDENT_GAP, _ROUNDED_GAP = 1e-3, 0.1


class _Underived(FiniteQuantity):
    def _subject_limit(self) -> Expr | None:
        return None


def judge_by_numbers(claim: FormulaClaim, derivations: Derivations, cause: str) -> Finding | None:
    """By the model's own values. `cause` says why the subject cannot be derived."""
    with suppress(DeriveError, ZeroDivisionError):
        printed = claim.scope().meaning(claim.printed)
        if uses_time(printed) or any(n == S or is_other(n) for n in nodes(printed, claim.of)):
            return None
        quantity = _Underived(claim, printed, claim.laws, False, derivations)
        if (both := at_model_values(quantity, printed)) is None:
            return None
        sample = Sample(quantity, {"s": Fraction(1), "t": Fraction(1), **both.values}, both.laws)
        finer = complex(sample.with_digits(3 * sample.digits).of(printed))
        if not cmath.isclose(both.printed or 0, finer, rel_tol=_EVIDENT_GAP / 100):
            return None  # The formula's own terms cancel.
        ratio, what = (both.printed or 0).real / both.derived, "its ratio to the true value is"
        if claim.small:
            if (limit := ratio_limit(sample, printed, claim.small)) is None:
                return None
            ratio, what = limit, "its ratio to the true value tends to"
        gap = _ROUNDED_GAP if decimals_of(claim) else _EVIDENT_GAP
        found = f"from the model's values, {what} {ratio:.5g}"
        if math.isclose(ratio, 1, rel_tol=gap):
            return Finding(claim, Verdict.UNDECIDED, f"{found}, but it cannot be derived: {cause}")
        reason = f"as an approximation: {found}" if claim.small else "by numbers alone"
        return Finding(claim, Verdict.FAILS, reason, both)
    return None
