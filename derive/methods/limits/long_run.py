"""Which limit a planned measure has.

The form of a limit can turn on the signs of some constants, so it is a tree of cases. Numbers
follow the branch that their values select. A formula follows the generic branch, on which only
what is identically 0 is 0, and states the signs that it assumes.

A limit is an expression in `SolverQuestion`s, such as Average(term), which a solver then answers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, assert_never

from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import is_zero
from derive.algebra.rational import Budget
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.components.fates import term_persists
from derive.methods.limits.asymptotics import Asymptotics, UnresolvedError
from derive.methods.limits.leading_terms import Behaviour, Detail
from derive.methods.preparation.as_printed import is_as_printed, lasting_classes
from derive.methods.preparation.planning import forcing_of
from derive.methods.preparation.solver_inputs import system_expressions, terms_in
from derive.methods.techniques.phases import Phases, with_mean_rates
from derive.methods.techniques.printed_solver import solver_for
from derive.model.expression import (
    INFINITY,
    ZERO,
    Add,
    Call,
    Expr,
    Integral,
    Mul,
    Num,
    Rational,
    T,
    Term,
    add,
    looks_negative,
    negated,
    terms_of,
)
from derive.model.functions import ELEMENTARY, functions_in
from derive.model.graphs import closed_classes, reachable
from derive.model.operators import Accumulated, Average, Converges, Decay
from derive.model.records import ModelRecord
from derive.model.systems import Components, Diagram, Renewal
from derive.model.traversal import Evaluator, inline, nodes, rewrite, symbols
from derive.runtime.transforms.long_run import HEAVY_TAIL

UNRESOLVED = "its limit is of the form inf - inf, 0 inf or 0 / 0, which is not resolved"
# A difference of averages is proved to be 0 only where that is sure to be quick.
_MOST_STATES_TO_PROVE = 60
_PROOF = Budget(terms=5000, seconds=None)

Decisions = tuple[tuple[Expr, int], ...]


@dataclass(frozen=True)
class LongRun:
    """The measure behaves as `value` t^`growth`. With no growth, `value` is its limit.

    It does so where each of `conditions` is positive and the `fading` terms tend to 0. A heavy
    tail could change it unless the laws have finite moments up to the order `moments`, where inf
    stands for tails that fall exponentially.
    """

    value: Expr
    growth: int
    conditions: tuple[Expr, ...] = ()
    fading: tuple[Term, ...] = ()
    moments: float = 0

    @property
    def limit(self) -> Expr:
        return self.value * INFINITY if self.growth else self.value


class Question(NamedTuple):
    """The limit depends on the sign of `value`.

    A value that `vanishes` is 0 unless a rate of 0 changes the graph of states.
    """

    value: Expr
    vanishes: bool


def solved_parts(value: Expr) -> list[Expr]:
    """A value as a sum, multiplied out in the solver's answers, to show what could cancel."""

    def is_answer(node: Expr) -> bool:
        return isinstance(node, Call) and any(isinstance(a, Term) for a in node.args)

    try:
        return [c * key for key, c in collect(value, is_answer).items()]
    except NotPolynomialError:
        return list(terms_of(value))


def has_heavy_tail(decisions: Decisions) -> bool:
    return any(isinstance(value, Converges) and not answer for value, answer in decisions)


class _UndecidedError(Exception):
    def __init__(self, question: Question):
        self.question = question


@dataclass
class Cases:
    """The tree of cases of one measure's limit, grown as far as it is walked."""

    model: ModelRecord
    planned: Expr
    _nodes: dict[Decisions, LongRun | Question | None] = field(default_factory=dict)
    _identities: dict[Expr, bool] = field(default_factory=dict)

    def after(self, decisions: Decisions) -> LongRun | Question | None:
        """The limit given these signs, or the next sign that it needs; None if unresolved."""
        if decisions not in self._nodes:
            try:
                self._nodes[decisions] = self._limit(dict(decisions))
            except _UndecidedError as error:
                self._nodes[decisions] = error.question
        return self._nodes[decisions]

    def select(self, sign: Callable[[Question], int]) -> LongRun:
        """The limit where constants have the given signs."""
        decisions: Decisions = ()
        while isinstance(node := self.after(decisions), Question):
            decisions += ((node.value, sign(node)),)
        if node is None:
            raise NotApplicableError(HEAVY_TAIL if has_heavy_tail(decisions) else UNRESOLVED)
        return node

    def generic(self) -> LongRun:
        return self.select(self.generic_sign)

    def generic_sign(self, question: Question) -> int:
        """0 for what the graph of states shows to be 0, and otherwise the sign as written."""

        def faded(node: Expr) -> Expr | None:
            match node:
                case Average(Term() as term):
                    return None if persists(self.model, term) else ZERO
            return None

        value = rewrite(question.value, faded)
        if value == ZERO or question.vanishes:
            return 0
        # Where a decay competes with a growth, the case of interest is that the decay wins.
        decays = [term for term in terms_of(value) if any(map(_is_decay, nodes(term)))]
        return -1 if looks_negative(add(*decays) if decays else value) else 1

    def _limit(self, signs: Mapping[Expr, int]) -> LongRun | None:
        conditions: list[Expr] = []

        def sign(value: Expr, *, stated: bool) -> int:
            value = inline(value)
            if (known := sign_of_number(value)) is not None:
                return known
            if looks_negative(value):
                return -sign(negated(value), stated=stated)
            if value in signs:
                if stated and signs[value] and not _is_decay(value):
                    conditions.append(value if signs[value] > 0 else negated(value))
                return signs[value]
            vanishes = self._vanishes(value)
            if vanishes and not terms_in(value):
                return 0
            raise _UndecidedError(Question(value, vanishes))

        has_laws = bool(self.model.laws)
        for detail in list(Detail)[0 if has_laws else 1 :]:
            conditions.clear()
            try:
                rules, is_discrete = Asymptotics(sign), self.model.is_discrete
                behaviour = Behaviour(rules, detail, has_laws, is_discrete, self._has_decay)
                found = behaviour.limit(self.planned)
            except UnresolvedError:
                continue
            zeros = [
                value for value, answer in signs.items() if isinstance(value, Call) and not answer
            ]
            # A term that is still in the value brings its conditions with it.
            fading = [term for term in terms_in(*zeros) if term not in terms_in(found.value)]
            if is_as_printed(self.model) and _passed_over(self.planned, [found.value, *signs]):
                return None
            assumed = tuple(dict.fromkeys(conditions))
            moments = self._moments_assumed(found.value, signs)
            return LongRun(found.value, found.growth, assumed, tuple(fading), moments)
        return None

    def _has_decay(self, term: Term) -> bool:
        """In discrete time, a probability that can rise again may be 0 at every other step."""
        if not self.model.is_discrete:
            return True
        marked = set(term.states)
        moves = (m for m in self.model.system.transitions if m.source not in term.absorbing)
        return all(move.source in marked for move in moves if move.target in marked)

    def _moments_assumed(self, value: Expr, signs: Mapping[Expr, int]) -> float:
        """The highest order of moment on which a limit rests without showing it."""
        shown, orders = nodes(value), [0.0]
        for asked in (asked for asked, answer in signs.items() if answer):
            if _is_decay(asked):
                # One that is shown has a formula only where no general law bears on it.
                orders.append(0 if asked in shown else math.inf)
            elif isinstance(asked, Converges) and signs.get(Average(asked.argument)):
                orders.append(2)
            elif isinstance(asked, Converges):
                # A limit of totals alone, such as total(R), holds for an infinite mean too.
                is_shown = Accumulated(asked.argument, ZERO) in shown
                orders.append(0 if is_shown and T not in nodes(self.planned) else 1)
            else:
                hidden = [n for n in nodes(asked) if isinstance(n, Integral) and n not in shown]
                orders += [n.rates.count(ZERO) for n in hidden]
        return max(orders)

    def _vanishes(self, value: Expr) -> bool:
        """Whether a difference is identically 0, as the flows into and out of a state are."""
        if value not in self._identities:
            try:
                self._identities[value] = self._may_cancel(value) and is_zero(
                    self._solved(value), _PROOF
                )
            except (TooLargeError, NotApplicableError, ZeroDivisionError):
                self._identities[value] = False
        return self._identities[value]

    def _may_cancel(self, value: Expr) -> bool:
        """A quick test that rules out most values before a proof is tried.

        Cancelling needs a minus sign, and each part needs another with the same costs (parameters
        that the system does not use): c1 A - c2 B is never identically 0.
        """
        if not any(looks_negative(t) for n in nodes(value) if n.children for t in terms_of(n)):
            return False
        if not (terms := terms_in(value)):
            return True
        inside = set(symbols(*system_expressions(self.model, terms)[0]))
        costs = [frozenset(symbols(part)) - inside for part in solved_parts(value)]
        return all(costs.count(cost) > 1 for cost in costs)

    def _solved(self, value: Expr) -> Expr:
        """With closed forms for the averages."""
        if self.model.system.size > _MOST_STATES_TO_PROVE or self.model.form == "components":
            return value
        cuts = {term.absorbing for term in terms_in(value)}
        overlaps = len(cuts) == 1 and Phases(self.model, {}).overlap(cuts.pop())
        solver = solver_for(with_mean_rates(self.model) if overlaps else self.model)

        def rule(node: Expr) -> Expr | None:
            match node:
                case Average(Term() as term):
                    return solver.average(term).value
            return None

        return rewrite(value, rule)


def _passed_over(planned: Expr, asked: list[Expr]) -> bool:
    """Whether a limit takes a term to be bounded without solving for it, as in exp(-t) P(t)."""
    solved = {term.with_order(0) for term in terms_in(*asked)}
    return any(term.with_order(0) not in solved for term in terms_in(planned))


def long_run(model: ModelRecord, planned: Expr) -> LongRun:
    """The limit for generic values of the parameters."""
    return Cases(model, planned).generic()


def persists(model: ModelRecord, term: Term) -> bool:
    """Whether a term, not integrated, counts something in a closed class, so need not tend to 0."""
    match model.system:
        case Diagram() as diagram if diagram.remainder:
            return bool(lasting_classes(diagram, term))
        case Diagram() as diagram:
            marked = {*term.states, *(diagram.transitions[i].source for i in term.transitions)}
            return not marked.isdisjoint(diagram.recurrent_states(term.absorbing))
        case Components(layout=layout):
            return term_persists(layout, term)
        case Renewal(equations=equations) as renewal:
            forcing = forcing_of(renewal, term)
            links = {name: [other for _, _, other in equations[name].edges] for name in forcing}
            leaking = [name for name in forcing if equations[name].exits]
            start, marked = [term.unknown], {name for name in forcing if forcing[name]}
        case _:
            assert_never(model.system)
    classes = closed_classes({node: links[node] for node in reachable(links, start)}, leaking)
    return any(node in marked for members in classes for node in members)


_ELEMENTARY = functions_in(math, ELEMENTARY, Pow=math.pow)


def _is_decay(node: Expr) -> bool:
    return isinstance(node, Decay)


def sign_of_number(value: Expr) -> int | None:
    """The sign of an expression in numbers alone; None for any other."""
    if not all(isinstance(n, Num | Add | Mul) or type(n) in _ELEMENTARY for n in nodes(value)):
        return None
    try:
        number = _Number()(value)
    except (ValueError, OverflowError):
        raise NotApplicableError(f"{value!r} is undefined or too large") from None
    return (number > 0) - (number < 0)


class _Number(Evaluator[float | Rational]):
    def number(self, value: Rational) -> Rational:
        return Fraction(value)

    def atom(self, node: Expr) -> float:
        return _ELEMENTARY[type(node)](*map(self, node.children))
