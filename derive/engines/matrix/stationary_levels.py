"""The stationary probabilities of all levels: the boundary by elimination, and then x R^j."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from derive.engines.matrix.arithmetic import Arithmetic, Rounded
from derive.engines.matrix.chain import LevelChain, Stages, State
from derive.engines.matrix.classes import closed_classes
from derive.engines.matrix.far_values import OutOfReachError, Shape
from derive.engines.matrix.reduction import first_passages, power_sum, sojourns, stationary
from derive.engines.matrix.sites import Phase, Site
from derive.errors import UndefinedError
from derive.runtime.core.arrays import Array, Values


class UnresolvedError(OutOfReachError):
    """The arithmetic has too few digits."""


class StationaryLevels:
    """Group j of the high levels has the probabilities x R^j, where up + R local + R^2 down = 0.

    R is found with no subtraction, so each entry has a relative error of a few roundings. That of
    x R^j is j times as large, which gives the errors here.
    """

    def __init__(self, chain: LevelChain, arithmetic: Arithmetic):
        self.chain, self.arithmetic = chain, arithmetic
        self._group = [
            chain.at(phase, chain.base + r) for r in range(chain.width) for phase in chain.phases
        ]
        self._roundings = 4 + math.sqrt(len(self._group))
        if chain.rate_error:
            self._roundings += chain.rate_error / arithmetic.unit
        self._neglected = chain.neglected(is_high=False), chain.neglected(is_high=True)
        self._low = self._boundary(self._returns() if self._group else {})
        self._stages: dict[Site, list[Stages]] = {}
        for state in chain.boundary:
            self._stages.setdefault(state.site, []).append(state.stages)
        self._first: Array = np.array(
            [self._low.get(s, 0) for s in self._group], dtype=arithmetic.dtype
        )
        self._groups = {0: self._first}
        self._series: dict[object, Array | None] = {}
        self._moments: dict[object, list[Array]] = {}
        self._total = sum(
            p
            for state, p in self._low.items()
            if not chain.is_high(state) and chain.takes_time(state.site.phase)
        )
        self._own_roundings = self._roundings + 2 * math.sqrt(len(self._low))
        if self._first.any():
            timed = [i for i, s in enumerate(self._group) if chain.takes_time(s.site.phase)]
            mass, mean = (m[timed].sum() for m in self._sums(0, 1, 1, timed)[:2])
            self._total += mass
            self._own_roundings += self._roundings * mean / self._total

    @property
    def low_sites(self) -> list[Site]:
        """Those below the high levels."""
        base = self.chain.base
        return [site for site in self._stages if site.level is None or site.level < base]

    def states(self, site: Site) -> list[State]:
        is_high = site.level is not None and site.level >= self.chain.base
        known = Site(site.phase, self.chain.base) if is_high else site
        return [State(site, stages) for stages in self._stages.get(known, ())]

    def probability(self, state: State) -> Rounded:
        if not self.chain.is_high(state):
            return self._share(self._low.get(state, 0), 0)
        j, r = divmod((state.site.level or 0) - self.chain.base, self.chain.width)
        at = r * len(self.chain.phases) + self.chain.phases[state.far_phase]
        return self._share(self._at_group(j)[at], j)

    def tail(
        self, phase: Phase, level: int, first: int, shape: Shape
    ) -> Iterator[tuple[State, Rounded]]:
        """By state of a high level, the sum over i >= 0 of shape(first + i) P(level + i).

        With S = sum of Q^i and Q = z^width R, the sums M_q of i^q x Q^i are M_0 = x S and
        M_q = sum over k < q of binomial(q, k) M_k Q S.
        """
        chain, number, power = self.chain, self.arithmetic.number, shape.power
        j = -((chain.base - level) // chain.width)
        aligned, z = chain.base + j * chain.width - level, number(shape.ratio)
        states = self.states(Site(phase, level))
        wanted = [
            [r * len(chain.phases) + chain.phases[state.far_phase] for r in range(chain.width)]
            for state in states
        ]
        if not states or not self._first.any():
            return
        sums = self._sums(j, shape.ratio, power + 1, [at for own in wanted for at in own])
        for state, places in zip(states, wanted, strict=True):
            parts = [
                self.probability(chain.at(state.far_phase, level + i))
                * (number(first + i) ** power * z ** (first + i))
                for i in range(aligned)
            ]
            for r, at in enumerate(places):
                n = first + aligned + r
                for q in range(power + 1):
                    if sums[q][at]:
                        factor = math.comb(power, q) * n ** (power - q) * chain.width**q
                        length = j + abs(sums[q + 1][at] / sums[q][at])
                        parts.append(self._share(sums[q][at] * number(factor) * z**n, length))
            yield state, sum(parts, self.arithmetic.rounded(0))

    def _share(self, weight: Values, groups: Values) -> Rounded:
        roundings = self._own_roundings + self._roundings * groups
        found = self.arithmetic.rounded(weight / self._total, roundings)
        if neglected := self._neglected[bool(groups)]:
            found.error += neglected * (1 + groups)
        return found

    def _at_group(self, j: int) -> Array:
        if j not in self._groups:
            known = j - 1 if j - 1 in self._groups else 0
            vector, square, left = self._groups[known], self._rate_matrix, j - known
            while left:
                vector = vector @ square if left % 2 else vector
                left //= 2
                square = square @ square if left else square
            self._groups[j] = vector
        return self._groups[j]

    def _sums(self, j: int, ratio: Values, power: int, wanted: Sequence[int]) -> list[Array]:
        """M_0 to M_power from group j on. They are right at the `wanted` places."""
        if abs(ratio) > 1 and self._neglected[True]:
            raise OutOfReachError("a weight that grows like z^n needs the rarest events")
        kept = tuple(self._between(wanted)) if abs(ratio) > 1 else None
        key = ratio, kept
        if key not in self._series or len(self._moments.get((j, key), ())) <= power:
            matrix = self._rate_matrix * self.arithmetic.number(ratio) ** self.chain.width
            if kept is not None:
                matrix = matrix * np.outer(kept, kept).astype(int)
            if key not in self._series:
                self._series[key] = power_sum(matrix, self.arithmetic.unit)
            series = self._series[key]
            if series is None and kept is None:
                raise UnresolvedError("the load is too close to 1")
            if series is None:
                raise self._divergence(ratio, matrix)
            sums = self._moments.setdefault((j, key), [self._at_group(j) @ series])
            for q in range(len(sums), power + 1):
                sums.append(sum(sums[k] * math.comb(q, k) for k in range(q)) @ matrix @ series)
        return self._moments[j, key]

    def _between(self, wanted: Sequence[int]) -> Array:
        """The places on the way from the first group to the wanted ones. Only they limit z."""
        linked = self._rate_matrix != 0
        onward, backward = self._first != 0, np.isin(range(len(linked)), wanted)
        while True:
            more = onward | onward @ linked, backward | linked @ backward
            if (more[0] == onward).all() and (more[1] == backward).all():
                return np.asarray(onward & backward)
            onward, backward = more

    def _divergence(self, ratio: Values, matrix: Array) -> UndefinedError:
        growth = abs(np.linalg.eigvals(matrix.astype(float))).max() ** (1 / self.chain.width)
        return UndefinedError(
            f"the sum over the levels diverges: its weight grows like z^n with z = "
            f"{float(ratio):.10g}, and it needs |z| < {abs(float(ratio)) / growth:.10g}"
        )

    def _returns(self) -> dict[State, dict[State, Values]]:
        """Finds R. Gives the rates at which the first group, by way of higher ones, reaches states."""
        chain, arithmetic, size = self.chain, self.arithmetic, len(self._group)
        steps, ways_out = chain.far_steps
        ends = {state: k for k, state in enumerate(dict.fromkeys(s for _, s, _ in ways_out))}
        blocks, exits = arithmetic.zeros(3, size, size), arithmetic.zeros(size, len(ends))
        count = len(chain.phases)
        for r in range(chain.width):
            for source, target, jump, rate in steps:
                j, place = divmod(r + jump, chain.width)
                blocks[j + 1, r * count + source, place * count + target] += arithmetic.number(rate)
            for source, state, rate in ways_out:
                exits[r * count + source, ends[state]] += arithmetic.number(rate)
        down, local, up = blocks
        passages, ended = first_passages(up, local, down, exits, arithmetic.unit)
        back, away = up @ passages, up @ ended
        out = down.sum(axis=1) + exits.sum(axis=1) + away.sum(axis=1)
        self._rate_matrix = up @ sojourns(local + back, out)
        targets, found = [*self._group, *ends], {}
        for origin, row in zip(self._group, np.hstack([back, away]), strict=True):
            rates: dict[State, Values] = {}
            for k in np.flatnonzero(row):
                rates[targets[k]] = rates.get(targets[k], 0) + row[k]
            found[origin] = rates
        return found

    def _boundary(self, returns: dict[State, dict[State, Values]]) -> dict[State, Values]:
        """The chain with all but the first group of high levels censored out, up to a factor."""
        chain, number = self.chain, self.arithmetic.number
        states = sorted(chain.boundary, key=_height)
        places = {state: i for i, state in enumerate(states)}
        rows = []
        for state in states:
            row = {places[target]: rate for target, rate in returns.get(state, {}).items()}
            for target, rate, _ in chain.boundary[state]:
                if (at := places.get(target)) is not None:
                    row[at] = row.get(at, 0) + number(rate)
            rows.append(row)
        classes = closed_classes(rows, [places[state] for state in chain.starts])
        if len(classes) != 1:
            raise OutOfReachError("the long run depends on which closed class is entered")
        kept = {old: new for new, old in enumerate(sorted(classes[0]))}
        rows = [{kept[j]: rate for j, rate in rows[i].items()} for i in kept]
        return dict(zip((states[i] for i in kept), stationary(rows, self.arithmetic), strict=True))


def _height(state: State) -> float:
    return -math.inf if state.site.level is None else state.site.level
