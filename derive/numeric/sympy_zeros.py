"""Zeros as SymPy objects, which can be differentiated and evaluated."""

from __future__ import annotations

import mpmath as mp
import numpy as np
import sympy

from derive.laws.family import MpNumber
from derive.numeric.zero_values import secant
from derive.runtime.core.arrays import Values
from derive.runtime.core.disc_zeros import disc_zeros
from derive.runtime.core.real_roots import root_between


def _is_numerical(zero: sympy.Expr) -> bool:
    return not zero.free_symbols and not zero.atoms(sympy.core.function.AppliedUndef)


class RootBetween(sympy.Expr):  # type: ignore[misc]
    """RootBetween(Lambda(x, f), a, b): the only zero of f strictly between a and b."""

    is_commutative = True
    is_real = True

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        (x,), f = self.args[0].variables, self.args[0].expr
        return sympy.S.Zero if symbol == x else (-f.diff(symbol) / f.diff(x)).subs(x, self)

    def _eval_evalf(self, bits: int) -> sympy.Expr | None:
        if not _is_numerical(self):
            return None
        function, low, high = self.args
        with mp.workprec(2 * bits + 100):

            def f(x: MpNumber) -> MpNumber:
                value = function(sympy.Float(x, mp.mp.dps)).evalf(mp.mp.dps)
                return mp.mpf(value) if value.is_real else mp.nan

            def rounded(x: Values) -> Values:
                return np.float64(f(mp.mpf(float(x))))

            near = mp.mpf(float(root_between(rounded, float(low), float(high))))
            root = secant(f, near + (abs(near) or 1) * mp.mpf(1e-12), near)
            return None if root is None else sympy.Float(root, precision=bits)


class SumOverDisc(sympy.Expr):  # type: ignore[misc]
    """SumOverDisc(Lambda(z, term), Lambda(z, f), n): over the n zeros of f inside the unit disc."""

    is_commutative = True
    is_real = True
    _combine = staticmethod(mp.fsum)

    def _change(self, symbol: sympy.Symbol) -> sympy.Expr:
        (z,), term, f = self.args[0].variables, self.args[0].expr, self.args[1].expr
        return term.diff(symbol) - term.diff(z) * f.diff(symbol) / f.diff(z)

    def _sum_of(self, term: sympy.Expr) -> sympy.Expr:
        return SumOverDisc(sympy.Lambda(self.args[0].variables, term), *self.args[1:])

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return self._sum_of(self._change(symbol))

    def _eval_evalf(self, bits: int) -> sympy.Expr | None:
        if not _is_numerical(self):
            return None
        term, f = (sympy.lambdify(g.variables, g.expr, "mpmath") for g in self.args[:2])
        with mp.workprec(2 * bits + 100):
            rough = disc_zeros(np.vectorize(lambda z: complex(f(mp.mpc(z)))), int(self.args[2]))
            zeros = [secant(f, z * (1 - mp.mpf(1e-12)), z) for z in map(mp.mpc, rough)]
            if any(zero is None for zero in zeros):
                return None
            return sympy.Float(mp.re(self._combine(map(term, zeros))), precision=bits)


class ProductOverDisc(SumOverDisc):
    """The product over the same zeros."""

    _combine = staticmethod(mp.fprod)

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return self * self._sum_of(self._change(symbol) / self.args[0].expr)
