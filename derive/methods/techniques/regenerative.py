"""Regenerative points: renewal equations in the Laplace domain, in terms of p_ij and mu_i.

The network is the transpose of the equations, so one solution serves availability, busy periods
and visits alike: each is the sum over the states of a weight times its own known term.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from derive.algebra import time_functions
from derive.algebra.elimination import Network
from derive.algebra.identity import normal, shortest
from derive.methods.preparation.planning import forcing_of
from derive.methods.techniques.naming import Namer
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Integral,
    Named,
    NamedPassage,
    Num,
    Role,
    S,
    Sym,
    Term,
    add,
    kernel_subscript,
)
from derive.model.systems import SOJOURN, Equation, Forcing, Kernel, Renewal, TimeFunction


@dataclass(frozen=True)
class View:
    """The equations of one term, each with that term's forcing, and where the process starts.

    An equation with neither edges nor exits is of a state that is never left.
    """

    start: Mapping[str, Expr]
    equations: tuple[Equation, ...]


class EquationSource(Protocol):
    @property
    def kernel(self) -> Mapping[str, Kernel]: ...

    def view(self, term: Term) -> View: ...

    def siblings(self, state: str) -> list[Equation]:
        """The known equations of a state, whose sojourns a known term may be equal to."""


@dataclass(frozen=True)
class GivenEquations:
    """The equations of a renewal model."""

    renewal: Renewal

    @property
    def kernel(self) -> Mapping[str, Kernel]:
        return self.renewal.kernel

    def view(self, term: Term) -> View:
        forcing = forcing_of(self.renewal, term)
        equations = tuple(
            replace(self.renewal.equations[name], forcing=own) for name, own in forcing.items()
        )
        return View({term.unknown: ONE}, equations)

    def siblings(self, state: str) -> list[Equation]:
        return [equation for equation in self.renewal.equations.values() if equation.state == state]


def _same(first: TimeFunction, second: TimeFunction) -> bool:
    return not time_functions.gather((*first, *time_functions.scaled(second, -1)))


class Regenerative:
    """The `Technique` of regenerative points, for given equations or those of a diagram.

    The Markov renewal equations A_i(t) = M_i(t) + the sum over j of (q_ij * A_j)(t) become A(s) =
    (I - q(s))^-1 M(s), where q is the semi-Markov kernel (Çinlar 1975).
    """

    def __init__(self, source: EquationSource, namer: Namer):
        self.source, self.namer = source, namer
        self.named: dict[Hashable, Expr] = {}
        self.sojourns: dict[tuple[str, ...], Expr] = {}
        self._views: dict[Term, View] = {}

    def view(self, term: Term) -> View:
        term = term.with_order(0)
        if term not in self._views:
            self._views[term] = self.source.view(term)
        return self._views[term]

    def nodes(self, term: Term) -> dict[str, str]:
        """The node of each unknown: its state, unless two unknowns share one."""
        equations = self.view(term).equations
        distinct = len({equation.state for equation in equations}) == len(equations)
        return {e.unknown: e.state if distinct else e.unknown for e in equations}

    def key(self, term: Term) -> Hashable:
        view, node = self.view(term), self.nodes(term)
        rows = [
            (node[e.unknown], frozenset((c, q, node[o]) for c, q, o in e.edges), e.exits)
            for e in view.equations
        ]
        return frozenset(rows), tuple(node[unknown] for unknown in view.start)

    def label(self, node: str) -> str:
        return node

    def unknown(self, term: Term, node: str) -> tuple[str, str] | None:
        return None

    def passage(self, q: str, at: Expr) -> Expr:
        """q_ij~(s) by name. At 0 it is p_ij, a transition probability of the embedded chain."""
        if not q:
            return ONE
        value = time_functions.transform(self.source.kernel[q].function, at)
        if at not in (S, ZERO) or isinstance(value, Num | Sym):
            return value
        if (q, at) not in self.named:
            letter, argument = ("q", "s") if at == S else ("p", "")
            index = kernel_subscript(q)
            while (letter + index).replace("_", "") in self.namer.user_names:
                letter = self.namer.letter_for("clashing " + letter, "pi", "r")
            self.named[q, at] = NamedPassage(letter, index, value, Role.KERNEL, argument)
        return self.named[q, at]

    def ways(self, equation: Equation) -> tuple[str, ...]:
        return tuple(sorted({q for _, q, _ in equation.edges} | {q for _, q in equation.exits}))

    def sojourn(self, equation: Equation, at: Expr) -> Expr:
        """The transform of the survival function of the time in a state: (1 - sum over j of q_ij~(s))
        / s.

        At 0 it is the mean sojourn time mu_i.
        """
        ways = self.ways(equation)
        if at != ZERO or ways == ("",):
            if equation.sojourn is None:
                at_once = [c for c, q in equation.exits if not q]
                return (1 - add(*at_once, *(self.passage(q, at) for q in ways if q))) / at
            return self._known("", equation.sojourn, equation, at)
        if ways not in self.sojourns:
            kernels = [self.source.kernel[q] for q in ways if q]
            if equation.sojourn is None:
                value = shortest(
                    add(*(time_functions.first_moment(kernel.function) for kernel in kernels))
                )
            else:
                value = time_functions.transform(equation.sojourn, ZERO)
            through = any(kernel.via for kernel in kernels)
            letter = (
                self.namer.letter_for("cycle", "nu", "eta")
                if through
                else self.namer.letter_for("sojourn", "mu", "tau")
            )
            self.sojourns[ways] = self._unique(letter, equation.state, value, "")
        return self.sojourns[ways]

    def _unique(self, letter: str, index: str, value: Expr, argument: str) -> Expr:
        while True:
            named = self.named.setdefault(
                (letter, index, argument), Named(letter, index, value, Role.KERNEL, argument)
            )
            if isinstance(named, Named) and normal(named.definition - value) == ZERO:
                return named
            index += "_b"

    def _known(self, name: str, function: TimeFunction, equation: Equation, at: Expr) -> Expr:
        value = time_functions.transform(function, at)
        if at not in (S, ZERO) or isinstance(value, Num | Sym):
            return value
        if at == ZERO:
            for sibling in (equation, *self.source.siblings(equation.state)):
                if sibling.sojourn and _same(sibling.sojourn, function):
                    return self.sojourn(sibling, ZERO)
            if isinstance(value, Integral):
                for known in self.named.values():
                    if isinstance(known, NamedPassage) and known.definition == value:
                        return known
        letter = name.rstrip("0123456789_") or self.namer.letter_for("known", "W", "K", "L")
        index = name[len(letter) :].lstrip("_") if name else equation.state
        return self._unique(letter, index, value, "s" if at == S else "0")

    def forcing(self, item: Forcing, equation: Equation, at: Expr) -> Expr:
        if item.name == SOJOURN:
            return self.sojourn(equation, at)
        if item.name in self.source.kernel:
            return item.coefficient * self.passage(item.name, at)
        return item.coefficient * self._known(item.name, item.function, equation, at)

    def network(self, term: Term, at: Expr) -> Network:
        view, node = self.view(term), self.nodes(term)
        flows: dict[str, dict[str, Expr]] = {}
        exits, diagonal, sojourn = {}, {}, {}
        for equation in view.equations:
            i = node[equation.unknown]
            row = flows[i] = {}
            is_certain = at == ZERO and len(self.ways(equation)) == 1
            for c, q, other in equation.edges:
                row[node[other]] = row.get(node[other], ZERO) + c * (
                    ONE if is_certain else self.passage(q, at)
                )
            exits[i] = add(*(c * self.passage(q, at) for c, q in equation.exits))
            is_left = bool(equation.edges or equation.exits)
            diagonal[i] = ONE if is_left else at
            sojourn[i] = self.sojourn(equation, at) if is_left else ONE
        return Network({node[u]: p for u, p in view.start.items()}, flows, exits, diagonal, sojourn)

    def rewards(self, term: Term, at: Expr) -> dict[str, Expr]:
        node = self.nodes(term)
        return {
            node[e.unknown]: add(*(self.forcing(item, e, at) for item in e.forcing))
            if e.edges or e.exits
            else ONE
            for e in self.view(term).equations
            if e.forcing
        }
