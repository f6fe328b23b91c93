"""Operators that exist only to be printed."""

from __future__ import annotations

from derive.model.expression import Call, Sym, UnaryCall


class GeneratingVariable(Sym):
    """The z of a discrete model's generating functions. It is written after its coefficients."""

    __slots__ = ()


class Mean(UnaryCall):
    """The mean of a law."""

    spelling = "mean"


class LawMoment(Call):
    """LawMoment(law, k): the mean of the k-th power of a law's time."""

    spelling = "moment"


class Transform(Call):
    """Transform(law, n, z): the n-th derivative of a law's transform at z."""

    spelling = "transform"


class DividedDifference(Call):
    """DividedDifference(law, z0, z1, ...) of a law's transform."""

    spelling = "difference"


class Integrand(UnaryCall):
    """The function of t under an `Integral`."""

    spelling = "integrand"


class Impulse(UnaryCall):
    """Dirac's unit impulse."""

    spelling = "delta"


class Kronecker(Call):
    """Kronecker(t, k): 1 where t = k, and 0 at any other whole t."""

    spelling = "kronecker"


class Rounded(UnaryCall):
    """A number that has been rounded, and so is printed as a decimal."""

    spelling = "decimal"


class Cos(UnaryCall):
    """The cosine."""

    spelling = "cos"


class Sin(UnaryCall):
    """The sine."""

    spelling = "sin"


class RootSummation(Call):
    """RootSummation(polynomial, summand): a sum over the roots s of a polynomial."""

    spelling = "sum_over_roots"


class Summation(Call):
    """Summation(condition, summand), with the condition in LaTeX."""

    spelling = "sum"


class Verbatim(UnaryCall):
    """LaTeX that is printed as it is."""

    spelling = "latex"


class OfTime(UnaryCall):
    """A name in LaTeX, followed by (t)."""

    spelling = "of time"


class Pieces(Call):
    """Pieces of LaTeX, between which a line may break."""

    spelling = "pieces"
