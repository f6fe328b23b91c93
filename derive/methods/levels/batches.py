"""The generating function of a jump with no bound, from the weight of each size."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import factorial

from derive.algebra.calculus import differentiate
from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import shortest
from derive.methods.levels.powers import binomial_coefficients, geometric_parts
from derive.methods.levels.process import Batch, Z, refusal
from derive.model.expression import ONE, ZERO, Expr, Mul, Num, Pow, Sym, add, exp, mul, terms_of
from derive.model.generating_functions import pgf
from derive.model.operators import Factorial, Mass, whole_number
from derive.model.traversal import laws_in, nodes, rewrite, substitute

_Y = Sym("variable of a batch")


def batch_of(
    weight: Callable[[int], Expr],
    general: Expr,
    index: Sym,
    least: int,
    since: int,
    known: Mapping[Expr, Expr],
) -> tuple[Expr, Batch]:
    """The total weight of the sizes from `least` on, and the law of the excess over that.

    The `weight` of a size is `general` in the `index` from the size `since` on. The masses that are
    `known` are put in.
    """
    general, since = _without_powers_of_zero(general, index, since)
    head = [weight(k) * Z**k for k in range(least, since)]
    series = substitute(add(*head, *_tail(general, index, since)), known)
    series = series if laws_in(series) else shortest(series)
    total = substitute(series, {Z: ONE})
    total = total if laws_in(total) else shortest(total)
    return total, Batch(series / (total * Z**least), lambda j: weight(least + j) / total)


def _without_powers_of_zero(weight: Expr, index: Sym, since: int) -> tuple[Expr, int]:
    """A weight with 0 for each 0^(a k + b), and a size from which all those exponents are positive."""
    vanishing: dict[Expr, Expr] = {}
    for node in nodes(weight):
        if isinstance(node, Pow) and node.base == ZERO:
            exponent = node.children[-1]
            first = substitute(exponent, {index: ZERO})
            slope = shortest(differentiate(exponent, index))
            if isinstance(first, Num) and isinstance(slope, Num) and slope.value > 0:
                since = max(since, int(-first.value // slope.value) + 1)
                vanishing[node] = ZERO
    return substitute(weight, vanishing), since


def _tail(weight: Expr, index: Expr, low: int) -> list[Expr]:
    """The terms of the sum from k = low of weight(k) z^k.

    With F(y) the sum of f(k) y^k, that of binomial(k, j) f(k) y^k is y^j F^(j)(y) / j!.
    """
    terms = []
    for ratio, factor in geometric_parts(weight, index).items():
        for kernel, polynomial in _by_kernel(factor, index).items():
            function = _series(kernel, index, low)
            for j, coefficient in enumerate(binomial_coefficients(polynomial, index)):
                own = (coefficient * _Y**j * term / factorial(j) for term in terms_of(function))
                terms += [substitute(term, {_Y: ratio * Z}) for term in own]
                function = differentiate(function, _Y)
    return terms


class _Reciprocal(Factorial):
    """1 / k!"""

    spelling = "reciprocal factorial"


def _by_kernel(weight: Expr, index: Expr) -> dict[Expr, Expr]:
    """The coefficient of each mass(X, k) and each 1 / k!."""

    def reciprocals(node: Expr) -> Expr | None:
        if not isinstance(node, Mul):
            return None
        powers = (
            _Reciprocal(*b.args) if isinstance(b, Factorial) and n == -1 and varies(b) else b**n
            for b, n in node.powers
        )
        return mul(node.coefficient, *powers)

    def varies(node: Expr) -> bool:
        return index in nodes(node)

    try:
        return collect(
            rewrite(weight, reciprocals),
            lambda node: isinstance(node, Mass | _Reciprocal) and varies(node),
        )
    except NotPolynomialError:
        raise _unknown_sum() from None


def _series(kernel: Expr, index: Expr, low: int) -> Expr:
    """The sum from k = low of kernel(k) y^k."""
    if kernel == ONE:
        return _Y**low / (1 - _Y)
    if not isinstance(kernel, Mass | _Reciprocal):
        raise _unknown_sum()
    if (shift := whole_number(kernel.args[-1] - index)) is None:
        raise _unknown_sum()
    whole = pgf(kernel.law, _Y) if isinstance(kernel, Mass) else exp(_Y)
    head = (
        Mass(Sym(kernel.law), Num(k)) if isinstance(kernel, Mass) else ONE / factorial(k)
        for k in range(low + shift)
    )
    terms = [whole, *(-c * _Y**k for k, c in enumerate(head))]
    return add(ZERO, *(term / _Y**shift for term in terms))


def _unknown_sum() -> Exception:
    return refusal("the weights of a batch have no generating function in closed form")
