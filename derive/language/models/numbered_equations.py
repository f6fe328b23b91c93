"""Whether a closing (2) is a factor or the number of its equation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from derive.errors import DeriveError, Mistakes, TooLargeError
from derive.language.models.unread_notations import unread_notations
from derive.language.text.equation_numbers import Ending, is_numbering
from derive.language.text.mathematics import endings
from derive.language.text.toml_file import BLOCKS, Value

System = TypeVar("System")


def read_numbered(
    section: Value,
    form: str,
    read: Callable[[Value, list[str]], System],
    warnings: list[str],
    as_printed: bool,
    is_discrete: bool = False,
) -> System:
    """What `read` makes of a section, with (2) as a factor unless the model is then refused."""
    blocks = [
        block
        for key, block in section.table().items()
        if key in BLOCKS and isinstance(block.data, str)
    ]
    doubtful = [_doubtful(block) for block in blocks]
    ends = [end for group in doubtful for end in group]
    set_off = any(end.after_gap for end in ends)
    rising = any(is_numbering([end.number or "" for end in group]) for group in doubtful)
    # Where probability need not be conserved, a wrong factor would go unnoticed.
    unchecked = form == "differential" and (as_printed or "lost" in section.data)
    numbers_first = unchecked and (rising or set_off)
    errors: dict[bool, DeriveError] = {}
    readings = [numbers_first]
    if ends and not numbers_first:
        readings.append(True)
    for numbered in readings:
        found: list[str] = []
        try:
            system = read(replace(section, numbered=numbered), found)
        except TooLargeError:
            raise
        except DeriveError as error:
            errors[numbered] = error
            continue
        warnings += found
        if not numbered:
            warnings += [_factor_warning(end) for end in ends if _surprises(end, rising)]
        return system
    if not is_discrete:
        _refuse_unread(blocks, form)
    raise errors[set_off or rising]


def _doubtful(block: Value) -> list[Ending]:
    if "(" not in block.data:
        return []
    return [end for end in endings(block.raw(), block.is_declared) if end.whole]


def _surprises(end: Ending, rising: bool) -> bool:
    return end.number != "1" and (end.after_gap or rising)


def _factor_warning(end: Ending) -> str:
    return (
        f"{end.body.location()}: ({end.number}) is read as a factor. "
        "If it numbers the equation, put a comma before it."
    )


def _refuse_unread(blocks: list[Value], form: str) -> None:
    """Name a notation that is not read, which says more than the errors that follow from it."""
    mistakes = Mistakes()
    for block in blocks:
        with mistakes:
            text = replace(block, numbered=True).snippet()
            for error in unread_notations(text, form, block.is_declared):
                mistakes.add(error)
    mistakes.raise_any()
