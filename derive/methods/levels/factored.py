"""Generating functions as the textbooks print them: a constant, times factors in z."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from itertools import count

from derive.algebra.identity import normal, reduced
from derive.algebra.rational import Budget
from derive.methods.levels.grouping import grouped
from derive.methods.levels.readable import oriented
from derive.model.expression import (
    Add,
    Expr,
    Integral,
    Mul,
    Named,
    Num,
    Role,
    Sym,
    add,
    looks_negative,
    mul,
    negated,
    terms_of,
)
from derive.model.traversal import laws_in, nodes, rewrite, size, substitute

# An argument of a transform that has more symbols than this is named: lambda - lambda z is not.
_LONGEST_UNNAMED = 3
# A longer sum is not compared with the arguments.
_LONGEST_RATE = 60
_LETTERS = ("a", "b", "h", "u", "v", "w")


class Rates:
    """The arguments of transforms as the equations in the age have them. Long ones have names."""

    def __init__(self, taken: Collection[str]):
        numbered = (f"a{i}" for i in count(1))
        self._letters = (x for own in (_LETTERS, numbered) for x in own if x not in taken)
        self._shown: dict[Expr, Expr] = {}

    def learn(self, values: Iterable[Expr], variable: Expr) -> None:
        """Note the arguments in these values that depend on the variable, the innermost first."""
        found = {
            rate: None
            for node in nodes(*values)
            if isinstance(node, Integral)
            for rate in node.rates
            if variable in nodes(rate)
        }
        for rate in sorted(found, key=size):
            if (key := normal(rate)) not in self._shown:
                self._shown[key] = self._named(self._written(rate), variable)

    def _written(self, rate: Expr) -> Expr:
        """With the name of a shorter argument in the place of its terms."""
        rate = self.shown(rate)
        for known in self._shown.values():
            if isinstance(known, Named):
                own = set(terms_of(known.definition))
                if own < set(terms_of(rate)):
                    rate = add(known, *(term for term in terms_of(rate) if term not in own))
        return rate

    def _named(self, rate: Expr, variable: Expr) -> Expr:
        is_plain = not laws_in(rate) and not any(isinstance(n, Named) for n in nodes(rate))
        if is_plain and size(rate) <= _LONGEST_UNNAMED:
            return rate
        argument = variable.name if isinstance(variable, Sym) else ""
        return Named(next(self._letters), "", rate, Role.STEP, argument)

    def shown(self, value: Expr) -> Expr:
        """A value with those arguments in its transforms, and their names for equal factors."""

        def rule(node: Expr) -> Expr | None:
            if isinstance(node, Integral):
                return node.rebuild([self._shown.get(normal(r), r) for r in node.rates])
            if isinstance(node, Add) and size(node) <= _LONGEST_RATE:
                for sign in (1, -1):
                    if isinstance(name := self._shown.get(normal(sign * node)), Named):
                        return sign * name
            return None

        return rewrite(value, rule) if self._shown else value


def factored(
    value: Expr, variables: Collection[Expr], constant: Callable[[Expr], Expr], budget: Budget
) -> Expr:
    """A value as one fraction. The function `constant` words the factors that hold no variable."""
    value = reduced(value, budget)
    powers = value.powers if isinstance(value, Mul) else ((value, 1),)
    varying = [(b, n) for b, n in powers if any(node in variables for node in nodes(b))]
    rest = mul(*(_positive(grouped(b, variables, budget), variables) ** n for b, n in varying))
    return oriented(constant(reduced(value / rest, budget))) * rest


def _positive(factor: Expr, variables: Collection[Expr]) -> Expr:
    """A sum with the sign that it has for a small z, as 1 - z and G~(lambda - lambda z) - z have."""
    if not isinstance(factor, Add):
        return factor
    transforms: dict[Expr, Expr] = {}
    for node in nodes(factor):
        if not isinstance(node, Add | Mul | Num):
            is_varying = any(inner in variables for inner in nodes(node))
            share = 100 if node in variables else 2 if is_varying else 7
            transforms[node] = Num(1) / share
    typical = substitute(factor, transforms)
    if isinstance(typical, Num) and typical.value < 0:
        factor = negated(factor)
    return add(*sorted(terms_of(factor), key=looks_negative))
