"""Closed forms for the moments of a term, from the derivatives of its transform."""

from __future__ import annotations

from derive.algebra.calculus import differentiate
from derive.algebra.identity import normal, reduced
from derive.algebra.rational import Budget
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.techniques.solver import Limit, Solver
from derive.model.expression import INFINITY, ZERO, Expr, Integral, Named, Role, S, Term
from derive.model.printing import reading_length
from derive.model.traversal import nodes, rewrite, size, steps, substitute

# One fraction is looked for only where that is quick.
_QUICK, _MOST_STEPS = Budget(terms=400, seconds=None), 100
# A step of at most this many symbols is written out.
_LONGEST_UNNAMED = 2


def moment(solver: Solver, term: Term, discount: Expr, power: int) -> Limit:
    """The integral over all time of t^power exp(-discount t) times a term.

    It is (-d/ds)^power F(s) at s = discount (Doetsch 1974).
    """
    if term.order < 0:
        raise NotApplicableError("a rate(...) of this kind cannot be weighted by a power of t")
    plain = solver.accumulated(term, discount)
    if plain.value in (INFINITY, ZERO):
        return plain
    value = solver.accumulated(term, S).value
    for _ in range(power):
        value = -differentiate(value, S)
    try:
        value = rewrite(substitute(value, {S: discount}), _with_like_rates)
    except ZeroDivisionError:
        raise NotApplicableError(
            "its moments need the survival function of each sojourn, which is not known here"
        ) from None
    return Limit(_readable(solver, value), plain.blocks, plain.conditions, plain.pivots)


def _with_like_rates(node: Expr) -> Expr | None:
    """At s = 0, a rate such as s + a - a E(s) may be 0, or equal to another, without looking so."""
    if not isinstance(node, Integral) or not any(
        isinstance(n, Named | Integral) for n in nodes(*node.rates)
    ):
        return None
    spellings: dict[Expr, Expr] = {ZERO: ZERO}
    return node.rebuild([spellings.setdefault(normal(rate), rate) for rate in node.rates])


def variance(solver: Solver, survival: Term, in_steps: bool) -> Limit:
    """The variance of the time with the survival function R: 2 int(t R) - int(R)^2.

    The solver lets each step take a time of variance 1, so a number of steps has its mean less.
    """
    mean, half = solver.accumulated(survival, ZERO), moment(solver, survival, ZERO, 1)
    if mean.value == INFINITY:
        return mean
    value = _shorter(2 * half.value - mean.value**2 - (mean.value if in_steps else 0))
    return Limit(value, mean.blocks, mean.conditions, mean.pivots)


def _readable(solver: Solver, value: Expr) -> Expr:
    """With new names for the steps, which are no longer functions of s."""

    def renamed(node: Expr) -> Expr | None:
        if not isinstance(node, Named):
            return None
        if size(node.definition) <= _LONGEST_UNNAMED:
            return node.definition
        return solver.namer.numbered("moment", "h f l", node.definition, Role.STEP)

    return _shorter(rewrite(value, renamed))


def _shorter(value: Expr) -> Expr:
    try:
        fraction = reduced(value, _QUICK) if len(steps(value)) < _MOST_STEPS else value
    except TooLargeError:
        return value
    return min(value, fraction, key=reading_length)
