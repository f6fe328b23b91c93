"""How the functions of a generated module take their arguments and broadcast them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from derive.runtime.core.arrays import Array, Integers, Values, require, require_rate
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.indexed import IndexedLaw
from derive.runtime.distributions.integrals import point_integral
from derive.runtime.distributions.law_arrays import shape_of, spread_over
from derive.runtime.distributions.laws import Exponential, Law
from derive.runtime.distributions.scipy_laws import as_law

Formula: TypeAlias = Callable[..., Values]
# A block of this many points keeps a formula's intermediate arrays in the processor's cache.
BLOCK = 6144

# Generated formulas call these as _exp and so on, so a parameter named exp cannot shadow them.
exp = np.exp
log = np.log
inf = np.inf
arguments = locals


def one_less_exp(x: Values) -> Values:
    """1 - exp(x), with all its digits where x is small."""
    return -np.expm1(x)


def blocks_of(places: Integers) -> list[Integers]:
    return [places[start : start + BLOCK] for start in range(0, len(places), BLOCK)]


def has_masses(law: Law) -> Values:
    """At each point of a law's arguments, whether it is made of fixed times."""
    if isinstance(law, Exponential):
        return False
    shape = shape_of(law)
    take = spread_over(law, shape)
    return np.reshape([bool(take(at).simplest().masses()) for at in range(math.prod(shape))], shape)


def integral(
    rates: Sequence[Values],
    density: Sequence[Law] = (),
    survival: Sequence[Law] = (),
    cdf: Sequence[Law] = (),
) -> Values:
    """The integral over t of the product of these functions of laws and exp(-rate t).

    With several rates, the convolution of their exponentials takes the place of exp(-rate t).
    """
    # An exponential law only shifts the rates by its own, and does so for a whole array at once.
    for i, law in enumerate(density):
        if isinstance(law, Exponential):
            shifted, others = [z + law.args[0] for z in rates], [*density[:i], *density[i + 1 :]]
            return law.args[0] * integral(shifted, others, survival, cdf)
    for i, law in enumerate(survival):
        if isinstance(law, Exponential):
            shifted, others = [z + law.args[0] for z in rates], [*survival[:i], *survival[i + 1 :]]
            return integral(shifted, density, others, cdf)
    for i, law in enumerate(cdf):
        if isinstance(law, Exponential) and len(rates) == 1:
            # exp(-z t) (1 - exp(-a t)) is a times the convolution of the rates z + a and z.
            shifted, others = [rates[0] + law.args[0], rates[0]], [*cdf[:i], *cdf[i + 1 :]]
            return law.args[0] * integral(shifted, density, survival, others)
    if not (density or survival or cdf):
        return math.prod(np.divide(1, z) for z in rates)
    if len(rates) == len(density) + len(survival) == 1 and not cdf and np.all(rates[0]):
        known = (*density, *survival)[0].closed_form(bool(survival), 0, rates[0])
        if known is not None:
            return known
    groups = (rates, density, survival, cdf)
    shape = np.broadcast_shapes(*(shape_of(item) for group in groups for item in group))
    takers = [[spread_over(item, shape) for item in group] for group in groups]
    result = np.full(math.prod(shape), np.nan)
    for at in range(len(result)):
        here = [take(at) for take in takers[0]]
        first, second, third = ([take(at).simplest() for take in group] for group in takers[1:])
        if min(here) > 0 or first or second:
            result[at] = point_integral(here, first, second, third, np.float64(0))
    return result.reshape(shape)[()]


def laplace(law: Law, z: Values) -> Values:
    """The Laplace-Stieltjes transform of a law."""
    return integral([z], density=[law])


def provided(value: Values, *conditions: Values) -> Values:
    """The value where every condition is positive, and nan elsewhere."""
    for condition in conditions:
        if not np.minimum.reduce(condition, axis=None) > 0:
            value = np.where(condition > 0, value, np.nan)
    return value


class Binding(NamedTuple):
    """A model's default laws, its check of the parameters, and its system at one point."""

    laws: Mapping[str, Formula | None]
    check: Formula
    system: Formula
    indexed: Sequence[str] = ()  # The laws that a caller may give as functions of their indices.

    def _bind(
        self, given: Mapping[str, Values | Law], needs: Sequence[str]
    ) -> tuple[dict[str, Any], tuple[int, ...]]:
        for name in needs:
            if given[name] is None:
                raise DomainError(f"{name} has no default, so it must be given")
        bound: dict[str, Any] = {}
        for name, value in given.items():
            if name not in self.laws:
                try:
                    bound[name] = np.asarray(np.nan if value is None else value, dtype=float)[()]
                except (TypeError, ValueError):
                    raise DomainError(f"{name} must be a number or an array of numbers") from None
                require(value is None or np.isfinite(bound[name]), name, bound[name], "finite")
        with np.errstate(all="ignore"):
            for name, default in self.laws.items():
                try:
                    law = given[name]
                    if name in self.indexed and isinstance(law, FunctionType | partial):
                        bound[name] = IndexedLaw(law)
                    elif given[name] is not None:
                        bound[name] = as_law(given[name])
                    elif default is not None:
                        bound[name] = default(**bound)
                except DomainError as error:
                    raise DomainError(f"the law {name}: {error}") from None
            self.check(**bound)
        return bound, np.broadcast_shapes(*map(shape_of, bound.values()))

    def _is_exponential(self, bound: Mapping[str, Values | Law]) -> bool:
        return all(isinstance(bound[name], Exponential) for name in self.laws if name in bound)

    def long_run(
        self,
        given: Mapping[str, Values | Law],
        solved: Formula,
        general: Formula | None = None,
        default: Formula | None = None,
        needs: Sequence[str] = (),
        must_settle: bool = False,
        takes_arrays: bool = False,
    ) -> Values:
        """A measure by its closed form, and by solving the system where that does not hold.

        A rate of zero can change which states are ever reached or left. The closed form then gives
        nan, inf or 0, and those points are solved one by one. So are those with a fixed time, if
        the closed form needs the system to settle. A solution that `takes_arrays` does so where
        every law is exponential, and then serves a block of points at once.
        """
        bound, shape = self._bind(given, needs)
        takers = {name: spread_over(value, shape) for name, value in bound.items()}
        result = np.full(math.prod(shape), np.nan)
        uses_defaults = default is not None and all(given[name] is None for name in self.laws)
        formula = default if uses_defaults else general
        varying = [
            name
            for name in bound
            if shape_of(bound[name]) and not (uses_defaults and name in self.laws)
        ]
        with np.errstate(all="ignore"):
            if formula is not None:
                for start in range(0, len(result), BLOCK):
                    block = slice(start, start + BLOCK)
                    inputs = bound | {name: takers[name](block) for name in varying}
                    with contextlib.suppress(ZeroDivisionError):  # Of plain floats.
                        result[block] = formula(**inputs)
            doubtful = (~np.isfinite(result) | (result == 0)).reshape(shape)
            for law in (bound[name] for name in self.laws if name in bound):
                doubtful = doubtful | np.logical_not(law.ends())
                if must_settle:
                    doubtful = doubtful | has_masses(law)
            places = np.flatnonzero(doubtful)
            in_blocks = takes_arrays and self._is_exponential(bound)
            for at in blocks_of(places) if in_blocks else places.tolist():
                point = {name: take(at) for name, take in takers.items()}
                result[at] = solved(self.system(**point), **point)
        return checked(result.reshape(shape))

    def over_time(
        self,
        given: Mapping[str, Values | Law],
        solved: Formula,
        needs: Sequence[str] = (),
        takes_arrays: bool = False,
    ) -> Values:
        """A measure at the times given["t"]; the system is solved once for each point of parameters.

        `takes_arrays` is as in `long_run`.
        """
        times = np.asarray(given["t"], dtype=float)
        require_rate("t", times)
        bound, shape = self._bind(
            {name: value for name, value in given.items() if name != "t"}, needs
        )
        takers = {name: spread_over(value, shape) for name, value in bound.items()}
        points, times = np.broadcast_arrays(np.arange(math.prod(shape)).reshape(shape), times)
        result = np.zeros(times.size)
        turns: Iterable[tuple[Any, Integers]] = []
        if takes_arrays and self._is_exponential(bound):
            turns = ((points.flat[block], block) for block in blocks_of(np.arange(times.size)))
        elif times.size:
            order = np.argsort(points, axis=None, kind="stable")
            turns = enumerate(order.reshape(math.prod(shape), -1))
        with np.errstate(all="ignore"):
            for at, places in turns:
                point = {name: take(at) for name, take in takers.items()}
                result[places] = solved(self.system(**point), times.flat[places], **point)
        return checked(result.reshape(times.shape))


def checked(result: Array) -> Values:
    if np.isnan(result).any():
        raise DomainError("the measure is undefined at these values: it has 0 / 0 or inf - inf")
    return result[()]
