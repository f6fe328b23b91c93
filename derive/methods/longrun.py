"""Which limit a planned measure has, judged from the graph of states before any algebra."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from derive.algebra.collecting import factors_of
from derive.algebra.identity import is_zero
from derive.errors import NotApplicableError
from derive.methods.planning import forcing_of, is_timed, linear_form
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Call,
    Expr,
    Mul,
    Named,
    Num,
    T,
    Term,
    add,
    looks_negative,
    mul,
    negated,
)
from derive.model.graphs import closed_classes, reachable
from derive.model.records import Diagram, Model


@dataclass(frozen=True)
class LongRun:
    """The measure behaves as `value` t^`growth`. With no growth, `value` is its limit."""

    value: Expr
    growth: int


class _Behaviour(NamedTuple):
    """leading t^order + o(t^order). `fades` where the graph shows that `leading` is 0."""

    order: float
    leading: Expr
    fades: bool = False


def long_run(model: Model, planned: Expr) -> LongRun:
    order, leading, fades = _behaviour(model, planned)
    if order < 0:
        return LongRun(ZERO, 0)
    if order > 0 and fades:
        raise NotApplicableError(
            "its limit is of the form inf - inf or 0 inf, which is not resolved"
        )
    return LongRun(leading, int(order))


def persists(model: Model, term: Term) -> bool:
    """Whether a term, not integrated, has a part in a closed class of states."""
    system = model.system
    if isinstance(system, Diagram):
        links = system.links(term.absorbing)
        leaking: list[str] = []
        start = list(system.start)
        if term.kind == "frequency":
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


def _behaviour(model: Model, node: Expr) -> _Behaviour:
    if not is_timed(node):
        return _Behaviour(0, node)
    if node == T:
        return _Behaviour(1, ONE)
    match node:
        case Named():
            inner = _behaviour(model, node.definition)
            return (
                inner._replace(leading=node.redefine(inner.leading)) if inner.order == 0 else inner
            )
        case Term(order=order) if order < 0:
            return _Behaviour(0, ZERO, fades=True)
        case Term(order=order):
            plain, lasting = node.with_order(0), persists(model, node)
            if lasting or order == 0:
                return _Behaviour(
                    order, Call("average", plain) / math.factorial(order), not lasting
                )
            return _Behaviour(
                order - 1, Call("accumulated", plain, ZERO) / math.factorial(order - 1)
            )
        case Add():
            parts = [_behaviour(model, term) for term in node.terms]
            highest = max(part.order for part in parts)
            top = [part for part in parts if part.order == highest]
            leading = add(*(part.leading for part in top))
            return _Behaviour(
                highest, leading, all(p.fades for p in top) or (highest != 0 and is_zero(leading))
            )
        case Mul():
            factors = [(_behaviour(model, base), n) for base, n in node.powers]
            if any(n < 0 and (part.fades or part.order == -math.inf) for part, n in factors):
                raise NotApplicableError("it divides by something that tends to 0")
            return _Behaviour(
                sum(part.order * n for part, n in factors),
                mul(node.coefficient, *(part.leading**n for part, n in factors)),
                any(part.fades for part, _ in factors),
            )
        case Call(function="total"):
            return _Behaviour(0, _discounted(node.args[0]))
    assert isinstance(node, Call)
    parts = [_behaviour(model, argument) for argument in node.args]
    if all(part.order <= 0 for part in parts):
        limits = [part.leading if part.order == 0 else ZERO for part in parts]
        return _Behaviour(0, node.rebuild(limits), node.function == "pow" and parts[0].fades)
    if node.function == "exp" and looks_negative(parts[0].leading) and not parts[0].fades:
        return _Behaviour(-math.inf, ONE)
    if (
        node.function == "pow"
        and isinstance(node.args[1], Num)
        and (parts[0].order * node.args[1].value) % 1 == 0
    ):
        return _Behaviour(
            float(parts[0].order * node.args[1].value),
            node.rebuild([parts[0].leading, node.args[1]]),
            parts[0].fades,
        )
    raise NotApplicableError(
        f"the limit of {node.function}(...) of something that grows is not resolved"
    )


def _discounted(integrand: Expr) -> Expr:
    """The integral over all time of exp(-r t) times a linear measure, which is its transform at r."""
    refusal = NotApplicableError(
        "total(...) has a limit here only for a linear measure, or one times exp(-r t)"
    )
    parts = []
    for key, coefficient in (linear_form(integrand) or {ZERO: ZERO}).items():
        factors = factors_of(key)
        decays = [f for f in factors if isinstance(f, Call) and f.function == "exp"]
        rest = [f for f in factors if f not in decays]
        slope = linear_form(add(*(f.args[0] for f in decays))) or {}
        if set(slope) != {T} or len(rest) > 1 or not all(isinstance(f, Term) for f in rest):
            raise refusal
        rate = negated(slope[T])
        parts.append(coefficient * (Call("accumulated", rest[0], rate) if rest else 1 / rate))
    return add(*parts)
