"""An all-exponential model in the PRISM language, for model checkers such as Storm."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import is_zero
from derive.emit.python.printer import plain
from derive.emit.templating import render
from derive.emit.text.prism_syntax import Identifiers, PrismPrinter, identifier
from derive.errors import DeriveError, NotApplicableError
from derive.methods.markov import Chain, markov_chain
from derive.methods.planning import Planner
from derive.methods.solver_inputs import terms_in
from derive.model.expression import ONE, ZERO, Call, Expr, Num, Probability, Sym, T, Term, add
from derive.model.graphs import reachable, reversed_links
from derive.model.operators import Accumulated
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import inline, laws_in, substitute, symbols

__all__ = ["identifier", "prism_program"]

# The time at which properties ask for a reliability, whose long-run value says little.
_TIME = 10


class _Program:
    """The parts of a program, gathered as its measures need them."""

    def __init__(self, model: ModelRecord, chain: Chain, values: Mapping[str, Fraction]):
        self.chain = chain
        self.index = {state: i for i, state in enumerate(chain.states)}
        self.start = next(iter(chain.start))
        self.numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}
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
        try:
            form = collect(value, _varies)
        except NotPolynomialError:
            raise NotApplicableError("it is not linear in probabilities and mean times") from None
        constant = form.pop(ONE, ZERO)
        terms = {key: c for key, c in form.items() if isinstance(key, Term)}
        if len(terms) == len(form) and all(term in self.chain.rewards for term in terms):
            return self._long_run(label, constant, terms)
        if len(terms) == len(form) and all(
            term in self.chain.rewards or term in self.chain.ends for term in terms
        ):
            return self._reliability(label, constant, terms)
        match list(form.items()):
            case [(Accumulated(Term() as term, discount), factor)] if (
                discount == ZERO and term in self.chain.ends and self._survives(term)
            ):
                return self._mean_time(label, constant, factor, self.chain.ends[term])
        raise NotApplicableError("no single property of this chain gives it")

    def _survives(self, term: Term) -> bool:
        """True if a first-passage term is a survival probability, False if it is its complement."""
        if not isinstance(term, Probability):
            return True
        ended = set(self.chain.ends[term])
        if set(term.targets) not in (ended, set(self.chain.states) - ended):
            raise NotApplicableError("no single property of this chain gives it")
        return set(term.targets) != ended

    def _state_rates(self, constant: Expr, terms: Mapping[Term, Expr]) -> dict[str, Expr]:
        parts = [(self.chain.rewards[t], c) for t, c in terms.items() if t in self.chain.rewards]
        rates = {
            state: add(constant, *(c * reward[state] for reward, c in parts if state in reward))
            for state in self.chain.states
        }
        return {state: rate for state, rate in rates.items() if rate != ZERO}

    def _items(self, rates: Mapping[str, Expr]) -> list[tuple[str, str]]:
        return [(self.among([state]), self.text(rate)) for state, rate in rates.items()]

    def _long_run(self, label: str, constant: Expr, terms: Mapping[Term, Expr]) -> str:
        rates = self._state_rates(constant, terms)
        if set(rates.values()) <= {ONE}:
            self.labels[label] = self.among(rates)
            return f'S=? ["{label}"]'
        self.rewards[label] = self._items(rates)
        return f'R{{"{label}"}}=? [S]'

    def _reliability(self, label: str, constant: Expr, terms: Mapping[Term, Expr]) -> str:
        if constant == ZERO and list(terms.values()) == [ONE]:
            (term,) = terms
            survives = self._survives(term)
            self.labels[label] = self.among(self.chain.ends[term])
            # Storm has neither arithmetic on properties nor a bounded G.
            path = f'!"{label}" U>={_TIME} !"{label}"' if survives else f'F<={_TIME} "{label}"'
            return f"P=? [{path}]"
        items = self._items(self._state_rates(constant, terms))
        passages = [
            (frozenset(self.chain.ends[term]), self._survives(term), self.text(factor))
            for term, factor in terms.items()
            if term in self.chain.ends
        ]
        for ended, survives, factor in passages:
            if ended not in self.flags:
                self.flags[ended] = self.names.new("entered")
            flag = self.flags[ended]
            items.append((f"!{flag}" if survives else flag, factor))
        self.rewards[label] = items
        return f'R{{"{label}"}}=? [I={_TIME}]'

    def _mean_time(self, label: str, constant: Expr, factor: Expr, ended: Sequence[str]) -> str:
        """The constant is earned on entering the set, which happens once if the mean is finite."""
        if constant != ZERO and self.start in ended:
            raise NotApplicableError("its first passage ends at the start")
        scale = substitute(factor, self.numbers)
        if isinstance(scale, Num) and scale.value <= 0 and not self._surely_enters(ended):
            raise NotApplicableError("its mean time is infinite, and its factor is not positive")
        items = [("true", self.text(factor))]
        if constant != ZERO:
            items += [
                (self.among([source]), self.text(constant * rate))
                for source, target, rate in self.chain.rates
                if target in ended and source not in ended
            ]
        self.labels[label], self.rewards[label] = self.among(ended), items
        return f'R{{"{label}"}}=? [F "{label}"]'

    def _surely_enters(self, ended: Sequence[str]) -> bool:
        links: dict[str, list[str]] = {state: [] for state in self.chain.states}
        for source, target, rate in self.chain.rates:
            if source not in ended and not self._vanishes(rate, source):
                links[source].append(target)
        return set(reachable(links, [self.start])) <= set(reachable(reversed_links(links), ended))

    def commands(self) -> list[tuple[str, str, str]]:
        """The guard, the updates and the state's name of each command."""
        ways: dict[str, list[tuple[str, Expr]]] = {state: [] for state in self.chain.states}
        for source, target, rate in self.chain.rates:
            if not is_zero(rate):
                ways[source].append((target, rate))
        commands = []
        for state, moves in ways.items():
            guard, updates, idle = self.among([state]), [], []
            for target, rate in moves:
                update = f"{self.text(rate)} : {self._entering(target)}"
                if self._vanishes(rate, state):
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

    def _entering(self, state: str) -> str:
        raised = [f" & ({flag}'=true)" for ended, flag in self.flags.items() if state in ended]
        return f"({self.variable}'={self.index[state]})" + "".join(raised)

    def _vanishes(self, rate: Expr, state: str) -> bool:
        try:
            return is_zero(substitute(rate, self.numbers))
        except ZeroDivisionError:
            raise DeriveError(f"a rate out of {state} divides by zero") from None


def _varies(node: Expr) -> bool:
    return node == T or isinstance(node, Term) or (isinstance(node, Call) and bool(terms_in(node)))


def prism_program(
    model: ModelRecord, laws: Mapping[str, Distribution], values: Mapping[str, Fraction]
) -> str:
    """Parameters without one of the `values` are left as open constants."""
    planned, omitted = {}, {}
    for name, measure in model.measures.items():
        try:
            planned[name] = inline(Planner(model).plan(measure.expression))
        except NotApplicableError as error:
            omitted[name] = error.cause
    chain = markov_chain(model, laws, [term.with_order(0) for term in terms_in(*planned.values())])
    if len(chain.start) > 1:
        raise NotApplicableError(
            "a PRISM chain starts in one state, and this model has a distribution",
            hint="Add a state that comes before them.",
        )
    program, properties = _Program(model, chain, values), {}
    for name, value in planned.items():
        try:
            properties[name] = program.property(name, value)
        except NotApplicableError as error:
            omitted[name] = error.cause
    commands = program.commands()
    return render(
        "model.prism.j2",
        title=plain(model.title).encode("ascii", "replace").decode(),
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
        commands=commands,
        labels=program.labels,
        rewards=program.rewards,
        properties=properties,
        omitted=omitted,
        time=_TIME if any(f"={_TIME}" in text for text in properties.values()) else None,
    )
