"""A SymPy RootSum that can be built, evaluated and compiled whatever its coefficients are.

SymPy's own factors its polynomial at every substitution, which can take hours with symbols and fails
with floats. It has no code for `lambdify`, and its derivative holds the roots fixed.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import sympy
from mpmath.libmp import prec_to_dps

from derive.algebra.inverse import complex_roots

# The index is fixed so that equal sums compare equal, also after pickling.
ROOT = sympy.Dummy("s", dummy_index=1)
_GUARD_DIGITS = (15, 40, 120, 400)


class SumOverRoots(sympy.RootSum):  # type: ignore[misc]
    """The sum of `function` over the roots of `polynomial` in `variable`, which must all differ."""

    __slots__ = ()
    auto = False

    def __new__(cls, polynomial: Any, function: Any, variable: Any = ROOT) -> Any:
        if function.expr == 0:
            return sympy.S.Zero
        self = sympy.Expr.__new__(cls, polynomial, function, variable)
        return self.evalf() if self.is_number and self.has(sympy.Float) else self

    @property
    def args(self) -> Any:
        return self._args

    @property
    def expr(self) -> Any:
        return self.args[0]

    @property
    def fun(self) -> Any:
        return self.args[1]

    @property
    def poly(self) -> Any:
        return sympy.PurePoly.from_list(self._coefficients(), self.args[2], domain="EX")

    @property
    def free_symbols(self) -> Any:
        return (self.expr.free_symbols - {self.args[2]}) | self.fun.free_symbols

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _hashable_content(self) -> Any:
        return self.args

    def _coefficients(self) -> list[Any]:
        """From the highest power down, without expanding them."""
        variable, found = self.args[2], dict[int, Any]()
        for term in sympy.Add.make_args(self.expr):
            coefficient, power = term.as_independent(variable, as_Add=False)
            base, degree = power.as_base_exp() if power != 1 else (variable, 0)
            if base != variable:
                return sympy.Poly(self.expr, variable).all_coeffs()
            found[int(degree)] = found.get(int(degree), 0) + coefficient
        return [found.get(degree, sympy.S.Zero) for degree in range(max(found), -1, -1)]

    def doit(self, **_: Any) -> Any:
        return self

    def _eval_derivative(self, symbol: Any) -> Any:
        variable = self.args[2]
        summand = self.fun(variable)
        slope = summand.diff(symbol)
        if self.expr.has(symbol):
            slope -= summand.diff(variable) * self.expr.diff(symbol) / self.expr.diff(variable)
        return self.func(self.expr, sympy.Lambda(variable, slope), variable)

    def _eval_evalf(self, prec: int) -> Any:
        """Terms may cancel, so the working precision rises until two results agree."""
        if not all(c.is_number and c.is_real for c in self._coefficients()):
            return None
        digits = prec_to_dps(prec) + 1
        if not self.is_number:
            return self._summed(digits + _GUARD_DIGITS[0]).evalf(digits)
        value = None
        for guard in _GUARD_DIGITS:
            previous, value = value, self._summed(digits + guard)
            if not value.is_finite:
                return sympy.nan
            if previous is not None and abs(value - previous) * 10**digits < abs(value):
                break
        else:
            return sympy.S.Zero
        real, imaginary = value.as_real_imag()
        return (value if abs(imaginary) * 10**digits > abs(real) else real).evalf(digits)

    def _summed(self, digits: int) -> Any:
        exact = [
            sympy.Rational(c if c.is_Number else c.evalf(digits)) for c in self._coefficients()
        ]
        roots = complex_roots([Fraction(c.p, c.q) for c in reversed(exact)], digits)
        if len(roots) < len(exact) - 1:
            return sympy.nan
        floats = {x: sympy.Float(x, digits) for x in self.fun.atoms(sympy.Float)}
        function = self.fun.xreplace(floats)
        points = [sympy.Float(x, digits) + sympy.I * sympy.Float(y, digits) for x, y in roots]
        return sympy.Add(*(function(point).evalf(digits) for point in points))

    def _pythoncode(self, printer: Any) -> str:
        """SymPy's printers for NumPy, SciPy and the math module all ask for this."""
        return self._numpycode(printer)

    def _numpycode(self, printer: Any) -> str:
        """The roots are found once for each set of coefficients, however many times there are."""
        real, total, vectorize, roots = (
            printer._module_format(f"numpy.{name}")
            for name in ("real_if_close", "sum", "vectorize", "roots")
        )
        coefficients = ", ".join(f"1.0*({printer._print(c)})" for c in self._coefficients())
        found = f"{vectorize}(lambda *_c: (*({roots}(_c) + 0j),))({coefficients})"
        return f"{real}({total}({self._terms_code(printer, found)}, axis=0))[()]"

    def _mpmathcode(self, printer: Any) -> str:
        total, roots = (printer._module_format(f"mpmath.{name}") for name in ("fsum", "polyroots"))
        coefficients = ", ".join(map(printer._print, self._coefficients()))
        found = f"{roots}([{coefficients}], maxsteps=2000, extraprec=500)"
        return f"{total}({self._terms_code(printer, found)})"

    def _terms_code(self, printer: Any, roots: str) -> str:
        return f"[{printer._print(self.fun(sympy.Symbol('_root')))} for _root in {roots}]"
