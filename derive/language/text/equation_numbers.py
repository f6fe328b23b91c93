"""The numbers and the punctuation that close printed equations."""

from __future__ import annotations

import bisect
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from derive.errors import Location
from derive.language.text.snippets import Snippet

_LABEL = r"(?:[A-Z]\.?)?[1-9]\d{0,2}(?:\.\d{1,3}){0,2}\.?[a-z]?'?"
_TAG = re.compile(
    rf"\\tag\*?\s*(?:\{{\(?(?P<braced>[^{{}}()]{{1,20}})\)?\}}|(?P<digit>\d))"
    rf"|\\l?eqno\s*\{{?\((?P<plain>{_LABEL})\)\}}?"
)
_LAST = re.compile(rf"\(\s*({_LABEL})\s*\)[\s.,;$]*$")
_FIRST = re.compile(rf"\(({_LABEL})\)(?=\s{{2}}|\t)")
# What no factor can follow: punctuation, a row of dots or dashes, or LaTeX's wide space.
_SETS_OFF = re.compile(r"(?:(?<!\\)[,;]|[&$]|(?<!\d)\.|-{3}|\\q?quad)\s*$")
_OPERAND = re.compile(r"(?:[\w.](?=[\s\\])|[)\]}])(?:\s|\\[,;: ])*$")
_FILLER = re.compile(r"(?:[\s.,;&$]|-{3,}|\\q?quad|\\[,;:! ]|\\[lc]?dots|\bEq\.)+")
# Only the end of a statement is searched, so that the time does not grow with its square.
_TAIL = 200


class Ending(NamedTuple):
    """A statement without its number and closing punctuation.

    If the number could be a factor, `whole` is the statement that keeps it.
    """

    body: Snippet
    number: str | None = None
    whole: Snippet | None = None
    after_gap: bool = False


def ending(statement: Snippet) -> Ending:
    if tag := _TAG.search(statement.text):
        body = statement.sub(_TAG, lambda _: " ")
        return Ending(without_punctuation(body), tag["braced"] or tag["digit"] or tag["plain"])
    text = statement.text
    if last := _LAST.search(text, max(0, len(text) - _TAIL)):
        before = text[max(0, last.start() - _TAIL) : last.start()]
        body = without_punctuation(statement[: last.start()])
        if _SETS_OFF.search(before) or not body.text:
            return Ending(body, last[1])
        if _OPERAND.search(before):
            gap = before.endswith(("  ", "\t"))
            return Ending(body, last[1], without_punctuation(statement), gap)
    if first := _FIRST.match(text):
        whole = without_punctuation(statement)
        return Ending(whole[first.end() :].strip(), first[1], whole, True)
    return Ending(without_punctuation(statement))


def without_punctuation(statement: Snippet) -> Snippet:
    text = statement.text
    for filler in _FILLER.finditer(text, max(0, len(text) - _TAIL)):
        if filler.end() == len(text):
            return statement[: filler.start()].strip()
    return statement.strip()


def is_numbering(numbers: Sequence[str]) -> bool:
    """Whether there are several, in rising order, as the numbers of equations are."""
    keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(3), number) for number in numbers]
    return len(keys) > 1 and all(a < b for a, b in pairwise(keys))


def with_numbers(block: Snippet, numbered: Sequence[tuple[Snippet, str]]) -> Snippet:
    """The block, with each location inside a numbered statement telling that number."""
    spans = sorted((part.offsets[0], part.offsets[-1], number) for part, number in numbered)
    starts = [start for start, _, _ in spans]

    def locate(offset: int) -> Location:
        index = bisect.bisect_right(starts, offset) - 1
        if index < 0 or offset > spans[index][1]:
            return block.locate(offset)
        return replace(block.locate(offset), equation=spans[index][2])

    return replace(block, locate=locate) if spans else block
