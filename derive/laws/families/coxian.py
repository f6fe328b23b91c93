"""Exponential stages in series, after each of which the time may end."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from derive.laws.family import Number, Slot
from derive.laws.markov_family import MarkovFamily, reachable_form
from derive.model.expression import ONE, Expr, add
from derive.runtime.core.arrays import Values, require_positive, require_probability
from derive.runtime.core.phases import MarkovForm
from derive.runtime.distributions.laws import Law
from derive.runtime.distributions.phase_type_laws import PhaseTypeLaw


class Coxian(PhaseTypeLaw):
    """Its arguments are the n rates, and then the n - 1 probabilities of going on."""

    family = "coxian"

    @staticmethod
    def form_of(args: Sequence[Values]) -> MarkovForm:
        n = (len(args) + 1) // 2
        stages = list(zip(args[: n - 1], args[n:], strict=True))
        return MarkovForm(
            [1, *[0] * (n - 1)],
            [*({i + 1: p * rate} for i, (rate, p) in enumerate(stages)), {}],
            [*((1 - p) * rate for rate, p in stages), args[n - 1]],
        )

    def check(self) -> None:
        n = (len(self.args) + 1) // 2
        for i, rate in enumerate(self.args[:n], 1):
            require_positive(f"the rate of phase {i}", rate)
        for i, p in enumerate(self.args[n:], 1):
            require_probability(f"the probability of going on after phase {i}", p)

    def markov_form(self) -> MarkovForm:
        return self.form_of(self.args)


class CoxianFamily(MarkovFamily):
    """After phase i, the next follows with the probability p_i.

    The transform is the sum over i of p_1 ... p_(i - 1) (1 - p_i) times the product of
    rate_j / (z + rate_j) for j <= i, where p_n = 0.
    """

    parameters = ("rates", "onward")
    slots = (Slot.LIST, Slot.LIST)
    example = "coxian([rate1, rate2], [p1])"
    law = Coxian

    def misshapen(self) -> str | None:
        rates, onward = (len(row.children) for row in self.args)
        if not rates:
            return "coxian has no rates"
        if onward == rates - 1:
            return None
        return (
            "coxian takes a probability of going on for each phase but the last: "
            f"{rates - 1} for these rates, not {onward}"
        )

    def _listed(self) -> list[Expr]:
        return [value for row in self.args for value in row.children]

    def markov_form(self) -> MarkovForm:
        start, onward, ending = Coxian.form_of(self._listed())
        return reachable_form([add(p) for p in start], onward, ending)

    def ranges(self) -> Iterator[tuple[str, Expr]]:
        for role, row in zip(("rate", "p"), self.args, strict=True):
            yield from ((role, value) for value in row.children)

    def transform(self, z: Expr) -> Expr:
        (*rates, last), onward = (row.children for row in self.args)
        result = last / (z + last)
        for rate, p in reversed(list(zip(rates, onward, strict=True))):
            result = rate / (z + rate) * (ONE - p + p * result)
        return result

    def numeric(self, number: Number) -> Law:
        return Coxian(*map(number, self._listed()))

    def source(self, printed: Callable[[Expr], str]) -> str:
        return f"_Coxian({', '.join(map(printed, self._listed()))})"
