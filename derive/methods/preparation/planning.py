"""Measures in terms of what a solver can give, whether the solver is exact or numerical.

A solver knows four things of a `Term`: its value at t, its transform, Average(term) and
Accumulated(term, discount). Planning pushes `total`, `rate` and the other operators through sums
and constant factors onto single terms. In discrete time the solver's questions keep the meaning
that `ModelRecord` gives them, and the sums over steps are stated in those.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial
from typing import assert_never

from derive.algebra import step_weights, time_functions
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import is_zero, shortest
from derive.algebra.weights import weights_of, with_exponentials
from derive.errors import NotApplicableError
from derive.methods.preparation.as_printed import remainder_of, without_remainder
from derive.methods.preparation.steady_state import check_determined
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Call,
    Complement,
    Expr,
    Infinity,
    Mul,
    Named,
    Num,
    Probability,
    RenewalTerm,
    Role,
    S,
    T,
    Term,
    Unknown,
    add,
    looks_negative,
    negated,
)
from derive.model.generating import GENERATING
from derive.model.operators import (
    Accumulated,
    Laplace,
    Max,
    MeasureOperator,
    Moment,
    Rate,
    Total,
)
from derive.model.records import Measure, ModelRecord
from derive.model.systems import SOJOURN, Forcing, Renewal
from derive.model.timing import is_timed as is_timed
from derive.model.traversal import inline, nodes, rewrite

# Up to this many terms of a sum have their coefficients compared by algebra, pair by pair.
_MOST_COMPARED = 50


class NonlinearError(NotApplicableError):
    """An operator is applied to a product of terms, or to a term times a function of t."""


def symbol_of(measure: Measure) -> Named:
    """A measure's name, for printing. Its definition says only whether it is a function of time."""
    return Named(measure.name, "", T if is_timed(measure.expression) else ZERO, Role.MEASURE)


def forcing_of(renewal: Renewal, term: Term) -> dict[str, tuple[Forcing, ...]]:
    """The forcing of each equation that a renewal term depends on; its own part, if it is one."""
    found = {}
    for equation in renewal.closure(term.unknown):
        forcing = equation.forcing if isinstance(term, Unknown) else equation.complement
        if forcing is None:
            raise NotApplicableError(
                f"1 - {equation.unknown} satisfies no equation that can be solved here"
            )
        found[equation.unknown] = tuple(f for f in forcing if term.part in (None, f.order))
    return found


def _degree(node: Expr) -> int:
    """The most terms in one product, if the expression were multiplied out."""
    match node:
        case Term():
            return 1
        case Named():
            return _degree(node.definition)
        case Add():
            return max(map(_degree, node.terms))
        case Mul():
            return sum(_degree(base) * abs(n) for base, n in node.powers)
    return 0


def linear_form(value: Expr) -> dict[Expr, Expr] | None:
    """The constant coefficient of each term, power of t, or product of the two kinds of factor.

    None where terms multiply each other, which is seen without multiplying them out.
    """
    if _degree(value) > 1:
        return None

    def variable(node: Expr) -> bool:
        return node == T or isinstance(node, Term) or (isinstance(node, Call) and is_timed(node))

    # Constant calls are hidden behind names, so that the terms inside them are not collected.
    hidden: dict[Expr, Expr] = {}

    def hide(node: Expr) -> Expr:
        if isinstance(node, Named) and is_timed(node):
            return hide(node.definition)
        if isinstance(node, Call) and not is_timed(node):
            hidden[name := Named("k", "", node, Role.MEASURE)] = node
            return name
        return (
            node
            if variable(node) or not node.children
            else node.rebuild([hide(c) for c in node.children])
        )

    try:
        return {
            key: inline(c, hidden.__contains__) for key, c in collect(hide(value), variable).items()
        }
    except NotPolynomialError:
        return None


@dataclass(frozen=True)
class Planner:
    model: ModelRecord

    def plan(self, expression: Expr) -> Expr:
        """The expression with its operators on single terms, and its renewal terms in parts."""
        pushed = self._push(without_remainder(self.model, expression))
        check_determined(self.model, pushed)
        return rewrite(pushed, self._split) if self.model.system.unknowns else pushed

    def _push(self, node: Expr) -> Expr:
        if isinstance(node, Named):
            return node.redefine(self._push(node.definition))
        if isinstance(node, MeasureOperator):
            return self._operator(node, self._push(node.argument))
        if not node.children or not any(isinstance(n, Term) or n == T for n in nodes(node)):
            return node
        return self._complemented(node.rebuild([self._push(child) for child in node.children]))

    def _operator(self, operator: MeasureOperator, argument: Expr) -> Expr:
        form = linear_form(argument)
        is_plain = form is not None and all(isinstance(k, Term) or _is_power_of_t(k) for k in form)
        if isinstance(operator, Accumulated) and not is_plain:
            return _over_all_time(argument, operator.discount, self.model.is_discrete)
        if form is not None and is_plain:
            parts = [c * self._applied(operator, key) for key, c in form.items()]
            return self._complemented(add(*parts))
        if isinstance(operator, Total):
            return Total(argument)
        is_generating = self.model.is_discrete and isinstance(operator, Laplace)
        name = GENERATING if is_generating else operator.spelling
        raise NonlinearError(f"{name}(...) needs an argument that is linear in the model's terms")

    def _applied(self, operator: MeasureOperator, key: Expr) -> Expr:
        """An operator on one term, or on t^n, whose transform is n! / s^(n + 1)."""
        n = factors_of(key).count(T)
        if self.model.is_discrete and not isinstance(key, Term):
            return _on_power_of_step(operator, n)
        match operator:
            case Total():
                if isinstance(key, Term):
                    return key.with_order(key.order + 1)
                return T ** (n + 1) / (n + 1)
            case Rate():
                return self._rate(key) if isinstance(key, Term) else n * key / T
            case Laplace():
                return Laplace(key) if isinstance(key, Term) else factorial(n) / S ** (n + 1)
            case Accumulated(_, discount):
                return Accumulated(key, discount) if isinstance(key, Term) else Infinity()
            case _:
                assert_never(operator)

    def _rate(self, term: Term) -> Expr:
        """s F(s) is the transform of the derivative only for a function that starts at 0."""
        for sign, candidate in ((1, term), (-1, self._complement(term))):
            own = forcing_of(self.model.system.as_renewal(), candidate)[term.unknown]
            if term.order > 0 or (term.order == 0 and is_zero(_initial_value(own))):
                return sign * candidate.with_order(term.order - 1)
        raise NotApplicableError(
            f"rate(...) needs an unknown that starts at 0 or at 1, and {term!r} does not"
        )

    def _complement(self, term: Term) -> Term:
        if isinstance(term, Probability):
            listed = set(term.states)
            others = tuple(state for state in self.model.system.states if state not in listed)
            return Probability(others, term.absorbing, term.order)
        opposite = Unknown if isinstance(term, Complement) else Complement
        return opposite(term.targets, order=term.order)

    def _complemented(self, value: Expr) -> Expr:
        """c - c X as c times the complement of X, which keeps its digits however small it is."""
        if not isinstance(value, Add) or remainder_of(self.model):
            return value
        nonlinear = [term for term in value.terms if _degree(term) > 1]
        form = linear_form(add(*(term for term in value.terms if term not in nonlinear)))
        if not form or all(isinstance(key, Term) for key in form):
            return value
        form = _merged(form)
        for key, coefficient in form.items():
            if isinstance(key, Probability | RenewalTerm) and key.order >= 0:
                if self.model.is_discrete and key.order > 1:
                    continue
                whole = T**key.order
                if whole in form and is_zero(form[whole] * factorial(key.order) + coefficient):
                    rest = [c * k for k, c in form.items() if k not in (key, whole)]
                    return add(negated(coefficient) * self._complement(key), *rest, *nonlinear)
        return value

    def _split(self, node: Expr) -> Expr | None:
        """A rule that writes a renewal term as a sum of parts, one for each power of 1/s."""
        if isinstance(node, Accumulated | Laplace | Moment):
            form = collect(node.args[0], lambda n: isinstance(n, Term))
            return add(*(c * type(node)(key, *node.args[1:]) for key, c in form.items()))
        if not isinstance(node, Term) or node.part is not None:
            return None
        forcings = forcing_of(self.model.system.as_renewal(), node).values()
        orders = sorted({f.order for forcing in forcings for f in forcing})
        return add(*(type(node)(node.targets, order=node.order + k, part=k) for k in orders))


def _on_power_of_step(operator: MeasureOperator, n: int) -> Expr:
    match operator:
        case Total():
            return step_weights.sum_of_power(n)
        case Rate():
            return step_weights.difference_of_power(n)
        case Laplace():
            return step_weights.transform_of_power(n, S)
        case Accumulated():
            return Infinity()
        case _:
            assert_never(operator)


def _over_all_time(integrand: Expr, discount: Expr, is_discrete: bool) -> Expr:
    """The integral, or the sum over steps, of terms with the weights t^n exp(-r t).

    The weight alone gives n! / r^(n + 1).
    """
    form = linear_form(with_exponentials(integrand))
    parts = None if form is None else weights_of(form, T)
    refusal = NotApplicableError(
        "mean(...) or int(...) over all time needs an argument that is linear in the model's "
        "terms, with no weights but powers of t and exp(-r t)"
    )
    if parts is None:
        raise refusal
    found = []
    for coefficient, power, own, functions in parts:
        rate = own + discount
        decay = step_weights.sign_of_rate(rate) if is_discrete else rate
        if looks_negative(decay):
            raise NotApplicableError(
                "an integral over all time has a weight that grows as exp(r t)"
            )
        match functions:
            case (Term() as term,) if is_discrete:
                found.append(coefficient * step_weights.sum_over_steps(term, power, rate))
            case () if is_discrete and rate != ZERO:
                whole = step_weights.sum_over_steps(None, power, rate)
                found.append(coefficient * whole * _unless_growing(decay, power))
            case (Term() as term,):
                whole = Moment(term, rate, Num(power)) if power else Accumulated(term, rate)
                found.append(coefficient * whole)
            case () if rate != ZERO:
                whole = factorial(power) / rate ** (power + 1)
                found.append(coefficient * whole * _unless_growing(decay, power))
            case ():
                found.append(coefficient * Infinity())
            case _:
                raise refusal
    return add(*found)


def _unless_growing(decay: Expr, power: int) -> Expr:
    """The factor that makes a value with the divisor decay^(power + 1) infinite unless decay > 0."""
    return ONE if isinstance(decay, Num) else (decay / Max(decay, ZERO)) ** (power + 1)


def needed_decays(planned: Expr) -> dict[Expr, Expr]:
    """Each divisor max(r, 0), as the integral of exp(-r t) has, with the r that must be positive."""
    products = (node for node in nodes(planned) if isinstance(node, Mul))
    divisors = (base for node in products for base, n in node.powers if n < 0)
    return {
        base: base.args[0]
        for base in divisors
        if isinstance(base, Max) and base.args[1:] == (ZERO,) and not is_timed(base)
    }


def _is_power_of_t(key: Expr) -> bool:
    return key == T ** factors_of(key).count(T)


def _initial_value(forcing: tuple[Forcing, ...]) -> Expr:
    """The value at t = 0: that of each known function, and the mass of each integrated impulse."""
    parts = []
    for item in forcing:
        if item.order == 0 and item.name == SOJOURN:
            parts.append(item.coefficient)
        elif item.order == 0:
            parts.append(item.coefficient * (time_functions.initial_value(item.function) or ZERO))
        elif item.order == 1:
            parts += [item.coefficient * p.coefficient for p in item.function if not p.rates]
    return add(*parts)


def _merged(form: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """Probabilities of different states with one coefficient, as the probability of them all."""
    if len(form) > _MOST_COMPARED:
        return _merged_as_written(form)
    result: dict[Expr, Expr] = {}
    for key, coefficient in form.items():
        for other in result:
            if (
                isinstance(key, Probability)
                and isinstance(other, Probability)
                and (key.absorbing, key.order) == (other.absorbing, other.order)
                and set(key.targets).isdisjoint(other.targets)
                and shortest(result[other] - coefficient) == ZERO
            ):
                del result[other]
                key = Probability(other.targets + key.targets, key.absorbing, key.order)
                break
        result[key] = coefficient
    return result


def _merged_as_written(form: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """As `_merged`, in linear time, for coefficients that are written alike."""
    result: dict[Expr, Expr] = {}
    groups: dict[tuple[Expr, frozenset[str], int], dict[str, None]] = {}
    rest = []
    for key, coefficient in form.items():
        if isinstance(key, Probability):
            group = groups.setdefault((coefficient, key.absorbing, key.order), {})
            if not any(state in group for state in key.states):
                group.update(dict.fromkeys(key.states))
                continue
        rest.append((key, coefficient))
    merged = [
        (Probability(tuple(states), absorbing, order), coefficient)
        for (coefficient, absorbing, order), states in groups.items()
    ]
    for key, coefficient in (*merged, *rest):
        result[key] = result.get(key, ZERO) + coefficient
    return result
