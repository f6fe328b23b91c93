"""The steady state of a process with many states, each with at most one general clock."""

from __future__ import annotations

import decimal
import math
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import TypeAlias

import numpy as np

from derive.runtime.core.balance import solve_balance, sparse_order
from derive.runtime.core.errors import DomainError
from derive.runtime.core.graphs import reached_from
from derive.runtime.core.periods import Move
from derive.runtime.distributions.laws import Law
from derive.runtime.markov.state_reduction import SparseRates
from derive.runtime.systems.subordinated import subordinated_matrices

# A state stands for its probability; with a clock, for the rate at which the clock ends there.
RewardKey: TypeAlias = tuple[str, str | None]

# The probabilities of a long chain span thousands of decades, so it is solved in decimals, whose
# exponents have no practical limit. This s stands for 0 beside any product of floating-point rates.
WIDE_DECIMALS = decimal.Context(prec=19, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
DECIMAL_S = Decimal("1e-200000000")
# With more links than this to a state, ordering the elimination costs more than it saves.
MOST_ORDERED_LINKS = 20


class LargeProcess:
    """The states that can be reached, and the limits of their transforms at s = 0."""

    def __init__(
        self,
        moves: Sequence[Move],
        start: Mapping[str, float],
        laws: Mapping[str, Law],
        absorbing: Collection[str],
    ):
        possible = [move for move in moves if move.weight > 0 and move.source not in absorbing]
        links: dict[str, list[str]] = {}
        for move in possible:
            links.setdefault(move.source, []).append(move.target)
        self.states, self.start, self.laws = reached_from(links, start), start, laws
        self.moves = [move for move in possible if move.source in self.states]
        self.clock_of = {move.source: move.clock for move in self.moves if move.clock}
        self.clocks = sorted({move.clock for move in self.moves if move.clock})

    @cached_property
    def applies(self) -> bool:
        """Whether no two clocks run together, none is paused, and each has a finite mean."""
        alone = all(move.clock in (None, self.clock_of.get(move.source)) for move in self.moves)
        if any(self.clock_of.get(move.source) in move.pause for move in self.moves):
            return False
        return alone and all(self.laws[clock].mean() < math.inf for clock in self.clocks)

    def keeps_clock(self, move: Move) -> bool:
        """Whether the clock of the move's source runs on with its age."""
        clock = self.clock_of.get(move.source)
        is_stopped = clock is None or clock in (move.clock, *move.restart)
        return not is_stopped and self.clock_of.get(move.target) == clock

    @cached_property
    def may_be_periodic(self) -> bool:
        """False if every state leads to a regeneration at a random time, or to a final state."""
        fixed = {state for state, clock in self.clock_of.items() if self.laws[clock].masses()}
        random = [state for state in self.states if state not in fixed]
        before: dict[str, list[str]] = {}
        for move in self.moves:
            before.setdefault(move.target, []).append(move.source)
            if move.clock is None and not self.keeps_clock(move):
                random.append(move.source)
        return len(reached_from(before, random)) < len(self.states)

    def limit(self, rewards: Sequence[tuple[RewardKey, float]], power: int) -> float | None:
        """The limit at s = 0 of s^power times the rewards' transform, or None if it was not found."""
        if self._transforms is None:
            return None
        with decimal.localcontext(WIDE_DECIMALS):
            known = self._transforms
            total = sum(Decimal(weight) * known[key] for key, weight in rewards if key in known)
            value = total * DECIMAL_S**power
            if math.isinf(value) and abs(value) < 1 / DECIMAL_S.sqrt():
                raise DomainError(f"the value {value:.6e} is too large for a floating-point number")
        return float(value)

    @cached_property
    def _transforms(self) -> dict[RewardKey, Decimal] | None:
        with decimal.localcontext(WIDE_DECIMALS):
            flows: dict[str, dict[str, Decimal]] = {state: {} for state in self.states}
            losses = dict.fromkeys(self.states, DECIMAL_S)
            for move in self.moves:
                if move.source not in self.clock_of:
                    row = flows[move.source]
                    row[move.target] = row.get(move.target, 0) + Decimal(move.weight)
            within = {}
            for clock in self.clocks:
                members = [state for state in self.states if self.clock_of.get(state) == clock]
                matrices = self._periods_under(clock, members)
                if matrices is None:
                    return None
                times, endings, passages = matrices
                within[clock] = members, times, endings
                flows |= decimal_rows(passages, members, list(self.states))
                for state, mean in zip(members, times @ np.ones(len(members)), strict=True):
                    losses[state] = DECIMAL_S * Decimal(mean)
            entrances = self._entrances(flows, losses)
            found: dict[RewardKey, Decimal] = {
                (state, None): value for state, value in entrances.items()
            }
            for clock, (members, times, endings) in within.items():
                for ending, matrix in ((None, times), (clock, endings)):
                    for state, shares in decimal_rows(matrix.T.tocsr(), members, members).items():
                        parts = (entrances.get(i, 0) * share for i, share in shares.items())
                        found[state, ending] = sum(parts, Decimal(0))
            return found

    def _entrances(
        self, flows: Mapping[str, Mapping[str, Decimal]], losses: Mapping[str, Decimal]
    ) -> dict[str, Decimal]:
        """The transform of the rate of regeneration in each state."""
        origins = reached_from(flows, self.start)
        order = [state for state in self.states if state in origins]
        flows = {state: flows[state] for state in order}
        if sum(map(len, flows.values())) <= MOST_ORDERED_LINKS * len(flows):
            order = sparse_order(flows)
        start = {state: Decimal(p) for state, p in self.start.items()}
        return solve_balance(flows, losses, start, order)

    def _periods_under(
        self, clock: str, members: list[str]
    ) -> tuple[SparseRates, SparseRates, SparseRates] | None:
        """By the state where a period begins: its times, its clock's endings, and the next start."""
        from scipy import sparse

        inside = {state: i for i, state in enumerate(members)}
        everywhere = {state: i for i, state in enumerate(self.states)}

        def matrix(picked: list[Move], columns: Mapping[str, int]) -> SparseRates:
            places = [inside[m.source] for m in picked], [columns[m.target] for m in picked]
            values = np.array([m.weight for m in picked], dtype=float)
            return sparse.csr_array((values, places), shape=(len(inside), len(columns)))

        own = [move for move in self.moves if move.source in inside]
        inner = matrix([m for m in own if self.keeps_clock(m) and m.source != m.target], inside)
        stopping = matrix([m for m in own if not m.clock and not self.keeps_clock(m)], everywhere)
        expiring = matrix([m for m in own if m.clock], everywhere)
        found = subordinated_matrices(inner, stopping @ np.ones(len(everywhere)), self.laws[clock])
        if found is None:
            return None
        times, endings = found
        return times, endings, times @ stopping + endings @ expiring


def decimal_rows(
    matrix: SparseRates, rows: Sequence[str], columns: Sequence[str]
) -> dict[str, dict[str, Decimal]]:
    """The entries of a compressed sparse row matrix, by the names of its rows and columns."""
    # Conversion is slow, and with constant rates most entries recur along the diagonals.
    distinct, places = np.unique(matrix.data, return_inverse=True)
    entries = np.array([Decimal(repr(x)) for x in distinct.tolist()], dtype=object)[places]
    found = {}
    for name, first, last in zip(rows, matrix.indptr, matrix.indptr[1:], strict=False):
        names = map(columns.__getitem__, matrix.indices[first:last].tolist())
        found[name] = dict(zip(names, entries[first:last], strict=True))
    return found
