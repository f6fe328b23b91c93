"""Warnings that go with results: of equations solved as printed, and of formulas at rates of 0."""

from __future__ import annotations

import warnings
from dataclasses import replace

from derive.errors import ConservationWarning, ModelWarning
from derive.methods.preparation.as_printed import is_as_printed
from derive.model.expression import ZERO
from derive.model.records import ModelRecord
from derive.model.systems import Diagram
from derive.model.traversal import symbols
from derive.numeric.exact import dependent_value
from derive.numeric.setting import Setting


def caution_for(setting: Setting) -> str | None:
    if not is_as_printed(setting.model):
        return None
    from derive.studies.total_probability import conservation_warning

    return conservation_warning(setting)


def with_caution(model: ModelRecord, caution: str | None) -> ModelRecord:
    """The model with a warning at the head of its notes, which every document prints."""
    if caution is None:
        return model
    return replace(model, notes=f"Warning: {caution}. {model.notes}".strip())


def warn_of(caution: str | None) -> None:
    if caution:
        warnings.warn(caution, ConservationWarning, stacklevel=4)


def warn_if_degenerate(setting: Setting) -> None:
    """Warn if a rate of 0 closes a class of states that formulas take to be left for good."""
    diagram = setting.model.system
    if not isinstance(diagram, Diagram) or setting.model.ranged or is_as_printed(setting.model):
        return
    weights = dict.fromkeys(move.weight for move in diagram.transitions)
    zeros = [w for w in weights if w != ZERO and dependent_value(w, setting) == 0]
    if not zeros:
        return
    taken = tuple(move for move in diagram.transitions if move.weight not in zeros)
    if replace(diagram, transitions=taken).recurrent_states() - diagram.recurrent_states():
        names = ", ".join(name for name in symbols(*zeros) if name in setting.values)
        warnings.warn(
            "formulas take every rate as positive, and may not hold at the model's values, where "
            f"a rate of 0 changes the long run; --fix gives that case (see {names})",
            ModelWarning,
            stacklevel=3,
        )
