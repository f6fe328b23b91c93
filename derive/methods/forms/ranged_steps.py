"""The difference equations of a ranged diagram in discrete time."""

from __future__ import annotations

from dataclasses import replace

from derive.algebra.collecting import collect
from derive.algebra.sequences import staying
from derive.methods.forms.ranged_balance import balance_equations
from derive.model.equation_operators import Differential, StateProbability
from derive.model.expression import ZERO, Sym, T, add
from derive.model.ranged import RangedEquation
from derive.model.records import ModelRecord
from derive.model.traversal import substitute


def difference_equations(model: ModelRecord) -> list[RangedEquation]:
    """One for each block of like states, or none if they have no short form."""
    return list(map(_one_step, balance_equations(model)))


def _one_step(balance: RangedEquation) -> RangedEquation:
    """(d/dt + a) P = inflow, as P(t+1) = (1 - a) P(t) + inflow."""
    ((state, operator),) = collect(balance.left, lambda n: isinstance(n, StateProbability)).items()
    leaving = substitute(operator, {Differential(T): ZERO})
    later = StateProbability(state.children[0], Sym("t+1"))
    return replace(balance, left=later, right=add(staying(leaving) * state, balance.right))
