"""The Lindley law: a mixture of one and of two exponential stages with the same rate."""

from __future__ import annotations

import math

from derive.laws.family import Phases
from derive.laws.markov_family import MarkovFamily
from derive.model.expression import ONE, Expr
from derive.model.systems import Piece
from derive.runtime.core.arrays import Values, require_positive
from derive.runtime.core.phases import MarkovForm, in_series
from derive.runtime.distributions.phase_type_laws import PhaseTypeLaw


class Lindley(PhaseTypeLaw):
    family = "lindley"

    def check(self) -> None:
        require_positive("theta", self.args[0])

    @staticmethod
    def form_of(theta: Values) -> MarkovForm:
        """Two stages, of which the first is skipped with the probability theta / (theta + 1)."""
        return in_series([theta, theta])._replace(start=[1 / (theta + 1), theta / (theta + 1)])

    def markov_form(self) -> MarkovForm:
        return self.form_of(self.args[0])


class LindleyFamily(MarkovFamily):
    """The density theta^2 (1 + t) exp(-theta t) / (theta + 1).

    survival    (1 + theta t / (theta + 1)) exp(-theta t)
    transform   theta^2 (z + theta + 1) / ((theta + 1) (z + theta)^2)
    moments     n! (theta + n + 1) / (theta^n (theta + 1))
    """

    parameters = ("theta",)
    law = Lindley

    def markov_form(self) -> MarkovForm:
        return Lindley.form_of(self.args[0])

    def transform(self, z: Expr) -> Expr:
        (theta,) = self.args
        return theta**2 * (z + theta + 1) / ((theta + 1) * (z + theta) ** 2)

    def moment(self, n: int) -> Expr:
        (theta,) = self.args
        return math.factorial(n) * (theta + n + 1) / (theta**n * (theta + 1))

    def phases(self) -> Phases:
        (theta,) = self.args
        return (Piece(ONE, (theta,)), Piece(theta / (theta + 1), (theta, theta)))
