"""One differential equation as a linear combination of the probabilities of states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.errors import DeriveError, did_you_mean
from derive.language.expressions.scope import AGES, Names, Scope
from derive.language.expressions.syntax import Node
from derive.language.text.snippets import Snippet
from derive.model.equation_operators import AgeIntegral, Differential, StateProbability
from derive.model.expression import ONE, ZERO, Call, Expr, Mul, Sym
from derive.model.operators import Density, Hazard, Survival
from derive.model.records import LawDeclaration, Parameter
from derive.model.traversal import rewrite

_OPERATORS = ("state", "d/d", "int", "hazard", "density", "survival", "cdf")
_LINEAR = "Every term is a constant rate, or a hazard, times the probability of one state."


class StateTerm(NamedTuple):
    """A state in one of these forms, times the hazard of `clock` if there is one.

    total      p(t), or p(x,t) integrated over its age
    density    p(x,t)
    time, age  the derivative in t, or in the age
    boundary   p(0,t)
    initial    p(0) or p(x,0)
    """

    state: str
    form: str
    clock: str | None


class StateScope(Scope):
    """Adds the states, as StateProbability(name, argument), and the operators d/dt and int."""

    def __init__(self, parameters: Mapping[str, Parameter], laws: Mapping[str, LawDeclaration]):
        super().__init__(parameters, laws)
        self.states: Names[str] = Names()
        self.ages: dict[str, str] = {}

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
        return Differential(Sym(node.value[-1]))

    def call(self, node: Node) -> Expr:
        arguments = [self.text_of(child) for child in node.children]
        if node.value == "int" and not node.operators[0]:
            if len(arguments) != 2 or arguments[1] not in AGES:
                raise self.error(
                    node, "int takes an integrand and an age", "Write int(mu(x) p1(x,t), x)."
                )
            return AgeIntegral(self.build(node.children[0]), Sym(arguments[1]))
        if node.value not in self.states:
            return super().call(node)
        name = self.states[node.value]
        match arguments:
            case ["t"]:
                argument = "total"
            case ["0"] | ["x" | "y" | "z" | "u", "0"]:
                argument = "initial" if len(arguments) == 1 else "initial density"
            case ["0", "t"]:
                argument = "boundary"
            case [age, "t"] if age in AGES:
                argument = age
            case _:
                hint = f"Write {name}(t), {name}(x,t), {name}(0,t) or {name}(0)."
                raise self.error(node, f"{self.text_of(node)} has no meaning", hint)
        state = StateProbability(Sym(name), Sym(argument))
        if node.operators[0] not in ("", "'"):
            raise self.error(node, "only the first derivative of a state may appear")
        return Differential(Sym("t")) * state if node.operators[0] else state


def _hazards(node: Expr) -> Expr | None:
    """g(x) / Gbar(x) as the hazard that it is."""
    for base, n in node.powers if isinstance(node, Mul) else ():
        if isinstance(base, Survival) and n == -1:
            density = Density(*base.args)
            if density in node.children:
                return node * base / density * Hazard(*base.args)
    return None


def linear_terms(line: Snippet, scope: StateScope) -> tuple[dict[StateTerm, Expr], Expr]:
    """The coefficients of the left side minus the right, and the constant term."""
    left, right = scope.sides(line)

    def is_variable(node: Expr) -> bool:
        if isinstance(node, Sym):
            return node.name in scope.variables
        return isinstance(node, Call) and node.function in _OPERATORS

    def polynomial(value: Expr) -> dict[Expr, Expr]:
        try:
            return collect(value, is_variable)
        except NotPolynomialError:
            cause = (
                "the equation is nonlinear: a state, t or an age is in a denominator or a function"
            )
            raise line.error(cause, _LINEAR) from None

    terms: dict[StateTerm, Expr] = {}

    def enter(value: Expr, scale: Expr, over: str | None) -> None:
        for monomial, coefficient in polynomial(value).items():
            if isinstance(monomial, AgeIntegral) and over is None:
                enter(monomial.args[0], scale * coefficient, repr(monomial.args[1]))
            elif monomial != ONE or over:
                term = _term(factors_of(monomial), over, line)
                terms[term] = terms.get(term, ZERO) + scale * coefficient

    difference = rewrite(scope.build(left) - scope.build(right), _hazards)
    enter(difference, ONE, None)
    constant = polynomial(difference).get(ONE, ZERO)
    for term in [term for term in terms if term.form == "initial density"]:
        if constant != ZERO:
            raise line.error(
                "a density of age must start at 0", f"To start at age 0, write {term.state}(0) = 1."
            )
        terms[term._replace(form="initial")] = terms.pop(term)
    return {term: c for term, c in terms.items() if c != ZERO}, constant


def _term(factors: list[Expr], over: str | None, line: Snippet) -> StateTerm:
    found: dict[str, list[list[str]]] = {}
    for factor in factors:
        if not isinstance(factor, Call):
            raise line.error(
                f"a rate may not depend on {factor!r}", "For a rate that changes, declare a law."
            )
        found.setdefault(factor.function, []).append([repr(arg) for arg in factor.args])
    states, hazards, slopes = (found.pop(kind, []) for kind in ("state", "hazard", "d/d"))
    if len(states) > 1 or "int" in found:
        names = (
            " by ".join(state for state, _ in states)
            if len(states) > 1
            else "an integral by a function"
        )
        raise line.error(f"the equation is nonlinear: it multiplies {names}", _LINEAR)
    if not states or found or len(hazards) + len(slopes) > 1:
        raise line.error("a term is not a rate times the probability of a state", _LINEAR)
    state, argument = states[0]
    variables = {over, *(h[1] for h in hazards), *(d[0] for d in slopes if d[0] != "t")} - {None}
    if variables - {argument} or (over and slopes):
        hint = f"Write h(x) {state}(x,t), with one age throughout."
        raise line.error(f"the term in {state} mixes variables, or lacks its age", hint)
    if slopes and argument in (*AGES, "total"):
        return StateTerm(state, "time" if slopes[0][0] == "t" else "age", None)
    if slopes:
        raise line.error(f"a boundary or initial value of {state} has no derivative")
    form = "total" if over else "density" if argument in AGES else argument
    return StateTerm(state, form, hazards[0][0] if hazards else None)
