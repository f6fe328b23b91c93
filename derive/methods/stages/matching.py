"""Whether a state is among those that a ranged statement lists, where both hold symbols."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from derive.algebra.index_bounds import IndexBounds, depends_on, multiplied_out, tidied
from derive.errors import NotApplicableError
from derive.model.expression import INFINITY, Expr, Num
from derive.model.ranged import Member
from derive.model.traversal import substitute

# An index, and its ends.
Range = tuple[Expr, Expr, Expr]


class UndecidedError(Exception):
    """The bounds do not settle whether `value` is at least 0."""

    def __init__(self, value: Expr):
        super().__init__(value)
        self.value = multiplied_out(value)


@lru_cache(maxsize=4096)
def _is_proved(value: Expr, bounds: IndexBounds) -> bool:
    return value.value >= 0 if isinstance(value, Num) else bounds.is_nonnegative(value)


def all_nonnegative(values: Sequence[Expr], bounds: IndexBounds) -> bool:
    values = sorted(map(multiplied_out, values), key=lambda value: not isinstance(value, Num))
    if any(_is_proved(multiplied_out(-value - 1), bounds) for value in values):
        return False
    for value in values:
        if not _is_proved(value, bounds):
            raise UndecidedError(value)
    return True


def matched(
    patterns: Sequence[Member],
    ranges: Sequence[Range],
    found: Sequence[Member],
    bounds: IndexBounds,
) -> dict[Expr, Expr] | None:
    """The values of the indices, within their ranges, at which the patterns are these members."""
    pairs: list[tuple[Expr, Expr]] = []
    for pattern, own in zip(patterns, found, strict=True):
        if pattern.name != own.name or len(pattern.indices) != len(own.indices):
            return None
        pairs += zip(pattern.indices, own.indices, strict=True)
    values: dict[Expr, Expr] = {}
    for index, _, _ in ranges:
        rests = [(multiplied_out(substitute(left, values) - index), right) for left, right in pairs]
        for rest, right in rests:
            if not any(depends_on(rest, other) for other, _, _ in ranges):
                values[index] = multiplied_out(right - rest)
                break
        else:
            raise NotApplicableError("a range lists many transitions of one state, or skips states")
    gaps = [put_in(left, values) - right for left, right in pairs]
    conditions = [*gaps, *(-gap for gap in gaps)]
    for index, low, high in ranges:
        conditions.append(values[index] - put_in(low, values))
        conditions += [] if high == INFINITY else [put_in(high, values) - values[index]]
    return values if all_nonnegative(conditions, bounds) else None


def put_in(value: Expr, values: dict[Expr, Expr]) -> Expr:
    return tidied(substitute(value, values))


def member_at(pattern: Member, values: dict[Expr, Expr]) -> Member:
    found = pattern.rebuild([multiplied_out(put_in(index, values)) for index in pattern.indices])
    assert isinstance(found, Member)
    return found


def may_coincide(first: Member, second: Member, bounds: IndexBounds) -> bool:
    try:
        return matched([first], (), [second], bounds) is not None
    except UndecidedError:
        return True
