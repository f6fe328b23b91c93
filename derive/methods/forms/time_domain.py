"""Measures as explicit functions of t, where the laws have rational transforms.

In discrete time they are sums of powers of the eigenvalues, and not of exponentials.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache

from derive.algebra.identity import field_for
from derive.algebra.inverse import Inverse, ResidueInverter, RootSum
from derive.algebra.quadratics import Quadratic
from derive.algebra.radicals import sign_of
from derive.algebra.rational import DEFAULT_BUDGET, Budget
from derive.algebra.sequences import as_complements, sequence_of, with_powers
from derive.algebra.specializing import is_rational
from derive.errors import NotApplicableError, TooLargeError, UnsuitableError
from derive.methods.components.solver import ComponentSolver
from derive.methods.derivation import Derivation
from derive.methods.forms.expansion import expand
from derive.methods.preparation.planning import NonlinearError, is_timed
from derive.methods.preparation.solver_inputs import terms_in
from derive.methods.techniques.naming import Namer
from derive.model.expression import Expr, Named, Num, Role, Sym, add
from derive.model.generating import is_symbolic_transform
from derive.model.operators import AtTime, Laplace, SolverQuestion, Total
from derive.model.traversal import inline, laws_in, nodes, rewrite_all, substitute

_LETTERS = {
    "coefficient": "a e g",
    "numerator": "N E H",
    "denominator": "D E H",
    "root": "r z u",
    "radical": "d g h",
    "frequency": "omega w u",
    "angle": "theta phi u",
}
# With numbers put in, only powers of s remain, so this bounds the degree of the transform.
_MOST_NUMERIC_TERMS = 200


class TimeForms:
    def __init__(self, derivation: Derivation, namer: Namer | None = None):
        self.derivation = derivation
        self.namer = namer or derivation.solver.namer
        self._invert = ResidueInverter(self._name)
        self._name_once = cache(self._name)
        self._tidied: dict[Expr, Expr] = {}

    def _name(self, purpose: str, value: Expr) -> Named:
        argument = "s" if purpose in ("numerator", "denominator") else ""
        return self.namer.numbered(purpose, _LETTERS[purpose], value, Role.STEP, argument)

    def symbolic(self, expression: Expr, budget: Budget = DEFAULT_BUDGET) -> Inverse:
        if not is_timed(expression):
            raise NotApplicableError("it is not a function of t")
        self._require_linear(expression)
        expansion = expand(self.derivation, Laplace(expression), budget)
        assert expansion.ratio is not None
        laws, is_discrete = self.derivation.laws, self.derivation.model.is_discrete
        if is_discrete and any(map(is_symbolic_transform, expansion.field.variables)):
            raise NotApplicableError("its kernel is left symbolic, so it has no formula in t")
        for name in laws_in(*expansion.field.variables):
            if name not in laws or not is_rational(laws[name]):
                hint = "derive eval --at inverts it numerically."
                what = "generating function" if is_discrete else "transform"
                raise UnsuitableError(
                    f"the {what} of {name} is not rational, so the inverse has no closed form",
                    hint=hint,
                )
        inverse = self._in_own_time(self._invert(expansion.field, expansion.ratio))
        self.derivation.guard.function_of_time(expression, inverse.written(), laws)
        return inverse

    def _require_linear(self, expression: Expr) -> None:
        planner = self.derivation.planner
        planner.plan(expression)  # A fault of its own operators is reported as it is.
        try:
            planner.plan(Laplace(expression))
        except NonlinearError:
            raise NotApplicableError(
                "a formula in t is found only for a measure that is linear in the model's terms, "
                "with no weight such as a discount",
                hint="derive eval --at gives its values.",
            ) from None

    def at_values(
        self, expression: Expr, values: Mapping[str, Fraction], budget: Budget = DEFAULT_BUDGET
    ) -> Inverse:
        """The inverse with numbers for the parameters, which is small whatever the model."""
        numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}
        transform = substitute(self.derivation.transform(expression).value, numbers)
        budget = replace(budget, terms=min(budget.terms, _MOST_NUMERIC_TERMS))
        return self._in_own_time(inverse_of(transform, budget))

    def _in_own_time(self, inverse: Inverse) -> Inverse:
        return sequence_of(inverse) if self.derivation.model.is_discrete else inverse

    def written(self, inverse: Inverse, values: Mapping[str, Fraction]) -> Expr:
        """The function, with each quadratic solved.

        It has a cosine and a sine where the roots are complex at `values`. Either form holds at
        any values, if the square root of a negative number is taken to be imaginary. In discrete
        time, complex roots stay in radicals unless their angle is a rational multiple of pi.
        """
        numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}
        higher = tuple(part for part in inverse.sums if not part.roots())
        solved = [self._solved(part, numbers) for part in inverse.sums if part.roots()]
        value = add(replace(inverse, sums=higher).written(), *solved)
        if self.derivation.model.is_discrete:
            return rewrite_all([value], as_complements, self._tidied)[0]
        return value

    def _solved(self, part: RootSum, numbers: Mapping[Expr, Expr]) -> Expr:
        is_discrete = self.derivation.model.is_discrete
        quadratic = Quadratic(part, self._name_once if is_discrete else self._name)
        with suppress(TooLargeError, ZeroDivisionError):
            if sign_of(substitute(quadratic.square, numbers)) == -1:
                wave = quadratic.rotating() if is_discrete else quadratic.oscillating()
                if wave is not None:
                    return wave
        return with_powers(quadratic.in_radicals()) if is_discrete else quadratic.in_radicals()


def explicit_function(derivation: Derivation, expression: Expr) -> Expr | None:
    """A measure of a system of components in its units' own functions of t, if they have any."""
    solver, planned = derivation.solver, derivation.planner.plan(expression)
    if not isinstance(solver, ComponentSolver) or not is_timed(expression):
        return None
    if any(isinstance(node, SolverQuestion | AtTime | Total) for node in nodes(planned)):
        return None
    functions: dict[Expr, Expr] = {}
    for term in terms_in(planned):
        if (function := solver.function_of_time(term)) is None:
            return None
        functions[term] = function
    return derivation.specialized([substitute(inline(planned), functions)])[0]


def inverse_of(transform: Expr, budget: Budget) -> Inverse:
    """The inverse of a rational transform, for computing with: its steps have no names of their own."""
    field, (ratio,) = field_for(transform, budget=budget)
    invert = ResidueInverter(lambda purpose, value: Named("D", "", value, Role.STEP, "s"))
    return invert(field, ratio)
