"""Some components, or all, as a model with a diagram of their joint states."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from derive.errors import NotApplicableError, TooLargeError
from derive.laws import exponential_rate
from derive.model.expression import ONE, ZERO, Expr, Frequency, Importance, Probability, Term
from derive.model.records import Distribution, ModelRecord
from derive.model.state_space import diagram_of
from derive.model.systems import DOWN, UP, Components
from derive.model.traversal import nodes, substitute
from derive.runtime.components.first_failure import bearing_on
from derive.runtime.components.layout import Component
from derive.runtime.components.rules import (
    MOST_JOINT_STATES,
    JointSizeError,
    JointState,
    Rules,
    UnsolvedError,
)


def shared_rates(parts: Iterable[Component], laws: Mapping[str, Distribution]) -> dict[str, Expr]:
    """The rates of those `laws` that are exponential and time like units, which they leave lumped."""
    shared = {law for part in parts if part.units > 1 for law in part.laws}
    rates = {name: exponential_rate(law) for name, law in laws.items() if name in shared}
    return {name: rate for name, rate in rates.items() if rate is not None}


class JointModel:
    """`model` has the states S0, S1, …, whose meanings it gives, and no measures.

    A law that times several clocks is declared again for each, and `rules.clocks` has the original.
    With `stops`, the down states are one, which is never left. A caller that can use only the
    `most` states is spared the search for more.
    """

    def __init__(
        self,
        system_model: ModelRecord,
        members: Sequence[int] | None = None,
        stops: bool = False,
        most: int | None = None,
    ):
        assert isinstance(system_model.system, Components)
        layout = system_model.system.layout
        layout = layout.with_rates(shared_rates(layout.components, system_model.stated_laws))
        try:
            self.rules = rules = Rules(
                layout, members or bearing_on(layout, layout.used()), ONE, stops
            )
            if rules.is_tested:
                raise NotApplicableError(
                    "proof tests come at fixed times, which a diagram cannot hold"
                )
            self.space, start = rules.explore(most or MOST_JOINT_STATES)
        except UnsolvedError as error:
            if most and isinstance(error, JointSizeError):
                raise TooLargeError(str(error)) from None
            raise NotApplicableError(str(error)) from None
        self.names = [f"S{number}" for number in range(len(self.space.states))]
        laws = dict(system_model.laws)
        laws |= {
            clock: replace(laws[law], name=clock, hazard=None, density=None, hazard_expression=())
            for clock, law in rules.clocks.items()
            if clock != law
        }
        self.model = replace(
            system_model,
            form="diagram",
            system=diagram_of(self.space, self.names, start, is_merged=True),
            laws=laws,
            measures={},
            studies=(),
            explorer=None,
            state_meanings=dict(
                zip(self.names, map(rules.described, self.space.states), strict=True)
            ),
        )

    def states(self, holds: Callable[[JointState], bool]) -> tuple[str, ...]:
        return tuple(self.names[number] for number in sorted(self.space.labelled(holds)))

    @cached_property
    def state_sets(self) -> dict[str, tuple[str, ...]]:
        """The states in which the system is up, and those in which it is down."""
        is_down = self.rules.is_down
        return {UP: self.states(lambda state: not is_down(state)), DOWN: self.states(is_down)}

    def translated(self, expression: Expr) -> Expr:
        """An expression in `up` and `down`, in the states of the diagram."""
        sets, down = self.state_sets, set(self.state_sets[DOWN])
        ends = [(m.source in down, m.target in down) for m in self.model.system.transitions]

        def term(node: Term) -> Expr:
            if isinstance(node, Importance):
                raise NotApplicableError(f"a diagram has no components, so no {node.spelling}")
            ways = [(bool(way), not way) for way in node.transitions]
            if picked := tuple(i for i, way in enumerate(ends) if way in ways):
                return Frequency(picked, order=node.order)
            states = tuple(state for name in node.states for state in sets[name])
            absorbing = frozenset(state for name in node.absorbing for state in sets[name])
            return Probability(states, absorbing, node.order) if states else ZERO

        return substitute(
            expression, {n: term(n) for n in nodes(expression) if isinstance(n, Term)}
        )


def whole_diagram(model: ModelRecord, keeps_laws: bool) -> ModelRecord:
    """A system as one diagram. Measures that it cannot state are named in `numbers_only`.

    Exponential laws become rates unless it `keeps_laws`, and also where several like units share one.
    """
    assert isinstance(model.system, Components)
    layout, defaults = model.system.layout, model.default_laws
    shared = shared_rates(layout.components, defaults)
    rates = {
        name: rate
        for name, law in defaults.items()
        if (name in shared or not keeps_laws) and (rate := exponential_rate(law)) is not None
    }
    joint = JointModel(replace(model, system=model.system.with_rates(rates)))
    measures = {}
    for name, measure in model.measures.items():
        # A mean stay divides by zero where nothing moves.
        with suppress(ZeroDivisionError):
            if not any(isinstance(node, Importance) for node in nodes(measure.expression)):
                measures[name] = replace(measure, expression=joint.translated(measure.expression))
    left_out = tuple(name for name in model.measures if name not in measures)
    return replace(
        joint.model, measures=measures, numbers_only=left_out, state_sets=joint.state_sets
    )
