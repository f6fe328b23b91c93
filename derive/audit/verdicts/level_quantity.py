"""The subject of a claim about infinitely many levels: a long-run value, by generating functions."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from derive.algebra.equations import vanishes
from derive.algebra.rational import Budget
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity, Derivations, is_other
from derive.audit.verdicts.root_forms import with_unit_roots
from derive.errors import NotApplicableError
from derive.language.claims.records import FormulaClaim
from derive.language.claims.scope import ClaimScope
from derive.language.text.snippets import Snippet
from derive.methods.levels.closed_forms import LevelDerivation
from derive.methods.levels.reading import LevelReader
from derive.model.expression import Expr, Num, Role, Sym
from derive.model.law_moments import with_named_moments
from derive.model.records import Distribution, Measure
from derive.model.series_variables import series_variables
from derive.model.timing import is_timed
from derive.model.traversal import inline, laws_in, nodes, substitute, symbols
from derive.studies.guard.numerical_guard import NumericalGuard

_PROOF_BUDGET = Budget(terms=100_000, seconds=None)


@dataclass(frozen=True)
class _UncutClaim(FormulaClaim):
    """Its sums and states are read as they are written, and not in the truncated diagram."""

    def scope(self) -> ClaimScope:
        scope = super().scope()
        scope.keep_symbolic()
        return scope


def uncut(claim: FormulaClaim) -> tuple[FormulaClaim, Expr]:
    """The claim about all the levels, and the meaning of its formula."""
    whole = _UncutClaim(**vars(claim))
    scope = whole.scope()
    of = inline(scope.read(scope.prepared(Snippet.of(claim.of_text, "the claim"))))
    return replace(whole, of=of), scope.meaning(claim.printed)


class LevelQuantity(ClaimedQuantity):
    points_before_proof = 0

    def __init__(self, claim: FormulaClaim, printed: Expr, laws: Mapping[str, Distribution]):
        super().__init__(claim, printed, laws, timed=False)
        # Sizes at their own values are left to the derivation, which tells the guard of them.
        own: Mapping[str, Expr] = {}
        with suppress(NotApplicableError):
            own = LevelReader(claim.model, laws, {}).fixed
        self._values = {name: v for name, v in claim.values.items() if own.get(name) != v}
        self._derivation = LevelDerivation(claim.model, laws, self._values)
        self._form = self._derivation.form(claim.of)
        self.limit, self.load = inline(self._form.value), inline(self._form.load)
        self.series = self._form.series
        self._limits = {claim.of: self.limit}
        self.fixed = {Sym(name): v for name, v in {**claim.values, **self._form.fixed}.items()}
        self.compared = "in the long run"
        self.proviso = f"provided {with_named_moments(self.load)!r} < 1"
        if any(not isinstance(z, Num) or not -1 <= z.value <= 1 for z, _ in self.series):
            self.proviso += " and the sum converges"

    @classmethod
    def about(cls, claim: FormulaClaim, derivations: Derivations) -> LevelQuantity:
        whole, printed = uncut(claim)
        if is_timed(printed) and whole.scope().names_time(claim.printed):
            raise NotApplicableError("with infinite levels, a function of t has no formula")
        quantity = cls(whole, printed, claim.laws)
        if not quantity._values:
            measure = Measure(claim.of_text, claim.of, claim.of_text)
            NumericalGuard(claim.model).infinite(quantity._derivation, measure, quantity._form)
        for side in (whole.of, printed):
            quantity.exact(side)  # Raises unless it has a form.
        return quantity

    def with_laws(self, laws: Mapping[str, Distribution]) -> LevelQuantity:
        return LevelQuantity(self.claim, self.printed, laws)

    def exact(self, value: Expr) -> Expr:
        if any(map(is_other, nodes(value))):
            raise NotApplicableError("with infinite levels, a formula cannot use another model")
        if value not in self._limits:
            form = self._derivation.form(value)
            self._limits[value] = inline(form.value)
            if value == self.printed:
                self.series += form.series
        return self._limits[value]

    def proves(self, printed: Expr, budget: Budget | None = None) -> bool:
        gap = self.derived - self.exact(printed)
        return all(
            any(vanishes(f, budget or _PROOF_BUDGET) for f in chain([own], with_unit_roots(own)))
            for own in self._with_either_sign(gap)
        )

    def _with_either_sign(self, value: Expr) -> list[Expr]:
        """The value, also with -z for each z of a weight z^n: the algebra takes z to be positive."""
        forms = [value]
        variables = series_variables(self.claim.model, self.claim.of, self.printed)
        for z in map(Sym, sorted(variables.intersection(symbols(value)))):
            forms += [substitute(form, {z: -z}) for form in forms]
        return forms

    def formula(self) -> Expr:
        """With the names of its roots and of long arguments."""
        return with_named_moments(inline(self._form.value, lambda named: named.role != Role.STEP))

    def inputs(self) -> tuple[list[Expr], set[str]]:
        values = [self.derived, self._form.load, self.exact(self.printed), *self.fixed]
        return values, set(laws_in(*values))
