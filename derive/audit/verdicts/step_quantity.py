"""The subject of a claim in discrete time: a limit, a generating function, or a sequence."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from derive.algebra.equations import vanishes
from derive.algebra.identity import field_for
from derive.algebra.poissonising import poissonised
from derive.algebra.rational import Budget
from derive.algebra.sequences import in_powers_of, sequence_of
from derive.audit.findings import Counterexample
from derive.audit.verdicts.finite_quantity import FiniteQuantity
from derive.audit.verdicts.proofs import is_known_by_transform
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.forms.generating import GeneratingFunctions
from derive.methods.forms.time_domain import inverse_of
from derive.model.expression import Expr, S, add
from derive.model.generating import Z_IN_S, generating_variable, shown_in_z, unshifted_passages
from derive.model.operators import Laplace
from derive.model.records import ModelRecord
from derive.model.traversal import inline, nodes, substitute

_BUDGET = Budget(terms=3000, seconds=None)


class StepQuantity(FiniteQuantity):
    """A claim's z is 1 / (1 + s), and a sequence is known by the function that stands for it."""

    def _planned(self, value: Expr) -> Expr:
        return poissonised(super()._planned(value), is_known_by_transform)

    def as_written(self, value: Expr) -> Expr:
        if self.timed or S not in nodes(value):
            return value
        z = generating_variable(self.claim.model)
        return in_powers_of(shown_in_z(value, z, unshifted_passages(self.claim.model)), z, _BUDGET)

    def formula(self) -> Expr | None:
        if self.timed or self.is_unbounded or S not in nodes(self.derived):
            return super().formula()
        with suppress(TooLargeError):
            return self.as_written(self.derived)
        subject = self.substitution(self.claim.of) * Z_IN_S
        if not isinstance(subject, Laplace):
            return None
        return GeneratingFunctions(self.derivation).in_steps(subject.argument)

    def proves(self, printed: Expr, budget: Budget | None = None) -> bool:
        try:
            return super().proves(printed, budget)
        except NotApplicableError:
            if not self.timed:
                raise
        return self._proves_by_powers(printed, budget or _BUDGET)

    def _proves_by_powers(self, printed: Expr, budget: Budget) -> bool:
        """For products and quotients of terms: each is written out, and denominators are cleared."""
        difference = FiniteQuantity._planned(self, self.substitution(printed - self.claim.of))
        if vanishes(difference, budget):
            return True
        terms = filter(is_known_by_transform, nodes(difference))
        explicit = substitute(difference, {term: self._in_powers(term) for term in terms})
        field, (ratio,) = field_for(self._finished(explicit), budget=budget)
        numerator = poissonised(field.expanded(ratio.top), is_known_by_transform)
        return self._prover.is_zero(numerator, budget)

    def _in_powers(self, term: Expr) -> Expr:
        sequence = sequence_of(inverse_of(self._finished(self._transform_of(term)), _BUDGET))
        parts = [sequence.explicit]
        for part in sequence.sums:
            if (roots := part.roots()) is None:
                raise NotApplicableError(
                    "it is not linear, and its eigenvalues have no closed form"
                )
            summand = inline(part.weight) * sequence.mode
            parts += [substitute(summand, {S: root}) for root in roots]
        return inline(add(*parts))


def with_z(witness: Counterexample, model: ModelRecord) -> Counterexample:
    """A counterexample as the reader of a discrete claim knows it: at a value of z, and not of s."""
    values = dict(witness.values)
    if model.is_discrete and S.name in values:
        values[generating_variable(model).name] = 1 / (1 + values.pop(S.name))
    return replace(witness, values=values)
