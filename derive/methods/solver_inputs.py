"""A model as the numerical solver takes it, still in expressions.

The engine evaluates this description and a generated module spells it out, so both solve the
same system and refuse the same values.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from derive.algebra import time_functions
from derive.errors import Location
from derive.methods.planning import forcing_of
from derive.model.expression import ONE, ZERO, Expr, FactorKind, Num, Sym, Term, Unknown, add
from derive.model.records import SOJOURN, Diagram, ModelRecord, Piece, Renewal, TimeFunction
from derive.model.traversal import laws_in, nodes, symbols


class Requirement(NamedTuple):
    """`value` must be a "rate", a "probability", or "one"."""

    kind: str
    what: str
    value: Expr
    location: Location | None = None


@dataclass
class RenewalTables:
    """The arguments of derive.runtime.equations.Equations."""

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


def terms_in(*roots: Expr) -> list[Term]:
    return [node for node in nodes(*roots) if isinstance(node, Term)]


def forcing_key(term: Term) -> str:
    """The name of a renewal term's right-hand side."""
    unknown = term.targets[0] if isinstance(term, Unknown) else f"1 - {term.targets[0]}"
    return f"{unknown}" + (f", part {term.part}" if term.part else "")


def is_symbolic(model: ModelRecord) -> bool:
    """Whether some function of the kernel is undefined, so that there are no values over time."""
    system = model.system
    if isinstance(system, Diagram):
        return False
    return any(k.written is None for k in system.kernel.values()) or len(system.written) < len(
        system.functions
    )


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
                if any(q and renewal.kernel[q].written is None for _, q in ways):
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
    system = model.system
    if isinstance(system, Diagram):
        values = [*system.start.values(), *(move.weight for move in system.transitions)]
        used = {move.clock for move in system.transitions}
    else:
        pieces = [
            p for function in renewal_tables(system, terms).functions.values() for p in function
        ]
        values = [value for piece in pieces for value in (piece.coefficient, *piece.rates)]
        used = {factor.name for piece in pieces for factor in piece.factors}
    values = list(dict.fromkeys(values))
    used |= set(laws_in(*values))
    return values, [law for law in model.laws if law in used]


def requirements(model: ModelRecord, needed: Iterable[str]) -> list[Requirement]:
    """What must be true of the `needed` parameters for the model to describe a process."""
    system, found = model.system, []
    if isinstance(system, Diagram):
        found += [Requirement("probability", "the probability", p) for p in system.start.values()]
        for move in system.transitions:
            kind = "probability" if move.clock else "rate"
            found.append(Requirement(kind, f"the {kind}", move.weight, move.location))
    else:
        for kernel in system.kernel.values():
            if kernel.written is None:
                found.append(
                    Requirement("probability", "the probability", Sym("p" + kernel.name[1:]))
                )
                found.append(Requirement("rate", "the time", Sym("m" + kernel.name[1:])))
            elif len(kernel.function) == 1:
                found.append(
                    Requirement(
                        "rate", f"in {kernel.name}, the coefficient", kernel.function[0].coefficient
                    )
                )
        for function in (*(k.function for k in system.kernel.values()), *system.functions.values()):
            found += [
                Requirement("rate", "the rate", rate) for piece in function for rate in piece.rates
            ]
        for equation in system.equations.values():
            weights = [edge[0] for edge in equation.edges] + [way[0] for way in equation.exits]
            found += [Requirement("probability", "the weight", weight) for weight in weights]
        found += [
            Requirement("one", "the sum", p + 1 - rest) for p, rest in system.constraints.items()
        ]
    known = set(needed)
    distinct = {(r.kind, r.value): r for r in reversed(found)}
    return [
        r._replace(what=f"{r.what} {r.value!r}")
        for r in reversed(distinct.values())
        if known.issuperset(symbols(r.value))
        and not (isinstance(r.value, Num) and 0 <= r.value.value <= 1)
    ]
