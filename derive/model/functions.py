"""The one table of the functions of numbers that an expression may have."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from derive.model.display_operators import Cos, Sin
from derive.model.expression import Exp, Expr, Pow
from derive.model.operators import Binomial, Digamma, Factorial, GammaFunction, Log, Max, Min

# Each by its name in SymPy, which most other libraries share.
FUNCTION_NAMES: dict[type[Expr], str] = {
    Exp: "exp",
    Log: "log",
    Sin: "sin",
    Cos: "cos",
    Pow: "Pow",
    GammaFunction: "gamma",
    Digamma: "digamma",
    Min: "Min",
    Max: "Max",
    Factorial: "factorial",
    Binomial: "binomial",
}
ELEMENTARY = Exp, Log, Pow


def functions_in(
    library: ModuleType, only: Iterable[type[Expr]] = FUNCTION_NAMES, **others: Callable[..., Any]
) -> dict[type[Expr], Callable[..., Any]]:
    """The table for an evaluator: from `others` by name, or else from the library.

    A function that neither has raises at import, so that no evaluator can miss a new one.
    """
    names = {kind: FUNCTION_NAMES[kind] for kind in only}
    return {kind: others.get(name) or getattr(library, name) for kind, name in names.items()}
