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
from derive.model.generating_functions import Pgf, PgfDifference, pgf, pgf_difference
from derive.model.operators import (
    Binomial,
    Digamma,
    Extremum,
    Factorial,
    GammaFunction,
    Log,
    Product,
    Sum,
    whole_number,
)
from derive.model.sums import falling_product
from derive.model.traversal import inline, size, steps
from derive.model.zeros import OverZeros, SumOverZeros, ZeroOf, with_value


def differentiate(root: Expr, variable: Sym) -> Expr:
    """The derivative with every law held fixed. The derivative of a name x is named dx.

    An `Integral` is a divided difference up to its sign, so its derivative by a rate z is minus the
    integral with z once more (de Boor 2005).
    """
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
            case Pgf(law, z):
                return visit(z) * pgf(law, z, node.order + 1)
            case PgfDifference(law):
                return add(*(visit(z) * pgf_difference(law, [*node.knots, z]) for z in node.knots))
            case ZeroOf():
                return _implicit_slope(node, variable)
            case Exp(x):
                return visit(x) * node
            case Log(x):
                return visit(x) / x
            case GammaFunction(x):
                return visit(x) * node * Digamma(x)
            case Pow(x, y):
                return y * visit(x) * x ** (y - 1) + visit(y) * Log(x) * node
            case Extremum(args=(first, *others)) if any(visit(x) != ZERO for x in node.args):
                # The slope of whichever argument is chosen. At a tie, this divides by zero.
                rest = node.of(*others)
                gap = first - rest
                return (visit(first) * (node - rest) + visit(rest) * (first - node)) / gap
            case Factorial(x):
                return visit(x) * node * Digamma(x + 1)
            case Binomial(n, k) if whole_number(k) is not None:
                return visit(falling_product(node))
            case Binomial(n, k) if visit(n) != ZERO or visit(k) != ZERO:
                rest = Digamma(n - k + 1)
                upper, lower = Digamma(n + 1) - rest, rest - Digamma(k + 1)
                return node * (visit(n) * upper + visit(k) * lower)
            case Sum(body, index, low, high) if visit(low) == visit(high) == ZERO:
                return ZERO if visit(body) == ZERO else Sum(visit(body), index, low, high)
            case Product(body, index, low, high) if visit(low) == visit(high) == ZERO:
                share = visit(body) / body
                return ZERO if share == ZERO else node * Sum(share, index, low, high)
        if isinstance(node, Call) and all(visit(child) == ZERO for child in node.children):
            return ZERO
        raise NotApplicableError(f"{node!r} has no derivative in closed form")

    for named in steps(root):
        visit(named)
    return visit(root)


def _implicit_slope(zero: ZeroOf, variable: Sym) -> Expr:
    """dx/dp = -(df/dp) / (df/dx) at a simple zero x of f, and the chain rule over several."""
    if variable == zero.variable:
        return ZERO
    function, x = inline(zero.function), zero.variable
    slope = -differentiate(function, variable) / differentiate(function, x)
    if not isinstance(zero, OverZeros):
        return with_value(slope, x, zero)
    term = inline(zero.term)
    change = differentiate(term, variable) + differentiate(term, x) * slope
    if change == ZERO:
        return ZERO
    if isinstance(zero, SumOverZeros):
        return SumOverZeros(function, x, change, zero.args[3])
    return zero * SumOverZeros(function, x, change / term, zero.args[3])
