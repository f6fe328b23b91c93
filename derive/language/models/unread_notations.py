"""Notations that are not read, recognised so that the message can say what to write instead."""

from __future__ import annotations

import re
from collections.abc import Callable

from derive.errors import DeriveError
from derive.language.models.calendar_rates import SPELL_OUT
from derive.language.text.latex_layout import MATRIX_HINT
from derive.language.text.snippets import Snippet, statements
from derive.language.text.spelling import GLUE

_STEP = re.compile(r"\w *\((?:[^(),]{1,20},)? *t *\+ *(?:(?:d|[Dd]elta_?) *t|h|[Dd]elta) *\)")
_DISCRETE = re.compile(r"\w *\( *[nkmt] *[+-] *1 *\)|^\w+ *\( *[nk] *\) *=")
_LISTED_MATRIX = re.compile(r"\[\s*\[[^\[\]]*,[^\[\]]*\]\s*[,;]|= *\[[^\[\]]*;")
_VECTOR = r"(?P=vector)(?: *\( *t *\))?"
_VECTOR_EQUATION = re.compile(
    r"(?:d */ *dt *|d *)?(?P<vector>[A-Za-z]+) *'?(?: *\( *t *\))?(?: */ *dt)? *= *"
    rf"(?:(?P<left>[A-Z])(?:\^\(?T\)?)? *\*? *{_VECTOR}|{_VECTOR} *\*? *(?P<right>[A-Z]))"
)
_VECTOR_BALANCE = re.compile(r"[A-Za-z]+ *\*? *(?P<right>[A-Z]) *= *0")
_TRANSFORMED = re.compile(r"\w *[~*]* *\( *(?:[xyzu0] *, *)?s *\).*=")


def unread_notations(
    block: Snippet, form: str, is_declared: Callable[[str], bool]
) -> list[DeriveError]:
    """An error for the first statement in each such notation, in a block that has been refused."""
    block = block.sub(re.compile(GLUE), lambda _: " ")
    found: dict[str, DeriveError] = {}
    for line in statements(block):
        if error := _recognise(line, form, is_declared):
            found.setdefault(error.cause, error)
    return list(found.values())


def _recognise(line: Snippet, form: str, is_declared: Callable[[str], bool]) -> DeriveError | None:
    text = line.text
    if match := _STEP.search(text):
        hint = (
            "Write its limit as the step goes to 0: P0(t + dt) = (1 - a dt) P0(t) + b dt P1(t) "
            "becomes P0'(t) = -a P0(t) + b P1(t)."
        )
        return line.error("an equation over a small step of time is not read", hint, match.start())
    if match := _DISCRETE.search(text):
        hint = 'Put time = "discrete" at the top of the file, above its first section.'
        if form == "diagram":
            hint = 'Equations belong under [differential], with time = "discrete" at the top.'
        cause = "this equation is in discrete time, and the model is not"
        return line.error(cause, hint, match.start())
    vector = _VECTOR_EQUATION.fullmatch(text) or _VECTOR_BALANCE.fullmatch(text)
    if _LISTED_MATRIX.search(text) or (
        vector and not is_declared(vector["right"] or vector["left"])
    ):
        return line.error("a matrix equation is not read", MATRIX_HINT)
    if form == "differential" and _TRANSFORMED.search(text):
        hint = "Write the equations in t: s P0~(s) - 1 is the transform of P0'(t), with P0(0) = 1."
        return line.error("an equation between Laplace transforms is not read", hint)
    if form == "differential" and _has_unknown_rate(text, is_declared):
        return line.error("a function of t that is not written out cannot be a rate", SPELL_OUT)
    return None


def _has_unknown_rate(text: str, is_declared: Callable[[str], bool]) -> bool:
    """An undeclared function of t is a rate, not a state, if it is not named like the state beside it."""
    pairs = re.findall(r"\b([A-Za-z]\w*) *\( *t *\) *\*? *([A-Za-z])\w* *\( *t *\)", text)
    return any(rate[0] != state and not is_declared(rate) for rate, state in pairs)
