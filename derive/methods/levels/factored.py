"""Generating functions as the textbooks print them: a constant, times factors in z."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import count

from derive.algebra.identity import field_for, normal, reduced
from derive.algebra.rational import Budget, atoms
from derive.errors import TooLargeError
from derive.methods.levels.grouping import grouped
from derive.methods.levels.readable import oriented
from derive.model.expression import (
    Add,
    Call,
    Expr,
    Integral,
    Mul,
    Named,
    Role,
    Sym,
    add,
    mul,
    terms_of,
)
from derive.model.traversal import laws_in, nodes, rewrite_all, size, substitute

# An argument of a transform that has more symbols than this is named: lambda - lambda z is not.
_LONGEST_UNNAMED = 3
# A longer sum is not compared with the arguments.
_LONGEST_RATE = 60
# Signs are chosen to make factors positive at these values of z, of what varies with it, and of the rest.
_SMALL, _VARYING, _FIXED = Fraction(1, 100), Fraction(1, 2), Fraction(1, 7)
_LETTERS = ("a", "phi", "psi", "chi", "omega")


class Rates:
    """The arguments of transforms as the equations in the age have them. Long ones have names."""

    def __init__(self, taken: Collection[str]):
        numbered = (f"a{i}" for i in count(1))
        self._letters = (x for own in (_LETTERS, numbered) for x in own if x not in taken)
        self._shown: dict[Expr, Expr] = {}

    @property
    def names(self) -> list[Named]:
        return [rate for rate in self._shown.values() if isinstance(rate, Named)]

    def learn(self, rates: Iterable[Expr], variable: Expr) -> None:
        """Note those of these arguments that depend on the variable, the shortest first."""
        for rate in sorted((r for r in dict.fromkeys(rates) if variable in nodes(r)), key=size):
            if (key := normal(rate)) not in self._shown:
                self._shown[key] = self._named(self._written(rate), variable)

    def _written(self, rate: Expr) -> Expr:
        """With the name of a shorter argument in the place of its terms."""

        def rule(node: Expr) -> Expr | None:
            for known in self.names:
                if (own := set(terms_of(known.definition))) < set(terms_of(node)):
                    node = add(known, *(term for term in terms_of(node) if term not in own))
            return node

        return rewrite_all([self.shown(rate)], rule, {n: n for n in self.names})[0]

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

        return rewrite_all([value], rule, {n: n for n in self.names})[0] if self._shown else value


def factored(
    value: Expr,
    variables: Collection[Expr],
    constant: Callable[[Expr], Expr],
    rates: Rates,
    budget: Budget,
) -> Expr:
    """A value as one fraction. The function `constant` words the factors that hold no variable."""
    whole = reduced(value, budget)
    # Each transform is a symbol meanwhile, so that its argument stays as it is.
    opaque: dict[Expr, Expr] = {
        atom: Sym(f"transform {i}")
        for i, atom in enumerate(atoms(whole))
        if isinstance(atom, Integral | Call)
    }
    transforms = {symbol: atom for atom, symbol in opaque.items()}
    names: dict[Expr, Expr] = {}

    def varies(node: Expr) -> bool:
        return any(inner in variables for inner in nodes(substitute(node, transforms | names)))

    def factors(product: Expr) -> list[tuple[Expr, int]]:
        powers = product.powers if isinstance(product, Mul) else ((product, 1),)
        return [(base, n) for base, n in powers if varies(base)]

    whole = substitute(whole, opaque)
    value = mul(*(base**n for base, n in factors(whole)))
    fixed = whole / value
    for name in filter(varies, reversed(rates.names)):
        symbol = Sym(f"rate {name.letter}")
        names[symbol] = name
        rate = substitute(reduced(name.definition, budget), opaque)
        forms = _with_rate(value, symbol, rate, variables, budget)
        value = min(forms, key=lambda form: size(fixed * form))
    typical = {
        atom: _SMALL if atom in variables else _VARYING if varies(atom) else _FIXED
        for atom in atoms(value)
    }

    def length(form: Expr) -> int:
        return size(form) + 2 * _count(form, transforms)

    rest = mul(*(grouped(b, variables, typical, length, budget) ** n for b, n in factors(value)))
    fixed = substitute(reduced(fixed * value / rest, budget), transforms)
    return oriented(constant(fixed)) * substitute(rates.shown(substitute(rest, transforms)), names)


def _with_rate(
    value: Expr, symbol: Sym, rate: Expr, variables: Collection[Expr], budget: Budget
) -> Iterator[Expr]:
    """A value with a symbol for a rate, in the place of each atom in which that rate is linear."""
    yield value
    field, (gap,) = field_for(rate - symbol, budget=budget)
    for atom in atoms(value):
        parts = field.coefficients(gap.top, atom) if atom in field.variables else []
        if len(parts) == 2 and atom not in variables:
            solved = -field.expanded(parts[0]) / field.expanded(parts[1])
            with suppress(TooLargeError):
                yield reduced(substitute(value, {atom: solved}), budget)


def _count(value: Expr, wanted: Collection[Expr]) -> int:
    return (value in wanted) + sum(_count(child, wanted) for child in value.children)
