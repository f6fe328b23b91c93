"""The families of laws. Code outside this package asks these functions, and names no family."""

from __future__ import annotations

from collections.abc import Callable

from derive.laws.family import NestedLaw, Row, bracketed
from derive.laws.registry import family_of, simplest
from derive.model.expression import Expr, Sym
from derive.model.law_members import DeclaredLaw
from derive.model.records import Distribution
from derive.runtime.distributions.laws import Deterministic, Exponential

__all__ = [
    "exponential",
    "exponential_rate",
    "family_of",
    "fixed_time",
    "has_smooth_transform",
    "is_discrete",
    "may_be_discrete",
    "may_start_late",
    "moment",
    "simplest",
    "transform",
    "weibull",
    "written",
]


def exponential(rate: Expr) -> Distribution:
    return Distribution(Exponential.family, (rate,))


def fixed_time(time: Expr) -> Distribution:
    return Distribution(Deterministic.family, (time,))


def weibull(coefficient: Expr, shape: Expr) -> Distribution:
    """The law with the survival function exp(-coefficient t^shape)."""
    return Distribution("weibull", (shape, coefficient ** (-1 / shape)))


def exponential_rate(law: Distribution) -> Expr | None:
    """The rate of a law that is exponential whatever its parameters are."""
    law = simplest(law)
    return law.arguments[0] if law.family == Exponential.family else None


def transform(law: Distribution, z: Expr) -> Expr | None:
    """The Laplace-Stieltjes transform at z other than 0, or None if it is not elementary."""
    return family_of(simplest(law)).transform(z)


def moment(law: Distribution, n: int) -> Expr | None:
    """The mean of the n-th power, or None if it has no finite closed form."""
    return family_of(simplest(law)).moment(n)


def is_discrete(law: Distribution) -> bool:
    """Whether a law is made of fixed times alone."""
    return family_of(simplest(law)).is_discrete()


def may_be_discrete(law: Distribution) -> bool:
    """Whether some values of its parameters would leave a law with fixed times alone."""
    return family_of(simplest(law)).may_be_discrete()


def may_start_late(law: Distribution) -> bool:
    """Whether a law's density may be 0 at first, so that it can never beat a fixed time."""
    return family_of(simplest(law)).may_start_late()


def has_smooth_transform(law: Distribution) -> bool:
    """Whether the transform is elementary and has no delay, so that a many-digit inverse is quick."""
    family = family_of(simplest(law))
    return family.has_smooth_transform or family.phases() is not None


def written(
    law: Distribution,
    argument: Callable[[Expr], str],
    name: Callable[[str], str] = str,
    row: Callable[[Row, Callable[[Expr], str]], str] = bracketed,
    *,
    in_full: bool = False,
) -> str:
    """A law as text, given how to print an expression, the name of a family and a list.

    A long list of arguments is shortened unless it is wanted `in_full`.
    """

    def show(value: Expr) -> str:
        if isinstance(value, DeclaredLaw):
            return value.name if name is str else argument(Sym(value.name))
        if isinstance(value, NestedLaw):
            return written(value.law, argument, name, row, in_full=in_full)
        return row(value, argument) if isinstance(value, Row) else argument(value)

    listed = ", ".join(map(show, law.arguments)) if in_full else law.listed(show)
    return f"{name(law.family)}({listed})"
