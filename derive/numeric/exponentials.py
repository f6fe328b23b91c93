"""An inverse with numbers for its parameters, as a plain sum of exponentials."""

from __future__ import annotations

from fractions import Fraction

import mpmath as mp

from derive.algebra.collecting import collect, factors_of
from derive.algebra.inverse import Inverse, complex_roots
from derive.errors import NotApplicableError
from derive.laws.family import MpNumber
from derive.model.display_operators import Cos, Rounded, Sin
from derive.model.expression import Call, Exp, Expr, Num, Rational, S, T, add, exp
from derive.model.traversal import Evaluator, inline, nodes, rewrite

# Far more digits than are shown, because residues at close roots cancel.
WORKING_DIGITS, ROOT_DIGITS = 60, 55
# A line is compared with one of this many digits, and may differ by this share of its largest value.
REFERENCE_DIGITS, LINE_ERROR = 38, 1e-4
_NOISE = 1e-40  # Relative to the whole number.


class _AtRoot(Evaluator[MpNumber]):
    """The value of a rational expression in s at one root."""

    def __init__(self, root: MpNumber):
        super().__init__()
        self.known[S] = root

    def number(self, value: Rational) -> MpNumber:
        return mp.mpf(value.numerator) / value.denominator

    def atom(self, node: Expr) -> MpNumber:
        raise NotApplicableError(f"{node!r} has no rational value")


def without_noise(value: MpNumber) -> MpNumber:
    """A complex number, without a real or imaginary part that is only the error of the roots."""
    parts = (value.real, value.imag)
    return mp.mpc(*(part if abs(part) > _NOISE * abs(value) else 0 for part in parts))


class InverseAtTime(_AtRoot):
    """The value of a rounded inverse at one time."""

    def __init__(self, t: MpNumber):
        super().__init__(0)
        self.known[T] = t

    def atom(self, node: Expr) -> MpNumber:
        match node:
            case Rounded(x):
                return self(x)
            case Exp(x):
                return mp.exp(self(x))
            case Cos(x):
                return mp.cos(self(x))
            case Sin(x):
                return mp.sin(self(x))
        return super().atom(node)


def decimal_inverse(inverse: Inverse) -> Expr:
    """The function of t with six digits, or with more where the terms of close roots cancel."""
    reference = rounded_inverse(inverse, REFERENCE_DIGITS)
    with mp.workdps(WORKING_DIGITS):
        rates = [abs(InverseAtTime(1)(n.argument)) for n in nodes(reference) if isinstance(n, Exp)]
        times = [InverseAtTime(t) for t in (0, *(k / rate for rate in rates for k in (1, 3)))]
        scale = max(abs(at(reference)) for at in times)
        for digits in range(6, REFERENCE_DIGITS - 10, 2):
            line = rounded_inverse(inverse, digits)
            if all(abs(at(line) - at(reference)) <= LINE_ERROR * scale for at in times):
                return line
    raise NotApplicableError("its roots are too close for a sum of exponentials in decimals")


def rounded_inverse(inverse: Inverse, digits: int) -> Expr:
    """The function of t to some digits, with a cosine and a sine for each pair of complex roots."""

    def rounded(value: MpNumber) -> Expr:
        if abs(value) == 1:
            return Num(int(value))
        return Rounded(Num(Fraction(mp.nstr(abs(value), digits)))) * int(mp.sign(value))

    def plain(value: Expr) -> Expr:
        terms = []
        coefficients = collect(value, lambda node: node == T or isinstance(node, Call))
        for key, coefficient in coefficients.items():
            shape = rewrite(key, lambda n: exp(plain(n.args[0])) if isinstance(n, Call) else None)
            terms.append(rounded(_AtRoot(0)(coefficient)) * shape)
        return add(*terms)

    with mp.workdps(WORKING_DIGITS):
        terms = [plain(inverse.explicit)]
        for part in inverse.sums:
            coefficients = [inline(c) for c in part.coefficients]
            if not all(isinstance(c, Num) for c in coefficients):
                raise NotApplicableError("a parameter has no value")
            exact = [Fraction(c.value) for c in coefficients if isinstance(c, Num)]
            roots = sorted(
                (without_noise(mp.mpc(*pair)) for pair in complex_roots(exact, ROOT_DIGITS)),
                key=lambda z: (-z.real, z.imag),
            )
            for root in (z for z in roots if z.imag >= 0):
                for key, weight in collect(part.weight, lambda node: node == T).items():
                    value = without_noise(mp.mpc(_AtRoot(root)(weight)))
                    decay = T ** len(factors_of(key)) * exp(rounded(root.real) * T)
                    if root.imag:
                        angle = rounded(root.imag) * T
                        cosine = rounded(2 * value.real) * Cos(angle)
                        sine = rounded(-2 * value.imag) * Sin(angle)
                        terms.append((cosine + sine) * decay)
                    else:
                        terms.append(rounded(value.real) * decay)
    return add(*terms)
