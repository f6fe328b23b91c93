"""The operators of formulas and measures, a class for each.

A `match` over one of the unions here ends in `assert_never`, so that mypy finds a missed case.
"""

from __future__ import annotations

from typing import ClassVar, TypeAlias

from derive.model.expression import Call, Exp, Expr, FactorKind, Infinity, Pow, Sym, UnaryCall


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
    """The variable of an integral. It prints as its name, but equals no parameter and no time."""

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


class Average(UnaryCall):
    """The long-run average of a term: the limit of s F(s) at s = 0."""

    spelling = "average"


class Deviation(UnaryCall):
    """The integral over all time of a term less its average."""

    spelling = "deviation"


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


LAW_FUNCTIONS: dict[FactorKind, type[LawFunction]] = {
    function.kind: function for function in (Cdf, Survival, Density, Hazard)
}

# Functions of numbers, which every evaluator and printer must know.
Elementary: TypeAlias = Exp | Log | Pow | GammaFunction | Digamma | Infinity
# What a measure may do to a function of time.
MeasureOperator: TypeAlias = Total | Rate | Accumulated | Laplace
# What a planned measure asks a solver about one term.
SolverQuestion: TypeAlias = Average | Accumulated | Laplace | Deviation | Decay | Moment | Variance
