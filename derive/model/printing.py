"""Expressions as text in the language of model files, and the base of the other printers."""

from __future__ import annotations

import re
from enum import IntEnum, auto
from fractions import Fraction
from math import factorial

from derive.model.display_operators import (
    DividedDifference,
    GeneratingVariable,
    Impulse,
    Integrand,
    LawMoment,
    Mean,
    Rounded,
    Transform,
)
from derive.model.expression import (
    INFINITY,
    ZERO,
    Add,
    Call,
    Complement,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Infinity,
    Integral,
    Mul,
    Named,
    NamedPassage,
    Num,
    Pow,
    Rational,
    Role,
    Sym,
    T,
    Term,
    Unknown,
    add,
    magnitude,
    split_coefficient,
)
from derive.model.generating_functions import Pgf, PgfDifference
from derive.model.integrals import basic_form
from derive.model.law_members import OfMembers
from derive.model.operators import Factorial, GammaFunction, Iterated, LawFunction, Mass
from derive.model.ranged import Member
from derive.model.ranged_terms import Arrow, Clock, Each, Listing
from derive.model.systems import TimeFunction
from derive.model.traversal import size, steps
from derive.model.zeros import OverZeros

# An integral is spelt out in transforms only if that takes at most this many symbols.
_LONGEST_EXPLICIT = 30
# Fractions up to twelfths read well as fractions; 7/100 is printed as 0.07.
_LARGEST_PLAIN_DENOMINATOR = 12
_ROOT_OF_PI = GammaFunction(Num(Fraction(1, 2)))
# In this form, proofs know how pi relates to the gamma function.
PI = _ROOT_OF_PI**2
_NAME_NUMBER_OR_MINUS = re.compile(r"[^\W\d]\w*|\d+\.?\d*|-")
_BRACKET_OR_SLASH = re.compile(r"[\w~']?\(|[)/]")


def decimal(value: Rational) -> str | None:
    """The exact decimal spelling of a number that has a short one."""
    if value.denominator == 1 and magnitude(value) < 10**16:
        return str(value.numerator)
    if not Fraction(1, 10**300) < magnitude(value) < 10**300:
        return None
    spelling = repr(float(value))
    return spelling if Fraction(spelling) == value else None


def readable(node: Integral, deepest: int) -> Expr:
    """An integral of one law in terms of its transform, if that is short and few fractions deep."""
    if len(node.factors) > 1 or node.factors[0].kind == FactorKind.SYMBOLIC:
        return node
    knots = (*node.rates, ZERO) if node.factors[0].kind == FactorKind.SURVIVAL else node.rates
    # Each further knot nests the divided difference one deeper. With two values it stays simple.
    allowed = deepest + 1 if len(set(knots)) == 2 else deepest
    if len(knots) - 1 > allowed:
        return node
    explicit = basic_form(node)
    return explicit if size(explicit) <= _LONGEST_EXPLICIT else node


class _Place(IntEnum):
    """The order in which papers write the factors of a product."""

    PARAMETER = auto()
    CONSTANT = auto()
    PASSAGE = auto()
    BRACKET = auto()
    VARIABLE = auto()
    FUNCTION = auto()
    UNKNOWN = auto()
    ITERATED = auto()


def _place(factor: Expr) -> _Place:
    match factor:
        case NamedPassage():
            return _Place.PASSAGE
        case Iterated() | OverZeros():
            return _Place.ITERATED
        case Named(role=Role.WEIGHT):
            return _Place.UNKNOWN
        case Named() if factor.argument:
            return _Place.FUNCTION
        case Named(role=Role.KERNEL) | Rounded():
            return _Place.CONSTANT
        case Named() | Add():
            return _Place.BRACKET
        case Sym(name="s" | "t" | "x" | "y") | GeneratingVariable():
            return _Place.VARIABLE
        case Sym():
            return _Place.PARAMETER
    return _Place.FUNCTION


def in_reading_order(node: Mul) -> list[tuple[Expr, int]]:
    """The factors as papers order them, with the p_ij in the order of their subscripts."""

    def rank(pair: tuple[Expr, int]) -> tuple[_Place, str]:
        base = pair[0]
        return _place(base), base.index if isinstance(base, NamedPassage) else ""

    return sorted(node.powers, key=rank)


class Printer:
    """Infix notation with as few brackets as are needed."""

    times = " "
    variable: Expr = T
    deepest = 3
    star = " @ "
    pi: Expr = Sym("pi")
    in_moments = False  # moment(X, 2) for X~''(0), since discrete time has no Laplace transforms.

    def __call__(self, node: Expr) -> str:
        node = self.prepare(node)
        match node:
            case Named():
                return self.named(node)
            case Mul():
                return self.product(node)
            case Sym():
                return self.symbol(node.name)
            case Add():
                return self.sum(node)
            case Num():
                return self.number(node.value)
            case Call():
                return self.call(node)
            case Integral():
                return self.integral(node)
        assert isinstance(node, Term)
        return self.term(node)

    def prepare(self, node: Expr) -> Expr:
        """What is printed for a node: integrals are spelt out, with their signs."""
        if isinstance(node, OfMembers):
            return self.prepare(node.spelt())
        if isinstance(node, Mul) and any(
            isinstance(c, Integral | PgfDifference | OfMembers) for c in node.children
        ):
            return node.rebuild([self.prepare(child) for child in node.children])
        if isinstance(node, PgfDifference):
            return node.quotient()
        if not isinstance(node, Integral) or not node.factors:
            return node
        explicit = readable(node, self.deepest)
        if explicit != node:
            return self.prepare(explicit)
        if len(node.factors) > 1 or node.factors[0].kind == FactorKind.CDF:
            return node
        name, kind, _ = node.factors[0]
        rates = (ZERO, *node.rates) if kind == FactorKind.SURVIVAL else node.rates
        n = len(rates) - 1
        if len(set(rates)) > 1:
            return (-1) ** n * DividedDifference(Sym(name), *rates)
        if rates[0] == ZERO and n == 1 and kind != FactorKind.SYMBOLIC:
            return Mean(Sym(name))
        if rates[0] == ZERO and self.in_moments and kind != FactorKind.SYMBOLIC:
            return LawMoment(Sym(name), Num(n)) / factorial(n)
        return Fraction((-1) ** n, factorial(n)) * Transform(Sym(name), Num(n), rates[0])

    def signed_terms(self, node: Expr) -> list[tuple[str, str]]:
        """The terms of a sum, each as its sign and its magnitude."""
        result = []
        for term in map(self.prepare, node.terms if isinstance(node, Add) else (node,)):
            negative = split_coefficient(term)[0] < 0
            result.append(("-", self.operand(-term)) if negative else ("+", self(term)))
        return result

    def sum(self, node: Add) -> str:
        (sign, first), *rest = self.signed_terms(node)
        return sign.strip("+") + first + "".join(f" {sign} {term}" for sign, term in rest)

    def product(self, node: Mul) -> str:
        amount = magnitude(node.coefficient)
        powers = in_reading_order(node)
        above = self.product_of([(base, n) for base, n in powers if n > 0])
        below = self.product_of([(base, -n) for base, n in powers if n < 0])
        if amount.denominator > _LARGEST_PLAIN_DENOMINATOR and decimal(amount):
            above.insert(0, self.number(amount))
        else:
            if amount.numerator != 1 or not above:
                above.insert(0, self.number(amount.numerator))
            if amount.denominator != 1:
                below.insert(0, self.number(amount.denominator))
        body = self.quotient(above, below) if below else self.join(above)
        return "-" + body if node.coefficient < 0 else body

    def product_of(self, powers: list[tuple[Expr, int]]) -> list[str]:
        """The factors of a numerator or a denominator."""
        return [self.factor(base, n) for base, n in powers]

    def join(self, factors: list[str]) -> str:
        return self.times.join(factors)

    def quotient(self, above: list[str], below: list[str]) -> str:
        under = below[0] if len(below) == 1 else self.group(self.times.join(below))
        return f"{self.times.join(above)} / {under}"

    def factor(self, base: Expr, n: int) -> str:
        if base == _ROOT_OF_PI and n % 2 == 0:
            return self.factor(self.pi, n // 2)
        return self.operand(base) if n == 1 else self.power(base, Num(n))

    def power(self, base: Expr, exponent: Expr) -> str:
        return f"{self.tight(base)}^{self.tight(exponent)}"

    def operand(self, node: Expr) -> str:
        """A node as a factor of a product."""
        return self.group(self(node)) if isinstance(self.prepare(node), Add) else self(node)

    def tight(self, node: Expr) -> str:
        """A node as the base or the exponent of a power."""
        node = self.prepare(node)
        loose = isinstance(node, Add | Mul | Pow | Factorial | Rounded)
        if isinstance(node, Num):
            loose = node.value < 0 or node.value.denominator != 1
        return self.group(self(node)) if loose else self(node)

    def group(self, inner: str) -> str:
        return f"({inner})"

    def number(self, value: Rational) -> str:
        return decimal(value) or str(value)

    def symbol(self, name: str) -> str:
        return name

    def named(self, node: Named) -> str:
        return f"{node.name}({node.argument})" if node.argument else node.name

    def call(self, node: Call) -> str:
        match node:
            case Integrand(Integral(rates=rates, factors=factors)):
                return self.integrand(rates, factors)
            case Rounded(Num(value=value)):
                return self.number(value)
            case Infinity():
                return "inf"
            case Member():
                indices = ", ".join(map(self, node.indices))
                return f"{node.name}[{indices}]" if indices else node.name
            case Each(item, index, low, high):
                upper = "" if high == INFINITY else f" <= {self(high)}"
                return f"{self(item)}, {self(low)} <= {self(index)}{upper}"
            case Arrow(args=(source, target)):
                return f"{self(source)} -> {self(target)}"
            case Listing(args=items):
                return ", ".join(map(self, items))
            case OverZeros(args=(f, z, term, _)):
                where = f"{self(z)}: {self(f)} = 0, |{self(z)}| < 1"
                return f"{node.spelling}({self(term)}, {where})"
            case Clock():
                return node.law
            case Factorial(n):
                return self.tight(n) + "!"
            case Pgf(law, z):
                primes = "'" * node.order
                return f"pgf{primes}({law}, {self(z)})"
            case Mass(law, k):
                return f"mass({law}, {self(k)})"
            case LawFunction(law, x) if node.kind != FactorKind.HAZARD:
                name = self.law_function(Factor(law, node.kind)).removesuffix("(t)")
                return f"{name}({self(x)})"
            case Pow(base, exponent):
                half = exponent == Num(Fraction(1, 2))
                return f"sqrt({self(base)})" if half else self.power(base, exponent)
            case Transform(args=(Sym(name=name), Num(value=n), z)):
                primes = "'" * int(n) if n < 4 else f"^({n})"
                return f"{name}~{primes}({self(z)})"
            case DividedDifference(args=(Sym(name=name), *rates)):
                return f"{name}~[{', '.join(map(self, rates))}]"
        return f"{node.spelling}({', '.join(map(self, node.args))})"

    def integral(self, node: Integral) -> str:
        return f"int({self.integrand(node.rates, node.factors)}, t)"

    def integrand(self, rates: tuple[Expr, ...], factors: tuple[Factor, ...]) -> str:
        parts = [self.law_function(factor) for factor in factors]
        if len(set(rates)) > 1:
            parts.insert(0, self.convolution(rates))
        else:
            n, t = len(rates) - 1, self.variable
            weight = t**n / factorial(n) * (1 if rates[0] == ZERO else Exp(-rates[0] * t))
            if weight != Num(1) or not parts:
                shown = self(weight)
                parts.insert(0, self.group(shown) if " / " in shown and parts else shown)
        return self.times.join(parts)

    def convolution(self, rates: tuple[Expr, ...]) -> str:
        runs = [(rate,) * rates.count(rate) for rate in dict.fromkeys(rates)]
        return self.group(self.star.join(self.integrand(run, ()) for run in runs))

    def law_function(self, factor: Factor) -> str:
        suffix = {FactorKind.DENSITY: "'", FactorKind.SURVIVAL: "bar"}.get(factor.kind, "")
        return f"{factor.name}{suffix}(t)"

    def term(self, node: Term) -> str:
        targets = ", ".join(map(str, node.targets))
        match node:
            case Unknown():
                result = targets
            case Complement():
                result = f"(1 - {targets})"
            case _:
                result = f"{node.spelling}({targets})"
        order = node.order - (node.part or 0)
        for _ in range(abs(order)):
            result = f"total({result})" if order > 0 else f"rate({result})"
        return result


def written_out(function: TimeFunction) -> Expr:
    """A known function of t as an expression to print."""
    terms = []
    for coefficient, rates, factors in function:
        if len(rates) > 1 or factors or any(rate != ZERO for rate in rates):
            terms.append(coefficient * Integrand(Integral(rates, factors)))
        else:
            terms.append(coefficient if rates else coefficient * Impulse(T))
    return add(*terms)


def reading_length(value: Expr) -> int:
    """How many symbols there are to read in an expression and all its definitions."""
    spelt = Printer().prepare
    return size(spelt(value)) + sum(1 + size(spelt(named.definition)) for named in steps(value))


def written_length(value: Expr) -> int:
    """The effort of reading a value and its definitions, other measures being known.

    A name, a number or a minus sign counts 2, a definition 4, and "where" 4. See also `_nesting`.
    """
    names = steps(value, into=lambda named: named.role != Role.MEASURE)
    lines = [text(value), *(text(n.definition) for n in names if n.role != Role.MEASURE)]
    written = " ".join(lines)
    symbols = len(_NAME_NUMBER_OR_MINUS.findall(written))
    further_lines = len(lines) if len(lines) > 1 else 0
    return 2 * symbols + _nesting(written) + 4 * further_lines


def _nesting(written: str) -> int:
    """Brackets count the square of their depth, and a fraction inside brackets counts 4."""
    effort = 0
    is_group: list[bool] = []  # For each open bracket, whether it is not a function's.
    for mark in _BRACKET_OR_SLASH.findall(written):
        if mark == ")":
            is_group.pop()
        elif mark == "/":
            effort += 4 * any(is_group)
        else:
            is_group.append(mark == "(")
            effort += sum(is_group) ** 2 if mark == "(" else 0
    return effort


def text(node: Expr) -> str:
    return Printer()(node)
