"""The operators of equations as they are written. Reading a model resolves them."""

from __future__ import annotations

from collections.abc import Sequence

from derive.model.expression import Call, Expr, UnaryCall


class KernelDensity(UnaryCall):
    """q_ij(t), by the name of the kernel."""

    spelling = "q"


class KernelCdf(UnaryCall):
    """Q_ij(t), the integral of q_ij, by the name of the kernel."""

    spelling = "Q"


class KnownFunction(UnaryCall):
    """A function of t that the model defines, such as M_i(t), by its name."""

    spelling = "known"


class UnknownFunction(UnaryCall):
    """The unknown of a renewal equation, by its name."""

    spelling = "unknown"


class Convolution(Call):
    """Convolution(f, g) over (0, t]."""

    spelling = "@"


class TimeIntegral(Call):
    """TimeIntegral(integrand, u, end, differential) over (0, end], by du or by dG(u)."""

    spelling = "running integral"


class FunctionAt(Call):
    """FunctionAt(f, u): under an integral, a function of t taken at u.

    The t in f is not that of the equation, so only the argument counts as a child.
    """

    spelling = "at"

    @property
    def function(self) -> Expr:
        return self.args[0]

    @property
    def argument(self) -> Expr:
        return self.args[1]

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.argument,)

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return FunctionAt(self.function, *children)


class TimesDt(UnaryCall):
    """A density that was written as a differential: dQ(t) = f(t) dt."""

    spelling = "dt"


class TimeDerivative(UnaryCall):
    """The derivative of a kernel function by t."""

    spelling = "d/dt"


class StateProbability(Call):
    """StateProbability(state, argument): P(t), P(x,t), or a boundary or initial value."""

    spelling = "state"


class Differential(UnaryCall):
    """The operator d/dt or d/dx, as a factor of the term that it acts on."""

    spelling = "d/d"


class AgeIntegral(Call):
    """AgeIntegral(integrand, age), over (0, inf)."""

    spelling = "int"


class AllRoots(Call):
    """AllRoots(c0, c1, ...): in a claim, the roots of c0 + c1 s + ... ."""

    spelling = "roots"
