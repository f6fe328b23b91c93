"""Expressions as LaTeX mathematics, in the notation of the papers."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from fractions import Fraction

from derive.methods.naming import Namer
from derive.methods.planning import is_timed
from derive.model.display_operators import Summation, Verbatim
from derive.model.expression import (
    ZERO,
    Call,
    Expr,
    Factor,
    FactorKind,
    Integral,
    Named,
    Num,
    Probability,
    Rational,
    Role,
    Sym,
    T,
    Term,
)
from derive.model.greek import GREEK_NAMES
from derive.model.printing import Printer, decimal
from derive.model.records import Diagram, Distribution, ModelRecord, Renewal

_CUSTOMARY = {
    "availability": "A",
    "unavailability": "U",
    "reliability": "R",
    "busy": "B",
    "visits": "V",
}
_PASSAGE = re.compile(r"(\d+)(?:_(\d+))?(?:_via([\d_]*\d))?((?:_b)*)")


def word(name: str) -> str:
    if name in GREEK_NAMES:
        return "\\" + name
    return (
        name if len(name) == 1 or name.isdigit() else "\\mathit{" + name.replace("_", r"\_") + "}"
    )


def symbol(name: str, accent: str = "") -> str:
    """A name such as lambda_m or S1, with an accent over its letter."""
    match = re.fullmatch(r"([A-Za-z]+)_?(\d[\d_]*)|([A-Za-z]+)_([A-Za-z0-9]+)", name)
    base, index = (match[1] or match[3], match[2] or match[4]) if match else (name, "")
    if match and match[3] and len(base) > 1 and base not in GREEK_NAMES:
        base, index = name, ""
    head = word(base)
    if accent:
        wide = (
            {"tilde": "widetilde", "bar": "overline"}[accent]
            if head.startswith("\\mathit")
            else accent
        )
        head = f"\\{wide}{{{head}}}"
    index = index.strip("_")
    return head + (
        f"_{{{index.replace('_', ',') if index[0].isdigit() else word(index)}}}" if index else ""
    )


def indexed(letter: str, index: str, accent: str = "") -> str:
    """A derivation's own symbol; an index such as 2_10_via8 gives q_{2,10}^{(8)}."""
    primes = "'" * letter.count("'")
    letter = letter.rstrip("'")
    if letter.startswith("d") and letter[1:]:
        return "\\partial " + indexed(letter[1:], index, accent)
    match = _PASSAGE.fullmatch(index)
    if not match:
        return symbol(letter, accent) + primes + (f"_{{{word(index)}}}" if index else "")
    above = r"\prime" * (len(match[4]) // 2 + len(primes)) + (
        f"({match[3].replace('_', ',')})" if match[3] else ""
    )
    below = match[1] + (f",{match[2]}" if match[2] else "")
    return f"{symbol(letter, accent) if letter.isalpha() else word(letter)}_{{{below}}}" + (
        f"^{{{above}}}" if above else ""
    )


def number(value: Rational | float, digits: int | None = None) -> str:
    if value in (float("inf"), float("-inf")):
        return r"\infty" if value > 0 else r"-\infty"
    spelling = f"{float(value):.{digits}g}" if digits else decimal(Fraction(value))
    if spelling is None:
        value = Fraction(value)
        fraction = f"\\frac{{{abs(value.numerator)}}}{{{value.denominator}}}"
        return str(value) if value.denominator == 1 else "-" * (value < 0) + fraction
    return scientific(spelling)


def scientific(spelling: str) -> str:
    mantissa, _, exponent = spelling.partition("e")
    return (
        f"{mantissa} \\times 10^{{{int(exponent)}}}".removeprefix("1 \\times ")
        if exponent
        else mantissa
    )


def verbatim(latex: str) -> Expr:
    """A piece of LaTeX that can stand in an expression as a symbol."""
    return Verbatim(Sym(latex))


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
        self._inline = False

    def small(self, node: Expr) -> str:
        """With a stroke for a fraction, as in an exponent or a sentence."""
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
        if isinstance(system, Renewal) and name in system.functions and name not in system.written:
            return symbol(name, "tilde") + "(0)"
        return self.function_name(name) if re.fullmatch(r"[pmq]\d.*_via.*", name) else symbol(name)

    def function_name(self, name: str, accent: str = "") -> str:
        return (
            indexed(name[0], name[1:], accent)
            if re.fullmatch(r"[pmqQ]\d.*_(via\d.*|b)", name)
            else symbol(name, accent)
        )

    def measure(self, name: str) -> str:
        letter = _CUSTOMARY.get(name.lower())
        if letter:
            taken = {*self.model.parameters, *self.model.laws, *self.model.measures} - {name}
            return f"\\mathcal{{{letter}}}" if letter in taken else letter
        if name.lower() in ("mtsf", "mttf", "mtbf", "mttr"):
            return f"\\mathrm{{{name.upper()}}}"
        if re.fullmatch(r"[A-Za-z](_?\d+|_\w)?", name):
            return symbol(name)
        return "\\mathrm{" + name.replace("_", "\\ ") + "}"

    def named(self, node: Named) -> str:
        if node.role == Role.MEASURE:
            timed = node.letter in self.model.measures and is_timed(
                self.model.measures[node.letter].expression
            )
            head = self.measure(node.letter)
            if not timed:
                return head
            if self.when != "s":
                return f"{head}({self.when})"
            return f"\\mathcal{{L}}[{head}](s)" if "mathrm" in head else f"\\widetilde{{{head}}}(s)"
        is_transform = node.argument in ("s", "0", "0,s") and node.role in ("kernel", "weight")
        head = indexed(
            node.letter, node.index, "tilde" if is_transform and "'" not in node.letter else ""
        )
        return (
            f"{head}({self.renamed.get(node.argument, node.argument)})" if node.argument else head
        )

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
            wordy = any(f.startswith(("\\mathit", "\\mathrm")) for f in (before, factor))
            result += (r" \cdot " if factor[0].isdigit() else r"\, " if wordy else " ") + factor
        return result

    def power(self, base: Expr, exponent: Expr) -> str:
        shown = self.tight(base)
        if "^" in shown and not shown.endswith("\\right)"):
            shown = f"{{{shown}}}" if isinstance(base, Sym | Named) else self.group(shown)
        return f"{shown}^{{{self.small(exponent)}}}"

    def group(self, inner: str) -> str:
        return f"\\left({inner}\\right)"

    def law_function(self, factor: Factor, variable: str | None = None) -> str:
        law, at = self.model.laws.get(factor.name), f"({variable or self(self.variable)})"
        if law is None or factor.kind == FactorKind.CDF:
            return self.function_name(factor.name) + at
        if factor.kind == FactorKind.SURVIVAL:
            return symbol(law.name, "bar") + at
        if factor.kind == FactorKind.HAZARD:
            return (symbol(law.hazard) if law.hazard else f"h_{{{symbol(law.name)}}}") + at
        lower = law.name[0].lower() + law.name[1:]
        usable = (
            lower != law.name
            and re.fullmatch(r"[a-r]\d*", lower)
            and lower not in self.namer.user_names
        )
        return (
            symbol(law.density or lower) if law.density or usable else f"f_{{{symbol(law.name)}}}"
        ) + at

    def integral(self, node: Integral) -> str:
        return (
            f"\\int_0^\\infty {self.integrand(node.rates, node.factors)} \\, d{self(self.variable)}"
        )

    def call(self, node: Call) -> str:
        match node.function, node.args:
            case "latex", (Sym(name=latex),):
                return latex
            case "of time", (Sym(name=latex),):
                return f"{latex}({self(T)})"
            case "sum", (Sym(name=below), body):
                return f"\\sum_{{{below}}} {self.operand(body)}"
            case "sum_over_roots", (polynomial, body):
                return self(Summation(Sym(f"{self(polynomial)} = 0"), body))
            case "inf", _:
                return r"\infty"
            case "exp", (x,):
                return f"e^{{{self.small(x)}}}"
            case "pow", (x, Num(value=half)) if half == Fraction(1, 2):
                return f"\\sqrt{{{self(x)}}}"
            case (("log" | "cos" | "sin" | "gamma" | "digamma" | "delta") as name, (x,)):
                return (
                    "\\"
                    + {"gamma": "Gamma", "digamma": "psi"}.get(name, name)
                    + self.group(self.small(x))
                )
            case "mean", (Sym(name=law),):
                return f"m_{{{symbol(law)}}}"
            case "transform", (Sym(name=name), Num(value=n), z):
                head = self.function_name(name, "tilde")
                head = f"{{{head}}}" if n and "^" in head else head
                primes = "'" * int(n) if n < 3 else f"^{{({n})}}"
                return f"{head}{primes}({self.small(z)})"
            case "difference", (Sym(name=name), *rates):
                counts = {rate: rates.count(rate) for rate in rates}
                knots = [
                    f"\\langle {self.small(z)} \\rangle_{{{n}}}"
                    if n > 2
                    else ", ".join([self.small(z)] * n)
                    for z, n in counts.items()
                ]
                return f"{symbol(name, 'tilde')}[{', '.join(knots)}]"
            case (("cdf" | "survival" | "density" | "hazard") as kind, (Sym(name=law), x)):
                return self.law_function(Factor(law, FactorKind(kind)), self(x))
            case (("q" | "Q" | "known" | "unknown") as kind, (Sym(name=name),)):
                return self.function_name(kind + name[1:] if len(kind) == 1 else name) + "(t)"
            case "@", (left, right):
                return f"{self.operand(left)} \\ast {self.operand(right)}"
            case (("d/dt" | "rate"), (x,)):
                return f"\\frac{{d}}{{dt}} {self.operand(x)}"
            case "total", (x,):
                inner = TexPrinter(self.model, "u", renamed={**self.renamed, "t": "u"})
                return f"\\int_0^{{{self(T)}}} {inner.operand(x)} \\, du"
            case "accumulated", (x, rate) if rate == ZERO:
                return f"\\int_0^\\infty {TexPrinter(self.model).operand(x)} \\, dt"
            case (("integrand" | "decimal" | "pow"), _):
                return super().call(node)
        return f"\\operatorname{{{node.function}}}{self.group(', '.join(map(self, node.args)))}"

    def states(self, states: list[str]) -> str:
        shown = [self.namer.labels[state] for state in states]
        return ", ".join(shown if len(shown) <= 12 else [*shown[:6], r"\ldots", *shown[-2:]])

    def term(self, node: Term) -> str:
        system, t = self.model.system, self(T)
        if not isinstance(system, Diagram):
            return f"{symbol(str(node.targets[0]))}({t})"
        if node.absorbing:
            failed = self.states([state for state in system.states if state in node.absorbing])
            return f"\\Pr\\{{\\text{{not yet in }} {failed} \\text{{ at }} {t}\\}}"
        if isinstance(node, Probability):
            return f"\\Pr\\{{\\text{{in }} {self.states(list(map(str, node.targets)))} \\text{{ at }} {t}\\}}"
        moves = [system.transitions[int(i)] for i in node.targets]
        arrows = list(
            dict.fromkeys(
                f"{self.namer.labels[m.source]} \\to {self.namer.labels[m.target]}" for m in moves
            )
        )
        listed = ", ".join(arrows if len(arrows) < 6 else [*arrows[:4], r"\ldots"])
        return f"\\mathrm{{rate}}\\{{{listed} \\text{{ at }} {t}\\}}"

    def distribution(self, law: Distribution) -> str:
        return f"\\mathrm{{{law.family}}}({', '.join(map(self.small, law.arguments))})"


def _is_one_group(latex: str) -> bool:
    depth = 0
    for match in re.finditer(r"\\left\(|\\right\)", latex):
        depth += 1 if match.group() == "\\left(" else -1
        if depth == 0:
            return match.end() == len(latex)
    return False
