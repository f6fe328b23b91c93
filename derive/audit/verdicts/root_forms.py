"""The forms that a formula takes when each of its roots is moved to the interval (0, 1)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from derive.model.expression import INFINITY, ONE, ZERO, Expr
from derive.model.traversal import nodes, substitute
from derive.model.zeros import RealRoot, with_value

_MOST_ROOTS = 3


def with_unit_roots(value: Expr) -> Iterator[Expr]:
    """Forms equal to the value, such as that with 1 / r for a paper's root z0 outside the disc.

    If g maps (0, 1) one to one onto (a, b), then root(f(x), x, a, b) = g(root(f(g(x)), x, 0, 1)).
    """
    roots = [n for n in nodes(value) if isinstance(n, RealRoot) and (n.low, n.high) != (ZERO, ONE)]
    if 0 < len(roots) <= _MOST_ROOTS:
        for forms in product(*map(_moved, roots)):
            yield substitute(value, dict(zip(roots, forms, strict=True)))


def _moved(root: RealRoot) -> Iterator[Expr]:
    x, low, high = root.variable, root.low, root.high
    width = high - low
    maps = [low - 1 + 1 / x] if high == INFINITY else [low + width * x, high - width * x]
    for onto in maps:
        unit = root.rebuild([with_value(root.function, x, onto), x, ZERO, ONE])
        yield with_value(onto, x, unit)
