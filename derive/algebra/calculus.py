"""Derivatives of expressions, step by step, so that a chain of named steps stays a chain."""

from __future__ import annotations

from derive.errors import NotApplicableError
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Call,
    Dependent,
    Exp,
    Expr,
    Integral,
    Mul,
    Named,
    Num,
    Pow,
    Role,
    S,
    Sym,
    add,
    integral,
)
from derive.model.operators import Digamma, GammaFunction, Log
from derive.model.traversal import size, steps


def differentiate(root: Expr, variable: Sym) -> Expr:
    """The derivative with every law held fixed. The derivative of a name x is named dx."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            done[node] = rule(node)
        return done[node]

    def rule(node: Expr) -> Expr:
        match node:
            case Dependent():
                return visit(node.definition)
            case Num() | Sym():
                return ONE if node == variable else ZERO
            case Named():
                slope = visit(node.definition)
                if size(slope) == 1:
                    return slope
                return Named("d" + node.letter, node.index, slope, Role.STEP, node.argument)
            case Add():
                return add(*map(visit, node.terms))
            case Mul():
                return add(*(n * visit(base) * (node / base) for base, n in node.powers))
            case Integral() if variable == S or not node.factors[0].entry:
                return add(
                    *(-visit(z) * integral([*node.rates, z], node.factors) for z in node.rates)
                )
            case Exp(x):
                return visit(x) * node
            case Log(x):
                return visit(x) / x
            case GammaFunction(x):
                return visit(x) * node * Digamma(x)
            case Pow(x, y):
                return y * visit(x) * x ** (y - 1) + visit(y) * Log(x) * node
        if isinstance(node, Call) and all(visit(child) == ZERO for child in node.children):
            return ZERO
        raise NotApplicableError(f"{node!r} has no derivative in closed form")

    for named in steps(root):
        visit(named)
    return visit(root)
