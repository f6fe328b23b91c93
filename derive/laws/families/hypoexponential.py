"""A sum of exponential times, each with a rate of its own."""

from __future__ import annotations

from derive.laws.markov_family import MarkovFamily
from derive.model.expression import Expr, mul
from derive.runtime.core.arrays import require_positive
from derive.runtime.core.phases import MarkovForm, in_series
from derive.runtime.distributions.phase_type_laws import PhaseTypeLaw


class Hypoexponential(PhaseTypeLaw):
    family = "hypoexponential"

    def check(self) -> None:
        for i, rate in enumerate(self.args, 1):
            require_positive(f"rate{i}", rate)

    def markov_form(self) -> MarkovForm:
        return in_series(self.args)


class HypoexponentialFamily(MarkovFamily):
    """Exponential stages in series. The transform is the product of rate_i / (z + rate_i)."""

    parameters = ("rate",)
    repeats = True
    law = Hypoexponential

    def markov_form(self) -> MarkovForm:
        return in_series(self.args)

    def transform(self, z: Expr) -> Expr:
        return mul(*(rate / (z + rate) for rate in self.args))
