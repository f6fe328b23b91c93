"""The cosines and sines of a periodic chain, as powers of its eigenvalues."""

from __future__ import annotations

from fractions import Fraction

from derive.model.expression import Expr, Num, Pow, T, power
from derive.model.printing import PI

_HALF = Fraction(1, 2)
_IMAGINARY = Pow(Num(-1), Num(_HALF))
# Twice the cosine of q pi, for the q at which exp(i q pi) is a root of a rational quadratic.
_TRACES: dict[Expr, int] = {Num(Fraction(1, 3)): 1, Num(_HALF): 0, Num(Fraction(2, 3)): -1}


def periodic_wave(function: str, angle: Expr) -> Expr | None:
    """The "cos" or "sin" of q pi t, in the form that proofs about sequences know."""
    half_turns = angle / (PI * T)
    if function not in ("cos", "sin") or half_turns not in _TRACES:
        return None
    trace = _TRACES[half_turns]
    height = _IMAGINARY * power(Num(4 - trace**2), _HALF)
    upper, lower = power((trace + height) / 2, T), power((trace - height) / 2, T)
    return (upper + lower) / 2 if function == "cos" else _IMAGINARY * (lower - upper) / 2
