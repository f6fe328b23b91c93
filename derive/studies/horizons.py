"""Times at which a model's behaviour is worth showing, when the user names none."""

from __future__ import annotations

import math

from derive.engines.base import Evaluation
from derive.numeric.setting import Setting

# The times span at least this many powers of ten, and at most that many.
_FEWEST_DECADES, _MOST_DECADES = 2, 6


def natural_times(evaluation: Evaluation, setting: Setting) -> list[float]:
    """Three powers of ten that span the mean times of the model's rates and laws."""
    waits = evaluation.mean_times(setting)
    decades = [round(math.log10(wait) + 1e-9) for wait in waits if 0 < wait < math.inf] or [0]
    high = min(max(decades), min(decades) + _MOST_DECADES)
    low = min(*decades, high - _FEWEST_DECADES)
    if evaluation.model.is_discrete and low < 0:
        low, high = 0, max(high, _FEWEST_DECADES)
    return [10.0**n for n in (low, (low + high + 1) // 2, high)]
