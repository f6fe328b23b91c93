"""Writing out sums and products whose limits are numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from math import factorial

from derive.errors import DeriveError, TooLargeError
from derive.model.expression import INFINITY, Expr, Named, Num, mul
from derive.model.operators import Binomial, Bound, Iterated, whole_number
from derive.model.traversal import rewrite, steps, substitute

# The most terms and factors that are written out for one expression, nested sums included.
MOST_TERMS = 2_000_000


def falling_product(node: Binomial) -> Expr:
    """binomial(x, k) for a whole k >= 0, as x (x - 1) ... (x - k + 1) / k!."""
    k = whole_number(node.lower)
    assert k is not None
    return mul(Fraction(1, factorial(k)), *(node.upper - i for i in range(k)))


def index_values(node: Iterated, low: Expr, high: Expr) -> range | None:
    """The values of the index between these limits, or None unless both are numbers."""
    for limit in (low, high):
        if isinstance(limit, Num) and whole_number(limit) is None:
            raise DeriveError(f"the limits of {node!r} must be whole numbers, and one is {limit!r}")
    first, last = whole_number(low), whole_number(high)
    return None if first is None or last is None else range(first, last + 1)


def with_standard_indices(root: Expr) -> Expr:
    """Name each index by the depth of the sums within its own, so that equal sums look alike."""

    def depth(node: Expr) -> int:
        return isinstance(node, Iterated) + max(map(depth, node.children), default=0)

    def renamed(node: Expr) -> Expr | None:
        if not isinstance(node, Iterated):
            return None
        index = Bound(f"index {depth(node)}")
        return type(node)(substitute(node.body, {node.index: index}), index, node.low, node.high)

    return rewrite(root, renamed)


def written_out(
    root: Expr,
    values: Mapping[Expr, Expr] | None = None,
    rule: Callable[[Expr], Expr | None] = lambda _: None,
    last_index: int | None = None,
) -> Expr:
    """Put `values` for symbols, and write out each sum and product whose limits become numbers.

    `rule` then rewrites from the leaves up, as in `rewrite`, and meets no term of an empty sum.
    `last_index` takes the place of an infinite limit. The time is linear in the number of terms.
    """
    outermost = dict(values or {})
    names: dict[Expr, Expr] = {}
    count = 0

    def visit(node: Expr, done: dict[Expr, Expr], bound: dict[Expr, Expr]) -> Expr:
        if node in bound:
            return bound[node]
        if isinstance(node, Named):
            done, bound = names, outermost
        if node not in done:
            result = rebuilt(node, done, bound)
            replacement = rule(result)
            done[node] = result if replacement is None else replacement
        return done[node]

    def rebuilt(node: Expr, done: dict[Expr, Expr], bound: dict[Expr, Expr]) -> Expr:
        if isinstance(node, Iterated):
            return iterate(node, done, bound)
        if isinstance(node, Named):
            definition = visit(node.definition, done, bound)
            return node if definition == node.definition else node.redefine(definition)
        before = node.children
        after = tuple(visit(child, done, bound) for child in before)
        return node if after == before else node.rebuild(after)

    def iterate(node: Iterated, done: dict[Expr, Expr], bound: dict[Expr, Expr]) -> Expr:
        nonlocal count
        low, high = visit(node.low, done, bound), visit(node.high, done, bound)
        if high == INFINITY and last_index is not None:
            high = Num(last_index)
        indices = index_values(node, low, high)
        if indices is None:
            body = visit(node.body, {}, {**bound, node.index: node.index})
            return type(node)(body, node.index, low, high)
        count += max(0, indices.stop - indices.start)
        if count > MOST_TERMS:
            raise TooLargeError(f"{node!r} has over {MOST_TERMS:,} terms")
        parts = [visit(node.body, {}, {**bound, node.index: Num(k)}) for k in indices]
        return node.combined(parts)

    for named in steps(root):
        visit(named, names, outermost)
    return visit(root, names, outermost)
