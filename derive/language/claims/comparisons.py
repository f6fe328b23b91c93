"""The text and the ranges of a comparison, such as `a > b` or `mtsf falls with lambda`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from derive.errors import did_you_mean
from derive.language.claims.records import Relation
from derive.language.expressions.scope import spellings
from derive.language.models.declarations import read_number
from derive.language.text.snippets import Snippet
from derive.language.text.toml_file import Value
from derive.model.records import ModelRecord

_SPELLINGS = {
    Relation.AT_LEAST: r">=|≥|\\geq?\b",
    Relation.AT_MOST: r"<=|≤|\\leq?\b",
    Relation.GREATER: r"(?<!-)>(?!=)",
    Relation.LESS: r"<(?!=)",
    Relation.RISES: r"\b(?:rises|increases)\s+with\b",
    Relation.FALLS: r"\b(?:falls|decreases)\s+with\b",
}
_MOST_RANGES = 6  # The grid of points grows as a power of this.


def read_relation(text: Snippet) -> tuple[Snippet, Relation, Snippet]:
    """The relation, between the text before it and the text after it."""
    found = [
        (relation, match)
        for relation, pattern in _SPELLINGS.items()
        for match in re.finditer(pattern, text.text)
    ]
    if len(found) != 1:
        raise text.error(
            "a comparison has one of >, >=, <, <=, 'rises with' and 'falls with'",
            "Write other_model.profit > profit, or mtsf falls with lambda.",
        )
    relation, match = found[0]
    left, right = text[: match.start()].strip(), text[match.end() :].strip()
    if not left.text or not right.text:
        raise text.error(f"'{match.group()}' needs something on each side")
    return left, relation, right


def read_ranges(over: Value, models: Sequence[ModelRecord]) -> dict[str, tuple[Fraction, Fraction]]:
    known = spellings(["t", *(name for model in models for name in model.parameters)])
    ranges = {}
    for name, value in over.named("parameter").items():
        if name not in known:
            raise value.error(f"there is no parameter '{name}'", did_you_mean(name, known))
        if any(known[name] in model.sizes for model in models):
            raise value.error(f"{name} is a size", "Write one comparison for each size, with set.")
        if not isinstance(value.data, list) or len(value.data) != 2:
            raise value.error("a range is its two ends", f"Write {name} = [0.1, 0.5].")
        low, high = (
            Fraction(read_number(replace(value, data=end).snippet())) for end in value.data
        )
        if low >= high:
            raise value.error("a range goes from a lower value to a higher one")
        ranges[known[name]] = low, high
    if len(ranges) > _MOST_RANGES:
        raise over.error(f"at most {_MOST_RANGES} parameters may have a range")
    return ranges
