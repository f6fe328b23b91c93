"""The closed forms of a model's measures: the one record that feeds every output."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import assert_never

from derive.algebra.identity import shortest
from derive.algebra.specializing import specialize_all
from derive.errors import NotApplicableError, UndefinedError
from derive.language.models.questions import default_questions, read_question, warn_of_numbers_only
from derive.laws import exponential_rate, simplest
from derive.laws.declared import all_resolved
from derive.methods.components.solver import ComponentSolver
from derive.methods.components.ties import tying_laws
from derive.methods.guard import FormulaGuard
from derive.methods.limits.long_run import UNRESOLVED, long_run, sign_of_number
from derive.methods.limits.periodicity import must_settle, pacing_laws
from derive.methods.limits.tail_provisos import TailProviso, tail_proviso
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.calendar_rates import NO_FORMULAS
from derive.methods.preparation.planning import Planner, is_timed
from derive.methods.preparation.whole_laws import require_step_laws
from derive.methods.techniques.lumping import Lumping
from derive.methods.techniques.moments import moment, variance
from derive.methods.techniques.phases import Phases
from derive.methods.techniques.printed_solver import convergence, solver_for
from derive.methods.techniques.solver import Block, Limit, Solver
from derive.methods.techniques.transients import decay, deviation
from derive.model.expression import INFINITY, Add, Expr, Mul, Named, Num, Term, looks_negative
from derive.model.operators import (
    Accumulated,
    AtTime,
    Average,
    Decay,
    Deviation,
    Laplace,
    Moment,
    SolverQuestion,
    Variance,
)
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.systems import Components
from derive.model.traversal import inline, rewrite

# A document works through every state of a chain of up to this many, so it is not lumped.
MOST_WORKED_STATES = 60


@dataclass(frozen=True)
class Result:
    """A measure in the long run behaves as `value` t^`growth`; with no growth, that is its limit.

    It holds where each of `conditions` and every denominator is positive, and the means are finite.
    `pivots` has all that was divided by on the way, even where it has since cancelled.
    With `pacing`, it also needs a system that fixed times for those laws do not make periodic.
    `tails` is what it assumes of laws whose moments need not appear in it.
    """

    value: Expr
    growth: int
    conditions: tuple[Expr, ...]
    blocks: tuple[Block, ...]
    pivots: tuple[Expr, ...]
    pacing: tuple[str, ...]
    tails: TailProviso | None = None


def pick_measures(
    model: ModelRecord, names: Iterable[str] | None, with_parts: bool = False
) -> list[Measure]:
    """The measures with these names or texts, or all; `with_parts`, each after those it is stated in."""
    picked: dict[str, Measure] = {}
    if not names:
        warn_of_numbers_only(model)
    for name in names or default_questions(model):
        measure = read_question(model, name)
        if with_parts:
            picked |= {part: model.measures[part] for part in measure.parts}
        picked[measure.name] = measure
    return list(picked.values())


@contextmanager
def about(measure: Measure) -> Iterator[None]:
    """Say in a refusal which measure it concerns."""
    try:
        yield
    except NotApplicableError as error:
        if error.location is None:
            error.cause, error.location = f"{measure.name}: {error.cause}", measure.location
        raise
    except ZeroDivisionError:
        raise UndefinedError(f"{measure.name} divides by zero", measure.location) from None


class Derivation:
    """Results are worked out when first asked for, and share their steps.

    With `laws`, they are for those laws in place of general ones. A Markov chain of more than
    `lump_above` states is lumped before it is solved, and where clocks overlap, the phases of some
    of the `laws` are written out. Each result must pass the `guard`, as must any
    other form of it that is output. For `subtracts`, see `ComponentSolver`.
    """

    def __init__(
        self,
        model: ModelRecord,
        method: str | None = None,
        laws: Mapping[str, Distribution] | None = None,
        lump_above: int = MOST_WORKED_STATES,
        guard: FormulaGuard | None = None,
        subtracts: bool = True,
    ):
        model.require_states()
        if model.follows_calendar:
            raise NO_FORMULAS.error()
        self.guard = guard or FormulaGuard()
        chosen = all_resolved(model.with_members({**model.stated_laws, **(laws or {})}))
        self.laws = {n: simplest(law) for n, law in chosen.items() if n not in model.indexed_laws}
        if model.is_discrete and model.system.unknowns:
            require_step_laws(model.system.as_renewal(), self.laws)
        rates = {
            name: rate
            for name, law in self.laws.items()
            if (rate := exponential_rate(law)) is not None
        }
        if isinstance(model.system, Components):
            model = replace(model, system=model.system.with_rates(rates))
        elif rates and model.system.transitions:
            model = replace(model, system=model.system.as_diagram().with_rates(rates))
        self.model, self.planner = model, Planner(model)
        self.solver = (
            ComponentSolver(model.with_stated(self.laws), method, subtracts)
            if isinstance(model.system, Components)
            else solver_for(model, method)
        )
        self.lumping = Lumping(model, self.solver, lump_above)
        self.phases = Phases(model, self.laws, method)
        self.method, self._lump_above, self._subtracts = method, lump_above, subtracts
        self._results: dict[Expr, Result] = {}
        self._specialized: dict[Expr, Expr] = {}

    @cached_property
    def special(self) -> Derivation:
        """The derivation for the model's default laws."""
        laws = self.model.declared_defaults
        return Derivation(
            self.model, self.method, laws, self._lump_above, self.guard, self._subtracts
        )

    @cached_property
    def for_floats(self) -> Derivation:
        """The same derivation, in the forms that lose the fewest digits in floating point."""
        if not isinstance(self.solver, ComponentSolver) or not self._subtracts:
            return self
        return Derivation(self.model, self.method, self.laws, self._lump_above, self.guard, False)

    def solver_of(self, term: Term) -> tuple[Solver, Term]:
        """A solver, and the term as that solver knows it."""
        return self.phases.solver_of(term, self.solver, self._lump_above) or self.lumping(term)

    def limit(self, expression: Expr) -> Result:
        """The long-run behaviour of a measure's expression."""
        if expression not in self._results:
            plan = long_run(self.model, self.planner.plan(expression))
            pacing, tails = self.pacing(expression), self.tails(expression)
            value, limits = self._resolved_limit(plan.value)
            blocks = tuple(
                {id(block): block for limit in limits for block in limit.blocks}.values()
            )
            pivots = [pivot for block in blocks for pivot in block.solution.pivots]
            pivots += [block.solution.outflow for block in blocks if block.kind == "transient"]
            pivots += [pivot for limit in limits for pivot in limit.pivots]
            conditions = self._variable(
                [*self.assumed(expression), *(c for limit in limits for c in limit.conditions)]
            )
            (value,) = self.specialized([value])
            self.guard.limit(expression, value, self.laws, conditions)
            self._results[expression] = Result(
                value, plan.growth, conditions, blocks, self._variable(pivots), pacing, tails
            )
        return self._results[expression]

    def _resolved_limit(self, planned: Expr) -> tuple[Expr, list[Limit]]:
        try:
            return self.resolve(planned)
        except ZeroDivisionError:
            if not isinstance(self.model.system, Components):
                raise
            # A system has measures by default, so one that is undefined is no fault of its file.
            raise NotApplicableError(
                "it divides by zero, as mean up and down times do if the system ends up or down for good"
            ) from None

    def confirm(self, expression: Expr, formula: Expr) -> Expr:
        """Another form of `limit(expression)`, once it has passed the guard."""
        self.guard.limit(expression, formula, self.laws, self.limit(expression).conditions)
        return formula

    def assumed(self, expression: Expr) -> tuple[Expr, ...]:
        """What must be positive for a limit to have the form that it has, such as r in exp(-r t)."""
        plan = long_run(self.model, self.planner.plan(expression))
        assumed = [shortest(self.resolve(condition)[0]) for condition in plan.conditions]
        if any(
            looks_negative(c) or sign_of_number(c) in (-1, 0) for c in self.specialized(assumed)
        ):
            raise NotApplicableError(UNRESOLVED)
        for solver, term in map(self.solver_of, plan.fading):
            assumed += solver.average(term).conditions
        if is_as_printed(self.model):
            assumed += [
                c for limit in self.resolve(plan.value)[1] for c in convergence(self.model, limit)
            ]
            if any(sign_of_number(inline(c)) in (-1, 0) for c in self.specialized(assumed)):
                raise NotApplicableError("as printed it does not settle, so it has no limit")
        return self._variable(assumed)

    def pacing(self, expression: Expr) -> tuple[str, ...]:
        """The general laws that, as fixed times, could make the system periodic; see `pacing_laws`."""
        model, planned = self.model, self.planner.plan(expression)
        if self.phases.overlap(frozenset()) and must_settle(model, planned):
            written = self.phases.needed()
            assert written is not None
            model, planned = written.model, written.translated(planned)
        found = *pacing_laws(model, planned, self.laws), *tying_laws(model, planned, self.laws)
        return tuple(dict.fromkeys(found))

    def tails(self, expression: Expr) -> TailProviso | None:
        return tail_proviso(self.model, self.planner.plan(expression), self.laws)

    def result(self, measure: Measure) -> Result:
        with about(measure):
            return self.limit(measure.expression)

    def is_limit_of(self, measure: Measure, value: Expr) -> bool:
        try:
            return self.limit(measure.expression).value == value
        except NotApplicableError:
            return False

    def transform(self, expression: Expr) -> Result:
        """The Laplace transform of a measure's expression."""
        if not is_timed(expression):
            raise NotApplicableError("it is not a function of t, so it has no Laplace transform")
        return self.limit(Laplace(expression))

    def resolve(self, planned: Expr) -> tuple[Expr, list[Limit]]:
        """A planned expression with the solver's answer in the place of each question."""
        limits: list[Limit] = []

        def visit(node: Expr) -> Expr:
            if isinstance(node, AtTime):
                raise NotApplicableError(
                    "a value at a given time has no formula here; derive eval gives the number, "
                    "and derive show --time the function of t"
                )
            if isinstance(node, SolverQuestion) and isinstance(node.argument, Term):
                limits.append(self._answer(node, node.argument))
                return limits[-1].value
            if isinstance(node, Named):
                return node.redefine(visit(node.definition))
            return (
                node.rebuild([visit(child) for child in node.children]) if node.children else node
            )

        value = visit(planned)
        if value != INFINITY and any(limit.value == INFINITY for limit in limits):
            value = _with_infinity(value)
        return value, limits

    def _answer(self, question: SolverQuestion, term: Term) -> Limit:
        solver, lumped = self.solver_of(term)
        match question:
            case Average():
                return solver.average(lumped)
            case Accumulated(_, discount):
                return solver.accumulated(lumped, discount)
            case Laplace():
                return solver.transform(lumped)
            case Moment(_, discount, power):
                return moment(solver, lumped, discount, power)
            case Variance():
                return variance(solver, lumped, self.model.is_discrete)
            case Deviation():
                return deviation(solver, lumped)
            case Decay():
                return decay(self.model, term)
            case _:
                assert_never(question)

    def _variable(self, values: Iterable[Expr]) -> tuple[Expr, ...]:
        """The distinct values at this derivation's laws, without those that are plain numbers."""
        distinct = dict.fromkeys(self.specialized(list(values)))
        return tuple(value for value in distinct if not isinstance(value, Num))

    def specialized(self, values: list[Expr]) -> list[Expr]:
        """The values at this derivation's laws."""
        return specialize_all(values, self.laws, self._specialized) if self.laws else values


def _with_infinity(value: Expr) -> Expr:
    """inf where a finite amount is added to it, and 0 where it divides; anything else is refused."""

    def rule(node: Expr) -> Expr | None:
        if isinstance(node, Named):
            return node.definition if node.definition == INFINITY else None
        if INFINITY not in node.children:
            return None
        if isinstance(node, Mul) and (INFINITY, -1) in node.powers:
            return Num(0)
        if isinstance(node, Add) or (
            isinstance(node, Mul) and len(node.powers) == 1 and node.coefficient > 0
        ):
            return INFINITY
        raise NotApplicableError(
            "it computes with an infinite mean time, and the result is not resolved"
        )

    return rewrite(value, rule)
