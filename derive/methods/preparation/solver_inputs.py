"""A model as the numerical solver takes it, still in expressions.

The engine evaluates this description and a generated module spells it out, so both solve the
same system and refuse the same values.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, assert_never

from derive.algebra import time_functions
from derive.algebra.identity import normal
from derive.algebra.step_functions import complement
from derive.errors import Location, NotApplicableError
from derive.methods.preparation.planning import Planner, forcing_of
from derive.methods.preparation.step_rows import has_loop, rows_of, total_of_row
from derive.model.expression import (
    ONE,
    ZERO,
    Complement,
    Expr,
    FactorKind,
    Num,
    Term,
    Unknown,
    add,
    looks_negative,
    passage_probability,
    passage_time,
)
from derive.model.records import ModelRecord
from derive.model.systems import (
    SOJOURN,
    Components,
    Diagram,
    Piece,
    Renewal,
    TimeFunction,
    Transition,
)
from derive.model.traversal import laws_in, nodes, symbols, without_dependents


class Requirement(NamedTuple):
    """`value` must be a rate (at least 0), a probability, or 1. `what` names it in an error."""

    kind: Literal["rate", "probability", "one"]
    what: str
    value: Expr
    location: Location | None = None


@dataclass
class RenewalTables:
    """The arguments of derive.runtime.systems.equations.Equations."""

    functions: dict[str, TimeFunction] = field(default_factory=dict)
    rows: dict[str, tuple[list[tuple[str, str]], list[str], str | None]] = field(
        default_factory=dict
    )
    forcings: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    def enter(self, name: str, function: TimeFunction, scale: Expr = ONE) -> str:
        """The name under which a function is listed."""
        pieces = tuple(map(_as_impulse, time_functions.scaled(function, scale)))
        name = name if scale == ONE else f"({scale!r}) {name}"
        while self.functions.setdefault(name, pieces) != pieces:
            name += "'"
        return name


def _as_impulse(piece: Piece) -> Piece:
    """A symbolic function has only its integral, a parameter, which is all that limits need."""
    if piece.factors and piece.factors[0].kind == FactorKind.SYMBOLIC:
        return Piece(time_functions.transform([piece], ZERO), ())
    return piece


def step_arguments(piece: Piece) -> tuple[list[Expr], list[Expr]]:
    """The rates and the ratios of a piece in discrete time, each in the form that keeps its digits."""
    rates = [without_dependents(rate) for rate in piece.rates]
    return list(map(normal, rates)), list(map(complement, rates))


def terms_in(*roots: Expr) -> list[Term]:
    return [node for node in nodes(*roots) if isinstance(node, Term)]


def forcing_key(term: Term) -> str:
    """The name of a renewal term's right-hand side."""
    unknown = term.unknown if isinstance(term, Unknown) else f"1 - {term.unknown}"
    return f"{unknown}, part {term.part}" if term.part else unknown


def is_symbolic(model: ModelRecord) -> bool:
    """Whether some function of the kernel is undefined, so that there are no values over time."""
    return bool(model.system.undefined)


def renewal_tables(renewal: Renewal, terms: Iterable[Term]) -> RenewalTables:
    tables = RenewalTables()
    for term in terms:
        right = tables.forcings[forcing_key(term)] = {}
        for unknown, forcing in forcing_of(renewal, term).items():
            equation = renewal.equations[unknown]
            if unknown not in tables.rows:
                ways = [(c, q) for c, q, _ in equation.edges] + list(equation.exits)
                names = [tables.enter(q or "at once", renewal.function_of(q), c) for c, q in ways]
                sojourn = equation.sojourn
                if any(q in renewal.undefined for _, q in ways):
                    mean = add(
                        *(c * time_functions.first_moment(renewal.function_of(q)) for c, q in ways)
                    )
                    sojourn = (Piece(mean, ()),)
                tables.rows[unknown] = (
                    [(name, edge[2]) for name, edge in zip(names, equation.edges, strict=False)],
                    names[len(equation.edges) :],
                    None if sojourn is None else tables.enter(f"sojourn {equation.state}", sojourn),
                )
            if forcing:
                right[unknown] = [
                    ""
                    if f.name == SOJOURN
                    else tables.enter(f.name or f"in {unknown}", f.function, f.coefficient)
                    for f in forcing
                ]
    return tables


def system_expressions(model: ModelRecord, terms: Iterable[Term]) -> tuple[list[Expr], list[str]]:
    """The expressions that building the numerical system evaluates, and the laws that it uses."""
    match model.system:
        case Diagram() as system:
            values = [*system.start.values(), *(move.weight for move in system.transitions)]
            used = {move.clock for move in system.transitions}
        case Renewal() as renewal:
            pieces = [
                p
                for function in renewal_tables(renewal, terms).functions.values()
                for p in function
            ]
            values = [value for piece in pieces for value in (piece.coefficient, *piece.rates)]
            used = {factor.name for piece in pieces for factor in piece.factors}
        case Components() as components:
            values, used = [], set(components.layout.laws)
            components.layout.mapped(values.append)
            for part, terms in solved_apart(model).values():
                own, laws = system_expressions(part, terms)
                values, used = values + own, used | set(laws)
        case _:
            assert_never(model.system)
    values = list(dict.fromkeys(values))
    used |= set(laws_in(*values))
    return values, [law for law in model.laws if law in used]


def _of_diagram(diagram: Diagram) -> Iterator[Requirement]:
    for p in diagram.start.values():
        yield Requirement("probability", "the probability", p)
    for move in diagram.transitions:
        if diagram.remainder:
            if move.target != diagram.remainder and not looks_negative(move.weight):
                yield Requirement("rate", "the coefficient", move.weight, move.location)
        elif move.clock:
            yield Requirement("probability", "the probability", move.weight, move.location)
        elif move.weight not in diagram.timed_rates:  # The solver checks those up to each time.
            yield Requirement("rate", "the rate", move.weight, move.location)


def _of_series(diagram: Diagram) -> Iterator[Requirement]:
    return (Requirement(*total) for total in diagram.totals)


def _of_commands(model: ModelRecord) -> Iterator[Requirement]:
    for row, place in model.distributions.items():
        yield from (Requirement("probability", "the probability", p, place) for p in row)
        yield Requirement("one", "in this command, the total probability", add(*row), place)


def _of_steps(diagram: Diagram) -> Iterator[Requirement]:
    for p in diagram.start.values():
        yield Requirement("probability", "the probability", p)
    for move in diagram.transitions:
        yield Requirement("probability", "the probability", move.weight, move.location)
    for state, row in rows_of(diagram).items():
        what, total = f"out of {state}, the total probability", total_of_row(row)
        yield Requirement("one" if has_loop(row) else "probability", what, total, row[-1].location)


def _of_renewal(renewal: Renewal, is_discrete: bool = False) -> Iterator[Requirement]:
    for q, kernel in renewal.kernel.items():
        if q in renewal.undefined:
            yield Requirement("probability", "the probability", passage_probability(q))
            yield Requirement("rate", "the time", passage_time(q))
        elif len(kernel.function) == 1:
            yield Requirement("rate", f"in {q}, the coefficient", kernel.function[0].coefficient)
    for function in (*(k.function for k in renewal.kernel.values()), *renewal.functions.values()):
        for piece in function:
            for rate in piece.rates:
                if is_discrete:
                    yield Requirement("probability", "the probability", complement(rate))
                else:
                    yield Requirement("rate", "the rate", rate)
    for equation in renewal.equations.values():
        weights = [edge[0] for edge in equation.edges] + [c for c, q in equation.exits if q]
        yield from (Requirement("probability", "the weight", weight) for weight in weights)
    for p, rest in renewal.constraints.items():
        yield Requirement("one", "the sum", p + 1 - rest)


def _of_components(system: Components) -> Iterator[Requirement]:
    layout = system.layout
    for i, part in enumerate(layout.components):
        rates = {
            "failure rate": part.life,
            "repair rate": part.repair,
            "standby rate": part.standby,
        }
        betas = [cause.beta for cause in layout.causes if i in cause.members]
        shares = [("probability", part.probability), *(("beta", beta) for beta in betas)]
        shares += [("sum of the betas", add(*betas))] * (len(betas) > 1)
        if part.tests:
            interval, first, partial, coverage = part.tests
            rates |= {"test interval": interval, "first test": first, "partial interval": partial}
            shares.append(("coverage", coverage))
        place = system.locations.get(part.name)
        for what, value in rates.items():
            if isinstance(value, Expr):
                yield Requirement("rate", f"for {part.name}, the {what}", value, place)
        for what, value in shares:
            if value is not None:
                yield Requirement("probability", f"for {part.name}, the {what}", value, place)
        if part.diagram:
            moves = tuple(Transition(*move[:4]) for move in part.diagram.moves)
            yield from _of_diagram(Diagram((), dict(part.diagram.start), moves))
    for renewal, _ in system.equations.values():
        yield from _of_renewal(renewal)


def solved_apart(model: ModelRecord) -> dict[str, tuple[ModelRecord, list[Term]]]:
    """For each component that is given by renewal equations: their model, and its up and down terms."""
    assert isinstance(model.system, Components)
    found = {}
    for name, (renewal, unknown) in model.system.equations.items():
        part = replace(model, system=renewal, form="renewal", measures={}, shaping={})
        terms = [Planner(part).plan(kind((unknown,))) for kind in (Unknown, Complement)]
        if not all(isinstance(term, Term) and not term.order for term in terms):
            raise NotApplicableError(f"{unknown} of {name} is not a probability")
        found[name] = part, terms_in(*terms)
    return found


def requirements(model: ModelRecord, needed: Iterable[str]) -> list[Requirement]:
    """What must be true of the `needed` parameters for the model to describe a process."""
    match model.system:
        case Diagram() as diagram if model.is_discrete and not diagram.remainder:
            found = [*_of_commands(model), *_of_steps(diagram), *_of_series(diagram)]
        case Diagram() as diagram:
            found = [*_of_series(diagram), *_of_diagram(diagram)]
        case Renewal() as renewal:
            found = list(_of_renewal(renewal, model.is_discrete))
        case Components() as components:
            found = list(_of_components(components))
        case _:
            assert_never(model.system)
    known = set(needed)
    distinct = {(r.kind, r.value): r for r in reversed(found)}
    return [
        r._replace(what=f"{r.what} {r.value!r}")
        for r in reversed(distinct.values())
        if known.issuperset(symbols(r.value))
        and not (isinstance(r.value, Num) and 0 <= r.value.value <= 1)
    ]
