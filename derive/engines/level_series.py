"""The numbers of a sum with the weight z^n: where it converges, and where its formula is 0 / 0."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import mpmath as mp

from derive.algebra.specializing import specialize
from derive.errors import NotApplicableError
from derive.laws.family import MpNumber
from derive.methods.levels.equations import Z
from derive.methods.levels.powers import Series
from derive.model.expression import Expr, Mul, Pow
from derive.model.generating_functions import Pgf
from derive.model.records import Distribution
from derive.model.traversal import laws_in, nodes
from derive.model.zeros import outside_zeros
from derive.numeric.point import Point
from derive.numeric.precise import Precise
from derive.numeric.setting import Setting

# The search for a singularity: its digits, its steps from 1 to |z|, and the halvings of one step.
_DIGITS, _STEPS, _HALVINGS = 80, 200, 90
# The digits that are added in turn, until two values agree.
_EXTRA_DIGITS = (10, 25, 70, 200)
_FLOAT_DIGITS = 16


def summed(
    point: Point, form: Expr, series: Sequence[Series], keeps_digits: Callable[[], bool]
) -> float | None:
    """The value of a closed form that holds generating functions. None where it is 0 / 0."""
    setting, largest = point.setting, max(abs(point.constant(z)) for z, _ in series)
    if largest <= 1 and math.isfinite(value := float(point(form))) and keeps_digits():
        return value + 0.0
    if not all(isinstance(law, Distribution) for law in setting.laws.values()):
        if largest > 1:
            raise NotApplicableError(
                "with a law from SciPy, a sum with the weight z^n is taken only for |z| <= 1"
            )
        return None
    require_convergent(setting, series)
    found = series_value(setting, form, _FLOAT_DIGITS)
    return None if found is None else float(found)


def require_convergent(setting: Setting, series: Sequence[Series]) -> None:
    """Refuse an argument at or beyond the radius of convergence."""
    with mp.workdps(_DIGITS):
        precise = Precise(setting)
        for argument, function in series:
            size = abs(precise.values()(argument))
            if size <= 1:
                continue
            here = f"|{argument!r}| is {mp.nstr(size, 10)}"
            closed = specialize(function, precise.laws)
            if open_laws := laws_in(*(n for n in nodes(closed) if _is_open(n))):
                raise NotApplicableError(
                    f"the sum over the levels is known to converge only for |{argument!r}| <= 1, "
                    f"since {open_laws[0]} has no transform in closed form, and {here}"
                )
            if (radius := _radius(precise, closed, size)) is not None:
                raise NotApplicableError(
                    f"the sum over the levels diverges: its radius of convergence is "
                    f"{mp.nstr(radius, 10)}, and {here}"
                )


def _is_open(node: Expr) -> bool:
    """Whether a node is a transform in Z. A law that stays in `Pgf` lists its values."""
    is_function = not isinstance(node, Pgf) and any(laws_in(node)) and Z in nodes(node)
    return is_function and not any(laws_in(*node.children))


def _radius(precise: Precise, function: Expr, limit: MpNumber) -> MpNumber | None:
    """The first singularity in (1, limit] of a series with no negative coefficient.

    Up to there the function is real and rises. It is sought where that ends, or where a
    denominator changes its sign and the function does not stay bounded.
    """
    parts = list(outside_zeros(function))
    below = [b for n in parts if isinstance(n, Mul) for b, k in n.powers if k < 0]
    below += [node.base for node in parts if isinstance(node, Pow)]

    def state(x: MpNumber) -> tuple[MpNumber, list[bool]] | None:
        at = precise.values(**{Z.name: x})
        try:
            value = at(function)
        except (ZeroDivisionError, OverflowError):
            return None
        return None if mp.im(value) else (mp.re(value), [mp.re(at(b)) > 0 for b in below])

    tiny = mp.mpf(10) ** -(_DIGITS // 4)
    low, end = 1 + min(tiny, (limit - 1) / 2), limit * (1 + tiny)
    for step in range(1, _STEPS + 1):
        # The steps begin short, where a heavy load puts the pole.
        high = end ** (mp.mpf(step) / _STEPS) ** 2
        while low < high:
            if (start := state(low)) is None:
                return low

            def is_smooth(x: MpNumber, start: tuple[MpNumber, list[bool]] = start) -> bool:
                found = state(x)
                return found is not None and found[1] == start[1] and found[0] >= start[0] - tiny

            if is_smooth(high):
                low = high
                break
            edge = _last(is_smooth, low, high)
            before, after = state(edge * (1 - tiny)), state(edge * (1 + tiny))
            near = state(edge)
            if not (before and after and near) or after[1] == start[1]:
                return edge
            if max(abs(own[0] - before[0]) for own in (near, after)) > mp.sqrt(tiny) * before[0]:
                return edge
            low = edge * (1 + tiny)
    return None


def _last(holds: Callable[[MpNumber], bool], low: MpNumber, high: MpNumber) -> MpNumber:
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def series_value(setting: Setting, form: Expr, digits: int) -> MpNumber | None:
    """A closed form to `digits` digits, however near it is to 0 / 0. None if it is 0 / 0."""
    before = None
    for extra in _EXTRA_DIGITS:
        with mp.workdps(digits + extra):
            precise = Precise(setting)
            try:
                value = precise.values()(specialize(form, precise.laws))
            except ZeroDivisionError:
                value = None
            if before and value and abs(value - before) <= abs(value) / 10**digits:
                return mp.re(value)
            before = value
    return None
