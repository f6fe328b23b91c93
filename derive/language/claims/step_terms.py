"""What the functions of a kernel are in a claim about discrete time."""

from __future__ import annotations

from derive.algebra import time_functions
from derive.algebra.calculus import differentiate
from derive.algebra.identity import shortest
from derive.language.expressions.syntax import Node
from derive.language.models.measures import MeasureScope
from derive.model.expression import Expr, Num, S, Sym, T, add
from derive.model.generating import at_z
from derive.model.operators import Binomial
from derive.model.systems import TimeFunction
from derive.model.traversal import inline, substitute

_Z = Sym("(z)")


def kernel_call(scope: MeasureScope, node: Node, z: str) -> Expr | None:
    """q01(t) or q01~(z), of the kernel or of a known function; None for any other call."""
    name, marks = node.value, node.marks
    function = scope.known[name] if name in scope.known else scope.kernel_function(name, "q")
    if function is None:
        is_law = name in scope.law_functions
        if marks.startswith("~") and (is_law or scope.kernel_function(name, "Q")):
            hint = f"Write {f'pgf({name}, z)' if is_law else f'q{name[1:]}~(z)'}."
            raise scope.error(node, f"{name}~ has no meaning in discrete time", hint)
        return None
    argument = scope.build(scope.only_argument(node))
    if marks.startswith("~"):
        return _generating_at(function, len(marks) - 1, argument)
    if marks or argument != T or (value := _in_powers(function)) is None:
        hint = f"Write it out, or use its generating function {name}~({z})."
        raise scope.error(node, f"{scope.text_of(node)} is not read in a claim", hint)
    return value


def _generating_at(function: TimeFunction, derivatives: int, z: Expr) -> Expr:
    """The sum of f(t) z^t, or a derivative of it. Reducing it first gives it a value at z = 0."""
    value = shortest(at_z(time_functions.transform(function, S), _Z) / _Z)
    for _ in range(derivatives):
        value = inline(differentiate(value, _Z))
    return substitute(value, {_Z: z})


def _in_powers(function: TimeFunction) -> Expr | None:
    """f(t), if it is a sum of terms binomial(t, k) b^(t - k)."""
    terms = []
    for coefficient, rates, factors in function:
        if factors or len(set(rates)) != 1:
            return None
        k = len(rates) - 1
        terms.append(coefficient * Binomial.of(T, Num(k)) * shortest(1 - rates[0]) ** (T - k))
    return add(*terms)
