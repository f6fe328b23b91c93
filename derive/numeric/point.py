"""A model at one setting, in floating point: the value of any planned expression."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, assert_never

import numpy as np

from derive.errors import DeriveError, Location, NotApplicableError
from derive.laws import family_of
from derive.methods.limits.long_run import Question, solved_parts
from derive.methods.preparation.as_printed import remainder_of
from derive.methods.preparation.refusals import overlap_refusal
from derive.methods.preparation.solver_inputs import (
    RenewalTables,
    forcing_key,
    renewal_tables,
    requirements,
    solved_apart,
    step_arguments,
    system_expressions,
    terms_in,
)
from derive.methods.preparation.step_rows import implied_stays
from derive.model.expression import (
    Add,
    AnyTerm,
    Call,
    Complement,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Frequency,
    Importance,
    Infinity,
    Integral,
    Mul,
    Num,
    Probability,
    Rational,
    Sym,
    T,
    Term,
    Unknown,
    mul,
)
from derive.model.functions import functions_in
from derive.model.generating_functions import Pgf, PgfDifference, knots_of
from derive.model.law_members import DeclaredLaw
from derive.model.operators import (
    Accumulated,
    Average,
    Converges,
    Decay,
    Definite,
    Deviation,
    Iterated,
    Laplace,
    LawFunction,
    Mass,
    Moment,
    Sum,
    Variance,
)
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import Components, Piece
from derive.model.traversal import Evaluator, laws_in, nodes, symbols
from derive.model.zeros import OverZeros, RealRoot
from derive.numeric.exact import Exact
from derive.numeric.setting import Setting
from derive.runtime.core import arrays
from derive.runtime.core.arrays import Values
from derive.runtime.core.errors import DomainError, UnresolvedLimitError
from derive.runtime.core.periods import Move, OverlapError, find_periods
from derive.runtime.distributions import discrete, laws
from derive.runtime.distributions.integrals import point_integral
from derive.runtime.distributions.law_values import integral_between, law_value
from derive.runtime.distributions.scipy_laws import as_law
from derive.runtime.distributions.whole_laws import law_mass, law_pgf
from derive.runtime.systems.equations import Equations, KernelPiece, RenewalRow
from derive.runtime.systems.process import Process
from derive.runtime.systems.unbalanced import UnbalancedProcess
from derive.runtime.transforms.long_run import (
    decay_per_step,
    decay_rate,
    deviation_of,
    has_deviation,
    sign_of_sum,
)
from derive.runtime.transforms.moments import time_moment, time_variance
from derive.runtime.transforms.period_transforms import period_transforms
from derive.runtime.transforms.quantities import Quantity, accumulated, average

if TYPE_CHECKING:
    from derive.runtime.calendar.rates import CalendarRate
    from derive.runtime.components.system import ComponentSystem

NumericalSystem: TypeAlias = "Process | Equations | ComponentSystem"
_CANCELLED = 1e-6  # A sum that is this small beside a term of its own has lost digits.
_SMALL = 1e-2  # Below this, 1 - exp(-x) has lost two.
_CHECKS = {
    "rate": arrays.require_rate,
    "probability": arrays.require_probability,
    "one": arrays.require_one,
}


def _digamma(x: Values) -> Values:
    from scipy import special

    return special.digamma(x)


FUNCTIONS = functions_in(
    np,
    Pow=np.power,
    gamma=laws.gamma_function,
    digamma=_digamma,
    Min=discrete.least_of,
    Max=discrete.greatest_of,
    factorial=discrete.factorial_of,
    binomial=discrete.binomial_of,
)
FUNCTIONS[Infinity] = lambda: np.float64(math.inf)


@contextmanager
def domain(
    model: ModelRecord, prefix: str = "", location: Location | None = None
) -> Iterator[None]:
    """Turn the runtime's faults into errors for the user."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OverlapError as error:
        raise overlap_refusal(error, model.system.as_diagram()) from None
    except UnresolvedLimitError as error:
        raise NotApplicableError(str(error), location) from None
    except DomainError as error:
        raise DeriveError(f"{prefix}{error}", location) from None
    except (ZeroDivisionError, OverflowError):
        cause = f"{prefix}these values make the model divide by zero or overflow"
        raise DeriveError(
            cause,
            location,
            "A cycle of states may take no time at all, or a weight such as 2^n be too large.",
        ) from None


def iterated(node: Iterated, evaluator: Evaluator[Values]) -> Values:
    """A sum or a product whose limits are not known until the parameters are."""
    over = discrete.sum_over if isinstance(node, Sum) else discrete.product_over
    return over(evaluator.as_function(node.body, node.index), *map(evaluator, node.args[2:]))


def law_function_value(node: LawFunction, law: laws.Law, evaluator: Evaluator[Values]) -> Values:
    if isinstance(node, Pgf | PgfDifference):
        factor, knots = knots_of(node)
        return factor * law_pgf(law, *map(evaluator, knots))
    if isinstance(node, Mass):
        return law_mass(law, evaluator(node.argument))
    return law_value(law, node.kind, evaluator(node.argument))


class SystemDescription:
    """What all the points of a sweep share: the description of the system for some terms."""

    def __init__(self, model: ModelRecord, terms: Sequence[Term]):
        model.require_states()
        self.model = model
        self.tables = (
            renewal_tables(model.system.as_renewal(), terms) if model.system.unknowns else None
        )
        values, self.laws = system_expressions(model, terms)
        self.parameters = [name for name in symbols(*values) if name != "t"]
        self.requirements = requirements(model, self.parameters)
        # The latest setting with its system, which remembers what it has solved.
        self.latest: tuple[Setting, NumericalSystem] | None = None


class Point(Evaluator[Values]):
    def __init__(self, description: SystemDescription, setting: Setting):
        super().__init__()
        self.description, self.setting, self.model = description, setting, description.model
        self._exact = Exact(setting)
        self._laws: dict[str, laws.Law] = {}
        self._quantities: dict[Term, Quantity] = {}

    def number(self, value: Rational) -> Values:
        return np.float64(value)

    def constant(self, value: Expr) -> float:
        """A rate, a probability or the argument of a law."""
        if isinstance(value, Num | Sym | Add | Mul):
            try:
                return float(self._exact.value(value))
            except LookupError:
                pass
        return float(self(value))

    def value(self, node: Expr) -> Values:
        is_new, result = node not in self.known, super().value(node)
        if is_new and isinstance(node, Add):
            result = self.known[node] = self.uncancelled(node, result, self.known)
        return result

    def uncancelled(self, node: Add, result: Values, known: Mapping[Expr, Values]) -> Values:
        """A sum of parameters that cancels, as 1 - p - q may, is taken again exactly."""
        if isinstance(result, float) and 0 < abs(result) < _CANCELLED * abs(known[node.terms[0]]):
            with suppress(LookupError):
                return np.float64(self._exact.value(node))
        if isinstance(result, float) and abs(result) < _SMALL * abs(known[node.terms[0]]):
            with suppress(LookupError):
                return self._with_expm1(node, known)
        return result

    def _with_expm1(self, node: Add, known: Mapping[Expr, Values]) -> Values:
        """Each c exp(x) with a small x is c + c expm1(x), so that 1 - exp(-x) keeps its digits.

        Raises LookupError unless there is such a term, and the others are rational.
        """
        powers = (term.powers if isinstance(term, Mul) else ((term, 1),) for term in node.terms)
        growths = [[(base, n) for base, n in own if isinstance(base, Exp)] for own in powers]
        exponents = [sum(n * known[base.argument] for base, n in own) for own in growths]
        if not any(growths) or not all(np.ndim(x) == 0 and abs(x) < 1 for x in exponents):
            raise LookupError
        sizes = [
            self._exact.value(mul(term, *(base**-n for base, n in own)))
            for term, own in zip(node.terms, growths, strict=True)
        ]
        changes = (float(c) * math.expm1(x) for c, x in zip(sizes, exponents, strict=True))
        return np.float64(math.fsum([float(sum(sizes)), *changes]))

    def law(self, name: str) -> laws.Law:
        if name not in self._laws:
            given = self.setting.law(name)
            label = f"{name} = {given}" if isinstance(given, Distribution) else name
            with domain(self.model, f"the law {label}: "):
                if isinstance(given, Distribution):
                    given = family_of(given).numeric(self._law_argument)
                self._laws[name] = as_law(given).simplest()
        return self._laws[name]

    def _law_argument(self, value: Expr) -> Values:
        return self.law(value.name) if isinstance(value, DeclaredLaw) else self.constant(value)

    def factors(self, factors: Sequence[Factor]) -> list[list[laws.Law]]:
        return [
            [self.law(f.name) for f in factors if f.kind == kind]
            for kind in (FactorKind.DENSITY, FactorKind.SURVIVAL, FactorKind.CDF)
        ]

    def check(self) -> None:
        """Refuse a setting at which the model describes no process."""
        for kind, what, value, location in self.description.requirements:
            with domain(self.model, location=location):
                _CHECKS[kind](what, self.constant(value))
        for name in self.description.laws:
            self.law(name)

    @cached_property
    def moves(self) -> list[Move]:
        transitions = self.model.system.transitions
        timed = self.model.system.as_diagram().timed_rates if self.model.follows_calendar else ()
        rates = {rate: self.calendar_rate(rate) for rate in timed}
        return [m.as_move(rates.get(m.weight) or self.constant(m.weight)) for m in transitions]

    def calendar_rate(self, rate: Expr) -> CalendarRate:
        from derive.methods.preparation.calendar_rates import frequencies_in, parts_and_waves
        from derive.runtime.calendar.rates import CalendarRate

        parts, waves = (list(map(self._of_time, own)) for own in parts_and_waves(rate))
        used = list(map(self.law, laws_in(rate)))
        frequencies = list(map(self.constant, frequencies_in(rate)))
        return CalendarRate(repr(rate), self._of_time(rate), parts, used, waves, frequencies)

    def _of_time(self, value: Expr) -> laws.Function:
        inner = copy.copy(self)
        fixed = {node for node in nodes(value) if T not in nodes(node)}

        def function(times: Values) -> Values:
            inner.known = {node: x for node, x in inner.known.items() if node in fixed}
            inner.known[T] = times
            return inner(value)

        return function

    @cached_property
    def system(self) -> NumericalSystem:
        latest, own = self.description.latest, self.setting
        if latest is None or latest[0].values != own.values or latest[0].laws is not own.laws:
            latest = self.description.latest = own, self._new_system()
        return latest[1]

    @property
    def components(self) -> ComponentSystem:
        """The system of a model of components."""
        assert not isinstance(self.system, Process | Equations)
        return self.system

    def _new_system(self) -> NumericalSystem:
        self.check()
        tables = self.description.tables
        if isinstance(self.model.system, Components):
            from derive.numeric.component_systems import component_system

            apart = {
                name: list(map(Point(SystemDescription(part, terms), self.setting).quantity, terms))
                for name, (part, terms) in solved_apart(self.model).items()
            }
            used = {name: self.law(name) for name in self.description.laws}
            return component_system(self.model.system, self.constant, used, apart)
        if tables is None:
            given = self.model.system.as_diagram().start
            start = {state: self.constant(p) for state, p in given.items()}
            clocks = {name: self.law(name) for name in self.description.laws}
            if remainder := remainder_of(self.model):
                return UnbalancedProcess(self.moves, start, clocks, remainder)
            if self.model.is_discrete:
                from derive.runtime.systems.step_process import StepProcess

                stays = implied_stays(self.model.system.as_diagram())
                exact = {state: self.constant(stay) for state, stay in stays.items()}
                return StepProcess(self.moves, start, clocks, exact)
            if self.model.follows_calendar:
                from derive.runtime.calendar.calendar_process import CalendarProcess

                return CalendarProcess(self.moves, start, clocks)
            return Process(self.moves, start, clocks)
        if self.model.is_discrete:
            return self._step_equations(tables)
        functions = {
            name: [
                KernelPiece(self.constant(c), list(map(self.constant, rates)), *self.factors(f))
                for c, rates, f in pieces
            ]
            for name, pieces in tables.functions.items()
        }
        return Equations(
            functions,
            {name: RenewalRow(*row) for name, row in tables.rows.items()},
            tables.forcings,
        )

    def _step_equations(self, tables: RenewalTables) -> Equations:
        from derive.runtime.systems.step_equations import StepEquations, StepPiece

        def numeric(piece: Piece) -> StepPiece:
            rates, ratios = (list(map(self.constant, own)) for own in step_arguments(piece))
            made = StepPiece(self.constant(piece.coefficient), rates, ratios)
            for name, kind, _ in piece.factors:
                made = made._replace(law=self.law(name), kind=kind)
            return made

        functions = {name: list(map(numeric, pieces)) for name, pieces in tables.functions.items()}
        rows = {name: RenewalRow(*row) for name, row in tables.rows.items()}
        return StepEquations(functions, rows, tables.forcings)

    def approximation_error(self) -> float:
        """The relative error of the solved values so far, if overlapping clocks leave one."""
        system = vars(self).get("system")
        is_solved = isinstance(system, Process) or isinstance(self.model.system, Components)
        return system.approximation_error() if system and is_solved else 0.0

    def quantity(self, term: Term) -> Quantity:
        term = term.with_order(0)
        if term not in self._quantities:
            self._quantities[term] = self._new_quantity(term.variant)
        return self._quantities[term]

    def _new_quantity(self, term: AnyTerm) -> Quantity:
        system = self.system
        match term:
            case Unknown() | Complement():
                assert isinstance(system, Equations)
                return system.unknown(term.unknown, forcing_key(term))
            case Frequency():
                assert not isinstance(system, Equations)
                return system.frequency(*term.transitions)
            case Probability():
                assert not isinstance(system, Equations)
                return system.probability(*term.states, absorbing=term.absorbing)
            case Importance():
                return self.components.importance(term.spelling, term.component)
        assert_never(term)

    def atom(self, node: Expr) -> Values:
        match node:
            case Sym(name=name):
                return np.float64(self.setting.value(name))
            case Integral():
                return np.float64(self._integral(node))
            case Average(args=(Term() as term,)):
                return np.float64(average(self.quantity(term)))
            case Accumulated(args=(Term() as term, discount)):
                return np.float64(
                    accumulated(self.quantity(term), self.constant(discount), term.order)
                )
            case Moment(Term() as term, discount, power):
                rate = self.constant(discount)
                return np.float64(time_moment(self.quantity(term), power, rate, term.order))
            case Variance(Term() as term):
                return np.float64(time_variance(self.quantity(term), self.model.is_discrete))
            case LawFunction():
                return law_function_value(node, self.law(node.law), self)
            case Iterated():
                return iterated(node, self)
            case RealRoot():
                from derive.numeric.zero_values import float_root

                return float_root(node, self)
            case OverZeros():
                from derive.numeric.zero_values import float_over_zeros

                return float_over_zeros(node, self)
            case Definite():
                return self.between(node, self(node.low), self(node.high))
            case Deviation(args=(Term() as term,)):
                return np.float64(deviation_of(self.quantity(term)))
            case Converges(args=(Term() as term,)):
                return np.float64(has_deviation(self.quantity(term)))
            case Decay(args=(Term() as term,)):
                process, marked = self.system, list(map(str, term.targets))
                if not isinstance(process, Process):
                    raise NotApplicableError("its limit needs a rate of decay, and so a diagram")
                rate = decay_rate(process.moves, process.start, marked, term.absorbing)
                return np.float64(decay_per_step(rate) if self.model.is_discrete else rate)
            case Laplace(args=(Term() as term,)):
                return np.float64(
                    accumulated(self.quantity(term), float(self(Sym("s"))), term.order)
                )
            case Call() if type(node) in FUNCTIONS:
                return FUNCTIONS[type(node)](*map(self, node.args))
        raise NotApplicableError(f"{node!r} has no numerical value")

    def between(self, node: Definite, low: Values, high: Values) -> Values:
        """A definite integral, with these values for its limits."""
        fixed = [n for n in nodes(node.integrand) if node.variable not in nodes(n)]
        inner = copy.copy(self)

        def integrand(x: Values) -> Values:
            inner.known = {n: inner.known[n] for n in fixed if n in inner.known}
            inner.known[node.variable] = x
            return inner(node.integrand)

        return integral_between(integrand, low, high, list(map(self.law, laws_in(node.integrand))))

    def sign(self, question: Question) -> int:
        """The sign on which the form of a limit turns."""
        if not terms_in(question.value):
            return sign_of_sum(self.constant(question.value))
        return sign_of_sum(*map(self, solved_parts(question.value)), vanishes=question.vanishes)

    def _integral(self, node: Integral) -> float:
        rates = [self.constant(rate) for rate in node.rates]
        factor = node.factors[0]
        if factor.entry and len(rates) == 1:
            absorbing, origin, state, clock = factor.entry
            period = find_periods(self.moves, [origin], absorbing)[origin]
            clocks = {name: self.law(name) for name in period.clocks[origin]}
            return float(period_transforms(period, clocks, np.float64(rates[0]))[state, clock])
        if factor.kind == FactorKind.SYMBOLIC:
            raise NotApplicableError(
                f"{factor.name} is left symbolic, so {node!r} has no numerical value"
            )
        if min(rates) < 0:
            raise DomainError(f"a transform is taken at {min(rates):g}, which is negative")
        density, survival, cdf = self.factors(node.factors)
        return float(point_integral(rates, density, survival, cdf, np.float64(0)))
