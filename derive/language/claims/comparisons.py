"""Claims that are not equalities: the relation and ranges of a comparison, and what is small."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from derive.errors import did_you_mean
from derive.language.claims.records import Claim, Relation
from derive.language.expressions.scope import spellings
from derive.language.models.declarations import read_number
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import declared
from derive.language.text.toml_file import Value
from derive.model.expression import Expr, Named, Role
from derive.model.ranged import Member
from derive.model.ranged_terms import RangedTerm
from derive.model.records import ModelRecord
from derive.model.traversal import nodes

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


def read_ranges(
    over: Value, models: Sequence[ModelRecord], inputs: Sequence[str]
) -> dict[str, tuple[Fraction, Fraction]]:
    """The ranges of parameters, of t, and of `inputs`, which `set` puts into parameters."""
    known = spellings(["t", *(name for model in models for name in model.parameters)])
    for name in inputs:
        if name not in known:
            known[name] = name
    ranges = {}
    for name, value in over.named("parameter").items():
        if name not in known:
            raise value.error(f"there is no parameter '{name}'", did_you_mean(name, known))
        if not isinstance(value.data, list) or len(value.data) != 2:
            raise value.error("a range is its two ends", f"Write {name} = [0.1, 0.5].")
        low, high = (
            Fraction(read_number(replace(value, data=end).snippet())) for end in value.data
        )
        if low >= high:
            raise value.error("a range goes from a lower value to a higher one")
        is_size = any(known[name] in model.sizes for model in models)
        if is_size and (low < 0 or low % 1 or high % 1):
            raise value.error(
                f"{name} is a size, so the ends of its range are whole numbers from 0"
            )
        ranges[known[name]] = low, high
    if len(ranges) > _MOST_RANGES:
        raise over.error(f"at most {_MOST_RANGES} parameters may have a range")
    return ranges


def require_named_members(side: Expr, text: Snippet) -> None:
    """Only a model's measures are read again at each size, so members must stand in those."""

    def is_own(node: Expr) -> bool:
        return not (isinstance(node, Named) and node.role == Role.MEASURE)

    if any(isinstance(node, Member | RangedTerm) for node in nodes(side, into=is_own)):
        raise text.error(
            "over a range of sizes, a term with an index must be a measure of the model",
            "Name it in [measures].",
        )


def read_small(given: Value, claim: Claim) -> tuple[str, ...]:
    """The parameters that an approximation takes to be small."""
    if not isinstance(given.data, list) or not given.data:
        raise given.error("small is a list of parameters", 'Write small = ["lambda"].')
    models = [claim.model, *claim.others.values()]
    if any(model.ranged and model.ranged.is_infinite for model in claim.others.values()):
        raise given.error("an approximation cannot use another model with infinitely many states")
    known = spellings(name for model in models for name in model.parameters)
    free = {n for model in models for n in model.independent_parameters if n not in model.sizes}
    names = []
    for item in given.data:
        name = declared(replace(given, data=item).string().replace("\\", ""))
        if name not in known:
            raise given.error(f"there is no parameter '{name[:100]}'", did_you_mean(name, known))
        if known[name] in claim.values or known[name] not in free:
            raise given.error(f"{name} cannot go to 0: it is a size, is in set, or follows others")
        names.append(known[name])
    return tuple(dict.fromkeys(names))
