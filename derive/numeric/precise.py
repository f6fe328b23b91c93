"""Measures to any number of digits.

This solves the symbolic network with mpmath numbers, where the floating-point solver works from
the process itself. Limits are taken as there, at an s that is all but 0.
"""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import mpmath as mp
import numpy as np

from derive.algebra.specializing import pgf_derivative, specialize
from derive.errors import NotApplicableError
from derive.laws import family_of, simplest
from derive.laws.family import ManyDigits, MpNumber
from derive.laws.registry import family_class
from derive.laws.whole import require_whole
from derive.methods.derivation import Derivation
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.calendar_rates import NO_DIGITS
from derive.methods.preparation.discounting import discounted_parts
from derive.methods.preparation.phase_models import PhaseModel
from derive.methods.preparation.substitution import Substitution
from derive.methods.techniques.interrupted import Interrupted
from derive.methods.techniques.phases import OverlappingClocksError
from derive.model.expression import (
    Add,
    Call,
    Expr,
    FactorKind,
    Infinity,
    Integral,
    Num,
    Rational,
    S,
    Sym,
    Term,
    integral,
)
from derive.model.functions import functions_in
from derive.model.generating_functions import Pgf, PgfDifference, knots_of
from derive.model.operators import (
    Accumulated,
    AtTime,
    Average,
    Bound,
    Decay,
    Definite,
    Deviation,
    Iterated,
    Laplace,
    LawFunction,
    Log,
    Mass,
    Moment,
    Total,
    Variance,
)
from derive.model.records import Distribution
from derive.model.systems import Components
from derive.model.traversal import Evaluator, laws_in, nodes, substitute, without_dependents
from derive.model.zeros import OverZeros, RealRoot, ZeroOf
from derive.numeric import precise_integrals
from derive.numeric.exact import dependent_value
from derive.numeric.point import Point, SystemDescription, domain
from derive.numeric.precise_components import ClosedTerms, settled_value
from derive.numeric.precise_quadrature import entry_integrand, range_marks
from derive.numeric.precise_step_equations import unknown_at_step
from derive.numeric.precise_steps import total_over_steps, value_at_step, whole_step
from derive.numeric.precise_sums import iterated_value
from derive.numeric.precise_whole_laws import precise_mass, summed_pgf
from derive.numeric.setting import Setting
from derive.numeric.zero_values import precise_over_zeros, precise_root
from derive.runtime.core.balance import solve_balance, sparse_order
from derive.runtime.core.errors import AccuracyWarning
from derive.runtime.core.periods import Move
from derive.runtime.distributions.law_values import law_landmarks
from derive.runtime.distributions.laws import Law
from derive.runtime.distributions.whole_laws import law_pgf
from derive.runtime.transforms.long_run import decay_rate

_FUNCTIONS = {Infinity: lambda: mp.inf} | functions_in(
    mp,
    Pow=mp.power,
    Min=min,
    Max=max,
    factorial=lambda n: 1 / mp.rgamma(n + 1),
    binomial=lambda n, k: mp.mpf(0) if mp.isint(k) and k < 0 else mp.binomial(n, k),
)
_GUARD_DIGITS = 12
# An inverse transform is good to this many digits more than were asked for.
_SPARE_DIGITS = 3
_MOST_ATTEMPTS = 3
# The closed form of a moment subtracts, so it is evaluated to this many more digits.
_MOMENT_DIGITS = 60
# The relative error within which a value in floating point confirms a closed form.
_CONFIRMED = 1e-8


class Precise:
    """A model at one setting, to the precision of mpmath's context."""

    def __init__(self, setting: Setting):
        if setting.model.follows_calendar:
            raise NO_DIGITS.error()
        self.setting = setting
        self.working = mp.mp.dps  # Quadrature is not asked for the guard digits of closed forms.
        self.floats = Point(SystemDescription(setting.model, []), setting)
        self.numbers: dict[Expr, Expr] = {
            Sym(name): Num(value) for name, value in setting.values.items()
        }
        self.laws = {
            name: self._numeric_law(law) for name, law in setting.families(setting.laws).items()
        }
        self.functions: dict[tuple[str, int], ManyDigits] = {}
        self.derivation = Derivation(setting.model, None, self.laws)
        if isinstance(technique := getattr(self.derivation.solver, "technique", None), Interrupted):
            technique.subtracts = False
        self._phases: dict[frozenset[str], tuple[PhaseModel, Precise] | None] = {}
        # Rounding in a rate such as 1 - p - q must not open a branch that is shut.
        has_components = isinstance(setting.model.system, Components)
        self.closed = ClosedTerms(setting, self.laws) if has_components else None
        weights = nodes(*(move.weight for move in setting.model.system.transitions))
        self.zeros = [x for x in weights if isinstance(x, Add) and dependent_value(x, setting) == 0]

    def law(self, name: str) -> Distribution:
        return self.laws.get(name) or self._numeric_law(self.setting.law(name))

    def _numeric_law(self, law: Distribution) -> Distribution:
        arguments = tuple(substitute(argument, self.numbers) for argument in law.arguments)
        return simplest(Distribution(law.family, arguments))

    def values(self, **variables: MpNumber) -> Values:
        return Values(self, variables)

    def _closed_value(self, form: Expr, **variables: MpNumber) -> MpNumber:
        self.working = mp.mp.dps
        return settled_value(form, lambda own: self.values(**variables)(own))

    def _in_phases(self, term: Term) -> tuple[Precise, Term] | None:
        """The model with its phases written out, and the term there, if its clocks overlap."""
        if term.absorbing not in self._phases:
            try:
                own = self.derivation.phases.all_written(term.absorbing)
            except OverlappingClocksError as error:
                error.hint = "More digits need phase-type laws of few phases. Leave out --digits."
                raise
            self._phases[term.absorbing] = (
                (own, Precise(replace(self.setting, model=own.model))) if own else None
            )
        found = self._phases[term.absorbing]
        return found and (found[1], found[0].term(term))

    def transform(self, term: Term, s: MpNumber) -> MpNumber:
        """The transform of a term, not integrated."""
        if self.closed:
            return self._closed_value(self.closed.answer(Laplace(term.with_order(0))), s=s)
        if written := self._in_phases(term):
            return written[0].transform(written[1], s)
        solver, at = self.derivation.solver, self.values(s=s)
        self.working = mp.mp.dps
        network = solver.network(term, S)
        # Where a sojourn is 1 - q(s) over s, it needs as many more digits as s has zeros.
        with mp.extradps(2 * max(0, -int(mp.log10(abs(s))))):
            losses = {i: at(network.exits[i]) + s * at(network.sojourn[i]) for i in network.flows}
        flows = {i: {j: at(flow) for j, flow in row.items()} for i, row in network.flows.items()}
        start = {node: at(p) for node, p in network.start.items()}
        solution = solve_balance(flows, losses, start, sparse_order(flows))
        return mp.fsum(
            solution[node] * at(r) for node, r in solver.technique.rewards(term, S).items()
        )

    def limit(self, term: Term, power: int) -> MpNumber:
        """The limit of s^power times the transform."""
        if self.closed:
            question = Average(term.with_order(0)) if power == 1 else Accumulated(term, Num(0))
            return self._closed_value(self.closed.answer(question))
        if is_as_printed(self.setting.model):
            return self._limit_as_printed(term, power)
        near = mp.mpf(10) ** -(mp.mp.dps + 400)
        first, second = (self.transform(term, s) * s**power for s in (near, near / 10**10))
        if abs(second) > 10 * abs(first):
            return mp.sign(second) * mp.inf
        if abs(second) <= abs(first) / 10:
            return mp.mpf(0)
        # A heavy tail can make the limit approach as slowly as a logarithm.
        if abs(second - first) > abs(second) * mp.mpf(10) ** (_GUARD_DIGITS - mp.mp.dps):
            raise NotApplicableError("a heavy tail keeps the limit from the digits asked for")
        return second

    def _floats_for(self, term: Term) -> Point:
        return Point(SystemDescription(self.setting.model, [term]), self.setting)

    def _limit_as_printed(self, term: Term, power: int) -> MpNumber:
        """Gains cancel losses near s = 0, so this takes the closed form, where the floats confirm it."""
        plain, solver = term.with_order(0), self.derivation.solver
        question = Average(plain) if power == 1 else Accumulated(term, Num(0))
        rough = float(self._floats_for(term)(question))
        if rough in (0, math.inf):
            return mp.mpf(rough)
        limit = solver.average(plain) if power == 1 else solver.accumulated(term, Num(0))
        with suppress(ZeroDivisionError):
            if math.isclose(value := self.values()(limit.value), rough, rel_tol=_CONFIRMED):
                return value
        raise NotApplicableError("as printed, the limit has no more digits at these values")

    def deviation(self, term: Term) -> MpNumber:
        """The slope of s F(s) at 0, from a difference at twice the digits."""
        if is_as_printed(self.setting.model):
            raise NotApplicableError("as printed, the constant term of a total has no more digits")
        s = mp.mpf(10) ** -(mp.mp.dps + 30)
        with mp.workdps(2 * mp.mp.dps + 60):
            near, middle, far = (self.transform(term, k * s) for k in (1, 2, 4))
            first, second = 2 * middle - near, 2 * far - middle
        # With no third moment the error falls more slowly than s, but the two still differ by a share of it.
        if (
            abs(second - first)
            > abs(first) * mp.mpf(10) ** (_GUARD_DIGITS // 2 - mp.mp.dps) + s * 10**15
        ):
            raise NotApplicableError("a heavy tail keeps the limit from the digits asked for")
        return first

    def decay(self, term: Term) -> MpNumber:
        if written := self._in_phases(term):
            return written[0].decay(written[1])
        diagram, at = self.derivation.model.system.as_diagram(), self.values()
        moves = [Move(m.source, m.target, at(m.weight), m.clock) for m in diagram.transitions]
        start = [state for state, p in diagram.start.items() if at(p)]
        marked = list(map(str, term.targets))
        rate = mp.mpf(decay_rate(moves, start, marked, term.absorbing, mp.mp.prec))
        return -mp.log1p(-min(rate, 1)) if self.setting.model.is_discrete else rate

    def _at_step(self, term: Term, t: int, discount: MpNumber) -> MpNumber:
        at = self.values()

        def weight(value: Expr) -> MpNumber:
            exact = dependent_value(value, self.setting)
            return at(value) if exact is None else at.number(exact)

        if self.setting.model.system.unknowns:
            with mp.extradps(_MOMENT_DIGITS):
                return unknown_at_step(
                    self.setting.model.system.as_renewal(), weight, term, t, discount
                )
        return value_at_step(self.setting.model.system.as_diagram(), weight, term, t, discount)

    def at(self, term: Term, t: MpNumber, most: int = 5, discount: MpNumber = None) -> MpNumber:
        """The value at a time, by Cohen's series at ever more digits until two results agree.

        With a `discount` r, it is the total of exp(-r t) times the term.
        """

        def transform(s: MpNumber) -> MpNumber:
            if discount is None:
                return self.transform(term, s) / s**term.order
            return self.transform(term, s + discount) / (s + discount) ** term.order / s

        if self.setting.model.is_discrete:
            return self._at_step(term, whole_step(t), discount)
        if self.closed and discount is None and (form := self.closed.function_of_time(term)):
            return self._closed_value(form, t=t)
        digits = mp.mp.dps - _GUARD_DIGITS // 2
        if discount is not None and discount < 0:
            raise NotApplicableError("a total at a negative rate of discount has no more digits")
        if t == 0:
            large = mp.mpf(10) ** (4 * digits + 100)
            first, second = (transform(s) * s for s in (large, large * 10**10))
            if abs(second) > 2 * abs(first):
                return mp.inf
            return second if abs(second) > abs(first) / 2 else mp.mpf(0)
        if any(
            self.floats.law(name).corners()
            for name in SystemDescription(self.setting.model, [term]).laws
        ):
            hint = "Leave out --digits: the floating-point inverse handles them to 1e-6."
            raise NotApplicableError(
                "values over time for laws with fixed delays have no more digits", hint=hint
            )
        growth = (
            self._floats_for(term).quantity(term).growth if is_as_printed(self.setting.model) else 0
        )
        before = None
        for extra in (0, 10, 40, 120, 330)[:most]:
            with mp.workdps(digits + extra):
                value = mp.invertlaplace(lambda s: transform(s + growth), t, method="cohen")
                value *= mp.exp(growth * t)
            if before is not None and abs(value - before) <= abs(value) * mp.mpf(10) ** (
                3 - digits
            ):
                return value
            before = value
        raise NotApplicableError(
            f"the inverse at t = {mp.nstr(t)} does not settle to the digits asked for"
        )


class Values(Evaluator[MpNumber]):
    """Expressions in mpmath numbers, at given values of s and t."""

    def __init__(self, precise: Precise, variables: dict[str, MpNumber]):
        super().__init__()
        self.precise, self.variables = precise, variables
        self.known.update(dict.fromkeys(precise.zeros, mp.mpf(0)))

    def number(self, value: Rational) -> MpNumber:
        return mp.mpf(value.numerator) / value.denominator

    def atom(self, node: Expr) -> MpNumber:
        precise = self.precise
        match node:
            case Sym(name=name):
                return (
                    self.variables[name]
                    if name in self.variables
                    else self.number(precise.setting.value(name))
                )
            case Integral():
                return self._integral(node)
            case Term():
                return precise.at(node, self.variables["t"])
            case Average(args=(Term() as term,)):
                return precise.limit(term, 1)
            case Accumulated(args=(Term() as term, discount)):
                rate = self(discount)
                return (
                    precise.transform(term, rate) / rate**term.order
                    if rate
                    else precise.limit(term, -term.order)
                )
            case Moment(Term() as term) | Variance(Term() as term):
                return self._moment(node, term)
            case AtTime(measure, time):
                return precise.values(t=self(time))(measure)
            case Pgf() | PgfDifference():
                return self._generating(node)
            case Mass(name, k):
                precise.setting.law(name)
                return precise_mass(name, precise.laws[name], self(k), self, lambda: self.law(name))
            case LawFunction(name, x) if node.kind != FactorKind.HAZARD:
                precise.setting.law(name)
                function = precise_integrals.law_function(self.law(name), node.kind)
                return precise_integrals.at_time(function, node.kind, self(x))
            case Iterated(body, index, low, high):
                return iterated_value(node, self.as_function(body, index), self(low), self(high))
            case RealRoot():
                return self._root(node)
            case OverZeros():
                with domain(precise.setting.model):
                    return precise_over_zeros(node, self, precise.floats)
            case Definite():
                return self._between(node)
            case Deviation(args=(Term() as term,)):
                return precise.deviation(term)
            case Decay(args=(Term() as term,)):
                return precise.decay(term)
            case Total(args=(integrand,)) if parts := discounted_parts(integrand):
                return mp.fsum(self(c) * self._discounted(self(r), of) for c, r, of in parts)
            case Total(integrand) if precise.setting.model.is_discrete:
                return total_over_steps(
                    lambda u: precise.values(t=u)(integrand), self.variables["t"]
                )
            case Call() if type(node) in _FUNCTIONS:
                return _FUNCTIONS[type(node)](*map(self, node.args))
        raise NotApplicableError(f"{node!r} cannot be evaluated to more digits")

    def _root(self, node: RealRoot) -> MpNumber:
        """Floats find it, unless it depends on a variable that only this evaluator knows."""
        bound = {part.variable for part in nodes(node) if isinstance(part, ZeroOf)}
        is_free = any(x == S or (isinstance(x, Bound) and x not in bound) for x in nodes(node))
        with domain(self.precise.setting.model):
            near = None if is_free else float(self.precise.floats(node))
            return precise_root(node, self, near)

    def _moment(self, node: Expr, term: Term) -> MpNumber:
        """From the closed form of the model at these values, in which a rate of 0 is no transition."""
        setting = self.precise.setting
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            rough = Point(SystemDescription(setting.model, [term]), setting)(node)
        if math.isinf(rough):
            return mp.mpf(rough)
        numbers = {name: Num(value) for name, value in setting.values.items()}
        exact = Substitution(setting.model, numbers, self.precise.laws)
        closed = Derivation(exact.model, None, exact.laws).resolve(exact(node))[0]
        with mp.extradps(_MOMENT_DIGITS):
            return self.precise.values()(closed)

    def _generating(self, node: Pgf | PgfDifference) -> MpNumber:
        """A divided difference subtracts, and loses as many digits as its knots share."""
        precise, s = self.precise, self.variables.get("s", 0)
        precise.setting.law(node.law)
        law = precise.laws[node.law]
        require_whole(node.law, law)
        with domain(precise.setting.model):
            if (largest := max(abs(self(z)) for z in knots_of(node)[1])) > 1:
                law_pgf(precise.floats.law(node.law), float(largest))  # It may diverge.
        exact = substitute(without_dependents(node), precise.numbers)
        if isinstance(exact, PgfDifference):
            span = 40 + (max(0, -int(mp.log10(abs(s)))) if s else 0)
            with mp.extradps(span * len(exact.knots)):
                return precise.values(**self.variables)(exact.quotient())
        if not isinstance(exact, Pgf):
            return self(exact)
        if (closed := pgf_derivative(law, exact.argument, exact.order)) is not None:
            return self(closed)
        return summed_pgf(self.law(node.law).atoms, self(exact.argument), exact.order)

    def _between(self, node: Definite) -> MpNumber:
        inner = copy.copy(self)

        def integrand(x: MpNumber) -> MpNumber:
            inner.known = {node.variable: x}
            return inner(node.integrand)

        names = laws_in(node.integrand)
        corners = [corner for name in names for corner in self.law(name).corners]
        marks = law_landmarks([self.precise.floats.law(name) for name in names])
        return precise_integrals.between(
            integrand, self(node.low), self(node.high), [*corners, *marks]
        )

    def _discounted(self, rate: MpNumber, term: Term | None) -> MpNumber:
        t = self.variables["t"]
        if term is not None:
            return self.precise.at(term, t, discount=rate)
        if rate and self.precise.setting.model.is_discrete:
            return mp.expm1(-rate * t) / mp.expm1(-rate)
        return -mp.expm1(-rate * t) / rate if rate else t

    def _integral(self, node: Integral) -> MpNumber:
        precise, s = self.precise, self.variables.get("s", 0)
        for factor in node.factors:
            if factor.kind != FactorKind.SYMBOLIC:
                precise.setting.law(factor.name)
        if any(isinstance(part, Integral | Bound) for part in nodes(*node.rates)):
            return self._at_nested_rates(node)
        exact = integral([substitute(rate, precise.numbers) for rate in node.rates], node.factors)
        closed = specialize(exact, precise.laws)
        if closed == exact and isinstance(exact, Integral):
            return self._quadrature(exact)
        if any(isinstance(part, Integral) for part in nodes(closed)):
            return self._quadrature(exact) if isinstance(exact, Integral) else self(closed)
        # Closed forms subtract, once for each rate, and lose as many digits as the rates span.
        span = 40 + (max(0, -int(mp.log10(abs(s)))) if s else 0)
        with mp.extradps(span * (len(node.rates) + 2)):
            return precise.values(**self.variables)(closed)

    def _at_nested_rates(self, node: Integral) -> MpNumber:
        """An integral at rates that hold transforms, as s + a - a H~(s) does. They are found first."""
        rates = list(map(self, node.rates))
        names = {z: f"rate {rates.index(z)}" for z in rates}
        general = integral([Sym(names[z]) if z else Num(0) for z in rates], node.factors)
        closed = specialize(general, self.precise.laws)
        if any(isinstance(part, Integral) for part in nodes(closed)):
            shift = min(rates, key=mp.re)
            return self._shifted(node, [z - shift for z in rates], shift)
        gaps = [abs(a - b) for a in rates for b in (0, *rates) if a != b]
        span = 40 + max(0, -int(mp.log10(min(gaps, default=1))))
        with mp.extradps(span * (len(rates) + 2)):
            return self.precise.values(**{name: z for z, name in names.items()})(closed)

    def _quadrature(self, node: Integral) -> MpNumber:
        with mp.workdps(min(mp.mp.dps, self.precise.working)):
            rates = [self.precise.values(s=0)(rate) for rate in node.rates]
        shift = self.variables.get("s", 0) if S in nodes(*node.rates) else 0
        return self._shifted(node, rates, shift)

    def _shifted(self, node: Integral, rates: list[MpNumber], shift: MpNumber) -> MpNumber:
        """By quadrature, at these rates with `shift` added to each."""
        with mp.workdps(min(mp.mp.dps, self.precise.working)):
            parts: list[tuple[str, FactorKind]] = [(f.name, f.kind) for f in node.factors]
            if entry := node.factors[0].entry:
                diagram = self.precise.derivation.model.system.as_diagram()
                shape, parts, rates = entry_integrand(diagram, entry, self)
            elif parts[0][1] == FactorKind.SYMBOLIC:
                raise NotApplicableError(f"{parts[0][0]} is left symbolic, so it has no value")
            else:
                shape = precise_integrals.chain(rates)
            floats = self.precise.floats.law
            sizes = [abs(z) if mp.im(z) else mp.re(z) for z in rates]
            return precise_integrals.product_integral(
                lambda t: shape(t) * mp.exp(-shift * t),
                [(self.law(name), kind) for name, kind in parts],
                lambda: range_marks(
                    [(self.law(name), floats(name), kind) for name, kind in parts],
                    sizes,
                    shift,
                    bool(entry),
                ),
            )

    def law(self, name: str) -> ManyDigits:
        """The functions of a law at the present precision."""
        known, key = self.precise.functions, (name, mp.mp.dps)
        if key not in known:
            known[key] = family_of(self.precise.law(name)).many_digits(self.precise.values())
        return known[key]


def precise_value(
    setting: Setting, planned: Expr, digits: int, t: Fraction | None = None
) -> MpNumber:
    """A planned expression, or its long-run form, to `digits` digits.

    Where solved values cancel, they are solved again with the digits that this loses.
    """
    extra = 0
    for _ in range(_MOST_ATTEMPTS):
        with mp.workdps(digits + extra + _GUARD_DIGITS):
            values = Precise(setting).values()
            if t is not None:
                values.variables["t"] = values.number(t)
            value, lost = values(planned), _digits_lost(values, planned)
        if lost <= extra + _SPARE_DIGITS:
            return value
        carried, extra = digits + extra, lost
    cause = f"terms cancel in all of {carried} digits, so their sum is known only to be near 0"
    warnings.warn(cause, AccuracyWarning, stacklevel=2)
    return mp.mpf(0) if abs(value) < mp.mpf(10) ** -digits else value


def _digits_lost(values: Values, planned: Expr) -> int:
    """The most that one sum of solved values, or one logarithm of a value near 1, loses."""
    lost = 0
    for node in nodes(planned):
        if node not in values.known:
            continue
        if isinstance(node, Add):
            scale = max(abs(values(term)) for term in node.terms)
        elif isinstance(node, Log):
            scale = 1
        else:
            continue
        if 0 < scale < mp.inf and any(isinstance(part, Call | Term) for part in nodes(node)):
            size = abs(values(node))
            lost = max(lost, int(mp.log10(scale / min(size, scale))) if size else mp.mp.dps)
    return lost


def _has_smooth_transform(law: Law) -> bool:
    """A law from SciPy has no family."""
    return hasattr(law, "family") and family_class(law.family).has_smooth_transform


def inverts_quickly(laws: Sequence[Law]) -> bool:
    """Whether the laws have closed transforms, so that more digits over time need no quadrature."""
    return all(law.mixture() or _has_smooth_transform(law) for law in laws)


def rescue(setting: Setting, laws: Sequence[Law], term: Term, t: float) -> float | None:
    """A value too small for the floating-point inverse, where closed forms make more digits cheap."""
    if not inverts_quickly(laws):
        return None
    try:
        with mp.workdps(13 + _GUARD_DIGITS):
            return float(Precise(setting).at(term, mp.mpf(t), most=4))
    except NotApplicableError:
        return None
