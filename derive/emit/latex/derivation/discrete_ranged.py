"""The statements of a ranged model in discrete time, whatever the sizes are."""

from __future__ import annotations

from dataclasses import replace

from derive.algebra.collecting import collect
from derive.algebra.sequences import staying
from derive.emit.latex.derivation.ranged import Statements
from derive.emit.latex.displays import Displays
from derive.emit.latex.ranged_printer import RangedTexPrinter
from derive.emit.latex.writers import Writer
from derive.methods.forms.ranged_balance import balance_equations
from derive.model.equation_operators import Differential, StateProbability
from derive.model.expression import ZERO, Expr, Sym, T, add
from derive.model.ranged import RangedEquation
from derive.model.records import ModelRecord
from derive.model.traversal import substitute


def ranged_statements(model: ModelRecord, writer: Writer) -> dict[str, object]:
    """What templates/derivation/discrete/statements.j2 prints."""
    assert model.ranged is not None
    printer = RangedTexPrinter(model)
    text = Statements(model.ranged, Displays(printer), printer)
    if model.form != "diagram":
        return {"typed": text.as_typed(writer), "transitions": None}
    return {
        "typed": None,
        "transitions": replace(text.transitions(), head=["From", "To", "Probability", "Range"]),
        "weights": text.rates(),
        "equations": text.equations(list(map(_one_step, balance_equations(model)))),
        "start": text.start(),
    }


def _one_step(balance: RangedEquation) -> RangedEquation:
    """(d/dt + a) P = inflow, as P(t+1) = (1 - a) P(t) + inflow."""
    ((state, operator),) = collect(balance.left, _is_state).items()
    leaving = substitute(operator, {Differential(T): ZERO})
    later = StateProbability(state.children[0], Sym("t+1"))
    return replace(balance, left=later, right=add(staying(leaving) * state, balance.right))


def _is_state(node: Expr) -> bool:
    return isinstance(node, StateProbability)
