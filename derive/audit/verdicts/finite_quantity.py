"""The subject of a claim about finitely many states: a limit, a transform, or a function of t."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import assert_never

from derive.algebra import time_functions
from derive.algebra.fixed_times import with_fixed_times
from derive.algebra.identity import is_zero, reduced
from derive.algebra.radicals import sign_of
from derive.algebra.rational import Budget
from derive.algebra.specializing import specialize
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity, Derivations, is_other, uses_time
from derive.audit.verdicts.proofs import Prover
from derive.errors import NotApplicableError, TooLargeError
from derive.language.claims.records import FormulaClaim
from derive.methods.derivation import Derivation
from derive.methods.forms.expansion import shorter
from derive.methods.forms.time_domain import TimeForms, explicit_function
from derive.methods.limits.periodicity import periodic_proviso
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.planning import Planner, forcing_of, is_timed, needed_decays
from derive.methods.preparation.solver_inputs import system_expressions, terms_in
from derive.methods.preparation.substitution import Substitution
from derive.model.expression import (
    INFINITY,
    ONE,
    Add,
    Expr,
    Importance,
    Infinity,
    Integral,
    Mul,
    Num,
    S,
    Sym,
    T,
    Term,
    split_coefficient,
)
from derive.model.operators import (
    Accumulated,
    Average,
    Cdf,
    Density,
    Laplace,
    Moment,
    Survival,
    Unbounded,
    Variance,
)
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import Components, Diagram, Forcing, Piece, Renewal
from derive.model.traversal import inline, nodes, rewrite, substitute, symbols, without_dependents
from derive.numeric.powers import in_decimals

_PROOF_BUDGET = Budget(terms=400_000, seconds=None)
_SETTLING_PROVISO = (
    "as an identity of formulas, which give a limit only at values where the printed equations "
    "do not grow without bound"
)
_SIGN_BUDGET = Budget(terms=20_000, seconds=None)
_INVERSION_BUDGET = Budget(terms=3000, seconds=None)


class UnboundedError(NotApplicableError):
    """An expression computes with a measure of another model that has no finite limit."""


def unbounded(direction: Expr) -> Expr:
    """inf or -inf; Unbounded(direction) where the sign of `direction` is not evident."""
    sign = sign_of(direction)
    with suppress(TooLargeError):
        sign = sign or sign_of(reduced(direction, _SIGN_BUDGET, tidy=False))
    return sign * INFINITY if sign else Unbounded(direction)


def is_unbounded(value: Expr) -> bool:
    return any(isinstance(node, Infinity | Unbounded) for node in nodes(value))


def _has_cancelled_time(claim: FormulaClaim, printed: Expr) -> bool:
    """Whether t was typed but has dropped out, as in 0 t, and not by an integral or a limit."""
    text = claim.printed.body.text
    is_plain = all(isinstance(node, Num | Sym | Add | Mul) for node in nodes(printed))
    return is_plain and bool(re.search(r"\bt\b", text)) and not re.search(r"int|lim|\(t\)", text)


class FiniteQuantity(ClaimedQuantity):
    """The values of `set` go into the models first, since they can change the closed classes."""

    points_before_proof = 3

    def __init__(
        self,
        claim: FormulaClaim,
        printed: Expr,
        laws: Mapping[str, Distribution],
        timed: bool,
        derivations: Derivations,
    ):
        super().__init__(claim, printed, laws, timed)
        self._derivations = derivations
        if timed:
            claim.model.require_start("a function of t")
        self.substitution, self.derivation = self._at_values(claim.model)
        self._laws: dict[str, Distribution] = {}
        for substitution, _ in map(self._at_values, self.models):
            self.fixed |= substitution.values
            self._laws |= substitution.laws
            self.constraints |= substitution.model.system.constraints
        self._prover = Prover(self._transform_of, self._finished, self._is_positive)
        self._periodic_clocks: dict[str, None] = {}
        self._limits: dict[Expr, Expr] = {}
        self._may_grow = False
        # A function of t need not have a transform, so that is left until it is asked for.
        self.limit = None if timed else self._subject_limit()
        self.is_unbounded = self.limit is not None and is_unbounded(self.limit)
        self.proviso = periodic_proviso(list(self._periodic_clocks))
        if self._may_grow:
            self.proviso = ", ".join(filter(None, [self.proviso, _SETTLING_PROVISO]))
        if not timed and any(map(self.is_over_time, (claim.of, printed))):
            self.compared = "in the long run (only the limits were compared)"

    def _subject_limit(self) -> Expr | None:
        return self.exact(self.claim.of)

    @classmethod
    def about(cls, claim: FormulaClaim, derivations: Derivations) -> FiniteQuantity:
        """The values at t if the formula has t, or if both sides grow without bound; else the limits."""
        printed = claim.scope().meaning(claim.printed)
        over_time = cls(claim, printed, claim.laws, True, derivations)
        has_time = (
            uses_time(printed)
            or _has_cancelled_time(claim, printed)
            or (over_time.is_over_time(printed) and claim.scope().names_time(claim.printed))
        )
        if has_time and S not in nodes(printed):
            if any(isinstance(node, Laplace) for node in nodes(claim.of)):
                raise NotApplicableError(
                    "a generating function does not depend on t, and the formula does"
                    if claim.model.is_discrete
                    else "a transform is a function of s, and the formula is one of t"
                )
            return over_time
        are_functions = over_time.is_over_time(claim.of) and over_time.is_over_time(printed)
        try:
            limits = cls(claim, printed, claim.laws, False, derivations)
            if are_functions and limits.is_unbounded and is_unbounded(limits.exact(printed)):
                return over_time
        except UnboundedError:
            if are_functions:
                return over_time
            raise
        if terms_in(claim.of):
            derivations.confirm(claim)
        return limits

    def with_laws(self, laws: Mapping[str, Distribution]) -> FiniteQuantity:
        return type(self)(self.claim, self.printed, laws, self.timed, self._derivations)

    def formula(self) -> Expr | None:
        claim, derivation = self.claim, self.derivation
        if self.is_unbounded:
            return self.derived if self.derived in (INFINITY, -INFINITY) else None
        if not self.timed:
            return shorter(self.derived, keep_kernel=not claim.laws)
        of = self.substitution(claim.of)
        if any(map(is_other, nodes(claim.of))) or not terms_in(of):
            return of
        if (explicit := explicit_function(derivation, of)) is not None:
            return explicit
        if claim.values and symbols(derivation.transform(of).value) == ["s"]:
            return in_decimals(TimeForms(derivation).at_values(of, {}))
        return TimeForms(derivation).symbolic(of, _INVERSION_BUDGET).written()

    def inputs(self) -> tuple[list[Expr], set[str]]:
        values: list[Expr] = []
        laws: set[str] = set()
        if terms_in(self.printed, self.claim.of) or any(map(is_other, nodes(self.claim.of))):
            for model in self.models:
                planned = (Planner(model).plan(m.expression) for m in model.measures.values())
                expressions, used = system_expressions(model, terms_in(*planned))
                values += expressions
                laws |= set(used)
        return values, laws

    def _at_values(self, model: ModelRecord) -> tuple[Substitution, Derivation]:
        return self._derivations(model, self.laws, self.claim.values)

    def exact(self, value: Expr) -> Expr:
        if self.timed:
            return self._prover.transform(self._over_time(value))
        if value not in self._limits:
            self._limits[value] = self._finished(self._limit(self.substitution(value)))
        return self._limits[value]

    def _finished(self, value: Expr) -> Expr:
        """Substitute the laws, the fixed values, and the constraints on a symbolic kernel's p's."""
        special = without_dependents(specialize(value, self._laws))
        return substitute(special, self.fixed | self.constraints)

    def is_over_time(self, value: Expr) -> bool:
        """Whether an expression is a function of t, if only through a measure."""

        def own(node: Expr) -> Expr | None:
            return self._measure(node)[1] if is_other(node) else None

        return is_timed(rewrite(value, own))

    def _measure(self, node: Expr) -> tuple[ModelRecord, Expr]:
        model = self.claim.others[repr(node.children[0])]
        return model, model.measures[repr(node.children[1])].expression

    def _other(self, node: Expr, transformed: bool) -> Expr:
        """The limit, or the Laplace transform, of a measure of another model."""
        model, expression = self._measure(node)
        if transformed and model.is_discrete != self.claim.model.is_discrete:
            raise NotApplicableError("one of the models is in discrete time, and the other is not")
        substitution, derivation = self._at_values(model)
        return self._resolved(
            derivation, substitution(Laplace(expression) if transformed else expression)
        )

    def _resolved(self, derivation: Derivation, expression: Expr) -> Expr:
        """The long-run limit of an expression, with the conditions on it recorded."""
        result = derivation.limit(expression)
        self._periodic_clocks |= dict.fromkeys(result.pacing)
        self._may_grow |= is_as_printed(derivation.model) and bool(result.conditions)
        self.races |= {c: None for c in (*result.conditions, *result.pivots) if self._is_race(c)}
        if not result.growth:
            return result.value
        sign = sign_of(
            derivation.planner.plan(expression), lambda node: _is_positive(derivation.model, node)
        )
        return sign * INFINITY if sign else unbounded(self._finished(result.value))

    def _is_race(self, value: Expr) -> bool:
        """Whether a value has an integral over two or more of the given laws, as P(X < Y) is."""
        return any(
            isinstance(node, Integral) and sum(f.name in self._laws for f in node.factors) > 1
            for node in nodes(value)
        )

    def _is_positive(self, node: Expr) -> bool:
        return _is_positive(self.derivation.model, node)

    def _limit(self, value: Expr) -> Expr:
        def rule(node: Expr) -> Expr:
            if isinstance(node, Laplace) and any(map(is_other, nodes(node))):
                return self._prover.transform(self._planned(node.args[0]))
            if is_other(node):
                if is_unbounded(limit := self._other(node, transformed=False)):
                    raise UnboundedError("a measure of the other model has no finite limit")
                return limit
            return node.rebuild([rule(child) for child in node.children]) if node.children else node

        if is_other(value):
            return self._other(value, transformed=False)
        value = rule(value)
        has_terms = T in nodes(value) or any(isinstance(node, Term) for node in nodes(value))
        return self._resolved(self.derivation, value) if has_terms else value

    def _over_time(self, value: Expr) -> Expr:
        return self._planned(self.substitution(value))

    def _planned(self, value: Expr) -> Expr:
        """A function of t in the model's terms, with its mean times worked out."""

        def constant(node: Expr) -> Expr | None:
            if isinstance(node, Accumulated | Average | Moment | Variance):
                return self._resolved(self.derivation, node)
            if is_other(node) and not self.is_over_time(node):
                return self._other(node, transformed=False)
            return None

        planned = rewrite(inline(self.derivation.planner.plan(value)), constant)
        planned = substitute(planned, needed_decays(planned))
        if is_unbounded(planned):
            raise NotApplicableError("it computes with an infinite mean time")
        return planned

    def _transform_of(self, node: Expr) -> Expr:
        if isinstance(node, Term):
            return self._resolved(self.derivation, Laplace(node))
        if isinstance(shape := node.children[0], Integral):
            return time_functions.transform([Piece(ONE, shape.rates, shape.factors)], S)
        return self._other(node, transformed=True)

    def _agrees_explicitly(self, printed: Expr, budget: Budget) -> bool:
        """Whether a function of t is the structure of the components' own, which needs no transform."""
        with suppress(NotApplicableError, TooLargeError):
            difference = explicit_function(
                self.derivation, self.substitution(printed - self.claim.of)
            )
            return difference is not None and is_zero(self._finished(difference), budget)
        return False

    def proves(self, printed: Expr, budget: Budget | None = None) -> bool:
        budget = budget or _PROOF_BUDGET
        if self.timed:
            if self._agrees_explicitly(printed, budget):
                return True
            difference = self._over_time(printed) - self._over_time(self.claim.of)
            return self._prover.is_zero(difference, budget)
        value = self.exact(printed)
        if is_unbounded(value) or self.is_unbounded:
            (a, first), (b, second) = map(split_coefficient, (value, self.derived))
            return first == second == INFINITY and a * b > 0
        difference = value - self.derived
        if self._prover.is_zero(difference, budget):
            return True
        written_out = with_fixed_times(difference, self._laws)
        return written_out != difference and self._prover.is_zero(written_out, budget)


def _is_positive(model: ModelRecord, node: Expr) -> bool:
    """Whether a node is a probability, a count, or a sum of such with positive weights."""
    if isinstance(node, Cdf | Survival | Density):
        return True
    if not isinstance(node, Term) or node.order < 0 or is_as_printed(model):
        return False
    match model.system:
        case Diagram() | Components():
            return not isinstance(node, Importance)
        case Renewal() as system:
            items = [item for own in forcing_of(system, node).values() for item in own]
            return all(_is_positive_forcing(item, system) for item in items)
        case _:
            assert_never(model.system)


def _is_positive_forcing(item: Forcing, system: Renewal) -> bool:
    if sign_of(item.coefficient) != 1:
        return False
    return item.name in system.kernel or all(sign_of(p.coefficient) == 1 for p in item.function)
