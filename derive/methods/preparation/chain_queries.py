"""Measures as the standard queries of a Markov reward model, which a model checker can answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import is_zero
from derive.errors import DeriveError, NotApplicableError
from derive.methods.preparation.markov import Chain
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import ONE, ZERO, Call, Expr, Num, Probability, Sym, T, Term, add
from derive.model.graphs import reachable
from derive.model.operators import Accumulated
from derive.model.traversal import substitute
from derive.runtime.core.graphs import reversed_links

_NO_QUERY = "no single property of this chain gives it"


class LongRunReward(NamedTuple):
    """The long-run average of a reward, earned at these rates by state."""

    rates: Mapping[str, Expr]


class Passage(NamedTuple):
    """The probability of having entered the `ended` states or, with `survives`, of not having."""

    ended: frozenset[str]
    survives: bool


class RewardAtTime(NamedTuple):
    """The expected reward rate at one time, plus multiples of first-passage probabilities."""

    rates: Mapping[str, Expr]
    passages: Sequence[tuple[Passage, Expr]]


class MeanTime(NamedTuple):
    """`factor` times the mean time to enter the `ended` states, plus a constant.

    The constant is earned on entering them, so it is given as `entry_rewards`: rates by state.
    """

    ended: Sequence[str]
    factor: Expr
    entry_rewards: Sequence[tuple[str, Expr]]


Query: TypeAlias = LongRunReward | Passage | RewardAtTime | MeanTime


class ChainQueries:
    """For a chain with one initial state, and the values of some of its parameters."""

    def __init__(self, chain: Chain, values: Mapping[str, Fraction]):
        self.chain, self.start = chain, next(iter(chain.start))
        self.numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}

    def query(self, planned: Expr) -> Query:
        """The query whose answer is a planned measure. Refuses a measure that needs several."""
        rewards, ends = self.chain.rewards, self.chain.ends
        try:
            form = collect(planned, _varies)
        except NotPolynomialError:
            raise NotApplicableError("it is not linear in probabilities and mean times") from None
        constant = form.pop(ONE, ZERO)
        terms = {key: c for key, c in form.items() if isinstance(key, Term)}
        if len(terms) == len(form) and all(term in rewards or term in ends for term in terms):
            rates = self._state_rates(constant, terms)
            if all(term in rewards for term in terms):
                return LongRunReward(rates)
            passages = [(self._passage(term), c) for term, c in terms.items() if term in ends]
            if constant == ZERO and list(terms.values()) == [ONE]:
                return passages[0][0]
            return RewardAtTime(rates, passages)
        match list(form.items()):
            case [(Accumulated(Term() as term, discount), factor)] if (
                discount == ZERO and term in ends and self._passage(term).survives
            ):
                return self._mean_time(constant, factor, ends[term])
        raise NotApplicableError(_NO_QUERY)

    def moves(self) -> dict[str, list[tuple[str, Expr]]]:
        """The targets and rates out of each state, without rates that are identically 0."""
        moves: dict[str, list[tuple[str, Expr]]] = {state: [] for state in self.chain.states}
        for source, target, rate in self.chain.rates:
            if not is_zero(rate):
                moves[source].append((target, rate))
        return moves

    def steps(self) -> dict[str, list[tuple[str, Expr]]]:
        """In discrete time: the `moves`, and what is left of each state's probability, which stays."""
        rows = self.moves()
        for state, moves in rows.items():
            if not is_zero(stay := ONE - add(*(p for _, p in moves))):
                moves.append((state, stay))
        return rows

    def vanishes(self, rate: Expr, state: str) -> bool:
        """Whether a rate out of a state is 0 at the given values."""
        try:
            return is_zero(substitute(rate, self.numbers))
        except ZeroDivisionError:
            raise DeriveError(f"a rate out of {state} divides by zero") from None

    def _passage(self, term: Term) -> Passage:
        ended = frozenset(self.chain.ends[term])
        if not isinstance(term, Probability):
            return Passage(ended, survives=True)
        states = frozenset(term.states)
        if states not in (ended, frozenset(self.chain.states) - ended):
            raise NotApplicableError(_NO_QUERY)
        return Passage(ended, survives=states != ended)

    def _state_rates(self, constant: Expr, terms: Mapping[Term, Expr]) -> dict[str, Expr]:
        parts = [(self.chain.rewards[t], c) for t, c in terms.items() if t in self.chain.rewards]
        rates = {
            state: add(constant, *(c * reward[state] for reward, c in parts if state in reward))
            for state in self.chain.states
        }
        return {state: rate for state, rate in rates.items() if rate != ZERO}

    def _mean_time(self, constant: Expr, factor: Expr, ended: Sequence[str]) -> MeanTime:
        if constant != ZERO and self.start in ended:
            raise NotApplicableError("its first passage ends at the start")
        scale = substitute(factor, self.numbers)
        if isinstance(scale, Num) and scale.value <= 0 and not self._surely_enters(ended):
            raise NotApplicableError("its mean time is infinite, and its factor is not positive")
        entry_rewards = [
            (source, constant * rate)
            for source, target, rate in self.chain.rates
            if constant != ZERO and target in ended and source not in ended
        ]
        return MeanTime(ended, factor, entry_rewards)

    def _surely_enters(self, ended: Sequence[str]) -> bool:
        links: dict[str, list[str]] = {state: [] for state in self.chain.states}
        for source, target, rate in self.chain.rates:
            if source not in ended and not self.vanishes(rate, source):
                links[source].append(target)
        return set(reachable(links, [self.start])) <= set(reachable(reversed_links(links), ended))


def _varies(node: Expr) -> bool:
    return node == T or isinstance(node, Term) or (isinstance(node, Call) and bool(terms_in(node)))
