"""One differential equation as a linear combination of the probabilities of states."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.errors import DeriveError, did_you_mean
from derive.language.expressions.scope import AGES, Names, Scope
from derive.language.expressions.syntax import Node
from derive.language.models.calendar_rates import as_hazard, refuse_parameters_of_time
from derive.language.text.snippets import Snippet
from derive.model.equation_operators import AgeIntegral, Differential, StateProbability
from derive.model.expression import ONE, ZERO, Call, Expr, Sym, T
from derive.model.operators import Density, Hazard, LawFunction, Mass
from derive.model.records import LawDeclaration, Parameter
from derive.model.traversal import nodes, rewrite, substitute

_LINEAR = "Every term is a rate, or a hazard, times the probability of one state."


class StateForm(StrEnum):
    """How the probability of a state appears in a term."""

    TOTAL = "total"  # p(t), or p(x,t) integrated over its age
    DENSITY = "density"  # p(x,t)
    TIME_DERIVATIVE = "time derivative"  # d/dt p
    AGE_DERIVATIVE = "age derivative"  # d/dx p(x,t)
    BOUNDARY = "boundary"  # p(0,t)
    INITIAL = "initial"  # p(0)
    INITIAL_DENSITY = "initial density"  # p(x,0)
    NEXT = "t+1"  # p(t+1), in discrete time
    PREVIOUS = "t-1"


class StateTerm(NamedTuple):
    """A state's probability in some form, times the hazard of `clock` if there is one.

    In equations in the remaining time, it may be times the density of the law that it `begins`.
    """

    state: str
    form: StateForm
    clock: str | None
    begins: str | None = None


class StateScope(Scope):
    """Adds the states, as StateProbability(name, argument), and the operators d/dt and int."""

    reads_rates = True

    def __init__(self, parameters: Mapping[str, Parameter], laws: Mapping[str, LawDeclaration]):
        super().__init__(parameters, laws)
        self.states: Names[str] = Names()
        self.ages: dict[str, str] = {}
        self.is_discrete = False

    def has_function(self, name: str) -> bool:
        return name in self.states or name == "int" or super().has_function(name)

    def function_names(self) -> list[str]:
        return [*super().function_names(), *self.states, "int"]

    def undeclared(self, node: Node) -> DeriveError:
        if self.snippet.text[node.end :].lstrip()[:3] in [f"({age})" for age in AGES]:
            otherwise = f'Declare it under [laws]: G = {{ hazard = "{node.value}" }}'
            hint = did_you_mean(node.value, self.law_functions, otherwise)
            return self.error(node, f"'{node.value}' is not the hazard of any law", hint)
        return super().undeclared(node)

    def derivative(self, node: Node) -> Expr:
        if self.is_discrete:
            raise self.error(node, "discrete time has no derivatives", "Write P0(t+1) - P0(t).")
        return Differential(Sym(node.value[-1]))

    def call(self, node: Node) -> Expr:
        arguments = [self.text_of(child) for child in node.children]
        if node.value == "int" and not node.marks:
            # An age cannot exceed t, so a hazard's integral up to t is the whole of it.
            if arguments[2:] == ["0", "t"] and arguments[1] in AGES:
                integrand = rewrite(self.build(node.children[0]), as_hazard)
                if any(isinstance(part, Hazard) for part in nodes(integrand)):
                    return AgeIntegral(integrand, Sym(arguments[1]))
            if len(arguments) != 2 or arguments[1] not in AGES:
                raise self.error(
                    node,
                    "int takes an integrand and an age, which runs from 0 to inf",
                    "Write int(mu(x) p1(x,t), x).",
                )
            return AgeIntegral(self.build(node.children[0]), Sym(arguments[1]))
        if node.value not in self.states:
            return super().call(node)
        name = self.states[node.value]
        argument: str  # The age variable of a density, or else the StateForm.
        match arguments:
            case [step] if self.is_discrete and step.replace(" ", "") in ("t+1", "t-1"):
                argument = StateForm(step.replace(" ", ""))
            case _ if self.is_discrete and (node.marks or arguments not in (["t"], ["0"])):
                hint = f"In discrete time, write {name}(t+1), {name}(t), {name}(t-1) or {name}(0)."
                raise self.error(node, f"{self.text_of(node)} has no meaning", hint)
            case ["t"]:
                argument = StateForm.TOTAL
            case ["0"]:
                argument = StateForm.INITIAL
            case [age, "0"] if age in AGES:
                argument = StateForm.INITIAL_DENSITY
            case ["0", "t"]:
                argument = StateForm.BOUNDARY
            case [age, "t"] if age in AGES:
                argument = age
            case _:
                hint = f"Write {name}(t), {name}(x,t), {name}(0,t) or {name}(0)."
                if "".join(arguments).replace(" ", "") in ("t+1", "t-1"):
                    hint += ' If t counts steps, put time = "discrete" at the top of the file.'
                raise self.error(node, f"{self.text_of(node)} has no meaning", hint)
        state = StateProbability(Sym(name), Sym(str(argument)))
        if node.marks not in ("", "'"):
            raise self.error(node, "only the first derivative of a state may appear")
        return Differential(Sym("t")) * state if node.marks else state


def linear_terms(line: Snippet, scope: StateScope) -> tuple[dict[StateTerm, Expr], Expr]:
    """The coefficients of the left side minus the right, and the constant term."""
    refuse_parameters_of_time(line, scope)
    left, right = scope.sides(line)

    def is_variable(node: Expr) -> bool:
        if isinstance(node, Sym):
            return node != T and node.name in scope.variables
        if isinstance(node, LawFunction):
            return node.args[1] != T and not isinstance(node, Mass)
        return isinstance(node, StateProbability | Differential | AgeIntegral)

    def polynomial(value: Expr) -> dict[Expr, Expr]:
        try:
            return collect(value, is_variable)
        except NotPolynomialError:
            cause = "the equation is nonlinear: a state or an age is in a denominator or a function"
            raise line.error(cause, _LINEAR) from None

    terms: dict[StateTerm, Expr] = {}

    def enter(value: Expr, scale: Expr, over: str | None, begins: str | None = None) -> None:
        for product, coefficient in polynomial(value).items():
            monomial, law = (product, None) if over else _without_density(product)
            if isinstance(monomial, AgeIntegral) and over is None:
                enter(monomial.args[0], scale * coefficient, repr(monomial.args[1]), law)
            elif monomial != ONE or over:
                term = _term(factors_of(monomial), over, line)._replace(begins=law or begins)
                _check_hazards_of_time(term, scale * coefficient, scope, line)
                terms[term] = terms.get(term, ZERO) + scale * coefficient

    difference = rewrite(scope.build(left) - scope.build(right), as_hazard)
    difference, begun = _without_initial_density(difference)
    enter(difference, ONE, None, begun)
    constant = polynomial(difference).get(ONE, ZERO)
    for term in [term for term in terms if term.form == StateForm.INITIAL_DENSITY]:
        if constant != ZERO and not begun:
            raise line.error(
                "a density of age must start at 0", f"To start at age 0, write {term.state}(0) = 1."
            )
        terms[term._replace(form=StateForm.INITIAL)] = terms.pop(term)
    return {term: c for term, c in terms.items() if c != ZERO}, constant


def _check_hazards_of_time(term: StateTerm, rate: Expr, scope: StateScope, line: Snippet) -> None:
    """Beside an age, h(t) is more likely a slip for h(x) than a rate that follows the calendar."""
    if (age := scope.ages.get(term.state)) and any(isinstance(n, Hazard) for n in nodes(rate)):
        raise line.error(
            f"{term.state} has the age {age}, so a hazard at t is ambiguous here",
            f"Write h({age}) for the hazard of its age. Write a rate in t out, as in a + b t.",
        )


def _without_initial_density(difference: Expr) -> tuple[Expr, str | None]:
    """P(u,0) = c b(u) as P(u,0) = c, and the law of b. Any other equation is left as it is."""
    states = [node for node in nodes(difference) if isinstance(node, StateProbability)]
    densities = [node for node in nodes(difference) if isinstance(node, Density)]
    forms = [repr(state.args[1]) for state in states]
    if forms != [StateForm.INITIAL_DENSITY] or len(densities) != 1:
        return difference, None
    if substitute(difference, {states[0]: ZERO, densities[0]: ZERO}) != ZERO:
        return difference, None
    return substitute(difference, {densities[0]: ONE}), repr(densities[0].args[0])


def _without_density(product: Expr) -> tuple[Expr, str | None]:
    """b(u) times a function of t alone, as that function and the law of b. Else as it is."""
    for density in factors_of(product):
        if isinstance(density, Density) and repr(density.args[1]) in AGES:
            rest = product / density
            at_one_time = (StateForm.TOTAL, StateForm.BOUNDARY)
            if isinstance(rest, AgeIntegral) or (
                isinstance(rest, StateProbability) and repr(rest.args[1]) in at_one_time
            ):
                return rest, repr(density.args[0])
    return product, None


def _term(factors: list[Expr], over: str | None, line: Snippet) -> StateTerm:
    """Classify a product of factors. `over` is the age over which it is integrated, if any."""
    found: dict[type[Call], list[list[str]]] = {}
    for factor in factors:
        if not isinstance(factor, Call):
            raise line.error(
                f"a rate may not depend on {factor!r}", "For a rate that changes, declare a law."
            )
        found.setdefault(type(factor), []).append([repr(arg) for arg in factor.args])
    states, hazards, derivatives = (
        found.pop(kind, []) for kind in (StateProbability, Hazard, Differential)
    )
    if len(states) > 1 or AgeIntegral in found:
        names = (
            " by ".join(state for state, _ in states)
            if len(states) > 1
            else "an integral by a function"
        )
        raise line.error(f"the equation is nonlinear: it multiplies {names}", _LINEAR)
    if not states or found or len(hazards) + len(derivatives) > 1:
        raise line.error("a term is not a rate times the probability of a state", _LINEAR)
    state, argument = states[0]
    variables = {over, *(h[1] for h in hazards), *(d[0] for d in derivatives if d[0] != "t")} - {
        None
    }
    if variables - {argument} or (over and derivatives):
        hint = f"Write h(x) {state}(x,t), with one age throughout."
        raise line.error(f"the term in {state} mixes variables, or lacks its age", hint)
    if derivatives and argument in (*AGES, StateForm.TOTAL):
        form = StateForm.TIME_DERIVATIVE if derivatives[0][0] == "t" else StateForm.AGE_DERIVATIVE
        return StateTerm(state, form, None)
    if derivatives:
        raise line.error(f"a boundary or initial value of {state} has no derivative")
    if over:
        form = StateForm.TOTAL
    elif argument in AGES:
        form = StateForm.DENSITY
    else:
        form = StateForm(argument)
    return StateTerm(state, form, hazards[0][0] if hazards else None)
