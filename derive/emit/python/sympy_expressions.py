"""Expressions as plain SymPy expressions. SymPy is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import factorial

import sympy

from derive.algebra.inverse import Inverse
from derive.errors import NotApplicableError, TooLargeError
from derive.model.display_operators import Kronecker
from derive.model.expression import (
    Add,
    Call,
    Expr,
    FactorKind,
    Infinity,
    Integral,
    Mul,
    Named,
    Rational,
    Sym,
)
from derive.model.functions import functions_in
from derive.model.generating_functions import Pgf, PgfDifference
from derive.model.integrals import basic_form
from derive.model.law_members import OfMembers
from derive.model.operators import (
    Definite,
    Iterated,
    LawFunction,
    Mass,
    Sum,
)
from derive.model.printing import Printer
from derive.model.ranged import Member
from derive.model.traversal import Evaluator, steps
from derive.model.zeros import OverZeros, RealRoot, SumOverZeros
from derive.numeric.root_sums import ROOT, SumOverRoots, seems_to_have_real_roots
from derive.numeric.sympy_zeros import ProductOverDisc, RootBetween, SumOverDisc

# The size of a SymPy tree, counted without sharing, past which SymPy itself cannot work with it.
MOST_NODES = 2_000_000
_FUNCTIONS = {Infinity: lambda: sympy.oo, Kronecker: sympy.KroneckerDelta} | functions_in(sympy)
_SUFFIXES = {FactorKind.DENSITY: "pdf", FactorKind.SURVIVAL: "bar", FactorKind.CDF: ""}


class _Converter(Evaluator[sympy.Expr]):
    def number(self, value: Rational) -> sympy.Expr:
        return sympy.Rational(value.numerator, value.denominator)

    def value(self, node: Expr) -> sympy.Expr:
        if isinstance(node, Sym) and node not in self.known:
            return self.atom(node)  # A dependent parameter keeps its name.
        if isinstance(node, Add) and node not in self.known:
            self.known[node] = sympy.Add(*map(self.value, node.terms))
        elif isinstance(node, Mul) and node not in self.known:
            self.known[node] = sympy.Mul(
                self.number(node.coefficient), *(self.value(b) ** n for b, n in node.powers)
            )
        return super().value(node)

    def atom(self, node: Expr) -> sympy.Expr:
        if isinstance(node, Sym):
            return sympy.Symbol(node.name)
        if isinstance(node, PgfDifference):
            return self(node.quotient())
        if isinstance(node, Pgf):
            z = sympy.Dummy("z")
            slope = sympy.Function(node.law + "pgf")(z).diff(z, node.order)
            return slope.subs(z, self(node.argument))
        if isinstance(node, Mass):
            return sympy.Function(node.law + "mass")(self(node.argument))
        if isinstance(node, LawFunction):
            suffix = _SUFFIXES.get(node.kind, "hazard")
            return sympy.Function(node.law + suffix)(self(node.argument))
        if isinstance(node, RealRoot):
            function = sympy.Lambda(self(node.variable), self(node.function))
            return RootBetween(function, self(node.low), self(node.high))
        if isinstance(node, OverZeros):
            z, over = self(node.variable), isinstance(node, SumOverZeros)
            parts = (sympy.Lambda(z, self(part)) for part in (node.term, node.function))
            return (SumOverDisc if over else ProductOverDisc)(*parts, sympy.Integer(node.count))
        if isinstance(node, Definite):
            return sympy.Integral(self(node.integrand), tuple(map(self, node.args[1:])))
        if isinstance(node, OfMembers):
            return self._of_members(node)
        if isinstance(node, Member):
            return sympy.IndexedBase(node.name)[tuple(map(self, node.indices))]
        if isinstance(node, Iterated):
            return self._iterated(node)
        if isinstance(node, Call):
            return _FUNCTIONS[type(node)](*map(self, node.args))
        if not isinstance(node, Integral):
            raise NotApplicableError(f"{node!r} has no closed form")
        single = len(node.factors) == 1
        if (single or len(set(node.rates)) > 1) and (basic := basic_form(node)) != node:
            return self(basic)
        n, z, name = len(node.rates) - 1, self(node.rates[0]), node.factors[0].name
        if not single:
            t = sympy.Symbol("t")
            laws = [sympy.Function(f.name + _SUFFIXES[f.kind])(t) for f in node.factors]
            return sympy.Integral(
                sympy.Mul(t**n / factorial(n), sympy.exp(-z * t), *laws), (t, 0, sympy.oo)
            )
        if z == 0 and n == 1 and node.factors[0].kind == FactorKind.DENSITY:
            return sympy.Function("mean")(sympy.Symbol(name))
        s = sympy.Symbol("s")
        return (-1) ** n * sympy.Function(name + "tilde")(s).diff(s, n).subs(s, z) / factorial(n)

    def _of_members(self, node: OfMembers) -> sympy.Expr:
        """mean(G[n]) has an `Indexed`, and any other function of G[n] has n as a last argument."""
        value = self(node.args[0])
        for member in node.members:
            indices = tuple(map(self, member.indices))
            names = {member.name + suffix for suffix in (*_SUFFIXES.values(), "tilde", "hazard")}
            calls = [f for f in value.atoms(sympy.Function) if f.func.__name__ in names]
            value = value.xreplace({f: f.func(*f.args, *indices) for f in calls})
            value = value.xreplace(
                {sympy.Symbol(member.name): sympy.IndexedBase(member.name)[indices]}
            )
        return value

    def _iterated(self, node: Iterated) -> sympy.Expr:
        """SymPy negates a sum whose limits are reversed by more than one. Here it is empty."""
        low, high = self(node.low), self(node.high)
        is_ordered = high in (sympy.oo, low) or (low in (0, 1) and high.is_Symbol)
        last = high if is_ordered else sympy.Max(high, low - 1)
        operator = sympy.Sum if isinstance(node, Sum) else sympy.Product
        return operator(self(node.body), (self(node.index), low, last))


def to_sympy(value: Expr, given: Mapping[Expr, sympy.Expr] | None = None) -> sympy.Expr:
    """The expression with every step put in. `given` has the SymPy objects of some symbols."""
    sizes: dict[Expr, int] = {}

    def count(node: Expr) -> int:
        return sizes[node] if isinstance(node, Named) else 1 + sum(map(count, node.children))

    for named in steps(value):
        sizes[named] = min(count(named.definition), MOST_NODES)
    if count(value) > MOST_NODES:
        hint = "Use its steps, or the generated Python module."
        raise TooLargeError(
            f"with its steps put in, the expression has over {MOST_NODES:,} nodes", hint=hint
        )
    converter = _Converter()
    converter.known.update(given or {})
    return converter(value)


def to_steps(
    values: Sequence[Expr],
) -> tuple[list[tuple[sympy.Symbol, sympy.Expr]], list[sympy.Expr]]:
    """Definitions and the values in terms of them, in the shape that sympy.cse returns."""
    converter, definitions, printer = _Converter(), [], Printer()
    for named in steps(*values):
        definition = converter.value(named.definition)
        converter.known[named] = sympy.Symbol(printer(named))
        definitions.append((converter.known[named], definition))
    return definitions, [converter(value) for value in values]


def inverse_to_sympy(inverse: Inverse) -> sympy.Expr:
    s = sympy.Symbol("s")
    # As polynomials in t, binomials can be evaluated at every t by any numerical library.
    total = to_sympy(inverse.explicit).replace(
        lambda node: isinstance(node, sympy.binomial), sympy.expand_func
    )
    for part in inverse.sums:
        summand = to_sympy(part.weight) * to_sympy(inverse.mode)
        roots = part.roots()
        if roots and seems_to_have_real_roots(*map(to_sympy, part.coefficients)):
            total += sympy.Add(*(summand.xreplace({s: to_sympy(root)}) for root in roots))
        else:
            powers = (to_sympy(c) * ROOT**k for k, c in enumerate(part.coefficients))
            function = sympy.Lambda(ROOT, summand.xreplace({s: ROOT}))
            total += SumOverRoots(sympy.Add(*powers), function)
    return total
