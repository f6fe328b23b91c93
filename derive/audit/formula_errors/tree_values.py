"""A printed formula evaluated on its syntax tree, with many candidates at once for one of its parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from derive.algebra.specializing import specialize
from derive.audit.formula_errors.interval_roots import only_zeros
from derive.audit.verdicts.samples import Sample
from derive.errors import DeriveError
from derive.language.claims.scope import ClaimScope, Statement, stand_in
from derive.language.expressions.syntax import Node, NodeKind
from derive.language.text.spelling import key_of
from derive.model.expression import Call, Expr, Num, Rational, S, Sym, T
from derive.model.functions import ELEMENTARY, functions_in
from derive.model.generating_functions import pgf
from derive.model.traversal import Evaluator, nodes, substitute
from derive.runtime.core.arrays import Values

Environment: TypeAlias = Mapping[str, Values]
# Gives the candidates for a node from its own value and the arguments in force.
Hook: TypeAlias = Callable[[Values, Environment], Values]
_ELEMENTARY: dict[str, Callable[..., Values]] = {
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "sqrt": np.sqrt,
}
_OPERATORS = functions_in(np, ELEMENTARY, Pow=np.power)
# Cauchy's formula gives a derivative from this many points on a circle of this radius.
_CIRCLE_POINTS, _CIRCLE_RADIUS = 6, 0.004
_NAN = np.complex128(np.nan)


def is_root(node: Node) -> bool:
    return node.kind == NodeKind.CALL and node.value == "root" and len(node.children) == 4


def _law_name(call: Node) -> Node:
    """The X of pgf(X, z), X(z) or X~(s)."""
    return call.children[0] if len(call.children) > 1 else call._replace(kind=NodeKind.NAME)


def _function_of(call: Node) -> tuple[str, tuple[str, ...]]:
    return _law_name(call).value, call.operators


class Forest:
    """The trees of a printed formula and of the definitions that it uses, and what depends on what."""

    def __init__(self, scope: ClaimScope, printed: Statement):
        self.scope, self.statements = scope, [printed]
        self._parents: dict[int, list[Node]] = {}
        for statement in self.statements:
            for node in scope.tree_of(statement).walk():
                used = self.definition(statement, node)
                for child in (*node.children, *([scope.tree_of(used)] if used else [])):
                    self._parents.setdefault(id(child), []).append(node)
                if used and not any(used is known for known in self.statements):
                    self.statements.append(used)

    def definition(self, statement: Statement, node: Node) -> Statement | None:
        """The definition that a name or a call refers to, if any."""
        scope = self.scope
        if (
            node.kind == NodeKind.NAME
            and node.value not in statement.arguments
            and node.value in scope.values
        ):
            return scope.values[node.value]
        if node.kind == NodeKind.CALL and node.value in scope.functions and "~" not in node.marks:
            return scope.functions[node.value]
        return None

    def nodes(self) -> Iterator[tuple[Statement, Node]]:
        for statement in self.statements:
            for node in self.scope.tree_of(statement).walk():
                yield statement, node

    def affected_by(self, changed: list[Node]) -> set[int]:
        """The ids of the nodes whose values depend on the changed ones."""
        found, stack = set(), list(changed)
        while stack:
            node = stack.pop()
            if id(node) not in found:
                found.add(id(node))
                stack += self._parents.get(id(node), ())
        return found


class _TransformEvaluator(Evaluator[Values]):
    """Evaluates a closed-form transform at s = `argument`, which may be an array."""

    def __init__(self, sample: Sample, argument: Values):
        super().__init__()
        self.sample, self.known[S] = sample, argument

    def number(self, value: Rational) -> Values:
        return np.complex128(float(value))

    def atom(self, node: Expr) -> Values:
        if isinstance(node, Call) and type(node) in _OPERATORS:
            return _OPERATORS[type(node)](*map(self, node.args))
        if isinstance(node, Sym):
            return np.complex128(float(self.sample.values[node.name]))
        raise LookupError


class TreeValues:
    """The values of the nodes at one sample point. Only nodes above a hook are recomputed."""

    def __init__(self, forest: Forest, sample: Sample):
        self.forest, self.scope, self.sample = forest, forest.scope, sample
        self.hooks: dict[int, Hook] = {}
        self._affected: set[int] = set()
        self._known: dict[object, Values] = {}
        self._trial: dict[
            object, Values
        ] = {}  # The values of affected nodes, under the present hooks.
        self._transforms: dict[object, Expr | None] = {}
        self._transform_values: dict[object, Values] = {}

    def formula(self, hooks: list[tuple[Node, Hook]]) -> Values:
        """The value of the printed formula, an array if the hooks give arrays."""
        self.hooks = {id(node): hook for node, hook in hooks}
        self._affected = self.forest.affected_by([node for node, _ in hooks])
        printed = self.forest.statements[0]
        try:
            with np.errstate(all="ignore"):
                return self.value(printed, self.scope.tree_of(printed), {})
        finally:
            self.hooks, self._affected, self._trial = {}, set(), {}

    def unchanged(self, statement: Statement, node: Node, environment: Environment) -> Values:
        """The value of any node with no hook in force."""
        hooks, affected, self.hooks, self._affected = self.hooks, self._affected, {}, set()
        try:
            return self.value(statement, node, environment)
        finally:
            self.hooks, self._affected = hooks, affected

    def value(self, statement: Statement, node: Node, environment: Environment) -> Values:
        if environment and any(np.ndim(x) for x in environment.values()):
            return self._hooked(statement, node, environment)
        key = id(node), *environment.values()
        is_affected = id(node) in self._affected
        # Only whole definitions are used again, and each value under a hook is a large array.
        if is_affected and node is not self.scope.tree_of(statement):
            return self._hooked(statement, node, environment)
        known = self._trial if is_affected else self._known
        if key not in known:
            known[key] = self._hooked(statement, node, environment)
        return known[key]

    def _hooked(self, statement: Statement, node: Node, environment: Environment) -> Values:
        result = self._compute(statement, node, environment)
        return self.hooks[id(node)](result, environment) if id(node) in self.hooks else result

    def _compute(self, statement: Statement, node: Node, environment: Environment) -> Values:
        used = self.forest.definition(statement, node)
        if node.kind == NodeKind.NAME and node.value in environment:
            return environment[node.value]
        if used and node.kind == NodeKind.NAME:
            result = self.value(used, self.scope.tree_of(used), {})
            return (
                result[..., [key_of(n) for n in used.names].index(key_of(node.value))]
                if len(used.names) > 1
                else result
            )
        if node.kind == NodeKind.CALL and node.value == "roots":
            return self._roots(statement, node)
        if node.kind == NodeKind.CALL and not used and is_root(node):
            return self._root(statement, node, environment)
        if node.kind == NodeKind.CALL and not used and self.scope.is_pgf(node):
            argument = self.value(statement, node.children[-1], environment)
            return self._transform(statement, node, argument, environment)
        is_opaque = (
            node.kind == NodeKind.CALL
            and not used
            and node.value not in _ELEMENTARY
            and not node.marks.startswith("~")
        )
        if not node.children or is_opaque:
            return self._whole(statement, node, environment)
        if (
            node.kind == NodeKind.POWER
            and node.children[0].value == "e"
            and not self.scope.knows("e")
        ):
            return np.exp(self.value(statement, node.children[1], environment))
        parts = [self.value(statement, child, environment) for child in node.children]
        match node.kind:
            case NodeKind.SUM:
                signed = zip(node.operators, parts, strict=True)
                return sum(-part if sign == "-" else part for sign, part in signed)
            case NodeKind.PRODUCT:
                result = np.complex128(1)
                for operator, part in zip(node.operators, parts, strict=True):
                    result = result / part if operator == "/" else result * part
                return result
            case NodeKind.POWER:
                return np.power(*parts)
            case NodeKind.CALL if used:
                return self._defined(used, parts, len(node.marks))
            case NodeKind.CALL if node.marks:
                return self._transform(statement, node, parts[0], environment)
            case NodeKind.CALL:
                return _ELEMENTARY[node.value](parts[0])
            case NodeKind.GROUP:
                return parts[0]
            case _:
                return self._whole(statement, node, environment)

    def _defined(self, definition: Statement, arguments: list[Values], derivatives: int) -> Values:
        """The value of a defined function, or of a derivative by its first argument."""
        if derivatives:
            angles = 2 * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS
            first, *others = arguments
            quotients = (
                self._defined(definition, [first + h, *others], derivatives - 1) / h
                for h in _CIRCLE_RADIUS * np.exp(1j * angles)
            )
            return sum(quotients) / _CIRCLE_POINTS
        return self.value(
            definition,
            self.scope.tree_of(definition),
            dict(zip(definition.arguments, arguments, strict=True)),
        )

    def _roots(self, statement: Statement, node: Node) -> Values:
        """The polynomial is sampled at the roots of unity, which gives its coefficients."""
        n = len(statement.names) + 1
        points = np.exp(2j * np.pi * np.arange(n) / n)
        values = np.stack(
            np.broadcast_arrays(
                *(self.value(statement, node.children[0], {"s": z}) for z in points)
            ),
            axis=-1,
        )
        coefficients = np.nan_to_num(np.fft.fft(values, axis=-1) / n, posinf=0, neginf=0)
        companion = np.zeros((*values.shape[:-1], n - 1, n - 1), dtype=complex)
        companion[..., 1:, :-1] = np.eye(n - 2)
        companion[..., -1] = np.nan_to_num(
            -coefficients[..., :-1] / coefficients[..., -1:], posinf=0, neginf=0
        )
        roots = np.linalg.eigvals(companion)
        return np.take_along_axis(
            roots, np.argsort(-roots.real + 1e-6 * roots.imag, axis=-1), axis=-1
        )

    def _root(self, statement: Statement, node: Node, environment: Environment) -> Values:
        """root(f, x, a, b), whose interval no edit changes."""
        function, variable, *ends = node.children
        low, high = (self._whole(statement, end, environment).real for end in ends)
        if not np.isfinite(high - low):
            return self._whole(statement, node, environment)
        return only_zeros(
            lambda x: self.value(statement, function, {**environment, variable.value: x}), low, high
        )

    def _whole(self, statement: Statement, node: Node, environment: Environment) -> Values:
        """A part that is not taken apart: a number, a name of the model, or one of its terms."""
        try:
            value = self.scope.within(statement, node)
            if stand_ins := {
                stand_in(statement, n): x
                for n, x in environment.items()
                if n in statement.arguments and stand_in(statement, n) in nodes(value)
            }:
                if any(np.ndim(x) or x.imag or not np.isfinite(x) for x in stand_ins.values()):
                    return _NAN
                # The functions of laws take only t itself.
                numbers: dict[Expr, Expr] = {
                    k: T if x == float(self.sample.values["t"]) else Num(Fraction(x.real))
                    for k, x in stand_ins.items()
                }
                value = substitute(value, numbers)
            return np.complex128(self.sample.of(value))
        except (DeriveError, ZeroDivisionError, KeyError):
            return _NAN

    def _transform(
        self, statement: Statement, node: Node, argument: Values, environment: Environment
    ) -> Values:
        if np.ndim(argument):
            return self._closed_form(statement, node, argument)
        key = *_function_of(node), argument
        if key not in self._transform_values:
            self._transform_values[key] = self._closed_form(statement, node, argument)
        result = self._transform_values[key]
        return result if np.isfinite(result) else self._whole(statement, node, environment)

    def _closed_form(self, statement: Statement, node: Node, argument: Values) -> Values:
        """The value of a transform or a generating function by its closed form; NaN if it has none."""
        key = _function_of(node)
        with suppress(DeriveError, LookupError):
            if key not in self._transforms:
                self._transforms[key] = None  # So that a failure is not repeated.
                variable = Node(NodeKind.NAME, node.start, node.start, "s")
                if self.scope.is_pgf(node):
                    law = self.scope.pick(_law_name(node), self.scope.laws, "law")
                    general = pgf(law, S, len(node.marks))
                else:
                    at_s = node._replace(children=(variable,))
                    general = self.scope.within(Statement(statement.body), at_s)
                self._transforms[key] = specialize(general, self.sample.precise.laws)
            if (transform := self._transforms[key]) is not None:
                return _TransformEvaluator(self.sample, argument)(transform)
        return _NAN
