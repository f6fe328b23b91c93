"""Rates and probabilities at a setting, in exact arithmetic and without NumPy."""

from __future__ import annotations

import math
from fractions import Fraction

from derive.errors import DeriveError
from derive.methods.preparation.solver_inputs import requirements
from derive.model.expression import Expr, Mul, Pow, Rational, Sym
from derive.model.operators import Extremum, Log
from derive.model.rational_powers import rational_logarithm, rational_power
from derive.model.traversal import Evaluator
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import SUM_SLACK


class Exact(Evaluator[Fraction]):
    """Parameters are combined exactly, so 1 - p keeps its digits for p = 0.999999999999.

    Raises LookupError for an expression that has no rational value.
    """

    def __init__(self, setting: Setting):
        super().__init__()
        self.setting = setting

    def number(self, value: Rational) -> Fraction:
        return Fraction(value)

    def value(self, node: Expr) -> Fraction:
        if node in self.known:
            return self.known[node]
        if isinstance(node, Mul) and any(isinstance(base, Log) for base, _ in node.powers):
            return self._with_logarithms(node)
        return super().value(node)

    def _with_logarithms(self, node: Mul) -> Fraction:
        """A product such as log(243) / log(3), whose logarithms are multiples of one that cancels."""
        logarithms = [(self.value(x.argument), n) for x, n in node.powers if isinstance(x, Log)]
        unit, _ = min(logarithms, key=lambda pair: pair[1])
        if sum(n for _, n in logarithms) or unit == 1 or min(x for x, _ in logarithms) <= 0:
            raise LookupError
        factors = [_rational(rational_logarithm(x, unit)) ** n for x, n in logarithms]
        factors += [self.value(x) ** n for x, n in node.powers if not isinstance(x, Log)]
        return math.prod(factors, start=Fraction(node.coefficient))

    def atom(self, node: Expr) -> Fraction:
        if isinstance(node, Pow):
            return _rational(rational_power(*map(self.value, node.args)))
        if isinstance(node, Extremum):
            return (max if node.sign > 0 else min)(map(self.value, node.args))
        if not (isinstance(node, Sym) and node.name in self.setting.model.parameters):
            raise LookupError
        return self.setting.value(node.name)


def _rational(value: Fraction | None) -> Fraction:
    if value is None:
        raise LookupError
    return value


def dependent_value(definition: Expr, setting: Setting) -> Fraction | None:
    """The value of a parameter that follows others, if it has one and that is rational."""
    try:
        return Exact(setting)(definition)
    except (LookupError, ZeroDivisionError, DeriveError):
        return None


def check_signs(setting: Setting) -> None:
    """Refuse formulas for a model whose own values make a rate negative or a probability over 1.

    That is most often a slip of sign in the file, and the formulas would describe no process.
    """
    exact = Exact(setting)
    for kind, what, expression, location in requirements(setting.model, setting.values):
        try:
            value = exact(expression)
        except (LookupError, ZeroDivisionError):
            continue
        if kind == "one" and setting.model.is_discrete and abs(value - 1) > SUM_SLACK:
            raise DeriveError(f"{what} is {float(value):.12g}, but must be 1", location)
        if (kind == "rate" and value < 0) or (kind == "probability" and not 0 <= value <= 1):
            fault = "negative" if value < 0 else "over 1"
            raise DeriveError(
                f"{what} is {fault} at the model's values",
                location,
                "Check its signs, and the values of its parameters.",
            )
