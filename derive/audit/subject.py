"""What a formula claim is about, in exact form: a limit, a transform, or a function of t."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from derive.algebra import timefunctions
from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.equations import vanishes
from derive.algebra.rational import Budget
from derive.algebra.specializing import specialize
from derive.errors import DeriveError, NotApplicableError
from derive.language.claims import FormulaClaim
from derive.language.kernel import time_function
from derive.language.source import Snippet
from derive.methods.derivation import Derivation
from derive.methods.periodicity import periodic_proviso
from derive.model.expression import INFINITY, ONE, Call, Expr, Integral, S, Sym, T, Term, add
from derive.model.records import Distribution, Model, Piece, Renewal
from derive.model.traversal import inline, nodes, rewrite, substitute

PROOF = Budget(terms=400_000, seconds=None)


class Derivations:
    """Derivations by model and laws, shared among the claims of a file."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Derivation] = {}

    def __call__(self, model: Model, laws: Mapping[str, Distribution]) -> Derivation:
        own = {name: law for name, law in laws.items() if name in model.laws}
        key = id(model), tuple(own.items())
        if key not in self._known:
            self._known[key] = Derivation(model, None, own)
        return self._known[key]


def is_other(node: Expr) -> bool:
    return isinstance(node, Call) and node.function == "other"


def uses_time(value: Expr) -> bool:
    """Whether a formula itself has t in it, and not only through a measure."""
    return T in nodes(value, into=lambda _: False) or any(
        isinstance(node, Call) and node.function == "integrand"
        for node in nodes(value, into=lambda _: False)
    )


class Subject:
    """Puts both sides of a claim into one form, in which they can be subtracted."""

    def __init__(
        self,
        claim: FormulaClaim,
        laws: Mapping[str, Distribution],
        timed: bool,
        derivations: Derivations,
    ):
        self.claim, self.laws, self.timed, self.derivations = claim, laws, timed, derivations
        self.models = [claim.model, *claim.others.values()]
        self._fixed: dict[Expr, Expr] = {Sym(name): value for name, value in claim.values.items()}
        for model in self.models:
            self._fixed |= (
                dict(model.system.constraints) if isinstance(model.system, Renewal) else {}
            )
        self._pacing: dict[str, None] = {}
        self.derived = self.exact(claim.of)
        self.proviso = periodic_proviso(list(self._pacing))

    def exact(self, value: Expr) -> Expr:
        """The limit or transform that an expression stands for; for a function of t, its transform."""
        value = self._transform(value) if self.timed else self._limit(value)
        return value if value == INFINITY else substitute(specialize(value, self.laws), self._fixed)

    def _other(self, node: Expr, wrapped: bool) -> Expr:
        model = self.claim.others[repr(node.children[0])]
        expression = model.measures[repr(node.children[1])].expression
        return self._resolved(model, Call("laplace", expression) if wrapped else expression)

    def _resolved(self, model: Model, expression: Expr) -> Expr:
        result = self.derivations(model, self.laws).limit(expression)
        self._pacing |= dict.fromkeys(result.pacing)
        return INFINITY if result.growth else result.value

    def _limit(self, value: Expr) -> Expr:
        def rule(node: Expr) -> Expr:
            if (
                isinstance(node, Call)
                and node.function == "laplace"
                and any(map(is_other, nodes(node)))
            ):
                return self._transform(node.args[0])
            if is_other(node):
                if (limit := self._other(node, wrapped=False)) == INFINITY:
                    raise NotApplicableError("a measure of the other model has no finite limit")
                return limit
            return node.rebuild([rule(child) for child in node.children]) if node.children else node

        value = rule(value)
        has_terms = T in nodes(value) or any(isinstance(node, Term) for node in nodes(value))
        return self._resolved(self.claim.model, value) if has_terms else value

    def _transform(self, value: Expr) -> Expr:
        derivation = self.derivations(self.claim.model, self.laws)
        constants = rewrite(
            inline(derivation.planner.plan(value)),
            lambda n: (
                self._resolved(self.claim.model, n)
                if isinstance(n, Call) and n.function == "accumulated"
                else None
            ),
        )

        def is_known_by_transform(node: Expr) -> bool:
            return isinstance(node, Term) or (
                isinstance(node, Call) and node.function in ("other", "integrand")
            )

        try:
            form = collect(constants, is_known_by_transform)
            function = time_function(form.pop(ONE, add()), Snippet.of("", ""), {})
        except (NotPolynomialError, DeriveError):
            raise NotApplicableError(
                "it is not a sum of exponentials and powers of t, so it has no transform to compare"
            ) from None
        parts = [timefunctions.transform(function, S)]
        for key, coefficient in form.items():
            if T in nodes(coefficient) or not is_known_by_transform(key):
                raise NotApplicableError(
                    "it is not linear in the model's terms, so it has no transform to compare"
                )
            if isinstance(key, Term):
                parts.append(coefficient * self._resolved(self.claim.model, Call("laplace", key)))
            elif isinstance(shape := key.children[0], Integral):
                parts.append(
                    timefunctions.transform([Piece(coefficient, shape.rates, shape.factors)], S)
                )
            else:
                parts.append(coefficient * self._other(key, wrapped=True))
        return add(*parts)

    def proves(self, printed: Expr, budget: Budget = PROOF) -> bool:
        """Whether a formula is identical to the derived one. Raises where it divides by zero."""
        value = self.exact(printed)
        if INFINITY in nodes(value) or self.derived == INFINITY:
            return value == self.derived
        return vanishes(value - self.derived, budget)
