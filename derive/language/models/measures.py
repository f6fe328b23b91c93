"""The [measures] of a model, and the terms that they and claims are written in."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import factorial

from derive.algebra import time_functions
from derive.algebra.calculus import differentiate
from derive.errors import DeriveError, Refusal, TooLargeError
from derive.language.expressions.expanded_size import check_expanded_size
from derive.language.expressions.scope import Names, spellings
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.models.declarations import claim_name
from derive.language.models.kernel import kernel_name, passage_of
from derive.language.models.kernel_constants import doubt_in_steps, kernel_constant
from derive.language.models.labels import StateLabels
from derive.language.models.measure_integrals import (
    IntegralError,
    at_bound,
    at_time,
    definite_integral,
    sum_over_steps,
)
from derive.language.models.ranged_terms import member_of
from derive.language.models.step_terms import kernel_call, no_transform
from derive.language.models.system_scope import SystemScope
from derive.language.models.unrolled_measures import sizes_in
from derive.language.text import input_limits
from derive.language.text.toml_file import Value, required
from derive.model.expression import (
    IMPORTANCES,
    INFINITY,
    ZERO,
    Expr,
    Factor,
    FactorKind,
    Importance,
    Named,
    Num,
    Probability,
    Role,
    S,
    Sym,
    T,
    Unknown,
    integral,
    kernel_subscript,
    looks_negative,
    mean_of,
)
from derive.model.letters import MARKS
from derive.model.operators import (
    LAW_FUNCTIONS,
    Accumulated,
    AtTime,
    Binomial,
    Bound,
    LawFunction,
    Rate,
    Sum,
    Total,
    Variance,
)
from derive.model.partial_measures import PartialMeasures, meaningful
from derive.model.ranged_terms import (
    RangedProbability,
    RangedUnknown,
)
from derive.model.records import LawDeclaration, Measure, Parameter
from derive.model.systems import Components, System, TimeFunction
from derive.model.timing import is_timed
from derive.model.traversal import nodes, substitute

_STATE_TERMS = ("probability", "frequency", "reliability", "mean_time_to")
# Terms that give way to a parameter or measure of their name, unless a state or law follows.
_YIELDING_STATE_TERMS = ("variance_time_to", "mean_up_time", "mean_down_time", "mean_time_in")
_YIELDING = ("int", "moment", "variance", *_YIELDING_STATE_TERMS)
_FIRST_WORD = re.compile(rf"[(\[{{]\s*([\w{MARKS}.]+)\s*([,)\]}}]?)")
_HIGHEST_MOMENT = 20


class MeasureScope(SystemScope):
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
        super().__init__(parameters, laws, system)
        self.absorbing: frozenset[str] = frozenset()  # In the passages behind p01 and nu1.
        self._being_read: list[str] = []
        self.terms: dict[str, Callable[[Node], Expr]] = {
            "total": self._total,
            "int": self._integral,
            "moment": self._moment,
            "variance": self._variance,
        }
        # The variables of the integrals that are being read.
        self._integrating: dict[str, Bound] = {}
        if not system.unknowns:
            self.terms |= {
                "probability": self._probability,
                "frequency": self._frequency,
                "reliability": self._reliability,
                "mean_time_to": self._mean_time_to,
                "variance_time_to": lambda node: Variance(self._reliability(node)),
                "mean_time_in": self._mean_stay,
                "mean_up_time": self._mean_stay,
                "mean_down_time": self._mean_stay,
            }
        else:
            self.terms |= {"rate": self._rate, "mean": self._mean}
        labelled: tuple[str, ...] = (*_STATE_TERMS, *_YIELDING_STATE_TERMS)
        if isinstance(system, Components):
            self.terms |= {
                kind.spelling: partial(self._importance, kind, system)
                for kind in IMPORTANCES
                if kind.spelling not in self.parameters and kind.spelling not in self.laws
            }
            labelled = tuple(kind.spelling for kind in IMPORTANCES)
        self.labels = StateLabels(system, labelled)
        self.unknowns = spellings(system.unknowns)
        self.known = Names(system.functions.items())

    def labels_in(self, text: str) -> list[tuple[int, int, str]]:
        """The start, end and state of each label, such as A+, among the arguments of a term."""
        return self.labels.within(text)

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
        is_own = name in self.terms or name in self.unknowns
        return (
            is_own or (self.is_discrete and self._is_of_kernel(name)) or super().has_function(name)
        )

    def _is_of_kernel(self, name: str) -> bool:
        is_defined = name in self.known or self.kernel_function(name, "qQ") is not None
        return is_defined and name not in self.measures

    def undeclared(self, node: Node) -> DeriveError:
        if not self._is_of_kernel(node.value):
            return super().undeclared(node)
        cause = f"a measure has only the transform of {node.value}, a function of the kernel"
        return self.error(node, cause, f"Write {node.value}~(z).")

    def law_hint(self, law: str) -> str:
        if self.is_discrete:
            return f"A law gives mean({law}), pgf({law}, z), mass({law}, k) and {law}bar(k)."
        return super().law_hint(law)

    def is_function(self, name: str, following: str) -> bool:
        if name in _YIELDING and name not in self.unknowns and name not in self.law_functions:
            if name not in self.parameters and name not in self.measures:
                return True
            first = _FIRST_WORD.match(following)
            if first and (first[1] in self.laws or self._is_state(first[1])):
                return True
            return name in self.measures and self._is_time(name, following)
        if name in self.unknowns or (name in self.measures and name not in self.terms):
            return self._is_time(name, following)
        if self._is_state(name) and not self.has_function(name):
            return self._is_time(name, following)
        return name in (*self.terms, *_STATE_TERMS) or super().is_function(name, following)

    def _is_time(self, name: str, following: str) -> bool:
        """Whether the bracket after a function of time holds a time, and not a factor."""
        first = _FIRST_WORD.match(following)
        word = first[1] if first and first[2] not in ("", ",") else ""
        if word == "t" or (word[:1].isalpha() and not self.knows(word)):
            return True
        if name + following not in self.snippet.text:
            return False  # A space before the bracket makes a product.
        is_constant = False
        if name in self.measures:
            entry = self.measures[name]
            is_constant = isinstance(entry, Expr) and not is_timed(entry)
        return self._is_state(name) or (self.reads_values_at_times and not is_constant)

    def name(self, node: Node) -> Expr:
        name = node.value
        if name in self._integrating:
            return self._integrating[name]
        if name in _YIELDING and name in self.parameters:
            return super().name(node)
        if name in self.unknowns:
            if self.ranged:
                return RangedUnknown(member_of(self.unknowns[name], self.indexed))
            return Unknown((self.unknowns[name],))
        if name in self.measures:
            return self.measure(name, node)
        if (
            name not in self.parameters
            and (function := self.kernel_function(name, "pm")) is not None
        ):
            whole = time_functions.transform(function, ZERO)
            return whole if name[0] == "p" else time_functions.first_moment(function)
        if self._is_state(name) and self.ranged:
            return RangedProbability(member_of(self.states[name], self.indexed))
        if self._is_state(name):
            return Probability((self.states[name],))
        if not super().knows(name) and (constant := self._constant(name)) is not None:
            if self.is_discrete and (doubt := doubt_in_steps(name, self.system)):
                raise self.error(node, f"in discrete time, {doubt}", "Write it out, or define it.")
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
        outer = self._integrating, self.indices
        self._integrating, self.indices = {}, {}
        self.measures[name] = named = Named(name, "", self.read(entry), Role.MEASURE)
        self._being_read.pop()
        self._integrating, self.indices = outer
        check_expanded_size(named, entry)
        return named

    def call(self, node: Node) -> Expr:
        name, marks = node.value, node.marks
        if self.ranged and name in ("[]", "[]()"):
            return self._member(node, self.ranged)
        function = self.known[name] if name in self.known else self.kernel_function(name, "qQ")
        if self.is_discrete and function is not None and (marks or name not in self.measures):
            return kernel_call(self, node, function)
        if self.is_discrete and marks.startswith("~") and name in self.law_functions:
            raise no_transform(self, node)
        if function is not None and marks.startswith("~"):
            result = time_functions.transform(function, S)
            for _ in marks[1:]:
                result = differentiate(result, S)
            return substitute(result, {S: self.build(self.only_argument(node))})
        is_law = name in self.law_functions and name not in self.measures
        if is_law and marks in ("", "'") and (value := self._law_at_time(node)) is not None:
            return value
        if marks:
            return super().call(node)
        is_declared = name in self.unknowns or name in self.law_functions
        if name in self.measures and name in _YIELDING:
            is_declared = self.text_of(node.children[0]) in ("t", *self._integrating)
        if self.is_discrete and name == "sum" and len(node.children) == 4 and not self.knows(name):
            return self._sum(node)
        if name in self.terms and not (name in _YIELDING and is_declared):
            return self.terms[name](node)
        if name in _STATE_TERMS or (name in _YIELDING_STATE_TERMS and not is_declared):
            hint = "A renewal model has its unknowns (A0), rate(N0), mean(Phi0) and variance(Phi0)."
            raise self.error(
                node, f"{name}(...) needs the states of a diagram or differential model", hint
            )
        is_state = self._is_state(name) and not self.has_function(name)
        if is_state or name in self.unknowns or name in self.measures:
            if self.only_argument(node).kind == NodeKind.SUM:
                hint = "For a product, write * before the bracket. For a constant time, double the bracket."
                raise self.error(node, f"{self.text_of(node)} is ambiguous", hint)
            try:
                return at_time(self.name(node), self.build(self.only_argument(node)))
            except IntegralError as error:
                raise self.error(node, str(error)) from None
        return self.law_call(node)

    def _law_at_time(self, node: Node) -> Expr | None:
        """G(T) or Gbar(T); a density or a hazard too, unless it is a function of t."""
        kind, law = self.law_functions[node.value]
        if node.marks and kind != FactorKind.CDF:
            return None
        kind = FactorKind.DENSITY if node.marks else kind
        if self.is_discrete and kind in (FactorKind.DENSITY, FactorKind.HAZARD):
            raise self.error(node, "discrete time has no densities or hazards", self.law_hint(law))
        time = self.build(self.only_argument(node))
        if kind in (FactorKind.DENSITY, FactorKind.HAZARD) and is_timed(time):
            return None
        return LAW_FUNCTIONS[kind](Sym(law), time)

    def _sum(self, node: Node) -> Expr:
        """In discrete time, a sum over t or with t in a limit is one over the steps."""
        _, variable, *ends = node.children
        if self.text_of(variable) == "t" or any(is_timed(self._limit(end)) for end in ends):
            return self._integral(node)
        value = self.law_call(node)
        if isinstance(value, Sum) and value.high == INFINITY:
            # So is an endless one of what varies with the step, as R(n) and q01(n) do.
            steps = (n.time for n in nodes(value) if isinstance(n, AtTime))
            if value.index in steps or Binomial.of(ZERO, value.index) in nodes(value):
                return self._integral(node)
        return value

    def _integral(self, node: Node) -> Expr:
        """In discrete time it is a sum over the steps, which has its upper end only if written so."""
        hint = "Write int(f, x, a, b), or int(f, x) for all time."
        if len(node.children) not in (2, 4) or node.children[1].kind != NodeKind.NAME:
            raise self.error(node, "int takes a function, its variable and perhaps limits", hint)
        body, variable, *ends = node.children
        name = variable.value
        if name in self._integrating or (name != "t" and self.knows(name)):
            raise self.error(variable, f"{name} has a meaning already", "Choose another variable.")
        low, high = [self._limit(end) for end in ends] or (ZERO, INFINITY)
        if node.value == "sum" and high != INFINITY:
            high += 1
            at_first = substitute(high - low, {T: ZERO})
            if is_timed(high) and not (isinstance(at_first, Num) and at_first.value >= 0):
                cause = "at the first steps this sum may end before it begins"
                hint = "Write one such as sum(f, n, 0, t - 1), sum(f, n, 0, t) or sum(f, n, 1, t)."
                raise self.error(node, cause, hint)
            if isinstance(high - low, Num) and looks_negative(high - low):
                high = low
        self._integrating[name] = bound = Bound(name)
        try:
            integrand = self.build(body)
            if name == "t":
                integrand = at_bound(integrand, bound)
            over = sum_over_steps if self.is_discrete else definite_integral
            return over(integrand, bound, low, high)
        except IntegralError as error:
            raise self.error(node, str(error)) from None
        finally:
            del self._integrating[name]

    def _limit(self, node: Node) -> Expr:
        is_infinite = self.text_of(node) in ("inf", "infty", "infinity", "oo")
        return INFINITY if is_infinite and node.value not in self.parameters else self.build(node)

    def _moment(self, node: Node) -> Expr:
        hint = "Write moment(G, 2) for the mean of the square."
        if len(node.children) != 2:
            raise self.error(node, "moment takes a law and an order", hint)
        law, order = self.pick(node.children[0], self.laws, "law"), self.build(node.children[1])
        if not isinstance(order, Num) or order.value not in range(_HIGHEST_MOMENT + 1):
            cause = f"the order of a moment is a whole number from 0 to {_HIGHEST_MOMENT}"
            raise self.error(node.children[1], cause, hint)
        return _moment_of(law, int(order.value))

    def _variance(self, node: Node) -> Expr:
        """Of a law, or of the time whose distribution function is a measure."""
        argument = self.only_argument(node)
        if self.is_law(argument):
            law = self.pick(argument, self.laws, "law")
            return _moment_of(law, 2) - mean_of(law) ** 2
        if self.system.states:
            hint = "For the time to enter some states, write variance_time_to(...)."
            raise self.error(argument, f"'{self.text_of(argument)}' is not a law", hint)
        survival = 1 - self._over_time(argument)
        mean = Accumulated(survival, ZERO)
        return 2 * Accumulated(T * survival, ZERO) - mean**2 + (mean if self.is_discrete else 0)

    def law_call(self, node: Node) -> Expr:
        result = super().call(node)
        if isinstance(result, LawFunction) and node.value in self.law_functions:
            raise self.error(node, "a measure cannot use a law as a function of t")
        return result

    def _over_time(self, node: Node) -> Expr:
        """The argument of an operator on functions of t, where t is not that of an outer integral."""
        outer, self._integrating = self._integrating, {}
        try:
            return self.build(node)
        finally:
            self._integrating = outer

    def _importance(self, kind: type[Importance], system: Components, node: Node) -> Expr:
        return kind((self.pick(self.only_argument(node), spellings(system.names), "component"),))

    def _total(self, node: Node) -> Expr:
        return Total(self._over_time(self.only_argument(node)))

    def _rate(self, node: Node) -> Expr:
        return Rate(self._over_time(self.only_argument(node)))

    def _mean(self, node: Node) -> Expr:
        argument = self.only_argument(node)
        if self.is_law(argument):
            return super().call(node)
        return Accumulated(1 - self._over_time(argument), ZERO)


def _moment_of(law: str, order: int) -> Expr:
    if not order:
        return Num(1)
    return factorial(order) * integral([ZERO] * order, [Factor(law, FactorKind.SURVIVAL)])


def read_measures(
    section: Value | None, scope: MeasureScope, is_resized: bool = False
) -> Mapping[str, Measure]:
    """For a ranged model, `scope.ranged` gains the symbolic measures, and `scope.sizes` their sizes.

    If it `is_resized`, a measure that has no meaning at these sizes is refused only when it is taken.
    """
    if section is None:
        return {}
    taken = Names(
        [*((p, "parameter") for p in scope.parameters), *((law, "law") for law in scope.laws)]
    )
    entries = section.named("measure")
    abouts = {}
    for name, entry in entries.items():
        claim_name(name, "measure", entry, taken)
        if isinstance(entry.data, dict):
            fields = entry.table(("value", "about"))
            abouts[name] = fields["about"].string() if "about" in fields else ""
            entry = entries[name] = required(fields, "value", entry)
        scope.measures[name] = entry.snippet()
    scope.is_symbolic = True
    written = {}
    for name in entries:
        named = scope.measure(name, Node(NodeKind.NAME, 0, 0))
        assert isinstance(named, Named)
        written[name] = named.definition
    scope.is_symbolic = False
    if scope.ranged:
        _add_sizes(scope, written, entries)
        scope.ranged = replace(scope.ranged, sizes=tuple(scope.sizes), measures=written)
    measures: dict[str, Measure | Refusal] = {}
    for name, entry in entries.items():
        snippet = entry.snippet()
        try:
            expression = scope.unrolled(written[name], snippet)
        except DeriveError as error:
            if not is_resized or type(error) is not DeriveError:
                raise
            measures[name] = Refusal(error.cause, error.hint, DeriveError, error.location)
            continue
        text = " ".join(snippet.text.split())
        measures[name] = Measure(name, expression, text, entry.location(), abouts.get(name, ""))
    read = meaningful(partial := PartialMeasures(measures))
    return read if len(read) == len(partial) else partial


def _add_sizes(
    scope: MeasureScope, measures: Mapping[str, Expr], entries: Mapping[str, Value]
) -> None:
    """A parameter that picks the members of a measure is a size too."""
    for name, expression in measures.items():
        for size in (size for size in sizes_in(expression) if size not in scope.sizes):
            value = scope.declarations[size].value if size in scope.declarations else None
            if value is None or value.denominator != 1:
                raise entries[name].error(
                    f"{size} is used in a range, so it must be a whole number"
                )
            scope.sizes = {**scope.sizes, size: int(value)}
