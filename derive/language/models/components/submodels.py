"""A whole model as one component. Its parameters and laws take that component's name after theirs."""

from __future__ import annotations

from dataclasses import dataclass, replace

from derive.errors import DeriveError
from derive.language.models.questions import read_question
from derive.language.text.toml_file import Value
from derive.model.expression import (
    ONE,
    Add,
    Dependent,
    Expr,
    Factor,
    Integral,
    Num,
    Probability,
    Sym,
    Unknown,
    integral,
    split_coefficient,
)
from derive.model.law_members import DeclaredLaw
from derive.model.operators import LawFunction
from derive.model.records import LawDeclaration, ModelRecord, Parameter
from derive.model.systems import UP, Components, Diagram, Renewal
from derive.model.traversal import inline, rewrite, substitute, with_each
from derive.runtime.components.layout import Component, Layout, Subdiagram
from derive.runtime.core.periods import Move


@dataclass(frozen=True)
class Submodel:
    """One `component`, or for a model of components the whole of its `system`."""

    parameters: dict[str, Parameter]
    laws: dict[str, LawDeclaration]
    component: Component | None = None
    equations: tuple[Renewal, str] | None = None
    system: Components | None = None


class _Renaming:
    def __init__(self, model: ModelRecord, suffix: str):
        self.laws = {law: f"{law}_{suffix}" for law in model.laws}
        free = model.independent_parameters.keys() - model.built_for.keys()
        self.parameters = {name: f"{name}_{suffix}" for name in model.parameters if name in free}
        self._values: dict[Expr, Expr] = {Sym(a): Sym(b) for a, b in self.parameters.items()}
        self._values |= {Sym(old): Sym(new) for old, new in self.laws.items()}
        self._values |= {DeclaredLaw(old): DeclaredLaw(new) for old, new in self.laws.items()}
        self._values |= {Sym(name): Num(size) for name, size in model.built_for.items()}

    def factor(self, factor: Factor) -> Factor:
        return factor._replace(name=self.laws.get(factor.name, factor.name))

    def equations(self, renewal: Renewal) -> Renewal:
        renamed: Renewal = with_each(with_each(renewal, self), self.factor, Factor)
        return renamed

    def __call__(self, value: Expr) -> Expr:
        def rule(node: Expr) -> Expr | None:
            if isinstance(node, Integral):
                return integral(node.rates, map(self.factor, node.factors))
            if isinstance(node, LawFunction):
                return node.rebuild([Sym(self.laws.get(node.law, node.law)), *node.args[1:]])
            return node.definition if isinstance(node, Dependent) else None

        return substitute(rewrite(value, rule), self._values)


def read_submodel(name: str, model: ModelRecord, source: Value, up: Value) -> Submodel:
    """`source` is the entry that named the model, and `up` that of its availability."""
    if fault := _fault(model):
        raise source.error(f"{model.name} cannot be a component: {fault}")
    try:
        available = inline(read_question(model, up.string()).expression)
    except DeriveError as error:
        raise up.error(error.cause, error.hint) from None
    renaming = _Renaming(model, name)
    found = Submodel(
        {
            new: Parameter(new, model.parameters[old].value, about=model.parameters[old].about)
            for old, new in renaming.parameters.items()
        },
        {
            new: LawDeclaration(
                new,
                with_each(model.laws[old].default, renaming),
                about=model.laws[old].about,
                is_stated=model.laws[old].is_stated,
            )
            for old, new in renaming.laws.items()
        },
    )
    system, states = model.system, _up_states(available, model)
    if isinstance(system, Renewal) and isinstance(available, Unknown) and not available.order:
        renamed = renaming.equations(system)
        component = Component(name, is_solved_apart=True)
        return replace(found, component=component, equations=(renamed, available.unknown))
    if isinstance(system, Components) and states == (UP,):
        return replace(found, system=_renamed_system(system, renaming, name))
    if isinstance(system, Diagram) and states:
        moves = (
            Move(
                m.source,
                m.target,
                m.weight,
                m.clock,
                tuple(sorted(m.restart)),
                tuple(sorted(m.pause)),
            )
            for m in system.transitions
        )
        whole = Component(
            name, diagram=Subdiagram(tuple(moves), tuple(system.start.items()), states)
        )
        (component,) = Layout((whole,), ()).mapped(renaming, renaming.laws.__getitem__).components
        return replace(found, component=component)
    raise up.error(
        f"'{up.data}' is not the probability that {model.name} is up",
        "Name a measure that adds up some of its states, or an unknown of its renewal equations.",
    )


def _fault(model: ModelRecord) -> str | None:
    if model.unexplored:
        return model.unexplored.cause
    if model.levels is not None:
        return "it has infinite levels"
    if model.system.undefined:
        return "its kernel is left symbolic"
    if not model.notation.has_start:
        return "its balance equations have no start"
    if isinstance(model.system, Components) and model.system.layout.is_idle_when_down:
        return "it is idle when down; derive convert writes it as a diagram, which can be one"
    return None


def _up_states(value: Expr, model: ModelRecord) -> tuple[str, ...]:
    """The states whose probabilities a measure adds up. There are none if it does anything else."""
    weights = dict.fromkeys(model.system.states, Num(0).value)
    for term in value.terms if isinstance(value, Add) else [value]:
        weight, rest = split_coefficient(term)
        is_plain = isinstance(rest, Probability) and not (rest.absorbing or rest.order)
        if rest != ONE and not is_plain:
            return ()
        for state in rest.states if isinstance(rest, Probability) else weights:
            weights[state] += weight
    is_indicator = set(weights.values()) <= {0, 1}
    return tuple(state for state, weight in weights.items() if weight and is_indicator)


def _renamed_system(system: Components, renaming: _Renaming, name: str) -> Components:
    layout = system.layout.mapped(renaming, renaming.laws.__getitem__)
    components = tuple(
        part._replace(name=f"{name}_{part.name}", crew=part.crew and f"{name}_{part.crew}")
        for part in layout.components
    )
    crews = tuple((f"{name}_{crew}", size) for crew, size in layout.crews)
    return Components(
        layout._replace(components=components, crews=crews),
        system.is_block_diagram,
        {
            f"{name}_{own}": (renaming.equations(renewal), unknown)
            for own, (renewal, unknown) in system.equations.items()
        },
        {f"{name}_{own}": about for own, about in system.abouts.items()},
    )
