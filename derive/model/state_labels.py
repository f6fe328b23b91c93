"""What states are shown as: the labels of a table, and the subscripts of formulas."""

from __future__ import annotations

import re
from collections.abc import Sequence

from derive.model.letters import LETTER

_NUMBERED = re.compile(rf"({LETTER}*)_?([0-9]+)")


class LabelledState(str):
    """The name of a state whose label in a table cannot be a name as it stands: A_plus for A+."""

    label: str


class SubscriptedState(str):
    """The name of a state that brings its own subscript, as a phase of another does: 2a."""

    subscript: str


def label_of(name: str) -> str:
    """A name as its source spells it."""
    return name.label if isinstance(name, LabelledState) else name


def common_letter(states: Sequence[str]) -> str | None:
    """The S of states that are all named like S0, S1, ..."""
    letters = {part[1] if part else None for part in map(_NUMBERED.fullmatch, states)}
    return letters.pop() if len(letters) == 1 else None


def state_labels(states: Sequence[str]) -> dict[str, str]:
    """States named S0, S1, ... keep their numbers as subscripts. Others are numbered in order."""
    own = {str(s): s.subscript for s in states if isinstance(s, SubscriptedState)}
    if len(own) == len(states):
        return own
    if common_letter(states) is None:
        return {state: str(i) for i, state in enumerate(states)}
    return {state: _NUMBERED.sub(r"\2", state) for state in states}
