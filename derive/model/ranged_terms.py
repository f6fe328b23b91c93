"""The terms of measures in a ranged model, with indices and sizes left symbolic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from derive.model.expression import Call, Expr, Frequency, Sym, add
from derive.model.operators import Iterated, Sum
from derive.model.ranged import Member


class Arrow(Call):
    """Arrow(source, target): the transitions between two members."""

    spelling = "->"


class Clock(Call):
    """Clock(law): the transitions that the end of a law's time brings about.

    For an indexed law it has a member. One with no indices stands for all of them.
    """

    spelling = "clock"

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.args if isinstance(self.args[0], Member) else ()

    @property
    def law(self) -> str:
        return repr(self.args[0])


class Listing(Call):
    """The items that an `Each` has been written out to."""

    spelling = "list"


class Each(Iterated):
    """Each(item, index, low, high): a state or an arrow for each value of an index."""

    spelling = "each"

    @staticmethod
    def combined(parts: Sequence[Expr]) -> Expr:
        return Listing(*parts)


class RangedTerm(Call):
    """A function of time. Its arguments list members, arrows or clocks, each perhaps in `Each`."""

    @property
    def items(self) -> Iterator[Expr]:
        """The arguments, with those that have been written out one by one."""
        stack = list(reversed(self.args))
        while stack:
            item = stack.pop()
            if isinstance(item, Listing):
                stack.extend(reversed(item.args))
            else:
                yield item


class RangedProbability(RangedTerm):
    """The probability of being in one of the states. A state that is listed twice counts once."""

    spelling = "probability"

    def as_sum(self) -> Expr:
        """The sum of the probabilities of single members, which is equal if none is listed twice."""

        def summed(item: Expr) -> Expr:
            if isinstance(item, Each):
                return Sum(summed(item.body), *item.args[1:])
            return RangedProbability(item)

        return add(*map(summed, self.items))


class RangedReliability(RangedTerm):
    """The probability of not yet having entered any of the states."""

    spelling = "reliability"


class RangedFrequency(RangedTerm):
    """The rate at which the transitions of some arrows and clocks occur."""

    spelling = "frequency"


class RangedLeaving(RangedTerm):
    """The rate at which a set of states is left."""

    spelling = "leaving"


class RangedUnknown(RangedTerm):
    """RangedUnknown(member): an unknown of ranged renewal equations."""

    spelling = "unknown"


class StandIn(Frequency):
    """A plain term in the place of a ranged one, known by its number; see methods/forms/ranged_forms.py."""


def ranges_of(item: Expr) -> tuple[Expr, list[tuple[Sym, Expr, Expr]]]:
    """What an item lists, and its ranges as (index, low, high) from the outermost."""
    ranges = []
    while isinstance(item, Each):
        ranges.append((item.index, item.low, item.high))
        item = item.body
    return item, ranges
