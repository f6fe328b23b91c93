"""Zeros of functions that have no formula, as operators of expressions."""

from __future__ import annotations

from derive.model.expression import Call, Expr, Sym
from derive.model.traversal import nodes


class ZeroOf(Call):
    """A zero of `function` in `variable`, which it binds."""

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


def with_value(node: Expr, variable: Expr, value: Expr) -> Expr:
    """Put a value for a variable, except where an inner zero binds the same one."""
    if node == variable:
        return value
    before = node.children
    own = 2 * (isinstance(node, ZeroOf) and node.variable == variable)
    after = (*before[:own], *(with_value(child, variable, value) for child in before[own:]))
    return node if after == before else node.rebuild(after)


def has_zeros(*values: Expr) -> bool:
    return any(isinstance(node, ZeroOf) for node in nodes(*values))


def is_free_in(node: Expr, variable: Expr) -> bool:
    """Whether a variable occurs outside every zero that binds it."""
    own = 2 * (isinstance(node, ZeroOf) and node.variable == variable)
    return node == variable or any(is_free_in(child, variable) for child in node.children[own:])
