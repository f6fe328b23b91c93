"""The right formula for a term as a sum of exponentials, whose numbers may have been shortened."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction

import numpy as np

from derive.algebra.collecting import NotPolynomialError
from derive.algebra.identity import reduced
from derive.algebra.rational import Budget
from derive.algebra.specializing import specialize
from derive.audit.table_errors.printed_formulas import fraction_parts
from derive.audit.table_errors.variants import Shortened, Variants, shortened
from derive.errors import NotApplicableError
from derive.language.claims.scope import coefficients_in
from derive.methods.derivation import Derivation
from derive.model.expression import Expr, Num, S, Sym, Term
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import inline, substitute, without_dependents
from derive.runtime.core.arrays import Values

_BUDGET = Budget(terms=2000, seconds=None)
_NEAR_ONE = 1e-9
_MOST_STATES = 12  # Nobody writes out the roots of a larger system.


def _coefficients(polynomial: Expr) -> Values:
    """From the highest power of s."""
    try:
        found = [polynomial] if isinstance(polynomial, Num) else coefficients_in(polynomial, S)
    except NotPolynomialError:
        raise NotApplicableError("the transform is not rational") from None
    numbers = [float(c.value) for c in reversed(found) if isinstance(c, Num)]
    if len(numbers) < len(found):
        raise NotApplicableError("the transform is not rational")
    return np.array(numbers)


def _exponential(rate: Values, t: Values, is_total: bool) -> Values:
    return np.where(rate == 0, t, np.expm1(rate * t) / rate) if is_total else np.exp(rate * t)


def _power(base: Values, t: Values, is_total: bool) -> Values:
    """base^t, or its sum over the steps before t. A computed eigenvalue 1 may be a little off."""
    if not is_total:
        return base**t
    return np.where(abs(1 - base) < _NEAR_ONE, t, (1 - base**t) / (1 - base))


class PoleForm:
    """The sum over the poles z of the transform N(s) / D(s), of N(z) / D'(z) exp(z t).

    In discrete time the poles are those of the transform at s - 1, which are the eigenvalues of a
    step, and z^t takes the place of exp(z t).
    """

    labels: tuple[str, ...] = ()

    def __init__(self, model: ModelRecord, laws: Mapping[str, Distribution], subject: Term):
        if model.ranged or model.system.size > _MOST_STATES:
            raise NotApplicableError("the model is too large for a sum of exponentials")
        self.subject = subject
        transform = Derivation(model, None, laws).transform(subject).value
        self._transform = without_dependents(specialize(transform, laws))
        self._is_discrete = model.is_discrete
        if model.is_discrete:
            self._transform = substitute(self._transform, {S: S - 1})
        self._known: dict[tuple[tuple[str, float], ...], tuple[Values, Values]] = {}

    def polynomials(self) -> list[Shortened]:
        return []

    def shortenings(self) -> list[Shortened]:
        rates = "eigenvalues" if self._is_discrete else "exponents"
        kinds = {
            "its roots": ["roots"],
            f"its {rates} and coefficients": ["exponents", "coefficients"],
            f"its {rates}": ["exponents"],
            "its coefficients": ["coefficients"],
        }
        return [Shortened(self, frozenset(targets), what) for what, targets in kinds.items()]

    def _fraction(self, row: Mapping[str, Values]) -> tuple[Values, Values]:
        """The numerator's coefficients, over a monic denominator, and the poles."""
        key = tuple((name, float(value)) for name, value in row.items() if name != "t")
        if key not in self._known:
            numbers: dict[Expr, Expr] = {Sym(n): Num(Fraction(repr(v))) for n, v in key}
            value = inline(reduced(substitute(self._transform, numbers), _BUDGET, tidy=False))
            above, below = map(_coefficients, fraction_parts(value))
            self._known[key] = above / below[0], np.roots(below)
        return self._known[key]

    def values(
        self,
        row: Mapping[str, Values],
        integrations: int,
        variants: Variants,
        from_model: Callable[[Expr], float],
    ) -> Values:
        """The subject in a row, or its integral over (0, t]. A repeated pole gives no number."""
        if "t" not in row or integrations > 1:
            raise NotApplicableError("it is not a sum of exponentials")
        numerator, poles = self._fraction(row)
        roots = [shortened(pole, variants, self, "roots") for pole in poles]
        total, t = 0.0, row["t"]
        for at, root in enumerate(roots):
            residue = np.polyval(numerator, root)
            for other in roots[:at] + roots[at + 1 :]:
                residue = residue / (root - other)
            rate = shortened(root, variants, self, "exponents")
            shape = (_power if self._is_discrete else _exponential)(rate, t, bool(integrations))
            total = total + shortened(residue, variants, self, "coefficients") * shape
        return total
