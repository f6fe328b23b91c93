"""The closed forms of a measure that can be evaluated without a solver, and where they hold."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from derive.algebra.rational import Budget, Field, Polynomial, atoms
from derive.errors import NotApplicableError, TooLargeError
from derive.laws import family_of, simplest
from derive.laws.declared import all_resolved
from derive.laws.family import NestedLaw
from derive.methods.derivation import Derivation
from derive.methods.forms.compiled_components import factored_in_time
from derive.methods.forms.compiled_forms import exit_rates, module_size_limit
from derive.methods.forms.expansion import QUICK, expand
from derive.methods.forms.time_domain import TimeForms
from derive.methods.limits.periodicity import must_settle
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.cancellation import can_lose_digits, cancelling_sums
from derive.methods.preparation.planning import is_timed
from derive.methods.preparation.solver_inputs import (
    Requirement,
    is_symbolic,
    requirements,
    system_expressions,
    terms_in,
)
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Call,
    Exp,
    Expr,
    FactorKind,
    Infinity,
    Integral,
    Num,
    Pow,
    S,
    Sym,
    add,
    exp,
)
from derive.model.integrals import basic_form
from derive.model.operators import Laplace, Log, Max, Min
from derive.model.printing import reading_length
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.systems import Components
from derive.model.traversal import inline, laws_in, nodes, rewrite_all, steps, substitute, symbols

# A transform with more terms than this has an inverse that nobody would read.
_INVERSE_BUDGET = Budget(2_000, 20)
_LONGEST_EXPLICIT = 150  # By `reading_length`, for a sum of exponentials that is quoted.
_ELEMENTARY = (Exp, Log, Pow, Min, Max, Infinity)
_OF_ONE_LAW = ([FactorKind.DENSITY], [FactorKind.SURVIVAL])
# Each family's name in scipy.stats, and its arguments there, the scale last. A fixed time has no name.
_IN_SCIPY: dict[str, Callable[..., tuple[str, Sequence[Expr]]]] = {
    "deterministic": lambda time: ("", [time]),
    "erlang": lambda k, rate: ("gamma", [k, 1 / rate]),
    "exponential": lambda rate: ("expon", [1 / rate]),
    "gamma": lambda shape, rate: ("gamma", [shape, 1 / rate]),
    "lognormal": lambda mu, sigma: ("lognorm", [sigma, exp(mu)]),
    "pareto": lambda shape, scale: ("pareto", [shape, scale]),
    "rayleigh": lambda sigma: ("rayleigh", [sigma]),
    "uniform": lambda low, high: ("uniform", [low, high - low]),
    "weibull": lambda shape, scale: ("weibull_min", [shape, scale]),
}
# The arguments of laws whose only restriction is that they are not negative.
_MAGNITUDES = (
    "factor",
    "rate",
    "rate1",
    "rate2",
    "time",
    "delay",
    "low",
    "sigma",
    "shape",
    "scale",
    "k",
    "theta",
)


@dataclass(frozen=True)
class LongRunForm:
    """`value` holds where the `conditions` are positive, and is accurate unless `differences` cancel.

    It may not hold with fixed times for the `pacing` laws. With infinite levels, the `load` must be
    below 1, and the `arguments` z of weights z^n at most 1 in size. `ends` has the forms at z = 0 and 1.
    """

    value: Expr
    conditions: Sequence[Expr]
    differences: Sequence[Expr]
    pacing: Sequence[str] = ()
    load: Expr | None = None
    arguments: Sequence[Expr] = ()
    ends: Mapping[Expr, LongRunForm] = field(default_factory=dict)


@dataclass(frozen=True)
class TimeForm:
    """A function of t by its transform, `top` over the `factors`: coefficients from the highest power.

    `explicit` is the function itself, if that is short. One that `is_difference` may pass through 0.
    """

    top: Sequence[Expr]
    factors: Sequence[Sequence[Expr]]
    is_difference: bool
    explicit: Expr | None


@dataclass
class LeanForms:
    """A measure's formulas. `missing` says why any that might be expected is not there."""

    measure: Measure
    any_laws: LongRunForm | None = None
    default_laws: LongRunForm | None = None
    # The default laws as SciPy has them, where `any_laws` serves for those too.
    passed_laws: Mapping[str, tuple[str, Sequence[Expr]]] = field(default_factory=dict)
    over_time: TimeForm | None = None
    factored: LongRunForm | None = None  # A formula in t, which takes the place of a transform.
    missing: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LeanModel:
    model: ModelRecord
    forms: list[LeanForms]
    domain: list[Requirement]
    fixed: Mapping[str, Expr] = field(default_factory=dict)  # The sizes of infinite levels.


def lean_model(derivation: Derivation, measures: Sequence[Measure]) -> LeanModel:
    derivation, model = derivation.for_floats, derivation.model
    hint = "Leave out --lean for a module with a solver."
    if is_as_printed(model):
        raise NotApplicableError("a lean module needs probability to be conserved", hint=hint)
    terms = terms_in(*(derivation.planner.plan(m.expression) for m in measures))
    values, _ = system_expressions(model, terms)
    domain = [r for r in requirements(model, symbols(*values)) if not laws_in(r.value)]
    special: Derivation | None = derivation.special
    defaults = all_resolved(model.default_laws)
    try:
        domain += [r for name, law in defaults.items() for r in law_domain(name, law)]
    except NotApplicableError:
        special = None
    rates = exit_rates(model, values)
    with module_size_limit():
        forms = [_forms(derivation, special, measure, rates) for measure in measures]
    if not any(f.any_laws or f.default_laws or f.over_time or f.factored for f in forms):
        reason = forms[0].missing[0]
        raise NotApplicableError(f"there is no closed form to write; {reason}", hint=hint)
    return LeanModel(model, forms, domain)


def _forms(
    general: Derivation, special: Derivation | None, measure: Measure, rates: Sequence[Expr]
) -> LeanForms:
    forms, model = LeanForms(measure), general.model
    reason = ""
    try:
        if not general.model.stated_laws:
            forms.any_laws = _long_run(general, measure, rates)
    except NotApplicableError as error:
        reason = error.cause
    except TooLargeError as error:  # The other forms are no smaller, and are slower to rule out.
        return LeanForms(measure, missing=[f"{measure.name} has no function: {error.cause}"])
    if special and (forms.any_laws is None or _laws_of(forms.any_laws)):
        try:
            form = _long_run(special, measure, rates)
            forms.default_laws = None if _laws_of(form) else form
        except (NotApplicableError, TooLargeError) as error:
            reason = error.cause
    if forms.any_laws and (laws := passable_laws(model, forms.any_laws)):
        special_form, general_form = forms.default_laws, forms.any_laws
        # A transform such as (1 - exp(-a z)) / z cancels at small rates, where its integral does not.
        if not special_form or len(special_form.differences) > len(general_form.differences):
            forms.default_laws, forms.passed_laws = None, laws
    if not (forms.any_laws or forms.default_laws):
        forms.missing.append(f"{measure.name} has no long-run function: {reason}")
    if is_timed(measure.expression) and model.notation.has_start and not is_symbolic(model):
        try:
            if special is None:
                raise NotApplicableError("the default laws have no closed forms here")
            if (value := factored_in_time(special, measure.expression)) is not None:
                _require_elementary(value)
                forms.factored = LongRunForm(value, [], _differences(value))
            else:
                forms.over_time = _over_time(special, measure)
        except (NotApplicableError, TooLargeError) as error:
            forms.missing.append(f"{measure.name} has no function of t: {error.cause}")
    return forms


def _laws_of(form: LongRunForm) -> list[str]:
    return list(laws_in(form.value, form.load or ZERO, *form.conditions))


def passable_laws(model: ModelRecord, form: LongRunForm) -> dict[str, tuple[str, Sequence[Expr]]]:
    """The defaults of a form's laws as SciPy has them, or none unless it has them all."""
    laws = {}
    for name in _laws_of(form):
        law = model.laws[name].default
        if law is None or law.family not in _IN_SCIPY or laws_in(*law.arguments):
            return {}
        try:
            _require_elementary(*law.arguments)
            law = simplest(law)
            laws[name] = _IN_SCIPY[law.family](*map(inline, law.arguments))
        except (NotApplicableError, ZeroDivisionError):
            return {}
    return laws


def _long_run(derivation: Derivation, measure: Measure, rates: Sequence[Expr]) -> LongRunForm:
    try:
        result = derivation.limit(measure.expression)
    except ZeroDivisionError:
        if not isinstance(derivation.model.system, Components):
            raise
        raise NotApplicableError("it divides by zero") from None
    if result.growth:
        raise NotApplicableError("it grows without bound")
    if result.pacing and not isinstance(derivation.model.system, Components):
        raise NotApplicableError("fixed times could make the system periodic")
    if derivation.model.is_discrete and must_settle(
        derivation.model, derivation.planner.plan(measure.expression)
    ):
        raise NotApplicableError("it is not linear, and some values could make the chain periodic")
    finite = result.tails.conditions() if result.tails else []
    conditions = [*result.conditions, *result.pivots, *rates, *finite]
    return long_run_form(result.value, conditions, result.pacing)


def long_run_form(
    value: Expr, conditions: Sequence[Expr], pacing: Sequence[str] = (), roots: Sequence[Expr] = ()
) -> LongRunForm:
    """A value with few differences left in it. Raises unless it is elementary, but for `roots`."""
    hidden = dict.fromkeys(roots, Sym("a root"))
    value, *conditions = rewrite_all(
        [value, *conditions], _without_cancellation, {r: r for r in roots}
    )
    _require_elementary(*(substitute(x, dict(hidden)) for x in (value, *conditions)))
    return LongRunForm(value, list(dict.fromkeys(conditions)), _differences(value), pacing)


def _without_cancellation(node: Expr) -> Expr | None:
    """A rewriting rule: a difference becomes one fraction, if that has no difference left."""
    if isinstance(node, Integral) and FactorKind.CDF in (factor.kind for factor in node.factors):
        return basic_form(node)
    if isinstance(node, Add) and node in cancelling_sums(node) and not complemented_exponent(node):
        with suppress(TooLargeError, ZeroDivisionError):
            fractions = Field(atoms(node, *steps(node)), QUICK)
            if not cancelling_sums(fraction := fractions.expression(fractions(node))):
                return fraction
    return None


def complemented_exponent(node: Add) -> Expr | None:
    """The x of 1 - exp(x), which expm1 gives in full."""
    match [-term for term in node.terms if term != ONE]:
        case [Exp(exponent)]:
            return exponent
    return None


def _differences(value: Expr) -> list[Expr]:
    """The sums and logarithms that must not lose their digits.

    The outermost sum may, as a profit does where it breaks even, unless it is a complement.
    """
    parts = [value, *(named.definition for named in steps(value))]
    sums = [found for part in parts for found in cancelling_sums(part)]
    return [
        *(found for found in sums if found != value or ONE in found.terms),
        *(n for n in nodes(value) if isinstance(n, Log) and not isinstance(n.argument, Num | Sym)),
    ]


def _over_time(derivation: Derivation, measure: Measure) -> TimeForm:
    inverse = TimeForms(derivation).symbolic(measure.expression, _INVERSE_BUDGET)
    _require_elementary(inverse.explicit, *(part.weight for part in inverse.sums))
    expansion = expand(derivation, Laplace(measure.expression), _INVERSE_BUDGET)
    fractions, ratio = expansion.field, expansion.ratio
    if not ratio:
        return TimeForm([ZERO], [[ONE, ZERO]], False, None)

    def coefficients(polynomial: Polynomial) -> list[Expr]:
        parts = fractions.coefficients(polynomial, S)[::-1]
        return [ZERO if part.is_zero() else fractions.nested(part) for part in parts]

    content, bottom = fractions.factor(ratio.bottom)
    bottom.sort(key=lambda pair: (len(pair[0]), str(pair[0])))
    factors = [coefficients(factor) for factor, n in bottom for _ in range(n)]
    explicit = inline(inverse.explicit)
    return TimeForm(
        coefficients(ratio.top),
        factors if content == 1 else [[Num(content)], *factors],
        can_lose_digits(derivation.planner.plan(measure.expression)),
        None if inverse.sums or reading_length(explicit) > _LONGEST_EXPLICIT else explicit,
    )


def _require_elementary(*values: Expr) -> None:
    """Besides elementary functions, a formula may have integrals of one law."""
    for node in nodes(*values):
        if isinstance(node, Integral):
            if [factor.kind for factor in node.factors] not in _OF_ONE_LAW:
                raise NotApplicableError("its formula has integrals that have no closed form")
        elif isinstance(node, Call) and not isinstance(node, _ELEMENTARY):
            raise NotApplicableError(f"its formula has {node.spelling}, which is not elementary")


def law_domain(name: str, law: Distribution) -> Iterator[Requirement]:
    """What the parameters must satisfy for a default law to exist. Numbers were checked on reading."""
    family = family_of(law)
    pairs = list(family.ranges())
    for role, value in pairs:
        if isinstance(value, NestedLaw):
            yield from law_domain(name, value.law)
        elif not symbols(value):
            continue
        elif role == "p":
            yield Requirement("probability", f"the probability {value!r} of {name}", value)
        elif role == "total":
            yield Requirement("one", f"the sum of the probabilities of {name}", value)
        elif role in _MAGNITUDES:
            yield Requirement("rate", f"the {role} {value!r} of {name}", value)
        else:
            raise NotApplicableError(f"the range of the {role} of {name} is not known")
    weights = [value for role, value in pairs if role == "p"]
    if family.repeats and weights and symbols(*weights):
        yield Requirement("one", f"the sum of the probabilities of {name}", add(*weights))
