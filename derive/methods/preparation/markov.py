"""A model whose laws are all exponential, as a Markov chain with rewards."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import assert_never

from derive.algebra import time_functions
from derive.algebra.identity import is_zero, normal, shortest
from derive.errors import NotApplicableError, TooLargeError
from derive.laws import exponential_rate
from derive.laws.declared import all_resolved
from derive.methods.preparation.phase_models import PhaseModel, markov_forms, with_count
from derive.methods.preparation.planning import forcing_of
from derive.model.expression import ONE, ZERO, Expr, FactorKind, Term, add
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import (
    SOJOURN,
    Components,
    Diagram,
    Equation,
    Forcing,
    Piece,
    Renewal,
    TimeFunction,
)

# Phases are written out into this many states at most.
_MOST_STATES = 20_000


@dataclass(frozen=True)
class Chain:
    """`rewards` gives a term as a rate in each state; `ends` the states that end a first passage."""

    states: Sequence[str]
    start: Mapping[str, Expr]
    rates: Sequence[tuple[str, str, Expr]]
    rewards: Mapping[Term, Mapping[str, Expr]]
    ends: Mapping[Term, Sequence[str]]


def in_phases(
    model: ModelRecord, laws: Mapping[str, Distribution], values: Mapping[str, Fraction]
) -> ModelRecord:
    """A diagram with the phases of its phase-type laws as states. Any other model stays as it is.

    A parameter that counts phases takes its one of the `values`.
    """
    if not isinstance(model.system, Diagram) or model.system.remainder:
        return model
    laws = {name: law for name, law in all_resolved(laws).items() if name in model.laws}
    counted = {name: with_count(law, values) or law for name, law in laws.items()}
    staged = {n: counted[n] for n in markov_forms(counted) if exponential_rate(laws[n]) is None}
    if not staged:
        return model
    written = PhaseModel(model, staged)
    if written.most_states > _MOST_STATES:
        raise TooLargeError(
            f"the phases of its laws make {written.most_states} states, and {_MOST_STATES} is the limit"
        )
    return written.with_measures(list(model.measures.values()))


def markov_chain(
    model: ModelRecord, laws: Mapping[str, Distribution], terms: Sequence[Term]
) -> Chain:
    if model.is_discrete and model.system.unknowns and model.laws:
        raise NotApplicableError(
            "renewal equations that have laws are not written as a Markov chain in discrete time",
            hint="Write each geometric time out, as in r (1 - r)^t.",
        )
    rates = {}
    clocks = {move.clock for move in model.system.transitions}
    for name in model.laws:
        if isinstance(model.system, Diagram) and name in model.stated_laws.keys() - clocks:
            continue
        if name not in laws or (rate := exponential_rate(laws[name])) is None:
            cause = (
                f"the law {name} is {laws.get(name, 'general')}, "
                "and a Markov chain needs exponential laws"
                + ", or phase-type ones with a known number of phases"
                * bool(model.system.states)
            )
            raise NotApplicableError(cause, hint=f"Use --law '{name}=exponential(0.5)'.")
        rates[name] = rate
    match model.system:
        case Diagram() as diagram:
            return _of_diagram(diagram.with_rates(rates), terms)
        case Renewal() as renewal:
            return _of_renewal(renewal, rates, terms)
        case Components() as components:
            return _of_diagram(components.as_diagram(), terms)
        case _:
            assert_never(model.system)


def _of_diagram(diagram: Diagram, terms: Sequence[Term]) -> Chain:
    rewards: dict[Term, dict[str, Expr]] = {}
    for term in terms:
        if term.transitions or not term.absorbing:
            reward: dict[str, Expr] = dict.fromkeys(term.states, ONE)
            rewards[term] = reward
            for move in (diagram.transitions[i] for i in term.transitions):
                reward[move.source] = reward.get(move.source, ZERO) + move.weight
    ends = {
        term: [state for state in diagram.states if state in term.absorbing]
        for term in terms
        if term.absorbing
    }
    moves = [(m.source, m.target, m.weight) for m in diagram.transitions if m.source != m.target]
    return Chain(diagram.states, diagram.start, moves, rewards, ends)


def _exponentials(function: TimeFunction, rates: Mapping[str, Expr]) -> TimeFunction:
    """A function with each law exponential, as one or two stages."""
    pieces = []
    for coefficient, stages, factors in function:
        for name, kind, _ in sorted(factors, key=lambda factor: factor.kind == FactorKind.CDF):
            if name not in rates or (kind == FactorKind.CDF and len(stages) > 1):
                raise NotApplicableError(
                    "the kernel is not that of a Markov chain",
                    hint="Give the system as a [diagram].",
                )
            moved = tuple(stage + rates[name] for stage in stages)
            if kind != FactorKind.SURVIVAL:
                coefficient *= rates[name]
            stages = moved + stages if kind == FactorKind.CDF else moved
        pieces.append(Piece(coefficient, stages))
    return time_functions.gather(pieces)


class _Stages:
    """One regenerative state as states of a Markov chain.

    The first stage is the state itself. A passage through another state, as in q12_via3, has a
    second stage; passages whose second stages are left at the same rate share one.
    """

    def __init__(self, equation: Equation, renewal: Renewal, rates: Mapping[str, Expr]):
        self.name, self.rates = equation.state, rates
        ways = [(c, q, renewal.equations[other].state) for c, q, other in equation.edges]
        self.ways = [
            (p, q, target)
            for c, q, target in ways
            for p in time_functions.scaled(_exponentials(renewal.function_of(q), rates), c)
        ]
        firsts = {normal(p.rates[0]) for p, _, _ in self.ways}
        if len(firsts) != 1 or any(len(p.rates) > 2 for p, _, _ in self.ways):
            raise self.refusal()
        self.first = firsts.pop()
        self.seconds: dict[Expr, tuple[str, Expr]] = {}
        for piece, q, _ in self.ways:
            if len(piece.rates) == 2:
                second = normal(piece.rates[1])
                total = add(
                    *(
                        p.coefficient
                        for p, _, _ in self.ways
                        if p.rates[1:] and normal(p.rates[1]) == second
                    )
                )
                via = "_".join(renewal.kernel[q].via) or str(len(self.seconds))
                self.seconds.setdefault(second, (f"{self.name}_via{via}", shortest(total / second)))

    def refusal(self) -> NotApplicableError:
        return NotApplicableError(
            f"the ways out of state {self.name} are not those of a Markov chain",
            hint="Give the system as a [diagram].",
        )

    def rates_of(self, piece: Piece) -> dict[str, Expr]:
        """A function of the time since entry, as a rate in each stage."""
        stages = [normal(rate) for rate in piece.rates]
        if stages == [self.first]:
            return {self.name: piece.coefficient}
        if not stages or stages[-1] not in self.seconds or stages[:-1] not in ([], [self.first]):
            raise self.refusal()
        stage, entering = self.seconds[stages[-1]]
        if len(stages) == 2:
            return {stage: shortest(piece.coefficient / entering)}
        return {
            self.name: piece.coefficient,
            stage: shortest(piece.coefficient * (self.first - stages[0]) / entering),
        }

    def moves(self) -> list[tuple[str, str, Expr]]:
        onward = [
            (stage, target, rate)
            for p, _, target in self.ways
            for stage, rate in self.rates_of(p).items()
        ]
        return [(self.name, stage, rate) for stage, rate in self.seconds.values()] + onward


def _of_renewal(renewal: Renewal, rates: Mapping[str, Expr], terms: Sequence[Term]) -> Chain:
    closures = {term: renewal.closure(term.unknown) for term in terms}
    whole = next((c for c in closures.values() if not any(e.exits for e in c)), None)
    if whole is None:
        raise NotApplicableError(
            "no unknown follows the process for all time", hint="Give the system as a [diagram]."
        )
    stages = {equation.state: _Stages(equation, renewal, rates) for equation in whole}
    states = [
        name
        for state in stages.values()
        for name in (state.name, *(s for s, _ in state.seconds.values()))
    ]
    starts = {term: renewal.equations[term.unknown].state for term in terms}
    start = starts[next(term for term in terms if closures[term] is whole)]
    rewards: dict[Term, dict[str, Expr]] = {}
    ends = {}
    for term, closure in closures.items():
        forcing = forcing_of(renewal, term)
        if starts[term] != start:
            continue
        if any(equation.exits for equation in closure):
            passes_through = any(renewal.kernel[q].via for e in closure for _, q, _ in e.edges)
            if not passes_through and all(
                [(f.name, f.coefficient) for f in own] == [(SOJOURN, ONE)]
                for own in forcing.values()
            ):
                ends[term] = [state for state in states if state not in {e.state for e in closure}]
            continue
        # A term that is no rate in the states of this chain is left out.
        if all(equation.state in stages for equation in closure):
            with contextlib.suppress(NotApplicableError):
                rewards[term] = _reward(closure, forcing, stages, rates)
    moves = [
        move
        for state in stages.values()
        for move in state.moves()
        if move[0] != move[1] and not is_zero(move[2])
    ]
    return Chain(states, {start: ONE}, moves, rewards, ends)


def _reward(
    closure: Sequence[Equation],
    forcing: Mapping[str, Sequence[Forcing]],
    stages: Mapping[str, _Stages],
    rates: Mapping[str, Expr],
) -> dict[str, Expr]:
    reward: dict[str, Expr] = {}
    for equation in closure:
        for item in forcing[equation.unknown]:
            function = (equation.sojourn or ()) if item.name == SOJOURN else item.function
            for piece in time_functions.scaled(_exponentials(function, rates), item.coefficient):
                for stage, rate in stages[equation.state].rates_of(piece).items():
                    reward[stage] = reward.get(stage, ZERO) + rate
    return reward
