"""Integrals over all time of exponentials times functions of laws."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from derive.model.expression.arithmetic import ONE, ZERO, Expr, Sym, mul, power
from derive.model.expression.kernel_symbols import is_kernel_name, passage_probability, passage_time


class Entry(NamedTuple):
    """A function of time within one regeneration period, where the laws give it no closed form.

    The period begins in `origin`, with the `absorbing` states never left. The function is the
    probability of `state`, or the rate at which `clock` ends there.
    """

    absorbing: frozenset[str]
    origin: str
    state: str
    clock: str | None


class FactorKind(StrEnum):
    """Which function of a law a factor is."""

    DENSITY = "density"
    SURVIVAL = "survival"
    CDF = "cdf"
    HAZARD = "hazard"  # Only in equations as they are written, never under an integral.
    SYMBOLIC = "symbolic"  # A kernel function that the model leaves undefined, or an `Entry`.
    # Of a law X on the whole numbers, at the step t. These too are never under an integral.
    MASS = "mass"  # P(X = t)
    NEXT_MASS = "next mass"  # P(X = t + 1), of a law that has no mass at 0
    REACHED = "reached"  # P(X >= t)
    PASSED = "passed"  # P(X > t)
    GENERATING = "generating"  # No function of time: E[z^X].


STEP_KINDS = (FactorKind.MASS, FactorKind.NEXT_MASS, FactorKind.REACHED, FactorKind.PASSED)


class Factor(NamedTuple):
    """A function of time under an integral: one of the law `name`, or a symbolic one."""

    name: str
    kind: FactorKind
    entry: Entry | None = None


class Integral(Expr):
    """The integral over (0, inf) of chain(rates)(t) times the factors. Build it with `integral`.

    chain(z1, ..., zk) is the convolution of exp(-z1 t), ..., exp(-zk t). One rate gives a Laplace
    transform, a repeated rate its derivatives, and distinct rates its divided differences. The
    integrand is positive, so a value never comes from a subtraction.
    """

    __slots__ = ("factors", "rates")

    def __init__(self, rates: tuple[Expr, ...], factors: tuple[Factor, ...]):
        self.rates = rates
        self.factors = factors
        counted = frozenset((rate, rates.count(rate)) for rate in set(rates))
        self._identify("integral", counted, factors)

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.rates

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return integral(children, self.factors)


def integral(rates: Iterable[Expr], factors: Iterable[Factor] = ()) -> Expr:
    """An `Integral`, or its value where that is elementary."""
    rates, factors = tuple(rates), tuple(sorted(factors))
    if not factors:
        return mul(*(power(rate, -1) for rate in rates))
    if rates == (ZERO,) and len(factors) == 1 and factors[0].kind == FactorKind.DENSITY:
        return ONE
    if factors[0].kind == FactorKind.SYMBOLIC and not factors[0].entry and set(rates) == {ZERO}:
        name = factors[0].name
        if is_kernel_name(name) and len(rates) <= 2:
            return passage_probability(name) if len(rates) == 1 else passage_time(name)
        if len(rates) == 1:
            return Sym(name)
    return Integral(rates, factors)


def mean_of(law: str) -> Expr:
    return integral([ZERO], [Factor(law, FactorKind.SURVIVAL)])
