"""The [measures] of a model, and the terms that they and claims are written in."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from derive.algebra import time_functions
from derive.algebra.calculus import differentiate
from derive.errors import TooLargeError, did_you_mean
from derive.language.expressions.scope import Names, Scope, spellings
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.models.declarations import claim_name
from derive.language.models.kernel import kernel_name, passage_of
from derive.language.models.kernel_constants import kernel_constant
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet
from derive.language.text.toml_file import Value
from derive.model.expression import (
    ZERO,
    Expr,
    Frequency,
    Mul,
    Named,
    Probability,
    Role,
    S,
    Unknown,
    kernel_subscript,
)
from derive.model.operators import (
    Accumulated,
    LawFunction,
    Rate,
    Total,
)
from derive.model.records import (
    LawDeclaration,
    Measure,
    Parameter,
    System,
    TimeFunction,
)
from derive.model.traversal import substitute

_STATE_TERMS = ("probability", "frequency", "reliability", "mean_time_to")


class MeasureScope(Scope):
    """Adds t, the other measures, and `terms`: the functions that the model's system offers."""

    variables: tuple[str, ...] = ("t",)
    # Whether R(10) is the measure R at the time 10. In a file it is the product 10 R.
    reads_values_at_times = False

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        laws: Mapping[str, LawDeclaration],
        system: System,
    ):
        super().__init__(parameters, laws)
        self.system = system
        self.absorbing: frozenset[str] = frozenset()  # In the passages behind p01 and nu1.
        self.measures: Names[Expr | Snippet] = Names()
        self._being_read: list[str] = []
        self.terms: dict[str, Callable[[Node], Expr]] = {"total": self._total}
        if system.states:
            self.terms |= {
                "probability": self._probability,
                "frequency": self._frequency,
                "reliability": self._reliability,
                "mean_time_to": self._mean_time_to,
            }
        else:
            self.terms |= {"rate": self._rate, "mean": self._mean}
        self.states = spellings(system.states)
        self.unknowns = spellings(system.unknowns)
        self.known = Names(system.functions.items())

    def value_names(self) -> list[str]:
        constants = [letter + kernel_subscript(q) for q in self.system.kernel for letter in "pm"]
        states = [state for state in self.states if state != "e"]  # e^x stays an exponential.
        return [*super().value_names(), *self.measures, *self.unknowns, *constants, *states]

    def _is_state(self, name: str) -> bool:
        """Whether a name stands for the probability of a state. Any other meaning comes first."""
        others = (self.parameters, self.measures, self.variables)
        return name in self.states and not any(name in names for names in others)

    def function_names(self) -> list[str]:
        return [*super().function_names(), *self.terms, *self.known, *self.system.kernel]

    def has_function(self, name: str) -> bool:
        return name in self.terms or name in self.unknowns or super().has_function(name)

    def is_function(self, name: str, following: str) -> bool:
        if name in self.unknowns or (name in self.measures and name not in self.terms):
            return following.replace(" ", "").startswith("(t)")
        if self._is_state(name) and not self.has_function(name):
            return following.replace(" ", "").startswith("(t)")
        return name in (*self.terms, *_STATE_TERMS) or super().is_function(name, following)

    def name(self, node: Node) -> Expr:
        name = node.value
        if name in self.unknowns:
            return Unknown((self.unknowns[name],))
        if name in self.measures:
            return self.measure(name, node)
        if (
            name not in self.parameters
            and (function := self.kernel_function(name, "pm")) is not None
        ):
            whole = time_functions.transform(function, ZERO)
            return whole if name[0] == "p" else time_functions.first_moment(function)
        if self._is_state(name):
            return Probability((self.states[name],))
        if not super().knows(name) and (constant := self._constant(name)) is not None:
            return constant
        return super().name(node)

    def knows(self, name: str) -> bool:
        return super().knows(name) or self._constant(name) is not None

    def _constant(self, name: str) -> Expr | None:
        """mu0, or a diagram's p01 or m01."""
        for absorbing in dict.fromkeys((self.absorbing, frozenset[str]())):
            if (value := kernel_constant(name, self.system, absorbing)) is not None:
                return value
        return None

    def kernel_function(self, name: str, letters: str) -> TimeFunction | None:
        passage = passage_of(name, letters)
        if passage and kernel_name(*passage) in self.system.kernel:
            return self.system.kernel[kernel_name(*passage)].function
        return None

    def measure(self, name: str, node: Node) -> Expr:
        name = spellings(self.measures)[name]
        entry = self.measures[name]
        if isinstance(entry, Expr):
            return entry
        if name in self._being_read:
            circle = " -> ".join([*self._being_read[self._being_read.index(name) :], name])
            raise self.error(node, f"measures refer to each other in a circle: {circle}")
        if len(self._being_read) > input_limits.NESTING // 2:
            raise self.error(node, "measures are nested too deeply", kind=TooLargeError)
        self._being_read.append(name)
        self.measures[name] = named = Named(name, "", self.read(entry), Role.MEASURE)
        self._being_read.pop()
        check_expanded_size(named, entry)
        return named

    def call(self, node: Node) -> Expr:
        name, marks = node.value, node.marks
        function = self.known[name] if name in self.known else self.kernel_function(name, "qQ")
        if function is not None and marks.startswith("~"):
            result = time_functions.transform(function, S)
            for _ in marks[1:]:
                result = differentiate(result, S)
            return substitute(result, {S: self.build(self.only_argument(node))})
        if marks:
            return super().call(node)
        if name in self.terms:
            return self.terms[name](node)
        if name in _STATE_TERMS:
            hint = "A renewal model has its unknowns (A0), rate(N0) and mean(Phi0)."
            raise self.error(
                node, f"{name}(...) needs the states of a diagram or differential model", hint
            )
        is_state = self._is_state(name) and not self.has_function(name)
        if is_state or name in self.unknowns or name in self.measures:
            return self.name(node)
        return self.law_call(node)

    def law_call(self, node: Node) -> Expr:
        result = super().call(node)
        if isinstance(result, LawFunction):
            raise self.error(node, "a measure cannot use a law as a function of t")
        return result

    def _total(self, node: Node) -> Expr:
        return Total(self.build(self.only_argument(node)))

    def _rate(self, node: Node) -> Expr:
        return Rate(self.build(self.only_argument(node)))

    def _mean(self, node: Node) -> Expr:
        argument = self.only_argument(node)
        if self.text_of(argument) in self.laws:
            return super().call(node)
        return Accumulated(1 - self.build(argument), ZERO)

    def _listed_states(self, node: Node) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(self.pick(child, self.states, "state") for child in node.children)
        )

    def _probability(self, node: Node) -> Expr:
        return Probability(self._listed_states(node))

    def _reliability(self, node: Node) -> Expr:
        failed = frozenset(self._listed_states(node))
        return Probability(tuple(state for state in self.states if state not in failed), failed)

    def _mean_time_to(self, node: Node) -> Expr:
        return Accumulated(self._reliability(node), ZERO)

    def _frequency(self, node: Node) -> Expr:
        moves = self.system.transitions
        picked: set[int] = set()
        for child in node.children:
            if child.kind == NodeKind.ARROW:
                ends = tuple(self.pick(end, self.states, "state") for end in child.children)
                found = {i for i, move in enumerate(moves) if (move.source, move.target) == ends}
                arrows = (f"{move.source} -> {move.target}" for move in moves)
                hint = None if found else did_you_mean(" -> ".join(ends), arrows)
            elif self.text_of(child) in self.states and self.text_of(child) not in self.laws:
                raise self.error(
                    child, "frequency counts transitions or clocks", "Write frequency(A -> B)."
                )
            else:
                clock, hint = self.pick(child, self.laws, "law"), None
                found = {i for i, move in enumerate(moves) if move.clock == clock}
            if not found:
                raise self.error(child, f"there is no transition {self.text_of(child)}", hint)
            picked |= found
        return Frequency(tuple(sorted(picked)))


def check_expanded_size(value: Expr, snippet: Snippet) -> None:
    """Refuse an expression that is too large or deep once its definitions are substituted.

    A few lines such as b = a a, c = b b, ... grow exponentially, so sizes are counted unexpanded.
    """
    known: dict[Expr, tuple[int, int]] = {}

    def measure(node: Expr) -> tuple[int, int]:
        if node not in known:
            parts = [
                measure(c)
                for c in ((node.definition,) if isinstance(node, Named) else node.children)
            ]
            weights = (
                [abs(n) for _, n in node.powers] if isinstance(node, Mul) else [1] * len(parts)
            )
            count = sum(w * part[0] for w, part in zip(weights, parts, strict=True)) or 1
            known[node] = count, 1 + max((part[1] for part in parts), default=0)
        return known[node]

    count, depth = measure(value)
    if count > input_limits.EXPANDED_SYMBOLS or depth > 3 * input_limits.NESTING:
        most = input_limits.EXPANDED_SYMBOLS
        cause = f"with its definitions put in, this is over {most:,} symbols or too deep"
        raise snippet.error(cause, kind=TooLargeError)


def read_measures(section: Value | None, scope: MeasureScope) -> dict[str, Measure]:
    if section is None:
        return {}
    taken = Names(
        [*((p, "parameter") for p in scope.parameters), *((law, "law") for law in scope.laws)]
    )
    entries = section.named("measure")
    for name, entry in entries.items():
        claim_name(name, "measure", entry, taken)
        scope.measures[name] = entry.snippet()
    measures = {}
    for name, entry in entries.items():
        named = scope.measure(name, Node(NodeKind.NAME, 0, 0))
        assert isinstance(named, Named)
        measures[name] = Measure(
            name, named.definition, " ".join(entry.snippet().text.split()), entry.location()
        )
    return measures
