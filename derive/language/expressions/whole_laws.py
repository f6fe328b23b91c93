"""The calls mass(X, k) and pgf(X, z), of a law on the whole numbers."""

from __future__ import annotations

from derive.model.expression import ZERO, Expr, Num, Sym
from derive.model.generating_functions import pgf
from derive.model.operators import Mass

WHOLE_LAW_USAGE = {
    "mass": "Write mass(X, k) for the probability that the law X has the value k.",
    "pgf": "Write pgf(X, z) for the mean of z^X, and pgf'(X, z) for its derivative.",
}


def whole_law_term(name: str, law: str, argument: Expr, primes: int) -> Expr:
    if name == "pgf":
        return pgf(law, argument, primes)
    if isinstance(argument, Num) and (argument.value < 0 or argument.value.denominator != 1):
        return ZERO
    return Mass(Sym(law), argument)
