"""Renewal equations in discrete time: A_i(t) = M_i(t) + the sum of q_ij(u) A_j(t - 1 - u)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import SUM_SLACK, Array, Values
from derive.runtime.core.errors import DomainError
from derive.runtime.core.graphs import ordered_classes, reached_from
from derive.runtime.distributions.laws import Law
from derive.runtime.distributions.whole_laws import (
    last_listed,
    masses_at,
    power_differences,
    require_listable,
)
from derive.runtime.markov.sparse_chain import SparseChain
from derive.runtime.markov.steps import require_steps
from derive.runtime.systems.equations import DENSITY_SLACK, Equations, KernelPiece, RenewalRow
from derive.runtime.systems.step_recursion import StepFunction, StepRecursion, StepStages
from derive.runtime.transforms.quantities import Quantity

# So many first values of a q that has a minus sign are checked to be probabilities.
CHECKED_STEPS = 256
# Up to this many times the length of its list, a law's far tail is kept for values at a step.
FAR_TAIL = 12


class StepPiece(NamedTuple):
    """A coefficient, times the divided difference of x^t at the ratios, times a function of a law.

    Each rate is 1 less its ratio; both are given, so that neither loses digits. The `kind` is
    "mass" for P(X = t), "next mass" for P(X = t + 1), "reached" for P(X >= t) or "passed" for P(X > t).
    """

    coefficient: float
    rates: Sequence[float]
    ratios: Sequence[float]
    law: Law | None = None
    kind: str = ""

    def simplest(self) -> StepPiece:
        """A geometric law only moves the ratios."""
        law = self.law and self.law.simplest()
        if not law or getattr(law, "family", "") != "geometric" or self.kind in ("mass", "reached"):
            return self._replace(law=law)
        p = law.args[0]
        scale = (1 - p) ** (len(self.rates) - 1) * (p if self.kind == "next mass" else 1)
        rates = [rate + p * ratio for rate, ratio in zip(self.rates, self.ratios, strict=True)]
        return StepPiece(self.coefficient * scale, rates, [x * (1 - p) for x in self.ratios])

    def values(self, count: int) -> Array:
        """At the steps 0 to count - 1."""
        t = np.arange(float(require_listable(count)))
        values = self.coefficient * power_differences(self.ratios, t)[:, -1]
        if self.law is None:
            return np.asarray(values)
        if self.kind in ("reached", "passed"):
            return np.asarray(values * self.law.sf(t - (self.kind == "reached")))
        masses = masses_at(self.law, np.append(t, count))
        if self.kind == "next mass" and masses[0] > 0:
            raise DomainError("mass(X, t + 1) leaves out the value 0, which the law X can have")
        return np.asarray(values * (masses[1:] if self.kind == "next mass" else masses[:-1]))


def listed_sum(pieces: Sequence[StepPiece], last_step: int = 0) -> Array:
    """The sum of the pieces that have laws, until it is negligible, or if cheap until `last_step`."""
    count = max((last_listed(piece.law) + 2 for piece in pieces if piece.law), default=0)
    count = max(count, last_step + 2) if last_step < FAR_TAIL * count else count
    with np.errstate(all="ignore"):
        total = sum((piece.values(count) for piece in pieces if piece.law), np.zeros(count))
    return np.trim_zeros(total, "b")


class StepEquations(Equations):
    """The transform of a sequence x is the sum of x(t) / (1 + s)^(t + 1).

    For a piece with no law that is the transform of a chain of exponentials, so `Equations` knows
    it. The pieces that have laws are added up in `listed`, step by step.
    """

    def __init__(
        self,
        functions: Mapping[str, Sequence[StepPiece]],
        rows: Mapping[str, RenewalRow],
        forcings: Mapping[str, Mapping[str, Sequence[str]]],
    ):
        self.pieces = {
            name: [piece.simplest() for piece in pieces if piece.coefficient]
            for name, pieces in functions.items()
        }
        self.listed = {name: listed_sum(pieces) for name, pieces in self.pieces.items()}
        rows = {node: self._with_sojourn(node, row) for node, row in rows.items()}
        chains = {
            name: [KernelPiece(*piece[:2]) for piece in pieces if not piece.law]
            for name, pieces in self.pieces.items()
        }
        super().__init__(chains, rows, forcings)
        for q in {q for node in rows for q in self._densities_from(node)}:
            if any(piece.coefficient < 0 for piece in self.pieces[q]):
                values = self._first_values(q, CHECKED_STEPS)
                if (step := int(np.argmax(values < -DENSITY_SLACK))) or values[0] < -DENSITY_SLACK:
                    raise DomainError(f"{q}({step}) is {values[step]:.6g}, so it is no probability")

    def _with_sojourn(self, node: str, row: RenewalRow) -> RenewalRow:
        """The chance of being still in a state is the sum of its ways out from t on."""
        if row.sojourn is not None:
            return row
        name, ways = f"tail of {node}", [*(q for q, _ in row.edges), *row.exits]
        chains = [piece for q in ways for piece in self.pieces[q] if not piece.law]
        self.pieces[name] = [
            StepPiece(c / math.prod(rates[k:]), rates[: k + 1], ratios[: k + 1])
            for c, rates, ratios, *_ in chains
            for k in range(len(rates))
        ]
        tails = np.zeros(max((len(self.listed[q]) for q in ways), default=0))
        for q in ways:
            tails[: len(self.listed[q])] += np.cumsum(self.listed[q][::-1])[::-1]
        self.listed[name] = tails
        leaving = sum(c / math.prod(rates) for c, rates, *_ in chains) + tails[:1].sum()
        if 1 - leaving > SUM_SLACK:
            self.pieces[name].append(StepPiece(1 - leaving, [0.0], [1.0]))
        return row._replace(sojourn=name)

    def _first_values(self, name: str, count: int) -> Array:
        """At least `count` values of a function, and all that are listed."""
        listed = self.listed[name]
        values = np.append(listed, np.zeros(max(count - len(listed), 0)))
        for piece in self.pieces[name]:
            if piece.rates and not piece.law:
                values += piece.values(len(values))
        return values

    def unknown(self, name: str, forcing: str) -> Quantity:
        over_time = partial(self._at_steps, name, self.forcings[forcing])
        return (
            super().unknown(name, forcing)._replace(direct=None, kernel=None, over_time=over_time)
        )

    def _as_chain(
        self, nodes: Sequence[str], terms: Mapping[str, Sequence[str]]
    ) -> tuple[SparseChain, Array] | None:
        return None if any(map(len, self.listed.values())) else super()._as_chain(nodes, terms)

    def _vanishes(self, name: str) -> bool:
        return super()._vanishes(name) and not len(self.listed[name])

    def _listed_transform(self, name: str, k: int, s: Values) -> Values:
        """The sum of binomial(t + k, k) x(t) / (1 + s)^(t + k + 1) over the listed values."""
        listed = self.listed[name]
        if not len(listed):
            return 0.0
        if np.any(np.real(s) < 0):
            raise DomainError("a kernel that has laws cannot be given a weight that grows")
        t = np.arange(float(len(listed)))
        weights = math.prod(((t + j) / j for j in range(1, k + 1)), start=listed)
        return np.exp(-np.multiply.outer(np.log1p(s), t + k + 1)) @ weights

    def _transform(self, name: str, s: Values) -> Values:
        known = self._at(s)
        if name not in known:
            known[name] = super()._transform(name, s) + self._listed_transform(name, 0, s)
        return known[name]

    def _weighted(self, name: str, k: int, s: float) -> float:
        return super()._weighted(name, k, s) + float(self._listed_transform(name, k, s))

    def _is_periodic(self, nodes: Sequence[str]) -> bool:
        """Whether the lengths of all cycles of some closed class have a common divisor."""
        lengths: dict[str, list[tuple[str, Values]]] = {}
        for node in nodes:
            ways = [*self.rows[node].edges, *((q, "") for q in self.rows[node].exits)]
            lengths[node] = []
            for q, target in ways:
                steps = np.flatnonzero(self._first_values(q, CHECKED_STEPS) > 0) + 1
                if any(not piece.rates for piece in self.pieces[q]):
                    steps = np.array([1, 2])  # A q that is left symbolic keeps no beat.
                lengths[node] += [(target, steps)] if len(steps) else []
        links = {node: [target for target, _ in ways] for node, ways in lengths.items()}
        for members in ordered_classes(links, nodes[:1]):
            if "" in members or not all(set(links[i]) <= set(members) for i in members):
                continue
            distance, waiting, period = {members[0]: 0}, members[:1], 0
            for i in waiting:
                for j, steps in lengths[i]:
                    if j not in distance:
                        distance[j] = distance[i] + steps[0]
                        waiting.append(j)
                    period = math.gcd(period, np.gcd.reduce(distance[i] + steps - distance[j]))
            if period > 1:
                return True
        return False

    def _function(self, name: str, last_step: int) -> StepFunction:
        pieces = self.pieces[name]
        has_laws = any(piece.law for piece in pieces)
        return StepFunction(
            [StepStages(*piece[:3]) for piece in pieces if not piece.law],
            listed_sum(pieces, last_step) if has_laws else self.listed[name],
        )

    def _at_steps(
        self,
        name: str,
        terms: Mapping[str, Sequence[str]],
        times: Array,
        order: int,
        discount: float | None,
    ) -> Array:
        """An impulse, which stands before the step 0, is the difference of a constant."""
        require_steps(times)
        last = int(times.max(initial=0)) + max(-order, 0) + 1
        links = {node: [other for _, other in row.edges] for node, row in self.rows.items()}
        ways, regular, constant = {}, {}, {}
        for node in reached_from(links, [name]):
            row = self.rows[node]
            ends = [*row.edges, *((q, None) for q in row.exits)]
            ways[node] = [(self._function(q, last), target) for q, target in ends]
            known = [self._function(f or str(row.sojourn), last) for f in terms.get(node, ())]
            regular[node] = [f._replace(chains=[c for c in f.chains if c.rates]) for f in known]
            if jump := sum(c.coefficient for f in known for c in f.chains if not c.rates):
                constant[node] = [StepFunction([StepStages(jump, [0.0], [1.0])], np.zeros(0))]
        rows = StepRecursion(ways, regular, last).values(name, times, order, discount)
        if constant:
            rows[:2] += StepRecursion(ways, constant, last).values(
                name, times, order - 1, discount
            )[:2]
        return rows
