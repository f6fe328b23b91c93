"""The families of laws. Code outside this package asks these functions, and names no family."""

from __future__ import annotations

from collections.abc import Callable

from derive.model.expression import Expr, Num
from derive.model.families import exponential_rate, moment, simplest, transform
from derive.model.records import Distribution

__all__ = ["exponential_rate", "moment", "simplest", "transform"]


def exponential(rate: Expr) -> Distribution:
    return Distribution("exponential", (rate,))


def fixed_time(time: Expr) -> Distribution:
    return Distribution("deterministic", (time,))


def is_discrete(law: Distribution) -> bool:
    return simplest(law).family == "deterministic"


def may_be_discrete(law: Distribution) -> bool:
    match law.family, law.arguments:
        case "uniform", (low, high):
            return not isinstance(high - low, Num)
        case "lognormal", (_, sigma):
            return not isinstance(sigma, Num)
    return False


def may_start_late(law: Distribution) -> bool:
    return simplest(law).family == "uniform"


def has_smooth_transform(law: Distribution) -> bool:
    return law.family in ("exponential", "erlang", "gamma", "hyperexponential")


def written(
    law: Distribution, argument: Callable[[Expr], str], name: Callable[[str], str] = str
) -> str:
    return f"{name(law.family)}({', '.join(map(argument, law.arguments))})"
