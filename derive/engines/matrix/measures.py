"""The long-run values of measures, from the stationary probabilities of all levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from derive.engines.matrix.arithmetic import Rounded
from derive.engines.matrix.chain import State
from derive.engines.matrix.far_values import (
    CONSTANT,
    INDEX,
    Far,
    OutOfReachError,
    Shape,
    terms_of,
    whole,
)
from derive.engines.matrix.index_values import Compiled, IndexValues, Indices
from derive.engines.matrix.sites import Phase, Site, SiteMove
from derive.engines.matrix.stationary_levels import StationaryLevels
from derive.model.expression import INFINITY, Call, Expr, T, Term
from derive.model.operators import Average, Iterated, LawFunction, Sum
from derive.model.ranged import Member, member_name
from derive.model.ranged_terms import (
    Arrow,
    Clock,
    Each,
    Listing,
    RangedFrequency,
    RangedLeaving,
    RangedProbability,
    RangedTerm,
)
from derive.model.traversal import nodes
from derive.numeric.point import FUNCTIONS
from derive.runtime.core.arrays import Values

# The most levels that a sum takes one by one before its weight has its last form.
_MOST_SINGLE_LEVELS = 1_000_000
# The roundings that a function of floats is taken to make.
_FUNCTION_ROUNDINGS = 4


class _Ray(NamedTuple):
    """The state of a phase at the level n + offset, for an index n."""

    phase: Phase
    offset: int


class _Fixed(NamedTuple):
    """The one target of the arrows from all levels."""

    site: Site

    @property
    def phase(self) -> Phase:
        return self.site.phase


class _Listed:
    """States, or pairs of them: single ones, and for each list of rays the first n."""

    def __init__(self) -> None:
        self.single: dict[tuple[Site, ...], None] = {}
        self.rays: dict[tuple[_Ray | _Fixed, ...], int] = {}

    def has(self, *sites: Site) -> bool:
        if sites in self.single:
            return True
        if sites[0].level is None or not self.rays:
            return False
        level, first = sites[0].level, _Ray(sites[0].phase, 0)
        keys: list[tuple[_Ray | _Fixed, ...]] = [(first,)]
        if len(sites) > 1:
            target = sites[1]
            keys = [(first, _Fixed(target))]
            keys += (
                [] if target.level is None else [(first, _Ray(target.phase, target.level - level))]
            )
        return any(level >= self.rays.get(key, math.inf) for key in keys)

    def require_none_from(self, source: Site, lowest: Site) -> None:
        """Refuse an arrow that the tail of a batch may take, whose `lowest` target is given."""
        targets = [target for own, target in self.single if own == source]
        for ray, end in self.rays:
            if ray.phase == source.phase:
                targets.append(
                    end.site
                    if isinstance(end, _Fixed)
                    else Site(end.phase, (source.level or 0) + end.offset)
                )
        if any(t.phase == lowest.phase and (t.level or 0) >= (lowest.level or 0) for t in targets):
            raise OutOfReachError("the measure counts the jumps of a batch")


class MeasureValues(IndexValues):
    """`has_missed` says that a measure has named a state which the chain does not have."""

    def __init__(self, levels: StationaryLevels):
        self.levels, self.chain, self.sites = levels, levels.chain, levels.chain.sites
        super().__init__(self.sites.values.point)
        self.arithmetic, self.has_missed = levels.arithmetic, False

    def of(self, measure: Expr) -> Rounded:
        return self._rounded(self(measure, {}))

    def _rounded(self, value: Values) -> Rounded:
        return value if isinstance(value, Rounded) else self.arithmetic.rounded(value)

    def _compile(self, node: Expr) -> Compiled:
        match node:
            case RangedProbability():
                return lambda indices: self._probability(node, indices)
            case RangedFrequency():
                return lambda indices: self._frequency(node, indices)
            case RangedLeaving():
                return lambda indices: self._leaving(node, indices)
            case Average(argument):
                return self.compiled(argument)
        return super()._compile(node)

    def _whole_power(self, base: Values, exponent: int) -> Values:
        if isinstance(base, Far) or abs(exponent) < 64:
            return super()._whole_power(base, exponent)
        return self._rounded(base) ** exponent

    def _function(self, kind: type[Expr], args: Sequence[Values]) -> Values:
        """The error of each argument is carried through by a difference."""
        plain = super()._function
        value = plain(kind, args)
        if not any(isinstance(x, Rounded) for x in args):
            return value
        found = self.arithmetic.rounded(value, _FUNCTION_ROUNDINGS)
        for k, x in enumerate(args):
            if isinstance(x, Rounded):
                found.error += abs(
                    plain(kind, [*args[:k], x.value + x.error, *args[k + 1 :]]) - value
                )
        return found

    def _iterated(self, node: Iterated, indices: Indices) -> Values:
        if node.high != INFINITY or not any(isinstance(n, RangedTerm) for n in nodes(node)):
            return super()._iterated(node, indices)
        if not isinstance(node, Sum) or any(isinstance(i, Far) for i in indices.values()):
            raise OutOfReachError("a product has no end, or two sums have none")
        body, name = self.compiled(node.body), node.index.name
        low = self.since = self.sites.values.since = whole(self(node.low, indices))
        terms = {s: c for s, c in terms_of(body({**indices, name: INDEX})).items() if c != 0}
        rays = [shape.state for shape in terms if isinstance(shape.state, _Ray)]
        if len(rays) < len(terms):
            raise OutOfReachError("a term of the sum is not a multiple of a probability")
        first = int(
            max([self.since, self.sites.values.since, *(self.chain.base - r.offset for r in rays)])
        )
        if first - low > _MOST_SINGLE_LEVELS:
            raise OutOfReachError("the measure singles out a level that is too high")
        parts = [body({**indices, name: n}) for n in range(low, first)]
        for ray, (shape, c) in zip(rays, terms.items(), strict=True):
            tails = self.levels.tail(ray.phase, first + ray.offset, first, shape)
            parts += [tail * c for _, tail in tails]
        return _total(parts)

    def _items(
        self, items: Iterable[Expr], indices: Indices, low: int | None = None
    ) -> Iterator[tuple[Expr, Indices, int | None]]:
        """Each member, arrow or clock with its indices, and the first of an index with no end."""
        for item in items:
            if isinstance(item, Listing):
                yield from self._items(item.args, indices, low)
            elif not isinstance(item, Each):
                yield item, indices, low
            elif item.high != INFINITY:
                ends = whole(self(item.low, indices)), whole(self(item.high, indices)) + 1
                for i in range(*ends):
                    yield from self._items([item.body], {**indices, item.index.name: i}, low)
            elif any(isinstance(i, Far) for i in indices.values()):
                raise OutOfReachError("two ranges of the measure have no end")
            else:
                first = whole(self(item.low, indices))
                yield from self._items([item.body], {**indices, item.index.name: INDEX}, first)

    def _listed(self, items: Iterable[tuple[Expr, Indices, int | None]]) -> _Listed:
        listed = _Listed()
        self.since = self.sites.values.since = -math.inf
        for item, indices, low in items:
            ends = item.args if isinstance(item, Arrow) else (item,)
            if not all(isinstance(end, Member) for end in ends):
                raise OutOfReachError(f"{item!r} names no states")
            found = [self.sites.locate(end, indices) for end in ends if isinstance(end, Member)]
            if not any(isinstance(level, Far) for _, level in found):
                sites = [Site(p, None if level is None else whole(level)) for p, level in found]
                listed.single[tuple(sites)] = None
            elif low is None or not isinstance(found[0][1], Far):
                raise OutOfReachError("a term of the sum is not a multiple of a probability")
            else:
                shift = found[0][1].offset()
                key = tuple(
                    _Ray(p, level.offset() - shift)
                    if isinstance(level, Far)
                    else _Fixed(Site(p, level))
                    for p, level in found
                )
                listed.rays[key] = min(low + shift, listed.rays.get(key, low + shift))
            if max(self.since, self.sites.values.since) > (-math.inf if low is None else low):
                raise OutOfReachError("a range of the measure changes its form with the level")
            self.since = self.sites.values.since = -math.inf
        return listed

    def _probability(self, node: RangedProbability, indices: Indices) -> Values:
        if any(isinstance(i, Far) for i in indices.values()):
            found = [
                self.sites.locate(m, own)
                for m, own, _ in self._items(node.args, indices)
                if isinstance(m, Member)
            ]
            if all(isinstance(level, Far) for _, level in found):
                rays = {_Ray(phase, level.offset()) for phase, level in found}
                return Far({Shape(0, Fraction(1), ray): 1 for ray in rays}) if rays else 0
            raise OutOfReachError("a term of the sum has the probability of a fixed state")
        listed = self._listed(self._items(node.args, indices))
        if not indices:
            self.has_missed |= not all(self.levels.states(site) for (site,) in listed.single)
        return self._mean(listed, lambda state: int(listed.has(state.site)))

    def _frequency(self, node: RangedFrequency, indices: Indices) -> Values:
        items = list(self._items(node.args, _finite(indices)))
        clocks = [self._clock(item, own) for item, own, _ in items if isinstance(item, Clock)]
        listed = self._listed(item for item in items if not isinstance(item[0], Clock))
        if self.point.model.is_discrete and (
            clocks or any(a == b for a, b in (*listed.single, *listed.rays))
        ):
            raise OutOfReachError("the measure counts steps that stay")

        self.has_missed |= not all(
            self.levels.states(site) for key in listed.single for site in key
        )

        def is_counted(site: Site, move: SiteMove) -> bool:
            if any(is_it(move.clock) for is_it in clocks):
                return True
            if transit := self.sites.transits.get(move.target.phase):
                listed.require_none_from(site, Site(transit[1], move.target.level))
            return listed.has(site, move.target)

        return self._mean(listed, self._rate_of(is_counted), everywhere=bool(clocks))

    def _leaving(self, node: RangedLeaving, indices: Indices) -> Values:
        if self.sites.transits:
            raise OutOfReachError("the measure counts the jumps of a batch")
        listed = self._listed(self._items(node.args, _finite(indices)))
        rate = self._rate_of(lambda site, move: listed.has(site) and not listed.has(move.target))
        return self._mean(listed, rate)

    def _clock(self, clock: Clock, indices: Indices) -> Callable[[str | None], bool]:
        law = clock.args[0]
        if isinstance(law, Member) and law.indices:
            name = member_name(law.name, [whole(self(i, indices)) for i in law.indices])
        else:
            name = law.name if isinstance(law, Member) else clock.law
        if name in self.point.model.indexed_laws:
            raise OutOfReachError("the measure counts all the members of a law")
        return lambda other: other == name

    def _rate_of(self, is_counted: Callable[[Site, SiteMove], bool]) -> Callable[[State], Values]:
        return lambda state: sum(
            rate
            for _, rate, move in self.chain.steps(state)
            if move and is_counted(state.site, move)
        )

    def _mean(
        self, listed: _Listed, weight: Callable[[State], Values], everywhere: bool = False
    ) -> Values:
        """Of a weight that is 0 but at the listed sources, and the same above all that is listed."""
        chain, sites = self.chain, dict.fromkeys(key[0] for key in listed.single)
        lows: dict[Phase, int] = {}
        for key, low in listed.rays.items():
            lows[key[0].phase] = min(low, lows.get(key[0].phase, low))
        if everywhere:
            sites |= dict.fromkeys(self.levels.low_sites)
            lows |= {p: min(chain.base, lows.get(p, chain.base)) for p, _ in chain.phases}
        parts = []
        if lows:
            named = [site.level or 0 for key in listed.single for site in key]
            top = max([chain.base, *named, *listed.rays.values()]) + chain.width + 1
            if top - min(lows.values()) > _MOST_SINGLE_LEVELS:
                raise OutOfReachError("the measure singles out a level that is too high")
            for phase, low in lows.items():
                sites |= dict.fromkeys(Site(phase, level) for level in range(low, top))
                parts += [p * weight(s) for s, p in self.levels.tail(phase, top, 0, CONSTANT)]
        states = [state for site in sites for state in self.levels.states(site)]
        return _total(
            [*parts, *(self.levels.probability(s) * w for s in states if (w := weight(s)))]
        )


def is_of_stationary_terms(measure: Expr) -> bool:
    """Whether a measure is arithmetic on probabilities and frequencies, with no time in it."""
    known: tuple[type[Expr], ...] = (
        RangedProbability,
        RangedFrequency,
        RangedLeaving,
        Average,
        Member,
        Arrow,
        Clock,
        Listing,
        Iterated,
        LawFunction,
        *FUNCTIONS,
    )
    return all(
        isinstance(node, known)
        if isinstance(node, Call)
        else node != T and not isinstance(node, Term)
        for node in nodes(measure)
    )


def _finite(indices: Indices) -> Indices:
    if any(isinstance(i, Far) for i in indices.values()):
        raise OutOfReachError("a term of the sum is not a multiple of a probability")
    return indices


def _total(parts: Sequence[Values]) -> Values:
    """By halves, so that rounding does not pile up."""
    half = len(parts) // 2
    return sum(parts) if half < 8 else _total(parts[:half]) + _total(parts[half:])
