"""What a formula claim is about, in exact form: a limit, a transform, or a function of t."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import ClassVar

from derive.algebra.identity import is_zero
from derive.algebra.rational import Budget
from derive.errors import NotApplicableError
from derive.language.claims.records import FormulaClaim
from derive.methods.derivation import Derivation
from derive.methods.levels.powers import Series
from derive.methods.preparation.solver_inputs import requirements
from derive.methods.preparation.substitution import Substitution
from derive.model.display_operators import Integrand
from derive.model.expression import (
    Expr,
    Num,
    T,
)
from derive.model.operators import (
    OtherMeasure,
)
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import nodes, symbols
from derive.studies.guard.numerical_guard import NumericalGuard


class Derivations:
    """Derivations by model, laws and fixed values, shared among the claims of a file."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[Substitution, Derivation]] = {}
        self._guards: dict[Derivation, NumericalGuard] = {}

    def confirm(self, claim: FormulaClaim) -> None:
        """Put the limit that a claim is about to the guard, where the model has numbers for it."""
        arguments = [argument for law in claim.laws.values() for argument in law.arguments]
        is_declared = claim.model.parameters.keys() >= set(
            symbols(*claim.values.values(), *arguments)
        )
        if claim.others or not is_declared or (claim.values and claim.model.system.undefined):
            return
        fixed, derivation = self(claim.model, claim.laws, claim.values)
        subject = fixed(claim.of)
        result = derivation.limit(subject)
        guard = self._guards.setdefault(derivation, NumericalGuard(fixed.model))
        guard.limit(subject, result.value, derivation.laws, result.conditions)

    def __call__(
        self, model: ModelRecord, laws: Mapping[str, Distribution], values: Mapping[str, Expr]
    ) -> tuple[Substitution, Derivation]:
        """The derivation of the model that the values make of this one."""
        own = {name: law for name, law in laws.items() if name in model.laws}
        key = id(model), tuple(own.items()), tuple(values.items())
        if key not in self._known:
            fixed = Substitution(model, values, own, is_zero)
            for kind, what, value, _ in requirements(fixed.model, ()) if values else ():
                if isinstance(value, Num) and (value.value < 0 or kind == "probability"):
                    raise NotApplicableError(f"the values of set make {what}, which is impossible")
            self._known[key] = fixed, Derivation(fixed.model, None, fixed.laws)
        return self._known[key]


def is_other(node: Expr) -> bool:
    return isinstance(node, OtherMeasure)


def uses_time(value: Expr) -> bool:
    """Whether a formula itself has t in it, and not only through a measure."""
    return T in nodes(value, into=lambda _: False) or any(
        isinstance(node, Integrand) for node in nodes(value, into=lambda _: False)
    )


class ClaimedQuantity(ABC):
    """The exact form of a claim's subject at one size, into which a formula can be put too.

    Both can then be subtracted. Expressions must be read in the scope of its own `claim`.
    """

    # Points that are tried before a proof is begun, since a proof may take long to fail.
    points_before_proof: ClassVar[int]

    def __init__(
        self, claim: FormulaClaim, printed: Expr, laws: Mapping[str, Distribution], timed: bool
    ):
        self.claim, self.printed, self.laws, self.timed = claim, printed, laws, timed
        self.models = [claim.model, *claim.others.values()]
        self.fixed: dict[Expr, Expr] = {}  # The values that have been put into the models.
        self.constraints: dict[Expr, Expr] = {}  # On the p's of a symbolic kernel.
        # The chances of winning a race between given laws, which the limits take to be positive.
        self.races: dict[Expr, None] = {}
        self.load: Expr | None = None  # The limit exists only where this is below 1.
        self.series: tuple[Series, ...] = ()  # Sums with weights z^n, which must converge too.
        self.limit: Expr | None = None  # None for a function of t.
        self.is_unbounded = False
        # The words that follow any verdict, and those that follow a proof.
        self.compared = self.proviso = ""

    @classmethod
    @abstractmethod
    def about(cls, claim: FormulaClaim, derivations: Derivations) -> ClaimedQuantity:
        """What the claim is about, confirmed by the numerical guard. Raises if it has no form."""

    @abstractmethod
    def with_laws(self, laws: Mapping[str, Distribution]) -> ClaimedQuantity:
        """The same subject under other laws."""

    @abstractmethod
    def exact(self, value: Expr) -> Expr:
        """The limit or transform that an expression stands for; for a function of t, its transform."""

    @abstractmethod
    def proves(self, printed: Expr, budget: Budget | None = None) -> bool:
        """Whether a formula is identical to the derived one. Raises where it divides by zero."""

    @abstractmethod
    def formula(self) -> Expr | None:
        """The right formula, as a reader would want it, if one can be written."""

    @abstractmethod
    def inputs(self) -> tuple[list[Expr], set[str]]:
        """The expressions and the laws of the models on which the two sides depend."""

    def as_written(self, value: Expr) -> Expr:
        """A part of an exact form, in the variables that the claim may use."""
        return value

    @cached_property
    def derived(self) -> Expr:
        return self.exact(self.claim.of)
