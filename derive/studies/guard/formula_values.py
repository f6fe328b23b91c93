"""A formula as it is printed, in floating point, with a measure of its rounding noise."""

from __future__ import annotations

import copy
import random
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

import numpy as np

from derive.algebra.rational import Ratio
from derive.errors import DeriveError
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.display_operators import Cos, Kronecker, RootSummation, Rounded, Sin
from derive.model.expression import Add, Exp, Expr, Integral, Pow, S, T
from derive.model.operators import Definite, Factorial, GammaFunction, Iterated
from derive.model.traversal import laws_in, nodes
from derive.numeric.point import Point
from derive.numeric.seeded_settings import counting_parameters
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Array, Values
from derive.runtime.distributions.law_values import DEFINITE_ERROR, law_landmarks
from derive.runtime.distributions.tails import GAUSS_NODES, GAUSS_WEIGHTS

# The relative errors that a computed number and a decimal of six digits may have.
_COMPUTED_ERROR, _DECIMAL_ERROR = 1e-9, 1e-5
# An integral is first tried between these times, on so many panels.
_EARLIEST, _LATEST, _PANELS = 1e-15, 1e5, 50
_HUGE = 1e150  # The product of two such numbers is near the largest float.
_RESCUE_DIGITS = 300


class FormulaValues(Point):
    """Knows, besides planned expressions, all that a closed form may have. Values may be complex."""

    _noise: random.Random | None = None

    def of(self, formula: Expr | Ratio) -> complex:
        """The value, which is NaN or infinite where the formula divides by 0."""
        if isinstance(formula, Expr):
            value = complex(self(formula))
            return (
                value if np.isfinite(value) or self._noise else self._in_many_digits(formula, value)
            )
        degrees = map(max, formula.top.degrees(), formula.bottom.degrees())
        used = zip(formula.field.variables, degrees, strict=False)
        variables = [self._shaken(self(variable)) if degree > 0 else 0 for variable, degree in used]
        if not np.all(np.isfinite(variables)):
            return complex(np.nan)
        top, bottom = formula.at([Fraction(float(value)) for value in variables])
        return complex(top / bottom if bottom else np.nan)

    def _in_many_digits(self, formula: Expr, otherwise: complex) -> complex:
        """A divisor that has cancelled to 0 in floats need not be 0."""
        import mpmath as mp

        from derive.numeric.precise import Precise

        sums = (value for node, value in self.known.items() if isinstance(node, Add))
        if laws_in(formula) or terms_in(formula) or not any(np.all(value == 0) for value in sums):
            return otherwise
        variables = {repr(name): mp.mpf(value) for name, value in self._variables().items()}
        with suppress(DeriveError, ZeroDivisionError), mp.workdps(_RESCUE_DIGITS):
            return complex(Precise(self.setting).values(**variables)(formula))
        return otherwise

    def moved_to(self, setting: Setting) -> FormulaValues:
        """Another setting, with the same s and t."""
        other = FormulaValues(self.description, setting)
        other.known |= self._variables()
        return other

    def _variables(self) -> dict[Expr, Values]:
        return {variable: self.known[variable] for variable in (S, T) if variable in self.known}

    def has_coincidence(self) -> bool:
        """Whether two rates are equal or one is 1, where a formula may have a removable singularity."""
        counts = counting_parameters(self.model)
        values = [1, *(value for name, value in self.setting.values.items() if name not in counts)]
        return len(set(values)) < len(values)

    def is_out_of_range(self) -> bool:
        """Whether some part of what has been evaluated has overflowed or underflowed, or nearly."""
        sizes = [(node, abs(v)) for node, v in self.known.items() if isinstance(v, float | complex)]
        return any(
            not 1 / _HUGE < size < _HUGE
            for node, size in sizes
            if 0 < size < np.inf or isinstance(node, Exp | Integral | Factorial | GammaFunction)
        )

    def shaken(self, seed: int) -> FormulaValues:
        """A copy that moves each term of a sum by its possible error, so that cancellation shows."""
        other = copy.copy(self)
        other.known = self._variables()
        other._noise = random.Random(seed)
        return other

    def _shaken(self, value: Values, error: float = _COMPUTED_ERROR) -> Values:
        """A whole number stays as it is, since it may be an index."""
        if self._noise is None or not isinstance(value, float | complex) or np.real(value) % 1 == 0:
            return value
        return value * (1 + error * self._noise.gauss(0, 1))

    def value(self, node: Expr) -> Values:
        if self._noise is not None and isinstance(node, Add) and node not in self.known:
            self.known[node] = sum(self._shaken(self.value(term)) for term in node.terms)
        return super().value(node)

    def between(self, node: Definite, low: Values, high: Values) -> Values:
        """By fixed Gauss panels, where halving them changes nothing, since SciPy is slow to load."""
        inner = list(nodes(node.integrand))
        if 0 <= low < high and not any(isinstance(x, Definite | Iterated) for x in inner):
            marks = law_landmarks([self.law(name) for name in laws_in(node.integrand)])
            first, last = max(low, _EARLIEST), min(high, _LATEST)
            edges = np.union1d(np.geomspace(first, last, _PANELS), np.clip(marks, first, last))
            integrand = self.as_function(node.integrand, node.variable)
            coarse = _by_panels(integrand, edges)
            fine = _by_panels(integrand, np.union1d(edges, (edges[1:] + edges[:-1]) / 2))
            left_out = sum(abs(end * integrand(end)) for end in {first, last} - {low, high})
            if abs(fine - coarse) + left_out < DEFINITE_ERROR * abs(fine):
                return fine
        return super().between(node, low, high)

    def atom(self, node: Expr) -> Values:
        match node:
            case Rounded(number):
                return self._shaken(self(number), _DECIMAL_ERROR)
            case Cos(angle):
                return np.cos(self(angle))
            case Sin(angle):
                return np.sin(self(angle))
            case Kronecker(args=(first, second)):
                return np.float64(self(first) == self(second))
            case Pow(base, exponent):
                return np.emath.power(self(base), self(exponent))[()]
            case RootSummation(args=(polynomial, summand)):
                roots = self.as_function(polynomial, S)(np.polynomial.Polynomial([0, 1])).roots()
                at_root = self.as_function(summand, S)
                return sum(at_root(self._shaken(root)) for root in roots)
        return super().atom(node)


def _by_panels(integrand: Callable[[Array], Values], edges: Array) -> Values:
    halves = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + halves * (1 + GAUSS_NODES)
    return np.sum((halves * GAUSS_WEIGHTS).ravel() * integrand(times.ravel()))
