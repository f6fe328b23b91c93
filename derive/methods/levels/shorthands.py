"""Roots and constants that stay symbols while a result is simplified, and are then given names."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from itertools import count
from typing import NamedTuple

from derive.algebra.specializing import specialize
from derive.model.expression import Expr, Named, Role, Sym
from derive.model.operators import Bound
from derive.model.records import Distribution
from derive.model.traversal import substitute


class Shorthand(NamedTuple):
    """Its `value` may hold the symbols of earlier ones. `letters` are in order of preference."""

    letters: str
    subscript: str
    value: Expr

    @property
    def symbol(self) -> Sym:
        return Sym(f"short {self.letters} {self.subscript}")


def free_variable(letters: str, taken: Collection[str]) -> Bound:
    """A variable for the equation of a root, with a name that the model does not use."""
    names = (f"{letter}{i or ''}" for i in count() for letter in letters.split())
    return Bound(next(name for name in names if name not in taken))


def named_shorthands(
    shorthands: Iterable[Shorthand], laws: Mapping[str, Distribution], taken: Collection[str]
) -> dict[Expr, Expr]:
    """The name of each one's symbol. Those with the same letters share the one that is chosen."""
    shorthands, used = list(shorthands), {name.replace("_", "") for name in taken}
    chosen: dict[str, str] = {}
    names: dict[Expr, Expr] = {}
    for own in shorthands:
        if own.letters not in chosen:
            indices = [other.subscript for other in shorthands if other.letters == own.letters]
            letters = (x * n for n in count(1) for x in own.letters.split())
            chosen[own.letters] = next(x for x in letters if not {x + i for i in indices} & used)
            used |= {chosen[own.letters] + i for i in indices}
        definition = substitute(specialize(own.value, laws), names)
        names[own.symbol] = Named(chosen[own.letters], own.subscript, definition, Role.STEP)
    return names
