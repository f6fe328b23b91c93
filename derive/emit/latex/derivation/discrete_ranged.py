"""The statements of a ranged model in discrete time, whatever the sizes are."""

from __future__ import annotations

from dataclasses import replace

from derive.emit.latex.derivation.ranged import Statements
from derive.emit.latex.displays import Displays
from derive.emit.latex.ranged_printer import RangedTexPrinter
from derive.emit.latex.writers import Writer
from derive.methods.forms.ranged_steps import difference_equations
from derive.model.records import ModelRecord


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
        "equations": text.equations(difference_equations(model)),
        "start": text.start(),
    }
