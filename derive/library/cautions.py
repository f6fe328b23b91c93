"""The warning that goes with every result of equations that are solved as printed."""

from __future__ import annotations

import warnings
from dataclasses import replace

from derive.errors import ConservationWarning, NotApplicableError
from derive.methods.as_printed import is_as_printed
from derive.model.records import ModelRecord
from derive.numeric.setting import Setting


def caution_for(setting: Setting) -> str | None:
    if not is_as_printed(setting.model):
        return None
    from derive.numeric.straying import straying

    return straying(setting)


def with_caution(model: ModelRecord, caution: str | None) -> ModelRecord:
    """The model with a warning at the head of its notes, which every document prints."""
    if caution is None:
        return model
    return replace(model, notes=f"Warning: {caution}. {model.notes}".strip())


def warn_of(caution: str | None) -> None:
    if caution:
        warnings.warn(caution, ConservationWarning, stacklevel=4)


def require_process(model: ModelRecord, purpose: str) -> None:
    if is_as_printed(model):
        raise NotApplicableError(
            f"equations that do not conserve probability describe no process to {purpose}",
            hint="Leave out --as-printed to see how they can be mended.",
        )
