"""The values of zeros, in floats and to many digits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from derive.errors import NotApplicableError
from derive.methods.preparation.deflation import search_for
from derive.model.expression import Exp, Expr, Factor, Integral, Pow, Rational
from derive.model.operators import Log
from derive.model.traversal import Evaluator, nodes
from derive.model.zeros import DiscZeros, OverZeros, RealRoot, SumOverZeros
from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.disc_zeros import disc_zeros
from derive.runtime.core.errors import DomainError
from derive.runtime.core.real_roots import root_between
from derive.runtime.distributions.integrals import point_integral
from derive.runtime.distributions.laws import Law

if TYPE_CHECKING:
    from derive.laws.family import MpNumber

_MOST_STEPS = 60


class Point(Protocol):
    """The part of a model at one setting that zeros in the unit disc need."""

    known: dict[Expr, Values]

    def __call__(self, root: Expr) -> Values: ...

    def factors(self, factors: Sequence[Factor]) -> list[list[Law]]: ...


def float_root(node: RealRoot, evaluator: Evaluator[Values]) -> Values:
    search = search_for(node)
    lower, upper = (evaluator.as_function(f, node.variable) for f in search[:2])
    return _located(node, lower, evaluator(node.low), evaluator(node.high), upper)


def _located(
    node: RealRoot,
    lower: Callable[[Values], Values],
    low: Values,
    high: Values,
    upper: Callable[[Values], Values],
) -> Values:
    try:
        return root_between(lower, low, high, upper, search_for(node).underflows)
    except DomainError as error:
        raise DomainError(f"{node!r} has no value: {error}") from None


def precise_root(node: RealRoot, evaluator: Evaluator[MpNumber], near: float | None) -> MpNumber:
    """The root at the working precision, from its value in floats if that is `near`."""
    import mpmath as mp

    lower, upper = (evaluator.as_function(f, node.variable) for f in search_for(node)[:2])
    low, high = evaluator(node.low), evaluator(node.high)

    def rounded(function: Callable[[MpNumber], MpNumber]) -> Callable[[Values], Values]:
        def at(x: Values) -> Values:
            try:
                value = function(mp.mpf(float(x)))
            except ZeroDivisionError:
                return np.nan
            return np.nan if mp.im(value) else float(mp.re(value))

        return at

    if near is None:
        near = float(_located(node, rounded(lower), float(low), float(high), rounded(upper)))
    is_upper = near > (low + high) / 2
    start = min(max(mp.mpf(near), low), high)
    step = (abs(start) or mp.mpf(10) ** -330) * mp.mpf(-1e-12 if is_upper else 1e-12)
    root = secant(upper if is_upper else lower, start + step, start)
    if root is None or not low <= root <= high or abs(root - near) > 1e-4 * abs(near) + 1e-300:
        raise DomainError(f"{node!r} does not settle to the digits asked for")
    return root


def secant(function: Callable[[MpNumber], MpNumber], a: MpNumber, b: MpNumber) -> MpNumber | None:
    """A simple zero near two points, which may be complex, or None if the steps do not settle."""
    import mpmath as mp

    fa, tolerance = function(a), mp.mpf(10) ** (-3 * mp.mp.dps // 4)
    for _ in range(_MOST_STEPS):
        fb = function(b)
        if fb == fa or not fb:
            return b if not fb or abs(a - b) <= mp.sqrt(tolerance) * abs(b) else None
        a, fa, b = b, fb, b - fb * (b - a) / (fb - fa)
        if abs(a - b) <= tolerance * abs(b):
            return b
    return None


class _InTheDisc(Evaluator[Values]):
    """Functions of a complex variable, with what is constant from a point."""

    def __init__(self, point: Point, variable: Expr):
        super().__init__()
        self.point, self.variable = point, variable

    def number(self, value: Rational) -> Values:
        return np.float64(value)

    def atom(self, node: Expr) -> Values:
        if self.variable not in nodes(node):
            return self.point(node)
        if isinstance(node, Integral) and len(set(node.rates)) == 1:
            laws = self.point.factors(node.factors)
            zeros = [0.0] * len(node.rates)
            return point_integral(zeros, laws[0], laws[1], laws[2], self(node.rates[0]))
        if isinstance(node, Exp | Log | Pow):
            function = {Exp: np.exp, Log: np.log, Pow: np.power}[type(node)]
            return function(*map(self, node.args))
        raise NotApplicableError(f"{node!r} has no value at a complex point")


def _float_zeros(node: OverZeros, point: Point) -> Array:
    key = DiscZeros(node.function, node.variable, node.args[3])
    if key not in point.known:
        function = _InTheDisc(point, node.variable).as_function(node.function, node.variable)
        point.known[key] = disc_zeros(function, node.count)
    return np.asarray(point.known[key])


def float_over_zeros(node: OverZeros, point: Point) -> Values:
    term = _InTheDisc(point, node.variable).as_function(node.term, node.variable)
    combine = np.sum if isinstance(node, SumOverZeros) else np.prod
    return np.real(combine(term(_float_zeros(node, point))))


def precise_over_zeros(node: OverZeros, evaluator: Evaluator[MpNumber], point: Point) -> MpNumber:
    """The zeros in floats are each refined, and must stay distinct."""
    import mpmath as mp

    key = DiscZeros(node.function, node.variable, node.args[3])
    if key not in evaluator.known:
        function, zeros = evaluator.as_function(node.function, node.variable), []
        for near in map(mp.mpc, _float_zeros(node, point)):
            if near.imag < -1e-9:
                continue  # It is the conjugate of another.
            start = near if near.imag > 1e-9 else near.real
            zero = secant(function, start * (1 - mp.mpf(1e-12)), start)
            if zero is None or abs(zero - near) > 1e-7:
                raise DomainError("a zero in the unit disc does not settle to the digits asked for")
            zeros += [zero, mp.conj(zero)] if near.imag > 1e-9 else [zero]
        evaluator.known[key] = zeros
    terms = map(evaluator.as_function(node.term, node.variable), evaluator.known[key])
    return mp.re((mp.fsum if isinstance(node, SumOverZeros) else mp.fprod)(terms))
