"""Large models with phase-type distributions, solved as sparse Markov chains."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from importlib.util import find_spec
from typing import TypeAlias

import numpy as np

from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.errors import DomainError
from derive.runtime.core.phases import MarkovForm
from derive.runtime.markov.sparse_chain import SparseChain
from derive.runtime.systems.large_process import LargeProcess, RewardKey
from derive.runtime.transforms.quantities import Quantity

# A transition between numbered states, with its rate.
NumberedLink: TypeAlias = tuple[int, int, float]

# Above this many states, sparse methods are cheaper than squaring a dense matrix.
LARGEST_DENSE = 150
# Up to this many, a limit by elimination takes less time than importing SciPy.
LARGEST_QUICK_LIMIT = 300
# Up to this many, inverting the transform is quicker than implicit steps to several times.
LARGEST_INVERTED = 2_000
# The most states that a model is expanded into.
MOST_PHASE_STATES = 1_000_000
# Outside this range a value of s stands for 0 or for infinity.
ORDINARY_S = 1e-100, 1e100
# A state in which no clock runs has one phase.
WITHOUT_CLOCK = MarkovForm([1.0], [{}], [0.0])


@cache
def has_scipy() -> bool:
    """Without SciPy, a generated module solves a large model as it does a small one."""
    try:
        return find_spec("scipy") is not None
    except ImportError:
        return False


def linked_chain(links: Sequence[NumberedLink], start: Array) -> SparseChain:
    from scipy import sparse

    table = np.array(links, dtype=float).reshape(-1, 3)
    places = table[:, 0].astype(int), table[:, 1].astype(int)
    return SparseChain(sparse.coo_array((table[:, 2], places), shape=(len(start),) * 2), start)


def by_sparse_chain(
    general: Quantity, size: int, problem: Callable[[], tuple[SparseChain, Array]]
) -> Quantity:
    """The quantity of a model with `size` states, from the chain and reward that `problem` gives.

    What the chain cannot answer to six digits is left to the `general` route.
    """
    problem = cache(problem)

    def limit(power: int) -> float | None:
        if size > LARGEST_QUICK_LIMIT and power in (0, 1):
            markov, reward = problem()
            with contextlib.suppress(DomainError):
                value, _, is_sure = markov.limit(reward, power)
                if is_sure:
                    return value
        return general.limit(power) if general.limit else None

    def transform(s: Values) -> Values:
        is_ordinary = isinstance(s, float) and ORDINARY_S[0] < s < ORDINARY_S[1]
        if is_ordinary and size > LARGEST_QUICK_LIMIT:
            markov, reward = problem()
            with contextlib.suppress(DomainError):
                value, _, is_sure = markov.discounted(reward, s)
                if is_sure:
                    return np.float64(value)
        return general.transform(s)

    def over_time(times: Array, order: int, discount: float | None) -> Array | None:
        if not np.all(np.isfinite(times) & (times >= 0)):
            return None
        markov, reward = problem()
        if size > LARGEST_INVERTED:
            return markov.over_time(reward, times, order, discount)
        if times.max(initial=0) > markov.evolution.quick_time:
            return None
        return markov.over_time(reward, times, order, discount)

    return general._replace(transform=transform, limit=limit, over_time=over_time)


class PhaseExpansion:
    """A process as a Markov chain, with a state for each phase of the clock that runs in a state.

    This is the method of stages (Kleinrock 1975). Unlike `WrittenPhases` it names no states, so
    that a million of them are cheap.
    """

    def __init__(self, process: LargeProcess):
        self.process = process
        forms = {clock: process.laws[clock].markov_form() for clock in process.clocks}
        self._forms = {clock: form for clock, form in forms.items() if form}
        # The numbers that each state's phases have in the chain.
        self.places: dict[str, range] = {}
        self.size = 0
        for state in process.states:
            count = len(self._form_in(state).start)
            self.places[state] = range(self.size, self.size + count)
            self.size += count

    @property
    def applies(self) -> bool:
        return len(self._forms) == len(self.process.clocks) and self.size <= MOST_PHASE_STATES

    def _form_in(self, state: str) -> MarkovForm:
        return self._forms.get(self.process.clock_of.get(state, ""), WITHOUT_CLOCK)

    def _placed(self, state: str, by_phase: Sequence[float]) -> list[tuple[int, float]]:
        """The values that are not 0, with the numbers of their phases in the chain."""
        return [(i, x) for i, x in zip(self.places[state], by_phase, strict=True) if x]

    @cached_property
    def markov(self) -> SparseChain:
        forms = {state: self._form_in(state) for state in self.places}
        starts = {state: self._placed(state, form.start) for state, form in forms.items()}
        links = [
            (i, places.start + j, rate)
            for state, places in self.places.items()
            for i, row in zip(places, forms[state].onward, strict=True)
            for j, rate in row.items()
        ]
        for move in self.process.moves:
            if move.clock:
                endings = self._placed(move.source, forms[move.source].ending)
                sources = [(i, rate * move.weight) for i, rate in endings]
            else:
                sources = [(i, move.weight) for i in self.places[move.source]]
            if self.process.keeps_clock(move):
                pairs = zip(sources, self.places[move.target], strict=True)
                links += [(i, j, rate) for (i, rate), j in pairs]
            else:
                for j, share in starts[move.target]:
                    links += [(i, j, rate * share) for i, rate in sources]
        start = np.zeros(self.size)
        for state, p in self.process.start.items():
            for i, share in starts[state]:
                start[i] = p * share
        return linked_chain(links, start)

    def problem(self, rewards: Sequence[tuple[RewardKey, float]]) -> tuple[SparseChain, Array]:
        """The chain, and the rate of reward in each of its states."""
        reward = np.zeros(self.size)
        for (state, clock), weight in rewards:
            places = self.places.get(state)
            if places and clock is None:
                reward[places.start : places.stop] += weight
            elif places and clock == self.process.clock_of.get(state):
                for i, rate in self._placed(state, self._form_in(state).ending):
                    reward[i] += weight * rate
        return self.markov, reward
