"""Markov renewal equations A_i = M_i + the sum over j of q_ij * A_j, solved numerically (Çinlar 1975)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import SUM_SLACK, Array, Values
from derive.runtime.core.balance import solve_balance, sparse_order
from derive.runtime.core.errors import DomainError
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.growth import GAIN_MARGIN, GROWING, TOO_CLOSE, growth_bound
from derive.runtime.core.periodicity import Departure, periodic_departures
from derive.runtime.distributions.integrals import point_integral
from derive.runtime.distributions.laws import Exponential, Law, components_of
from derive.runtime.markov.sparse_chain import SparseChain
from derive.runtime.systems.sparse_route import (
    LARGEST_DENSE,
    by_sparse_chain,
    has_scipy,
    linked_chain,
)
from derive.runtime.transforms.kernels import RenewalKernel, piece_signal, relevant_kernel
from derive.runtime.transforms.moments import PeriodMoments, solve_moments
from derive.runtime.transforms.quantities import CACHED_POINTS, Quantity, point_key

# A value of s that stands for 0, yet keeps 1 / s finite. Below SMALL_S, 1 - q(s) has no digits left.
VANISHING_S, SMALL_S = 1e-250, 1e-100
# A density's transform that is negative by no more than this is rounding error.
DENSITY_SLACK = 1e-12


class KernelPiece(NamedTuple):
    """A coefficient times chain(rates) times functions of laws. With no rates, an impulse."""

    coefficient: float
    rates: Sequence[float]
    density: Sequence[Law] = ()
    survival: Sequence[Law] = ()
    cdf: Sequence[Law] = ()


class RenewalRow(NamedTuple):
    """The kernel densities out of an unknown's state, and its survival function, by name.

    `edges` lead to other unknowns and `exits` to none. Without a `sojourn`, it is found from them.
    """

    edges: Sequence[tuple[str, str]]
    exits: Sequence[str]
    sojourn: str | None


def pure_pieces(piece: KernelPiece) -> list[KernelPiece]:
    """A piece with its laws at their simplest, split where a density is that of a mixture."""
    c, rates = piece[:2]
    density, survival, cdf = (
        [law.simplest() for law in laws] for laws in (piece.density, piece.survival, piece.cdf)
    )
    return [
        KernelPiece(
            c * math.prod(w for w, _ in parts), rates, [law for _, law in parts], survival, cdf
        )
        for parts in itertools.product(*(law.components() for law in density))
    ]


def exponential_form(piece: KernelPiece) -> tuple[float, float]:
    """The c and a of a piece that is c exp(-a t). For any other piece they are NaN."""
    laws = [*piece.density, *piece.survival]
    if len(piece.rates) != 1 or piece.cdf or not all(isinstance(x, Exponential) for x in laws):
        return math.nan, math.nan
    height = piece.coefficient * math.prod(law.args[0] for law in piece.density)
    return height, piece.rates[0] + sum(law.args[0] for law in laws)


class Equations:
    """`forcings` holds right-hand sides: for each, the known functions in each unknown's equation.

    There the name "" stands for the sojourn of the unknown's own state.
    """

    def __init__(
        self,
        functions: Mapping[str, Sequence[KernelPiece]],
        rows: Mapping[str, RenewalRow],
        forcings: Mapping[str, Mapping[str, Sequence[str]]],
    ):
        self.rows, self.forcings = rows, forcings
        self.functions = {
            name: [part for piece in pieces if piece[0] for part in pure_pieces(piece)]
            for name, pieces in functions.items()
        }
        self._known: dict[Hashable, dict[Hashable, Values]] = {}

    def unknown(self, name: str, forcing: str) -> Quantity:
        """An unknown, with one of the right-hand sides."""
        targets = {node: [other for _, other in row.edges] for node, row in self.rows.items()}
        reached = list(reached_from(targets, [name]))
        links = {node: targets[node] for node in reached}
        order, terms = cache(lambda: sparse_order(links)), self.forcings[forcing]
        names = [
            q for node in links for q in (*self._densities_from(node), *terms.get(node, ())) if q
        ]
        pieces = [piece for q in names for piece in self.functions[q]]
        laws = {
            tuple(map(repr, (type(law), *law.args))): law
            for p in pieces
            for law in components_of([*p.density, *p.survival, *p.cdf])
        }

        def transform(s: Values) -> Values:
            known = self._at(s)
            if (name,) not in known:
                known[name,] = solve_balance(*self._balance(reached, s), {name: 1.0}, order())
            return sum(
                (
                    entrances * (self._transform(f, s) if f else self._sojourn(node, s))
                    for node, entrances in known[name,].items()
                    for f in terms.get(node, ())
                ),
                0 * s,
            )

        growth, unsettled = self._growth(reached, order)
        general = Quantity(
            transform,
            list(laws.values()),
            lambda: self._is_periodic(reached),
            kernel=lambda: self._kernel(reached, terms),
            fastest=max((rate for piece in pieces for rate in piece.rates), default=0.0),
            growth=growth,
            unsettled=unsettled,
            moments=lambda discount, power: self._moments(reached, terms, discount, power),
        )
        is_large = len(reached) > LARGEST_DENSE and has_scipy()
        problem = self._as_chain(reached, terms) if is_large else None
        if problem is None:
            return general
        return by_sparse_chain(general, len(reached), lambda: problem)

    def _as_chain(
        self, nodes: Sequence[str], terms: Mapping[str, Sequence[str]]
    ) -> tuple[SparseChain, Array] | None:
        """A Markov chain and its reward, if each equation's functions are multiples of one exp(-a t).

        The exits lead to one more state, the last.
        """
        index = {node: i for i, node in enumerate(nodes)}
        links, reward = [], np.zeros(len(nodes) + 1)
        for node, i in index.items():
            row = self.rows[node]
            is_given = self._is_given(row)
            if is_given:
                row = RenewalRow([], [], None)
            densities = [*(q for q, _ in row.edges), *row.exits]
            names = filter(None, [*densities, *terms.get(node, ()), row.sojourn])
            forms = {q: list(map(exponential_form, self.functions[q])) for q in names}
            heights = {q: sum(height for height, _ in listed) for q, listed in forms.items()}
            rates = [heights[q] for q in densities]
            decays = [decay for listed in forms.values() for _, decay in listed]
            outflow = max(decays, default=0.0) if is_given else sum(rates)
            if not all(math.isclose(decay, outflow, rel_tol=SUM_SLACK) for decay in decays):
                return None
            if min(rates, default=0) < 0 or (row.sojourn and heights[row.sojourn] != 1):
                return None
            if is_given and "" in terms.get(node, ()):
                return None
            links += [(i, index[other], heights[q]) for q, other in row.edges]
            links.append((i, len(nodes), outflow if is_given else sum(rates[len(row.edges) :])))
            reward[i] = sum(heights[f] if f else 1.0 for f in terms.get(node, ()))
        return linked_chain(links, np.eye(1, len(reward))[0]), reward

    def _is_given(self, row: RenewalRow) -> bool:
        """Whether an unknown just equals its right-hand side: its only way out is an impulse."""
        if row.edges or row.sojourn is None or self.functions[row.sojourn]:
            return False
        pieces = [piece for q in row.exits for piece in self.functions[q]]
        return len(pieces) == 1 and pieces[0].coefficient == 1 and not any(pieces[0][1:])

    def _balance(
        self, nodes: Sequence[str], s: Values, gain: float = 1.0
    ) -> tuple[dict[str, dict[str, Values]], dict[str, Values]]:
        """The flows and the losses of `solve_balance`, with each excess scaled by `gain`."""
        flows: dict[str, dict[str, Values]] = {node: {} for node in nodes}
        losses = {}
        for node, row in flows.items():
            for q, other in self.rows[node].edges:
                row[other] = row.get(other, 0) + self._density(q, s)
            exits = (
                gain * self._transform(q, s) if self._is_excess(q) else self._density(q, s)
                for q in self.rows[node].exits
            )
            losses[node] = sum(exits, s * self._sojourn(node, s))
        return flows, losses

    def _is_excess(self, q: str) -> bool:
        """Whether an exit is the negative impulse that offsets ways out which add up to over 1."""
        return any(not piece.rates and piece.coefficient < 0 for piece in self.functions[q])

    def _growth(self, nodes: Sequence[str], order: Callable[[], list[str]]) -> tuple[float, str]:
        """The rate of growth of equations as printed, and why they may have no long run."""

        def converges(s: float, gain: float = 1.0) -> bool:
            equations = self._balance(nodes, np.float64(s), gain)
            solution = solve_balance(*equations, dict.fromkeys(nodes, 1.0), order())
            return all(0 < value < math.inf for value in solution.values())

        has_excess = any(self._is_excess(q) for node in nodes for q in self.rows[node].exits)
        with np.errstate(all="ignore"):
            if not has_excess or converges(VANISHING_S, 1 + GAIN_MARGIN):
                return 0.0, ""
            if converges(VANISHING_S, 1 - GAIN_MARGIN):
                return 0.0, TOO_CLOSE
            growth = growth_bound(converges)
        return growth, GROWING.format(growth)

    def _moments(
        self, nodes: Sequence[str], terms: Mapping[str, Sequence[str]], discount: float, power: int
    ) -> list[float]:
        s = np.float64(discount)

        def weighted(name: str, k: int) -> float:
            return self._weighted(name, k, s)

        def sojourn(node: str, k: int) -> float:
            if (name := self.rows[node].sojourn) is not None:
                return weighted(name, k)
            if s:
                raise DomainError("this weight needs the survival function of each sojourn")
            return sum(weighted(q, k + 1) for q in self._densities_from(node))

        def over(node: str, k: int) -> PeriodMoments:
            row = self.rows[node]
            flows: dict[str, float] = {}
            for q, other in row.edges:
                flows[other] = flows.get(other, 0) + weighted(q, k)
            loss = sum(weighted(q, 0) for q in row.exits) + (s * self._sojourn(node, s) if s else 0)
            reward = sum(weighted(f, k) if f else sojourn(node, k) for f in terms.get(node, ()))
            return PeriodMoments(flows, loss, reward)

        links = {i: [j for q, j in self.rows[i].edges if weighted(q, 0) > 0] for i in nodes}
        rewarded = [i for i in nodes if not all(map(self._vanishes, terms.get(i, ())))]
        return solve_moments(links, {nodes[0]: 1.0}, rewarded, over, power)

    def _vanishes(self, name: str) -> bool:
        return bool(name) and not self.functions[name]

    def _weighted(self, name: str, k: int, s: float) -> float:
        """The transform of t^k / k! times a function. It repeats the rates in every way."""
        return sum(
            p.coefficient * point_integral([*p.rates, *more], *p[2:], s)
            for p in self.functions[name]
            for more in itertools.combinations_with_replacement(p.rates, k)
        )

    def _kernel(
        self, nodes: Sequence[str], terms: Mapping[str, Sequence[str]]
    ) -> RenewalKernel | None:
        """The equations in the time domain, unless they need a sojourn that is not given."""
        signals = []
        for node in nodes:
            row = self.rows[node]
            known = [(f or row.sojourn, None) for f in terms.get(node, ())]
            for name, target in (*row.edges, *known):
                if name is None:
                    return None
                signals += [piece_signal((node, target), *piece) for piece in self.functions[name]]
        return relevant_kernel({nodes[0]: 1.0}, signals)

    def _is_periodic(self, nodes: Sequence[str]) -> bool:
        departures: dict[str, list[Departure]] = {node: [] for node in nodes}
        almost_zero = np.float64(VANISHING_S)  # At s = 0 itself a piece that never decays diverges.
        for node, ways in departures.items():
            row = self.rows[node]
            for q, target in (*row.edges, *((q, "") for q in row.exits)):
                for piece in self.functions[q]:
                    if not point_integral(*piece[1:], almost_zero) > 0:
                        continue
                    if not piece.rates:
                        ways.append(Departure(target, "zero"))
                    elif any(law.masses() for law in piece.density):
                        ways.append(Departure(target, "fixed"))
                    else:
                        ways.append(Departure(target, "random"))
        return bool(periodic_departures(departures))

    def _densities_from(self, node: str) -> list[str]:
        return [q for q, _ in self.rows[node].edges] + list(self.rows[node].exits)

    def _at(self, s: Values) -> dict[Hashable, Values]:
        if len(self._known) > CACHED_POINTS:
            self._known.clear()
        return self._known.setdefault(point_key(s), {})

    def _transform(self, name: str, s: Values) -> Values:
        known = self._at(s)
        if name not in known:
            known[name] = sum(
                p.coefficient * point_integral(*p[1:], s) for p in self.functions[name]
            )
        return known[name]

    def _density(self, q: str, s: Values) -> Values:
        value = self._transform(q, s)
        if not isinstance(s, np.ndarray) and value < -DENSITY_SLACK:
            raise DomainError(f"{q} is negative, so it is no density")
        return value

    def _sojourn(self, node: str, s: Values) -> Values:
        name = self.rows[node].sojourn
        if name is not None:
            return self._transform(name, s)
        if np.ndim(s) or s > SMALL_S:
            return (1 - sum(self._transform(q, s) for q in self._densities_from(node))) / s
        pieces = [piece for q in self._densities_from(node) for piece in self.functions[q]]
        return sum(
            p.coefficient * point_integral([*p.rates, z], *p[2:], s)
            for p in pieces
            for z in p.rates
        )
