"""Solving for the generating functions of a level process, and for their boundary unknowns."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import count, islice
from typing import NamedTuple

from derive.algebra.calculus import differentiate
from derive.algebra.identity import field_for, reduced
from derive.algebra.linear_systems import solve_linear
from derive.algebra.radicals import sign_of
from derive.algebra.rational import Budget
from derive.methods.levels import equations
from derive.methods.levels.equations import Kind, Node, Unknown, Z, outflow, own_unknown
from derive.methods.levels.leaking import leaking_zero, without_transform
from derive.methods.levels.process import LevelProcess, Phase, State, refusal
from derive.model.expression import ONE, ZERO, Expr, Sym, add
from derive.model.traversal import nodes, substitute

# A longer formula could not be read, and numbers by truncation are then quicker.
BUDGET = Budget(terms=3000, seconds=None)
# A denominator vanishes at z = 1 once for the balance, and once for each arrival within a period.
_HIGHEST_ORDER = 12
_FALLING = Sym("z of a fall")


class InnerZero(NamedTuple):
    """A zero inside the unit disc of `factor`, which divides the denominator of `phase`."""

    symbol: Sym
    value: Expr
    factor: Expr
    phase: Phase


def load_of(process: LevelProcess) -> Expr:
    """The mean rise of a high level over its mean fall. The process is stable if it is below 1.

    It is the traffic intensity rho, as lambda mean(G) is for M/G/1. Both means are weighted by the
    steady state of the phases: the mean drift condition (Neuts 1981).
    """
    ages = equations.over_ages(process, process.phases)
    inflows = equations.regular_inflows(process, _FALLING)
    # What happens in a pause is part of the period that it interrupts.
    paused = [phase for phase in process.phases if phase in process.paused]
    phases = [phase for phase in process.phases if phase not in paused]
    inner = equations.within_pauses(process, paused, {p: inflows[p] for p in paused}, ages)
    inflows = {p: substitute(substitute(inflows[p], ages), inner) for p in phases}
    at_one: dict[Expr, Expr] = {Z: ONE, _FALLING: ONE}
    unknowns = [own_unknown(process, phase) for phase in phases]
    balance = [outflow(process, p) - substitute(inflows[p], at_one) for p in phases]
    weights = solve_linear(balance, unknowns, BUDGET)
    if len(weights) == len(unknowns):
        raise refusal("the probabilities of a clock's outcomes add up to 1 only at some values")
    if len(weights) < len(unknowns) - 1:
        raise refusal("the phases of the high levels form several closed classes")
    total = substitute(add(*inflows.values()), weights)
    rise, fall = (substitute(differentiate(total, z), at_one) for z in (Z, _FALLING))
    if reduced(fall, BUDGET) == ZERO:
        raise refusal("a high level never falls")
    return reduced(-rise / fall, BUDGET)


class Solution:
    """The long run of a stable level process. Values may hold the symbols of `zeros`.

    `relations` and `functions` are in terms of the `free` boundary unknowns, and `constants`
    gives those.

    Each phase has the generating function P(z), the sum of p_n z^n. It is a quotient, whose
    numerator must vanish wherever its denominator does in the unit disc. That, and the sum of 1 at
    z = 1, fix the boundary unknowns (Kleinrock 1975).
    """

    def __init__(self, process: LevelProcess, load: Expr, taken: Collection[str] = ()):
        self.process, self.load, self._taken = process, load, taken
        self._series: dict[Expr, tuple[list[Expr], Iterator[Expr]]] = {}
        self.states = process.states_up_to(process.last_irregular)
        self.apart = [state for state in self.states if not process.is_summed(state)]
        self.relations = self._low_levels(process.last_irregular)
        own = [own_unknown(process, state) for state in self.states]
        self.free = [unknown for unknown in own if self.relations[unknown] == unknown]
        self.inflows = equations.summed_inflows(process)
        ages = equations.over_ages(process, [*self.apart, *process.phases])
        self.ages = {u: value for u, value in ages.items() if u not in self.relations}
        self.functions = self._functions()
        self.zeros = self._inner_zeros()
        self.total = reduced(
            add(
                *(self.relations[Unknown(Kind.PROBABILITY, state)] for state in self.apart),
                *(self.coefficient(Unknown(Kind.PROBABILITY, p), 0) for p in process.phases),
            ),
            BUDGET,
        )

    def _low_levels(self, highest: int) -> dict[Expr, Expr]:
        """Every unknown up to a level, in terms of as few as their own equations allow."""
        process = self.process
        states = process.states_up_to(highest)
        ages = equations.over_ages(process, states)
        balance = [
            outflow(process, state) - substitute(inflow, ages)
            for state, inflow in equations.low_inflows(process, highest).items()
        ]
        above = [n for n in nodes(*balance) if isinstance(n, Unknown) and n.node not in states]
        return _solved(process, states[::-1], balance, ages, above)

    def _functions(self) -> dict[Expr, Expr]:
        balance = [
            outflow(self.process, phase) - substitute(substitute(inflow, self.ages), self.relations)
            for phase, inflow in self.inflows.items()
        ]
        ages = {u: substitute(value, self.relations) for u, value in self.ages.items()}
        solved = _solved(self.process, self.process.phases, balance, ages)
        return {unknown: reduced(value, BUDGET) for unknown, value in solved.items()}

    def _inner_zeros(self) -> list[InnerZero]:
        """One zero for each free unknown but the one that the normalising condition fixes."""
        needed = len(self.free) - 1
        zeros: dict[Expr, InnerZero] = {}
        for phase in self.process.phases if needed else ():
            function = self.functions[own_unknown(self.process, phase)]
            field, (ratio, _) = field_for(function, Z, budget=BUDGET)
            for polynomial, _ in field.factor(ratio.bottom)[1]:
                factor = field.expression(field(field.expanded(polynomial)))
                parts = [field.expanded(c) for c in field.coefficients(polynomial, Z)]
                value = self._inner_zero(parts)
                if Z in nodes(*parts):
                    value = leaking_zero(self.process, phase, factor, self._taken, BUDGET)
                if factor not in zeros and value is not None:
                    zeros[factor] = InnerZero(Sym(f"zero {len(zeros) + 1}"), value, factor, phase)
        if len(zeros) != needed:
            raise refusal(
                f"{len(self.free)} boundary unknowns remain, and the zeros of the denominator in "
                "the unit disc that would fix them are not among those that have a formula"
            )
        return list(zeros.values())

    def _inner_zero(self, parts: Sequence[Expr]) -> Expr | None:
        """The zero in (-1, 1) of a line or a parabola with these coefficients, if it surely has one."""
        if len(parts) not in (2, 3) or Z in nodes(*parts):
            return None
        c, b, a = (*parts, ZERO)[:3]
        ends = -(a + b + c) * (a - b + c)
        if c == ZERO or 1 not in (sign_of(reduced(ends / x, BUDGET)) for x in (ONE, 1 - self.load)):
            return None
        if a == ZERO:
            return reduced(-c / b, BUDGET)
        sign = sign_of(b)
        if sign is None:
            return None
        a, b, c = (reduced(-sign * x, BUDGET) for x in (a, -b, c))
        return (b - (b**2 - 4 * a * c) ** Fraction(1, 2)) / (2 * a)

    @cached_property
    def constants(self) -> dict[Expr, Expr]:
        """The free unknowns, by the normalising condition and the zeros in the unit disc."""
        conditions = [self.total - 1]
        for zero in self.zeros:
            top, _ = _fraction(self.functions[own_unknown(self.process, zero.phase)])
            at_zero = substitute(top, {Z: zero.symbol})
            conditions.append(without_transform(at_zero, zero.symbol, zero.factor, BUDGET))
        try:
            constants = solve_linear(conditions, self.free, BUDGET)
        except ArithmeticError:
            constants = {}
        if len(constants) < len(self.free):
            raise refusal("the long run depends on the start")
        return constants

    def coefficient(self, function: Unknown, k: int) -> Expr:
        """The coefficient of (z - 1)^k in a generating function, in the free unknowns.

        It is P^(k)(1) / k!, the sum of binomial(n, k) p_n.
        """
        if function not in self._series:
            self._series[function] = [], _series(self.functions[function])
        known, rest = self._series[function]
        known += islice(rest, max(0, k + 1 - len(known)))
        return known[k]

    def at_level(self, kind: Kind, state: State) -> Expr:
        """A probability or an ending of one state, in the free unknowns."""
        unknown = Unknown(kind, state)
        if not self.process.moves(state):
            return ZERO
        if unknown not in self.relations:
            assert state.level is not None
            higher = self._low_levels(state.level)
            if any(isinstance(n, Unknown) and n not in self.free for n in nodes(higher[unknown])):
                raise refusal("the equations of the low levels do not determine this level")
            self.relations = higher | self.relations
        return self.relations[unknown]


def _solved(
    process: LevelProcess,
    among: Sequence[Node],
    balance: Sequence[Expr],
    ages: dict[Expr, Expr],
    eliminated: Sequence[Expr] = (),
) -> dict[Expr, Expr]:
    unknowns = [own_unknown(process, node) for node in among]
    solved = solve_linear(balance, [*eliminated, *unknowns], BUDGET)
    own: dict[Expr, Expr] = {unknown: solved.get(unknown, unknown) for unknown in unknowns}
    return own | {unknown: substitute(value, solved) for unknown, value in ages.items()}


def _fraction(value: Expr) -> tuple[Expr, Expr]:
    field, (ratio,) = field_for(value, budget=BUDGET)
    return field.expanded(ratio.top), field.expanded(ratio.bottom)


def _taylor(value: Expr) -> Iterator[Expr]:
    """The coefficients of the powers of z - 1 in a value with no denominator."""
    for k in count(1):
        yield reduced(substitute(value, {Z: ONE}), BUDGET, tidy=False)
        value = reduced(differentiate(value, Z) / k, BUDGET, tidy=False)


def _series(function: Expr) -> Iterator[Expr]:
    """The coefficients of the powers of z - 1 in a fraction that may be 0 / 0 at z = 1.

    With the common zero divided out of a / b, c_k = (a_k - the sum of c_j b_(k - j) for j < k) / b_0.
    """
    pairs = zip(*map(_taylor, _fraction(function)), strict=True)
    for top, lead in islice(pairs, _HIGHEST_ORDER):
        if lead != ZERO:
            break
        if top != ZERO:
            raise refusal("a generating function has a pole at z = 1")
    else:
        raise refusal("a denominator vanishes to a high order at z = 1")
    found: list[Expr] = []
    below: list[Expr] = []
    while True:
        known = add(*(a * b for a, b in zip(found, reversed(below), strict=True)))
        found.append(reduced((top - known) / lead, BUDGET, tidy=False))
        yield found[-1]
        top, bottom = next(pairs)
        below.append(bottom)
