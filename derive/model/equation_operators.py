"""The operators of equations as they are written. Reading a model resolves them."""

from __future__ import annotations

from derive.model.expression import Call, UnaryCall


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
