"""An inverse with numbers for its parameters, as a plain sum of exponentials."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import mpmath as mp

from derive.algebra.collecting import collect, factors_of
from derive.algebra.inverse import Inverse, complex_roots
from derive.errors import NotApplicableError
from derive.model.display_operators import Cos, Rounded, Sin
from derive.model.expression import Call, Expr, Num, Rational, S, T, add, exp
from derive.model.traversal import Evaluator, inline, rewrite

# Far more digits than are shown, because residues at close roots cancel.
_WORKING_DIGITS, _ROOT_DIGITS = 60, 55
_NOISE = 1e-40  # Relative to the whole number.


class _AtRoot(Evaluator[Any]):
    """The value of a rational expression in s at one root."""

    def __init__(self, root: Any):
        super().__init__()
        self.known[S] = root

    def number(self, value: Rational) -> Any:
        return mp.mpf(value.numerator) / value.denominator

    def atom(self, node: Expr) -> Any:
        raise NotApplicableError(f"{node!r} has no rational value")


def _without_noise(value: Any) -> Any:
    """A complex number, without a real or imaginary part that is only the error of the roots."""
    parts = (value.real, value.imag)
    return mp.mpc(*(part if abs(part) > _NOISE * abs(value) else 0 for part in parts))


def rounded_inverse(inverse: Inverse, digits: int = 6) -> Expr:
    """The function of t to some digits, with a cosine and a sine for each pair of complex roots."""

    def rounded(value: Any) -> Expr:
        return Rounded(Num(Fraction(mp.nstr(abs(value), digits)))) * int(mp.sign(value))

    def plain(value: Expr) -> Expr:
        terms = []
        coefficients = collect(value, lambda node: node == T or isinstance(node, Call))
        for key, coefficient in coefficients.items():
            shape = rewrite(key, lambda n: exp(plain(n.args[0])) if isinstance(n, Call) else None)
            terms.append(rounded(_AtRoot(0)(coefficient)) * shape)
        return add(*terms)

    with mp.workdps(_WORKING_DIGITS):
        terms = [plain(inverse.explicit)]
        for part in inverse.sums:
            coefficients = [inline(c) for c in part.coefficients]
            if not all(isinstance(c, Num) for c in coefficients):
                raise NotApplicableError("a parameter has no value")
            exact = [Fraction(c.value) for c in coefficients if isinstance(c, Num)]
            roots = sorted(
                (_without_noise(mp.mpc(*pair)) for pair in complex_roots(exact, _ROOT_DIGITS)),
                key=lambda z: (-z.real, z.imag),
            )
            for root in (z for z in roots if z.imag >= 0):
                for key, weight in collect(part.weight, lambda node: node == T).items():
                    value = _without_noise(mp.mpc(_AtRoot(root)(weight)))
                    decay = T ** len(factors_of(key)) * exp(rounded(root.real) * T)
                    if root.imag:
                        angle = rounded(root.imag) * T
                        cosine = rounded(2 * value.real) * Cos(angle)
                        sine = rounded(-2 * value.imag) * Sin(angle)
                        terms.append((cosine + sine) * decay)
                    else:
                        terms.append(rounded(value.real) * decay)
    return add(*terms)
