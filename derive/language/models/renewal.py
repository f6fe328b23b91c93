"""The [renewal] equations of a model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect
from derive.errors import DeriveError, Mistakes, NotApplicableError, TooLargeError, did_you_mean
from derive.language.expressions.scope import Names
from derive.language.expressions.syntax import Node
from derive.language.models.convolutions import (
    density_of,
    has_term,
    has_unknown,
    is_stieltjes,
)
from derive.language.models.exits import Exits, WrittenEquation
from derive.language.models.implied_kernel import ImpliedKernel
from derive.language.models.kernel import KernelScope, passage_of
from derive.language.models.known_functions import symbolic, varies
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
    ZERO,
    Call,
    Expr,
    Sym,
    add,
    passage_probability,
    passage_time,
)
from derive.model.letters import NAME
from derive.model.operators import Cdf, Density
from derive.model.records import LawDeclaration, Parameter
from derive.model.systems import Forcing, Kernel, Renewal
from derive.model.traversal import nodes

_UNKNOWN = re.compile(rf"({NAME})\s*\(\s*t\s*\)\s*=")
_TIMES = ("t", "u", "v", "x", "y", "tau")
_AT_A_TIME = re.compile(r"\(\s*(?:t|(?:t\s*-\s*)?(?:[uvxy]|tau))\s*\)")
_LINEAR = (
    "Each term is a known function, or a q, Q or density convolved with an unknown: q01(t) @ A1(t)."
)


class EquationScope(KernelScope):
    """Adds UnknownFunction(name) and Convolution(left, right), and leaves undefined q's and M's symbolic."""

    # What to try where the ways out of a state do not add up to 1.
    advice = "To solve the equations as they stand, add --as-printed."

    def __init__(
        self, parameters: Mapping[str, Parameter], laws: dict[str, LawDeclaration], text: str
    ):
        super().__init__(parameters, laws, text)
        self.unknowns: Names[str] = Names()

    def has_function(self, name: str) -> bool:
        return name in self.unknowns or super().has_function(name)

    def is_function(self, name: str, following: str) -> bool:
        of_time = (
            self.unknowns
            and name not in (*self.parameters, *_TIMES)
            and _AT_A_TIME.match(following)
        )
        return bool(of_time) or super().is_function(name, following)

    def use_kernel(self, name: str, node: Node) -> str:
        passage = passage_of(name)
        if self.unknowns and passage and name not in self.kernel:
            self.plain[name], self.places[name] = symbolic(name), self.snippet[node.start :]
            self.kernel[name] = Kernel(name, *passage, self.plain[name])
        return super().use_kernel(name, node)

    def function_of_time(self, node: Node) -> Expr | None:
        name = node.value
        if name in self.unknowns:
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
        return super().function_of_time(node)

    def product(self, node: Node) -> Expr:
        """g(t) * M(t) is a convolution, since an unknown is never multiplied by a q or a law."""
        whole = super().product(node)
        if self.bound or node.operators.count("*") != 1:
            return whole
        at = node.operators.index("*")
        first = super().product(
            node._replace(children=node.children[:at], operators=node.operators[:at])
        )
        second = super().product(
            node._replace(children=node.children[at:], operators=node.operators[at:])
        )
        return Convolution(first, second) if self.are_convolved(first, second) else whole

    def are_convolved(self, first: Expr, second: Expr) -> bool:
        known = second if has_unknown(first) else first
        return has_unknown(first * second) and any(
            isinstance(part, KernelDensity | KernelCdf | Density | Cdf) for part in nodes(known)
        )

    def read_side(self, text: Snippet) -> Expr:
        """The right side of an equation, as it is to be printed."""
        return self.read(text)


def read_renewal(
    section: Value,
    parameters: Mapping[str, Parameter],
    laws: dict[str, LawDeclaration],
    warnings: list[str],
    as_printed: bool = False,
    texts: Mapping[str, Snippet] | None = None,
    scope: EquationScope | None = None,
) -> Renewal:
    """Weibull laws that the kernel spells out are added to `laws`.

    `texts` take the place of the section's blocks, where ranges have been written out.
    Another `scope` reads another notation.
    """
    fields = section.table(("kernel", "equations"))
    texts = texts or {key: field.snippet() for key, field in fields.items()}
    text = " ".join(snippet.text for snippet in texts.values())
    scope = scope or EquationScope(parameters, laws, text)
    if "kernel" in texts:
        scope.define(texts["kernel"])
    block = required(fields, "equations", section)
    sides: dict[str, tuple[Snippet, int]] = {}
    for line in statements(texts["equations"]):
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
    reader, mistakes = _RowReader(scope), Mistakes()
    written = {}
    for unknown, (line, start) in sides.items():
        with mistakes:
            written[unknown] = scope.read_side(line[start:])
    for unknown, side in written.items():
        with mistakes:
            line = sides[unknown][0]
            reader.read(unknown, side, scope.resolved(side, line), line)
    mistakes.raise_any()
    rows = [reader.implied.with_exit(row) for row in reader.rows]
    exits = Exits(scope.kernel, scope.plain, scope.places, as_printed, scope.advice)
    equations = {}
    for row in rows:
        try:
            equations[row.unknown] = exits.complete(row)
        except DeriveError as error:
            # A faulty state is named once, however many equations use it.
            if all(error.cause != earlier.cause for earlier in mistakes.errors):
                mistakes.add(error)
    mistakes.raise_any()
    exits.check_unused_states()
    functions = {name: time_functions.stable(scope.plain[name]) for name in scope.known}
    renewal = Renewal(scope.kernel, functions, scope.written, equations, exits.constraints)
    warnings += _index_warnings(renewal, rows)
    return renewal


def _linear(value: Expr, line: Snippet) -> dict[Expr, Expr]:
    try:
        return collect(value, lambda node: varies(node) or isinstance(node, UnknownFunction))
    except NotPolynomialError as error:
        if has_unknown(error.node):
            raise line.error("the equation is nonlinear", _LINEAR) from None
        return {error.node: ONE}  # Reading it as a known function gives the exact cause.


def _is_kernel(side: Mapping[Expr, Expr]) -> bool:
    return all(isinstance(monomial, KernelDensity | KernelCdf) for monomial in side)


class _RowReader:
    """Splits equations into their convolutions with unknowns and their forcing."""

    def __init__(self, scope: EquationScope):
        self.scope = scope
        self.rows: list[WrittenEquation] = []
        self.implied = ImpliedKernel(scope, scope.unknowns)

    def read(self, unknown: str, written: Expr, value: Expr, line: Snippet) -> None:
        """`value` is the right side `written`, with convolutions in the place of integrals."""
        scope, row = self.scope, WrittenEquation(unknown, written, line, [], [])
        self.rows.append(row)
        unnamed = []
        by_density: dict[Expr, list[tuple[Expr, Expr]]] = {}
        for monomial, coefficient in _linear(value, line).items():
            name = repr(monomial.args[0]) if isinstance(monomial, Call) and monomial.args else ""
            if isinstance(monomial, Convolution):
                left, right = self._density_first(monomial, line)
                if _is_kernel(_linear(left, line)):
                    self._read_convolution(row, coefficient, left, right)
                elif self._has_closed_form(monomial, line):
                    unnamed.append(coefficient * monomial)
                else:
                    by_density.setdefault(left, []).append((coefficient, right))
            elif has_unknown(monomial):
                unknowns = sum(isinstance(node, UnknownFunction) for node in nodes(monomial))
                cause = (
                    "an unknown is not convolved with a q"
                    if unknowns == 1
                    else "the equation is nonlinear"
                )
                if unknowns == 1 and unknown not in scope.unknowns:
                    cause = "one density is convolved with both an unknown and a known function"
                    raise line.error(
                        cause, "Write out the known convolution.", kind=NotApplicableError
                    )
                raise line.error(cause, _LINEAR)
            elif isinstance(monomial, KernelDensity | KernelCdf):
                order = int(isinstance(monomial, KernelCdf))
                row.forcing.append(Forcing(coefficient, order, name, scope.plain[name]))
            elif isinstance(monomial, KnownFunction):
                orders = time_functions.split_orders(scope.plain[name])
                label = name if list(orders) == [0] else ""
                row.forcing.extend(Forcing(coefficient, n, label, f) for n, f in orders.items())
            else:
                unnamed.append(coefficient * monomial)
        for density, terms in by_density.items():
            self._read_density(row, density, terms)
        if unnamed:
            orders = time_functions.split_orders(scope.time_function(add(*unnamed), line))
            row.forcing.extend(Forcing(ONE, n, "", function) for n, function in orders.items())

    def _density_first(self, node: Convolution, line: Snippet) -> tuple[Expr, Expr]:
        """The two sides, the one that is integrated over first. A law's cdf becomes its density."""
        first, second = node.args
        if has_unknown(first) and has_unknown(second):
            raise line.error("the equation is nonlinear", _LINEAR)
        orders = [pair for pair in ((first, second), (second, first)) if not has_unknown(pair[0])]
        for left, right in orders:
            if _is_kernel(_linear(left, line)):
                return left, right
        for left, right in orders:
            if is_stieltjes(left, right):
                return density_of(left), right
        # A law's density is surely one; a constant or a cdf is surely none.
        left, right = min(
            orders,
            key=lambda pair: (
                not any(isinstance(part, Density) for part in nodes(pair[0])),
                not any(map(varies, nodes(pair[0]))) or has_term(pair[0], Cdf),
            ),
        )
        if isinstance(left, Convolution) and not self._has_closed_form(left, line):
            inner, outer = self._density_first(left, line)
            if has_unknown(right) and has_term(outer, KernelCdf):
                outer = density_of(outer)
            return inner, Convolution(outer, right)
        if has_term(left, KernelCdf):
            raise line.error("a side of @ that has a Q must have only q's and Q's", _LINEAR)
        return left, right

    def _has_closed_form(self, node: Convolution, line: Snippet) -> bool:
        """Whether a convolution is a known function that is worth writing out."""
        is_named = any(isinstance(part, KernelDensity | KernelCdf) for part in nodes(node))
        if has_unknown(node) or is_named or ONE in node.args:
            return False
        try:
            self.scope.time_function(node, line)
        except DeriveError:
            return False
        return True

    def _inner(self, row: WrittenEquation, value: Expr) -> str:
        """q @ (f + q @ X) becomes q @ Y with a new unknown Y, so that each term has one q."""
        name = f"{row.unknown}_{len(self.rows)}a"
        self.read(name, value, value, row.line)
        return name

    def _targets(self, row: WrittenEquation, right: Expr) -> tuple[dict[str, Expr], Expr]:
        """The unknowns on the other side of a density, with their weights, and the constant there."""
        terms = _linear(right, row.line)
        if any(m != ONE and not isinstance(m, UnknownFunction) for m in terms):
            return {self._inner(row, add(*(c * m for m, c in terms.items()))): ONE}, ZERO
        constant = terms.pop(ONE, ZERO)
        return {repr(m.children[0]): c for m, c in terms.items()}, constant

    def _read_convolution(self, row: WrittenEquation, scale: Expr, left: Expr, right: Expr) -> None:
        targets, constant = self._targets(row, right)
        for monomial, weight in _linear(left, row.line).items():
            q = repr(monomial.children[0])
            row.edges.extend((scale * weight * c, q, target) for target, c in targets.items())
            if constant != ZERO:
                row.forcing.append(Forcing(scale * weight * constant, 1, q, self.scope.plain[q]))

    def _read_density(
        self, row: WrittenEquation, density: Expr, terms: list[tuple[Expr, Expr]]
    ) -> None:
        """The convolutions of one density that the kernel does not name."""
        if len(terms) == 1:
            ((scale, right),) = terms
        else:
            scale, right = ONE, add(*(c * side for c, side in terms))
        targets, constant = self._targets(row, right)
        for target, weight in targets.items():
            q = self.implied.passage(row, scale * weight * density, target)
            row.edges.append((ONE, q, target))
        if constant != ZERO:
            function = self.scope.time_function(density, row.line)
            orders = time_functions.split_orders(function)
            row.forcing.extend(Forcing(scale * constant, n + 1, "", f) for n, f in orders.items())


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
    whole = "{0}~(0), left symbolic" if renewal.lead is None else "{0}~(1), left symbolic"
    # The last is true of the file's q and of the q in which a derivation restates it.
    mean = {None: "-{0}~'(0)", 1: "{0}~(1) + {0}~'(1)", 0: "the mean steps of {0} times {0}~(1)"}
    for kernel in renewal.kernel.values():
        if kernel.written is None:
            probability, time = passage_probability(kernel.name), passage_time(kernel.name)
            value = Fraction(1) if renewal.constraints.get(probability) == ONE else None
            found += [
                Parameter(probability.name, value, about=whole.format(kernel.name)),
                Parameter(
                    time.name, about=f"{mean[renewal.lead].format(kernel.name)}, left symbolic"
                ),
            ]
    undefined = [name for name in renewal.functions if name not in renewal.written]
    return found + [Parameter(name, about=whole.format(name)) for name in undefined]
