"""Which limit a planned measure has.

The form of a limit can turn on the signs of some constants, so it is a tree of cases. Numbers
follow the branch that their values select. A formula follows the generic branch, on which only
what is identically 0 is 0, and states the signs that it assumes.

Besides "average" and "accumulated", a limit may ask a solver for Deviation(term), the
integral over all time of the term less its average, and Decay(term), the limit of
-log(term) / t.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from derive.algebra.collecting import NotPolynomialError, collect
from derive.algebra.identity import is_zero
from derive.algebra.rational import Budget
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.asymptotics import Asymptote, Asymptotics, UnresolvedError, product
from derive.methods.discounting import discounted_parts
from derive.methods.planning import forcing_of, is_timed
from derive.methods.solver import Solver
from derive.methods.solver_inputs import system_expressions, terms_in
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Add,
    Call,
    Expr,
    Frequency,
    Mul,
    Named,
    Num,
    Probability,
    Rational,
    T,
    Term,
    add,
    looks_negative,
    negated,
    terms_of,
)
from derive.model.graphs import closed_classes, reachable
from derive.model.operators import Accumulated, Average, Decay, Deviation, Total
from derive.model.records import Diagram, ModelRecord
from derive.model.traversal import Evaluator, inline, nodes, rewrite, symbols

UNRESOLVED = "its limit is of the form inf - inf, 0 inf or 0 / 0, which is not resolved"
# A difference of averages is proved to be 0 only where that is sure to be quick.
_MOST_STATES_TO_PROVE = 60
_PROOF = Budget(terms=5000, seconds=None)
# How much is asked of each term: its average, its deviation too, or its rate of decay as well.
_AVERAGES, _DEVIATIONS, _DECAYS = range(3)

Decisions = tuple[tuple[Expr, int], ...]


@dataclass(frozen=True)
class LongRun:
    """The measure behaves as `value` t^`growth`. With no growth, `value` is its limit.

    It does so where each of `conditions` is positive and the `fading` terms tend to 0.
    """

    value: Expr
    growth: int
    conditions: tuple[Expr, ...] = ()
    fading: tuple[Term, ...] = ()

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
            raise NotApplicableError(UNRESOLVED)
        return node

    def generic(self) -> LongRun:
        return self.select(self.generic_sign)

    def generic_sign(self, question: Question) -> int:
        """0 for what the graph of states shows to be 0, and otherwise the sign as written."""

        def faded(node: Expr) -> Expr | None:
            match node:
                case Average(args=(Term() as term,)):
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

        for detail in (_AVERAGES, _DEVIATIONS, _DECAYS):
            conditions.clear()
            try:
                found = _Behaviour(self.model, Asymptotics(sign), detail).limit(self.planned)
            except UnresolvedError:
                continue
            zeros = [
                value for value, answer in signs.items() if isinstance(value, Call) and not answer
            ]
            # A term that is still in the value brings its conditions with it.
            fading = [term for term in terms_in(*zeros) if term not in terms_in(found.value)]
            return LongRun(
                found.value, found.growth, tuple(dict.fromkeys(conditions)), tuple(fading)
            )
        return None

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
        """A part whose costs, the parameters outside the system, no other has cannot cancel."""
        if not any(looks_negative(t) for n in nodes(value) if n.children for t in terms_of(n)):
            return False
        if not (terms := terms_in(value)):
            return True
        inside = set(symbols(*system_expressions(self.model, terms)[0]))
        costs = [frozenset(symbols(part)) - inside for part in solved_parts(value)]
        return all(costs.count(cost) > 1 for cost in costs)

    def _solved(self, value: Expr) -> Expr:
        """With closed forms for the averages."""
        system = self.model.system
        size = len(system.states if isinstance(system, Diagram) else system.equations)
        if size > _MOST_STATES_TO_PROVE:
            return value
        solver = Solver(self.model)

        def rule(node: Expr) -> Expr | None:
            match node:
                case Average(args=(Term() as term,)):
                    return solver.average(term).value
            return None

        return rewrite(value, rule)


def long_run(model: ModelRecord, planned: Expr) -> LongRun:
    """The limit for generic values of the parameters."""
    return Cases(model, planned).generic()


def persists(model: ModelRecord, term: Term) -> bool:
    """Whether a term, not integrated, has a part in a closed class of states."""
    system = model.system
    if isinstance(system, Diagram):
        links = system.links(term.absorbing)
        leaking: list[str] = []
        start = list(system.start)
        if isinstance(term, Frequency):
            marked = {system.transitions[int(i)].source for i in term.targets}
        else:
            marked = {str(target) for target in term.targets}
    else:
        forcing = forcing_of(system, term)
        links = {name: [other for _, _, other in system.equations[name].edges] for name in forcing}
        leaking = [name for name in forcing if system.equations[name].exits]
        start, marked = [str(term.targets[0])], {name for name in forcing if forcing[name]}
    classes = closed_classes({node: links[node] for node in reachable(links, start)}, leaking)
    return any(node in marked for members in classes for node in members)


_ELEMENTARY: dict[str, Callable[..., float]] = {"exp": math.exp, "log": math.log, "pow": math.pow}


def _is_decay(node: Expr) -> bool:
    return isinstance(node, Decay)


def sign_of_number(value: Expr) -> int | None:
    """The sign of an expression in numbers alone; None for any other."""
    if not all(
        isinstance(n, Num | Add | Mul) or (isinstance(n, Call) and n.function in _ELEMENTARY)
        for n in nodes(value)
    ):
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
        assert isinstance(node, Call)
        return _ELEMENTARY[node.function](*map(self, node.args))


@dataclass(frozen=True)
class _Behaviour:
    """The asymptote of a planned measure, from so much `detail` about its terms."""

    model: ModelRecord
    rules: Asymptotics
    detail: int

    def limit(self, planned: Expr) -> LongRun:
        found = self._leading_term(planned)
        # A divisor of 0 leaves the measure undefined, even if it has dropped out of the limit.
        kept = set(nodes(found.value))
        for divisor in _constant_divisors(planned):
            if divisor not in kept and not self.rules.sign(divisor, stated=True):
                raise UnresolvedError
        return found

    def _leading_term(self, planned: Expr) -> LongRun:
        x, rules = self.of(planned), self.rules
        if rules.sign(x.rate, stated=True) <= 0:
            x = rules.in_powers(x)
            if x.is_bounded:
                return LongRun(x.constant, 0)
            power, coefficient = rules.leading(x)
            if power % 1 == 0:
                return LongRun(coefficient, int(power))
        return LongRun(rules.sign(rules.leading(x)[1], stated=True) * INFINITY, 0)

    def of(self, node: Expr) -> Asymptote:
        if not is_timed(node):
            return Asymptote({0: node})
        if node == T:
            return Asymptote({1: ONE})
        match node:
            case Named():
                inner = self.of(node.definition)
                if inner.is_bounded and 0 in inner.terms:
                    return replace(inner, terms={**inner.terms, 0: node.redefine(inner.constant)})
                return inner
            case Term():
                return self._term(node)
            case Add():
                return reduce(self.rules.sum, map(self.of, node.terms))
            case Mul():
                self._require_finite([base for base, n in node.powers if n > 0])
                factors = [self.rules.power(self.of(base), n) for base, n in node.powers]
                return reduce(product, factors, Asymptote({0: Num(node.coefficient)}))
            case Total():
                return self._total(node.args[0])
        assert isinstance(node, Call)
        return self._function(node, [self.of(argument) for argument in node.args])

    def _require_finite(self, factors: list[Expr]) -> None:
        """A mean time can be infinite, and then no factor that tends to 0 outweighs it."""
        for factor in factors:
            is_mean = not is_timed(factor) and terms_in(factor)
            if is_mean and not self.rules.sign(1 / (1 + factor**2), stated=False):
                raise UnresolvedError

    def _term(self, term: Term) -> Asymptote:
        n, plain = term.order, term.with_order(0)
        average = Average(plain)
        if n < 0:
            return Asymptote({}, 0)
        if n == 0:
            knows_decay = self.detail == _DECAYS and isinstance(term, Probability)
            if knows_decay and not self.rules.sign(average, stated=False):
                return Asymptote({0: ONE}, 0, -Decay(plain), rough=True)
            return Asymptote({0: average}, 0)
        if not self.rules.sign(average, stated=False):
            whole = Accumulated(plain, ZERO)
            return Asymptote({n - 1: whole / math.factorial(n - 1)}, n - 1)
        terms: dict[Rational, Expr] = {n: average / math.factorial(n)}
        if self.detail >= _DEVIATIONS:
            terms[n - 1] = Deviation(plain) / math.factorial(n - 1)
        return Asymptote(terms, min(terms))

    def _total(self, integrand: Expr) -> Asymptote:
        """The integral over all time of exp(-r t) times a term is its transform at r."""
        parts = discounted_parts(integrand)
        if parts is None:
            raise NotApplicableError(
                "total(...) has a limit here only for a linear measure, or one times exp(-r t)"
            )
        whole = Asymptote({})
        for coefficient, rate, term in parts:
            trend = self.rules.sign(rate, stated=True)
            if trend < 0:
                raise UnresolvedError
            if trend > 0:
                part = Asymptote({0: Accumulated(term, rate) if term else 1 / rate}, 0)
            else:
                part = self.of(term.with_order(term.order + 1) if term else T)
            whole = self.rules.sum(whole, product(Asymptote({0: coefficient}), part))
        return whole

    def _function(self, node: Call, arguments: list[Asymptote]) -> Asymptote:
        x, rules = arguments[0], self.rules
        if node.function == "exp":
            return rules.exp(x)
        if node.function == "log":
            return rules.log(x)
        if node.function != "pow":
            x = rules.in_powers(x)
            if x.is_bounded and rules.sign(x.constant, stated=False):
                return Asymptote({0: node.rebuild([x.constant])}, 0)
            raise UnresolvedError
        exponent = node.args[1]
        if isinstance(exponent, Num) and not (x.is_bounded and exponent.value > 0):
            return rules.power(x, exponent.value)
        if (
            x.is_bounded
            and not is_timed(exponent)
            and (rules.sign(x.constant, stated=False) or rules.sign(exponent, stated=True) >= 0)
        ):
            return Asymptote({0: x.constant**exponent}, 0)
        return rules.exp(product(arguments[1], rules.log(x)))


def _constant_divisors(planned: Expr) -> list[Expr]:
    """The expressions in the parameters by which a function of time is divided."""
    products = (node for node in nodes(planned) if isinstance(node, Mul) and is_timed(node))
    divisors = (base for node in products for base, n in node.powers if n < 0)
    return [base for base in divisors if not is_timed(base) and not terms_in(base)]
