"""Where the default laws have rational transforms: quotients of polynomials in s, and their inverses."""

from __future__ import annotations

from dataclasses import replace

from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.inverse import Inverse, ResidueInverter
from derive.algebra.rational import Budget, Polynomial
from derive.algebra.specializing import is_rational
from derive.errors import DeriveError, DisagreementError
from derive.methods.derivation import Derivation
from derive.methods.forms.expansion import Expansion, expand
from derive.methods.preparation.planning import is_timed
from derive.methods.preparation.solver_inputs import is_symbolic
from derive.model.expression import ONE, ZERO, Add, Exp, Expr, Mul, Named, Role, S, T, add, exp, mul
from derive.model.operators import Laplace, Total
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import inline, nodes

# A transform of more terms, multiplied out, would fill over half a page. There is no limit on
# time, so that a document does not depend on the speed of the machine.
_MOST_TERMS = 130
# FLINT can take many minutes to factor a long polynomial of a higher degree.
_MOST_FACTORED_DEGREE = 14
_BUDGET = Budget(terms=1500, seconds=None)
_SERIES = {
    "coefficient": ("coefficient", "a e g"),
    "numerator": ("N of a general transform", "N U X"),
    "denominator": ("D of a general transform", "D W Y"),
}


def has_rational_laws(model: ModelRecord) -> bool:
    laws = model.default_laws
    is_complete = not is_symbolic(model) and len(laws) == len(model.laws)
    return is_complete and model.notation.has_start and all(map(is_rational, laws.values()))


class RationalCase(ResidueInverter):
    """A polynomial has one name, in every transform and every inverse that has it."""

    def __init__(self, derivation: Derivation):
        super().__init__(self._numbered)
        self.special, self.namer = derivation.special, derivation.solver.namer
        self._expansions: dict[Expr, Expansion | None] = {}

    def _numbered(self, purpose: str, value: Expr) -> Named:
        argument = "" if purpose == "coefficient" else "s"
        return self.namer.numbered(*_SERIES[purpose], value, Role.STEP, argument)

    def _expanded(self, expression: Expr) -> Expansion | None:
        if expression not in self._expansions:
            self._expansions[expression] = None
            try:
                found = expand(self.special, Laplace(expression), _BUDGET)
            except DisagreementError:
                raise
            except (DeriveError, ZeroDivisionError):
                return None  # It is too long, or a nonlinear measure, which has no transform.
            variables = found.field.variables
            is_in_s = S in variables and not any(v != S and S in nodes(v) for v in variables)
            if is_in_s and found.ratio and self._factored_terms(found) <= _MOST_TERMS:
                self._expansions[expression] = found
        return self._expansions[expression]

    @staticmethod
    def _factored_terms(found: Expansion) -> int:
        assert found.ratio is not None
        sides = found.ratio.top, found.ratio.bottom
        if any(len(x) > _MOST_TERMS and x.total_degree() > _MOST_FACTORED_DEGREE for x in sides):
            return sum(map(len, sides))
        return sum(len(factor) for side in sides for factor, _ in found.field.factor(side)[1])

    def is_short(self, expression: Expr) -> bool:
        return self._expanded(expression) is not None

    def transform(self, expression: Expr) -> Expr | None:
        """The transform in lowest terms and in factors, unless it is too long to read."""
        found = self._expanded(expression)
        if found is None or found.ratio is None:
            return None

        def factored(polynomial: Polynomial, purpose: str) -> Expr:
            content, factors = found.field.factor(polynomial)
            return mul(content, *(self._shown(found.field, f, purpose) ** n for f, n in factors))

        return factored(found.ratio.top, "numerator") / factored(found.ratio.bottom, "denominator")

    def inverse(self, expression: Expr) -> Inverse | None:
        found = self._expanded(expression)
        if found is None or found.ratio is None:
            return None
        try:
            return self(found.field, found.ratio)
        except DeriveError:
            return None  # It has an impulse, or its residues are too long.


def integrated(inverse: Inverse) -> Inverse | None:
    """The integral over (0, t] term by term, where no pole is repeated.

    The weights of the result's sums multiply exp(s t) - 1, and not exp(s t).

    A term c exp(r t) gives c (exp(r t) - 1) / r, and a constant c gives c t.
    """
    terms = []
    for key, coefficient in collect(inverse.explicit, lambda n: n == T or type(n) is Exp).items():
        if key == ONE:
            terms.append(coefficient * T)
        elif isinstance(key, Exp) and T not in nodes(rate := key.args[0] / T):
            terms.append(coefficient / -rate * (1 - exp(rate * T)))
        else:
            return None
    if any(T in nodes(part.weight) for part in inverse.sums):
        return None
    return Inverse(add(*terms), tuple(replace(p, weight=p.weight / S) for p in inverse.sums))


def in_primary_totals(model: ModelRecord, measure: Measure) -> Expr:
    """A measure with each total(...) spread over the measures that are not defined by others."""

    def is_derived(named: Named) -> bool:
        return named.role == Role.MEASURE and not model.measures[named.letter].is_primary

    def spread(node: Expr) -> Expr:
        if isinstance(node, Named) or not node.children:
            return node
        if not isinstance(node, Total):
            return node.rebuild([spread(child) for child in node.children])
        try:
            parts = collect(node.argument, lambda n: not isinstance(n, Add | Mul) and is_timed(n))
        except NotPolynomialError:
            return node
        return add(ZERO, *(c * (T if key == ONE else Total(key)) for key, c in parts.items()))

    return spread(inline(measure.expression, is_derived))
