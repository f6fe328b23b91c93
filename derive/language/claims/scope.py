"""The names that a claim may use: the model's, the paper's own notation, and other models' measures."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from derive.algebra.calculus import differentiate
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.equations import root
from derive.errors import TooLargeError
from derive.language.claims.printed_names import respelt, special_names
from derive.language.claims.recursions import (
    Rule,
    Sequences,
    SequenceTerm,
    read_rule,
    sequence_names,
    with_ranges_joined,
)
from derive.language.claims.waves import periodic_wave
from derive.language.expressions.expanded_size import check_expanded_size
from derive.language.expressions.scope import VARIABLE_ARGUMENT, Names, Scope, spellings
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.models.measure_integrals import summed_series
from derive.language.models.measures import MeasureScope
from derive.language.models.step_terms import after_first_step, is_unshifted_passage
from derive.language.models.unrolled_measures import has_members
from derive.language.text import input_limits
from derive.language.text.latex_input import from_latex
from derive.language.text.mathematics import one_statement, separate_statements
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import GLUE, key_of
from derive.model.display_operators import Kronecker, RootSummation
from derive.model.equation_operators import AllRoots
from derive.model.expression import (
    INFINITY,
    ZERO,
    Expr,
    Integral,
    Num,
    Pow,
    S,
    Sym,
    T,
    Term,
    exp,
    integral,
)
from derive.model.generating import GENERATING, Z_IN_S, generating_variable
from derive.model.generating_functions import pgf
from derive.model.letters import LETTER, MARKS, NAME
from derive.model.operators import Binomial, Bound, GammaFunction, Laplace, Mass, OtherMeasure, Sum
from derive.model.printing import written_out
from derive.model.records import ModelRecord
from derive.model.series_variables import series_variables
from derive.model.traversal import inline, nodes, substitute

_NAME = rf"{LETTER}[\w{MARKS}\x1f]*"
_HEAD = re.compile(
    rf"\s*({_NAME}(?:\s*,\s*{_NAME})*)\s*(?:\(\s*({_NAME}(?:\s*,\s*{_NAME})*)\s*\))?\s*="
)
_HIGHEST_DEGREE = 12  # Of a polynomial in roots(...).
_HIGHEST_SUMMED_DEGREE = 200  # And in sum_over_roots(...), whose roots are never named.
_MOST_PRIMES = 8  # Each derivative can multiply the size of a definition.
_GAMMA = ("gamma", "Gamma")
_PI = GammaFunction(Num(Fraction(1, 2))) ** 2  # In this form, proofs know how it relates to gamma.
_IMAGINARY = Pow(Num(-1), Num(Fraction(1, 2)))
ROOT = Bound("s")  # The variable of a sum over roots.
_LIMIT = re.compile(r"^\s*lim\s+(?=[\w(])")  # As in "lim profit / t". A limit is taken anyway.
_AFTER_LIMIT = re.compile(r"\blim[ \t]+\Z")
_QUALIFIED = re.compile(rf"\b({NAME})\.({NAME})")


def cosine(angle: Expr) -> Expr:
    """In exponentials, which proofs and transforms know."""
    return (exp(_IMAGINARY * angle) + exp(-_IMAGINARY * angle)) / 2


def sine(angle: Expr) -> Expr:
    return _IMAGINARY * (exp(-_IMAGINARY * angle) - exp(_IMAGINARY * angle)) / 2


_CIRCULAR = {"cos": cosine, "sin": sine}


@dataclass(frozen=True, eq=False)
class Statement:
    """A printed formula, or the right side of a definition.

    Several `names` are the roots of a polynomial. A `shared` definition is from the file's notation.
    """

    body: Snippet
    names: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()
    shared: bool = False
    rule: Rule | None = None  # For some terms of a sequence. Its free indices are the `arguments`.

    @property
    def head(self) -> str:
        return ", ".join(self.names) + (f"({', '.join(self.arguments)})" if self.arguments else "")

    def with_text(self, text: str) -> Statement:
        return replace(self, body=Snippet.of(text, "the correction"))


def read_definitions(
    raw: Snippet, model: ModelRecord, earlier: Sequence[Statement], shared: bool
) -> list[Statement]:
    """The definitions in a block, one a line."""
    found: list[Statement] = []
    lines, is_known = (
        list(separate_statements(with_ranges_joined(raw))),
        ClaimScope(model, earlier).knows,
    )
    special = special_names(lines, is_known) | {name for d in earlier for name in d.names}
    special |= sequence_names(lines)
    for line in (respelt(line, special, is_known) for line in lines):
        if stated := read_rule(line):
            rule, body = stated
            texts = dict.fromkeys(index.text for index in rule.indices)
            free = tuple(text for text in texts if text.isidentifier() and not is_known(text))
            found.append(Statement(body, (rule.name,), free, shared, rule))
            continue
        head = line[: line.text.find("=") + 1]
        match = _HEAD.fullmatch(from_latex(head, lambda name: not name.endswith("_")).text)
        if not match:
            raise line.error(
                "this is not a definition",
                "Write D = a + b, T(s) = s + a, or z1, z2 = roots(s^2 + a s + b).",
            )
        names, arguments = (
            tuple(re.findall(_NAME, (part or "").replace(GLUE, "_"))) for part in match.groups()
        )
        for name in names:
            if name in ("s", "t"):
                raise line.error(f"'{name}' is reserved")
            if any(
                key_of(name) in map(key_of, d.names) and bool(d.arguments) == bool(arguments)
                for d in found
            ):
                raise line.error(f"{name} is defined twice")
        found.append(Statement(line[len(head.text) :], names, arguments, shared))
    scope = ClaimScope(model, [*earlier, *found])
    return [replace(d, body=from_latex(d.body, scope.knows).strip()) for d in found]


class ClaimScope(MeasureScope):
    """Later definitions win over earlier ones, and all of them over the model's names."""

    variables: tuple[str, ...] = ("s", "t")

    def __init__(
        self,
        model: ModelRecord,
        definitions: Sequence[Statement] = (),
        load: Callable[[str], ModelRecord] | None = None,
    ):
        super().__init__(model.parameters, model.laws, model.system)
        self.model, self.load = model, load
        self.terms["laplace"] = self._laplace
        self.transform_variable, self._is_in_roots = S.name, False
        if model.is_discrete:
            self.transform_variable = generating_variable(model).name
            self.variables = (*self.variables, self.transform_variable)
            if not any(GENERATING in names for names in (model.parameters, model.measures)):
                self.terms[GENERATING] = self._generating
        self.use_model(model)
        rules = [(d.rule, d.body, d.arguments) for d in definitions if d.rule]
        self.sequences = Sequences(rules, model.sizes, self._read_with)
        definitions = [d for d in definitions if not d.rule]
        self.values = Names((name, d) for d in definitions if not d.arguments for name in d.names)
        self.functions = Names((name, d) for d in definitions if d.arguments for name in d.names)
        self.others: dict[str, ModelRecord] = {}
        self.bound: Mapping[str, Expr] = {}
        self._trees: dict[Statement, Node] = {}
        self._meanings: dict[Statement, Expr] = {}
        self._reading: list[Statement] = []
        self._begins_late = False
        self._has_read_time = False

    def prepared(self, raw: Snippet) -> Snippet:
        """Users' text without LaTeX or Unicode signs, and with other.measure as other(measure)."""

        def qualified(match: re.Match[str]) -> str:
            if self.load is None:
                return match.group()
            self.others[match[1]] = self.load(match[1])
            return f"{match[1]}({match[2]})"

        if not self.knows("lim"):
            raw = raw.sub(_LIMIT, lambda _: "")
        return from_latex(
            respelt(
                one_statement(raw),
                {*self.values, *self.functions, *self.sequences.names},
                self.knows,
            ).sub(_QUALIFIED, qualified),
            self.knows,
        ).strip()

    def about(self, quantity: Expr) -> None:
        """Let p01 and nu1 be those of this quantity's derivation, whose failed states are absorbing.

        A formula for a q that its file defines from t = 1 on is taken from t = 1 on too.
        """
        if is_unshifted_passage(quantity, self.system):
            self._begins_late = True
            self._meanings.clear()
        sets = {node.absorbing for node in nodes(quantity) if isinstance(node, Term)}
        if len(sets) == 1 and sets != {self.absorbing}:
            self.absorbing = sets.pop()
            self._meanings.clear()

    def value_names(self) -> list[str]:
        return [*super().value_names(), *self.values, *self.bound, "inf"]

    def function_names(self) -> list[str]:
        return [*super().function_names(), *self.functions]

    def has_function(self, name: str) -> bool:
        of_kernel = name in self.known or self.kernel_function(name, "qQ") is not None
        return (
            of_kernel
            or name in self.functions
            or name in self.others
            or name in self.sequences.names
            or name == "roots"
            or self._is_standard(name)
            or super().has_function(name)
        )

    def _is_standard(self, name: str) -> bool:
        """Whether a name is a standard function, and not something that the model or the paper declares."""
        declared = (
            self.parameters,
            self.law_functions,
            self.measures,
            self.values,
            self.functions,
            self.unknowns,
            self.states,
        )
        is_standard = name in (*_GAMMA, *_CIRCULAR, RootSummation.spelling)
        is_standard |= self.is_discrete and name == Kronecker.spelling
        return is_standard and not any(name in names for names in declared)

    def is_function(self, name: str, following: str) -> bool:
        if name in self.bound:
            return False
        if name in self.functions:
            is_value = name in self.values or name in self.parameters
            return not is_value or bool(VARIABLE_ARGUMENT.match(following))
        return name not in self.values and super().is_function(name, following)

    def new_index(self, name: str) -> Bound:
        """Within a function, it differs from any index in the arguments that the function is given."""
        is_within_function = self.bound and self._reading
        return Bound(f"{name}_{self._reading[-1].names[0]}" if is_within_function else name)

    def reuse_trees(self, other: ClaimScope) -> None:
        """Take the statements that a scope with the same names has already parsed."""
        self._trees |= other._trees

    def tree_of(self, statement: Statement) -> Node:
        if statement not in self._trees:
            outer, self.bound = (self.snippet, self.bound), dict.fromkeys(statement.arguments, ZERO)
            self._trees[statement] = self.tree(statement.body)
            self.snippet, self.bound = outer
        return self._trees[statement]

    def within(self, statement: Statement, node: Node) -> Expr:
        """The meaning of a part of a statement, with a stand-in for each of its arguments."""
        outer = self.snippet, self.bound
        self.snippet, self.bound = (
            statement.body,
            {name: stand_in(statement, name) for name in statement.arguments},
        )
        try:
            value = self.build(node)
            if not statement.rule and not self.is_symbolic:
                value = self.sequences.resolved(value)
            return self.unrolled(value, statement.body) if has_members(value) else value
        finally:
            self.snippet, self.bound = outer

    def _read_with(self, text: Snippet, bound: Mapping[str, Expr]) -> Expr:
        outer = self.bound, self.indices
        self.bound, self.indices = bound, {}
        try:
            value = self.read(text)
            return self.unrolled(value, text) if has_members(value) else value
        finally:
            self.bound, self.indices = outer

    def meaning(self, statement: Statement) -> Expr:
        if statement not in self._meanings:
            if any(statement is other for other in self._reading):
                circle = " -> ".join(d.head for d in (*self._reading, statement) if d.names)
                raise statement.body.error(f"definitions refer to each other in a circle: {circle}")
            if len(self._reading) > input_limits.NESTING // 2:
                raise statement.body.error("definitions are nested too deeply", kind=TooLargeError)
            self._reading.append(statement)
            outer, self.indices = self.indices, {}
            try:
                value = self.within(statement, self.tree_of(statement))
            finally:
                self.indices = outer
                self._reading.pop()
            check_expanded_size(value, statement.body)
            if self._begins_late and not statement.names and not statement.rule:
                value *= after_first_step(T)
            self._meanings[statement] = value
        return self._meanings[statement]

    def names_time(self, statement: Statement) -> bool:
        """Whether a statement or its definitions have a free t, which R(t) means no more than R."""
        body = statement.body
        if _AFTER_LIMIT.search(body.original[: body.offsets[0]]):
            return False
        self._meanings.clear()
        self._has_read_time = False
        self.meaning(statement)
        return self._has_read_time

    def name(self, node: Node) -> Expr:
        name = node.value
        if name in self.bound:
            return self.bound[name]
        if name in self.values:
            definition = self.values[name]
            value = self.meaning(definition)
            if not isinstance(value, AllRoots):
                if len(definition.names) > 1:
                    raise definition.body.error(
                        "several names can only be the roots(...) of a polynomial"
                    )
                return value
            if len(value.args) != len(definition.names) + 1:
                raise definition.body.error(
                    f"the polynomial has {len(value.args) - 1} roots, and {len(definition.names)} are named"
                )
            return root([key_of(n) for n in definition.names].index(key_of(name)), value.args)
        if self.is_discrete and (variable := self._step_name(node)) is not None:
            return variable
        if name == "pi" and not self.knows(name):
            return _PI
        value = INFINITY if name == "inf" and name not in self.parameters else super().name(node)
        self._has_read_time |= value == T
        return value

    def _step_name(self, node: Node) -> Expr | None:
        """The z of discrete time. Names that only continuous time gives a meaning are refused."""
        name, z = node.value, self.transform_variable
        if name == z:
            return Z_IN_S
        if name == S.name and not self._is_in_roots:
            hint = f"Write generating functions in {z}. Only the polynomial of roots(...) is in s."
            raise self.error(node, "time is discrete, so there is no Laplace variable s", hint)
        return None

    def _step_call(self, node: Node) -> Expr | None:
        """kronecker(t, k)."""
        name, marks = node.value, node.marks
        if name == Kronecker.spelling and self._is_standard(name) and not marks:
            if len(node.children) != 2:
                raise self.error(node, f"write {name}(t, k), which is 1 at t = k and else 0")
            first, second = map(self.build, node.children)
            return Binomial.of(ZERO, first - second)
        return None

    @contextmanager
    def _in_roots(self) -> Iterator[None]:
        outer, self._is_in_roots = self._is_in_roots, True
        try:
            yield
        finally:
            self._is_in_roots = outer

    def call(self, node: Node) -> Expr:
        name, marks = node.value, node.marks
        if name in self.functions and "~" not in marks:
            return self._defined(node)
        if name in self.sequences.names and not marks:
            return SequenceTerm(Sym(name), *map(self.build, node.children))
        if name in self.others:
            measures = spellings(self.others[name].measures)
            return OtherMeasure(
                Sym(name), Sym(self.pick(self.only_argument(node), measures, "measure"))
            )
        if self.is_discrete and (value := self._step_call(node)) is not None:
            return value
        if self._is_standard(name) and not marks:
            if name == RootSummation.spelling:
                return self._root_sum(node)
            argument = self.build(self.only_argument(node))
            wave = periodic_wave(name, argument) if self.is_discrete else None
            if wave is not None:
                return wave
            return _CIRCULAR.get(name, GammaFunction)(argument)
        if (
            marks == "~"
            and len(node.children) > 1
            and "~[" in self.text_of(node._replace(end=node.children[0].start))
        ):
            return self._divided_difference(node)
        if name == "roots":
            return self._roots(node)
        if name != "pgf" and self.is_pgf(node):
            law = self.pick(node._replace(kind=NodeKind.NAME), self.laws, "law")
            return pgf(law, self.build(node.children[0]), len(marks))
        if self.is_discrete:
            return super().call(node)
        function = self.known[name] if name in self.known else self.kernel_function(name, "q")
        if function is not None and not marks and self.build(self.only_argument(node)) == Sym("t"):
            return written_out(function)
        return super().call(node)

    def is_pgf(self, call: Node) -> bool:
        """Whether a call is pgf(X, z), or X(z) or X'(1) for a size of batch X, as papers write them.

        With no z in its argument, as in X(2), it stays the distribution function.
        """
        if call.marks.strip("'") or call.value in self.functions:
            return False
        if call.value == "pgf":
            return len(call.children) == 2 and not self.has_function("pgf")
        if len(call.children) != 1 or call.value not in self._batch_laws:
            return False
        argument = call.children[0]
        if argument.kind == NodeKind.NUMBER:
            return bool(call.marks) and argument.value == "1"
        variables = {"z", *series_variables(self.model)}
        return any(n.kind == NodeKind.NAME and n.value in variables for n in argument.walk())

    @cached_property
    def _batch_laws(self) -> Names[str]:
        """Those whose masses weight the transitions of infinite levels."""
        ranged = self.model.ranged
        if ranged is None or not ranged.is_infinite or self.model.is_discrete:
            return Names([])
        weights = [move.weight for move in ranged.transitions]
        weights += [piece.value for pieces in ranged.rates.values() for piece in pieces]
        return Names((n.law, n.law) for n in nodes(*weights) if isinstance(n, Mass))

    def _sum(self, node: Node) -> Expr:
        """A series of powers has its closed form, which proofs know."""
        value = super()._sum(node)
        if not isinstance(value, Sum) or has_members(value):
            return value
        return summed_series(value) or value

    def law_call(self, node: Node) -> Expr:
        return Scope.call(self, node)

    def _defined(self, node: Node) -> Expr:
        definition = self.functions[node.value]
        if len(node.children) != len(definition.arguments):
            raise self.error(node, f"{node.value} is defined as {definition.head}")
        stand_ins = [stand_in(definition, name) for name in definition.arguments]
        value = self.meaning(definition)
        if len(node.marks) > _MOST_PRIMES:
            cause = f"a definition may be differentiated at most {_MOST_PRIMES} times"
            raise self.error(node, cause, kind=TooLargeError)
        for _ in node.marks:
            value = inline(differentiate(value, stand_ins[0]))
            check_expanded_size(value, self.snippet[node.start :])
        return substitute(value, dict(zip(stand_ins, map(self.build, node.children), strict=True)))

    def _divided_difference(self, node: Node) -> Expr:
        """G~[a, b, ...], of the transform of a law."""
        at_s = node._replace(children=(node.children[0]._replace(kind=NodeKind.NAME, value="s"),))
        transform = self.call(at_s)
        if not isinstance(transform, Integral):
            raise self.error(node, "a divided difference is of the transform of a law")
        knots = list(map(self.build, node.children))
        return (-1) ** (len(knots) - 1) * integral(knots, transform.factors)

    def _root_sum(self, node: Node) -> Expr:
        if len(node.children) != 2:
            raise self.error(node, "sum_over_roots takes a polynomial in s, and what is summed")
        with self._in_roots():
            polynomial, summand = map(self.build, node.children)
        if T in nodes(polynomial) or any(
            isinstance(n, Term | Laplace | RootSummation) for n in nodes(polynomial, summand)
        ):
            raise self.error(
                node, "sum_over_roots takes explicit functions, and t only in the summand"
            )
        self._coefficients(node, polynomial, _HIGHEST_SUMMED_DEGREE)
        return RootSummation(*(substitute(part, {S: ROOT}) for part in (polynomial, summand)))

    def _coefficients(self, node: Node, polynomial: Expr, highest: int) -> list[Expr]:
        try:
            return coefficients_in(polynomial, S, highest)
        except NotPolynomialError:
            cause = f"{node.value} takes a polynomial in s, of degree 1 to {highest}"
            raise self.error(node, cause) from None

    def _laplace(self, node: Node) -> Expr:
        if self.is_discrete:
            hint = f"Write {GENERATING}(m), the sum of m(t) {self.transform_variable}^t."
            raise self.error(node, "time is discrete, so there is no Laplace transform", hint)
        return Laplace(self.build(self.only_argument(node)))

    def _generating(self, node: Node) -> Expr:
        return Laplace(self.build(self.only_argument(node))) / Z_IN_S

    def _roots(self, node: Node) -> Expr:
        reading = self._reading[-1] if self._reading else None
        if reading is None or not reading.names or self.tree_of(reading) is not node:
            raise self.error(
                node,
                "roots(...) must be the whole of a definition",
                "Write z1, z2 = roots(s^2 + a s + b).",
            )
        with self._in_roots():
            polynomial = self.build(self.only_argument(node))
        return AllRoots(*self._coefficients(node, polynomial, _HIGHEST_DEGREE))


def coefficients_in(
    polynomial: Expr, variable: Expr, highest: int = _HIGHEST_SUMMED_DEGREE
) -> list[Expr]:
    """From the power 0. Raises NotPolynomialError unless the degree is from 1 to `highest`."""
    parts = {len(factors_of(key)): c for key, c in collect(polynomial, variable.__eq__).items()}
    if not 1 <= max(parts, default=0) <= highest:
        raise NotPolynomialError(polynomial)
    return [parts.get(k, ZERO) for k in range(max(parts) + 1)]


def stand_in(statement: Statement, argument: str) -> Sym:
    """The symbol for a definition's argument. Its name has spaces, so no user's name equals it."""
    return Sym(f"{argument} of {statement.names[0]}")
