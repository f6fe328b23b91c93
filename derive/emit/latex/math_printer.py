"""Expressions as LaTeX mathematics, in the notation of the papers."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import assert_never

from derive.emit.latex.latex_escape import formula_text
from derive.emit.latex.symbols import indexed, number, symbol
from derive.laws import written
from derive.laws.family import Row, bracketed
from derive.methods.components.worksheet import NamedAfter
from derive.methods.preparation.planning import is_timed
from derive.methods.techniques.naming import Namer
from derive.model.display_operators import (
    Cos,
    DividedDifference,
    Impulse,
    Integrand,
    Kronecker,
    LawMoment,
    Mean,
    OfTime,
    RootSummation,
    Rounded,
    Sin,
    Summation,
    Transform,
    Verbatim,
)
from derive.model.equation_operators import (
    Convolution,
    FunctionAt,
    KernelCdf,
    KernelDensity,
    KnownFunction,
    TimeDerivative,
    TimeIntegral,
    TimesDt,
    UnknownFunction,
)
from derive.model.expression import (
    ZERO,
    Call,
    Complement,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Frequency,
    Importance,
    Infinity,
    Integral,
    Named,
    Num,
    Pow,
    Probability,
    Rational,
    Role,
    Sym,
    T,
    Term,
    Unknown,
    kernel_subscript,
)
from derive.model.generating import generating_variable
from derive.model.generating_functions import Pgf
from derive.model.operators import (
    Accumulated,
    AtTime,
    Average,
    Binomial,
    Definite,
    Digamma,
    Extremum,
    Factorial,
    GammaFunction,
    Iterated,
    LawFunction,
    Log,
    Mass,
    Rate,
    Total,
    Variance,
)
from derive.model.printing import Printer, decimal
from derive.model.records import Distribution, ModelRecord
from derive.model.systems import Components
from derive.model.zeros import OverZeros, RealRoot

_CUSTOMARY = {
    "availability": "A",
    "unavailability": "U",
    "reliability": "R",
    "busy": "B",
    "visits": "V",
}
_FUNCTIONS: dict[type[Call], str] = {
    Log: r"\log",
    Cos: r"\cos",
    Sin: r"\sin",
    GammaFunction: r"\Gamma",
    Digamma: r"\psi",
    Impulse: r"\delta",
}
# Longer lists of states or of transitions are shortened with an ellipsis.
_MOST_STATES, _MOST_TRANSITIONS = 12, 5

IMPORTANCES = {
    "birnbaum": r"I^{\mathrm{B}}",
    "criticality": r"I^{\mathrm{CR}}",
    "fussell_vesely": r"I^{\mathrm{FV}}",
    "raw": r"\mathrm{RAW}",
    "rrw": r"\mathrm{RRW}",
}


class TexPrinter(Printer):
    """`when` is the argument shown after a measure, and `renamed` shows some symbols otherwise."""

    deepest = 1
    star = r" \ast "

    def __init__(
        self,
        model: ModelRecord,
        when: str = "t",
        variable: str = "t",
        renamed: Mapping[str, str] | None = None,
    ):
        self.model, self.when, self.variable, self.renamed = (
            model,
            when,
            Sym(variable),
            dict(renamed or {}),
        )
        self.namer = Namer(model)
        self._inline, self.in_moments = False, model.is_discrete

    def small(self, node: Expr) -> str:
        """With a slash for each fraction, as in an exponent or a sentence."""
        before, self._inline = self._inline, True
        try:
            return self(node)
        finally:
            self._inline = before

    def number(self, value: Rational) -> str:
        if self._inline and not decimal(value):
            return str(value)
        return number(value)

    def symbol(self, name: str) -> str:
        parameter = self.model.parameters.get(name)
        if name in self.renamed:
            return self.renamed[name]
        if parameter and parameter.latex:
            return (
                parameter.latex
                if re.fullmatch(r"\\?[A-Za-z]+", parameter.latex)
                else f"{{{parameter.latex}}}"
            )
        system = self.model.system
        if name in system.functions and name in system.undefined:
            return symbol(name, "tilde") + ("(1)" if self.model.is_discrete else "(0)")
        return self.function_name(name) if re.fullmatch(r"[pmq]\d.*_via.*", name) else symbol(name)

    def function_name(self, name: str, accent: str = "") -> str:
        return (
            indexed(name[0], name[1:], accent)
            if re.fullmatch(r"[pmqQ]\d.*_(via\d.*|b)", name)
            else symbol(name, accent)
        )

    def measure(self, name: str) -> str:
        if not (name[:1].isalpha() and name.isidentifier()):
            return formula_text(name)
        if not name.isascii():
            return formula_text(name.replace("_", " "), "textrm")
        letter = _CUSTOMARY.get(name.lower())
        if letter:
            taken = {*self.model.parameters, *self.model.laws, *self.model.measures} - {name}
            taken |= set(self.model.ranged.indexed if self.model.ranged else ())
            return f"\\mathcal{{{letter}}}" if letter in taken else letter
        if name.lower() in ("mtsf", "mttf", "mtbf", "mttr", "pfd", "pfh"):
            return f"\\mathrm{{{name.upper()}}}"
        if re.fullmatch(r"[A-Za-z](_?\d+|_\w)?", name):
            return symbol(name)
        return "\\mathrm{" + name.replace("_", "\\ ") + "}"

    def named(self, node: Named) -> str:
        if node.role == Role.MEASURE:
            known = self.model.measures.get(node.letter)
            head = self.measure(node.letter)
            if not is_timed(known.expression if known else node.definition):
                return head
            operator, at = ("G", self(self._z)) if self.model.is_discrete else ("L", "s")
            transform = f"\\mathcal{{{operator}}}[{head}]({at})"
            if not node.letter.isidentifier():
                forms = {"t": head, "s": transform}
                return forms.get(self.when, f"[{head}]_{{t = {self.when}}}")
            if self.when != "s":
                return f"{head}({self.when})"
            return transform if "rm{" in head else f"\\widetilde{{{head}}}({at})"
        if isinstance(node, NamedAfter):
            head = f"{symbol(node.letter)}_{{{formula_text(node.index, 'textit')}}}"
            return f"{head}({node.argument})" if node.argument else head
        transformed, argument = ["s", "0", "0,s"], self.renamed.get(node.argument, node.argument)
        if self.model.is_discrete:
            transformed.append(self._z.name)
            argument = {"0": "1", self._z.name: self(self._z)}.get(argument, argument)
        is_transform = node.argument in transformed and node.role in (Role.KERNEL, Role.WEIGHT)
        head = indexed(
            node.letter, node.index, "tilde" if is_transform and not node.is_derivative else ""
        )
        return f"{head}({argument})" if argument else head

    @cached_property
    def _z(self) -> Sym:
        return generating_variable(self.model)

    def quotient(self, above: list[str], below: list[str]) -> str:
        if self._inline:
            return (
                f"{' '.join(above)}/{below[0] if len(below) == 1 else self.group(' '.join(below))}"
            )
        return f"\\frac{{{self._joined(above)}}}{{{self._joined(below)}}}"

    def _joined(self, factors: list[str]) -> str:
        lone = factors[0] if len(factors) == 1 else ""
        if lone.startswith("\\left(") and lone.endswith("\\right)") and _is_one_group(lone):
            return lone.removeprefix("\\left(").removesuffix("\\right)")
        return self.join(factors)

    def join(self, factors: list[str]) -> str:
        """Factors side by side, with a thin space where a word or a number would run into the next."""
        result = factors[0]
        for before, factor in itertools.pairwise(factors):
            wordy = any(f.startswith(("\\mathit", "\\mathrm", "\\text")) for f in (before, factor))
            if factor[0].isdigit():
                result += r" \cdot " + factor
            elif wordy:
                result += r"\, " + factor
            else:
                result += " " + factor
        return result

    def factor(self, base: Expr, n: int) -> str:
        if isinstance(base, Convolution) and n == 1:
            return self.group(self(base))
        return super().factor(base, n)

    def product_of(self, powers: list[tuple[Expr, int]]) -> list[str]:
        """A sum or product sign reaches to the end of its term, so all but the last are bracketed."""
        shown = super().product_of(powers)
        for i, (base, n) in enumerate(powers[:-1]):
            is_sum = self.model.is_discrete and isinstance(base, Total | Accumulated)
            if (is_sum or isinstance(base, Iterated | OverZeros)) and n == 1:
                shown[i] = self.group(shown[i])
        return shown

    def tight(self, node: Expr) -> str:
        if isinstance(node, Convolution | Iterated | OverZeros):
            return self.group(self(node))
        return super().tight(node)

    def power(self, base: Expr, exponent: Expr) -> str:
        shown = self.tight(base)
        if isinstance(base, Accumulated | Definite) and shown.startswith(("\\int", "\\sum")):
            shown = self.group(shown)
        if "^" in shown and not shown.endswith("\\right)"):
            shown = f"{{{shown}}}" if isinstance(base, Sym | Named) else self.group(shown)
        return f"{shown}^{{{self.small(exponent)}}}"

    def group(self, inner: str) -> str:
        return f"\\left({inner}\\right)"

    def law_function(self, factor: Factor, variable: str | None = None) -> str:
        law, at = self.model.laws.get(factor.name), f"({variable or self(self.variable)})"
        head, bracket, indices = factor.name.partition("[")
        if bracket and head in self.model.indexed_laws:
            law = self.model.indexed_laws[head].named_with(bracket + indices)
        if law is None or factor.kind == FactorKind.CDF:
            return self.function_name(factor.name) + at
        if factor.kind == FactorKind.SURVIVAL:
            return symbol(law.name, "bar") + at
        if factor.kind == FactorKind.HAZARD:
            return (symbol(law.hazard) if law.hazard else f"h_{{{symbol(law.name)}}}") + at
        lower = law.name[0].lower() + law.name[1:]
        usable = (
            lower != law.name
            and re.fullmatch(r"[a-r]\d*(\[.*)?", lower)
            and lower not in self.namer.user_names
        )
        return (
            symbol(law.density or lower) if law.density or usable else f"f_{{{symbol(law.name)}}}"
        ) + at

    def integral(self, node: Integral) -> str:
        return (
            f"\\int_0^\\infty {self.integrand(node.rates, node.factors)} \\, d{self(self.variable)}"
        )

    def _over_steps(self, node: Call) -> str | None:
        """The operators that are sums and differences in discrete time."""
        match node:
            case Total(x):
                inner = type(self)(self.model, "u", renamed={**self.renamed, "t": "u"})
                return f"\\sum_{{u=0}}^{{{self(T)}-1}} {inner.operand(x)}"
            case Accumulated(x, discount) if discount == ZERO:
                return f"\\sum_{{t=0}}^\\infty {type(self)(self.model).operand(x)}"
            case Rate(x):
                return f"\\Delta {self.operand(x)}"
            case Variance(x):
                return self(Accumulated((2 * T + 1) * x, ZERO) - Accumulated(x, ZERO) ** 2)
            case Kronecker(args=(t, k)):
                return f"\\delta_{{{self(t)},{self(k)}}}"
        return None

    def call(self, node: Call) -> str:
        if self.model.is_discrete and (shown := self._over_steps(node)):
            return shown
        match node:
            case Verbatim(Sym(name=latex)):
                return latex
            case OfTime(Sym(name=latex)):
                return f"{latex}({self(T)})"
            case Summation(args=(Sym(name=below), body)):
                return f"\\sum_{{{below}}} {self.operand(body)}"
            case RootSummation(args=(polynomial, body)):
                return self(Summation(Sym(f"{self(polynomial)} = 0"), body))
            case Iterated(body, index, low, high):
                limits = f"_{{{self(index)}={self.small(low)}}}^{{{self.small(high)}}}"
                return f"\\{node.spelling}{limits} {self.operand(body)}"
            case RealRoot(args=(f, x, low, high)):
                between = f"{self.small(low)} < {self(x)} < {self.small(high)}"
                return f"\\operatorname*{{root}}_{{{between}}}{self.group(self(f))}"
            case OverZeros(args=(f, z, term, _)):
                below = f"{self.small(f)} = 0 \\\\ |{self(z)}| < 1"
                return f"\\{node.spelling}_{{\\substack{{{below}}}}} {self.operand(term)}"
            case Extremum(args=arguments):
                return f"\\{node.spelling}({', '.join(map(self.small, arguments))})"
            case Binomial(n, k):
                return f"\\binom{{{self.small(n)}}}{{{self.small(k)}}}"
            case Infinity():
                return r"\infty"
            case Exp(x):
                return f"e^{{{self.small(x)}}}"
            case Pow(x, Num(value=half)) if half == Fraction(1, 2):
                return f"\\sqrt{{{self(x)}}}"
            case Call(args=(x,)) if type(node) in _FUNCTIONS:
                return _FUNCTIONS[type(node)] + self.group(self.small(x))
            case Mean(Sym(name=law)):
                return f"m_{{{symbol(law)}}}"
            case LawMoment(args=(Sym(name=law), order)):
                return f"m_{{{symbol(law)}}}^{{({self(order)})}}"
            case Transform(args=(Sym(name=name), Num(value=n), z)):
                head = self.function_name(name, "tilde")
                head = f"{{{head}}}" if n and "^" in head else head
                primes = "'" * int(n) if n < 3 else f"^{{({n})}}"
                return f"{head}{primes}({self.small(z)})"
            case DividedDifference(args=(Sym(name=name), *rates)):
                knots = [self._knot(z, rates.count(z)) for z in dict.fromkeys(rates)]
                return f"{symbol(name, 'tilde')}[{', '.join(knots)}]"
            case Pgf(law, z):
                primes = "'" * node.order if node.order < 3 else f"^{{({node.order})}}"
                if self.model.is_discrete:  # Its notation defines the hat.
                    return f"\\widehat{{{symbol(law)}}}{primes}({self.small(z)})"
                return f"\\mathrm{{pgf}}{primes}_{{{symbol(law)}}}({self.small(z)})"
            case Mass(law, k):
                return f"\\Pr\\{{{symbol(law)} = {self.small(k)}\\}}"
            case LawFunction(law, x):
                return self.law_function(Factor(law, node.kind), self(x))
            case KernelDensity(Sym(name=name)) | KernelCdf(Sym(name=name)):
                return self.function_name(node.spelling + kernel_subscript(name)) + "(t)"
            case KnownFunction(Sym(name=name)) | UnknownFunction(Sym(name=name)):
                return self.function_name(name) + "(t)"
            case Convolution(args=(left, right)):
                return f"{self.operand(left)} \\ast {self.operand(right)}"
            case FunctionAt(args=(function, at)):
                return self(function).removesuffix(f"({self(T)})") + f"({self(at)})"
            case TimeIntegral(args=(body, _, end, differential)):
                integrand = "" if body == Num(1) else self.operand(body) + r" \, "
                return f"\\int_0^{{{self(end)}}} {integrand}d{self(differential)}"
            case TimesDt(x):
                return f"{self.operand(x)} \\, dt"
            case TimeDerivative(x) | Rate(x):
                return f"\\frac{{d}}{{dt}} {self.operand(x)}"
            case Total(x):
                inner = type(self)(self.model, "u", renamed={**self.renamed, "t": "u"})
                return f"\\int_0^{{{self(T)}}} {inner.operand(x)} \\, du"
            case Accumulated(x, discount) if discount == ZERO:
                return f"\\int_0^\\infty {type(self)(self.model).operand(x)} \\, dt"
            case Definite(f, x, low, high):
                limits = f"_{{{self.small(low)}}}^{{{self.small(high)}}}"
                return f"\\int{limits} {self.operand(f)} \\, d{self(x)}"
            case AtTime(x, time):
                return f"\\left[{type(self)(self.model)(x)}\\right]_{{t = {self.small(time)}}}"
            case Average(x):
                return f"\\left[{type(self)(self.model)(x)}\\right]_{{t = \\infty}}"
            case Variance(x):
                return self(2 * Accumulated(T * x, ZERO) - Accumulated(x, ZERO) ** 2)
            case Integrand() | Rounded() | Pow() | Factorial():
                return super().call(node)
        return f"\\operatorname{{{node.spelling}}}{self.group(', '.join(map(self, node.args)))}"

    def _knot(self, z: Expr, count: int) -> str:
        """An argument of a divided difference that occurs `count` times."""
        if count > 2:
            return f"\\langle {self.small(z)} \\rangle_{{{count}}}"
        return ", ".join([self.small(z)] * count)

    def states(self, states: list[str]) -> str:
        shown = [self.namer.labels[state] for state in states]
        if len(shown) > _MOST_STATES:
            shown = [*shown[:6], r"\ldots", *shown[-2:]]
        return ", ".join(shown)

    def term(self, node: Term) -> str:
        match term := node.variant:
            case Unknown() | Complement():
                return f"{symbol(term.unknown)}({self(T)})"
            case Probability():
                return self._probability(term)
            case Frequency():
                return self._frequency(term)
            case Importance():
                name = formula_text(
                    self.model.system.labels.get(term.component, term.component), "textit"
                )
                return f"{IMPORTANCES[term.spelling]}_{{{name}}}({self(T)})"
        assert_never(term)

    def _probability(self, node: Probability) -> str:
        t = self(T)
        if isinstance(self.model.system, Components):
            when = "by" if node.absorbing.issuperset(node.states) else "until"
            words = f"{' or '.join(node.states)} {when if node.absorbing else 'at'}"
            return f"\\Pr\\{{\\text{{{words} }} {t}\\}}"
        if node.absorbing:
            failed = self.states([s for s in self.model.system.states if s in node.absorbing])
            return f"\\Pr\\{{\\text{{not yet in }} {failed} \\text{{ at }} {t}\\}}"
        return f"\\Pr\\{{\\text{{in }} {self.states(list(node.states))} \\text{{ at }} {t}\\}}"

    def _frequency(self, node: Frequency) -> str:
        system, t = self.model.system, self(T)
        moves = [system.transitions[i] for i in node.transitions]
        arrows = list(
            dict.fromkeys(
                f"{self.namer.labels[m.source]} \\to {self.namer.labels[m.target]}" for m in moves
            )
        )
        listed = ", ".join(arrows if len(arrows) <= _MOST_TRANSITIONS else [*arrows[:4], r"\ldots"])
        if self.model.is_discrete:
            return f"\\Pr\\{{{listed} \\text{{ from }} {t} \\text{{ to }} {t}+1\\}}"
        return f"\\mathrm{{rate}}\\{{{listed} \\text{{ at }} {t}\\}}"

    def distribution(self, law: Distribution) -> str:
        def upright(name: str) -> str:
            return "\\mathrm{" + name.replace("_", r"\_") + "}"

        return written(law, self.small, upright, _vector_or_matrix)


def _vector_or_matrix(value: Row, show: Callable[[Expr], str]) -> str:
    if not isinstance(value.items[0] if value.items else None, Row):
        return bracketed(value, show)
    rows = r" \\ ".join(" & ".join(map(show, row.children)) for row in value.items)
    return rf"\left[\begin{{smallmatrix}} {rows} \end{{smallmatrix}}\right]"


def _is_one_group(latex: str) -> bool:
    """Whether the first opening bracket is closed only at the very end."""
    depth = 0
    for match in re.finditer(r"\\left\(|\\right\)", latex):
        depth += 1 if match.group() == "\\left(" else -1
        if depth == 0:
            return match.end() == len(latex)
    return False
