"""The Erlang law: a gamma law whose shape is a whole number."""

from __future__ import annotations

from derive.laws.families.gamma import Gamma, GammaFamily
from derive.runtime.arrays import (
    require,
)


class Erlang(Gamma):
    family = "erlang"

    def check(self) -> None:
        k = self.args[0]
        require((k >= 1) & (k % 1 == 0), "k", k, "a whole number from 1 (gamma takes any shape)")
        super().check()


class ErlangFamily(GammaFamily):
    parameters = ("k", "rate")
    law = Erlang
