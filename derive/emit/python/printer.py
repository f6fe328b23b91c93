"""Expressions as Python source."""

from __future__ import annotations

import itertools
import keyword
import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import assert_never

from derive.language.models.ranged_terms import member_of
from derive.methods.preparation.deflation import search_for
from derive.methods.preparation.discounting import Discounted, discounted_parts
from derive.methods.preparation.solver_inputs import forcing_key, terms_in
from derive.model.display_operators import Cos, Sin
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Call,
    Complement,
    Dependent,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Frequency,
    Importance,
    Infinity,
    Integral,
    Mul,
    Named,
    Num,
    Pow,
    Probability,
    Rational,
    Sym,
    Term,
    Unknown,
    add,
)
from derive.model.generating_functions import Pgf, PgfDifference, knots_of
from derive.model.law_members import DeclaredLaw, LawMember, OfMembers
from derive.model.operators import (
    Accumulated,
    AtTime,
    Average,
    Binomial,
    Bound,
    Converges,
    Decay,
    Definite,
    Deviation,
    Factorial,
    GammaFunction,
    Iterated,
    LawFunction,
    Log,
    Mass,
    Max,
    Min,
    Moment,
    Sum,
    Total,
    Variance,
)
from derive.model.printing import Printer, decimal
from derive.model.ranged import Member
from derive.model.ranged_terms import StandIn
from derive.model.records import ModelRecord
from derive.model.systems import Components
from derive.model.traversal import inline, laws_in, nodes, steps, without_dependents
from derive.model.zeros import OverZeros, RealRoot, ZeroOf, with_value

WIDTH = 96
# Python's compiler recurses once for each term, so longer sums are bracketed in runs.
_LONGEST_SUM = 100
_JOINERS = "\u200c\u200d"
_RESERVED_NAMES = ("Any", "ArrayLike", "AccuracyWarning", "DomainError")
_FUNCTIONS: dict[type[Call], str] = {
    Exp: "_exp",
    Log: "_log",
    Sin: "_sin",
    Cos: "_cos",
    GammaFunction: "_gamma_function",
    Min: "_least_of",
    Max: "_greatest_of",
    Factorial: "_factorial_of",
    Binomial: "_binomial_of",
}


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """A distinct identifier for each name, in Python's normal form. A keyword gains an underscore."""
    found = {name: unicodedata.normalize("NFKC", name) for name in names}
    taken = {*keyword.kwlist, *_RESERVED_NAMES}
    changed = [name for name, spelt in found.items() if spelt != name or name in taken]
    taken |= found.keys() - changed
    for name in changed:
        while found[name] in taken:
            found[name] += "_"
        taken.add(found[name])
    return found


def plain(text: str) -> str:
    """Users' text on one line, as a comment needs it. Persian and Hindi words keep their joiners."""
    return " ".join("".join(c if c.isprintable() or c in _JOINERS else " " for c in text).split())


def paragraph(text: str, indent: str = "", hanging: str = "") -> str:
    """Users' text as lines of a docstring, whose value has the text as it was typed."""
    return textwrap.fill(
        re.sub(r'\\|"(?="|$)', r"\\\g<0>", plain(text)),
        WIDTH - 8,
        initial_indent=indent,
        subsequent_indent=indent + hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )


def statement(head: str, value: str, indent: str = "    ", tail: str = "") -> str:
    """`head value`, over several lines within brackets if it is long."""
    line = f"{indent}{head}{value}{tail}"
    return line.replace("\0", " ") if len(line) <= WIDTH else call(head, value, indent, tail)


def call(head: str, arguments: str, indent: str = "    ", tail: str = "") -> str:
    """`head(arguments)`, broken before an operator or after a comma if it is long.

    A NUL character in the arguments stands for a space at which no line may break.
    """
    line = f"{indent}{head}({arguments}){tail}"
    if len(line) <= WIDTH:
        return line.replace("\0", " ")
    inner, rows, row = indent + "    ", [], ""
    for word in (
        arguments.replace(" for\0", "\nfor\0")
        .replace(" + ", "\n+ ")
        .replace(" - ", "\n- ")
        .replace(", ", ",\n")
        .split("\n")
    ):
        for piece in (
            [word]
            if len(word) < WIDTH - 12
            else word.replace(" * ", "\n* ").replace(" / ", "\n/ ").split("\n")
        ):
            if row and len(inner) + len(row) + len(piece) >= WIDTH:
                rows.append(inner + row)
                row = piece
            else:
                row = f"{row} {piece}" if row else piece
    return "\n".join([f"{indent}{head}(", *rows, inner + row, f"{indent}){tail}"]).replace(
        "\0", " "
    )


def quoted(text: str) -> str:
    """A string literal that `statement` will not break."""
    return '"' + re.sub(r'[\\"]', r"\\\g<0>", plain(text)).replace(" ", "\0") + '"'


def literal(text: str) -> str:
    """As `quoted`, for a name that must keep every character, so that no two become one."""
    shown = (
        c if c.isprintable() and c != "\\" else c.encode("unicode_escape").decode() for c in text
    )
    return '"' + "".join(shown).replace('"', '\\"').replace(" ", "\0") + '"'


def rate_function(name: str) -> str:
    """The local function of a rate that is defined piece by piece."""
    return f"{name}_at_"


def stand_in_name(term: Term) -> str:
    return f"term{term.transitions[0] + 1}_"


def law_of(name: str, model: ModelRecord) -> Member:
    """The member that a name such as G_3 is. Any other name has no indices."""
    return member_of(name, {n: len(law.indices) for n, law in model.indexed_laws.items()})


class PyPrinter(Printer):
    """For the body of one function. `used` gathers the parameters and laws that it reads."""

    times = " * "
    pi = Num(Fraction(repr(math.pi)))

    def __init__(self, model: ModelRecord, names: dict[str, str]):
        self.model, self.names = model, names
        self.used: set[str] = set()
        self.locals: dict[Expr, str] = {}
        self._taken = {*names.values(), "t", "system_", "l", "I", "O"}

    def __call__(self, node: Expr) -> str:
        if isinstance(node, Dependent):
            return f"({self(node.definition)})"
        if isinstance(node, DeclaredLaw):
            return self.symbol(node.name)
        return self.locals[node] if node in self.locals else super().__call__(node)

    def assignments(self, roots: Sequence[Expr], share: bool = True) -> list[str]:
        """A statement for each name, and with `share` for each sum or integral that occurs twice."""
        named = steps(*roots)
        counts: Counter[Expr] = Counter(roots)
        if share:
            for node in nodes(*roots):
                counts.update((node.definition,) if isinstance(node, Named) else node.children)
        lines: list[str] = []

        numbers = itertools.count(1)

        def visit(node: Expr, is_named: bool = False) -> None:
            if node not in self.locals and not isinstance(node, Named | Iterated):
                for child in () if isinstance(node, ZeroOf) else node.children:
                    visit(child)
                is_costly = isinstance(node, Add | Mul | Integral | ZeroOf)
                if counts[node] > 1 and is_costly and not is_named:
                    assign(node, f"x{next(numbers)}", node)

        def assign(node: Expr, name: str, value: Expr) -> None:
            source = self(value)
            while name in self._taken or keyword.iskeyword(name):
                name += "_"
            self._taken.add(name)
            self.locals[node] = name
            if share and isinstance(value, Add | Mul | Integral):
                self.locals.setdefault(value, name)
            lines.append(statement(f"{name} = ", source))

        for name in named:
            if share:
                visit(name.definition, is_named=True)
            assign(name, name.name, name.definition)
        for root in roots if share else ():
            visit(root)
        return lines

    def result(self, value: Expr) -> str:
        """What a function returns."""
        return self(value)

    def argument(self, value: Expr) -> str:
        """An argument of a call, where a dependent parameter's definition needs no brackets."""
        return self(without_dependents(value))

    def prepare(self, node: Expr) -> Expr:
        return node

    def operand(self, node: Expr) -> str:
        return self.locals[node] if node in self.locals else super().operand(node)

    def tight(self, node: Expr) -> str:
        return self.locals[node] if node in self.locals else super().tight(node)

    def signed_terms(self, node: Expr) -> list[tuple[str, str]]:
        assert isinstance(node, Add)
        return [
            ("+", self.locals[t]) if t in self.locals else Printer.signed_terms(self, t)[0]
            for t in node.terms
        ]

    def sum(self, node: Add) -> str:
        if all(type(t) is Mul and t.coefficient == 1 and len(t.powers) == 2 for t in node.terms):
            # The sums of a large elimination, which need no signs, brackets or sorting.
            known = self.locals
            pairs = [t.powers for t in node.terms if isinstance(t, Mul) and t not in known]
            if len(pairs) == len(node.terms) <= _LONGEST_SUM and all(
                m == n == 1 and a in known and b in known for (a, m), (b, n) in pairs
            ):
                return " + ".join([f"{known[a]} * {known[b]}" for (a, _), (b, _) in pairs])
        if len(node.terms) <= _LONGEST_SUM:
            return super().sum(node)
        size = max(_LONGEST_SUM, len(node.terms) // _LONGEST_SUM + 1)
        return " + ".join(
            f"({super(PyPrinter, self).sum(Add(node.terms[i : i + size]))})"
            for i in range(0, len(node.terms), size)
        )

    def number(self, value: Rational) -> str:
        return decimal(value) or (
            repr(float(value))
            if max(abs(value.numerator), value.denominator) > 10**15
            else f"{value.numerator} / {value.denominator}"
        )

    def symbol(self, name: str) -> str:
        if self.model.indexed_laws and name not in self.names:
            found = name.member if isinstance(name, LawMember) else law_of(name, self.model)
            if found.indices:
                arguments = [self.symbol(found.name), quoted(found.name), *map(self, found.indices)]
                return f"_law_member({', '.join(arguments)})"
        self.used.add(name)
        return self.names.get(name, name)

    def power(self, base: Expr, exponent: Expr) -> str:
        return f"{self.tight(base)} ** {self.tight(exponent)}"

    def laws(self, factors: Sequence[Factor]) -> list[str]:
        """Keyword arguments such as survival=[G]."""
        groups = {
            kind: [self.symbol(f.name) for f in factors if f.kind == kind]
            for kind in (FactorKind.DENSITY, FactorKind.SURVIVAL, FactorKind.CDF)
        }
        return [f"{kind}=[{', '.join(laws)}]" for kind, laws in groups.items() if laws]

    def integral(self, node: Integral) -> str:
        if len(node.rates) == len(node.factors) == 1:
            law, kind = self.symbol(node.factors[0].name), node.factors[0].kind
            if kind == FactorKind.DENSITY:
                return f"_laplace({law}, {self(node.rates[0])})"
            if kind == FactorKind.SURVIVAL and node.rates[0] == ZERO:
                return f"{law}.mean()"
        rates = ", ".join(map(self, node.rates))
        return f"_integral([{rates}], {', '.join(self.laws(node.factors))})"

    def call(self, node: Call) -> str:
        match node:
            case Infinity():
                return "_inf"
            case Pow(base, exponent):
                return f"({self.power(base, exponent)})"
            case Average(Term() as term):
                return f"_average({self.quantity(term)})"
            case Accumulated(Term() as term, discount):
                rate = self._discount_option(discount)
                return f"_accumulated({self.quantity(term)}{rate}{_order_option(term)})"
            case Moment(Term() as term, discount, power):
                rate = self._discount_option(discount)
                return f"_time_moment({self.quantity(term)}, {power}{rate}{_order_option(term)})"
            case Variance(Term() as term):
                option = ", in_steps=True" * self.model.is_discrete
                return f"_time_variance({self.quantity(term)}{option})"
            case AtTime(measure, time):
                return f"(lambda\0t:\0{self(measure)})(1.0 * {self.tight(time)})"
            case Pgf() | PgfDifference():
                factor, knots = knots_of(node)
                value = f"_law_pgf({self.symbol(node.law)}, {', '.join(map(self, knots))})"
                return value if factor == 1 else f"({factor} * {value})"
            case Mass(law, k):
                return f"_law_mass({self.symbol(law)}, {self(k)})"
            case LawFunction(law, time):
                return f"_law_value({self.symbol(law)}, {quoted(node.kind)}, {self(time)})"
            case Definite(integrand, variable, low, high):
                inner = PyPrinter(self.model, self.names)
                inner.used, inner.locals = self.used, {variable: "_x"}
                laws = ", ".join(map(self.symbol, laws_in(integrand)))
                limits = f"{self(low)}, {self(high)}"
                return f"_integral_between(lambda\0_x:\0{inner(integrand)}, {limits}, [{laws}])"
            case Iterated(body, index, low, high):
                inner, name = PyPrinter(self.model, self.names), f"_index_{index.name}"
                outer: dict[Expr, str] = {
                    key: text for key, text in self.locals.items() if isinstance(key, Bound)
                }
                inner.used, inner.locals = self.used, {**outer, index: name}
                over = "_sum_over" if isinstance(node, Sum) else "_product_over"
                return f"{over}(lambda\0{name}:\0{inner(inline(body))}, {self(low)}, {self(high)})"
            case RealRoot():
                return self._root(node)
            case OverZeros():
                return self._over_zeros(node)
            case OfMembers():
                return self(node.spelt())
            case Member():
                return f"{rate_function(node.name)}({', '.join(map(self, node.indices))})"
            case Decay(StandIn()):
                return "_unresolved_limit()"
            case Converges(Term() as term):
                return f"_has_deviation({self.quantity(term)})"
            case Deviation(Term() as term):
                return f"_deviation_of({self.quantity(term)})"
            case Decay() if isinstance(self.model.system, Components):
                return "_unresolved_limit()"
            case Decay(Term() as term):
                marked, absorbing = (
                    ", ".join(sorted(quoted(str(state)) for state in states))
                    for states in (term.targets, term.absorbing)
                )
                rate = f"_decay_rate(system_.moves, system_.start, [{marked}], [{absorbing}])"
                return f"_decay_per_step({rate})" if self.model.is_discrete else rate
            case Total(integrand):
                if parts := discounted_parts(integrand):
                    return f"({' + '.join(map(self._discounted, parts))})"
                if self.model.is_discrete:
                    return f"_step_total(lambda\0t:\0{self(integrand)}, t)"
                solved = "".join(f", {self.quantity(term)}" for term in terms_in(integrand))
                return f"_total_of(lambda\0t:\0{self(integrand)}, t{solved})"
        return f"{_FUNCTIONS[type(node)]}({', '.join(map(self, node.args))})"

    def _lambda(self, body: Expr, variable: Sym, kind: type[PyPrinter] | None = None) -> str:
        """A function of a bound variable, within which only bound variables keep their names."""
        inner, name = (kind or PyPrinter)(self.model, self.names), f"_{variable.name}_"
        outer: dict[Expr, str] = {
            key: text for key, text in self.locals.items() if isinstance(key, Bound)
        }
        inner.used, inner.locals = self.used, {**outer, variable: name}
        return f"lambda\0{name}:\0{inner(inline(body))}"

    def _over_zeros(self, node: OverZeros) -> str:
        """Its last argument, taken at a real point, shows whether the parameters are arrays."""
        z, parts = node.variable, (node.term, node.function)
        functions = [self._lambda(part, z, _ComplexPrinter) for part in parts]
        probe = self(inline(with_value(add(*parts), z, ONE / 2)))
        combine = quoted(node.spelling)
        return f"_over_zeros({combine}, {', '.join(functions)}, {node.count}, {probe})"

    def _root(self, node: RealRoot) -> str:
        lower, upper, underflows = search_for(node)
        arguments = [self._lambda(lower, node.variable), self(node.low), self(node.high)]
        arguments += [self._lambda(upper, node.variable)] * (upper != lower)
        return f"_root_between({', '.join(arguments + ['underflows=True'] * underflows)})"

    def _discount_option(self, discount: Expr) -> str:
        """In discrete time it may be exp(r) - 1, which must keep its digits."""
        if isinstance(growth := discount + 1, Exp):
            return f", -_one_less_exp({self(growth.argument)})"
        return "" if discount == ZERO else f", {self(discount)}"

    def _discounted(self, part: Discounted) -> str:
        coefficient, rate, term = part
        factor = "" if coefficient == ONE else f"{self.tight(coefficient)} * "
        if term is None:
            return f"{factor}{'_step' * self.model.is_discrete}_annuity({self(rate)}, t)"
        order = _order_option(term)
        return f"{factor}_at_time({self.quantity(term)}, t{order}, discount={self(rate)})"

    def term(self, node: Term) -> str:
        return f"_at_time({self.quantity(node)}, t{_order_option(node)})"

    def quantity(self, term: Term) -> str:
        """The call that asks the module's numerical system for a term."""
        match known := term.variant:
            case Unknown() | Complement():
                return f"system_.unknown({quoted(term.unknown)}, {quoted(forcing_key(term))})"
            case StandIn():
                return stand_in_name(term)
            case Frequency():
                return f"system_.frequency({', '.join(map(str, term.transitions))})"
            case Probability():
                return self._probability(known)
            case Importance():
                return f"system_.importance({quoted(known.spelling)}, {literal(known.component)})"
        assert_never(known)

    def _probability(self, term: Probability) -> str:
        arguments = list(map(quoted, term.states))
        if term.absorbing:
            absorbing = [state for state in self.model.system.states if state in term.absorbing]
            arguments.append(f"absorbing=[{', '.join(map(quoted, absorbing))}]")
        return f"system_.probability({', '.join(arguments)})"


class _ComplexPrinter(PyPrinter):
    """For a function of a complex variable, at one point of the parameters."""

    def integral(self, node: Integral) -> str:
        if not any(isinstance(part, Bound) for part in nodes(node)):
            return super().integral(node)
        arguments = [str([0.0] * len(node.rates)), *self.laws(node.factors)]
        return f"_point_integral({', '.join(arguments)}, s={self(node.rates[0])})"


class ErrorTrackingPrinter(PyPrinter):
    """For a measure that can lose digits: solved values carry their errors through its arithmetic."""

    def __init__(self, model: ModelRecord, names: dict[str, str]):
        super().__init__(model, names)
        self.plain = PyPrinter(model, names)
        self.plain.used = self.used

    def result(self, value: Expr) -> str:
        return f"_trusted_value({self(value)})"

    def call(self, node: Call) -> str:
        match node:
            case Exp(argument) | Log(argument) if not terms_in(argument) and not _has_call(
                argument
            ):
                return f"{_FUNCTIONS[type(node)]}(_Uncertain({self(argument)}))"
            case Exp() | Log() | Pow() | Infinity() | Min() | Max():
                return super().call(node)
            case AtTime(measure, time):
                return f"(lambda\0t:\0{self(measure)})(1.0 * {self.plain.tight(inline(time))})"
        return f"_uncertain_limit({self.plain(inline(node))})"

    def integral(self, node: Integral) -> str:
        return f"_uncertain_limit({self.plain(inline(node))})"

    def term(self, node: Term) -> str:
        return "_uncertain" + super().term(node)


def _order_option(term: Term) -> str:
    return f", order={term.order}" if term.order else ""


def _has_call(value: Expr) -> bool:
    return any(isinstance(node, Call | Integral) for node in nodes(value))
