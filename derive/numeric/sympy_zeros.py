"""Zeros as SymPy objects, which can be differentiated and evaluated."""

from __future__ import annotations

import mpmath as mp
import numpy as np
import sympy

from derive.laws.family import MpNumber
from derive.numeric.zero_values import secant
from derive.runtime.core.arrays import Values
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
