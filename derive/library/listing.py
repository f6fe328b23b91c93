"""The closed forms of a model's measures as one listing, each definition given once."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence

from derive.emit.text.formula_listing import WIDTH, Listing
from derive.errors import NotApplicableError, TooLargeError
from derive.library.base import Laws, ModelBase
from derive.library.formula import Formula
from derive.methods.derivation import pick_measures
from derive.methods.planning import is_timed


def listing(
    model: ModelBase,
    names: Sequence[str],
    cases: Sequence[Laws],
    form: Callable[[str, Laws], Formula],
    timed_only: bool,
    with_parts: bool,
) -> str:
    """`form` of each measure, for each choice of laws.

    Where no measures are named, one that has no such form gets a note instead of an error.
    """
    text, record = Listing(), model._record
    measures = pick_measures(record, names, with_parts)
    if model._caution:
        text.note(textwrap.fill(f"Warning: {model._caution}.", WIDTH))
    for laws in cases:
        chosen = model._derivation(laws).laws
        if record.laws:
            general = [name for name in record.laws if name not in chosen]
            described = [f"{name} = {law}" for name, law in chosen.items()]
            if general:
                described.append(f"{', '.join(general)} general")
            text.gap()
            text.note("With " + "; ".join(described) + ":")
        for measure in measures:
            if timed_only and not names and not is_timed(measure.expression):
                continue
            text.gap()
            try:
                formula = form(measure.name, laws)
            except TooLargeError as error:
                if laws is cases[-1]:
                    raise
                # The fraction for particular laws, which comes next, may well be within reach.
                text.note(f"{error.cause}; leave out --expand for the compact form")
                break
            except NotApplicableError as error:
                if names or error.hint:
                    raise
                text.note(error.cause)
                continue
            formula._list(text)
    return str(text)
