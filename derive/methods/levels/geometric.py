"""The long run of a process whose level rises by at most one, as in GI/M/1 and in batch service.

Each phase that can rise has one ratio r in (0, 1) at which r^n solves its equations at high levels.
If no phase returns after it is left, sums of these sequences solve the equations of all phases, and
the low levels fix their weights. A sum that solves every equation is the long run.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

from derive.algebra.identity import field_for, is_zero, reduced
from derive.algebra.linear_systems import solve_linear
from derive.methods.levels.equations import Kind, Unknown, own_unknown
from derive.methods.levels.process import LevelProcess, Move, Phase, Shift, State, refusal
from derive.methods.levels.shorthands import Shorthand, free_variable
from derive.methods.levels.solution import BUDGET
from derive.methods.levels.tails import GeometricSolution, Mode, TailProcess
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Integral,
    Pow,
    Sym,
    add,
    integral,
)
from derive.model.traversal import nodes, size, substitute
from derive.model.zeros import RealRoot

# A density in the age x over the survival function: the weight of each convolution of exp(-rate x).
# A state without a clock has its probability, under no rates.
Profile: TypeAlias = dict[tuple[Expr, ...], Expr]


def falls_while_aging(process: LevelProcess) -> bool:
    """Whether a high level can fall while a general time runs on."""
    return any(shift.step < 0 and is_aging(process, shift) for shift in process.shifts)


def is_aging(process: LevelProcess, shift: Shift) -> bool:
    return process.keeps_age(shift.at(process.top + process.deepest_fall))


def ordered_phases(process: LevelProcess) -> list[Phase]:
    """The phases, each after those that lead to it. Refuses a process that is not of this kind."""
    if any(shift.step > 0 and is_aging(process, shift) for shift in process.shifts):
        raise refusal("the level can both rise and fall while general times run on")
    if any(shift.step > 1 for shift in process.shifts):
        raise refusal("the level can rise by more than one, and fall while a general time runs on")
    sources = {
        phase: [s.source for s in process.shifts if s.target == phase != s.source]
        for phase in process.phases
    }
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError:
        raise refusal(
            "the level can fall while a general time runs on, and the phases return to one "
            "another, so that the ratio of successive levels is a matrix"
        ) from None
    if len(set(order) - {phase for own in sources.values() for phase in own}) > 1:
        raise refusal("the phases of the high levels form several closed classes")
    return order


def geometric_load(process: LevelProcess) -> Expr:
    """The mean rise over the mean fall in the phase that high levels never leave."""
    phase = ordered_phases(process)[-1]
    clock, unit = process.clock(process.high(phase)), _unit(process, phase, ONE)
    flows = [
        (shift.step, shift.weight * _value(unit, clock, _kind_of(shift)), is_aging(process, shift))
        for shift in process.shifts
        if shift.source == phase
    ]
    if clock and not is_zero(add(*(flow for _, flow, aging in flows if not aging)) - 1):
        raise refusal("the probabilities of a clock's outcomes add up to 1 only at some values")
    rise, fall = (add(*(abs(k) * flow for k, flow, _ in flows if k * way > 0)) for way in (1, -1))
    if fall == ZERO:
        raise refusal("a high level never falls")
    return reduced(rise / fall, BUDGET)


def _kind_of(move: Move | Shift) -> Kind:
    return Kind.ENDING if move.clock else Kind.PROBABILITY


def _value(profile: Profile, clock: str | None, kind: Kind) -> Expr:
    """The probability, the rate of ending or the density at age 0."""
    if clock is None:
        return profile.get((), ZERO) if kind == Kind.PROBABILITY else ZERO
    if kind == Kind.ENTRY:
        return add(*(c for rates, c in profile.items() if len(rates) == 1))
    factor = Factor(clock, FactorKind.DENSITY if kind == Kind.ENDING else FactorKind.SURVIVAL)
    return add(*(c * integral(rates, [factor]) for rates, c in profile.items()))


def _add_to(profile: Profile, other: Profile, weight: Expr, *further: Expr) -> None:
    for rates, c in other.items():
        profile[*rates, *further] = add(profile.get((*rates, *further), 0), weight * c)


def decay(process: LevelProcess, phase: Phase, ratio: Expr) -> Expr:
    """The rate at which a density proportional to ratio^n decays with age, as mu - mu x."""
    own = (s for s in process.shifts if s.source == s.target == phase and is_aging(process, s))
    return add(process.rate_out(process.high(phase)), *(-s.weight * ratio**-s.step for s in own))


def _unit(process: LevelProcess, phase: Phase, ratio: Expr) -> Profile:
    return {(decay(process, phase, ratio),) if process.clock(process.high(phase)) else (): ONE}


def characteristic(process: LevelProcess, phase: Phase, x: Expr) -> Expr:
    """x times the inflow less the outflow at age 0, where the phase alone is proportional to x^n.

    It is A~(mu - mu x) - x for GI/M/1, and mu x^(b + 1) - (lambda + mu) x + lambda for M/M^b/1.
    """
    clock, unit = process.clock(process.high(phase)), _unit(process, phase, x)
    inflows = (
        s.weight * x ** (1 - s.step) * _value(unit, clock, _kind_of(s))
        for s in process.shifts
        if s.source == s.target == phase and not is_aging(process, s)
    )
    return add(*inflows, -x * (ONE if clock else process.rate_out(process.high(phase))))


def _ratio(process: LevelProcess, phase: Phase, x: Expr) -> Expr | None:
    """The zero in (0, 1) of the characteristic function, which is convex. None if that is 0."""
    own = [shift for shift in process.shifts if shift.source == shift.target == phase]
    if not any(shift.step > 0 for shift in own):
        return None
    function = characteristic(process, phase, x)
    field, (ratio, _) = field_for(function, x, budget=BUDGET)
    bottom = field.expanded(ratio.bottom)
    parts = [reduced(field.expanded(part) / bottom) for part in field.coefficients(ratio.top, x)]
    match [] if x in nodes(*parts) else parts, is_zero(add(*parts)):
        case [c, b], _:
            return reduced(-c / b)
        case [c, _, a], True:
            return reduced(c / a)
        case [c, b, a], False:
            b = reduced(-b)
            return (b - (b**2 - 4 * a * c) ** Fraction(1, 2)) / (2 * a)
        case [c, _, b, a], True:  # It is (x - 1) (a x^2 + (a + b) x - c).
            return (((a + b) ** 2 + 4 * a * c) ** Fraction(1, 2) - a - b) / (2 * a)
    return RealRoot(function, x, ZERO, ONE)


class _Solver:
    """Values are rational in the ratios, whose equations each eliminate a transform or a rate."""

    def __init__(self, process: LevelProcess, taken: Collection[str]):
        self.given = self.process = process
        self.order = ordered_phases(process)
        self.modes: list[Mode] = []
        self.shorthands: list[Shorthand] = []
        self._eliminated: list[dict[Expr, Expr]] = []
        x = free_variable("x y u", taken)
        ratios = {p: r for p in self.order if (r := _ratio(process, p, x)) is not None}
        roots = [p for p, r in ratios.items() if isinstance(r, RealRoot) or _has_radical(r)]
        for phase, ratio in ratios.items():
            if phase in roots:
                letters = "sigma omega xi" if process.clock(process.high(phase)) else "r q xi"
                index = str(roots.index(phase) + 1) * (len(roots) > 1)
                self.shorthands.append(Shorthand(letters, index, ratio))
                ratio = self.shorthands[-1].symbol
                self._eliminate(phase, ratio)
            self.modes.append(Mode(phase, ratio, characteristic(process, phase, x), x))
        if not self.modes:
            raise refusal("no phase can rise without end")
        self.profiles = [self._spread(mode) for mode in self.modes]

    def plain(self, value: Expr) -> Expr:
        value = reduced(value, BUDGET, tidy=False)
        for step in self._eliminated:
            value = reduced(substitute(value, step), BUDGET, tidy=False)
        return value

    def _eliminate(self, phase: Phase, ratio: Expr) -> None:
        """Solve the equation of a root for its transform, or for the rate that is used least."""
        equation = self.plain(characteristic(self.process, phase, ratio))
        field, (value,) = field_for(equation, budget=BUDGET)
        weights = [shift.weight for shift in self.process.shifts]
        choices: list[tuple[int, int, int, dict[Expr, Expr]]] = []
        for atom in field.variables:
            parts = field.coefficients(value.top, atom)
            uses = sum(atom in nodes(weight) for weight in weights)
            is_transform = isinstance(atom, Integral) and ratio in nodes(atom)
            if len(parts) == 2 and (is_transform or uses):
                solved = -field.expanded(parts[0]) / field.expanded(parts[1])
                choices.append((uses, size(solved), len(choices), {atom: solved}))
        if choices:
            self._eliminated.append(min(choices)[-1])
        else:
            self.process = _with_rises_scaled(self.process, phase)
            self._eliminate(phase, ratio)

    def _spread(self, mode: Mode) -> dict[Phase, Profile]:
        """The profile of each phase at a level, where the own unknown of the mode's phase is 1."""
        process, r = self.process, mode.ratio
        found = {mode.phase: _unit(process, mode.phase, r)}
        for phase in self.order[self.order.index(mode.phase) + 1 :]:
            clock, aged, inflow = process.clock(process.high(phase)), Profile(), add()
            entering = [s for s in process.shifts if s.target == phase]
            for s in entering:
                if s.source in found and is_aging(process, s):
                    _add_to(aged, found[s.source], s.weight * r**-s.step, decay(process, phase, r))
            for s in entering:
                if not is_aging(process, s):
                    source = aged if s.source == phase else found.get(s.source, {})
                    flow = _value(source, process.clock(process.high(s.source)), _kind_of(s))
                    inflow += s.weight * r**-s.step * flow
            own = -r * self.plain(inflow) / self.plain(characteristic(process, phase, r))
            _add_to(aged, _unit(process, phase, r), reduced(own, BUDGET))
            found[phase] = aged if clock or own != ZERO else {}
        return found

    def solution(self) -> GeometricSolution:
        process = self.process
        levels = [m.target.level or 0 for moves in process.low.values() for m in moves]
        regular = max([process.top, *levels]) + process.deepest_fall
        lowest = min(s.level for s in process.states_up_to(process.top) if s.level is not None)
        for start in range(lowest, regular + len(self.order) + 1):
            boundary = _Boundary(self, TailProcess.of(process, start), max(regular, start) + 1)
            if boundary.fits() and (found := boundary.solved()) is not None:
                return replace(found, process=TailProcess.of(self.given, start))
        raise refusal("no sum of geometric sequences solves the equations of the low levels")


def _has_radical(value: Expr) -> bool:
    return any(isinstance(node, Pow) for node in nodes(value))


def _with_rises_scaled(process: LevelProcess, phase: Phase) -> LevelProcess:
    """Where a phase's rates are numbers, its rises get a factor, which is 1, to eliminate."""
    factor = Sym(f"factor of {phase}")

    def scaled(move: Move) -> Move:
        is_rise = move.source.phase == phase and (move.target.level or 0) > (move.source.level or 0)
        return move._replace(weight=factor * move.weight) if is_rise else move

    return replace(
        process,
        low={state: list(map(scaled, moves)) for state, moves in process.low.items()},
        shifts=[shift._replace(weight=scaled(shift.at(0)).weight) for shift in process.shifts],
    )


class _Boundary:
    """The equations up to the level `last`, if the sequences begin at the level process.start."""

    def __init__(self, solver: _Solver, process: TailProcess, last: int):
        self.solver, self.process = solver, process
        self.states = process.states_up_to(last)
        self.weights = [Sym(f"weight {i}") for i in range(len(solver.modes))]
        self.entering: dict[State, list[Move]] = {}
        for state in process.states_up_to(last + process.deepest_fall):
            for move in process.moves(state):
                self.entering.setdefault(move.target, []).append(move)
        self._profiles: dict[State, Profile | None] = {}

    def fits(self) -> bool:
        """Whether every state from the start on has the equation in the age of a high level."""
        process = self.process
        for phase in process.phases:
            for level in range(process.start, (self.states[-1].level or 0) + 1):
                state, high = State(phase, level), process.high(phase)
                if not process.moves(state) or process.clock(state) != process.clock(high):
                    return False
                gaps: dict[State, Expr] = {}
                for move in filter(process.keeps_age, self.entering.get(state, ())):
                    gaps[move.source] = add(gaps.get(move.source, 0), move.weight)
                for s in process.shifts:
                    if s.target == phase and is_aging(process, s):
                        source = State(s.source, level - s.step)
                        gaps[source] = add(gaps.get(source, 0), -s.weight)
                rate = process.rate_out(state) - process.rate_out(high)
                if process.clock(state) and not all(map(is_zero, [rate, *gaps.values()])):
                    return False
        return True

    def profile(self, state: State) -> Profile:
        process, found = self.process, Profile()
        if process.is_summed(state):
            above = (state.level or 0) - process.start
            for mode, own, c in zip(
                self.solver.modes, self.solver.profiles, self.weights, strict=True
            ):
                _add_to(found, own.get(state.phase, {}), c * mode.ratio**above)
            return found
        if not process.clock(state):
            return {(): own_unknown(process, state)}
        if state not in self._profiles:
            self._profiles[state] = None
            aging = list(filter(process.keeps_age, self.entering.get(state, ())))
            rate = process.rate_out(state) - add(*(m.weight for m in aging if m.source == state))
            found[(rate,)] = own_unknown(process, state)
            for move in aging:
                if move.source != state:
                    _add_to(found, self.profile(move.source), move.weight, rate)
            self._profiles[state] = found
        if (known := self._profiles[state]) is None:
            raise refusal(f"a state can return while {process.clock(state)} runs on")
        return known

    def value(self, kind: Kind, state: State) -> Expr:
        return self.solver.plain(_value(self.profile(state), self.process.clock(state), kind))

    def _balances(self) -> Iterator[Expr]:
        process = self.process
        for state in self.states:
            fresh = [m for m in self.entering.get(state, ()) if not process.keeps_age(m)]
            inflow = add(*(m.weight * self.value(_kind_of(m), m.source) for m in fresh))
            out = self.value(own_unknown(process, state).kind, state)
            rate = ONE if process.clock(state) else process.rate_out(state)
            yield self.solver.plain(rate * out - inflow)

    def solved(self) -> GeometricSolution | None:
        process, solver = self.process, self.solver
        apart = [state for state in self.states if not process.is_summed(state)]
        low = {Unknown(kind, state): self.value(kind, state) for state in apart for kind in Kind}
        tails = {
            Unknown(kind, phase): self._tail(kind, phase)
            for phase in process.phases
            for kind in Kind
        }
        total = add(
            *(value for unknown, value in low.items() if unknown.kind == Kind.PROBABILITY),
            *(
                c / solver.plain(1 - r)
                for phase in process.phases
                for r, c in tails[Unknown(Kind.PROBABILITY, phase)].items()
            ),
        )
        unknowns = [*(own_unknown(process, state) for state in apart), *self.weights]
        try:
            found = solve_linear([*self._balances(), total - 1], unknowns, BUDGET)
        except ArithmeticError:
            return None
        if len(found) < len(unknowns):
            raise refusal("the long run depends on the start")

        def known(values: Mapping[Expr, Expr] | Mapping[Unknown, Expr]) -> Sequence[Expr]:
            return [reduced(substitute(value, found), BUDGET) for value in values.values()]

        return GeometricSolution(
            process,
            solver.modes,
            {unknown: dict(zip(own, known(own), strict=True)) for unknown, own in tails.items()},
            dict(zip(low, known(low), strict=True)),
            solver.shorthands,
        )

    def _tail(self, kind: Kind, phase: Phase) -> dict[Expr, Expr]:
        solver, tail = self.solver, dict[Expr, Expr]()
        clock = self.process.clock(self.process.high(phase))
        for mode, own, c in zip(solver.modes, solver.profiles, self.weights, strict=True):
            if (value := solver.plain(_value(own.get(phase, {}), clock, kind))) != ZERO:
                ratio = solver.plain(mode.ratio)
                tail[ratio] = add(tail.get(ratio, 0), c * value)
        return tail


def geometric_solution(process: LevelProcess, taken: Collection[str]) -> GeometricSolution:
    """The long run of a stable process. `taken` has the names that the model uses."""
    return _Solver(process, taken).solution()
