"""A model with exponential or phase-type laws in the PRISM language, for model checkers such as Storm."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import assert_never

from derive.emit.python.printer import plain
from derive.emit.templating import render
from derive.emit.text.prism_syntax import Identifiers, PrismPrinter, identifier
from derive.errors import NotApplicableError
from derive.methods.preparation.chain_queries import (
    ChainQueries,
    LongRunReward,
    MeanTime,
    Passage,
    RewardAtTime,
)
from derive.methods.preparation.markov import Chain, in_phases, markov_chain
from derive.methods.preparation.planning import Planner
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import ONE, Expr
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import inline, laws_in, symbols

__all__ = ["identifier", "prism_program"]

# The time at which properties ask for a reliability, whose long-run value says little.
_TIME = 10


class _Program:
    """The parts of a program, gathered as its measures need them."""

    def __init__(self, model: ModelRecord, chain: Chain, values: Mapping[str, Fraction]):
        self.chain, self.is_discrete = chain, model.is_discrete
        self.index = {state: i for i, state in enumerate(chain.states)}
        self.start = next(iter(chain.start))
        self.queries = ChainQueries(chain, values)
        self.names = Identifiers([*model.parameters, *model.measures])
        self.printer = PrismPrinter(self.names)
        self.variable = self.names.new("state")
        self.labels: dict[str, str] = {}
        self.rewards: dict[str, list[tuple[str, str]]] = {}
        # For a set of states, the Boolean variable that records whether it has been entered.
        self.flags: dict[frozenset[str], str] = {}
        self.used: set[str] = set()

    def text(self, value: Expr) -> str:
        if laws_in(value):
            raise NotApplicableError("PRISM cannot express the mean or the transform of a law")
        text = self.printer.operand(value)
        self.used.update(symbols(value))
        return text

    def among(self, states: Collection[str]) -> str:
        tests = [f"{self.variable}={i}" for i in sorted(self.index[state] for state in states)]
        return " | ".join(tests) or "false"

    def property(self, name: str, value: Expr) -> str:
        """The property whose value is that of a planned measure."""
        label = self.names.of[name]
        match self.queries.query(value):
            case LongRunReward(rates):
                return self._long_run(label, rates)
            case Passage(survives=True) as passage if self.is_discrete:
                return self._at_time(label, RewardAtTime({}, [(passage, ONE)]))
            case Passage() as passage:
                return self._passage(label, passage)
            case RewardAtTime() as query:
                return self._at_time(label, query)
            case MeanTime(ended, factor, entry_rewards):
                items = [("true", self.text(factor)), *self._items(entry_rewards)]
                self.labels[label], self.rewards[label] = self.among(ended), items
                return f'R{{"{label}"}}=? [F "{label}"]'
            case other:
                assert_never(other)

    def _items(self, rates: Iterable[tuple[str, Expr]]) -> list[tuple[str, str]]:
        return [(self.among([state]), self.text(rate)) for state, rate in rates]

    def _long_run(self, label: str, rates: Mapping[str, Expr]) -> str:
        if set(rates.values()) <= {ONE}:
            self.labels[label] = self.among(rates)
            return f'S=? ["{label}"]'
        self.rewards[label] = self._items(rates.items())
        return f'R{{"{label}"}}=? [S]'

    def _passage(self, label: str, passage: Passage) -> str:
        self.labels[label] = self.among(passage.ended)
        if passage.survives:
            # Storm has neither arithmetic on properties nor a bounded G.
            return f'P=? [!"{label}" U>={_TIME} !"{label}"]'
        return f'P=? [F<={_TIME} "{label}"]'

    def _at_time(self, label: str, query: RewardAtTime) -> str:
        items = self._items(query.rates.items())
        factors = [self.text(factor) for _, factor in query.passages]
        for ((ended, survives), _), factor in zip(query.passages, factors, strict=True):
            if ended not in self.flags:
                self.flags[ended] = self.names.new("entered")
            flag = self.flags[ended]
            items.append((f"!{flag}" if survives else flag, factor))
        self.rewards[label] = items
        return f'R{{"{label}"}}=? [I={_TIME}]'

    def commands(self) -> list[tuple[str, str, str]]:
        """The guard, the updates and the state's name of each command."""
        if self.is_discrete:
            return [self._step(state, moves) for state, moves in self.queries.steps().items()]
        commands = []
        for state, moves in self.queries.moves().items():
            guard, updates, idle = self.among([state]), [], []
            for target, rate in moves:
                update = f"{self.text(rate)} : {self._entering(target)}"
                if self.queries.vanishes(rate, state):
                    # Storm refuses a rate of 0. The guard keeps the move for other constants.
                    idle.append((f"{guard} & {self.text(rate)}>0", update, state))
                else:
                    updates.append(update)
            # A state that is never left gets a self-loop, which changes nothing but avoids a deadlock.
            commands += [
                (guard, " + ".join(updates) or f"1 : {self._entering(state)}", state),
                *idle,
            ]
        return commands

    def _step(self, state: str, moves: list[tuple[str, Expr]]) -> tuple[str, str, str]:
        """One command for all the moves, since PRISM would choose among several at random."""
        updates = (f"{self.text(p)} : {self._entering(target)}" for target, p in moves)
        return self.among([state]), " + ".join(updates), state

    def _entering(self, state: str) -> str:
        raised = [f" & ({flag}'=true)" for ended, flag in self.flags.items() if state in ended]
        return f"({self.variable}'={self.index[state]})" + "".join(raised)


def prism_program(
    model: ModelRecord, laws: Mapping[str, Distribution], values: Mapping[str, Fraction]
) -> str:
    """Parameters without one of the `values` are left as open constants."""
    model, planned, omitted = in_phases(model, laws, values), {}, {}
    for name, measure in model.measures.items():
        try:
            planned[name] = inline(Planner(model).plan(measure.expression))
        except NotApplicableError as error:
            omitted[name] = error.cause
    chain = markov_chain(model, laws, [term.with_order(0) for term in terms_in(*planned.values())])
    if len(chain.start) > 1:
        raise NotApplicableError(
            "a PRISM chain starts in one state, and this model has a distribution",
            hint="In a diagram, add a state that comes before them. A fixed probability makes one too.",
        )
    program, properties = _Program(model, chain, values), {}
    for name, value in planned.items():
        try:
            text = program.property(name, value)
            if f"={_TIME}" in text:
                model.require_start("a value at a time")
            properties[name] = text
        except NotApplicableError as error:
            omitted[name] = error.cause
    commands, labels = program.commands(), model.system.labels
    return render(
        "model.prism.j2",
        title=plain(model.title),
        kind="dtmc" if model.is_discrete else "ctmc",
        constants=[
            (
                name,
                program.names.of[name],
                program.printer.number(values[name]) if name in values else None,
            )
            for name in model.parameters
            if name in program.used
        ],
        variable=program.variable,
        last=max(len(chain.states) - 1, 1),
        start=program.index[program.start],
        flags=[
            (flag, str(program.start in ended).lower(), ", ".join(sorted(ended)))
            for ended, flag in program.flags.items()
        ],
        commands=[(guard, updates, plain(labels.get(s, s))) for guard, updates, s in commands],
        labels=program.labels,
        rewards=program.rewards,
        properties=properties,
        omitted=omitted,
        time=_TIME if any(f"={_TIME}" in text for text in properties.values()) else None,
    )
