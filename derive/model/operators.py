"""The operators of formulas and measures, a class for each.

A `match` over one of the unions here ends in `assert_never`, so that mypy finds a missed case.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

from derive.model.expression import (
    ONE,
    ZERO,
    Call,
    Exp,
    Expr,
    FactorKind,
    Infinity,
    Num,
    Pow,
    Sym,
    UnaryCall,
    add,
    mul,
)

# The largest number whose factorial is worked out exactly. It has about 77,000 digits.
LARGEST_FACTORIAL = 20_000
# Rewriting leaves a sum or a product of more terms than this as it is.
_MOST_WRITTEN_OUT = 100_000


class Log(UnaryCall):
    """The natural logarithm."""

    spelling = "log"


class GammaFunction(UnaryCall):
    """Euler's gamma function."""

    spelling = "gamma"


class Digamma(UnaryCall):
    """The derivative of the logarithm of the gamma function."""

    spelling = "digamma"


class Root(Call):
    """Root(k, c0, c1, ...): the k-th root of the polynomial c0 + c1 s + ... ."""

    spelling = "root"


class Total(UnaryCall):
    """The integral of a measure over (0, t]."""

    spelling = "total"


class Rate(UnaryCall):
    """The derivative of a measure by t."""

    spelling = "rate"


class Laplace(UnaryCall):
    """The Laplace transform of a measure, at s."""

    spelling = "laplace"


class Accumulated(Call):
    """The integral over all time of a measure times exp(-discount t)."""

    spelling = "accumulated"
    __match_args__ = ("argument", "discount")

    @property
    def argument(self) -> Expr:
        return self.args[0]

    @property
    def discount(self) -> Expr:
        return self.args[1]


class Moment(Call):
    """Moment(term, discount, n): the integral over all time of t^n exp(-discount t) times a term."""

    spelling = "moment"
    __match_args__ = ("argument", "discount", "power")

    @property
    def argument(self) -> Expr:
        return self.args[0]

    @property
    def discount(self) -> Expr:
        return self.args[1]

    @property
    def power(self) -> int:
        return int(repr(self.args[2]))


class Variance(UnaryCall):
    """The variance of the time whose survival function is a term."""

    spelling = "variance"


class AtTime(Call):
    """AtTime(measure, time): a function of t at a time that does not vary."""

    spelling = "at"
    __match_args__ = ("argument", "time")

    @property
    def argument(self) -> Expr:
        return self.args[0]

    @property
    def time(self) -> Expr:
        return self.args[1]


class Bound(Sym):
    """An index, or the variable of an integral. It prints as its name, but equals no parameter."""

    def __init__(self, name: str):
        self.name = name
        self._identify("bound", name)


class Definite(Call):
    """Definite(f, x, low, high): an integral of functions of laws, with none of the model's terms."""

    spelling = "int"
    __match_args__ = ("integrand", "variable", "low", "high")

    @property
    def integrand(self) -> Expr:
        return self.args[0]

    @property
    def variable(self) -> Sym:
        assert isinstance(self.args[1], Sym)
        return self.args[1]

    @property
    def low(self) -> Expr:
        return self.args[2]

    @property
    def high(self) -> Expr:
        return self.args[3]


def whole_number(value: Expr) -> int | None:
    """The value of an expression that is a whole number as it stands."""
    return value.value if isinstance(value, Num) and isinstance(value.value, int) else None


class Extremum(Call):
    """The least or the greatest of its arguments. `of` builds it, and compares numbers."""

    sign: ClassVar[int]  # 1 for the greatest.

    @classmethod
    def of(cls, *arguments: Expr) -> Expr:
        kept: list[Expr] = []
        for argument in arguments:
            for i, other in enumerate(kept):
                gap = argument - other
                if isinstance(gap, Num):
                    kept[i] = argument if cls.sign * gap.value > 0 else other
                    break
            else:
                kept.append(argument)
        return kept[0] if len(kept) == 1 else cls(*kept)

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return self.of(*children)


class Min(Extremum):
    spelling = "min"
    sign = -1


class Max(Extremum):
    spelling = "max"
    sign = 1


class Factorial(UnaryCall):
    """n!, which is gamma(n + 1). `of` builds it, and works out that of a whole number."""

    spelling = "factorial"

    @classmethod
    def of(cls, argument: Expr) -> Expr:
        n = whole_number(argument)
        if n is not None and n < 0:
            raise ZeroDivisionError("the factorial of a negative whole number is infinite")
        return cls(argument) if n is None or n > LARGEST_FACTORIAL else Num(math.factorial(n))

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return self.of(*children)


class Binomial(Call):
    """Binomial(n, k), which is 0 for a whole k < 0. `of` builds it, and works out numbers."""

    spelling = "binomial"
    __match_args__ = ("upper", "lower")

    @property
    def upper(self) -> Expr:
        return self.args[0]

    @property
    def lower(self) -> Expr:
        return self.args[1]

    @classmethod
    def of(cls, upper: Expr, lower: Expr) -> Expr:
        n, k = whole_number(upper), whole_number(lower)
        if k is not None and k <= 1:
            return {0: ONE, 1: upper}.get(k, ZERO)
        if n is None or k is None or min(k, abs(n - k)) > LARGEST_FACTORIAL:
            return cls(upper, lower)
        return Num(math.comb(n, k) if n >= 0 else (-1) ** k * math.comb(k - n - 1, k))

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return self.of(*children)


class Iterated(Call):
    """A sum or product of `body` for index = low, ..., high. It is empty if high < low."""

    __match_args__ = ("body", "index", "low", "high")

    @property
    def body(self) -> Expr:
        return self.args[0]

    @property
    def index(self) -> Sym:
        assert isinstance(self.args[1], Sym)
        return self.args[1]

    @property
    def low(self) -> Expr:
        return self.args[2]

    @property
    def high(self) -> Expr:
        return self.args[3]

    @staticmethod
    def combined(parts: Sequence[Expr]) -> Expr:
        """The whole, from the body at each value of the index."""
        raise NotImplementedError

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        """Where its limits are numbers, it is written out."""
        body, index, low, high = children
        if body == self.combined([]):
            return body
        first, last = whole_number(low), whole_number(high)
        if first is None or last is None or last - first > _MOST_WRITTEN_OUT:
            return type(self)(*children)
        return self.combined([_at(body, index, Num(k)) for k in range(first, last + 1)])


def _at(node: Expr, index: Expr, value: Expr) -> Expr:
    """The body of a sum at one value of its index."""
    if node == index:
        return value
    before = node.children
    if isinstance(node, Iterated) and node.index == index:
        after = (*before[:2], *(_at(limit, index, value) for limit in before[2:]))
    else:
        after = tuple(_at(child, index, value) for child in before)
    return node if after == before else node.rebuild(after)


class Sum(Iterated):
    """Sum(f, Bound("n"), low, high), where high may be INFINITY."""

    spelling = "sum"

    @staticmethod
    def combined(parts: Sequence[Expr]) -> Expr:
        return add(*parts)


class Product(Iterated):
    """Product(f, Bound("n"), low, high), where high may be INFINITY."""

    spelling = "prod"

    @staticmethod
    def combined(parts: Sequence[Expr]) -> Expr:
        return mul(*parts)


class Average(UnaryCall):
    """The long-run average of a term: the limit of s F(s) at s = 0."""

    spelling = "average"


class Deviation(UnaryCall):
    """The integral over all time of a term less its average."""

    spelling = "deviation"


class Converges(UnaryCall):
    """1 where the integral over all time of a term less its average is finite, and else 0."""

    spelling = "converges"


class Decay(UnaryCall):
    """The rate at which a term dies away: the limit of -log(term) / t."""

    spelling = "decay"


class OtherMeasure(Call):
    """OtherMeasure(model, measure): in a claim, a measure of another model."""

    spelling = "other"


class Unbounded(UnaryCall):
    """An infinite limit with the sign of the argument."""

    spelling = "unbounded"


class LawFunction(Call):
    """A function of a law, which is given by its name, at a time or an age."""

    __match_args__ = ("law", "argument")
    kind: ClassVar[FactorKind]

    @property
    def law(self) -> str:
        return repr(self.args[0])

    @property
    def argument(self) -> Expr:
        return self.args[1]


class Cdf(LawFunction):
    """The distribution function G(x)."""

    spelling = "cdf"
    kind = FactorKind.CDF


class Survival(LawFunction):
    """The survival function 1 - G(x)."""

    spelling = "survival"
    kind = FactorKind.SURVIVAL


class Density(LawFunction):
    """The density G'(x)."""

    spelling = "density"
    kind = FactorKind.DENSITY


class Hazard(LawFunction):
    """The hazard rate: the density over the survival function."""

    spelling = "hazard"
    kind = FactorKind.HAZARD


class Mass(LawFunction):
    """P(X = k), for a law on the whole numbers."""

    spelling = "mass"
    kind = FactorKind.MASS


LAW_FUNCTIONS: dict[FactorKind, type[LawFunction]] = {
    function.kind: function for function in (Cdf, Survival, Density, Hazard)
}

# Functions of numbers, which every evaluator and printer must know.
Elementary: TypeAlias = Exp | Log | Pow | GammaFunction | Digamma | Infinity
# Functions of indices and sizes. At whole numbers, `model/sums.py` writes them out.
Discrete: TypeAlias = Min | Max | Factorial | Binomial | Sum | Product
# What a measure may do to a function of time.
MeasureOperator: TypeAlias = Total | Rate | Accumulated | Laplace
# What a planned measure asks a solver about one term.
SolverQuestion: TypeAlias = Average | Accumulated | Laplace | Deviation | Decay | Moment | Variance
