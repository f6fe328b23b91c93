"""The [renewal] equations of a model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect
from derive.errors import TooLargeError, did_you_mean
from derive.language.expressions.scope import Names
from derive.language.expressions.syntax import Node
from derive.language.models.exits import Exits, WrittenEquation
from derive.language.models.kernel import KernelScope, passage_of, symbolic, varies
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet, statements
from derive.language.text.toml_file import Value, required
from derive.model.equation_operators import (
    Convolution,
    KernelCdf,
    KernelDensity,
    KnownFunction,
    UnknownFunction,
)
from derive.model.expression import (
    ONE,
    Call,
    Expr,
    Sym,
    add,
    passage_probability,
    passage_time,
)
from derive.model.records import Forcing, Kernel, LawDeclaration, Parameter, Renewal
from derive.model.traversal import nodes

_UNKNOWN = re.compile(r"([A-Za-z]\w*)\s*\(\s*t\s*\)\s*=")
_LINEAR = "Each term is a known function, or a q or Q convolved with an unknown: q01(t) @ A1(t)."


class _EquationScope(KernelScope):
    """Adds UnknownFunction(name) and Convolution(left, right), and leaves undefined q's and M's symbolic."""

    def __init__(self, parameters: Mapping[str, Parameter], laws: Mapping[str, LawDeclaration]):
        super().__init__(parameters, laws)
        self.unknowns: Names[str] = Names()

    def has_function(self, name: str) -> bool:
        return name in self.unknowns or super().has_function(name)

    def is_function(self, name: str, following: str) -> bool:
        of_time = (
            self.unknowns and name not in self.parameters and re.match(r"\(\s*t\s*\)", following)
        )
        return bool(of_time) or super().is_function(name, following)

    def use_kernel(self, name: str, node: Node) -> str:
        passage = passage_of(name)
        if self.unknowns and passage and name not in self.kernel:
            self.plain[name], self.places[name] = symbolic(name), self.snippet[node.start :]
            self.kernel[name] = Kernel(name, *passage, self.plain[name])
        return super().use_kernel(name, node)

    def call(self, node: Node) -> Expr:
        name = node.value
        if name in self.unknowns:
            if node.marks or self.text_of(self.only_argument(node)) != "t":
                raise self.error(node, f"write {name}(t) here")
            return UnknownFunction(Sym(self.unknowns[name]))
        if self.unknowns and not self.knows(name) and not re.match(r"[qQ]_?\d", name):
            family = name.rstrip("0123456789_")
            if family == name or any(
                family == other.rstrip("0123456789_") for other in self.unknowns
            ):
                hint = did_you_mean(name, [*self.unknowns, *self.function_names()])
                raise self.error(
                    node, f"{name} has no equation, and the kernel does not define it", hint
                )
            self.known[name] = name
            self.plain[name] = symbolic(name)
        return super().call(node)

    def convolution(self, node: Node) -> Expr:
        if not self.unknowns:
            return super().convolution(node)
        *firsts, result = map(self.build, node.children)
        for first in reversed(firsts):
            result = Convolution(first, result)
        return result


def read_renewal(
    section: Value,
    parameters: Mapping[str, Parameter],
    laws: Mapping[str, LawDeclaration],
    warnings: list[str],
) -> Renewal:
    fields = section.table(("kernel", "equations"))
    scope = _EquationScope(parameters, laws)
    if "kernel" in fields:
        scope.define(fields["kernel"].snippet())
    block = required(fields, "equations", section)
    sides: dict[str, tuple[Snippet, int]] = {}
    for line in statements(block.snippet()):
        match = _UNKNOWN.match(line.text)
        if not match:
            raise line.error(
                "the left side must be one unknown", "Write A0(t) = M0(t) + q01(t) @ A1(t)."
            )
        if match[1] in scope.unknowns:
            first = sides[scope.unknowns[match[1]]][0].location()
            raise line.error(f"{match[1]} has two equations", f"The first is at {first}.")
        if scope.has_function(match[1]) or match[1] in scope.parameters or match[1] in ("s", "t"):
            raise line.error(f"{match[1]} is a name in use, so it cannot be an unknown")
        scope.unknowns[match[1]] = match[1]
        sides[match[1]] = line, match.end()
    if not sides:
        raise block.error("there are no equations", _LINEAR)
    if len(sides) > input_limits.STATES:
        raise TooLargeError(
            f"a model may have at most {input_limits.STATES:,} equations", block.location()
        )
    rows: list[WrittenEquation] = []
    for unknown, (line, start) in sides.items():
        _read_row(unknown, scope.read(line[start:]), line, scope, rows)
    exits = Exits(scope.kernel, scope.plain, scope.places)
    equations = {row.unknown: exits.complete(row) for row in rows}
    exits.check_unused_states()
    functions = {name: time_functions.stable(scope.plain[name]) for name in scope.known}
    renewal = Renewal(scope.kernel, functions, scope.written, equations, exits.constraints)
    warnings += _index_warnings(renewal, rows)
    return renewal


def _linear(value: Expr, line: Snippet) -> dict[Expr, Expr]:
    try:
        return collect(
            value, lambda node: varies(node) or isinstance(node, UnknownFunction | Convolution)
        )
    except NotPolynomialError as error:
        if _has_unknown(error.node):
            raise line.error("the equation is nonlinear", _LINEAR) from None
        return {error.node: ONE}  # Reading it as a known function gives the exact cause.


def _has_unknown(value: Expr) -> bool:
    return any(isinstance(node, UnknownFunction | Convolution) for node in nodes(value))


def _read_row(
    unknown: str, written: Expr, line: Snippet, scope: _EquationScope, rows: list[WrittenEquation]
) -> None:
    """Append an equation to `rows`, split into its convolutions and its forcing."""
    row = WrittenEquation(unknown, written, line, [], [])
    rows.append(row)
    unnamed = []
    for monomial, coefficient in _linear(written, line).items():
        name = repr(monomial.args[0]) if isinstance(monomial, Call) and monomial.args else ""
        if isinstance(monomial, Convolution):
            _read_convolution(row, coefficient, monomial, scope, rows)
        elif _has_unknown(monomial):
            unknowns = sum(isinstance(node, UnknownFunction) for node in nodes(monomial))
            cause = (
                "an unknown is not convolved with a q"
                if unknowns == 1
                else "the equation is nonlinear"
            )
            raise line.error(cause, _LINEAR)
        elif isinstance(monomial, KernelDensity | KernelCdf):
            row.forcing.append(
                Forcing(coefficient, int(isinstance(monomial, KernelCdf)), name, scope.plain[name])
            )
        elif isinstance(monomial, KnownFunction):
            orders = time_functions.split_orders(scope.plain[name])
            label = name if list(orders) == [0] else ""
            row.forcing.extend(Forcing(coefficient, order, label, f) for order, f in orders.items())
        else:
            unnamed.append(coefficient * monomial)
    if unnamed:
        orders = time_functions.split_orders(scope.time_function(add(*unnamed), line))
        row.forcing.extend(Forcing(ONE, order, "", function) for order, function in orders.items())


def _read_convolution(
    row: WrittenEquation,
    scale: Expr,
    node: Expr,
    scope: _EquationScope,
    rows: list[WrittenEquation],
) -> None:
    left, right = (_linear(side, row.line) for side in node.children)
    if not all(isinstance(monomial, KernelDensity | KernelCdf) for monomial in left):
        left, right = right, left
    if not all(isinstance(monomial, KernelDensity | KernelCdf) for monomial in left):
        raise row.line.error(
            "one side of @ must be a q or a Q", "Define it in the kernel, as q01(t)."
        )
    targets = {repr(m.children[0]): c for m, c in right.items() if isinstance(m, UnknownFunction)}
    if any(m != ONE and not isinstance(m, UnknownFunction) for m in right):
        # q @ (f + q @ X) becomes q @ Y with a new unknown Y, so that each term has one q.
        inner = f"{row.unknown}_{len(rows)}a"
        _read_row(inner, add(*(c * m for m, c in right.items())), row.line, scope, rows)
        targets, right = {inner: ONE}, {}
    for monomial, weight in left.items():
        q = repr(monomial.children[0])
        row.edges.extend((scale * weight * c, q, target) for target, c in targets.items())
        if ONE in right:
            row.forcing.append(Forcing(scale * weight * right[ONE], 1, q, scope.plain[q]))


def _index_warnings(renewal: Renewal, rows: list[WrittenEquation]) -> list[str]:
    """Warnings for likely misprints of an index, such as q01(t) @ A2(t), or a missing term."""
    found = []
    for row in rows:
        equation = renewal.equations[row.unknown]
        family = row.unknown.rstrip("0123456789")
        for _, q, other in equation.edges:
            expected = family + renewal.kernel[q].target
            if other != expected and expected in renewal.equations and not other.endswith("a"):
                found.append(
                    f"{row.line.location()}: {q} is convolved with {other}, not {expected}"
                )
        used = {forcing.name for forcing in equation.forcing} | {q for _, q, _ in equation.edges}
        for _, q in equation.exits:
            if (
                q
                and q not in used
                and (other := family + renewal.kernel[q].target) in renewal.equations
            ):
                found.append(
                    f"{row.line.location()}: {row.unknown} has no term {q}(t) @ {other}(t)"
                )
    return found


def symbolic_parameters(renewal: Renewal) -> list[Parameter]:
    """The numbers on which long-run results depend where the kernel stays symbolic."""
    found = []
    for kernel in renewal.kernel.values():
        if kernel.written is None:
            probability, time = passage_probability(kernel.name), passage_time(kernel.name)
            value = Fraction(1) if renewal.constraints.get(probability) == ONE else None
            found += [
                Parameter(probability.name, value, about=f"{kernel.name}~(0), left symbolic"),
                Parameter(time.name, about=f"-{kernel.name}~'(0), left symbolic"),
            ]
    undefined = [name for name in renewal.functions if name not in renewal.written]
    return found + [Parameter(name, about=f"{name}~(0), left symbolic") for name in undefined]
