"""Laws with an index: their names, as in "G[n]", and their members in a scope."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from derive.errors import DeriveError
from derive.language.expressions.scope import spellings
from derive.language.models.distributions import read_distribution
from derive.language.models.ranged_terms import member_of
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import declared, is_name
from derive.model.expression import Expr, FactorKind
from derive.model.law_members import LawIndex
from derive.model.partial_measures import meaningful
from derive.model.ranged import member_name
from derive.model.records import Distribution, LawDeclaration, ModelRecord
from derive.model.traversal import laws_in

_INDEXED = re.compile(r"\s*([^\[\]]+?)\s*\[([^\[\]]{1,100})\]\s*")
_USAGE = 'Write "G[n]" for a law at each index, or "G[1]" for one member.'


def law_key(key: str, taken: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """The name and the indices in G, G[n] or G[i, j]. G[1] is the plain name G_1."""
    if not (match := _INDEXED.fullmatch(key)):
        return declared(key.strip()), ()
    name, indices = declared(match[1]), tuple(declared(x.strip()) for x in match[2].split(","))
    if all(re.fullmatch(r"[0-9]{1,9}", index) for index in indices):
        return member_name(name, list(map(int, indices))), ()
    for index in indices:
        if not is_name(index) or indices.count(index) > 1:
            raise DeriveError(f"'{index}' cannot be the index of {name}", hint=_USAGE)
        if index in ("s", "t", "x", name) or index in spellings(taken):
            cause = f"{index} is a name in use, so it cannot be the index of {name}"
            raise DeriveError(cause, hint=_USAGE)
    return name, indices


def read_law(
    snippet: Snippet,
    name: str,
    indices: Iterable[str],
    parameters: Collection[str],
    laws: Mapping[str, LawDeclaration],
) -> Distribution:
    """The distribution of one of a model's `laws`, which may use its indices and name the others."""
    own = {index: LawIndex(index, name, place) for place, index in enumerate(indices)}
    law = read_distribution(snippet, parameters, laws, own)
    for other in law.named_laws:
        if laws[other].indices or laws[other].member_of:
            hint = "Declare a law with no index, and scale that in both."
            raise snippet.error(f"{other} has an index, so it cannot be part of another law", hint)
    return law


def law_functions(
    laws: Mapping[str, LawDeclaration],
) -> dict[str, tuple[FactorKind, LawDeclaration]]:
    """The kind and the law of each function that takes an index, as in G[n](t) and mu[n](x)."""
    return {
        name: (kind, law)
        for law in laws.values()
        if law.indices
        for kind, name in law.functions.items()
    }


def declare_member(laws: dict[str, LawDeclaration], name: str, indices: tuple[int, ...]) -> str:
    """Add one member of a law, unless the file declares it. Gives its name."""
    law, own = laws[name], member_name(name, indices)
    if own not in laws:
        laws[own] = law.member(indices)
    elif not laws[own].member_of:
        given = laws[own]
        names = law.member(indices)
        laws[own] = replace(
            given, hazard=given.hazard or names.hazard, density=given.density or names.density
        )
    return own


def with_measured_members(model: ModelRecord, *values: Expr) -> ModelRecord:
    """The model with the members too that are no clocks, but which its measures or these values name."""
    if not model.indexed_laws:
        return model
    counts = {name: len(law.indices) for name, law in model.indexed_laws.items()}
    added = {}
    measures = meaningful(model.measures).values()
    for name in laws_in(*values, *(measure.expression for measure in measures)):
        found = member_of(name, counts)
        if name not in model.laws and found.indices:
            indices = tuple(int(repr(index)) for index in found.indices)
            added[name] = model.indexed_laws[found.name].member(indices)
    return replace(model, laws={**model.laws, **added}) if added else model
