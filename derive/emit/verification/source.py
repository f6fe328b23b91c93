"""Names and expressions as the source of a SymPy script."""

from __future__ import annotations

import builtins
import keyword
import re
import unicodedata
from collections.abc import Hashable, Sequence

from derive.emit.python.printer import statement
from derive.errors import NotApplicableError
from derive.model.expression import (
    ZERO,
    Add,
    Call,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Infinity,
    Integral,
    Mul,
    Named,
    Num,
    Sym,
    magnitude,
)
from derive.model.functions import FUNCTION_NAMES
from derive.model.printing import Printer
from derive.model.systems import TimeFunction
from derive.model.traversal import steps

# The names that the script's own code has at the top level.
_SCRIPT_NAMES = re.findall(
    r"\w+",
    """QQ Add Eq Function Integer Integral Limit Mul Rational Symbol cancel exp factorial oo
    linear_eq_to_matrix randint seed DomainMatrix s x integral laplace terms decaying equations
    ORDER MOST_EFFORT effort POINTS TooSlow prod limits
    general special Case agree verify""",
)


def product(*factors: str) -> str:
    return " * ".join(factor for factor in factors if factor != "1") or "1"


def total(parts: Sequence[str]) -> str:
    return " + ".join(parts).replace("+ -", "- ") or "Integer(0)"


def assignment(target: str, value: str) -> str:
    return statement(f"{target} = ", value, indent="")


class Source:
    """Gives each thing an identifier of its own, and prints expressions in those identifiers.

    `symbols` and `functions` have what has been printed so far, and so must be declared.
    """

    def __init__(self) -> None:
        self._taken = {*_SCRIPT_NAMES, *FUNCTION_NAMES.values(), *keyword.kwlist, *dir(builtins)}
        self._names: dict[Hashable, str] = {}
        self._defined: set[Named] = set()
        self.symbols: dict[str, Sym] = {}
        self.functions: set[str] = set()

    def name(self, key: Hashable, wish: str) -> str:
        """Only what an identifier can have of the wish is kept, in Python's normal form."""
        if key not in self._names:
            normal = unicodedata.normalize("NFKC", wish)
            words = "".join(c if f"a{c}".isidentifier() else " " for c in normal).split()
            stem = "_".join(words).strip("_")
            stem = stem if stem[:1].isalpha() else "v" + stem
            name, count = stem, 0
            while name in self._taken:
                count += 1
                name = f"{stem}_{count if count > 1 else ''}"
            self._taken.add(name)
            self._names[key] = name
        return self._names[key]

    def spell(self, named: Named, text: str) -> None:
        """Print this text wherever the name occurs."""
        self._names[named] = text

    def __call__(self, node: Expr) -> str:
        """A SymPy object, even for a whole number."""
        text = self.bare(node)
        return f"Integer({text})" if re.fullmatch(r"-?\d+", text) else text

    def factor(self, node: Expr) -> str:
        return f"({self.bare(node)})" if isinstance(node, Add) else self.bare(node)

    def bare(self, node: Expr) -> str:
        match node:
            case Num(value=value) if value.denominator == 1:
                return str(value.numerator)
            case Num(value=value):
                return f"Rational({value.numerator},\0{value.denominator})"
            case Sym():
                self.symbols.setdefault(node.name, node)
                return self.name(("symbol", node.name), node.name)
            case Named():
                return self.name(node, Printer()(node))
            case Add():
                return total([self.bare(term) for term in node.terms])
            case Mul():
                return self._product(node)
            case Integral():
                return f"integral({self._piece(node.rates, node.factors)})"
            case Infinity():
                return "oo"
            case Exp(argument):
                return f"exp({self.bare(argument)})"
            case Call() if type(node) in FUNCTION_NAMES:
                self.functions.add(FUNCTION_NAMES[type(node)])
                return f"{FUNCTION_NAMES[type(node)]}({', '.join(map(self.bare, node.args))})"
        raise NotApplicableError(f"the script cannot state {node!r}")

    def _product(self, node: Mul) -> str:
        def raised(base: Expr, n: int) -> str:
            return self.factor(base) + (f"**{n}" if n > 1 else "")

        above = [raised(base, n) for base, n in node.powers if n > 0]
        below = [raised(base, -n) for base, n in node.powers if n < 0]
        sign = "-" if node.coefficient < 0 else ""
        amount = self.bare(Num(magnitude(node.coefficient)))
        return sign + " / ".join([product(amount, *above), *below])

    def definitions(self, value: Expr) -> list[str]:
        """The statements of those named steps of a value that have not yet been made."""
        fresh = [named for named in steps(value) if named not in self._defined]
        lines = [assignment(self(named), self(named.definition)) for named in fresh]
        self._defined.update(fresh)
        return lines

    def survival(self, law: str) -> str:
        return self.name(("survival", law), f"{law}bar")

    def density(self, law: str) -> str:
        return self.name(("density", law), f"{law}pdf")

    def _law_function(self, factor: Factor) -> str:
        match factor.kind:
            case FactorKind.DENSITY:
                return self.density(factor.name)
            case FactorKind.SURVIVAL:
                return self.survival(factor.name)
            case FactorKind.CDF:
                return f"(1 - {self.survival(factor.name)})"
        raise NotApplicableError(f"{factor.name} has no closed form")

    def _piece(self, rates: Sequence[Expr], factors: Sequence[Factor]) -> str:
        """The convolution of exp(-rate x) over the rates, times functions of laws."""
        chain = "1" if rates[0] == ZERO else f"exp({self.bare(-rates[0])} * x)"
        if isinstance(-rates[0], Add):
            chain = f"exp(-{self.factor(rates[0])} * x)"
        for rate in rates[1:]:
            chain = f"decaying({self(rate)}, 0, {'Integer(1)' if chain == '1' else chain})"
        return product(chain, *map(self._law_function, factors))

    def transform(self, function: TimeFunction) -> str:
        """The Laplace transform of a known function. A piece without rates is an impulse."""
        return total(
            [
                product(self.factor(c), f"laplace({self._piece(rates, factors)})")
                if rates
                else self(c)
                for c, rates, factors in function
            ]
        )
