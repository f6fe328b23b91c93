"""What a family of distributions (laws) must provide."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from derive.model.expression import ZERO, Expr, Num, Sym, exp
from derive.model.records import Distribution
from derive.model.systems import TimeFunction
from derive.runtime.core.arrays import Values
from derive.runtime.core.phases import MarkovForm
from derive.runtime.distributions.laws import Deterministic, Function, Law, SpecialCase

# A real or complex number of mpmath, which has no type stubs.
MpNumber: TypeAlias = Any
# The value of an expression in the parameters: a float, or an mpmath number.
Number: TypeAlias = Callable[[Expr], Values]
# A survival function as a sum of convolutions of exponentials.
Phases: TypeAlias = TimeFunction
# mpmath needs time in proportion to the size of an exponent, and exp(-this) is as good as 0.
_LARGEST_EXPONENT = 10**9


class Slot(Enum):
    """What an argument of a law is."""

    NUMBER = auto()  # An expression in the parameters.
    DATA = auto()  # The same, or a file of numbers.
    FUNCTION_OF_AGE = auto()  # An expression in the parameters and an `Age`.
    LAW = auto()  # A `NestedLaw`.
    ANY_LAW = auto()  # The same, or a `DeclaredLaw`.
    LIST = auto()  # A `Row` of expressions in the parameters.
    MATRIX = auto()  # A `Row` of such rows.


class Age(Sym):
    """The variable of a hazard. It prints as its name, but equals no parameter and no time."""

    def __init__(self, name: str):
        self.name = name
        self._identify("age", name)


class NestedLaw(Expr):
    """A law as an argument of another, so that substitution reaches its arguments too."""

    def __init__(self, law: Distribution):
        self.law = law
        self._identify("law", law)

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.law.arguments

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return NestedLaw(Distribution(self.law.family, tuple(children)))

    def __repr__(self) -> str:
        return str(self.law)


class Row(Expr):
    """A list as an argument of a law."""

    def __init__(self, items: Sequence[Expr]):
        self.items = tuple(items)
        self._identify("row", self.items)

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.items

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return Row(children)

    def __repr__(self) -> str:
        return bracketed(self, repr)


def bracketed(value: Expr, show: Callable[[Expr], str]) -> str:
    """An argument with its lists in square brackets."""
    if not isinstance(value, Row):
        return show(value)
    return f"[{', '.join(bracketed(item, show) for item in value.items)}]"


class ManyDigits(NamedTuple):
    """A law's functions of time in mpmath numbers.

    `density` is that of the continuous part, if there is one; `atoms` are the fixed times with
    their probabilities; `corners` are the times at which a function jumps or has a kink.
    """

    density: Function | None
    survival: Function
    cdf: Function
    corners: Sequence[MpNumber] = ()
    atoms: Sequence[tuple[MpNumber, MpNumber]] = ()

    @classmethod
    def of_atoms(cls, atoms: Sequence[tuple[MpNumber, MpNumber]]) -> ManyDigits:
        return cls(
            density=None,
            survival=lambda t: sum(mass for time, mass in atoms if t < time),
            cdf=lambda t: sum(mass for time, mass in atoms if t >= time),
            corners=[time for time, _ in atoms],
            atoms=atoms,
        )

    @classmethod
    def of_hazard(cls, hazard: Function, cumulative: Function) -> ManyDigits:
        """Survival exp(-H) and density h exp(-H), from the hazard h and its integral H."""
        import mpmath as mp

        def survival(t: MpNumber) -> MpNumber:
            exponent = cumulative(t)
            return mp.exp(-exponent) if exponent < _LARGEST_EXPONENT else mp.mpf(0)

        return cls(
            density=lambda t: hazard(t) * survival(t),
            survival=survival,
            cdf=lambda t: -mp.expm1(-min(cumulative(t), _LARGEST_EXPONENT)),
        )


class PowerHazard(NamedTuple):
    """The survival function exp(-coefficient t^shape)."""

    coefficient: Expr
    shape: Expr


class Family(ABC):
    """A law whose arguments are expressions. Each family is a subclass, in a file of its own."""

    parameters: ClassVar[tuple[str, ...]]
    law: ClassVar[type[Law]]
    aliases: ClassVar[tuple[str, ...]] = ()
    # What each parameter is; if empty, all are numbers.
    slots: ClassVar[tuple[Slot, ...]] = ()
    # Whether the list of parameters may be given any number of times.
    repeats: ClassVar[bool] = False
    # Whether the transform is elementary and has no delay, so that a many-digit inverse is quick.
    has_smooth_transform: ClassVar[bool] = False
    # How it is written, where the names of the parameters do not show that.
    example: ClassVar[str] = ""

    def __init__(self, distribution: Distribution):
        self.distribution, self.args = distribution, distribution.arguments

    @abstractmethod
    def transform(self, z: Expr) -> Expr | None:
        """The Laplace-Stieltjes transform E[exp(-z X)] for z other than 0; None if not elementary."""

    @abstractmethod
    def moment(self, n: int) -> Expr | None:
        """E[X^n], or None if it has no finite closed form."""

    @abstractmethod
    def many_digits(self, number: Number) -> ManyDigits:
        """The law's functions, where it is in its simplest family."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        """Random times. Simulation checks the solver, so where possible this avoids `law`."""

    def misshapen(self) -> str | None:
        """Why the lengths of its lists do not fit, if they do not."""
        return None

    def ranges(self) -> Iterator[tuple[str, Expr]]:
        """The values that have a range, by their roles: "p" is a probability, and "total" is 1."""
        return zip(itertools.cycle(self.parameters), self.args)

    def phases(self) -> Phases | None:
        """The survival function of a phase-type distribution without cycles; else None."""
        return None

    def markov_form(self) -> MarkovForm | None:
        """The phases of a phase-type distribution, in expressions and plain numbers; else None."""
        return None

    def power_hazard(self) -> PowerHazard | None:
        """The survival function, if the hazard is a power of the age. Such laws race in closed form."""
        return None

    def numeric(self, number: Number) -> Law:
        """The law in floating point. Raises DomainError if the arguments describe none."""
        return self.law(*map(number, self.args))

    def source(self, printed: Callable[[Expr], str]) -> str:
        """`numeric` as an expression in a generated module."""
        return f"_{self.law.__name__}({', '.join(map(printed, self.args))})"

    def _special_cases(self) -> list[SpecialCase]:
        try:
            return self.law.special_cases(self.args, exp)
        except ZeroDivisionError:
            return []  # Such arguments are refused, with their name, by `Law.check`.

    def reduced(self) -> Distribution | None:
        """The same law in a simpler family, by the rules that floating point uses too."""
        for vanishing, simpler, arguments in self._special_cases():
            if vanishing == ZERO:
                return Distribution(simpler.family, tuple(arguments))
        return None

    def is_discrete(self) -> bool:
        """Whether the law is made of fixed times alone."""
        return False

    def may_be_discrete(self) -> bool:
        """Whether some values of its parameters, but not all, would make it so."""
        return any(
            simpler is Deterministic and not isinstance(vanishing, Num)
            for vanishing, simpler, _ in self._special_cases()
        )

    def may_start_late(self) -> bool:
        """Whether the density may be 0 at first, so that the law can never beat a fixed time."""
        return False
