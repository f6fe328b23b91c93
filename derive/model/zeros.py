"""Zeros of functions that have no formula, as operators of expressions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

from derive.model.expression import Call, Expr, Named, Sym
from derive.model.traversal import nodes, rewrite


class ZeroOf(Call):
    """A zero of `function` in `variable`, which it binds in its first `scope` arguments."""

    scope: ClassVar[int] = 2

    @property
    def function(self) -> Expr:
        return self.args[0]

    @property
    def variable(self) -> Sym:
        assert isinstance(self.args[1], Sym)
        return self.args[1]

    def at(self, value: Expr) -> Expr:
        """The function at a value of its variable."""
        return with_value(self.function, self.variable, value)


class RealRoot(ZeroOf):
    """RealRoot(f, x, low, high): the only zero of f strictly between the two ends."""

    spelling = "root"

    @property
    def low(self) -> Expr:
        return self.args[2]

    @property
    def high(self) -> Expr:
        return self.args[3]


class DiscZeros(ZeroOf):
    """DiscZeros(f, z, n): the n zeros of f inside the unit disc. It is no number."""

    spelling = "zeros"


class OverZeros(ZeroOf):
    """OverZeros(f, z, term, n): a sum or a product over the n zeros of f inside the unit disc.

    The function also vanishes at z = 1, which is not among them.
    """

    scope = 3

    @property
    def term(self) -> Expr:
        return self.args[2]

    @property
    def count(self) -> int:
        return int(repr(self.args[3]))


class SumOverZeros(OverZeros):
    spelling = "sum"


class ProductOverZeros(OverZeros):
    spelling = "prod"


def _bound_in(node: Expr, variable: Expr) -> int:
    """In how many of its first children a node binds a variable."""
    return node.scope if isinstance(node, ZeroOf) and node.variable == variable else 0


def with_value(node: Expr, variable: Expr, value: Expr) -> Expr:
    """Put a value for a variable, except where an inner zero binds the same one."""
    if node == variable:
        return value
    before = node.children
    own = _bound_in(node, variable)
    after = (*before[:own], *(with_value(child, variable, value) for child in before[own:]))
    return node if after == before else node.rebuild(after)


def with_equation(value: Expr, function: Expr) -> Expr:
    """A value whose sums and products over zeros have their function written in this way."""
    return rewrite(
        value,
        lambda node: (
            node.rebuild([function, *node.args[1:]]) if isinstance(node, OverZeros) else None
        ),
    )


def has_zeros(*values: Expr) -> bool:
    return any(isinstance(node, ZeroOf) for node in nodes(*values))


def is_free_in(node: Expr, variable: Expr) -> bool:
    """Whether a variable occurs outside every zero that binds it."""
    own = _bound_in(node, variable)
    return node == variable or any(is_free_in(child, variable) for child in node.children[own:])


def outside_zeros(*values: Expr) -> Iterator[Expr]:
    """Each distinct node once, but for those in the equation of a zero, which have no one value."""
    seen: set[Expr] = set()
    stack = list(values)
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            yield node
            if not isinstance(node, ZeroOf):
                stack += [node.definition] if isinstance(node, Named) else node.children
