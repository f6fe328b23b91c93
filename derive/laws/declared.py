"""A declared law within another: general, until a choice of laws is put in its place."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import factorial
from typing import Any

import numpy as np

from derive.errors import DeriveError, NotApplicableError
from derive.laws.family import Family, ManyDigits, NestedLaw, Number
from derive.model.expression import ONE, ZERO, Expr, Factor, FactorKind, integral
from derive.model.law_members import DeclaredLaw
from derive.model.records import Distribution
from derive.model.traversal import substitute
from derive.runtime.core.arrays import Values
from derive.runtime.distributions.laws import Law


class GeneralFamily(Family):
    """Any law X, with the transform X~(z) and the moments n! times the integral of t^(n-1) Xbar(t) / (n-1)!.

    Whoever asks for its numbers supplies them: `number` gives the `Law` or the sampler of X.
    """

    parameters = ("law",)
    law = Law

    def __init__(self, declared: DeclaredLaw):
        super().__init__(Distribution("general", (declared,)))
        self.name = declared.name

    def transform(self, z: Expr) -> Expr:
        return integral([z], [Factor(self.name, FactorKind.DENSITY)])

    def moment(self, n: int) -> Expr:
        survival = Factor(self.name, FactorKind.SURVIVAL)
        return factorial(n) * integral([ZERO] * n, [survival]) if n else ONE

    def may_be_discrete(self) -> bool:
        return True

    def may_start_late(self) -> bool:
        return True

    def numeric(self, number: Number) -> Law:
        law: Law = number(self.args[0])
        return law

    def source(self, printed: Callable[[Expr], str]) -> str:
        return printed(self.args[0])

    def many_digits(self, number: Number) -> ManyDigits:
        raise NotApplicableError(f"the law {self.name} is general, and has no default")

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        return number(self.args[0])(rng, count)


def resolved(name: str, laws: Mapping[str, Any], within: tuple[str, ...] = ()) -> Any:
    """One of the laws, with those that it names put in, where they are `Distribution`s too."""
    law = laws[name]
    if name in within:
        circle = " -> ".join([*within[within.index(name) :], name])
        raise DeriveError(f"laws refer to each other in a circle: {circle}")
    if not isinstance(law, Distribution) or not law.named_laws:
        return law
    parts: dict[Expr, Expr] = {
        DeclaredLaw(other): NestedLaw(resolved(other, laws, (*within, name)))
        for other in law.named_laws
        if isinstance(laws.get(other), Distribution)
    }
    return law.with_arguments(substitute(argument, parts) for argument in law.arguments)


def all_resolved(laws: Mapping[str, Any]) -> dict[str, Any]:
    return {name: resolved(name, laws) for name in laws}


def scaled_law(law: Distribution) -> tuple[str, Expr] | None:
    """The X and the c of a law that is c times a declared one."""
    if law.family != "scaled" or not law.named_laws:
        return None
    part, factor = law.arguments
    if isinstance(part, DeclaredLaw):
        return part.name, factor
    inner = scaled_law(part.law) if isinstance(part, NestedLaw) else None
    return inner and (inner[0], inner[1] * factor)
