"""Renewal equations in discrete time, read as the continuous ones that `ModelRecord` describes.

q(t) is the probability of a passage that takes t + 1 steps, and q(t-1) @ A(t-1) is the sum of
q(u) A(t-1-u) for u from 0 to t - 1. Equations in q(t) @ A(t) have passages of t steps, with q(0) = 0.
They are respelt in the first notation as they are read.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import is_zero, normal, shortest
from derive.algebra.step_functions import in_steps
from derive.algebra.step_sums import closed_sum
from derive.errors import DeriveError, NotApplicableError
from derive.language.expressions.discrete import index_limit, indexed_by
from derive.language.expressions.syntax import Node
from derive.language.models.conserving import COMPLEMENTS, NOT_AS_PRINTED
from derive.language.models.convolutions import density_of
from derive.language.models.kernel import kernel_name, passage_of
from derive.language.models.known_functions import varies
from derive.language.models.known_steps import as_polynomial, step_function
from derive.language.models.renewal import EquationScope, read_renewal
from derive.language.models.step_terms import no_transform
from derive.language.text.snippets import Snippet
from derive.language.text.toml_file import Value
from derive.model.equation_operators import (
    Convolution,
    FunctionAt,
    KernelCdf,
    KernelDensity,
    KnownFunction,
    TimesDt,
    UnknownFunction,
)
from derive.model.expression import INFINITY, ONE, ZERO, Expr, FactorKind, Num, Sym, T, add
from derive.model.operators import LAW_FUNCTIONS, LawFunction, Mass
from derive.model.records import LawDeclaration, Parameter
from derive.model.systems import Renewal, TimeFunction
from derive.model.traversal import nodes, rewrite, substitute

_NAMED = KernelDensity | KernelCdf | KnownFunction | UnknownFunction
_AT_LAST_STEP = re.compile(r"\(\s*t\s*-\s*1\s*\)")
_CONVOLVED_AT_T = re.compile(
    r"[qQ]\w+\s*\(\s*t\s*\)\s*[)\]]?\s*\*|@"
    r"|q\w+\s*\(\s*(\w)\s*\)[\s*]*\w+\s*\(\s*t\s*-\s*\1\s*\)"  # q01(u) A1(t-u)
)
_EARLIER = re.compile(r"(?<![a-zA-Z_])t\s*-\s*\d")
_SUMS = (
    "Write sum(q01(u) A1(t-1-u), u, 0, t-1), sum(q01(u), u, 0, t), "
    "or a sum of powers such as sum(p q^u, u, t, inf)."
)
_USAGE = "Write q01(t-1) @ A1(t-1), the sum of q01(u) A1(t-1-u) for u from 0 to t - 1."
_UNSHIFTED = (
    "In q01(t) @ A1(t) a passage takes t steps, so q01(0) is 0 and the q's are added up from t = 1. "
    "If they begin at t = 0, write q01(t-1) @ A1(t-1)."
)


def read_step_renewal(
    section: Value,
    parameters: Mapping[str, Parameter],
    laws: dict[str, LawDeclaration],
    warnings: list[str],
    as_printed: bool = False,
    texts: Mapping[str, Snippet] | None = None,
) -> Renewal:
    fields = section.table(("kernel", "equations"))
    texts = texts or {key: field.snippet() for key, field in fields.items()}
    text = texts["equations"].text if "equations" in texts else ""
    is_shifted = bool(_AT_LAST_STEP.search(text)) or not _CONVOLVED_AT_T.search(text)
    scope = StepScope(parameters, laws, is_shifted)
    advice = [_UNSHIFTED] * (not is_shifted) + [NOT_AS_PRINTED if as_printed else COMPLEMENTS]
    scope.advice = " ".join(advice)
    renewal = read_renewal(section, parameters, laws, warnings, False, texts, scope)
    return replace(renewal, lead=int(is_shifted))


def _at(function: Expr, step: Expr) -> Expr:
    return function if step == T else FunctionAt(function, step)


def _parts(node: Expr) -> tuple[Expr, Expr] | None:
    """The function and the step, if a node is a named function at a step."""
    if isinstance(node, FunctionAt):
        return node.function, node.argument
    return (node, T) if isinstance(node, _NAMED) else None


def _functions(value: Expr) -> Iterator[Expr]:
    return (parts[0] for node in nodes(value) if (parts := _parts(node)))


def _moved(value: Expr, steps: int) -> Expr:
    """The expression at t + steps. A convolution is named by the step at which it is written."""
    if parts := _parts(value):
        return _at(parts[0], parts[1] + steps)
    if value == T:
        return T + steps
    if isinstance(value, Convolution) or not value.children:
        return value
    return value.rebuild([_moved(child, steps) for child in value.children])


def _is_made_of(side: Expr, *kinds: type[Expr]) -> bool:
    """Whether a side is a sum of constant multiples of functions of these kinds."""
    try:
        terms = collect(side, lambda node: bool(_parts(node)) or varies(node))
    except NotPolynomialError:
        return False
    return all((parts := _parts(term)) and isinstance(parts[0], kinds) for term in terms)


def _densities(value: Expr) -> Expr:
    """The expression with a q for each Q."""

    def rule(node: Expr) -> Expr | None:
        parts = _parts(node)
        return _at(density_of(parts[0]), parts[1]) if parts else None

    return rewrite(value, rule)


class StepScope(EquationScope):
    """A named function at another step than t is a `FunctionAt`."""

    def __init__(
        self, parameters: Mapping[str, Parameter], laws: dict[str, LawDeclaration], is_shifted: bool
    ):
        super().__init__(parameters, laws, "")
        self.is_shifted = is_shifted

    def is_function(self, name: str, following: str) -> bool:
        return super().is_function(name, _AT_LAST_STEP.sub("(t)", following, count=1))

    def call(self, node: Node) -> Expr:
        name = node.value
        if (name == "int" and not self.knows(name)) or (node.marks == "'" and name != "pgf"):
            raise self.error(node, "discrete time has no integrals or derivatives", _USAGE)
        is_sum = name == "sum" and len(node.children) == 4 and not self.knows(name)
        if is_sum and any(map(self._has_t, node.children[2:])):
            return self._running_sum(node)
        if name in self.law_functions and node.marks.startswith("~"):
            raise no_transform(self, node)
        if name in self.law_functions and not node.marks:
            kind, law = self.law_functions[name]
            if kind == FactorKind.HAZARD:
                hint = f"Write mass({law}, t + 1) and {law}bar(t)."
                raise self.error(node, "a hazard is not read in discrete time", hint)
            function = Mass if kind == FactorKind.DENSITY else LAW_FUNCTIONS[kind]
            return function(Sym(law), self.build(self.only_argument(node)))
        named = None if node.marks else self.function_of_time(node)
        if named is None:
            return super().call(node)
        step = self.build(self.only_argument(node))
        if not self.indices and not isinstance(step - T, Num):
            raise self.error(node, f"write {name}(t) or {name}(t-1) here", _USAGE)
        return _at(named, step)

    def _running_sum(self, node: Node) -> Expr:
        """A sum with t in a limit: of q's, of q's times functions at the rest of the steps, or of powers."""
        body, name, *ends = node.children
        low, high = (self.build(e) if self._has_t(e) else index_limit(e, self) for e in ends)
        with indexed_by(name.value, name, self) as u:
            summand = self.build(body)
        if any(_functions(summand)):
            found = self._sum_of_passages(summand, u, low, high)
        else:
            found = _sum_of_powers(summand, u, low, high)
        if found is None:
            raise self.error(node, "a sum of this form is not read", _SUMS, NotApplicableError)
        return found

    def _has_t(self, node: Node) -> bool:
        return bool(re.search(r"\bt\b", self.text_of(node)))

    def _sum_of_passages(self, summand: Expr, u: Expr, low: Expr, high: Expr) -> Expr | None:
        """The sum of q(u + k) as a Q, and that of q(u + k) f(t - j - u) as a convolution."""
        try:
            terms = collect(summand, lambda part: bool(_parts(part)) or part in (u, T))
        except NotPolynomialError:
            return None
        firsts, last = ((ZERO,), T - 1) if self.is_shifted else ((ZERO, ONE), T)
        found = []
        for monomial, coefficient in terms.items():
            pairs = [_parts(factor) for factor in factors_of(monomial)]
            named = sorted((p for p in pairs if p), key=lambda p: not isinstance(p[1] - u, Num))
            if len(named) != len(pairs) or len(named) not in (1, 2) or high == INFINITY:
                return None
            (q, step), *late = named
            begin, end = low + step - u, high + step - u
            if not isinstance(q, KernelDensity) or begin not in firsts or end not in (T, T - 1):
                return None
            if not late:
                found.append(coefficient * _at(KernelCdf(*q.children), end))
            elif end == last and normal(late[0][1] + step - end) == ZERO:
                found.append(coefficient * Convolution(_at(q, end), _at(late[0][0], end)))
            else:
                return None
        return add(*found)

    def are_convolved(self, first: Expr, second: Expr) -> bool:
        return any(
            any(isinstance(function, UnknownFunction) for function in _functions(unknown))
            and _is_made_of(known, KernelDensity, KernelCdf)
            for known, unknown in ((first, second), (second, first))
        )

    def read_side(self, text: Snippet) -> Expr:
        written = self.read(text)
        return written if self.is_shifted else _with_shifts(written, text)

    def resolved(self, written: Expr, line: Snippet) -> Expr:
        return rewrite(self._resolved(written, line, False), as_polynomial)

    def _resolved(self, value: Expr, line: Snippet, is_side: bool) -> Expr:
        """In functions of t alone, where a `KernelCdf` is Q(t-1). A side has been moved to t."""
        if isinstance(value, Convolution):
            if self.unknowns or any(_functions(value)):
                return self._convolution(value, line)
            if is_side or _EARLIER.search(line.text):
                raise _unplaced(line)
            return _plain_convolution(value, line)
        if not (parts := _parts(value)):
            children = [self._resolved(child, line, is_side) for child in value.children]
            return value.rebuild(children) if children else value
        function, step = parts
        if step == T:
            return function + density_of(function) if isinstance(function, KernelCdf) else function
        if is_side:
            raise line.error("both sides of this convolution must be at t - 1", _USAGE)
        if isinstance(function, KernelCdf) and step == T - 1:
            return function
        name = repr(function.children[0])
        if isinstance(function, UnknownFunction):
            raise line.error(f"{name} is not convolved with a q", _USAGE)
        hint = "Outside a convolution, a function is taken at t, and a Q at t or t - 1."
        cause = f"{name} cannot be taken at this step here"
        raise line.error(cause, hint if self.is_shifted else _UNSHIFTED, kind=NotApplicableError)

    def _convolution(self, node: Convolution, line: Snippet) -> Expr:
        """Beside @, a Q stands for its q, unless the other side is made of q's."""
        sides = [_moved(side, 1) for side in node.args]
        if not any(_is_made_of(side, KernelDensity) for side in sides):
            at = next((i for i in (0, 1) if _is_made_of(sides[i], KernelCdf)), None)
            if at is not None:
                sides = [_densities(sides[at]), sides[1 - at]]
            elif self.unknowns or any(isinstance(f, KernelCdf) for f in _functions(node)):
                hint = f"Define the probability of each passage in the kernel. {_USAGE}"
                raise line.error("one side of @ must have only q's, or only Q's", hint)
        return Convolution(*(self._resolved(side, line, True) for side in sides))

    def time_function(self, value: Expr, line: Snippet) -> TimeFunction:
        return step_function(value, line, self.plain)

    def _define(self, name: str, line: Snippet, written: Expr) -> None:
        passage = passage_of(name)
        if isinstance(written, TimesDt):
            raise line.error("discrete time has no differentials", "Write q01(t) = p (1 - p)^t.")
        if not self.is_shifted:
            written = _one_step_later(written, line) if passage else _with_shifts(written, line)
        is_cdf = bool(passage) and name[0] == "Q"
        if is_cdf and any(isinstance(function, KernelCdf) for function in _functions(written)):
            name, written, is_cdf = "q" + name[1:], _densities(written), False
        super()._define(name, line, written)
        if passage and is_cdf:
            key = kernel_name(*passage)
            density = in_steps(self.plain[key], T) or written - _moved(written, -1)
            self.kernel[key] = replace(self.kernel[key], written=density)

    def _density(self, cdf: Expr, name: str, line: Snippet) -> TimeFunction:
        """q(t) = Q(t) - Q(t - 1)."""
        hint = f"Define q{name[1:]} instead."
        if any(_functions(cdf)) or any(isinstance(node, Convolution) for node in nodes(cdf)):
            raise line.error(f"{name} must be written out, or be made of other Q's", hint)
        before = self.time_function(_moved(cdf, -1), line)
        density, start = time_functions.derivative(before), time_functions.initial_value(before)
        if density is None or start is None or not is_zero(start):
            first = -1 if self.is_shifted else 0
            raise line.error(f"{name} must be made of cdfs and be 0 at t = {first}", hint)
        return tuple(piece._replace(coefficient=shortest(piece.coefficient)) for piece in density)


def _sum_of_powers(summand: Expr, u: Sym, low: Expr, high: Expr) -> Expr | None:
    """In closed form, if at no step t does it end before it begins."""
    if T in nodes(summand) or not all(
        isinstance(limit, Num) or isinstance(limit - T, Num)
        for limit in (low, high)
        if limit != INFINITY
    ):
        return None
    if high == INFINITY:
        return closed_sum(summand, u, low, high)
    count = substitute(high + 1 - low, {T: ZERO})
    if T not in nodes(high) or not isinstance(count, Num) or count.value < 0 or count.value % 1:
        return None
    return closed_sum(summand, u, low, high + 1)


def _unplaced(line: Snippet) -> DeriveError:
    cause = "this convolution has no named function to show at which step it is taken"
    hint = "Name its sides, as in f(t) = p q^t, and write f(t-1) @ g(t-1)."
    return line.error(cause, hint, kind=NotApplicableError)


def _plain_convolution(value: Expr, line: Snippet) -> Expr:
    """Of functions written out at t: the sum of f(u) g(t - u) for u from 0 to t.

    That is f(t) g(0), and the sum up to t - 1, which is a `Convolution` with g one step on.
    """
    if not isinstance(value, Convolution):
        children = [_plain_convolution(child, line) for child in value.children]
        return value.rebuild(children) if children else value
    for f, g in (value.args, value.args[::-1]):
        if not any(isinstance(node, Convolution | LawFunction) for node in nodes(g)):
            f = _plain_convolution(f, line)
            return f * substitute(g, {T: ZERO}) + Convolution(f, _moved(g, 1))
    raise _unplaced(line)


def _with_shifts(value: Expr, line: Snippet) -> Expr:
    """An expression in passages of t steps, in terms of those of t + 1 steps."""
    if isinstance(value, Convolution):
        kernel, other = sorted(
            value.args, key=lambda side: not _is_made_of(side, KernelDensity, KernelCdf)
        )
        has_q = any(isinstance(f, KernelDensity | KernelCdf) for f in _functions(other))
        if has_q or not _is_made_of(kernel, KernelDensity, KernelCdf):
            cause = "a convolution at t must have q's or Q's on one side, and none on the other"
            raise line.error(cause, _USAGE, kind=NotApplicableError)
        return Convolution(_moved(kernel, -1), _moved(other, -1))
    if parts := _parts(value):
        return _moved(value, -1) if isinstance(parts[0], KernelDensity | KernelCdf) else value
    children = [_with_shifts(child, line) for child in value.children]
    return value.rebuild(children) if children else value


def _one_step_later(definition: Expr, line: Snippet) -> Expr:
    """The probability of a passage of t + 1 steps, from that of t steps."""
    if isinstance(definition, Convolution):
        sides = [_one_step_later(side, line) for side in definition.args]
        if not all(
            isinstance(side, Convolution) or _is_made_of(side, KernelDensity, KernelCdf)
            for side in sides
        ):
            cause = "a convolution at t that defines a q must have only q's or Q's"
            raise line.error(cause, _USAGE, kind=NotApplicableError)
        return Convolution(*(_moved(side, -1) for side in sides))
    if (parts := _parts(definition)) and isinstance(parts[0], KernelDensity | KernelCdf):
        return definition
    if parts or definition == T:
        return _moved(definition, 1)
    children = [_one_step_later(child, line) for child in definition.children]
    return definition.rebuild(children) if children else definition
