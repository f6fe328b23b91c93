"""A sum over the two roots of a quadratic, in radicals or with a cosine and a sine."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

from derive.algebra.collecting import collect
from derive.algebra.identity import field_for, reduced
from derive.algebra.inverse import RootSum
from derive.algebra.radicals import sign_of, standard_radicals
from derive.algebra.rational import Budget, Field, Polynomial
from derive.errors import TooLargeError
from derive.model.display_operators import Cos, Sin
from derive.model.expression import ZERO, Expr, Num, S, T, add, exp, power
from derive.model.printing import PI, reading_length
from derive.model.traversal import inline, size, substitute

_BUDGET = Budget(terms=2000, seconds=None)  # Longer coefficients would not be the shorter form.
_LONGEST_UNNAMED = 6  # In symbols.
# The acute angles, over pi, whose cosines have these rational squares.
_HALF_TURNS: dict[Expr, Fraction] = {
    Num(Fraction(k, 4)): Fraction(1, n) for k, n in enumerate((2, 3, 4, 6))
}


class Quadratic:
    """The roots are -`decay` plus and minus the root of `square`. `name` names a value by purpose."""

    def __init__(self, part: RootSum, name: Callable[[str, Expr], Expr]):
        self._part, self._name = part, name
        c, b, a = map(inline, part.coefficients)
        self.decay = reduced(b / (2 * a))
        self.square = reduced((b**2 - 4 * a * c) / (4 * a**2))

    def in_radicals(self) -> Expr:
        """With a name for each root. It holds for complex roots too."""
        c, b, a = self._part.coefficients
        discriminant = b**2 - 4 * a * c
        radical = _square_root(min(reduced(discriminant), discriminant, key=size))
        if size(radical) > _LONGEST_UNNAMED:
            radical = self._name("radical", radical)
        first = self._name("root", (radical - b) / (2 * a))
        second = self._name("root", -(b + radical) / (2 * a))
        weight = inline(self._part.weight, lambda step: step.argument == "s")
        forms = [add(*(_at(weight, root) * exp(root * T) for root in (first, second)))]
        with suppress(TooLargeError):
            above: list[Expr] = [ZERO, ZERO]
            for key, (even, odd) in self._parts().items():
                constant = reduced(odd + even * self.decay, _BUDGET)
                for k, root in enumerate((first, second)):
                    above[k] += (even * root + constant) * key
            forms.append(
                (above[0] * exp(first * T) - above[1] * exp(second * T)) / (first - second)
            )
        return min(reversed(forms), key=reading_length)

    def oscillating(self) -> Expr:
        """The real form for complex roots. Raises TooLargeError where its coefficients are long."""
        parts = self._parts()
        frequency = _square_root(reduced(-self.square))
        if size(frequency) > 1:
            frequency = self._name("frequency", frequency)
        cosine = add(*(even * key for key, (even, _) in parts.items()))
        sine = add(*(odd * key for key, (_, odd) in parts.items()))
        wave = cosine * Cos(frequency * T) + sine * Sin(frequency * T) / frequency
        return wave * exp(-self.decay * T)

    def rotating(self) -> Expr | None:
        """As `oscillating`, for a sequence whose eigenvalues 1 + root are rho exp(+-i theta).

        It is rho^t (C cos(theta t) + B sin(theta t) / (rho sin(theta))). None unless theta is a
        rational multiple of pi, as in a periodic chain: any other has no algebraic form.
        """
        real = reduced(1 - self.decay)
        norm = reduced(real**2 - self.square)
        cosine_squared = reduced(real**2 / norm)
        turn, sign = _HALF_TURNS.get(cosine_squared), sign_of(real)
        if turn is None or not (sign or real == ZERO):
            return None
        parts, modulus = self._parts(), _square_root(norm)
        angle = self._name("angle", (1 - turn if sign == -1 else turn) * PI)
        height = modulus * _square_root(4 - 4 * cosine_squared) / 2
        cosine = add(*(even * key for key, (even, _) in parts.items()))
        sine = add(*(odd * key for key, (_, odd) in parts.items()))
        return (cosine * Cos(angle * T) + sine * Sin(angle * T) / height) * power(modulus, T)

    def _parts(self) -> dict[Expr, tuple[Expr, Expr]]:
        """For each power of t, the C and B of exp(-decay t) (C cosh(d t) + B sinh(d t) / d)."""
        parts = {}
        for key, weight in collect(inline(self._part.weight), T.__eq__).items():
            field, (ratio, _) = field_for(weight, S, budget=_BUDGET)
            (n0, n1), (m0, m1) = (self._at_root(field, p) for p in (ratio.top, ratio.bottom))
            norm = m0**2 - m1**2 * self.square
            even = 2 * (n0 * m0 - n1 * m1 * self.square) / norm
            odd = 2 * (n1 * m0 - n0 * m1) * self.square / norm
            parts[key] = reduced(even, _BUDGET), reduced(odd, _BUDGET)
        return parts

    def _at_root(self, field: Field, polynomial: Polynomial) -> tuple[Expr, Expr]:
        """u and v such that the polynomial is u + v d at the root d - decay."""
        u: Expr = ZERO
        v: Expr = ZERO
        for part in reversed(field.coefficients(polynomial, S)):
            coefficient = ZERO if part.is_zero() else field.expanded(part)
            u, v = coefficient - self.decay * u + self.square * v, u - self.decay * v
        return u, v


def _at(weight: Expr, root: Expr) -> Expr:
    return substitute(weight, {S: root})


def _square_root(value: Expr) -> Expr:
    plain = power(value, Fraction(1, 2))
    return min(standard_radicals(plain), plain, key=reading_length)
