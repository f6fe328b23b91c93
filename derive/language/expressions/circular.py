"""What sin, cos and pi mean in a rate in t. A declared name wins over each of these words."""

from __future__ import annotations

from fractions import Fraction

from derive.model.display_operators import Cos, Sin
from derive.model.expression import Add, Expr, Mul, Num, T
from derive.model.operators import GammaFunction
from derive.model.timing import is_timed

CIRCULAR = {"sin": Sin, "cos": Cos}
PI = GammaFunction(Num(Fraction(1, 2))) ** 2  # Printers write this as pi.


def is_linear_in_time(value: Expr) -> bool:
    """Whether it is w t + c, and has t."""
    if isinstance(value, Add):
        timed = list(filter(is_timed, value.terms))
        return bool(timed) and all(map(is_linear_in_time, timed))
    if isinstance(value, Mul):
        powers = [(base, n) for base, n in value.powers if is_timed(base)]
        return len(powers) == 1 and powers[0][1] == 1 and is_linear_in_time(powers[0][0])
    return value == T
