"""The variable of a discrete model's generating functions, and its tie to the s of a transform.

The generating function of m is the sum of m(t) z^t. It is F(s) / z at s = (1 - z) / z, where F is
the transform that the solvers give; see `ModelRecord`.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection

from derive.errors import NotApplicableError
from derive.model.display_operators import GeneratingVariable
from derive.model.expression import Expr, FactorKind, Integral, S, Sym
from derive.model.records import ModelRecord
from derive.model.systems import Renewal
from derive.model.traversal import nodes, substitute

GENERATING = "generating"  # How a generating function is asked for: generating(availability).
Z_IN_S = 1 / (1 + S)


def generating_variable(model: ModelRecord) -> Sym:
    """z, or the next letter that the model does not use."""
    system = model.system
    taken = {*model.parameters, *model.laws, *model.measures, *system.states}
    taken |= {*system.unknowns, *system.functions, *(model.ranged.indexed if model.ranged else ())}
    taken |= {p.latex for p in model.parameters.values() if p.latex}
    names = itertools.chain("zhyxw", (f"zeta{n}" for n in itertools.count(1)))
    return GeneratingVariable(next(name for name in names if name not in taken))


def as_transform(function: Expr, z: Sym) -> Expr:
    """F(s), from a generating function in z."""
    return substitute(function, {z: Z_IN_S}) * Z_IN_S


def at_z(value: Expr, z: Expr) -> Expr:
    """An expression in s at s = (1 - z) / z."""
    return substitute(value, {S: (1 - z) / z})


def unshifted_passages(model: ModelRecord) -> frozenset[str]:
    """The names of the q's, if the file's q(t) is a passage of t steps and not of t + 1."""
    system = model.system
    return frozenset(system.kernel if isinstance(system, Renewal) and system.lead == 0 else ())


def shown_in_z(value: Expr, z: Sym, unshifted: Collection[str] = ()) -> Expr:
    """`at_z` for printing: q01~ of a function that is left symbolic is then its generating function."""
    changes: dict[Expr, Expr] = {S: (1 - z) / z}
    for node in nodes(value):
        if is_symbolic_transform(node) and S in nodes(node):
            assert isinstance(node, Integral)
            name = node.factors[0].name
            if node.rates != (S,):
                raise NotApplicableError(f"{name} is left symbolic, and is not taken at z alone")
            changes[node] = (1 if name in unshifted else z) * node.rebuild([z])
    return substitute(value, changes)


def is_symbolic_transform(node: Expr) -> bool:
    return isinstance(node, Integral) and node.factors[0].kind == FactorKind.SYMBOLIC
