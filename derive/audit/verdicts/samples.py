"""Points at which a claim can be tried, with real laws, and its values there in many digits."""

from __future__ import annotations

import copy
import random
import warnings
from collections.abc import Iterator, Mapping
from fractions import Fraction

import mpmath as mp
import numpy as np

from derive.audit.verdicts.claimed_quantity import ClaimedQuantity, is_other
from derive.engines.finite import FiniteEvaluation
from derive.errors import DeriveError, NotApplicableError
from derive.language.claims.records import FormulaClaim
from derive.language.claims.scope import ROOT, coefficients_in
from derive.laws import moment
from derive.laws.family import MpNumber
from derive.methods.preparation.planning import Planner
from derive.methods.preparation.solver_inputs import requirements, terms_in
from derive.methods.preparation.whole_laws import whole_laws
from derive.model.display_operators import Integrand, RootSummation
from derive.model.expression import ONE, ZERO, Expr, Integral, Num, Sym, Term
from derive.model.generating_functions import Pgf, PgfDifference
from derive.model.operators import (
    LAW_FUNCTIONS,
    Accumulated,
    Average,
    Density,
    GammaFunction,
    Hazard,
    LawFunction,
    Mass,
    Moment,
    Root,
    Survival,
    Total,
    Unbounded,
    Variance,
)
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.series_variables import series_variables
from derive.model.traversal import inline, substitute, symbols
from derive.numeric import precise_integrals
from derive.numeric.point import Point, SystemDescription
from derive.numeric.precise import Precise, Values
from derive.numeric.seeded_settings import (
    complete_kernel,
    counting_parameters,
    drawn_value,
    few_whole_values,
)
from derive.numeric.setting import Setting

_ROUND = [Fraction(n, 10) for n in (1, 2, 3, 4, 5, 6, 7, 8)]
_LEAST_MARGIN = 1e-6  # Nearer to a load of 1, a formula may lose too many digits.
# After so many unstable points in a row, some values are drawn ten or a hundred times smaller.
_MOST_UNSTABLE = 8
DIGITS = 40
# In discrete time, the steps at successive points. A formula may be wrong at the first few only.
_PLAIN_STEPS, _STEPS = (10, 1, 0, 2, 3, 5, 4, 7), (7, 4, 0, 1, 2, 3, 5, 10)


class ClaimValues(Values):
    """`values` has the parameters, s and t. Values over time come from the floating-point inverse."""

    def __init__(
        self,
        claim: FormulaClaim,
        values: Mapping[str, Fraction],
        laws: Mapping[str, Distribution],
        digits: int = DIGITS,
    ):
        self.claim, self.values, self.laws, self.digits = claim, values, laws, digits
        with mp.workdps(self.digits):
            variables = {name: self.number(values[name]) for name in ("s", "t")}
            super().__init__(Precise(self._setting(claim.model)), variables)

    def _setting(self, model: ModelRecord) -> Setting:
        return Setting(
            model,
            {name: value for name, value in self.values.items() if name not in ("s", "t")},
            self.laws,
        )

    def atom(self, node: Expr) -> MpNumber:
        if is_other(node):
            model = self.claim.others[repr(node.children[0])]
            return self._at_time(model, model.measures[repr(node.children[1])].expression)
        match node:
            case Term() | Total() | Accumulated() | Average() | Moment() | Variance():
                return self._at_time(self.claim.model, node)
            case GammaFunction(args=(x,)):
                return 1 / mp.rgamma(self(x))  # A pole is then a division by zero.
            case Unbounded(args=(direction,)):
                return mp.sign(self(direction)) * mp.inf
            case Root(args=(Num(value=index), *coefficients)):
                roots = self._roots(coefficients)
                return sorted(roots, key=lambda z: (-mp.re(z), mp.im(z)))[int(index)]
            case RootSummation(args=(polynomial, summand)):
                roots = self._roots(coefficients_in(polynomial, ROOT))
                return mp.fsum(self._at_root(summand, root) for root in roots)
            case Integrand(args=(Integral(rates=rates, factors=factors),)):
                laws = [
                    self(LAW_FUNCTIONS[factor.kind](Sym(factor.name), Sym("t")))
                    for factor in factors
                ]
                return precise_integrals.chain(list(map(self, rates)))(
                    self.variables["t"]
                ) * mp.fprod(laws)
            case Hazard(args=arguments):
                return self(Density(*arguments)) / self(Survival(*arguments))
            case LawFunction(name, x) if not isinstance(node, Mass | Pgf | PgfDifference):
                return mp.mpf(precise_integrals.law_function(self.law(name), node.kind)(self(x)))
        return super().atom(node)

    def _roots(self, coefficients: list[Expr]) -> list[MpNumber]:
        values = [self(c) for c in reversed(coefficients)]
        try:
            return mp.polyroots(values, maxsteps=500, extraprec=10 * self.digits)
        except mp.libmp.NoConvergence:
            raise ZeroDivisionError("roots coincide") from None

    def _at_root(self, summand: Expr, root: MpNumber) -> MpNumber:
        inner = copy.copy(self)
        inner.known = {ROOT: root}
        return inner(summand)

    def _at_time(self, model: ModelRecord, expression: Expr) -> MpNumber:
        evaluation = FiniteEvaluation(model, [Measure("it", expression, "")])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return mp.mpf(evaluation.at(self._setting(model), [float(self.values["t"])])[0]["it"])


class Sample(ClaimValues):
    """The value of any expression of a claim at one point, to `digits` digits.

    Values over time come from the floating-point inverse, unless more than DIGITS are asked for.
    """

    def __init__(
        self,
        quantity: ClaimedQuantity,
        values: Mapping[str, Fraction],
        laws: Mapping[str, Distribution],
        digits: int = DIGITS,
    ):
        super().__init__(quantity.claim, values, laws, digits)
        self.quantity = quantity
        self._results: dict[Expr, MpNumber] = {}

    def of(self, value: Expr) -> MpNumber:
        """Raises ZeroDivisionError where the expression does."""
        if value not in self._results:
            self._results[value] = self._result(value)
        return self._results[value]

    def _result(self, value: Expr) -> MpNumber:
        quantity = self.quantity
        with mp.workdps(self.digits):
            if not quantity.timed:
                return self(quantity.exact(value))
            return self(inline(Planner(quantity.claim.model).plan(value)))

    def has_unwinnable_race(self) -> bool:
        """Whether some clock never ends first, as the later of two fixed times, which voids a limit."""
        with mp.workdps(self.digits):
            return any(self(chance) == 0 for chance in self.quantity.races)

    def is_stable(self) -> bool:
        """Whether the levels, if they are infinite, have a steady state, in which the sums converge."""
        load = self.quantity.load
        with mp.workdps(self.digits):
            if load is not None and not 0 < self(load) < 1 - _LEAST_MARGIN:
                return False
            outside = [own for own in self.quantity.series if abs(self(own.argument)) > 1]
        if any(symbols(own.argument) for own in outside):
            return False  # Another draw is quicker than the radius of convergence.
        return not self.divergence()

    def divergence(self) -> str:
        """Why a sum over the levels of a stable model has no value here; else nothing."""
        with mp.workdps(self.digits):
            outside = [own for own in self.quantity.series if abs(self(own.argument)) > 1]
        if outside:
            from derive.engines.level_series import require_convergent

            try:
                require_convergent(self._setting(self.claim.model), outside)
            except NotApplicableError as error:
                return error.cause
        return ""

    def with_digits(self, digits: int) -> Sample:
        return Sample(self.quantity, self.values, self.laws, digits)

    def _at_time(self, model: ModelRecord, expression: Expr) -> MpNumber:
        if self.digits <= DIGITS:
            return super()._at_time(model, expression)
        values = Precise(self._setting(model)).values(t=self.variables["t"])
        return values(Planner(model).plan(expression))


def general_law(kind: int, mean: Fraction) -> Distribution:
    """One of four laws with exact transforms, to stand for a general law."""
    family, arguments = [
        ("erlang", (Fraction(2), 2 / mean)),
        ("hyperexponential", (Fraction(1, 4), 1 / (2 * mean), 2 / mean)),
        ("erlang", (Fraction(3), 3 / mean)),
        ("deterministic", (mean,)),
    ][kind]
    return Distribution(family, tuple(map(Num, arguments)))


def batch_law(kind: int) -> Distribution:
    """One of four laws on 1, 2, ... in round numbers, to stand for a general size of batch."""
    family, arguments = [
        ("geometric", (Fraction(1, 2),)),
        ("discrete", (Fraction(1, 2), 1, Fraction(1, 2), 3)),
        ("deterministic", (2,)),
        ("geometric", (Fraction(4, 5),)),
    ][kind % 4]
    return Distribution(family, tuple(map(Num, arguments)))


def _default_mean(
    quantity: ClaimedQuantity, name: str, values: Mapping[str, Fraction]
) -> Fraction | None:
    """The mean of a law's default, so that a general law in its place is a fair comparison."""
    default = next((m.laws[name].default for m in quantity.models if name in m.laws), None)
    return mean_at(default, values)


def mean_at(default: Distribution | None, values: Mapping[str, Fraction]) -> Fraction | None:
    """The mean of a law, if it is a positive rational number at these values."""
    try:
        formula = moment(default, 1) if default else None
        if formula is None:
            return None
        mean = substitute(formula, {Sym(key): Num(value) for key, value in values.items()})
    except ZeroDivisionError:
        return None
    return Fraction(mean.value) if isinstance(mean, Num) and mean.value > 0 else None


def _interior_defaults(quantity: ClaimedQuantity) -> dict[str, Fraction | None]:
    """The default values, but for those that change the graph, where a general limit is void."""
    defaults = {
        n: p.value for m in reversed(quantity.models) for n, p in m.independent_parameters.items()
    }
    probabilities = {
        name
        for model in quantity.models
        for requirement in requirements(model, model.parameters)
        for name in symbols(requirement.value)
        if defaults.get(name) == 1 and _vanishes_at_one(requirement.value, name)
    }
    return {n: None if v == 0 or n in probabilities else v for n, v in defaults.items()}


def _vanishes_at_one(value: Expr, name: str) -> bool:
    try:
        return substitute(value, {Sym(name): ONE}) == ZERO
    except ZeroDivisionError:
        return True


def samples(
    quantity: ClaimedQuantity, count: int, plain: bool, evaluated: bool = True, stable: bool = True
) -> Iterator[Sample]:
    """Valid points, always the same ones. `plain` ones are in round numbers, the defaults first.

    If `evaluated`, the subject is computed at each, and a point where it is undefined is left out.
    If `stable`, so is a point without a steady state, or at which a sum diverges.
    """
    rng = random.Random(1 + plain)
    defaults = _interior_defaults(quantity)
    general = list(
        dict.fromkeys(n for m in quantity.models for n in m.laws if n not in quantity.laws)
    )
    blueprints = [
        SystemDescription(
            m,
            terms_in(*(Planner(m).plan(x.expression) for x in m.measures.values())),
        )
        for m in quantity.models
    ]

    def draw() -> Fraction:
        return rng.choice(_ROUND) if plain else drawn_value(rng)

    variables = series_variables(quantity.claim.model, quantity.claim.of, quantity.printed)
    defaults |= {name: None for name in variables if not -1 < (defaults[name] or 0) < 1}
    counts = set() if quantity.load is None else counting_parameters(quantity.claim.model)
    found = unstable = 0
    for attempt in range(40 * count):
        # If values drawn at random are not valid, more and more of the defaults are kept.
        keep = (0.0, 0.0, 0.3, 0.7)[attempt % 4] if attempt > found else 0.0
        if plain and attempt == 0:
            keep = 1.0
        values = {
            n: v if v is not None and rng.random() < keep else draw() for n, v in defaults.items()
        }
        if quantity.load is not None and not plain and attempt < 20 * count:
            # Stable draws may be few, and a default such as mu = 1 would hide a slip.
            kept = [n for n, v in values.items() if v == defaults[n] and n not in counts]
            values |= {name: values[name] * (1 - draw() / 10) for name in kept}
        if quantity.claim.model.is_discrete and not keep and attempt > found + 1:
            # The probabilities out of a state add up to at most 1.
            values = {n: v / rng.choice((2, 5, 10)) for n, v in values.items()}
        if unstable >= _MOST_UNSTABLE:
            smaller = {n: v / rng.choice((1, 10, 100)) for n, v in values.items()}
            spared = variables if unstable < 3 * _MOST_UNSTABLE else ()
            values = smaller | {name: values[name] for name in spared}
        if attempt % 2:  # The z of a generating function has either sign.
            values |= {name: -values[name] for name in variables}
        values |= {
            "s": rng.choice((Fraction(1, 2), Fraction(2), Fraction(1, 5))) if plain else draw(),
            "t": Fraction(rng.choice((1, 2, 5)) if attempt else 10) if plain else 3 * draw(),
        }
        if quantity.claim.model.is_discrete:
            z = rng.choice(_ROUND) if plain else draw()
            steps = _PLAIN_STEPS if plain else _STEPS
            values |= {"s": (1 - z) / z, "t": Fraction(steps[found % len(steps)])}
        values |= {
            repr(name): Fraction(v.value)
            for name, v in quantity.fixed.items()
            if isinstance(v, Num)
        }
        complete_kernel(quantity.constraints, values)
        laws = dict(quantity.laws)
        for i, name in enumerate(general):
            mean, kind = None, (i + found) % 3
            if plain and found < 3:
                mean, kind = _default_mean(quantity, name, values), 0
            elif found % 4 == 3 and i == found // 4 % len(general):
                kind = 3  # At every fourth point one law, in turn, is a fixed time.
            laws[name] = general_law(kind, mean or 1 / draw())
            if any(name in whole_laws(model) for model in quantity.models):
                laws[name] = few_whole_values(draw() % 1)
                if plain and quantity.load is not None and not quantity.claim.model.is_discrete:
                    laws[name] = batch_law(i + found)
        try:
            sample = Sample(quantity, values, laws)
            for description in blueprints:
                Point(description, sample._setting(description.model)).check()
            unstable = 0 if not stable or sample.is_stable() else unstable + 1
            if unstable:
                continue
            if not evaluated or not np.isnan(complex(sample.of(quantity.claim.of))):
                yield sample
                found += 1
        except (DeriveError, ZeroDivisionError):
            continue
        if found == count:
            return
