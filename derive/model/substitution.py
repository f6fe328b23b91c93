"""A model with some of its parameters replaced by numbers or expressions.

A rate of 0 or a probability of 1 changes the graph of states, and with it the closed classes. So a
value must go into the model before a limit is taken, and not into the limit afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from derive.errors import DeriveError
from derive.model.expression import ONE, ZERO, Call, Expr, Frequency, Named, Num, S, Sym, T, Term
from derive.model.families import exponential_rate, simplest
from derive.model.operators import Accumulated
from derive.model.records import Diagram, Distribution, ModelRecord
from derive.model.renewal_substitution import substitute_renewal, symbolic_values
from derive.model.traversal import nodes, rewrite, substitute, symbols


class _Renumbered(Term):
    """A sum that shrinks to one term is offered to the rule again, which must not renumber it twice."""

    spelling = "renumbered frequency"


class Substitution:
    """`model` is the result, without the transitions that can no longer happen.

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
        self._is_zero = is_zero
        self._positions: dict[str | int, int] | None = None
        self.laws = {name: self.law(law) for name, law in (laws or {}).items()}
        endless = {name for name, law in self.laws.items() if exponential_rate(law) == ZERO}
        system = model.system
        if isinstance(system, Diagram):
            system = self._diagram(system, endless)
        elif values or endless:
            implied, constraints = symbolic_values(system, self.values)
            self.values |= implied
            system = substitute_renewal(
                replace(system, constraints=constraints), self.constant, endless
            )
        measures, self.undefined = {}, []
        for name, measure in model.measures.items():
            try:
                measures[name] = replace(measure, expression=self(measure.expression))
            except ZeroDivisionError:
                self.undefined.append(name)
        self.model = replace(
            model,
            parameters={name: p for name, p in model.parameters.items() if name not in values},
            laws={
                name: replace(law, default=law.default and self.law(law.default))
                for name, law in model.laws.items()
            },
            system=system,
            measures=measures,
        )

    def __call__(self, expression: Expr) -> Expr:
        """Raises ZeroDivisionError where the values make the expression divide by zero."""
        if not self.values and self._positions is None:
            return expression
        return rewrite(rewrite(expression, self._replacement), _as_frequency)

    def constant(self, value: Expr) -> Expr:
        """A rate, a probability or an argument, as the number 0 if the values make it vanish."""
        result = substitute(value, self.values)
        return ZERO if result != value and self._is_zero(result) else result

    def law(self, law: Distribution) -> Distribution:
        """A law at the values, in the simpler family that it may have become."""
        arguments = tuple(map(self.constant, law.arguments))
        if law.family == "hyperexponential" and arguments[0] in (ZERO, ONE):
            return Distribution("exponential", (arguments[1 if arguments[0] == ONE else 2],))
        if law.family == "hyperexponential" and arguments[1] == arguments[2]:
            return Distribution("exponential", arguments[2:])
        return simplest(Distribution(law.family, arguments))

    def _diagram(self, diagram: Diagram, endless: set[str]) -> Diagram:
        at_once = Distribution("deterministic", (ZERO,))
        instant = {name for name, law in self.laws.items() if law == at_once}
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
                targets = tuple(self._positions[i] for i in node.targets if i in self._positions)
                return _Renumbered(targets, node.absorbing, node.order) if targets else ZERO
            case Named(definition=Num() as number):
                return number
            case Call(function="total" | "rate" | "laplace" as name, args=(argument,)):
                if not any(map(_varies, nodes(argument))):
                    return {"total": argument * T, "rate": ZERO, "laplace": argument / S}[name]
            case Accumulated(args=(argument, _)) if argument == ZERO:
                return ZERO
        return self.values.get(node)


def _as_frequency(node: Expr) -> Expr | None:
    if isinstance(node, _Renumbered):
        return Frequency(node.targets, node.absorbing, node.order)
    return None


def _varies(node: Expr) -> bool:
    """Whether a node may be a function of time: t, a term, or a call that a later stage resolves."""
    if isinstance(node, Call):
        return node.function not in ("exp", "log", "pow", "gamma")
    return node == T or isinstance(node, Term)
