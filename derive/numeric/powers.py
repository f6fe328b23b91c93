"""A sequence with numbers for its parameters, as a plain sum of powers."""

from __future__ import annotations

from fractions import Fraction

import mpmath as mp

from derive.algebra.collecting import collect, factors_of
from derive.algebra.inverse import Inverse, RootSum, complex_roots
from derive.algebra.sequences import StepInverse
from derive.errors import NotApplicableError
from derive.laws.family import MpNumber
from derive.model.display_operators import Cos, Kronecker, Rounded, Sin
from derive.model.expression import Call, Expr, Num, Pow, S, T, add, power
from derive.model.operators import Binomial, GammaFunction
from derive.model.printing import PI
from derive.model.traversal import inline, nodes, rewrite
from derive.numeric.exponentials import (
    LINE_ERROR,
    REFERENCE_DIGITS,
    ROOT_DIGITS,
    WORKING_DIGITS,
    InverseAtTime,
    decimal_inverse,
    without_noise,
)

_FIRST_STEPS = 12  # A line is compared at each of these, and where each of its terms fades.
_LONGEST_PERIOD = 1000


class _AtStep(InverseAtTime):
    def atom(self, node: Expr) -> MpNumber:
        match node:
            case Pow(base, exponent) if T in nodes(exponent):
                return self(base) ** int(self(exponent))
            case GammaFunction(x):
                return mp.gamma(self(x))
            case Binomial(n, k):
                return mp.binomial(self(n), self(k))
            case Kronecker(args=(first, second)):
                return mp.mpf(self(first) == self(second))
        return super().atom(node)


def in_decimals(inverse: Inverse) -> Expr:
    """A function of either kind of time, whose parameters all have values."""
    is_sequence = isinstance(inverse, StepInverse)
    return _decimal_sequence(inverse) if is_sequence else decimal_inverse(inverse)


def _decimal_sequence(sequence: Inverse) -> Expr:
    """With six digits, or with more where roots are close to each other or to 1."""
    reference = rounded_sequence(sequence, REFERENCE_DIGITS)
    with mp.workdps(WORKING_DIGITS):
        bases = [abs(_AtStep(0)(n.base)) for n in nodes(reference) if isinstance(n, Pow)]
        late = [mp.ceil(-k / mp.log(base)) for base in bases if base < 1 for k in (1, 3)]
        times = [_AtStep(mp.mpf(t)) for t in (*range(_FIRST_STEPS), *late)]
        scale = max(abs(at(reference)) for at in times)
        for digits in range(6, REFERENCE_DIGITS - 10, 2):
            line = rounded_sequence(sequence, digits)
            if all(abs(at(line) - at(reference)) <= LINE_ERROR * scale for at in times):
                return line
    raise NotApplicableError("its roots are too close for a sum of powers in decimals")


def rounded_sequence(sequence: Inverse, digits: int) -> Expr:
    """To some digits. Two complex eigenvalues r exp(+-i a) give r^t times cos(a t) and sin(a t)."""

    def rounded(value: MpNumber) -> Expr:
        number = Fraction(mp.nstr(abs(value), digits))
        size = Num(number) if number in (0, 1) else Rounded(Num(number))
        return size * int(mp.sign(value))

    def with_rounded_base(node: Expr) -> Expr | None:
        if not isinstance(node, Pow):
            return None
        return power(rounded(_AtStep(0)(node.base)), node.exponent)

    with mp.workdps(WORKING_DIGITS):
        explicit = collect(sequence.explicit, lambda node: node == T or isinstance(node, Call))
        terms = [
            rounded(_AtStep(0)(weight)) * rewrite(key, with_rounded_base)
            for key, weight in explicit.items()
        ]
        for part in sequence.sums:
            for root in _upper_roots(part):
                at_root = _AtStep(0)
                at_root.known[S] = root
                for key, weight in collect(part.weight, T.__eq__).items():
                    value = without_noise(mp.mpc(at_root(weight)))
                    shape = T ** len(factors_of(key))
                    if root.imag:
                        angle = (_exact_angle(1 + root) or rounded(mp.arg(1 + root))) * T
                        cosine = rounded(2 * value.real) * Cos(angle)
                        sine = rounded(-2 * value.imag) * Sin(angle)
                        terms.append((cosine + sine) * shape * rounded(abs(1 + root)) ** T)
                    else:
                        terms.append(rounded(value.real) * shape * rounded(1 + root.real) ** T)
    return add(*terms)


def _exact_angle(eigenvalue: MpNumber) -> Expr | None:
    """That of a root of unity. Its term never fades, so a rounded angle would drift."""
    half_turns = Fraction(mp.nstr(mp.arg(eigenvalue) / mp.pi, ROOT_DIGITS))
    near = half_turns.limit_denominator(_LONGEST_PERIOD)
    return near * PI if abs(near - half_turns) < Fraction(1, 10**REFERENCE_DIGITS) else None


def _upper_roots(part: RootSum) -> list[MpNumber]:
    """The real roots and one of each complex pair, those that fade most slowly first."""
    coefficients = [inline(c) for c in part.coefficients]
    exact = [Fraction(c.value) for c in coefficients if isinstance(c, Num)]
    if len(exact) < len(coefficients):
        raise NotApplicableError("a parameter has no value")
    roots = (without_noise(mp.mpc(*pair)) for pair in complex_roots(exact, ROOT_DIGITS))
    return sorted((root for root in roots if root.imag >= 0), key=lambda root: -abs(1 + root))
