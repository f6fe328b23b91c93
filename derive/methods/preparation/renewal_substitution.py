"""Renewal equations with values put in: a passage may vanish, and a state may never be left."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace

from derive.errors import NotApplicableError, UnsuitableError
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    T,
    add,
    exp,
    passage_probability,
    passage_time,
)
from derive.model.systems import (
    IMPULSE,
    SOJOURN,
    Equation,
    Forcing,
    Kernel,
    Piece,
    Renewal,
    TimeFunction,
)
from derive.model.traversal import nodes, substitute

_EXPONENTIAL: TimeFunction = (Piece(ONE, (ONE,)),)  # exp(-t)


def symbolic_values(
    renewal: Renewal, values: Mapping[Expr, Expr]
) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
    """The p's and m's of a symbolic kernel that the values force to 0, and the constraints left."""
    zeros: dict[Expr, Expr] = {}
    constraints: dict[Expr, Expr] = {}
    symbolic: dict[Expr, str] = {
        passage_probability(q): q for q in renewal.kernel if q in renewal.undefined
    }
    for last, rest in renewal.constraints.items():
        free = [p for p in nodes(last, rest) if p in symbolic and p not in values]
        # The probability that is left for the free p's to share.
        share = substitute(rest - last, {**values, **dict.fromkeys(free, ZERO)})
        if free and share == ZERO:
            zeros |= dict.fromkeys(free, ZERO)
        elif free:
            constraints[free[0]] = add(share, *(-p for p in free[1:]))
        elif share != ZERO:
            raise NotApplicableError(
                f"with these values, {last!r} and its rivals do not add up to 1"
            )
    never = [q for p, q in symbolic.items() if {**values, **zeros}.get(p) == ZERO]
    return zeros | {passage_time(q): ZERO for q in never}, constraints


def substitute_renewal(
    renewal: Renewal, constant: Callable[[Expr], Expr], endless: Collection[str]
) -> Renewal:
    """The equations with `constant` applied to each rate and coefficient.

    The `endless` laws never end. Unknowns keep their names and their values at every time.
    """

    def function(pieces: TimeFunction) -> TimeFunction:
        gathered: dict[tuple[tuple[Expr, ...], tuple[Factor, ...]], Expr] = {}
        for coefficient, rates, factors in pieces:
            if not any(map(vanishes, factors)):
                key = (
                    tuple(map(constant, rates)),
                    tuple(f for f in factors if f.name not in endless),
                )
                gathered[key] = gathered.get(key, ZERO) + constant(coefficient)
        return tuple(Piece(c, *key) for key, c in gathered.items() if c != ZERO)

    def vanishes(factor: Factor) -> bool:
        if factor.kind == FactorKind.SYMBOLIC and factor.name in renewal.kernel:
            return constant(passage_probability(factor.name)) == ZERO
        return factor.name in endless and factor.kind != FactorKind.SURVIVAL

    def forcing(items: Iterable[Forcing]) -> tuple[Forcing, ...]:
        changed = (
            f._replace(coefficient=constant(f.coefficient), function=function(f.function))
            for f in items
        )
        return tuple(
            f for f in changed if f.coefficient != ZERO and (f.function or f.name == SOJOURN)
        )

    def happens(weight: Expr, q: str) -> bool:
        return constant(weight) != ZERO and (not q or bool(kernel[q].function))

    kernel = {
        name: replace(k, function=function(k.function), written=k.written and constant(k.written))
        for name, k in renewal.kernel.items()
    }
    equations: dict[str, Equation] = {}
    for old in renewal.equations.values():
        ways = [q for _, q, _ in old.edges] + [q for _, q in old.exits]
        new = replace(
            old,
            edges=tuple((constant(c), q, other) for c, q, other in old.edges if happens(c, q)),
            exits=tuple((constant(c), q) for c, q in old.exits if happens(c, q)),
            sojourn=old.sojourn and function(old.sojourn),
            forcing=forcing(old.forcing),
            complement=old.complement and forcing(old.complement),
            written=constant(old.written),
        )
        shapes = [p._replace(coefficient=ONE) for q in ways for p in renewal.function_of(q)]
        may_stay = any(map(_lasts, function(tuple(shapes)))) or any(
            f.name in endless for p in shapes for f in p.factors
        )
        if new.sojourn is None and may_stay:
            raise _unresolved(new)
        equations |= {e.unknown: e for e in _with_decaying_functions(new, kernel)}
    return Renewal(
        kernel,
        {name: function(pieces) for name, pieces in renewal.functions.items()},
        {name: constant(written) for name, written in renewal.written.items()},
        equations,
        renewal.constraints,
        renewal.lead,
    )


def _unresolved(equation: Equation) -> NotApplicableError:
    return UnsuitableError(
        f"with these values state {equation.state} may never be left, "
        "and its equation does not show with what probability",
        hint="Give the system as a [diagram].",
    )


def _lasts(piece: Piece) -> bool:
    """Whether a piece does not tend to 0 as t grows."""
    return ZERO in piece.rates and all(factor.kind == FactorKind.CDF for factor in piece.factors)


def _limit_and_rest(function: TimeFunction, equation: Equation) -> tuple[Expr, TimeFunction]:
    """A function as a constant plus a function that dies away."""
    limit: Expr = ZERO
    rest, waiting = [], list(function)
    for piece in waiting:
        c, rates, factors = piece
        others = tuple(rate for rate in rates if rate != ZERO)
        if not _lasts(piece):
            rest.append(piece)
        elif len(others) < len(rates) - 1:
            raise _unresolved(equation)
        elif factors:
            survival = Factor(factors[0].name, FactorKind.SURVIVAL)
            waiting += [Piece(c, rates, factors[1:]), Piece(-c, rates, (survival, *factors[1:]))]
        elif others:
            # chain(0, z1, ..., zk) = (chain(0, z1, ..., zk-1) - chain(z1, ..., zk)) / zk
            waiting += [Piece(c / others[-1], (ZERO, *others[:-1])), Piece(-c / others[-1], others)]
        else:
            limit += c
    return limit, tuple(rest)


def _with_decaying_functions(equation: Equation, kernel: dict[str, Kernel]) -> list[Equation]:
    """The equation in the form that the solvers need: its ways out add up to 1, and its known
    functions die away.

    With the probability that the state is never left, it now passes at rate 1 to a copy of itself
    that renews for ever and holds the limits of the known functions. Those q's join `kernel`.
    """
    staying, leaving = _limit_and_rest(equation.sojourn or (), equation)

    def split(items: Iterable[Forcing]) -> tuple[tuple[Forcing, ...], tuple[Forcing, ...]]:
        own, copied = [], []
        for item in items:
            if item.name == SOJOURN:
                own.append(item)
                copied.append(item)
                continue
            limit, rest = _limit_and_rest(item.function, equation)
            if limit == ZERO:
                own.append(item._replace(function=rest))
            elif staying == ZERO:
                own += [item._replace(name="", function=rest)] if rest else []
                own.append(Forcing(item.coefficient * limit, item.order + 1, "", IMPULSE))
            else:
                own.append(item._replace(name="", function=(*rest, Piece(limit, (ONE,)))))
                scale = item.coefficient * limit / staying
                copied.append(Forcing(scale, item.order, "", _EXPONENTIAL))
        return tuple(own), tuple(copied)

    forcing, copied_forcing = split(equation.forcing)
    complement, copied_complement = (
        (None, None) if equation.complement is None else split(equation.complement)
    )
    equation = replace(equation, forcing=forcing, complement=complement)
    if staying == ZERO:
        return [equation]
    state, unknown = f"{equation.state}_kept", f"{equation.unknown}_kept"
    entering, renewing = f"q{equation.state}_{unknown}", f"q{state}_{unknown}"
    entry = Piece(staying, (ONE,))
    decay = exp(-T)
    kernel[entering] = Kernel(entering, equation.state, state, (), (entry,), staying * decay)
    kernel[renewing] = Kernel(renewing, state, state, (), _EXPONENTIAL, decay)
    return [
        replace(
            equation, edges=(*equation.edges, (ONE, entering, unknown)), sojourn=(*leaving, entry)
        ),
        Equation(
            unknown,
            state,
            edges=((ONE, renewing, unknown),),
            exits=(),
            sojourn=_EXPONENTIAL,
            forcing=copied_forcing,
            complement=copied_complement,
            written=ZERO,
        ),
    ]
