"""Numbers, symbols, sums, products, powers and named steps, and the functions that build them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from enum import StrEnum
from fractions import Fraction
from typing import ClassVar, Self, TypeAlias

Rational: TypeAlias = int | Fraction
Operand: TypeAlias = "Expr | int | Fraction"


class Expr:
    """A node. Nodes with equal keys are equal; the order of terms and factors does not count."""

    __slots__ = ("_hash", "_key")
    _hash: int
    _key: Hashable
    # Set by derive.model, because the printer imports every kind of node.
    to_text: ClassVar[Callable[[Expr], str]]

    def _identify(self, *key: Hashable) -> None:
        self._key = key
        self._hash = hash(key)

    def _same(self, other: Expr) -> bool:
        """Equality, given equal hashes. Sums, products and names save memory by keeping no key."""
        return type(other) is type(self) and self._key == other._key

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        """The same operation on other children."""
        return self

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr) and self._hash == other._hash and self._same(other)
        )

    def __repr__(self) -> str:
        return Expr.to_text(self)

    def __add__(self, other: Operand) -> Expr:
        return add(self, other)

    def __radd__(self, other: Operand) -> Expr:
        return add(other, self)

    def __sub__(self, other: Operand) -> Expr:
        return add(self, mul(-1, other))

    def __rsub__(self, other: Operand) -> Expr:
        return add(other, mul(-1, self))

    def __mul__(self, other: Operand) -> Expr:
        return mul(self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return mul(other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return mul(self, power(other, -1))

    def __rtruediv__(self, other: Operand) -> Expr:
        return mul(other, power(self, -1))

    def __neg__(self) -> Expr:
        return mul(-1, self)

    def __pow__(self, exponent: Operand) -> Expr:
        return power(self, exponent)


class Num(Expr):
    """An exact rational number."""

    __slots__ = ("value",)

    def __init__(self, value: Rational):
        self.value: Rational = value.numerator if value.denominator == 1 else value
        self._identify("number", self.value)


class Sym(Expr):
    """A parameter, or one of the variables s and t."""

    __slots__ = ("name",)

    def __init__(self, name: str):
        self.name = name
        self._identify("symbol", name)


class Dependent(Sym):
    """A parameter that is an expression in others. It is shown by name, and has that value.

    Rewriting that changes the definition leaves the new definition in the place of the name.
    """

    __slots__ = ("definition",)

    def __init__(self, name: str, definition: Expr):
        self.name, self.definition = name, definition
        self._identify("dependent", name, definition)

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.definition,)

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return self if children[0] == self.definition else children[0]


class Add(Expr):
    """A sum of two or more unlike terms. Build it with `add`."""

    __slots__ = ("terms",)

    def __init__(self, terms: tuple[Expr, ...]):
        self.terms = terms
        self._hash = hash(("sum", sum(term._hash for term in terms)))

    def _same(self, other: Expr) -> bool:
        return type(other) is Add and set(self.terms) == set(other.terms)

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.terms

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return add(*children)


class Mul(Expr):
    """A number times whole powers of distinct bases. Build it with `mul`."""

    __slots__ = ("coefficient", "powers")

    def __init__(self, coefficient: Rational, powers: tuple[tuple[Expr, int], ...]):
        self.coefficient = coefficient
        self.powers = powers
        self._hash = hash((coefficient, sum([hash((base._hash, n)) for base, n in powers])))

    def _same(self, other: Expr) -> bool:
        return (
            type(other) is Mul
            and self.coefficient == other.coefficient
            and set(self.powers) == set(other.powers)
        )

    @property
    def children(self) -> tuple[Expr, ...]:
        return tuple([base for base, _ in self.powers])

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        pairs = zip(children, self.powers, strict=True)
        return mul(self.coefficient, *(power(child, n) for child, (_, n) in pairs))


class Call(Expr):
    """An operator applied to expressions. Each operator is a subclass; see derive.model.operators."""

    __slots__ = ("args",)
    spelling: ClassVar[str]

    def __init__(self, *args: Expr):
        self.args = args
        self._identify(self.spelling, args)

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.args

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return type(self)(*children)


class UnaryCall(Call):
    """An operator with one argument, which a pattern such as `case Exp(x)` binds."""

    __match_args__ = ("argument",)

    @property
    def argument(self) -> Expr:
        return self.args[0]


class Exp(UnaryCall):
    """The exponential function. Build it with `exp`."""

    spelling = "exp"

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return exp(children[0])


class Pow(Call):
    """A power whose exponent is not a whole number. Build it with `power`."""

    __match_args__ = ("base", "exponent")
    spelling = "pow"

    @property
    def base(self) -> Expr:
        return self.args[0]

    @property
    def exponent(self) -> Expr:
        return self.args[1]

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return power(*children)


class Infinity(Call):
    """Plus infinity, as the value of a limit."""

    spelling = "inf"


class Role(StrEnum):
    """What a named expression is in a derivation."""

    STEP = "step"  # An intermediate result of the elimination.
    WEIGHT = "weight"  # A state's relative weight, or its solved transform.
    PART = "part"  # A numerator or a denominator.
    KERNEL = "kernel"  # p_ij, mu_i and the like, defined once for a whole derivation.
    MEASURE = "measure"  # Another measure.


_serials = itertools.count()


class Named(Expr):
    """An expression that is shown by name and defined in a "where" list. Equal only to itself.

    The name is `letter` with `index` as its subscript. `argument` is shown after it, as in D(s).
    """

    __slots__ = ("argument", "definition", "index", "letter", "role", "serial")

    def __init__(self, letter: str, index: str, definition: Expr, role: Role, argument: str = ""):
        self.letter = letter
        self.index = index
        self.definition = definition
        self.role = role
        self.argument = argument
        # A definition is older than its name, so the serials put definitions in order.
        self.serial = next(_serials)
        self._hash = hash((self.serial, "named"))

    def _same(self, other: Expr) -> bool:
        return False

    @property
    def name(self) -> str:
        joint = "_" if self.index and not self.index[0].isdigit() else ""
        return self.letter.rstrip("'") + joint + self.index + "'" * self.letter.count("'")

    @property
    def is_derivative(self) -> bool:
        """Whether this is D'(s), which is not listed because the definition of D(s) explains it."""
        return self.letter.endswith("'")

    def redefine(self, definition: Expr) -> Self:
        return type(self)(self.letter, self.index, definition, self.role, self.argument)


class NamedPassage(Named):
    """The transition probability p_ij or the transform of q_ij, whichever letter it is given."""

    __slots__ = ()


ZERO = Num(0)
ONE = Num(1)
S = Sym("s")
T = Sym("t")
INFINITY = Infinity()


def expression(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else Num(value)


def magnitude(value: Rational) -> Rational:
    return -value if value < 0 else value


def split_coefficient(term: Expr) -> tuple[Rational, Expr]:
    """A term as its numerical coefficient and the rest."""
    if type(term) is Num:
        return term.value, ONE
    if type(term) is Mul and term.coefficient != 1:
        return term.coefficient, _product(1, term.powers)
    return 1, term


def add(*operands: Operand) -> Expr:
    """A sum, with like terms gathered."""
    gathered: dict[Expr, Rational] = {}
    for operand in operands:
        value = expression(operand)
        for term in value.terms if type(value) is Add else (value,):
            coefficient, rest = split_coefficient(term)
            gathered[rest] = gathered.get(rest, 0) + coefficient
    terms = [rest if c == 1 else mul(c, rest) for rest, c in gathered.items() if c]
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    return add(*terms) if any(type(term) is Add for term in terms) else Add(tuple(terms))


def mul(*operands: Operand) -> Expr:
    """A product, with powers of one base gathered."""
    if len(operands) == 2:
        first, second = operands
        if type(first) is Named and type(second) is Named and first is not second:
            return Mul(1, ((first, 1), (second, 1)))  # Nearly every step of a large elimination.
    coefficient: Rational = 1
    powers: dict[Expr, int] = {}
    for operand in operands:
        if not isinstance(operand, Expr):
            coefficient *= operand
        elif type(operand) is Num:
            coefficient *= operand.value
        elif type(operand) is Mul:
            coefficient *= operand.coefficient
            for base, n in operand.powers:
                powers[base] = powers.get(base, 0) + n
        else:
            powers[operand] = powers.get(operand, 0) + 1
    return _product(coefficient, tuple(pair for pair in powers.items() if pair[1]))


def _product(coefficient: Rational, powers: tuple[tuple[Expr, int], ...]) -> Expr:
    if not coefficient or not powers:
        return Num(coefficient)
    if coefficient == 1 and len(powers) == 1 and powers[0][1] == 1:
        return powers[0][0]
    return Mul(coefficient, powers)


def power(base: Operand, exponent: Operand) -> Expr:
    """A power. Raises ZeroDivisionError for a negative power of zero."""
    base, exponent = expression(base), expression(exponent)
    if not (isinstance(exponent, Num) and isinstance(exponent.value, int)):
        return ONE if base == ONE else Pow(base, exponent)
    n = exponent.value
    if n in (0, 1):
        return base if n else ONE
    if isinstance(base, Num):
        return Num(Fraction(base.value) ** n)
    if isinstance(base, Mul):
        coefficient = 1 if base.coefficient == 1 else Fraction(base.coefficient) ** n
        return _product(coefficient, tuple((b, k * n) for b, k in base.powers))
    return Mul(1, ((base, n),))


def exp(argument: Expr) -> Expr:
    return ONE if argument == ZERO else Exp(argument)
