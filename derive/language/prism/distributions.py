"""The rule that in discrete time the probabilities of a command add up to 1."""

from __future__ import annotations

import warnings

from derive.errors import DeriveError, Location, ModelWarning

# How far from 1 a sum can be by floating point, and how far PRISM lets it be by default.
_FLOAT_GAP, _ROUNDING_GAP = 1e-11, 1e-5


class UnbalancedError(DeriveError):
    """The probabilities of a command do not add up to 1."""


def is_one(total: float) -> bool:
    return abs(total - 1) <= _FLOAT_GAP


def rounding_note(total: float, state: str, place: Location) -> str:
    """The warning for a sum that misses 1 by rounding. Any other is refused."""
    cause = f"the probabilities of this command add up to {total:.12g}, not 1"
    if not abs(total - 1) <= _ROUNDING_GAP + _FLOAT_GAP:
        hint = "In a dtmc they must. To stay with the rest, add an update such as + 0.1 : true."
        raise UnbalancedError(f"{cause}, where {state}", place, hint)
    return f"{place}: {cause}; taken as rounding, so each is divided by that sum"


def warn_of_rounding(total: float, state: str, place: Location) -> None:
    warnings.warn(rounding_note(total, state, place), ModelWarning, stacklevel=2)
