"""Weibull laws that a kernel spells out, as in a k t^(k - 1) exp(-(a + b) t^k)."""

from __future__ import annotations

import re

from derive.algebra import time_functions
from derive.algebra.collecting import NotPolynomialError, collect, factors_of
from derive.algebra.identity import normal, shortest
from derive.language.text import input_limits
from derive.laws import weibull
from derive.laws.family import PowerHazard
from derive.model.equation_operators import Convolution, KernelCdf, KernelDensity, KnownFunction
from derive.model.expression import (
    ONE,
    ZERO,
    Exp,
    Expr,
    Factor,
    FactorKind,
    Num,
    Pow,
    Sym,
    T,
    add,
    exp,
    exponentials_above,
    looks_negative,
    mul,
    negated,
    terms_of,
)
from derive.model.operators import Density, LawFunction, Survival
from derive.model.records import LawDeclaration
from derive.model.systems import Piece, TimeFunction
from derive.model.traversal import nodes, rewrite


class WeibullTerms:
    """Gives each exp(-a t^k) a law, which joins `laws` under a name that `text` does not use."""

    def __init__(self, laws: dict[str, LawDeclaration], text: str):
        self.laws = laws
        self._hazards: dict[str, PowerHazard] = {}
        self._letter = "H"
        while re.search(self._letter + r"_?\d", text):
            self._letter += "H"

    def _law(self, coefficient: Expr, shape: Expr) -> str:
        for name, known in self._hazards.items():
            if tuple(map(normal, known)) == (normal(coefficient), normal(shape)):
                return name
        name = f"{self._letter}{len(self._hazards) + 1}"
        self._hazards[name] = PowerHazard(coefficient, shape)
        about = "spelt out in the kernel"
        self.laws[name] = LawDeclaration(
            name, weibull(coefficient, shape), about=about, is_stated=True
        )
        return name

    def named(self, value: Expr) -> Expr:
        """The expression with the densities and survival functions of those laws in it."""
        prepared = rewrite(rewrite(value, _power_of_t), exponentials_above)
        if not any(isinstance(node, Exp) and _shapes(node.argument) for node in nodes(prepared)):
            return value
        try:
            terms = collect(prepared, _varies)
        except NotPolynomialError:
            return value
        return add(*(c * (self._term(monomial) or monomial) for monomial, c in terms.items()))

    def _term(self, monomial: Expr) -> Expr | None:
        power: Expr = ZERO
        exponent: Expr = ZERO
        others = []
        for factor in factors_of(monomial):
            if isinstance(factor, Exp):
                exponent += factor.argument
            elif (degree := _degree(factor)) is not None:
                power += degree
            else:
                others.append(factor)
        shapes = _shapes(exponent)
        if len(shapes) != 1:
            return None
        parts = collect(exponent, _varies)
        ((key, shape),) = shapes.items()
        slope = parts.pop(key)
        if not looks_negative(slope):
            return None
        coefficient = negated(slope)
        rest = mul(*others, exp(add(*(c * k for k, c in parts.items()))))
        if _is_whole(extra := normal(power - shape + 1)):
            density = Density(Sym(self._law(coefficient, shape)), T)
            return rest * T**extra * density / (coefficient * shape)
        if _is_whole(power):
            return rest * T**power * Survival(Sym(self._law(coefficient, shape)), T)
        return None

    def merged(self, function: TimeFunction) -> TimeFunction:
        """Each product of such laws of one shape as one law, so that equal functions look alike."""
        if all(sum(f.name in self._hazards for f in piece.factors) < 2 for piece in function):
            return function
        return time_functions.gather(map(self._merged, time_functions.without_cdfs(function)))

    def _merged(self, piece: Piece) -> Piece:
        own = [factor for factor in piece.factors if factor.name in self._hazards]
        hazards = [self._hazards[factor.name] for factor in own]
        ending = [factor for factor in own if factor.kind == FactorKind.DENSITY]
        if len({normal(hazard.shape) for hazard in hazards}) != 1 or len(ending) > 1:
            return piece
        total = add(*(hazard.coefficient for hazard in hazards))
        kind = FactorKind.DENSITY if ending else FactorKind.SURVIVAL
        share = self._hazards[ending[0].name].coefficient / total if ending else ONE
        rest = [factor for factor in piece.factors if factor not in own]
        factors = (*rest, Factor(self._law(total, hazards[0].shape), kind))
        return Piece(shortest(piece.coefficient * share), piece.rates, factors)


def _is_whole(value: Expr) -> bool:
    return isinstance(value, Num) and value.value in range(input_limits.EXPONENT + 1)


def _varies(node: Expr) -> bool:
    if isinstance(node, Exp | Pow):
        return T in nodes(node)
    functions = LawFunction | KernelDensity | KernelCdf | KnownFunction | Convolution
    return node == T or isinstance(node, functions)


def _degree(monomial: Expr) -> Expr | None:
    """The k of t^k."""
    degree: Expr = ZERO
    for factor in factors_of(monomial):
        if factor == T:
            degree += 1
        elif isinstance(factor, Pow) and factor.base == T and T not in nodes(factor.exponent):
            degree += factor.exponent
        else:
            return None
    return degree


def _shapes(exponent: Expr) -> dict[Expr, Expr]:
    """The powers t^k in an exponent, other than 1 and t, each with its k."""
    try:
        keys = collect(exponent, _varies)
    except NotPolynomialError:
        return {}
    return {key: k for key in keys if (k := _degree(key)) not in (None, ZERO, ONE) and k}


def _power_of_t(node: Expr) -> Expr | None:
    """(c t)^(k - 1) as c^k t^(k - 1) / c."""
    if not isinstance(node, Pow) or node.base == T or T not in nodes(node.base):
        return None
    scale = node.base / T
    if T in nodes(scale):
        return None
    return mul(*(scale**term for term in terms_of(node.exponent)), T**node.exponent)
