"""The notation of a semi-Markov kernel: the density q01 has the constants p01 and m01."""

from __future__ import annotations

from derive.model.expression.arithmetic import Sym


def is_kernel_name(name: str) -> bool:
    """Whether a name is q followed by states, as q01 is and a known function quiet0 is not."""
    return name.startswith("q") and name[1:2].isdigit()


def kernel_subscript(q: str) -> str:
    """The states of a passage: "01" for q01."""
    return q.removeprefix("q")


def passage_probability(q: str) -> Sym:
    """p_ij, the integral of q_ij(t) over all time."""
    return Sym("p" + kernel_subscript(q))


def passage_time(q: str) -> Sym:
    """m_ij, the integral of t q_ij(t): this passage's share of the mean time in state i."""
    return Sym("m" + kernel_subscript(q))
