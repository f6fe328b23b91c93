"""A model with some of its parameters replaced by numbers or expressions.

A rate of 0 or a probability of 1 changes the graph of states, and with it the closed classes. So a
value must go into the model before a limit is taken, and not into the limit afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import assert_never

from derive.errors import DeriveError
from derive.laws import exponential_rate, fixed_time, simplest
from derive.laws.declared import all_resolved
from derive.methods.preparation.renewal_substitution import substitute_renewal, symbolic_values
from derive.model.expression import (
    ZERO,
    Call,
    Exp,
    Expr,
    Frequency,
    Named,
    Num,
    Pow,
    S,
    Sym,
    T,
    Term,
    UnaryCall,
)
from derive.model.operators import (
    Accumulated,
    AtTime,
    Average,
    Discrete,
    GammaFunction,
    Laplace,
    Log,
    Moment,
    Rate,
    Total,
    Variance,
)
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import AnySystem, Components, Diagram, Renewal
from derive.model.traversal import nodes, rewrite, substitute, symbols


class _Renumbered(UnaryCall):
    """Marks a term whose transitions have their new indices.

    A sum that shrinks to one term is offered to the rule again, which must not renumber it twice.
    """

    spelling = "renumbered"


class Substitution:
    """A model with values for some parameters.

    `model` is the result, without the transitions that can no longer happen.

    Calling the substitution translates an expression of the original model to the new one.
    `laws` are the laws that it will be solved with, since one of rate 0 never ends; the attribute
    has them with the values put in. `is_zero` may recognise more zeros than the number 0.

    A measure that now divides by zero is left out, and named in `undefined`. A symbolic kernel's
    p's and m's arise only in solving, so `values` must be put into its results too.
    """

    def __init__(
        self,
        model: ModelRecord,
        values: Mapping[str, Expr],
        laws: Mapping[str, Distribution] | None = None,
        is_zero: Callable[[Expr], bool] = lambda value: value == ZERO,
    ):
        self.values: dict[Expr, Expr] = {Sym(name): value for name, value in values.items()}
        if circular := [name for name in symbols(*values.values()) if name in values]:
            raise DeriveError(f"{circular[0]} is given a value, so no value can be in terms of it")
        for name in values.keys() & model.parameters.keys():
            model.parameters[name].require_independent()
        self._is_zero = is_zero
        self._positions: dict[int, int] | None = None
        given = all_resolved(model.with_members(laws)) if laws else {}
        self.laws = {name: self.law(law) for name, law in given.items()}
        endless = {name for name, law in self.laws.items() if exponential_rate(law) == ZERO}
        system = self._system(model.system, endless)
        measures, self.undefined = {}, []
        for name, measure in model.measures.items():
            try:
                measures[name] = replace(measure, expression=self(measure.expression))
            except ZeroDivisionError:
                self.undefined.append(name)
        self.model = replace(
            model,
            parameters={
                name: replace(p, definition=p.definition and self.constant(p.definition))
                for name, p in model.parameters.items()
                if name not in values
            },
            laws={
                name: replace(law, default=law.default and self.law(law.default))
                for name, law in model.laws.items()
            },
            indexed_laws={
                name: replace(law, default=law.default and self.law(law.default))
                for name, law in model.indexed_laws.items()
            },
            system=system,
            measures=measures,
        )

    def __call__(self, expression: Expr) -> Expr:
        """Raises ZeroDivisionError where the values make the expression divide by zero."""
        if not self.values and self._positions is None:
            return expression
        return rewrite(rewrite(expression, self._replacement), _unmarked)

    def constant(self, value: Expr) -> Expr:
        """A rate, a probability or an argument, as the number 0 if the values make it vanish."""
        result = substitute(value, self.values)
        return ZERO if result != value and self._is_zero(result) else result

    def law(self, law: Distribution) -> Distribution:
        """A law at the values, in the simpler family that it may have become."""
        return simplest(law.with_arguments(map(self.constant, law.arguments)))

    def _system(self, system: AnySystem, endless: set[str]) -> AnySystem:
        match system:
            case Diagram():
                return self._diagram(system, endless)
            case Renewal():
                if not self.values and not endless:
                    return system
                implied, constraints = symbolic_values(system, self.values)
                self.values |= implied
                constrained = replace(system, constraints=constraints)
                return substitute_renewal(constrained, self.constant, endless)
            case Components():
                return self._components(system, endless)
            case _:
                assert_never(system)

    def _components(self, system: Components, endless: set[str]) -> Components:
        layout = system.layout.with_rates(dict.fromkeys(endless, ZERO)).mapped(self.constant)
        causes = tuple(cause for cause in layout.causes if cause.beta != ZERO)
        equations = {
            name: (substitute_renewal(renewal, self.constant, endless), unknown)
            for name, (renewal, unknown) in system.equations.items()
        }
        changed = replace(system, layout=layout._replace(causes=causes), equations=equations)
        return changed.without_idle_tests()

    def _diagram(self, diagram: Diagram, endless: set[str]) -> Diagram:
        instant = {name for name, law in self.laws.items() if law == fixed_time(ZERO)}
        kept = {}
        for at, move in enumerate(diagram.transitions):
            weight = self.constant(move.weight)
            is_outrun = not move.clock and not instant.isdisjoint(diagram.clocks[move.source])
            if weight != ZERO and move.clock not in endless and not is_outrun:
                kept[at] = replace(move, weight=weight)
        if len(kept) < len(diagram.transitions):
            self._positions = {old: new for new, old in enumerate(kept)}
        start = {state: self.constant(p) for state, p in diagram.start.items()}
        return replace(
            diagram,
            start={state: p for state, p in start.items() if p != ZERO},
            transitions=tuple(kept.values()),
        )

    def _replacement(self, node: Expr) -> Expr | None:
        match node:
            case Frequency() if self._positions is not None:
                kept = tuple(self._positions[i] for i in node.transitions if i in self._positions)
                return _Renumbered(type(node)(kept, node.absorbing, node.order)) if kept else ZERO
            case Named(definition=Num() as number):
                return number
            case Total(argument) if _is_constant(argument):
                return argument * T
            case Rate(argument) if _is_constant(argument):
                return ZERO
            case Laplace(argument) if _is_constant(argument):
                return argument / S
            case AtTime(argument, _) if _is_constant(argument):
                return argument
            case (
                Accumulated(argument) | Average(argument) | Moment(argument) | Variance(argument)
            ) if argument == ZERO:
                return ZERO
        return self.values.get(node)


def _unmarked(node: Expr) -> Expr | None:
    return node.argument if isinstance(node, _Renumbered) else None


def _is_constant(value: Expr) -> bool:
    return not any(map(_varies, nodes(value)))


def _varies(node: Expr) -> bool:
    """Whether a node may be a function of time: t, a term, or a call that a later stage resolves."""
    if isinstance(node, Call):
        return not isinstance(node, Exp | Log | Pow | GammaFunction | Discrete)
    return node == T or isinstance(node, Term)
