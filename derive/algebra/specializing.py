"""Putting particular laws into a result for general ones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import factorial

from derive.algebra import time_functions
from derive.algebra.calculus import differentiate
from derive.algebra.identity import normal, shortest
from derive.algebra.races import closed_race
from derive.algebra.weights import elementary
from derive.errors import NotApplicableError
from derive.laws import exponential_rate, family_of, moment, simplest, transform
from derive.laws.declared import scaled_law
from derive.laws.whole import mass_of, pgf_of, require_whole
from derive.model.expression import (
    ONE,
    ZERO,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Integral,
    Sym,
    add,
    exp,
    integral,
)
from derive.model.generating_functions import Pgf, PgfDifference, pgf_difference
from derive.model.integrals import basic_form
from derive.model.operators import Definite, LawFunction, Mass, Survival, whole_number
from derive.model.records import Distribution
from derive.model.systems import TimeFunction
from derive.model.timing import is_timed
from derive.model.traversal import inline, laws_in, nodes, rewrite, rewrite_all, size, substitute

# Beyond this many symbols, looking for a shorter form costs more than it gives.
_LARGEST_TO_SHORTEN = 300


def specialize_all(
    values: Iterable[Expr], laws: Mapping[str, Distribution], done: dict[Expr, Expr] | None = None
) -> list[Expr]:
    """The values with each integral of the given laws in closed form, where it has one.

    Others stay as integrals, so a caller can tell from `laws_in` what is left.
    """

    def rule(node: Expr) -> Expr | None:
        if isinstance(node, Definite):
            return elementary(node)
        if isinstance(node, Mass | Pgf | PgfDifference):
            return _of_whole_law(node, laws) if node.law in laws else None
        if isinstance(node, Survival) and (left := _whole_survival(node, laws)) is not None:
            return left
        if (own := _unscaled(node, laws)) is not None:
            return specialize(own, laws)
        if isinstance(node, LawFunction) and node.law in laws and not is_timed(node):
            return _at_time(node, laws[node.law])
        return _closed(node, laws) if isinstance(node, Integral) else None

    return rewrite_all(values, rule, done)


def specialize(value: Expr, laws: Mapping[str, Distribution]) -> Expr:
    return specialize_all([value], laws)[0]


def is_rational(law: Distribution) -> bool:
    """Whether the transform of a law is a rational function."""
    family = family_of(simplest(law))
    return family.phases() is not None or family.markov_form() is not None


def _survival(law: Distribution) -> TimeFunction | None:
    return family_of(simplest(law)).phases()


def _unscaled(node: Expr, laws: Mapping[str, Distribution]) -> Expr | None:
    """An integral or a function of laws that are all c times a declared law, in those laws.

    With t = c u, each of k rates gains the factor c, and the integral c^k, less one for each density.
    """
    if isinstance(node, LawFunction) and node.law in laws and not is_timed(node):
        if (found := scaled_law(laws[node.law])) is None:
            return None
        value = type(node)(Sym(found[0]), node.argument / found[1])
        return value if node.kind in (FactorKind.CDF, FactorKind.SURVIVAL) else value / found[1]
    if not isinstance(node, Integral) or not all(f.name in laws for f in node.factors):
        return None
    parts = {f.name: part for f in node.factors if (part := scaled_law(laws[f.name]))}
    scales = {scale for _, scale in parts.values()}
    if len(scales) != 1 or any(f.name not in parts for f in node.factors):
        return None
    scale, densities = scales.pop(), sum(f.kind == FactorKind.DENSITY for f in node.factors)
    factors = [factor._replace(name=parts[factor.name][0]) for factor in node.factors]
    if len({f.name for f in factors}) < len(parts):
        return None  # Two clocks would look like one.
    own = integral([scale * rate for rate in node.rates], factors)
    return scale ** (len(node.rates) - densities) * own


def _closed(node: Integral, laws: Mapping[str, Distribution]) -> Expr:
    for at, factor in enumerate(node.factors):
        if factor.name in laws and _survival(laws[factor.name]):
            rest = node.factors[:at] + node.factors[at + 1 :]
            value = specialize(_absorbed(node, factor, rest, laws[factor.name]), laws)
            # An exponential law only moves the rates, which is as short and as stable as can be.
            is_simple = exponential_rate(laws[factor.name]) is not None
            return value if is_simple or size(value) > _LARGEST_TO_SHORTEN else shortest(value)
    name = node.factors[0].name
    has_own_moments = len(node.factors) == 1 and name in laws and moment(laws[name], 1) is not None
    if not has_own_moments and (race := closed_race(node, laws)) is not None:
        return race
    if len(node.factors) > 1 or name not in laws:
        return node
    if transform(laws[name], ONE) is None and set(node.rates) != {ZERO}:
        return node
    closed = rewrite(
        _basic(node), lambda n: _of_one_law(n, laws[name]) if isinstance(n, Integral) else None
    )
    return node if name in laws_in(closed) else closed


def _basic(node: Integral) -> Expr:
    spellings: dict[Expr, Expr] = {ZERO: ZERO}
    rates = tuple(spellings.setdefault(normal(rate), rate) for rate in node.rates)
    return basic_form(Integral(rates, node.factors))


def _absorbed(node: Integral, factor: Factor, rest: tuple[Factor, ...], law: Distribution) -> Expr:
    """The integral once a factor that is a sum of exponentials has moved into its rates."""
    rate = exponential_rate(law)
    if rate is not None and factor.kind == FactorKind.CDF and len(node.rates) == 1:
        return rate * integral([node.rates[0], node.rates[0] + rate], rest)
    function = _survival(law) or ()
    if factor.kind == FactorKind.DENSITY:
        function = time_functions.scaled(time_functions.derivative(function) or (), -1)
    elif factor.kind == FactorKind.CDF:
        function = time_functions.CONSTANT + time_functions.scaled(function, -1)
    shift = Sym("shift of the rates")
    total: Expr = ZERO
    for coefficient, rates, _ in function:
        if len(set(rates)) > 1:
            paths = _product_paths(node.rates, rates)
            total += coefficient * add(*(integral(path, rest) for path in paths))
            continue
        part = integral([z + shift for z in node.rates], rest)
        for n in range(1, len(rates)):
            part = -differentiate(part, shift) / n
        total += coefficient * substitute(part, {shift: rates[0]})
    return total


def _product_paths(first: Sequence[Expr], second: Sequence[Expr]) -> Iterator[list[Expr]]:
    """The rates of the convolutions whose sum is the product of two convolutions of exponentials.

    There is one for each order in which two series of stages can pass to their last. No rates are
    subtracted, so the sum holds where some are equal too.
    """
    here = first[0] + second[0]
    if len(first) == len(second) == 1:
        yield [here]
    for left, right in ((first[1:], second), (first, second[1:])):
        if left and right:
            yield from ([here, *path] for path in _product_paths(left, right))


def _of_one_law(node: Integral, law: Distribution) -> Expr:
    """The integral of t^n exp(-z t) dG(t) / n!: (-1)^n G~^(n)(z) / n!, and E[X^n] / n! at z = 0
    (Feller 1971).
    """
    n, z = len(node.rates) - 1, Sym("argument of the transform")
    if node.rates[0] == ZERO:
        mean_power = moment(law, n)
        return node if mean_power is None else mean_power / factorial(n)
    result = transform(law, z)
    assert result is not None
    for k in range(1, n + 1):
        result = shortest(-differentiate(result, z) / k)
    return inline(substitute(result, {z: node.rates[0]}))


def _of_whole_law(node: Mass | Pgf | PgfDifference, laws: Mapping[str, Distribution]) -> Expr:
    law = laws[node.law]
    require_whole(node.law, law)
    if isinstance(node, PgfDifference):
        spellings: dict[Expr, Expr] = {ZERO: ZERO, ONE: ONE}
        same = pgf_difference(node.law, [spellings.setdefault(normal(z), z) for z in node.knots])
        closed = specialize(same.quotient() if isinstance(same, PgfDifference) else same, laws)
        if laws_in(closed):
            return node
        return closed if size(closed) > _LARGEST_TO_SHORTEN else shortest(closed)
    if isinstance(node, Pgf):
        derivative = pgf_derivative(law, node.argument, node.order)
        return node if derivative is None else derivative
    k = whole_number(node.argument)
    mass = None if k is None else mass_of(law, k)
    return node if mass is None else mass


def _whole_survival(node: Survival, laws: Mapping[str, Distribution]) -> Expr | None:
    """P(X > m) as 1 less the first masses of a law on the whole numbers, if that is rational."""
    last, law = whole_number(node.argument), laws.get(node.law)
    if law is None or last is None or not 0 <= last <= _LARGEST_TO_SHORTEN:
        return None
    try:
        require_whole(node.law, law)
    except NotApplicableError:
        return None
    masses = [mass_of(law, k) for k in range(last + 1)]
    left = None if None in masses else shortest(1 - add(*(m for m in masses if m is not None)))
    return left if left is not None and not any(isinstance(n, Exp) for n in nodes(left)) else None


def pgf_derivative(law: Distribution, z: Expr, order: int) -> Expr | None:
    """A derivative of the generating function of a law, if that is elementary."""
    variable = Sym("argument of the generating function")
    if (result := pgf_of(law, variable)) is None:
        return None
    for _ in range(order):
        result = shortest(differentiate(result, variable))
    return substitute(result, {variable: z})


def _at_time(node: LawFunction, law: Distribution) -> Expr:
    """A function of a law at a time, written out if the law is made of exponential phases."""
    phases, x = _survival(law), node.argument
    if not phases or node.kind == FactorKind.HAZARD or any(len(set(p.rates)) > 1 for p in phases):
        return node
    if node.kind == FactorKind.DENSITY:
        phases = time_functions.scaled(time_functions.derivative(phases) or (), -1)
    terms = []
    for coefficient, (rate, *more), _ in phases:
        power = x ** len(more) / factorial(len(more)) if more else ONE
        terms.append(coefficient * power * exp(-rate * x))
    return 1 - add(*terms) if node.kind == FactorKind.CDF else add(*terms)
