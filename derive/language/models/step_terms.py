"""What the functions of a kernel are in the measures and claims of a model in discrete time."""

from __future__ import annotations

from derive.algebra import time_functions
from derive.algebra.calculus import differentiate
from derive.algebra.identity import shortest
from derive.algebra.step_functions import in_steps
from derive.errors import DeriveError
from derive.language.expressions.scope import Scope
from derive.language.expressions.syntax import Node
from derive.language.models.kernel import passage_of
from derive.language.models.system_scope import SystemScope
from derive.model.expression import ZERO, Expr, FactorKind, S, Sym, T
from derive.model.generating import at_z, is_symbolic_transform
from derive.model.operators import Binomial, Bound
from derive.model.systems import Renewal, System, TimeFunction
from derive.model.traversal import inline, nodes, substitute

_Z = Sym("(z)")


def kernel_call(scope: SystemScope, node: Node, function: TimeFunction) -> Expr:
    """q01(t) or q01~(z), of a `function` of the kernel or a known one.

    A q is the file's own. Where that is a passage of t steps, it is the kernel's q one step later.
    """
    name, marks = node.value, node.marks
    if passage_of(name, "Q"):
        q = "q" + name[1:]
        if marks:
            cause = f"{name}{marks} has no meaning in discrete time"
            raise scope.error(node, cause, f"Write {q}~(z).")
        hint = f"Write sum({q}(u), u, 0, t)."
        raise scope.error(node, f"{name} is read only in the kernel and the equations", hint)
    delay = int(passage_of(name) is not None and scope.system.as_renewal().lead == 0)
    argument = scope.build(scope.only_argument(node))
    if marks.startswith("~"):
        whole = _generating_at(function, delay, len(marks) - 1, argument)
        if S not in nodes(argument) and any(map(is_symbolic_transform, nodes(whole))):
            cause = f"{name} is left symbolic, so {scope.text_of(node)} has no value"
            raise scope.error(node, cause, f"Define {name} in the kernel.")
        return whole
    is_step = argument == T or isinstance(argument, Bound)
    if marks or not is_step or (value := in_steps(function, argument - delay)) is None:
        hint = f"Write it out, or use its generating function {name}~(z)."
        raise scope.error(node, f"{scope.text_of(node)} cannot be taken step by step here", hint)
    return value * after_first_step(argument) if delay else value


def after_first_step(step: Expr) -> Expr:
    """0 at the step 0, and then 1."""
    return 1 - Binomial.of(ZERO, step)


def is_unshifted_passage(quantity: Expr, system: System) -> bool:
    """Whether a quantity is a q(t) that its file defines from t = 1 on."""
    if not isinstance(system, Renewal) or system.lead != 0:
        return False
    values = (in_steps(q.function, T - 1) for q in system.kernel.values())
    return any(value is not None and quantity == value * after_first_step(T) for value in values)


def no_transform(scope: Scope, node: Node) -> DeriveError:
    """The refusal of X~ or Xbar~, which would be transforms in continuous time."""
    kind, law = scope.law_functions[node.value]
    hint = f"Write pgf({law}, z) for the mean of z^{law}."
    if kind == FactorKind.SURVIVAL:
        hint = f"The sum of {node.value}(t) z^t is (1 - pgf({law}, z)) / (1 - z), or mean({law}) at z = 1."
    return scope.error(node, f"{node.value}~ has no meaning in discrete time", hint)


def _generating_at(function: TimeFunction, delay: int, derivatives: int, z: Expr) -> Expr:
    """The sum of f(t) z^(t + delay), or a derivative of it. Reducing gives it a value at z = 0."""
    value = shortest(at_z(time_functions.transform(function, S), _Z) * _Z ** (delay - 1))
    for _ in range(derivatives):
        value = inline(differentiate(value, _Z))
    return substitute(value, {_Z: z})
