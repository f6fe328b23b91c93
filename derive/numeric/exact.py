"""Rates and probabilities at a setting, in exact arithmetic and without NumPy."""

from __future__ import annotations

from fractions import Fraction

from derive.errors import DeriveError
from derive.methods.solver_inputs import requirements
from derive.model.expression import Expr, Rational, Sym
from derive.model.operators import Extremum
from derive.model.traversal import Evaluator
from derive.numeric.setting import Setting


class Exact(Evaluator[Fraction]):
    """Parameters are combined exactly, so 1 - p keeps its digits for p = 0.999999999999.

    Raises LookupError for an expression that is not rational in the parameters.
    """

    def __init__(self, setting: Setting):
        super().__init__()
        self.setting = setting

    def number(self, value: Rational) -> Fraction:
        return Fraction(value)

    def atom(self, node: Expr) -> Fraction:
        if isinstance(node, Extremum):
            return (max if node.sign > 0 else min)(map(self.value, node.args))
        if not (isinstance(node, Sym) and node.name in self.setting.model.parameters):
            raise LookupError
        return self.setting.value(node.name)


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
        if (kind == "rate" and value < 0) or (kind == "probability" and not 0 <= value <= 1):
            fault = "negative" if value < 0 else "over 1"
            raise DeriveError(
                f"{what} is {fault} at the model's values",
                location,
                "Check its signs, and the values of its parameters.",
            )
